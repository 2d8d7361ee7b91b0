"""The cross-products of a block in two slices, from one symmetric product.

Indicators, counts and halves multiply exactly as they are. In the terms of `slices`, such an exact
column is its own H, and its L is 0. With only the other columns cut, M = [H L] is little wider than
the block, and M′M holds H′H, L′H and L′L. For a narrow block this one product is quicker than two,
even if every column is cut.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import RUN, as_slice, copy_into_runs, empty_runs, sum_of_runs
from ..linalg.norms import transposed
from .cross_products import Square
from .doubled import corrected
from .slices import LARGE, SHORTEST, cut_in_two, rounding_of_sum

# Sums of products of whole numbers are exact while the sums of their squares stay below this.
_LARGEST = 2.0**53
_ROOM = 16  # the margin below that limit, for the rows that have not been seen
_STEPS = np.array([1, 1 / 16])  # for whole numbers, and for halves, quarters and the like
_PASSES_TO_CUT = 8  # the cost of cutting a column, with its share of the product
_FEW = 0.2  # if so small a share of the columns is exact, cutting them is quicker than checking
_NARROW = 28  # columns of M, up to which BLAS spends its time on reading and not on arithmetic


class ExactColumns(NamedTuple):
    """The columns that seem to need no cutting, because they hold small multiples of `step`."""

    columns: BoolArray
    step: float

    @staticmethod
    def guess(A: FloatArray, n: int) -> ExactColumns:
        """Guess from the rows A, which are a few out of n."""
        steps = A / _STEPS[:, None, None]
        is_small = np.add.reduce(steps * steps, axis=1) * (n / len(A)) < _LARGEST / _ROOM
        whole, fractional = is_small & (np.rint(steps) == steps).all(axis=1)
        spared = np.count_nonzero(fractional) - np.count_nonzero(whole)
        if spared * _PASSES_TO_CUT > A.shape[1]:  # as fractions take one more pass to confirm
            return ExactColumns(fractional, _STEPS[1])
        return ExactColumns(whole, _STEPS[0])

    def width_of_product(self) -> int | None:
        """The width of M, or None if the two products of `slices` would be quicker."""
        k = len(self.columns)
        width = 2 * k - np.count_nonzero(self.columns)
        return int(width) if width <= max(_NARROW, math.sqrt(3) * k) else None

    def confirmed(self, A: FloatArray, part: slice) -> BoolArray:
        """Find which columns of this part of [X y] really are exact in the rows A."""
        candidates = self.columns[part]
        if np.count_nonzero(candidates) <= _FEW * len(candidates):
            return np.zeros(len(candidates), bool)
        if self.step == 1:
            rounded = np.rint(A)
        else:
            rounded = A + LARGE * self.step
            rounded -= LARGE * self.step
        same, left = rounded == A, len(A) % RUN
        if same.flags.c_contiguous:  # NumPy is slow along short rows, so it takes runs first
            of_runs = same[left:].reshape(-1, RUN, len(candidates)).all(axis=0)
            same = np.concatenate([same[:left], of_runs])
        return candidates & same.all(axis=0)


def in_one_product(
    X: FloatArray, y: FloatArray, point: FloatArray | None, exact: ExactColumns, tiled: bool
) -> Square | None:
    """The products of [X y] − point, where the point is whole in each column that seems exact.

    The result is None if an exact column is too long, or if the point is off the grid.
    """
    (n, p), k = X.shape, len(exact.columns)
    is_exact = np.concatenate([exact.confirmed(X, slice(p)), exact.confirmed(y, slice(p, k))])
    uncut, cut = is_exact.nonzero()[0], (~is_exact).nonzero()[0]
    width = k + len(cut)
    # L takes the place of a column that is cut, and its H comes after the block.
    M = empty_runs(n, width, tiled)
    M[-1, :, :k] = 0 if point is None else point  # so that the rows beyond n will be 0
    copy_into_runs(X, M[..., :p])
    copy_into_runs(y, M[..., p:k])
    if point is not None:
        for j in uncut[point[0, uncut] != 0]:
            M[..., j] -= point[0, j]
        point = point[:, cut] if np.count_nonzero(point[:, cut]) else None

    if len(cut):
        L, H = M[..., as_slice(cut)], M[..., k:width]
        if not cut_in_two(L, point, (H, L, H), _lengths):
            return None
        M[..., as_slice(cut)] = L  # which was a copy, if the columns are apart

    MM = sum_of_runs(M, M)
    if np.count_nonzero(MM.diagonal()[uncut] >= _LARGEST * exact.step**2):
        return None
    heads = np.arange(k)
    heads[cut] = np.arange(k, width)
    MH, half_rest, error = MM[:, heads], np.zeros((k, k)), np.zeros((1, k))
    half_rest[cut] = MH[cut] + MM[cut, :k] * (0.5 * ~is_exact)  # L′H + L′L/2
    error[:, cut] = rounding_of_sum(n, M.shape[1]) * np.sqrt(MM.diagonal()[cut])
    return Square(corrected(MH[heads], half_rest + half_rest.T), error)


def _lengths(runs: FloatArray) -> FloatArray:
    """Measure the columns, with NaN for one that is too short to square but is not 0."""
    columns = transposed(runs)
    lengths = np.sqrt(np.add.reduce(columns[..., None, :] @ columns[..., None]).ravel())
    if np.count_nonzero(is_short := lengths < SHORTEST):
        lengths[is_short] = np.where(columns[:, is_short].any(axis=(0, 2)), np.nan, 0)
    return lengths[None]
