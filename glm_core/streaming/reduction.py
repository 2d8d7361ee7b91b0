"""Sufficient statistics for a block of rows, which can be merged and then fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..covariance.diagonal import independent
from ..estimation.checking import read_sample
from ..estimation.model import Model
from ..estimation.result import Fit, fit_of
from ..estimation.rows import Rows, Streamed
from ..estimation.variance import Classical
from ..inputs.arrays import column_tolerances
from ..inputs.descriptions import require_columns_only
from ..inputs.labels import Labels, checked_names, columns_differ, listing
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError, a_type, quiet, warn
from ..outputs.results import Result
from ..outputs.tables import Table, one_row
from ..solver.doubts import about_accuracy, about_exactness
from ..solver.ladder import least_squares
from ..solver.qr import STIFF
from ..solver.sample import Sample
from ..solver.space import ModelSpace
from ..solver.stream import Moments


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Result):
    """The sufficient statistics of some rows. They can be pickled, and merged in any order.

    They take O(p² + pm) numbers, however many rows there were.

    Attributes
    ----------
    n_obs : int
        Not counting rows of zero weight.
    """

    n_obs: int
    # While there are no more rows than columns, keeping the rows is smaller and much faster.
    _content: Moments | Sample
    _log_determinant: float
    _weight_range: tuple[float, float]  # of their square roots
    _tol: FloatArray
    _labels: Labels
    _m: int

    @quiet
    def merge(self, other: Reduction) -> Reduction:
        """Combine with the reduction of other rows."""
        if not isinstance(other, Reduction):
            raise GLMError(f"other is {a_type(other)}; expected one from reduce_rows.")
        if self.n_obs == 0 or other.n_obs == 0:
            return other if other.n_obs else self
        self._require_same_columns(other)
        ours, theirs, n = self._content, other._content, self.n_obs + other.n_obs
        content: Moments | Sample
        if isinstance(ours, Sample) and isinstance(theirs, Sample):
            content = _reduced(_stacked([ours, theirs]))
        else:
            ours, theirs = (Moments.of(c) if isinstance(c, Sample) else c for c in (ours, theirs))
            content = ours.merge(theirs)
        ranges = self._weight_range + other._weight_range
        return Reduction(
            n,
            content,
            self._log_determinant + other._log_determinant,
            (min(ranges), max(ranges)),
            np.maximum(self._tol, other._tol),
            self._labels if self._labels.column_labels is not None else other._labels,
            self._m,
        )

    @quiet
    def to_fit(self, *, names: Sequence[str] | None = None, rank_tol: float | None = None) -> Fit:
        """Fit the model to the rows that were reduced. The options are those of `glm.fit`."""
        if self.n_obs == 0:
            raise GLMError("There are no rows with a positive weight; expected at least one.")
        p, (lightest, heaviest) = self._labels.p, self._weight_range
        labels = replace(self._labels, given=checked_names(names, p))
        tol = self._tol if rank_tol is None else column_tolerances(None, p, rank_tol)
        root: FloatArray | None
        if isinstance(sample := self._content, Sample):
            solution = least_squares(sample, tol)
            rows = Rows(sample, solution, ModelSpace.of(sample, solution))
            constant, root = rows.constant, rows.whitened_residuals
        else:
            solution, constant, root = sample.solve(tol)
        source = Streamed(
            solution, self._log_determinant, lightest == heaviest == 1, constant, root
        )
        model = Model(solution, Classical(solution, source), source, labels, solution.dimension)

        remedy = "A streamed fit cannot improve on this. Centre the data, or use glm.fit in memory."
        doubt = about_accuracy(solution, labels, remedy)
        if heaviest > STIFF * lightest and (
            solution.dimension < p or not solution.residual_norm.all()
        ):
            doubt = (
                "The weights span so many orders of magnitude that rows of small weight may be "
                f"lost in rounding. So the rank of X, taken as {solution.dimension}, or the "
                "finding that the fit is exact, is a close call. Use glm.fit in memory."
            )
        if message := doubt or about_exactness(solution, model.df_resid):
            warn(message)
        return fit_of(model)

    def _require_same_columns(self, other: Reduction) -> None:
        def layout(part: Reduction) -> str:
            y = "a 1-D y" if part._labels.single else f"{part._m} columns of y"
            return f"{part._labels.p} columns of X and {y}"

        if layout(self) != layout(other):
            raise GLMError(
                f"Rows with {layout(other)} cannot join rows with {layout(self)}. "
                "Give every chunk the same columns."
            )
        first, later = self._labels, other._labels
        columns = first.column_labels, later.column_labels
        for ours, theirs in (columns, (first.responses, later.responses)):
            if columns_differ(ours, theirs):
                shown = [listing(names or ("0", "1", "…")) for names in (theirs, ours)]
                raise GLMError(
                    f"Rows with the columns {shown[0]} cannot join rows with {shown[1]}. Give "
                    "every chunk the same columns in the same order."
                )
        self._labels.check_coding(other._labels.built, "A later chunk")

    def _table(self) -> Table:
        sizes = one_row(n_obs=self.n_obs, columns=self._labels.p, responses=self._m)
        return Table("Reduction", sizes)


@quiet
def reduce_rows(X: ArrayLike, y: ArrayLike, *, weights: ArrayLike = None) -> Reduction:
    """Reduce some rows to sufficient statistics, which can be merged with others and fitted.

    These are the cross-products [X y]′ diag(weights) [X y], held in doubled precision.

    Parameters
    ----------
    X : array_like, shape (n, p)
        Any number of rows, even none.
    y : array_like, shape (n,) or (n, m)
    weights : array_like, shape (n,), optional

    Returns
    -------
    Reduction

    Examples
    --------
    >>> old = glm.streaming.reduce_rows([[1, 0], [1, 1], [1, 2]], [1, 3, 2])
    >>> new = glm.streaming.reduce_rows([[1, 3], [1, 4]], [5, 4])
    >>> old.merge(new).to_fit().beta
    array([1.4, 0.8])
    """
    require_columns_only(X, "a streamed fit")
    sample, single = read_sample(X, y, weights=weights, allow_empty=True)
    n, p, m = sample.Sigma.n, sample.X.array.shape[1], sample.y.array.shape[1]
    labels = Labels.read(X, y, p, single).without_rows()
    tol = column_tolerances(X, p, None)
    roots = sample.Sigma.precision_roots()
    weight_range = (float(roots.min()), float(roots.max())) if n else (1.0, 1.0)
    log_determinant = sample.Sigma.log_determinant
    return Reduction(n, _reduced(sample), log_determinant, weight_range, tol, labels, m)


def _reduced(sample: Sample) -> Moments | Sample:
    if sample.Sigma.n > sample.X.array.shape[1]:
        return Moments.of(sample)
    sample.require_finite()
    return _stacked([sample])


def _stacked(samples: list[Sample]) -> Sample:
    """Copy the rows in use of these samples into one sample."""
    X = np.vstack([part.X.array[part.rows()] for part in samples])
    y = np.vstack([part.y.array[part.rows()] for part in samples])
    roots = np.concatenate([part.Sigma.precision_roots() for part in samples])
    return Sample.of(X, y, independent(roots))
