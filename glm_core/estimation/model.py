"""The inside of a `Fit`: its `Solution`, its `Variance` and its `Rows`, with their labels.

Here y always has its axis of responses, and sums of squares are held as their roots, which stay
in range when the squares would not.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.labels import Labels
from ..inputs.types import BoolArray, FloatArray
from ..linalg.norms import QR_ROUNDING, column_norms
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from ..outputs.tables import Table
from ..solver.baseline import Baseline, Constant, explicit_constant, find_baseline
from ..solver.solution import Solution
from .rows import Rows, Streamed
from .variance import Variance

# A column whose share of the constant is below this takes no part in it.
_NO_PART = 1e-10


@dataclass(eq=False)
class Model:
    solution: Solution
    variance: Variance
    source: Rows | Streamed
    labels: Labels
    rank: int  # of X, less the caller's restrictions
    imposed: FloatArray | None = None  # the rows of K in those, as the caller gave them

    def rows(self, what: str) -> Rows:
        """Or an error that says `what` needs them."""
        return self.source.rows(what)

    def require_no_absorbed(self, what: str, remedy: str = "Put the factors into X.") -> None:
        if self.source.absorbed:
            raise GLMError(f"{what} is not possible with absorbed factors. {remedy}")

    @property
    def n_obs(self) -> int:
        return self.solution.n

    @property
    def n_random(self) -> int:
        """The observations that are not exact."""
        return self.solution.n - self.source.nullity

    @property
    def df_resid(self) -> int:
        return self.source.df_resid

    @property
    def m(self) -> int:
        return len(self.solution.residual_norm)

    @property
    def estimable(self) -> BoolArray:
        return self.solution.row_space.determined

    @property
    def not_estimable(self) -> list[str]:
        return [self.labels.names[j] for j in np.flatnonzero(~self.estimable)]

    @property
    def beta(self) -> FloatArray:
        """β̂, with NaN rows where a coefficient is not estimable."""
        return self._where_estimable(self.solution.beta)

    @property
    def W(self) -> FloatArray:
        """W, with NaN rows where a coefficient is not estimable, and so at least one column."""
        W = self.solution.W
        return self._where_estimable(W if W.shape[1] else np.zeros((len(W), 1)))

    def _where_estimable(self, rows: FloatArray) -> FloatArray:
        if self.solution.dimension == self.labels.p or len(self.solution.row_space.dropped) == 0:
            return rows
        return np.where(self.estimable[:, None], rows, np.nan)

    # The constant, and lengths about the weighted mean

    @cached
    def _constant(self) -> Constant | None:
        return explicit_constant(self.solution) or self.source.constant

    @property
    def spans_constant(self) -> bool:
        return self._constant is not None or bool(self.source.absorbed)

    @property
    def in_constant(self) -> BoolArray:
        """The columns that combine to make the constant."""
        if self._constant is None:
            return np.zeros(self.labels.p, dtype=bool)
        shares = abs(self._constant.coefficients[:, 0]) * self.solution.factorization.norms
        return shares > _NO_PART * shares.max()

    @cached
    def centred_columns(self) -> FloatArray:
        """R with R′R = X′Σ⁻¹X, about the weighted means if X spans a constant.

        A column that does not vary is exactly 0.
        """
        if (given := self.source.centred_columns()) is not None:
            return given
        R = self.solution.factorization.R
        if self._constant is not None:
            one = R @ self._constant.coefficients
            one /= column_norms(one)
            R = R - one @ (one.T @ R)
        return R * (column_norms(R) > QR_ROUNDING * self.solution.factorization.norms)

    @cached
    def baseline(self) -> Baseline:
        restricted = self.solution.is_restricted_by_caller
        found = find_baseline(self.solution, self._constant, restricted=restricted)
        return self.source.with_absorbed(found, centred=True)

    def baseline_of_zero(self) -> Baseline:
        return self.source.with_absorbed(find_baseline(self.solution, None), centred=False)

    @property
    def total(self) -> FloatArray:
        """√TSS, whatever the restrictions."""
        found = find_baseline(self.solution.base, self._constant)
        return self.source.with_absorbed(found, centred=True).total

    # On the way out

    def shaped(self, values: Any) -> Any:
        """Drop the axis of responses if y had none."""
        return self.labels.shaped(values)

    def title(self, response: str = "") -> str:
        errors = "" if self.source.is_ordinary else ", with weights or Sigma"
        return f"Linear model{response}: {self.n_obs} observations, rank {self.rank}{errors}"

    def table(
        self,
        title: str,
        labels: Sequence[Any] | None = None,
        label_name: str = "name",
        notes: Sequence[str] = (),
        KW: FloatArray | None = None,
    ) -> Table:
        """A table still without columns, which names the responses and the variance of KW."""
        notes = (*notes, *(self.variance.notes if KW is None else self.variance.notes_on(KW)))
        return Table(title, {}, labels, label_name, self.labels.responses, notes)


class ComparesModels(Variance):
    """A kind of variance that has a test of its own for two fits."""

    @abstractmethod
    def own_comparison(self, reduced: Model, full: Model) -> Any:
        """What `compare` gives in place of the F-test, or None if the F-test applies."""
