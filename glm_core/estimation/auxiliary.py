"""The auxiliary regressions behind the checks of a model. Arrays are for the rows in use."""

from dataclasses import replace

import numpy as np

from ..covariance.singular import Spectral
from ..inputs.arrays import as_columns, as_floats, require_finite, require_rows
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.norms import column_norms, nonzero
from ..outputs.errors import GLMError
from ..solver.baseline import find_baseline
from ..solver.doubled import Doubled
from ..solver.engine import least_squares
from ..solver.sample import Sample
from ..solver.snapshot import Snapshot
from .model import Model
from .result import Fit, model_with_error
from .rows import Rows


def checked_model(fit: Fit, what: str, least: int = 1) -> tuple[Model, Rows]:
    """For a test whose null hypothesis is the model itself, with Σ known and regular."""
    model = model_with_error(fit, what, least)
    model.variance.require_model(what)
    model.variance.require_classical(what)
    rows = model.rows(what)
    rows.require_regular(what)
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
    require_finite(_padded(rows, used), name, "Fill it, or leave that row out of the fit.")
    return used


def _padded(rows: Rows, A: FloatArray) -> FloatArray:
    """With the caller's rows again, and 0 in those not in use."""
    if len(A) == rows.n_given:
        return A
    padded = np.zeros((rows.n_given, A.shape[1]))
    padded[rows.sample.rows()] = A
    return padded


def on_a_constant_and(Z: FloatArray, u: FloatArray, tol: FloatArray) -> tuple[FloatArray, int]:
    """R² of the ordinary regression of u on [1 Z], and its degrees of freedom."""
    X = np.hstack([np.ones((len(Z), 1)), Z])
    solution = least_squares(Sample.of(X, u), np.append(tol.min(initial=1.0), tol))
    baseline = find_baseline(solution, Doubled(np.eye(X.shape[1], 1)))
    return (baseline.explained / baseline.total) ** 2, baseline.df


def beyond_the_model(rows: Rows, Z: FloatArray, tol: FloatArray) -> FloatArray:
    """The whitened residuals of Z on X, in units of what rounding in Z and X could leave.

    The work on X is reused, as in `refit`.
    """
    # A larger design repeats the columns of X, and exact fits are slow to prove.
    known = {x.tobytes() for x in rows.columns().T} if rows.solution.restrictions is None else ()
    new = np.flatnonzero([z.tobytes() not in known for z in Z.T])
    V = np.zeros(Z.shape, order="F")
    if len(new):
        V[:, new] = _scaled_residuals(rows, Z.take(new, axis=1), tol[new])
    return V


def _scaled_residuals(rows: Rows, Z: FloatArray, tol: FloatArray) -> FloatArray:
    sample = replace(rows.sample, y=Snapshot(_padded(rows, Z), "X_extra"), offset=None)
    solution = rows.prepared.solve(sample)
    if (imposed := rows.solution.restrictions) is not None:
        solution = solution.restrict(imposed.K)
    in_X = column_norms((solution.row_space.tol * solution.columns.norms)[:, None] * solution.beta)
    rounding = np.hypot(tol * column_norms(rows.whiten(Z)), in_X)
    return Rows(sample, solution, rows.prepared).whitened_residuals / nonzero(rounding)
