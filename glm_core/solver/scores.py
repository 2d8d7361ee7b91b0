"""The meat of a sandwich, Ω = ∑ uu′ over the scores u, computed from dense blocks of Q₁.

The score of row i is qᵢeᵢ, for its row qᵢ of Q₁ and its whitened residual eᵢ. A block of scores has
the shape (m, k, r), with k scores for each response. Ω is returned as a factor T, with Ω = TT′.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..covariance.products import sparse_rows
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import in_runs, row_slices, run_length, sum_over
from ..linalg.norms import transposed
from ..linalg.triangles import inverse_root, triangle_of
from .columns import Columns

MOST_CONDITION = 1e4  # up to this condition number of Ω, its Cholesky factor keeps 12 digits
_MANY_CLUSTERS = 4096  # with more clusters, a set of totals for each block would cost too much


class ScoreSeries(NamedTuple):
    """A time series of scores at increasing times `t`. They are the rows' or the `groups`'."""

    t: IntArray
    width: int  # lags + 1, the number of periods in a window
    groups: IntArray | None = None
    order: IntArray | None = None  # the order that sorts the rows by time, unless they are sorted


def cluster_scores(X: Columns, e: FloatArray, groups: IntArray) -> FloatArray:
    """Compute the scores Q_g′e_g, (m, n_c, r), of clusters that are numbered from 0."""
    m, n_clusters = e.shape[1], groups.max() + 1

    def totals(block: slice) -> FloatArray:
        return X.Q1_rows(block, left=sparse_rows(e[block], groups[block], n_clusters).T)

    blocks = _blocks(X, m)
    if n_clusters > _MANY_CLUSTERS or not X.can_hold_basis:
        blocks = [slice(0, blocks[-1].stop)]
    U = sum_over(totals, blocks, threads=X.passes_on_threads)
    return U.reshape(n_clusters, m, -1).swapaxes(0, 1)


def of_rows(
    X: Columns, m: int, e: Callable[[slice, FloatArray], FloatArray]
) -> tuple[Callable[[], Iterable[FloatArray]], FloatArray]:
    """Return the rows' scores and Ω, as `root_of` takes them.

    `e` gives a block's residuals from its rows of Q₁.
    """

    def scores(block: slice) -> FloatArray:
        Q = X.Q1_rows(block)
        return _row_scores(Q, e(block, Q))

    blocks, threads = _blocks(X, m), X.passes_on_threads
    Omega = sum_over(lambda block: _outer_products(scores(block)), blocks, threads=threads)
    return lambda: map(scores, blocks), Omega


def serial_root(X: Columns, e: FloatArray, series: ScoreSeries) -> FloatArray:
    """Compute T for the sums of the scores over every window of periods."""
    blocks, order = _blocks(X, e.shape[1]), series.order

    def in_order() -> Iterable[FloatArray]:
        if series.groups is not None:
            return [cluster_scores(X, e, series.groups)]
        if order is None:
            return (_row_scores(X.Q1_rows(block), e[block]) for block in blocks)
        return (_row_scores(X.Q1_at(order[block]), e[order[block]]) for block in blocks)

    return root_of(lambda: _window_sums(in_order(), series.t, series.width))


def _blocks(X: Columns, m: int) -> list[slice]:
    """Choose blocks whose scores for m responses stay in cache. If m > 1, Q₁ is kept."""
    if m == 1 or not X.can_hold_basis:
        return X.blocks()
    return row_slices(len(X.Q1), m * X.dimension)


def _row_scores(Q: FloatArray, e: FloatArray) -> FloatArray:
    """Compute the scores qᵢeᵢ, (m, rows, r)."""
    return np.einsum("ij,ik->kij", Q, e, order="C")


def _outer_products(U: FloatArray) -> FloatArray:
    """Compute ∑ uu′ over a block of scores."""
    return in_runs(U, U, run_length(U.shape[2], U.shape[2]))


def root_of(
    scores: Callable[[], Iterable[FloatArray]], Omega: FloatArray | None = None
) -> FloatArray:
    """Compute T by Cholesky if that keeps 12 digits, and otherwise by a QR of the scores."""
    Omega = np.asarray(sum(map(_outer_products, scores()))) if Omega is None else Omega
    W = inverse_root(Omega) if len(Omega) > 1 else inverse_root(Omega[0])[None]
    if ((W**2).sum(axis=(1, 2)) * Omega.max(axis=(1, 2)) <= MOST_CONDITION).all():
        return Omega @ W
    R = np.zeros_like(Omega)
    for U in scores():
        R = triangle_of(np.concatenate([R, U], axis=1))
    return transposed(R)


def _window_sums(blocks: Iterable[FloatArray], times: IntArray, w: int) -> Iterator[FloatArray]:
    """For each block, sum the scores over each window of w periods that ends in the block."""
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
    """Sum every w consecutive rows, in about log w passes."""
    if w == 1:
        return U
    halves = _moving_sums(U, w // 2)
    sums = halves[:, : -(w // 2)] + halves[:, w // 2 :]
    return sums[:, :-1] + U[:, w - 1 :] if w % 2 else sums


def _uneven_sums(U: FloatArray, t: IntArray, w: int, first: int, end: int) -> FloatArray:
    """Sum the windows of a series that has gaps.

    A sum changes only when a row enters or leaves the window. A sum that lasts for d periods is
    returned once, multiplied by √d.
    """
    totals = np.zeros((len(U), len(t) + 1, U.shape[2]))
    np.cumsum(U, axis=1, out=totals[:, 1:])
    events = np.concatenate([t, t + w])
    order = np.argsort(events, kind="stable")
    durations = np.diff(events[order].clip(first, end), append=end)
    lasting = np.flatnonzero(durations)
    entered = np.cumsum(order < len(t))[lasting]
    sums = totals.take(entered, axis=1) - totals.take(lasting + 1 - entered, axis=1)
    return sums * np.sqrt(durations[lasting, None])
