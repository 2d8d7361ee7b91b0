"""Statistics of the columns on a common scale: standardized coefficients and variance inflation.

Lengths are in the Σ⁻¹ norm. As for R², they are about the weighted mean if X spans a constant,
and about 0 if not.
"""

import numpy as np

from .._errors import GLMError, quiet
from .._types import FloatArray
from ..estimation.baseline import find_baseline
from ..estimation.result import Fit, require_fit
from ..linalg._norms import EPS, column_norms, row_norms


@quiet
def standardized_coefficients(fit: Fit) -> FloatArray:
    """The coefficients with y and each column scaled to one length: bⱼ = β̂ⱼ √(Sⱼⱼ/S_yy).

    Unit-normal and unit-length scaling give the same ones.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (p,)
        NaN for a constant column, and where β̂ⱼ is not estimable.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.standardized_coefficients(fit)
    array([nan, 0.8])
    """
    require_fit(fit)
    if fit._source.nullity:
        raise GLMError("Lengths in the Σ⁻¹ norm are undefined for a singular Sigma. Use fit.beta.")
    beta = fit._where_estimable(fit._factor.solution)
    total = find_baseline(fit._factor.base, fit._constant).total
    return fit._shaped(beta * _spreads(fit)[:, None] / np.where(total > 0, total, np.nan))


@quiet
def variance_inflation(fit: Fit) -> FloatArray:
    """How much the other columns inflate each coefficient's variance: Sⱼⱼ(G⁻)ⱼⱼ = 1/(1 − Rⱼ²).

    Parameters
    ----------
    fit : Fit
        Without restrictions.

    Returns
    -------
    ndarray, shape (p,)
        NaN for a constant column, and infinite for one that the others span once centred.

    Examples
    --------
    >>> X = [[1, 0, 0], [1, 1, 0], [1, 2, 1], [1, 3, 1]]
    >>> glm.variance_inflation(glm.fit(X, [1, 3, 2, 6]))
    array([nan,  5.,  5.])
    """
    require_fit(fit)
    if fit._factor.restrictions is not None:
        raise GLMError(
            "Variance inflation compares freely estimated coefficients, and a restriction or a "
            "singular Sigma ties these together. Use the fit without it."
        )
    spreads = _spreads(fit)
    inflation = (spreads * row_norms(fit._factor.root)) ** 2
    dependent = ~fit.estimable
    if (a := fit._constant) is not None:
        shares = abs(a.hi[:, 0]) * fit._factor.columns.norms
        dependent = dependent | (shares > 1e-10 * shares.max())
    return np.where(dependent & ~np.isnan(spreads), np.inf, inflation)


def _spreads(fit: Fit) -> FloatArray:
    """√Sⱼⱼ for each column, NaN for one that does not vary."""
    R, norms = fit._factor.columns.R, fit._factor.columns.norms
    if (a := fit._constant) is not None:
        one = R @ a.hi / column_norms(R @ a.hi)
        R = R - one @ (one.T @ R)
    spreads = column_norms(R)
    return np.where(spreads > 16 * EPS * norms, spreads, np.nan)
