"""Checking the caller's X, y, Σ and offset, and setting aside the rows that cannot be used."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..covariance.checks import require_nonnegative
from ..covariance.diagonal import Identity, independent
from ..covariance.form import CovarianceForm
from ..covariance.matrix import factored, null_tolerance
from ..covariance.public import form_of
from ..inputs.arrays import (
    as_columns,
    as_floats,
    missing_rows,
    per_row,
    require_finite,
    require_rows,
)
from ..inputs.categories import Grouping, read_groupings, require_labelled
from ..inputs.containers import column_names
from ..inputs.descriptions import absorbed_factors, describe, require_bars_kept
from ..inputs.labels import require_aligned, require_same_axes, require_same_columns
from ..inputs.sparse import kept_sparse
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError
from ..solver.sample import DROP_HINT, Sample, Snapshot
from ..solver.solution import DIGITS
from ..solver.sparse_blocks import snapshot_of_sparse


def require_digits(digits: object) -> None:
    is_whole = isinstance(digits, int | np.integer) and not isinstance(digits, bool)
    if not (is_whole and 1 <= digits <= DIGITS):  # type: ignore[operator]
        raise GLMError(
            f"digits is {digits!r}; expected a whole number from 1 to {DIGITS}. For 14 digits, "
            'pass method="refined" to glm.fit.'
        )


def require_response(y: ArrayLike, function: str) -> None:
    """Raise an error if X and y were passed in statsmodels' order, with y first."""
    if {"1", "Intercept"} & set(describe(y).terms or ()):
        raise GLMError(
            "y is a design matrix with an intercept, so X and y may be swapped. The order is "
            f"glm.{function}(X, y)."
        )


def read_absorbed(X: ArrayLike, y: ArrayLike, absorb: ArrayLike) -> Sequence[Grouping]:
    """List the factors to absorb: first any in the formula of X, and then those of `absorb`."""
    if absorb is None:
        return absorbed_factors(X)
    given = read_groupings(absorb, "absorb")
    for j, factor in enumerate(given):
        require_aligned(X=X, y=y, absorb=factor)
        if factor.name == "absorb" and len(given) > 1:
            given[j] = replace(factor, name=f"absorb[{j}]")
    return [*absorbed_factors(X), *given]


def read_sample(
    X: ArrayLike,
    y: ArrayLike,
    Sigma: ArrayLike = None,
    weights: ArrayLike = None,
    offset: ArrayLike = None,
    factors: Sequence[Grouping] = (),
    *,
    drop: bool = False,
    allow_empty: bool = False,
    allow_sparse: bool = False,
) -> tuple[Sample, bool]:
    """Check the inputs. Return them as a `Sample`, and say whether y was 1-D.

    Unless rows are set aside, X and y are not searched for NaN here. The solver sees any NaN in
    their cross-products, which saves a pass over the data.
    """
    if not factors:
        require_bars_kept(X)
    require_aligned(X=X, y=y, Sigma=Sigma, weights=weights, offset=offset)
    if offset is not None and getattr(offset, "shape", (0,))[1:] not in ((), (1,)):
        require_same_columns(column_names(offset), column_names(y), "offset")
    given = X, y
    sparse = kept_sparse(X) if allow_sparse else None
    X = sparse or as_columns(as_floats(X, "X"), "X", allow_empty=allow_empty)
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

    for factor in factors:
        require_rows(factor, n, factor.name)
    incomplete = usable = None
    if drop:
        gaps = np.any([missing_rows(A, a) for a, A in {"X": X, "y": y, **row_wise}.items()], axis=0)
        gaps = np.any([gaps, *(factor.missing for factor in factors)], axis=0)
        if gaps.any():
            incomplete, usable = np.flatnonzero(gaps), ~gaps
    else:
        for name, array in row_wise.items():
            require_finite(array, name, DROP_HINT)
        for factor in factors:
            require_labelled(factor.missing, factor.name, remedy=DROP_HINT)
    if weights is not None and vector is not None and not vector.all():
        if not drop:
            require_finite(X, "X", DROP_HINT, column_names(given[0]))
            require_finite(y, "y", DROP_HINT, column_names(given[1]))
        usable = vector > 0 if usable is None else usable & (vector > 0)
    used = None if usable is None else np.flatnonzero(usable)
    if used is not None and len(used) == 0 and not allow_empty:
        raise GLMError(
            "Every row has a missing value or a zero weight, so there is nothing to fit."
        )

    form: CovarianceForm
    if vector is not None:
        roots = np.sqrt(vector if used is None else vector[used])
        form = independent(roots if weights is not None else 1 / abs(roots))
    elif isinstance(matrix, np.ndarray):
        form = factored(
            matrix if used is None else matrix[np.ix_(used, used)], null_tolerance(Sigma)
        )
    else:
        form = matrix or Identity(n)
        form = form if used is None else form.subset(used)
    own = incomplete is not None  # copy X and y, since NaN would spoil their checksums
    held = snapshot_of_sparse(sparse, form, own) if sparse else Snapshot(X, "X", own=own)
    return Sample(held, Snapshot(y, "y", own=own), offset, form, used, incomplete), single


def _read_variances(
    Sigma: ArrayLike, weights: ArrayLike, n: int
) -> tuple[FloatArray | None, FloatArray | CovarianceForm | None]:
    """Return a vector of weights or variances, or else Σ as a matrix or a `CovarianceForm`."""
    if weights is not None:
        if Sigma is not None:
            raise GLMError(
                "Both Sigma and weights were given; pass only one. Weights are 1/variances."
            )
        vector = as_floats(weights, "weights")
        if vector.shape not in ((n,), (n, 1)):
            raise GLMError(f"weights has shape {vector.shape}; expected ({n},), one per row of X.")
        require_nonnegative(vector.reshape(n), "weights", "weight")
        return vector.reshape(n), None
    if Sigma is None:
        return None, None
    S = form_of(Sigma) or as_floats(Sigma, "Sigma")
    shape = (S.n, S.n) if isinstance(S, CovarianceForm) else S.shape
    if shape not in ((n,), (n, n)):
        raise GLMError(
            f"Sigma has the wrong size, shape {shape}; expected ({n},) variances or "
            f"an ({n}, {n}) matrix, for the {n} rows of X."
        )
    if isinstance(S, CovarianceForm):
        return None, S
    if S.ndim == 2:
        require_same_axes(Sigma, "Sigma")
        return None, S
    require_nonnegative(S, "Sigma", "variance")
    return S, None


def with_response(sample: Sample, y: ArrayLike) -> tuple[Sample, bool]:
    """Return the sample with another y, and whether that y was 1-D."""
    y = as_floats(y, "y")
    single, y = y.ndim == 1, as_columns(y, "y")
    require_rows(y, len(sample.X.array), "y")
    if y.size == 0 or (sample.offset is not None and sample.offset.shape[1] not in (1, y.shape[1])):
        raise GLMError(
            f"y has shape {y.shape}; expected at least one column. If the fit has an offset for "
            "each response, y needs as many columns as before."
        )
    if sample.incomplete is not None:
        y = y.copy()
        y[sample.incomplete] = 0
    require_finite(y, "y", "refit uses the same rows as the fit. To drop others, use glm.fit.")
    if sample.incomplete is not None:
        y[sample.incomplete] = np.nan
    return replace(sample, y=Snapshot(y, "y", own=sample.incomplete is not None)), single
