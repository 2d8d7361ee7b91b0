"""The model that R² and the overall F-test compare with: a constant if X spans one, else 0."""

from dataclasses import dataclass

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import column_norms
from ..linalg.row_space import CLOSE_CALL, RowSpace
from ..outputs.errors import ContradictionError
from .constraints import Effects
from .doubled import Doubled
from .engine import least_squares
from .sample import Sample
from .solution import Solution

_FEW_ROWS = 4096  # from which a is first sought; it is then checked on them all


@dataclass(frozen=True)
class Baseline:
    centred: bool
    # The baseline as a hypothesis. There is none if restrictions exclude it, and no overall F.
    nested: Effects | None
    df: int  # the model's dimensions beyond the baseline
    explained: FloatArray  # (m,), √(TSS − SSE) if nested
    total: FloatArray  # (m,), √TSS


def constant_coefficients(X: FloatArray, solution: Solution) -> Doubled | None:
    """a with Xa = 1 and 0 in the dropped columns, if the columns span the constant."""
    kept, tol = solution.row_space.kept, solution.row_space.tol
    for rows in (X[:: len(X) // _FEW_ROWS + 1], X):
        sample = Sample.of(
            rows if len(kept) == len(tol) else rows[:, kept], np.ones((len(rows), 1))
        )
        fitted = least_squares(sample, tol[kept], "refined")
        if fitted.dimension == len(kept):  # these rows are enough to determine a
            break
    a = Doubled(np.zeros((len(tol), 1)))
    a[kept] = fitted.doubled_beta
    return a if is_spanned(column_norms(1 - X @ a.hi), column_norms(X) * tol, a.hi) else None


def is_spanned(residual_norm: FloatArray, noise: FloatArray, a: FloatArray) -> bool:
    """The rank rule for one more column: can rounding in X explain its residual?"""
    return bool(residual_norm[0] <= CLOSE_CALL * column_norms(noise[:, None] * a)[0])


def find_baseline(solution: Solution, a: Doubled | None, *, restricted: bool = False) -> Baseline:
    """Both baselines are hypotheses on the coefficients of the kept columns: β = 0, or β ∝ a.

    `restricted` says that the caller restricted the fit, which may have removed its constant.
    """
    everything = Doubled(solution.base.row_space.basis())
    K, centred = (
        (everything, False) if a is None else (_multiples_of(a, solution.base.row_space), True)
    )
    if centred and restricted and len(solution.directions(K).rows) == solution.dimension:
        K, centred = everything, False
    try:
        H = solution.effects(K)
    except ContradictionError:
        total = np.hypot(column_norms(solution.base.effects(K).z), solution.base.residual_norm)
        return Baseline(centred, None, solution.dimension - centred, total * np.nan, total)
    explained = column_norms(H.z)
    return Baseline(centred, H, len(H.z), explained, np.hypot(explained, solution.residual_norm))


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
