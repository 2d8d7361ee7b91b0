"""The quantities from which every leave-one-out diagnostic follows without a refit.

Deleting observation i is the same as giving it a parameter of its own [1]. After whitening, that
parameter's column is the unit vector uᵢ along column i of L⁻¹. With H the whitened
projection and r the whitened residual,

    hᵢ = uᵢ′Huᵢ,    zᵢ = uᵢ′r,    SSE₋ᵢ = SSE − zᵢ²/(1 − hᵢ).

hᵢ is the deletion leverage. The leverage is Pᵢᵢ, on the diagonal of P_M. For independent errors
the two are equal, and zᵢ is the weighted residual.

References
----------
.. [1] Christensen, Pearson and Johnson (1992), Case-deletion diagnostics for mixed models,
   Technometrics 34, 38–45.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..covariance.products import batches_of
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import QR_ROUNDING, column_norms, nonzero
from ..outputs.errors import GLMError, warn
from ..solver.sample import Sample
from ..solver.solution import Solution
from ..solver.space import ModelSpace

_CANCELS = 1e-2  # a difference below this share of its terms is recomputed as a sum of squares
_LOST = 1e-11  # a residual vector shorter than this is only rounding error
_LOST_IN_CHUNK = 10 * _LOST  # the same for a difference in a chunk, which cannot be recomputed
_GROSS = 1e-4  # if deleting a row shrinks ‖r‖ this much, the other residuals have lost 4 digits
_BEYOND_ROUNDING = 1e-6  # a leverage that exceeds 1 by more than this is an error


@dataclass(eq=False)
class Deletion:
    """Each field has a row for each row in use. It is (n, 1), or (n, m) if it depends on y."""

    leverage: FloatArray  # Pᵢᵢ
    h: FloatArray
    one_minus_h: FloatArray  # computed without cancellation, and NaN where it is 0
    z: FloatArray
    sse_ratio: FloatArray  # SSE₋ᵢ/SSE
    precision_root: FloatArray  # √(Σ⁻¹)ᵢᵢ
    fitted_sd: FloatArray  # √(xᵢG⁻xᵢ′)


def measure_deletion(
    space: ModelSpace, sample: Sample, solution: Solution, r: FloatArray, *, is_chunk: bool
) -> Deletion:
    """Compute the leave-one-out quantities from the whitened residuals r."""
    Sigma, (leverage, h, fitted_sd) = space.Sigma, space.leverages()
    if not (h <= 1 + _BEYOND_ROUNDING).all():
        raise GLMError(
            "A leverage came out above 1, which is impossible. Either the weights span too many "
            "orders of magnitude, or these are not the rows that were fitted. Narrow the range of "
            "the weights, or pass the same rows as before."
        )
    precision_root = Sigma.precision_roots()[:, None]
    z = space.along_rows(r.copy())
    one_minus_h = 1 - h
    sse_ratio = 1 - (z / nonzero(solution.residual_norm)) ** 2 / one_minus_h
    found = Deletion(leverage, h, one_minus_h, z, sse_ratio, precision_root, fitted_sd)

    has_lost_digits = (one_minus_h[:, 0] < space.cancels) | (sse_ratio < _CANCELS).any(axis=1)
    if len(inexact := np.flatnonzero(has_lost_digits)) == 0:
        return found
    if is_chunk:
        _mark_lost_digits(found, warns=solution.n - space.rank > 1)
    else:
        is_known = space.is_fitted_alone(inexact)
        one_minus_h[inexact[is_known]] = z[inexact[is_known]] = 0
        _recompute(space, sample, solution, r, found, inexact[~is_known])
    has_leverage_one = one_minus_h[:, 0] == 0
    h[inexact] = 1 - one_minus_h[inexact]
    one_minus_h[has_leverage_one], sse_ratio[has_leverage_one] = np.nan, 1
    return found


def _mark_lost_digits(found: Deletion, *, warns: bool) -> None:
    """In a chunk of a stream, mark the values that only the other rows could recompute."""
    found.one_minus_h[found.one_minus_h < _LOST_IN_CHUNK] = 0
    is_lost = (found.sse_ratio < _LOST_IN_CHUNK) & (found.one_minus_h > 0)
    found.sse_ratio[is_lost] = np.nan
    if warns and is_lost.any():
        warn(
            "One row holds nearly all of the SSE, so the residual standard error without that row "
            "is lost in rounding, and its jackknife residual is NaN. The row is a gross outlier: "
            "refit without it."
        )


def _recompute(
    space: ModelSpace,
    sample: Sample,
    solution: Solution,
    r: FloatArray,
    found: Deletion,
    inexact: IntArray,
) -> None:
    """Recompute rows of high leverage, and gross outliers, from the vector v = (I − H)uᵢ."""
    Sigma, length = space.Sigma, solution.residual_norm

    def without_outlier(i: int, u: FloatArray, v: FloatArray, responses: IntArray) -> FloatArray:
        """Compute √SSE₋ᵢ from new residuals about β̂₋ᵢ, as row i has swamped the old ones."""
        step = np.outer(space.Q1_operator.T @ u, found.z[i, responses] / (v @ v))
        e, noise = space.residuals_without(i, sample, solution, step, responses)
        white = Sigma.whiten(e)
        others = space.residualize(white)
        root_sse = column_norms(others - np.outer(v, v @ others / (v @ v)))
        return root_sse * (root_sse > noise + QR_ROUNDING * column_norms(white))

    for batch in batches_of(inexact, Sigma.n):
        indicators = 1.0 * (np.arange(Sigma.n)[:, None] == batch)
        U = Sigma.whiten(indicators) / found.precision_root[batch, 0]
        for i, u, v in zip(batch, U.T, space.residualize(U, twice=True).T, strict=True):
            one_minus_h = v @ v
            cancels = (found.sse_ratio[i] < _CANCELS) | (found.one_minus_h[i] < _CANCELS)
            responses = np.flatnonzero(cancels)
            found.z[i, responses] = z = v @ r[:, responses]
            found.one_minus_h[i] = one_minus_h * (one_minus_h > _LOST**2)
            root_sse = column_norms(r[:, responses] - np.outer(v, z / one_minus_h))
            is_gross = root_sse < _GROSS * length[responses]
            if found.one_minus_h[i] > 0 and is_gross.any():
                root_sse[is_gross] = without_outlier(i, u, v, responses[is_gross])
            shrinkage = np.nan_to_num(root_sse / length[responses], nan=1.0)
            found.sse_ratio[i, responses] = shrinkage**2
