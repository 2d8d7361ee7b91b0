"""Σ = R + ZZ′ for the random effects of groups between which R is 0.

With R = L₀L₀′, the QR decomposition L₀⁻¹Z = QK in each group, and HH′ = I + KK′,

    L = L₀[I + Q(H − I)Q′],    L⁻¹ = [I + Q(H⁻¹ − I)Q′]L₀⁻¹,    |Σ| = |R||H|².

R may itself be of this form, for smaller groups. So nested effects cost time in proportion to the
rows, and no cross-products are subtracted, however large the effects are.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import has_long_columns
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
        self._transposed = self._sparse.T

    def coordinates(self, A: FloatArray) -> FloatArray:
        """Q′A for each group, (groups, q, k)."""
        Qt, by_column = self._transposed, has_long_columns(A) and A.shape[1] > 1
        products = np.array([Qt @ a for a in A.T]).T if by_column else Qt @ A
        return products.reshape(*self.R.shape[:2], A.shape[1])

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

    def _change(self, D: FloatArray, A: FloatArray) -> FloatArray:
        """QDQ′A."""
        coordinates = self._U.coordinates(A)
        return self._U.times(D * coordinates if D.shape[1] == 1 else D @ coordinates)

    def _along_Q(self, M: FloatArray, A: FloatArray) -> FloatArray:
        """[I + Q(M − I)Q′]A."""
        part = self._change(M - np.eye(M.shape[1]), A)
        return np.add(A, part, out=part)

    def whiten_in_place(self, A: FloatArray) -> FloatArray:
        A, D = self._R.whiten_in_place(A), self._H_inverse - np.eye(self._H.shape[1])
        # A column at a time needs no second array of A's size.
        for part in np.hsplit(A, A.shape[1]) if has_long_columns(A) else [A]:
            part += self._change(D, part)
        return A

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
        Z = self._design()
        return self._R.times(A) + Z @ (Z.T @ A)

    def _design(self) -> Sparse:
        return sparse_rows(self._Z, self._groups, len(self._H))

    def conditional_mean(self, A: FloatArray) -> FloatArray:
        """As `SparseUpdate.conditional_mean`. Each term takes what the larger groups leave."""
        means = {}
        for term in self._terms():
            means[term._start] = term._own_mean(A).reshape(-1, A.shape[1])
            A = A - term._design() @ means[term._start]
        return np.vstack([means[start] for start in sorted(means)])

    def conditional_sd(self, A: Sparse, start: int) -> FloatArray:
        """As `SparseUpdate.conditional_sd`.

        Given the effects of larger groups, a group's own have the variance (I + K′K)⁻¹, and a mean
        that is linear in those. So each term adds that variance, and passes its weights on to them.
        """
        terms, A = self._terms(), A.tocoo()
        shape = A.shape[1], sum(term._n_effects for term in terms)
        placed = sparse.csc_array((A.data, (A.col, A.row + start)), shape)
        weights = {term: placed[:, term._start : term._start + term._n_effects] for term in terms}
        variances = np.zeros(shape[0])
        while terms:
            own = terms.pop()
            root = _placed(transposed(own._conditional_root()), np.arange(len(own._H)), len(own._H))
            variances += ((weights[own] @ root) ** 2).sum(axis=1)
            for larger in terms:
                parents = np.zeros(len(own._H), np.intp)
                parents[own._groups] = larger._groups
                slopes = _placed(own._own_mean(larger._Z), parents, len(larger._H))
                weights[larger] = weights[larger] - weights[own] @ slopes
        return np.sqrt(variances)

    def _terms(self) -> list[NestedUpdate]:
        """From the largest groups to the smallest."""
        return [self, *(self._R._terms() if isinstance(self._R, NestedUpdate) else [])]

    @property
    def _n_effects(self) -> int:
        return len(self._H) * self._Z.shape[1]

    def _own_mean(self, A: FloatArray) -> FloatArray:
        """Z′Σ⁻¹A = (I + K′K)⁻¹K′Q′L₀⁻¹A for each group, (groups, q, k)."""
        F, coordinates = self._conditional_root(), self._U.coordinates(self._R.whiten(A))
        return transposed(F) @ (F @ (transposed(self._U.R) @ coordinates))

    def _conditional_root(self) -> FloatArray:
        """F with F′F = (I + K′K)⁻¹, for each group."""
        K = self._U.R
        return inverted(cholesky(np.eye(K.shape[1]) + transposed(K) @ K))


def _placed(blocks: FloatArray, groups: IntArray, count: int) -> Sparse:
    """The blocks one below another, each in the columns of its own among `count` groups."""
    return sparse_rows(blocks.reshape(-1, blocks.shape[2]), groups.repeat(blocks.shape[1]), count)
