"""Errors that are correlated over time, by Newey and West's estimator [1] with L lags:

    s²Ω = Σᵢ Σⱼ max(0, 1 − |tᵢ − tⱼ|/(L + 1)) uᵢuⱼ′,    uᵢ = qᵢeᵢ.

That weight is the number of windows of L + 1 periods that hold both rows, over L + 1. So the
scores are the sums of u over each window, over √(L + 1), and the work hardly grows with L.

References
----------
.. [1] Newey and West (1987), A simple, positive semi-definite, heteroskedasticity and
   autocorrelation consistent covariance matrix, Econometrica 55, 703–708.
.. [2] Driscoll and Kraay (1998), Consistent covariance matrix estimation with spatially dependent
   panel data, Review of Economics and Statistics 80, 549–560.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..inputs.categories import Grouping
from ..inputs.types import FloatArray, IntArray
from ..solver.space import ModelSpace
from ..solver.sparse_space import SparseSpace
from .base import blocks_for, root_of, row_scores
from .clustered import Clustered
from .heteroscedastic import Heteroscedastic


class Serial(Heteroscedastic):
    """The rows, taken in `order` if there is one, are at the increasing periods `t`.

    Panels are laid end to end, further apart than the lags reach.
    """

    def __init__(
        self, lags: int, order: IntArray | None, t: IntArray, title: str, labels: Sequence[Any]
    ) -> None:
        super().__init__(title, labels)
        self.width, self.order, self.t = lags + 1, order, t

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        T = None
        if isinstance(space, SparseSpace):
            T = space.serial_roots(e, self.order, self.t, self.width)
        if T is None:
            T = root_of(lambda: _window_sums(self._in_order(space, e), self.t, self.width))
        return T / np.sqrt(self.width)

    def _in_order(self, space: ModelSpace, e: FloatArray) -> Iterator[FloatArray]:
        blocks = blocks_for(space, e.shape[1])
        if self.order is None:
            return (row_scores(space.Q1_rows(block), e[block]) for block in blocks)
        runs = (self.order[block] for block in blocks)
        return (row_scores(space.Q1_at(rows), e[rows]) for rows in runs)


class DriscollKraay(Clustered):
    """The same for the total score of each period [2]. The periods are at increasing times `t`."""

    unit = "period"

    def __init__(self, lags: int, periods: Grouping, t: IntArray, description: str) -> None:
        super().__init__("DK", periods.numbers, periods.levels)
        self.width, self.t, self.description = lags + 1, t, description

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        U = self.scores(space, e)
        return root_of(lambda: _window_sums([U], self.t, self.width)) / np.sqrt(self.width)


def _window_sums(blocks: Iterable[FloatArray], times: IntArray, w: int) -> Iterator[FloatArray]:
    """For each block, the sums over the windows of w periods that end before the next begins."""
    start, held = 0, None  # held: the rows before `start` that later windows still reach
    for U in blocks:
        stop = start + U.shape[1]
        U = U if held is None else np.concatenate([held, U], axis=1)
        t = times[stop - U.shape[1] : stop]
        first, end = times[start], times[stop] if stop < len(times) else t[-1] + w
        is_full = end - t[0] == len(t) and first - t[0] == w - 1  # no period is missing
        yield _moving_sums(U, w) if is_full else _uneven_sums(U, t, w, first, end)
        start, held = stop, U[:, np.searchsorted(t, end - w, "right") :]


def _moving_sums(U: FloatArray, w: int) -> FloatArray:
    """Of w consecutive rows, by doubling."""
    if w == 1:
        return U
    halves = _moving_sums(U, w // 2)
    sums = halves[:, : -(w // 2)] + halves[:, w // 2 :]
    return sums[:, :-1] + U[:, w - 1 :] if w % 2 else sums


def _uneven_sums(U: FloatArray, t: IntArray, w: int, first: int, end: int) -> FloatArray:
    """A sum changes only as a row enters or leaves. If it lasts d periods it counts once, by √d."""
    totals = np.zeros((len(U), len(t) + 1, U.shape[2]))
    np.cumsum(U, axis=1, out=totals[:, 1:])
    events = np.concatenate([t, t + w])
    order = np.argsort(events, kind="stable")
    durations = np.diff(events[order].clip(first, end), append=end)
    lasting = np.flatnonzero(durations)
    entered = np.cumsum(order < len(t))[lasting]
    sums = totals.take(entered, axis=1) - totals.take(lasting + 1 - entered, axis=1)
    return sums * np.sqrt(durations[lasting, None])
