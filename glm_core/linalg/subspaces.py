"""Rank, null space and generalized inverse of a matrix, by the rule that `fit` uses."""

import numpy as np

from ..inputs.arrays import column_tolerances, finite_matrix
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .row_space import RowSpace, choose_columns, spanned_by
from .triangles import tall_triangle, triangular_inverse


def row_space(A: FloatArray, tol: FloatArray) -> tuple[RowSpace, FloatArray]:
    """The row space of A, and a matrix R with R′R = A′A."""
    R = tall_triangle(A)
    kept, norms, _ = choose_columns(R, tol)
    return spanned_by(R, kept, norms, tol), R


def _read(value: ArrayLike, name: str, rank_tol: float | None) -> tuple[FloatArray, FloatArray]:
    A = finite_matrix(value, name)
    return A, column_tolerances(value, A.shape[1], rank_tol)


@quiet
def rank(X: ArrayLike, *, rank_tol: float | None = None) -> int:
    """The rank of X, by the rule that `fit` uses. It does not depend on the columns' units.

    It counts the singular values σᵢ > rank_tol·σ₁ of X with its columns scaled to length 1.

    Parameters
    ----------
    X : array_like, shape (n, p)
    rank_tol : float, optional
        By default 1e-13, or 3e-7 for float32 columns.

    Returns
    -------
    int

    Examples
    --------
    >>> glm.linalg.rank([[1, 1, 0], [1, 1, 0], [1, 0, 1]])
    2
    """
    return len(row_space(*_read(X, "X", rank_tol))[0].kept)


@quiet
def independent_columns(X: ArrayLike, *, rank_tol: float | None = None) -> IntArray:
    """The indices of the first linearly independent columns, which R's `lm` would keep.

    Parameters
    ----------
    X : array_like, shape (n, p)
    rank_tol : float, optional
        As in `rank`.

    Returns
    -------
    ndarray of int, shape (rank,)

    Examples
    --------
    >>> glm.linalg.independent_columns([[1, 2, 0], [1, 2, 0], [1, 2, 1]])
    array([0, 2])
    """
    space, R = row_space(*_read(X, "X", rank_tol))
    return space.earliest(R)


@quiet
def null_space(X: ArrayLike, *, rank_tol: float | None = None) -> FloatArray:
    """An orthonormal basis N of the null space, {β : Xβ = 0}.

    Parameters
    ----------
    X : array_like, shape (n, p)
    rank_tol : float, optional
        As in `rank`.

    Returns
    -------
    ndarray, shape (p, p − rank)

    Examples
    --------
    >>> abs(glm.linalg.null_space([[4, 3], [8, 6]])).round(6)
    array([[0.6],
           [0.8]])
    """
    space = row_space(*_read(X, "X", rank_tol))[0]
    shape = len(space.norms), len(space.dropped)
    require_memory(shape, "The null space", "Use glm.is_estimable to ask about single rows.")
    N = space.null_basis() * ~space.determined[:, None]
    order = np.argsort(-abs(N).max(axis=1, initial=0.0))  # keeps small entries accurate
    return np.linalg.qr(N[order])[0][np.argsort(order)]


@quiet
def generalized_inverse(A: ArrayLike, *, rank_tol: float | None = None) -> FloatArray:
    """The Moore–Penrose inverse A⁺, with a rank that does not depend on the columns' units.

    It is the one matrix with AA⁺A = A and A⁺AA⁺ = A⁺ for which AA⁺ and A⁺A are symmetric.
    For a symmetric A = TΛT′ it is TΛ⁻T′, where Λ⁻ inverts the non-zero eigenvalues.

    Parameters
    ----------
    A : array_like, shape (n, p)
    rank_tol : float, optional
        As in `rank`.

    Returns
    -------
    ndarray, shape (p, n)

    Examples
    --------
    >>> glm.linalg.generalized_inverse([[1, 1], [1, 1]]).round(6)
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    A, tol = _read(A, "A", rank_tol)
    inverse = np.zeros(A.shape[::-1])
    if A.shape[0] == A.shape[1] and np.array_equal(A, A.T) and (np.diag(A) > 0).all():
        # In X′X the rows carry the units too.
        space = row_space(A / np.sqrt(np.diag(A))[:, None], tol)[0]
        kept = np.ix_(space.kept, space.kept)
        root = np.sqrt(np.diag(A))[space.kept]
        Q, R = np.linalg.qr(A[kept] / root / root[:, None])
        inverse[kept] = triangular_inverse(R) @ Q.T / root / root[:, None]
        inverse = space.project(inverse).T
    else:
        space = row_space(A, tol)[0]
        Q, R = np.linalg.qr(A[:, space.kept])
        inverse[space.kept] = triangular_inverse(R) @ Q.T
    if not np.isfinite(inverse).all():
        raise GLMError("The inverse of A is beyond the range of float64. Rescale A.")
    return space.project(inverse)
