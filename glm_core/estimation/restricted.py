"""Least squares under Kβ = μ."""

from dataclasses import replace

from .._errors import quiet
from .._types import ArrayLike
from ..linalg._constraints import restrict
from .functions import read_equations
from .result import Fit


@quiet
def restricted_fit(fit: Fit, K: ArrayLike, mu: ArrayLike = 0) -> Fit:
    """The fit under the restriction Kβ = μ, good for every other function.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻(Kβ̂ − μ), with G = X′Σ⁻¹X.

    A row that is not estimable is a side condition, such as Σαᵢ = 0. It leaves the fitted
    values as they are, and picks out one solution.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p)
    mu : float or array_like, shape (q,) or (q, m)

    Returns
    -------
    Fit
        A coefficient that the restriction fixes has a standard error of 0.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.restricted_fit(fit, [0, 1]).beta
    array([102.,   0.])
    """
    K, mu = read_equations(fit, K, mu)
    factor = restrict(fit._factor, K, mu)
    lost = fit._factor.dimension - factor.dimension
    return replace(fit, rank=fit.rank - lost, df_resid=fit.df_resid + lost, _factor=factor)
