"""Which of the caller's rows is which, and what each contributes to a fit.

The rows in use are the caller's, less any that were incomplete or of zero weight. Arrays here
are for the rows in use unless they say otherwise, and always have an axis of responses.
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
    """What the rows in memory and the streamed ones have in common."""

    @property
    def absorbed(self) -> Any:
        """The `AbsorbedFactors`, or None."""
        return None

    def with_absorbed(self, baseline: Baseline, *, centred: bool) -> Baseline:
        """From the baseline for X alone, that for the whole model."""
        return baseline

    def centred_columns(self) -> FloatArray | None:
        """None if the solution's own triangle gives them."""
        return None


@dataclass(eq=False)
class Streamed(Source):
    """What is known of the rows of a streamed fit, which are gone. Its model space is that of X."""

    solution: Solution
    log_determinant: float  # of Σ
    is_ordinary: bool  # Σ = I
    constant: Constant | None
    unrestricted_root: FloatArray | None  # T with T′T = e′Σ⁻¹e, before any restrictions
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
            f"{what} needs the rows of the data, which a streamed fit does not keep. Results for "
            "each row come from a second pass: glm.streaming.influence_chunks or influence_dask."
        )

    def offset_size(self) -> float:
        return 0.0

    def residual_root(self) -> FloatArray:
        """T with T′T = e′Σ⁻¹e, the residual cross-products. It has m columns."""
        if self.unrestricted_root is None:
            raise GLMError(
                f"A streamed fit keeps the products between at most {MOST_JOINT_RESPONSES} "
                "responses. Stream the combinations of y that are to be tested, or fit in memory."
            )
        imposed = self.solution.restrictions
        return np.vstack([self.unrestricted_root, *([] if imposed is None else [imposed.z])])


@dataclass(eq=False)
class Rows(Source):
    sample: Sample
    solution: Solution
    first_space: ModelSpace  # that of the first fit on this X, before any restrictions
    # The rows are one chunk of those that were fitted, in the second pass of a streamed fit.
    is_chunk: bool = False

    @property
    def space(self) -> ModelSpace:
        """A new object each time, so that a basis is held only while a statistic needs it."""
        return self.first_space.as_in(self.solution)

    @property
    def rank(self) -> int:
        """Of the model space. Restrictions lower it, those of a singular Σ among them."""
        return self.space.rank

    @cached
    def df_resid(self) -> int:
        return self.solution.n - self.nullity - self.rank

    def rows(self, what: str) -> Rows:
        """Statistics of the rows subtract nearly equal numbers, and so take the usual digits."""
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
        """Independent, with unequal variances."""
        return self.Sigma.is_independent and not self.is_ordinary

    # Between the caller's rows and those in use

    @property
    def n_given(self) -> int:
        return len(self.sample.X.array)

    def select(self, values: Any) -> Any:
        """The rows in use, of an array with the caller's rows."""
        return values[self.sample.rows()]

    def line_up(
        self, values: FloatArray, weightless: Any = np.nan, incomplete: float = np.nan
    ) -> FloatArray:
        """The reverse, with these values in the rows of zero weight and in the incomplete rows."""
        if self.sample.used is None:
            return values
        lined_up = np.full((self.n_given, *values.shape[1:]), weightless)
        lined_up[self.sample.used] = values
        if self.sample.incomplete is not None:
            lined_up[self.sample.incomplete] = incomplete
        return lined_up

    # The data

    def verified(self) -> Sample:
        """The sample, or an error if the caller has since changed a borrowed array."""
        self.sample.X.verified()
        self.sample.y.verified()
        return self.sample

    @property
    def has_offset(self) -> bool:
        return self.sample.offset is not None

    def offset_size(self) -> FloatArray | float:
        """The length of the whitened offset, whose rounding is part of that of y − offset."""
        offset = self.sample.offset
        return 0.0 if offset is None else column_norms(self.Sigma.whiten(self.select(offset)))

    @property
    def y(self) -> FloatArray:
        """For the caller's rows."""
        return self.sample.y.verified()

    @cached
    def constant(self) -> Constant | None:
        return self.space.constant()

    # The fit

    @cached
    def fitted(self) -> FloatArray:
        """Xβ̂ + offset, for the caller's rows."""
        offset = self.sample.offset
        return self._predictions_less(lambda rows: None if offset is None else -offset[rows])

    @cached
    def residuals(self) -> FloatArray:
        """For the caller's rows."""
        self.sample.y.verified()
        residuals = self._predictions_less(self.sample.response)
        np.subtract(0, residuals, out=residuals)
        if len(exact := np.flatnonzero(self.solution.residual_norm == 0)):
            residuals[np.ix_(self.select(np.arange(self.n_given)), exact)] = 0
        return residuals

    @cached
    def whitened_residuals(self) -> FloatArray:
        return self.Sigma.whiten(self.select(self.residuals))

    def residual_root(self) -> FloatArray:
        """As for `Streamed`."""
        return self.rows("").whitened_residuals

    @cached
    def deletion(self) -> Deletion:
        r = self.whitened_residuals
        return measure_deletion(self.space, self.sample, self.solution, r, is_chunk=self.is_chunk)

    def coefficient_influence(self) -> FloatArray:
        """WQ₁′uᵢ, (n, p): the change in β̂ for a unit change in the whitened yᵢ."""
        space, W = self.space, self.solution.W
        if not self.Sigma.is_independent:
            Q1_u = self.Sigma.solve(space.coordinates()) / self.Sigma.precision_roots()[:, None]
            return Q1_u @ W.T
        influence = np.empty((self.Sigma.n, len(W)))
        for block, Q in space.Q1_blocks():
            influence[block] = Q @ W.T
        return influence

    def _predictions_less(self, mu: Callable[[slice], Any]) -> FloatArray:
        """xβ̂ − mu(rows) for each of the caller's rows."""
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
