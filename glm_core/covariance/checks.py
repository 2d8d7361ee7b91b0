"""Checks that a matrix is a valid covariance."""

from typing import Any

import numpy as np

from ..inputs.arrays import require_finite
from ..inputs.types import FloatArray
from ..outputs.errors import GLMError

# An eigenvalue of the correlation matrix counts as 0 below this fraction of the largest.
NULL_TOL = 1e-13
_ASYMMETRY = 1e-8  # allowed in a correlation, because inverting a matrix can leave this much
NEAR_NULL = 100  # a Cholesky pivot below this multiple of NULL_TOL may mean a zero eigenvalue
_TILE = 128  # rows and columns, 128 kB


def require_symmetric(S: FloatArray, name: str, tol: float = _ASYMMETRY) -> None:
    """Raise unless S is finite and symmetric. Comparing tiles keeps the transpose in cache."""
    variances = np.diag(S)
    sd = np.sqrt(np.where(variances > 0, variances, abs(variances).max() * NULL_TOL))
    tol = max(tol, _ASYMMETRY)
    for i in range(0, len(S), _TILE):
        rows = slice(i, i + _TILE)
        least = tol * sd[rows].min() * sd.min()
        for j in range(0, i + 1, _TILE):
            columns = slice(j, j + _TILE)
            gap = S[rows, columns] - S[columns, rows].T
            if gap.max() <= least and gap.min() >= -least:
                continue
            bad = np.argwhere(~(abs(gap) <= tol * np.outer(sd[rows], sd[columns])))
            if len(bad):
                require_finite(S, name)
                a, b = bad[0] + (i, j)
                raise GLMError(
                    f"{name} is not symmetric: entry ({a}, {b}) is {S[a, b]:g} but entry "
                    f"({b}, {a}) is {S[b, a]:g}. Pass the whole matrix, with both triangles."
                )


def require_definite(pivots: Any, name: str) -> None:
    """Each pivot is the fraction of a row's variance that the earlier rows do not explain."""
    if not np.all(pivots > NEAR_NULL * NULL_TOL):
        raise GLMError(
            f"The Sigma given by {name} is not positive definite. Check its entries. If it is "
            "meant to be singular, pass it as a dense matrix."
        )


def require_nonnegative(values: FloatArray, name: str, what: str) -> None:
    negative = values < 0
    if negative.any():
        row = int(negative.argmax())
        raise GLMError(
            f"{name} has a negative {what}, {values[row]:g}, at row {row}; expected 0 or more."
        )
