"""The data behind a fit, and the results that have a value for each row.

The "rows in use" are the caller's rows, less any with a missing value or a zero weight. An array
has only those rows unless its docstring says otherwise, and has a column for each response.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.sparse import take_rows
from ..inputs.types import FloatArray
from ..linalg.blocks import map_over, row_slices
from ..linalg.norms import column_norms
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from ..solver.baseline import Baseline, Constant
from ..solver.sample import Sample
from ..solver.solution import DIGITS, Solution
from ..solver.space import ModelSpace
from ..solver.stream import MOST_JOINT_RESPONSES
from .deletion import Deletion, measure_deletion


class Source:
    """The base class for the data of a fit, whether they are in memory or were streamed."""

    def with_absorbed(self, baseline: Baseline, *, centred: bool) -> Baseline:
        """Extend the baseline for X alone to the whole model, with any absorbed factors."""
        return baseline

    def centred_columns(self) -> FloatArray | None:
        """Return `Model.centred_columns`, or None if the solution's factor R gives it."""
        return None


@dataclass(eq=False)
class Streamed(Source):
    """What a streamed fit remembers of its rows, which it does not keep."""

    solution: Solution
    log_determinant: float  # of Σ
    is_ordinary: bool  # Σ = I
    constant: Constant | None
    unrestricted_root: FloatArray | None  # T with T′T = e′Σ⁻¹e, before any restrictions
    absorbed = None
    nullity = 0
    has_offset = False

    @property
    def n_given(self) -> int:
        return self.solution.n

    @property
    def rank(self) -> int:
        return self.solution.dimension

    @property
    def df_resid(self) -> int:
        return self.solution.n - self.rank

    def rows(self, what: str) -> Rows:
        raise GLMError(
            f"{what} needs the rows of the data, which a streamed fit does not keep. For results "
            "on each row, make a second pass with glm.streaming.influence_chunks or influence_dask."
        )

    def offset_size(self) -> float:
        return 0.0

    def residual_root(self) -> FloatArray:
        """Return T, with m columns, such that T′T = e′Σ⁻¹e, the residual cross-products."""
        if self.unrestricted_root is None:
            raise GLMError(
                "A streamed fit keeps the residual cross-products of at most "
                f"{MOST_JOINT_RESPONSES} responses. Stream only the combinations of y that you "
                "will test, or use glm.fit."
            )
        imposed = self.solution.restrictions
        return np.vstack([self.unrestricted_root, *([] if imposed is None else [imposed.z])])


