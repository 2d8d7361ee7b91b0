"""Indicators and counts multiply exactly as they are, so only the other columns need cutting.

In the terms of `slices`, such a column is its own H, and its L is 0.
"""

from __future__ import annotations

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import column_products, copy_side_by_side, in_runs, run_length, work_arrays
from .cross_products import CrossProducts
from .doubled import Doubled, corrected
from .slices import COARSE, Slices

# Sums of products of whole numbers are exact while the sums of their squares stay below this.
_LARGEST = 2.0**53
_ROOM = 16  # left below that, for the rows that have not been seen
_WIDE = 32  # from this many columns, a copy of X costs more than a product that it would spare


def seem_whole(A: FloatArray, n: int) -> BoolArray:
    """Which columns need no cutting, to judge by these rows out of n."""
    is_small = column_products(A, A)[0] * (n / len(A)) < _LARGEST / _ROOM
    return is_small & (np.rint(A) == A).all(axis=0)


def with_whole_numbers(
    X: FloatArray, y: FloatArray, point: FloatArray | None, may_be_whole: BoolArray
) -> CrossProducts | None:
    """The cross-products of [X y] − point, in two slices. None if a whole column is too long.

    The point is a whole number in each column that may be whole.
    """
    point = np.zeros((1, len(may_be_whole))) if point is None else point
    multiply = _on_a_copy if X.shape[1] < _WIDE else _in_place
    G, error, is_whole = multiply(X, y, point, may_be_whole)
    if not (G.hi.diagonal()[is_whole] < _LARGEST).all():
        return None
    return CrossProducts.from_square(G, error, X.shape[1])


def _on_a_copy(
    X: FloatArray, y: FloatArray, point: FloatArray, may_be_whole: BoolArray
) -> tuple[Doubled, FloatArray, BoolArray]:
    """G, its error, and which columns were whole. The others are replaced by their H in a copy."""
    k = len(may_be_whole)
    padded, rounded = work_arrays(2, [X, y])
    H = copy_side_by_side([X, y], padded[:, :k])
    is_whole = may_be_whole & (np.rint(H, out=rounded[:, :k]) == H).all(axis=0)
    cut = np.flatnonzero(~is_whole)
    for j in np.flatnonzero(is_whole & (point[0] != 0)):
        H[:, j] -= point[0, j]
    run, rest, error = run_length(k + 1, k + 1), np.zeros((k, k)), np.zeros((1, k))
    if len(cut):
        slices = _sliced([H[:, j] for j in cut], point[:, cut])
        H.T[cut] = slices.heads[0].T
    exact = in_runs(padded, padded, run, is_exact=True)[:k, :k]
    if len(cut):  # L′(A + H)/2 has rows for the cut columns alone
        H.T[cut] = np.multiply(slices.plus_heads(), 0.5, out=slices.A).T
        run = run_length(len(cut), k + 1)
        rest[cut], error[:, cut] = in_runs(slices.L, padded, run)[:, :k], slices.error(run)
    return corrected(exact, rest + rest.T), error, is_whole


def _in_place(
    X: FloatArray, y: FloatArray, point: FloatArray, may_be_whole: BoolArray
) -> tuple[Doubled, FloatArray, BoolArray]:
    """The same from X as it is. Its products with a column that must be cut are overwritten."""
    p, k = X.shape[1], len(may_be_whole)
    is_whole = may_be_whole & (point[0] == 0) & (np.arange(k) < p)
    has_fraction = np.rint(X) != X
    in_others = sum(np.count_nonzero(has_fraction[:, j]) for j in np.flatnonzero(~is_whole[:p]))
    if np.count_nonzero(has_fraction) > in_others:  # counting is quicker than finding
        is_whole[:p] &= ~has_fraction.any(axis=0)
    cut = np.flatnonzero(~is_whole)
    slices = _sliced([X[:, j] if j < p else y[:, j - p] for j in cut], point[:, cut])

    G, error = Doubled(np.zeros((k, k))), np.zeros((1, k))
    G.hi[:p, :p] = in_runs(X, X, run_length(p, p), is_exact=True)
    run = run_length(COARSE * len(cut), p)
    both = in_runs(np.vstack([slices.heads[0].T, slices.L.T]).T, X, run)
    with_X = corrected(*np.split(both, COARSE))
    G[cut, :p], G[:p, cut] = with_X, with_X.T
    G[cut[:, None], cut], error[:, cut] = slices.square()
    error[:, cut] = np.maximum(error[:, cut], slices.error(run))
    return G, error, is_whole


def _sliced(columns: list[FloatArray], point: FloatArray) -> Slices:
    return Slices([Doubled(x[:, None]) for x in columns], COARSE, point if point.any() else None)
