"""Groups of identical rows of X, and the model that gives each group a mean of its own."""

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.precision import RANK_TOL
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..solver.ladder import least_squares
from ..solver.sample import Sample
from .rows import Rows

# Orthogonal polynomials made by QR give equal x values that differ by up to about 1e-13 of the
# column's size. No design has levels as close as this.
_SAME = 1e-11
_MOST_KEYS = 2**62  # so that a key fits in an int64


def replicate_groups(rows: Rows) -> IntArray:
    """A number from 0 up for each row in use, which is the same where the rows of X are."""
    X = rows.space.columns()
    key, keys = np.zeros(len(X), dtype=np.int64), 1
    for column in X.T:
        values = np.unique(column := column.copy())
        if np.ptp(values) <= RANK_TOL * abs(values[0]):  # a constant, but for rounding
            continue
        # The range alone would be inflated by an outlier, and the magnitude by a large mean.
        size = min(np.ptp(values), np.quantile(abs(values), 0.75, method="lower") or np.inf)
        starts = values[1:][np.diff(values) > _SAME * size]
        if len(starts) == len(X) - 1:
            return np.arange(len(X))
        if keys * (len(starts) + 1) > _MOST_KEYS:
            key, keys = np.unique(key, return_inverse=True)[1], len(X)
        key += keys * np.searchsorted(starts, column, side="right")
        keys *= len(starts) + 1
    return np.unique(key, return_inverse=True)[1]


def between_and_within(rows: Rows, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """The Σ⁻¹ lengths of the residuals' group means, and of what those leave. Each is (m,)."""
    e, g = rows.select(rows.residuals), int(groups.max()) + 1
    # From one member of each group, so that equal replicates leave exactly 0.
    member = np.empty((g, e.shape[1]))
    member[groups] = e
    e = e - member[groups]
    if rows.Sigma.is_independent:
        w = (rows.Sigma.precision_roots() / rows.Sigma.precision_roots().max()) ** 2
        means = np.array([np.bincount(groups, w * one) / np.bincount(groups, w) for one in e.T]).T
    else:
        remedy = "Fit a sample of the groups."
        require_memory((len(e), g), "The design with a mean for each group of replicates", remedy)
        indicators = 1.0 * (groups[:, None] == np.arange(g))
        means = least_squares(Sample.of(indicators, e, rows.Sigma), np.full(g, RANK_TOL)).beta
    between, within = (member + means)[groups], e - means[groups]
    return column_norms(rows.Sigma.whiten(between)), column_norms(rows.Sigma.whiten(within))
