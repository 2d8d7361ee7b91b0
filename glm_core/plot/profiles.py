"""Estimates with error bars: an interaction plot, a trial's profile or an event study."""

import math
from dataclasses import replace
from numbers import Real
from statistics import median_low

import numpy as np

from ..design.comparisons import layout_of
from ..design.layout import Layout, Levels, label_of, short_names
from ..design.means import marginal_means
from ..estimation.functions import checked_functions
from ..estimation.result import Fit, model_of
from ..inference.intervals import confidence_interval
from ..inference.multiplicity import Adjust
from ..inputs.categories import categorize
from ..inputs.containers import column_names
from ..inputs.descriptions import describe
from ..inputs.labels import nearest
from ..inputs.types import ArrayLike, Axes, FloatArray
from ..outputs.errors import GLMError, quiet
from .canvas import GUIDE, SERIES, legend_below, literal, one_response, prepare, response_name
from .intervals import interval_title
from .points import function_names, label_levels, picks_a_column, shortened

_MARKERS = "os^Dv"  # whose number has no factor in common with that of the colours
_DASHES = ("-", "--", ":")  # one for each round of the colours
_DODGE, _WIDEST = 0.08, 0.5  # between neighbouring lines and across them all, in gaps of the axis
_MOST_NUMBERS = 12  # that each get a tick
_MOST_LINES = 24  # that a legend can name


