"""The highest peak of the likelihood, on a boundary or inside; or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..inputs.labels import listing
from ..inputs.types import BoolArray, FloatArray
from ..outputs.errors import GLMError
from ..structure.term import CovarianceTerm
from .likelihood import Likelihood
from .newton import FLAT, FURTHEST, Point, descend, scaled_eigen

_TIE = 1e-6  # deviances this close are the same
_LEVEL = 1e-3  # a limit is reached when a step of 1 towards it changes the deviance by less
_NEAR = 0.02  # or when so short a step shows neither a slope nor a curvature
_SLACK = 0.1  # a curvature below this, once the others adjust, may be the approach to a limit
_RIDGE = 1e-5  # an eigenvalue of the scaled Hessian that is 0 but for the error of differences
_WEAK = 1e-2  # and one that those errors could explain, where the ridge is sharply bent
_OFF_FOLD = 0.1, 0.3, 1.0  # steps in θ, of which the first that is felt is taken
_FELT = 1e-4  # a change in the deviance that is well above a tie
_INVOLVED = 0.3  # the share of the largest entry from which a parameter is named in a direction
_MOST_NAMED = 4
_MOST_REWRITES = 3
_MOST_ROUNDS = 8
_WEAKER = 10  # a start with random effects this much smaller leaves the errors the first turn


@dataclass(eq=False)
class Optimum:
    point: Point
    outward: list[FloatArray]  # for each limit that was reached, a step of θ further towards it

    @property
    def root(self) -> FloatArray:
        """A root of the covariance of the free entries of θ̂, which is 2H⁻¹."""
        values, vectors, d = scaled_eigen(self.point.H)
        return vectors / d[:, None] * np.sqrt(2 / values)

    def derivatives(self, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """The derivatives of a function of θ along the columns of `root`, on a first axis."""
        theta, moves = self.point.theta, np.diag(self.point.spacing)[self.point.free]
        each = [(function(theta + m) - function(theta - m)) / (2 * m.sum()) for m in moves]
        return np.tensordot(self.root.T, np.reshape(each, (len(each), *function(theta).shape)), 1)


def maximise(likelihood: Likelihood, on_step: Callable[[], object]) -> Optimum:
    found = [_settle(likelihood, theta, on_step) for theta in _starts(likelihood)]
    best = min(found, key=lambda optimum: optimum.point.deviance)
    # A search that failed does not count against one that is as high.
    ties = [o for o in found if o.point.deviance <= best.point.deviance + _LEVEL]
    best = min(ties, key=lambda o: (not _has_converged(o.point), o.point.deviance))
    for _ in range(_MOST_ROUNDS):
        for _ in range(_MOST_REWRITES):
            if _has_converged(best.point) and _weakest(best.point) > _WEAK:
                break
            best = _settle(likelihood, likelihood.reparameterize(best.point.theta), on_step)
        _require_converged(likelihood, best.point)
        if (higher := _look_around(likelihood, best, on_step)) is None:
            break
        best = _settle(likelihood, higher, on_step)
    else:
        best.point.converged = False
    _require_converged(likelihood, best.point)
    _require_curved(likelihood, best.point)
    return best


def _starts(likelihood: Likelihood) -> list[FloatArray]:
    """The best of each term's starts in turn, and any other valley that is seen on the way."""
    Sigma, f = likelihood.Sigma, likelihood.deviance

    def valleys(theta: FloatArray, term: CovarianceTerm) -> list[FloatArray]:
        line = [Sigma.replaced(theta, term, own) for own in term.grid()]
        heights = np.array([np.inf, *map(f, line), np.inf])
        is_low = (heights[1:-1] < heights[:-2] - _TIE) & (heights[1:-1] <= heights[2:] + _TIE)
        return sorted((line[i] for i in np.flatnonzero(is_low)), key=f) or [theta]

    found: dict[bytes, FloatArray] = {}
    orders = [(Sigma.start, Sigma.terms)]
    if Sigma.correlation is not None and (added := [*Sigma.effects, *Sigma.components]):
        # Either may account for what a group's rows share, so each is given the first turn.
        weak = Sigma.start
        for term in added:
            weak[Sigma.slices[term]] /= _WEAKER
        errors = [p for p in Sigma.terms if p not in added]
        orders = [(weak, [*errors, *added]), (Sigma.start, [*added, *errors])]
    for theta, terms in orders:
        for term in terms:
            theta, *others = valleys(theta, term)
            found |= {other.tobytes(): other for other in others}
        found[theta.tobytes()] = theta
    if not (starts := [theta for theta in found.values() if f(theta) < np.inf]):
        raise GLMError(
            "Σ(θ) is singular wherever the search could start. Simplify the structure, or add a "
            "nugget to a spatial one."
        )
    return starts


def _settle(likelihood: Likelihood, theta: FloatArray, on_step: Callable[[], object]) -> Optimum:
    """Descend, hold what has reached a boundary, and descend again until nothing more does."""
    f, free, outward = likelihood.deviance, np.ones(len(theta), dtype=bool), []
    for _ in range(_MOST_ROUNDS):
        point = descend(likelihood, theta, free, on_step)
        theta, free = _onto_folds(likelihood, point)
        for moved, step in _level_limits(likelihood, point):
            if not free[moved].all():
                continue
            inward = sorted(_inward(likelihood, theta, step), key=f)
            if f(inward[0]) < point.deviance - _TIE:  # the descent had passed a peak
                theta = inward[0]
                break
            if f(inward[-1]) > point.deviance + _TIE:  # or else θ has no effect anywhere
                free[moved] = point.curvature[moved] > _SLACK
                free[moved[int(abs(theta[moved]).argmax())]] = False
                outward.append(step)
        if np.array_equal(free, point.free) and np.array_equal(theta, point.theta):
            break
    else:
        point.converged = False
    return Optimum(point, outward)


