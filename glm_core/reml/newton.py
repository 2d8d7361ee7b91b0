"""Down to a minimum of the deviance, with the Hessian that shows it to be one.

SciPy's quasi-Newton method covers the distance if there are many parameters. Newton's steps end the
descent: they reach full accuracy, they leave a saddle, and inference needs their Hessian anyway.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from .likelihood import Likelihood

FURTHEST = 17.0  # of |θ|: a ratio of 1e7 in standard deviations, or a correlation of 1 − 3e-15
FLAT = 1e-4  # a curvature below this is a standard error above 100 in θ
_MOST_STEPS = 50  # a limit is approached in steps of about 1/2
_LONGEST_STEP = 2.0
_FEW = 2  # parameters, for which a Hessian costs hardly more than a gradient
# Differences are taken over a distance that raises the deviance by this times the square root of
# its rounding. Rounding and truncation then cost the curvature about as many digits as each other.
_RISE = 3
_SPACINGS = 1e-8, 5e-4, 2e-2  # the least, the first and the most
_SPACED = 1.5  # the log of the factor by which the last differences may be off that distance
_ROUNDING = 1e-14  # of the deviance, for each row, unless Σ is ill-conditioned
_NOISY = 10  # the factor on that from which the differences are taken again
_NUDGE = 1e-8  # in θ: it changes the rounding, and is too short to show any curvature
_BLURRED = 1e-2  # the most that rounding may be of a second difference, at a peak
# The Hessian is from before the last step, so that step is at most this for each row, and at most
# that share of the spacing. Small samples then have their exact df, and large ones save a step.
_SHORT, _SHORT_SHARE = 1e-8, 0.05
_NOTHING_LEFT = 1e-8  # of the deviance, for a long step to gain
_LITTLE_LEFT = 1e-4  # and if rounding hides even this gain, the minimum is still close enough
_LEAST_CURVATURE = 1e-7  # of the scaled Hessian, which is as small as differences can tell
_SADDLE = -1e-4
_CLOSE, _ROUGH = 1e-13, 1e-7  # relative gains at which L-BFGS-B stops: near rounding, or half-way
_DIFFERENCE = 1e-6  # its step for a gradient, well above the rounding of the likelihood
_MEMORY = 30  # its steps kept, enough for the parameters of a usual unstructured Σ
_SHARES = 0.3 ** np.arange(8)  # of a Newton step, down to about 1/5000


@dataclass(eq=False)
class Point:
    theta: FloatArray
    deviance: float
    free: BoolArray
    spacing: FloatArray  # for differences in each entry of θ
    H: FloatArray  # in the free entries
    converged: bool

    @property
    def curvature(self) -> FloatArray:
        """The size of H's diagonal, for every entry of θ."""
        sizes = np.zeros(len(self.theta))
        sizes[self.free] = abs(self.H.diagonal())
        return sizes


def descend(
    likelihood: Likelihood, theta: FloatArray, free: BoolArray, on_step: Callable[[], object]
) -> Point:
    f, n = likelihood.deviance, likelihood.n
    if free.sum() > _FEW:
        theta = _quasi_newton(likelihood, theta, free, on_step)
    point = Point(theta, f(theta), free, np.full(len(theta), _SPACINGS[1]), np.zeros((0, 0)), True)
    if not free.any():
        return point
    point = _newton(likelihood, point, _ROUNDING * n, on_step)
    nudged = [f(point.theta + k * _NUDGE * np.sign(point.theta) * free) for k in range(4)]
    rounding = abs(np.diff(nudged, 2)).max()
    if _ROUNDING * n * _NOISY < rounding < np.inf:
        point = _newton(likelihood, point, rounding, on_step)
        rises = np.maximum(point.curvature, 1) * point.spacing**2
        point.converged &= bool(rounding < _BLURRED * rises[free].min())
    return point


