"""The part that one column or one term plays in a fit, given the others."""

import numpy as np

from ..estimation.functions import read_functions, require_estimable
from ..estimation.result import Fit
from ..inputs.types import ArrayLike, Axes
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, NotEstimableError, quiet
from .canvas import SECOND, one_response, prepare, response_name
from .points import Variable, function_names, named_points, picks_a_column, read_variable
from .residuals import called, fitted_and_residuals, less_random_effects, weighted


@quiet
def added_variable(fit: Fit, K: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """y against a column, each less its fit on the other columns. The line has the slope β̂ⱼ.

    The points are u = XG⁻k′/(kG⁻k′) and kβ̂·u + e, so their distances from the line are the
    residuals of the fit. Under weights both are multiplied by √w. The rows named are those
    that pull hardest on the slope, with the largest |u·e|. In a mixed model, u and e are each
    less the random effects that they predict.

    Parameters
    ----------
    fit : Fit
    K : str or array_like, shape (p,)
        The name of a column, or any one estimable function k.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> fit = glm.fit([[1, 0, 0], [1, 1, 2], [1, 2, 1], [1, 3, 3], [1, 2, 2]], [1, 3, 2, 5, 6])
    >>> ax = glm.plot.added_variable(fit, [0, 1, 0])
    """
    model, e = one_response(fit), fitted_and_residuals(fit)[1]
    rows, k = model.rows("The plot"), read_functions(model, K)
    if len(k) != 1:
        raise GLMError(
            f"An added-variable plot shows one coefficient, and K has {len(k)}. Name one column; "
            "partial_residuals shows a whole term."
        )
    require_estimable(model, k)
    kW = model.solution.coordinates(k)
    if not (length := row_norms(kW)[0]):
        raise GLMError("Kβ is fixed, so there is no slope to show. Give a row that can vary.")
    u = rows.space.coordinates() @ (kW[0] / length) / length
    u = rows.line_up(less_random_effects(fit, u))
    (u, kind), e = weighted(fit, u), weighted(fit, e)[0]
    slope, name = model.solution.estimate(k)[0, 0], function_names(fit, K)[0]

    sides = (f"{kind} of {one}, given the others" for one in (name, response_name(fit)))
    ax = prepare(ax, f"Added variable: {name}", *sides)
    ends = np.array([np.nanmin(u), np.nanmax(u)])
    ax.plot(ends, slope * ends, "--", color=SECOND, linewidth=1.2)
    return named_points(ax, fit, u, slope * u + e, abs(u * e))


@quiet
def partial_residuals(
    fit: Fit, K: ArrayLike, x: ArrayLike = None, *, ax: Axes | None = None
) -> Axes:
    """A term's part of the fit plus the residuals, (Xⱼ − x̄ⱼ)β̂ⱼ + e, against its variable.

    The term's part is green, and a smooth of the points is red. Where they differ, the variable
    enters the model in the wrong form. Like R's, the means x̄ⱼ and e are not weighted.

    Parameters
    ----------
    fit : Fit
    K : str, list of str or array_like of shape (q, p)
        The names of columns or of terms, or rows of the identity that pick out the columns.
    x : array_like, shape (n,), optional
        As in `residuals_vs`. By default the column itself, if there is only one.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> fit = glm.fit([[1, 0, 0], [1, 1, 2], [1, 2, 1], [1, 3, 3], [1, 2, 2]], [1, 3, 2, 5, 6])
    >>> ax = glm.plot.partial_residuals(fit, [0, 1, 0])
    """
    model, e = one_response(fit), fitted_and_residuals(fit)[1]
    rows, picks = model.rows("The plot"), read_functions(model, K)
    if not picks_a_column(picks).all():
        raise GLMError("K does not pick out columns. Give their names, or rows of the identity.")
    J = np.unique(picks.argmax(axis=1))
    X = rows.space.columns(J)
    if x is None and len(J) > 1:
        raise GLMError(f"K has {len(J)} columns. Pass x, the variable that they were made from.")
    across = (
        Variable(fit.names[J[0]], rows.line_up(X[:, 0])) if x is None else read_variable(fit, x)
    )
    X = X - X[0]  # so that a large mean cannot round
    centred = np.zeros((len(X), len(fit.names)))
    centred[:, J] = X - X.mean(axis=0)
    if not model.solution.is_estimable(centred).all():
        raise NotEstimableError(
            "The data do not determine this part of the fit, as other columns depend on these. "
            "glm.collinearity shows how; add those columns to K, or drop them."
        )
    part = rows.line_up(model.solution.predict(centred)[:, 0])

    name = called(fit, "residual", "partial")
    ax = prepare(ax, f"Partial residuals for {across.name}", across.name, name)
    shown = np.isfinite(across.values + part)
    curve = np.unique(across.values[shown] + 1j * part[shown])  # the distinct points, in order
    style = "D" if across.levels else "--"
    ax.plot(curve.real, curve.imag, style, color=SECOND, linewidth=1.2, markersize=4)
    across.draw(ax, fit, part + e, abs(e))
    return ax
