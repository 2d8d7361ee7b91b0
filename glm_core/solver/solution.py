"""What the data say about Kβ: the one object that every route ends in.

For the whitened X = Q₁R it holds W = R⁻¹, a solution and the length of the residual.
Then XW = Q₁ and G⁻ = WW′, so that K G⁻K′ = (KW)(KW)′: a variance is the squared length
of a row of KW. With dependent columns or restrictions W has fewer columns than rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import DATA_ROUNDING, EPS, column_norms, nonzero, row_norms
from ..linalg.row_space import RowSpace
from ..linalg.triangles import row_slices, triangle_of
from ..outputs.cached import cached
from . import constraints
from .bound import PROMISE
from .constraints import Effects, Restrictions
from .doubled import Doubled
from .rank import Columns
from .redundancy import ROW_TOL

# A sum whose terms are up to this much larger than itself still has 12 digits in float64.
_MOST_CANCELLATION = 1024
_MOST_IN_TESTS = PROMISE / EPS  # the same for terms over a standard error, whose bound is looser


@dataclass(eq=False)
class Solution:
    columns: Columns
    row_space: RowSpace
    doubled_W: Doubled  # (p, dimension)
    doubled_beta: Doubled  # (p, m), one solution among many if columns are dependent
    residual_norm: FloatArray  # √SSE, (m,)
    n: int  # the number of rows
    method: str
    error: float  # at most, in the sense of the promise
    restrictions: Restrictions | None = None

    # What statistics ask. K is (q, p), and μ is (q, 1) or (q, m).

    @property
    def W(self) -> FloatArray:
        return self.doubled_W.hi

    @property
    def beta(self) -> FloatArray:
        return self.doubled_beta.hi

    @property
    def dimension(self) -> int:
        """The number of directions in which the fitted values are free to move."""
        return self.doubled_W.hi.shape[1]

    @property
    def base(self) -> Solution:
        """The solution without its restrictions."""
        return self if self.restrictions is None else self.restrictions.base

    @property
    def constant_column(self) -> int | None:
        return self.columns.origin.constant

    def is_estimable(self, K: FloatArray) -> BoolArray:
        return self.row_space.contains(K)

    def coordinates(self, K: FloatArray) -> FloatArray:
        """KW, (q, dimension). It is exactly 0 in a row that the restrictions fix."""
        if self.restrictions is None and self.shifted_condition <= _MOST_CANCELLATION:
            return self.columns.origin.shift(K) @ self.shifted[0]
        KW = self.times(K, self.doubled_W).hi
        if self.restrictions is not None:
            lengths, terms = row_norms(KW), abs(K) @ row_norms(self.W)
            small = np.flatnonzero(lengths <= ROW_TOL * terms)
            before = row_norms(self.base.coordinates(K[small]))
            KW[small[lengths[small] <= 2 * DATA_ROUNDING * terms[small] + ROW_TOL * before]] = 0
        return KW

    def estimate(self, K: FloatArray, mu: FloatArray | Doubled | None = None) -> FloatArray:
        """Kβ̂ − μ, (q, m), accurate relative to its standard error."""
        return self._departure(K, mu, self.suits_tests)

    def predict(self, X: FloatArray, mu: FloatArray | Doubled | None = None) -> FloatArray:
        """Xβ̂ − μ for rows like those of X, accurate relative to the size of a residual."""
        suits = self.restrictions is None and self.cancellation <= _MOST_CANCELLATION
        return self._departure(X, mu, suits)

    def effects(self, K: FloatArray | Doubled, mu: FloatArray | Doubled | None = None) -> Effects:
        """Of the hypothesis Kβ = μ, where μ is 0 unless given."""
        return constraints.effects(self, K, mu)

    def directions(self, K: FloatArray | Doubled) -> Effects:
        """The directions in which Kβ can move, whatever the restrictions' values. z is not used."""
        return constraints.effects(self, K, None, homogeneous=True)

    def restrict(self, K: FloatArray | Doubled, mu: FloatArray | Doubled | None = None) -> Solution:
        """The solution under Kβ = μ."""
        return constraints.restrict(self, K, mu)

    def at(self, beta: FloatArray) -> Solution:
        """The solution that noiseless data from this β, (p, m), would give."""
        B = Doubled(beta)
        true = replace(self.base, doubled_beta=B, residual_norm=np.zeros(beta.shape[1]))
        if self.restrictions is None:
            return true
        return true.restrict(self.restrictions.K, true.times(self.restrictions.K, B).hi)

    @cached
    def log_determinant(self) -> float:
        """log |G|, for the earliest columns that span X."""
        R = triangle_of(self.columns.R[:, self.independent_columns])
        return 2 * float(np.log(abs(R.diagonal())).sum())

    @cached
    def independent_columns(self) -> IntArray:
        """The earliest columns that span X."""
        return self.base.row_space.earliest(self.columns.origin.unshift(self.columns.R))

    def condition(self) -> tuple[float, FloatArray]:
        """The condition number of the columns at unit length, and their weakest direction."""
        base = self.base
        if base.dimension == 0:
            return 1.0, np.zeros((0, len(self.row_space.norms)))
        norms = nonzero(self.columns.norms)
        _, values, Vt = np.linalg.svd(
            self.columns.origin.unshift(self.columns.R) / norms, full_matrices=False
        )
        weakest = base.dimension - 1
        if len(base.row_space.dropped):
            return float(values[0] / values[weakest]), Vt[weakest : weakest + 1]
        # 1/σ_min from W, which is accurate where σ_min itself is lost in rounding.
        return float(values[0] * np.linalg.norm(norms[:, None] * base.W, 2)), Vt[weakest:]

    # How they are answered: in float64 about the origin where that is enough, else doubled.

    @cached
    def shifted(self) -> tuple[FloatArray, FloatArray]:
        """W and γ for the shifted columns."""
        back = self.columns.origin.reversed()
        gamma = back.coefficients(self.doubled_beta, with_level=True)
        return back.coefficients(self.doubled_W).hi, gamma.hi

    @cached
    def shifted_condition(self) -> float:
        """About how much larger than kW its terms can be."""
        return float(np.linalg.norm(self.columns.shifted_norms[:, None] * self.shifted[0]))

    @cached
    def signal(self) -> FloatArray:
        """The size of the terms xⱼβⱼ that cancel in the residual, (m,)."""
        return column_norms(self.columns.norms[:, None] * self.beta)

    @cached
    def cancellation(self) -> float:
        """How much larger than a residual its terms are, about the origin, at worst."""
        terms = column_norms(self.columns.shifted_norms[:, None] * self.shifted[1])
        return float(np.where(terms > 0, terms / self.residual_norm, 0.0).max())

    @cached
    def suits_tests(self) -> bool:
        """Whether float64 gives any kβ̂ to 12 digits of its standard error, which is about s/√n."""
        most = _MOST_IN_TESTS / self.n**0.5 * self.residual_norm
        well_conditioned = self.shifted_condition <= _MOST_CANCELLATION
        return self.restrictions is None and well_conditioned and bool((self.signal <= most).all())

    def times(self, K: FloatArray | Doubled, B: Doubled) -> Doubled:
        """KB in doubled precision, whatever the units of the columns."""
        K, units = Doubled.of(K), self.columns.units
        B = B.scaled(units[:, None])
        blocks = row_slices(len(K.hi), len(units), doubled=True) or [slice(0)]
        return Doubled.join([K[rows].scaled(1 / units) @ B for rows in blocks], axis=0)

    def _departure(self, K: FloatArray, mu: FloatArray | Doubled | None, suits: bool) -> FloatArray:
        mu = Doubled(np.zeros((1, 1))) if mu is None else Doubled.of(mu)
        if not suits:
            return (self.times(K, self.doubled_beta) - mu).hi
        origin = self.columns.origin
        value = origin.shift(K) @ self.shifted[1]
        value -= mu.hi - origin.multiples(K) * origin.level if origin.level.any() else mu.hi
        return value if mu.lo is None else value - mu.lo
