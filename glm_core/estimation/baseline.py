"""The model that R² and the overall F-test compare with: a constant if X spans one, else 0."""

from dataclasses import dataclass

import numpy as np

from .._errors import ContradictionError
from .._types import FloatArray
from ..linalg._constraints import effects, rank_of
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from ..linalg._norms import column_norms
from ..linalg._rank import RowSpace
from .engine import least_squares
from .sample import read_sample

_SAMPLE_ROWS = 4096


@dataclass(frozen=True)
class Baseline:
    centred: bool
    nested: bool  # false if restrictions exclude the baseline, which leaves no overall F
    df: int  # the model's dimensions beyond the baseline
    explained: FloatArray  # (m,), √(TSS − SSE) if nested
    total: FloatArray  # (m,), √TSS


def constant_coefficients(X: FloatArray, factor: Factor) -> Doubled | None:
    """a with Xa = 1 and 0 in the dropped columns, if the columns span the constant."""
    kept, tol = factor.space.kept, factor.space.tol
    for rows in (X[:: len(X) // _SAMPLE_ROWS + 1], X):
        sample = read_sample(rows if len(kept) == len(tol) else rows[:, kept], np.ones(len(rows)))[
            0
        ]
        fitted = least_squares(sample, tol[kept]).factor
        if fitted.dimension == len(kept):  # these rows are enough to determine a
            break
    a = Doubled(np.zeros((len(tol), 1)))
    a[kept] = fitted.in_doubled.gamma
    return a if is_spanned(column_norms(1 - X @ a.hi), column_norms(X) * tol, a.hi) else None


def is_spanned(residual_norm: FloatArray, noise: FloatArray, a: FloatArray) -> bool:
    """The rank rule for one more column: can rounding in X explain its residual?"""
    return bool(residual_norm[0] <= 4 * column_norms(noise[:, None] * a)[0])


def find_baseline(factor: Factor, a: Doubled | None, *, restricted: bool = False) -> Baseline:
    """Both baselines are hypotheses on the coefficients of the kept columns: β = 0, or β ∝ a.

    `restricted` says that the caller restricted the fit, which may have removed its constant.
    """
    everything = Doubled(factor.base.space.basis())
    K, centred = (everything, False) if a is None else (_multiples_of(a, factor.base.space), True)
    if centred and restricted and rank_of(factor, K) == factor.dimension:
        K, centred = everything, False
    try:
        z = effects(factor, K)[1]
    except ContradictionError:
        total = np.hypot(column_norms(effects(factor.base, K)[1]), factor.base.residual_norm)
        return Baseline(centred, False, factor.dimension - centred, total * np.nan, total)
    explained = column_norms(z)
    return Baseline(centred, True, len(z), explained, np.hypot(explained, factor.residual_norm))


def _multiples_of(a: Doubled, space: RowSpace) -> Doubled:
    """The rows aₖβⱼ − aⱼβₖ, for the largest term k and every other j."""
    M, a = space.basis(), a[space.kept]
    k = int((abs(a.hi[:, 0]) * space.norms[space.kept]).argmax())
    others = np.arange(len(M)) != k
    if np.count_nonzero(a.hi) == 1:
        return Doubled(M[others])
    diagonal = a[[k]].scaled(np.eye(len(M)))
    diagonal[:, [k]] = a.scaled(-1.0)
    K = Doubled(diagonal.hi[others] @ M)
    K[:, space.kept] = diagonal[others]
    return K
