"""Σ = R + ZZ′ for the random effects of groups between which R is 0.

With R = L₀L₀′, the QR decomposition L₀⁻¹Z = QK in each group, and HH′ = I + KK′,

    L = L₀[I + Q(H − I)Q′],    L⁻¹ = [I + Q(H⁻¹ − I)Q′]L₀⁻¹,    |Σ| = |R||H|².

R may itself be of this form, for smaller groups. So nested effects cost time in proportion to the
rows, and no cross-products are subtracted, however large the effects are.
"""

from __future__ import annotations

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import row_norms, transposed
from .block_triangles import cholesky, diagonals, inverted
from .form import CovarianceForm, roots_without_cancellation
from .products import Sparse, sparse_rows

_SPANNED = 1e-13  # a length below this share of a column's is the rounding of a projection


class GroupQR:
    """Z = QR within every group at once. Where a column adds nothing, that of Q is 0."""

    def __init__(self, Z: FloatArray, groups: IntArray) -> None:
        Q, R = np.array(Z.T), np.zeros((groups.max() + 1, Z.shape[1], Z.shape[1]))
        for j, z in enumerate(Q):
            for k in [*range(j)] * 2:  # Gram and Schmidt, twice, leave only rounding
                coefficient = np.bincount(groups, Q[k] * z)
                z -= Q[k] * coefficient[groups]
                R[:, k, j] += coefficient
            length = np.sqrt(np.bincount(groups, z * z))
            is_new = length > _SPANNED * abs(R[:, :j, j]).sum(axis=1)
            R[:, j, j] = length * is_new
            z /= np.where(is_new, length, np.inf)[groups]
        self.Q, self.R, self._sparse = Q.T, R, sparse_rows(Q.T, groups, len(R))

    def coordinates(self, A: FloatArray) -> FloatArray:
        """Q′A for each group, (groups, q, k)."""
        return (self._sparse.T @ A).reshape(*self.R.shape[:2], A.shape[1])

    def times(self, coordinates: FloatArray) -> FloatArray:
        return self._sparse @ coordinates.reshape(self._sparse.shape[1], coordinates.shape[2])


class NestedUpdate(CovarianceForm):
    def __init__(self, R: CovarianceForm, Z: FloatArray, groups: IntArray, start: int = 0) -> None:
        """Z is (n, q). Among the effects of all terms, these begin at `start`."""
        self.n, self._R, self._Z, self._groups, self._start = R.n, R, Z, groups, start
        self._U = GroupQR(R.whiten(Z), groups)
        self._H = cholesky(np.eye(Z.shape[1]) + np.einsum("gik,gjk->gij", self._U.R, self._U.R))
        self._H_inverse = inverted(self._H)
        self.log_determinant = R.log_determinant + 2 * float(np.log(diagonals(self._H)).sum())

    def _along_Q(self, M: FloatArray, A: FloatArray) -> FloatArray:
        """[I + Q(M − I)Q′]A."""
        change, coordinates = M - np.eye(M.shape[1]), self._U.coordinates(A)
        part = self._U.times(change * coordinates if M.shape[1] == 1 else change @ coordinates)
        return np.add(A, part, out=part)

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._along_Q(self._H_inverse, self._R.whiten(A))

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._R.whiten_transposed(self._along_Q(transposed(self._H_inverse), A))

    def colour(self, A: FloatArray) -> FloatArray:
        return self._R.colour(self._along_Q(self._H, A))

    def precision_roots(self) -> FloatArray:
        """From Σ⁻¹ = R⁻¹ − P[I − (HH′)⁻¹]P′, for P = L₀⁻ᵀQ."""
        before, P = self._R.precision_roots(), self._R.whiten_transposed(self._U.Q)
        kept = np.einsum("ijk,ik->ij", self._H_inverse[self._groups], P)
        shares = 1 - (row_norms(P) / before) ** 2 + (row_norms(kept) / before) ** 2
        return roots_without_cancellation(self, shares, before)

    def subset(self, rows: IntArray) -> NestedUpdate:
        return NestedUpdate(self._R.subset(rows), self._Z[rows], self._groups[rows], self._start)

    def times(self, A: FloatArray) -> FloatArray:
        Z = sparse_rows(self._Z, self._groups, len(self._H))
        return self._R.times(A) + Z @ (Z.T @ A)

    def conditional_sd(self, A: Sparse, start: int) -> FloatArray:
        """As `SparseUpdate.conditional_sd`, where each column of A is for one group of one term.

        Given the effects of larger groups, a group's own have the variance (I + K′K)⁻¹. Each
        larger term adds its own such variance, through the regression Z′R⁻¹Z of one on the other.
        """
        chain = [self]
        while chain[-1]._start != start and isinstance(inner := chain[-1]._R, NestedUpdate):
            chain.append(inner)
        own = chain.pop()
        (count, q, _), groups = own._H.shape, own._groups
        roots = [own._conditional_root()]
        for larger in chain:
            solved = larger._R.solve(larger._Z)
            scaled = np.einsum("ijk,ik->ij", larger._conditional_root()[larger._groups], solved)
            slopes = sparse_rows(own._Z, groups, count).T @ scaled
            roots.append(transposed(slopes.reshape(count, q, -1)))
        root = np.concatenate(roots, axis=1)
        return row_norms(A.T @ transposed(root).reshape(count * q, -1))

    def _conditional_root(self) -> FloatArray:
        """F with F′F = (I + K′K)⁻¹, for each group."""
        K = self._U.R
        return inverted(cholesky(np.eye(K.shape[1]) + transposed(K) @ K))
