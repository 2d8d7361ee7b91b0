"""Results for each row of a fit with absorbed factors, whose mean is Xβ + Dγ + offset."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariance.products import Sparse
from ..inputs.categories import Grouping
from ..inputs.types import FloatArray
from ..linalg.norms import QR_ROUNDING, column_norms
from ..linalg.triangles import triangle_of
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from ..solver.absorbed_factors import AbsorbedFactors
from ..solver.absorbed_space import AbsorbedSolution, AbsorbedSpace, Predictions, solve_absorbed
from ..solver.baseline import Baseline
from ..solver.sample import Sample
from .rows import Rows


def absorbed_rows(
    sample: Sample, groupings: Sequence[Grouping], tol: FloatArray, method: str
) -> AbsorbedRows:
    """Fit the sample with these factors absorbed."""
    if not sample.Sigma.is_independent or sample.Sigma.nullity:
        raise GLMError(
            "Factors can be absorbed only if the errors are independent and every variance is "
            "positive. Put the factors into X instead, or fit without Sigma and allow for "
            "correlated errors with glm.sandwich."
        )
    factors = AbsorbedFactors.of(list(groupings), sample)
    space, solution = solve_absorbed(sample, factors, tol, method)
    return AbsorbedRows(sample, solution, space)


@dataclass(eq=False)
class AbsorbedRows(Rows):
    solution: AbsorbedSolution
    first_space: AbsorbedSpace

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "predictions"}

    def with_absorbed(self, baseline: Baseline, *, centred: bool) -> Baseline:
        """Add the variation that the factors explain, P_D y, to the baseline for X alone."""
        y = self._centred(self.select(self.y)) if centred else self.select(self.y)
        if (offset := self.sample.offset) is not None:
            y = y - (self._centred(self.select(offset)) if centred else self.select(offset))
        between = column_norms(self.Sigma.whiten(y - self.solution.within_y))
        between *= self.absorbed.rank > centred  # a single level explains nothing beyond the mean
        explained, total = np.hypot([baseline.explained, baseline.total], between)
        df = baseline.df + self.absorbed.rank - centred
        return Baseline(centred, baseline.nested, df, explained, total)

    def centred_columns(self) -> FloatArray:
        """Return `Model.centred_columns` for X as it was before the factors were removed."""
        X = self.first_space.columns()
        centred = self._centred(X)
        varies = column_norms(centred) > QR_ROUNDING * column_norms(X)
        return triangle_of(self.Sigma.whiten(centred * varies))

    def _centred(self, A: FloatArray) -> FloatArray:
        """Subtract from each column its weighted mean."""
        weights = self.absorbed.indicators.roots**2
        total = np.broadcast_to(weights, (len(A), 1)).sum()
        for _ in range(2):  # the second pass removes the rounding error of the first mean
            A = A - (weights * A).sum(axis=0) / total
        return A

    def offset_size(self) -> FloatArray | float:
        """Add the lengths of y and Xβ̂, because removing the factors rounds them like an offset."""
        y = self.Sigma.whiten(self.select(self.sample.y.array))
        typical_root = np.sqrt(np.mean((self.Sigma.precision_roots() / self.absorbed.unit) ** 2))
        terms = self.first_space.X_within.given_norms[:, None] * self.solution.beta
        in_X = column_norms(terms) * typical_root * self.absorbed.unit
        return super().offset_size() + column_norms(y) + in_X

    @cached
    def predictions(self) -> Callable[[FloatArray, Sparse], Predictions]:
        """A function that gives the predictions for new rows of X and of D."""
        return self.first_space.predictor(self.sample, self.solution)

    @cached
    def fitted(self) -> FloatArray:
        return self.y - self.residuals

    @cached
    def residuals(self) -> FloatArray:
        e = self.first_space.residuals(self.sample, self.solution)
        residuals = self.line_up(e * (self.solution.residual_norm > 0), 0.0)
        if self.sample.used is None:
            return residuals
        # A row of zero weight is predicted from the others.
        weightless = np.flatnonzero(self.line_up(np.ones(len(e)), 0.0) == 0)
        if len(weightless):
            D, is_seen = self.absorbed.encoded([g[weightless] for g in self.absorbed.groupings])
            predicted = self.predictions(self.sample.X.verified()[weightless], D)
            is_known = (is_seen & predicted.is_estimable)[:, None]
            errors = (self.sample.response(weightless) - predicted.value).hi
            residuals[weightless] = np.where(is_known, errors, np.nan)
        return residuals
