"""Householder QR, written out to be read. `fit` uses LAPACK's blocked form of the same steps.

The reflection H = I − 2uu′, with u a unit vector along x + sign(x₁)‖x‖e₁, sends x to a
multiple of e₁. One reflection for each column clears the entries below the diagonal:

    H_p ⋯ H₁ X = [R₁]        X = Q₁R₁,   Q = [Q₁ Q₂] = H₁ ⋯ H_p.
                 [0 ]

Since ‖y − Xβ‖² = ‖w₁ − R₁β‖² + ‖w₂‖² for w = Q′y, least squares solves R₁β̂ = w₁.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, column_tolerances, finite, finite_matrix, require_rows
from ..inputs.descriptions import Indexed
from ..inputs.labels import require_aligned, row_labels
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError, NotEstimableError, quiet
from ..outputs.results import Result, lazy
from ..outputs.tables import Table
from .norms import column_norms
from .subspaces import row_space


@dataclass(frozen=True, eq=False, repr=False)
class HouseholderQR(Result, Indexed):
    """The QR decomposition X = Q₁R₁, with Q stored as Householder reflections.

    Attributes
    ----------
    reflectors : ndarray, shape (n, p)
        Column j is the unit vector u of the reflection I − 2uu′, or 0 if none was needed.
    signs : ndarray, shape (p,)
        Row j of R₁ and column j of Q₁ are multiplied by this ±1, to make R₁'s diagonal positive.
    R1 : ndarray, shape (p, p)
    Q1 : ndarray, shape (n, p)
    Q2 : ndarray, shape (n, n − p)
    """

    reflectors: FloatArray
    signs: FloatArray
    R1: FloatArray
    _tol: FloatArray
    _index: Any

    @lazy
    def Q1(self) -> FloatArray:
        """An orthonormal basis for the columns of X."""
        return self._apply_q(np.eye(*self.reflectors.shape)) * self.signs

    @lazy
    def Q2(self) -> FloatArray:
        """An orthonormal basis for the space of residuals."""
        n, p = self.reflectors.shape
        require_memory((n, n - p), "Q2", "Use apply_qt, or glm.project, which do not form it.")
        return self._apply_q(np.eye(n, n - p, -p))

    def _apply_q(self, A: FloatArray) -> FloatArray:
        for u in self.reflectors.T[::-1]:
            A = _reflect(u, A)
        return A

    @quiet
    def apply_qt(self, y: ArrayLike) -> FloatArray:
        """Compute w = Q′y for y of shape (n,) or (n, m), without forming Q."""
        require_aligned(X=self, y=y)
        y = finite(y, "y")
        w = as_columns(y, "y").copy()
        require_rows(w, len(self.reflectors), "y")
        for u in self.reflectors.T:
            w = _reflect(u, w)
        w[: len(self.signs)] *= self.signs[:, None]
        return w.reshape(y.shape)

    @quiet
    def solve(self, y: ArrayLike) -> FloatArray:
        """Solve R₁β̂ = w₁ by back-substitution for the least-squares β̂, (p,) or (p, m)."""
        R, p = self.R1, len(self.R1)
        if p and len(row_space(R, self._tol)[0].dropped):
            raise NotEstimableError(
                "X has linearly dependent columns, so R1 is singular. Use glm.fit, or keep only "
                "the columns that glm.linalg.independent_columns returns."
            )
        beta = self.apply_qt(y)[:p].copy()
        for j in reversed(range(p)):
            beta[j] = (beta[j] - R[j, j + 1 :] @ beta[j + 1 :]) / R[j, j]
        if not np.isfinite(beta).all():
            raise GLMError("The coefficients are beyond the range of float64. Rescale X or y.")
        return beta

    def _table(self) -> Table:
        columns = {f"x{j}": column for j, column in enumerate(self.R1.T)}
        return Table("Householder QR: R1", columns, range(len(self.R1)), "row")


def _reflect(u: FloatArray, A: FloatArray) -> FloatArray:
    return A - 2 * np.outer(u, u @ A)


@quiet
def householder_qr(X: ArrayLike) -> HouseholderQR:
    """Factor X = Q₁R₁ by Householder reflections, with a positive diagonal in R₁.

    Parameters
    ----------
    X : array_like, shape (n, p), with n ≥ p

    Returns
    -------
    HouseholderQR

    Examples
    --------
    >>> qr = glm.linalg.householder_qr([[3, 1], [4, 3], [0, 0]])
    >>> qr.R1.round(6)
    array([[5., 3.],
           [0., 1.]])
    >>> qr.solve([5, 10, 7]).round(6)
    array([1., 2.])
    """
    R = finite_matrix(X, "X").copy()
    n, p = R.shape
    if n < p:
        raise GLMError(
            f"X has shape {R.shape}; expected at least as many rows as columns, n ≥ p. Factor X.T, "
            "or use glm.fit."
        )
    U = np.zeros((n, p))
    for j in range(p):
        x = R[j:, [j]]
        if (length := column_norms(x)[0]) > 0:
            u = x / length
            u[0] += np.copysign(1.0, u[0])  # of the two reflections, the one that cannot cancel
            U[j:, [j]] = u / column_norms(u)
            R[j:, j:] = _reflect(U[j:, j], R[j:, j:])
    signs = np.where(np.diag(R) < 0, -1.0, 1.0)
    R1 = np.triu(signs[:, None] * R[:p])
    return HouseholderQR(U, signs, R1, column_tolerances(X, p, None), row_labels(X))