@dataclass(eq=False)
class Rows(Source):
    """The data of a fit in memory, with its solution."""

    sample: Sample
    solution: Solution
    first_space: ModelSpace  # the model space before any restrictions, which refits share
    # True in the second pass over a streamed fit, where these rows are only one chunk of the data.
    is_chunk: bool = False

    @property
    def space(self) -> ModelSpace:
        """The model space. It is a new object each time, so that its basis is not kept."""
        return replace(self.first_space, factorization=self.solution.factorization)

    @property
    def absorbed(self) -> Any:
        """The `AbsorbedFactors`, or None."""
        return self.first_space.absorbed

    @property
    def rank(self) -> int:
        """The dimension of the model space. Restrictions lower it, and so does a singular Σ."""
        return self.space.rank

    @cached
    def df_resid(self) -> int:
        return self.solution.n - self.nullity - self.rank

    def rows(self, what: str) -> Rows:
        """Return the rows, refitted to 12 digits if need be, because diagnostics lose digits."""
        needs_more = self.first_space.digits < DIGITS and self.solution.is_rough
        return self._with_all_digits if needs_more and not self.is_chunk else self

    @cached
    def _with_all_digits(self) -> Rows:
        return replace(self, solution=self.space.solve_to_all_digits(self.verified()))

    # Σ = LL′

    @property
    def Sigma(self) -> CovarianceForm:
        return self.sample.Sigma

    @property
    def log_determinant(self) -> float:
        return self.Sigma.log_determinant

    @property
    def nullity(self) -> int:
        return self.Sigma.nullity

    @property
    def is_ordinary(self) -> bool:
        return isinstance(self.Sigma, Identity)

    @property
    def is_weighted(self) -> bool:
        """Whether the errors are independent, with unequal variances."""
        return self.Sigma.is_independent and not self.is_ordinary

    # Between the caller's rows and those in use

    @property
    def n_given(self) -> int:
        return len(self.sample.X.array)

    def select(self, values: Any) -> Any:
        """Take the rows in use from an array that has all the caller's rows."""
        return values[self.sample.rows()]

    def line_up(
        self, values: FloatArray, weightless: Any = np.nan, incomplete: float = np.nan
    ) -> FloatArray:
        """Undo `select`, and fill the rows of zero weight and the incomplete rows as given."""
        if self.sample.used is None:
            return values
        lined_up = np.full((self.n_given, *values.shape[1:]), weightless)
        lined_up[self.sample.used] = values
        if self.sample.incomplete is not None:
            lined_up[self.sample.incomplete] = incomplete
        return lined_up

    # The data

    def verified(self) -> Sample:
        """Return the sample, after checking that the caller has not changed X or y since."""
        self.sample.X.verified()
        self.sample.y.verified()
        return self.sample

    @property
    def has_offset(self) -> bool:
        return self.sample.offset is not None

    def offset_size(self) -> FloatArray | float:
        """The length of the whitened offset, which adds to the rounding error of y − offset."""
        offset = self.sample.offset
        return 0.0 if offset is None else column_norms(self.Sigma.whiten(self.select(offset)))

    @property
    def y(self) -> FloatArray:
        """The response, with all the caller's rows."""
        return self.sample.y.verified()

    @cached
    def constant(self) -> Constant | None:
        return self.space.constant()

    # The fit

    @cached
    def fitted(self) -> FloatArray:
        """Xβ̂ + offset, with all the caller's rows."""
        offset = self.sample.offset
        return self._predictions_minus(lambda rows: None if offset is None else -offset[rows])

    @cached
    def residuals(self) -> FloatArray:
        """y − offset − Xβ̂, with all the caller's rows."""
        self.sample.y.verified()
        residuals = self._predictions_minus(self.sample.response)
        np.subtract(0, residuals, out=residuals)
        if len(exact := np.flatnonzero(self.solution.residual_norm == 0)):
            residuals[np.ix_(self.select(np.arange(self.n_given)), exact)] = 0
        return residuals

    @cached
    def whitened_residuals(self) -> FloatArray:
        return self.Sigma.whiten(self.select(self.residuals))

    def residual_root(self) -> FloatArray:
        """Return T, with m columns, such that T′T = e′Σ⁻¹e, the residual cross-products."""
        return self.rows("").whitened_residuals

    @cached
    def deletion(self) -> Deletion:
        r = self.whitened_residuals
        return measure_deletion(self.space, self.sample, self.solution, r, is_chunk=self.is_chunk)

    def coefficient_influence(self) -> FloatArray:
        """Compute WQ₁′uᵢ, (n, p), the change in β̂ for a unit change in the whitened yᵢ."""
        space = self.space
        return space.along_rows(space.Q1_times(self.solution.W.T))

    def _predictions_minus(self, mu: Callable[[slice], Any]) -> FloatArray:
        """Compute xβ̂ − mu(rows) for each of the caller's rows x."""
        sample, values = self.sample, np.empty(self.sample.y.array.shape)

        def predict(rows: slice) -> None:
            values[rows] = self.solution.predict(take_rows(sample.X.verified(rows), rows), mu(rows))

        blocks = row_slices(*sample.X.array.shape)
        map_over(predict, blocks, threads=self.solution.predicts_on_threads)
        if sample.used is not None:
            unused = np.delete(np.arange(self.n_given), sample.used)
            values[unused[~self.solution.is_estimable(take_rows(sample.X.array, unused))]] = np.nan
        if sample.incomplete is not None:
            values[sample.incomplete] = np.nan
        return values
