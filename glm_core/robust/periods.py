"""From the caller's times and panels to one line of whole periods."""

import numpy as np

from ..estimation.rows import Rows
from ..inputs.arrays import require_rows
from ..inputs.categories import Grouping, firsts, read_grouping, rows_in_use
from ..inputs.times import read_times
from ..inputs.types import ArrayLike, IntArray
from ..outputs.errors import GLMError, warn
from .clusters import grouped, links

_MOST_PERIODS = 2**62  # so that the difference of two is an int64


def read_periods(
    time: ArrayLike, panels: IntArray | None, lags: int, rows: Rows
) -> tuple[IntArray | None, IntArray, str]:
    """The arguments of `Serial`: the order of the rows, their periods, and a description."""
    n = rows.solution.n
    description = f"HAC with {_in_words(lags, n)}"
    if time is None and panels is None:
        return None, np.arange(n), description
    t, step = (np.arange(n), "") if time is None else _whole_periods(time, rows)
    order, panels = None, np.zeros(n, np.intp) if panels is None else panels
    if (np.diff(panels) < (np.diff(t) < 0)).any():  # not yet by panel, and then by time
        order = np.argsort(t)
        order = order[grouped(panels[order])]
        t, panels = t[order], panels[order]
    gaps = np.minimum(np.diff(t), 1 if time is None else lags + 1)
    gaps[np.diff(panels) > 0] = lags + 1
    if not gaps.all():
        given = rows.select(np.arange(rows.n_given))[slice(None) if order is None else order]
        i, j = sorted(given[gaps.argmin() :][:2])
        raise GLMError(
            f"Rows {i} and {j} have the same time. Pass clusters to tell panels apart, or use "
            'kind="DK" if the rows of one period are correlated.'
        )
    stride = np.gcd.reduce(np.diff(t)[np.diff(panels) == 0]) if time is not None else 1
    _check_reach(lags, gaps, stride, step, "HC0")
    description += step + (f", within {panels[-1] + 1} panels" if panels[-1] else "")
    return order, np.append(0, np.cumsum(gaps)), description


def read_cross_sections(time: ArrayLike, lags: int, rows: Rows) -> tuple[Grouping, IntArray, str]:
    """The arguments of `DriscollKraay`: each row's period, their times, and a description."""
    each, step = _whole_periods(time, rows)
    t, numbers = np.unique(each, return_inverse=True)
    if len(t) < 2:
        raise GLMError("time puts every row in use in one period; expected at least two.")
    if links(numbers, rows):
        raise GLMError(
            'Sigma links rows of different periods, so kind="DK" cannot total each period apart. '
            "Fit with weights, or with no Sigma."
        )
    description = f"DK with {_in_words(lags, len(t))}{step}, over {len(t)} periods"
    gaps = np.minimum(np.diff(t), lags + 1)
    _check_reach(lags, gaps, np.gcd.reduce(np.diff(t)), step, "CR0 by period")
    given = read_grouping(time, "time")
    labels = tuple(given.levels[i] for i in rows.select(given.numbers)[firsts(numbers)])
    return Grouping(numbers, labels, "time"), np.append(0, np.cumsum(gaps)), description


def _in_words(lags: int, n_times: int) -> str:
    if (lags + 1) * n_times > _MOST_PERIODS:
        raise GLMError(f"lags is {lags}, far too many. Count time in longer periods.")
    return f"{lags} lag{'s' * (lags != 1)}"


def _check_reach(lags: int, gaps: IntArray, stride: int, step: str, without_lags: str) -> None:
    """Warn if the lags reach fewer rows than the caller is likely to think."""
    if lags and gaps.min() > lags:
        warn(
            f"No two times of a series are within {lags} periods{step} of each other, so this is "
            f"{without_lags}. Give time as whole periods, and lags in the same unit."
            + (f" It goes in steps of {stride}." if stride > 1 else "")
        )
    elif lags and stride > 1 and not step:
        warn(
            f"time goes in steps of {stride}, but lags are counted in periods of 1, so "
            f"{lags} lags reach {lags // stride} of those steps. Divide time by {stride} to count "
            "lags in steps."
        )


def _whole_periods(time: ArrayLike, rows: Rows) -> tuple[IntArray, str]:
    """For the rows in use; and the length of a period in words, if they are dates."""
    times = read_times(time, "time")
    require_rows(times, rows.n_given, "time")
    times = times[rows_in_use(times.missing, rows.select, "time")]
    if times.has_unit:
        t, step = times.in_steps()
        return t, f" of {step}" if step else ""
    t = times.values
    if (t % 1 != 0).any() or t.max() > _MOST_PERIODS or t.min() < -_MOST_PERIODS:
        raise GLMError(
            "time must hold whole numbers of periods, or dates. Count fractions of a year in "
            "periods, as in 4·year + quarter."
        )
    return t.astype(np.int64), ""
