"""The fit at Σ(θ̂), and how it divides y among fixed effects, random effects and errors.

The shares of variance are Nakagawa and Schielzeth's [1]. Where a variance differs from row to row,
as under a random slope, its mean over the rows is taken [2].

References
----------
.. [1] Nakagawa and Schielzeth (2013), A general and simple method for obtaining R² from generalized
   linear mixed-effects models, Methods in Ecology and Evolution 4, 133–142.
.. [2] Johnson (2014), Extension of Nakagawa & Schielzeth's R²GLMM to random slopes models, Methods
   in Ecology and Evolution 5, 944–946.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..covariance.form import CovarianceForm
from ..covariance.public import Covariance
from ..estimation.result import Fit, dropped_rows
from ..estimation.rows import Rows
from ..inference.prediction import Tie
from ..inputs.types import ArrayLike, FloatArray, PerResponse
from ..outputs.cached import cached
from ..outputs.errors import warn
from ..outputs.results import lazy
from ..outputs.tables import Table, cell
from ..structure.marginal import MarginalCovariance
from ..structure.matrices import Components
from ..structure.random_terms import RandomTerm
from .comparison import Maximum
from .parameters import Parameters
from .prediction import EstimatedSigma


class RandomPart(NamedTuple):
    """The random effects and components at θ̂, in the caller's order."""

    roots: dict[RandomTerm | Components, FloatArray]  # as `MarginalCovariance.root` gives them
    errors: CovarianceForm  # R, the rest of Σ
    s: FloatArray  # (1,), σ̂

    @staticmethod
    def of(Sigma: MarginalCovariance, theta: FloatArray, s: FloatArray) -> RandomPart | None:
        terms = [term for term in Sigma.terms if isinstance(term, RandomTerm | Components)]
        roots = {term: Sigma.root(term, theta) for term in terms}
        return RandomPart(roots, Sigma.errors(theta), s) if roots else None

    def removed_from(self, e: FloatArray, Sigma: CovarianceForm) -> FloatArray:
        """e − Zb̂ = RΣ⁻¹e, for residuals e of the rows in use."""
        return self.errors.times(Sigma.solve(e))

    def shares(self, rows: Rows) -> FloatArray:
        """The ICC and the two R². Each variance is divided by σ̂², which keeps it in range."""
        X_beta = rows.solution.predict(rows.space.columns())
        fixed = np.var((X_beta - X_beta[0]) / self.s, ddof=1)  # exactly 0 for a constant
        random = sum(_mean_variance(term, root) for term, root in self.roots.items())
        errors = self.errors.variances().mean()
        total = fixed + random + errors
        return np.array([random / (random + errors), fixed / total, (fixed + random) / total])


def _mean_variance(term: RandomTerm | Components, root: FloatArray) -> float:
    """The mean of the diagonal of ZΨZ′, or of θ₁V₁ + θ₂V₂ + ⋯."""
    if isinstance(term, Components):
        return float(root**2 @ [V.diagonal().mean() for V in term.V])
    return float(((term.Z @ root) ** 2).sum() / len(term.Z))


@dataclass(frozen=True, eq=False, repr=False)
class RemlFit(Fit):
    """A `Fit` at Σ(θ̂), whose tests and intervals allow for θ having been estimated.

    Attributes
    ----------
    parameters : Parameters
        A table with `names`, `estimate`, `low`, `high` and `at_boundary`.
    Sigma : Covariance
        Σ(θ̂) for the rows in use. Their estimated covariance is `sigma2` times this matrix.
    log_likelihood, aic, bic : float
        These use the fit's criterion. AIC and BIC count β, θ and σ², and BIC uses log n.
    conditional_fitted, conditional_residuals : ndarray, shape (n,)
        Xβ̂ + Zb̂ + offset, where b̂ holds the predicted random effects, and y minus these values.
        Both are NaN in a row that the fit did not use. `fitted` and `residuals` leave Zb̂ out.
    icc, r_squared_marginal, r_squared_conditional : float
        Let v_X be the variance of Xβ̂ over the rows, v_b and v_e the mean variances of the random
        effects and the errors, and v their sum. These are v_b/(v_b + v_e), v_X/v and (v_X + v_b)/v.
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
    def _shares(self) -> FloatArray:
        if self._random_part is None:
            warn("The fit has no random effects, so its ICC and its two kinds of R² are NaN.")
            return np.full(3, np.nan)
        return self._random_part.shares(self._rows("The ICC"))

    @lazy
    def icc(self) -> PerResponse:
        return self._model.shaped(self._shares[:1])

    @lazy
    def r_squared_marginal(self) -> PerResponse:
        return self._model.shaped(self._shares[1:2])

    @lazy
    def r_squared_conditional(self) -> PerResponse:
        return self._model.shaped(self._shares[2:])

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
    """The random effects of a fit, or None if it has none."""
    return fit._random_part if isinstance(fit, RemlFit) else None


def structure_of(fit: Fit) -> MarginalCovariance | None:
    """The terms of a fit's Σ, or None if Σ was not estimated."""
    return fit._estimated.structure if isinstance(fit, RemlFit) else None
