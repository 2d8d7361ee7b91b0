"""Formulas and means, against R's lm, emmeans and model.tables (tests/data/labelled.R)."""

import json
import pickle
import sys

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import glm_core as glm
from glm_core.design import (
    effects,
    from_formula,
    group_means,
    marginal_means,
    pairwise,
    versus_control,
)
from tests.helpers import ROOT, close

R = json.loads((ROOT / "tests/data/labelled.json").read_text())
DATA = pd.DataFrame(R["data"])
COMPLETE = DATA.dropna()


def fitted(formula, data=DATA, **options):
    return glm.fit(*from_formula(formula, data), missing="drop", **options)


def assert_estimates(fit, K, expected):
    found = glm.t_test(fit, K)
    close(found.estimate, expected["value"])
    close(found.se, expected["se"])


@pytest.mark.parametrize("formula", R["models"])
def test_formulas_against_r(formula):
    X, y = from_formula(formula, DATA)
    assert y.shape == (len(X),) == (60,)
    fit = pickle.loads(pickle.dumps(glm.fit(X, y, weights=DATA.w, missing="drop")))
    close(fit.fitted, R["models"][formula]["fitted"])
    assert_estimates(fit, marginal_means(fit, "a"), R["models"][formula]["means"])
    rows = COMPLETE.index[[7, 2]]
    close(glm.predict(fit, X.encode(DATA.loc[rows])), fit.fitted[rows])


@pytest.mark.parametrize(
    "formula",
    [
        "a * b * x",
        "a:b",
        "0 + a:x + 2.5:z",
        "C(a, contr.helmert) * C(k, contr.poly)",
        "C(a, contr.treatment('q')) + C(b, levels=['v', 'u'])",
        "a * bs(x, df=5, include_intercept=True)",
        "cr(x, df=3) + center(z) + Q('w')",
        "1",
    ],
)
def test_columns_are_those_of_formulaic(formula):
    (X, y), theirs = from_formula(formula, COMPLETE), formulaic.model_matrix(formula, COMPLETE)
    assert y is None
    assert X.column_names == tuple(theirs.columns)
    close(X.values, theirs, 1e-14)
    close(X.encode(COMPLETE[:3]).values, theirs[:3], 1e-14)


FRAMES = {
    "dict": lambda: R["data"],
    "nullable": DATA.convert_dtypes,
    "arrow columns": lambda: DATA.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda: DATA.astype(object),
    "categories": lambda: DATA.astype(dict.fromkeys(["a", "b", "flag"], "category")),
    "sparse": lambda: DATA.astype({"x": pd.SparseDtype(float), "k": pd.SparseDtype(int, 2)}),
    "polars": lambda: pl.from_pandas(DATA),
    "pyarrow": lambda: pa.table(DATA),
    "xarray": DATA.to_xarray,
}


@pytest.mark.parametrize("frame", FRAMES)
def test_any_frame(frame):
    formula, data = "y ~ a * flag + b + C(k) + center(x)", FRAMES[frame]()
    (X, y), (expected, y_expected) = from_formula(formula, data), from_formula(formula, DATA)
    assert X.column_names == expected.column_names
    assert {"flag[T.True]", "C(k)[T.10]"} <= set(X.column_names)
    close(X.values, expected.values, 1e-14)
    close(y, y_expected, 1e-14)


def test_missing_values_keep_their_rows():
    data = DATA.set_index(DATA.index[::-1] + 100)
    X, y = from_formula("y ~ a + x", data)
    assert X.index.equals(data.index) and y.index.equals(data.index) and y.name == "y"
    with pytest.raises(glm.GLMError, match="row 7, column 3"):
        glm.fit(X, y.fillna(0))
    with pytest.raises(glm.GLMError, match="index of weights"):
        glm.fit(X, y, weights=data.w.sort_index(), missing="drop")


def test_levels_that_no_complete_row_has_are_left_out():
    data = {"g": pd.Categorical(list("zbbaac"), list("zcbay")), "y": [None, 1, 3, 4, 8, None]}
    X, y = from_formula("y ~ g", data)
    assert X.column_names == ("Intercept", "g[T.a]")
    close(glm.fit(X, y, missing="drop").beta, [2, 4])
    with pytest.raises(glm.GLMError, match="unseen level 'z'"):
        X.encode({"g": "z"})
    with pytest.warns(glm.GLMWarning, match="no column for g"):
        assert from_formula("y ~ g", {"g": list("aab"), "y": [1, 2, None]})[0].shape == (3, 1)


