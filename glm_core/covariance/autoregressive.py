"""First-order autoregression: Σᵢⱼ = ρ^|tᵢ − tⱼ|.

Given its predecessor, observation i has mean φᵢyᵢ₋₁ and variance 1 − φᵢ², where φᵢ is ρ to
the power of the gap between them. So L⁻¹ is bidiagonal: (L⁻¹y)ᵢ = (yᵢ − φᵢyᵢ₋₁)/√(1 − φᵢ²).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..inputs.arrays import count, number
from ..inputs.types import FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .form import CovarianceForm
from .products import Sparse
from .public import Covariance


class AR1(CovarianceForm):
    bandwidth = 1

    def __init__(self, n: int, phi: FloatArray) -> None:
        """`phi` holds φ₁, …, φₙ₋₁, or one value for all. It is 0 where a new series starts."""
        scale = 1 / np.sqrt((1 - phi) * (1 + phi))
        self.n = n
        self._phi = np.broadcast_to(phi[:, None], (n - 1, 1))
        self._scale = np.broadcast_to(scale[:, None], (n - 1, 1))
        self.log_determinant = -2 * float(np.log(scale).sum()) * (n - 1 if len(phi) == 1 else 1)

    def whiten(self, A: FloatArray) -> FloatArray:
        return self.whiten_from(0, A)

    def whiten_from(self, start: int, A: FloatArray) -> FloatArray:
        rows = slice(start, start + len(A) - 1)
        white = np.empty_like(A)
        white[0] = A[0]
        later = np.multiply(A[:-1], self._phi[rows], out=white[1:])
        np.subtract(A[1:], later, out=later)
        later *= self._scale[rows]
        return white

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        B = A.copy()
        B[1:] *= self._scale
        B[:-1] -= self._phi * B[1:]
        return B

    def _bands(self) -> FloatArray:
        """The diagonal and the subdiagonal of L⁻¹."""
        return np.array([np.append(1.0, self._scale), np.append(-self._phi * self._scale, 0.0)])

    def colour(self, A: FloatArray) -> FloatArray:
        return lapack.dtbtrs(self._bands(), A, uplo="L")[0] if A.size else A

    def precision_roots(self) -> FloatArray:
        return np.hypot(*self._bands())

    def subset(self, rows: IntArray) -> AR1:
        return AR1(len(rows), np.multiply.reduceat(self._phi[: rows[-1], 0], rows[:-1]))

    def variances(self) -> FloatArray:
        return np.ones(self.n)

    def times(self, A: FloatArray) -> FloatArray:
        return self.colour(lapack.dtbtrs(self._bands(), A, uplo="L", trans="T")[0])

    def whiten_sparse(self, A: Sparse) -> Sparse:
        from scipy import sparse

        return sparse.dia_array((self._bands(), [0, -1]), (self.n, self.n)).tocsr() @ A


@quiet
def ar1(n: int, rho: float) -> Covariance:
    """The correlation matrix of a stationary first-order autoregression, Σᵢⱼ = ρ^|i − j|.

    Parameters
    ----------
    n : int
    rho : float, between −1 and 1

    Returns
    -------
    Covariance

    Examples
    --------
    >>> glm.covariance.ar1(3, 0.5).to_dense()
    array([[1.  , 0.5 , 0.25],
           [0.5 , 1.  , 0.5 ],
           [0.25, 0.5 , 1.  ]])
    """
    if not abs(number(rho, "rho")) < 1:
        raise GLMError(f"rho is {rho!r}; expected a correlation strictly between -1 and 1.")
    return Covariance(AR1(count(n, "n"), np.array([float(rho)])), kind="AR(1)")
