"""Find the maximum of the likelihood, on a boundary or inside, or explain why there is none.

1. Scan each term's grid, and start from every local minimum of the deviance that it shows.
2. Minimise, fix the entries of θ that have reached a boundary or a limit, and minimise again.
3. Profile the deviance beside the best point. If it is flat, a parameter is not identified.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import attrgetter

import numpy as np

from ..inputs.labels import listing
from ..inputs.types import BoolArray, FloatArray
from ..linalg.norms import nonzero
from ..outputs.errors import GLMError
from ..structure.term import CovarianceTerm
from .likelihood import Likelihood
from .newton import FLAT, Optimum, Watch, measure_rounding, minimise, scaled_eigen

_TIE = 1e-6  # deviances this close are the same
_CLEAR = 1e-4  # deviances this far apart are clearly different
_AT_LIMIT = 1e-3  # a limit is reached when a step of 1 towards it changes the deviance by less
_FAR = 3  # only entries of θ beyond this take part in a ridge to a limit
_SLIGHT = 0.1  # a curvature below this may be the approach to a limit
# Variance inflation factors. Above the first, the Hessian is singular up to the error of finite
# differences. Above the second, the point may lie on a flat but sharply bent ridge.
_SINGULAR, _WEAK = 5e4, 30
_PROFILE_STEPS = 0.1, 0.3, 1.0  # the first of these steps that changes the deviance is taken
_INVOLVED = 0.3  # a message names a parameter whose entry is this fraction of the largest
_MOST_NAMED = 4
_WIDE = 1e4  # beside effects this many times the errors, an identified parameter can seem flat
_MOST_ROUNDS = 8
# The largest share of a second difference that may be rounding. The degrees of freedom depend
# closely on the curvature in the variance of a random effect.
_NOISE_SHARE, _NOISE_SHARE_WITH_EFFECTS = 3e-2, 2e-3
_CONTENDS = 1.0  # a point whose deviance is this near the best may lie beside a higher peak
_NEAR = 0.15  # in θ: a climb that comes this near an earlier one's end would end there too
_WEAKER = 10  # random effects that start this much smaller leave the correlation its own peak


class _KnownPeak(Exception):
    """A climb has come so near an earlier one's end that it would end there too."""


def maximise(likelihood: Likelihood) -> Optimum:
    best = _highest_peak(likelihood)
    for _ in range(_MOST_ROUNDS):
        if not best.converged or _inflation(best).max(initial=0) > _WEAK:
            best = _local_optimum(likelihood, likelihood.reparameterize(best.theta))
        if not best.converged:
            break
        if (better := _check_profiles(likelihood, best)) is None:
            _require_definite_hessian(likelihood, best)
            return best
        best = _local_optimum(likelihood, better)
    travelled = (best.theta - likelihood.Sigma.start) * best.free
    names = _named(likelihood, travelled if travelled.any() else best.free * 1.0)
    raise GLMError(
        f"The search did not converge: the likelihood was still rising along {names}. It may have "
        "no maximum, as when there are too few groups or some rows are fitted exactly. Or Σ(θ) may "
        "be too close to singular there. Use a simpler structure, or add a nugget."
    )


def _highest_peak(likelihood: Likelihood) -> Optimum:
    """Climb from each start, and then from any peak that a fine grid shows beside the best."""
    f, Sigma, height = likelihood.deviance, likelihood.Sigma, attrgetter("deviance")
    peaks: list[Optimum] = []

    def stop_if_known(theta: FloatArray) -> None:
        """Some signs in θ have no effect, so the reported parameters are compared too."""
        likelihood.on_step(theta)
        for peak in peaks:
            is_near = abs(abs(theta) - abs(peak.theta)).max() < _NEAR
            if is_near and peak.deviance < f(theta) + _TIE:
                here, there = Sigma.report(theta, 0), Sigma.report(peak.theta, 0)
                if np.allclose(here, there, rtol=0, atol=3 * _NEAR):
                    raise _KnownPeak

    for start in sorted(_starting_values(likelihood), key=f):
        with suppress(_KnownPeak):
            peaks.append(_local_optimum(likelihood, start, stop_if_known))
    best = min(peaks, key=height)
    for term in Sigma.terms:
        fine_grid = term.fine_grid(best.theta[Sigma.slices[term]])
        for start in _local_minima(likelihood, best.theta, term, fine_grid):
            if f(start) < best.deviance + _CONTENDS and f(start) != best.deviance:
                peaks.append(_local_optimum(likelihood, start))
    return min(peaks, key=height)


def _inflation(point: Optimum, least_curvature: float = FLAT) -> FloatArray:
    """Each free parameter's variance inflation factor. It is infinite if H is not definite."""
    inflation = point.variances * np.maximum(point.H.diagonal(), least_curvature) / 2
    return np.nan_to_num(inflation, nan=np.inf)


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
            "Σ(θ) is singular at every starting value. Simplify the structure, or add a "
            "nugget to a spatial one."
        )
    return list(distinct.values())


def _scan(
    likelihood: Likelihood, theta: FloatArray, terms: list[CovarianceTerm]
) -> list[FloatArray]:
    """The best point of each term's grid in turn, and any other local minimum on a grid."""
    f, others = likelihood.deviance, []
    for term in terms:
        theta, *rest = _local_minima(likelihood, theta, term, term.grid()) or [theta]
        hopeless = f(theta) + term.reach * max(likelihood.n, 100)
        others += [other for other in rest if f(other) < hopeless]
    return [*others, theta]


