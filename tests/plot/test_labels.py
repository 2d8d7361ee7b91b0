"""The title, the names of the axes and the legend of every plot."""

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from tests.diagnostics.checks import DATA, R, design
from tests.plot.drawn import CASES, W, X, Y, legend

plot = glm.plot
FRAME = pd.DataFrame(X, columns=["one", "dose", "age"])
FIT = glm.fit(FRAME, pd.Series(Y, name="growth"))
WEIGHTED = glm.fit(FRAME, pd.Series(Y, name="growth"), weights=W)
NEW = [[1, 3, -1], [1, 9, 9]]
BANDS = ["Fit", "Pointwise", "Simultaneous band", "Prediction"]
CONTOURS = ["Cook's distance 0.5", "Cook's distance 1"]
T = "Standardized residual"

# The plot, its arguments and options, and then its title, x-axis, y-axis and legend.
LABELS = [
    (
        "residuals_vs_fitted",
        [FIT],
        {},
        ["Residuals against fitted values", "Fitted value", "Residual"],
    ),
    ("scale_location", [FIT], {}, ["Scale-location", "Fitted value", "√|standardized residual|"]),
    ("observed_vs_fitted", [FIT], {}, ["Observed against fitted", "Fitted value", "growth"]),
    ("normal_qq", [FIT], {}, ["Normal Q-Q", "Normal quantile", T]),
    ("residual_fit_spread", [FIT], {}, ["Residual-fit spread", "Fraction of the data", "growth"]),
    ("cooks_distance", [FIT], {}, ["Cook's distance", "Row", "Cook's distance"]),
    ("residuals_vs", [WEIGHTED], {}, ["Residuals against row number", "Row", "Weighted residual"]),
    (
        "residuals_vs",
        [FIT, FRAME.age],
        {"kind": "standardized"},
        ["Residuals against age", "age", T, "±2"],
    ),
    (
        "residuals_vs",
        [FIT, X[:, 1]],
        {"kind": "jackknife"},
        ["Residuals against x", "x", "Jackknife residual", "±2", "Bonferroni outlier limits (5%)"],
    ),
    ("residuals_vs_leverage", [FIT], {}, ["Residuals against leverage", "Leverage", T, *CONTOURS]),
    (
        "residuals_vs_leverage",
        [CASES["ar1"].fit],
        {},
        ["Residuals against leverage", "Deletion leverage", T, *CONTOURS],
    ),
    (
        "leverage_vs",
        [FIT, FRAME.age],
        {},
        ["Leverage against age", "age", "Leverage", "Mean leverage", "Twice the mean"],
    ),
    (
        "added_variable",
        [WEIGHTED, "age"],
        {},
        [
            "Added variable: age",
            "Weighted residual of age, given the others",
            "Weighted residual of growth, given the others",
        ],
    ),
    (
        "partial_residuals",
        [FIT, "age"],
        {},
        ["Partial residuals for age", "age", "Partial residual"],
    ),
    (
        "confidence_ellipse",
        [FIT, ["age", "dose"]],
        {"confidence_level": 0.9},
        ["90% confidence region", "age", "dose", "Joint", "Marginal", "Bonferroni"],
    ),
    (
        "fitted_curve",
        [FIT, FRAME.dose, FRAME],
        {"confidence_level": 0.8},
        ["Fitted curve with 80% intervals", "dose", "growth", *BANDS],
    ),
    (
        "fitted_curve",
        [FIT, [3, 9], NEW],
        {"x": FRAME.dose},
        ["Fitted curve with 95% intervals", "dose", "growth", *BANDS],
    ),
    (
        "estimates",
        [FIT],
        {"adjust": "scheffe"},
        ["Estimate\n95% intervals, adjusted by Scheffé's method", "", "Estimate"],
    ),
    (
        "comparisons",
        [FIT],
        {"adjust": "scheffe"},
        ["95% intervals, adjusted by Scheffé's method", "Estimate", "", "Excludes 0", "Includes 0"],
    ),
    (
        "comparisons",
        [FIT],
        {"adjust": None, "confidence_level": 0.99999999},
        ["99.999999% confidence intervals", "Estimate", "", "Excludes 0", "Includes 0"],
    ),
    (
        "autocorrelation",
        [FIT],
        {},
        [
            "Autocorrelation of the whitened residuals",
            "Lag, in rows",
            "Correlation",
            "95% limits for no autocorrelation",
        ],
    ),
    (
        "extrapolation",
        [FIT, NEW],
        {},
        [
            "Hidden extrapolation",
            "dose",
            "age",
            "Convex hull",
            "Largest leverage",
            "New, inside hull",
            "New, outside hull",
        ],
    ),
]


def labels(ax):
    return [
        ax.get_title(),
        ax.get_xlabel(),
        ax.get_ylabel(),
        *(legend(ax) if ax.get_legend() else []),
    ]


@pytest.mark.parametrize(
    ("name", "arguments", "options", "expected"), LABELS, ids=[row[0] for row in LABELS]
)
def test_labels(name, arguments, options, expected):
    assert labels(getattr(plot, name)(*arguments, **options)) == expected


def test_every_plot_has_its_labels_checked():
    elsewhere = {"box_cox", "diagnostics", "random_effects"}
    assert {row[0] for row in LABELS} | elsewhere == set(plot.__all__)


def test_the_six_panels_keep_their_labels():
    assert [labels(ax) for ax in plot.diagnostics(FIT).axes] == [row[3] for row in LABELS[:6]]


def test_box_cox_states_its_estimate_and_interval():
    estimate, low, high, _ = R["ordinary"]["box_cox"]
    ax = plot.box_cox(glm.box_cox(np.asarray(design(*"xg")), DATA.y, confidence_level=0.9))
    stated = [f"Maximum at {estimate:.3g}", f"Confidence interval, {low:.3g} to {high:.3g}"]
    assert labels(ax) == ["Box-Cox profile", "Power λ", "Log-likelihood", *stated]


def test_each_half_of_the_spread_plot_is_named():
    left, right = sorted(plot.residual_fit_spread(FIT).texts[:2], key=lambda t: t.get_position())
    assert (left.get_text(), right.get_text()) == ("Centred fitted value", "Residual")


def ticks(axis):
    return [(tick.get_loc(), tick.label1.get_text()) for tick in axis.get_major_ticks()]


def test_each_half_of_the_spread_plot_runs_from_0_to_1():
    assert [text for _, text in ticks(plot.residual_fit_spread(FIT).xaxis)] == ["0", "0.5", "1"] * 2


def test_thinned_ticks_name_their_own_levels():
    ax = plot.residuals_vs(glm.fit(np.ones(70), np.sin(range(70))), [f"L{i:02}" for i in range(70)])
    assert ticks(ax.xaxis) == [(i, f"L{i:02}") for i in range(0, 70, 3)]


def test_comparisons_show_every_row_from_the_top_down():
    ax = plot.comparisons(FIT, adjust=None)
    assert ticks(ax.yaxis) == list(enumerate(FRAME.columns))
    bottom, top = ax.get_ylim()
    assert top < 0 < 2 < bottom


def test_new_points_are_named_by_their_index():
    ax = plot.extrapolation(FIT, pd.DataFrame(NEW, ["near", "far"], FRAME.columns))
    assert [text.get_text() for text in ax.texts] == ["near", "far"]
