"""Least-squares estimation, with G = X′Σ⁻¹X and r the rank of X."""

from fractions import Fraction

from ..inputs.types import ArrayLike
from .exact import Exact, column_stack, exact, rank_of, ratio
from .model import ExactModel
from .work import MOST_ROWS_SQUARE, formula, require_at_most


@formula
def gram(X: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The Gram matrix G = X′Σ⁻¹X.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (p, p)

    Examples
    --------
    >>> print(glm.textbook.gram([1, 2], [3, 5])[0, 0])
    17/15
    """
    return ExactModel(X, Sigma).G


@formula
def beta_hat(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The estimate β̂ = G⁻X′Σ⁻¹y. If X is rank deficient, it is the minimum-norm solution.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,)
    Sigma : array_like, shape (n,) or (n, n), optional

    Returns
    -------
    ndarray of Fractions, shape (p,)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.beta_hat(X, y))
    95 35
    """
    model = ExactModel(X, Sigma)
    return model.beta(model.response(y))


@formula
def fitted(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The fitted values ŷ = Xβ̂.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.fitted(X, y))
    95 35 65
    """
    model = ExactModel(X, Sigma)
    return model.X @ model.beta(model.response(y))


@formula
def residuals(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The residuals e = y − Xβ̂.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.residuals(X, y))
    -5 -5 10
    """
    model = ExactModel(X, Sigma)
    return model.residuals(model.response(y))


@formula
def projection(X: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The hat matrix P_M = X G⁻X′Σ⁻¹, which projects on the model space.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n, n)

    Examples
    --------
    >>> print(*glm.textbook.projection([1, 1], [1, 3])[0])
    3/4 1/4
    """
    model = ExactModel(X, Sigma)
    require_at_most(model.n, MOST_ROWS_SQUARE, "rows in a projection")
    return model.X @ model.G_inverse @ model.weighted_X.T


@formula
def sse(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Fraction:
    """The residual sum of squares SSE = (y − Xβ̂)′Σ⁻¹(y − Xβ̂).

    The arguments are as in `beta_hat`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(glm.textbook.sse(X, y))
    150
    """
    model = ExactModel(X, Sigma)
    return model.sse(model.response(y))


@formula
def sigma2(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Fraction:
    """The residual variance s² = SSE/(n − r).

    The arguments are as in `beta_hat`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(glm.textbook.sigma2(X, y))
    14/3
    """
    model = ExactModel(X, Sigma)
    return model.sigma2(model.response(y))


@formula
def r_squared(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Fraction:
    """R² = 1 − SSE/TSS. TSS is about the weighted mean if X spans a constant, and else about 0.

    The arguments are as in `beta_hat`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(glm.textbook.r_squared(X, y))
    12/13
    """
    model = ExactModel(X, Sigma)
    y, one = model.response(y), exact([1] * model.n, "1")
    if rank_of(column_stack(model.X, one)) == model.rank:
        y = y - model.products(one, y) / model.products(one, one)
    return 1 - ratio(model.sse(y), model.products(y, y))


@formula
def covariance(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The estimated covariance of β̂, s²G⁻.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (p, p)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.covariance(X, y).flat)
    125 -25 -25 125
    """
    model = ExactModel(X, Sigma)
    return model.sigma2(model.response(y)) * model.G_inverse
