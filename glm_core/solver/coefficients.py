"""β̂ in doubled precision, and how Kβ̂ is read off it without losing digits to cancellation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..inputs.sparse import SparseMatrix
from ..inputs.types import FloatArray
from ..linalg.blocks import is_narrow_product, long_product
from ..linalg.norms import EPS, column_norms, row_norms
from ..outputs.cached import cached
from ..precision.doubled import DOUBLED_EPS, Doubled
from ..precision.sparse_doubled import SparseDoubled
from .factorization import MOST_CANCELLATION, Factorization

# Like MOST_CANCELLATION, but for terms measured in standard errors, where more can be allowed.
_MOST_IN_TESTS = 1e-12 / EPS


@dataclass(eq=False)
class Coefficients:
    """K is (q, p), and μ is (q, 1) or (q, m)."""

    factorization: Factorization
    doubled_beta: Doubled  # (p, m), one solution among many if columns are dependent
    level: FloatArray  # (1, m), the origin of y
    residual_norm: FloatArray  # √SSE, (m,)
    n: int  # the number of rows
    method: str
    error: float | None  # the bound on the relative error, or None if no digits are guaranteed

    @property
    def beta(self) -> FloatArray:
        return self.doubled_beta.hi

    def estimate(self, K: FloatArray, mu: FloatArray | Doubled | None = None) -> FloatArray:
        """Kβ̂ − μ, (q, m), accurate relative to its standard error."""
        return self._departure(K, mu, in_float64=self.float64_suffices(K))

    def predict(self, X: FloatArray, mu: FloatArray | Doubled | None = None) -> FloatArray:
        """Xβ̂ − μ for rows like those of X, accurate relative to the size of a residual."""
        return self._departure(X, mu, in_float64=self.predicts_in_float64)

    @property
    def predicts_in_float64(self) -> bool:
        return self.factorization.unrestricted is None and self.cancellation <= MOST_CANCELLATION

    @property
    def predicts_on_threads(self) -> bool:
        """Whether blocks of rows are better shared among our threads than left to BLAS."""
        return self.predicts_in_float64 and is_narrow_product(*self.beta.shape)

    @cached
    def signal(self) -> FloatArray:
        """The size of the terms xⱼβⱼ that cancel in the residual, (m,)."""
        return column_norms(self.factorization.norms[:, None] * self.beta)

    @cached
    def shifted_beta(self) -> FloatArray:
        return self.factorization.origin.shift_coefficients(self.doubled_beta, self.level)

    @cached
    def _shifted_signal(self) -> FloatArray:
        return column_norms(self.factorization.shifted_norms[:, None] * self.shifted_beta)

    @cached
    def cancellation(self) -> float:
        """The largest ratio of the terms of Xβ̂, measured from the origin, to the residual."""
        terms = self._shifted_signal
        return float(np.where(terms > 0, terms / self.residual_norm, 0.0).max())

    @property
    def magnification(self) -> float:
        """How much a rounding error in the shifted rows can grow on its way to the estimates."""
        return self.factorization.shifted_condition + self.cancellation

    def float64_suffices(self, K: FloatArray) -> bool:
        """Whether float64 gives Kβ̂ to 12 digits of its standard error, which is about s/√n."""
        if not self.factorization.float64_suffices:
            return False
        holds_level = self.factorization.origin.multiples(K).any()
        terms = self.signal if holds_level else self._shifted_signal
        return bool((terms <= _MOST_IN_TESTS / self.n**0.5 * self.residual_norm).all())

    def doubled_error(self) -> float:
        """The error that is left when the rows themselves are multiplied in doubled precision."""
        scaled_W = self.factorization.norms[:, None] * self.factorization.W
        condition = column_norms(row_norms(scaled_W)[:, None])[0]
        cancellation = np.nan_to_num(self.signal / self.residual_norm, posinf=0).max()
        return float(DOUBLED_EPS * (condition + cancellation) * self.n**0.5)

    def _departure(
        self, K: FloatArray, mu: FloatArray | Doubled | None, *, in_float64: bool
    ) -> FloatArray:
        mu = Doubled(np.zeros((1, 1))) if mu is None else Doubled.of(mu)
        if isinstance(K, SparseMatrix):
            return (SparseDoubled.of(K.csr) @ self.doubled_beta - mu).hi
        if not in_float64:
            return (self.factorization.times(K, self.doubled_beta) - mu).hi
        origin = self.factorization.origin
        value = long_product(origin.shift(K), self.shifted_beta)
        multiples = origin.multiples(K) if self.level.any() else np.zeros(1)
        value -= mu.hi - multiples * self.level if multiples.any() else mu.hi
        return value if mu.lo is None else value - mu.lo
