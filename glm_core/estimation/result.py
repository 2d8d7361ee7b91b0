"""The `Fit` class, and the functions through which the library reads it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..inputs.descriptions import Fitted
from ..inputs.types import BoolArray, FloatArray, Names, PerResponse
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, a_type, warn
from ..outputs.results import Result, lazy, squared
from ..outputs.tables import Table, cells
from ..solver.baseline import Baseline, find_baseline
from .model import Model
from .rows import Rows
from .variance import correlation


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result, Fitted):
    """The result of `fit`: the least-squares fit of y ~ N(Xβ, σ²Σ).

    Below, G = X′Σ⁻¹X and r is the rank. For m responses, each field that depends on y has a last
    axis of length m. Most fields are computed when they are first read.

    Attributes
    ----------
    beta, se : ndarray, shape (p,)
        β̂ = G⁻X′Σ⁻¹y and its standard errors, NaN where a coefficient is not estimable.
    cov, cov_unscaled : ndarray, shape (p, p)
        s²G⁻ and G⁻, NaN in the rows and columns of those coefficients.
    cov_root : ndarray, shape (p, r)
        W with WW′ = `cov_unscaled`, NaN in the rows of those coefficients.
    beta_min_norm : ndarray, shape (p,)
        The shortest least-squares solution.
    estimable : ndarray of bool, shape (p,)
    fitted, residuals : ndarray, shape (n,)
        Xβ̂ + offset, and y minus the fitted values.
    whitened_residuals : ndarray, shape (n,)
        L⁻¹e for Σ = LL′, whose squares add up to SSE. Under weights, √w·e.
    sse, sigma2, sigma2_ml : float
        SSE = e′Σ⁻¹e for the residuals e; s² = SSE/df_resid; SSE/n.
    n_obs, rank, df_resid : int
        Rows with a missing value or a zero weight are not counted. Each independent
        restriction lowers the rank by one.
    r_squared, r_squared_adj : float
        Measured about the weighted mean if the model has an intercept, and otherwise about 0.
        `summary` gives them about 0 on request.
    r_squared_within : float
        R² after the absorbed factors are removed from X and y. With no factors it is `r_squared`.
    log_likelihood, aic, bic : float
        The maximized log-likelihood, and the criteria that count σ² as a parameter.
    condition_number : float
        σ₁/σᵣ of the whitened X with its columns scaled to length 1.
    lagrange_multipliers : ndarray, shape (q,)
        The multiplier λ of each restriction; see `restricted_fit`.
    names : tuple of str
    method : {"cholesky", "householder", "refined"}
        The algorithm that was used.
    digits : float
        How many digits are guaranteed to be right in every estimate and standard error.
        It is 0 if the rank is a close call, and NaN under `method="householder"`.
    """

    n_obs: int
    rank: int
    df_resid: int
    method: str
    _model: Model

    @property
    def names(self) -> Names:
        return self._model.labels.names

    @lazy
    def digits(self) -> float:
        return self._model.solution.digits

    @lazy
    def estimable(self) -> BoolArray:
        return self._model.estimable

    @lazy
    def beta(self) -> FloatArray:
        return self._model.shaped(self._model.beta)

    @lazy
    def beta_min_norm(self) -> FloatArray:
        solution = self._model.solution
        return self._model.shaped(solution.row_space.project(solution.beta))

    @lazy
    def se(self) -> FloatArray:
        return self._model.shaped(self._model.variance.se(self._model.W))

    @lazy
    def cov_root(self) -> FloatArray:
        return self._model.W[:, : self._model.solution.dimension].copy()

    @lazy
    def cov_unscaled(self) -> FloatArray:
        W = self._model.W
        return _covariance(correlation(W[None]), row_norms(W)[:, None], "cov_unscaled")[..., 0]

    @lazy
    def cov(self) -> FloatArray:
        W, variance = self._model.W, self._model.variance
        return self._model.shaped(_covariance(correlation(variance.root(W)), variance.se(W), "cov"))

    @lazy
    def sse(self) -> PerResponse:
        return self._model.shaped(squared(self._model.solution.residual_norm, "sse"))

    @lazy
    def sigma2(self) -> PerResponse:
        return self._model.shaped(squared(self._model.variance.s, "sigma2"))

    @lazy
    def sigma2_ml(self) -> PerResponse:
        return self.sse / (self._model.n_random or np.nan)

    @lazy
    def fitted(self) -> FloatArray:
        return self._model.shaped(self._rows("fit.fitted").fitted)

    @lazy
    def residuals(self) -> FloatArray:
        return self._model.shaped(self._rows("fit.residuals").residuals)

    @lazy
    def whitened_residuals(self) -> FloatArray:
        rows = self._rows("fit.whitened_residuals")
        rows.Sigma.require_regular("fit.whitened_residuals")
        return self._model.shaped(rows.line_up(rows.whitened_residuals, 0.0))

    @lazy
    def r_squared(self) -> PerResponse:
        model, baseline = self._model, self._model.baseline
        if baseline.nested is None and model.source.nullity:
            return self._undefined("R²", "the null model cannot fit the rows that have no error")
        return model.shaped(explained_share(model, baseline))

    @lazy
    def r_squared_adj(self) -> PerResponse:
        return adjusted_share(self.r_squared, self._model, self._model.baseline)

    @lazy
    def r_squared_within(self) -> PerResponse:
        model = self._model
        if not model.source.absorbed:
            return self.r_squared
        return model.shaped(explained_share(model, find_baseline(model.solution, None)))

    @lazy
    def log_likelihood(self) -> PerResponse:
        model, n = self._model, self.n_obs
        if model.source.nullity:
            return self._undefined("The likelihood (and so AIC and BIC)", "y has no density")
        log_sse = 2 * np.log(model.solution.residual_norm)
        deviance = n * (np.log(2 * np.pi / n) + log_sse + 1) + model.source.log_determinant
        return model.shaped(-deviance / 2)

    @lazy
    def aic(self) -> PerResponse:
        return -2 * self.log_likelihood + 2 * (self.rank + 1)

    @lazy
    def bic(self) -> PerResponse:
        return -2 * self.log_likelihood + float(np.log(self.n_obs)) * (self.rank + 1)

    @lazy
    def condition_number(self) -> float:
        return self._model.solution.factorization.condition()[0]

    @lazy
    def lagrange_multipliers(self) -> FloatArray:
        return self._model.shaped(self._model.solution.lagrange_multipliers(self._model.imposed))

    def _rows(self, what: str) -> Rows:
        """Return the rows at this fit's own β̂, which `model.rows` may refine to more digits."""
        source = self._model.source
        return source if isinstance(source, Rows) else source.rows(what)

    def _frame_used(self) -> Any:
        return self._model.labels.frame_on(self._rows("A mean").select)

    def _undefined(self, what: str, reason: str) -> PerResponse:
        warn(f"{what} is undefined for this singular Sigma, because {reason}. The result is NaN.")
        return self._model.shaped(np.full(self._model.m, np.nan))

    def _table(self) -> Table:
        model = self._model
        s = cells(model.variance.s)
        note = f"Residual standard error {s} on {self.df_resid} degrees of freedom"
        notes = [note, *absorbed_note(model), *dropped_rows(model)]
        table = model.table(model.title(), self.names, notes=notes, KW=model.W)
        return replace(table, columns={"beta": self.beta, "se": self.se})


