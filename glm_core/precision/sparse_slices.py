"""The cross-products of a sparse matrix, from slices of its stored entries.

The slices are those of `slices`: A = H₁ + H₂ + ⋯ + L, where each H lies on a grid for each column,
so that any product of two of them is exact in any order of summation. A zero lies on every grid,
and so no slice has more entries than A. Indicators and counts are all in H₁.

Only the products with L are rounded. For a column with k entries in L they are sums of at most k
terms, which gives e = (k + a few)·u·‖L‖ in the bound. There are no runs of rows to keep k small.
Instead, slices are cut until e is as small as the rung asks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import row_slices
from ..linalg.norms import ROUNDOFF, power_of_two
from .doubled import SPARSE_COST, Doubled, on_grid, two_sum
from .slices import COARSE, FINE, FINEST, OTHER_ROUNDINGS, UNCUT
from .sparse_doubled import SparseDoubled, blocks_of

# The e of each rung, as a share of the column's length.
_ERRORS = {UNCUT: 1e-16, COARSE: 1e-22, FINE: 1e-28, FINEST: 1e-31}
_HEADROOM = 2.0**25  # a grid for sums of this many lengths leaves a column 26 bits
_SMALLEST = 1e-100  # below this, the products of a column's slices can underflow
_GROUP_ENTRIES = 2**20  # of the responses that are cut at once


class Kernel(NamedTuple):
    """A symmetric sparse K, (n, n), of whole numbers. It is made a block of rows at a time."""

    blocks: list[slice]
    rows: Callable[[slice], Any]
    norm: float  # no row has a larger sum of absolute values


class SparseSlices:
    """Of a sparse A. With a kernel its grids are coarser, so that H′KH is exact too."""

    def __init__(self, A: SparseDoubled, rung: int, kernel: Kernel | None = None) -> None:
        def column_sums(values: FloatArray) -> FloatArray:
            return np.bincount(A.columns, values, A.p)

        def compact(values: FloatArray) -> Any:
            matrix = A.csr(values).copy()
            matrix.eliminate_zeros()
            return matrix

        room = 1.0 if kernel is None else 2 * power_of_two(kernel.norm**0.5)
        cut = _cut(A.values, column_sums, A.columns, rung, room, compact)
        self.heads, self.L, self.error = cut
        self.A, self.rung, self.kernel = A.csr(), rung, kernel

    def square(self) -> Doubled:
        """A′A, or A′KA."""

        def terms() -> Iterator[FloatArray]:
            rest = self._product(self.L, sum(self.heads, self.A))
            yield (rest + rest.T) * 0.5
            for first, second in combinations_with_replacement(self.heads[::-1], 2):
                yield (exact := self._product(first, second))
                if first is not second:
                    yield exact.T

        return _total(terms())

    def with_slices(self, other: SparseSlices) -> Doubled:
        """A′B, for another sparse B."""
        pairs = product([self.L, *self.heads[::-1]], [other.L, *other.heads[::-1]])
        return _total(_transposed_product(*pair) for pair in pairs)

    def with_responses(
        self, y: Callable[[slice], Doubled], m: int
    ) -> tuple[Doubled, Doubled, FloatArray]:
        """A′y, the sums of squares of y as a row, and its e. Its m columns come a few at a time."""
        groups = blocks_of(np.full(m, self.A.shape[0]), _GROUP_ENTRIES)
        Ay, yy, error = zip(*(self._with_group(y(j)) for j in groups), strict=True)
        return Doubled.join([*Ay], axis=1), Doubled.join([*yy], axis=1), np.concatenate(error)

    def _with_group(self, y: Doubled) -> tuple[Doubled, Doubled, FloatArray]:
        heads, L, error = _cut(y, lambda A: A.sum(axis=0), slice(None), self.rung)
        rest = sum([H.T @ L for H in self.heads], self.L.T @ y.hi)
        Ay = _total([rest, *(H.T @ V for H in self.heads[::-1] for V in heads[::-1])])
        pairs = [(L, sum(heads, y.hi)), *((U, V) for U in heads[::-1] for V in heads[::-1])]
        return Ay, _total(np.einsum("ij,ij->j", U, V)[None] for U, V in pairs), error

    def _product(self, A: Any, B: Any) -> FloatArray:
        if self.kernel is None:
            return _transposed_product(A, B)
        blocks, K = self.kernel.blocks, self.kernel.rows
        return np.asarray(sum(_transposed_product(A[rows], K(rows) @ B) for rows in blocks))


def _cut(
    values: Doubled,
    column_sums: Callable[[Any], FloatArray],
    columns: Any,
    rung: int,
    room: Any = 1.0,
    stored: Callable[[FloatArray], Any] = np.asarray,
) -> tuple[list[Any], Any, FloatArray]:
    """The heads and L as they are `stored`, and e. It is NaN for a column that is out of range.

    A row with a number for each column is spread over the values by the index `columns`.
    """
    rest, lo, heads = values.hi, values.lo, []
    lengths = np.sqrt(column_sums(rest * rest))
    sizes = column_sums(abs(rest))
    allowed = _ERRORS[rung] * lengths
    is_out_of_range = ~np.isfinite(lengths) | ((sizes > 0) & (sizes < _SMALLEST))
    while True:
        head = on_grid(rest, _HEADROOM * room * lengths, columns)
        heads.append(stored(head))
        rest = rest - head
        del head  # as it is long
        if lo is not None:
            rest, lo = two_sum(rest, lo)
        lengths = np.sqrt(column_sums(rest * rest))
        error = (column_sums(rest != 0) + OTHER_ROUNDINGS) * ROUNDOFF * lengths
        if is_out_of_range.any() or (error <= allowed).all():
            return heads, stored(rest), np.where(is_out_of_range, np.nan, error)


def _transposed_product(A: Any, B: Any) -> FloatArray:
    """A′B as an array. Rows that are well filled go to BLAS, a block at a time."""
    (n, p), terms = A.shape, np.diff(A.indptr) @ np.diff(B.indptr).astype(float)
    if terms * SPARSE_COST < n * p * B.shape[1]:
        return np.asarray((A.T.tocsr() @ B).toarray())
    return np.asarray(sum(A[rows].toarray().T @ B[rows].toarray() for rows in row_slices(n, p)))


def _total(terms: Any) -> Doubled:
    """Later slices belong to few columns, so most terms are nearly all 0."""
    total = Doubled(np.array(next(terms := iter(terms))))
    for term in terms:
        stored = np.nonzero(term) if 4 * np.count_nonzero(term) < term.size else slice(None)
        total[stored] = total[stored] + term[stored]
    return total
