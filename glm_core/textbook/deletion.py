"""Leave-one-out diagnostics. The subscript −i marks a result computed without observation i.

With wᵢ = (Σ⁻¹)ᵢᵢ and e the residuals, the deletion leverage and the deletion residual are

    hᵢ = (Σ⁻¹X G⁻X′Σ⁻¹)ᵢᵢ/wᵢ,    zᵢ = (Σ⁻¹e)ᵢ/√wᵢ.

For independent errors they are the leverage Pᵢᵢ and the weighted residual. Only zᵢ² is rational.
"""

from ..inputs.types import ArrayLike
from .exact import Exact, diagonal, ratio
from .model import ExactModel
from .work import formula


def _h(model: ExactModel) -> Exact:
    return diagonal(model.weighted_X @ model.G_inverse, model.weighted_X) / model.precision_diagonal


def _z_squared(model: ExactModel, y: Exact) -> Exact:
    return model.solve(model.residuals(y)) ** 2 / model.precision_diagonal


def _predictive_residuals(model: ExactModel, y: Exact) -> Exact:
    return ratio(model.solve(model.residuals(y)), model.precision_diagonal * (1 - _h(model)))


def _sse_reductions(model: ExactModel, y: Exact) -> Exact:
    """SSE − SSE₋ᵢ."""
    return ratio(_z_squared(model, y), 1 - _h(model))


def _deleted_variances(model: ExactModel, y: Exact, reductions: Exact) -> Exact:
    return (model.df() * model.sigma2(y) - reductions) / (model.df(least=2) - 1)


@formula
def leverage(X: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The hat values Pᵢᵢ = xᵢG⁻(X′Σ⁻¹)ᵢ, which are the diagonal of P_M.

    Under a correlated Σ it differs from the deletion leverage hᵢ of `predictive_residuals`.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> print(*glm.textbook.leverage([1, 2]))
    1/5 4/5
    """
    model = ExactModel(X, Sigma)
    return diagonal(model.X @ model.G_inverse, model.weighted_X)


@formula
def predictive_residuals(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The leave-one-out (PRESS) residuals δᵢ, which for independent errors are eᵢ/(1 − hᵢ).

    In general δᵢ = zᵢ/((1 − hᵢ)√wᵢ), where wᵢ = (Σ⁻¹)ᵢᵢ, hᵢ = (Σ⁻¹P_M)ᵢᵢ/wᵢ is the deletion
    leverage, and zᵢ = (Σ⁻¹e)ᵢ/√wᵢ is the deletion residual.

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.predictive_residuals(X, y))
    -8/3 -4/3 0 4
    """
    model = ExactModel(X, Sigma)
    return _predictive_residuals(model, model.response(y))


@formula
def dfbeta(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The change in β̂ from deleting each row, β̂ − β̂₋ᵢ = G⁻(X′Σ⁻¹)ᵢ δᵢ.

    δ is the result of `predictive_residuals`. The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n, p)

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.dfbeta(X, y).flat)
    -2/3 -1/3 0 1
    """
    model = ExactModel(X, Sigma)
    return (
        model.weighted_X
        @ model.G_inverse
        * _predictive_residuals(model, model.response(y))[:, None]
    )


@formula
def deleted_sigma2(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The residual variance without row i, s₋ᵢ² = (SSE − zᵢ²/(1 − hᵢ))/(n − r − 1).

    h and z are defined in `predictive_residuals`. The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.deleted_sigma2(X, y))
    13/3 19/3 7 1
    """
    model = ExactModel(X, Sigma)
    y = model.response(y)
    return _deleted_variances(model, y, _sse_reductions(model, y))


@formula
def jackknife_squared(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """The squared jackknife (externally studentized) residuals, zᵢ²/(s₋ᵢ²(1 − hᵢ)).

    h and z are defined in `predictive_residuals`. The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.jackknife_squared(X, y))
    16/13 4/19 0 12
    """
    model = ExactModel(X, Sigma)
    y = model.response(y)
    reductions = _sse_reductions(model, y)
    return ratio(reductions, _deleted_variances(model, y, reductions))


@formula
def cooks_distance(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Exact:
    """Cook's distance, Dᵢ = (β̂ − β̂₋ᵢ)′G(β̂ − β̂₋ᵢ)/(r s²) = zᵢ²hᵢ/((1 − hᵢ)² r s²).

    The arguments are as in `beta_hat`.

    Returns
    -------
    ndarray of Fractions, shape (n,)

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.cooks_distance(X, y))
    8/21 2/21 0 6/7
    """
    model = ExactModel(X, Sigma)
    y, h = model.response(y), _h(model)
    return ratio(_z_squared(model, y) * h, (1 - h) ** 2 * model.rank * model.sigma2(y))
