"""Diagonal plus low rank, Σ = S² + UU′, as from a few random effects or common factors.

S = diag(sd). Let S⁻¹U have the singular values d and the left singular vectors C. Then

    Σ = S(I + C diag(d²) C′)S,    L = S(I + C diag(d²) C′)^½,

and any power of the middle matrix just rescales a vector's components along the columns of C.
"""

from __future__ import annotations

import numpy as np

from ..inputs.arrays import finite, finite_matrix, per_row
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .form import CovarianceForm, roots_without_cancellation
from .public import Covariance


class LowRank(CovarianceForm):
    def __init__(self, sd: FloatArray, C: FloatArray, d: FloatArray) -> None:
        self.n, self._sd, self._C, self._d = len(C), sd, C, d
        self._logs = np.log1p(d**2)
        self.log_determinant = float(2 * np.log(sd).sum() + self._logs.sum())

    @staticmethod
    def of(sd: FloatArray, whitened: FloatArray) -> LowRank:
        """Build the form from `whitened` = S⁻¹U."""
        return LowRank(sd, *np.linalg.svd(whitened, full_matrices=False)[:2])

    def _power(self, A: FloatArray, exponent: float) -> FloatArray:
        return A + self._C @ (np.expm1(exponent * self._logs)[:, None] * (self._C.T @ A))

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._power(A / self._sd, -0.5)

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return self._power(A, -0.5) / self._sd

    def colour(self, A: FloatArray) -> FloatArray:
        return self._sd * self._power(A, 0.5)

    def precision_roots(self) -> FloatArray:
        shares = 1 + self._C**2 @ np.expm1(-self._logs)
        return roots_without_cancellation(self, shares, 1 / self._sd[:, 0])

    def subset(self, rows: IntArray) -> LowRank:
        return LowRank.of(self._sd[rows], self._C[rows] * self._d)

    def variances(self) -> FloatArray:
        return self._sd[:, 0] ** 2 * (1 + self._C**2 @ self._d**2)

    def times(self, A: FloatArray) -> FloatArray:
        return self._sd * self._power(self._sd * A, 1)


@quiet
def diagonal_plus_low_rank(variances: ArrayLike, U: ArrayLike) -> Covariance:
    """A diagonal plus a low-rank matrix, Σ = diag(variances) + UU′, as in a factor model.

    Parameters
    ----------
    variances : float or array_like, shape (n,)
        Positive.
    U : array_like, shape (n, factors)

    Returns
    -------
    Covariance

    Examples
    --------
    >>> glm.covariance.diagonal_plus_low_rank([1, 2], [1, 3]).to_dense()
    array([[ 2.,  3.],
           [ 3., 11.]])
    """
    require_aligned(U=U, variances=variances)
    factors = finite_matrix(U, "U")
    d = per_row(finite(variances, "variances"), len(factors), 1, "variances")
    if not (d > 0).all():
        raise GLMError(
            f"variances has {d.min():g} at row {d.argmin()}; expected positive numbers. "
            "If Sigma is meant to be singular, pass it as a dense matrix."
        )
    form = LowRank.of(np.sqrt(d), factors / np.sqrt(d))
    return Covariance(form, U, variances, kind="diagonal plus low rank")
