"""A name never changes a number."""

import functools
import keyword
import random

import numpy as np
import pandas as pd
import polars as pl
import pytest

import glm_core as glm
from glm_core.design import from_formula, marginal_means, pairwise, versus_control
from tests.design.data import D, as_printed, fitted, frame_of, with_warnings
from tests.helpers import close

YXZ = D[["y", "x", "z"]]
PLANE = [-0.301782, 1.877164, 0.551877]


@pytest.mark.parametrize(
    ("names", "formula", "beta"),
    [
        (["y", "x", "Intercept"], "y ~ .", PLANE),
        (["y", 2019, 2020], "y ~ .", PLANE),
        (["y", 2019, 2020], "y ~ `2019` + I(`2020`)", PLANE),
        (["y", "0", "1"], "y ~ .", PLANE),
        (["leaf.area", "x", "z"], "log(`leaf.area`) ~ .", [0.942063, 0.193499, 0.087349]),
        (["leaf.area", "x", "z"], "log(leaf.area) ~ .", [0.942063, 0.193499, 0.087349]),
        (["y", "x", "z"], "scale(y) ~ .", [-1.969145, 0.342204, 0.100606]),
    ],
)
def test_the_dot_has_every_other_column(names, formula, beta):
    as_printed(fitted(formula, YXZ.set_axis(names, axis=1)).beta, beta)


def test_a_column_is_quoted_only_if_its_name_is_taken():
    data = YXZ.set_axis(["y", "x", "Intercept"], axis=1)
    assert fitted("y ~ .", data).names == ("Intercept", "x", "`Intercept`")
    assert fitted("y ~ 0 + .", data).names == ("x", "Intercept")
    data = YXZ.set_axis(["y", "x", "log(x)"], axis=1)
    assert fitted("y ~ log(x) + `log(x)`", data).names == ("Intercept", "log(x)", "`log(x)`")


def test_one_name_that_would_be_cleaned_into_another():
    data = D.rename(columns={"x": "dose mg", "z": "dose_mg"})
    as_printed(fitted("y ~ I(`dose mg` * dose_mg)", data).beta[1], 0.313284)


@pytest.mark.parametrize(
    ("name", "written"),
    [(name, f"`{name}`") for name in ("yield", "g", "area (m²)")]
    + [(name, name) for name in ("yield", "µg", "log", "np", "Sepal.Length")]
    + [("a`b", "`a``b`"), ("a`b", "Q('a`b')")],
)
def test_any_name_inside_a_function(name, written):
    as_printed(fitted(f"y ~ log({written})", D.rename(columns={"x": name})).beta[1], 6.420743)


def test_a_level_that_looks_private():
    X = from_formula("g", {"g": ["A", "__other__", "A"]})[0]
    assert X.column_names == ("Intercept", "g[T.__other__]")
    close(X[:, 1], [0, 1, 0])


def test_default_labels_are_labels():
    X = pd.DataFrame(D[["x", "z"]].to_numpy())
    for first, later in ((X, X[[1, 0]]), (X[[1, 0]], X)):
        fit = glm.fit(first, D.y)
        close(glm.predict(fit, first), fit.fitted)
        with pytest.raises(glm.GLMError, match="that order"):
            glm.predict(fit, later)
    close(glm.predict(glm.fit(X, D.y), D[["x", "z"]]), glm.fit(X, D.y).fitted)
    assert glm.add1(glm.fit(np.ones(12), D.y), X).terms == ("x1", "x2")


def test_integer_labels_in_new_rows_and_means():
    data = D.rename(columns={"a": 7, "x": 8})
    X, y = from_formula("y ~ `7` + `8`", data)
    close(X.encode(data[:3]).values, X[:3])
    close(marginal_means(glm.fit(X, y), 7, at={8: 2}).values, [[1, 0, 2], [1, 1, 2]])


def test_a_repeated_name_is_refused():
    with pytest.raises(glm.GLMError, match="2 columns called 'x'"):
        from_formula("y ~ x", YXZ.set_axis(["y", "x", "x"], axis=1))


