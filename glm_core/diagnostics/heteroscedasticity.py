"""The Breusch–Pagan test for heteroscedasticity.

References
----------
.. [1] Breusch and Pagan (1979), A simple test for heteroscedasticity and random coefficient
   variation, Econometrica 47, 1287–1294.
.. [2] Koenker (1981), A note on studentizing a test for heteroscedasticity, Journal of
   Econometrics 17, 107–112.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..estimation.auxiliary import checked_model, on_a_constant_and, read_columns, unit_residuals
from ..estimation.result import Fit
from ..inference.estimates import warn_if_exact
from ..inputs.arrays import column_tolerances
from ..inputs.types import ArrayLike, PerResponse
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import Tabular

_EQUAL = 1e-10  # squares that differ by less than this share differ by rounding, at 12 digits


@dataclass(frozen=True, eq=False, repr=False)
class BreuschPagan(Tabular):
    """The Breusch–Pagan test, whose null hypothesis is a constant error variance.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
    """

    statistic: PerResponse
    df: int
    pvalue: PerResponse
    _COLUMNS, _IS_ONE_ROW = ("statistic", "df", "pvalue"), True


@quiet
def breusch_pagan(fit: Fit, Z: ArrayLike = None) -> BreuschPagan:
    """The Breusch–Pagan test of whether the error variance depends on X, or on other columns Z.

    The statistic is n·R² from the regression of the squared residuals on a constant and Z. In large
    samples it is χ², with a degree of freedom for each independent column of Z. This is Koenker's
    studentized form, which does not need normal errors. Under weights or a Σ it uses
    `Fit.whitened_residuals`, so it tests for heteroscedasticity that Σ does not describe.

    Parameters
    ----------
    fit : Fit
    Z : array_like, shape (n, k), optional
        By default X. Give `fit.fitted` to test for a variance that changes with the mean.

    Returns
    -------
    BreuschPagan

    Examples
    --------
    >>> fit = glm.fit(np.vander(range(8), 2), [1, 2, 3, 5, 3, 9, 2, 14])
    >>> round(glm.breusch_pagan(fit).statistic, 4)
    4.7199
    """
    what = "The Breusch–Pagan test"
    model, rows = checked_model(fit, what, least=2)
    if Z is None:
        tol = model.solution.row_space.tol
    else:
        given, Z = Z, read_columns(model, rows, Z, "Z")
        tol = column_tolerances(given, Z.shape[1], None)
    squares = np.nan_to_num(unit_residuals(rows, what)) ** 2
    r_squared, df = on_a_constant_and(rows, Z, squares, tol)
    if not 0 < df < model.n_obs - 1:
        raise GLMError(
            f"{what} needs from 1 to {model.n_obs - 2} independent columns besides the constant, "
            f"but has {df}. Pass as Z the columns on which the variance may depend."
        )
    warn_if_exact(model)
    equal = np.ptp(squares, axis=0) <= _EQUAL * squares.max(axis=0)
    if (equal & squares.any(axis=0)).any():
        warn("The residuals all have the same absolute value, so the test is NaN.")
    statistic = np.where(equal, np.nan, model.n_obs * r_squared)
    statistic, pvalue = map(model.shaped, (statistic, special.chdtrc(df, statistic)))
    return BreuschPagan(statistic, df, pvalue, _layout=model.table("Breusch-Pagan test"))
