"""Cut a block of rows into slices whose cross-products BLAS forms without error.

Round each column of a block A to a grid of about 2⁻²⁶ of its length, so that A = H + L exactly.
In units of the two grids, every partial sum of hᵢ′hⱼ is then a whole number below 2⁵³, so H′H is
exact in whatever order it is added up. What is left,

    A′A − H′H = L′H + H′L + L′L = the symmetric part of L′(A + H),

is about a million times smaller, and so is its rounding. Each further slice, cut from L in the
same way, gains as much again. This is the splitting of Ozaki and others (see `doubled`), with a
grid that follows the column's length. docs/accuracy.md derives the bound, and writes A₁ and A₂ for
H and L. Leading axes are a stack.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import (
    column_groups,
    column_products,
    in_runs,
    row_slices,
    run_length,
    square_run,
    work_arrays,
)
from ..linalg.norms import ROUNDOFF, row_norms, transposed
from .cross_products import CrossProducts, Square, diagonal_row
from .doubled import LEADING_BITS, Doubled, corrected, halves
from .origin import minus

# Two slices give cross-products about 22 digits, three about 28, and four all 30 that doubled
# precision holds.
UNCUT, COARSE, FINE, FINEST = 1, 2, 3, 4

GRID = 2.0**-26  # of the power of two above a column's length
LARGE = 1.5 * 2.0**52  # adding this many steps of a grid rounds a number to the grid
# Roundings in forming L and in adding the terms together, beyond those of the sums.
OTHER_ROUNDINGS = 24
# Below this length, the squares of a column's slices can underflow.
SHORTEST = 1e-100
_FEW_RESPONSES = 8
_LENGTH_RUN = 8192  # rows. A length needs few digits, and BLAS takes so many on one thread.
_USUAL_REST = 0.5  # the root mean square of L, over GRID times the length


class Slices:
    """A = (the parts side by side − point) · roots = H₁ + H₂ + ⋯ + L.

    `point` is a row and `roots` a column. Neither costs A any digits.
    """

    A: FloatArray  # rounded to float64
    heads: list[FloatArray]  # H₁, H₂, …
    L: FloatArray
    small: FloatArray  # (1, k), the lengths to which the rounding of the products is proportional

    def __init__(
        self,
        parts: list[Doubled],
        count: int,
        point: FloatArray | None = None,
        roots: FloatArray | None = None,
    ) -> None:
        self.count = count
        values = [part.hi for part in parts]
        self._arrays, k = work_arrays(count + 1, values), sum([A.shape[-1] for A in values])
        *self.heads, self.L, self.A = self._arrays[..., :k]
        is_doubled = any(part.lo is not None for part in parts)
        if count != COARSE or is_doubled or not self._cut_in_two(values, point, roots):
            self._cut_doubled(parts, point, roots)

    @staticmethod
    def cross_products(
        X: Doubled,
        y: Doubled,
        count: int,
        point: FloatArray | None = None,
        roots: FloatArray | None = None,
    ) -> CrossProducts:
        """Form the cross-products of one block of [X y]."""
        p = X.hi.shape[-1]
        if count == UNCUT:
            return _uncut_products(X.hi, y, point, roots)
        if rides_along(p, y.hi.shape[-1]):
            return CrossProducts.from_square(*Slices([X, y], count, point, roots).square(), p)
        center, level = (None, None) if point is None else np.split(point, [p], axis=-1)
        of_X = Slices([X], count, center, roots)
        return of_X.with_responses(of_X.square(), y, level, roots)

    def _cut_in_two(
        self, values: list[FloatArray], point: FloatArray | None, roots: FloatArray | None
    ) -> bool:
        """Cut float64 data into two slices. Return False if the point is not on the grid."""
        A, (H,), L = self.A, self.heads, self.L
        given = np.concatenate(values, axis=-1, out=A if point is None and roots is None else L)
        if point is None and roots is not None:  # H will be cut again, so any 26 bits will do
            np.bitwise_and(L.view(np.int64), LEADING_BITS, out=H.view(np.int64))
            L -= H
        elif not cut_in_two(given, point, (H, L, A), _checked_lengths):
            return False
        if roots is None:
            self.small = _lengths(L)
            return True

        # H has at most 27 bits, so its product with the leading bits of a root is exact.
        leading, trailing = halves(roots)
        L *= roots
        L += np.multiply(H, trailing, out=A)
        lengths = _checked_lengths(np.multiply(H, leading, out=A))
        _round_to_grid(A, lengths, out=H)
        L += np.subtract(A, H, out=A)
        np.add(H, L, out=A)
        # The three terms of L were rounded, and may have cancelled.
        self.small = _lengths(L) + lengths * GRID * (A.shape[-2] ** 0.5 / 8 + 2)
        return True

    def _cut_doubled(
        self, parts: list[Doubled], point: FloatArray | None, roots: FloatArray | None
    ) -> None:
        given = Doubled(np.concatenate([part.hi for part in parts], axis=-1, out=self.A))
        if any(part.lo is not None for part in parts):
            given.lo = Doubled.join(parts, axis=-1).lo
        for j in column_groups(self.A):
            exact, L = given[..., j], self.L[..., j]
            if point is not None and np.count_nonzero(point[..., j]):
                exact = exact - point[..., j]
            if roots is not None:
                exact = exact * roots
            rest = self.A[..., j] = exact.hi
            for head in self.heads:
                lengths = _checked_lengths(rest) if rest is exact.hi else _lengths(rest)
                _round_to_grid(rest, lengths, out=head[..., j])
                rest = np.subtract(rest, head[..., j], out=L)
            if exact.lo is not None:
                L += exact.lo
        self.small = _lengths(self.L)

    def compact(self) -> Slices:
        """Discard A, and keep only what `with_responses` needs of X."""
        self.heads, self.L = [H.copy(order="K") for H in self.heads], self.L.copy(order="K")
        del self.A, self._arrays
        return self

    def plus_heads(self) -> FloatArray:
        """Overwrite A with A + H, and return it."""
        for H in self.heads:
            self.A += H
        return self.A

    def error(self, run: int) -> FloatArray:
        """Bound the error of products that are summed in such runs, as in `CrossProducts`."""
        return rounding_of_sum(self.L.shape[-2], run) * self.small

    def square(self, tiled: bool = False) -> Square:
        """Form A′A, overwriting A. A caller that runs on our own threads asks for `tiled`."""
        *heads, L, A = self._arrays
        k, run = self.L.shape[-1], square_run(L.shape[-1], tiled)

        def product(left: FloatArray, right: FloatArray, *, is_exact: bool = False) -> FloatArray:
            return in_runs(left, right, run, is_exact=is_exact)[..., :k, :k]

        exact = [product(H, H, is_exact=True) for H in heads]
        for first, second in combinations(heads, 2):
            mixed = product(first, second, is_exact=True)
            exact += [mixed, transposed(mixed)]
        self.plus_heads()
        rest = product(L, A)
        return Square(_total(exact, (rest + transposed(rest)) * 0.5), self.error(run))

    def with_responses(
        self,
        square: Square,
        y: Doubled,
        level: FloatArray | None,
        roots: FloatArray | None,
    ) -> CrossProducts:
        """Form the cross-products with any number of responses, which are cut a few at a time.

        These slices are those of X, and `square` is theirs.
        """
        XX, X_error = square
        Xy, yy, y_errors = [], [], []
        for j in column_groups(y.hi, least=self.L.shape[-1]):
            point = level[..., j] if level is not None and level[..., j].any() else None
            u = Slices([y[..., j]], self.count, point, roots)
            run = run_length(self.L.shape[-1], u.L.shape[-1])
            exact = [in_runs(H, V, run, is_exact=True) for H in self.heads for V in u.heads]
            rest = sum([in_runs(H, u.L, run) for H in self.heads], in_runs(self.L, u.A, run))
            Xy.append(_total(exact, rest))
            exact = [column_products(H, V) for H in u.heads for V in u.heads]
            yy.append(_total(exact, _column_products_in_runs(u.L, u.plus_heads(), run)))
            y_errors.append(u.error(run))
            X_error = np.maximum(X_error, self.error(run))
        G, error = Doubled.join([XX, *Xy], axis=-1), np.concatenate([X_error, *y_errors], axis=-1)
        return CrossProducts(G, Doubled.join(yy, axis=-1), error)


def cut_in_two(
    values: FloatArray,
    point: FloatArray | None,
    out: tuple[FloatArray, FloatArray, FloatArray],
    measure: Callable[[FloatArray], FloatArray],
) -> bool:
    """Put H and L of values − point in `out`. Return False if the point is not on the grid.

    If there is a point, the third of `out` gets values − point. That array may be H itself, and
    L may be the values. `measure` gives the lengths of columns.
    """
    H, L, difference = out
    if point is None:
        _round_to_grid(values, measure(values), out=H)
        np.subtract(values, H, out=L)
        return True
    grid = _grid(measure(np.subtract(values, point, out=difference)))
    large = LARGE * grid
    if np.count_nonzero((np.fmod(point, grid) != 0) | (4 * abs(point) > large)):
        return False
    # The difference was rounded. But H + point is exact, and so L need not use it.
    np.add(difference, large, out=H)
    H -= large - point
    np.subtract(values, H, out=L)
    H -= point
    return True


def _uncut_products(
    X: FloatArray, y: Doubled, point: FloatArray | None, roots: FloatArray | None
) -> CrossProducts:
    """Form the products in plain float64, with no copy unless rows are shifted or weighted."""
    n, p = X.shape[-2:]
    Z = X if point is None or not point[..., :p].any() else minus(X, point[..., :p])
    u = y.hi if point is None else y.hi - point[..., p:]
    if y.lo is not None:
        u = u + y.lo
    if roots is not None:
        Z, u = Z * roots, u * roots
    run, u_run = run_length(p, p), run_length(p, u.shape[-1])
    ZZ, Zu, uu = in_runs(Z, Z, run), in_runs(Z, u, u_run), _column_products_in_runs(u, u, run)
    lengths = [_checked(Z, np.sqrt(diagonal_row(ZZ))), _checked(u, np.sqrt(uu))]
    # The two terms of the bound share one error.
    error = (
        max(rounding_of_sum(n, run), rounding_of_sum(n, u_run))
        / 2
        * np.concatenate(lengths, axis=-1)
    )
    return CrossProducts(Doubled(np.concatenate([ZZ, Zu], axis=-1)), Doubled(uu), error)


def rounding_of_sum(n: int, run: int) -> float:
    """Bound the error of a sum of n products by runs, relative to the sum of their sizes."""
    return (min(n, run) + n // run + OTHER_ROUNDINGS) * ROUNDOFF


class ShortProducts:
    """Products AB to some 22 digits of the lengths of the row and the column, for one short A."""

    def __init__(self, A: Doubled) -> None:
        self.A, self.head = A.hi, np.empty(A.hi.shape)
        _round_to_grid(A.hi.T, row_norms(A.hi)[None], out=self.head.T)
        self.rest = (A - self.head).hi

    def times(self, B: FloatArray, lengths: FloatArray) -> Doubled:
        """`lengths` is a row, and is no less than those of the columns of B."""
        head = np.empty(B.shape)
        _round_to_grid(B, lengths, out=head)
        return corrected(self.head @ head, self.rest @ head + self.A @ (B - head))


def rides_along(p: int, m: int) -> bool:
    """Whether the responses are few enough to be cut with X, which forms their m×m products too."""
    return m <= max(_FEW_RESPONSES, p)


def likely_error(n: int, p: int, count: int, squared_means: Any = 0.0) -> Any:
    """Forecast the bound for one or two slices, given the sum of the columns' (mean/sd)².

    It takes a² to be 8 times the sum of their (length/sd)², and D to be 3a times the residual.
    """
    rows = row_slices(n, p)[0].stop
    # For the uncut rung the forecast is doubled, as its blocks are longer and a failure costs more.
    small = 1.0 if count == UNCUT else _USUAL_REST * GRID * rows**0.5
    return (
        2 * 3 * 8 * (p + squared_means) * rounding_of_sum(rows, run_length(p, p)) * small * n**0.5
    )


def _grid(lengths: FloatArray) -> FloatArray:
    fraction, exponent = np.frexp(lengths)
    return np.ldexp(GRID + 0 * fraction, exponent)  # a length of NaN makes all the products NaN


def _round_to_grid(A: FloatArray, lengths: FloatArray, out: FloatArray) -> None:
    large = LARGE * _grid(lengths)
    np.add(A, large, out=out)
    out -= large


def _lengths(A: FloatArray) -> FloatArray:
    return np.sqrt(column_products(A, A, _LENGTH_RUN))


def _checked_lengths(A: FloatArray) -> FloatArray:
    return _checked(A, _lengths(A))


def _checked(A: FloatArray, lengths: FloatArray) -> FloatArray:
    """Put NaN in place of the length of a column that is too short to square, but is not 0."""
    if np.count_nonzero(is_short := lengths < SHORTEST):
        lengths[is_short] = np.where(transposed(A)[is_short[..., 0, :]].any(axis=-1), np.nan, 0)
    return lengths


def _column_products_in_runs(A: FloatArray, B: FloatArray, run: int) -> FloatArray:
    *stack, n, k = A.shape
    runs, left = divmod(n, run)
    a, b = (C[..., left:, :].reshape(*stack, runs, run, k) for C in (A, B))
    return column_products(a, b).sum(axis=-3) + column_products(A[..., :left, :], B[..., :left, :])


def _total(exact: list[FloatArray], rest: FloatArray) -> Doubled:
    """The sum of terms that are exact, and of a small one that is not."""
    if len(exact) == 1:
        return corrected(exact[0], rest)
    return reduce(Doubled.__add__, exact[::-1], Doubled(rest))
