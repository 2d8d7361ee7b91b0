"""The model that R² and the overall F-test compare with: a constant if X spans one, else 0."""

from dataclasses import dataclass

import numpy as np

from .._errors import ContradictionError
from .._snapshot import Snapshot
from .._types import FloatArray
from ..covariance._diagonal import Identity
from ..linalg._constraints import effects, rank_of
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from ..linalg._norms import column_norms
from .engine import least_squares
from .sample import Sample

_SAMPLE_ROWS = 4096


@dataclass(frozen=True)
class Baseline:
    centred: bool
    nested: bool  # false if restrictions exclude the baseline, which leaves no overall F
    explained: FloatArray  # (m,), √(TSS − SSE) if nested
    total: FloatArray  # (m,), √TSS


def constant_coefficients(X: FloatArray, factor: Factor) -> Doubled | None:
    """a with Xa = 1, if the columns span the constant without any of them being it."""
    tol, rank = factor.space.tol, len(factor.space.kept)
    for rows in (X[:: len(X) // _SAMPLE_ROWS + 1], X):
        ones = np.ones((len(rows), 1))
        sample = Sample(Snapshot(rows, "X"), Snapshot(ones, "y"), None, Identity(len(rows)))
        fitted = least_squares(sample, tol).factor
        if fitted.dimension >= rank:  # these rows are enough to determine a
            break
    a = fitted.in_doubled.gamma
    return a if is_spanned(column_norms(1 - X @ a.hi), column_norms(X) * tol, a.hi) else None


def is_spanned(residual_norm: FloatArray, noise: FloatArray, a: FloatArray) -> bool:
    """The rank rule for one more column: can rounding in X explain its residual?"""
    return bool(residual_norm[0] <= 4 * column_norms(noise[:, None] * a)[0])


def find_baseline(factor: Factor, a: Doubled | None) -> Baseline:
    """The baseline β ∝ a is the hypothesis that aₖβⱼ − aⱼβₖ = 0 for every j ≠ k."""
    everything = Doubled(np.eye(len(factor.space.norms)))
    K, centred = (everything, False) if a is None else (_multiples_of(a, factor), True)
    if centred and factor.restrictions is not None and rank_of(factor, K) == factor.dimension:
        K, centred = everything, False  # restrictions that fix the level leave no free constant
    try:
        explained = column_norms(effects(factor, K)[1])
        return Baseline(centred, True, explained, np.hypot(explained, factor.residual_norm))
    except ContradictionError:
        total = np.hypot(column_norms(effects(factor.base, K)[1]), factor.base.residual_norm)
        return Baseline(centred, False, np.full_like(total, np.nan), total)


def _multiples_of(a: Doubled, factor: Factor) -> Doubled:
    p = len(a.hi)
    k = int((abs(a.hi[:, 0]) * factor.space.norms).argmax())
    K = Doubled(np.eye(p) * a.hi[k], None if a.lo is None else np.eye(p) * a.lo[k])
    K[:, k : k + 1] = a.scaled(-1.0)
    return K[np.arange(p) != k]
