"""The few quantities from which every deletion measure follows without a refit.

Deleting observation i is the same as giving it a parameter of its own [1]. After whitening, that
parameter's column is the unit vector uᵢ along column i of L⁻¹. With H = Q₁Q₁′ the whitened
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
from typing import TYPE_CHECKING

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import QR_ROUNDING, column_norms, nonzero, row_norms
from ..outputs.errors import GLMError, warn
from ..solver.doubled import DOUBLED_EPS

if TYPE_CHECKING:
    from .rows import Rows

_CANCELS = 1e-2  # a difference below this share of its terms is recomputed as a length
_LOST = 1e-11  # and below this share it is rounding
_LOST_IN_CHUNK = 10 * _LOST  # where it cannot be recomputed
_GROSS = 1e-4  # a row that leaves less than this of ‖r‖ has cost the other residuals 4 digits
_BEYOND_ROUNDING = 1e-6  # for a leverage above 1
_BATCH_ENTRIES = 2**22  # of the vectors (I − H)uᵢ that are held at once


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


def measure_deletion(rows: Rows) -> Deletion:
    precision_root = rows.precision_roots[:, None]
    h: FloatArray
    if rows.is_independent:
        fitted_sd = rows.fitted_sd()
        leverage = h = (fitted_sd * precision_root) ** 2
        z = rows.whitened_residuals.copy()
    else:
        XW = rows.coordinates()
        q = rows.solve(XW) / precision_root
        fitted_sd, h = row_norms(XW)[:, None], row_norms(q)[:, None] ** 2
        leverage = np.einsum("ij,ij->i", XW, q)[:, None] * precision_root
        z = rows.solve(rows.select(rows.residuals)) / precision_root
    if not (h <= 1 + _BEYOND_ROUNDING).all():
        raise GLMError(
            "A leverage came out above 1. Either the weights span too many orders of magnitude "
            "for leverages, or these are not the rows that were fitted."
        )
    one_minus_h = 1 - h
    sse_ratio = 1 - (z / nonzero(rows.solution.residual_norm)) ** 2 / one_minus_h
    found = Deletion(leverage, h, one_minus_h, z, sse_ratio, precision_root, fitted_sd)

    delicate = np.flatnonzero((one_minus_h[:, 0] < _CANCELS) | (sse_ratio < _CANCELS).any(axis=1))
    if len(delicate):
        if rows.is_chunk:
            one_minus_h[one_minus_h < _LOST_IN_CHUNK] = 0
            lost = (sse_ratio < _LOST_IN_CHUNK) & (one_minus_h > 0)
            sse_ratio[lost] = np.nan
            if lost.any() and rows.solution.n - rows.solution.dimension > 1:
                warn(
                    "One row holds nearly all of the SSE, so s without it is lost in rounding and "
                    "its jackknife residual is NaN. It is a gross outlier: refit without it."
                )
        else:
            _recompute(rows, found, delicate)
        alone = one_minus_h[:, 0] == 0
        h[delicate] = 1 - one_minus_h[delicate]
        one_minus_h[alone], sse_ratio[alone] = np.nan, 1
    return found


def _recompute(rows: Rows, found: Deletion, delicate: IntArray) -> None:
    """For high leverage or a gross outlier, work with the vector v = (I − H)uᵢ itself."""
    Sigma, r, length = rows.Sigma, rows.whitened_residuals, rows.solution.residual_norm
    Q = rows.whiten(rows.coordinates())
    for batch in np.array_split(delicate, len(delicate) * Sigma.n // _BATCH_ENTRIES + 1):
        V = (
            Sigma.whiten(1.0 * (np.arange(Sigma.n)[:, None] == batch))
            / found.precision_root[batch, 0]
        )
        for _ in range(2):
            V -= Q @ (Q.T @ V)
        for i, v in zip(batch, V.T, strict=True):
            square = v @ v
            responses = np.flatnonzero(
                (found.sse_ratio[i] < _CANCELS) | (found.one_minus_h[i] < _CANCELS)
            )
            z = v @ r[:, responses]
            found.one_minus_h[i], found.z[i, responses] = square * (square > _LOST**2), z
            left = column_norms(r[:, responses] - np.outer(v, z / square))
            if found.one_minus_h[i] > 0 and (gross := left < _GROSS * length[responses]).any():
                left[gross] = _without_outlier(rows, found, Q, v, i, responses[gross])
            found.sse_ratio[i, responses] = np.nan_to_num(left / length[responses], nan=1.0) ** 2


def _without_outlier(
    rows: Rows, found: Deletion, Q: FloatArray, v: FloatArray, i: int, responses: IntArray
) -> FloatArray:
    """√SSE₋ᵢ where row i has rounded the other residuals away: form them anew, about β̂₋ᵢ."""
    sample, solution, Sigma = rows.sample, rows.solution, rows.Sigma
    u = Sigma.whiten(np.eye(Sigma.n, 1, -int(i))) / found.precision_root[i]
    beta = solution.doubled_beta[:, responses] - solution.doubled_W @ (
        Q.T @ u * found.z[i, responses] / (v @ v)
    )
    e = (sample.response(sample.rows())[:, responses] - solution.times(rows.columns(), beta)).hi
    e[i] = 0  # any value will do, as row i has a parameter of its own
    r = Sigma.whiten(e)
    noise = QR_ROUNDING * column_norms(r) + DOUBLED_EPS * solution.signal[responses]
    r -= Q @ (Q.T @ r)
    left = column_norms(r - np.outer(v, v @ r / (v @ v)))
    return left * (left > noise)
