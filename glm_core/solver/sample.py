"""The checked observations that the solver reads, and that a fit keeps for row results."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.arrays import (
    require_finite,
)
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..linalg.triangles import Triangle, tall_qr
from ..outputs.errors import GLMError
from .doubled import Doubled
from .snapshot import Snapshot

DROP_HINT = 'Remove or fill it, or pass missing="drop" to glm.fit.'


@dataclass(eq=False)
class Sample:
    X: Snapshot  # every row that the caller gave
    y: Snapshot
    offset: FloatArray | None  # (rows, 1) or (rows, m)
    Sigma: CovarianceForm  # of the rows in use
    used: IntArray | None = None  # the rows in use, unless all are
    incomplete: IntArray | None = None  # of the others, those with a missing value

    @staticmethod
    def of(X: FloatArray, y: FloatArray, Sigma: CovarianceForm | None = None) -> Sample:
        """For matrices that need no checks."""
        return Sample(Snapshot(X, "X"), Snapshot(y, "y"), None, Sigma or Identity(len(X)))

    def unweighted(self) -> Sample:
        return replace(self.responses(slice(0, 1)), Sigma=Identity(self.Sigma.n))

    def responses(self, which: slice) -> Sample:
        """With only these columns of y."""
        offset = self.offset
        if offset is not None and offset.shape[1] > 1:
            offset = offset[:, which]
        return replace(self, y=self.y.columns(which), offset=offset)

    def rows(self, block: slice | IntArray = slice(None)) -> slice | IntArray:
        """Where these of the rows in use are among the caller's."""
        return block if self.used is None else self.used[block]

    def response(self, rows: slice | IntArray) -> Doubled:
        """y − offset, without rounding."""
        y = Doubled(self.y.array[rows])
        return y if self.offset is None else y - self.offset[rows]

    def offset_size(self) -> FloatArray | float:
        """The length of the whitened offset, whose rounding is part of that of y − offset."""
        if self.offset is None:
            return 0.0
        return column_norms(self.Sigma.whiten(self.offset[self.rows()]))

    def require_finite(self) -> None:
        require_finite(self.X.array, self.X.name, DROP_HINT)
        require_finite(self.y.array, self.y.name, DROP_HINT)

    def reduce(self, blocks: Iterable[tuple[FloatArray, FloatArray]]) -> Triangle:
        """The triangle of blocks made from these rows, or the reason why it is not finite."""
        triangle = tall_qr(blocks)
        if not triangle.is_finite():
            self.require_finite()
            raise GLMError("X or y, once weighted, is beyond the range of float64. Rescale it.")
        return triangle

    def record(self) -> None:
        """Finish the fingerprints by which a later change to X or y is noticed."""
        self.X.record(len(self.X.array))
        self.y.record(len(self.X.array))
