"""The parts that all plots share: axes, safe text, points, smooths and legends."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..estimation.model import Model
from ..estimation.result import Fit, model_of
from ..inputs.types import Axes, FloatArray
from ..outputs.errors import GLMError
from ..outputs.tables import escaped

POINTS, ACCENT, SECOND, GUIDE = "#31688e", "#c4432b", "#2e8b57", "#777777"
SERIES = (POINTS, ACCENT, "#7b4fa3", "#d98e04", SECOND, "#17a2b8", "#8c564b", "#d660a8")

_MOST_POINTS = 5_000  # more points would hide each other, and make vector files slow
_CELLS = 160  # along each axis, so that a cell is about as wide as a dot
# A smooth uses √n bins. With too few it shows no curve, and with too many it shows noise.
_FEWEST_GROUPS, _MOST_GROUPS = 4, 25
_PANELS_ACROSS = 3
_HANNING = (0.25, 0.5, 0.25)  # the weights of a group and its two neighbours


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "glm.plot needs matplotlib. Install it, or install the extra glm-core[plot]."
        ) from error
    return matplotlib.pyplot


def prepare(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    axes: Axes = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    axes.set_title(literal(title))
    axes.set_xlabel(literal(x_label))
    axes.set_ylabel(literal(y_label))
    return axes


def panels(ax: Any, k: int, width: float, height: float) -> Any:
    """Return the caller's k axes, or make a figure of k panels of this size in inches."""
    if ax is None:
        n_columns, n_rows = min(k, _PANELS_ACROSS), -(-k // _PANELS_ACROSS)
        figure = pyplot().figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
        ax = [figure.add_subplot(n_rows, n_columns, j + 1) for j in range(k)]
    if np.size(ax) != k:
        raise GLMError(f"ax holds {np.size(ax)} axes; expected {k}, one for each panel.")
    return np.ravel(ax)


def literal(text: object) -> str:
    """Escape text so that matplotlib shows it as it is, and not as mathematics."""
    return escaped(str(text)).replace("$", r"\$")


def one_response(fit: Fit) -> Model:
    model = model_of(fit)
    if model.m > 1:
        raise GLMError(f"A plot shows one response, but y has {model.m}. Fit one column of y.")
    return model


def response_name(fit: Fit) -> str:
    return (model_of(fit).labels.responses or ("y",))[0]


def scatter(ax: Axes, x: FloatArray, y: FloatArray) -> None:
    """Draw the points. A large sample is binned on a grid, and denser cells are darker.

    Binning keeps every outlier visible, which a random subsample would not.
    """
    shown = np.isfinite(x) & np.isfinite(y)
    x, y = x[shown], y[shown]
    if len(x) <= _MOST_POINTS:
        ax.scatter(x, y, s=18 if len(x) < 500 else 6, color=POINTS, alpha=0.7, linewidths=0)
        return
    cell = _bins(x, _CELLS) * (_CELLS + 1) + _bins(y, _CELLS)
    counts = np.bincount(cell)
    member = np.empty(len(counts), dtype=np.intp)
    member[cell] = np.arange(len(cell))  # one point of each cell
    occupied = np.flatnonzero(counts)
    occupied = occupied[np.argsort(counts[occupied])]
    shade = np.log(counts[occupied])
    ax.scatter(
        x[member[occupied]],
        y[member[occupied]],
        c=shade,
        cmap="Blues",
        vmin=-shade.max() - 1,
        vmax=1.7 * shade.max() + 1,  # light enough for lines to show on top
        s=7,
        linewidths=0,
        rasterized=True,
    )


def _bins(values: FloatArray, count: int) -> Any:
    return ((values - values.min()) / (np.ptp(values) or 1.0) * count).astype(np.intp)


def draw_smooth(ax: Axes, x: FloatArray, y: FloatArray) -> None:
    """Draw a smooth of y on x: the means of equal-sized bins, averaged with their neighbours."""
    shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    count = min(int(np.sqrt(len(shown))), _MOST_GROUPS)
    if count >= _FEWEST_GROUPS:
        x, y = x[shown], y[shown]
        group = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
        sizes = np.bincount(group)
        means = (np.bincount(group, v)[sizes > 0] / sizes[sizes > 0] for v in (x, y))
        smooth = (np.convolve(np.pad(v, 1, "edge"), _HANNING, "valid") for v in means)
        ax.plot(*smooth, color=ACCENT, linewidth=1.2)


def reference_lines(ax: Axes, heights: Iterable[float], style: str, label: str) -> None:
    """Draw horizontal reference lines that share one entry in the legend."""
    for i, height in enumerate(heights):
        ax.axhline(height, linestyle=style, color=GUIDE, linewidth=1, label=None if i else label)


def legend_below(ax: Axes, **options: Any) -> None:
    """Put the legend below the axis label and any rotated tick labels, where it hides no data."""
    upright = [len(tick.get_text()) for tick in ax.get_xticklabels() if tick.get_rotation()]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2 + 0.7 * max(upright, default=0),
        ncols=4,
        columnspacing=1,
        fontsize=8,
        frameon=False,
        title_fontsize=8,
        **options,
    )
