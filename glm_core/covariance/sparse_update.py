"""Errors plus random effects: Σ = R + ZZ′ for a sparse Z.

With R = L₀L₀′, U = L₀⁻¹Z and the Cholesky factor TT′ = I + U′U, a root of Σ and its inverse are

    L = L₀[I + U(I + T)⁻¹U′],    L⁻¹ = [I − U(I + T′)⁻¹T⁻¹U′]L₀⁻¹,

as multiplying out shows, and |Σ| = |R||T|². So nothing of order n is factored.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..inputs.types import FloatArray, IntArray
from .form import CovarianceForm, roots_without_cancellation
from .products import Sparse
from .sparse_cholesky import SparseCholesky


class SparseUpdate(CovarianceForm):
    def __init__(self, R: CovarianceForm, Z: Sparse, first: int) -> None:
        """The `first` columns of Z are those of the factor with the most."""
        self.n, self._R, self._Z, self._first = R.n, R, Z, first
        self._U = R.whiten_sparse(Z)
        self._T = SparseCholesky.of(self._U.T.tocsr() @ self._U, first)
        self._I_plus_T = self._T.plus_identity()
        self.log_determinant = R.log_determinant + 2 * self._T.log_determinant

    def whiten(self, A: FloatArray) -> FloatArray:
        A = self._R.whiten(A)
        part = self._U @ self._I_plus_T.solve_transposed(self._T.solve(self._U.T @ A))
        return np.subtract(A, part, out=part)

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        A = A - self._U @ self._T.solve_transposed(self._I_plus_T.solve(self._U.T @ A))
        return self._R.whiten_transposed(A)

    def colour(self, A: FloatArray) -> FloatArray:
        return self._R.colour(A + self._U @ self._I_plus_T.solve(self._U.T @ A))

    def precision_roots(self) -> FloatArray:
        """From Σ⁻¹ = R⁻¹ − R⁻¹Z(TT′)⁻¹Z′R⁻¹."""
        before = self._R.precision_roots()
        inverse = self._R.whiten_sparse(sparse.csr_array(sparse.identity(self.n)))
        shares = 1 - self._T.squared_lengths(self._U.T @ inverse) / before**2
        return roots_without_cancellation(self, shares, before)

    def subset(self, rows: IntArray) -> SparseUpdate:
        return SparseUpdate(self._R.subset(rows), self._Z[rows], self._first)

    def times(self, A: FloatArray) -> FloatArray:
        return self._R.times(A) + self._Z @ (self._Z.T @ A)

    def conditional_mean(self, A: FloatArray) -> FloatArray:
        """Z′Σ⁻¹A, the mean of u given that Zu + e is a column of A."""
        return self._T.solve_transposed(self._T.solve(self._U.T @ self._R.whiten(A)))

    def conditional_sd(self, A: Sparse, start: int) -> FloatArray:
        """Of A′u[start:] given Zu + e, where u has the covariance I and e has R."""
        A = A.tocoo()
        shape = self._Z.shape[1], A.shape[1]
        placed = sparse.csr_array((A.data, (A.row + start, A.col)), shape)
        return np.sqrt(self._T.squared_lengths(placed))
