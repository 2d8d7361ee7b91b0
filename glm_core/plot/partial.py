"""Plots that show the effect of one column or term, adjusted for the others."""

import numpy as np

from ..estimation.functions import read_functions, require_estimable
from ..estimation.result import Fit
from ..inputs.types import ArrayLike, Axes
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, NotEstimableError, quiet
from .canvas import SECOND, one_response, prepare, response_name
from .points import Variable, function_names, named_points, picks_a_column, read_variable
from .residuals import axis_label, fitted_and_residuals, weighted, without_random_effects


@quiet
def added_variable(fit: Fit, K: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw an added-variable plot: y against one column, both adjusted for the other columns.

    The slope of the line is the column's coefficient, and the vertical distances from the line are
    the residuals e of the fit. The points are u = XG⁻k′/(kG⁻k′) and kβ̂·u + e, both multiplied by
    √w under weights. The labelled rows have the largest |u·e|, so they affect the slope most. In a
    mixed model, the predicted random effects are subtracted from u and from e.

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
            f"An added-variable plot shows one coefficient, but K has {len(k)} rows. Name one "
            "column, or use plot.partial_residuals for a whole term."
        )
    require_estimable(model, k)
    kW = model.solution.coordinates(k)
    if not (length := row_norms(kW)[0]):
        raise GLMError(
            "Kβ is fixed by a restriction or is 0, so there is no slope to show. Choose another K."
        )
    u = rows.space.coordinates() @ (kW[0] / length) / length
    u = rows.line_up(without_random_effects(fit, u))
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
    """Draw a partial-residual (component-plus-residual) plot for one term.

    The points are (Xⱼ − x̄ⱼ)β̂ⱼ + e. The fitted component is green, and a smooth of the points is
    red. If the two lines differ, the variable may need a transformation. As in R, neither the means
    x̄ⱼ nor the residuals e are weighted.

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
        raise GLMError("K must pick out columns of X. Give their names, or rows of the identity.")
    J = np.unique(picks.argmax(axis=1))
    X = rows.space.columns(J)
    if x is None and len(J) > 1:
        raise GLMError(f"K selects {len(J)} columns. Pass x, the variable to plot them against.")
    predictor = (
        Variable(fit.names[J[0]], rows.line_up(X[:, 0])) if x is None else read_variable(fit, x)
    )
    X = X - X[0]  # so that a large mean cannot round
    centred = np.zeros((len(X), len(fit.names)))
    centred[:, J] = X - X.mean(axis=0)
    if not model.solution.is_estimable(centred).all():
        raise NotEstimableError(
            "This term is not estimable, because its columns are aliased with others. "
            "glm.collinearity shows which. Add those columns to K, or drop them from X."
        )
    part = rows.line_up(model.solution.predict(centred)[:, 0])

    name = axis_label(fit, "residual", "partial")
    ax = prepare(ax, f"Partial residuals for {predictor.name}", predictor.name, name)
    shown = np.isfinite(predictor.values + part)
    curve = np.unique(predictor.values[shown] + 1j * part[shown])  # the distinct points, in order
    style = "D" if predictor.levels else "--"
    ax.plot(curve.real, curve.imag, style, color=SECOND, linewidth=1.2, markersize=4)
    predictor.draw(ax, fit, part + e, abs(e))
    return ax
