"""Finding the replicates among the rows of a sparse X, and a few rows that span the rest."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu

from ..covariance.products import Sparse
from ..inputs.categories import cell_numbers, firsts, value_numbers
from ..inputs.types import FloatArray, IntArray
from .sparse_basis import SparseBasis

# A row is drawn with this many times its leverage as its chance. The draw then misses a given
# direction of the row space with a chance below exp(−30).
_OVERSAMPLING = 30


def distinct_rows(X: Sparse, levels_of: Callable[[FloatArray], IntArray]) -> IntArray:
    """Number the rows as `Columns.distinct_rows` does, visiting only the stored entries."""
    X, n = X.tocsc(), X.shape[0]
    numbers, n_used = np.zeros(n, np.intp), 1
    for start, end in zip(X.indptr, X.indptr[1:], strict=False):
        rows, values = X.indices[start:end], X.data[start:end]
        if len(rows) == n:
            levels = levels_of(values)
        else:  # the rows that count as 0 stay with those that are not stored
            levels = levels_of(np.append(values, 0.0))
            differs = levels[:-1] != levels[-1]
            rows, levels = rows[differs], levels[:-1][differs]
        numbers[rows] = n_used + cell_numbers([numbers[rows], levels], len(rows))
        n_used += len(rows)
    return cell_numbers([numbers], n)


def first_distinct_rows(X: Sparse, most: int) -> IntArray:
    """Find up to `most` distinct rows that are not 0, and one row of zeros if there is any."""
    X = X.tocsc()
    stored, places = np.unique(X.indices, return_inverse=True)
    compact = type(X)((X.data, places, X.indptr), (len(stored), X.shape[1]))
    numbers = distinct_rows(compact, value_numbers)
    first_empty = min(np.count_nonzero(stored == np.arange(len(stored))), X.shape[0] - 1)
    return np.append(stored[np.sort(firsts(numbers))[:most]], first_empty)


def spanning_rows(basis: SparseBasis) -> IntArray:
    """Find r rows that span the row space of X, as LU pivots among rows drawn by leverage."""
    design, r = basis.design, basis.W.hi.shape[1]
    leverages = basis.leverages()[:, 0]
    drawn = np.flatnonzero(np.random.default_rng(0).random(basis.Z.n) < _OVERSAMPLING * leverages)
    if not design.Sigma.is_independent:  # a whitened row combines several rows of X
        drawn = np.unique(design.L_inverse[drawn].indices)
    kept = drawn[:r]
    for start in range(r, len(drawn), r or 1):
        rows = np.append(kept, drawn[start : start + r])
        places = lu(basis.coordinates(design.shifted[rows]), p_indices=True)[0]
        kept = rows[places < r]
    return kept
