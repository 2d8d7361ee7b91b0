"""The Cholesky factor of I + C, for the sparse cross-products C of random effects.

Each row belongs to just one level of the first grouping factor. So C₁₁ is block diagonal, and costs
almost nothing to eliminate. Only the other factors' part fills in, and only if they are crossed:

    T = [T₁   0]      T₁T₁′ = I + C₁₁,    F = T₁⁻¹C₁₂,    T₂T₂′ = I + C₂₂ − F′F.
        [F′  T₂]
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..inputs.limits import require_memory
from ..inputs.types import FloatArray
from ..outputs.errors import GLMError
from .block_triangles import BlockTriangle, cholesky, diagonals, rows_by_size
from .products import Sparse, batches_of

# A pivot that is this fraction of the cross-product it came from has about four digits left.
_LEAST_PIVOT = 1e-10
_FULL = 1 / 8  # above this fraction of nonzero entries, searching for blocks does not pay
_FILLED = 1 / 20  # above this fraction, a dense product is faster than a sparse one


@dataclass(eq=False)
class SparseCholesky:
    T1: BlockTriangle
    F: Sparse
    T2: BlockTriangle

    @staticmethod
    def of(C: Sparse, first: int) -> SparseCholesky:
        """Factor I + C, where C₁₁ is made of the `first` rows and columns."""
        C = C.tocsr()
        if first == C.shape[0]:
            return SparseCholesky(factor(C), sparse.csr_array((first, 0)), BlockTriangle([]))
        top = C[:first]
        T1, F, left = eliminate(top[:, :first], top[:, first:], C[first:, first:])
        T2, before = factor(left), 1 + C.diagonal()[first:]
        if not all(
            (diagonals(L) ** 2 > _LEAST_PIVOT * before[rows]).all() for rows, L in T2.batches
        ):
            raise GLMError(
                "The random effects are so much larger than the errors that Σ cannot be factored "
                "accurately. Put the factor with the largest effects in X, as fixed effects."
            )
        return SparseCholesky(T1, F, T2)

    @property
    def log_determinant(self) -> float:
        """log |T|."""
        return self.T1.log_determinant + self.T2.log_determinant

    def plus_identity(self) -> SparseCholesky:
        return SparseCholesky(self.T1.plus_identity(), self.F, self.T2.plus_identity())

    def solve(self, A: FloatArray) -> FloatArray:
        if not self.T2.n:
            return self.T1.solve(A)
        top = self.T1.solve(A[: self.T1.n])
        return np.vstack([top, self.T2.solve(A[self.T1.n :] - self.F.T @ top)])

    def solve_transposed(self, A: FloatArray) -> FloatArray:
        if not self.T2.n:
            return self.T1.solve_transposed(A)
        bottom = self.T2.solve_transposed(A[self.T1.n :])
        return np.vstack([self.T1.solve_transposed(A[: self.T1.n] - self.F @ bottom), bottom])

    def squared_lengths(self, A: Sparse) -> FloatArray:
        """The squared length of each column of T⁻¹A."""
        A = A.tocsr()
        top = self.T1.solve_sparse(A[: self.T1.n])
        squares, rest = _column_squares(top), A[self.T1.n :] - self.F.T @ top
        if len(self.T2.batches) == 1 == len(self.T2.batches[0][1]):  # one dense block
            inverse, rest = self.T2.inverses[0][1][0].T.copy(), rest.T.tocsr()
            for batch in batches_of(np.arange(len(squares)), self.T2.n):
                squares[batch] += ((rest[batch] @ inverse) ** 2).sum(axis=1)
            return squares
        return squares + _column_squares(self.T2.solve_sparse(rest))


def _column_squares(A: Sparse) -> FloatArray:
    A = A.tocsr()
    return 1.0 * np.bincount(A.indices, A.data**2, A.shape[1])


def eliminate(
    C11: Sparse, C12: Sparse, C22: Sparse
) -> tuple[BlockTriangle, Sparse, Sparse | FloatArray]:
    """Return T₁, F and C₂₂ − F′F. The last is a dense array if it has many nonzero entries."""
    T1 = factor(C11)
    F = T1.solve_sparse(C12)
    if F.nnz > _FILLED * F.shape[0] * F.shape[1]:
        dense = F.toarray()
        left = -(dense.T @ dense)
    elif (square := F.T.tocsr() @ -F).nnz > _FULL * C22.shape[0] ** 2:
        left = square.toarray()
    else:
        return T1, F, C22 + square
    C22 = C22.tocoo()
    left[C22.row, C22.col] += C22.data
    return T1, F, left


def factor(C: Sparse | FloatArray) -> BlockTriangle:
    """Factor I + C, with a block for each connected set of columns. A dense C is overwritten."""
    n_effects = C.shape[0]
    if isinstance(C, np.ndarray):
        C[np.diag_indices(n_effects)] += 1
        return BlockTriangle([(np.arange(n_effects)[None], cholesky(C[None]))])
    C = C.tocoo()
    if (C.row == C.col).all():
        roots = np.sqrt(1 + C.diagonal())
        return BlockTriangle([(np.arange(n_effects)[:, None], roots[:, None, None])])
    batches = []
    for rows in rows_by_size(connected_components(C, directed=False)[1]):
        n_blocks, size = rows.shape
        what = "The Cholesky factor for the crossed random effects"
        require_memory((n_blocks, size, size), what, "Use fewer levels.")
        place = np.full(n_effects, -1)
        place[rows.ravel()] = np.arange(rows.size)
        mine = place[C.row] >= 0
        S = np.zeros((n_blocks * size, size))
        S[place[C.row[mine]], place[C.col[mine]] % size] = C.data[mine]
        batches.append((rows, cholesky(S.reshape(n_blocks, size, size) + np.eye(size))))
    return BlockTriangle(batches)
