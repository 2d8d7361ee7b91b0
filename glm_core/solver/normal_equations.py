"""Solve X′Xβ = X′y from cross-products that carry more digits than float64.

Cholesky in float64 gives a first W = R⁻¹ and β. Whatever their errors, Z = XW is nearly
orthonormal. So once Z′Z, Z′e and e′e are known accurately for e = y − Xβ, the problem that remains
is perfectly conditioned. With Z′Z = S′S, a Newton step is

    W ← WS⁻¹,    w = S⁻ᵀZ′e,    β ← β + Ww,    SSE = e′e − w′w.

One step is enough unless the fit is exact or W was very poor. This is Cholesky QR applied a
second time [1], with a step of iterative refinement. Leading axes are a stack.

References
----------
.. [1] Yamamoto, Nakatsukasa, Yanagisawa and Fukaya (2015), Roundoff error analysis of the
   CholeskyQR2 algorithm, Electronic Transactions on Numerical Analysis 44, 306–326.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import column_products
from ..linalg.norms import ROUNDOFF, transposed
from ..linalg.row_space import RowSpace
from ..linalg.triangles import inverse_root
from ..precision.bound import Bound
from ..precision.cross_products import CrossProducts
from ..precision.doubled import Doubled, corrected
from ..precision.origin import Origin
from ..precision.slices import COARSE
from .factorization import Factorization
from .rank import is_plainly_full_rank, start_on
from .row_blocks import RowBlocks
from .solution import DIGITS, Solution, is_accepted

MOST_STEPS = 8


class Normal(NamedTuple):
    """A solution in terms of the shifted columns."""

    R: FloatArray  # (r, p), with R′R = X′X
    W: Doubled  # (p, r)
    beta: Doubled  # (p, m)
    residual_norm: FloatArray  # (1, m)
    bound: Bound
    error: FloatArray  # (1, m). It is NaN or large if the solution cannot be trusted.


def by_cholesky(
    products: CrossProducts, rows: RowBlocks, tol: FloatArray, rung: int
) -> Solution | None:
    """Solve and bound the error. Return None if these cross-products leave the rank in doubt."""
    W, row_space = inverse_root(products.XX), None
    if not is_plainly_full_rank(W, products, rows.origin, tol):
        row_space = rows.row_space(products, tol, rung)
        if row_space is None or row_space.doubtful:
            return None
        W = start_on(products, row_space)
    normal = solve_normal(products, W, rows.n, rung)
    return unshifted(normal, rows.origin, rows.level, rows.n, tol, row_space)


def solve_normal(products: CrossProducts, W: FloatArray, n: int, rung: int) -> Normal:
    """Refine a rough W, (p, r). It is upper triangular, with rows of 0 for dependent columns."""
    r, d = W.shape[-1], products.lengths()
    beta = W @ (transposed(W) @ products.Xy)
    B = Doubled(np.concatenate([W, beta], axis=-1))
    # Aim for one digit more than is promised, unless so many columns put it out of reach.
    enough = DIGITS + is_accepted(W.shape[-2] * ROUNDOFF, DIGITS + 1)
    for _ in range(MOST_STEPS):
        XXW, Xe, ee, rounding = products.of_residuals(B, d, fine=rung > COARSE)
        # W and XXW are triangular, on opposite sides, so nothing cancels above the diagonal of Z′Z.
        Wt = transposed(B.hi[..., :r])
        S_inverse, w, residual_norm = newton_step(Wt @ XXW, Wt @ Xe, ee)
        step = np.concatenate([S_inverse, S_inverse @ w], axis=-1)
        step -= np.eye(r, step.shape[-1])
        change = B.hi[..., :r] @ step
        B = corrected(B.hi, change if B.lo is None else change + B.lo)

        sizes = column_products(step, step)
        W_step, beta_step = (
            np.add.reduce(sizes[..., :r], -1, keepdims=True) ** 0.5,
            sizes[..., r:] ** 0.5,
        )
        bound = Bound.of(B.hi[..., :r], B.hi[..., r:], d, products.error + rounding * d)
        error = bound.error(residual_norm, n - r, W_step, beta_step)
        if is_accepted(error.max(), enough) or bound.is_settled(W_step, beta_step):
            break
    return Normal(transposed(XXW @ S_inverse), B[..., :r], B[..., r:], residual_norm, bound, error)


def newton_step(
    ZZ: FloatArray, Ze: FloatArray, ee: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return S⁻¹, w and √SSE. `ee` and √SSE are rows, with an entry for each response."""
    S_inverse = inverse_root(ZZ)
    w = transposed(S_inverse) @ Ze
    return S_inverse, w, np.sqrt(np.maximum(ee - column_products(w, w), 0.0))


def unshifted(
    normal: Normal,
    origin: Origin,
    level: FloatArray,
    n: int,
    tol: FloatArray,
    row_space: RowSpace | None,
) -> Solution:
    """Express the solution in terms of X and y as they were given."""
    W, beta = origin.unshift_solution(normal.W, normal.beta, level)
    factorization = Factorization(normal.R, origin, W, tol, row_space)
    error = float(normal.error.max())
    return Solution(factorization, beta, level, normal.residual_norm[0], n, "cholesky", error)
