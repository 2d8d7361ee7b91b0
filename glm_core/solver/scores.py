"""Sums of squares of scores, as the sandwiches need them, from dense blocks of Q₁.

The score of row i is qᵢeᵢ, for its row qᵢ of Q₁ and its whitened residual eᵢ. A block of scores has
the shape (m, k, r): k of them for each response. Ω = Σ uu′ is returned as a root T, with Ω = TT′.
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

MOST_CONDITION = 1e4  # of Ω, up to which its Cholesky factor keeps 12 digits
_MANY_CLUSTERS = 4096  # beyond which a total for each block of rows costs more than the block


class ScoreSeries(NamedTuple):
    """Scores at the increasing times `t`: those of the clusters, or else those of the rows."""

    t: IntArray
    width: int  # of the window, in periods
    groups: IntArray | None = None
    order: IntArray | None = None  # in which to take the rows


def of_clusters(X: Columns, e: FloatArray, groups: IntArray) -> FloatArray:
    """Q_g′e_g, for clusters that are numbered from 0."""
    m, n_clusters = e.shape[1], groups.max() + 1

    def totals(block: slice) -> FloatArray:
        return X.Q1_rows(block, left=sparse_rows(e[block], groups[block], n_clusters).T)

    blocks = _blocks(X, m)
    if n_clusters > _MANY_CLUSTERS or not X.can_hold_basis:
        blocks = [slice(0, blocks[-1].stop)]
    U = sum_over(totals, blocks, threads=X.passes_on_threads)
    return U.reshape(n_clusters, m, -1).swapaxes(0, 1)


def root_of_rows(X: Columns, m: int, e: Callable[[slice, FloatArray], FloatArray]) -> FloatArray:
    """T for the scores of the rows. `e` gives the residuals of a block, which may depend on Q₁."""

    def scores(block: slice) -> FloatArray:
        Q = X.Q1_rows(block)
        return _row_scores(Q, e(block, Q))

    blocks, threads = _blocks(X, m), X.passes_on_threads
    Omega = sum_over(lambda block: _outer_products(scores(block)), blocks, threads=threads)
    return root_of(lambda: map(scores, blocks), Omega)


def serial_root(X: Columns, e: FloatArray, series: ScoreSeries) -> FloatArray:
    """T for the sums of the scores over every window."""
    blocks, order = _blocks(X, e.shape[1]), series.order

    def in_order() -> Iterable[FloatArray]:
        if series.groups is not None:
            return [of_clusters(X, e, series.groups)]
        if order is None:
            return (_row_scores(X.Q1_rows(block), e[block]) for block in blocks)
        return (_row_scores(X.Q1_at(order[block]), e[order[block]]) for block in blocks)

    return root_of(lambda: _window_sums(in_order(), series.t, series.width))


def _blocks(X: Columns, m: int) -> list[slice]:
    """Blocks whose scores for m responses stay in cache. More responses are likely to follow."""
    if m == 1 or not X.can_hold_basis:
        return X.blocks()
    return row_slices(len(X.Q1), m * X.dimension)


def _row_scores(Q: FloatArray, e: FloatArray) -> FloatArray:
    """qᵢeᵢ, (m, rows, r)."""
    return np.einsum("ij,ik->kij", Q, e, order="C")


def _outer_products(U: FloatArray) -> FloatArray:
    """Σ uu′ over a block of scores."""
    return in_runs(U, U, run_length(U.shape[2], U.shape[2]))


def root_of(
    scores: Callable[[], Iterable[FloatArray]], Omega: FloatArray | None = None
) -> FloatArray:
    """T, by Cholesky where that keeps its digits, and otherwise by a QR of the scores."""
    Omega = np.asarray(sum(map(_outer_products, scores()))) if Omega is None else Omega
    W = inverse_root(Omega) if len(Omega) > 1 else inverse_root(Omega[0])[None]
    if ((W**2).sum(axis=(1, 2)) * Omega.max(axis=(1, 2)) <= MOST_CONDITION).all():
        return Omega @ W
    R = np.zeros_like(Omega)
    for U in scores():
        R = triangle_of(np.concatenate([R, U], axis=1))
    return transposed(R)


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
