"""A Σ that is made from another covariance C, by rescaling or reordering the observations."""

from __future__ import annotations

import numpy as np

from ..inputs.types import FloatArray, IntArray
from .diagonal import independent
from .form import CovarianceForm
from .products import Sparse, scaled_rows


class Scaled(CovarianceForm):
    """Σ = SCS with S = diag(sd). Its factor L is S times the factor of C."""

    def __init__(self, sd: FloatArray, C: CovarianceForm) -> None:
        self.n, self._sd, self._C = C.n, sd[:, None], C
        self.log_determinant = C.log_determinant + 2 * float(np.log(sd).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._C.whiten(A / self._sd)

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._C.whiten_transposed(A) / self._sd

    def colour(self, A: FloatArray) -> FloatArray:
        return self._sd * self._C.colour(A)

    def precision_roots(self) -> FloatArray:
        return self._C.precision_roots() / self._sd[:, 0]

    def variances(self) -> FloatArray:
        return self._sd[:, 0] ** 2 * self._C.variances()

    def subset(self, rows: IntArray) -> CovarianceForm:
        return scaled(self._sd[rows, 0], self._C.subset(rows))

    def times(self, A: FloatArray) -> FloatArray:
        return self._sd * self._C.times(self._sd * A)

    @property
    def rows_mixed(self) -> int:
        return self._C.rows_mixed

    def whiten_sparse(self, A: Sparse) -> Sparse:
        return self._C.whiten_sparse(scaled_rows(1 / self._sd[:, 0], A))


def scaled(sd: FloatArray, C: CovarianceForm) -> CovarianceForm:
    if (sd == 1).all():
        return C
    return independent(C.precision_roots() / sd) if C.is_independent else Scaled(sd, C)


class Reordered(CovarianceForm):
    """Σ[order, order] = C. Results are returned in the original order of the rows."""

    def __init__(self, C: CovarianceForm, order: IntArray) -> None:
        self.n, self.log_determinant, self._C, self._order = C.n, C.log_determinant, C, order
        self._back = np.empty_like(order)
        self._back[order] = np.arange(C.n)

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._C.whiten(A[self._order])[self._back]

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._C.whiten_transposed(A[self._order])[self._back]

    def colour(self, A: FloatArray) -> FloatArray:
        return self._C.colour(A[self._order])[self._back]

    def precision_roots(self) -> FloatArray:
        return self._C.precision_roots()[self._back]

    def variances(self) -> FloatArray:
        return self._C.variances()[self._back]

    def subset(self, rows: IntArray) -> Reordered:
        places = self._back[rows]
        return Reordered(self._C.subset(np.sort(places)), np.argsort(places))

    def times(self, A: FloatArray) -> FloatArray:
        return self._C.times(A[self._order])[self._back]

    @property
    def rows_mixed(self) -> int:
        return self._C.rows_mixed

    def whiten_sparse(self, A: Sparse) -> Sparse:
        return self._C.whiten_sparse(A.tocsr()[self._order])[self._back]
