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
    """The deletion quantities, and the standardized residuals t = z/(s √(1 − h))."""
    s, d = model_with_error(fit, what).variance.s, deletion_of(fit, what)
    return d, d.z / (s * np.sqrt(d.one_minus_h))


def _variance_ratio(fit: Fit, d: Deletion) -> FloatArray:
    """s₋ᵢ²/s². Deleting a row with h = 1 lowers the rank, and so costs no degree of freedom."""
    df = fit.df_resid
    if df == 1:
        warn(
            "Leaving out an observation leaves no degree of freedom to estimate σ², so the "
            "measures that need this estimate are NaN."
        )
    return np.where(np.isnan(d.one_minus_h), 1.0, d.sse_ratio * df / (df - 1 or np.nan))


def _deleted_s(fit: Fit, d: Deletion) -> FloatArray:
    return model_of(fit).variance.s * np.sqrt(_variance_ratio(fit, d))


def _lined_up(fit: Fit, values: FloatArray, weightless: FloatArray | float) -> FloatArray:
    """Align values with the caller's rows. Rows of weight 0 get the value `weightless`."""
    model = model_of(fit)
    return model.shaped(model.rows("").line_up(values, weightless))


@quiet
def leverage(fit: Fit) -> FloatArray:
    """The leverage of each observation, as from R's `hatvalues`.

    It is the weight of yᵢ in its own fitted value, on the diagonal of the hat matrix P_M =
    X(X′Σ⁻¹X)⁻X′Σ⁻¹. With correlated errors it can lie outside [0, 1], and it differs from the
    deletion leverage hᵢ that the other measures use.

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
    """Each residual divided by its standard error, as from R's `rstandard`.

    tᵢ = zᵢ/(s √(1 − hᵢ)). For independent errors, zᵢ is the weighted residual and hᵢ the leverage.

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
    """The externally studentized residuals, as from R's `rstudent`.

    Each is zᵢ/(s₋ᵢ √(1 − hᵢ)), the t statistic for a shift in the mean of observation i.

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
    """The leave-one-out (PRESS) residuals: each yᵢ minus its prediction from the other rows.

    They are on the scale of y, and use the best linear unbiased predictor. For independent errors
    they are yᵢ − xᵢβ̂₋ᵢ = eᵢ/(1 − hᵢ).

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
    """The residual standard error with each observation left out in turn.

    s₋ᵢ² = (SSE − zᵢ²/(1 − hᵢ))/(ν − 1).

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
    """Cook's distance: how far the coefficients move when each observation is left out.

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
    """DFFITS: the change in each fitted value when its row is left out, in standard errors.

    It is xᵢ(β̂ − β̂₋ᵢ)/(s₋ᵢ √(xᵢG⁻xᵢ′)).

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
    """COVRATIO: the factor by which leaving out each row changes the determinant of cov β̂.

    It is |cov β̂₋ᵢ|/|cov β̂| = (s₋ᵢ²/s²)ʳ/(1 − hᵢ).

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
    """DFBETA: the change in the coefficients when each observation is left out.

    It is β̂ − β̂₋ᵢ, which for Σ = I is G⁻xᵢ′eᵢ/(1 − hᵢ).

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
    """DFBETAS: the change in the coefficients when each row is left out, in standard errors.

    It is (β̂ⱼ − β̂ⱼ₋ᵢ)/(s₋ᵢ √(G⁻)ⱼⱼ).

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
    """β̂ − β̂₋ᵢ = W Q′uᵢ zᵢ/(1 − hᵢ), in the shape (n, p, m)."""
    shape = (len(d.z), len(fit.names), d.z.shape[1])
    require_memory(shape, "dfbeta", "Fit fewer responses at a time.")
    influence = model_of(fit).rows("dfbeta").coefficient_influence()
    dfbeta = influence[..., None] * (d.z / d.one_minus_h)[:, None]
    dfbeta[:, ~fit.estimable] = np.nan
    return dfbeta
