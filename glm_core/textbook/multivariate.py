"""Tests of the hypothesis KBM = μ, for several responses Y.

Roy's statistic, the largest λ with |H − λE| = 0, is irrational in general and so is not here.
"""

from fractions import Fraction

from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError
from .exact import Exact, column_stack, determinant, diagonal, inner, pseudoinverse, rank_of, ratio
from .model import ExactModel
from .work import formula


def _nonsingular_E(model: ExactModel, Y: Exact) -> Exact:
    if rank_of(column_stack(model.X, Y)) < model.rank + Y.shape[1]:
        raise GLMError(
            "E is singular: the residuals of the responses are linearly dependent. Use fewer "
            "responses, or fewer columns in M."
        )
    return model.sse(Y)


def _H_and_E(
    X: ArrayLike, Y: ArrayLike, K: ArrayLike, mu: ArrayLike, Sigma: ArrayLike, M: ArrayLike
) -> tuple[Exact, Exact]:
    model = ExactModel(X, Sigma)
    Y = model.responses(Y, M)
    return model.Q(Y, *model.equations(K, mu, Y.shape[1])), _nonsingular_E(model, Y)


@formula
def H(
    X: ArrayLike,
    Y: ArrayLike,
    K: ArrayLike,
    mu: ArrayLike = 0,
    Sigma: ArrayLike = None,
    *,
    M: ArrayLike = None,
) -> Exact:
    """The hypothesis matrix H = (KB̂M − μ)′V⁻(KB̂M − μ), with V = K G⁻K′. It generalizes Q.

    Parameters
    ----------
    X : array_like, shape (n, p)
    Y : array_like, shape (n, m)
    K : array_like, shape (q, p)
    mu : number or array_like, shape (q,) or (q, k)
    Sigma : array_like, shape (n,) or (n, n), optional
    M : array_like, shape (m, k), optional
        By default I.

    Returns
    -------
    ndarray of Fractions, shape (k, k)

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(*glm.textbook.H(X, Y, [1]).flat)
    12 6 6 3
    """
    model = ExactModel(X, Sigma)
    Y = model.responses(Y, M)
    return model.Q(Y, *model.equations(K, mu, Y.shape[1]))


@formula
def E(X: ArrayLike, Y: ArrayLike, Sigma: ArrayLike = None, *, M: ArrayLike = None) -> Exact:
    """The error matrix E = M′(Y − XB̂)′Σ⁻¹(Y − XB̂)M. It generalizes SSE.

    The arguments are as in `H`.

    Returns
    -------
    ndarray of Fractions, shape (k, k)

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(*glm.textbook.E(X, Y).flat)
    2 1 1 2
    """
    model = ExactModel(X, Sigma)
    return model.sse(model.responses(Y, M))


@formula
def wilks(
    X: ArrayLike,
    Y: ArrayLike,
    K: ArrayLike,
    mu: ArrayLike = 0,
    Sigma: ArrayLike = None,
    *,
    M: ArrayLike = None,
) -> Fraction:
    """Wilks's Λ = det E/det(E + H).

    The arguments are as in `H`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(glm.textbook.wilks(X, Y, [1]))
    1/7
    """
    H, E = _H_and_E(X, Y, K, mu, Sigma, M)
    return determinant(E) / determinant(E + H)


@formula
def pillai(
    X: ArrayLike,
    Y: ArrayLike,
    K: ArrayLike,
    mu: ArrayLike = 0,
    Sigma: ArrayLike = None,
    *,
    M: ArrayLike = None,
) -> Fraction:
    """Pillai's trace, tr H(E + H)⁻¹.

    The arguments are as in `H`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(glm.textbook.pillai(X, Y, [1]))
    6/7
    """
    H, E = _H_and_E(X, Y, K, mu, Sigma, M)
    return inner(H, pseudoinverse(E + H))


@formula
def hotelling_lawley(
    X: ArrayLike,
    Y: ArrayLike,
    K: ArrayLike,
    mu: ArrayLike = 0,
    Sigma: ArrayLike = None,
    *,
    M: ArrayLike = None,
) -> Fraction:
    """The Hotelling–Lawley trace, tr HE⁻¹.

    The arguments are as in `H`.

    Returns
    -------
    Fraction

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(glm.textbook.hotelling_lawley(X, Y, [1]))
    6
    """
    H, E = _H_and_E(X, Y, K, mu, Sigma, M)
    return inner(H, pseudoinverse(E))


@formula
def hotelling_t_squared(
    X: ArrayLike,
    Y: ArrayLike,
    K: ArrayLike,
    mu: ArrayLike = 0,
    Sigma: ArrayLike = None,
    *,
    M: ArrayLike = None,
) -> Exact:
    """Hotelling's T² = (n − r)(kB̂M − μ)E⁻¹(kB̂M − μ)′/(k G⁻k′) for each row k of K.

    The arguments are as in `H`.

    Returns
    -------
    ndarray of Fractions, shape (q,)

    Examples
    --------
    >>> X, Y = [1, 1, 1], [[1, 0], [2, 2], [3, 1]]
    >>> print(*glm.textbook.hotelling_t_squared(X, Y, [1]))
    12
    """
    model = ExactModel(X, Sigma)
    Y = model.responses(Y, M)
    S = _nonsingular_E(model, Y) / model.df()
    K, mu = model.hypothesis(K, mu, Y.shape[1])
    D = K @ model.beta(Y) - mu
    return ratio(diagonal(D @ pseudoinverse(S), D), diagonal(K @ model.G_inverse, K))
