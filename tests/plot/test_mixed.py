"""The plots of a mixed model, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import glm_core as glm
from glm_core import plot, structure
from glm_core.design import from_formula
from tests.helpers import close
from tests.plot.drawn import line, points
from tests.reml.models import Study, covariance, same

d = Study(2, subjects=12)
_number = np.unique(d.subject, return_inverse=True)[1]
_level, _trend = d.rng.normal(size=(2, 12))[:, _number]
DATA = pd.DataFrame({"week": d.week, "visit": d.visit, "subject": d.subject, "site": d.site})
DATA["y"] = 3 * _level + _trend * d.week + d.rng.normal(size=d.n) / d.dose**0.5
X, Y = from_formula("y ~ week + (week | subject)", DATA)
FIT = glm.fit_reml(X, Y, weights=d.dose)

R = np.diag(FIT.sigma2 / d.dose)
V = R + same(d.subject) * (d.Z @ covariance(FIT.parameters.estimate[:3], 2) @ d.Z.T)
P = np.linalg.inv(V) - np.linalg.solve(V, d.Z) @ FIT.cov @ np.linalg.solve(V, d.Z).T
E = R @ P @ Y.to_numpy()
T, FITTED = E / np.sqrt(np.diag(R @ P @ R)), Y - E


def drawn(function, *arguments, fit=FIT, **options):
    return function(fit, *arguments, ax=Figure().subplots(), **options)


@pytest.mark.parametrize(
    ("function", "y", "side"),
    [
        (plot.residuals_vs_fitted, E * d.dose**0.5, "Weighted conditional residual"),
        (plot.scale_location, abs(T) ** 0.5, "√|standardized conditional residual|"),
        (plot.observed_vs_fitted, Y, "y"),
    ],
)
def test_residuals_and_fitted_values_are_conditional(function, y, side):
    ax = drawn(function)
    close(points(ax), np.column_stack([FITTED, y]), 1e-7)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Conditional fitted value", side)


def test_so_are_the_other_plots_of_residuals():
    ax = drawn(plot.normal_qq)
    close(points(ax)[:, 1], T, 1e-7)
    assert ax.get_ylabel() == "Standardized conditional residual"
    partial = FIT.beta[1] * (d.week - d.week.mean()) + E
    close(points(drawn(plot.partial_residuals, "week"))[:, 1], partial, 1e-7)

    one = np.linalg.solve(V, np.ones(d.n))
    without_week = d.dose[:, None] ** 0.5 * R @ (np.linalg.inv(V) - np.outer(one, one) / one.sum())
    close(points(drawn(plot.added_variable, "week")), without_week @ DATA[["week", "y"]], 1e-7)


def test_caterpillars():
    effects = pd.DataFrame(glm.random_effects(FIT).to_dict())
    for ax, term in zip(plot.random_effects(FIT).axes, ["Intercept", "week"], strict=True):
        own = effects[effects.term == term].sort_values("estimate")
        assert (ax.get_title(), ax.get_ylabel()) == (f"subject: {term}", "subject")
        assert ax.get_xlabel() == "Predicted effect, with its 95% interval"
        assert [label.get_text() for label in ax.get_yticklabels()] == list(own.level)
        close(points(ax, 1), np.column_stack([own.estimate, ax.get_yticks()]))
        ends = np.array(ax.collections[0].get_segments())[:, :, 0]
        close(ends, own[["estimate"]].to_numpy() + np.outer(own.se, [-1.959964, 1.959964]), 1e-6)
    with pytest.raises(glm.GLMError, match="expected 2"):
        drawn(plot.random_effects)


def test_structures_with_the_same_names_get_their_own_panels():
    Z = pd.DataFrame(d.Z, columns=["Intercept", "week"])
    figure = plot.random_effects(
        glm.fit_reml(
            d.Z, Y, structure.random_effects(d.site), structure.random_effects(d.subject, Z)
        )
    )
    assert [len(points(ax, 1)) for ax in figure.axes] == [3, 12, 12]


def test_a_caterpillar_of_many_levels_keeps_its_ends():
    g = np.arange(3000) // 2
    fit = glm.fit_reml(
        np.ones(3000), np.sin(g) + np.cos(np.arange(3000)), structure.random_effects(g)
    )
    shown, b = (
        points(drawn(plot.random_effects, fit=fit).axes[0], 1),
        glm.random_effects(fit).estimate,
    )
    assert len(shown) == 1000
    close(shown[[0, -1]], [[b.min(), 1], [b.max(), 1500]])


def _row_in_group(order):
    return DATA.iloc[order].groupby("subject").cumcount().sort_index().to_numpy()


@pytest.mark.parametrize(
    ("term", "time", "unit"),
    [
        (structure.random_effects(DATA.subject), _row_in_group(np.arange(d.n)), "rows"),
        (structure.ar1(d.week, groups=d.subject), d.week, "time steps"),
        (structure.ar1(d.day, groups=d.subject), _row_in_group(np.argsort(d.day)), "rows"),
        (structure.unstructured(d.visit, d.subject), d.visit, "visits"),
    ],
)
def test_autocorrelation_within_groups(term, time, unit):
    sites = [structure.random_effects(d.site)] * (unit != "visits")
    fit = glm.fit_reml(d.Z, Y, *sites, term)
    r, lags = fit.whitened_residuals, same(d.subject) * (time - time[:, None])
    pairs = {lag: np.outer(r, r)[lags == lag] for lag in np.unique(lags[lags > 0])}
    ax = drawn(plot.autocorrelation, fit=fit)
    close(points(ax, 1), [(lag, own.mean() / np.mean(r**2)) for lag, own in pairs.items()])
    limits = [1.959964 / len(own) ** 0.5 for own in pairs.values()]
    close(line(ax, "95% limits for no autocorrelation")[::2, 1], limits, 1e-6)
    assert ax.get_xlabel().startswith(f"Lag, in {unit} within ")


def test_a_dropped_row_leaves_a_gap_in_one_series():
    ax = drawn(plot.autocorrelation, fit=glm.fit(np.ones(4), [1, np.nan, 2, 6], missing="drop"))
    close(points(ax, 1), np.column_stack([[1, 2, 3], np.array([-3, 2, -6]) / (14 / 3)]))


def test_the_curve_is_the_populations_and_the_prediction_is_the_groups():
    new = {"week": [0, 5], "subject": "s3"}
    ax = drawn(plot.fitted_curve, [0, 5], new, variance=1)
    interval = glm.prediction_interval(FIT, new, variance=1)
    close(line(ax, "Fit")[:, 1], FIT.beta[0] + FIT.beta[1] * np.array([0, 5]))
    close(line(ax, "Group")[:, 1], interval.estimate)
    close(line(ax, "Prediction")[:, 1], interval.low)
