"""Indicators and counts multiply exactly as they are, so only the other columns need cutting."""

from __future__ import annotations

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import column_products, in_runs, run_length
from .cross_products import CrossProducts
from .doubled import Doubled
from .slices import Slices

# Sums of products of whole numbers are exact while the sums of their squares stay below this.
_LARGEST = 2.0**53
_ROOM = 16  # left below that, for the rows that have not been seen


def seem_whole(X: FloatArray, n: int) -> BoolArray:
    """Which columns need no cutting, to judge by these rows out of n."""
    is_small = column_products(X, X)[0] * (n / len(X)) < _LARGEST / _ROOM
    return is_small & (np.rint(X) == X).all(axis=0)


class Parts:
    """With A the columns that are cut, y among them: X′X in float64, and A′[A X]."""

    def __init__(self, XX: FloatArray, of_cut: Doubled, error: FloatArray) -> None:
        self.XX, self.of_cut, self.error = XX, of_cut, error

    def __add__(self, other: Parts) -> Parts:
        error = np.hypot(self.error, other.error)
        return Parts(self.XX + other.XX, self.of_cut + other.of_cut, error)


class WholeNumbers:
    """The cross-products of [X y]. A method gives None if a column is not as it was taken to be."""

    def __init__(self, is_whole: BoolArray, m: int, count: int) -> None:
        self.is_whole, self.count, self.p = is_whole, count, len(is_whole)
        self.others = np.flatnonzero(~is_whole)
        self.cut = np.append(self.others, np.arange(self.p, self.p + m))

    def products(self, X: FloatArray, y: Doubled, point: FloatArray | None) -> Parts | None:
        """Of one block."""
        has_fraction = np.rint(X) != X
        in_others = sum(np.count_nonzero(has_fraction[:, j]) for j in self.others)
        if np.count_nonzero(has_fraction) > in_others:
            return None
        XX = in_runs(X, X, run_length(self.p, self.p), is_exact=True)
        columns = [Doubled(X[:, j : j + 1]) for j in self.others]
        A = Slices([*columns, y], self.count, None if point is None else point[:, self.cut])
        (AX, error), (AA, own_error) = A.times_whole_numbers(X), A.square()
        return Parts(XX, Doubled.join([AA, AX], axis=1), np.maximum(error, own_error))

    def assemble(self, parts: Parts) -> CrossProducts | None:
        """Of all the blocks. What came from an uncut column that is not whole is overwritten."""
        if not (parts.XX.diagonal()[self.is_whole] < _LARGEST).all():
            return None
        p, cut, size = self.p, self.cut, self.cut[-1] + 1
        AA, AX = parts.of_cut[:, : len(cut)], parts.of_cut[:, len(cut) :]
        G, error = Doubled(np.zeros((size, size))), np.zeros((1, size))
        G.hi[:p, :p], error[:, cut] = parts.XX, parts.error
        G[cut, :p], G[:p, cut] = AX, AX.T
        G[cut[:, None], cut] = AA
        return CrossProducts.from_square(G, error, p)