def _local_minima(
    likelihood: Likelihood, theta: FloatArray, term: CovarianceTerm, grid: Sequence[FloatArray]
) -> list[FloatArray]:
    """The local minima of the deviance on a grid of one term's parameters, lowest first."""
    points = [likelihood.Sigma.replaced(theta, term, own) for own in grid]
    padded = np.array([np.inf, *map(likelihood.deviance, points), np.inf])
    before, here, after = padded[:-2], padded[1:-1], padded[2:]
    is_minimum = (here < before - _TIE) & (here <= after + _TIE)
    return [points[i] for i in np.argsort(here, kind="stable") if is_minimum[i]]


def _local_optimum(
    likelihood: Likelihood, theta: FloatArray, watch: Watch | None = None
) -> Optimum:
    """Minimise, fix what has reached a boundary or a limit, and repeat until nothing more does."""
    f, free, to_limits = likelihood.deviance, np.ones(len(theta), dtype=bool), []
    for _ in range(_MOST_ROUNDS):
        point = minimise(likelihood, theta, free, watch or likelihood.on_step)
        theta, free = _onto_boundaries(likelihood, point)
        for step in _limits_reached(likelihood, point):
            entries = np.flatnonzero(step)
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


def _limits_reached(likelihood: Likelihood, point: Optimum) -> Iterator[FloatArray]:
    """Each step outward in θ that does not change the deviance."""
    if point.converged and not point.is_noisy and point.variances.sum() < 2 / _SLIGHT:
        return
    theta, axes = point.theta, np.eye(len(point.theta))
    whole_terms = [axes[own].sum(axis=0) for own in likelihood.Sigma.slices.values()]
    steps = list(np.copysign([likelihood.Sigma.dominant(theta), *whole_terms, *axes], theta))
    if point.free.any():  # a ridge can also lead to a limit, as when two ARMA roots cancel
        _, vectors, d = scaled_eigen(point.H, least=1)
        ridge = (vectors[:, 0] / d) @ axes[point.free] * (abs(theta) > _FAR)
        steps.append(ridge / nonzero(abs(ridge).max(keepdims=True)) * np.sign(ridge @ theta))
    signs = (1, -1) if point.is_noisy else (1,)  # rounding may swamp the deviance further out
    for step in filter(np.any, steps):
        changes = (abs(likelihood.deviance(theta + sign * step) - point.deviance) for sign in signs)
        if any(change < _AT_LIMIT for change in changes):
            yield step


def _back_from_limit(
    likelihood: Likelihood, theta: FloatArray, step: FloatArray
) -> list[FloatArray]:
    """Points one and two steps back from a limit, and four more on the way to the start."""
    distance = abs((likelihood.Sigma.start - theta) * step).max()
    return [theta - length * step for length in (1, 2, *(distance * k / 4 for k in range(1, 5)))]


def _check_profiles(likelihood: Likelihood, point: Optimum) -> FloatArray | None:
    """Profile the deviance near the point. Return any better θ, and refuse an equally good one."""
    for start, free in _profile_points(likelihood, point):
        if likelihood.deviance(start) < np.inf:
            profiled = minimise(likelihood, start, free, likelihood.on_step)
            if profiled.deviance < point.deviance - _TIE:
                return profiled.theta
            if profiled.deviance < point.deviance + _TIE / 10:
                moved, was_pushed = abs(profiled.theta - point.theta), start != point.theta
                raise _flat(likelihood, point, np.where(was_pushed, moved.max(), moved))
    return None


def _profile_points(
    likelihood: Likelihood, point: Optimum
) -> Iterator[tuple[FloatArray, BoolArray]]:
    """Points just off each limit or boundary, and on both sides along the flattest direction."""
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
    rounding = measure_rounding(likelihood, point, 10) if point.is_noisy else 0
    # A curvature below 1 counts as 1, because the fit then hardly depends on that parameter.
    second_differences = (np.maximum(point.curvature, 1) * point.h**2)[point.free]
    noise = rounding * inflation / second_differences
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
            f"Σ is so close to singular that the precision of {names} is lost in rounding errors. "
            "If random effects are thousands of times the errors, put the largest in X, as fixed "
            "effects. Otherwise use a simpler structure, or add a nugget."
        )


def _flat(likelihood: Likelihood, point: Optimum, direction: FloatArray) -> GLMError:
    """The error to raise when the likelihood does not change in this direction."""
    dominant = likelihood.Sigma.dominant(point.theta)
    if (ratio := np.sinh(abs(point.theta[dominant]).max(initial=0))) > _WIDE:
        return GLMError(
            f"The search cannot settle {_named(likelihood, direction)}, because it reached random "
            f"effects about 1e{np.log10(ratio):.0f} times the size of the errors. If the errors "
            "are negligible, fit the means of the smallest groups. Check also that no random "
            "effect duplicates columns of X or another structure."
        )
    largest = abs(direction).argmax()
    term = next(term for term, where in likelihood.Sigma.slices.items() if largest < where.stop)
    return GLMError(
        f"The data cannot identify {_named(likelihood, direction)}: other values give the same "
        f"likelihood once σ² is adjusted. {term.advice}"
    )


def _named(likelihood: Likelihood, direction: FloatArray) -> str:
    """The parameters that take most part in a direction."""
    order = np.argsort(-abs(direction), kind="stable")
    involved = order[abs(direction[order]) >= _INVOLVED * abs(direction).max()].tolist()
    involved[:_MOST_NAMED] = sorted(involved[:_MOST_NAMED])
    return listing([repr(likelihood.Sigma.names[j]) for j in involved], _MOST_NAMED)
