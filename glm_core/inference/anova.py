"""Analysis of variance: how much SSE rises when a term's coefficients are set to 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ..estimation.model import Model
from ..estimation.result import Fit, dropped_rows, is_classical, model_of, model_with_error
from ..inputs.arrays import probability
from ..inputs.labels import listing
from ..inputs.terms import TermColumns, read_terms
from ..inputs.types import FloatArray, IntArray, Names, PerResponse
from ..linalg.norms import column_norms
from ..outputs.errors import UntestableError, quiet, warn
from ..outputs.results import Tabular, lazy, squared
from ..outputs.tables import Table
from .distributions import f_quantile, f_tail
from .estimates import wald_f, warn_if_exact
from .term_hypotheses import Hypothesis, notes_on_covariates, sequential_effects, term_hypotheses


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Tabular):
    """An F-test for each term.

    Attributes
    ----------
    terms : tuple of str
    df : ndarray of int, shape (terms,)
        The term's degrees of freedom, which are 0 if it is aliased with the other terms.
    sum_sq, mean_sq, statistic, pvalue : ndarray, shape (terms,)
    sse : float
    df_resid : int
    df_den : ndarray, shape (terms,)
        The denominator degrees of freedom, usually `df_resid`. Under a robust variance or an
        estimated Σ, F is a Wald statistic, and the sums of squares are not printed.
    partial_eta_squared : ndarray, shape (terms,)
        SS/(SS + SSE), with the SSE against which the term is tested.
    partial_omega_squared : ndarray, shape (terms,)
        df(F − 1)/(df(F − 1) + n), which is less biased, and is negative where F < 1. Both are
        NaN if F is NaN. They are also NaN, with a warning, if F is a Wald statistic.
    """

    terms: Names
    df: IntArray
    sum_sq: FloatArray
    mean_sq: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    sse: PerResponse
    df_resid: int
    df_den: FloatArray
    _n: int = field(kw_only=True)
    _is_wald: bool = field(default=False, kw_only=True)
    _COLUMNS: ClassVar[tuple[str, ...]] = ("df", "sum_sq", "mean_sq", "statistic", "pvalue")

    @lazy
    def partial_eta_squared(self) -> FloatArray:
        explained = self.df * self._ratio_of_mean_squares("Partial η²").T
        return (explained / (explained + self.df_den)).T

    @lazy
    def partial_omega_squared(self) -> FloatArray:
        beyond_chance = self.df * (self._ratio_of_mean_squares("Partial ω²").T - 1)
        return (beyond_chance / (beyond_chance + self._n)).T

    def _ratio_of_mean_squares(self, what: str) -> FloatArray:
        if not self._is_wald:
            return self.statistic
        warn(
            f"{what} is NaN. It is a share of one error variance, so it is not defined under a "
            "robust variance or an estimated Σ. Use a fit from glm.fit, or report the estimates "
            "with their intervals."
        )
        return self.statistic * np.nan

    @quiet
    def critical_value(self, alpha: float = 0.05) -> FloatArray:
        """The critical value of each F at level α, in the shape of `statistic`."""
        F = f_quantile(probability(alpha, "alpha"), self.df, self.df_den)
        return (F * np.ones_like(self.statistic).T).T

    def _table(self) -> Table:
        table = super()._table()
        if not self._is_wald:
            return table
        return replace(table, columns={**table.columns, "df_den": self.df_den})

    def _last_line(self) -> tuple[str, dict[str, Any]]:
        mean_sq = self.sse / (self.df_resid or np.nan)
        return "Residuals", {"df": self.df_resid, "sum_sq": self.sse, "mean_sq": mean_sq}

    def _printed(self) -> list[Table]:
        if self._is_wald:
            tests = {name: getattr(self, name) for name in ("df", "df_den", "statistic", "pvalue")}
            return [replace(self._layout, columns=tests)]
        label, last = self._last_line()
        table, columns = self._table(), {}
        for name, column in table.columns.items():
            line = np.broadcast_to(np.array(last.get(name, ""), object), (1, *column.shape[1:]))
            columns[name] = np.concatenate([column.astype(object), line])
        return [replace(table, columns=columns, labels=(*self.terms, label))]


@dataclass(frozen=True, eq=False, repr=False)
class Drop1(Anova):
    """The fields of `Anova`, and the AIC of the model with each term dropped.

    Attributes
    ----------
    sse_h0, aic : ndarray, shape (terms,)
        SSE and AIC without the term. AIC is n log(SSE/n) + 2·rank, as in R's `drop1`, and
        differs by a constant from `Fit.aic`. It is NaN under a robust variance or an estimated Σ.
    aic_full : float
        The AIC of the current model.
    """

    sse_h0: FloatArray
    aic: FloatArray
    aic_full: PerResponse
    _COLUMNS = ("df", "sum_sq", "mean_sq", "statistic", "pvalue", "sse_h0", "aic")

    def _last_line(self) -> tuple[str, dict[str, Any]]:
        return "<none>", {"sse_h0": self.sse, "aic": self.aic_full}


@quiet
def anova(fit: Fit, terms: Mapping[str, Any] | None = None, *, kind: Literal[1, 2, 3] = 1) -> Anova:
    """The analysis-of-variance table, with sums of squares of type I, II or III.

    Each term is tested by F = (SS/df)/s². A saturated model has no s², so it gets its sums of
    squares, and NaN for F.

    Parameters
    ----------
    fit : Fit
    terms : dict, optional
        Maps a name to its columns, as a slice or indices; "a:b" is an interaction. By default
        the terms that X came with, else one per column. A constant column gets no row.
    kind : {1, 2, 3}
        Type I adjusts each term for the earlier terms. Type II adjusts it for all the terms that
        do not contain it. Type III adjusts it for all the others, and uses sum-to-zero contrasts
        for the factors however X codes them. It tests a term where the covariates that it
        interacts with are 0.

    Returns
    -------
    Anova

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.anova(fit)
    Analysis of variance, type I
               df  sum_sq  mean_sq  statistic  pvalue
    x0          1   13005    13005       86.7   0.068
    x1          1    1470     1470        9.8   0.20
    Residuals   1     150      150
    """
    model = model_of(fit)
    found, hypotheses = term_hypotheses(model, terms, kind)
    title = f"Analysis of variance, type {'I' * kind}"
    notes = notes_on_covariates(model, [term.variables for term in found], kind)
    return Anova(**_test_terms(model, found, hypotheses, title, notes))


@quiet
def drop1(fit: Fit, terms: Mapping[str, Any] | None = None) -> Drop1:
    """Test dropping each term from the model, one at a time, as R's `drop1` does.

    A main effect is not dropped while its interaction is in the model. Each term gets an F-test and
    the AIC, n log(SSE/n) + 2·rank, of the model without it. `terms` is as in `anova`.

    Returns
    -------
    Drop1

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.drop1(fit).aic.round(3)
    array([26.616, 20.875])
    """
    model = model_with_error(fit, "Analysis of variance")
    found = read_terms(model.labels, terms, model.solution.constant_column)
    droppable = [t for t in found if not any(t < other for other in found)]
    hypotheses = [sequential_effects(model, [t.rows(model.labels.p)])[0] for t in droppable]
    notes = [] if is_classical(model) else ["AIC is not given, because it assumes a known Σ"]
    fields = _test_terms(model, droppable, hypotheses, "Single-term deletions", notes)

    root_sse, rank = model.solution.residual_norm, model.source.rank
    root_sse_h0 = np.hypot(root_sse, _root_sum_sq(model, hypotheses))
    return Drop1(
        **fields,
        sse_h0=fields["sse"] + fields["sum_sq"],
        aic=aic(model, root_sse_h0, rank - fields["df"][:, None]),
        aic_full=aic(model, root_sse, rank),
    )


def aic(model: Model, root_sse: FloatArray, rank: Any) -> Any:
    """AIC as n log(SSE/n) + 2·rank. It is NaN under a robust variance or an estimated Σ."""
    n = model.n_random if is_classical(model) else np.nan
    return model.shaped(n * (2 * np.log(root_sse) - np.log(n)) + 2 * rank)


def _root_sum_sq(model: Model, hypotheses: list[Hypothesis]) -> FloatArray:
    return np.reshape([column_norms(H.z) for H, _ in hypotheses], (len(hypotheses), model.m))


def _test_terms(
    model: Model,
    terms: list[TermColumns],
    hypotheses: list[Hypothesis],
    title: str,
    notes: list[str],
) -> dict[str, Any]:
    names, df = tuple(t.name for t in terms), np.array([len(H.z) for H, _ in hypotheses], np.intp)
    sum_sq = squared(_root_sum_sq(model, hypotheses), "sum_sq")
    F, refusals = np.full(sum_sq.shape, np.nan), {}
    df_den: list[float] = [model.df_resid] * len(df)
    for i in np.flatnonzero((df > 0) & (model.df_resid > 0)):
        try:
            F[i], df_den[i] = wald_f(model, *hypotheses[i])
        except UntestableError as reason:
            df_den[i], refusals[names[i]] = np.nan, reason
    if refusals:
        warn(f"The test of {listing(list(refusals))} is NaN. {next(iter(refusals.values()))}")
    warn_if_exact(model)
    if model.df_resid == 0:
        notes = [*notes, "No residual degrees of freedom, so there are no tests"]
    title += "" if is_classical(model) else ", by Wald tests"
    tested = np.vstack([H.Q.T for H, _ in hypotheses]) if df.any() else None
    layout = model.table(title, names, "term", [*notes, *dropped_rows(model)], tested)
    return anova_fields(model, layout, df, sum_sq, F, np.array(df_den))


def anova_fields(
    model: Model, layout: Table, df: IntArray, sum_sq: FloatArray, F: FloatArray, df_den: FloatArray
) -> dict[str, Any]:
    """The fields of an `Anova`, from each term's degrees of freedom, sum of squares and F."""
    return {
        "terms": layout.labels,
        "df": df,
        "sum_sq": model.shaped(sum_sq),
        "mean_sq": model.shaped(sum_sq / df[:, None]),
        "statistic": model.shaped(F),
        "pvalue": model.shaped(f_tail(F.T, df, df_den).T),
        "sse": model.shaped(squared(model.solution.residual_norm, "sse")),
        "df_resid": model.df_resid,
        "df_den": df_den,
        "_n": model.n_random,
        "_is_wald": not is_classical(model),
        "_layout": layout,
    }
