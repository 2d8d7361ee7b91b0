"""Matrices in doubled precision, from float64 operations alone.

A number is the unevaluated sum hi + lo. Sums use Knuth's two-sum. Products cut each
factor into slices with so few bits that BLAS multiplies and adds them without error
(the scheme of Ozaki, Ogita, Oishi and Rump).
"""

from __future__ import annotations

from functools import reduce
from itertools import accumulate
from operator import iadd
from typing import Any

import numpy as np

from .._types import BoolArray, FloatArray
from ._norms import power_of_two

# A bound on the error of a product, relative to the size of its terms.
DOUBLED_EPS = 2.0**-98


class Doubled:
    """A matrix hi + lo, where `hi` is its value rounded to float64 and `lo` may be absent."""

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
        lows = [np.zeros_like(A.hi) if A.lo is None else A.lo for A in parts]
        return Doubled(hi, np.concatenate(lows, axis))

    def __getitem__(self, key: Any) -> Doubled:
        return Doubled(self.hi[key], None if self.lo is None else self.lo[key])

    def __setitem__(self, key: Any, value: Doubled) -> None:
        self.lo = np.zeros_like(self.hi) if self.lo is None else self.lo
        self.hi[key], self.lo[key] = value.hi, 0.0 if value.lo is None else value.lo

    def scaled(self, factor: Any) -> Doubled:
        """The entrywise product with powers of two or signs, which is exact."""
        return Doubled(self.hi * factor, None if self.lo is None else self.lo * factor)

    def where(self, keep: BoolArray) -> Doubled:
        """The entries to keep, and 0 for the rest."""
        hi = np.where(keep, self.hi, 0.0)
        return Doubled(hi, None if self.lo is None else np.where(keep, self.lo, 0.0))

    def __add__(self, other: FloatArray | Doubled) -> Doubled:
        other = Doubled.of(other)
        hi, lo = _two_sum(self.hi, other.hi)
        if self.lo is None and other.lo is None:
            return Doubled(hi, lo)
        for part in (self.lo, other.lo):
            if part is not None:
                lo += part
        return Doubled(*_two_sum(hi, lo))

    def __sub__(self, other: FloatArray | Doubled) -> Doubled:
        return self + Doubled.of(other).scaled(-1.0)

    def __matmul__(self, other: FloatArray | Doubled) -> Doubled:
        return _product(self, Doubled.of(other))

    def __rmatmul__(self, other: FloatArray) -> Doubled:
        return _product(Doubled(other), self)


def _two_sum(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """a + b rounded, and what the rounding lost."""
    total = a + b
    b_part = total - a
    lost = total - b_part
    np.subtract(a, lost, out=lost)
    np.subtract(b, b_part, out=b_part)
    lost += b_part
    return total, lost


def _slices(A: Doubled, axis: int, count: int) -> tuple[list[FloatArray], FloatArray]:
    """A = unit · (sum of `count` slices). All but the last multiply exactly along `axis`."""
    bits = (51 - A.hi.shape[axis].bit_length()) // 2
    unit = power_of_two(abs(A.hi).max(axis=axis, keepdims=True, initial=0.0))
    rest: FloatArray = A.hi / unit
    lo: FloatArray | None = None if A.lo is None else A.lo / unit
    slices = []
    for k in range(1, count):
        if k == 3 and lo is not None:  # this slice reaches the bits of lo
            rest, lo = _two_sum(rest, lo)
        # Adding a large number and taking it away rounds to a multiple of 2^(−k·bits).
        large = 1.5 * 2.0 ** (52 - k * bits)
        head = rest + large
        head -= large
        rest -= head
        slices.append(head)
    if lo is not None:
        rest += lo
    return [*slices, rest], unit


def _product_terms(A: Doubled, B: Doubled, count: int) -> tuple[list[FloatArray], FloatArray]:
    """AB = unit · (sum of `count` ever smaller terms), of which only the last is rounded."""
    (a, row_unit), (b, column_unit) = _slices(A, 1, count), _slices(B, 0, count)
    tails = list(accumulate(reversed(b)))
    terms = []
    for k in range(count):
        partners = tails if k == count - 1 else b[k::-1]
        terms.append(reduce(iadd, map(np.matmul, a, partners)))
    return terms, row_unit * column_unit


def _product(A: Doubled, B: Doubled) -> Doubled:
    """AB, with an error of DOUBLED_EPS times the largest entries of the row and the column."""
    (first, second, third), unit = _product_terms(A, B, 3)
    hi, lo = _two_sum(first, second)
    lo += third
    hi, lo = _two_sum(hi, lo)
    hi *= unit
    lo *= unit
    return Doubled(hi, lo)


def tiny_residual(y: Doubled, A: FloatArray, B: Doubled) -> Doubled:
    """y − AB where the two agree to float64: two slices finer, and with y cancelled first."""
    terms, unit = _product_terms(Doubled(A), B, 5)
    for term in terms:
        y = y - term * unit
    return y


def inner_products(A: Doubled, k: int) -> tuple[Doubled, Doubled]:
    """A[:, :k]′A and the other columns' sums of squares, to some 20 bits beyond float64."""
    (A1, A2), unit = _slices(A, 0, 2)
    # A′A − A1′A1 = A2′M + M′A2, for M halfway between A1 and A.
    M = A2 * 0.5
    M += A1
    mixed = A2[:, :k].T @ M
    rest = np.hstack([mixed[:, :k].T, M[:, :k].T @ A2[:, k:]]) + mixed
    exact = np.hstack([A1[:, :k].T @ A1[:, :k], A1[:, :k].T @ A1[:, k:]])
    squares = Doubled(np.einsum("ij,ij->j", A1[:, k:], A1[:, k:]))
    squares += 2 * np.einsum("ij,ij->j", A2[:, k:], M[:, k:])
    return (Doubled(exact) + rest).scaled(unit[:, :k].T * unit), squares.scaled(unit[0, k:] ** 2)
