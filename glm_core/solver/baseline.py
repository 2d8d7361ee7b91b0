"""The model that R² and the overall F-test compare with: a constant if X spans one, else 0."""

from dataclasses import dataclass

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import column_norms
from ..linalg.row_space import CLOSE_CALL, RowSpace
from ..outputs.errors import ContradictionError
from ..precision.doubled import Doubled
from .factorization import Factorization
from .hypotheses import Effects
from .ladder import least_squares
from .sample import Sample
from .solution import Solution

_FEW_ROWS = 4096  # a is first solved from this many rows, and then checked on all of them


@dataclass(frozen=True)
class Baseline:
    centred: bool
    # The baseline as a hypothesis. There is none if restrictions exclude it, and no overall F.
    nested: Effects | None
    df: int  # the model's dimensions beyond the baseline
    explained: FloatArray  # (m,), √(TSS − SSE) if nested
    total: FloatArray  # (m,), √TSS


@dataclass(frozen=True)
class Constant:
    """The coefficients a, (p, 1), for which Xa = 1. They are 0 for the dropped columns."""

    doubled: Doubled

    @property
    def coefficients(self) -> FloatArray:
        return self.doubled.hi


def explicit_constant(solution: Solution) -> Constant | None:
    """Return a if one column of X is constant."""
    origin = solution.factorization.origin
    if origin.constant is None:
        return None
    return Constant(Doubled(np.eye(len(solution.W), 1, -origin.constant) / origin.value))


def implicit_constant(X: FloatArray, factorization: Factorization) -> Constant | None:
    """Return a if some combination of the columns is constant."""
    kept, tol = factorization.row_space.kept, factorization.tol
    for rows in (X[:: len(X) // _FEW_ROWS + 1], X):
        sample = Sample.of(
            rows if len(kept) == len(tol) else rows[:, kept], np.ones((len(rows), 1))
        )
        fitted = least_squares(sample, tol[kept], "refined")
        if fitted.dimension == len(kept):  # these rows are enough to determine a
            break
    a = Doubled(np.zeros((len(tol), 1)))
    a[kept] = fitted.doubled_beta
    residual_norm = column_norms(1 - X @ a.hi)
    return Constant(a) if is_spanned(residual_norm, column_norms(X) * tol, a.hi) else None


def is_spanned(residual_norm: FloatArray, noise: FloatArray, a: FloatArray) -> bool:
    """Whether rounding in X can explain the residual of one more column, as in the rank rule."""
    return bool(residual_norm[0] <= CLOSE_CALL * column_norms(noise[:, None] * a)[0])


def find_baseline(
    solution: Solution, constant: Constant | None, *, restricted: bool = False
) -> Baseline:
    """Both baselines are hypotheses on the coefficients of the kept columns: β = 0, or β ∝ a.

    `restricted` says that the caller restricted the fit, which may have removed its constant.
    """
    everything = Doubled(solution.base.row_space.basis())
    centred = constant is not None
    K = everything if constant is None else _multiples_of(constant.doubled, solution.base.row_space)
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
