"""The few quantities from which every deletion measure follows without a refit.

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

_CANCELS = 1e-2  # a difference below this share of its terms is recomputed as a length
_LOST = 1e-11  # and below this share it is rounding
_LOST_IN_CHUNK = 10 * _LOST  # where it cannot be recomputed
_GROSS = 1e-4  # a row that leaves less than this of ‖r‖ has cost the other residuals 4 digits
_BEYOND_ROUNDING = 1e-6  # for a leverage above 1


@dataclass(eq=False)
class Deletion:
    """Columns (n, 1), or (n, m) where they depend on y, for the rows in use."""

    leverage: FloatArray  # Pᵢᵢ
    h: FloatArray
    one_minus_h: FloatArray  # without cancellation, and NaN where it is 0
    z: FloatArray
    sse_ratio: FloatArray  # SSE₋ᵢ/SSE
    precision_root: FloatArray  # √(Σ⁻¹)ᵢᵢ
    fitted_sd: FloatArray  # √(xᵢG⁻xᵢ′)


def measure_deletion(
    space: ModelSpace, sample: Sample, solution: Solution, r: FloatArray, *, is_chunk: bool
) -> Deletion:
    """`r` is the whitened residuals."""
    Sigma, (leverage, h, fitted_sd) = space.Sigma, space.leverages()
    if not (h <= 1 + _BEYOND_ROUNDING).all():
        raise GLMError(
            "A leverage came out above 1. Either the weights span too many orders of magnitude "
            "for leverages, or these are not the rows that were fitted."
        )
    precision_root = Sigma.precision_roots()[:, None]
    z = r.copy() if Sigma.is_independent else Sigma.whiten_transposed(r) / precision_root
    one_minus_h = 1 - h
    sse_ratio = 1 - (z / nonzero(solution.residual_norm)) ** 2 / one_minus_h
    found = Deletion(leverage, h, one_minus_h, z, sse_ratio, precision_root, fitted_sd)

    is_delicate = (one_minus_h[:, 0] < space.cancels) | (sse_ratio < _CANCELS).any(axis=1)
    if len(delicate := np.flatnonzero(is_delicate)) == 0:
        return found
    if is_chunk:
        _mark_what_is_lost(found, warns=solution.n - space.rank > 1)
    else:
        is_known = space.is_fitted_alone(delicate)
        one_minus_h[delicate[is_known]] = z[delicate[is_known]] = 0
        _recompute(space, sample, solution, r, found, delicate[~is_known])
    is_alone = one_minus_h[:, 0] == 0
    h[delicate] = 1 - one_minus_h[delicate]
    one_minus_h[is_alone], sse_ratio[is_alone] = np.nan, 1
    return found


def _mark_what_is_lost(found: Deletion, *, warns: bool) -> None:
    """A chunk lacks the other rows, from which it could be recomputed."""
    found.one_minus_h[found.one_minus_h < _LOST_IN_CHUNK] = 0
    is_lost = (found.sse_ratio < _LOST_IN_CHUNK) & (found.one_minus_h > 0)
    found.sse_ratio[is_lost] = np.nan
    if warns and is_lost.any():
        warn(
            "One row holds nearly all of the SSE, so s without it is lost in rounding and "
            "its jackknife residual is NaN. It is a gross outlier: refit without it."
        )


def _recompute(
    space: ModelSpace,
    sample: Sample,
    solution: Solution,
    r: FloatArray,
    found: Deletion,
    delicate: IntArray,
) -> None:
    """For high leverage or a gross outlier, work with the vector v = (I − H)uᵢ itself."""
    Sigma, length = space.Sigma, solution.residual_norm

    def without_outlier(i: int, u: FloatArray, v: FloatArray, responses: IntArray) -> FloatArray:
        """√SSE₋ᵢ where row i has rounded the other residuals away: form them anew, about β̂₋ᵢ."""
        step = np.outer(space.Q1_operator.T @ u, found.z[i, responses] / (v @ v))
        e, noise = space.residuals_without(i, sample, solution, step, responses)
        white = Sigma.whiten(e)
        others = space.residualize(white)
        left = column_norms(others - np.outer(v, v @ others / (v @ v)))
        return left * (left > noise + QR_ROUNDING * column_norms(white))

    for batch in batches_of(delicate, Sigma.n):
        indicators = 1.0 * (np.arange(Sigma.n)[:, None] == batch)
        U = Sigma.whiten(indicators) / found.precision_root[batch, 0]
        for i, u, v in zip(batch, U.T, space.residualize(U, twice=True).T, strict=True):
            one_minus_h = v @ v
            cancels = (found.sse_ratio[i] < _CANCELS) | (found.one_minus_h[i] < _CANCELS)
            responses = np.flatnonzero(cancels)
            found.z[i, responses] = z = v @ r[:, responses]
            found.one_minus_h[i] = one_minus_h * (one_minus_h > _LOST**2)
            left = column_norms(r[:, responses] - np.outer(v, z / one_minus_h))
            if found.one_minus_h[i] > 0 and (is_gross := left < _GROSS * length[responses]).any():
                left[is_gross] = without_outlier(i, u, v, responses[is_gross])
            found.sse_ratio[i, responses] = np.nan_to_num(left / length[responses], nan=1.0) ** 2
