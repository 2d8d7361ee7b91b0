"""Σᵢⱼ = 0 for |i − j| > b, as for a moving average. Its Cholesky factor has the same band."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..inputs.arrays import as_floats, finite
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .checks import require_definite
from .form import CovarianceForm
from .public import Covariance

_LEAST_BLOCK = 48  # rows at a time, so that the loop is short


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
        for k, band in enumerate(self._L):
            B[k:] += band[: self.n - k, None] * A[: self.n - k]
        return B

    def precision_roots(self) -> FloatArray:
        """In blocks L is bidiagonal, with D on the diagonal and C below it.

        The diagonal blocks of Σ⁻¹ then follow from the last upward: S ← D⁻ᵀ(I + C′SC)D⁻¹.
        """
        b = len(self._L) - 1
        size = max(b, _LEAST_BLOCK)
        diagonal, S = np.empty(self.n), np.zeros((0, 0))
        for start in reversed(range(0, self.n, size)):
            k = min(size, self.n - start)
            j = np.arange(k)
            columns = np.zeros((k + b, k))
            columns[j + np.arange(b + 1)[:, None], j] = self._L[:, start : start + k]
            D_inverse = lapack.dtrtri(columns[:k], lower=True)[0]
            E = columns[k : k + len(S)] @ D_inverse
            block = D_inverse.T @ D_inverse + E.T @ S @ E
            diagonal[start : start + k], S = np.diag(block), block[:b, :b]
        return np.sqrt(diagonal)

    def variances(self) -> FloatArray:
        return self._bands[0]

    def times(self, A: FloatArray) -> FloatArray:
        B = self._bands[0, :, None] * A
        for k, band in enumerate(self._bands[1:], 1):
            B[k:] += band[:-k, None] * A[:-k]
            B[:-k] += band[:-k, None] * A[k:]
        return B

    def subset(self, rows: IntArray) -> Banded:
        bands = np.zeros((min(len(self._bands), len(rows)), len(rows)))
        for k, band in enumerate(bands):
            gap = rows[k:] - rows[: len(rows) - k]
            near = np.flatnonzero(gap < len(self._bands))
            band[near] = self._bands[gap[near], rows[near]]
        return Banded(bands)


@quiet
def banded(bands: ArrayLike) -> Covariance:
    """A positive definite Σ that is zero beyond b places from its diagonal.

    Parameters
    ----------
    bands : array_like, shape (b + 1, n)
        ``bands[k, i]`` is Σ[i + k, i]: row 0 is the diagonal, and the last k entries of row k
        are not used. This is the lower form of `scipy.linalg.cholesky_banded`.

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
            f"bands has shape {array.shape}; expected (b + 1, n) with b < n: the diagonal in "
            "row 0 and the k-th subdiagonal in row k."
        )
    used = np.arange(array.shape[1]) + np.arange(len(array))[:, None] < array.shape[1]
    return Covariance(Banded(finite(np.where(used, array, 0.0), "bands")))
