"""The highest peak of the likelihood, on a boundary or inside; or the reason why there is none.

1. Scan each term's grid, and start from every local minimum of the deviance that it shows.
2. Minimise, fix the entries of θ that have reached a boundary or a limit, and minimise again.
3. Profile the deviance beside the best point. If it is flat, a parameter is not identified.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from ..inputs.labels import listing
from ..inputs.types import BoolArray, FloatArray
from ..outputs.errors import GLMError
from ..structure.term import CovarianceTerm
from .derivatives import changes_in_variances
from .likelihood import Likelihood
from .newton import FLAT, Optimum, approach, minimise, scaled_eigen

_TIE = 1e-6  # deviances this close are the same
_CLEAR = 1e-4  # and this far apart are clearly different
_AT_LIMIT = 1e-3  # a limit is reached when a step of 1 towards it changes the deviance by less
_SLIGHT = 0.1  # a curvature below this may be the approach to a limit
# Factors by which the other parameters inflate one's variance. The first is infinite but for the
# error of differences. The second could be too, where a flat ridge is sharply bent.
_SINGULAR, _WEAK = 5e4, 30
_PROFILE_STEPS = 0.1, 0.3, 1.0  # in θ, of which the first that makes a clear difference is taken
_INVOLVED = 0.3  # the share of the largest entry from which a parameter is named in a direction
_MOST_NAMED = 4
_WIDE = 1e4  # beside effects this many times the errors, an identified parameter can seem flat
_MOST_ROUNDS = 8
# The largest share of a second difference that may be rounding. The degrees of freedom depend
# closely on the curvature in the variance of a random effect.
_NOISE_SHARE, _NOISE_SHARE_WITH_EFFECTS = 3e-2, 2e-3
_CONTENDS = 1.0  # a start that ends this near the best in deviance may yet overtake it
_NEAR = 0.05  # in θ: a climb that comes this near an earlier one's end would end there too
_WEAKER = 10  # random effects that start this much smaller leave the correlation its own peak


def maximise(likelihood: Likelihood) -> Optimum:
    best = _highest_peak(likelihood)
    for _ in range(_MOST_ROUNDS):
        if not best.converged or _inflation(best).max(initial=0) > _WEAK:
            best = _local_optimum(likelihood, likelihood.reparameterize(best.theta))
        if not best.converged:
            break
        if (better := _check_profiles(likelihood, best)) is None:
            _require_definite_hessian(likelihood, best)
            changes = changes_in_variances(likelihood, best.theta, best.moves)
            best.of_log_s, best.D = (np.tensordot(best.parts, own, 1) for own in changes)
            return best
        best = _local_optimum(likelihood, better)
    travelled = (best.theta - likelihood.Sigma.start) * best.free
    names = _named(likelihood, travelled if travelled.any() else best.free * 1.0)
    raise GLMError(
        f"The search did not converge: the likelihood was still rising along {names}. Either it "
        "has no maximum, as with too few groups or rows that are fitted exactly, or Σ(θ) is too "
        "near singular there to compute with. Use a simpler structure, or a nugget."
    )


def _highest_peak(likelihood: Likelihood) -> Optimum:
    """Climb from each start, and then from any peak that a fine grid shows beside the best."""
    f, Sigma, height = likelihood.deviance, likelihood.Sigma, attrgetter("deviance")
    best = min((_local_optimum(likelihood, start) for start in _contenders(likelihood)), key=height)
    for term in Sigma.terms:
        fine_grid = term.fine_grid(best.theta[Sigma.slices[term]])
        starts = _local_minima(likelihood, best.theta, term, fine_grid)
        rivals = [
            at for at in starts if f(at) < best.deviance + _CONTENDS and f(at) != best.deviance
        ]
        best = min([best, *(_local_optimum(likelihood, start) for start in rivals)], key=height)
    return best


def _inflation(point: Optimum, least_curvature: float = FLAT) -> FloatArray:
    """Of each free parameter's variance by the others. It is infinite if H is not definite."""
    inflation = point.variances * np.maximum(point.H.diagonal(), least_curvature) / 2
    return np.nan_to_num(inflation, nan=np.inf)


def _contenders(likelihood: Likelihood) -> list[FloatArray]:
    """Where a gradient is far cheaper than a Hessian, it sorts out the starts first."""
    f, starts = likelihood.deviance, _starting_values(likelihood)
    if likelihood.evaluator.order != 1:
        return starts
    free, ends = np.ones(len(starts[0]), dtype=bool), list[FloatArray]()

    def is_known(theta: FloatArray) -> bool:
        """Some signs in θ have no effect, so those are judged by what is reported."""
        report = likelihood.Sigma.report
        near = (end for end in ends if abs(abs(theta) - abs(end)).max() < _NEAR)
        as_good = (end for end in near if f(end) < f(theta) + _TIE)
        return any(np.allclose(report(theta, 0), report(end, 0), 0, 4 * _NEAR) for end in as_good)

    for start in sorted(starts, key=f):
        if not is_known(end := approach(likelihood, start, free, is_known)):
            ends.append(end)
    return [end for end in ends if f(end) < min(map(f, ends)) + _CONTENDS]


