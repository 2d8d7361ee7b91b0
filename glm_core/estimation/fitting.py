"""The `fit` function."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from .._errors import GLMError, quiet, warn
from .._inputs import as_columns, as_floats, require_choice
from .._labels import Labels, term_columns
from .._types import ArrayLike, FloatArray
from ..linalg._rank import column_tolerances
from . import doubts
from .engine import least_squares
from .result import Fit
from .sample import Sample, read_sample
from .source import InMemory


@quiet
def fit(
    X: ArrayLike,
    y: ArrayLike,
    Sigma: ArrayLike = None,
    *,
    weights: ArrayLike = None,
    offset: ArrayLike = None,
    names: Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    method: Literal["auto", "householder", "refined"] = "auto",
    rank_tol: float | None = None,
) -> Fit:
    """Fit y ~ N(Xβ + offset, σ²Σ) by least squares.

    β̂ minimises (y − Xβ)′Σ⁻¹(y − Xβ), and so solves X′Σ⁻¹X β̂ = X′Σ⁻¹y.

    Parameters
    ----------
    X : array_like, shape (n, p)
        Of any rank. No intercept is added; 1-D is one column.
    y : array_like, shape (n,), or (n, m) for m responses
    Sigma : array_like of shape (n,) or (n, n), or a form from `glm.covariance`, optional
        Variances or a covariance matrix, known up to σ². It may be singular. By default I.
    weights : array_like, shape (n,), optional
        1/variances, instead of `Sigma`. A zero weight deletes its row.
    offset : float or array_like, shape (n,) or (n, m), optional
        A known part of the mean.
    names : sequence of str, optional
        By default those that X came with, else x0, x1, ...
    missing : {"raise", "drop"}
        With "drop", incomplete rows are left out, and are NaN in results for each row.
    method : {"auto", "householder", "refined"}
        "auto" takes the fastest route that keeps 12 digits, and "refined" keeps 14.
        "householder" is plain QR, with no promise beyond its own.
    rank_tol : float, optional
        Singular values below this share of the largest count as 0, once the columns have
        length 1. By default 1e-13, or 3e-7 for float32 columns.

    Returns
    -------
    Fit

    Warns
    -----
    GLMWarning
        If the rank is a close call, X is too ill-conditioned for the promise, or the fit is exact.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> fit.beta
    array([1.4, 0.8])
    >>> round(fit.sse, 10), fit.df_resid
    (3.6, 3)
    """
    require_choice(missing, "missing", ("raise", "drop"))
    require_choice(method, "method", ("auto", "householder", "refined"))
    if {"1", "Intercept"} & set(term_columns(y) or ()):
        raise GLMError("y is a design matrix with an intercept. The order is glm.fit(X, y).")
    sample, single = read_sample(X, y, Sigma, weights, offset, drop=missing == "drop")
    p = sample.X.array.shape[1]
    labels = Labels.read(X, y, p, single, names)
    result, doubt = fit_sample(sample, labels, column_tolerances(X, p, rank_tol), method)
    if message := doubt or doubts.about_exactness(
        result._factor, result.df_resid, sample.offset_size()
    ):
        warn(message)
    return result


def fit_for_geometry(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Fit:
    """`fit` for callers that estimate no σ², and so need no warning if y lies in the model."""
    sample, single = read_sample(X, y, Sigma)
    p = sample.X.array.shape[1]
    result, doubt = fit_sample(sample, Labels.read(X, y, p, single), column_tolerances(X, p, None))
    if doubt:
        warn(doubt)
    return result


def fit_design(X: ArrayLike, Sigma: ArrayLike = None) -> Fit:
    """The fit of y = 0, for what depends on X and Σ alone."""
    return fit_for_geometry(X, np.zeros(len(as_columns(as_floats(X, "X"), "X"))), Sigma)


def fit_sample(
    sample: Sample, labels: Labels, tol: FloatArray, method: str = "auto"
) -> tuple[Fit, str | None]:
    """The fit, and any doubt about its rank or its accuracy."""
    solved = least_squares(sample, tol, method)
    factor, n, doubt = solved.factor, sample.Sigma.n, None
    if solved.method != "cholesky":  # that route is only taken far from any doubt
        if not np.isfinite(2 * np.hypot(factor.signal, factor.residual_norm)).all():
            raise GLMError("The length of y is beyond the range of float64. Rescale it.")
        error = 0.0 if method == "householder" else solved.error
        doubt = doubts.about_accuracy(
            factor, labels.names, error, "Narrow the range of the variances."
        )
    rank, df_resid = factor.base.dimension, n - sample.Sigma._nullity - factor.dimension
    return Fit(n, rank, df_resid, solved.method, factor, labels, InMemory(sample)), doubt
