"""(I − P_D)A for the indicators D of absorbed factors, to the last few digits of what is left.

A step solves D′VDγ = D′VA, and subtracts Dγ. It is repeated on what is left, until it no longer
moves the rows. So the digits of the result do not depend on those of the solver. Each γ is rounded
to a grid on which Dγ adds up exactly. The subtraction then rounds only in proportion to what it
leaves, however much cancels. If that is not enough, the steps are taken in doubled precision.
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

_SETTLED = 1e-13  # a step this small, over what it leaves, is the last
_PLAIN_STEPS, _DOUBLED_STEPS = 4, 16  # at most
_MOST_SHRINKAGE = 4  # after the first step. Beyond it, that step's rounding would show.
_NEGLIGIBLE = 4e-15  # the residual at which an iterative solver may stop, for a column of length 1


class Removed(NamedTuple):
    """A = D(head + tail) + within. The head is on its grid, and the tail is small."""

    within: FloatArray  # (n, k)
    head: FloatArray  # (levels, k)
    tail: FloatArray
    length: FloatArray  # (k,), of A
    within_length: FloatArray
    error: FloatArray  # (k,), of `within`, as a share of its length


def within(D: Indicators, A: FloatArray | Doubled) -> FloatArray:
    """(I − P_D)A."""
    return remove(D, [A]).within


def remove(
    D: Indicators,
    parts: list[FloatArray | Doubled],
    negligible: FloatArray | float = DOUBLED_EPS,
    *,
    warns: bool = True,
) -> Removed:
    """From matrices side by side. A column becomes 0 if only its share `negligible` is left."""
    columns = [A[:, j] for A in map(Doubled.of, parts) for j in range(A.hi.shape[1])]
    length = np.array([_length(column.hi) for column in columns])
    floor = negligible * length
    found = _by_steps(D, columns, length, floor, is_doubled=False)
    if len(rough := np.flatnonzero(~(found.error <= _SETTLED))):
        some = [columns[j] for j in rough]
        again = _by_steps(D, some, length[rough], floor[rough], is_doubled=True)
        for whole, part in zip(found, again, strict=True):
            whole[..., rough] = part
    if warns and not (worst := found.error.max(initial=0.0)) <= _SETTLED:
        warn(
            f"Absorbing the factors did not converge, and may have left as few as "
            f"{int(-np.log10(np.fmin(worst, 1)))} correct digits. Their levels are too thinly "
            "connected, or the weights too uneven."
        )
    return found


def _by_steps(
    D: Indicators,
    columns: list[Doubled],
    length: FloatArray,
    floor: FloatArray,
    *,
    is_doubled: bool,
) -> Removed:
    """The passes over the rows take a column at a time, and the solver takes them together."""
    k = len(columns)
    out, rest = np.empty((D.n, k), order="F"), list(columns)
    head, tail = np.zeros((2, sum(D.sizes), k))
    left, after_first, error = length.copy(), length, np.full(k, np.inf)

    def sums_of(j: int) -> FloatArray:
        return _weighted_sums(D, rest[j], is_doubled)

    def subtract(task: tuple[int, FloatArray, float]) -> None:
        j, gamma, weighted_size = task
        rest[j], moved = _less(rest[j], spread(gamma, D.numbers, D.sizes), out[:, j], is_doubled)
        left[j] = _length(rest[j].hi)
        error[j] = moved / left[j]
        if D.weights is not None:  # heavy rows may have small residuals, and light rows large ones
            error[j] = max(error[j], weighted_size / _length(rest[j].hi * D.roots[:, 0]))

    active = list(range(k))
    for count in range(_DOUBLED_STEPS if is_doubled else _PLAIN_STEPS):
        if not active:
            break
        unit = power_of_two(left[active])  # in which squares stay in range
        sums = np.transpose(map_over(sums_of, active, threads=D.is_long)) / unit
        # Uneven weights can hide an error in light rows below the rounding of the sums.
        is_careful = count > 0 and (is_doubled or D.weights is not None)
        gamma = D.solve(sums, _NEGLIGIBLE, holds_none=not is_careful)
        weighted_sizes = np.sqrt(abs(np.einsum("ij,ij->j", gamma, sums))) * unit
        steps = [on_grid(a, len(D.sizes) * abs(a).max()) for a in (gamma * unit).T]
        map_over(subtract, [*zip(active, steps, weighted_sizes, strict=True)], threads=D.is_long)
        (tail if count else head)[:, active] += np.transpose(steps)
        after_first = after_first if count else left.copy()
        active = [j for j in active if left[j] > floor[j] and not error[j] <= _SETTLED]
    if not is_doubled:
        error[after_first > _MOST_SHRINKAGE * left] = np.inf
    is_spanned = left <= floor
    out[:, is_spanned], left[is_spanned], error[is_spanned] = 0, 0, 0
    return Removed(out, head, tail, length, left, error)


def _weighted_sums(D: Indicators, column: Doubled, is_doubled: bool) -> FloatArray:
    """D′V times it."""
    if not is_doubled:
        return D.sums(column.hi if D.weights is None else column.hi * D.weights[:, 0])
    exact = column.apply(np.ascontiguousarray)
    exact = exact if D.weights is None else exact * D.weights[:, 0]
    head = on_grid(exact.hi, abs(exact.hi).sum())
    return D.sums(head) + D.sums((exact - head).hi)


def _length(column: FloatArray) -> np.float64:
    return column_norms(column[:, None])[0]


def _less(
    column: Doubled, change: Iterator[tuple[slice, FloatArray]], out: FloatArray, is_doubled: bool
) -> tuple[Doubled, np.float64]:
    """column − change, with its leading part in `out`; and the length of the change."""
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
