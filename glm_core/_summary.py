"""The summary of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import quiet
from ._labels import Names, listing
from ._results import Result, lazy
from ._tables import Table, cell, one_row
from ._types import FloatArray, PerResponse
from .estimation.result import Fit, require_fit
from .estimation.source import InMemory
from .inference.f_tests import FTest, f_test_of
from .inference.t_tests import TTest, t_test

_MOST_RESPONSES = 4  # that are printed


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """What R's `summary.lm` shows, and the regression's analysis of variance.

    Attributes
    ----------
    residual_quantiles : ndarray, shape (5,), or None for a streamed fit
        Minimum, quartiles and maximum. Under weights, of the weighted residuals.
    coefficients : TTest, or None without residual degrees of freedom
    sigma, r_squared, r_squared_adj : float
    overall : FTest, or None if there is nothing to test
        Against the constant alone, or against 0 if the model holds no constant. Its `Q`, `sse`
        and `sse_h0` are the regression, residual and total sums of squares.
    dependent : tuple of str
        The columns that earlier ones span.
    correlation : ndarray, shape (p, p)
        Of the coefficients.
    """

    residual_quantiles: FloatArray | None
    coefficients: TTest | None
    sigma: PerResponse
    r_squared: PerResponse
    r_squared_adj: PerResponse
    overall: FTest | None
    dependent: Names
    _fit: Fit

    @lazy
    def correlation(self) -> FloatArray:
        return self._fit._correlation

    def _table(self) -> Table:
        return (self.coefficients or self._fit)._table()

    def _printed(self) -> list[Table]:
        m = len(self._fit._sigma)
        tables = [t for j in range(min(m, _MOST_RESPONSES)) for t in self._of_response(j)]
        if m > _MOST_RESPONSES:
            tables.append(Table(f"... and {m - _MOST_RESPONSES} more responses"))
        return tables

    def _of_response(self, j: int) -> list[Table]:
        fit, responses = self._fit, self._fit._labels.responses

        def pick(values: Any) -> Any:
            return values if fit._labels.single else values[..., j][()]

        name = f" of {responses[j]}" if responses else f" of response {j}" * (len(fit._sigma) > 1)
        tables = [Table(fit._title(name))]
        if self.residual_quantiles is not None:
            headings = ("min", "1Q", "median", "3Q", "max")
            quantiles = one_row(**dict(zip(headings, pick(self.residual_quantiles), strict=True)))
            tables.append(
                Table("Weighted residuals" if fit._is_weighted else "Residuals", quantiles)
            )
        columns = {name: pick(column) for name, column in self._table().columns.items()}
        tables.append(Table("Coefficients", columns, fit.names, notes=self._remarks()))

        lines = []
        if fit.df_resid:
            about = "" if fit._baseline.centred else " (about zero)"
            lines = [
                f"Residual standard error {cell(pick(self.sigma))} "
                f"on {fit.df_resid} degrees of freedom",
                f"R-squared{about} {cell(pick(self.r_squared))}, "
                f"adjusted {cell(pick(self.r_squared_adj))}",
            ]
        if (test := self.overall) is not None:
            q, df, Q, sse = test.df_num, test.df_den, pick(test.Q), pick(test.sse)
            columns = {
                "df": [q, df, q + df],
                "sum_sq": [Q, sse, Q + sse],
                "mean_sq": [cell(Q / q), cell(sse / df), ""],
            }
            tables.append(
                Table("Analysis of variance", columns, ("regression", "residual", "total"))
            )
            lines.append(
                f"F {cell(pick(test.statistic))} on {q} and {df} degrees of freedom, "
                f"p-value {cell(pick(test.pvalue))}"
            )
        return [*tables, Table("", notes=lines)] if lines else tables

    def _remarks(self) -> list[str]:
        fit, remarks = self._fit, []
        if not fit.estimable.all():
            unknown = [fit.names[j] for j in np.flatnonzero(~fit.estimable)]
            remarks.append(f"Dependent on earlier columns: {listing(self.dependent)}")
            remarks.append(f"Not estimable: {listing(unknown)}")
        if fit._factor.restrictions is not None:
            remarks.append("Under exact restrictions on the coefficients")
        if fit.df_resid == 0:
            remarks.append("No residual degrees of freedom, so no standard errors or tests")
        return remarks


@quiet
def summary(fit: Fit) -> Summary:
    """Residual quantiles, the coefficients' t-tests, s, R² and the overall F-test.

    R² = 1 − SSE/TSS and F = ((TSS − SSE)/q)/s², for q dimensions beyond the constant.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Summary

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.summary(fit)
    Linear model: 5 observations, rank 2
    ...
    R-squared 0.64, adjusted 0.52
    F 5.3333 on 1 and 3 degrees of freedom, p-value 0.10409
    """
    require_fit(fit)
    quantiles = coefficients = overall = None
    if isinstance(fit._source, InMemory):
        sample = fit._source.sample
        residuals = fit._residuals[sample.rows(slice(None))]
        residuals = sample.Sigma._whiten(residuals) if fit._is_weighted else residuals
        quantiles = fit._shaped(np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1], axis=0))
    r_squared = adjusted = fit._shaped(np.full_like(fit._sigma, np.nan))
    if fit.df_resid:
        coefficients, baseline = t_test(fit), fit._baseline
        if baseline.nested and baseline.df:
            s = np.where(fit._sigma > 0, fit._sigma, np.nan)
            overall = f_test_of(fit, baseline.explained, baseline.df, s)
        if baseline.nested or not fit._source.nullity:
            r_squared, adjusted = fit.r_squared, fit.r_squared_adj
    columns = fit._factor.columns
    earliest = fit._factor.base.space.earliest(columns.origin.unshift(columns.R))
    dependent = tuple(fit.names[j] for j in np.delete(np.arange(len(fit.names)), earliest))
    sigma = fit._shaped(fit._sigma)
    return Summary(quantiles, coefficients, sigma, r_squared, adjusted, overall, dependent, fit)