def _starting_values(likelihood: Likelihood) -> list[FloatArray]:
    Sigma = likelihood.Sigma
    random = [*Sigma.effects, *Sigma.components]
    if Sigma.correlation is None or not random:
        starts = _scan(likelihood, Sigma.start, Sigma.terms)
    else:  # either may account for what a group's rows share, so each is scanned first once
        errors, weak = [term for term in Sigma.terms if term not in random], Sigma.start
        for term in random:
            weak[Sigma.slices[term]] /= _WEAKER
        starts = _scan(likelihood, weak, [*errors, *random])
        starts += _scan(likelihood, Sigma.start, [*random, *errors])
    distinct = {theta.tobytes(): theta for theta in starts if likelihood.deviance(theta) < np.inf}
    if not distinct:
        raise GLMError(
            "Σ(θ) is singular wherever the search could start. Simplify the structure, or add a "
            "nugget to a spatial one."
        )
    return list(distinct.values())


def _scan(
    likelihood: Likelihood, theta: FloatArray, terms: list[CovarianceTerm]
) -> list[FloatArray]:
    """The best point of each term's grid in turn, and any other local minimum on a grid."""
    f, others = likelihood.deviance, []
    hopeless = max(likelihood.n, 100)  # as if the errors' variance were e times as large
    for term in terms:
        theta, *rest = _local_minima(likelihood, theta, term, term.grid()) or [theta]
        others += [other for other in rest if f(other) < f(theta) + hopeless]
    return [*others, theta]


def _local_minima(
    likelihood: Likelihood, theta: FloatArray, term: CovarianceTerm, grid: Sequence[FloatArray]
) -> list[FloatArray]:
    """Along a grid of one term's parameters, with the lowest first."""
    points = [likelihood.Sigma.replaced(theta, term, own) for own in grid]
    padded = np.array([np.inf, *map(likelihood.deviance, points), np.inf])
    before, here, after = padded[:-2], padded[1:-1], padded[2:]
    is_minimum = (here < before - _TIE) & (here <= after + _TIE)
    return [points[i] for i in np.argsort(here, kind="stable") if is_minimum[i]]


def _local_optimum(likelihood: Likelihood, theta: FloatArray) -> Optimum:
    """Minimise, fix what has reached a boundary or a limit, and repeat until nothing more does."""
    f, free, to_limits = likelihood.deviance, np.ones(len(theta), dtype=bool), []
    for _ in range(_MOST_ROUNDS):
        point = minimise(likelihood, theta, free)
        theta, free = _onto_boundaries(likelihood, point)
        for entries, step in _limits_reached(likelihood, point):
            if not free[entries].all():
                continue
            inward = sorted(_back_from_limit(likelihood, theta, step), key=f)
            if f(inward[0]) < point.deviance - _TIE:  # the search had overshot a peak
                theta = inward[0]
                break
            if f(inward[-1]) > point.deviance + _TIE:  # or else θ has no effect anywhere
                # Fixing the largest stops the drift. Others stay free if the data determine them.
                free[entries] = point.curvature[entries] > _SLIGHT
                free[entries[int(abs(theta[entries]).argmax())]] = False
                to_limits.append(step)
        if np.array_equal(free, point.free) and np.array_equal(theta, point.theta):
            break
    else:
        point.converged = False
    point.to_limits = to_limits
    return point


def _onto_boundaries(likelihood: Likelihood, point: Optimum) -> tuple[FloatArray, BoolArray]:
    """θ on each nearby boundary that fits as well, and the entries that are still free."""
    theta, free = point.theta, point.free.copy()
    while True:
        for moved, fixed in likelihood.Sigma.boundaries(theta):
            if free[fixed[0]] and likelihood.deviance(moved) <= point.deviance + _TIE / 100:
                theta, free[fixed] = moved, False
                break
        else:
            return theta, free


def _limits_reached(
    likelihood: Likelihood, point: Optimum
) -> Iterator[tuple[list[int], FloatArray]]:
    """Entries of θ that can go further out together at no cost, with a step that way."""
    if point.converged and point.variances.sum() < 2 / _SLIGHT:
        return
    for entries in filter(None, likelihood.Sigma.limits(point.theta)):
        step = np.zeros(len(point.theta))
        step[entries] = np.copysign(1, point.theta[entries])
        if abs(likelihood.deviance(point.theta + step) - point.deviance) < _AT_LIMIT:
            yield entries, step


