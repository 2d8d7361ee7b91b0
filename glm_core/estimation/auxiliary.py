"""The auxiliary regressions that `add1` and the tests of a model's assumptions need.

Arrays have only the rows that the fit used.
"""

from dataclasses import replace

import numpy as np

from ..covariance.singular import Spectral
from ..inputs.arrays import as_columns, as_floats, require_finite, require_rows
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.blocks import (
    column_groups,
    column_products,
    in_runs,
    is_narrow_product,
    map_over,
    run_length,
)
from ..linalg.norms import column_norms, nonzero
from ..outputs.errors import GLMError
from ..solver.baseline import explicit_constant, find_baseline
from ..solver.sample import Snapshot
from ..solver.space import ordinary_with_constant
from .model import Model
from .result import Fit, model_with_error
from .rows import Rows

_ROWS_FOR_MEAN = 32  # this many rows are enough for a rough mean
_SCANNED_COLUMNS = 128  # the least number of columns that are scanned together
# If a column's residual has this share of its length, ‖z‖² − ‖Q₁′z‖² loses under 2 digits.
_LEAST_RESIDUAL_SHARE = 0.2
_MARGIN = 100  # a residual this many times its rounding error is certainly not 0
_LEAST_SQUARE = 1e-200  # a smaller sum of squares may have lost digits to underflow


def checked_model(fit: Fit, what: str, least: int = 1) -> tuple[Model, Rows]:
    """Return the parts of a fit whose assumptions are to be tested. Σ must be known and regular."""
    model = model_with_error(fit, what, least)
    model.variance.require_model(what)
    model.variance.require_classical(what)
    rows = model.rows(what)
    rows.Sigma.require_regular(what)
    return model, rows


def unit_residuals(rows: Rows, what: str) -> FloatArray:
    """Scale the whitened residuals to length 1, and check that each belongs to one row."""
    if isinstance(rows.Sigma, Spectral):
        raise GLMError(
            f"{what} needs a whitened residual for each row. This Sigma is so near singular that "
            "it is whitened by its eigenvectors, which mixes the rows. Add a small variance to its "
            "diagonal."
        )
    return rows.whitened_residuals / rows.solution.residual_norm


def read_columns(model: Model, rows: Rows, Z: ArrayLike, name: str) -> FloatArray:
    """Read extra columns. They may have missing values in the rows that the fit dropped."""
    require_aligned(**{"X": model.labels, name: Z})
    Z = as_columns(as_floats(Z, name), name)
    require_rows(Z, rows.n_given, name)
    if Z.shape[1] == 0:
        raise GLMError(f"{name} has no columns; expected at least one.")
    used = rows.select(Z)
    require_finite(
        rows.line_up(used, 0.0, 0.0), name, "Fill it in, or leave that row out of the fit."
    )
    return used


def on_a_constant_and(
    rows: Rows, Z: FloatArray | None, u: FloatArray, tol: FloatArray
) -> tuple[FloatArray, int]:
    """Regress u on [1 Z], or on [1 X] if Z is None. Return R² and its degrees of freedom."""
    space = rows.space
    solution = space.ordinary_with_constant(u) if Z is None else ordinary_with_constant(Z, u, tol)
    baseline = find_baseline(solution, explicit_constant(solution))
    return (baseline.explained / baseline.total) ** 2, baseline.df


def beyond_the_model(rows: Rows, Z: FloatArray, tol: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Regress each column of Z on X, reusing the work on X as `refit` does.

    Return the whitened residuals, and for each column the length that rounding error in Z and X
    alone could give its residual.
    """
    V, rounding = np.zeros(Z.shape, order="F"), np.ones(Z.shape[1])
    # Copies of the columns of X are skipped: their residuals are 0, which is slow to compute.
    may_repeat = rows.solution.restrictions is None and rows.space.can_hold_basis
    known = {x.tobytes() for x in rows.space.columns().T} if may_repeat and Z.size else ()
    if len(new := np.flatnonzero([z.tobytes() not in known for z in Z.T])) == 0:
        return V, rounding
    Z = Z.take(new, axis=1)
    sample = replace(rows.sample, y=Snapshot(rows.line_up(Z, 0.0, 0.0), "X_extra"), offset=None)
    solution = rows.space.solve(sample).restricted_like(rows.solution, at_zero=True)
    noise_in_X = solution.factorization.tol * solution.factorization.norms
    from_X = column_norms(noise_in_X[:, None] * solution.beta)
    V[:, new] = replace(rows, sample=sample, solution=solution).whitened_residuals
    rounding[new] = nonzero(np.hypot(tol[new] * column_norms(rows.Sigma.whiten(Z)), from_X))
    return V, rounding


def scan(model: Model, rows: Rows, Z: FloatArray, tol: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute v′e/‖v‖, (k, m), and ‖v‖ in one pass, where v is a column's whitened residual on X.

    ‖v‖ is NaN if X explains so much of the column that this shortcut would lose digits. Use
    `beyond_the_model` for those columns.
    """
    n, space, Sigma = len(Z), rows.space, rows.Sigma
    if not space.can_hold_basis:
        return np.full((Z.shape[1], model.m), np.nan), np.full(Z.shape[1], np.nan)
    basis = np.hstack([space.Q1, rows.whitened_residuals])
    # If the model has an intercept, centring a column leaves v unchanged and avoids cancellation.
    is_centred = model.spans_constant and rows.solution.restrictions is None and not rows.absorbed
    means = Z[:: n // _ROWS_FOR_MEAN + 1].mean(axis=0) * is_centred

    def of_columns(j: slice) -> FloatArray:
        z = space.beyond_absorbed(Sigma.whiten(Z[:, j] - means[j]))
        return np.vstack(
            [in_runs(basis, z, run_length(basis.shape[1], z.shape[1])), column_products(z, z)]
        )

    groups = column_groups(Z, least=_SCANNED_COLUMNS)
    threads = Sigma.is_independent and is_narrow_product(basis.shape[1], groups[0].stop)
    sums = np.hstack(map_over(of_columns, groups, threads=threads))
    Qz, ze, zz = sums[: space.dimension], sums[space.dimension : -1], sums[-1]
    length = np.sqrt(zz - column_products(Qz, Qz)[0])

    factorization = rows.solution.factorization
    condition = np.linalg.norm(factorization.norms[:, None] * factorization.W)
    given_length = np.sqrt(zz) + abs(means) * column_norms(Sigma.whiten(np.ones((n, 1))))
    if rows.absorbed:
        given_length = column_norms(Sigma.whiten(Z))
    rounding = (tol + factorization.tol.max(initial=0) * condition) * given_length
    is_accurate = (length > _LEAST_RESIDUAL_SHARE * np.sqrt(zz)) & (length > _MARGIN * rounding)
    length[~(is_accurate & (zz > _LEAST_SQUARE))] = np.nan
    return (ze / length).T, length
