"""The few quantities from which every deletion measure follows without a refit.

Deleting observation i is the same as giving it a parameter of its own. After whitening, that
parameter's column is the unit vector uᵢ along L⁻¹eᵢ; for independent errors it is just eᵢ. With
H = QQ′ the whitened projection and r the whitened residual,

    hᵢ = uᵢ′Huᵢ,    zᵢ = uᵢ′r,    SSE₋ᵢ = SSE − zᵢ²/(1 − hᵢ).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import GLMError, warn
from .._types import FloatArray, IntArray
from ..estimation.result import Fit, require_fit
from ..estimation.sample import Sample
from ..estimation.source import InMemory
from ..linalg._doubled import DOUBLED_EPS
from ..linalg._norms import EPS, column_norms

_CANCELS = 1e-2  # a difference below this share of its terms is recomputed as a length
_LOST = 1e-11  # and below this share it is rounding


@dataclass(eq=False)
class Deletion:
    """Columns (n, 1), or (n, m) where they depend on y, for the rows in use."""

    sample: Sample
    leverage: FloatArray  # the diagonal of P_M, which is h unless errors are correlated
    h: FloatArray
    slack: FloatArray  # 1 − h, NaN where it is 0
    z: FloatArray
    remaining: FloatArray  # SSE₋ᵢ/SSE
    precision: FloatArray  # √(Σ⁻¹)ᵢᵢ
    spread: FloatArray  # √(xᵢG⁻xᵢ′)


def deletion(fit: Fit, what: str) -> Deletion:
    require_fit(fit)
    if "deletion" not in fit._cache:
        sample = fit._source.rows(what)
        sample.Sigma._require_regular(what)
        fit._cache["deletion"] = _measure(fit, sample)
    return fit._cache["deletion"]


def directions(fit: Fit, sample: Sample) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Blocks of rows, with their rows of XW and their Q′uᵢ."""
    Sigma = sample.Sigma
    for block in sample.blocks():
        XW = fit._factor.coordinates(sample.X.array[sample.rows(block)])
        q = Sigma._whiten_from(block.start, XW)
        if Sigma._reach != 0:
            q = Sigma._whiten_transposed(q) / Sigma._precision_roots()[:, None]
        yield block, XW, q


def _measure(fit: Fit, sample: Sample) -> Deletion:
    Sigma, independent = sample.Sigma, sample.Sigma._reach == 0
    precision = Sigma._precision_roots()[:, None]
    h = np.empty((Sigma.n, 1))
    for block, XW, q in directions(fit, sample):
        h[block, 0] = np.einsum("ij,ij->i", q, q)
        if not independent:
            leverage = np.einsum("ij,ij->i", XW, q)[:, None] * precision
            spread = column_norms(XW.T)[:, None]
    if not (h <= 1 + 1e-6).all():
        raise GLMError(
            "A leverage came out above 1. Either the weights span too many orders of magnitude "
            "for leverages, or these are not the rows that were fitted."
        )
    r = Sigma._whiten(fit._residuals[sample.rows(slice(None))])
    if independent:
        leverage, spread, z = h, np.sqrt(h) / precision, r.copy()
    else:
        z = Sigma._whiten_transposed(r) / precision
    slack = 1 - h
    found = Deletion(sample, leverage, h, slack, z, _remaining(fit, z, slack), precision, spread)

    rows = np.flatnonzero((slack[:, 0] < _CANCELS) | (found.remaining < _CANCELS).any(axis=1))
    if len(rows):
        if isinstance(fit._source, InMemory) and fit._source.is_chunk:
            slack[slack < 10 * _LOST] = 0
            lost = (found.remaining < 10 * _LOST) & (slack > 0)
            found.remaining[lost] = np.nan
            if lost.any() and fit.df_resid > 1:
                warn(
                    "One row holds nearly all of the SSE, so s without it is lost in rounding and "
                    "its jackknife residual is NaN. It is a gross outlier: refit without it."
                )
        else:
            _recompute(fit, found, r, rows)
        alone = slack[:, 0] == 0
        h[rows] = 1 - slack[rows]
        slack[alone], found.remaining[alone] = np.nan, 1
    return found


def _remaining(fit: Fit, z: FloatArray, slack: FloatArray) -> FloatArray:
    length = fit._factor.residual_norm
    return 1 - (z / np.where(length > 0, length, 1.0)) ** 2 / slack


def _recompute(fit: Fit, found: Deletion, r: FloatArray, rows: IntArray) -> None:
    """For high leverage or a gross outlier, work with the vector v = (I − H)uᵢ itself."""
    sample, length = found.sample, fit._factor.residual_norm
    Sigma = sample.Sigma
    Q = Sigma._whiten(fit._factor.coordinates(sample.X.array[sample.rows(slice(None))]))
    for batch in np.array_split(rows, len(rows) * Sigma.n // 2**22 + 1):
        V = Sigma._whiten(1.0 * (np.arange(Sigma.n)[:, None] == batch)) / found.precision[batch, 0]
        for _ in range(2):
            V -= Q @ (Q.T @ V)
        for i, v in zip(batch, V.T, strict=True):
            slack = v @ v
            responses = np.flatnonzero(
                (found.remaining[i] < _CANCELS) | (found.slack[i] < _CANCELS)
            )
            z = v @ r[:, responses]
            found.slack[i], found.z[i, responses] = slack * (slack > _LOST**2), z
            left = column_norms(r[:, responses] - np.outer(v, z / slack))
            if found.slack[i] > 0 and (gross := left < 1e-4 * length[responses]).any():
                left[gross] = _without_outlier(fit, found, Q, v, i, responses[gross])
            found.remaining[i, responses] = np.nan_to_num(left / length[responses], nan=1.0) ** 2


def _without_outlier(
    fit: Fit, found: Deletion, Q: FloatArray, v: FloatArray, i: int, responses: IntArray
) -> FloatArray:
    """√SSE₋ᵢ where row i has rounded the other residuals away: form them anew, about β̂₋ᵢ."""
    sample, factor = found.sample, fit._factor.in_doubled
    Sigma, rows = sample.Sigma, sample.rows(slice(None))
    u = Sigma._whiten(np.eye(Sigma.n, 1, -int(i))) / found.precision[i]
    beta = factor.gamma[:, responses] - factor.W @ (Q.T @ u * found.z[i, responses] / (v @ v))
    e = (sample.response(rows)[:, responses] - factor.times(sample.X.array[rows], beta)).hi
    e[i] = 0  # any value will do, as row i has a parameter of its own
    r = Sigma._whiten(e)
    noise = 16 * EPS * column_norms(r) + DOUBLED_EPS * factor.signal[responses]
    r -= Q @ (Q.T @ r)
    left = column_norms(r - np.outer(v, v @ r / (v @ v)))
    return left * (left > noise)
