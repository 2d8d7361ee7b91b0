"""Linear functions Kβ of a fit: reading K and μ, and whether the data determine Kβ."""

import numpy as np

from .._errors import NotEstimableError, quiet, warn
from .._inputs import finite, linear_functions, per_row
from .._labels import listing, require_aligned
from .._types import ArrayLike, BoolArray, FloatArray
from ..linalg._rank import RANK_TOL, column_tolerances
from ..linalg._redundancy import separated, without_rounded_repeats
from .result import Fit, require_fit


def read_functions(fit: Fit, K: ArrayLike, name: str = "K") -> FloatArray:
    require_fit(fit)
    rows = linear_functions(K, fit._labels.p, name)
    fit._labels.check_columns(K, name)
    return rows


def read_values(fit: Fit, values: ArrayLike, K: ArrayLike, q: int, name: str) -> FloatArray:
    """A number for each row of K, (q, 1) or (q, m)."""
    if K is None:
        fit._labels.check_columns(values, name, down=True)
    elif getattr(K, "ndim", 2) == 2:
        require_aligned(**{"K": K, name: values})
    fit._labels.check_responses(values, name)
    return per_row(finite(values, name), q, len(fit._factor.residual_norm), name)


def read_equations(fit: Fit, K: ArrayLike, mu: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Kβ = μ, to be taken jointly."""
    rows = read_functions(fit, K)
    space, values = fit._factor.space, read_values(fit, mu, K, len(rows), "mu")
    if (
        tol := column_tolerances(K, rows.shape[1], None).max(initial=0.0)
    ) > RANK_TOL and rows.any():
        rows, values = without_rounded_repeats(space, rows, values, tol)
    return separated(space, rows, values)


def require_estimable(fit: Fit, K: ArrayLike, name: str = "K") -> None:
    if not (inside := fit._factor.space.contains(read_functions(fit, K, name))).all():
        rows = np.flatnonzero(~inside).tolist()
        raise NotEstimableError(f"{_not_estimable(fit, rows, name)} {_REMEDY}")


def require_full_rank(fit: Fit, what: str) -> None:
    if not fit.estimable.all():
        involved = [fit.names[j] for j in np.flatnonzero(~fit.estimable)]
        raise NotEstimableError(
            f"{what} is for all the coefficients, and {listing(involved)} are not estimable. "
            "Drop dependent columns, or add a side condition with glm.restricted_fit."
        )


def estimable_or_warn(fit: Fit, K: FloatArray, name: str) -> BoolArray:
    inside = fit._factor.space.contains(K)
    if not inside.all():
        rows = np.flatnonzero(~inside).tolist()
        warn(f"{_not_estimable(fit, rows, name)} The result there is NaN. {_REMEDY}")
    return inside


_REMEDY = "Use combinations of the rows of X, such as contrasts; glm.is_estimable checks them."


def _not_estimable(fit: Fit, rows: list[int], name: str) -> str:
    involved = [fit.names[j] for j in np.flatnonzero(~fit.estimable)]
    return (
        f"Row {listing(rows)} of {name} is not estimable, as X is rank deficient and does not "
        f"determine the coefficients of {listing(involved)}."
    )


@quiet
def is_estimable(fit: Fit, K: ArrayLike) -> BoolArray:
    """Whether the data determine each kβ: whether k = a′X for some a.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p)

    Returns
    -------
    ndarray of bool, shape (q,)

    Examples
    --------
    >>> fit = glm.fit([[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]], [1, 3, 4, 6])
    >>> glm.is_estimable(fit, [[0, 1, 0], [0, 1, -1]])
    array([False,  True])
    """
    rows = read_functions(fit, K)
    return fit._factor.space.contains(rows)
