"""The whole algorithm: solve the normal equations, and try harder until the answer is good enough.

Each rung of the ladder forms X′X and X′y more exactly, and at more cost: uncut, in two slices, and
in three or four. A bound on the error says whether the solution has the digits that were asked
for. If no rung will do, the last resort is a QR factorization, refined in doubled precision.

`fit` and `refit` climb it here. A stack takes the first rung for many designs at once. A stream
starts high up, as it cannot read its rows twice. All four use the same solver and the same bound.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..precision.bound import WHITENING_ERROR
from ..precision.cross_products import CrossProducts
from ..precision.slices import COARSE, FINE, FINEST, UNCUT, likely_error
from .many import by_projection, suits_projection
from .normal_equations import by_cholesky
from .qr import by_qr, is_stiff
from .row_blocks import RowBlocks, WrongGuess
from .sample import Sample
from .singular import impose_exact_rows
from .small import by_small_rung
from .solution import DIGITS, Solution, is_accepted, side_by_side
from .sparse_blocks import SparseBlocks, SparseSnapshot
from .sparse_refinement import by_residuals

# Three slices are enough unless a rounded column has a variance inflation beyond this.
_NEARLY_DEPENDENT = 1e8
_WIDE_SPARSE = 1500  # columns. On a wider sparse X two slices often fail, so it starts with three.
_BATCH_ENTRIES = 2**19  # of y, so that the small matrices of a batch of responses stay in cache
# Each batch repeats the work on X, which costs little beside the work on this many responses.
_RESPONSES_PER_COLUMN, _LEAST_BATCH = 16, 256


def climb(rows: RowBlocks, tol: FloatArray, method: str, digits: int) -> Solution:
    """Return the solution from the first rung that keeps `digits`. `tol` decides the rank."""
    rung = first_rung(rows.sample, method, digits)
    while rung is not None:
        products = rows.cross_products(rung)
        if not products.is_finite():  # a value is missing, or the squares are out of range
            rows.sample.require_finite()
            break
        solution = by_cholesky(products, rows, tol, rung)
        if solution and not (rows.Sigma.is_independent or isinstance(rows, SparseBlocks)):
            _allow_for_whitening(solution)
        # Dependent columns are told apart from nearly dependent ones only with all the digits.
        needed = DIGITS if solution and solution.factorization.decision else digits
        if solution is not None and is_accepted(solution.error, needed):
            return solution
        rung = next_rung(rung, products)
    found = by_residuals(rows, tol) if isinstance(rows, SparseBlocks) and method == "auto" else None
    return found or by_qr(rows, tol, refined=method != "householder")


def _allow_for_whitening(solution: Solution) -> None:
    """Weights are applied exactly, but a correlated Σ rounds the rows of a dense X."""
    solution.error = max(solution.error or 0.0, WHITENING_ERROR * solution.magnification)


def first_rung(sample: Sample, method: str, digits: int) -> int | None:
    """Choose the rung to start on, or None to go straight to QR."""
    n, p = sample.Sigma.n, sample.X.array.shape[1]
    if method != "auto" or not 0 < p < n or is_stiff(sample.Sigma):
        return None
    is_wide = isinstance(sample.X, SparseSnapshot) and p > _WIDE_SPARSE
    return FINE if is_wide and digits == DIGITS else lowest_rung(n, p, digits)


def lowest_rung(n: int, p: int, digits: int) -> int:
    """Choose uncut products, unless they are likely to fall short by a whole digit."""
    return (
        UNCUT if digits < DIGITS and is_accepted(likely_error(n, p, UNCUT), digits - 1) else COARSE
    )


def next_rung(rung: int, products: CrossProducts) -> int | None:
    """After two slices, go straight to as many as the conditioning calls for."""
    if rung == UNCUT:
        return COARSE
    return slices_needed(products) if rung == COARSE else None


def slices_needed(products: CrossProducts) -> int:
    """Choose FINEST if a rounded column of [X y] is nearly a combination of the others."""
    is_rounded = products.error[0] > 0
    return FINE if (products.inflation()[is_rounded] < _NEARLY_DEPENDENT).all() else FINEST


def least_squares(
    sample: Sample,
    tol: FloatArray,
    method: str = "auto",
    digits: int = DIGITS,
    prepared: Callable[[], RowBlocks] | None = None,
) -> Solution:
    """Solve by the quickest route that suits the sample, and impose any exact rows of Σ.

    `prepared` returns the sample's rows together with the slices of X from an earlier fit.
    """
    is_sparse = isinstance(sample.X, SparseSnapshot)
    small = by_small_rung(sample, tol) if method == "auto" and not is_sparse else None
    if small is not None and is_accepted(small.error, DIGITS):  # its bound assumes 12 digits
        return small
    digits = DIGITS if sample.Sigma.nullity else digits  # finding exact rows needs all 12
    if is_sparse:
        solution = climb(SparseBlocks(sample), tol, method, digits)
    elif sample.y.array.shape[1] > _batch_size(sample):
        sample.X.verified()
        solution = _for_many_responses(sample, tol, method, digits)
    elif prepared is not None:
        solution = climb(prepared(), tol, method, DIGITS)  # the kept slices are for 12 digits
    else:
        sample.X.verified()
        solution = _from_a_glimpse(sample, tol, method, digits)
    sample.record()
    return impose_exact_rows(solution, sample) if sample.Sigma.nullity else solution


def _from_a_glimpse(sample: Sample, tol: FloatArray, method: str, digits: int) -> Solution:
    """Guess the constant column from a few rows and climb. If the guess is wrong, start again."""
    rung = None if method == "householder" else lowest_rung(sample.Sigma.n, len(tol), digits)
    try:
        return climb(RowBlocks(sample, rung, digits), tol, method, digits)
    except WrongGuess:
        return climb(RowBlocks(sample, rung, digits, sure=True), tol, method, digits)


def _for_many_responses(sample: Sample, tol: FloatArray, method: str, digits: int) -> Solution:
    """Try to solve all the responses by projection. Any that fail climb the ladder in batches."""
    solved: list[tuple[IntArray, Solution]] = []
    left = np.arange(sample.y.array.shape[1])
    if method == "auto" and suits_projection(sample, digits):
        design = _from_a_glimpse(sample.without_response(), tol, method, DIGITS)
        if design.method == "cholesky" and design.dimension:
            solution, accepted = by_projection(sample, design, digits)
            solved, left = [(left, solution)], left[~accepted]

    def solve(batch: IntArray) -> tuple[IntArray, Solution]:
        part = sample.responses(batch)
        if not np.isfinite(part.y.array).all():
            sample.require_finite()  # which names the column among all of them
        return batch, _from_a_glimpse(part, tol, method, digits)

    size = _batch_size(sample)
    batches = [left[start : start + size] for start in range(0, len(left), size)]
    return side_by_side([*solved, *map(solve, batches)])


def _batch_size(sample: Sample) -> int:
    n, p = sample.X.array.shape
    return max(_BATCH_ENTRIES // n, _RESPONSES_PER_COLUMN * p, _LEAST_BATCH)
