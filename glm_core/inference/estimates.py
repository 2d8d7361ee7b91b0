"""Estimates Kβ̂ with their standard errors, and the Wald statistic that tests them jointly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimation.functions import estimable_or_warn, read_functions
from ..estimation.model import Model
from ..estimation.variance import Joint
from ..inputs.labels import function_labels
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.norms import row_norms
from ..outputs.errors import warn
from ..solver.hypotheses import Effects
from ..solver.solution import Solution

_ROUNDING = 1e-14  # a few dozen roundings in float64


@dataclass(eq=False)
class Estimates:
    K: FloatArray | None  # None stands for the identity
    value: FloatArray  # (q, m), NaN in a row that is not estimable
    KW: FloatArray  # (q, r)
    se: FloatArray  # (q, m)
    df: Any  # as `Variance.df` gives it
    labels: Sequence[Any]


def estimates(model: Model, K: ArrayLike, name: str = "K") -> Estimates:
    labels: Sequence[Any]
    if K is None:
        rows, labels, value, KW = None, model.labels.names, model.beta, model.W
    else:
        rows = read_functions(model, K, name)
        labels = function_labels(K, len(rows), model.labels)
        value, KW = model.solution.estimate(rows), model.solution.coordinates(rows)
        KW = KW if KW.shape[1] else np.zeros((len(rows), 1))
        outside = ~estimable_or_warn(model, rows, name)
        value[outside] = KW[outside] = np.nan
        if model.solution.restrictions is not None:
            is_fixed = ~KW.any(axis=1, keepdims=True)
            value[is_fixed & (abs(value) <= _rounding(model.solution, rows))] = 0
    return Estimates(rows, value, KW, model.variance.se(KW), model.variance.df(KW), labels)


def _rounding(solution: Solution, K: FloatArray) -> FloatArray:
    """The rounding error that may remain in Kβ̂ where restrictions make it 0, (q, m).

    It is negligible beside both the terms that cancel and the unrestricted standard error.
    """
    terms = abs(K) @ abs(solution.beta)
    spread = np.outer(row_norms(solution.base.coordinates(K)), solution.residual_norm)
    return _ROUNDING * np.minimum(terms, spread)


def joint_distribution(model: Model, H: Effects, K: FloatArray | None = None) -> Joint:
    """The F distribution for testing H. K has the rows from which H was made, if there are any."""

    def as_stated() -> FloatArray:
        return H.Q.T if K is None else model.solution.coordinates(K[H.rows]) @ H.Q @ H.Q.T

    return model.variance.joint(H.Q, as_stated)


def wald_f(model: Model, H: Effects, K: FloatArray | None = None) -> tuple[FloatArray, Any]:
    """F = (Kβ̂ − μ)′[cov Kβ̂]⁻¹(Kβ̂ − μ)/q, (m,), and its denominator degrees of freedom."""
    df, scale = joint_distribution(model, H, K)
    s = np.where(model.variance.s > 0, model.variance.s, np.nan)
    return scale * (model.variance.wald_length(H.Q, H.z) / s) ** 2 / len(H.z), df


def warn_if_exact(model: Model) -> None:
    if np.count_nonzero(model.variance.s) < model.m:
        warn(
            "The fit is exact, so there is no error to test against: statistics and p-values "
            "are NaN."
        )