def _back_from_limit(
    likelihood: Likelihood, theta: FloatArray, step: FloatArray
) -> list[FloatArray]:
    """Two steps back, and then four points along the way to the start."""
    to_start = (likelihood.Sigma.start - theta) * (step != 0)
    return [theta - step, theta - 2 * step, *(theta + to_start * k / 4 for k in range(1, 5))]


def _check_profiles(likelihood: Likelihood, point: Optimum) -> FloatArray | None:
    """Move some of θ and let the rest adjust. That may find a better θ, or one that is as good."""
    for start, free in _profile_points(likelihood, point):
        if likelihood.deviance(start) < np.inf:
            profiled = minimise(likelihood, start, free)
            if profiled.deviance < point.deviance - _TIE:
                return profiled.theta
            if profiled.deviance < point.deviance + _TIE / 10:
                moved, was_pushed = abs(profiled.theta - point.theta), start != point.theta
                raise _flat(likelihood, point, np.where(was_pushed, moved.max(), moved))
    return None


def _profile_points(
    likelihood: Likelihood, point: Optimum
) -> Iterator[tuple[FloatArray, BoolArray]]:
    """Off each limit or boundary, and both ways along a direction that might be flat."""
    theta, axes, f = point.theta, np.eye(len(point.theta)), likelihood.deviance
    paths = [_back_from_limit(likelihood, theta, step) for step in point.to_limits]
    if not paths:  # at a limit, other parameters may cease to matter
        fixed = [j for _, (j, *_) in likelihood.Sigma.boundaries(theta) if not point.free[j]]
        steps = *_PROFILE_STEPS, abs(theta).max(initial=1)  # as a huge effect hides a small one
        paths = [[theta + step * axes[j] for step in steps] for j in fixed]
    for path in paths:
        clearly_different = (at for at in path if abs(f(at) - point.deviance) > _CLEAR)
        yield next(clearly_different, path[-1]), point.free
    if _inflation(point, 1).max(initial=0) > _WEAK:  # where a slight curvature counts too
        _, vectors, d = scaled_eigen(point.H, least=1)
        k = abs(vectors[:, 0]).argmax()
        axis = axes[point.free][k]
        step = min(1 / d[k], _PROFILE_STEPS[1])  # about a standard error, were the others known
        for sign in (1, -1):
            yield theta + sign * step * axis, point.free & (axis == 0)


def _require_definite_hessian(likelihood: Likelihood, point: Optimum) -> None:
    """Refuse a peak whose curvature is 0 in some direction, or is lost in rounding."""
    flat, inflation = 1.0 * (point.free & (point.curvature <= FLAT)), _inflation(point)
    noise = point.rounding * point.variances / (2 * point.h[point.free] ** 2)
    allowed = _NOISE_SHARE_WITH_EFFECTS if likelihood.Sigma.effects else _NOISE_SHARE
    is_blurred = not (noise < allowed).all()
    if not flat.any() and inflation.max(initial=0) > (_WEAK if is_blurred else _SINGULAR):
        flat[point.free] = scaled_eigen(point.H)[1][:, 0]
    if flat.any():
        raise _flat(likelihood, point, flat)
    if is_blurred:
        flat[point.free] = noise
        names = _named(likelihood, flat)
        raise GLMError(
            f"Σ is so near singular that rounding hides the precision of {names}. If random "
            "effects are thousands of times the errors, take the largest as fixed effects, in X. "
            "Otherwise use a simpler structure, or a nugget."
        )


def _flat(likelihood: Likelihood, point: Optimum, direction: FloatArray) -> GLMError:
    """Why the likelihood seems not to change in this direction."""
    dominant = next(likelihood.Sigma.limits(point.theta))
    if (ratio := np.sinh(abs(point.theta[dominant]).max(initial=0))) > _WIDE:
        return GLMError(
            f"The search cannot settle {_named(likelihood, direction)}, as it reached random "
            f"effects about 1e{np.log10(ratio):.0f} times the size of the errors, which is too "
            "wide a range for it. If the errors are negligible, fit the means of the smallest "
            "groups. Check too that no random effect repeats X or another structure."
        )
    largest = abs(direction).argmax()
    term = next(term for term, where in likelihood.Sigma.slices.items() if largest < where.stop)
    return GLMError(
        f"The data cannot identify {_named(likelihood, direction)}: other values, with σ² "
        f"adjusted, have the same likelihood. {term.advice}"
    )


def _named(likelihood: Likelihood, direction: FloatArray) -> str:
    """The parameters that take most part in a direction."""
    order = np.argsort(-abs(direction), kind="stable")
    involved = order[abs(direction[order]) >= _INVOLVED * abs(direction).max()].tolist()
    involved[:_MOST_NAMED] = sorted(involved[:_MOST_NAMED])
    return listing([repr(likelihood.Sigma.names[j]) for j in involved], _MOST_NAMED)
