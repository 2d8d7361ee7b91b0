"""Matrices in doubled precision, from float64 operations alone. Leading axes are a stack.

A number is the unevaluated sum hi + lo. Sums and entrywise products recover what rounding
lost [1]. Matrix products cut each factor into slices with so few bits that BLAS multiplies
and adds them without error [2].

References
----------
.. [1] Dekker (1971), A floating-point technique for extending the available precision,
   Numerische Mathematik 18, 224–242.
.. [2] Ozaki, Ogita, Oishi and Rump (2012), Error-free transformations of matrix multiplication
   by using fast routines of matrix multiplication and its applications, Numerical Algorithms
   59, 95–118.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from operator import iadd, matmul
from typing import Any

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import column_products
from ..linalg.norms import ROUNDOFF, power_of_two, transposed

# The error of a short chain of doubled operations, each good to about 2⁻¹⁰⁴ of its terms.
DOUBLED_EPS = 2.0**-98
_PANEL = 512  # columns of a large B at a time, as a product holds some 20 arrays of its size
SPARSE_COST = 60  # of a term in a sparse product, over one in BLAS
FULL_SLICES = 4  # with which a product of any length errs by no more than that
LEADING_BITS = np.int64(-(2**27))  # a mask that leaves 26 of the 53 bits


class Doubled:
    """A matrix hi + lo, where `hi` is its value rounded to float64 and `lo` may be absent."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None  # so that `array @ Doubled` comes here

    def __init__(self, hi: FloatArray, lo: FloatArray | None = None) -> None:
        self.hi, self.lo = hi, lo

    @staticmethod
    def of(A: FloatArray | Doubled) -> Doubled:
        return A if isinstance(A, Doubled) else Doubled(A)

    @staticmethod
    def join(parts: list[Doubled], axis: int) -> Doubled:
        hi = np.concatenate([A.hi for A in parts], axis)
        if all(A.lo is None for A in parts):
            return Doubled(hi)
        lows = [np.zeros(A.hi.shape) if A.lo is None else A.lo for A in parts]
        return Doubled(hi, np.concatenate(lows, axis))

    def apply(self, exact: Callable[[FloatArray], FloatArray]) -> Doubled:
        """A linear operation that does not round, such as a change of shape."""
        return Doubled(exact(self.hi), None if self.lo is None else exact(self.lo))

    @property
    def T(self) -> Doubled:
        return self.apply(transposed)

    def __getitem__(self, key: Any) -> Doubled:
        return Doubled(self.hi[key], None if self.lo is None else self.lo[key])

    def __setitem__(self, key: Any, value: Doubled) -> None:
        self.lo = np.zeros_like(self.hi) if self.lo is None else self.lo
        self.hi[key], self.lo[key] = value.hi, 0.0 if value.lo is None else value.lo

    def scaled(self, factor: Any) -> Doubled:
        """The entrywise product with powers of two or signs, which is exact."""
        return Doubled(self.hi * factor, None if self.lo is None else self.lo * factor)

    def where(self, keep: BoolArray) -> Doubled:
        """Keep these entries, and set the rest to 0."""
        return self.apply(lambda A: np.where(keep, A, 0.0))

    def __add__(self, other: FloatArray | Doubled) -> Doubled:
        other = Doubled.of(other)
        hi, lo = two_sum(self.hi, other.hi)
        if self.lo is None and other.lo is None:
            return Doubled(hi, lo)
        for part in (self.lo, other.lo):
            if part is not None:
                lo += part
        return Doubled(*two_sum(hi, lo))

    def __sub__(self, other: FloatArray | Doubled) -> Doubled:
        return self + Doubled.of(other).scaled(-1.0)

    def __mul__(self, other: FloatArray | Doubled) -> Doubled:
        """The entrywise product. Its `hi` is that of the factors' own, rounded."""
        other = Doubled.of(other)
        (a, a_rest), (b, b_rest) = halves(self.hi), halves(other.hi)
        hi, lo = self.hi * other.hi, a * b
        lo -= hi
        term = np.empty_like(lo)
        for x, y in [(a, b_rest), (a_rest, b), (a_rest, b_rest), (self.lo, other.hi)]:
            if x is not None:
                lo += np.multiply(x, y, out=term)
        return Doubled(hi, lo if other.lo is None else lo + self.hi * other.lo)

    def __matmul__(self, other: FloatArray | Doubled) -> Doubled:
        return product(self, Doubled.of(other))

    def __rmatmul__(self, other: FloatArray) -> Doubled:
        return product(Doubled(other), self)


