"""The columns of a dense X and their orthonormal basis Q₁ = L⁻¹XW, for the rows in use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariance.form import CovarianceForm
from ..inputs.categories import cell_numbers
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import is_narrow_product, long_product, row_slices
from ..outputs.cached import cached
from .factorization import Factorization
from .sample import Snapshot


@dataclass(eq=False)
class Columns:
    """The part of a `ModelSpace` that concerns the coefficients."""

    X: Snapshot  # every row that the caller gave
    used: IntArray | None
    Sigma: CovarianceForm
    factorization: Factorization

    @property
    def dimension(self) -> int:
        """The number of columns of Q₁."""
        return self.factorization.W.shape[1]

    def columns(self, which: Any = slice(None)) -> FloatArray:
        """Return columns of X as the caller gave them, without whitening or absorbing."""
        X = self.X.verified()[:, which]
        return X if self.used is None else X[self.used]

    def representative_rows(self, terms: list[IntArray]) -> FloatArray:
        """Return enough rows of X to span the rest and to show every level of these terms."""
        return self.columns()

    def distinct_rows(self, levels_of: Callable[[FloatArray], IntArray]) -> IntArray:
        """Number the rows from 0, so that two get the same number only if they are replicates.

        `levels_of` numbers the values of one column, and so decides which of them are equal.
        """
        n = self.Sigma.n
        numbers = np.zeros(n, np.intp)
        for column in self.columns().T:
            numbers = cell_numbers([numbers, levels_of(column.copy())], n)
            if numbers.max() == n - 1:
                break
        return numbers

    def coordinates(self) -> FloatArray:
        """Compute XW, which is Q₁ before whitening."""
        return self.factorization.coordinates(self.columns())

    @property
    def can_hold_basis(self) -> bool:
        """Whether a dense n×rank array is affordable. If it is not, use `Q1_operator`."""
        return True

    @property
    def has_basis_by_blocks(self) -> bool:
        """Whether a block of Q₁ follows from the same rows of X, so that Q₁ need not be held."""
        return self.Sigma.is_independent

    @cached
    def Q1(self) -> FloatArray:
        """The basis Q₁. It is kept as long as this object, so each statistic gets a new space."""
        if not self.has_basis_by_blocks:
            return self.Sigma.whiten(self.coordinates())
        Q = np.empty((self.Sigma.n, self.dimension))
        for block, part in self.Q1_blocks():
            Q[block] = part
        return Q

    @property
    def Q1_operator(self) -> Any:
        """Q₁ as a matrix or a linear operator, for a caller that only needs Q₁V and Q₁′A."""
        return self.Q1

    def Q1_times(self, V: FloatArray) -> FloatArray:
        """Compute Q₁V a block at a time, without forming Q₁."""
        product = np.empty((self.Sigma.n, V.shape[1]))
        for block, Q in self.Q1_blocks():
            product[block] = Q @ V
        return product

    def Q1_at(self, rows: IntArray) -> FloatArray:
        """Return the given rows of Q₁, in the given order."""
        return self.Q1.take(rows, axis=0)

    def Q1_blocks(self, width: int | None = None) -> Iterator[tuple[slice, FloatArray]]:
        """Yield Q₁ a block of rows at a time. The same `width` gives the same blocks."""
        return ((block, self.Q1_rows(block)) for block in self.blocks(width))

    def blocks(self, width: int | None = None) -> list[slice]:
        """Split the rows in use into blocks that fit in cache with `width` columns."""
        # Without dropped rows, each block is verified as it is read.
        if self.used is not None and self.has_basis_by_blocks:
            self.X.verified()
        return row_slices(self.Sigma.n, width or self.X.array.shape[1])

    @property
    def passes_on_threads(self) -> bool:
        """Whether sharing the blocks of Q₁ among our own threads is quicker than BLAS's."""
        is_plain = self.has_basis_by_blocks and self.factorization.float64_suffices
        return is_plain and is_narrow_product(*self.factorization.W.shape)

    def Q1_rows(self, block: slice, left: Any = None) -> FloatArray:
        """Compute one of the `blocks` of Q₁, multiplied by the matrix `left` if it is given."""
        factorization = self.factorization
        if "Q1" in vars(self) or not self.has_basis_by_blocks:
            return self.Q1[block] if left is None else left @ self.Q1[block]
        X = self.X.verified(block)[block] if self.used is None else self.X.array[self.used[block]]
        if left is not None and factorization.float64_suffices:  # W is applied to fewer rows
            Z = self.Sigma.whiten_from(block.start, factorization.origin.shift(X))
            return long_product(left @ Z, factorization.shifted_W)
        Q = self.Sigma.whiten_from(block.start, factorization.coordinates(X))
        return Q if left is None else left @ Q
