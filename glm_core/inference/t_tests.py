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
from ..outputs.tables import Table, percent
from .estimates import estimates, warn_if_exact
from .multiplicity import (
    ADJUSTMENTS,
    Adjust,
    Family,
    Holm,
    adjusted_by,
    as_column,
    family,
    notes_on_family,
)


@dataclass(frozen=True, eq=False, repr=False)
class TTest(Tabular):
    """A t-test for each row of K.

    Attributes
    ----------
    estimate, se, statistic, pvalue : ndarray, shape (q,)
        `estimate` is Kβ̂. A row that is not estimable is NaN. A row that a restriction fixes
        has an se of 0 and no test.
    df : int, or ndarray of shape (q,) under a robust variance or an estimated Σ
    low, high : ndarray, shape (q,), or None unless `confidence_level` was given
        The confidence interval for Kβ.
    """

    estimate: FloatArray
    se: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    df: Any
    low: FloatArray | None
    high: FloatArray | None
    _family: Family
    _alternative: str
    _COLUMNS = ("estimate", "se", "statistic", "pvalue")

    @quiet
    def critical_value(self, alpha: float = 0.05) -> FloatArray:
        """The critical value c of each test at level α, in the shape of `statistic`.

        A two-sided test rejects if |T| > c, and c is then also the multiplier of the 1 − α
        intervals with the same `adjust`. A one-sided test rejects if T > c ("greater") or T < c
        ("less"). Under "holm", c belongs to the row's own step, or to the step at which the method
        stopped.
        """
        c = self._family.multiplier(probability(alpha, "alpha"))
        each = c * np.ones_like(np.column_stack([self.statistic]))
        return (-each if self._alternative == "less" else each).reshape(self.statistic.shape)

    def _table(self) -> Table:
        table = super()._table()
        interval = {} if self.low is None else {"low": self.low, "high": self.high}
        df = {"df": self.df} if np.ndim(self.df) else {}
        return replace(table, columns={**table.columns, **interval, **df})


@quiet
def t_test(
    fit: Fit,
    K: ArrayLike = None,
    mu: ArrayLike = 0,
    *,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    adjust: Adjust | Literal["holm"] = None,
    confidence_level: float | None = None,
) -> TTest:
    """Test each coefficient, or each linear combination kβ = μ in K, with a t-test.

    T = (kβ̂ − μ) / (s √(k G⁻k′)) has the t distribution on the residual degrees of freedom.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights, optional
        By default every coefficient. {"a": 1, "b": -1} is a's coefficient minus b's.
    mu : float or array_like, shape (q,) or (q, m)
    alternative : {"two-sided", "less", "greater"}
        "less" is kβ < μ.
    adjust : {None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t", "holm"}
        Adjusts the p-values for multiple comparisons, to match the simultaneous intervals of
        `confidence_interval`. "holm" is at least as powerful as "bonferroni", but has no intervals.
    confidence_level : float, optional
        Adds the confidence interval, as `low` and `high`. It holds each μ that is not rejected.
        Under a one-sided alternative, one of them is infinite.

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
    >>> glm.t_test(fit, {"x0": 1, "x1": -1}, confidence_level=0.9)
    t-tests on 1 degrees of freedom, with 90% intervals
             estimate      se  statistic  pvalue      low    high
    x0 - x1        60  17.321     3.4641    0.18  -49.357  169.36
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
    adjustment: Family
    if adjust == "holm" and confidence_level is None:  # with a level, `family` refuses it
        adjustment = Holm(extreme, 1 + two_sided, as_column(rows.df))
    else:
        adjustment = family(model, rows, adjust, K, two_sided=two_sided)
    title = f"t-tests on {rows.df} degrees of freedom" if isinstance(rows.df, int) else "t-tests"
    title += "" if two_sided else f", alternative {alternative}"
    title += adjusted_by(adjust)
    low = high = None
    if confidence_level is not None:
        level = probability(confidence_level, "confidence_level")
        margin = adjustment.multiplier(1 - level) * rows.se
        low = model.shaped(rows.value - (np.inf if alternative == "less" else margin))
        high = model.shaped(rows.value + (np.inf if alternative == "greater" else margin))
        title += f", with {percent(level)} intervals"
    estimate, se, T, pvalue = map(model.shaped, (rows.value, rows.se, T, adjustment.tail(extreme)))
    layout = model.table(title, rows.labels, notes=notes_on_family(se, adjust, K), KW=rows.KW)
    return TTest(
        estimate, se, T, pvalue, rows.df, low, high, adjustment, alternative, _layout=layout
    )
