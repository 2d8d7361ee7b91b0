"""Newey and West's estimator [1] for errors that are correlated over time. With w = lags + 1,

    s²Ω = ∑ᵢ ∑ⱼ max(0, 1 − |tᵢ − tⱼ|/w) uᵢuⱼ′,    uᵢ = qᵢeᵢ.

The weight of two rows is the number of windows of w periods that contain both, divided by w. So
we take as scores the sums of u over each window, divided by √w, and the work hardly grows with w.
Driscoll and Kraay's estimator [2] does the same with the total score of each period.

References
----------
.. [1] Newey and West (1987), A simple, positive semi-definite, heteroskedasticity and
   autocorrelation consistent covariance matrix, Econometrica 55, 703–708.
.. [2] Driscoll and Kraay (1998), Consistent covariance matrix estimation with spatially dependent
   panel data, Review of Economics and Statistics 80, 549–560.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..estimation.rows import Rows
from ..inputs.arrays import require_rows
from ..inputs.categories import firsts, read_grouping, rows_in_use
from ..inputs.times import read_times
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, warn
from ..solver.scores import ScoreSeries
from ..solver.space import ModelSpace
from .base import Sandwich
from .clusters import mixes_groups, sorting_order

_MOST_PERIODS = 2**62  # so that the difference of two is an int64


class Serial(Sandwich):
    """HAC if the `series` has a score for each row, and DK if it has one for each period."""

    def __init__(self, series: ScoreSeries, description: str, labels: Sequence[Any]) -> None:
        self.series, self.description, self.labels = series, description, labels
        if series.groups is not None:
            self.groups, self.unit = series.groups, "period"
            self.most_restrictions = len(labels) - 1

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        return space.serial_root(e, self.series) / np.sqrt(self.series.width)


def newey_west(
    time: ArrayLike, panels: IntArray | None, lags: int, rows: Rows, labels: Sequence[Any]
) -> Serial:
    """Set up HAC. Panels are laid end to end in one series, more than `lags` periods apart."""
    n = rows.solution.n
    description = f"HAC with {_describe_lags(lags, n)}"
    if time is None and panels is None:
        return Serial(ScoreSeries(np.arange(n), lags + 1), description, labels)
    t, step = (np.arange(n), "") if time is None else _whole_periods(time, rows)
    order, panels = None, np.zeros(n, np.intp) if panels is None else panels
    time_goes_back = np.diff(t) < 0
    if (np.diff(panels) < time_goes_back).any():  # the rows are not sorted by panel and then time
        order = np.argsort(t)
        order = order[sorting_order(panels[order])]
        t, panels = t[order], panels[order]
    # A gap of more than `lags` periods has no effect, so it is shortened to lags + 1.
    gaps = np.minimum(np.diff(t), 1 if time is None else lags + 1)
    gaps[np.diff(panels) > 0] = lags + 1
    if not gaps.all():
        given = rows.select(np.arange(rows.n_given))[slice(None) if order is None else order]
        i, j = sorted(given[gaps.argmin() :][:2])
        raise GLMError(
            f"Rows {i} and {j} have the same time. If they belong to different panels, pass the "
            'panels as clusters. If the rows of one period are correlated, use kind="DK".'
        )
    stride = np.gcd.reduce(np.diff(t)[np.diff(panels) == 0]) if time is not None else 1
    _warn_if_lags_fall_short(lags, gaps, stride, step, "HC0")
    description += step + (f", within {panels[-1] + 1} panels" if panels[-1] else "")
    series = ScoreSeries(np.append(0, gaps.cumsum()), lags + 1, order=order)
    return Serial(series, description, labels)


def driscoll_kraay(time: ArrayLike, lags: int, rows: Rows) -> Serial:
    """Set up DK, which adds up the scores of all the rows in each period."""
    each, step = _whole_periods(time, rows)
    t, numbers = np.unique(each, return_inverse=True)
    if len(t) < 2:
        raise GLMError("time puts all the fitted rows in one period; expected at least two.")
    if mixes_groups(numbers, rows):
        raise GLMError(
            'Sigma correlates rows of different periods, so kind="DK" cannot add up the scores of '
            "each period separately. Fit with weights, or with no Sigma."
        )
    description = f"DK with {_describe_lags(lags, len(t))}{step}, over {len(t)} periods"
    gaps = np.minimum(np.diff(t), lags + 1)
    _warn_if_lags_fall_short(lags, gaps, np.gcd.reduce(np.diff(t)), step, "CR0 by period")
    given = read_grouping(time, "time")
    labels = tuple(given.levels[i] for i in rows.select(given.numbers)[firsts(numbers)])
    return Serial(ScoreSeries(np.append(0, gaps.cumsum()), lags + 1, numbers), description, labels)


def _describe_lags(lags: int, n_times: int) -> str:
    if (lags + 1) * n_times > _MOST_PERIODS:
        raise GLMError(f"lags is {lags}, which is far too many. Count time in longer periods.")
    return f"{lags} lag{'s' * (lags != 1)}"


def _warn_if_lags_fall_short(
    lags: int, gaps: IntArray, stride: int, step: str, without_lags: str
) -> None:
    """Warn if the lags cover fewer rows than the caller probably intends."""
    if lags and gaps.min() > lags:
        warn(
            f"No two times in a series are within {lags} period{'s' * (lags > 1)}{step} of each "
            f"other, so the result is just {without_lags}. Give time as whole periods, and lags in "
            "the same unit." + (f" Here time goes in steps of {stride}." if stride > 1 else "")
        )
    elif lags and stride > 1 and not step:
        warn(
            f"time goes in steps of {stride}, but lags are counted in periods of 1, so "
            f"{lags} lags reach {lags // stride} of those steps. Divide time by {stride} to count "
            "lags in steps."
        )


def _whole_periods(time: ArrayLike, rows: Rows) -> tuple[IntArray, str]:
    """Count the time of each row in use in periods. For dates, also describe the period."""
    times = read_times(time, "time")
    require_rows(times, rows.n_given, "time")
    times = times[rows_in_use(times.missing, rows.select, "time")]
    if times.has_unit:
        t, step = times.in_steps()
        return t, f" of {step}" if step else ""
    t = times.values
    if (t % 1 != 0).any() or t.max() > _MOST_PERIODS or t.min() < -_MOST_PERIODS:
        raise GLMError(
            "time must hold whole numbers of periods, or dates. Convert fractions of a year to "
            "periods, for example as 4·year + quarter."
        )
    return t.astype(np.int64), ""
