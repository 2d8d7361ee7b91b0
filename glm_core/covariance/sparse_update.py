"""Σ = Σ₀ + ZZ′, which adds random effects with a sparse Z to the errors' covariance Σ₀.

Let Σ₀ = L₀L₀′ and U = L₀⁻¹Z, and take the Cholesky factorization TT′ = I + U′U. Then

    L = L₀[I + U(I + T)⁻¹U′],    L⁻¹ = [I − U(I + T′)⁻¹T⁻¹U′]L₀⁻¹,    |Σ| = |Σ₀||T|²,

as multiplying out shows. So no n×n matrix is factored.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..inputs.types import FloatArray, IntArray
from .form import CovarianceForm, roots_without_cancellation
from .products import Sparse
from .sparse_cholesky import SparseCholesky


class SparseUpdate(CovarianceForm):
    def __init__(self, base: CovarianceForm, Z: Sparse, first: int) -> None:
        """The `first` columns of Z belong to the grouping factor that has the most columns."""
        self.n, self._base, self._Z, self._first = base.n, base, Z, first
        self._U = base.whiten_sparse(Z)
        self._T = SparseCholesky.of(self._U.T.tocsr() @ self._U, first)
        self._I_plus_T = self._T.plus_identity()
        self.log_determinant = base.log_determinant + 2 * self._T.log_determinant

    def whiten(self, A: FloatArray) -> FloatArray:
        A = self._base.whiten(A)
        part = self._U @ self._I_plus_T.solve_transposed(self._T.solve(self._U.T @ A))
        return np.subtract(A, part, out=part)

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        A = A - self._U @ self._T.solve_transposed(self._I_plus_T.solve(self._U.T @ A))
        return self._base.whiten_transposed(A)

    def colour(self, A: FloatArray) -> FloatArray:
        return self._base.colour(A + self._U @ self._I_plus_T.solve(self._U.T @ A))

    def precision_roots(self) -> FloatArray:
        """Use Σ⁻¹ = Σ₀⁻¹ − Σ₀⁻¹Z(TT′)⁻¹Z′Σ₀⁻¹."""
        before = self._base.precision_roots()
        inverse = self._base.whiten_sparse(sparse.csr_array(sparse.identity(self.n)))
        shares = 1 - self._T.squared_lengths(self._U.T @ inverse) / before**2
        return roots_without_cancellation(self, shares, before)

    def subset(self, rows: IntArray) -> SparseUpdate:
        return SparseUpdate(self._base.subset(rows), self._Z[rows], self._first)

    def times(self, A: FloatArray) -> FloatArray:
        return self._base.times(A) + self._Z @ (self._Z.T @ A)

    def conditional_mean(self, A: FloatArray) -> FloatArray:
        """Z′Σ⁻¹A, the mean of effects u ~ N(0, I), given that Zu + error is a column of A."""
        return self._T.solve_transposed(self._T.solve(self._U.T @ self._base.whiten(A)))

    def conditional_sd(self, A: Sparse, start: int) -> FloatArray:
        """The standard deviation of A′u[start:], given Zu + error."""
        A = A.tocoo()
        shape = self._Z.shape[1], A.shape[1]
        placed = sparse.csr_array((A.data, (A.row + start, A.col)), shape)
        return np.sqrt(self._T.squared_lengths(placed))
