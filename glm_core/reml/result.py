"""The fit at Σ(θ̂)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..covariance.public import Covariance
from ..estimation.result import Fit, dropped_rows
from ..inference.prediction import Tie
from ..inputs.types import ArrayLike, FloatArray, PerResponse
from ..outputs.cached import cached
from ..outputs.errors import warn
from ..outputs.results import lazy
from ..outputs.tables import Table, cell
from ..structure.marginal import MarginalCovariance
from .comparison import Maximum
from .parameters import Parameters
from .prediction import EstimatedSigma
from .random_part import RandomPart, Shares


@dataclass(frozen=True, eq=False, repr=False)
class RemlFit(Fit):
    """A `Fit` at Σ(θ̂), whose tests and intervals allow for θ having been estimated.

    Attributes
    ----------
    parameters : Parameters
        A table with `names`, `estimate`, `low`, `high` and `at_boundary`.
    Sigma : Covariance
        Σ(θ̂) for the rows in use, so that their covariance is `sigma2` times it.
    log_likelihood, aic, bic : float
        By the fit's criterion, counting β, θ and σ². BIC uses log n.
    conditional_fitted, conditional_residuals : ndarray, shape (n,)
        Xβ̂ + Zb̂ + offset for the predicted random effects b̂, and y less that. They are NaN in a
        row that the fit did not use. `fitted` and `residuals` leave Zb̂ out.
    icc, r_squared_marginal, r_squared_conditional : float
        With f the variance of Xβ̂ over the rows, and r and e the mean variances of the random
        effects and the errors, they are r/(r + e), f/(f + r + e) and (f + r)/(f + r + e).
    """

    parameters: Parameters
    Sigma: Covariance
    _maximum: Maximum
    _estimated: EstimatedSigma
    _random_part: RandomPart | None

    @property
    def _is_restricted(self) -> bool:
        solution = self._model.solution
        return solution.dimension < solution.base.dimension

    @lazy
    def log_likelihood(self) -> PerResponse:
        if self._is_restricted:
            warn(
                "θ was estimated before the restrictions, so the likelihood, AIC and BIC are NaN. "
                "Pass fit_reml an X that has the restrictions built in."
            )
        value = np.nan if self._is_restricted else self._maximum.log_likelihood
        return self._model.shaped(np.array([value]))

    @lazy
    def aic(self) -> PerResponse:
        return -2 * self.log_likelihood + 2 * self._maximum.n_parameters

    @lazy
    def bic(self) -> PerResponse:
        return -2 * self.log_likelihood + float(np.log(self.n_obs)) * self._maximum.n_parameters

    @lazy
    def conditional_residuals(self) -> FloatArray:
        rows, part = self._rows("fit.conditional_residuals"), self._random_part
        e = rows.select(rows.residuals)
        return self._model.shaped(rows.line_up(part.removed_from(e, rows.Sigma) if part else e))

    @lazy
    def conditional_fitted(self) -> FloatArray:
        return self.fitted + (self.residuals - self.conditional_residuals)

    @cached
    def _shares(self) -> Shares:
        if self._random_part is None:
            warn("The fit has no random effects, so its ICC and its two kinds of R² are NaN.")
            return Shares(np.nan, np.nan, np.nan)
        return self._random_part.shares(self._rows("The ICC"))

    @lazy
    def icc(self) -> PerResponse:
        return self._model.shaped(np.array([self._shares.icc]))

    @lazy
    def r_squared_marginal(self) -> PerResponse:
        return self._model.shaped(np.array([self._shares.marginal]))

    @lazy
    def r_squared_conditional(self) -> PerResponse:
        return self._model.shaped(np.array([self._shares.conditional]))

    def _tie(self, X_new: ArrayLike, structures: Any, q: int) -> Tie | None:
        return self._estimated.tie(self._model, X_new, structures, q)

    def _table(self) -> Table:
        model, maximum = self._model, self._maximum
        notes = [f"Log-likelihood {cell(maximum.log_likelihood)}"] * (not self._is_restricted)
        title = f"Linear model by {maximum.objective.name}: {self.n_obs} observations"
        notes += dropped_rows(model)
        layout = model.table(f"{title}, rank {self.rank}", notes=notes, KW=model.W)
        return replace(super()._table(), title=layout.title, notes=layout.notes)

    def _printed(self) -> list[Table]:
        return [self._table(), self.parameters._table()]


def random_part_of(fit: Fit) -> RandomPart | None:
    """The one door from a fit to its random effects, if it has any."""
    return fit._random_part if isinstance(fit, RemlFit) else None


def structure_of(fit: Fit) -> MarginalCovariance | None:
    """The one door from a fit to the terms of its Σ, if that was estimated."""
    return fit._estimated.structure if isinstance(fit, RemlFit) else None
