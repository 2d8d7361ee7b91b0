"""A positive semi-definite Σ, through the eigenvectors of its correlation matrix.

Along an eigenvector t with eigenvalue 0 there is no error: t′y = t′Xβ exactly. Whitening
keeps such a direction as a row of ordinary weight. The fit then imposes it as a restriction,
under which that row's residual is 0 and its weight has no effect.
"""

from __future__ import annotations

import numpy as np

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import QR_ROUNDING, column_norms, power_of_two
from ..linalg.row_space import CLOSE_CALL
from ..outputs.errors import GLMError, warn
from .form import CovarianceForm

_MARGIN = 10  # between the cut-off for an eigenvalue and what rounding can plausibly leave
_NEGATIVE = 1e-10  # an eigenvalue can fall this far below 0 in a Σ computed through an inverse
_IMPOSSIBLE = 1.001  # as a correlation, beyond any rounding


class Spectral(CovarianceForm):
    """Σ = D T Λ T′ D, for a matrix too near singular for Cholesky to decide."""

    def __init__(self, S: FloatArray, tol: float) -> None:
        self.n, self._S, self._tol = len(S), S, tol
        certain = _without_variance(S, tol)
        random = np.flatnonzero(~certain)
        sd = np.sqrt(np.diag(S)[random])
        correlations = S[np.ix_(random, random)] / sd / sd[:, None]
        if not np.isfinite(correlations).all():
            raise _indefinite("it has a negative variance, or a covariance without a variance")
        values, vectors = np.linalg.eigh(correlations)
        largest, least = values.max(initial=1.0), values.min(initial=0.0)
        if least < -max(_NEGATIVE, _MARGIN * tol) * largest:
            raise _indefinite(f"its correlation matrix has the eigenvalue {least:.3g}")
        # A negative eigenvalue shows how large the rounding is.
        positive = values > max(tol * largest, -CLOSE_CALL * least)
        ratio = values[positive].min(initial=largest) / largest
        if ratio < _MARGIN * tol:
            warn(
                f"Whether Sigma is singular is a close call: an eigenvalue of {ratio:.1e} times "
                "the largest was kept, so results may have few digits. Add a small variance "
                "to the diagonal of Sigma."
            )

        self._sd = np.full((self.n, 1), power_of_two(np.median(sd)) if len(sd) else 1.0)
        self._sd[random, 0] = sd
        self._T = np.eye(self.n)
        self._T[np.ix_(random, random)] = vectors
        self._null, self._certain = certain.copy(), certain
        self._null[random] = ~positive
        self._roots = np.ones((self.n, 1))
        self._roots[random[positive], 0] = np.sqrt(values[positive])
        self.nullity = int(self._null.sum())
        # How far rounding in Σ can turn its null space.
        self._turn = (
            max(tol / _MARGIN, QR_ROUNDING, -least / largest) / ratio * (not positive.all())
        )
        logs = 2 * float(np.log(self._sd * self._roots).sum())
        self.log_determinant = -np.inf if self.nullity else logs

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._T.T @ (A / self._sd) / self._roots

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._T @ (A / self._roots) / self._sd

    def colour(self, A: FloatArray) -> FloatArray:
        return self._sd * (self._T @ (A * self._roots * ~self._null[:, None]))

    def precision_roots(self) -> FloatArray:
        return column_norms(self._T.T / self._roots) / self._sd[:, 0]

    def null_part(self, A: FloatArray) -> tuple[FloatArray, FloatArray]:
        A = A / self._sd
        return self._T[:, self._null].T @ A, self._turn * column_norms(A[~self._certain])

    def null_part_size(self, A: FloatArray) -> FloatArray:
        return column_norms(abs(self._T[:, self._null]).T @ abs(A / self._sd))

    def subset(self, rows: IntArray) -> Spectral:
        return Spectral(self._S[np.ix_(rows, rows)], self._tol)


def _without_variance(S: FloatArray, tol: float) -> BoolArray:
    """Rows that are 0, or so small and so inconsistent that they can only be rounding."""
    variances = np.diag(S)
    sd = np.sqrt(np.maximum(variances, 0))
    impossible = (abs(S) > _IMPOSSIBLE * np.outer(sd, sd)).any(axis=1) | (variances <= 0)
    return impossible & (abs(S).max(axis=1) <= tol * variances.max())


def _indefinite(reason: str) -> GLMError:
    return GLMError(
        f"Sigma is indefinite: {reason}. Expected a positive semi-definite matrix; "
        "check its entries."
    )
