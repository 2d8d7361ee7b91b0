"""Plots of intervals and regions: for Kβ, for the Box–Cox power, and for extrapolation."""

import numpy as np

from ..diagnostics.extrapolation import extrapolation as locate
from ..diagnostics.transformation import BoxCox
from ..estimation.functions import read_functions
from ..estimation.new_rows import as_new_rows
from ..estimation.result import Fit, model_of
from ..inference.intervals import Interval, confidence_interval
from ..inference.multiplicity import Adjust, adjusted_by
from ..inference.regions import confidence_region
from ..inputs.labels import function_labels
from ..inputs.types import ArrayLike, Axes, FloatArray
from ..outputs.errors import GLMError, a_type, quiet
from ..outputs.tables import percent
from .canvas import (
    ACCENT,
    GUIDE,
    POINTS,
    SECOND,
    legend_below,
    literal,
    one_response,
    prepare,
    reference_lines,
    scatter,
)
from .points import function_names, name_points, shortened

_MOST_LABELS = 20  # more names would hide the picture
_ELLIPSE_POINTS = 200  # enough for a smooth curve


def interval_title(level: float, adjust: Adjust) -> str:
    """A title for intervals, short enough for a panel that is half as wide as the figure."""
    return (
        f"{percent(level)} {'intervals' if adjust else 'confidence intervals'}{adjusted_by(adjust)}"
    )


def ends(interval: Interval) -> FloatArray:
    return np.array([interval.low.ravel(), interval.high.ravel()])


