"""The Cholesky factor of I + C, for the sparse cross-products C of random effects.

No row has two levels of one factor, so the first factor's part of C is block diagonal, and costs
almost nothing to eliminate. Only what is left of the others fills in, and only if they are crossed:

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

_LEAST_PIVOT = 1e-11  # of the cross-product that it was found from, which leaves it four digits
_FULL = 1 / 8  # a matrix with this share of entries is not worth searching for blocks
_FILLED = 1 / 20  # and from this share on, BLAS multiplies faster than a sparse product does


@dataclass(eq=False)
class SparseCholesky:
    T1: BlockTriangle
    F: Sparse
    T2: BlockTriangle

    @staticmethod
    def of(C: Sparse, first: int) -> SparseCholesky:
        """With the `first` columns eliminated first."""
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
                "The random effects are so much larger than the errors that rounding hides Σ. "
                "Take the largest as fixed effects, in X."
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
        """Of the columns of T⁻¹A."""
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
    """T₁, F and C₂₂ − F′F, which is an array if it is mostly full."""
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
    """Of I + C, a block for each set of columns that are tied together. It overwrites an array."""
    q = C.shape[0]
    if isinstance(C, np.ndarray):
        C[np.diag_indices(q)] += 1
        return BlockTriangle([(np.arange(q)[None], cholesky(C[None]))])
    C = C.tocoo()
    if (C.row == C.col).all():
        return BlockTriangle([(np.arange(q)[:, None], np.sqrt(1 + C.diagonal())[:, None, None])])
    batches = []
    for rows in rows_by_size(connected_components(C, directed=False)[1]):
        k, size = rows.shape
        require_memory((k, size, size), "The factor of the crossed effects", "Use fewer levels.")
        place = np.full(q, -1)
        place[rows.ravel()] = np.arange(rows.size)
        mine = place[C.row] >= 0
        S = np.zeros((k * size, size))
        S[place[C.row[mine]], place[C.col[mine]] % size] = C.data[mine]
        batches.append((rows, cholesky(S.reshape(k, size, size) + np.eye(size))))
    return BlockTriangle(batches)
