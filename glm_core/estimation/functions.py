"""Reading the K and μ of a hypothesis Kβ = μ, and checking that Kβ is estimable."""

from typing import Any

import numpy as np

from ..inputs.arrays import (
    RANK_TOL,
    column_tolerances,
    finite,
    linear_functions,
    per_row,
    require_finite,
)
from ..inputs.descriptions import describe
from ..inputs.labels import listing, require_aligned
from ..inputs.sparse import kept_sparse
from ..inputs.types import ArrayLike, BoolArray, FloatArray
from ..outputs.errors import NotEstimableError, quiet, warn
from ..solver.redundancy import separated, without_rounded_repeats
from .model import Model
from .result import Fit, model_of


def read_functions(model: Model, K: ArrayLike, name: str = "K") -> FloatArray:
    """Read K as a matrix. It may be given by names, unless it holds new rows of X."""
    rows, built = checked_functions(model, K, name), describe(K)
    if built.by_own_rows:
        remedy = "The groups differ in their mix of absorbed levels. Use glm.design.marginal_means."
        model.require_no_absorbed("Estimating or comparing group_means", remedy)
    if name == "K" and (built.are_means or built.absorbed):
        remedy = (
            "The intercept is absorbed with them, so only differences between means are estimable. "
            "Compare the means, as with glm.design.pairwise, or call prediction_interval with the "
            "rows' labels and variance=0."
        )
        model.require_no_absorbed("Estimating means of y from K alone", remedy)
    if built.averaged not in (None, model.n_obs) and model.n_obs < model.source.n_given:
        warn(
            f"{name} holds means over {built.averaged} rows, but the fit dropped rows and used "
            f"{model.n_obs}. Pass the fit to marginal_means or group_means, in place of X."
        )
    return rows


def checked_functions(model: Model, K: ArrayLike, name: str = "K") -> FloatArray:
    """Read K as `read_functions` does, but without its checks of means and their warning."""
    K = K if name == "X_new" else model.labels.rows_of(K)
    rows = linear_functions(K, model.labels.p, name)
    model.labels.check_columns(K, name)
    return rows


def read_new_rows(model: Model, X_new: ArrayLike) -> Any:
    """Read new rows of X, and keep them sparse if they are."""
    if (rows := kept_sparse(X_new)) is None or rows.shape[1] != model.labels.p:
        return read_functions(model, X_new, "X_new")
    require_finite(rows, "X_new")
    model.labels.check_columns(X_new, "X_new")
    return rows


def warn_if_offset_left_out(model: Model, K: ArrayLike) -> None:
    """Warn if the caller may take Kβ̂ for a mean of y, although it leaves out the offset."""
    if model.source.has_offset and ((built := describe(K)).terms or built.are_means):
        warn(
            "The fit has an offset, which Kβ̂ leaves out, so these are not means of y. To include "
            "it, pass `offset` to confidence_interval. If you want Kβ̂ alone, pass K as a plain "
            "array."
        )


def read_values(model: Model, values: ArrayLike, K: ArrayLike, q: int, name: str) -> FloatArray:
    """Read a value for each row of K, such as μ or an offset, as a (q, 1) or (q, m) array."""
    if K is None:
        model.labels.check_rows(values, name)
    elif getattr(K, "ndim", 2) == 2:
        require_aligned(**{"K": K, name: values})
    model.labels.check_responses(values, name)
    return per_row(finite(values, name), q, model.m, name)


def read_equations(model: Model, K: ArrayLike, mu: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Read K and μ for a joint hypothesis or restriction Kβ = μ."""
    rows = read_functions(model, K)
    space, values = model.solution.row_space, read_values(model, mu, K, len(rows), "mu")
    tol = column_tolerances(K, rows.shape[1], None).max(initial=0.0)
    if tol > RANK_TOL and rows.any():  # K was stored with fewer digits, as in float32
        rows, values = without_rounded_repeats(space, rows, values, tol)
    return separated(space, rows, values)


def require_estimable(model: Model, K: ArrayLike, name: str = "K") -> None:
    if not (inside := model.solution.is_estimable(checked_functions(model, K, name))).all():
        rows = np.flatnonzero(~inside).tolist()
        raise NotEstimableError(f"{_not_estimable(model, rows, name)} {_REMEDY}")


def require_full_rank(model: Model, what: str) -> None:
    if not model.estimable.all():
        involved = model.not_estimable
        raise NotEstimableError(
            f"{what} needs all the coefficients, but {listing(involved)} are not estimable. Drop "
            "dependent columns, or add a side condition with glm.restricted_fit."
        )


def estimable_or_warn(model: Model, K: FloatArray, name: str) -> BoolArray:
    """Return which rows of K are estimable, and warn if any is not."""
    inside = model.solution.is_estimable(K)
    if not inside.all():
        rows = np.flatnonzero(~inside).tolist()
        warn(f"{_not_estimable(model, rows, name)} The result there is NaN. {_REMEDY}")
    return inside


_REMEDY = "Use a combination of the rows of X, such as a contrast. glm.is_estimable checks a row."


def _not_estimable(model: Model, rows: list[int], name: str) -> str:
    involved = model.not_estimable
    return (
        f"Row {listing(rows)} of {name} is not estimable, because X is rank deficient and does not "
        f"determine the coefficients of {listing(involved)}."
    )


@quiet
def is_estimable(fit: Fit, K: ArrayLike) -> BoolArray:
    """Check whether kβ is estimable for each row k of K, that is, whether k = a′X for some a.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights

    Returns
    -------
    ndarray of bool, shape (q,)

    Examples
    --------
    >>> fit = glm.fit([[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]], [1, 3, 4, 6])
    >>> glm.is_estimable(fit, [[0, 1, 0], [0, 1, -1]])
    array([False,  True])
    """
    model = model_of(fit)
    return model.solution.is_estimable(read_functions(model, K))
