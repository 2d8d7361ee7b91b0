"""The summary of a fit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimation.result import (
    Fit,
    absorbed_note,
    adjusted_share,
    dropped_rows,
    explained_share,
    is_classical,
    model_of,
)
from ..estimation.rows import Rows
from ..estimation.variance import correlation
from ..inference.f_tests import FTest, f_test_of
from ..inference.t_tests import TTest, t_test
from ..inputs.labels import listing
from ..inputs.types import FloatArray, Names, PerResponse
from ..outputs.errors import UntestableError, quiet
from ..outputs.results import Result, lazy, printed_tables, table_of
from ..outputs.tables import Table, cell, one_row, pvalue_cell
from ..reml.result import RemlFit, random_part_of
from ..solver.hypotheses import Effects

_MOST_RESPONSES = 4  # that are printed
_QUANTILES = {"min": 0, "1Q": 0.25, "median": 0.5, "3Q": 0.75, "max": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """What R's `summary.lm` shows, and the regression's analysis of variance.

    Attributes
    ----------
    residual_quantiles : ndarray, shape (5,), or None for a streamed fit
        Minimum, quartiles and maximum. Under weights, of the weighted residuals.
    coefficients : TTest, or None without residual degrees of freedom
    sigma, r_squared, r_squared_adj : float
    overall : FTest, or None if there is nothing to test or the variance cannot test it
        The F-test against the model with only a constant, or with nothing if X spans no constant.
        With absorbed factors, it is against the model with only those factors. Its `Q`, `sse` and
        `sse_h0` are the regression, residual and total sums of squares. If the test would be slow,
        as under CR2 with many columns, it is not printed, and is computed when it is first read.
    dependent : tuple of str
        The aliased columns, each of which is a linear combination of earlier columns.
    correlation : ndarray, shape (p, p)
        The correlations of the coefficients.
    """

    residual_quantiles: FloatArray | None
    coefficients: TTest | None
    sigma: PerResponse
    r_squared: PerResponse
    r_squared_adj: PerResponse
    dependent: Names
    _overall: FTest | None
    _postponed: Effects | None  # the overall hypothesis, if it is slow to test
    _fit: Fit
    _is_centred: bool
    _refusal: str | None  # why the variance cannot give the overall test

    @lazy
    def overall(self) -> FTest | None:
        if self._postponed is not None:
            with suppress(UntestableError):
                return f_test_of(model_of(self._fit), self._postponed)
        return self._overall

    @lazy
    def correlation(self) -> FloatArray:
        model = model_of(self._fit)
        each = correlation(model.variance.root(model.W))
        return each[..., 0] if each.shape[2] == 1 else each

    def _table(self) -> Table:
        return table_of(self.coefficients or self._fit)

    def _printed(self) -> list[Table]:
        m = model_of(self._fit).m
        tables = [t for j in range(min(m, _MOST_RESPONSES)) for t in self._of_response(j)]
        if m > _MOST_RESPONSES:
            tables.append(Table(f"... and {m - _MOST_RESPONSES} more responses"))
        return tables

    def _of_response(self, j: int) -> list[Table]:
        fit, model = self._fit, model_of(self._fit)
        responses = model.labels.responses

        def pick(values: Any) -> Any:
            return values if model.labels.single else values[..., j][()]

        own, *further = printed_tables(fit)  # such as the parameters of an estimated Σ
        title = own.title
        if responses or model.m > 1:
            name = responses[j] if responses else f"response {j}"
            title = title.replace(":", f" of {name}:", 1)
        tables = [Table(title, notes=[*absorbed_note(model), *dropped_rows(model)])]
        if self.residual_quantiles is not None:
            title = "Weighted residuals" if model.rows("").is_weighted else "Residuals"
            quantiles = pick(self.residual_quantiles)
            if isinstance(fit, RemlFit) and random_part_of(fit):
                title = "Conditional residuals"
                quantiles = np.nanquantile(fit.conditional_residuals, [*_QUANTILES.values()])
            tables.append(Table(title, one_row(**dict(zip(_QUANTILES, quantiles, strict=True)))))
        tests = {name: c if name == "df" else pick(c) for name, c in self._table().columns.items()}
        remarks = self._remarks()
        tables.append(Table("Coefficients", tests, fit.names, notes=remarks, pvalues=["pvalue"]))
        tables += further
        is_ratio = is_classical(model) and not model.source.absorbed  # F, of these mean squares
        if (test := self._overall) is not None and is_ratio:
            tables.append(_mean_squares(pick(test.Q), test.df_num, pick(test.sse), fit.df_resid))
        if fit.df_resid:
            tables.append(Table("", notes=self._last_lines(pick)))
        return tables

    def _last_lines(self, pick: Callable[[Any], Any]) -> list[str]:
        """The lines with s, R² and the overall F-test, for the response that `pick` selects."""
        lines = self._goodness_of_fit(pick)
        if (test := self._overall) is not None:
            given = " of X, given the absorbed factors," * bool(model_of(self._fit).source.absorbed)
            lines.append(
                f"F{given} {cell(pick(test.statistic))} on {test.df_num} and {cell(test.df_den)} "
                f"degrees of freedom, p-value {pvalue_cell(pick(test.pvalue))}"
            )
        elif self._refusal:
            lines.append(f"No overall F-test. {self._refusal}")
        elif self._postponed is not None:
            lines.append(
                "The overall F-test would be slow, so it is not shown. .overall computes it"
            )
        return lines

    def _goodness_of_fit(self, pick: Callable[[Any], Any]) -> list[str]:
        fit, rows = self._fit, model_of(self._fit).source
        if isinstance(fit, RemlFit) and random_part_of(fit):
            marginal, conditional = pick(fit.r_squared_marginal), pick(fit.r_squared_conditional)
            return [
                f"Intraclass correlation {cell(pick(fit.icc))}",
                f"Marginal R-squared {cell(marginal)}, conditional {cell(conditional)}",
            ]
        name = r_squared_name(fit, is_centred=self._is_centred)
        shares = f"{name} {cell(pick(self.r_squared))}, adjusted {cell(pick(self.r_squared_adj))}"
        if rows.absorbed:
            shares += f", within {cell(pick(fit.r_squared_within))}"
        if isinstance(fit, RemlFit):  # σ may be that of one visit, and the parameters have them all
            return [shares]
        s = cell(pick(self.sigma))
        return [f"Residual standard error {s} on {fit.df_resid} degrees of freedom", shares]

    def _remarks(self) -> list[str]:
        fit, model = self._fit, model_of(self._fit)
        remarks = list(model.variance.notes_on(model.W))
        if not fit.estimable.all():
            others = "the absorbed factors or " * bool(model.source.absorbed) + "earlier columns"
            remarks.append(f"Aliased with {others}: {listing(self.dependent)}")
            remarks.append(f"Not estimable: {listing(model.not_estimable)}")
        if model.solution.restrictions is not None:
            remarks.append("The coefficients are subject to exact restrictions")
        if fit.df_resid == 0:
            remarks.append(
                "No residual degrees of freedom, so there are no standard errors or tests"
            )
        return remarks


def r_squared_name(fit: Fit, *, is_centred: bool) -> str:
    """The name of R², which says so if it is uncentred or is for the whitened data."""
    rows = model_of(fit).source
    is_correlated = isinstance(rows, Rows) and not rows.Sigma.is_independent
    is_whitened = is_correlated or isinstance(fit, RemlFit)
    return "R-squared" + " of the whitened data" * is_whitened + " (uncentred)" * (not is_centred)


def _mean_squares(Q: float, q: int, sse: float, df: int) -> Table:
    columns = {
        "df": [q, df, q + df],
        "sum_sq": [Q, sse, Q + sse],
        "mean_sq": np.array([Q / q, sse / df, ""], object),
    }
    return Table("Analysis of variance", columns, ("regression", "residual", "total"))


@quiet
def summary(fit: Fit, *, about_zero: bool = False) -> Summary:
    """Summarize a fit, as R's `summary` does for `lm`.

    It gives the quantiles of the residuals, a t-test of each coefficient, s, R² and the overall
    F-test. R² = 1 − SSE/TSS, and F = ((TSS − SSE)/q)/s², where q is the rank without the constant.

    For a mixed model, it prints the quantiles of the conditional residuals, and the fit's `icc`,
    `r_squared_marginal` and `r_squared_conditional`, in place of those fields.

    Parameters
    ----------
    fit : Fit
    about_zero : bool
        Take TSS = y′Σ⁻¹y, and test every coefficient, even if the columns span a constant.
        R does so for any formula with no intercept.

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
    F 5.3333 on 1 and 3 degrees of freedom, p-value 0.10
    """
    model = model_of(fit)
    quantiles = coefficients = overall = postponed = refusal = None
    if isinstance(rows := model.source, Rows):
        residuals = rows.whitened_residuals if rows.is_weighted else rows.select(rows.residuals)
        quantiles = model.shaped(np.quantile(residuals, [*_QUANTILES.values()], axis=0))
    r_squared = adjusted = model.shaped(np.full(model.m, np.nan))
    baseline = model.baseline_of_zero() if about_zero else model.baseline
    if fit.df_resid:
        coefficients, H = t_test(fit), baseline.nested
        if H is not None and len(H.z):
            try:
                if model.variance.is_slow_to_test(H.Q):
                    postponed = H
                else:
                    overall = f_test_of(model, H)
            except UntestableError as reason:
                refusal = str(reason)
        if H is not None or not model.source.nullity:
            r_squared = model.shaped(explained_share(model, baseline))
            adjusted = adjusted_share(r_squared, model, baseline)
    dependent = np.delete(np.arange(model.labels.p), model.solution.independent_columns)
    return Summary(
        quantiles,
        coefficients,
        model.shaped(model.variance.s),
        r_squared,
        adjusted,
        tuple(fit.names[j] for j in dependent),
        overall,
        postponed,
        fit,
        baseline.centred,
        refusal,
    )
