"""Whether one fit's model lies inside another's, judged by the spaces that they span."""

from collections.abc import Iterator

import numpy as np

from .._errors import ContradictionError, GLMError
from .._types import FloatArray
from ..linalg._constraints import effects
from ..linalg._norms import EPS, column_norms, row_norms
from .result import Fit
from .sample import Sample
from .source import InMemory

_SAME = 1e-10  # the rounding of a fit stays below this


def gap_between(reduced: Fit, full: Fit, names: tuple[str, str]) -> FloatArray:
    """‖ŷ_full − ŷ_reduced‖ for each response, or an error if the models are not nested."""
    if reduced._factor.dimension > full._factor.dimension:
        raise GLMError(
            f"{names[0]} has rank {reduced.rank} and {names[1]} has rank {full.rank}, so the "
            "first is not nested in the second. Check their order: the smaller model is "
            f"{names[0]}."
        )
    related = reduced._factor.base is full._factor.base
    gap = _from_factor(reduced, full) if related else _from_rows(reduced, full)
    if gap is None:
        raise GLMError(
            f"{names[0]} is not nested in {names[1]}: it has a column, or an offset, outside "
            f"the column space of {names[1]}. Add that column, or compare the models by aic."
        )
    return gap


def _from_factor(reduced: Fit, full: Fit) -> FloatArray | None:
    """For two restrictions of one fit: imposing the first on the second must give the first."""
    rows = reduced._factor.restrictions
    if rows is None:
        return np.zeros_like(full._sigma)
    try:
        z = effects(full._factor, rows.K, rows.mu)[1]
    except ContradictionError:
        return None
    nested = len(z) == full._factor.dimension - reduced._factor.dimension
    return column_norms(z) if nested else None


def _from_rows(reduced: Fit, full: Fit) -> FloatArray | None:
    """The reduced model's basis, and the gap between the fits, must lie in the full one's span."""
    if not (isinstance(reduced._source, InMemory) and isinstance(full._source, InMemory)):
        raise GLMError(
            "Nesting cannot be judged without the rows, which a streamed fit does not keep. "
            "Use f_test on the full fit, or compare it with a restricted_fit of itself."
        )
    small, large = reduced._source.rows("compare"), full._source.rows("compare")
    _require_same_data(small, large)
    gap = (reduced._residuals - full._residuals)[large.rows(slice(None))]

    def blocks() -> Iterator[tuple[FloatArray, FloatArray]]:
        for block in large.blocks():
            rows = large.rows(block)
            Q = full._factor.coordinates(large.X.array[rows])
            V = np.hstack([reduced._factor.coordinates(small.X.array[rows]), gap[block]])
            yield large.Sigma._whiten_from(block.start, Q), large.Sigma._whiten_from(block.start, V)

    C = sum(Q.T @ V for Q, V in blocks())
    outside = column_norms(np.array([column_norms(V - Q @ C) for Q, V in blocks()]))

    def rounding(fit: Fit, coefficients: FloatArray) -> FloatArray:
        """How far the rounding of X can move X·coefficients."""
        factor = fit._factor
        noise = factor.space.tol * factor.columns.norms
        noise[np.arange(len(noise)) == factor.columns.origin.constant] = 0  # a constant has none
        return column_norms(noise[:, None] * coefficients)

    k, lengths = reduced._factor.dimension, reduced._factor.residual_norm
    slack = rounding(full, full._factor.root @ C) + _SAME * np.concatenate([np.ones(k), lengths])
    slack += rounding(reduced, np.hstack([reduced._factor.root, reduced._factor.solution]))
    slack[k:] += 4 * EPS * (small.offset_size() + large.offset_size())
    return column_norms(np.asarray(C)[:, k:]) if (outside <= slack).all() else None


def _require_same_data(a: Sample, b: Sample) -> None:
    same_rows = np.array_equal(a.used, b.used)  # type: ignore[arg-type]
    rows = a.rows(slice(None))
    if not (same_rows and a.y.array.shape == b.y.array.shape):
        raise GLMError(
            f"The two fits use different observations: {a.Sigma.n} and {b.Sigma.n} rows of y. "
            "Fit both to the same rows, with the same missing values and weights."
        )
    if not (abs(a.y.array[rows] - b.y.array[rows]) <= 4 * EPS * abs(a.y.array[rows])).all():
        raise GLMError("The two fits have different y. Fit both to one y; use offset to shift it.")
    probes = a.Sigma._colour(np.sin(np.arange(1.0, 3 * a.Sigma.n + 1) ** 2).reshape(-1, 3))
    first, second = a.Sigma._solve(probes), b.Sigma._solve(probes)
    differs = row_norms(first - second) > 1e-7 * row_norms(first)
    if a.Sigma._nullity != b.Sigma._nullity or (differs & probes.any(axis=1)).any():
        raise GLMError("The two fits have different Sigma or weights. Fit both with the same.")
