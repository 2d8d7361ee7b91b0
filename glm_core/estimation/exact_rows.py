"""A singular Σ as restrictions on β.

If ΣN = 0, then N′y = N′Xβ holds without error. The best linear unbiased estimate is least
squares on the other directions, subject to those equations. They are formed from the shifted
data, as Cγ = d, so that a large offset does not magnify the rounding in N.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from .._errors import GLMError
from ..linalg._constraints import restrict
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from ..linalg._norms import EPS, column_norms, nonzero
from ..linalg._rank import RANK_TOL
from .sample import Sample


def impose_exact_rows(factor: Factor, sample: Sample) -> Factor:
    rows, Sigma, origin = sample.rows(slice(None)), sample.Sigma, factor.columns.origin
    X, y = sample.X.array[rows], sample.response(rows)
    C, C_noise = Sigma._exact(X - origin.center)
    d, d_noise = Sigma._exact((y - origin.level).hi)
    C = np.where(abs(C) > C_noise / 4, C, 0.0)
    # Add the rounding of the data as they were given. The constant has none.
    rounding = np.where(factor.space.tol > RANK_TOL, factor.space.tol, 4 * EPS)
    rounding[np.arange(len(rounding)) == origin.constant] = 0
    C_noise += RANK_TOL * column_norms(C) + rounding * Sigma._exact_size(X)
    d_noise += RANK_TOL * column_norms(d) + 4 * EPS * Sigma._exact_size(sample.y.array[rows])

    # Only the equations that stand out from rounding restrict β.
    scaled, binding = C / nonzero(C_noise), np.arange(0)
    if scaled.size:
        rank = (np.linalg.svd(scaled, compute_uv=False) > 1).sum()
        binding = np.sort(qr(scaled.T, mode="r", pivoting=True)[1][:rank])
    multiples = Doubled(origin.multiples(C))
    K, mu = multiples @ origin.center[None] + C, multiples @ origin.level[None] + d
    restricted = restrict(factor, K[binding], mu[binding])

    miss = column_norms((restricted.times(K, restricted.gamma) - mu).hi)
    gamma = origin.shifted_coefficients(restricted.solution)
    if (miss > 4 * (d_noise + C_noise @ abs(gamma))).any():
        raise GLMError(
            "y contradicts the model: Sigma is singular, so y must equal Xβ exactly in the "
            "directions without variance, and no β does that. Correct y or X, or give those "
            "directions a positive variance."
        )
    if Sigma.n - Sigma._nullity == restricted.dimension:
        return replace(restricted, residual_norm=np.zeros_like(restricted.residual_norm))
    return restricted