@quiet
def estimates(
    fit: Fit,
    K: ArrayLike = None,
    x: ArrayLike = None,
    *,
    adjust: Adjust = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot estimates with error bars, as an interaction plot, a profile or an event study.

    If K holds means, slopes or their comparisons, the first variable in `K.levels` that has several
    levels goes along the horizontal axis. There is one line for each level of the other variables.
    Numeric levels are drawn to scale. A reference line marks 0, except in a plot of means. An
    estimate that has no interval is drawn hollow.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), or names of columns or terms, optional
        By default every coefficient.
    x : array_like of shape (q,), or str, optional
        The position of each row along the axis, or the name of the variable in `K.levels` to put
        there. For an event study, name the factor of the design that holds the time since the
        event: each of its coefficients is drawn at its level, and the reference level at 0.
    adjust, confidence_level : optional
        As in `glm.confidence_interval`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> a, b = glm.design.factor("a", list("ppqqppqq")), glm.design.factor("b", list("uuuuvvvv"))
    >>> X = glm.design.assemble(glm.design.intercept(), a, b, glm.design.interaction(a, b))
    >>> fit = glm.fit(X, [1, 2, 4, 5, 3, 4, 9, 11])
    >>> ax = glm.plot.estimates(fit, glm.design.marginal_means(fit, "a", "b"))
    """
    one_response(fit)
    of_factor = None
    if isinstance(x, str) and not layout_of(K, 0).variables:
        K, of_factor = _coefficients_of(fit, K, x)
    interval = confidence_interval(fit, K, confidence_level=confidence_level, adjust=adjust)
    values = np.column_stack([interval.estimate, interval.low, interval.high])
    layout = of_factor or layout_of(K, len(values))
    along, others = _axis_and_lines(layout, x)
    if along is None:
        names = function_names(fit, K)
        along = Levels("", range(len(names)), names, are_contrasts=True)
    lines = layout.rows_by(others)
    positions, ticks = _positions(along)

    are_means = describe(K).are_means
    quantity = f"Mean of {response_name(fit)}" if are_means else layout.quantity
    common = [v for v in layout.variables if len(set(v.names)) == 1 and v is not along]
    ax = prepare(ax, "", along.variable, ", ".join([quantity, *map(_shared_level, common)]))
    by = [shortened(v.variable) for v in (along, *others) if v.variable and not v.are_contrasts]
    subject = f"{quantity} by {' and '.join(by)}" if by else quantity
    subject = f"Coefficients of {by[0]}" if of_factor else subject
    ax.set_title(f"{literal(subject)}\n{interval_title(confidence_level, adjust)}")
    if not are_means:
        ax.axhline(0, color=GUIDE, linewidth=0.8, zorder=1)
    dodge, steps = _dodge(positions, len(lines)), np.arange(len(lines)) - (len(lines) - 1) / 2
    is_joined = bool(layout.variables) and not along.are_contrasts and not of_factor
    for (names_of_line, rows), step in zip(lines.items(), steps, strict=True):
        in_order = np.array(rows)[np.argsort(positions[rows], kind="stable")]
        label = ", ".join(map(shortened, names_of_line))
        _draw(
            ax, (positions + step * dodge)[in_order], values[in_order], label, is_joined=is_joined
        )
    _label_axis(ax, along, ticks)
    if others and len(lines) <= _MOST_LINES:
        legend_below(ax, title=literal(", ".join(v.variable for v in others)), handlelength=3.5)
    return ax


def _coefficients_of(fit: Fit, K: ArrayLike, factor: str) -> tuple[FloatArray, Layout]:
    """For an event study, a row of K for each level of the factor, and the layout of those rows.

    Each row selects its level's coefficient, and the row of the reference level is 0.
    """
    means = marginal_means(fit, factor)
    enters = means.values != 0  # whether each coefficient is part of each level's mean
    is_own = enters.any(axis=0) & ~enters.all(axis=0)
    rows = np.eye(len(is_own))[is_own] if K is None else checked_functions(model_of(fit), K)
    row, level = np.nonzero(enters[:, rows.argmax(axis=1)].T)
    is_one_to_one = 0 < len(rows) == len(row) == len(set(row)) == len(set(level))
    if not (is_one_to_one and picks_a_column(rows).all()):
        raise GLMError(
            f"x is {factor!r}, but the estimates are not one coefficient for each of its levels. "
            "Use treatment coding and name the term as K, or give x as one position for each row."
        )
    by_level = np.zeros(enters.shape)
    by_level[level] = rows
    is_reference = ~enters[:, is_own].any(axis=1)
    shown = np.flatnonzero(by_level.any(axis=1) | is_reference).tolist()
    return by_level[shown], replace(layout_of(means, 0).take(shown), quantity="Coefficient")


def _dodge(positions: FloatArray, n_lines: int) -> FloatArray:
    """The shift between neighbouring lines at each position. It shrinks where two are close."""
    places, place = np.unique(positions, return_inverse=True)
    usual_gap = median_low(np.diff(places).tolist() or [1.0])
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    nearest_gap = np.minimum(gaps[:-1], gaps[1:])[place]
    return np.minimum(usual_gap * min(_DODGE, _WIDEST / n_lines), nearest_gap / n_lines)


def _draw(ax: Axes, x: FloatArray, values: FloatArray, label: str, *, is_joined: bool) -> None:
    """Draw one series of estimates, in the next colour, marker and line style."""
    (estimate, low, high), number = values.T, len(ax.containers)
    dashes = _DASHES[number // len(SERIES) % len(_DASHES)]
    _, _, (bars,) = ax.errorbar(
        x,
        estimate,
        [estimate - low, high - estimate],
        fmt=_MARKERS[number % len(_MARKERS)] + dashes * is_joined,
        color=SERIES[number % len(SERIES)],
        markersize=5,
        linewidth=1.2,
        # The space keeps a name that starts with "_", which matplotlib would leave out.
        label=f" {literal(label)}" if label else None,
    )
    bars.set_linestyle(dashes)
    if (hollow := ~(low < high)).any():  # or it would seem to be very precise
        ax.scatter(x[hollow], estimate[hollow], s=9, color="white", zorder=3, linewidths=0)


def _axis_and_lines(layout: Layout, x: ArrayLike) -> tuple[Levels | None, list[Levels]]:
    """Choose the variable for the horizontal axis, and the variables that define the lines."""
    varying = [v for v in layout.variables if len(set(v.names)) > 1]
    if isinstance(x, str):
        known = {v.variable: v for v in layout.variables}
        if x not in known:
            raise GLMError(f"x is {x!r}, which is not a variable of K. {nearest(x, known)}")
        return known[x], [v for v in varying if v.variable != x]
    first = next(iter(varying or layout.variables), None)
    return first if x is None else _levels_from_x(x, layout.n_rows), varying[1:]


def _shared_level(common: Levels) -> str:
    """Describe a level that all the rows share, for the axis label."""
    level = shortened(common.names[0])
    return level if common.are_contrasts else f"{common.variable} = {level}"


def _levels_from_x(x: ArrayLike, q: int) -> Levels:
    numbers, levels = categorize(x, "x")
    if len(numbers) != q:
        raise GLMError(f"x has {len(numbers)} values; expected {q}, one for each row of K.")
    values = [levels[i] for i in numbers.tolist()]
    return Levels((column_names(x) or ("",))[0], values, short_names(values, label_of))


def _is_to_scale(along: Levels) -> bool:
    are_numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in along.values)
    return are_numbers and not along.are_contrasts and all(map(math.isfinite, along.values))


def _positions(along: Levels) -> tuple[FloatArray, dict[float, str]]:
    """The position of each row, and the tick label at each position. Text keeps its order."""
    if _is_to_scale(along):
        positions = [float(level) for level in along.values]
        names = [name.replace("-", "−") for name in along.names]
    else:
        place_of = {level: float(i) for i, level in enumerate(dict.fromkeys(along.values))}
        positions, names = [place_of[level] for level in along.values], list(along.names)
    return np.array(positions), dict(sorted(zip(positions, names, strict=True)))


def _label_axis(ax: Axes, along: Levels, ticks: dict[float, str]) -> None:
    span, gap = max(ticks) - min(ticks), min(np.diff(list(ticks)), default=1.0)
    if not _is_to_scale(along):
        label_levels(ax, list(ticks.values()))
        ax.set_xlim(-0.5, span + 0.5)
    elif span <= _MOST_NUMBERS * gap:
        ax.set_xticks(list(ticks), list(ticks.values()))
    else:
        ax.locator_params(axis="x", integer=all(place.is_integer() for place in ticks))
