"""A singular Σ as restrictions on β.

If ΣN = 0, then N′y = N′Xβ holds without error. The best linear unbiased estimate is least
squares on the other directions, subject to those equations. They are formed from the shifted
data, as Cγ = d, so that a large offset does not magnify the rounding in N.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..inputs.arrays import RANK_TOL
from ..linalg.norms import DATA_ROUNDING, column_norms, nonzero
from ..linalg.row_space import CLOSE_CALL
from ..outputs.errors import GLMError
from ..precision.doubled import Doubled
from .sample import Sample
from .solution import Solution


def impose_exact_rows(solution: Solution, sample: Sample) -> Solution:
    rows, Sigma = sample.rows(), sample.Sigma
    X, y = sample.X.array[rows], sample.response(rows)
    origin, level = solution.factorization.origin, solution.level
    C, C_noise = Sigma.null_part(X - origin.center)
    d, d_noise = Sigma.null_part((y - level).hi)
    C = np.where(abs(C) > C_noise / CLOSE_CALL, C, 0.0)
    # Add the rounding of the data as they were given. The constant has none.
    rounding = np.where(solution.row_space.tol > RANK_TOL, solution.row_space.tol, DATA_ROUNDING)
    rounding[np.arange(len(rounding)) == origin.constant] = 0
    C_noise += RANK_TOL * column_norms(C) + rounding * Sigma.null_part_size(X)
    d_noise += RANK_TOL * column_norms(d) + DATA_ROUNDING * Sigma.null_part_size(
        sample.y.array[rows]
    )

    # Only the equations that stand out from rounding restrict β.
    scaled, binding = C / nonzero(C_noise), np.arange(0)
    if scaled.size:
        rank = (np.linalg.svd(scaled, compute_uv=False) > 1).sum()
        binding = np.sort(qr(scaled.T, mode="r", pivoting=True)[1][:rank])
    multiples = Doubled(origin.multiples(C))
    K, mu = multiples @ origin.center + C, multiples @ level + d
    restricted = solution.restrict(K[binding], mu[binding])
    assert restricted.restrictions is not None
    restricted.restrictions.n_exact = len(binding)

    miss = column_norms((restricted.factorization.times(K, restricted.doubled_beta) - mu).hi)
    if (miss > CLOSE_CALL * (d_noise + C_noise @ abs(restricted.shifted_beta))).any():
        raise GLMError(
            "y contradicts the model: Sigma is singular, so y must equal Xβ exactly in the "
            "directions without variance, and no β does that. Correct y or X, or give those "
            "directions a positive variance."
        )
    if Sigma.n - Sigma.nullity == restricted.dimension:
        return replace(restricted, residual_norm=np.zeros_like(restricted.residual_norm))
    return restricted
