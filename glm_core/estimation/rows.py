"""What each observation contributes to a fit. After the solver, only this module sees X.

The rows in use are the caller's, less any that were incomplete or of zero weight. Arrays here
are for the rows in use unless they say otherwise, and always have an axis of responses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.types import FloatArray
from ..linalg.norms import column_norms, row_norms
from ..linalg.triangles import row_slices
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from ..solver.baseline import constant_coefficients
from ..solver.doubled import Doubled
from ..solver.prepared import Prepared
from ..solver.sample import Sample
from ..solver.solution import Solution
from ..solver.stream import MOST_JOINT_RESPONSES
from .deletion import Deletion, measure_deletion

_MARGIN = 10  # over the rounding in the null space of Σ, for that in a covariance given with it


@dataclass(eq=False)
class Streamed:
    """What is known of the rows of a streamed fit, which are gone."""

    solution: Solution
    log_determinant: float  # of Σ
    is_ordinary: bool  # Σ = I
    implicit_constant: Doubled | None  # a with Xa = 1
    unrestricted_root: FloatArray | None  # T with T′T = e′Σ⁻¹e, before any restrictions
    nullity = 0
    has_offset = False

    def rows(self, what: str) -> Rows:
        raise GLMError(
            f"{what} needs the rows of the data, which a streamed fit does not keep. Results for "
            "each row come from a second pass: glm.streaming.influence_chunks or influence_dask."
        )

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
class Rows:
    sample: Sample
    solution: Solution
    prepared: Prepared  # for another y
    # The rows are one chunk of those that were fitted, in the second pass of a streamed fit.
    is_chunk: bool = False

    def rows(self, what: str) -> Rows:
        return self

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
    def is_independent(self) -> bool:
        return self.Sigma.is_independent

    @property
    def is_weighted(self) -> bool:
        """Independent, with unequal variances."""
        return self.is_independent and not self.is_ordinary

    @property
    def precision_roots(self) -> FloatArray:
        """√(Σ⁻¹)ᵢᵢ, (n,). Under weights, √w."""
        return self.Sigma.precision_roots()

    def require_regular(self, what: str) -> None:
        self.Sigma.require_regular(what)

    def whiten(self, A: FloatArray) -> FloatArray:
        """L⁻¹A, which may be A itself."""
        return self.Sigma.whiten(A)

    def solve(self, A: FloatArray) -> FloatArray:
        """Σ⁻¹A."""
        return self.Sigma.solve(A)

    def colour(self, A: FloatArray) -> FloatArray:
        """LA."""
        return self.Sigma.colour(A)

    def has_variance(self, A: FloatArray) -> bool:
        """Whether A lies in the directions in which Σ has variance, to well within rounding."""
        exact, noise = self.Sigma.null_part(A)
        return bool((column_norms(exact) <= _MARGIN * noise).all())

    # Between the caller's rows and those in use

    @property
    def n_given(self) -> int:
        return len(self.sample.X.array)

    def select(self, values: Any) -> Any:
        """The rows in use, of an array with the caller's rows."""
        return values[self.sample.rows()]

    def line_up(self, values: FloatArray, weightless: float | FloatArray = np.nan) -> FloatArray:
        """The reverse: NaN in an incomplete row, and `weightless` in one of zero weight."""
        if self.sample.used is None:
            return values
        lined_up = np.full((self.n_given, *values.shape[1:]), weightless)
        lined_up[self.sample.used] = values
        if self.sample.incomplete is not None:
            lined_up[self.sample.incomplete] = np.nan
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

    @property
    def y(self) -> FloatArray:
        """For the caller's rows."""
        return self.sample.y.verified()

    def columns(self, which: Any = slice(None)) -> FloatArray:
        """Columns of X as they were given, to draw them or to recognise factors among them."""
        return self.select(self.sample.X.verified()[:, which])

    @cached
    def implicit_constant(self) -> Doubled | None:
        """a with Xa = 1, if there is one."""
        return constant_coefficients(self.columns(), self.solution.base)

    # The fit

    def coordinates(self) -> FloatArray:
        """XW, (n, r), which is Q₁ before whitening."""
        return self.solution.coordinates(self.columns())

    def basis(self, width: int | None = None) -> Iterator[tuple[slice, FloatArray]]:
        """Q₁ = L⁻¹XW, a run of rows at a time. Fits that give one `width` are cut alike."""
        X, used = self.sample.X, self.sample.used
        if not self.is_independent:
            yield slice(0, self.Sigma.n), self.whiten(self.coordinates())
            return
        if used is not None:
            X.verified()
        for block in row_slices(self.Sigma.n, width or X.array.shape[1]):
            rows = X.verified(block)[block] if used is None else X.array[used[block]]
            yield block, self.Sigma.whiten_from(block.start, self.solution.coordinates(rows))

    @cached
    def fitted(self) -> FloatArray:
        """Xβ̂ + offset, for the caller's rows."""
        offset = self.sample.offset
        return self._sweep(lambda rows: None if offset is None else -offset[rows])

    @cached
    def residuals(self) -> FloatArray:
        """For the caller's rows."""
        return self._residuals()

    @cached
    def whitened_residuals(self) -> FloatArray:
        return self.whiten(self.select(self.residuals))

    def fitted_sd(self) -> FloatArray:
        """√(xᵢG⁻xᵢ′), (n, 1). Its pass over X gives the residuals too."""
        lengths = np.empty((self.n_given, 1))

        def measure(rows: slice, X: FloatArray) -> None:
            lengths[rows, 0] = row_norms(self.solution.coordinates(X))

        self.__dict__.setdefault("residuals", self._residuals(measure))
        return self.select(lengths)

    @cached
    def deletion(self) -> Deletion:
        return measure_deletion(self)

    def coefficient_influence(self) -> FloatArray:
        """WQ₁′uᵢ, (n, p): the change in β̂ for a unit change in the whitened yᵢ."""
        if not self.is_independent:
            return (
                self.solve(self.coordinates()) / self.precision_roots[:, None] @ self.solution.W.T
            )
        influence = np.empty((self.Sigma.n, len(self.solution.W)))
        for block, Q in self.basis():
            influence[block] = Q @ self.solution.W.T
        return influence

    def _residuals(self, also: Callable[[slice, FloatArray], None] | None = None) -> FloatArray:
        self.sample.y.verified()
        residuals = self._sweep(self.sample.response, also)
        np.subtract(0, residuals, out=residuals)
        if len(exact := np.flatnonzero(self.solution.residual_norm == 0)):
            residuals[np.ix_(self.select(np.arange(self.n_given)), exact)] = 0
        return residuals

    def _sweep(
        self, mu: Callable[[slice], Any], also: Callable[[slice, FloatArray], None] | None = None
    ) -> FloatArray:
        """xβ̂ − mu(rows) for each of the caller's rows."""
        sample, values = self.sample, np.empty(self.sample.y.array.shape)
        for rows in row_slices(*sample.X.array.shape):
            X = sample.X.verified(rows)[rows]
            values[rows] = self.solution.predict(X, mu(rows))
            if also is not None:
                also(rows, X)
        if sample.used is not None:
            unused = np.delete(np.arange(self.n_given), sample.used)
            values[unused[~self.solution.is_estimable(sample.X.array[unused])]] = np.nan
        if sample.incomplete is not None:
            values[sample.incomplete] = np.nan
        return values
