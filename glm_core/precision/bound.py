"""The one bound on the error of a solution from cross-products. docs/accuracy.md derives it.

Let column j of [X y] have length dⱼ, and let entry (i, j) of their cross-products be off by at
most εᵢdⱼ + dᵢεⱼ. With G⁻ = WW′, put

    a² = d′|G⁻|d,    b² = ε′|G⁻|ε,    D = d_y + d′|β|,    E = ε_y + ε′|β|.

Then for every estimable kβ, to first order, the estimate is off by at most (aE + bD)/s standard
errors, and the standard error by a share of at most ab + DE/SSE. Leading axes are a stack.

The manual writes ε for e and G⁻ for C, and a(d), a(ε), f(d) and f(ε) for a, b, D and E.
"""

from typing import Any, NamedTuple

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import EPS, ROUNDOFF, transposed

# The roundings between a solution in doubled precision and a standard error, beyond one for each
# column.
_LAST_ROUNDINGS = 8
# The roundings of an entry of Q or u, from its product or its shift, and from its weight.
_DATA_ROUNDINGS = 2
# A Newton step takes this many products with W in float64.
_PRODUCTS_IN_A_STEP = 4
# Whitening by a correlated Σ rounds each entry a few times. These errors are taken as unrelated.
WHITENING_ERROR = 8 * EPS


class Bound(NamedTuple):
    """a and b are numbers, or (1, 1) for each of a stack. D and E are (1, m)."""

    a: Any
    b: Any
    D: Any
    E: Any
    p: int

    @staticmethod
    def of(W: FloatArray, beta: FloatArray, d: FloatArray, errors: FloatArray) -> "Bound":
        """Compute the bound's terms. The lengths `d` and the `errors` ε are rows, (1, p + m)."""
        p, both = beta.shape[-2], np.concatenate([d, errors], axis=-2)
        of_X = both[..., :p]
        squares = of_X @ abs(W @ transposed(W)) @ transposed(of_X)
        if squares.ndim == 2:  # arithmetic on plain numbers is far quicker
            a, b = squares[0, 0] ** 0.5, squares[1, 1] ** 0.5
        else:
            a, b = np.sqrt(squares[:, :1, :1]), np.sqrt(squares[:, 1:, 1:])
        DE = both[..., p:] + of_X @ abs(beta)
        return Bound(a, b, DE[..., :1, :], DE[..., 1:, :], p)

    @property
    def step_rounding(self) -> Any:
        """The share of a Newton step, in the norm of X, that float64 may lose."""
        return _PRODUCTS_IN_A_STEP * (self.p + 1) * self.p**0.5 * ROUNDOFF * self.a

    def error(self, residual_norm: FloatArray, df: int, W_step: Any, beta_step: Any) -> FloatArray:
        """Bound each response's error, after a last Newton step of these lengths in XW and Xβ."""
        a, b, D, E, p = self
        # In units of the residual. Where y is 0, or just the constant, so are D, E and the step.
        unit = residual_norm + (D == 0)
        D, E, lost = D / unit, E / unit, beta_step / unit * self.step_rounding
        in_estimates = (a * E + b * D + lost) * df**0.5
        in_sse = D * (E + lost)
        in_W = a * b + W_step * self.step_rounding + (p + _LAST_ROUNDINGS) * ROUNDOFF
        return in_estimates + in_sse + in_W

    def is_settled(self, W_step: Any, beta_step: FloatArray) -> bool:
        """Whether another Newton step would gain nothing, or could not be trusted to."""
        W_is_rough = W_step * self.step_rounding > self.a * self.b + EPS
        beta_is_rough = beta_step * self.step_rounding > self.a * self.E + self.b * self.D
        converges = self.step_rounding < _PRODUCTS_IN_A_STEP
        return not np.count_nonzero((W_is_rough | beta_is_rough) & converges)

    def is_exact_fit(self, residual_norm: FloatArray) -> Any:
        """Whether SSE is no larger than its own error."""
        return residual_norm <= np.sqrt(2 * self.D) * np.sqrt(self.E)

    def error_of_exact_fit(self) -> FloatArray:
        """With no residual to measure by, the error is relative to y."""
        return self.a * self.b + self.a * self.E / (self.D + (self.D == 0))


def error_of_projection(n: int, r: int, run: int, spread: float, fitted: Any, residual: Any) -> Any:
    """Bound the error of w₀ + Q′(u − Qw₀) in float64, with sums taken by runs of rows.

    The columns of Q are orthonormal but for the rounding of its entries, and `spread` is the
    2-norm of |Q|. `fitted` and `residual` are the lengths of w₀ and of u − Qw₀, over √SSE.
    """
    in_product = (r + _DATA_ROUNDINGS) * spread * fitted
    in_residual = ROUNDOFF * (in_product + 2 * _DATA_ROUNDINGS * (fitted + residual))
    in_correction = ROUNDOFF * (run + n // run + _DATA_ROUNDINGS) * spread * residual
    in_squares = ROUNDOFF * (n / 2 + _LAST_ROUNDINGS) * residual**2
    in_s = in_residual + in_correction * residual + in_squares
    return (in_residual + in_correction) * (n - r) ** 0.5 + in_s
