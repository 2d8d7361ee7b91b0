"""The t-test of each row of Kβ = μ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._errors import quiet
from .._inputs import require_choice
from .._labels import Names
from .._results import Result
from .._tables import Table
from .._types import ArrayLike, FloatArray
from ..estimation.functions import read_values
from ..estimation.result import Fit, require_residual_df
from .estimates import error_scale, estimates
from .multiplicity import Adjust, family


@dataclass(frozen=True, eq=False, repr=False)
class TTest(Result):
    """A t-test for each row of K.

    Attributes
    ----------
    estimate, se, statistic, pvalue : ndarray, shape (q,)
        `estimate` is Kβ̂. A row that is not estimable is NaN. One that a restriction fixes has
        an se of 0 and no test.
    df : int
    """

    estimate: FloatArray
    se: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    df: int
    _title: str
    _rows: Sequence[Any]
    _responses: Names | None

    def _table(self) -> Table:
        columns = {name: getattr(self, name) for name in ("estimate", "se", "statistic", "pvalue")}
        return Table(self._title, columns, self._rows, responses=self._responses)


@quiet
def t_test(
    fit: Fit,
    K: ArrayLike = None,
    mu: ArrayLike = 0,
    *,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    adjust: Adjust = None,
) -> TTest:
    """Test kβ = μ for each row k of K.

    T = (kβ̂ − μ) / (s √(k G⁻k′)) has the t distribution on the residual degrees of freedom.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p), optional
        By default every coefficient.
    mu : float or array_like, shape (q,) or (q, m)
    alternative : {"two-sided", "less", "greater"}
        "less" is kβ < μ.
    adjust : {None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t"}
        Gives p-values that match the simultaneous intervals of `confidence_interval`.

    Returns
    -------
    TTest

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.t_test(fit)
    t-tests on 1 degrees of freedom
        estimate     se  statistic    pvalue
    x0        95  11.18     8.4971  0.074579
    x1        35  11.18     3.1305   0.19684
    """
    require_residual_df(fit, "A t-test")
    require_choice(alternative, "alternative", ("two-sided", "less", "greater"))
    rows = estimates(fit, K)
    departure = rows.value
    if not (isinstance(mu, int) and mu == 0):
        mu = read_values(fit, mu, K, len(departure), "mu")
        accurate = fit._factor.for_tests
        departure = departure - mu if rows.K is None else accurate.evaluate(rows.K, mu)

    T = departure / rows.se
    if np.count_nonzero(rows.se) < T.size:  # the fit is exact, or a restriction fixes the row
        error_scale(fit)
        T[rows.se == 0] = np.nan

    extreme = abs(T) if alternative == "two-sided" else T if alternative == "greater" else -T
    pvalue = family(fit, rows, adjust, K, two_sided=alternative == "two-sided").tail(extreme)
    title = f"t-tests on {fit.df_resid} degrees of freedom"
    title += "" if alternative == "two-sided" else f", alternative {alternative}"
    title += f", adjusted by {adjust}" if adjust else ""
    estimate, se, T, pvalue = map(fit._shaped, (rows.value, rows.se, T, pvalue))
    return TTest(estimate, se, T, pvalue, fit.df_resid, title, rows.labels, fit._labels.responses)
