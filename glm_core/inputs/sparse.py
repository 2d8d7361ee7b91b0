"""A scipy.sparse matrix that is kept sparse."""

from typing import Any

import numpy as np

from .containers import library_of
from .limits import require_memory
from .types import ArrayLike, BoolArray, FloatArray

# A matrix is made dense if it has no more entries than this, zeros included,
_SMALL = 2**20
# or if more than this share of them are stored.
_NEARLY_FULL = 1 / 8
DENSE_BY_NATURE = "This function needs X as a dense matrix. Fit fewer rows or columns."


class SparseMatrix:
    """A float64 copy of X in CSR format, with no stored zeros or duplicate entries.

    Indexing gives a dense array. So whatever reads a dense X by blocks of rows can read this one.
    """

    ndim = 2

    def __init__(self, csr: Any) -> None:
        self.csr, self.shape, self.size = csr, csr.shape, csr.shape[0] * csr.shape[1]

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, key: Any) -> FloatArray:
        return SparseMatrix(self.csr[key]).dense()

    def dense(self, remedy: str = DENSE_BY_NATURE) -> FloatArray:
        require_memory(self.shape, "A dense copy of the sparse X", remedy)
        return np.asarray(self.csr.toarray())

    def __array__(self, dtype: Any = None, copy: Any = None) -> FloatArray:
        return self.dense()

    def stays_sparse(self, rows_mixed: int) -> bool:
        """Whether it is still mostly 0 when each row becomes a combination of so many."""
        entries = max(self.csr.nnz, len(self))
        return rows_mixed <= 2 or bool(rows_mixed * entries <= _NEARLY_FULL * self.size)

    def place(self, entries: Any) -> Any:
        """The row and column indices of these stored entries."""
        return np.searchsorted(self.csr.indptr, entries, "right") - 1, self.csr.indices[entries]

    def rows_with(self, flags: BoolArray) -> BoolArray:
        """Flag each row that holds one of the flagged stored entries."""
        return np.bincount(self.place(np.flatnonzero(flags))[0], minlength=len(self)) > 0


def kept_sparse(value: ArrayLike) -> SparseMatrix | None:
    """Copy a real sparse matrix that is large and mostly 0. Return None for anything else."""
    if library_of(value) != "scipy" or len(getattr(value, "shape", ())) != 2:
        return None
    size = value.shape[0] * value.shape[1]
    if value.dtype.kind not in "biuf" or size <= _SMALL or value.nnz > _NEARLY_FULL * size:
        return None
    from scipy import sparse

    csr = sparse.csr_array(value.tocsr(copy=True))
    csr.sum_duplicates()
    csr = csr.astype(np.float64, copy=False)
    csr.eliminate_zeros()
    return SparseMatrix(csr)


def take_rows(X: Any, rows: Any) -> Any:
    """X[rows], which is sparse if X is."""
    return SparseMatrix(X.csr[rows]) if isinstance(X, SparseMatrix) else X[rows]
