"""What is known of X and Σ once the rows have been read: X′Σ⁻¹X = G = R′R, and G⁻ = WW′.

For the whitened X = Q₁R, W is R⁻¹. Then XW = Q₁ and K G⁻K′ = (KW)(KW)′, so that a variance is the
squared length of a row of KW. With dependent columns or restrictions W has fewer columns than rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import long_product, row_slices
from ..linalg.norms import DATA_ROUNDING, column_norms, nonzero, power_of_two, row_norms
from ..linalg.row_space import RowSpace
from ..linalg.triangles import triangle_of
from ..outputs.cached import cached
from ..precision.doubled import Doubled
from ..precision.origin import Origin

# Rows of K that agree to this relative size are the same.
ROW_TOL = 1e-12
# A sum whose terms are up to this much larger than itself still has 12 digits in float64.
MOST_CANCELLATION = 1024


@dataclass(eq=False)
class Factorization:
    R: FloatArray  # (k, p): a short matrix with the inner products of the shifted, whitened columns
    origin: Origin
    doubled_W: Doubled  # for X as it was given
    tol: FloatArray  # (p,), the share by which each column may be off
    decision: RowSpace | None  # None if the rank was plainly full
    unrestricted: Factorization | None = None  # if restrictions have taken directions from W

    @property
    def W(self) -> FloatArray:
        return self.doubled_W.hi

    @property
    def free(self) -> Factorization:
        """The factorization before any restrictions."""
        return self.unrestricted or self

    @cached
    def row_space(self) -> RowSpace:
        if self.decision is not None:
            return self.decision
        every = np.arange(len(self.tol))
        return RowSpace(every, every[:0], self.W[:, :0], self.norms, self.tol, self.W)

    @cached
    def short_X(self) -> FloatArray:
        """A matrix of a few rows with the same cross-products as the whitened X."""
        return self.origin.unshift(self.R)

    @cached
    def norms(self) -> FloatArray:
        """The lengths of the whitened columns."""
        return column_norms(self.short_X)

    @cached
    def independent_columns(self) -> IntArray:
        """The earliest columns that span X."""
        return self.free.row_space.earliest(self.short_X)

    @cached
    def log_determinant(self) -> float:
        """log |G|, for the `independent_columns`."""
        R = triangle_of(self.R[:, self.independent_columns])
        return 2 * float(np.log(abs(R.diagonal())).sum())

    def condition(self) -> tuple[float, FloatArray]:
        """The condition number of the columns at unit length, and their weakest direction."""
        W = self.free.W
        (p, r), norms = W.shape, nonzero(self.norms)
        if r == 0:
            return 1.0, np.zeros((0, p))
        _, values, Vt = np.linalg.svd(self.short_X / norms, full_matrices=False)
        if r < p:
            return float(values[0] / values[r - 1]), Vt[r - 1 : r]
        # 1/σ_min from W, which is accurate where σ_min itself is lost in rounding.
        return float(values[0] * np.linalg.norm(norms[:, None] * W, 2)), Vt[r - 1 :]

    def coordinates(self, K: FloatArray) -> FloatArray:
        """KW. It is exactly 0 in a row that restrictions fix."""
        if self.float64_suffices:
            return long_product(self.origin.shift(K), self.shifted_W)
        KW = self.times(K, self.doubled_W).hi
        if self.unrestricted is not None:
            lengths, terms = row_norms(KW), abs(K) @ row_norms(self.W)
            small = np.flatnonzero(lengths <= ROW_TOL * terms)
            before = row_norms(self.unrestricted.coordinates(K[small]))
            noise = 2 * DATA_ROUNDING * terms[small] + ROW_TOL * before
            KW[small[lengths[small] <= noise]] = 0
        return KW

    # Products are formed in float64 about the origin where that is enough, and else doubled.

    @cached
    def float64_suffices(self) -> bool:
        return self.unrestricted is None and self.shifted_condition <= MOST_CANCELLATION

    @cached
    def shifted_norms(self) -> FloatArray:
        return column_norms(self.R)

    @cached
    def shifted_W(self) -> FloatArray:
        return self.origin.shift_coefficients(self.doubled_W)

    @cached
    def shifted_condition(self) -> float:
        """Roughly how much larger than kW the terms of that sum can be."""
        return float(np.linalg.norm(self.shifted_norms[:, None] * self.shifted_W))

    @cached
    def units(self) -> FloatArray:
        return power_of_two(self.norms)

    def times(self, K: FloatArray | Doubled, B: Doubled) -> Doubled:
        """KB in doubled precision, whatever the units of the columns."""
        return product_in_units(K, B, self.units)


def product_in_units(K: FloatArray | Doubled, B: Doubled, units: FloatArray) -> Doubled:
    """KB in doubled precision, given powers of two near the sizes of the columns of K."""
    K, B = Doubled.of(K), B.scaled(units[:, None])
    blocks = row_slices(len(K.hi), len(units), doubled=True) or [slice(0)]
    return Doubled.join([K[rows].scaled(1 / units) @ B for rows in blocks], axis=0)
