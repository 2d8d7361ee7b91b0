"""From a checked sample to its `Solution`: the choice among the routes."""

from dataclasses import replace

import numpy as np

from ..inputs.types import FloatArray
from ..outputs.errors import GLMError
from .bound import PROMISE
from .cholesky import by_cholesky
from .doubled import Doubled
from .exact_rows import impose_exact_rows
from .graded import by_graded_qr, is_stiff
from .householder import by_householder
from .newton import correct, refine, refinement_error
from .rank import Columns
from .sample import Sample
from .solution import Solution
from .whitened import Whitened, WrongGuess

_BATCH_ENTRIES = 2**19  # of y, so that the small matrices of a batch of responses stay in cache
# Each batch repeats the work on X, which is slight beside that on this many responses.
_RESPONSES_PER_COLUMN, _LEAST_BATCH = 16, 256
_METHODS = ("cholesky", "householder", "refined")  # from the least careful to the most


def least_squares(sample: Sample, tol: FloatArray, method: str = "auto") -> Solution:
    (n, m), p = sample.y.array.shape, sample.X.array.shape[1]
    size = max(_BATCH_ENTRIES // n, _RESPONSES_PER_COLUMN * p, _LEAST_BATCH)
    if m <= size:
        solution = _solve(sample, tol, method)
    else:
        batches = (sample.responses(slice(j, j + size)) for j in range(0, m, size))
        solution = _side_by_side([_solve(batch, tol, method) for batch in batches])
    return finished(solution, sample)


def finished(solution: Solution, sample: Sample) -> Solution:
    sample.record()
    if solution.method != "cholesky":  # noqa: SIM102
        if not np.isfinite(2 * np.hypot(solution.signal, solution.residual_norm)).all():
            raise GLMError("The length of y is beyond the range of float64. Rescale it.")
    return impose_exact_rows(solution, sample) if sample.Sigma.nullity else solution


def _solve(sample: Sample, tol: FloatArray, method: str) -> Solution:
    rounds = method == "householder"
    try:
        return _by_best_route(Whitened(sample, rounds=rounds), tol, method)
    except WrongGuess:
        return _by_best_route(Whitened(sample, sure=True, rounds=rounds), tol, method)


def _by_best_route(rows: Whitened, tol: FloatArray, method: str) -> Solution:
    stiff = is_stiff(rows.Sigma)
    if method == "auto" and 0 < rows.p < rows.n and not stiff:  # noqa: SIM102
        if solution := by_cholesky(rows, tol):
            return solution
    solution = by_householder(rows, tol)
    if stiff and solution.dimension:
        graded = by_graded_qr(rows, solution)
        if method == "householder":
            return replace(graded, error=0.0)
        if refinement_error(graded) > max(graded.error, PROMISE):
            return graded
        refined = refine(rows, graded)
        return replace(refined, error=max(refined.error, refinement_error(refined)))
    return correct(rows, solution) if method == "householder" else refine(rows, solution)


def _side_by_side(batches: list[Solution]) -> Solution:
    """Batches of responses share X, so the most careful one's W serves for all."""
    best = max(batches, key=lambda batch: _METHODS.index(batch.method))
    level = np.hstack([batch.columns.origin.level for batch in batches])
    return replace(
        best,
        columns=Columns(best.columns.R, replace(best.columns.origin, level=level)),
        doubled_beta=Doubled.join([batch.doubled_beta for batch in batches], axis=1),
        residual_norm=np.concatenate([batch.residual_norm for batch in batches]),
        error=max(batch.error for batch in batches),
    )
