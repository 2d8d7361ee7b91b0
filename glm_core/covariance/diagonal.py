"""Independent observations: Σ = diag(v), so that whitening divides row i by √vᵢ."""

from __future__ import annotations

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms, power_of_two
from .form import CovarianceForm
from .products import Sparse, scaled_rows


class Diagonal(CovarianceForm):
    """Built from `roots` = 1/√v, the square roots of the weights. A zero variance has root inf."""

    bandwidth = 0

    def __init__(self, roots: FloatArray) -> None:
        self.n = len(roots)
        self._exact_rows = np.flatnonzero(roots == np.inf)
        self.nullity = len(self._exact_rows)
        if self.nullity:
            # A row with no variance is imposed as a restriction after the fit, so its weight does
            # not affect the result. A typical weight causes the least rounding.
            others = np.delete(roots, self._exact_rows)
            roots[self._exact_rows] = power_of_two(float(np.median(others))) if len(others) else 1.0
        self._roots = roots[:, None]

    @property
    def log_determinant(self) -> float:  # type: ignore[override]
        return -np.inf if self.nullity else -2 * float(np.log(self._roots).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        return A * self._roots

    def whiten_from(self, start: int, A: FloatArray) -> FloatArray:
        return A * self._roots[start : start + len(A)]

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self.whiten(A)

    def colour(self, A: FloatArray) -> FloatArray:
        coloured = A / self._roots
        coloured[self._exact_rows] = 0
        return coloured

    def precision_roots(self) -> FloatArray:
        return self._roots[:, 0]

    def times(self, A: FloatArray) -> FloatArray:
        return self.colour(self.colour(A))

    def whiten_sparse(self, A: Sparse) -> Sparse:
        return scaled_rows(self.precision_roots(), A)

    def null_part(self, A: FloatArray) -> tuple[FloatArray, FloatArray]:
        return A[self._exact_rows], np.zeros(A.shape[1])

    def null_part_size(self, A: FloatArray) -> FloatArray:
        return column_norms(A[self._exact_rows])

    def subset(self, rows: IntArray) -> Diagonal:
        roots = self._roots[rows, 0]
        roots[np.isin(rows, self._exact_rows)] = np.inf
        return Diagonal(roots)


class Identity(CovarianceForm):
    bandwidth = 0
    log_determinant = 0.0

    def __init__(self, n: int) -> None:
        self.n = n

    def whiten(self, A: FloatArray) -> FloatArray:
        return A

    whiten_transposed = colour = times = whiten_sparse = whiten

    def precision_roots(self) -> FloatArray:
        return np.ones(self.n)

    def subset(self, rows: IntArray) -> Identity:
        return Identity(len(rows))


def independent(roots: FloatArray) -> CovarianceForm:
    """The diagonal Σ whose weights have these square roots. It keeps and may change `roots`."""
    return Identity(len(roots)) if (roots == 1).all() else Diagonal(roots)
