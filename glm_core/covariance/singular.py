"""A singular or nearly singular Σ, applied through the eigenvectors of its correlation matrix.

If Σa = 0, then a′y has no error, and a′y = a′Xβ holds exactly. Whitening keeps each such equation
as a row with an ordinary weight. The fit then imposes the equation as a restriction. That makes
the row's residual 0, so its weight has no effect.
"""

from __future__ import annotations

import numpy as np

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import QR_ROUNDING, column_norms, power_of_two
from ..linalg.row_space import CLOSE_CALL
from ..outputs.errors import GLMError, warn
from .form import CovarianceForm

_MARGIN = 10  # the cut-off for an eigenvalue is this many times its likely rounding error
_NEGATIVE = 1e-10  # an eigenvalue can fall this far below 0 in a Σ computed through an inverse
_IMPOSSIBLE = 1.001  # rounding cannot explain a correlation as large as this


class Spectral(CovarianceForm):
    """Σ = diag(sd)·UΛU′·diag(sd), for a Σ whose rank Cholesky's method cannot decide."""

    def __init__(self, S: FloatArray, tol: float) -> None:
        self.n, self._S, self._tol = len(S), S, tol
        is_exact = _without_variance(S, tol)
        random = np.flatnonzero(~is_exact)
        sd = np.sqrt(np.diag(S)[random])
        correlations = S[np.ix_(random, random)] / sd / sd[:, None]
        if not np.isfinite(correlations).all():
            raise _indefinite("a variance is negative, or is 0 in a row with nonzero covariances")
        values, vectors = np.linalg.eigh(correlations)
        largest, least = values.max(initial=1.0), values.min(initial=0.0)
        if least < -max(_NEGATIVE, _MARGIN * tol) * largest:
            raise _indefinite(f"its correlation matrix has the eigenvalue {least:.3g}")
        # A negative eigenvalue shows how large the rounding is.
        positive = values > max(tol * largest, -CLOSE_CALL * least)
        ratio = values[positive].min(initial=largest) / largest
        if ratio < _MARGIN * tol:
            warn(
                "Sigma is so nearly singular that its rank is a close call. An eigenvalue of "
                f"{ratio:.1e} times the largest was treated as positive, so results may have few "
                "correct digits. Add a small variance to the diagonal of Sigma."
            )

        self._sd = np.full((self.n, 1), power_of_two(np.median(sd)) if len(sd) else 1.0)
        self._sd[random, 0] = sd
        self._U = np.eye(self.n)
        self._U[np.ix_(random, random)] = vectors
        self._null, self._is_exact = is_exact.copy(), is_exact
        self._null[random] = ~positive
        self._roots = np.ones((self.n, 1))
        self._roots[random[positive], 0] = np.sqrt(values[positive])
        self.nullity = int(self._null.sum())
        # The angle by which rounding errors in Σ can rotate its null space.
        self._angle = (
            max(tol / _MARGIN, QR_ROUNDING, -least / largest) / ratio * (not positive.all())
        )
        logs = 2 * float(np.log(self._sd * self._roots).sum())
        self.log_determinant = -np.inf if self.nullity else logs

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._U.T @ (A / self._sd) / self._roots

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._U @ (A / self._roots) / self._sd

    def colour(self, A: FloatArray) -> FloatArray:
        return self._sd * (self._U @ (A * self._roots * ~self._null[:, None]))

    def precision_roots(self) -> FloatArray:
        return column_norms(self._U.T / self._roots) / self._sd[:, 0]

    def null_part(self, A: FloatArray) -> tuple[FloatArray, FloatArray]:
        A = A / self._sd
        return self._U[:, self._null].T @ A, self._angle * column_norms(A[~self._is_exact])

    def null_part_size(self, A: FloatArray) -> FloatArray:
        return column_norms(abs(self._U[:, self._null]).T @ abs(A / self._sd))

    def subset(self, rows: IntArray) -> Spectral:
        return Spectral(self._S[np.ix_(rows, rows)], self._tol)


def _without_variance(S: FloatArray, tol: float) -> BoolArray:
    """Which rows are 0, or are tiny and imply a correlation that only rounding can explain."""
    variances = np.diag(S)
    sd = np.sqrt(np.maximum(variances, 0))
    impossible = (abs(S) > _IMPOSSIBLE * np.outer(sd, sd)).any(axis=1) | (variances <= 0)
    return impossible & (abs(S).max(axis=1) <= tol * variances.max())


def _indefinite(reason: str) -> GLMError:
    return GLMError(
        f"Sigma is indefinite: {reason}. A covariance matrix must be positive semi-definite, so "
        "check its entries."
    )
