"""Draw the observations against a covariate, a factor or the row number, and label extreme ones.

Labels are positioned each time the figure is drawn, so they do not overlap at any size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..estimation.functions import read_functions
from ..estimation.result import Fit, model_of
from ..inputs.arrays import as_floats
from ..inputs.categories import MISSING, categorize
from ..inputs.containers import column_kinds, library_of
from ..inputs.labels import column_names, function_labels, require_aligned
from ..inputs.types import ArrayLike, Axes, FloatArray
from ..outputs.errors import GLMError
from ..outputs.tables import escaped
from .canvas import ACCENT, GUIDE, draw_smooth, literal, scatter

_NAMED = 3  # rows are labelled in each plot, as in R's plot of a fit
_LONGEST = 28  # letters in a label, which take about half the width of one of six panels
_SIZE, _LINE, _GAP = 8, 11, 5  # in points: the type, a line of it, and the space beside a name
_WIDTH = 0.4  # of the jitter for a factor, whose levels are 1 apart
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly however many there are
_MOST_TICKS = 30  # the tick labels that fit along an axis when they are rotated
_MOST_LETTERS = 50  # the letters that fit along an axis when they are not rotated


def function_names(fit: Fit, K: ArrayLike) -> list[str]:
    """A label for each row of K. An unlabelled row that selects a coefficient takes its name."""
    if K is None:
        return list(fit.names)
    rows = read_functions(model := model_of(fit), K)
    if not isinstance(labels := function_labels(K, len(rows), model.labels), range):
        return [str(label) for label in labels]
    picks = picks_a_column(rows)
    return [fit.names[k.argmax()] if picks[i] else f"row {i} of K" for i, k in enumerate(rows)]


def picks_a_column(K: FloatArray) -> Any:
    return (np.count_nonzero(K, axis=1) == 1) & (K.sum(axis=1) == 1)


def shortened(name: object) -> str:
    """A label on one line. A long one loses its middle, and a date loses "00:00:00"."""
    text, half = escaped(str(name).removesuffix(" 00:00:00")), _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}…{text[1 - half :]}"


def named_points(ax: Axes, fit: Fit, x: FloatArray, y: FloatArray, size: FloatArray) -> Axes:
    scatter(ax, x, y)
    name_extremes(ax, fit, x, y, size)
    return ax


def name_extremes(
    ax: Axes, fit: Fit, x: FloatArray, y: FloatArray, size: FloatArray, *, numbered: bool = False
) -> None:
    """Label the rows with the largest `size`. With `numbered`, add each one's row number."""
    shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & ~np.isnan(size))
    if len(shown) > _NAMED:
        shown = shown[np.argpartition(size[shown], -_NAMED)[-_NAMED:]]
    extreme, index = shown[np.argsort(-size[shown])], model_of(fit).labels.of_rows(len(x))
    names = {i: shortened(index[i]) for i in extreme.tolist()}
    if numbered:
        names = {i: name if name == str(i) else f"{name} (row {i})" for i, name in names.items()}
    name_points(ax, np.column_stack([x[extreme], y[extreme]]), list(names.values()))


def name_points(ax: Axes, points: FloatArray, names: Sequence[str]) -> None:
    """Label the points. Earlier labels go nearest, and a line joins a moved label to its point."""
    layout = _LabelLayout(ax, points, names)
    for k, (name, point) in enumerate(zip(names, points, strict=True)):
        ax.annotate(
            literal(name),
            (point[0], point[1]),
            xytext=(0, 0),
            textcoords=partial(layout.centre, k),
            ha="center",
            va="center",
            fontsize=_SIZE,
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": GUIDE, "shrinkA": 0},
            bbox={"facecolor": "white", "alpha": 0.5, "linewidth": 0, "pad": 0.5},
            in_layout=False,
        )


@dataclass
class _LabelLayout:
    """Positions the labels, and keeps the positions until the view changes."""

    ax: Axes
    points: FloatArray
    names: Sequence[str]
    centres: dict[bytes, FloatArray] = field(default_factory=dict)  # for the latest view

    def centre(self, k: int, renderer: Any) -> Any:
        """The transform that moves (0, 0) to the centre of label k, in pixels."""
        from matplotlib.font_manager import FontProperties
        from matplotlib.transforms import Affine2D

        points, frame = self.ax.transData.transform(self.points), self.ax.bbox.get_points()
        if (view := np.vstack([points, frame]).tobytes()) not in self.centres:
            font, unit = FontProperties(size=_SIZE), renderer.points_to_pixels(1.0)
            widths = [renderer.get_text_width_height_descent(s, font, False)[0] for s in self.names]
            places = _label_positions(points / unit, np.array(widths) / unit, frame / unit)
            self.centres = {view: places * unit}
        return Affine2D().translate(*self.centres[view][k])


