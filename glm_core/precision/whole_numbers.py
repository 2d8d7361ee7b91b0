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
    k = len(may_be_whole)
    padded, rounded = work_arrays(2, [X, y])
    H = copy_side_by_side([X, y], padded[:, :k])
    is_whole = may_be_whole & (np.rint(H, out=rounded[:, :k]) == H).all(axis=0)
    cut = np.flatnonzero(~is_whole)
    point = np.zeros((1, k)) if point is None else point
    for j in np.flatnonzero(is_whole & (point[0] != 0)):
        H[:, j] -= point[0, j]
    run, rest, error = run_length(k + 1, k + 1), np.zeros((k, k)), np.zeros((1, k))
    if len(cut):
        shift = point[:, cut] if point[:, cut].any() else None
        slices = Slices([Doubled(H[:, j : j + 1]) for j in cut], COARSE, shift)
        H.T[cut] = slices.heads[0].T
    exact = in_runs(padded, padded, run, is_exact=True)[:k, :k]
    if not (exact.diagonal()[is_whole] < _LARGEST).all():
        return None
    if len(cut):  # L′(A + H)/2 has rows for the cut columns alone
        H.T[cut] = np.multiply(slices.plus_heads(), 0.5, out=slices.A).T
        run = run_length(len(cut), k + 1)
        rest[cut], error[:, cut] = in_runs(slices.L, padded, run)[:, :k], slices.error(run)
    return CrossProducts.from_square(corrected(exact, rest + rest.T), error, X.shape[1])
