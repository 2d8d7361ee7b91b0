"""Σ = Σ₀ + ZZ′, which adds random effects for groups that are independent under the base Σ₀.

Let Σ₀ = L₀L₀′. In each group, take the QR decomposition L₀⁻¹Z = Q₁R, and let CC′ = I + RR′. Then

    L = L₀[I + Q₁(C − I)Q₁′],    L⁻¹ = [I + Q₁(C⁻¹ − I)Q₁′]L₀⁻¹,    |Σ| = |Σ₀||C|².

Σ₀ may itself have this form, with smaller groups. So the time for nested effects is linear in n.
No cross-products are subtracted, so even very large effects cause no cancellation.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import has_long_columns
from ..linalg.norms import row_norms, transposed
from ..outputs.cached import cached
from .block_triangles import cholesky, diagonals, inverted
from .form import CovarianceForm, roots_without_cancellation
from .products import Sparse, sparse_rows

_SPANNED = 1e-13  # a column is dependent if projection leaves less than this fraction of it


class GroupQR:
    """The QR decomposition of Z within each group. A dependent column of Z gives zeros in Q."""

    def __init__(self, Z: FloatArray, groups: IntArray) -> None:
        Q, R = np.array(Z.T), np.zeros((groups.max() + 1, Z.shape[1], Z.shape[1]))
        for j, z in enumerate(Q):
            for i in [*range(j)] * 2:  # Gram–Schmidt, done twice for accuracy
                coefficient = np.bincount(groups, Q[i] * z)
                z -= Q[i] * coefficient[groups]
                R[:, i, j] += coefficient
            length = np.sqrt(np.bincount(groups, z * z))
            is_new = length > _SPANNED * abs(R[:, :j, j]).sum(axis=1)
            R[:, j, j] = length * is_new
            z /= np.where(is_new, length, np.inf)[groups]
        self.Q, self.R, self._sparse = Q.T, R, sparse_rows(Q.T, groups, len(R))
        self._transposed = self._sparse.T

    def coordinates(self, A: FloatArray) -> FloatArray:
        """Q′A for each group, with shape (groups, columns of Z, columns of A)."""
        Qt, by_column = self._transposed, has_long_columns(A) and A.shape[1] > 1
        products = np.array([Qt @ a for a in A.T]).T if by_column else Qt @ A
        return products.reshape(*self.R.shape[:2], A.shape[1])

    def times(self, coordinates: FloatArray) -> FloatArray:
        return self._sparse @ coordinates.reshape(self._sparse.shape[1], coordinates.shape[2])


class NestedUpdate(CovarianceForm):
    def __init__(
        self, base: CovarianceForm, Z: FloatArray, groups: IntArray, start: int = 0
    ) -> None:
        """`start` is the position of this term's first effect among the effects of all terms."""
        self.n, self._base, self._Z, self._groups, self._start = base.n, base, Z, groups, start

    # Σ is factored on first use, as a fit that is only asked about β never needs it.

    @cached
    def _qr(self) -> GroupQR:
        return GroupQR(self._base.whiten(self._Z), self._groups)

    @cached
    def _C(self) -> FloatArray:
        R = self._qr.R
        return cholesky(np.eye(R.shape[1]) + np.einsum("gik,gjk->gij", R, R))

    @cached
    def _C_inverse(self) -> FloatArray:
        return inverted(self._C)

    @cached
    def log_determinant(self) -> float:
        return self._base.log_determinant + 2 * float(np.log(diagonals(self._C)).sum())

    def _change(self, blocks: FloatArray, A: FloatArray) -> FloatArray:
        """Q₁·blocks·Q₁′A, with one block for each group."""
        coordinates = self._qr.coordinates(A)
        changed = blocks * coordinates if blocks.shape[1] == 1 else blocks @ coordinates
        return self._qr.times(changed)

    def _along_Q(self, core: FloatArray, A: FloatArray) -> FloatArray:
        """[I + Q₁(core − I)Q₁′]A."""
        part = self._change(core - np.eye(core.shape[1]), A)
        return np.add(A, part, out=part)

    def whiten_in_place(self, A: FloatArray) -> FloatArray:
        A, blocks = self._base.whiten_in_place(A), self._C_inverse - np.eye(self._C.shape[1])
        # Working on one column at a time avoids a second array as large as A.
        for part in np.hsplit(A, A.shape[1]) if has_long_columns(A) else [A]:
            part += self._change(blocks, part)
        return A

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._along_Q(self._C_inverse, self._base.whiten(A))

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._base.whiten_transposed(self._along_Q(transposed(self._C_inverse), A))

    def colour(self, A: FloatArray) -> FloatArray:
        return self._base.colour(self._along_Q(self._C, A))

    def precision_roots(self) -> FloatArray:
        """Use Σ⁻¹ = Σ₀⁻¹ − U[I − (CC′)⁻¹]U′, where U = L₀⁻ᵀQ₁."""
        before, U = self._base.precision_roots(), self._base.whiten_transposed(self._qr.Q)
        kept = np.einsum("ijk,ik->ij", self._C_inverse[self._groups], U)
        shares = 1 - (row_norms(U) / before) ** 2 + (row_norms(kept) / before) ** 2
        return roots_without_cancellation(self, shares, before)

    def subset(self, rows: IntArray) -> NestedUpdate:
        return NestedUpdate(self._base.subset(rows), self._Z[rows], self._groups[rows], self._start)

    def times(self, A: FloatArray) -> FloatArray:
        Z = self._design()
        return self._base.times(A) + Z @ (Z.T @ A)

    def _design(self) -> Sparse:
        return sparse_rows(self._Z, self._groups, len(self._C))

    def conditional_mean(self, A: FloatArray) -> FloatArray:
        """As in `SparseUpdate`. Each term is predicted from what the larger groups leave of A."""
        means = {}
        for term in self._terms():
            means[term._start] = term._own_mean(A).reshape(-1, A.shape[1])
            A = A - term._design() @ means[term._start]
        return np.vstack([means[start] for start in sorted(means)])

    def conditional_sd(self, A: Sparse, start: int) -> FloatArray:
        """As in `SparseUpdate`.

        Given the effects of the larger groups, a group's own effects have the variance
        (I + R′R)⁻¹, and a mean that is linear in the larger groups' effects. So each term adds its
        own variance, and then passes its weights up to the larger groups.
        """
        terms, A = self._terms(), A.tocoo()
        shape = A.shape[1], sum(term._n_effects for term in terms)
        placed = sparse.csc_array((A.data, (A.col, A.row + start)), shape)
        weights = {term: placed[:, term._start : term._start + term._n_effects] for term in terms}
        variances = np.zeros(shape[0])
        while terms:
            own = terms.pop()
            root = _placed(transposed(own._conditional_root()), np.arange(len(own._C)), len(own._C))
            variances += ((weights[own] @ root) ** 2).sum(axis=1)
            for larger in terms:
                parents = np.zeros(len(own._C), np.intp)
                parents[own._groups] = larger._groups
                slopes = _placed(own._own_mean(larger._Z), parents, len(larger._C))
                weights[larger] = weights[larger] - weights[own] @ slopes
        return np.sqrt(variances)

    def _terms(self) -> list[NestedUpdate]:
        """The nested terms, from the largest groups to the smallest."""
        return [self, *(self._base._terms() if isinstance(self._base, NestedUpdate) else [])]

    @property
    def _n_effects(self) -> int:
        return len(self._C) * self._Z.shape[1]

    def _own_mean(self, A: FloatArray) -> FloatArray:
        """The mean of this term's effects, Z′Σ⁻¹A = (I + R′R)⁻¹R′Q₁′L₀⁻¹A, for each group."""
        F, coordinates = self._conditional_root(), self._qr.coordinates(self._base.whiten(A))
        return transposed(F) @ (F @ (transposed(self._qr.R) @ coordinates))

    def _conditional_root(self) -> FloatArray:
        """F with F′F = (I + R′R)⁻¹, for each group."""
        R = self._qr.R
        return inverted(cholesky(np.eye(R.shape[1]) + transposed(R) @ R))


def _placed(blocks: FloatArray, groups: IntArray, count: int) -> Sparse:
    """Stack the blocks in a sparse matrix, placing each in the columns of its own group."""
    return sparse_rows(blocks.reshape(-1, blocks.shape[2]), groups.repeat(blocks.shape[1]), count)
