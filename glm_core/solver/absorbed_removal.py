"""The within transformation (I − P_D)A, computed to nearly full precision.

This is iterative refinement. A step solves D′VDγ = D′VA and subtracts Dγ, and is repeated on the
residuals until they stop changing. So the result is accurate even if the solver is not. Each γ is
rounded to a grid on which the sums in Dγ are exact. The rounding error of the subtraction is then
small relative to the residual, however much cancels. If that is not enough, the steps are taken in
doubled precision.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import map_over
from ..linalg.norms import column_norms, power_of_two
from ..outputs.errors import warn
from ..precision.doubled import DOUBLED_EPS, Doubled, on_grid
from .absorbed_indicators import Indicators
from .absorbed_rank import spread

_CONVERGED = 1e-13  # a step this small, relative to the residual, is the last
_PLAIN_STEPS, _DOUBLED_STEPS = 4, 16  # the most steps in each precision
_MOST_SHRINKAGE = 4  # if later steps shrink the residual more, the first step's rounding matters
_NEGLIGIBLE = 4e-15  # conjugate gradients may stop at this residual, for a column of length 1


class Removed(NamedTuple):
    """A = D(head + tail) + within, where head is the first step's γ and tail is the rest."""

    within: FloatArray  # (n, k)
    head: FloatArray  # (levels, k)
    tail: FloatArray
    length: FloatArray  # (k,), the lengths of the columns of A
    within_length: FloatArray
    error: FloatArray  # (k,), the relative error in each column of `within`


def within(D: Indicators, A: FloatArray | Doubled) -> FloatArray:
    """Compute (I − P_D)A."""
    return remove(D, [A]).within


def remove(
    D: Indicators,
    parts: list[FloatArray | Doubled],
    negligible: FloatArray | float = DOUBLED_EPS,
    *,
    warns: bool = True,
) -> Removed:
    """Remove the factors from the columns of all the matrices in `parts`.

    A column becomes exactly 0 if its residual is at most the share `negligible` of its length.
    """
    columns = [A[:, j] for A in map(Doubled.of, parts) for j in range(A.hi.shape[1])]
    length = np.array([_length(column.hi) for column in columns])
    floor = negligible * length
    found = _refine(D, columns, length, floor, is_doubled=False)
    if len(unconverged := np.flatnonzero(~(found.error <= _CONVERGED))):
        some = [columns[j] for j in unconverged]
        again = _refine(D, some, length[unconverged], floor[unconverged], is_doubled=True)
        for whole, part in zip(found, again, strict=True):
            whole[..., unconverged] = part
    if warns and not (worst := found.error.max(initial=0.0)) <= _CONVERGED:
        warn(
            "Absorbing the factors did not converge, and may have left as few as "
            f"{int(-np.log10(np.fmin(worst, 1)))} correct digits. Their levels are too weakly "
            "connected, or the weights too uneven. Absorb fewer factors, or narrow the range of "
            "the weights."
        )
    return found


def _refine(
    D: Indicators,
    columns: list[Doubled],
    length: FloatArray,
    floor: FloatArray,
    *,
    is_doubled: bool,
) -> Removed:
    """Take the steps. Each column has its own pass over the rows, but all are solved together."""
    k = len(columns)
    out, residuals = np.empty((D.n, k), order="F"), list(columns)
    head, tail = np.zeros((2, sum(D.sizes), k))
    remaining, after_first, error = length.copy(), length, np.full(k, np.inf)

    def sums_of(j: int) -> FloatArray:
        return _weighted_sums(D, residuals[j], is_doubled)

    def subtract(task: tuple[int, FloatArray, float]) -> None:
        j, gamma, weighted_size = task
        D_gamma = spread(gamma, D.numbers, D.sizes)
        residuals[j], step_length = _subtract(residuals[j], D_gamma, out[:, j], is_doubled)
        remaining[j] = _length(residuals[j].hi)
        error[j] = step_length / remaining[j]
        if D.weights is not None:  # heavy rows may have small residuals, and light rows large ones
            error[j] = max(error[j], weighted_size / _length(residuals[j].hi * D.roots[:, 0]))

    active = list(range(k))
    for count in range(_DOUBLED_STEPS if is_doubled else _PLAIN_STEPS):
        if not active:
            break
        unit = power_of_two(remaining[active])  # dividing by it keeps squares from overflowing
        sums = np.transpose(map_over(sums_of, active, threads=D.is_long)) / unit
        # Uneven weights can hide an error in light rows below the rounding of the sums.
        is_careful = count > 0 and (is_doubled or D.weights is not None)
        gamma = D.solve(sums, _NEGLIGIBLE, unconstrained=not is_careful)
        weighted_sizes = np.sqrt(abs(np.einsum("ij,ij->j", gamma, sums))) * unit
        steps = [on_grid(a, len(D.sizes) * abs(a).max()) for a in (gamma * unit).T]
        map_over(subtract, [*zip(active, steps, weighted_sizes, strict=True)], threads=D.is_long)
        (tail if count else head)[:, active] += np.transpose(steps)
        after_first = after_first if count else remaining.copy()
        active = [j for j in active if remaining[j] > floor[j] and not error[j] <= _CONVERGED]
    if not is_doubled:
        error[after_first > _MOST_SHRINKAGE * remaining] = np.inf
    is_spanned = remaining <= floor
    out[:, is_spanned], remaining[is_spanned], error[is_spanned] = 0, 0, 0
    return Removed(out, head, tail, length, remaining, error)


def _weighted_sums(D: Indicators, column: Doubled, is_doubled: bool) -> FloatArray:
    """Compute D′V·column, the column's weighted total in each level."""
    if not is_doubled:
        return D.sums(column.hi if D.weights is None else column.hi * D.weights[:, 0])
    exact = column.apply(np.ascontiguousarray)
    exact = exact if D.weights is None else exact * D.weights[:, 0]
    head = on_grid(exact.hi, abs(exact.hi).sum())
    return D.sums(head) + D.sums((exact - head).hi)


def _length(column: FloatArray) -> np.float64:
    return column_norms(column[:, None])[0]


def _subtract(
    column: Doubled, change: Iterator[tuple[slice, FloatArray]], out: FloatArray, is_doubled: bool
) -> tuple[Doubled, np.float64]:
    """Return column − change, whose float64 part is written to `out`, and the change's length."""
    result, lengths = Doubled(out), []
    for rows, part in change:
        lengths.append(_length(part))
        if is_doubled:
            result[rows] = column[rows] - part
            continue
        np.subtract(column.hi[rows], part, out=out[rows])
        if column.lo is not None:
            out[rows] += column.lo[rows]
    return result, _length(np.array(lengths))
