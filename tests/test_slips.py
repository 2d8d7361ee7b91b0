"""Habits from R, and other natural slips, that must not give a wrong number in silence."""

import re

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core import design, structure
from tests.helpers import close

DATA = {"a": [3, 5, 4, 9, 8.0], "b": [1, 1, 2, 2, 4.0], "a-b": [0, 1, 0, 1, 3], "x.y": range(5)}


@pytest.mark.parametrize("left", ["a - b", "(a - b)", "log(a) - log(b)", "a**2", "-a", "a / b"])
def test_arithmetic_on_the_left_is_refused(left):
    with pytest.raises(glm.GLMError, match=r"inside I\(\)"):
        design.from_formula(f"{left} ~ b", DATA)


@pytest.mark.parametrize(
    ("left", "y"),
    [("I(a - b)", [2, 4, 2, 7, 4]), ("{a - b}", [2, 4, 2, 7, 4]), ("`a-b`", DATA["a-b"])],
)
def test_arithmetic_that_is_meant(left, y):
    close(design.from_formula(f"{left} ~ -1 + b", DATA)[1], y)


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("a ~ b + Error(b)", "fit_reml"),
        ("a ~ x", "backticks"),
        ("a ~ ifelse(b > 1, 1, 0)", "np.where"),
        ("a ~ relevel(b, 2)", "contr.treatment"),
        ("a ~ offset(b)", "offset="),
    ],
)
def test_the_message_points_the_way(formula, hint):
    with pytest.raises(glm.GLMError, match=hint):
        design.from_formula(formula, DATA)


@pytest.mark.parametrize("formula", ["~ b", "a ~ b"])
def test_the_pair_from_a_formula_must_be_unpacked(formula):
    pair = design.from_formula(formula, DATA)
    for call in (glm.fit, glm.textbook.beta_hat, lambda X, _: design.marginal_means(X, "b")):
        with pytest.raises(glm.GLMError, match=r"X is the pair \(X, y\)"):
            call(pair, DATA["a"])


def test_an_empty_frame():
    frame = pd.DataFrame(DATA)
    with pytest.raises(glm.GLMError, match="a has no rows"):
        design.from_formula("a ~ b", frame[frame.b > 9])
    with pytest.raises(glm.GLMError, match="data is empty"):
        design.from_formula("a ~ b", pd.DataFrame())


def test_an_expression_that_makes_nan():
    with pytest.warns(glm.GLMWarning, match="NaN in 2 rows"):
        design.from_formula("a ~ log(b - 1.5)", DATA)


