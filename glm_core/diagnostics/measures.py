"""Leverage, studentized residuals and measures of influence, each in closed form.

Deleting observation i drops its row of X and y, and its row and column of Σ. The subscript −i
marks a result without it. h and z are as in `deletion`: for independent errors, the leverage
and the weighted residual. An observation with h = 1 cannot be predicted, and gets NaN.
"""

import numpy as np

from .._errors import quiet, warn
from .._inputs import require_memory
from .._types import FloatArray
from ..estimation.result import Fit, require_residual_df
from ..linalg._norms import row_norms
from .deletion import Deletion, deletion, directions

ONE_DF = "Deleting an observation leaves no degree of freedom for σ², so s without it is NaN."


def _studentized(fit: Fit, what: str) -> tuple[Deletion, FloatArray]:
    """The deletion quantities and t = z/(s √(1 − h))."""
    require_residual_df(fit, what)
    d = deletion(fit, what)
    return d, d.z / (fit._sigma * np.sqrt(d.slack))


def _variance_ratio(fit: Fit, d: Deletion) -> FloatArray:
    """s₋ᵢ²/s². Deleting a row with h = 1 lowers the rank, and so costs no degree of freedom."""
    df = fit.df_resid
    if df == 1 and "warned" not in fit._cache:
        warn(ONE_DF)
    return np.where(np.isnan(d.slack), 1.0, d.remaining * df / (df - 1 or np.nan))


def _lined_up(
    fit: Fit, d: Deletion, values: FloatArray, weightless: FloatArray | float
) -> FloatArray:
    return fit._shaped(d.sample.spread(values, weightless))


@quiet
def leverage(fit: Fit) -> FloatArray:
    """The weight of each observation in its own fitted value: the diagonal of P_M.

    P_M = X(X′Σ⁻¹X)⁻X′Σ⁻¹. Under a correlated Σ an entry can lie outside [0, 1].

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.leverage(fit)
    array([0.6, 0.3, 0.2, 0.3, 0.6])
    """
    d = deletion(fit, "leverage")
    return d.sample.spread(d.leverage[:, 0].copy(), 0.0)


@quiet
def standardized_residuals(fit: Fit) -> FloatArray:
    """Residuals in units of their own standard error: tᵢ = zᵢ/(s √(1 − hᵢ)). R's `rstandard`.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.standardized_residuals(fit).round(3)
    array([-0.577,  0.873, -1.021,  1.309, -0.866])
    """
    d, t = _studentized(fit, "standardized_residuals")
    return _lined_up(fit, d, t, np.nan)


@quiet
def jackknife_residuals(fit: Fit) -> FloatArray:
    """The t statistic for a shift in each observation's mean: zᵢ/(s₋ᵢ √(1 − hᵢ)). R's `rstudent`.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.jackknife_residuals(fit).round(3)
    array([-0.5  ,  0.825, -1.031,  1.633, -0.816])
    """
    d, t = _studentized(fit, "jackknife_residuals")
    return _lined_up(fit, d, t / np.sqrt(_variance_ratio(fit, d)), np.nan)


@quiet
def predictive_residuals(fit: Fit) -> FloatArray:
    """yᵢ less its best linear unbiased prediction from the other observations, on y's scale.

    For independent errors this is yᵢ − xᵢβ̂₋ᵢ = eᵢ/(1 − hᵢ).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.predictive_residuals(fit).round(3)
    array([-1.   ,  1.143, -1.25 ,  1.714, -1.5  ])
    """
    d = deletion(fit, "predictive_residuals")
    return _lined_up(fit, d, d.z / d.slack / d.precision, fit._residuals)


@quiet
def deleted_sigma(fit: Fit) -> FloatArray:
    """s without each observation: s₋ᵢ² = (SSE − zᵢ²/(1 − hᵢ))/(df − 1).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.deleted_sigma(fit).round(3)
    array([1.265, 1.159, 1.084, 0.878, 1.162])
    """
    d, _ = _studentized(fit, "deleted_sigma")
    return _lined_up(fit, d, fit._sigma * np.sqrt(_variance_ratio(fit, d)), fit._sigma)


