"""Small tools for the sparse matrices and long products of the forms of Σ."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from ..inputs.types import FloatArray, IntArray

Sparse: TypeAlias = Any  # a scipy.sparse array, whose module is imported only when it is needed

_BATCH_ENTRIES = 2**22  # 32 MB


def sparse_rows(Z: FloatArray, groups: IntArray, count: int) -> Sparse:
    """The matrix with q columns for each of `count` groups, and each row of Z under its group's."""
    from scipy import sparse

    n, q = Z.shape
    columns = groups if q == 1 else groups[:, None] * q + np.arange(q)
    return sparse.csr_array(
        (Z.ravel(), columns.ravel(), np.arange(0, (n + 1) * q, q)), (n, count * q)
    )


def scaled_rows(factors: FloatArray, A: Sparse) -> Sparse:
    A = A.tocsr()
    return type(A)((A.data * np.repeat(factors, np.diff(A.indptr)), A.indices, A.indptr), A.shape)


def batches_of(columns: IntArray, height: int) -> Iterator[IntArray]:
    """As many of the columns at a time as are reasonable to hold."""
    step = max(_BATCH_ENTRIES // max(height, 1), 1)
    return (columns[start : start + step] for start in range(0, len(columns), step))
