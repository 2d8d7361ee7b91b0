"""Least squares as projection, in the inner product ⟨a, b⟩ = a′Σ⁻¹b.

The model is the space M = {Xβ}, and a hypothesis Kβ = 0 is a subspace H of it.
"""

from dataclasses import dataclass

import numpy as np

from ..inputs.arrays import as_columns, as_floats, finite_matrix, require_rows
from ..inputs.labels import require_aligned
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.errors import quiet
from ..outputs.results import Tabular, squared
from .fitting import fit_design, fit_for_geometry
from .nesting import gap_between
from .restricted import restricted_fit
from .result import model_of


@quiet
def projection(X: ArrayLike, Sigma: ArrayLike = None) -> FloatArray:
    """Compute the hat matrix P_M = X(X′Σ⁻¹X)⁻X′Σ⁻¹, which projects on the columns of X.

    Parameters
    ----------
    X : array_like, shape (n, p)
    Sigma : array_like or Covariance, optional
        As in `fit`, but not singular.

    Returns
    -------
    ndarray, shape (n, n)

    Examples
    --------
    >>> glm.projection([1, 1], [1, 3])
    array([[0.75, 0.25],
           [0.75, 0.25]])
    """
    n = len(as_columns(as_floats(X, "X"), "X"))
    require_memory((n, n), "The projection matrix", "Use glm.project or glm.leverage instead.")
    rows = model_of(fit_design(X, Sigma)).rows("projection")
    rows.Sigma.require_regular("The projection matrix")
    F = rows.space.orthonormal_basis()
    return rows.Sigma.colour(F) @ rows.Sigma.whiten_transposed(F).T


@quiet
def project(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> FloatArray:
    """Compute the projection P_M y of y on the columns of X, without forming the matrix P_M.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,) or (n, m)
    Sigma : array_like or Covariance, optional

    Returns
    -------
    ndarray, of y's shape

    Examples
    --------
    >>> glm.project([1, 1], [2, 6], [1, 3])
    array([3., 3.])
    """
    return fit_for_geometry(X, y, Sigma).fitted.copy()


@quiet
def hypothesis_space(X: ArrayLike, K: ArrayLike) -> FloatArray:
    """Build a design matrix for the reduced model, {Xβ : Kβ = 0}. Its `projection` is P_H.

    Parameters
    ----------
    X : array_like, shape (n, p)
    K : array_like, shape (q, p)

    Returns
    -------
    ndarray, shape (n, dim H)
        Its columns are orthonormal.

    Examples
    --------
    >>> abs(glm.hypothesis_space([[3, 1], [4, 0], [0, 1]], [0, 1])).round(6)
    array([[0.6],
           [0.8],
           [0. ]])
    """
    reduced = model_of(restricted_fit(fit_design(X), K))
    return reduced.rows("hypothesis_space").space.orthonormal_basis()


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Tabular):
    """The three parts of y that `decompose` finds. They are orthogonal under Σ⁻¹.

    Attributes
    ----------
    hypothesis, departure, residual : ndarray, of y's shape
        P_H y, (P_M − P_H)y and (I − P_M)y.
    sum_sq : ndarray, shape (3,)
        Their squared lengths, which add up to y′Σ⁻¹y. The last two are Q and SSE.
    df : ndarray of int, shape (3,)
        The dimensions of their spaces, which add up to n.
    """

    hypothesis: FloatArray
    departure: FloatArray
    residual: FloatArray
    sum_sq: FloatArray
    df: IntArray
    _COLUMNS = ("df", "sum_sq")


@quiet
def decompose(X: ArrayLike, X_H: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Decomposition:
    """Split y into the reduced model's fit, the full model's improvement on it, and the residual.

    These are the three terms of y = P_H y + (P_M − P_H)y + (I − P_M)y.

    Parameters
    ----------
    X : array_like, shape (n, p)
    X_H : array_like, shape (n, k)
        A design whose columns lie in the span of X's, such as `hypothesis_space` gives.
    y : array_like, shape (n,) or (n, m)
    Sigma : array_like or Covariance, optional
        As in `fit`, but not singular.

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> X = [[1, 0], [0, 1], [0.5, 0.5]]
    >>> glm.decompose(X, glm.hypothesis_space(X, [0, 1]), [90, 30, 75]).sum_sq
    array([13005.,  1470.,   150.])
    """
    require_aligned(X=X, X_H=X_H, y=y)
    full = fit_for_geometry(X, y, Sigma)
    model = model_of(full)
    rows = model.rows("decompose")
    rows.Sigma.require_regular("The decomposition")
    require_rows(finite_matrix(X_H, "X_H"), full.n_obs, "X_H")
    reduced = fit_for_geometry(X_H, y, rows.Sigma)
    gap = column_norms(gap_between(model_of(reduced), model, ("X_H", "X")).z)
    kept = column_norms(rows.Sigma.whiten(reduced.fitted.reshape(full.n_obs, -1)))
    lengths = np.array([kept, gap, model.solution.residual_norm])
    parts = ("hypothesis", "departure", "residual")
    return Decomposition(
        reduced.fitted,
        reduced.residuals - full.residuals,
        full.residuals,
        model.shaped(squared(lengths, "sum_sq")),
        np.array([reduced.rank, full.rank - reduced.rank, full.df_resid]),
        _layout=model.table("Orthogonal decomposition of y", parts, "part"),
    )
