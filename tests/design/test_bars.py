"""Absorbed factors and random terms in a formula, as far as the `Design`."""

import datetime
import pickle
import random

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.design import from_formula
from glm_core.inputs.descriptions import absorbed_factors, random_terms
from tests.design.data import COLUMNS, D, frame_of, with_warnings


def labels(groups):
    return [groups.levels[i] if i >= 0 else None for i in groups.numbers]


def absorbed(X):
    return {groups.name: labels(groups) for groups in absorbed_factors(X)}


def varying(formula):
    terms = random_terms(from_formula(formula, D)[0])
    return [(t.groups.name, " ".join(t.Z.description.names), t.correlated) for t in terms]


def pairs(*columns):
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("(1 | k)", [("k", "Intercept", True)]),
        ("(x | k)", [("k", "Intercept x", True)]),
        ("(1 + x | k) + (1+x|k)", [("k", "Intercept x", True)]),
        ("(0 + x | k)", [("k", "x", True)]),
        ("(x - 1 | k) + (1 | k)", [("k", "x", True), ("k", "Intercept", True)]),
        ("(x + log(z) || k)", [("k", "Intercept x log(z)", False)]),
        ("(1 | a/b)", [("a", "Intercept", True), ("a:b", "Intercept", True)]),
        ("(1 | a:b)", [("a:b", "Intercept", True)]),
        ("(1 | a/b) + (1 | a)", [("a", "Intercept", True), ("a:b", "Intercept", True)]),
        ("(b | C(k))", [("C(k)", "Intercept b[T.v]", True)]),
        ("(0 + b | k)", [("k", "b[u] b[v]", True)]),
        ("((1 | a) + (1 | k)) - (1|a)", [("k", "Intercept", True)]),
    ],
)
def test_random_terms(term, expected):
    assert varying(f"y ~ z + {term}") == varying(f"y ~ {term} + z") == expected
    assert from_formula(f"y ~ z + {term}", D)[0].column_names == ("Intercept", "z")


def test_Z_is_coded_as_X_would_be():
    (term,) = random_terms(from_formula("y ~ 0 + (b * scale(x) | k)", D)[0])
    assert np.array_equal(term.Z.X, from_formula("~ b * scale(x)", D)[0].values)


@pytest.mark.parametrize("terms", ["x + b", "0 + x + b", "b:x", "b * x - 1", "1", "0"])
def test_the_intercept_is_absorbed_and_factors_are_coded_as_if_it_were_there(terms):
    X, usual = (from_formula(f"y ~ {terms} {end}", D)[0] for end in ("| k + a:b", "+ 1"))
    assert X.column_names == usual.column_names[1:]
    assert np.array_equal(X.values, usual.values[:, 1:])
    assert absorbed(X) == {"k": list(D.k), "a:b": pairs(D.a, D.b)}
    assert "Absorbed factors: k, a:b" in repr(X)
    assert X.encode(D[:2]).shape == (2, X.shape[1])


def test_the_dot_leaves_out_the_groups():
    data = D[["y", "x", "a", "k"]]
    assert from_formula("y ~ . | a:C(k)", data)[0].column_names == ("x",)
    for formula in ("y ~ . + (1 | a) + (x | k)", "y ~ . - a - k + (1 | a/k)"):
        assert from_formula(formula, data)[0].column_names == ("Intercept", "x")


@pytest.mark.parametrize("kind", COLUMNS)
def test_labels_keep_their_values_and_their_gaps(kind):
    big = [10**17 + 1, 10**17, None, 10**17]
    days = [datetime.date(2020, 1, day) for day in (2, 1, 1, 2)]
    columns = {"y": [1, 2, 3, 4], "a": list("pqrq"), "g": big, "day": days}
    X, _ = from_formula("y ~ a | g + g:day", frame_of(columns, kind))
    found = absorbed(X)
    assert found["g"] == big
    assert [pair and (pair[0], pair[1].day) for pair in found["g:day"]] == [
        g and (g, day.day) for g, day in pairs(big, days)
    ]
    assert X.column_names == ("a[T.q]",)  # r is only in the incomplete row
    for day in (days[0], pd.Timestamp(days[0]), np.datetime64(days[0])):
        new = X.encode({"a": "p", "g": big[0], "day": day})
        assert absorbed(new)["g:day"] == found["g:day"][:1]


def test_rows_of_a_design_keep_their_labels():
    X, _ = from_formula("y ~ x | k + a:b", D)
    for rows in (slice(1, 3), [7, 0, 0], (D.x > 4).to_numpy()):
        part = D.iloc[rows]
        assert absorbed(X[rows]) == {"k": list(part.k), "a:b": pairs(part.a, part.b)}
        assert absorbed_factors(X[rows])[0].levels == tuple(sorted(set(part.k)))
    (term,) = random_terms(from_formula("y ~ (x | k)", D)[0][[7, 0]])
    assert labels(term.groups) == [2, 1]
    assert term.Z.X.tolist() == [[1, 5], [1, 1]]
    assert absorbed(pickle.loads(pickle.dumps(X))) == absorbed(X)


