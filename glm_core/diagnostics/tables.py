"""The table of influence measures, and the outlier test."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..estimation.result import Fit, is_classical, model_of, model_with_error
from ..inference.distributions import t_quantile, t_tail
from ..inputs.arrays import probability, require_choice
from ..inputs.types import BoolArray, FloatArray, PerResponse
from ..linalg.norms import column_norms
from ..outputs.errors import each_warning_once, quiet
from ..outputs.results import Result, Tabular, lazy, squared
from ..outputs.tables import Table, cells
from . import measures

_TIE = 1e-12  # the accuracy of a leverage, so that rounding does not break a tie
_HEADINGS = {
    "leverage": "leverage",
    "standardized_residuals": "standardized",
    "jackknife_residuals": "jackknife",
    "cooks_distance": "cook",
    "dffits": "dffits",
    "covratio": "covratio",
}


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Result):
    """All the influence measures, with a row for each observation.

    Attributes
    ----------
    fitted, residuals : ndarray, shape (n,)
    leverage, standardized_residuals, jackknife_residuals, predictive_residuals : ndarray
    deleted_sigma, cooks_distance, dffits, covratio, dfbeta, dfbetas : ndarray
        As the functions of those names give them.
    high_leverage, influential : ndarray of bool, shape (n,)
        Leverage above 2r/n, and Cook's distance above 1.
    press : float
        The sum of the squared predictive residuals, each weighted by (Σ⁻¹)ᵢᵢ.
    """

    fitted: FloatArray
    residuals: FloatArray
    leverage: FloatArray
    standardized_residuals: FloatArray
    jackknife_residuals: FloatArray
    predictive_residuals: FloatArray
    deleted_sigma: FloatArray
    cooks_distance: FloatArray
    dffits: FloatArray
    covratio: FloatArray
    high_leverage: BoolArray
    influential: BoolArray
    press: PerResponse
    _fit: Fit

    @lazy
    def dfbeta(self) -> FloatArray:
        return measures.dfbeta(self._fit)

    @lazy
    def dfbetas(self) -> FloatArray:
        return measures.dfbetas(self._fit)

    def _table(self) -> Table:
        names = [name for name in self.__dataclass_fields__ if name not in ("press", "_fit")]
        columns = {name: getattr(self, name) for name in names}
        for measure in ("dfbeta", "dfbetas"):
            for j, name in enumerate(self._fit.names):
                columns[f"{measure}_{name}"] = getattr(self, measure)[:, j]
        return self._table_of(columns)

    def _printed(self) -> list[Table]:
        columns = {heading: getattr(self, name) for name, heading in _HEADINGS.items()}
        h = np.where(self.high_leverage, "h", "")
        D = np.where(self.influential, "D", "")
        table = self._table_of({**columns, "flags": np.char.add(h, D.T).T})
        # A row of leverage 1 has no distance, and decides part of the fit by itself.
        decides = (np.isnan(self.predictive_residuals).T & (self.leverage > 0)).T
        severity = np.where(decides, np.inf, self.cooks_distance)
        return [replace(table, title="Influence, largest Cook's distance first", severity=severity)]

    def _table_of(self, columns: dict[str, Any]) -> Table:
        notes = [
            f"PRESS {cells(self.press)}",
            "Flags: h for leverage above twice the mean, D for Cook's distance above 1",
        ]
        model = model_of(self._fit)
        if not is_classical(model):
            notes.append("These measures assume that the errors have covariance σ²Σ, with Σ known")
        rows = model.labels.of_rows(len(self.leverage))
        return Table("Influence", columns, rows, "row", model.labels.responses, notes)


@dataclass(frozen=True, eq=False, repr=False)
class OutlierTest(Tabular):
    """A two-sided test of whether each observation is an outlier.

    Attributes
    ----------
    statistic, pvalue, pvalue_bonferroni : ndarray, shape (n,)
    df : int
    """

    statistic: FloatArray
    pvalue: FloatArray
    pvalue_bonferroni: FloatArray
    df: int
    _COLUMNS = ("statistic", "pvalue", "pvalue_bonferroni")

    @quiet
    def critical_value(
        self, alpha: float = 0.05, *, adjust: Literal[None, "bonferroni"] = None
    ) -> FloatArray:
        """The critical value of |T| at level α, in the shape of `statistic`."""
        require_choice(adjust, "adjust", (None, "bonferroni"))
        tests = (~np.isnan(self.statistic)).sum(axis=0) if adjust else 1
        c = t_quantile(probability(alpha, "alpha") / (2 * tests), self.df)
        return c * np.ones_like(self.statistic)

    def _printed(self) -> list[Table]:
        return [replace(self._table(), severity=abs(self.statistic))]


@quiet
@each_warning_once()
def influence(fit: Fit) -> Influence:
    """A table of all the influence measures, like R's `influence.measures`.

    It flags a leverage above 2r/n and a Cook's distance above 1. It also gives PRESS = ∑ (Σ⁻¹)ᵢᵢ
    (yᵢ − ŷᵢ₋ᵢ)², which for Σ = I is ∑ (eᵢ/(1 − hᵢ))².

    Returns
    -------
    Influence

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> round(glm.influence(fit).press, 4)
    9.0574
    """
    model, d = model_with_error(fit, "influence"), measures.deletion_of(fit, "influence")
    h, D = measures.leverage(fit), measures.cooks_distance(fit)
    return Influence(
        fit.fitted,
        fit.residuals,
        h,
        measures.standardized_residuals(fit),
        measures.jackknife_residuals(fit),
        measures.predictive_residuals(fit),
        measures.deleted_sigma(fit),
        D,
        measures.dffits(fit),
        measures.covratio(fit),
        h > 2 * fit.rank / fit.n_obs * (1 + _TIE),
        D > 1,
        model.shaped(squared(column_norms(d.z / d.one_minus_h), "press")),
        fit,
    )


@quiet
def outlier_test(fit: Fit) -> OutlierTest:
    """Test whether each observation is an outlier, as `car::outlierTest` does.

    The statistic is the jackknife residual, which is t on ν − 1 degrees of freedom. The Bonferroni
    p-value, min(1, n·pvalue), allows for having picked the most extreme of n rows.

    Returns
    -------
    OutlierTest

    Examples
    --------
    >>> fit = glm.fit(np.ones(6), [1, 2, 1, 2, 1, 9])
    >>> glm.outlier_test(fit).pvalue_bonferroni.round(4)
    array([1.    , 1.    , 1.    , 1.    , 1.    , 0.0013])
    """
    model = model_with_error(fit, "The outlier test", least=2)
    model.variance.require_model("The outlier test")
    T, df = measures.jackknife_residuals(fit), fit.df_resid - 1
    pvalue = 2 * t_tail(abs(T), df)
    adjusted = np.minimum((~np.isnan(T)).sum(axis=0) * pvalue, 1)
    title = f"Outlier tests on {df} degrees of freedom, most extreme first"
    layout = model.table(title, model.labels.of_rows(len(T)), "row")
    return OutlierTest(T, pvalue, adjusted, df, _layout=layout)
