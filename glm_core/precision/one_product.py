"""The cross-products of a block in two slices, from one symmetric product.

Indicators and counts multiply exactly as they are: in the terms of `slices`, such a column is its
own H, and its L is 0. With the other columns cut, M = [H L] is little wider than the block, and M′M
holds H′H, L′H and L′L. For narrow blocks that is quicker than two products, even if all are cut.
"""

from __future__ import annotations

import math

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import RUN, as_slice, column_products, copy_into_runs, empty_runs, sum_of_runs
from ..linalg.norms import transposed
from .cross_products import Square
from .doubled import corrected
from .slices import SHORTEST, cut_in_two, rounding_of_sum

# Sums of products of whole numbers are exact while the sums of their squares stay below this.
_LARGEST = 2.0**53
_ROOM = 16  # left below that, for the rows that have not been seen
_FEW = 0.2  # so small a share of whole columns is sooner cut than checked
_NARROW = 28  # columns of M, up to which BLAS spends its time on reading and not on arithmetic


def seem_whole(A: FloatArray, n: int) -> BoolArray:
    """Which columns need no cutting, to judge by these rows out of n."""
    is_small = column_products(A, A)[0] * (n / len(A)) < _LARGEST / _ROOM
    return is_small & (np.rint(A) == A).all(axis=0)


def width_of_product(is_whole: BoolArray) -> int | None:
    """That of M, unless the three half products of `slices` would be quicker."""
    k = len(is_whole)
    width = 2 * k - int(is_whole.sum())
    return width if width <= max(_NARROW, math.sqrt(3) * k) else None


def in_one_product(
    X: FloatArray, y: FloatArray, point: FloatArray | None, may_be_whole: BoolArray, tiled: bool
) -> Square | None:
    """Of [X y] − point. None if a whole column is too long, or the point is off the grid.

    The point is a whole number in each column that may be whole.
    """
    (n, p), k = X.shape, len(may_be_whole)
    is_whole = np.concatenate([_are_whole(X, may_be_whole[:p]), _are_whole(y, may_be_whole[p:])])
    whole, cut = is_whole.nonzero()[0], (~is_whole).nonzero()[0]
    width = k + len(cut)
    # L takes the place of a column that is cut, and its H comes after the block.
    M = empty_runs(n, width, tiled)
    M[-1, :, :k] = 0 if point is None else point  # so that the rows beyond n will be 0
    copy_into_runs(X, M[..., :p])
    copy_into_runs(y, M[..., p:k])
    if point is not None:
        for j in whole[point[0, whole] != 0]:
            M[..., j] -= point[0, j]
        point = point[:, cut] if np.count_nonzero(point[:, cut]) else None

    if len(cut):
        L, H = M[..., as_slice(cut)], M[..., k:width]
        if not cut_in_two(L, point, (H, L, H), _lengths):
            return None
        M[..., as_slice(cut)] = L  # which was a copy, if the columns are apart

    MM = sum_of_runs(M, M)
    if np.count_nonzero(MM.diagonal()[whole] >= _LARGEST):
        return None
    heads = np.arange(k)
    heads[cut] = np.arange(k, width)
    MH, half_rest, error = MM[:, heads], np.zeros((k, k)), np.zeros((1, k))
    half_rest[cut] = MH[cut] + MM[cut, :k] * (0.5 * ~is_whole)  # L′H + L′L/2
    error[:, cut] = rounding_of_sum(n, M.shape[1]) * np.sqrt(MM.diagonal()[cut])
    return Square(corrected(MH[heads], half_rest + half_rest.T), error)


def _are_whole(A: FloatArray, candidates: BoolArray) -> BoolArray:
    if np.count_nonzero(candidates) <= _FEW * len(candidates):
        return np.zeros(len(candidates), bool)
    same, left = np.rint(A) == A, len(A) % RUN
    if same.flags.c_contiguous:  # NumPy is slow along short rows, so it takes runs first
        of_runs = same[left:].reshape(-1, RUN, len(candidates)).all(axis=0)
        same = np.concatenate([same[:left], of_runs])
    return candidates & same.all(axis=0)


def _lengths(runs: FloatArray) -> FloatArray:
    """Of the columns, as a row, with NaN for one that is too short but is not 0."""
    columns = transposed(runs)
    lengths = np.sqrt(np.add.reduce(columns[..., None, :] @ columns[..., None]).ravel())
    if np.count_nonzero(is_short := lengths < SHORTEST):
        lengths[is_short] = np.where(columns[:, is_short].any(axis=(0, 2)), np.nan, 0)
    return lengths[None]
