"""The t-test of each row of Kβ = μ."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..estimation.functions import read_values, warn_if_offset_left_out
from ..estimation.result import Fit, model_with_error
from ..inputs.arrays import probability, require_choice
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table
from .estimates import estimates, warn_if_exact
from .multiplicity import ADJUSTMENTS, Adjust, Family, Holm, as_column, family


@dataclass(frozen=True, eq=False, repr=False)
class TTest(Tabular):
    """A t-test for each row of K.

    Attributes
    ----------
    estimate, se, statistic, pvalue : ndarray, shape (q,)
        `estimate` is Kβ̂. A row that is not estimable is NaN. One that a restriction fixes has
        an se of 0 and no test.
    df : int, or ndarray of shape (q,) unless the variance is the classical one
    """

    estimate: FloatArray
    se: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    df: Any
    _family: Family
    _alternative: str
    _COLUMNS = ("estimate", "se", "statistic", "pvalue")

    @quiet
    def critical_value(self, alpha: float = 0.05) -> FloatArray:
        """The c beyond which each statistic has `pvalue` < α, in the shape of `statistic`.

        The test rejects if |T| > c, or on one side if T > c ("greater") or T < c ("less").
        On two sides, c is the multiplier of the intervals at 1 − α with the same `adjust`.
        Under "holm" it is that of the row's step, or of the step at which the method stopped.
        """
        c = self._family.multiplier(probability(alpha, "alpha"))
        each = c * np.ones_like(np.column_stack([self.statistic]))
        return (-each if self._alternative == "less" else each).reshape(self.statistic.shape)

    def _table(self) -> Table:
        table = super()._table()
        if np.ndim(self.df) == 0:
            return table
        return replace(table, columns={**table.columns, "df": self.df})


@quiet
def t_test(
    fit: Fit,
    K: ArrayLike = None,
    mu: ArrayLike = 0,
    *,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    adjust: Adjust | Literal["holm"] = None,
) -> TTest:
    """Test kβ = μ for each row k of K.

    T = (kβ̂ − μ) / (s √(k G⁻k′)) has the t distribution on the residual degrees of freedom.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), or names of columns or terms, optional
        By default every coefficient.
    mu : float or array_like, shape (q,) or (q, m)
    alternative : {"two-sided", "less", "greater"}
        "less" is kβ < μ.
    adjust : {None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t", "holm"}
        Gives p-values that match the simultaneous intervals of `confidence_interval`. "holm"
        is Bonferroni's method in steps: it rejects at least as much, and has no intervals.

    Returns
    -------
    TTest

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.t_test(fit)
    t-tests on 1 degrees of freedom
        estimate     se  statistic  pvalue
    x0        95  11.18     8.4971   0.075
    x1        35  11.18     3.1305   0.20
    """
    model = model_with_error(fit, "A t-test")
    require_choice(alternative, "alternative", ("two-sided", "less", "greater"))
    require_choice(adjust, "adjust", (*ADJUSTMENTS, "holm"))
    rows = estimates(model, K)
    warn_if_offset_left_out(model, K)
    departure = rows.value
    if not (isinstance(mu, int) and mu == 0):
        mu = read_values(model, mu, K, len(departure), "mu")
        departure = departure - mu if rows.K is None else model.solution.estimate(rows.K, mu)

    T = departure / rows.se
    if np.count_nonzero(rows.se) < T.size:  # the fit is exact, or a restriction fixes the row
        warn_if_exact(model)
        T[rows.se == 0] = np.nan

    two_sided, sign = alternative == "two-sided", -1 if alternative == "less" else 1
    extreme = abs(T) if two_sided else sign * T
    extremes: Family
    if adjust == "holm":
        extremes = Holm(extreme, 1 + two_sided, as_column(rows.df))
    else:
        extremes = family(model, rows, adjust, K, two_sided=two_sided)
    title = f"t-tests on {rows.df} degrees of freedom" if isinstance(rows.df, int) else "t-tests"
    title += "" if two_sided else f", alternative {alternative}"
    title += f", adjusted by {adjust}" if adjust else ""
    estimate, se, T, pvalue = map(model.shaped, (rows.value, rows.se, T, extremes.tail(extreme)))
    layout = model.table(title, rows.labels, KW=rows.KW)
    return TTest(estimate, se, T, pvalue, rows.df, extremes, alternative, _layout=layout)
