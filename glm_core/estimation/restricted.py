"""Least squares under the restriction Kβ = μ."""

from dataclasses import replace

import numpy as np

from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import quiet
from .functions import checked_functions, read_equations
from .result import Fit, model_of, with_model
from .rows import Rows


@quiet
def restricted_fit(fit: Fit, K: ArrayLike, mu: ArrayLike = 0) -> Fit:
    """Refit the model under the restriction Kβ = μ. The result is used like any other fit.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻(Kβ̂ − μ), with G = X′Σ⁻¹X.

    A row that is not estimable is a side condition, such as Σαᵢ = 0. It leaves the fitted
    values as they are, and picks out one solution.

    The result's `lagrange_multipliers` are λ = (K G⁻K′)⁻(Kβ̂ − μ), one for each row of K. They
    belong to the Lagrangian SSE + 2λ′(Kβ − μ), so that Gβ̃ + K′λ = X′Σ⁻¹y. The multiplier
    is 0 for a side condition, and for a row that earlier rows imply. If you restrict the result
    again, you get λ for all the rows so far, in order, as if they had been imposed together.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights
    mu : float or array_like, shape (q,) or (q, m)

    Returns
    -------
    Fit
        A coefficient that the restriction fixes has a standard error of 0.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> restricted = glm.restricted_fit(fit, [0, 1])
    >>> restricted.beta, restricted.lagrange_multipliers
    (array([102.,   0.]), array([42.]))
    """
    model = model_of(fit)
    rows, values = read_equations(model, K, mu)
    source = model.rows("restricted_fit") if isinstance(model.source, Rows) else model.source
    solution = source.solution.restrict(rows, values)
    source = replace(source, solution=solution)
    rank = model.rank - (source.df_resid - model.df_resid)
    imposed = _as_imposed(checked_functions(model, K), rows)
    if model.imposed is not None:
        imposed = np.vstack([model.imposed, imposed])
    variance = model.variance.like(solution, source)
    model = replace(
        model, solution=solution, variance=variance, source=source, rank=rank, imposed=imposed
    )
    return with_model(fit, model)


def _as_imposed(given: FloatArray, used: FloatArray) -> FloatArray:
    """Copy the caller's K, with 0 in each row that was dropped as a near copy of another."""
    kept, keys = {row.tobytes() for row in used}, [row.tobytes() for row in given]
    is_recombined = not kept <= set(keys)
    return given * np.array([is_recombined or key in kept for key in keys])[:, None]
