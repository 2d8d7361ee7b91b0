"""Weights so uneven that, in plain QR, the heaviest rows would round the others away."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import GLMError
from ..covariance._diagonal import Diagonal
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from ..linalg._norms import EPS, power_of_two
from ..linalg._tall_qr import graded_qr, triangular_inverse
from . import accuracy
from .accuracy import Solved
from .whitened import Whitened


def is_stiff(rows: Whitened, factor: Factor) -> bool:
    if not isinstance(rows.Sigma, Diagonal) or factor.dimension == 0:
        return False
    roots = rows.Sigma._precision_roots()
    return bool(roots.max() > 1e8 * roots.min())


def by_graded_qr(rows: Whitened, factor: Factor) -> Solved:
    """The factor again, from all the rows at once, heaviest first."""
    space, kept = factor.space, factor.space.kept
    Z, u = rows.whole()
    Z = Z[:, kept]
    units = power_of_two(abs(Z / rows.Sigma._precision_roots()[:, None]).max(axis=0))
    triangle, pivots, light = graded_qr(Z / units, u)
    diagonal = triangle.R.diagonal()[:, None]
    inverse = triangular_inverse(triangle.R / diagonal) / units[pivots, None]
    W, gamma = np.zeros_like(factor.W.hi), np.zeros_like(factor.gamma.hi)
    W[kept[pivots]], gamma[kept[pivots]] = inverse / diagonal.T, inverse @ (triangle.w / diagonal)
    if not np.isfinite(gamma).all():
        raise GLMError("The weights span too many orders of magnitude. Narrow their range.")
    graded = replace(factor, W=Doubled(W), gamma=Doubled(gamma), residual_norm=triangle.rest)
    kappa = accuracy.shifted_condition(space.norms[:, None] * space.W)
    cancellation = np.nan_to_num(light / triangle.rest).max()
    return Solved(graded, "householder", float(16 * EPS * max(kappa, cancellation)))
