"""The whole algorithm: solve the normal equations, and try harder until the answer is good enough.

Each rung of the ladder forms X′X and X′y more exactly, and at more cost: uncut, in two slices, and
in three or four. A bound on the error says whether the solution has the digits that were asked
for. If no rung will do, the last resort is a QR factorization, refined in doubled precision.

`fit` and `refit` climb it here. A stack takes the first rung for many designs at once, and a stream
starts high up, as it cannot read its rows twice. They solve and judge by the same functions.
"""

from __future__ import annotations

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import is_narrow_product, map_over
from ..linalg.norms import nonzero
from ..linalg.triangles import inverse_root
from ..precision.cross_products import CrossProducts
from ..precision.slices import COARSE, FINE, FINEST, UNCUT, least_error
from .normal_equations import by_cholesky
from .qr import by_qr, is_stiff
from .row_blocks import RowBlocks, WrongGuess
from .sample import Sample
from .singular import impose_exact_rows
from .small import by_small_rung
from .solution import DIGITS, Solution, is_accepted, side_by_side

# Three slices are enough unless a rounded column has a variance inflation beyond this.
_NEARLY_DEPENDENT = 1e8
_BATCH_ENTRIES = 2**19  # of y, so that the small matrices of a batch of responses stay in cache
# Each batch repeats the work on X, which is slight beside that on this many responses.
_RESPONSES_PER_COLUMN, _LEAST_BATCH = 16, 256


def climb(rows: RowBlocks, tol: FloatArray, method: str, digits: int) -> Solution:
    """The solution from the first rung that keeps `digits`. `tol` is that of the rank rule."""
    rung = first_rung(rows, method, digits)
    while rung is not None:
        products = rows.cross_products(rung)
        if not products.is_finite():  # a value is missing, or the squares are out of range
            rows.sample.require_finite()
            break
        solution = by_cholesky(products, rows, tol, rung)
        if solution is not None and is_accepted(solution.error, digits):
            return solution
        rung = next_rung(rung, products)
    return by_qr(rows, tol, refined=method != "householder")


def first_rung(rows: RowBlocks, method: str, digits: int) -> int | None:
    """None goes straight to QR."""
    if method != "auto" or not 0 < rows.p < rows.n or is_stiff(rows.Sigma):
        return None
    return lowest_rung(rows.n, rows.p, digits)


def lowest_rung(n: int, p: int, digits: int) -> int:
    """Uncut products are not worth a try unless they have a digit to spare on ideal columns."""
    return UNCUT if digits < DIGITS and is_accepted(least_error(n, p), digits + 1) else COARSE


def next_rung(rung: int, products: CrossProducts) -> int | None:
    """After two slices, go straight to as many as the conditioning calls for."""
    if rung == UNCUT:
        return COARSE
    return slices_needed(products) if rung == COARSE else None


def slices_needed(products: CrossProducts) -> int:
    """FINEST if a column of X or y that was rounded is nearly a combination of the others."""
    p, lengths = products.p, nonzero(products.lengths()[0])
    correlations = products.G.hi / lengths / lengths[:p, None]
    ridge = np.eye(p) / (100 * _NEARLY_DEPENDENT)
    W = inverse_root(correlations[:, :p] + ridge)
    r_squared = ((W.T @ correlations[:, p:]) ** 2).sum(axis=0)
    inflation = np.append((W * W).sum(axis=1), 1 / abs(1 - r_squared))
    return FINE if (inflation[products.error[0] > 0] < _NEARLY_DEPENDENT).all() else FINEST


def least_squares(
    sample: Sample,
    tol: FloatArray,
    method: str = "auto",
    digits: int = DIGITS,
    prepared: RowBlocks | None = None,
) -> Solution:
    """Climb for each batch of responses, and then impose any rows that a singular Σ makes exact.

    `prepared` is the sample's rows, if they come with work that was done for another y.
    """
    small = by_small_rung(sample, tol) if method == "auto" else None
    if small is not None and is_accepted(small.error, DIGITS):  # its bound takes them for granted
        return small
    (n, m), p = sample.y.array.shape, len(tol)
    size = max(_BATCH_ENTRIES // n, _RESPONSES_PER_COLUMN * p, _LEAST_BATCH)
    digits = DIGITS if sample.Sigma.nullity else digits  # which rows are exact takes them all

    def solve(part: Sample) -> Solution:
        rounds = method == "householder" or lowest_rung(n, p, digits) == UNCUT
        try:
            return climb(RowBlocks(part, rounds=rounds), tol, method, digits)
        except WrongGuess:
            return climb(RowBlocks(part, rounds=rounds, sure=True), tol, method, digits)

    if prepared is not None:
        solution = climb(prepared, tol, method, digits)
    elif m <= size:
        solution = solve(sample)
    else:
        batches = [sample.responses(slice(j, j + size)) for j in range(0, m, size)]
        is_short = n * size <= _BATCH_ENTRIES and is_narrow_product(p, _LEAST_BATCH)
        solution = side_by_side(map_over(solve, batches, threads=is_short and method == "auto"))
    sample.record()
    return impose_exact_rows(solution, sample) if sample.Sigma.nullity else solution
