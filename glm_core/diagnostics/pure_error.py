"""The lack-of-fit test, which compares a model's residuals with the pure error among replicates."""

import numpy as np

from ..covariance.products import sparse_rows
from ..estimation.auxiliary import checked_model
from ..estimation.checking import read_sample
from ..estimation.fitting import model_from
from ..estimation.result import Fit
from ..estimation.rows import Rows
from ..inference.f_tests import FTest
from ..inputs.arrays import RANK_TOL
from ..inputs.labels import Labels
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import squared

# Orthogonal polynomials made by QR give equal x values that differ by up to about 1e-13 of the
# column's size. No design has levels as close as this.
_SAME = 1e-11


@quiet
def lack_of_fit(fit: Fit) -> FTest:
    """Test for lack of fit, using the pure error among replicated rows of X.

    The alternative gives a free mean to each of the g distinct rows of X, so that SSE = SS_lack +
    SS_pure and F = (SS_lack/(g − r))/(SS_pure/(n − g)). Rows that differ only by rounding count as
    replicates.

    Returns
    -------
    FTest
        `sse` is the pure error, `Q` the lack of fit, and `sse_h0` the SSE of the fit.

    Examples
    --------
    >>> fit = glm.fit(np.vander([0, 0, 1, 1, 2, 2], 2), [1, 3, 8, 10, 3, 5])
    >>> test = glm.lack_of_fit(fit)
    >>> round(test.statistic, 10), test.df_num, test.df_den
    (24.0, 1, 3)
    """
    model, rows = checked_model(fit, "The test for lack of fit")
    groups = rows.space.distinct_rows(_levels_of)
    n, g = model.n_obs, int(groups.max()) + 1
    df_lack, df_pure = model.df_resid - (n - g), n - g
    if df_pure == 0:
        raise GLMError(
            "No row of X is repeated, so there is no pure error to test against. Test a larger "
            "model instead, such as one with squares, by glm.add1 or glm.compare."
        )
    if df_lack <= 0:
        raise GLMError(
            f"The model already has a free mean for each of the {g} distinct rows of X, so there "
            "is no lack of fit to test. Its residuals are pure error."
        )
    lack, pure = _between_and_within(rows, groups)
    if not pure.all():
        warn("The replicates agree exactly, so there is no error to test against: F is NaN.")
    F = (lack / np.where(pure > 0, pure, np.nan)) ** 2 * df_pure / df_lack
    likelihood_ratio = np.exp(-n / 2 * np.log1p(F * df_lack / df_pure))
    Q, sse = squared(np.array([lack, pure]), "A sum of squares")
    F, Q, sse, likelihood_ratio = map(model.shaped, (F, Q, sse, likelihood_ratio))
    layout = model.table("Lack of fit (Q) against pure error (sse)")
    return FTest(F, df_lack, df_pure, Q, sse, sse + Q, likelihood_ratio, _layout=layout)


def _levels_of(column: FloatArray) -> IntArray:
    """A number for each value, which is the same for values that differ only by rounding."""
    values = np.unique(column)
    if np.ptp(values) <= RANK_TOL * abs(values[0]):  # a constant, but for rounding
        return np.zeros(len(column), np.intp)
    # The range alone would be inflated by an outlier, and the magnitude by a large mean.
    size = min(np.ptp(values), np.quantile(abs(values), 0.75, method="lower") or np.inf)
    starts = values[1:][np.diff(values) > _SAME * size]
    if len(starts) == len(column) - 1:  # all differ, so the search can be spared
        return np.arange(len(column))
    return np.searchsorted(starts, column, side="right")


def _between_and_within(rows: Rows, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """The square roots of the residuals' sums of squares between and within groups, each (m,)."""
    e, g = rows.select(rows.residuals), int(groups.max()) + 1
    # From one member of each group, so that equal replicates leave exactly 0.
    member = np.empty((g, e.shape[1]))
    member[groups] = e
    e = e - member[groups]
    if rows.Sigma.is_independent:
        w = (rows.Sigma.precision_roots() / rows.Sigma.precision_roots().max()) ** 2
        means = np.array([np.bincount(groups, w * one) / np.bincount(groups, w) for one in e.T]).T
    else:
        indicators = sparse_rows(np.ones((len(e), 1)), groups, g)
        sample, _ = read_sample(indicators, e, rows.Sigma)
        means = model_from(sample, Labels(g, single=False), np.full(g, RANK_TOL)).solution.beta
    between, within = (member + means)[groups], e - means[groups]
    return column_norms(rows.Sigma.whiten(between)), column_norms(rows.Sigma.whiten(within))