@quiet
def cooks_distance(fit: Fit) -> FloatArray:
    """How far deleting each observation moves β̂.

    Dᵢ = (β̂ − β̂₋ᵢ)′ X′Σ⁻¹X (β̂ − β̂₋ᵢ) / (r s²) = tᵢ² hᵢ/((1 − hᵢ) r), with r the rank of X.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.cooks_distance(fit).round(4)
    array([0.25  , 0.1633, 0.1302, 0.3673, 0.5625])
    """
    d, t = _studentized(fit, "cooks_distance")
    return _lined_up(fit, d, t**2 * d.h / (d.slack * fit.rank), 0.0)


@quiet
def dffits(fit: Fit) -> FloatArray:
    """The change in each fitted value, in standard errors: xᵢ(β̂ − β̂₋ᵢ)/(s₋ᵢ √(xᵢG⁻xᵢ′)).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.dffits(fit).round(3)
    array([-0.612,  0.54 , -0.516,  1.069, -1.   ])
    """
    d, _ = _studentized(fit, "dffits")
    change = d.leverage * d.z / (d.slack * d.precision)
    s_deleted = fit._sigma * np.sqrt(_variance_ratio(fit, d))
    return _lined_up(fit, d, change / (s_deleted * np.where(d.spread > 0, d.spread, 1)), 0.0)


@quiet
def covratio(fit: Fit) -> FloatArray:
    """The ratio of the determinants of cov β̂₋ᵢ and cov β̂: (s₋ᵢ²/s²)ʳ/(1 − hᵢ).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.covratio(fit).round(3)
    array([4.444, 1.789, 1.198, 0.59 , 3.164])
    """
    d, t = _studentized(fit, "covratio")
    ratio = _variance_ratio(fit, d) ** fit.rank / d.slack
    return _lined_up(fit, d, np.where(np.isnan(t), np.nan, ratio), 1.0)


@quiet
def dfbeta(fit: Fit) -> FloatArray:
    """The change in the coefficients, β̂ − β̂₋ᵢ: for Σ = I, G⁻xᵢ′eᵢ/(1 − hᵢ).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n, p)
        NaN for a coefficient that is not estimable.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.dfbeta(fit)[0].round(3)
    array([-0.6,  0.2])
    """
    d = deletion(fit, "dfbeta")
    return _lined_up(fit, d, _coefficient_changes(fit, d), 0.0)


@quiet
def dfbetas(fit: Fit) -> FloatArray:
    """The change in each coefficient, in standard errors: (β̂ⱼ − β̂ⱼ₋ᵢ)/(s₋ᵢ √(G⁻)ⱼⱼ).

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    ndarray, shape (n, p)
        NaN for a coefficient that is not estimable.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.dfbetas(fit)[0].round(3)
    array([-0.612,  0.5  ])
    """
    d, _ = _studentized(fit, "dfbetas")
    s_deleted = fit._sigma * np.sqrt(_variance_ratio(fit, d))
    se_deleted = s_deleted[:, None] * row_norms(fit._root)[:, None]
    return _lined_up(fit, d, _coefficient_changes(fit, d) / se_deleted, 0.0)


def _coefficient_changes(fit: Fit, d: Deletion) -> FloatArray:
    """W Q′uᵢ zᵢ/(1 − hᵢ), (n, p, m)."""
    shape = (len(d.z), len(fit.names), d.z.shape[1])
    require_memory(shape, "dfbeta", "Fit fewer responses at a time.")
    changes, shift = np.empty(shape), d.z / d.slack
    for block, _, q in directions(fit, fit._source.rows("dfbeta")):
        changes[block] = (q @ fit._factor.root.T)[..., None] * shift[block, None]
    changes[:, ~fit.estimable] = np.nan
    return changes
