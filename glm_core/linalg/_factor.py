"""The one object that every fit ends in, and every statistic is read from.

For the whitened X = Q₁R it holds W = R⁻¹, the solution and the length of the residual.
Then XW = Q₁ and G⁻ = WW′, so that K G⁻K′ = (KW)(KW)′: a variance is the squared length
of a row of KW. With dependent columns or restrictions W has fewer columns than rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached
from .._types import FloatArray
from ._doubled import Doubled
from ._norms import EPS, column_norms, nonzero, power_of_two, row_norms
from ._origin import Origin
from ._rank import RowSpace
from ._redundancy import ROW_TOL
from ._tall_qr import row_slices

# A sum whose terms are up to this much larger than itself still has 13 digits in float64.
_MILD = 256


@dataclass(eq=False)
class Columns:
    """The whitened columns of X, shifted, as R with the same inner products."""

    R: FloatArray  # (k, p)
    origin: Origin

    @cached
    def spread(self) -> FloatArray:
        """The lengths of the shifted columns."""
        return column_norms(self.R)

    @cached
    def norms(self) -> FloatArray:
        return column_norms(self.origin.unshift(self.R))

    @cached
    def units(self) -> FloatArray:
        return power_of_two(self.norms)


@dataclass(eq=False)
class Restrictions:
    """The rows Kβ = μ that were imposed on `base`."""

    base: Factor
    K: Doubled  # (q, p)
    mu: Doubled  # (q, 1) or (q, m)


@dataclass(eq=False)
class Factor:
    columns: Columns
    space: RowSpace
    # If `doubled`, W and gamma are in doubled precision and in terms of X, so gamma is β.
    # If not, they are float64 and in terms of the shifted columns, which is faster to use.
    doubled: bool
    W: Doubled  # (p, dimension)
    gamma: Doubled  # (p, m), one solution among many if columns are dependent
    residual_norm: FloatArray  # (m,)
    n: int  # the number of rows
    restrictions: Restrictions | None = None

    @property
    def dimension(self) -> int:
        """The number of directions in which the fitted values are free to move."""
        return self.W.hi.shape[1]

    @property
    def base(self) -> Factor:
        """The factor without its restrictions."""
        return self if self.restrictions is None else self.restrictions.base

    @cached
    def in_doubled(self) -> Factor:
        """The same factor in doubled precision and in terms of X."""
        if self.doubled:
            return self
        origin = self.columns.origin
        W = origin.doubled_coefficients(self.W)
        beta = origin.doubled_coefficients(self.gamma, origin.level)
        return replace(self, doubled=True, W=W, gamma=beta)

    @cached
    def root(self) -> FloatArray:
        """W in terms of X, (p, dimension)."""
        return self.W.hi if self.doubled else self.columns.origin.coefficients(self.W.hi)

    @cached
    def rough_solution(self) -> FloatArray:
        """`solution`, except that the constant's coefficient may have suffered cancellation."""
        origin = self.columns.origin
        return self.gamma.hi if self.doubled else origin.coefficients(self.gamma.hi, origin.level)

    @cached
    def solution(self) -> FloatArray:
        """A least-squares β, (p, m)."""
        origin, beta = self.columns.origin, self.rough_solution
        if self.doubled or origin.constant is None:
            return beta
        terms = abs(origin.center).dot(abs(self.gamma.hi))
        cancels = terms > abs(_MILD * origin.value * beta[origin.constant])
        if np.count_nonzero(cancels):
            beta = beta.copy()
            exact = origin.doubled_coefficients(self.gamma[:, cancels], origin.level[cancels])
            beta[:, cancels] = exact.hi
        return beta

    @cached
    def signal(self) -> FloatArray:
        """The size of the terms xⱼβⱼ that cancel in the residual, (m,)."""
        return column_norms(self.columns.norms[:, None] * self.rough_solution)

    @cached
    def is_mild(self) -> bool:
        """Whether float64 gives any Kβ to 12 digits of its standard error."""
        return bool((self.signal * self.n**0.5 <= 16 * _MILD * self.residual_norm).all())

    @property
    def for_tests(self) -> Factor:
        return self if self.is_mild else self.in_doubled

    def times(self, K: FloatArray | Doubled, B: Doubled) -> Doubled:
        """KB in doubled precision, whatever the units of the columns."""
        K, units = Doubled.of(K), self.columns.units
        B = B.scaled(units[:, None])
        blocks = row_slices(len(K.hi), len(units), doubled=True) or [slice(0)]
        return Doubled.join([K[rows].scaled(1 / units) @ B for rows in blocks], axis=0)

    def coordinates(self, K: FloatArray) -> FloatArray:
        """KW, (q, dimension). It is exactly 0 in a row that the restrictions fix."""
        if not self.doubled:
            return self.columns.origin.shift(K) @ self.W.hi
        KW = self.times(K, self.W).hi
        if self.restrictions is not None:
            lengths, terms = row_norms(KW), abs(K) @ row_norms(self.W.hi)
            small = np.flatnonzero(lengths <= ROW_TOL * terms)
            before = row_norms(self.base.coordinates(K[small]))
            KW[small[lengths[small] <= 8 * EPS * terms[small] + ROW_TOL * before]] = 0
        return KW

    def evaluate(self, K: FloatArray, mu: FloatArray | Doubled | None = None) -> FloatArray:
        """Kβ − μ, (q, m), accurate in the sense of the residuals: relative to σ̂."""
        mu = Doubled(np.zeros((1, 1))) if mu is None else Doubled.of(mu)
        if self.doubled:
            return (self.times(K, self.gamma) - mu).hi
        origin = self.columns.origin
        value = origin.shift(K) @ self.gamma.hi + (origin.multiples(K) * origin.level - mu.hi)
        return value if mu.lo is None else value - mu.lo

    def condition(self) -> tuple[float, FloatArray]:
        """The condition number of the columns at unit length, and their weakest direction."""
        base = self.base
        if base.dimension == 0:
            return 1.0, np.zeros((0, len(self.space.norms)))
        norms = nonzero(self.columns.norms)
        _, values, Vt = np.linalg.svd(
            self.columns.origin.unshift(self.columns.R) / norms, full_matrices=False
        )
        weakest = base.dimension - 1
        if len(base.space.dropped):
            return float(values[0] / values[weakest]), Vt[weakest : weakest + 1]
        # 1/σ_min from W, which is accurate where σ_min itself is lost in rounding.
        return float(values[0] * np.linalg.norm(norms[:, None] * base.root, 2)), Vt[weakest:]
