"""The Box–Cox transformation: the power of y that fits the model best.

References
----------
.. [1] Box and Cox (1964), An analysis of transformations, Journal of the Royal Statistical
   Society B 26, 211–252.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from ..estimation.auxiliary import checked_model
from ..estimation.fitting import fit
from ..inputs.arrays import probability
from ..inputs.descriptions import is_fit
from ..inputs.types import ArrayLike, FloatArray, PerResponse
from ..linalg.norms import column_norms, nonzero
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from ..outputs.tables import percent
from ..solver.space import ModelSpace

Profile = Callable[[float], float]

# The values of λ·max|log y| at which the search starts. At the next, y^λ squared would overflow.
_STARTS = np.concatenate([-(2.0 ** np.arange(8, -3, -1)), [0], 2.0 ** np.arange(-2, 9)])
_PRECISION = 1e-11  # of a bracket's width, which is finer than rounding lets a maximum be placed
_ROUNDING = 1e-13  # a residual below this share of the response is lost in its projection
_POINTS = 41  # of the profile, which is enough for a smooth curve
_SHOWN = 2.5  # times the interval, which takes in about five standard errors on each side


@dataclass(frozen=True, eq=False, repr=False)
class BoxCox(Tabular):
    """The maximum-likelihood estimate of the Box–Cox power λ, with its profile likelihood.

    Attributes
    ----------
    estimate, low, high : float
        An end is infinite if the likelihood does not fall far enough on that side.
    powers, log_likelihood : ndarray, shape (41,)
        The profile around the estimate, which is in the middle. It is on the scale of
        `Fit.log_likelihood`, which is its value at λ = 1 if X spans a constant.
    cutoff : float
        The log-likelihood at the ends of the interval, which is the maximum minus ½χ²₁.
    """

    estimate: PerResponse
    low: PerResponse
    high: PerResponse
    powers: FloatArray
    log_likelihood: FloatArray
    cutoff: PerResponse
    _COLUMNS, _IS_ONE_ROW = ("estimate", "low", "high"), True


@quiet
def box_cox(
    X: ArrayLike,
    y: ArrayLike = None,
    Sigma: ArrayLike = None,
    *,
    weights: ArrayLike = None,
    missing: Literal["raise", "drop"] = "raise",
    confidence_level: float = 0.95,
) -> BoxCox:
    """Estimate the Box–Cox power of y, with a confidence interval.

    The model is (y^λ − 1)/λ ~ N(Xβ, σ²Σ), where λ = 0 stands for log y. The estimate maximises ℓ(λ)
    = −(n/2) log SSE(λ) + (λ − 1) ∑ log yᵢ + constant. The interval holds each λ that the
    likelihood-ratio test does not reject.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,) or (n, m)
        Positive. Each response gets a power of its own.
    Sigma, weights, missing : optional
        As in `fit`. Σ is that of the transformed y.
    confidence_level : float

    Returns
    -------
    BoxCox

    Examples
    --------
    >>> power = glm.box_cox(np.vander(range(6), 2), [1, 3, 4, 9, 15, 34])
    >>> round(power.low, 3), round(power.estimate, 3), round(power.high, 3)
    (-0.129, 0.061, 0.254)
    """
    if y is None or is_fit(X):
        raise GLMError("box_cox takes the data and not a fit. Call glm.box_cox(X, y).")
    level = probability(confidence_level, "confidence_level")
    linear = fit(X, y, Sigma, weights=weights, missing=missing)
    model, rows = checked_model(linear, "The Box–Cox likelihood", least=2)
    y = rows.select(rows.y)
    if len(bad := np.argwhere(y <= 0)):
        raise GLMError(
            f"y is {y[tuple(bad[0])]:g} at row {rows.select(np.arange(rows.n_given))[bad[0, 0]]}; "
            "expected positive values for the Box–Cox transformation. Add a constant to y."
        )
    # With a constant in the model the unit of y does not matter, and a central one keeps digits.
    units = np.median(y, axis=0) if model.spans_constant else np.ones(model.m)
    space, drop = rows.space, special.chdtri(1, 1 - level) / 2
    profiles = (_profile(space, one, unit) for one, unit in zip(y.T, units, strict=True))
    found = [_estimate_and_interval(profile, starts, drop) for profile, starts in profiles]
    fields = [model.shaped(np.stack(values, axis=-1)) for values in zip(*found, strict=True)]
    layout = model.table(f"Box-Cox power, with its {percent(level)} interval")
    return BoxCox(*fields, _layout=layout)


def _profile(space: ModelSpace, y: FloatArray, unit: float) -> tuple[Profile, FloatArray]:
    """The profile log-likelihood ℓ, and a coarse grid of powers at which it can be computed."""
    n, v = len(y), np.log(y / unit)
    v = np.where(abs(v) < np.log(2), np.log1p((y - unit) / unit), v)  # there y − unit is exact
    constant = (
        -n / 2 * (np.log(2 * np.pi / n) + 1) - space.Sigma.log_determinant / 2 - n * np.log(unit)
    )

    @cache
    def lengths(power: float) -> tuple[float, float]:
        """√SSE, and what rounding alone would leave of it."""
        z = space.Sigma.whiten((np.expm1(power * v) / power if power else v)[:, None])
        return column_norms(space.residualize(z))[0], _ROUNDING * column_norms(z)[0]

    def profile(power: float) -> float:
        return constant - n * np.log(max(lengths(power))) + (power - 1) * v.sum()

    starts = _STARTS / nonzero(abs(v).max())
    clear = np.flatnonzero([left > rounding for left, rounding in map(lengths, starts)])
    if len(clear) == 0:
        raise GLMError("X fits every power of y exactly, so the power cannot be estimated.")
    return profile, starts[clear[0] : clear[-1] + 1]


def _estimate_and_interval(
    profile: Profile, starts: FloatArray, drop: float
) -> tuple[float | FloatArray, ...]:
    """The fields of `BoxCox` for one response."""
    from scipy.optimize import brentq, minimize_scalar

    heights = np.array([profile(power) for power in starts])
    if not 0 < (best := int(heights.argmax())) < len(starts) - 1:
        raise GLMError(
            f"The likelihood still rises at the power {starts[best]:.3g}, so it has no maximum "
            "to report. Add a constant column or more observations."
        )
    around = starts[best - 1], starts[best + 1]
    tol = _PRECISION * np.ptp(around)
    top = minimize_scalar(lambda power: -profile(power), bounds=around, options={"xatol": tol})
    estimate, cutoff = top.x, -top.fun - drop

    inside = np.append(starts[heights > cutoff], estimate)

    def crossing(last: float, beyond: FloatArray, otherwise: float) -> float:
        if len(beyond) == 0:
            return otherwise
        return brentq(lambda power: profile(power) - cutoff, last, beyond[0], xtol=tol)

    low = crossing(inside.min(), starts[starts < inside.min()][::-1], -np.inf)
    high = crossing(inside.max(), starts[starts > inside.max()], np.inf)
    far = np.clip(estimate + _SHOWN * (np.array([low, high]) - estimate), starts[0], starts[-1])
    left, right = np.linspace(estimate, far, _POINTS // 2 + 1).T
    powers = np.append(left[:0:-1], right)
    return estimate, low, high, powers, np.array([profile(power) for power in powers]), cutoff