def two_sum(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """a + b rounded, and what the rounding lost."""
    total = a + b
    b_part = total - a
    lost = total - b_part
    np.subtract(a, lost, out=lost)
    np.subtract(b, b_part, out=b_part)
    lost += b_part
    return total, lost


def on_grid(A: FloatArray, largest_sum: Any, places: Any = ()) -> FloatArray:
    """A, rounded so that sums of its entries are exact up to `largest_sum[places]`."""
    large = 6 * np.asarray(power_of_two(largest_sum))[places]
    return (A + large) - large


def corrected(value: FloatArray, correction: FloatArray) -> Doubled:
    """Add them in half the work of `two_sum`. The last bit of the correction may be lost."""
    total = value + correction
    lost = value - total
    lost += correction
    return Doubled(total, lost)


def column_sums(A: Doubled) -> Doubled:
    """Sum each column. Its leading bits are put on one grid, where they add up exactly."""
    head, rest = rounded(A, 4 * np.add.reduce(abs(A.hi), axis=-2, keepdims=True))
    return Doubled(*two_sum(head.sum(axis=-2, keepdims=True), rest.sum(axis=-2, keepdims=True)))


def rounded(A: Doubled, large: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """A on the grid of the last bit of `large`, and what is left of it."""
    head = A.hi + large
    head -= large
    rest = A.hi - head
    if A.lo is not None:
        rest += A.lo
    return head, rest


def halves(A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The leading 26 bits of each entry, and the rest."""
    leading = (A.view(np.int64) & LEADING_BITS).view(np.float64)
    return leading, A - leading


def _bits(length: int) -> int:
    """The bits that a slice may have, if so many products must add up exactly, with 2 spare."""
    return (51 - length.bit_length()) // 2


def _slices(A: Doubled, axis: int, count: int) -> tuple[list[FloatArray], FloatArray]:
    """A = unit · (sum of `count` slices). All but the last multiply exactly along `axis`."""
    bits = _bits(A.hi.shape[axis])
    unit = power_of_two(np.maximum.reduce(abs(A.hi), axis, keepdims=True, initial=0.0))
    rest: FloatArray = A.hi / unit
    lo: FloatArray | None = None if A.lo is None else A.lo / unit
    slices = []
    for k in range(1, count):
        if k == 3 and lo is not None:  # this slice reaches the bits of lo
            rest, lo = two_sum(rest, lo)
        # Adding a large number and taking it away rounds to a multiple of 2^(−k·bits).
        large = 1.5 * 2.0 ** (52 - k * bits)
        head = rest + large
        head -= large
        rest -= head
        slices.append(head)
    if lo is not None:
        rest += lo
    return [*slices, rest], unit


def product_terms(
    A: Doubled, B: Doubled, slices: int, diagonal: bool = False
) -> tuple[list[FloatArray], FloatArray]:
    """AB = unit · (sum of ever smaller terms), of which only the last is rounded."""
    (a, row_unit), (b, column_unit) = _slices(A, -1, slices), _slices(B, -2, slices)
    multiply = (lambda A, B: column_products(transposed(A), B)) if diagonal else matmul
    if not diagonal and A.hi.ndim == 2 and min(*A.hi.shape, B.hi.shape[-1]) >= _PANEL:
        a = [_sparse_if_thin(one) for one in a]
    partners = [b[k::-1] for k in range(slices - 1)] + [list(accumulate(reversed(b)))]
    terms = [reduce(iadd, map(multiply, a, each)) for each in partners]
    return terms, (transposed(row_unit) if diagonal else row_unit) * column_unit


def _sparse_if_thin(A: FloatArray) -> Any:
    """The later slices of a table of counts are nearly all 0."""
    from scipy.sparse import csr_array

    return csr_array(A) if np.count_nonzero(A) * SPARSE_COST < A.size else A


def product(A: Doubled, B: Doubled, slices: int = 3, *, diagonal: bool = False) -> Doubled:
    """AB, or its diagonal as a row."""
    if not diagonal and B.hi.ndim == 2 and min(B.hi.shape) > 2 * _PANEL:
        panels = [B[:, j : j + _PANEL] for j in range(0, B.hi.shape[1], _PANEL)]
        return Doubled.join([product(A, panel, slices) for panel in panels], axis=-1)
    (first, *exact, last), unit = product_terms(A, B, slices, diagonal)
    for term in exact:
        first, lost = two_sum(first, term)
        last += lost
    hi, lo = two_sum(first, last)
    hi *= unit
    lo *= unit
    return Doubled(hi, lo)


def product_error(length: int, slices: int) -> float:
    """A bound on the error of `product`, over the largest entries of the row and the column."""
    last_term = length * slices * 2.0 ** (-_bits(length) * (slices - 1))
    return (length + slices) * ROUNDOFF * last_term
