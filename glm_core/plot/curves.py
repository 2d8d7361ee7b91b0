"""Draw a fitted curve with its intervals. Several curves can share the same axes."""

from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from ..estimation.functions import require_estimable
from ..estimation.new_rows import as_new_rows
from ..estimation.result import Fit
from ..inference.intervals import confidence_interval
from ..inference.prediction import predict, prediction_interval
from ..inputs.arrays import as_floats, finite
from ..inputs.descriptions import random_terms
from ..inputs.labels import column_names, require_aligned
from ..inputs.types import ArrayLike, Axes, FloatArray
from ..outputs.errors import GLMError, quiet
from ..outputs.tables import percent
from ..robust.base import Sandwich
from .canvas import SERIES, legend_below, one_response, prepare, response_name, scatter
from .intervals import ends

_COLOURS = SERIES[1:]  # the first is that of the data
_DATA = "_Data of fit "  # a label that starts with "_" stays out of the legend


@quiet
def fitted_curve(
    fit: Fit,
    x_new: ArrayLike,
    X_new: ArrayLike,
    *,
    x: ArrayLike = None,
    variance: ArrayLike = None,
    offset: ArrayLike = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the fitted mean against one variable, with confidence and prediction bands.

    The curve is X_new·β̂. Around it are the pointwise confidence intervals, Scheffé's simultaneous
    band and the prediction intervals. Each further call on the same axes uses a new colour, and the
    legend numbers the fits.

    Parameters
    ----------
    fit : Fit
    x_new : array_like, shape (rows,)
        The variable's value at each row of `X_new`.
    X_new : array_like of shape (rows, p), or a frame or dict as in `glm.predict`
        If the formula has random effects, the curve is the population mean. The prediction
        interval is for the new rows' own groups, and a known group's line is drawn too.
    x : array_like, shape (n,), optional
        The variable's value for each observation. If it is given, the data are drawn too.
    variance, offset, confidence_level : optional
        As in `glm.prediction_interval`. The prediction interval is left out under `sandwich`,
        and under weights or a Σ unless `variance` is given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x, grid = np.arange(5), np.linspace(0, 4)
    >>> fit = glm.fit(np.vander(x, 2), [1, 3, 2, 5, 4])
    >>> ax = glm.plot.fitted_curve(fit, grid, np.vander(grid, 2), x=x)
    """
    model = one_response(fit)
    require_aligned(X=model.labels, x=x)
    remedy = "They absorb the intercept. Use plot.partial_residuals to see the curve's shape."
    model.require_no_absorbed("A fitted curve", remedy)
    X_new = as_new_rows(model, X_new)
    require_estimable(model, X_new, "X_new")
    fixed = X_new.values if random_terms(X_new) else X_new
    mean, grid = predict(fit, fixed, offset=offset).ravel(), finite(x_new, "x_new").ravel()
    if grid.shape != mean.shape:
        raise GLMError(f"x_new has {len(grid)} values; expected {len(mean)}, one per row of X_new.")
    level, order = confidence_level, np.argsort(grid)
    band = confidence_interval(fit, X_new, offset=offset, confidence_level=level, adjust="scheffe")
    pointwise = confidence_interval(fit, X_new, offset=offset, confidence_level=level)
    outlines = [(band, "Simultaneous band", "--")]
    new = None  # unless the variance of a new observation is known
    with (
        suppress(GLMError)
        if variance is None or isinstance(model.variance, Sandwich)
        else nullcontext()
    ):
        new = prediction_interval(
            fit, X_new, variance=variance, offset=offset, confidence_level=level
        )
        outlines.append((new, "Prediction", ":"))

    name = (column_names(x_new) or column_names(x) or ("x",))[0]
    ax = prepare(ax, f"Fitted curve with {percent(level)} intervals", name, response_name(fit))
    number = sum(shade.get_label() == "Pointwise" for shade in ax.collections)
    if x is not None:
        y, values = model.rows("Drawing the data").y[:, 0], as_floats(x, "x").ravel()
        if values.shape != y.shape:
            raise GLMError(f"x has {len(values)} values; expected {len(y)}, one per observation.")
        _show_data(ax, values, y, number)
    colour = _colour(number)
    ax.plot(grid[order], mean[order], color=colour, label=f"Fit {number + 1}" if number else "Fit")
    if new and random_terms(X_new) and not np.allclose(new.estimate.ravel(), mean, 1e-12, 0):
        ax.plot(grid[order], new.estimate.ravel()[order], "-.", color=colour, label="Group")
    low, high = ends(pointwise)[:, order]
    ax.fill_between(grid[order], low, high, color=colour, alpha=0.2, linewidth=0, label="Pointwise")
    for interval, label, style in outlines:
        low, high = ends(interval)[:, order]
        ax.plot(grid[order], low, style, color=colour, linewidth=1.2, label=label)
        ax.plot(grid[order], high, style, color=colour, linewidth=1.2)
    _one_legend(ax, are_several=number > 0)
    return ax


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _show_data(ax: Axes, x: FloatArray, y: FloatArray, number: int) -> None:
    """Draw the data, once if the curves share them, and otherwise in each curve's colour."""
    earlier = [dots for dots in ax.collections if str(dots.get_label()).startswith(_DATA)]
    scatter(ax, x, y)
    new = ax.collections[-1]
    new.set_label(f"{_DATA}{number}")
    if any(np.array_equal(new.get_offsets(), dots.get_offsets()) for dots in earlier):
        new.remove()
    elif earlier:
        for dots in [*earlier, new]:
            dots.set(array=None, color=_colour(int(str(dots.get_label()).removeprefix(_DATA))))


def _one_legend(ax: Axes, *, are_several: bool) -> None:
    """Make one legend that lists every fit, and then each kind of interval once."""
    entries: dict[str, Any] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if are_several and label == "Fit":
            handle.set_label(label := "Fit 1")
        entries.setdefault(label, handle)
    fits_first = sorted(entries, key=lambda label: not label.startswith("Fit"))
    legend_below(ax, handles=[entries[label] for label in fits_first])
