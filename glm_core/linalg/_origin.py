"""Measure X and y from a point inside the data, where X has a constant column.

With a constant column x_c = v·1 the change of origin

    Z = X − 1·center′,    u = y − 1·level′      (center_c = 0)

is a reparametrisation: y − Xβ = u − Zγ, where γ differs from β only in

    β_c = γ_c + (level − center′γ) / v.

It removes the ill-conditioning that comes from large means, such as timestamps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from .._types import FloatArray
from ._doubled import Doubled
from ._norms import power_of_two

_LONG_ROW = 8192  # entries


@dataclass(eq=False)
class Origin:
    constant: int | None  # c; without one, center and level are 0
    value: float  # v
    center: FloatArray  # (p,)
    level: FloatArray  # (m,)

    @staticmethod
    def zero(p: int, m: int) -> Origin:
        return Origin(None, 1.0, np.zeros(p), np.zeros(m))

    def multiples(self, K: FloatArray) -> FloatArray:
        """How many times each row of K holds the constant, (q, 1)."""
        if self.constant is None:
            return np.zeros((len(K), 1))
        column = K[:, self.constant, None]
        return column if self.value == 1 else column / self.value

    def shift(self, K: FloatArray) -> FloatArray:
        """Rows in terms of Z from rows in terms of X."""
        if self.constant is None:
            return K
        multiples = self.multiples(K)
        return (
            K - multiples * self.center
            if np.count_nonzero(multiples != 1)
            else less(K, self.center)
        )

    def unshift(self, R: FloatArray) -> FloatArray:
        """Rows in terms of X from rows in terms of Z."""
        return R + self.multiples(R) * self.center

    def coefficients(self, gamma: FloatArray, level: FloatArray | None = None) -> FloatArray:
        """β from γ, column by column."""
        beta = gamma.copy()
        if self.constant is not None:
            change = self.center.dot(gamma) if level is None else self.center.dot(gamma) - level
            beta[self.constant] -= change if self.value == 1 else change / self.value
        return beta

    def shifted_coefficients(self, beta: FloatArray) -> FloatArray:
        """γ from β."""
        return replace(self, center=-self.center).coefficients(beta, -self.level)

    def doubled_coefficients(self, gamma: Doubled, level: FloatArray | None = None) -> Doubled:
        """β from γ, without the cancellation that β_c can suffer."""
        c = self.constant
        if c is None:
            return gamma
        unit = power_of_two(abs(self.center)) * (self.center != 0)
        change = (-self.center / np.where(unit > 0, unit, 1.0))[None] @ gamma.scaled(unit[:, None])
        if level is not None:
            change = change + level
        if self.value != 1:
            quotient = Doubled(change.hi / self.value)
            change = quotient + (change - np.array([[self.value]]) @ quotient).hi / self.value
        return Doubled.join([gamma[:c], gamma[c : c + 1] + change, gamma[c + 1 :]], axis=0)


def less(A: FloatArray, row: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """A − row. NumPy is faster on long rows, so short ones are laid end to end."""
    if A.size < _LONG_ROW or not A.flags.c_contiguous:
        return A - row
    out = aligned_empty(*A.shape) if out is None else out[: len(A)]
    long_row = aligned_empty(gcd(len(A), 2 ** (_LONG_ROW // len(row)).bit_length()), len(row))
    long_row[:] = row
    np.subtract(A.reshape(-1, long_row.size), long_row.ravel(), out=out.reshape(-1, long_row.size))
    return out


def aligned_empty(n: int, p: int) -> FloatArray:
    """An array that starts on a cache line, so that no vector store straddles two."""
    memory = np.empty(n * p + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + n * p].reshape(n, p)


def shares_of(roots: FloatArray) -> FloatArray:
    """The weights with these square roots, scaled to sum to 1."""
    weights = (roots / roots.max()) ** 2
    return weights / weights.sum()


def middle(shares: FloatArray, A: FloatArray) -> FloatArray:
    """A point near the rows' mean under these shares, and exactly the value of a constant column.

    It has few significant bits, so that subtracting it from indicators and counts is exact.
    """
    deviations = A - A[0]
    spread = shares @ abs(deviations)
    grid = power_of_two(spread) / 64
    mean = A[0] + shares @ deviations
    rounded = np.rint(mean / grid) * grid
    return np.where((spread > 0) & np.isfinite(rounded), rounded, A[0])
