"""Block-diagonal matrices and their Cholesky factors, with blocks of equal size stacked."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import transposed
from ..outputs.cached import cached
from .products import Sparse, scaled_rows

# The groups of one size: their row numbers, (groups, size), and blocks, (groups, size, size).
Batch = tuple[IntArray, FloatArray]


def rows_by_size(groups: IntArray) -> Iterator[IntArray]:
    """For each size of group, the row numbers of all such groups, with shape (groups, size)."""
    sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        yield order[starts[sizes == size, None] + np.arange(size)]


def places_in_groups(groups: IntArray) -> IntArray:
    """Each row's position within its group, counted from 0."""
    sizes, place = np.bincount(groups), np.empty(len(groups), np.intp)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    place[np.argsort(groups, kind="stable")] = np.arange(len(groups)) - starts
    return place


def by_group(
    operation: Callable[[FloatArray, FloatArray], FloatArray], batches: list[Batch], A: FloatArray
) -> FloatArray:
    """Apply `operation` to each group's block and that group's rows of A."""
    B = np.empty(A.shape)
    for rows, S in batches:
        B[rows] = operation(S, A.take(rows, axis=0))
    return B


def diagonals(S: FloatArray) -> FloatArray:
    return np.diagonal(S, axis1=1, axis2=2)


def cholesky(S: FloatArray) -> FloatArray:
    """The Cholesky factor of each matrix. All are NaN if any is not positive definite."""
    if len(S) == 1:  # LAPACK directly, without NumPy's copies
        L, failed = lapack.dpotrf(S[0].T, lower=True)
        return np.full_like(S, np.nan) if failed else L[None]
    try:
        return np.sqrt(S) if S.shape[1] == 1 else np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return np.full_like(S, np.nan)


def substitute(L: FloatArray, B: FloatArray) -> FloatArray:
    """L⁻¹B for each group, overwriting B. The loop is over groups or rows, whichever are fewer."""
    n_groups, size, _ = L.shape
    if n_groups <= size and B.size:
        for g in range(n_groups):
            B[g] = solve_triangular(L[g], B[g], lower=True, check_finite=False)
        return B
    for i in range(size):
        if i:
            B[:, i] -= (L[:, i : i + 1, :i] @ B[:, :i])[:, 0]
        B[:, i] /= L[:, i, i, None]
    return B


def inverted(L: FloatArray) -> FloatArray:
    """The inverse of each lower-triangular matrix."""
    if len(L) <= L.shape[1] ** 2:
        return np.array([lapack.dtrtri(one.T)[0].T for one in L])
    return substitute(L, np.zeros_like(L) + np.eye(L.shape[1]))


class BlockTriangle:
    """A block-diagonal L whose blocks are lower triangular."""

    def __init__(self, batches: list[Batch]) -> None:
        self.batches, self.n = batches, sum(rows.size for rows, _ in batches)
        self.log_determinant = float(sum(np.log(diagonals(L)).sum() for _, L in batches))

    def plus_identity(self) -> BlockTriangle:
        return BlockTriangle([(rows, L + np.eye(L.shape[1])) for rows, L in self.batches])

    @cached
    def _diagonal(self) -> FloatArray | None:
        """The diagonal as a column, or None if L is not a diagonal matrix."""
        if any(L.shape[1] > 1 for _, L in self.batches):
            return None
        return by_group(np.multiply, self.batches, np.ones((self.n, 1)))

    def solve(self, A: FloatArray) -> FloatArray:
        if self._diagonal is not None:
            return A / self._diagonal
        return by_group(substitute, self.batches, A)

    def solve_transposed(self, A: FloatArray) -> FloatArray:
        def backward(L: FloatArray, B: FloatArray) -> FloatArray:
            # With its rows and columns reversed, L′ is lower triangular again.
            return substitute(transposed(L)[:, ::-1, ::-1], B[:, ::-1])[:, ::-1]

        if self._diagonal is not None:
            return A / self._diagonal
        return by_group(backward, self.batches, A)

    @cached
    def inverses(self) -> list[Batch]:
        return [(rows, inverted(L)) for rows, L in self.batches]

    def solve_sparse(self, A: Sparse) -> Sparse:
        from scipy import sparse

        if self._diagonal is not None:
            return scaled_rows(1 / self._diagonal[:, 0], A)
        if len(self.batches) == 1 == len(self.batches[0][0]):  # one block gives a dense result
            return sparse.csr_array(self.solve(A.toarray()))
        entries = [
            [part.ravel() for part in np.broadcast_arrays(M, rows[:, :, None], rows[:, None])]
            for rows, M in self.inverses
        ]
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (i, j)), (self.n, self.n)) @ A
