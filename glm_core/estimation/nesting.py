"""Checking that one fit's model is nested in another's, from the spaces that they span."""

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import DATA_ROUNDING, column_norms, row_norms
from ..outputs.errors import GLMError
from ..solver.hypotheses import Effects
from ..solver.sample import Sample
from ..solver.solution import Solution
from .model import Model
from .rows import Rows

_SAME = 1e-10  # the relative rounding error of a fit stays below this
_SAME_SPACE = 1e-6  # a random vector that is this close to a space is taken to lie in it
_SAME_SIGMA = 1e-7  # the rounding error of solving with an ill-conditioned Σ stays below this


def gap_between(reduced: Model, full: Model, names: tuple[str, str]) -> Effects:
    """Express the reduced model as a hypothesis about the full one, which must contain it."""
    if reduced.source.rank > full.source.rank:
        raise GLMError(
            f"{names[0]} has rank {reduced.rank} and {names[1]} has rank {full.rank}, so the first "
            f"is not nested in the second. Check their order: {names[0]} must be the smaller model."
        )
    if are_of_one_fit(reduced.solution, full.solution):
        gap = full.solution.gap_to(reduced.solution)
    elif isinstance(reduced.source, Rows) and isinstance(full.source, Rows):
        gap = _from_rows(reduced.rows(names[0]), full.rows(names[1]))
    else:
        raise GLMError(
            "Checking that the models are nested needs the rows of the data, which a streamed fit "
            "does not keep. Use f_test on the full fit, or compare it with a restricted_fit of "
            "itself."
        )
    if gap is None:
        raise GLMError(
            f"{names[0]} is not nested in {names[1]}: it has a column, or an offset, outside "
            f"the column space of {names[1]}. Add that column, or compare the models by aic."
        )
    if gap.Q.shape[1] < len(gap.z):  # absorbed effects are tested, and have no robust variance
        full.variance.require_classical("A test of absorbed factors")
    return gap


def are_of_one_fit(a: Solution, b: Solution) -> bool:
    """Whether two solutions differ only by restrictions, even if one has been pickled."""
    if a.base is b.base:
        return True
    if a.restrictions is None and b.restrictions is None:
        return False
    numbers = [(fit.n, fit.beta, fit.W, fit.residual_norm) for fit in (a.base, b.base)]
    return all(map(np.array_equal, *numbers))


def _from_rows(small: Rows, large: Rows) -> Effects | None:
    """Check that the full model spans the reduced one's basis and the difference of the fits."""
    _require_same_data(small.verified(), large.verified())
    reduced, full = small.solution, large.solution
    gap = large.Sigma.whiten(large.select(small.residuals - large.residuals))

    if small.absorbed or large.absorbed:
        # A random vector has a component of length about 1 along any given direction.
        probes = np.random.default_rng(0).normal(size=(len(gap), 2))
        difference = small.space.beyond_absorbed(probes) - large.space.beyond_absorbed(probes)
        if not (column_norms(difference) <= _SAME_SPACE).all():
            return _across_absorbed(small, large, gap, probes)

    C = large.space.coordinates_of(small.space, gap)

    def rounding(solution: Solution, coefficients: FloatArray) -> FloatArray:
        """Bound the change in X·coefficients that the rounding error of X can cause."""
        noise = solution.row_space.tol * solution.factorization.norms
        noise[np.arange(len(noise)) == solution.constant_column] = 0  # a constant is exact
        return column_norms(noise[:, None] * coefficients)

    k = reduced.dimension
    lengths = np.append(np.ones(k), reduced.residual_norm)
    leeway = rounding(full, full.W @ C) + _SAME * lengths
    leeway += rounding(reduced, np.hstack([reduced.W, reduced.beta]))
    leeway[k:] += DATA_ROUNDING * (small.offset_size() + large.offset_size())
    if not large.space.spans(small.space, gap, C, leeway):
        return None
    Q = np.linalg.qr(C[:, :k], mode="complete")[0][:, k:]
    return Effects(np.arange(Q.shape[1]), Q, Q.T @ C[:, k:])


def _across_absorbed(
    small: Rows, large: Rows, gap: FloatArray, probes: FloatArray
) -> Effects | None:
    """Check nesting with random vectors of the reduced model, as it absorbs other factors."""
    sizes = small.offset_size() + large.offset_size() + small.solution.signal
    gap_leeway = _SAME * small.solution.residual_norm + DATA_ROUNDING * sizes
    in_small = probes - small.space.residualize(probes)
    outside = column_norms(large.space.residualize(np.hstack([in_small, gap])))
    if not (outside <= np.append([_SAME_SPACE, _SAME_SPACE], gap_leeway)).all():
        return None
    z = np.zeros((large.rank - small.rank, gap.shape[1]))
    z[:1] = column_norms(gap)
    return Effects(np.arange(len(z)), np.zeros((large.solution.dimension, 0)), z)


def _require_same_data(a: Sample, b: Sample) -> None:
    same_rows = np.array_equal(a.used, b.used)  # type: ignore[arg-type]
    rows = a.rows()
    if not (same_rows and a.y.array.shape == b.y.array.shape):
        raise GLMError(
            f"The two fits use different observations: {a.Sigma.n} and {b.Sigma.n} rows of y. "
            "Fit both to the same rows, with the same missing values and weights."
        )
    if not (abs(a.y.array[rows] - b.y.array[rows]) <= DATA_ROUNDING * abs(a.y.array[rows])).all():
        raise GLMError(
            "The two fits have different y. Fit both to the same y, and give any shift as `offset`."
        )
    irregular = np.sin(np.arange(1.0, 3 * a.Sigma.n + 1) ** 2).reshape(-1, 3)
    probes = a.Sigma.colour(irregular)  # the two Σ are equal if their inverses agree on these
    first, second = a.Sigma.solve(probes), b.Sigma.solve(probes)
    differs = row_norms(first - second) > _SAME_SIGMA * row_norms(first)
    if a.Sigma.nullity != b.Sigma.nullity or (differs & probes.any(axis=1)).any():
        raise GLMError(
            "The two fits have different Sigma or weights. Give both fits the same ones."
        )
