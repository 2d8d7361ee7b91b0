"""Checking which rows of a sparse K are estimable, at a cost proportional to its entries."""

from typing import Any

import numpy as np

from ..inputs.sparse import SparseMatrix
from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import row_slices
from ..linalg.norms import column_norms
from ..linalg.row_space import RowSpace


def in_row_space(X: SparseMatrix, row_space: RowSpace) -> BoolArray:
    """Pass the rows that are clearly estimable, and give the rest to `RowSpace.contains`."""
    inside = np.ones(len(X), dtype=bool)
    if len(row_space.dropped) == 0:
        return inside
    from scipy.sparse import csr_array

    # In these units `contains` allows kN to be as long as k, and more.
    N = row_space.norms[:, None] * row_space.null_basis()
    N = csr_array(N / column_norms(row_space.tol[:, None] * N))
    for columns in (1.0, ~row_space.determined):
        K = X.csr.copy()
        K.data *= (columns / row_space.norms)[K.indices]
        for rows in row_slices(len(X), N.shape[1]):
            inside[rows] &= _largest(K[rows] @ N) <= _largest(K[rows])
    doubtful = np.flatnonzero(~inside)
    for block in row_slices(len(doubtful), X.shape[1]):
        inside[doubtful[block]] = row_space.contains(X[doubtful[block]])
    return inside


def _largest(A: Any) -> FloatArray:
    """Find the largest absolute value in each row."""
    return np.ravel(abs(A).max(axis=1).toarray())