def test_new_rows_may_have_new_labels():
    X, _ = from_formula("y ~ x | k + a:I(z > 4)", D)
    new = X.encode({"x": 1, "k": [3, 9], "a": "r", "z": [0, 7]})
    assert absorbed(new) == {"k": [3, 9], "a:I(z > 4)": [("r", False), ("r", True)]}
    with pytest.raises(glm.GLMError, match="data has no 'k'"):
        X.encode(D[["x", "a", "z"]])
    with pytest.raises(glm.GLMError, match="k has a missing label at row 1"):
        X.encode({"x": 1, "k": [3, None], "a": "p", "z": 0})
    with pytest.raises(glm.GLMError, match="different numbers of rows"):
        X.encode({"x": [1, 2, 3], "k": [1, 2], "a": "p", "z": 0})
    with pytest.raises(glm.GLMError, match="depends on other rows"):
        from_formula("y ~ x | I(z > z.mean())", D)[0].encode(D)


def test_new_rows_need_no_groups_for_random_effects():
    X, _ = from_formula("y ~ (center(x) | a/b)", D)
    outer, inner = random_terms(X.encode({"x": [0, 1], "a": ["q", None]}))
    assert (labels(outer.groups), labels(inner.groups)) == (["q", None], [None, None])
    assert np.allclose(outer.Z.X[:, 1], [-D.x.mean(), 1 - D.x.mean()])


def test_new_rows_without_any_variable_are_counted_by_another_column():
    X, _ = from_formula("y ~ (1 | k)", D)
    assert X.encode({"z": [1, 2]}).shape == (2, 1)
    with pytest.raises(glm.GLMError, match="no columns"):
        X.encode({})


def test_no_indicator_is_built():
    n = 200_000  # whose indicators would take 320 GB
    X, _ = from_formula("y ~ 1 | g + g:h", {"y": np.ones(n), "g": np.arange(n), "h": np.ones(n)})
    assert X.shape == (n, 0)
    assert [len(groups.levels) for groups in absorbed_factors(X)] == [n, n]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x:(1 | k)", r"\(1 \| k\) is part of another term"),
        ("y ~ x * (1 | k)", "part of another term"),
        ("y ~ ((1 | a) | k)", "part of another term"),
        ("y ~ x | (1 | k)", "part of another term"),
        ("y ~ (0 | k)", "neither an intercept nor a slope"),
        ("y ~ (1 | )", "a variable is missing"),
        ("y ~ (1 | k", "not closed"),
        ("y ~ (1 | a | k)", "out of place"),
        ("y ~ x || k", r"\(x \|\| g\) in brackets"),
        ("y ~ x | k | z ~ a", "Instrumental variables"),
        ("y ~ x | 0", "a number follows"),
        ("y ~ x | k + 1", "'1' cannot follow a bar"),
        ("y ~ x | .", "cannot follow a bar"),
        ("y ~ x | k - k", "no factor is left"),
        ("y ~ x | a^b", "Write a:b"),
        ("y ~ z | k[x]", "write x:firm"),
        ("y ~ z | poly(x, 2)", "several columns"),
        ("y ~ (1 | K)", "no column 'K'"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(glm.GLMError, match=message):
        from_formula(formula, D)


def test_any_use_of_bars_gives_a_design_or_a_plain_refusal():
    draw, designs = random.Random(0), 0
    words = [
        "x",
        "a",
        "k",
        "1",
        "0",
        ".",
        "C(k)",
        "+",
        "+",
        "-",
        ":",
        "/",
        "*",
        "^",
        "|",
        "|",
        "||",
        "(",
        ")",
        "(1|k)",
        "(x||a)",
        "(b|a/k)",
    ]
    for _ in range(400):
        formula = "y ~ " + " ".join(draw.choices(words, k=draw.randrange(1, 6)))
        try:
            with_warnings(lambda formula=formula: repr(from_formula(formula, D)[0].encode(D[:3])))
        except glm.GLMError:
            continue
        designs += 1
    assert designs > 25


ONLY_COLUMNS = {
    "fit_stack": lambda X, y: glm.fit_stack([X], [y]),
    "reduce_rows": glm.streaming.reduce_rows,
    "fit_chunks": lambda X, y: glm.streaming.fit_chunks([(X[:6], y[:6]), (X[6:], y[6:])]),
    "add1": lambda X, y: glm.add1(glm.fit(np.ones(12), y), X),
    "textbook": glm.textbook.beta_hat,
    "project": glm.project,
    "projection": lambda X, y: glm.projection(X),
}


@pytest.mark.parametrize("call", ONLY_COLUMNS.values(), ids=ONLY_COLUMNS)
def test_nothing_ignores_what_follows_a_bar(call):
    with pytest.raises(glm.GLMError, match=r"random effects for k.*glm\.fit_reml"):
        call(*from_formula("y ~ x + (1 | k)", D))
    with pytest.raises(glm.GLMError, match="absorbs k"):
        call(*from_formula("y ~ x | k", D))


def test_each_fit_refuses_the_other_kind_of_bar():
    X, y = from_formula("y ~ x + (1 | k)", D)
    for rows in (X, X[:]):
        with pytest.raises(glm.GLMError, match=r"random effects for k.*glm\.fit_reml"):
            glm.fit(rows, y)
    with pytest.raises(glm.GLMError, match=r"absorbs k.*\(1 \| k\)"):
        glm.fit_reml(*from_formula("y ~ x | k", D))
