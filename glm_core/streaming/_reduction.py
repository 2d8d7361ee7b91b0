"""The triangular factor of a block of rows, which is all that inference needs of them.

It is the factor of [1, X − center, y − level]. Carrying the ones lets a block be measured from
its own middle, and moved to another origin when it is merged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import GLMError, quiet
from .._labels import Labels, checked_names, listing
from .._results import Result, read_only
from .._tables import Table, one_row
from .._types import ArrayLike, FloatArray
from ..estimation.result import Fit
from ..estimation.sample import Sample, read_sample
from ..linalg._origin import middle, shares_of
from ..linalg._rank import column_tolerances
from ..linalg._tall_qr import Triangle, row_slices
from ._finish import finish


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Result):
    """Rows reduced to O(p² + pm) numbers. It can be pickled, and merged in any order.

    Attributes
    ----------
    n_obs : int
        Not counting rows of zero weight.
    """

    n_obs: int
    _triangle: Triangle
    _center: FloatArray
    _level: FloatArray
    _log_determinant: float
    _weight_range: tuple[float, float]  # of their square roots
    _tol: FloatArray
    _labels: Labels

    def __post_init__(self) -> None:
        super().__post_init__()
        for array in vars(self._triangle).values():
            read_only(array)

    @quiet
    def merge(self, other: Reduction) -> Reduction:
        """The reduction of the rows of both."""
        if not isinstance(other, Reduction):
            raise GLMError(f"other is a {type(other).__name__}; expected one from reduce_rows.")
        if self.n_obs == 0 or other.n_obs == 0:
            return other if other.n_obs else self
        self._require_same_columns(other)
        ours, theirs = (np.hypot.reduce(part._triangle.R[:, 0]) for part in (self, other))
        share = (theirs / np.hypot(ours, theirs)) ** 2
        center = self._center + share * (other._center - self._center)
        level = self._level + share * (other._level - self._level)
        ranges = self._weight_range + other._weight_range
        return Reduction(
            self.n_obs + other.n_obs,
            self._about(center, level).merge(other._about(center, level)),
            center,
            level,
            self._log_determinant + other._log_determinant,
            (min(ranges), max(ranges)),
            np.maximum(self._tol, other._tol),
            self._labels if self._labels.columns else other._labels,
        )

    @quiet
    def to_fit(self, *, names: Sequence[str] | None = None, rank_tol: float | None = None) -> Fit:
        """Decide the rank and solve. The options are those of `glm.fit`."""
        if self.n_obs == 0:
            raise GLMError("There are no rows with a positive weight; expected at least one.")
        p, (lightest, heaviest) = len(self._center), self._weight_range
        labels = replace(self._labels, given=checked_names(names, p))
        tol = self._tol if rank_tol is None else column_tolerances(None, p, rank_tol)
        return finish(
            self._triangle,
            self._center,
            self._level,
            n=self.n_obs,
            tol=tol,
            labels=labels,
            log_determinant=self._log_determinant,
            is_ordinary=lightest == heaviest == 1,
            is_stiff=heaviest > 1e8 * lightest,
        )

    def _about(self, center: FloatArray, level: FloatArray) -> Triangle:
        R, w, ones = self._triangle.R, self._triangle.w, self._triangle.R[:, :1]
        moved = R + ones * np.append(0, self._center - center)
        return Triangle(moved, w + ones * (self._level - level), self._triangle.rest)

    def _require_same_columns(self, other: Reduction) -> None:
        def layout(part: Reduction) -> str:
            y = "a 1-D y" if part._labels.single else f"{len(part._level)} columns of y"
            return f"{len(part._center)} columns of X and {y}"

        if layout(self) != layout(other):
            raise GLMError(f"Rows with {layout(other)} cannot join rows with {layout(self)}.")
        for field in ("columns", "responses"):
            ours, theirs = getattr(self._labels, field), getattr(other._labels, field)
            if ours and theirs and ours != theirs:
                raise GLMError(
                    f"Rows with the columns {listing(theirs)} cannot join rows with "
                    f"{listing(ours)}. Give every chunk the same columns in the same order."
                )

    def _table(self) -> Table:
        sizes = one_row(n_obs=self.n_obs, columns=len(self._center), responses=len(self._level))
        return Table("Reduction", sizes)


@quiet
def reduce_rows(X: ArrayLike, y: ArrayLike, *, weights: ArrayLike = None) -> Reduction:
    """Reduce rows to the triangular factor R of [X y], for which R′R = [X y]′ diag(weights) [X y].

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
    sample, single = read_sample(X, y, weights=weights, allow_empty=True)
    n, p, m = sample.Sigma.n, sample.X.array.shape[1], sample.y.array.shape[1]
    labels = replace(Labels.read(X, y, p, single), _index=None)
    tol = column_tolerances(X, p, None)
    if n == 0:
        nothing = Triangle(np.zeros((0, p + 1)), np.zeros((0, m)), np.zeros(m))
        return Reduction(0, nothing, np.zeros(p), np.zeros(m), 0.0, (1.0, 1.0), tol, labels)

    roots, few = sample.Sigma._precision_roots(), slice(None, None, n // 512 + 1)
    shares = shares_of(roots[few])
    center, level = (middle(shares, A.array[sample.rows(few)]) for A in (sample.X, sample.y))
    triangle = sample.reduce(_blocks(sample, center, level))
    weight_range = float(roots.min()), float(roots.max())
    log_determinant = sample.Sigma.log_determinant
    return Reduction(n, triangle, center, level, log_determinant, weight_range, tol, labels)


def _blocks(
    sample: Sample, center: FloatArray, level: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray]]:
    for block in row_slices(sample.Sigma.n, len(center) + len(level)):
        X, y = (A.array[sample.rows(block)] for A in (sample.X, sample.y))
        Z = np.empty((len(X), len(center) + 1), order="F")
        Z[:, 0], Z[:, 1:] = 1, X
        Z[:, 1:] -= center
        yield (
            sample.Sigma._whiten_from(block.start, Z),
            sample.Sigma._whiten_from(block.start, y - level),
        )
