"""A banded Σ, as for a moving average. Its Cholesky factor has the same bandwidth."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..inputs.arrays import as_floats, finite
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .checks import require_definite
from .form import CovarianceForm
from .public import Covariance

_LEAST_BLOCK = 48  # rows in a block, at least, so that the Python loop is short


class Banded(CovarianceForm):
    def __init__(self, bands: FloatArray) -> None:
        self.n, self._bands = bands.shape[1], bands
        self._L, failed = lapack.dpbtrf(bands, lower=True)
        require_definite(np.nan if failed else self._L[0] ** 2 / bands[0], "bands")
        self.log_determinant = 2 * float(np.log(self._L[0]).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        return lapack.dtbtrs(self._L, A, uplo="L")[0] if A.size else A

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return lapack.dtbtrs(self._L, A, uplo="L", trans="T")[0] if A.size else A

    def colour(self, A: FloatArray) -> FloatArray:
        B = np.zeros_like(A)
        for lag, band in enumerate(self._L):
            B[lag:] += band[: self.n - lag, None] * A[: self.n - lag]
        return B

    def precision_roots(self) -> FloatArray:
        """Cut into blocks, L is bidiagonal, with A on the diagonal and C below it.

        Each diagonal block S of Σ⁻¹ then follows from the next one, by S ← A⁻ᵀ(I + C′SC)A⁻¹.
        """
        bandwidth = len(self._L) - 1
        size = max(bandwidth, _LEAST_BLOCK)
        diagonal, S = np.empty(self.n), np.zeros((0, 0))
        for start in reversed(range(0, self.n, size)):
            height = min(size, self.n - start)
            j = np.arange(height)
            columns = np.zeros((height + bandwidth, height))
            columns[j + np.arange(bandwidth + 1)[:, None], j] = self._L[:, start : start + height]
            A_inverse = lapack.dtrtri(columns[:height], lower=True)[0]
            below = columns[height : height + len(S)] @ A_inverse
            block = A_inverse.T @ A_inverse + below.T @ S @ below
            diagonal[start : start + height], S = np.diag(block), block[:bandwidth, :bandwidth]
        return np.sqrt(diagonal)

    def variances(self) -> FloatArray:
        return self._bands[0]

    def times(self, A: FloatArray) -> FloatArray:
        B = self._bands[0, :, None] * A
        for lag, band in enumerate(self._bands[1:], 1):
            B[lag:] += band[:-lag, None] * A[:-lag]
            B[:-lag] += band[:-lag, None] * A[lag:]
        return B

    def subset(self, rows: IntArray) -> Banded:
        bands = np.zeros((min(len(self._bands), len(rows)), len(rows)))
        for lag, band in enumerate(bands):
            gap = rows[lag:] - rows[: len(rows) - lag]
            near = np.flatnonzero(gap < len(self._bands))
            band[near] = self._bands[gap[near], rows[near]]
        return Banded(bands)


@quiet
def banded(bands: ArrayLike) -> Covariance:
    """A banded, positive definite Σ, given by its diagonal and subdiagonals.

    Parameters
    ----------
    bands : array_like, shape (bandwidth + 1, n)
        ``bands[j, i]`` is Σ[i + j, i]. So row 0 is the diagonal and row j is the j-th subdiagonal,
        whose last j entries are ignored. This is the lower form of `scipy.linalg.cholesky_banded`.

    Returns
    -------
    Covariance

    Examples
    --------
    >>> glm.covariance.banded([[2, 2, 2], [1, 1, 0]]).to_dense()
    array([[2., 1., 0.],
           [1., 2., 1.],
           [0., 1., 2.]])
    """
    array = as_floats(bands, "bands")
    if array.ndim != 2 or not 0 < len(array) <= array.shape[1]:
        raise GLMError(
            f"bands has shape {array.shape}; expected n columns and at most n rows, with the "
            "diagonal in row 0 and the j-th subdiagonal in row j."
        )
    used = np.arange(array.shape[1]) + np.arange(len(array))[:, None] < array.shape[1]
    return Covariance(Banded(finite(np.where(used, array, 0.0), "bands")), kind="banded")
