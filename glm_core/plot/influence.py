"""Plots of leverage and influence, and the six usual diagnostic plots in one figure."""

from typing import Any

import numpy as np

from ..diagnostics import measures
from ..estimation.result import Fit, model_of
from ..inputs.types import ArrayLike, Axes, Figure
from ..outputs.errors import quiet
from . import residuals
from .canvas import (
    ACCENT,
    GUIDE,
    POINTS,
    legend_below,
    one_response,
    panels,
    prepare,
    reference_lines,
)
from .points import name_extremes, named_points, read_variable

_MOST_SPIKES = 1_000  # about one for each pixel of a wide figure
_CONTOURS = {0.5: ":", 1: "--"}  # the Cook's distances that R's plot of a fit marks too
_CONTOUR_POINTS = 200  # enough for a smooth curve


@quiet
def cooks_distance(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot Cook's distance against the row number.

    Rows are numbered from 0. If a frame's index differs from the row number, a label shows both.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.cooks_distance(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    one_response(fit)
    D = measures.cooks_distance(fit).ravel()
    ax = prepare(ax, "Cook's distance", "Row", "Cook's distance")
    # Where spikes would overlap, the tallest of each run hides the rest.
    runs = np.array_split(np.arange(len(D)), min(len(D), _MOST_SPIKES))
    tallest = [run[np.nan_to_num(D[run]).argmax()] for run in runs]
    ax.vlines(tallest, 0, D[tallest], color=POINTS, linewidth=1.2)
    name_extremes(ax, fit, np.arange(len(D), dtype=float), D, D, numbered=True)
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=0)
    return ax


@quiet
def residuals_vs_leverage(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the standardized residuals against leverage, with contours of Cook's distance.

    The contours are at 0.5 and 1, from D = t²h/((1 − h)r) for a standardized residual t. With
    correlated errors, h is the deletion leverage, for which this equation still holds.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.residuals_vs_leverage(glm.fit(np.ones(5), [1, 3, 2, 5, 4]))
    """
    t, side = residuals.standardized(fit)
    rows = model_of(fit).rows("A plot of leverage")
    h = rows.line_up(rows.deletion.h[:, 0])
    name = "Leverage" if rows.Sigma.is_independent else "Deletion leverage"
    ax = prepare(ax, "Residuals against leverage", name, side)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    named_points(ax, fit, h, t, measures.cooks_distance(fit).ravel())
    right, top = min(ax.get_xlim()[1], 1.0), 1.1 * max(np.abs(ax.get_ylim()))
    grid = np.linspace(right / _CONTOUR_POINTS, right, _CONTOUR_POINTS)
    for D, style in _CONTOURS.items():
        contour = np.sqrt(D * fit.rank * (1 - grid) / grid)
        ax.plot(grid, contour, style, color=ACCENT, linewidth=1, label=f"Cook's distance {D}")
        ax.plot(grid, -contour, style, color=ACCENT, linewidth=1)
    ax.set(xlim=(0, right), ylim=(-top, top))
    legend_below(ax)
    return ax


@quiet
def leverage_vs(fit: Fit, x: ArrayLike = None, *, ax: Axes | None = None) -> Axes:
    """Plot the leverages against a covariate, a factor or the row number.

    One line marks the mean leverage r/n. The other marks 2r/n, above which `glm.influence` flags a
    row.

    Parameters
    ----------
    fit : Fit
    x : array_like, shape (n,), optional
        As in `residuals_vs`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.leverage_vs(glm.fit(np.vander([0, 1, 2, 3, 9], 2), [1, 3, 2, 5, 4]))
    """
    rows = model_of(fit).rows("A plot of leverage")
    P, predictor = rows.line_up(rows.select(measures.leverage(fit))), read_variable(fit, x)
    ax = prepare(ax, f"Leverage against {predictor.title}", predictor.name, "Leverage")
    predictor.draw(ax, fit, P, P, smooth=False)
    reference_lines(ax, [fit.rank / fit.n_obs], ":", "Mean leverage")
    reference_lines(ax, [2 * fit.rank / fit.n_obs], "--", "Twice the mean")
    legend_below(ax)
    return ax


_PANELS = (
    residuals.residuals_vs_fitted,
    residuals.scale_location,
    residuals.observed_vs_fitted,
    residuals.normal_qq,
    residuals.residual_fit_spread,
    cooks_distance,
)


def diagnostics(fit: Fit, *, ax: Any = None) -> Figure:
    """Draw six diagnostic plots in one figure, much as R's `plot` does for a fit.

    They are `residuals_vs_fitted`, `scale_location`, `observed_vs_fitted`, `normal_qq`,
    `residual_fit_spread` and `cooks_distance`. Each labels its three most extreme rows, and a red
    line is a smooth of the points.

    Parameters
    ----------
    fit : Fit
    ax : six matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(glm.plot.diagnostics(glm.fit(np.ones(5), [1, 3, 2, 5, 4])).axes)
    6
    """
    residuals.standardized(fit)  # refuse before opening a figure
    axes = panels(ax, len(_PANELS), width=4, height=3.5)
    for panel, one in zip(_PANELS, axes, strict=True):
        panel(fit, ax=one)
    return axes[0].figure
