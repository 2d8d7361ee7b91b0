"""A block-diagonal Σ, for independent groups. Blocks of the same size are factored together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..inputs.arrays import as_floats
from ..inputs.categories import group_numbers
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .block_triangles import Batch, BlockTriangle, by_group, cholesky, diagonals, rows_by_size
from .checks import require_definite, require_symmetric
from .form import CovarianceForm
from .products import Sparse
from .public import Covariance


class BlockDiagonal(CovarianceForm):
    def __init__(self, batches: list[Batch]) -> None:
        self._batches = batches
        self._L = BlockTriangle([(rows, definite_factor(S)) for rows, S in batches])
        self.n, self.log_determinant = self._L.n, 2 * self._L.log_determinant

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._L.solve(A)

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._L.solve_transposed(A)

    def colour(self, A: FloatArray) -> FloatArray:
        return by_group(np.matmul, self._L.batches, A)

    def variances(self) -> FloatArray:
        found = np.empty(self.n)
        for rows, S in self._batches:
            found[rows] = diagonals(S)
        return found

    def times(self, A: FloatArray) -> FloatArray:
        return by_group(np.matmul, self._batches, A)

    @property
    def rows_mixed(self) -> int:
        return max(rows.shape[1] for rows, _ in self._batches)

    def whiten_sparse(self, A: Sparse) -> Sparse:
        return self._L.solve_sparse(A)

    def precision_roots(self) -> FloatArray:
        roots = np.empty(self.n)
        for rows, inverse in self._L.inverses:
            roots[rows] = np.linalg.norm(inverse, axis=1)
        return roots

    def subset(self, rows: IntArray) -> BlockDiagonal:
        position = np.full(self.n, -1)
        position[rows] = np.arange(len(rows))
        batches = []
        for members, S in self._batches:
            stays = position[members] >= 0
            sizes = stays.sum(axis=1)
            for size in np.unique(sizes[sizes > 0]):
                g = np.flatnonzero(sizes == size)[:, None]
                i = np.nonzero(stays[g[:, 0]])[1].reshape(-1, size)
                batches.append((position[members[g, i]], S[g[..., None], i[..., None], i[:, None]]))
        return BlockDiagonal(batches)


def definite_factor(S: FloatArray) -> FloatArray:
    """The Cholesky factor of each block, or an error if one is not positive definite."""
    L = cholesky(S)
    require_definite(diagonals(L) ** 2 / diagonals(S), "blocks")
    return L


@quiet
def block_diagonal(blocks: Sequence[ArrayLike], *, groups: ArrayLike = None) -> Covariance:
    """A block-diagonal Σ, with a positive definite block for each independent group of rows.

    Parameters
    ----------
    blocks : sequence of square arrays, or an array of shape (groups, size, size)
    groups : array_like, shape (n,), optional
        A label for each row. The first block belongs to the first label in sorted order, and so on.
        By default the blocks cover consecutive rows.

    Returns
    -------
    Covariance

    Examples
    --------
    >>> glm.covariance.block_diagonal([[[4, 2], [2, 5]], [[9]]], groups=["a", "b", "a"]).to_dense()
    array([[4., 0., 2.],
           [0., 9., 0.],
           [2., 0., 5.]])
    """
    matrices = [as_floats(block, "blocks") for block in blocks] if np.iterable(blocks) else []
    if not matrices:
        raise GLMError(f"blocks is {blocks!r}; expected a sequence of square matrices.")
    for g, S in enumerate(matrices):
        if S.ndim != 2 or not 0 < len(S) == S.shape[1]:
            raise GLMError(f"blocks[{g}] has shape {S.shape}; expected a square matrix.")
    sizes = np.array([len(S) for S in matrices])
    numbers = np.arange(len(sizes)).repeat(sizes) if groups is None else group_numbers(groups)
    if not np.array_equal(np.bincount(numbers), sizes):
        raise GLMError(
            f"The groups have sizes {np.bincount(numbers)} but the blocks have sizes {sizes}. Give "
            "one block for each group, of the same size, in the sorted order of the labels."
        )
    batches = []
    for rows in rows_by_size(numbers):
        members = numbers[rows[:, 0]]
        S = np.array([matrices[g] for g in members])
        for i in np.flatnonzero((S - S.swapaxes(1, 2) != 0).any(axis=(1, 2))):
            require_symmetric(S[i], f"blocks[{members[i]}]")
        batches.append((rows, S))
    return Covariance(BlockDiagonal(batches), groups, kind="block diagonal")
