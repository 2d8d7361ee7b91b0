"""Measure X and y from a point inside the data, where X has a constant column.

With a constant column x_c = v·1 the change of origin

    Z = X − 1·center′,    u = y − 1·level′      (center_c = 0)

is a reparametrisation: y − Xβ = u − Zγ, where γ differs from β only in

    β_c = γ_c + (level − center′γ) / v.

It removes the ill-conditioning that comes from large means, such as timestamps. Any origin
gives the same answer, so a poor choice can only cost time. Leading axes are a stack.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import power_of_two, transposed
from .doubled import Doubled, column_sums

# The rows from which the origin and the columns that need no cutting are guessed.
GLIMPSE_ROWS = 64
# A column is moved if its range is below this share of its size. Smaller means do little harm,
# and still less in a column that needs no rounding.
NARROW, NARROW_IF_EXACT = 0.05, 0.02
# A mean is rounded to about this share of the column's spread, so that few bits are subtracted.
_MEAN_PRECISION = 2.0**-6
_MANY_ROWS, _FEW_MOVED = 500, 8  # a tall matrix with few columns to move takes them one at a time


class Origin:
    """The origin of X. Without a constant column it is 0, and so is the level of y."""

    def __init__(self, constant: int | None, value: Any, center: FloatArray) -> None:
        self.constant, self.value = constant, value  # c and v
        self.center = center  # (1, p)
        self.is_shifted = np.count_nonzero(center) > 0

    @staticmethod
    def zero(p: int) -> Origin:
        return Origin(None, 1.0, np.zeros((1, p)))

    def multiples(self, K: FloatArray) -> FloatArray:
        """How many times each row of K holds the constant, (q, 1)."""
        if self.constant is None:
            return np.zeros((len(K), 1))
        return K[..., self.constant, None] / self.value

    def shift(self, K: FloatArray) -> FloatArray:
        """Express rows like those of X in terms of Z."""
        return minus(K, self.center, self.multiples(K)) if self.is_shifted else K

    def unshift(self, R: FloatArray) -> FloatArray:
        """Express rows like those of Z in terms of X."""
        return R + self.multiples(R) * self.center if self.is_shifted else R

    def shift_coefficients(self, beta: Doubled, level: FloatArray | None = None) -> FloatArray:
        """γ from β, rounded to float64."""
        if (c := self.constant) is None or (change := self._change(beta, level)) is None:
            return beta.hi
        gamma = beta.hi.copy()
        gamma[c] = (beta[c : c + 1] - change).hi
        return gamma

    def unshift_solution(
        self, W: Doubled, gamma: Doubled, level: FloatArray
    ) -> tuple[Doubled, Doubled]:
        """Express W and γ in terms of X, in one pass."""
        if not self.is_shifted:
            return W, self.unshift_coefficients(gamma, level)
        r = W.hi.shape[-1]
        levels = np.concatenate([np.zeros((*level.shape[:-1], r)), level], axis=-1)
        both = self.unshift_coefficients(Doubled.join([W, gamma], axis=-1), levels)
        return both[..., :r], both[..., r:]

    def unshift_coefficients(self, gamma: Doubled, level: FloatArray | None = None) -> Doubled:
        """β from γ, column by column, without the cancellation that β_c can suffer."""
        if (c := self.constant) is None or (change := self._change(gamma, level)) is None:
            return gamma
        parts = [gamma[..., :c, :], gamma[..., c : c + 1, :] + change, gamma[..., c + 1 :, :]]
        return Doubled.join(parts, axis=-2)

    def _change(self, coefficients: Doubled, level: FloatArray | None) -> Doubled | None:
        """Compute β_c − γ_c from either β or γ, or return None if it is 0."""
        if not self.is_shifted and (level is None or not np.count_nonzero(level)):
            return None
        change = Doubled(np.zeros_like(coefficients.hi[..., :1, :]) if level is None else level)
        if self.is_shifted:
            moved = self.center.reshape(-1, self.center.shape[-1]).any(axis=0)
            terms = coefficients[..., moved, :] * transposed(-self.center[..., moved])
            change = column_sums(Doubled.join([change, terms], axis=-2))
        if not np.count_nonzero(self.value != 1):
            return change
        quotient = Doubled(change.hi / self.value)
        remainder = change - quotient * np.asarray(self.value)
        return quotient + remainder.hi / self.value


def minus(A: FloatArray, point: FloatArray, times: Any = 1.0) -> FloatArray:
    """A − times · point, for a row and a column. NumPy is slow along many short rows."""
    if A.ndim > 2 or len(A) < _MANY_ROWS or np.count_nonzero(point) > _FEW_MOVED:
        return A - times * point
    Z = A.copy(order="K")
    for j in np.flatnonzero(point):
        Z[:, j : j + 1] -= times * point[0, j]
    return Z


def is_narrow(low: FloatArray, high: FloatArray, share: Any = NARROW) -> Any:
    """Whether columns with these least and greatest values lie far from 0, as a constant does."""
    return high - low < share * abs(high)


def extremes(A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value of each column, as rows."""
    return np.minimum.reduce(A, -2, keepdims=True), np.maximum.reduce(A, -2, keepdims=True)


def rough_means(A: FloatArray, wanted: Any, roots: FloatArray | None = None) -> FloatArray:
    """The means of the wanted columns, and 0 for the others, as a row. A constant's is exact.

    `roots` is a column of the square roots of any weights.
    """
    first = A[..., :1, :]
    if not np.count_nonzero(wanted):
        return np.zeros(first.shape)
    weights = np.ones((A.shape[-2], 1)) if roots is None else (roots / roots.max()) ** 2
    shares = transposed(weights / weights.sum(axis=-2, keepdims=True))
    mean = first + shares @ (A - first)
    spread = shares @ abs(A - mean)
    step = power_of_two(spread * _MEAN_PRECISION)
    rounded = np.where(step > np.spacing(abs(mean)), np.rint(mean / step) * step, mean)
    # A column that is already about 0 gains nothing.
    return np.where(wanted & (abs(mean) > spread), np.where(spread > 0, rounded, mean), 0.0)
