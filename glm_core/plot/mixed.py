"""Plots for mixed models and correlated errors."""

from typing import Any

import numpy as np
from scipy import special

from ..covariance.block_triangles import places_in_groups
from ..estimation.result import Fit
from ..inputs.types import Axes, Figure, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from ..reml.effects import RandomEffects
from ..reml.effects import random_effects as predicted_effects
from ..reml.result import random_part_of, structure_of
from ..structure.matrices import Components
from ..structure.serial import Series
from ..structure.visits import Unstructured
from .canvas import GUIDE, POINTS, legend_below, literal, one_response, panels, prepare
from .points import shortened

_Z = special.ndtri(0.975)
_MOST_NAMES = 40  # of levels, that fit beside a panel
_MOST_LEVELS = 1000  # beyond which their intervals merge


@quiet
def random_effects(fit: Fit, *, ax: Any = None) -> Figure:
    """Draw a caterpillar plot of the predicted random effects, with their 95% intervals.

    Each random intercept or slope has a panel, which shows b̂ ± 1.96 se for each level, sorted by
    size. If there are more than 1000 levels, 1000 of them are shown, evenly spaced by rank.

    Parameters
    ----------
    fit : Fit
        As in `glm.random_effects`.
    ax : a matplotlib.axes.Axes for each panel, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> intercepts = glm.structure.random_effects(list("aabbcc"))
    >>> figure = glm.plot.random_effects(glm.fit_reml(np.ones(6), [1, 2, 4, 7, 8, 9], intercepts))
    """
    effects = predicted_effects(fit)
    by_term = _by_term(fit, effects)
    axes = panels(ax, len(by_term), width=4.5, height=5)
    for one, ((_, groups, term), own) in zip(axes, by_term.items(), strict=True):
        in_order = np.array(own)[np.argsort(effects.estimate[own], kind="stable")]
        ranks = np.linspace(0, len(own) - 1, min(len(own), _MOST_LEVELS)).round().astype(np.intp)
        shown, is_named = in_order[ranks], len(own) <= _MOST_NAMES
        b, margin = effects.estimate[shown], _Z * effects.se[shown]
        side = groups if is_named else f"Rank among the {len(own)} levels of {groups}"
        prepare(one, f"{groups}: {term}", "Predicted effect, with its 95% interval", side)
        one.axvline(0, color=GUIDE, linewidth=0.8)
        one.hlines(ranks + 1, b - margin, b + margin, color=POINTS, alpha=0.5, linewidth=1)
        one.scatter(b, ranks + 1, s=18 if is_named else 4, color=POINTS, linewidths=0)
        if is_named:
            names = [literal(shortened(_level_name(effects.levels[i]))) for i in shown]
            one.set_yticks(ranks + 1, names, fontsize=8)
    return axes[0].figure


def _by_term(fit: Fit, effects: RandomEffects) -> dict[tuple[int, str, str], list[int]]:
    """Group the effects by structure and by column of Z. Two structures may share a name."""
    part: Any = random_part_of(fit)
    sizes = [len(p.V) * fit.n_obs if isinstance(p, Components) else p.n_effects for p in part.roots]
    owners = np.repeat(np.arange(len(sizes)), sizes).tolist()
    found: dict[tuple[int, str, str], list[int]] = {}
    for i, key in enumerate(zip(owners, effects.groups, effects.terms, strict=True)):
        found.setdefault(key, []).append(i)
    return found


def _level_name(level: Any) -> Any:
    return ":".join(map(str, level)) if isinstance(level, tuple) else level


@quiet
def autocorrelation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the autocorrelation of the whitened residuals, to check the model for Σ.

    It should be near 0 at every lag. It is the mean product of the pairs of residuals that are that
    far apart in the same group, divided by the mean squared residual. The limits are ±1.96/√(number
    of pairs).

    The groups come from the fit's correlation structure or, if it has none, from the random effect
    with the most levels. Any other fit is treated as one series.

    Lags count time steps under `ar1` and `arma` with regular times, and visits under
    `unstructured`. Otherwise they count rows. The rows are then sorted by the structure's time or
    first coordinate if it has one, and are otherwise taken in the order of the data.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = glm.plot.autocorrelation(glm.fit(np.ones(8), [1, 2, 4, 5, 4, 2, 1, 0]))
    """
    rows = one_response(fit).rows("The autocorrelation")
    rows.Sigma.require_regular("A whitened residual")
    r = rows.whitened_residuals[:, 0]
    if not r.any():
        raise GLMError("The fit is exact, so its residuals have no autocorrelation.")
    groups, time, unit = _series(fit, rows.select(np.arange(rows.n_given)))
    lags, correlations, pairs = _autocorrelations(r / abs(r).max(), groups, time)
    if not len(lags):
        raise GLMError("No group has two rows close in time, so there is no autocorrelation.")
    ax = prepare(ax, "Autocorrelation of the whitened residuals", f"Lag, in {unit}", "Correlation")
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.vlines(lags, 0, correlations, color=POINTS, linewidth=1.2)
    ax.scatter(lags, correlations, s=18, color=POINTS, linewidths=0)
    edges, limit = np.add.outer(lags, [-0.5, 0.5]).ravel(), np.repeat(_Z / np.sqrt(pairs), 2)
    ax.plot(edges, limit, ":", color=GUIDE, linewidth=1, label="95% limits for no autocorrelation")
    ax.plot(edges, -limit, ":", color=GUIDE, linewidth=1)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend_below(ax)
    return ax


def _series(fit: Fit, row_numbers: IntArray) -> tuple[IntArray, Any, str]:
    """Each row's group and its time as a whole number, and the name of the unit of time."""
    Sigma = structure_of(fit)
    term: Any = None if Sigma is None else Sigma.correlation
    if Sigma is not None and term is None:
        term = max(Sigma.effects, key=lambda effect: len(effect.levels), default=None)
    if term is None or term.groups is None:
        return np.zeros(len(row_numbers), np.intp), row_numbers, "rows"
    within = f" within {getattr(term, 'name', 'groups')}" * bool(term.groups.any())
    if isinstance(term, Series) and term.is_discrete:
        return term.groups, term.clock()[0], f"time steps{within}"
    if isinstance(term, Unstructured):
        return term.groups, term.position, f"visits{within}"
    order = np.argsort(row_numbers if term.position is None else term.position, kind="stable")
    time = np.empty(len(order))
    time[order] = places_in_groups(term.groups[order])
    return term.groups, time, f"rows{within}"


def _autocorrelations(
    r: FloatArray, groups: IntArray, time: Any
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The lags that occur, the autocorrelation at each lag, and the number of pairs at each."""
    order = np.lexsort((time, groups))
    r, groups, time = r[order], groups[order], time[order].astype(np.int64)
    longest = int(10 * np.log10(len(r)))  # as in R's acf
    products, pairs = np.zeros((2, longest + 1))
    for k in range(1, min(longest + 1, len(r))):  # rows k apart are at least k steps apart
        lag = time[k:] - time[:-k]
        is_pair = (groups[k:] == groups[:-k]) & (lag <= longest)
        products += np.bincount(lag[is_pair], (r[k:] * r[:-k])[is_pair], longest + 1)
        pairs += np.bincount(lag[is_pair], minlength=longest + 1)
    lags = np.flatnonzero(pairs)
    return lags, products[lags] / pairs[lags] / np.mean(r**2), pairs[lags]