@quiet
def confidence_ellipse(
    fit: Fit, K: ArrayLike = None, *, confidence_level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the joint confidence ellipse for two coefficients or linear functions.

    Two rectangles show the separate intervals for the rows of K, and the Bonferroni intervals.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (2, p)
        May be left out if p = 2.
    confidence_level : float
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> ax = glm.plot.confidence_ellipse(fit)
    """
    one_response(fit)
    region = confidence_region(fit, K, confidence_level=confidence_level)
    outline = region.boundary().reshape(-1, 2).T
    marginal = confidence_interval(fit, K, confidence_level=confidence_level)
    joint = confidence_interval(fit, K, confidence_level=confidence_level, adjust="bonferroni")
    ax = prepare(ax, f"{percent(confidence_level)} confidence region", *function_names(fit, K))
    ax.fill(*outline, color=POINTS, alpha=0.15, linewidth=0)
    ax.plot(*outline, color=POINTS, label="Joint")
    for interval, name, colour, style in [
        (marginal, "Marginal", GUIDE, ":"),
        (joint, "Bonferroni", ACCENT, "--"),
    ]:
        (left, bottom), (right, top) = ends(interval)
        corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*corners, style, color=colour, label=name)
    ax.plot(*region.center.reshape(2, 1), "+", color="black")
    legend_below(ax)
    return ax


@quiet
def comparisons(
    fit: Fit,
    K: ArrayLike = None,
    *,
    adjust: Adjust = "max-t",
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot simultaneous confidence intervals, with a horizontal line for each row of K.

    Each is kβ̂ ± c·se. An interval that excludes 0 is red.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p), optional
    adjust, confidence_level : optional
        As in `glm.confidence_interval`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.factor("g", list("aabbcc"), coding="indicator"))
    >>> K = glm.design.pairwise(glm.design.marginal_means(X, "g"))
    >>> ax = glm.plot.comparisons(glm.fit(X, [1, 3, 4, 6, 8, 12]), K, adjust="tukey")
    """
    one_response(fit)
    interval = confidence_interval(fit, K, confidence_level=confidence_level, adjust=adjust)
    low, high = ends(interval)
    rows, own_figure = np.arange(len(low)), ax is None
    ax = prepare(ax, interval_title(confidence_level, adjust), "Estimate", "")
    ax.locator_params(axis="x", nbins=6)
    if own_figure:
        ax.figure.set_size_inches(6.4, min(2 + 0.25 * len(rows), 40))  # type: ignore[union-attr]
    excludes_zero = (low > 0) | (high < 0)
    colours = np.where(excludes_zero, ACCENT, POINTS).tolist()
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    ax.hlines(rows, low, high, colors=colours)
    ax.scatter(interval.estimate.ravel(), rows, c=colours, s=18)
    ax.set_yticks(rows, [literal(name) for name in function_names(fit, K)])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    for colour, label in [(ACCENT, "Excludes 0"), (POINTS, "Includes 0")]:
        ax.plot([], [], "o-", color=colour, markersize=4, label=label)
    legend_below(ax)
    return ax


@quiet
def box_cox(profile: BoxCox, *, ax: Axes | None = None) -> Axes:
    """Plot the profile log-likelihood of the Box–Cox power, with its maximum and its interval.

    Parameters
    ----------
    profile : BoxCox
        From `glm.box_cox`, for one response.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.box_cox(glm.box_cox(np.vander(range(6), 2), [1, 3, 4, 9, 15, 34]))
    """
    if not isinstance(profile, BoxCox):
        raise GLMError(f"profile is {a_type(profile)}; expected the result of glm.box_cox(X, y).")
    if (m := np.size(profile.estimate)) > 1:
        raise GLMError(f"A plot shows one response, but y has {m}. Pass one column to box_cox.")
    estimate, low, high, cutoff = np.ravel(
        [profile.estimate, profile.low, profile.high, profile.cutoff]
    )
    ax = prepare(ax, "Box-Cox profile", "Power λ", "Log-likelihood")
    ax.plot(profile.powers.ravel(), profile.log_likelihood.ravel(), color=POINTS)
    ax.axvline(estimate, color=ACCENT, linewidth=1, label=f"Maximum at {estimate:.3g}")
    reference_lines(ax, [cutoff], ":", f"Confidence interval, {low:.3g} to {high:.3g}")
    left, right = np.clip([low, high], profile.powers.min(), profile.powers.max())
    ax.axvspan(left, right, color=ACCENT, alpha=0.1, linewidth=0)
    legend_below(ax)
    return ax


@quiet
def extrapolation(fit: Fit, X_new: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Show whether new points lie outside the data, for a model with two regressors.

    The plot has the data, their convex hull and the ellipse xG⁻¹x′ = h_max, on which the leverage
    equals the largest in the data.

    Parameters
    ----------
    fit : Fit
        On two regressors, with or without a constant.
    X_new : array_like of shape (rows, p), or a frame or dict as in `glm.predict`
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X = [[1, 0, 0], [1, 1, 2], [1, 2, 1], [1, 3, 3], [1, 2, 2]]
    >>> ax = glm.plot.extrapolation(glm.fit(X, [1, 3, 2, 5, 6]), [[1, 0, 3], [1, 1, 1]])
    """
    from scipy.spatial import ConvexHull

    model = model_of(fit)
    solution = model.solution
    regressors = [j for j in range(len(fit.names)) if j != solution.constant_column]
    if len(regressors) != 2 or solution.dimension < len(fit.names) or fit.n_obs < 3:
        raise GLMError(
            "This plot needs exactly two regressors that are neither collinear nor restricted, "
            f"and at least three rows. The fit has {len(regressors)}, and rank {fit.rank}. "
            "glm.extrapolation gives the same check as a table."
        )
    X_new = as_new_rows(model, X_new)
    where, X = locate(fit, X_new), model.rows("The plot").space.columns()
    data, new = X[:, regressors], read_functions(model, X_new)[:, regressors]

    # Moving x₀ = X[0] by d in the regressors moves x₀W by dA, so the ellipse is a circle there.
    A = solution.coordinates(np.eye(len(fit.names))[regressors])
    Q, R = np.linalg.qr(A.T)
    start = solution.coordinates(X[:1])[0]
    h_at_centre = ((start - Q @ (start @ Q)) ** 2).sum()
    radius = np.sqrt(where.h_max - h_at_centre)
    angle = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS)
    circle = radius * np.array([np.cos(angle), np.sin(angle)]) - (start @ Q)[:, None]
    ellipse = data[0, :, None] + np.linalg.solve(R, circle)

    ax = prepare(ax, "Hidden extrapolation", *(fit.names[j] for j in regressors))
    scatter(ax, *data.T)
    sphered = (data - data[0]) @ R.T
    hull = data[ConvexHull(sphered / abs(sphered).max(), qhull_options="QJ").vertices]
    ax.fill(*hull.T, facecolor=(POINTS, 0.1), edgecolor=POINTS, label="Convex hull")
    ax.plot(*ellipse, "--", color=GUIDE, label="Largest leverage")
    for chosen, marker, colour, label in [
        (~where.outside_hull, "s", SECOND, "New, inside hull"),
        (where.outside_hull, "X", ACCENT, "New, outside hull"),
    ]:
        if chosen.any():
            ax.plot(*new[chosen].T, marker, color=colour, label=label)
    if len(new) <= _MOST_LABELS:
        name_points(ax, new, [shortened(name) for name in function_labels(X_new, len(new))])
    legend_below(ax)
    return ax
