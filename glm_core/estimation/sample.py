"""The observations of a fit: checked, with unusable rows set aside, and kept for row results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import GLMError
from .._inputs import as_columns, as_floats, missing_rows, per_row, require_finite, require_rows
from .._labels import column_names, require_aligned, require_same_axes, require_same_columns
from .._snapshot import Snapshot
from .._types import ArrayLike, FloatArray, IntArray
from ..covariance._base import Covariance
from ..covariance._checks import require_nonnegative
from ..covariance._dense import factored, null_tolerance
from ..covariance._diagonal import Identity, independent
from ..linalg._doubled import Doubled
from ..linalg._norms import column_norms
from ..linalg._tall_qr import Triangle, row_slices, tall_qr

DROP_HINT = 'Remove or fill it, or pass missing="drop" to glm.fit.'


@dataclass(eq=False)
class Sample:
    X: Snapshot  # every row that the caller gave
    y: Snapshot
    offset: FloatArray | None  # (rows, 1) or (rows, m)
    Sigma: Covariance  # of the rows in use
    used: IntArray | None = None  # the rows in use, unless all are
    incomplete: IntArray | None = None  # of the others, those with a missing value

    def rows(self, block: slice | IntArray) -> slice | IntArray:
        """Where these of the rows in use are among the caller's."""
        return block if self.used is None else self.used[block]

    def response(self, rows: slice | IntArray, columns: slice = slice(None)) -> Doubled:
        """y − offset, without rounding."""
        y = Doubled(self.y.array[rows, columns])
        if self.offset is None:
            return y
        return y - self.offset[rows, columns if self.offset.shape[1] > 1 else slice(None)]

    def offset_size(self) -> FloatArray | float:
        """The length of the whitened offset, whose rounding is part of that of y − offset."""
        if self.offset is None:
            return 0.0
        return column_norms(self.Sigma._whiten(self.offset[self.rows(slice(None))]))

    def blocks(self) -> Iterator[slice]:
        """Runs of the rows in use that are uncorrelated with the rest."""
        if self.Sigma._reach == 0:
            yield from row_slices(self.Sigma.n, self.X.array.shape[1])
        else:
            yield slice(0, self.Sigma.n)

    def spread(self, values: FloatArray, weightless: float | FloatArray = np.nan) -> FloatArray:
        """Line up results for the rows in use with the caller's rows."""
        if self.used is None:
            return values
        lined_up = np.full((len(self.X.array), *values.shape[1:]), weightless)
        lined_up[self.used] = values
        if self.incomplete is not None:
            lined_up[self.incomplete] = np.nan
        return lined_up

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


def read_sample(
    X: ArrayLike,
    y: ArrayLike,
    Sigma: ArrayLike = None,
    weights: ArrayLike = None,
    offset: ArrayLike = None,
    *,
    drop: bool = False,
    allow_empty: bool = False,
) -> tuple[Sample, bool]:
    """The sample, and whether y was 1-D.

    Unless rows are set aside, X and y are not searched for NaN here. One would show in their
    factor, which saves a pass over the data.
    """
    require_aligned(X=X, y=y, Sigma=Sigma, weights=weights, offset=offset)
    if offset is not None and getattr(offset, "shape", (0,))[1:] not in ((), (1,)):
        require_same_columns(column_names(offset), column_names(y), "offset")
    X = as_columns(as_floats(X, "X"), "X", allow_empty=allow_empty)
    y = as_floats(y, "y")
    single, y = y.ndim == 1, as_columns(y, "y", allow_empty=allow_empty)
    n, m = y.shape
    require_rows(y, len(X), "y")
    if m == 0:
        raise GLMError(f"y is empty, with shape {y.shape}; expected at least one response.")

    row_wise = {}
    if offset is not None:
        offset = row_wise["offset"] = per_row(as_floats(offset, "offset"), n, m, "offset").copy()
    vector, matrix = _read_variances(Sigma, weights, n)
    if vector is not None:
        row_wise["Sigma" if weights is None else "weights"] = vector

    incomplete = usable = None
    if drop:
        gaps = np.any([missing_rows(A, a) for a, A in {"X": X, "y": y, **row_wise}.items()], axis=0)
        if gaps.any():
            incomplete, usable = np.flatnonzero(gaps), ~gaps
    else:
        for name, array in row_wise.items():
            require_finite(array, name, DROP_HINT)
    if weights is not None and vector is not None and not vector.all():
        if not drop:
            require_finite(X, "X", DROP_HINT)
            require_finite(y, "y", DROP_HINT)
        usable = vector > 0 if usable is None else usable & (vector > 0)
    used = None if usable is None else np.flatnonzero(usable)
    if used is not None and len(used) == 0 and not allow_empty:
        raise GLMError(
            "Every row has a missing value or a zero weight; expected at least one without."
        )

    form: Covariance
    if vector is not None:
        roots = np.sqrt(vector if used is None else vector[used])
        form = independent(roots if weights is not None else 1 / abs(roots))
    elif isinstance(matrix, np.ndarray):
        form = factored(
            matrix if used is None else matrix[np.ix_(used, used)], null_tolerance(Sigma)
        )
    else:
        form = matrix or Identity(n)
        form = form if used is None else form._subset(used)
    copy = incomplete is not None  # NaN would spoil a fingerprint
    held = Snapshot(X, "X", copy=copy), Snapshot(y, "y", copy=copy)
    return Sample(*held, offset, form, used, incomplete), single


def _read_variances(
    Sigma: ArrayLike, weights: ArrayLike, n: int
) -> tuple[FloatArray | None, FloatArray | Covariance | None]:
    """Weights or variances as a vector, or else Σ as a matrix or a form."""
    if weights is not None:
        if Sigma is not None:
            raise GLMError("Both Sigma and weights were given; pass one. Weights are 1/variances.")
        vector = as_floats(weights, "weights")
        if vector.shape not in ((n,), (n, 1)):
            raise GLMError(f"weights has shape {vector.shape}; expected ({n},), one per row of X.")
        require_nonnegative(vector.reshape(n), "weights", "weight")
        return vector.reshape(n), None
    if Sigma is None:
        return None, None
    S = Sigma if isinstance(Sigma, Covariance) else as_floats(Sigma, "Sigma")
    shape = (S.n, S.n) if isinstance(S, Covariance) else S.shape
    if shape not in ((n,), (n, n)):
        raise GLMError(
            f"Sigma has the wrong size, shape {shape}; expected ({n},) variances or "
            f"an ({n}, {n}) matrix, for the {n} rows of X."
        )
    if isinstance(S, Covariance):
        return None, S
    if S.ndim == 2:
        require_same_axes(Sigma, "Sigma")
        return None, S
    require_nonnegative(S, "Sigma", "variance")
    return S, None