def test_the_install_hint(monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match=r"\[formulaic\] extra"):
        from_formula("y ~ x", DATA)


def test_several_responses_and_the_dot():
    X, y = from_formula("y + log(x) ~ .", COMPLETE[["y", "x", "a", "z"]])
    assert (list(y.columns), list(X.terms)) == (["y", "log(x)"], ["Intercept", "a", "z"])
    close(from_formula("flag ~ z", DATA)[1], DATA.flag)


def test_names_may_hold_any_character():
    data = COMPLETE.rename(columns={"a": "1) arm", "x": "k:500", "z": "log"})
    fit = fitted("y ~ `1) arm` * b + log(`k:500`) + scale(log)", data)
    plain = fitted("y ~ a * b + log(x) + scale(z)", COMPLETE)
    close(glm.anova(fit, kind=3).sum_sq, glm.anova(plain, kind=3).sum_sq)
    close(marginal_means(fit, "1) arm").values, marginal_means(plain, "a").values)


def test_integers_neither_overflow_nor_merge():
    data = {"k": np.array([100, 120, 90], np.int8), "id": 2**60 + np.array([0, 1, 1])}
    close(from_formula("0 + I(k**2) + C(id)", data)[0][0], [1e4, 1, 0])


def test_expressions_that_look_at_other_rows():
    data = {"x": [1, 2, None, 4, 8, 9], "y": [1, 3, 2, 5, 4, 0]}
    close(from_formula("0 + lag(x)", data)[0][:, 0], [np.nan, 1, 2, np.nan, 4, 8])
    for text in ("lag(x)", "I(x - x.mean())", "I(x > x.median())"):
        with pytest.raises(glm.GLMError, match="depends on other rows"):
            from_formula(f"y ~ {text}", data)[0].encode({"x": [3, 5]})


def test_means_by_a_factor():
    fit = fitted("y ~ a * b + a * x")
    means = marginal_means(fit, "a", by="b")
    assert_estimates(fit, means, R["means"]["by"])
    assert_estimates(fit, pairwise(means), R["means"]["pairs"])
    assert_estimates(fit, effects(means), R["means"]["effects"])
    assert_estimates(fit, control := versus_control(means, "q"), R["means"]["control"])
    assert control.labels == ("p - q | u", "r - q | u", "p - q | v", "r - q | v")
    close(glm.t_test(fit, pairwise(means), adjust="tukey").pvalue, R["means"]["tukey"], 1e-7)
    cells = COMPLETE.groupby(["b", "a"]).y.mean()
    close(glm.predict(fit, group_means(fit, "a", by=["b"])), cells)


def test_lists_in_at():
    fit = fitted("y ~ a * b + a * x")
    means = marginal_means(fit, "a", by="x", at={"x": [7, 2]})
    assert_estimates(fit, means, R["means"]["at_by"])
    assert means.labels[2:4] == ("r | 7", "p | 2")
    means = marginal_means(fit, "b", at={"x": [2, 3, 7], "a": ["p", "r"]})
    assert_estimates(fit, means, R["means"]["at_averaged"])
    assert marginal_means(fit, "a", at={"a": ["r", "p"]}).labels == ("r", "p")


def test_nested_factors():
    fit = fitted("y ~ a + unit + b")
    assert_estimates(fit, marginal_means(fit, "b"), R["means"]["over_nested"])
    assert_estimates(fit, marginal_means(fit, "unit"), R["means"]["of_nested"])
    fit = fitted("y ~ a / C(within) + b")
    assert_estimates(fit, marginal_means(fit, "within", by="a"), R["means"]["of_nested"])


def test_dunnett():
    fit = fitted("y ~ a")
    test = glm.t_test(fit, versus_control(marginal_means(fit, "a"), "p"), adjust="max-t")
    np.testing.assert_allclose(test.pvalue, R["means"]["dunnett"], atol=1e-3)
    close(versus_control([[1, 0], [1, 1], [1, 5]], 1).values, [[0, -1], [0, 4]])


