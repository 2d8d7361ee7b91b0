"""The checked observations that the solver reads, and that a fit keeps for its residuals.

A later change to the caller's arrays must not alter a result unnoticed. A small array is copied. A
large one is borrowed, and each segment of its rows gets a checksum, u′X for a fixed irregular u.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.arrays import require_finite
from ..inputs.types import FloatArray, IntArray, Names
from ..linalg.blocks import as_slice
from ..outputs.errors import GLMError
from ..precision.doubled import Doubled

DROP_HINT = 'Remove or fill it, or pass missing="drop" when you fit.'

_LARGEST_COPY = 2**20  # entries, as docs/conventions.md promises
_SEGMENT_ENTRIES = 2**17  # 1 MB, so that a segment is still in cache when it is used
_LEAST_ROWS, _MOST_ROWS = 256, 8192  # in a segment
_REORDERING = 1e-15  # what another order of summation can change, relative to |u|′|X|
# Irregular in sign and size, never near 0, and small enough that u′X cannot overflow.
_WAVE = np.sin(np.arange(1.0, _MOST_ROWS + 1) ** 2)
_PROBE = (_WAVE + np.sign(_WAVE)) / (4 * _MOST_ROWS)


class Snapshot:
    """A matrix as it was when a fit was made."""

    def __init__(self, array: FloatArray, name: str, *, own: bool = False) -> None:
        self.name = name
        self.borrowed = array.size > _LARGEST_COPY and not own
        self.array = array.view() if self.borrowed else array.copy(order="K")
        self._prints: dict[int, FloatArray] = {}
        # The segments of a short, wide matrix are groups of whole columns.
        self._is_wide = self.borrowed and len(array) < min(array.shape[1], _MOST_ROWS)
        if self._is_wide:
            self._size = _SEGMENT_ENTRIES // len(array)
        elif self.borrowed:
            self._size = min(max(_SEGMENT_ENTRIES // array.shape[1], _LEAST_ROWS), _MOST_ROWS)

    def columns(self, which: slice | IntArray) -> Snapshot:
        """Select some columns for immediate use. They have no checksums."""
        part = copy(self)
        part.array, part.borrowed, part._prints = self.array[:, which], False, {}
        return part

    def _segments(self, block: slice | None) -> range:
        """List the segments that start within this block of rows."""
        if not self.borrowed or (self._is_wide and block is not None and block.start > 0):
            return range(0)
        everything = slice(0, self.array.shape[self._is_wide])
        return self._starting_in(everything if self._is_wide or block is None else block)

    def _starting_in(self, part: slice) -> range:
        return range(math.ceil(part.start / self._size), math.ceil(part.stop / self._size))

    def _segment(self, k: int) -> tuple[FloatArray, FloatArray]:
        part = slice(k * self._size, (k + 1) * self._size)
        rows = self.array[:, part] if self._is_wide else self.array[part]
        return _PROBE[: len(rows)], rows

    def _record(self, segments: range) -> None:
        for k in segments:
            if k not in self._prints:
                self._prints[k] = np.matmul(*self._segment(k))

    def record(self, block: slice | None = None) -> None:
        """Compute any missing checksums, for one block of rows or for all."""
        self._record(self._segments(block))

    def record_columns(self, group: slice) -> None:
        """Compute any missing checksums for a group of columns of a wide matrix."""
        if self._is_wide:
            self._record(self._starting_in(group))

    def verified(self, block: slice | None = None) -> FloatArray:
        """Return the array, or raise an error if it has changed, in one block of rows or in any."""
        for k in self._segments(block):
            if k not in self._prints:
                continue
            u, rows = self._segment(k)
            if not (change := abs(u @ rows - self._prints[k])).any():
                continue
            # BLAS may add in another order under another thread count.
            if not (change < _REORDERING * (abs(u) @ abs(rows)) + math.ulp(0)).all():
                raise GLMError(
                    f"{self.name} was changed after the fit, which borrowed it because of its "
                    f"size. Fit again, or pass {self.name}.copy() to keep the two apart."
                )
        return self.array


@dataclass(eq=False)
class Sample:
    X: Snapshot  # every row that the caller gave
    y: Snapshot
    offset: FloatArray | None  # (rows, 1) or (rows, m)
    Sigma: CovarianceForm  # of the rows in use
    used: IntArray | None = None  # the rows in use, unless all are
    incomplete: IntArray | None = None  # the rows that were dropped for a missing value
    X_names: Names | None = None  # of the columns, for the message about a missing value
    y_names: Names | None = None

    @staticmethod
    def of(X: FloatArray, y: FloatArray, Sigma: CovarianceForm | None = None) -> Sample:
        """Make a sample from matrices that need no checks."""
        return Sample(Snapshot(X, "X"), Snapshot(y, "y"), None, Sigma or Identity(len(X)))

    def unweighted(self) -> Sample:
        return replace(self.without_response(), Sigma=Identity(self.Sigma.n))

    def without_response(self) -> Sample:
        """Replace y with 0, for work on X alone."""
        return replace(
            self, y=Snapshot(np.zeros((len(self.X.array), 1)), "y", own=True), offset=None
        )

    def responses(self, columns: IntArray) -> Sample:
        """Keep only these columns of y, which are in increasing order."""
        offset, which = self.offset, as_slice(columns)
        if offset is not None and offset.shape[1] > 1:
            offset = offset[:, which]
        return replace(self, y=self.y.columns(which), offset=offset)

    def rows(self, block: slice | IntArray = slice(None)) -> slice | IntArray:
        """Convert positions among the rows in use to positions among the caller's rows."""
        return block if self.used is None else self.used[block]

    def response(self, rows: slice | IntArray) -> Doubled:
        """y − offset, without rounding."""
        y = Doubled(self.y.array[rows])
        return y if self.offset is None else y - self.offset[rows]

    def require_finite(self) -> None:
        require_finite(self.X.array, self.X.name, DROP_HINT, self.X_names)
        require_finite(self.y.array, self.y.name, DROP_HINT, self.y_names)

    def record(self) -> None:
        """Complete the checksums that reveal a later change to X or y."""
        self.X.record()
        self.y.record()