def _newton(
    likelihood: Likelihood, start: Point, rounding: float, on_step: Callable[[], object]
) -> Point:
    f, theta, free, spacing = likelihood.deviance, start.theta, start.free, start.spacing.copy()
    converged = False
    for _ in range(_MOST_STEPS):
        on_step()
        g, H = _derivatives(likelihood, theta, np.diag(spacing)[free])
        if not np.isfinite(H).all():  # Σ is singular nearby
            H, spacing = np.zeros_like(H), spacing / 100
            if spacing.max() <= _SPACINGS[0]:
                break
            continue
        used = spacing.copy()
        wanted = np.sqrt(_RISE * rounding**0.5 / abs(H.diagonal()))
        spacing[free] = np.clip(wanted, _SPACINGS[0], _SPACINGS[2])
        moving = (abs(theta[free]) < FURTHEST) | (g * theta[free] > 0)
        step = np.zeros(len(theta))
        step[np.flatnonzero(free)[moving]], is_saddle = _step(g[moving], H[moving][:, moving])
        gain, length = -g @ step[free] / 2, abs(step).max()
        lower = _along(f, theta, step, rounding * (not is_saddle))
        is_level = gain < (max(_NOTHING_LEFT, rounding) if length > _SPACINGS[2] else rounding)
        is_short = (abs(step) <= np.minimum(_SHORT * likelihood.n, _SHORT_SHARE * spacing)).all()
        is_last = lower is None or is_short or (is_level and not is_saddle)
        theta = theta if lower is None else lower
        if is_last and (abs(np.log(spacing / used)) < _SPACED).all():
            converged = bool(gain < _LITTLE_LEFT)
            break
    return Point(theta, f(theta), free, spacing, H, converged)


def _quasi_newton(
    likelihood: Likelihood, theta: FloatArray, free: BoolArray, on_step: Callable[[], object]
) -> FloatArray:
    from scipy.optimize import minimize

    first, has_gradient = likelihood.deviance(theta), likelihood.evaluator.has_gradient

    def whole(x: FloatArray) -> FloatArray:
        moved = theta.copy()
        moved[free] = x
        return moved

    def objective(x: FloatArray) -> float:  # finite, so that the line search can back away
        return min(likelihood.deviance(whole(x)) - first, float(likelihood.n))

    def gradient(x: FloatArray) -> FloatArray:
        return np.nan_to_num(likelihood.gradient(whole(x))[free])

    found = minimize(
        objective,
        theta[free],
        jac=gradient if has_gradient else None,
        method="L-BFGS-B",
        bounds=[(-FURTHEST, FURTHEST)] * free.sum(),
        callback=lambda _: on_step(),
        # Without a gradient, Newton's steps are the cheaper way to the last digits.
        options={"ftol": _CLOSE if has_gradient else _ROUGH, "eps": _DIFFERENCE, "maxcor": _MEMORY},
    )
    return whole(found.x) if found.fun < 0 else theta


def _derivatives(
    likelihood: Likelihood, theta: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The gradient and the Hessian, by central differences. Each move is along one entry."""
    f, h = likelihood.deviance, moves.sum(axis=1)
    if likelihood.evaluator.has_gradient:
        g = likelihood.gradient
        H = np.array([moves @ (g(theta + move) - g(theta - move)) / 2 for move in moves])
        return moves @ g(theta) / h, (H + H.T) / 2 / np.outer(h, h)
    here = f(theta)
    above, below = np.array([[f(theta + move), f(theta - move)] for move in moves]).T
    H = np.diag(above + below - 2 * here)
    for i, j in combinations(range(len(h)), 2):
        both = moves[i] + moves[j]
        H[i, j] = H[j, i] = (f(theta + both) + f(theta - both) - 2 * here - H[i, i] - H[j, j]) / 2
    return (above - below) / (2 * h), H / np.outer(h, h)


def scaled_eigen(H: FloatArray, least: float = FLAT) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The eigenvalues and eigenvectors of H/dd′, and d, which brings its diagonal to ±1 at most."""
    d = np.sqrt(np.maximum(abs(H.diagonal()), least))
    values, vectors = np.linalg.eigh(H / d / d[:, None])
    return values, vectors, d


def _step(g: FloatArray, H: FloatArray) -> tuple[FloatArray, bool]:
    """Newton's step, made to go downhill where the curvature is negative; and whether it is."""
    values, vectors, d = scaled_eigen(H)
    slopes = vectors.T @ (g / d)
    lengths = -slopes / np.maximum(abs(values), _LEAST_CURVATURE)
    falls = values < _SADDLE
    lengths[falls] = np.copysign(np.maximum(abs(lengths[falls]), 1), lengths[falls])
    # Each direction is limited apart, so that a flat one does not hold the others back.
    longest = _LONGEST_STEP / abs(vectors / d[:, None]).max(axis=0, initial=0)
    return vectors @ np.clip(lengths, -longest, longest) / d, bool(falls.any())


def _along(
    f: Callable[[FloatArray], float], theta: FloatArray, step: FloatArray, rounding: float
) -> FloatArray | None:
    """The first point that is lower as the step is shortened. The whole step may merely tie."""
    here = f(theta)
    for share in _SHARES:
        moved = np.clip(theta + share * step, -FURTHEST, FURTHEST)
        if f(moved) < here + (rounding if share == 1 else -_NOTHING_LEFT):
            return moved
    return None
