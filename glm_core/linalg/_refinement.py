"""Refine a least-squares factor in doubled precision.

Whatever W's errors, Z = XW is nearly orthonormal, so once Z and r = y − Xβ are formed
accurately, the problem that remains is perfectly conditioned. With Z′Z = S′S,

    W ← WS⁻¹,    w = S⁻ᵀZ′r,    β ← β + Ww,    SSE = r′r − w′w.

One round is enough unless the fit is exact or W was very poor.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .._types import FloatArray
from ._doubled import DOUBLED_EPS, Doubled, tiny_residual
from ._factor import Factor
from ._gram import cholesky_upper, doubled_cross_products
from ._norms import EPS, power_of_two, row_norms
from ._tall_qr import triangular_inverse

# Applies a function of (X, y) to each block of rows, and whitens the result.
Pass = Callable[[Callable[[FloatArray, Doubled], Doubled]], Iterable[Doubled]]

_MOST_ROUNDS = 8


def refine(factor: Factor, over_rows: Pass) -> tuple[Factor, bool]:
    """The refined factor, and whether it converged."""
    factor, df = factor.in_doubled, factor.n - factor.dimension
    unit = power_of_two(factor.residual_norm + EPS * factor.signal)  # keeps r′r in range
    for _ in range(_MOST_ROUNDS):
        G, g, squares = _cross_products(factor, over_rows, unit)
        S = cholesky_upper(G)
        if np.isnan(S).any():
            S = cholesky_upper(G + np.diag(1e-12 * G.diagonal()))
        S_inverse = triangular_inverse(S)
        W, w = factor.W @ S_inverse, S_inverse.T @ g
        step = (w * w).sum(axis=0)
        residual_norm = np.sqrt(np.maximum(squares - step, 0)) * unit
        factor = replace(factor, W=W, gamma=factor.gamma + W @ (w * unit))

        noise = DOUBLED_EPS * factor.signal
        settled = (step * max(df, 4) <= squares) | (np.sqrt(step) * unit <= noise)
        converged = settled.all() and abs(G - np.eye(len(G))).sum(axis=0).max(initial=0) < 0.5
        if converged:
            break

    # In an exact fit, what is left of the residual or of a coefficient is only rounding.
    inexact = (residual_norm > noise) & (df > 0)
    real = inexact | (abs(factor.gamma.hi) > row_norms(factor.W.hi)[:, None] * noise)
    refined = replace(factor, gamma=factor.gamma.where(real), residual_norm=residual_norm * inexact)
    return refined, bool(converged)


def _cross_products(
    factor: Factor, over_rows: Pass, unit: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    k, units = factor.dimension, factor.columns.units
    B = Doubled.join([factor.W, factor.gamma.scaled(1 / unit)], axis=1).scaled(units[:, None])

    nearly_exact = (factor.signal * factor.n**0.5 > 1e13 * factor.residual_norm).any()

    def basis_and_residual(X: FloatArray, y: Doubled) -> Doubled:
        X, y = X / units, y.scaled(1 / unit)
        product = X @ B
        product[:, k:] = tiny_residual(y, X, B[:, k:]) if nearly_exact else y - product[:, k:]
        return product

    return doubled_cross_products(over_rows(basis_and_residual), k)
