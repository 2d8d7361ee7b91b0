"""The fit at Σ(θ̂)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..covariance.public import Covariance
from ..estimation.result import Fit, dropped_rows
from ..inputs.types import FloatArray, PerResponse
from ..outputs.errors import warn
from ..outputs.results import lazy
from ..outputs.tables import Table, cell
from ..structure.matrices import Components
from ..structure.random_terms import RandomTerm
from .comparison import Maximum
from .parameters import Parameters


class RandomPart(NamedTuple):
    """The random effects and components at θ̂, in the caller's order."""

    roots: dict[RandomTerm | Components, FloatArray]  # as `MarginalCovariance.root` gives them
    s: FloatArray  # (1,), σ̂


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
    """

    parameters: Parameters
    Sigma: Covariance
    _maximum: Maximum
    _random_part: RandomPart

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
    return fit._random_part if isinstance(fit, RemlFit) and fit._random_part.roots else None
