"""The inside of a `Fit`: its `Solution`, its `Variance`, its `Rows` and their labels.

Here y is always 2-D, with a column for each response. Sums of squares are held as their square
roots, which do not overflow or underflow where the sums would.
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

# A column that contributes less than this share to the constant is not counted as part of it.
_NO_PART = 1e-10


@dataclass(eq=False)
class Model:
    solution: Solution
    variance: Variance
    source: Rows | Streamed
    labels: Labels
    rank: int  # the rank of X, less one for each independent restriction by the caller
    imposed: FloatArray | None = None  # the K of those restrictions, as the caller gave it
    is_given_sigma: bool = False  # Σ came from the argument Sigma, and not from weights

    def rows(self, what: str) -> Rows:
        """Return the rows of the data. A streamed fit raises an error saying `what` needs them."""
        return self.source.rows(what)

    def require_no_absorbed(self, what: str, remedy: str = "Put the factors into X.") -> None:
        if self.source.absorbed:
            raise GLMError(f"{what} is not possible with absorbed factors. {remedy}")

    @property
    def n_obs(self) -> int:
        return self.solution.n

    @property
    def n_random(self) -> int:
        """The number of observations, less those that a singular Σ makes free of error."""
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
        """W, with NaN rows where a coefficient is not estimable. It has at least one column."""
        W = self.solution.W
        return self._where_estimable(W if W.shape[1] else np.zeros((len(W), 1)))

    def _where_estimable(self, rows: FloatArray) -> FloatArray:
        if self.solution.dimension == self.labels.p or len(self.solution.row_space.dropped) == 0:
            return rows
        return np.where(self.estimable[:, None], rows, np.nan)

    # The intercept, and sums of squares about the weighted mean

    @cached
    def _constant(self) -> Constant | None:
        return explicit_constant(self.solution) or self.source.constant

    @property
    def spans_constant(self) -> bool:
        return self._constant is not None or bool(self.source.absorbed)

    @property
    def in_constant(self) -> BoolArray:
        """Which columns of X make up the intercept, alone or as a combination."""
        if self._constant is None:
            return np.zeros(self.labels.p, dtype=bool)
        shares = abs(self._constant.coefficients[:, 0]) * self.solution.factorization.norms
        return shares > _NO_PART * shares.max()

    @cached
    def centred_columns(self) -> FloatArray:
        """R with R′R = X′Σ⁻¹X, where X is centred on its weighted means if it spans a constant.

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
        """The null model of R² and the overall F-test: a constant if X spans one, and else 0."""
        restricted = self.solution.is_restricted_by_caller
        found = find_baseline(self.solution, self._constant, restricted=restricted)
        return self.source.with_absorbed(found, centred=True)

    def baseline_of_zero(self) -> Baseline:
        return self.source.with_absorbed(find_baseline(self.solution, None), centred=False)

    @property
    def total(self) -> FloatArray:
        """The square root of the total sum of squares, which ignores any restrictions."""
        found = find_baseline(self.solution.base, self._constant)
        return self.source.with_absorbed(found, centred=True).total

    # Presenting results

    def shaped(self, values: Any) -> Any:
        """Drop the last axis, that of the responses, if y was 1-D."""
        return self.labels.shaped(values)

    @property
    def known_variances(self) -> str:
        """How the caller gave Σ, in words for a table."""
        return "a known Sigma" if self.is_given_sigma else "weights"

    def title(self) -> str:
        errors = "" if self.source.is_ordinary else f", with {self.known_variances}"
        return f"Linear model: {self.n_obs} observations, rank {self.rank}{errors}"

    def table(
        self,
        title: str,
        labels: Sequence[Any] | None = None,
        label_name: str = "name",
        notes: Sequence[str] = (),
        KW: FloatArray | None = None,
    ) -> Table:
        """Start a table with no columns yet. Its notes say which variance was used for KW."""
        notes = (*notes, *(self.variance.notes if KW is None else self.variance.notes_on(KW)))
        return Table(title, {}, labels, label_name, self.labels.responses, notes)


class ComparesModels(Variance):
    """A kind of variance that has its own test for comparing two fits."""

    @abstractmethod
    def own_comparison(self, reduced: Model, full: Model) -> Any:
        """Return the result that `compare` gives in place of the F-test, or None to use F."""
