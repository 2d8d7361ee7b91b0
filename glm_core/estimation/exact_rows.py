"""A singular Σ as restrictions on β.

If ΣN = 0, then N′y = N′Xβ holds without error. The best linear unbiased estimate is least
squares on the other directions, subject to those equations.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from .._errors import GLMError
from ..linalg._constraints import restrict
from ..linalg._factor import Factor
from ..linalg._norms import column_norms, nonzero
from ..linalg._rank import RANK_TOL
from .sample import Sample


def impose_exact_rows(factor: Factor, sample: Sample) -> Factor:
    rows = sample.rows(slice(None))
    C, C_noise = sample.Sigma._exact(sample.X.array[rows])
    d, d_noise = sample.Sigma._exact(sample.response(rows).hi)
    C = np.where(abs(C) > C_noise / 4, C, 0.0)

    # Only the equations that stand out from rounding restrict β.
    scaled = C / nonzero(C_noise + factor.space.tol * column_norms(C))
    binding = np.arange(0)
    if scaled.size:
        rank = (np.linalg.svd(scaled, compute_uv=False) > 1).sum()
        binding = np.sort(qr(scaled.T, mode="r", pivoting=True)[1][:rank])
    restricted = restrict(factor, C[binding], d[binding])

    beta = abs(restricted.solution)
    miss = column_norms(restricted.evaluate(C, d))
    size = column_norms(abs(C) @ beta + abs(d))
    contradicted = miss > factor.space.tol.max(initial=RANK_TOL) * size + 4 * (
        d_noise + C_noise @ beta
    )
    if contradicted.any():
        raise GLMError(
            "y contradicts the model: Sigma is singular, so y must equal Xβ exactly in the "
            "directions without variance, and no β does that. Correct y or X, or give those "
            "directions a positive variance."
        )
    if sample.Sigma.n - sample.Sigma._nullity == restricted.dimension:
        return replace(restricted, residual_norm=np.zeros_like(restricted.residual_norm))
    return restricted