def test_commas_in_levels_merge_no_groups():
    cells = [(a, b, c) for a in "pq" for b in ("u", "u,v") for c in ("v,w", "w")]
    X = from_formula("a * b * c", dict(zip("abc", zip(*cells, strict=True), strict=True)))[0]
    assert len(pairwise(marginal_means(X, "a", by=["b", "c"]))) == 4
    assert len(versus_control(marginal_means(X, "b", "c"), ("u", "v,w"))) == 3


WORDS = """Intercept C I Q np log scale center poly contr Sum float factor TRUE as.factor 0 1 2.5
. x x.y x.abs y _column_0 _column_1 _word_0 __other__ * ^x$ µ μ ﬁ fi dose_mg it's " ` `` log(x) `x`
1e3 a:b x[T.1] ~ | {x} # ( ] %in% 名前 a,b name response pvalue"""
ODD = ["", " ", "dose mg", "area (m²)", "\\", "a\\`", "a\nb", "x + y", "a\0b", "a\0c", " | "]
AWKWARD = [*WORDS.split(), *ODD, *keyword.kwlist]
TEMPLATES = [
    "{y} ~ .",
    "log({y}) ~ . - {z}",
    "scale({y}) ~ {a} * {x} + I({x} * {z}) + {b}",
    "{y} ~ {a} * {b} + np.log({x}) + {{{z}.abs()}}",
    "{y} ~ C({a}, contr.sum) / {b} + poly({x}, 2) + center({z}):{x}",
    "{y} + {z} ~ 0 + C({a}, Sum) + {b}:{x}.astype(float)",
    "I({y} - {z}) ~ as.factor({a}) + {b} + {x}.map(lambda x: x * x)",
]


def results(template, columns, names, levels, kind):
    data = {
        names[key]: [levels.get(value, value) for value in values]
        for key, values in columns.items()
    }
    data = frame_of(data, kind)
    written = {key: "`" + name.replace("`", "``") + "`" for key, name in names.items()}
    X, y = from_formula(template.format(**written), data)
    fit = glm.fit(X, y, missing="drop")
    K = marginal_means(fit, names["a"], by=names["b"], at={names["x"]: 2})
    new = {names[key]: value for key, value in {"x": 2, "z": 3}.items()}
    new = X.encode(new | {names["a"]: levels["q"], names["b"]: levels["u"]})
    tukey = glm.t_test(fit, pairwise(K), adjust="tukey")
    tables = [glm.anova(fit, kind=kind).sum_sq for kind in (2, 3)]
    return [X.values, fit.beta, new.values, K.values, tukey.pvalue, *tables]


@functools.cache
def with_plain_names(template):
    rng = np.random.default_rng(TEMPLATES.index(template))
    columns = {key: rng.uniform(1, 5, 24).tolist() for key in "yxz"}
    columns |= {"a": list("pqr" * 8), "b": list("uv" * 12)}
    columns["x"][rng.integers(24)] = None
    names, levels = {k: k for k in columns}, {k: k for k in "pqruv"}
    return columns, results(template, columns, names, levels, "list")


@pytest.mark.parametrize("seed", range(60))
def test_any_distinct_names_give_the_same_numbers(seed):
    draw, template = random.Random(seed), TEMPLATES[seed % len(TEMPLATES)]
    columns, expected = with_plain_names(template)
    names = dict(zip(columns, draw.sample(AWKWARD, 5), strict=True))
    # The levels keep their order, and so the reference level is the same.
    levels = dict(zip("pqruv", sorted(draw.sample(AWKWARD, 5)), strict=True))
    kind = draw.choice(["list", "pandas objects", "polars", "arrow"])
    found, _ = with_warnings(lambda: results(template, columns, names, levels, kind))
    for one, other in zip(found, expected, strict=True):
        close(one, other, 1e-12)


def test_a_polars_array_with_a_name():
    X = np.column_stack([np.ones(12), D.x])
    fit = glm.fit(pl.Series("design", X), D.y)
    assert fit.names == ("x0", "x1") and "x1" in repr(glm.summary(fit))
    close(fit.beta, np.linalg.lstsq(X, D.y, rcond=None)[0])
