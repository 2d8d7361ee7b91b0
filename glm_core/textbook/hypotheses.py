"""Tests of the hypothesis Kβ = μ, with V = K G⁻K′."""

from fractions import Fraction

from ..inputs.types import ArrayLike
from .exact import Exact, diagonal, null_space, pseudoinverse, ratio
from .model import ExactModel
from .work import MOST_ROWS_SQUARE, formula, require_at_most


def _restricted(model: ExactModel, y: Exact, K: Exact, mu: Exact) -> Exact:
    beta, V = model.beta(y), K @ model.G_inverse @ K.T
    multipliers = pseudoinverse(V) @ (K @ beta - mu)
    return beta - model.G_inverse @ K.T @ multipliers


@formula
def hypothesis_projection(X: ArrayLike, K: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The projection P_H on {Xβ : Kβ = 0}, the model space under the hypothesis.

    It is the hat matrix of X_H = XN, where N spans the null space of K.

    The arguments are as in `Q`.

    Returns
    -------
    ndarray of Fractions, shape (n, n)

    Examples
    --------
    >>> print(*glm.textbook.hypothesis_projection([[1, 0], [0, 1]], [1, -1])[0])
    1/2 1/2
    """
    model = ExactModel(X, Sigma)
    require_at_most(model.n, MOST_ROWS_SQUARE, "rows in a projection")
    X_H = model.X @ null_space(model.hypothesis(K)[0])
    return X_H @ pseudoinverse(model.products(X_H, X_H)) @ model.solve(X_H).T


@formula
def Q(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Fraction:
    """The hypothesis sum of squares Q = (Kβ̂ − μ)′V⁻(Kβ̂ − μ), with V = K G⁻K′.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,)
    K : array_like, shape (q, p)
    mu : number or array_like, shape (q,)
    Sigma : array_like, shape (n,) or (n, n), optional

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(glm.textbook.Q(X, y, [0, 1]))
    1470
    """
    model = ExactModel(X, Sigma)
    return model.Q(model.response(y), *model.equations(K, mu))


@formula
def restricted_beta(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Exact:
    """The estimate under Kβ = μ, β̃ = β̂ − G⁻K′V⁻(Kβ̂ − μ), with V = K G⁻K′.

    The arguments are as in `Q`.

    Returns
    -------
    ndarray of Fractions, shape (p,)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.restricted_beta(X, y, [0, 1]))
    102 0
    """
    model = ExactModel(X, Sigma)
    return _restricted(model, model.response(y), *model.equations(K, mu))


@formula
def sse_h0(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Fraction:
    """The residual sum of squares under Kβ = μ, SSE_H0 = (y − Xβ̃)′Σ⁻¹(y − Xβ̃).

    The arguments are as in `Q`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(glm.textbook.sse_h0(X, y, [0, 1]))
    1620
    """
    model = ExactModel(X, Sigma)
    y, (K, mu) = model.response(y), model.equations(K, mu)
    e = y - model.X @ _restricted(model, y, K, mu)
    return model.products(e, e)


@formula
def f_statistic(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Fraction:
    """The F statistic for Kβ = μ, F = Q/(q s²), with q the rank of K.

    The arguments are as in `Q`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(glm.textbook.f_statistic(X, y, [0, 1]))
    49/5
    """
    model = ExactModel(X, Sigma)
    y, (K, mu) = model.response(y), model.equations(K, mu)
    return ratio(model.Q(y, K, mu), len(K) * model.sigma2(y))


@formula
def t_squared(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Exact:
    """The squared t statistic T² = (kβ̂ − μ)²/(s² k G⁻k′) for each row k of K.

    T itself is seldom rational. The arguments are as in `Q`.

    Returns
    -------
    ndarray of Fractions, shape (q,)

    Examples
    --------
    >>> X, y = [[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75]
    >>> print(*glm.textbook.t_squared(X, y, [[1, 0], [0, 1]]))
    361/5 49/5
    """
    model = ExactModel(X, Sigma)
    y, (K, mu) = model.response(y), model.hypothesis(K, mu)
    d = K @ model.beta(y) - mu
    return ratio(d**2, model.sigma2(y) * diagonal(K @ model.G_inverse, K))
