"""The functions `fit` and `refit`, which check the input, solve, and warn of any doubt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ..inputs.arrays import as_columns, as_floats, column_tolerances, require_choice
from ..inputs.containers import column_names
from ..inputs.descriptions import require_columns_only, require_no_random_terms
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import quiet, warn
from ..solver import doubts
from ..solver.ladder import least_squares
from ..solver.sample import Sample
from ..solver.solution import DIGITS, Solution
from ..solver.space import ModelSpace
from ..solver.sparse_blocks import SparseSnapshot
from ..solver.sparse_space import SparseSpace
from .checking import read_absorbed, read_sample, require_digits, require_response, with_response
from .model import Model
from .result import Fit, fit_of, model_of
from .rows import Rows
from .variance import Classical


@quiet
def fit(
    X: ArrayLike,
    y: ArrayLike,
    Sigma: ArrayLike = None,
    *,
    weights: ArrayLike = None,
    offset: ArrayLike = None,
    absorb: ArrayLike = None,
    names: Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    method: Literal["auto", "householder", "refined"] = "auto",
    rank_tol: float | None = None,
    digits: int = DIGITS,
) -> Fit:
    """Fit the linear model y ~ N(Xβ + offset, σ²Σ) by least squares.

    β̂ minimises (y − Xβ)′Σ⁻¹(y − Xβ), and so solves X′Σ⁻¹X β̂ = X′Σ⁻¹y.

    Parameters
    ----------
    X : array_like, shape (n, p)
        The design matrix, of any rank. No intercept is added. A 1-D array is one column.
    y : array_like, shape (n,), or (n, m) for m responses
    Sigma : array_like of shape (n,) or (n, n), or a form from `glm.covariance`, optional
        Variances or a covariance matrix, known up to σ². It may be singular. By default I.
    weights : array_like, shape (n,), optional
        The reciprocals of the variances, instead of `Sigma`. A zero weight deletes its row.
    offset : float or array_like, shape (n,) or (n, m), optional
        A known part of the mean.
    absorb : array_like of labels, shape (n,), or a tuple or frame of several, optional
        Fixed effects. The result is as if X had an indicator for every level of each factor, so X
        needs no intercept. `beta` is for X alone, but `rank` counts the levels too. The errors must
        be independent. Any factors after the bar of X's formula are absorbed as well.
    names : sequence of str, optional
        The names of the coefficients. By default the column names of X, or x0, x1, ...
    missing : {"raise", "drop"}
        With "drop", incomplete rows are left out, and are NaN in results for each row.
    method : {"auto", "householder", "refined"}
        "auto" uses the fastest algorithm that gets `digits` digits right, and "refined" gets 14.
        "householder" is plain QR, and guarantees no number of digits.
    rank_tol : float, optional
        Singular values below this share of the largest count as 0, once the columns have
        length 1. By default 1e-13, or 3e-7 for float32 columns.
    digits : int, from 1 to 12
        How many digits of each estimate and standard error must be right. Fewer can save time on
        large data. `Fit.digits` says how many are.

    Returns
    -------
    Fit

    Warns
    -----
    GLMWarning
        If the rank is a close call, X is too ill-conditioned for `digits`, or the fit is exact.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> fit.beta
    array([1.4, 0.8])
    >>> round(fit.sse, 10), fit.df_resid
    (3.6, 3)
    >>> glm.fit([0, 1, 2, 3, 4], [1, 3, 2, 5, 4], absorb=list("aabbb")).beta
    array([1.2])
    """
    require_choice(missing, "missing", ("raise", "drop"))
    require_choice(method, "method", ("auto", "householder", "refined"))
    require_digits(digits)
    require_response(y, "fit")
    require_no_random_terms(X, "glm.fit")
    factors = () if absorb is None and type(X) is np.ndarray else read_absorbed(X, y, absorb)
    sample, single = read_sample(
        X, y, Sigma, weights, offset, factors, drop=missing == "drop", allow_sparse=not factors
    )
    p = sample.X.array.shape[1]
    labels, tol = Labels.read(X, y, p, single, names), column_tolerances(X, p, rank_tol)
    sample.X_names, sample.y_names = labels.given or labels.columns, labels.responses
    if factors:
        from .absorbed_rows import absorbed_rows  # which loads scipy.sparse

        model = _classical(absorbed_rows(sample, factors, tol, method), labels)
    else:
        model = model_from(sample, labels, tol, method, digits)
    model.is_given_sigma = Sigma is not None
    if message := doubt_about(model):
        warn(message)
    return fit_of(model)


@quiet
def refit(fit: Fit, y: ArrayLike) -> Fit:
    """Fit another y with the same X, Σ, offset and restrictions, more quickly than `fit` would.

    It computes β̂ = G⁻X′Σ⁻¹y, reusing the work on X and Σ, and is as accurate as `fit`.

    Parameters
    ----------
    fit : Fit
    y : array_like, shape (n,) or (n, m)
        With a row for each row of X. Rows that `fit` dropped are dropped again.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.refit(fit, [2, 6, 4, 10, 8]).beta
    array([2.8, 1.6])
    """
    model = model_of(fit)
    rows = model.source if isinstance(model.source, Rows) else model.rows("refit")
    require_aligned(X=model.labels, y=y)
    sample, single = with_response(rows.sample, y)
    labels = replace(model.labels, single=single, responses=column_names(y))
    solution = rows.space.solve(sample).restricted_like(model.solution)
    source = replace(rows, sample=sample, solution=solution)
    variance = model.variance.like(solution, source)
    model = replace(model, solution=solution, variance=variance, source=source, labels=labels)
    if message := doubt_about(model):
        warn(message)
    return fit_of(model)


def fit_for_geometry(X: ArrayLike, y: ArrayLike, Sigma: ArrayLike = None) -> Fit:
    """Fit without warning of an exact fit, for a caller that does not estimate σ²."""
    require_columns_only(X, "this function")
    sample, single = read_sample(X, y, Sigma, allow_sparse=True)
    p = sample.X.array.shape[1]
    model = model_from(sample, Labels.read(X, y, p, single), column_tolerances(X, p, None))
    if message := _doubt_about_accuracy(model):
        warn(message)
    return fit_of(model)


def fit_design(X: ArrayLike, Sigma: ArrayLike = None) -> Fit:
    """Fit y = 0, for a caller that needs only what depends on X and Σ."""
    return fit_for_geometry(X, np.zeros(len(as_columns(as_floats(X, "X"), "X"))), Sigma)


def model_from(
    sample: Sample, labels: Labels, tol: FloatArray, method: str = "auto", digits: int = DIGITS
) -> Model:
    """Solve a checked sample and give it the classical variance, without any warning."""
    return model_with(least_squares(sample, tol, method, digits), sample, labels, method, digits)


def model_with(
    solution: Solution, sample: Sample, labels: Labels, method: str = "auto", digits: int = DIGITS
) -> Model:
    """Build the model for a sample whose solution is already known."""
    kind = SparseSpace if isinstance(sample.X, SparseSnapshot) else ModelSpace
    space = kind.of(sample, solution.base, method, digits)
    return _classical(Rows(sample, solution, space), labels)


def _classical(rows: Rows, labels: Labels) -> Model:
    return Model(rows.solution, Classical(rows.solution, rows), rows, labels, rows.first_space.rank)


def doubt_about(model: Model) -> str | None:
    """Return the text of the most important warning about a new fit, or None."""
    if model.solution.is_plain:
        return None
    return _doubt_about_accuracy(model) or doubts.about_exactness(
        model.solution, model.df_resid, model.source.offset_size()
    )


def _doubt_about_accuracy(model: Model) -> str | None:
    digits = model.source.first_space.digits if isinstance(model.source, Rows) else DIGITS
    remedy = "Narrow the range of the variances."
    return doubts.about_accuracy(model.solution, model.labels, remedy, digits)
