"""Kβ̂ and its standard errors, row by row: what t-tests and intervals are made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import warn
from .._labels import function_labels
from .._types import ArrayLike, FloatArray
from ..estimation.functions import estimable_or_warn, read_functions
from ..estimation.result import Fit
from ..linalg._norms import row_norms


@dataclass(eq=False)
class Estimates:
    K: FloatArray | None  # None stands for the identity
    value: FloatArray  # (q, m), NaN in a row that is not estimable
    root: FloatArray  # (q, k), so that the covariance is σ²·root·root′
    se: FloatArray  # (q, m)
    labels: Sequence[Any]


def estimates(fit: Fit, K: ArrayLike, name: str = "K") -> Estimates:
    labels: Sequence[Any]
    if K is None:
        rows, labels = None, fit.names
        value, root = fit._where_estimable(fit._factor.solution), fit._root
    else:
        rows = read_functions(fit, K, name)
        labels = function_labels(K, len(rows))
        value, root = fit._factor.for_tests.evaluate(rows), fit._factor.coordinates(rows)
        outside = ~estimable_or_warn(fit, rows, name)
        value[outside] = root[outside] = np.nan
    lengths = row_norms(root)[:, None] if root.shape[1] else abs(0 * value[:, :1])
    return Estimates(rows, value, root, lengths * fit._sigma, labels)


def error_scale(fit: Fit) -> FloatArray:
    """s as the denominator of a test statistic: NaN, with a warning, where the fit is exact."""
    s = fit._sigma
    if np.count_nonzero(s) == len(s):
        return s
    warn("The fit is exact, so there is no error to test against: statistics and p-values are NaN.")
    return np.where(s > 0, s, np.nan)