@pytest.mark.parametrize("term", R["tables"])
def test_effects_are_those_of_model_tables(term):
    fit, factors = fitted("y ~ a * b * c", R["balanced"]), term.split(":")
    K = effects(marginal_means(fit, *factors), interaction=len(factors) > 1)
    close(glm.predict(fit, K), R["tables"][term])


def test_unbalanced_effects_are_what_type_three_tests():
    fit = fitted("y ~ a * b + a * x")
    K = effects(marginal_means(fit, "a", "b"), interaction=True)
    assert_estimates(fit, K, R["means"]["interaction"])
    close(glm.f_test(fit, K).Q, glm.anova(fit, kind=3).sum_sq[3])


def test_many_factors_need_no_whole_grid():
    rng = np.random.default_rng(0)
    data = {f"f{j}": rng.choice(list("abcd"), 200) for j in range(25)}
    K = marginal_means(from_formula(".", data)[0], "f0")
    close(K[:, 4:], np.full((4, 72), 0.25))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_formula("y ~ flags", DATA), "no column 'flags'.*nearest are 'flag'"),
        (lambda: from_formula("y ~ I(k^2)", DATA), r"write \*\*"),
        (lambda: from_formula("y ~ offset(z)", DATA), "cannot be evaluated"),
        (lambda: from_formula("y ~ hashed(a, levels=4)", DATA), "coding a factor is not supported"),
        (lambda: from_formula("y ~ (a", DATA), "cannot be read"),
        (lambda: from_formula("y ~ a ~ b", DATA), "responses ~ terms"),
        (lambda: from_formula("a ~ x", DATA), "categorical"),
        (lambda: from_formula("y ~ C(a, levels=['p', 'q'])", DATA), "unseen level 'r'"),
        (lambda: from_formula("y ~ x", np.ones((3, 2))), "expected a frame"),
        (lambda: from_formula("y ~ x", pl.from_pandas(DATA).lazy()), "collect"),
        (lambda: from_formula(DATA, "y ~ x"), "formula is a DataFrame"),
        (lambda: from_formula("y ~ x", {"y": [1, None], "x": [None, 1]}), "Every row"),
        (lambda: from_formula("y ~ x", {"y": [1, 2], "x": [1, 2, 3]}), "numbers of rows"),
        (lambda: from_formula("y ~ x", {"y": DATA.y, "x": DATA.x[::-1]}), "index of x"),
        (lambda: from_formula("t", {"t": pd.date_range("2020", periods=3)}), "dates"),
        (lambda: marginal_means(glm.fit([1, 1, 1], [1, 2, 4]), "a"), "no design"),
        (lambda: marginal_means(fitted("y ~ a + x"), "a", by="x"), "x is numeric"),
        (lambda: marginal_means(fitted("y ~ a"), "a", by="a"), "different factors"),
        (lambda: versus_control(marginal_means(fitted("y ~ a"), "a"), "s"), "'p', 'q', 'r'"),
        (lambda: effects(marginal_means(fitted("y ~ a"), "a"), interaction=True), "two or more"),
        (
            lambda: effects(marginal_means(fitted("y ~ a + unit"), "a", "unit"), interaction=True),
            "nested",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()


@pytest.mark.parametrize("formula", ["y ~ b + a:b:flag", "y ~ z + a:b:z"])
def test_type_three_averages_over_the_cells_of_a_nested_term(formula):
    data = COMPLETE.assign(flag=COMPLETE.groupby(["a", "b"]).cumcount() == 0)
    fit = fitted(formula, data)
    if "z" in formula:
        at_0, at_1 = marginal_means(fit, "z", at={"z": [0, 1]}).values
        K = at_1 - at_0
    else:
        K = pairwise(marginal_means(fit, "b"))
    close(glm.anova(fit, kind=3).sum_sq[0], glm.f_test(fit, K).Q)


def test_type_three_for_a_curve_in_each_group():
    """The average curve is flat just when its value is the same at three points."""
    fit = fitted("y ~ poly(z, 2) + a:poly(z, 2)")
    K = pairwise(marginal_means(fit, "z", at={"z": [0, 1, 2]}))
    close(glm.anova(fit, kind=3).sum_sq[0], glm.f_test(fit, K).Q)