def test_a_whole_number_names_a_level_stored_as_a_float():
    means = design.marginal_means(glm.fit(*design.from_formula("a ~ C(b)", DATA)), "b")
    close(design.versus_control(means, 1).values, [[0, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize("frequency", ["YS", "YE", "MS", "ME", "QS", "periods"])
def test_calendar_steps_are_regular(frequency):
    y = np.diff(np.random.default_rng(0).normal(size=61))
    if frequency == "periods":
        time = pd.period_range("1990-01", periods=60, freq="M")
    else:
        time = pd.date_range("1990-01-01", periods=60, freq=frequency)
    found, counted = (
        glm.fit_reml(np.ones(60), y, structure.ar1(t)).parameters.estimate
        for t in (pd.Series(time), np.arange(60))
    )
    assert found[0] < -0.3
    close(found, counted, 1e-6)


def test_irregular_times_are_noted():
    time, y = np.random.default_rng(0).random((2, 40))
    assert "cannot be negative" in repr(glm.fit_reml(np.ones(40), y, structure.ar1(time)))


def test_arguments_in_the_wrong_place():
    y, groups = np.array([3, 5, 4, 9, 8, 7.0]), pd.Series(list("aabbcc"))
    with pytest.raises(glm.GLMError, match=r"glm\.structure\.random_effects"):
        glm.random_effects(groups)
    with pytest.raises(glm.GLMError, match=r"box_cox"):
        glm.box_cox(glm.fit(np.ones(6), y))
    with pytest.raises(glm.GLMError, match='missing="drop" when you fit'):
        glm.fit_reml(np.ones(6), np.append(y[1:], np.nan), structure.random_effects(groups))


def test_a_column_named_pvalue_is_not_printed_as_one():
    printed = repr(design.from_formula("0 + old_pvalue", {"old_pvalue": [0, -2.5]})[0])
    assert printed.split()[-4:] == ["0", "0", "1", "-2.5"]


def test_a_sandwich_of_a_mixed_model_wants_clusters():
    rng, groups = np.random.default_rng(0), np.arange(40) // 4
    y = 3 * rng.normal(size=10)[groups] + rng.normal(size=40)
    with pytest.warns(glm.GLMWarning, match="Pass the independent groups"):
        glm.sandwich(glm.fit_reml(np.ones(40), y, structure.random_effects(groups)))


PANEL = pd.DataFrame(
    {
        "y": np.random.default_rng(0).normal(size=12),
        "x": np.random.default_rng(1).normal(size=12),
        "g": list("pppqqqrrrsss"),
        "t": [1, 2, 3] * 4,
        "treated": [1] * 6 + [0] * 6,
        "gaps": [1, 2, np.nan, 4, 3, np.nan, 1, 7, 9, 2, 2, 5],
    }
)
WIDE = pd.DataFrame(
    np.random.default_rng(2).normal(size=(5, 6)),
    columns=pd.MultiIndex.from_product([["pre", "post"], [1, 2, 3]], names=["phase", "hour"]),
)


def built(formula):
    return design.from_formula(formula, PANEL)


def fitted(formula, *args, **options):
    return glm.fit(*built(formula), *args, **options)


def means_by_time():
    return design.marginal_means(fitted("y ~ g + C(t)"), "g", by="t")


GAPS = "at row 2, column 1 ('gaps')"


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: built("y ~ i(t, ref=1) | g"), "C(a, contr.treatment(ref)) for fixest's"),
        (lambda: built("y ~ x + Error(g/(t*treated))"), "(1 | a/b)"),
        (lambda: built("y ~ x + Error(g/t)"), "glm.repeated_measures"),
        (lambda: built("y ~ x + us(t|g)"), "glm.structure.unstructured"),
        (lambda: built("y ~ x + toep(t|g)"), "name 'toep' is not defined"),
        (
            lambda: design.marginal_means(fitted("y ~ g*t"), "g", by="t"),
            "t is numeric in this model. For a mean at each value, write C(t)",
        ),
        (lambda: fitted("y ~ gaps"), GAPS),
        (lambda: fitted("y ~ gaps"), "2 of the 12 rows of X are incomplete"),
        (lambda: fitted("y ~ x + gaps | g"), GAPS),
        (lambda: fitted("y ~ gaps", weights=np.arange(12)), GAPS),
        (lambda: fitted("y + gaps ~ x"), f"y has a missing value (NaN) {GAPS}"),
        (lambda: glm.fit(PANEL[["x", "gaps"]], PANEL.y), GAPS),
        (lambda: glm.fit_reml(*built("y ~ gaps + (1 | g)")), GAPS),
        (lambda: fitted("y ~ x", structure.unstructured(PANEL.t, PANEL.g)), "use glm.fit_reml"),
        (lambda: glm.letters(fitted("y ~ g"), "g"), "glm.design.marginal_means(fit, 'g')"),
        (lambda: fitted("y ~ x", weights="t"), "pass the column itself, as in data['t']"),
        (lambda: glm.fit("y ~ x", PANEL), "glm.design.from_formula"),
        (lambda: glm.regression_table(fitted("y ~ x"), fitted("y ~ g")), "put the fits in a list"),
        (lambda: glm.f_test(fitted("y ~ x"), fitted("y ~ 1")), "use glm.compare"),
        (lambda: glm.anova(fitted("y ~ x"), 2), "terms is an int"),
        (lambda: glm.anova(fitted("y ~ x"), 2), "pass kind=2"),
        (lambda: glm.sandwich(fitted("y ~ x"), PANEL.g), "kind is a Series; expected"),
        (lambda: glm.sandwich(fitted("y ~ x"), PANEL.g), "as clusters=."),
        (lambda: glm.t_test(fitted("y ~ g"), adjust="Dunnett"), "For 'Dunnett', use 'max-t'."),
        (lambda: glm.t_test(fitted("y ~ g"), adjust="none"), "For 'none', use None."),
        (lambda: glm.f_test(fitted("y ~ x + t"), "x = t"), "{'x': 1, 't': -1} for x = t"),
        (lambda: glm.f_test(fitted("y ~ x + t"), "x == t"), "{'x': 1, 't': -1} for x = t"),
        (lambda: glm.f_test(fitted("y ~ x + t"), "x = 2"), "as mu="),
        (lambda: glm.f_test(fitted("y ~ bs(x, df=4)"), "bs(x, df=5)"), "The nearest are"),
        (lambda: design.versus_control(means_by_time(), "P"), "one mean where t is 1. The"),
        (
            lambda: glm.repeated_measures(
                glm.fit(np.ones(5), WIDE), within=WIDE.columns.set_names([None, None])
            ),
            "within must name each",
        ),
    ],
)
def test_an_error_says_what_to_write(slip, advice):
    with pytest.raises(glm.GLMError, match=re.escape(advice)):
        slip()


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: built("y ~ lag(x) | g + t"), "lag(x) ignores the groups"),
        (lambda: built("y ~ log(lag(t)) + (1 | g)"), "I(x.groupby(g).shift())"),
        (lambda: built("I(y.diff()) ~ x | g"), "I(y.diff()) ignores the groups"),
        (
            lambda: built("y ~ treated:C(t, contr.treatment(2)) | g + t"),
            "write treated + treated:C(t, contr.treatment(2)).",
        ),
        (lambda: built("y ~ x:treated:C(g, contr.sum)"), "the term x:treated is not in the model"),
        (
            lambda: glm.confidence_interval(fitted("y ~ x + t"), {"x": 12, "t": 30}),
            "pandas.DataFrame([{'x': 12, 't': 30}])",
        ),
        (
            lambda: glm.repeated_measures(glm.fit(np.ones(5), WIDE)),
            "more contrasts among the responses (5)",
        ),
    ],
)
def test_a_warning_says_what_to_write(slip, advice):
    with pytest.warns(glm.GLMWarning, match=re.escape(advice)):
        slip()


