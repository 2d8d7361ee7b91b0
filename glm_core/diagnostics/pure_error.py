"""The test of a model's form against the scatter among its replicates."""

import numpy as np

from ..estimation.auxiliary import checked_model
from ..estimation.replicates import between_and_within, replicate_groups
from ..estimation.result import Fit
from ..inference.f_tests import FTest
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import squared


@quiet
def lack_of_fit(fit: Fit) -> FTest:
    """Test the model against one with a free mean for each of the g distinct rows of X.

    That model leaves the pure error, so SSE = SS_lack + SS_pure, and with r the rank of X,
    F = (SS_lack/(g − r))/(SS_pure/(n − g)). Rows that differ only by rounding are replicates.

    Parameters
    ----------
    fit : Fit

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
    groups = replicate_groups(rows)
    n, g = model.n_obs, int(groups.max()) + 1
    df_lack, df_pure = model.df_resid - (n - g), n - g
    if df_pure == 0:
        raise GLMError(
            "No row of X is repeated, so there is no pure error to test against. Test a larger "
            "model instead, such as one with squares, by glm.add1 or glm.compare."
        )
    if df_lack <= 0:
        raise GLMError(
            f"The model can fit any mean at each of the {g} distinct rows of X, so it cannot "
            "lack fit: its residuals are already pure error."
        )
    lack, pure = between_and_within(rows, groups)
    if not pure.all():
        warn("The replicates agree exactly, so there is no error to test against: F is NaN.")
    F = (lack / np.where(pure > 0, pure, np.nan)) ** 2 * df_pure / df_lack
    likelihood_ratio = np.exp(-n / 2 * np.log1p(F * df_lack / df_pure))
    Q, sse = squared(np.array([lack, pure]), "A sum of squares")
    F, Q, sse, likelihood_ratio = map(model.shaped, (F, Q, sse, likelihood_ratio))
    layout = model.table("Lack of fit (Q) against pure error (sse)")
    return FTest(F, df_lack, df_pure, Q, sse, sse + Q, likelihood_ratio, _layout=layout)
