"""Measure X and y from a point inside the data, where X has a constant column.

With a constant column x_c = v·1 the change of origin

    Z = X − 1·center′,    u = y − 1·level′      (center_c = 0)

is a reparametrisation: y − Xβ = u − Zγ, where γ differs from β only in

    β_c = γ_c + (level − center′γ) / v.

It removes the ill-conditioning that comes from large means, such as timestamps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import FloatArray
from ._doubled import Doubled
from ._norms import power_of_two


@dataclass(frozen=True, eq=False)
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
        return K[:, self.constant, None] / self.value

    def shift(self, K: FloatArray) -> FloatArray:
        """Rows in terms of Z from rows in terms of X."""
        if self.constant is None:
            return K
        multiples = self.multiples(K)
        return K - (self.center if (multiples == 1).all() else multiples * self.center)

    def unshift(self, R: FloatArray) -> FloatArray:
        """Rows in terms of X from rows in terms of Z."""
        return R + self.multiples(R) * self.center

    def coefficients(self, gamma: FloatArray, level: FloatArray | float = 0.0) -> FloatArray:
        """β from γ, column by column."""
        beta = gamma.copy()
        if self.constant is not None:
            beta[self.constant] += (level - self.center @ gamma) / self.value
        return beta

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


def middle(A: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """A point near the mean of the rows, and exactly the value of any constant column.

    It has few significant bits, so that subtracting it from indicators and counts is exact.
    """
    deviations = A - A[0]
    shares = np.full(len(A), 1 / len(A)) if weights is None else weights / weights.sum()
    spread = shares @ abs(deviations)
    grid = power_of_two(spread) / 64
    mean = A[0] + shares @ deviations
    rounded = np.rint(mean / grid) * grid
    return np.where((spread > 0) & np.isfinite(rounded), rounded, A[0])
