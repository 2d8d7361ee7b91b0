"""A local minimum of the deviance, with the Hessian that shows it to be one.

Where a Hessian is costly, SciPy's L-BFGS-B goes most of the way. Newton's method finishes: it
reaches full accuracy, it leaves a saddle point, and inference needs its Hessian anyway.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.triangles import inverse_root
from ..outputs.cached import cached
from .derivatives import gradient, gradient_and_hessian
from .likelihood import Likelihood

Watch = Callable[[FloatArray], object]  # is called with θ at each step, and may raise

FLAT = 1e-4  # a curvature below this is a standard error above 100 in θ
_FURTHEST = 17.0  # the largest |θ|, which is a ratio of 1e7 in sds or a correlation of 1 − 3e-15
_FEW = 2, 0, 30  # for each `Evaluator.order`, the most parameters for which Newton alone is faster
_MOST_STEPS, _LONGEST_STEP = 50, 2.0  # a limit is approached in steps of about 1/2
_BACKTRACKING = 0.3 ** np.arange(8)  # shares of a Newton step, down to about 1/5000
_NO_GAIN = 1e-8  # a long step that lowers the deviance by less than this ends the search
_SMALL_GAIN = 1e-4  # a point is near enough to the minimum if Newton predicts less gain than this
_ROUNDING = 1e-14  # the rounding error of the deviance per row, unless Σ is ill-conditioned
_LEAST_H, _MOST_H = 1e-8, 2e-2  # the step h of a finite difference
_FIRST_H = 5e-4, 1.5e-4, 5e-4  # for each `Evaluator.order`
_H_RATIO = 4.5  # the last h must be within this factor of its best value


@dataclass(eq=False)
class Optimum:
    theta: FloatArray
    deviance: float
    free: BoolArray  # the entries of θ that are not fixed at a boundary or a limit
    h: FloatArray  # the step for a finite difference in each entry
    H: FloatArray  # the Hessian in the free entries
    converged: bool
    is_noisy: bool = False  # the deviance has more rounding here than usual
    to_limits: list[FloatArray] = field(default_factory=list)  # a step towards each one reached

    @property
    def curvature(self) -> FloatArray:
        """The size of H's diagonal, for every entry of θ."""
        sizes = np.zeros(len(self.theta))
        sizes[self.free] = abs(self.H.diagonal())
        return sizes

    @cached
    def parts(self) -> FloatArray:
        """A root P of the covariance of θ̂, which is P′P. It is NaN unless θ is a minimum."""
        return inverse_root(self.H / 2).T

    @cached
    def variances(self) -> FloatArray:
        return (self.parts**2).sum(axis=0)

    @property
    def moves(self) -> FloatArray:
        return np.diag(self.h)[self.free]


def _approach(
    likelihood: Likelihood, theta: FloatArray, free: BoolArray, watch: Watch
) -> FloatArray:
    """A θ near a minimum, unless Newton's method is the faster way there."""
    order, first = likelihood.evaluator.order, likelihood.deviance(theta)
    if free.sum() <= _FEW[order]:
        return theta
    from scipy.optimize import minimize

    def whole(x: FloatArray) -> FloatArray:
        moved = theta.copy()
        moved[free] = np.clip(x, -_FURTHEST, _FURTHEST)
        return moved

    def change(x: FloatArray) -> float:  # finite, so that the line search can back away
        return min(likelihood.deviance(whole(x)) - first, float(likelihood.n))

    def slope(x: FloatArray) -> FloatArray:
        return np.nan_to_num(gradient(likelihood, whole(x))[free])

    found = minimize(
        change,
        theta[free],
        jac=slope if order else None,
        method="L-BFGS-B",
        callback=lambda x: watch(whole(x)),
        # Without a gradient, Newton's steps are the cheaper way to the last digits.
        options={"ftol": 1e-13 if order else 1e-7, "eps": 1e-6, "maxcor": 30},
    )
    return whole(found.x) if found.fun < 0 else theta


def minimise(likelihood: Likelihood, theta: FloatArray, free: BoolArray, watch: Watch) -> Optimum:
    f, usual = likelihood.deviance, _ROUNDING * likelihood.n
    h = np.full(len(theta), _FIRST_H[likelihood.evaluator.order])
    if not free.any():
        return Optimum(theta, f(theta), free, h, np.zeros((0, 0)), converged=True)
    point = _newton(likelihood, _approach(likelihood, theta, free, watch), free, h, usual, watch)
    if likelihood.evaluator.order == 2:
        return point
    if (
        rounding := measure_rounding(likelihood, point, 2)
    ) == np.inf:  # a singular Σ stopped the search
        point.converged = False
    elif rounding > 10 * usual:
        point = _newton(likelihood, point.theta, free, point.h, rounding, watch)
        point.is_noisy = True
    return point


