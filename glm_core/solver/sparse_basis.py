"""The basis Q₁ = ZW, where Z is the sparse whitened X. Q₁ is dense, so only Z and W are stored.

With C = WW′ the projection is H = ZCZ′, so a leverage is zCz′ for a row z of few entries. This
squares the condition number of X, and so is computed in doubled precision.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.sparse import DENSE_BY_NATURE
from ..inputs.types import FloatArray
from ..linalg.blocks import row_slices
from ..linalg.norms import column_norms, power_of_two
from ..outputs.cached import cached
from ..precision.doubled import FULL_SLICES, SPARSE_COST, Doubled, product
from ..precision.origin import Origin
from ..precision.slices import FINEST
from ..precision.sparse_doubled import SparseDoubled, blocks_of
from ..precision.sparse_slices import SparseSlices
from .factorization import Factorization
from .sparse_blocks import SparseDesign

_MOST_CANCELLATION = 1e6  # in zW. Up to this, zCz′ keeps all the digits of float64.
_LONG_ROW = 1 / 30  # with this share of its entries stored, zW is quicker than zCz′
_MOST_FILL = 8  # Q₁ is formed if it has at most this many times the entries of Z and W


class SparseBasis:
    def __init__(
        self, design: SparseDesign, factorization: Factorization, Z: SparseDoubled | None = None
    ) -> None:
        self.Z = design.Z if Z is None else Z  # passing MZ gives MQ₁
        self.design, self.factorization, origin = design, factorization, design.origin
        back = Origin(origin.constant, origin.value, -origin.center)
        self.W = back.unshift_coefficients(factorization.doubled_W)  # for the shifted columns
        # Powers of two near those columns' lengths, (p, 1). In these units nothing overflows.
        self.units = power_of_two(factorization.shifted_norms)[:, None]

    def quickest_form(self) -> Any:
        """Return Q₁ as a dense array if that is small enough, and else as a linear operator."""
        is_small = self.Z.n * self.Z.p <= _MOST_FILL * (len(self.Z.columns) + self.W.hi.size)
        return self.coordinates(self.Z) if is_small else self.operator()

    def operator(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (self.Z.n, self.W.hi.shape[1]),
            matvec=lambda v: self.times(v.reshape(-1, 1)),
            rmatvec=lambda a: self.transposed_times(a.reshape(-1, 1)),
            matmat=self.times,
            rmatmat=self.transposed_times,
            dtype=float,
        )

    @property
    def W_in_units(self) -> Doubled:
        return self.W.scaled(self.units)

    def in_units(self, A: SparseDoubled) -> SparseDoubled:
        return A.with_values(A.values.scaled(1 / self.units[A.columns, 0]))

    def coordinates(self, A: SparseDoubled) -> FloatArray:
        """Compute AW, where the rows of A are shifted as those of Z are."""
        shape = A.n, self.W.hi.shape[1]
        require_memory(shape, "A dense array in place of the sparse X", DENSE_BY_NATURE)
        AW = np.empty(shape)
        for rows in row_slices(A.n, A.p):
            AW[rows] = self._times_W(A[rows])
        return AW

    def _times_W(self, A: SparseDoubled) -> FloatArray:
        if not self.factorization.float64_suffices:
            return self.factorization.times(A.dense(), self.W).hi
        is_filled = len(A.columns) * SPARSE_COST > A.n * A.p
        return np.asarray((A.csr().toarray() if is_filled else A.csr()) @ self._W_by_rows)

    @cached
    def _W_by_rows(self) -> FloatArray:
        return np.ascontiguousarray(self.W.hi)

    def times(self, V: FloatArray) -> FloatArray:
        """Compute Q₁V."""
        if self.factorization.float64_suffices:
            return np.asarray(self.Z.csr() @ (self.W.hi @ V))
        WV = self.W @ V
        return np.vstack([(self.Z[rows] @ WV).hi for rows in row_slices(self.Z.n, V.shape[1])])

    def transposed_times(self, A: FloatArray) -> FloatArray:
        """Compute Q₁′A."""
        if self.factorization.float64_suffices:
            return np.asarray(self.W.hi.T @ (self.Z.csr().T @ A))
        return self.transposed_times_exactly(A)

    def transposed_times_exactly(self, A: FloatArray) -> FloatArray:
        """Compute Q₁′A without the rounding error of sums over many rows."""
        unit = power_of_two(column_norms(A))
        ZA = self.slices.with_responses(lambda j: Doubled(A[:, j] / unit[j]), A.shape[1])[0]
        return self.times_W_transposed(ZA) * unit

    def times_W_transposed(self, B: Doubled) -> FloatArray:
        return product(self.W_in_units.T, B.scaled(1 / self.units), FULL_SLICES).hi

    @cached
    def slices(self) -> SparseSlices:
        return SparseSlices(self.Z, FINEST)

    def residualize(self, A: FloatArray) -> FloatArray:
        """Compute (I − H)A. The second pass removes the rounding error of the first."""
        for _ in range(2):
            A = A - self.times(self.transposed_times(A))
        return A

    def leverages(self) -> FloatArray:
        """Compute the diagonal of H, (n, 1)."""
        return self.row_products(self.Z, self.Z)

    def row_products(self, A: SparseDoubled, B: SparseDoubled) -> FloatArray:
        """Compute (aW)·(bW) for each row a of A and the matching row b of B, as a column."""
        found, counts = np.full(A.n, np.nan), np.maximum(A.counts, B.counts)
        short = np.flatnonzero(counts <= max(_LONG_ROW * A.p, 1))
        for block in blocks_of(counts[short] ** 2.0) if len(short) else ():
            rows = short[block]
            found[rows] = self._through_C(self.in_units(A[rows]), self.in_units(B[rows]))
        others = np.flatnonzero(np.isnan(found))
        for block in row_slices(len(others), A.p):
            aW = self.coordinates(A[others[block]])
            bW = aW if B is A else self.coordinates(B[others[block]])
            found[others[block]] = np.einsum("ij,ij->i", aW, bW)
        return found[:, None]

    def _through_C(self, A: SparseDoubled, B: SparseDoubled) -> FloatArray:
        """Compute aCb′ for each row, or NaN where too many digits cancel."""
        found, lengths = A.diagonal_of(self._C, B), np.sqrt(self._C.hi.diagonal())
        terms = (abs(A.csr()) @ lengths) * (abs(B.csr()) @ lengths)
        return np.where(terms > _MOST_CANCELLATION**2 * abs(found), np.nan, found)

    @cached
    def _C(self) -> Doubled:
        W = self.W_in_units
        return product(W, W.T, 3 if self.factorization.float64_suffices else FULL_SLICES)
