"""Residual plots. For a mixed model they show the conditional residuals."""

from typing import Literal

import numpy as np
from scipy import special

from ..covariance.diagonal import Identity
from ..diagnostics import measures
from ..estimation.result import Fit, model_of, model_with_error
from ..inputs.arrays import require_choice
from ..inputs.types import ArrayLike, Axes, FloatArray
from ..outputs.errors import quiet
from ..reml.result import random_part_of
from .canvas import (
    GUIDE,
    draw_smooth,
    legend_below,
    one_response,
    prepare,
    reference_lines,
    response_name,
    scatter,
)
from .points import named_points, read_variable

_USUAL = 2  # about 95% of normal residuals are within this many standard errors of 0
_LEVEL = 0.05  # of the outlier test whose limits are drawn
_GAP = 0.2  # between the two halves of the residual-fit spread, each of width 1


def fitted_and_residuals(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """Fitted values and residuals, conditional on any random effects. Unused rows are NaN."""
    rows = one_response(fit).rows("A plot of residuals")
    fitted, marginal = rows.select(rows.fitted[:, 0]), rows.select(rows.residuals[:, 0])
    e = without_random_effects(fit, marginal)
    return rows.line_up(fitted + (marginal - e)), rows.line_up(e)


def without_random_effects(fit: Fit, e: FloatArray) -> FloatArray:
    """Subtract from the residuals e the random effects that are predicted from them."""
    if (part := random_part_of(fit)) is None:
        return e
    return part.removed_from(e[:, None], model_of(fit).rows("A plot of residuals").Sigma)[:, 0]


def axis_label(fit: Fit, noun: str, adjective: str = "") -> str:
    """An axis label, with the word "conditional" added for a mixed model."""
    conditional = "conditional" * (random_part_of(fit) is not None)
    return " ".join(filter(None, [adjective, conditional, noun])).capitalize()


def weighted(fit: Fit, values: FloatArray) -> tuple[FloatArray, str]:
    """The residuals, multiplied by √w if the errors have weights, and their axis label."""
    rows, part = model_of(fit).rows("A plot of residuals"), random_part_of(fit)
    errors = rows.Sigma if part is None else part.errors
    if errors.is_independent and not isinstance(errors, Identity):
        return values * rows.line_up(errors.precision_roots()), axis_label(
            fit, "residual", "weighted"
        )
    return values, axis_label(fit, "residual")


def standardized(fit: Fit) -> tuple[FloatArray, str]:
    """The standardized residuals, and their axis label."""
    one_response(fit)
    return measures.standardized_residuals(fit).ravel(), axis_label(fit, "residual", "standardized")


@quiet
def residuals_vs_fitted(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the residuals against the fitted values.

    A curve suggests a missing term, and a funnel suggests unequal variances. The red line is a
    smooth of the points. The residuals are e = y − ŷ, or √w·e under weights. For a mixed model, ŷ
    includes the predicted random effects, as it does in all the residual plots.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.residuals_vs_fitted(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    fitted, e = fitted_and_residuals(fit)
    e, name = weighted(fit, e)
    ax = prepare(ax, "Residuals against fitted values", axis_label(fit, "fitted value"), name)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    draw_smooth(ax, fitted, e)
    return named_points(ax, fit, fitted, e, abs(e))


@quiet
def residuals_vs(
    fit: Fit,
    x: ArrayLike = None,
    *,
    kind: Literal["raw", "standardized", "jackknife"] = "raw",
    ax: Axes | None = None,
) -> Axes:
    """Plot the residuals against a covariate, a factor or the row number.

    The red line is a smooth of the points. For a factor, it marks the mean at each level.

    Parameters
    ----------
    fit : Fit
    x : array_like, shape (n,), optional
        Numbers are a covariate. Text and categories are a factor.
    kind : {"raw", "standardized", "jackknife"}
        "raw" is e = y − ŷ, or √w·e under weights. The other two kinds get lines at ±2.
        "jackknife" also gets lines where the Bonferroni p-value of `glm.outlier_test` is 0.05.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> fit = glm.fit(np.ones(5), [1, 3, 2, 5, 4])
    >>> ax = glm.plot.residuals_vs(fit, [0, 1, 2, 3, 4])
    >>> ax = glm.plot.residuals_vs(fit, list("aabbb"), kind="jackknife")
    """
    require_choice(kind, "kind", ("raw", "standardized", "jackknife"))
    e, name = weighted(fit, fitted_and_residuals(fit)[1])
    if kind == "standardized":
        e, name = standardized(fit)
    elif kind == "jackknife":
        model_with_error(fit, "A jackknife residual", least=2)
        e, name = (
            measures.jackknife_residuals(fit).ravel(),
            axis_label(fit, "residual", "jackknife"),
        )
    predictor = read_variable(fit, x)
    ax = prepare(ax, f"Residuals against {predictor.title}", predictor.name, name)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    predictor.draw(ax, fit, e, abs(e))
    if kind != "raw":
        reference_lines(ax, [-_USUAL, _USUAL], ":", f"±{_USUAL}")
        if kind == "jackknife":
            tests = np.count_nonzero(~np.isnan(e))
            t = special.stdtrit(fit.df_resid - 1, _LEVEL / (2 * tests))
            reference_lines(ax, [t, -t], "--", f"Bonferroni outlier limits ({_LEVEL:.0%})")
        legend_below(ax)
    return ax


@quiet
def scale_location(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot √|standardized residual| against the fitted values, to check for constant variance.

    A trend means that the variance changes with the mean in a way that Σ does not describe.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.scale_location(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    fitted, (t, name) = fitted_and_residuals(fit)[0], standardized(fit)
    root = np.sqrt(abs(t))
    ax = prepare(ax, "Scale-location", axis_label(fit, "fitted value"), f"√|{name.lower()}|")
    draw_smooth(ax, fitted, root)
    return named_points(ax, fit, fitted, root, root)


@quiet
def observed_vs_fitted(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the response against the fitted values, with the line y = ŷ.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.observed_vs_fitted(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    fitted, e = fitted_and_residuals(fit)
    ax = prepare(ax, "Observed against fitted", axis_label(fit, "fitted value"), response_name(fit))
    ends = [np.nanmin(fitted), np.nanmax(fitted)]
    ax.plot(ends, ends, color=GUIDE, linewidth=0.8)
    return named_points(ax, fit, fitted, fitted + e, abs(e))


def _fractions(values: FloatArray) -> FloatArray:
    """The plotting position (rank − ½)/n of each value that is not NaN."""
    n = int((~np.isnan(values)).sum())
    fractions = np.full(len(values), np.nan)
    fractions[np.argsort(values)[:n]] = (np.arange(n) + 0.5) / n
    return fractions


@quiet
def normal_qq(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw a normal Q–Q plot of the standardized residuals.

    They are plotted against Φ⁻¹((rank − ½)/n), and lie near the line if the errors are normal.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.normal_qq(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    t, name = standardized(fit)
    ax = prepare(ax, "Normal Q-Q", "Normal quantile", name)
    ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8)
    return named_points(ax, fit, special.ndtri(_fractions(t)), t, abs(t))


@quiet
def residual_fit_spread(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Compare the spread of the fitted values with the spread of the residuals.

    The quantiles of the centred fitted values and of the residuals are drawn side by side on one
    scale, which shows how much of the variation in y the model explains.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.residual_fit_spread(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    fitted, e = fitted_and_residuals(fit)
    ax = prepare(ax, "Residual-fit spread", "Fraction of the data", response_name(fit))
    centred = fitted - np.nanmean(fitted)
    scatter(ax, _fractions(centred), centred)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.axvline(1 + _GAP / 2, color=GUIDE, linewidth=0.8)
    ax.set_xticks(np.add.outer([0, 1 + _GAP], [0, 0.5, 1]).ravel(), ["0", "0.5", "1"] * 2)
    for position, text in [(0.03, "Centred fitted value"), (0.53, axis_label(fit, "residual"))]:
        ax.text(position, 0.97, text, transform=ax.transAxes, va="top", fontsize=9)
    return named_points(ax, fit, 1 + _GAP + _fractions(e), e, abs(e))