def _onto_folds(likelihood: Likelihood, point: Point) -> tuple[FloatArray, BoolArray]:
    theta, free = point.theta, point.free.copy()
    for _ in range(len(theta)):
        for moved, held in likelihood.Sigma.boundaries(theta):
            if free[held[0]] and likelihood.deviance(moved) <= point.deviance + _TIE / 100:
                theta, free[held] = moved, False
                break
        else:
            break
    return theta, free


def _level_limits(likelihood: Likelihood, point: Point) -> Iterator[tuple[list[int], FloatArray]]:
    """Entries of θ that can go further out together at no cost, with a step that way."""
    if point.converged and np.linalg.eigvalsh(point.H).min(initial=np.inf) > _SLACK:
        return
    for moved in filter(None, likelihood.Sigma.limits(point.theta)):
        step = np.zeros(len(point.theta))
        step[moved] = np.copysign(1, point.theta[moved])
        far, near = (likelihood.deviance(point.theta + step * share) for share in (1, _NEAR))
        if abs(far - point.deviance) < _LEVEL or abs(near - point.deviance) < FLAT * _NEAR**2:
            yield moved, step


def _inward(likelihood: Likelihood, theta: FloatArray, step: FloatArray) -> list[FloatArray]:
    """Points on the way back from a limit to the start."""
    back = (likelihood.Sigma.start - theta) * (step != 0)
    return [theta - step, theta - 2 * step, *(theta + back * share / 4 for share in range(1, 5))]


def _has_converged(point: Point) -> bool:
    return point.converged and bool((abs(point.theta[point.free]) < FURTHEST).all())


def _weakest(point: Point) -> float:
    return float(scaled_eigen(point.H)[0].min(initial=np.inf))


def _named(likelihood: Likelihood, direction: FloatArray) -> str:
    order = np.argsort(-abs(direction), kind="stable")
    involved = order[abs(direction[order]) >= _INVOLVED * abs(direction).max()].tolist()
    involved[:_MOST_NAMED] = sorted(involved[:_MOST_NAMED])
    return listing([repr(likelihood.Sigma.names[j]) for j in involved], _MOST_NAMED)


def _require_converged(likelihood: Likelihood, point: Point) -> None:
    if not _has_converged(point):
        far = (point.theta - likelihood.Sigma.start) * point.free
        raise GLMError(
            "The search did not converge: the likelihood was still rising along "
            f"{_named(likelihood, far if far.any() else point.free * 1.0)}. Either it has no "
            "maximum, as with too few groups or rows that are fitted exactly, or Σ(θ) is too near "
            "singular there to compute with. Use a simpler structure, or a nugget."
        )


def _look_around(
    likelihood: Likelihood, optimum: Optimum, on_step: Callable[[], object]
) -> FloatArray | None:
    """Step aside and let the rest of θ adjust. It gives a higher point if that finds one.

    If it finds one as high, the optimum is only a point on a level ridge.
    """
    point = optimum.point
    for aside, free in _steps_aside(likelihood, optimum):
        if likelihood.deviance(aside) < np.inf:
            adjusted = descend(likelihood, aside, free, on_step)
            if adjusted.deviance < point.deviance - _TIE:
                return adjusted.theta
            if adjusted.deviance < point.deviance + _TIE / 10:
                moved, pushed = (abs(theta - point.theta) for theta in (adjusted.theta, aside))
                raise _not_identified(likelihood, np.where(pushed, moved.max(), moved))
    return None


def _steps_aside(
    likelihood: Likelihood, optimum: Optimum
) -> Iterator[tuple[FloatArray, BoolArray]]:
    """Off each boundary, and along the weakest direction if that might be level."""
    point, f = optimum.point, likelihood.deviance
    theta, axes = point.theta, np.eye(len(point.theta))
    lines = [_inward(likelihood, theta, step) for step in optimum.outward]
    for _, (j, *_) in likelihood.Sigma.boundaries(theta):
        if not (point.free[j] or optimum.outward):  # at a limit, others may cease to matter
            lines.append([theta + distance * axes[j] for distance in _OFF_FOLD])
    for line in lines:
        yield next((at for at in line if abs(f(at) - point.deviance) > _FELT), line[-1]), point.free
    values, vectors, d = scaled_eigen(point.H, least=1)  # so that a slight curvature counts too
    if values.min(initial=np.inf) < _WEAK:
        k = abs(vectors[:, 0]).argmax()
        axis = axes[point.free][k]
        for sign in (1, -1):  # by about a standard error, were the others known
            yield theta + sign * min(1 / d[k], _OFF_FOLD[1]) * axis, point.free & (axis == 0)


def _require_curved(likelihood: Likelihood, point: Point) -> None:
    flat = 1.0 * (point.free & (point.curvature <= FLAT))
    if not flat.any() and _weakest(point) < _RIDGE:
        flat[point.free] = scaled_eigen(point.H)[1][:, 0]
    if flat.any():
        raise _not_identified(likelihood, flat)


def _not_identified(likelihood: Likelihood, direction: FloatArray) -> GLMError:
    return GLMError(
        f"The data cannot identify {_named(likelihood, direction)}: other values, with σ² "
        "adjusted, have the same likelihood. A random effect needs groups of several rows, and "
        "must not repeat X or another structure. Leave one out, or give sigma2 if it is known."
    )
