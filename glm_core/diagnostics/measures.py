"""Leverage, studentized residuals and measures of influence, each in closed form.

Deleting observation i drops its row of X and y, and its row and column of Σ. The subscript −i
marks a result without it. hᵢ is the deletion leverage and zᵢ the deletion residual, as in
`estimation.deletion`. For independent errors they are the leverage Pᵢᵢ and the weighted residual.
An observation with hᵢ = 1 cannot be predicted, and gets NaN.
"""

import numpy as np

from ..estimation.deletion import Deletion
from ..estimation.result import Fit, model_of, model_with_error
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray
from ..linalg.norms import nonzero, row_norms
from ..outputs.errors import quiet, warn


def deletion_of(fit: Fit, what: str) -> Deletion:
    rows = model_of(fit).rows(what)
    rows.Sigma.require_regular(what)
    return rows.deletion


def _studentized(fit: Fit, what: str) -> tuple[Deletion, FloatArray]:
    """The deletion quantities and t = z/(s √(1 − h))."""
    s, d = model_with_error(fit, what).variance.s, deletion_of(fit, what)
    return d, d.z / (s * np.sqrt(d.one_minus_h))


def _variance_ratio(fit: Fit, d: Deletion) -> FloatArray:
    """s₋ᵢ²/s². Deleting a row with h = 1 lowers the rank, and so costs no degree of freedom."""
    df = fit.df_resid
    if df == 1:
        warn("Deleting an observation leaves no degree of freedom for σ², so s without it is NaN.")
    return np.where(np.isnan(d.one_minus_h), 1.0, d.sse_ratio * df / (df - 1 or np.nan))


def _deleted_s(fit: Fit, d: Deletion) -> FloatArray:
    return model_of(fit).variance.s * np.sqrt(_variance_ratio(fit, d))


def _lined_up(fit: Fit, values: FloatArray, weightless: FloatArray | float) -> FloatArray:
    """For the caller's rows, with the value `weightless` in those of weight 0."""
    model = model_of(fit)
    return model.shaped(model.rows("").line_up(values, weightless))


@quiet
def leverage(fit: Fit) -> FloatArray:
    """The weight of each observation in its own fitted value: Pᵢᵢ, on the diagonal of P_M.

    P_M = X(X′Σ⁻¹X)⁻X′Σ⁻¹. Under a correlated Σ an entry can lie outside [0, 1], and differs
    from the deletion leverage hᵢ of the other measures.

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.leverage(fit)
    array([0.6, 0.3, 0.2, 0.3, 0.6])
    """
    d = deletion_of(fit, "leverage")
    return model_of(fit).rows("leverage").line_up(d.leverage[:, 0].copy(), 0.0)


@quiet
def standardized_residuals(fit: Fit) -> FloatArray:
    """Residuals in units of their own standard error: tᵢ = zᵢ/(s √(1 − hᵢ)). R's `rstandard`.

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.standardized_residuals(fit).round(3)
    array([-0.577,  0.873, -1.021,  1.309, -0.866])
    """
    _, t = _studentized(fit, "standardized_residuals")
    return _lined_up(fit, t, np.nan)


@quiet
def jackknife_residuals(fit: Fit) -> FloatArray:
    """The t statistic for a shift in each observation's mean: zᵢ/(s₋ᵢ √(1 − hᵢ)). R's `rstudent`.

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
    return _lined_up(fit, t / np.sqrt(_variance_ratio(fit, d)), np.nan)


@quiet
def predictive_residuals(fit: Fit) -> FloatArray:
    """yᵢ less its best linear unbiased prediction from the other observations, on y's scale.

    For independent errors this is yᵢ − xᵢβ̂₋ᵢ = eᵢ/(1 − hᵢ).

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.predictive_residuals(fit).round(3)
    array([-1.   ,  1.143, -1.25 ,  1.714, -1.5  ])
    """
    d = deletion_of(fit, "predictive_residuals")
    return _lined_up(fit, d.z / d.one_minus_h / d.precision_root, model_of(fit).rows("").residuals)


@quiet
def deleted_sigma(fit: Fit) -> FloatArray:
    """s without each observation: s₋ᵢ² = (SSE − zᵢ²/(1 − hᵢ))/(df − 1).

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
    return _lined_up(fit, _deleted_s(fit, d), model_of(fit).variance.s)


@quiet
def cooks_distance(fit: Fit) -> FloatArray:
    """How far deleting each observation moves β̂.

    Dᵢ = (β̂ − β̂₋ᵢ)′ X′Σ⁻¹X (β̂ − β̂₋ᵢ) / (r s²) = tᵢ² hᵢ/((1 − hᵢ) r), with r the rank of X.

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
    return _lined_up(fit, t**2 * d.h / (d.one_minus_h * fit.rank), 0.0)


@quiet
def dffits(fit: Fit) -> FloatArray:
    """The change in each fitted value, in standard errors: xᵢ(β̂ − β̂₋ᵢ)/(s₋ᵢ √(xᵢG⁻xᵢ′)).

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
    dffit = d.leverage * d.z / (d.one_minus_h * d.precision_root)
    se_deleted = _deleted_s(fit, d) * nonzero(d.fitted_sd)
    return _lined_up(fit, dffit / se_deleted, 0.0)


@quiet
def covratio(fit: Fit) -> FloatArray:
    """The ratio of the determinants of cov β̂₋ᵢ and cov β̂: (s₋ᵢ²/s²)ʳ/(1 − hᵢ).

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
    ratio = _variance_ratio(fit, d) ** fit.rank / d.one_minus_h
    return _lined_up(fit, np.where(np.isnan(t), np.nan, ratio), 1.0)


@quiet
def dfbeta(fit: Fit) -> FloatArray:
    """The change in the coefficients, β̂ − β̂₋ᵢ: for Σ = I, G⁻xᵢ′eᵢ/(1 − hᵢ).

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
    d = deletion_of(fit, "dfbeta")
    return _lined_up(fit, _dfbeta(fit, d), 0.0)


@quiet
def dfbetas(fit: Fit) -> FloatArray:
    """The change in each coefficient, in standard errors: (β̂ⱼ − β̂ⱼ₋ᵢ)/(s₋ᵢ √(G⁻)ⱼⱼ).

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
    se_deleted = _deleted_s(fit, d)[:, None] * row_norms(model_of(fit).W)[:, None]
    return _lined_up(fit, _dfbeta(fit, d) / se_deleted, 0.0)


def _dfbeta(fit: Fit, d: Deletion) -> FloatArray:
    """W Q′uᵢ zᵢ/(1 − hᵢ), (n, p, m)."""
    shape = (len(d.z), len(fit.names), d.z.shape[1])
    require_memory(shape, "dfbeta", "Fit fewer responses at a time.")
    influence = model_of(fit).rows("dfbeta").coefficient_influence()
    dfbeta = influence[..., None] * (d.z / d.one_minus_h)[:, None]
    dfbeta[:, ~fit.estimable] = np.nan
    return dfbeta