def measure_rounding(likelihood: Likelihood, point: Optimum, count: int) -> float:
    """The largest of `count` second differences, over steps too short to show any curvature."""
    nudge = _LEAST_H * np.sign(point.theta) * point.free
    deviances = [likelihood.deviance(point.theta + k * nudge) for k in range(count + 2)]
    return float(np.nan_to_num(abs(np.diff(deviances, 2)).max(), nan=np.inf, posinf=np.inf))


def _newton(
    likelihood: Likelihood,
    theta: FloatArray,
    free: BoolArray,
    h: FloatArray,
    rounding: float,
    watch: Watch,
) -> Optimum:
    f, order, h, converged = likelihood.deviance, likelihood.evaluator.order, h.copy(), False
    minds_rounding = order == 0 or rounding > _ROUNDING * likelihood.n
    is_stuck = False
    for _ in range(_MOST_STEPS):
        watch(theta)
        g, H = gradient_and_hessian(likelihood, theta, np.diag(h)[free])
        if not np.isfinite(H).all():  # Σ is singular nearby
            H, h = np.zeros_like(H), h / 100
            if h.max() <= _LEAST_H or is_stuck:
                break
            continue
        # Rounding and truncation harm a second difference alike when it is about 3√rounding.
        best_h = np.clip(np.sqrt(3 * rounding**0.5 / abs(H.diagonal())), _LEAST_H, _MOST_H)
        is_too_long = order < 2 and (h[free] > _H_RATIO * best_h).any()
        is_too_short = minds_rounding and (best_h > _H_RATIO * h[free]).any()

        step = np.zeros(len(theta))
        step[free], is_saddle = _newton_step(g, H)
        gain, is_long = -g @ step[free] / 2, abs(step).max() > _MOST_H
        # Exact derivatives can still locate the minimum where the deviance is lost in rounding.
        tie = _SMALL_GAIN if order == 2 and gain < _SMALL_GAIN and not is_long else rounding
        lower = _line_search(f, theta, step, 0 if is_saddle else tie)
        theta, is_stuck = theta if lower is None else lower, lower is None

        is_stationary = gain < max(rounding, _NO_GAIN * is_long) and not is_saddle
        # H is from before this step. Small samples need it at θ̂ itself, for their exact df.
        is_short = (abs(step[free]) <= np.minimum(_LEAST_H * likelihood.n, best_h / 20)).all()
        if not (is_too_long or is_too_short) and (is_stuck or is_stationary or is_short):
            converged = bool(gain < _SMALL_GAIN and abs(theta[free]).max() < _FURTHEST)
            break
        h[free] = best_h
    return Optimum(theta, f(theta), free, h, H, converged)


def scaled_eigen(H: FloatArray, least: float = FLAT) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The eigenvalues and eigenvectors of H/dd′, and d, which brings its diagonal to ±1 at most."""
    d = np.sqrt(np.maximum(abs(H.diagonal()), least))
    values, vectors = np.linalg.eigh(H / d / d[:, None])
    return values, vectors, d


def _newton_step(g: FloatArray, H: FloatArray) -> tuple[FloatArray, bool]:
    """−H⁻¹g, made to go downhill where the curvature is negative; and whether it is."""
    W = inverse_root(H)
    if (abs(W) < FLAT**-0.5).all() and (abs(step := -W @ (g @ W)) < _LONGEST_STEP).all():
        return step, False
    values, vectors, d = scaled_eigen(H)
    lengths = -(vectors.T @ (g / d)) / np.maximum(abs(values), FLAT / 1000)
    concave = values < -FLAT
    lengths[concave] = np.copysign(np.maximum(abs(lengths[concave]), 1), lengths[concave])
    # Each direction has its own cap, so that a flat one does not hold the others back.
    longest = _LONGEST_STEP / abs(vectors / d[:, None]).max(axis=0, initial=0)
    return vectors @ np.clip(lengths, -longest, longest) / d, bool(concave.any())


def _line_search(
    f: Callable[[FloatArray], float], theta: FloatArray, step: FloatArray, tie: float
) -> FloatArray | None:
    """The first point that is lower as the step is shortened. The whole step may merely tie."""
    here = f(theta)
    for share in _BACKTRACKING:
        moved = np.clip(theta + share * step, -_FURTHEST, _FURTHEST)
        if f(moved) < here + (tie if share == 1 else -_NO_GAIN):
            return moved
    return None
