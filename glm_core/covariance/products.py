"""Helpers for the sparse and batched matrix products that the forms of Σ need."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from ..inputs.types import FloatArray, IntArray

Sparse: TypeAlias = Any  # a scipy.sparse array, whose module is imported only when it is needed

_BATCH_ENTRIES = 2**22  # 32 MB


def sparse_rows(Z: FloatArray, groups: IntArray, count: int) -> Sparse:
    """The sparse design that gives each of `count` groups its own copy of the columns of Z."""
    from scipy import sparse

    n, width = Z.shape
    columns = groups if width == 1 else groups[:, None] * width + np.arange(width)
    return sparse.csr_array(
        (Z.ravel(), columns.ravel(), np.arange(0, (n + 1) * width, width)), (n, count * width)
    )


def scaled_rows(factors: FloatArray, A: Sparse) -> Sparse:
    A = A.tocsr()
    return type(A)((A.data * np.repeat(factors, np.diff(A.indptr)), A.indices, A.indptr), A.shape)


def batches_of(columns: IntArray, height: int) -> Iterator[IntArray]:
    """Split the columns into batches that take little memory, given `height` rows."""
    step = max(_BATCH_ENTRIES // max(height, 1), 1)
    return (columns[start : start + step] for start in range(0, len(columns), step))