AnyFit = TypeVar("AnyFit", bound=Fit)


def _covariance(correlations: FloatArray, sd: FloatArray, name: str) -> FloatArray:
    """Scale correlations to covariances, (p, p, m), so that an overflow spoils no other entry."""
    squared(sd, name)
    return np.nan_to_num(correlations) * sd[:, None] * sd


def explained_share(model: Model, baseline: Baseline) -> FloatArray:
    """Compute R² = 1 − SSE/TSS, avoiding the subtraction if the null model is nested."""
    if baseline.nested is not None:
        return (baseline.explained / baseline.total) ** 2
    return 1 - (model.solution.residual_norm / baseline.total) ** 2


def adjusted_share(r_squared: PerResponse, model: Model, baseline: Baseline) -> PerResponse:
    return 1 - (1 - r_squared) * (model.df_resid + baseline.df) / (model.df_resid or np.nan)


def dropped_rows(model: Model) -> list[str]:
    """Write the table note that counts the dropped rows, if there are any."""
    rows = model.source
    if not isinstance(rows, Rows) or rows.n_given == model.n_obs:
        return []
    used = rows.line_up(np.ones(model.n_obs), 0.0)
    counts = {"with a missing value": np.isnan(used).sum(), "of zero weight": (used == 0).sum()}
    reasons = " and ".join(f"{n} {reason}" for reason, n in counts.items() if n)
    return [f"Rows dropped: {reasons}, out of {rows.n_given}"]


def absorbed_sizes(model: Model) -> list[tuple[str, str]]:
    """List each absorbed factor's name with its size, such as ("firm", "10 levels")."""
    if not (factors := model.source.absorbed):
        return []
    counts = zip(factors.names, map(len, factors.in_use), strict=True)
    return [(name, f"{n} level{'s' * (n > 1)}") for name, n in counts]


def absorbed_note(model: Model) -> list[str]:
    """Write the table note that names the absorbed factors, if there are any."""
    each = [f"{name} ({size})" for name, size in absorbed_sizes(model)]
    return [f"Absorbed: {', '.join(each)}"] if each else []


def is_classical(model: Model) -> bool:
    """Whether SSE/σ² is χ², so that F is a ratio of mean squares and SSE gives the likelihood."""
    try:
        model.variance.require_classical("")
    except GLMError:
        return False
    return True


def fit_of(model: Model) -> Fit:
    return Fit(model.n_obs, model.rank, model.df_resid, model.solution.method, model)


def with_model(fit: AnyFit, model: Model) -> AnyFit:
    """Copy a fit, keeping its class, with a model that has another variance or restrictions."""
    return replace(fit, rank=model.rank, df_resid=model.df_resid, _model=model)


def model_of(fit: object, name: str = "fit") -> Model:
    """Return the inside of a `Fit`. This is the only way in which other modules read it."""
    if not isinstance(fit, Fit):
        raise GLMError(f"{name} is {a_type(fit)}; expected the result of glm.fit(X, y).")
    return fit._model


def model_with_error(fit: object, what: str, least: int = 1) -> Model:
    """Return the inside of a `Fit`, and check that it has the residual df to estimate σ²."""
    model = model_of(fit)
    if model.df_resid < least:
        raise GLMError(
            f"{what} needs an estimate of σ², which takes at least {least} residual degrees of "
            f"freedom. The fit has {model.df_resid}, with {model.n_obs} observations and rank "
            f"{model.rank}. Add observations or drop columns."
        )
    return model
