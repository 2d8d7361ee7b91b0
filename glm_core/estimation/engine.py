"""From a checked sample to its `Factor`: the one path that every in-memory result takes."""

from dataclasses import replace

import numpy as np

from .._types import FloatArray
from ..linalg._doubled import Doubled
from .accuracy import Solved
from .exact_rows import impose_exact_rows
from .routes import solve
from .sample import Sample
from .whitened import NotConstant, Whitened

_BATCH_ENTRIES = 3 * 2**17  # of y, so that a batch of responses stays in cache
_METHODS = ("cholesky", "householder", "refined")


def least_squares(sample: Sample, tol: FloatArray, method: str = "auto") -> Solved:
    (n, m), p = sample.y.array.shape, sample.X.array.shape[1]
    size = max(_BATCH_ENTRIES // n, 16 * p, 256)
    if m <= size:
        solved = _solve(sample, slice(None), tol, method)
    else:
        batches = (slice(j, j + size) for j in range(0, m, size))
        solved = _side_by_side([_solve(sample, batch, tol, method) for batch in batches])
    sample.record()
    if sample.Sigma._nullity:
        return replace(solved, factor=impose_exact_rows(solved.factor, sample))
    return solved


def _solve(sample: Sample, responses: slice, tol: FloatArray, method: str) -> Solved:
    try:
        return solve(Whitened(sample, responses), tol, method)
    except NotConstant:
        return solve(Whitened(sample, responses, sure=True), tol, method)


def _side_by_side(batches: list[Solved]) -> Solved:
    """Batches of responses share X, so the most careful one's W serves for all."""
    best = max(batches, key=lambda solved: _METHODS.index(solved.method))
    factors = [solved.factor for solved in batches]
    level = np.concatenate([factor.columns.origin.level for factor in factors])
    columns = replace(best.factor.columns, origin=replace(best.factor.columns.origin, level=level))
    if best.factor.doubled:
        factors = [factor.in_doubled for factor in factors]
    factor = replace(
        best.factor,
        columns=columns,
        gamma=Doubled.join([factor.gamma for factor in factors], axis=1),
        residual_norm=np.concatenate([factor.residual_norm for factor in factors]),
    )
    return Solved(factor, best.method, max(solved.error for solved in batches))
