"""A Σ that is given as a dense matrix, and is applied through its Cholesky factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ..inputs.arrays import as_floats, column_tolerances
from ..inputs.labels import require_same_axes
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.cached import cached
from ..outputs.errors import GLMError, quiet
from .checks import NEAR_NULL, NULL_TOL, require_symmetric
from .diagonal import independent
from .form import CovarianceForm
from .public import Covariance
from .singular import Spectral

# A product such as AA′ can be asymmetric by this many times the precision of its entries.
_ASYMMETRY = 30


class Dense(CovarianceForm):
    """`packed` holds L in its lower triangle, and Σ's own entries above the diagonal."""

    def __init__(self, packed: FloatArray, variances: FloatArray) -> None:
        self.n, self._packed, self._variances = len(packed), packed, variances
        self.log_determinant = 2 * float(np.log(np.diag(packed)).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        return blas.dtrsm(1.0, self._packed, A, lower=True) if A.size else A

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        return blas.dtrsm(1.0, self._packed, A, lower=True, trans_a=True) if A.size else A

    def colour(self, A: FloatArray) -> FloatArray:
        return blas.dtrmm(1.0, self._packed, A, lower=True) if A.size else A

    @cached
    def _inverse_norms(self) -> FloatArray:
        return column_norms(np.tril(lapack.dtrtri(self._packed, lower=True)[0]))

    def precision_roots(self) -> FloatArray:
        return self._inverse_norms

    def variances(self) -> FloatArray:
        return self._variances

    def subset(self, rows: IntArray) -> CovarianceForm:
        upper = np.triu(self._packed[np.ix_(rows, rows)], 1)
        return factored(upper + upper.T + np.diag(self._variances[rows]))

    def _is_near_singular(self, tol: float) -> bool:
        """Cholesky can succeed on a singular Σ, but L⁻¹ then makes almost any vector huge."""
        sd = np.sqrt(self._variances)
        stretched = blas.dtrsv(self._packed, sd * np.sin(np.arange(1.0, self.n + 1) ** 2), lower=1)
        least = min(1 / (stretched @ stretched), float((np.diag(self._packed) / sd).min() ** 2))
        return not least > NEAR_NULL * tol * np.sqrt(self.n)


def factored(S: FloatArray, tol: float = NULL_TOL) -> CovarianceForm:
    """Factor the square matrix S as a diagonal, by Cholesky, or if need be by eigenvectors."""
    require_symmetric(S, "Sigma", _ASYMMETRY * tol)
    variances = np.diag(S).copy()
    if not np.diag(S, 1).any() and np.count_nonzero(S) == (variances > 0).sum():
        return independent(1 / np.sqrt(abs(variances)))
    packed, failed = lapack.dpotrf(S if S.flags.f_contiguous else S.T, lower=True, clean=False)
    if not failed and not (form := Dense(packed, variances))._is_near_singular(tol):
        return form
    return Spectral((S + S.T) / 2, tol)


def null_tolerance(Sigma: ArrayLike) -> float:
    """The relative size below which an eigenvalue counts as 0, given the dtype of Σ."""
    return float(column_tolerances(Sigma, np.shape(Sigma)[-1], None).max())


@quiet
def dense(Sigma: ArrayLike) -> Covariance:
    """Check and factor a covariance matrix once, so that many fits can reuse it.

    Parameters
    ----------
    Sigma : array_like, shape (n, n)
        Symmetric and positive semi-definite.

    Returns
    -------
    Covariance

    Examples
    --------
    >>> Sigma = glm.covariance.dense([[4, 2], [2, 2]])
    >>> Sigma.whiten([2, 3])
    array([1., 2.])
    """
    S = as_floats(Sigma, "Sigma")
    if S.ndim != 2 or not 0 < len(S) == S.shape[1]:
        raise GLMError(f"Sigma has shape {S.shape}; expected a square matrix.")
    require_same_axes(Sigma, "Sigma")
    return Covariance(factored(S, null_tolerance(Sigma)), Sigma, kind="dense")
