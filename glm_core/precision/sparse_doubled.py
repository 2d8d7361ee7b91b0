"""Sparse matrices in doubled precision, and their products, entry by entry.

Each term of a product is formed without rounding, and `sums` adds the terms of each entry. So the
error is about 2⁻¹⁰⁴ of those terms, whatever the units of the rows and the columns.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from ..inputs.types import FloatArray, IntArray
from .doubled import Doubled, on_grid

_BLOCK_TERMS = 2**16  # that are formed at once, so that they stay in cache


class SparseDoubled:
    """Row i holds `values` in `columns`, from `starts[i]` up to `starts[i + 1]`."""

    def __init__(self, values: Doubled, columns: Any, starts: Any, p: int) -> None:
        if starts[-1] < 2**31:  # which halves the memory of the indices, here and in SciPy
            columns, starts = (A.astype(np.int32, copy=False) for A in (columns, starts))
        self.values, self.columns, self.starts = values, columns, starts
        self.n, self.p = len(starts) - 1, p

    @staticmethod
    def of(csr: Any) -> SparseDoubled:
        return SparseDoubled(Doubled(csr.data), csr.indices, csr.indptr, csr.shape[1])

    @staticmethod
    def stack(parts: list[SparseDoubled]) -> SparseDoubled:
        values = Doubled.join([part.values for part in parts], axis=0)
        columns = np.concatenate([part.columns for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        return SparseDoubled(values, columns, _starts(counts), parts[0].p)

    @property
    def counts(self) -> IntArray:
        """Of the entries in each row."""
        return np.diff(self.starts)

    def with_values(self, values: Doubled) -> SparseDoubled:
        return SparseDoubled(values, self.columns, self.starts, self.p)

    def csr(self, values: FloatArray | None = None) -> Any:
        """As SciPy's array, rounded to float64, or with other values in the same places."""
        from scipy.sparse import csr_array

        layout = self.values.hi if values is None else values, self.columns, self.starts
        return csr_array(layout, shape=(self.n, self.p))

    def dense(self) -> Doubled:
        return self.values.apply(lambda values: self.csr(values).toarray())

    def column_norms(self) -> FloatArray:
        lengths = np.zeros(self.p)
        np.hypot.at(lengths, self.columns, self.values.hi)
        return lengths

    def __getitem__(self, rows: slice | IntArray) -> SparseDoubled:
        first = self.starts[:-1][rows]
        counts = self.starts[1:][rows] - first
        entries = ranges(first, counts)
        return SparseDoubled(self.values[entries], self.columns[entries], _starts(counts), self.p)

    def times_rows(self, factors: FloatArray) -> SparseDoubled:
        """With each row multiplied by its factor."""
        each = np.repeat(factors, self.counts)
        blocks = [slice(i, i + _BLOCK_TERMS) for i in range(0, len(each) + 1, _BLOCK_TERMS)]
        return self.with_values(Doubled.join([self.values[k] * each[k] for k in blocks], axis=0))

    def __matmul__(self, B: Doubled) -> Doubled:
        """AB, for a dense B of few columns."""

        def of_block(A: SparseDoubled) -> Doubled:
            return sums(B[A.columns] * A.values[:, None], A.counts)

        blocks = blocks_of(self.counts * float(B.hi.shape[1]))
        return Doubled.join([of_block(self[rows]) for rows in blocks], axis=0)

    def combined(self, M: Any) -> SparseDoubled:
        """MA, for an M in float64."""
        from scipy.sparse import csr_array

        left = SparseDoubled.of(csr_array(M))
        work = left.csr(np.ones(len(left.columns))) @ self.counts
        return self.stack([self._combined(left[rows]) for rows in blocks_of(work)])

    def _combined(self, M: SparseDoubled) -> SparseDoubled:
        terms = self[M.columns].times_rows(M.values.hi)
        row_of_term = np.repeat(np.repeat(np.arange(M.n), M.counts), terms.counts)
        places = row_of_term * self.p + terms.columns
        order = np.argsort(places, kind="stable")
        firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
        rows, columns = np.divmod(places[order[firsts]], self.p)
        values = sums(terms.values[order], np.diff(firsts, append=len(order)))
        starts = _starts(np.bincount(rows, minlength=M.n))
        return SparseDoubled(values, columns, starts, self.p)

    def diagonal_of(self, C: Doubled, B: SparseDoubled) -> FloatArray:
        """The diagonal of ACB′, for a dense C and few rows."""
        partners = B[np.repeat(np.arange(self.n), self.counts)]  # a row of B for each entry of A
        entries_of_C = C[np.repeat(self.columns, partners.counts), partners.columns]
        CB = sums(entries_of_C * partners.values, partners.counts)
        return sums(CB * self.values, self.counts).hi


def sums(terms: Doubled, counts: IntArray) -> Doubled:
    """The sums of consecutive runs of so many terms, along the first axis.

    Terms that are rounded to the last bit of a number above their whole sum add up exactly [1].
    What that leaves of them is treated in the same way once more.

    References
    ----------
    .. [1] Rump, Ogita and Oishi (2008), Accurate floating-point summation part I, SIAM Journal on
       Scientific Computing 31, 189–224.
    """
    k = len(terms.hi)
    adding = SparseDoubled(Doubled(np.ones(k)), np.arange(k), _starts(counts), k).csr()
    rest, exact, run = terms.hi, [], np.repeat(np.arange(len(counts)), counts)
    for _ in range(2):
        head = on_grid(rest, adding @ abs(rest), run)
        rest = rest - head
        exact.append(adding @ head)
    return Doubled(exact[0]) + exact[1] + adding @ (rest if terms.lo is None else rest + terms.lo)


def ranges(first: IntArray, counts: IntArray) -> IntArray:
    """So many consecutive numbers from each first one, end to end."""
    starts = _starts(counts)
    return np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)


def blocks_of(work: Any, size: float | None = None) -> list[slice]:
    """Blocks of rows with about `size` of the work each. There is at least one."""
    ends = np.flatnonzero(np.diff(np.cumsum(work + 1.0) // (size or _BLOCK_TERMS))) + 1
    return [slice(a, b) for a, b in pairwise([0, *ends.tolist(), len(work)])]


def _starts(counts: IntArray) -> IntArray:
    return np.append(0, np.cumsum(counts, dtype=np.intp))
