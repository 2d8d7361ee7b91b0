"""The ladder's first rung for a small design of full rank and one response, or for a stack of them.

It is the method of `normal_equations`, applied to A = [X y] as a whole. With A′A = R′R,

    B = [W  −β]
        [0   1]

is R⁻¹ with its last column rescaled, and AB = [Z e]. The same step on B′A′AB then corrects B.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..covariance.diagonal import Identity
from ..inputs.types import FloatArray
from ..linalg.triangles import inverse_root
from ..precision.doubled import Doubled, corrected
from ..precision.origin import GLIMPSE_ROWS, Origin, extremes, is_narrow
from ..precision.small import SmallProducts
from .factorization import Factorization
from .rank import is_well_conditioned
from .sample import Sample
from .solution import Solution

_MOST_ENTRIES, _MOST_COLUMNS = 2**17, 31
# This rung shifts no columns, so it often fails if a column's range is below this share of its
# size. With more than this many rows a failure is costly, and the rung is then not tried.
_FEW_ROWS, _TOO_NARROW = 2000, 0.01
_IDENTITY = np.eye(_MOST_COLUMNS + 1)


class Small(NamedTuple):
    R: FloatArray  # (p, p)
    B: Doubled  # [W β], (p, p + 1)
    residual_norm: Any
    error: Any  # infinite or NaN unless the rank is plainly full


def is_small(n: int, p: int, m: int) -> bool:
    return m == 1 and 0 < p < n and n * (p + 1) <= _MOST_ENTRIES and p <= _MOST_COLUMNS


def solve_small(columns: FloatArray, roots: FloatArray | None, tol: FloatArray) -> Small:
    """Solve from `columns`, which is [X y]′ and is overwritten. `roots` is a row of √weights."""
    p, n = columns.shape[-2] - 1, columns.shape[-1]
    if roots is not None:
        columns *= roots
    products = SmallProducts(columns)
    B = _solving(inverse_root(products.AA))[0]
    AAB = products.times(B)
    # B and AAB are triangular, on opposite sides, so nothing cancels above the diagonal of B′AAB.
    step, residual_norm = _solving(inverse_root(B.swapaxes(-1, -2) @ AAB))
    error, condition = products.error(residual_norm, n - p, is_rounded=roots is not None)

    X_scale, y_scale = products.scale[..., :p, :], products.scale[..., p:, :]
    R = (AAB[..., :p, :] @ step[..., :p] / X_scale).swapaxes(-1, -2)
    B = B[..., :p, :] * X_scale
    step -= _IDENTITY[: p + 1, : p + 1]
    B[..., p:] /= -y_scale
    step[..., :p, p:] /= -y_scale
    is_plain = is_well_conditioned(condition, tol)
    return Small(R, corrected(B, B @ step), residual_norm / y_scale[..., 0, 0], error / is_plain)


def _solving(R_inverse: FloatArray) -> tuple[FloatArray, Any]:
    """Scale the last column of R⁻¹ to end in 1. Also return the residual's length, R[-1, -1]."""
    residual_norm = 1 / R_inverse[..., -1, -1]
    R_inverse[..., -1] = R_inverse[..., -1] / R_inverse[..., -1:, -1]
    return R_inverse, residual_norm


def by_small_rung(sample: Sample, tol: FloatArray) -> Solution | None:
    """Solve and bound the error, or return None if this rung does not suit the sample."""
    Sigma, X, y = sample.Sigma, sample.X.array, sample.y.array
    n, p = Sigma.n, len(tol)
    is_simple = Sigma.bandwidth == 0 and not Sigma.nullity and sample.offset is None
    if not (is_simple and is_small(n, p, y.shape[1])) or sample.X.borrowed or sample.y.borrowed:
        return None
    if sample.used is not None:
        X, y = X[sample.used], y[sample.used]
    if n > _FEW_ROWS:
        low, high = extremes(X[:: n // GLIMPSE_ROWS])
        if np.count_nonzero((low < high) & is_narrow(low, high, _TOO_NARROW)):
            return None
    columns = np.empty((p + 1, n))
    columns[:p], columns[p:] = X.T, y.T
    origin = _origin(columns[:p])

    roots = None if isinstance(Sigma, Identity) else Sigma.precision_roots()
    R, B, residual_norm, error = solve_small(columns, roots, tol)
    factorization = Factorization(R, origin, B[:, :p], tol, None)
    level, residual_norm = np.zeros((1, 1)), np.array([residual_norm])
    return Solution(
        factorization, B[:, p:], level, residual_norm, n, "cholesky", float(error), is_plain=True
    )


def _origin(columns: FloatArray) -> Origin:
    """Find the first constant column, if there is one. No column is shifted."""
    center = np.zeros((1, len(columns)))
    for j, (first, second) in enumerate(columns[:, :2].tolist()):
        if first == second and not np.count_nonzero(columns[j] != first):
            return Origin(j, first, center)
    return Origin(None, 1.0, center)