def _label_positions(points: FloatArray, widths: FloatArray, frame: FloatArray) -> FloatArray:
    """For each label in turn, find the nearest position that hides no label or labelled point."""
    nearest_first = sorted(range(-2 * len(points), 2 * len(points) + 1), key=abs)
    lines = np.repeat(nearest_first, 2)  # above or below the point, on each of its sides
    centres, half_sizes = list(points), [np.ones(2)] * len(points)  # of what may not be hidden
    for point, width in zip(points, widths, strict=True):
        inward = 1 if point[0] < frame[:, 0].mean() else -1
        sides = np.resize([inward, -inward], len(lines))
        half_size = np.array([width + _GAP, _LINE - 1]) / 2
        shift = sides * (width / 2 + _GAP * (1 + (lines != 0)))
        places = point + np.column_stack([shift, lines * _LINE])
        places = np.clip(places, frame[0] + half_size, frame[1] - half_size)
        overlaps = (abs(places[:, None] - centres) < half_size + half_sizes).all(axis=2)
        first_free = overlaps.any(axis=1).argmin()
        centres.append(places[first_free])
        half_sizes.append(half_size)
    return np.array(centres[len(points) :])


@dataclass(frozen=True)
class Variable:
    """What goes along the horizontal axis: a covariate, a factor or the row number."""

    name: str
    values: FloatArray  # for the caller's rows; of a factor, the number of each row's level
    levels: tuple[Any, ...] = ()
    is_row_number: bool = False

    @property
    def title(self) -> str:
        return "row number" if self.is_row_number else self.name

    def draw(
        self, ax: Axes, fit: Fit, y: FloatArray, size: FloatArray, *, smooth: bool = True
    ) -> None:
        """Draw the points, label those of largest `size`, and add a smooth or the level means."""
        x = self.values
        if self.levels:
            label_levels(ax, self.levels)
            jitter = np.arange(len(x)) * _GOLDEN % 1 - 0.5
            x = x + _WIDTH * jitter
        elif self.is_row_number:
            ax.locator_params(axis="x", integer=True)
        scatter(ax, x, y)
        name_extremes(ax, fit, x, y, size, numbered=self.is_row_number)
        if smooth and self.levels:
            shown = np.isfinite(x + y)
            at, level = np.unique(self.values[shown], return_inverse=True)
            means = np.bincount(level, y[shown]) / np.bincount(level)
            ax.hlines(means, at - _WIDTH / 2, at + _WIDTH / 2, color=ACCENT, linewidth=1.2)
        elif smooth:
            draw_smooth(ax, x, y)


def label_levels(ax: Axes, levels: Sequence[Any]) -> None:
    """Label the positions 0, 1, … with the levels, leaving some out if there are too many."""
    at = range(0, len(levels), math.ceil(len(levels) / _MOST_TICKS))
    names = [literal(shortened(levels[i])) for i in at]
    is_crowded = len(names) * max(map(len, names)) > _MOST_LETTERS
    ax.set_xticks(at, names, rotation=90 if is_crowded else 0)


def read_variable(fit: Fit, x: ArrayLike) -> Variable:
    model = model_of(fit)
    n = model.rows("The plot").n_given
    if x is None:
        return Variable("Row", np.arange(n, dtype=float), is_row_number=True)
    require_aligned(X=model.labels, x=x)
    levels: tuple[Any, ...] = ()
    if _is_factor(x):
        numbers, levels = categorize(x, "x", allow_missing=True)
        values = np.where(numbers == MISSING, np.nan, numbers)
    else:
        values = as_floats(x, "x")
    if values.shape not in ((n,), (n, 1)):
        raise GLMError(f"x has shape {values.shape}; expected ({n},), one per observation.")
    return Variable((column_names(x) or ("x",))[0], values.ravel(), levels)


def _is_factor(x: ArrayLike) -> bool:
    if column_kinds(x) == ["category"]:
        return True
    if isinstance(x, str) or library_of(x) == "dask":
        return False
    return any(issubclass(kind, str) for kind in set(map(type, np.asarray(x, object).flat)))