@pytest.mark.parametrize(
    ("formula", "p"),
    [
        ("y ~ lag(x)", 2),
        ("y ~ treated + treated:C(t, contr.treatment(2)) | g + t", 3),
        ("y ~ treated:C(t)", 4),
        ("y ~ 0 + C(g, contr.sum)", 4),
        ("y ~ C(t, contr.sum) / x", 6),
        ("y ~ x:C(t, [[1], [0], [-1]])", 2),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_formula_without_the_slip_gives_no_warning(formula, p):
    assert built(formula)[0].shape == (12, p)


def test_the_advised_lag_stays_within_groups():
    lagged = built("y ~ I(gaps.groupby(g).shift()) | g")[0].values[:, 0]
    close(lagged, [np.nan, 1, 2, np.nan, 4, 3, np.nan, 1, 7, np.nan, 2, 2])


def test_within_may_be_the_columns_of_a_wide_frame():
    fit = glm.fit(np.ones(5), WIDE)
    levels = {"phase": ["pre"] * 3 + ["post"] * 3, "hour": [1, 2, 3] * 2}
    found, expected = (glm.repeated_measures(fit, within=w) for w in (WIDE.columns, levels))
    assert found.terms == expected.terms
    close(found.statistic, expected.statistic)


@pytest.mark.parametrize("path", ["design.from_formula", "structure.ar1"])
def test_a_name_from_a_namespace_is_pointed_out(path):
    with pytest.raises(AttributeError, match=f"Use glm_core.{path}"):
        getattr(glm, path.partition(".")[2])
