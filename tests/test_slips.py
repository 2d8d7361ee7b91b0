"""Habits from R, and other natural slips, that must not give a wrong number in silence."""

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
