"""Iterative refinement for a sparse X that fits y too closely for the normal equations.

If X fits y exactly, or nearly so, SSE cancels beyond doubled precision. But W, which depends on X
alone, is still accurate. So QR is not needed. We form the residuals r from the rows, and repeat

    w = W′X′r,    β ← β + Ww,    SSE = r′r − w′w.

Each step multiplies the error in β by at most the relative error in W.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import column_products
from ..linalg.norms import column_norms, power_of_two
from ..precision.doubled import DOUBLED_EPS, Doubled
from ..precision.slices import FINEST
from .normal_equations import MOST_STEPS, by_cholesky
from .qr import require_in_range, without_noise
from .sample import Sample
from .solution import DIGITS, Solution, is_accepted
from .sparse_basis import SparseBasis
from .sparse_blocks import SparseBlocks

_LAST_STEP = 1e-3  # refinement stops at a step of this share of a standard error


def by_residuals(rows: SparseBlocks, tol: FloatArray) -> Solution | None:
    """Solve by refinement, or return None if X itself is too ill-conditioned for that."""
    alone = SparseBlocks(rows.sample.without_response(), rows.decided)
    products = alone.cross_products(FINEST)
    design = by_cholesky(products, alone, tol, FINEST) if products.is_finite() else None
    if design is None or not is_accepted(design.error, DIGITS):
        return None
    solution = refined(SparseBasis(rows.design, design.factorization), rows.sample)
    if solution is None:
        return None
    return replace(solution, level=rows.level, error=design.error)


def refined(basis: SparseBasis, sample: Sample) -> Solution | None:
    """Solve for the sample's y, given an accurate W. Return None if the steps do not converge."""
    design, factorization = basis.design, basis.factorization
    y, W = sample.response(sample.rows()), factorization.doubled_W
    (n, m), (p, r) = y.hi.shape, W.hi.shape
    beta, unit = Doubled(np.zeros((p, m))), np.empty((1, m))

    def residuals(j: slice) -> Doubled:
        """Compute the whitened residuals, scaled so that their squares cannot overflow."""
        white = design.whiten(y[:, j] - design.X @ beta[:, j])
        unit[:, j] = power_of_two(column_norms(white.hi))
        return white.scaled(1 / unit[:, j])

    for _ in range(MOST_STEPS):
        Xr, rr, _ = basis.slices.with_responses(residuals, m)
        w = basis.times_W_transposed(Xr)
        beta = beta + W @ (w * unit)
        step = column_products(w, w)
        length = np.sqrt(np.maximum(rr.hi - step, 0)) * unit
        solution = Solution(factorization, beta, np.zeros((1, m)), length[0], n, "refined", 0.0)
        noise = DOUBLED_EPS * solution.signal
        is_slight = step * max(n - r, 1) <= _LAST_STEP**2 * rr.hi
        if (is_slight | (np.sqrt(step) * unit <= noise)).all():
            require_in_range(W.hi[factorization.row_space.kept], beta.hi, solution.signal)
            return without_noise(solution)
    return None
