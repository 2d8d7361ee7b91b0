"""The fitted model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._cached import cached
from .._errors import GLMError, warn
from .._inputs import require_memory
from .._labels import Labels, Names
from .._results import Result, lazy, squared
from .._tables import Table, cell
from .._types import BoolArray, FloatArray, PerResponse
from ..covariance._diagonal import Diagonal
from ..linalg._doubled import Doubled
from ..linalg._factor import Factor
from ..linalg._norms import row_norms
from ..linalg._tall_qr import row_slices
from .baseline import Baseline, find_baseline
from .sample import Sample
from .source import InMemory, Streamed


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The least-squares fit of y ~ N(Xβ, σ²Σ), with G = X′Σ⁻¹X and r the rank.

    For m responses, each field that depends on y has a last axis of length m. Most fields are
    computed when they are first read.

    Attributes
    ----------
    beta, se : ndarray, shape (p,)
        β̂ = G⁻X′Σ⁻¹y and its standard errors, NaN where a coefficient is not estimable.
    cov, cov_unscaled : ndarray, shape (p, p)
        s²G⁻ and G⁻, NaN in the rows and columns of those coefficients.
    beta_min_norm : ndarray, shape (p,)
        The shortest least-squares solution.
    estimable : ndarray of bool, shape (p,)
    fitted, residuals : ndarray, shape (n,)
        Xβ̂ + offset, and y less that.
    sse, sigma2, sigma2_ml : float
        SSE = e′Σ⁻¹e for the residuals e; s² = SSE/df_resid; SSE/n.
    n_obs, rank, df_resid : int
        Rows with a missing value or a zero weight are not counted. Each independent
        restriction lowers the rank by one.
    r_squared, r_squared_adj : float
        About the weighted mean if the model holds a constant, else about 0.
    log_likelihood, aic, bic : float
        At the maximum, counting σ² as a parameter.
    condition_number : float
        σ₁/σᵣ of the whitened X with its columns scaled to length 1.
    names : tuple of str
    method : {"cholesky", "householder", "refined"}
        The route that was taken.
    """

    n_obs: int
    rank: int
    df_resid: int
    method: str
    _factor: Factor
    _labels: Labels
    _source: InMemory | Streamed
    _cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def names(self) -> Names:
        return self._labels.names

    @lazy
    def estimable(self) -> BoolArray:
        return self._factor.space.determined

    @lazy
    def beta(self) -> FloatArray:
        return self._shaped(self._where_estimable(self._factor.solution))

    @lazy
    def beta_min_norm(self) -> FloatArray:
        return self._shaped(self._factor.space.project(self._factor.solution))

    @lazy
    def se(self) -> FloatArray:
        return self._shaped(row_norms(self._root)[:, None] * self._sigma)

    @lazy
    def cov_unscaled(self) -> FloatArray:
        return self._outer(row_norms(self._root)[:, None], "cov_unscaled")[..., 0]

    @lazy
    def cov(self) -> FloatArray:
        return self._shaped(self._outer(row_norms(self._root)[:, None] * self._sigma, "cov"))

    @lazy
    def sse(self) -> PerResponse:
        return self._shaped(squared(self._factor.residual_norm, "sse"))

    @lazy
    def sigma2(self) -> PerResponse:
        return self._shaped(squared(self._sigma, "sigma2"))

    @lazy
    def sigma2_ml(self) -> PerResponse:
        return self.sse / (self._n_random or np.nan)

    @lazy
    def fitted(self) -> FloatArray:
        sample = self._source.rows("fit.fitted")
        offset = None if sample.offset is None else -sample.offset
        return self._shaped(
            self._row_values(sample, lambda rows: None if offset is None else offset[rows])
        )

    @lazy
    def residuals(self) -> FloatArray:
        return self._shaped(self._residuals)

    @lazy
    def r_squared(self) -> PerResponse:
        baseline = self._baseline
        if self._source.nullity and not baseline.nested:
            return self._undefined("R², whose baseline model contradicts the exact observations,")
        if baseline.nested:
            return self._shaped((baseline.explained / baseline.total) ** 2)
        return self._shaped(1 - (self._factor.residual_norm / baseline.total) ** 2)

    @lazy
    def r_squared_adj(self) -> PerResponse:
        df_total = self.df_resid + self._baseline.df
        return 1 - (1 - self.r_squared) * df_total / (self.df_resid or np.nan)

    @lazy
    def log_likelihood(self) -> PerResponse:
        if self._source.nullity:
            return self._undefined("The likelihood, and with it AIC and BIC,")
        n, log_sse = self.n_obs, 2 * np.log(self._factor.residual_norm)
        deviance = n * (np.log(2 * np.pi / n) + log_sse + 1) + self._source.log_determinant
        return self._shaped(-deviance / 2)

    @lazy
    def aic(self) -> PerResponse:
        return -2 * self.log_likelihood + 2 * (self.rank + 1)

    @lazy
    def bic(self) -> PerResponse:
        return -2 * self.log_likelihood + float(np.log(self.n_obs)) * (self.rank + 1)

    @lazy
    def condition_number(self) -> float:
        return self._factor.condition()[0]

    # What follows is for the library's own statistics. It always keeps the axis of responses.

    @property
    def _n_random(self) -> int:
        return self.n_obs - self._source.nullity

    @cached
    def _sigma(self) -> FloatArray:
        """s, (m,)."""
        return self._factor.residual_norm / (self.df_resid**0.5 or np.nan)

    @property
    def _root(self) -> FloatArray:
        """W, with NaN rows where a coefficient is not estimable, and so at least one column."""
        W = self._factor.root
        return self._where_estimable(W if W.shape[1] else np.zeros((len(W), 1)))

    @lazy
    def _correlation(self) -> FloatArray:
        p = len(self.names)
        require_memory((p, p), "The covariance of the coefficients", "Use se, or t_test with K.")
        directions = self._root / row_norms(self._root)[:, None]
        return directions @ directions.T

    @lazy
    def _residuals(self) -> FloatArray:
        sample = self._source.rows("fit.residuals")
        residuals = 0 - self._row_values(sample, sample.response)
        exact = np.flatnonzero(self._factor.residual_norm == 0)
        if len(exact):
            residuals[np.ix_(np.arange(len(residuals))[sample.rows(slice(None))], exact)] = 0
        return residuals

    @lazy
    def _constant(self) -> Doubled | None:
        """a with Xa = 1, if there is one."""
        base = self._factor.base
        origin = base.columns.origin
        if origin.constant is not None:
            return Doubled(np.eye(len(self.names), 1, -origin.constant) / origin.value)
        return self._source.implicit_constant(base) if base.dimension else None

    @lazy
    def _baseline(self) -> Baseline:
        restricted = self.rank < self._factor.base.dimension
        return find_baseline(self._factor, self._constant, restricted=restricted)

    def _row_values(self, sample: Sample, mu: Any) -> FloatArray:
        """xβ̂ − mu(rows) for each of the caller's rows."""
        X, factor = sample.X.array, self._factor
        values = np.empty(sample.y.array.shape)
        for rows in row_slices(*X.shape):
            values[rows] = factor.evaluate(X[rows], mu(rows))
        if sample.used is not None:
            unused = np.delete(np.arange(len(X)), sample.used)
            values[unused[~factor.space.contains(X[unused])]] = np.nan
        if sample.incomplete is not None:
            values[sample.incomplete] = np.nan
        return values

    def _where_estimable(self, rows: FloatArray) -> FloatArray:
        if len(self._factor.space.dropped) == 0:
            return rows
        return np.where(self.estimable[:, None], rows, np.nan)

    def _outer(self, sd: FloatArray, name: str) -> FloatArray:
        """The covariance with these standard deviations, (p, p, m)."""
        squared(sd, name)
        return np.nan_to_num(self._correlation)[..., None] * sd[:, None] * sd

    def _shaped(self, values: Any) -> Any:
        """Drop the axis of responses if y had none."""
        if not self._labels.single:
            return values
        return values[..., 0] if values.ndim > 1 else values[0].item()

    def _undefined(self, what: str) -> PerResponse:
        warn(f"{what} is undefined for this singular Sigma, and is given as NaN.")
        return self._shaped(np.full_like(self._sigma, np.nan))

    def _title(self, response: str = "") -> str:
        errors = "" if self._source.is_ordinary else ", with weights or Sigma"
        return f"Linear model{response}: {self.n_obs} observations, rank {self.rank}{errors}"

    @property
    def _is_weighted(self) -> bool:
        """Whether the rows are at hand, and independent with unequal variances."""
        source = self._source
        return isinstance(source, InMemory) and isinstance(source.sample.Sigma, Diagonal)

    def _table(self) -> Table:
        s = ", ".join(map(cell, self._sigma[:5])) + (", ..." if len(self._sigma) > 5 else "")
        return Table(
            self._title(),
            {"beta": self.beta, "se": self.se},
            self.names,
            responses=self._labels.responses,
            notes=[f"Residual standard error {s} on {self.df_resid} degrees of freedom"],
        )


def require_fit(fit: object, name: str = "fit") -> None:
    if not isinstance(fit, Fit):
        raise GLMError(f"{name} is a {type(fit).__name__}; expected the result of glm.fit(X, y).")


def require_residual_df(fit: Fit, what: str, least: int = 1) -> None:
    require_fit(fit)
    if fit.df_resid < least:
        raise GLMError(
            f"{what} needs an estimate of σ², which takes at least {least} residual degrees of "
            f"freedom; the fit has {fit.df_resid}, with {fit.n_obs} observations and rank "
            f"{fit.rank}. Add observations or drop columns."
        )
