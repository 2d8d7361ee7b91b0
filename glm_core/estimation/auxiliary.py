"""The auxiliary regressions behind the checks of a model. Arrays are for the rows in use."""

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

_GLIMPSE_ROWS = 32  # that give rough means
_SCANNED_COLUMNS = 128  # at a time, or more
_LEAST_LEFT = 0.2  # of a column's length. What is left of its square has then lost under 2 digits.
_CLEAR = 100  # times the rounding, beyond which a column is plainly not spanned
_LEAST_SQUARE = 1e-200  # which underflow has not harmed


def checked_model(fit: Fit, what: str, least: int = 1) -> tuple[Model, Rows]:
    """For a test whose null hypothesis is the model itself, with Σ known and regular."""
    model = model_with_error(fit, what, least)
    model.variance.require_model(what)
    model.variance.require_classical(what)
    rows = model.rows(what)
    rows.Sigma.require_regular(what)
    return model, rows


def unit_residuals(rows: Rows, what: str) -> FloatArray:
    """The whitened residuals at length 1, for a test that needs each to belong to its row."""
    if isinstance(rows.Sigma, Spectral):
        raise GLMError(
            f"{what} needs a whitened residual for each row, and this Sigma is so near singular "
            "that it is whitened by its eigenvectors. Add a small variance to its diagonal."
        )
    return rows.whitened_residuals / rows.solution.residual_norm


def read_columns(model: Model, rows: Rows, Z: ArrayLike, name: str) -> FloatArray:
    """More columns for the caller's rows. They may be missing where the fit dropped the row."""
    require_aligned(**{"X": model.labels, name: Z})
    Z = as_columns(as_floats(Z, name), name)
    require_rows(Z, rows.n_given, name)
    if Z.shape[1] == 0:
        raise GLMError(f"{name} has no columns; expected at least one.")
    used = rows.select(Z)
    require_finite(rows.line_up(used, 0.0, 0.0), name, "Fill it, or leave that row out of the fit.")
    return used


def on_a_constant_and(
    rows: Rows, Z: FloatArray | None, u: FloatArray, tol: FloatArray
) -> tuple[FloatArray, int]:
    """R² of the ordinary regression of u on [1 Z], and its degrees of freedom. None is X."""
    space = rows.space
    solution = space.ordinary_with_constant(u) if Z is None else ordinary_with_constant(Z, u, tol)
    baseline = find_baseline(solution, explicit_constant(solution))
    return (baseline.explained / baseline.total) ** 2, baseline.df


def beyond_the_model(rows: Rows, Z: FloatArray, tol: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The whitened residuals of Z on X, and the lengths that rounding in Z and X could give them.

    The work on X is reused, as in `refit`.
    """
    V, rounding = np.zeros(Z.shape, order="F"), np.ones(Z.shape[1])
    # A larger design repeats the columns of X, and exact fits are slow to prove.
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
    """v′e/‖v‖, (k, m), and ‖v‖, for the whitened residual v of each column on X, in one pass.

    ‖v‖ is NaN where the model spans so much of the column that it takes `beyond_the_model`.
    """
    n, space, Sigma = len(Z), rows.space, rows.Sigma
    if not space.can_hold_basis:
        return np.full((Z.shape[1], model.m), np.nan), np.full(Z.shape[1], np.nan)
    basis = np.hstack([space.Q1, rows.whitened_residuals])
    # If the model holds a constant, a column's mean is no part of v, and need not cancel.
    is_centred = model.spans_constant and rows.solution.restrictions is None and not rows.absorbed
    means = Z[:: n // _GLIMPSE_ROWS + 1].mean(axis=0) * is_centred

    def of_columns(j: slice) -> FloatArray:
        z = space.beyond_absorbed(Sigma.whiten(Z[:, j] - means[j]))
        return np.vstack(
            [in_runs(basis, z, run_length(basis.shape[1], z.shape[1])), column_products(z, z)]
        )

    groups = column_groups(Z, least=_SCANNED_COLUMNS)
    threads = Sigma.is_independent and is_narrow_product(basis.shape[1], groups[0].stop)
    sums = np.hstack(map_over(of_columns, groups, threads=threads))
    inside, ze, zz = sums[: space.dimension], sums[space.dimension : -1], sums[-1]
    length = np.sqrt(zz - column_products(inside, inside)[0])

    factorization = rows.solution.factorization
    condition = np.linalg.norm(factorization.norms[:, None] * factorization.W)
    as_given = np.sqrt(zz) + abs(means) * column_norms(Sigma.whiten(np.ones((n, 1))))
    if rows.absorbed:
        as_given = column_norms(Sigma.whiten(Z))
    rounding = (tol + factorization.tol.max(initial=0) * condition) * as_given
    is_clear = (length > _LEAST_LEFT * np.sqrt(zz)) & (length > _CLEAR * rounding)
    length[~(is_clear & (zz > _LEAST_SQUARE))] = np.nan
    return (ze / length).T, length
