"""Weights so uneven that, in plain QR, the heaviest rows would round the others away."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..covariance.diagonal import Diagonal
from ..covariance.form import CovarianceForm
from ..linalg.norms import QR_ROUNDING, power_of_two
from ..linalg.triangles import graded_qr, triangular_inverse
from ..outputs.errors import GLMError
from .doubled import Doubled
from .solution import Solution
from .whitened import Whitened

# Rows whose weights' square roots differ by more than this share half of their digits at most.
STIFF = 1e8


def is_stiff(Sigma: CovarianceForm) -> bool:
    if not isinstance(Sigma, Diagonal):
        return False
    roots = Sigma.precision_roots()
    return bool(roots.max() > STIFF * roots.min())


def by_graded_qr(rows: Whitened, solution: Solution) -> Solution:
    """The solution again, from all the rows at once, heaviest first."""
    space, kept = solution.row_space, solution.row_space.kept
    Z, u = map(np.vstack, zip(*rows.blocks(), strict=True))
    Z = Z[:, kept]
    units = power_of_two(abs(Z / rows.Sigma.precision_roots()[:, None]).max(axis=0))
    triangle, pivots, light = graded_qr(Z / units, u)
    diagonal = triangle.R.diagonal()[:, None]
    inverse = triangular_inverse(triangle.R / diagonal) / units[pivots, None]
    W, gamma = np.zeros_like(solution.W), np.zeros_like(solution.beta)
    W[kept[pivots]], gamma[kept[pivots]] = inverse / diagonal.T, inverse @ (triangle.w / diagonal)
    if not np.isfinite(gamma).all():
        raise GLMError("The weights span too many orders of magnitude. Narrow their range.")
    kappa = np.linalg.norm(space.norms[:, None] * space.W)
    cancellation = np.nan_to_num(light / triangle.rest).max()
    return replace(
        solution,
        doubled_W=rows.origin.coefficients(Doubled(W)),
        doubled_beta=rows.origin.coefficients(Doubled(gamma), with_level=True),
        residual_norm=triangle.rest,
        error=float(QR_ROUNDING * max(kappa, cancellation)),
    )
