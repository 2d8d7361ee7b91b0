"""The solution under another Σ, from a first solution and a triangle, without a pass over the rows.

Let B = [XW₀ e₀] hold the first solution's basis and residuals, and let T′T = B′Σ⁻¹B with

    T = [T₁  t]
        [0   τ].

Regressing e₀ on XW₀ gives W = W₀T₁⁻¹, β̂ = β̂₀ + Wt and √SSE = |τ|. That holds for any W₀ and β̂₀,
so the first solution may be rough. Only the rounding of B and of its QR factorization matters.
"""

from dataclasses import replace

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.triangles import triangular_inverse
from ..precision.bound import WHITENING_ERROR
from ..precision.doubled import Doubled
from .solution import DIGITS, Solution, is_accepted


def reweighted(first: Solution, T: FloatArray) -> Solution | None:
    """None unless it keeps all the digits. Σ must be the first Σ plus a covariance matrix.

    Whitening by Σ then shrinks the rounding errors of B. As for any correlated Σ, they are taken
    to be unrelated from row to row.
    """
    old, r = first.factorization, first.dimension
    if old.decision is not None or r == 0 or not first.residual_norm[0]:
        return None
    inverse, t, tau = triangular_inverse(T), T[:r, r:], abs(T[r, r:])
    shrinkage = np.linalg.norm(np.vstack([inverse[:r], inverse[r] * first.residual_norm]))
    step_in_se = np.linalg.norm(t) / tau[0] * first.n**0.5
    error = WHITENING_ERROR * shrinkage * (first.magnification + step_in_se)
    if not is_accepted(error, DIGITS):
        return None
    # e₀ was computed from the coefficients about the origin, after they were rounded.
    beta0 = old.origin.unshift_coefficients(Doubled(first.shifted_beta), first.level)
    W = old.doubled_W @ inverse[:r, :r]
    R = T[:r, :r] @ np.linalg.solve(old.R @ old.shifted_W, old.R)  # T₁W₀⁻¹, in any units
    return replace(
        first,
        factorization=replace(old, R=R, doubled_W=W),
        doubled_beta=beta0 + W @ t,
        residual_norm=tau,
        error=float(error),
        is_plain=False,
    )
