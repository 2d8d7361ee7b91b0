"""The fits and t-tests of many small designs at once."""

from dataclasses import dataclass

import numpy as np

from ..covariance.checks import require_nonnegative
from ..estimation.checking import read_sample, require_digits
from ..estimation.fitting import doubt_about, model_from
from ..inputs.arrays import as_floats, column_tolerances, finite, require_finite
from ..inputs.descriptions import require_columns_only
from ..inputs.labels import Labels, listing
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import Result, squared
from ..outputs.tables import Table
from ..solver.solution import DIGITS
from ..solver.stack import solve_stack
from .distributions import t_tail


@dataclass(frozen=True, eq=False, repr=False)
class FitStack(Result):
    """The estimates and two-sided t-tests for each of k designs.

    Attributes
    ----------
    beta, se, statistic, pvalue : ndarray, shape (k, p)
    sse : ndarray, shape (k,)
    rank, df_resid : ndarray of int, shape (k,)
    """

    beta: FloatArray
    se: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    sse: FloatArray
    rank: IntArray
    df_resid: IntArray

    def _table(self) -> Table:
        k, p, *m = self.beta.shape
        columns = {"column": np.tile(np.arange(p), k)}
        for name in ("beta", "se", "statistic", "pvalue"):
            columns[name] = getattr(self, name).reshape(k * p, *m)
        return Table(f"Fits of {k} designs", columns, np.repeat(np.arange(k), p).tolist(), "design")


@quiet
def fit_stack(
    X: ArrayLike, y: ArrayLike, *, weights: ArrayLike = None, digits: int = DIGITS
) -> FitStack:
    """Fit many small models at once, each with its own X and y, and test their coefficients.

    The model for design i is y[i] ~ N(X[i]β, σ²I). The results are those of `fit` and `t_test`, and
    come much faster than from a loop.

    Parameters
    ----------
    X : array_like, shape (k, n, p)
    y : array_like, shape (k, n) or (k, n, m)
    weights : array_like, shape (k, n), or (n,) for all the designs, optional
        As in `fit`.
    digits : int, from 1 to 12
        As in `fit`.

    Returns
    -------
    FitStack

    Examples
    --------
    >>> X = [[[1, 0], [1, 1], [1, 2]], [[1, 0], [1, 2], [1, 4]]]
    >>> glm.fit_stack(X, [[1, 3, 2], [1, 3, 2]]).beta
    array([[1.5 , 0.5 ],
           [1.5 , 0.25]])
    """
    require_digits(digits)
    for design in X if isinstance(X, list | tuple) else [X]:
        require_columns_only(design, "fit_stack")
    designs, responses = as_floats(X, "X"), as_floats(y, "y")
    if designs.ndim != 3 or designs.size == 0:
        raise GLMError(f"X has shape {designs.shape}; expected (k, n, p), for k designs.")
    k, n, p = designs.shape
    if responses.shape[:2] != (k, n) or responses.ndim > 3 or responses.size == 0:
        raise GLMError(f"y has shape {responses.shape}; expected ({k}, {n}), to match X.")
    Y, tol = responses.reshape(k, n, -1), column_tolerances(X, p, None)

    labels = Labels(p, single=responses.ndim == 2)

    w = None if weights is None else finite(weights, "weights")
    if w is not None:
        if w.shape not in ((n,), (k, n)):
            raise GLMError(
                f"weights has shape {w.shape}; expected ({k}, {n}) or ({n},), to match X."
            )
        require_nonnegative(w.reshape(-1, n).min(axis=0), "weights", "weight")
        w = np.broadcast_to(w, (k, n))
    n_obs = np.full(k, n) if w is None else np.count_nonzero(w, axis=1)
    if not n_obs.all():
        raise GLMError(
            f"Design {n_obs.argmin()} has no row of positive weight; expected one or more."
        )

    beta, lengths, root_sse, trusted = solve_stack(designs, Y, w, tol, digits)
    rank, messages = np.full(k, p), {}
    trusted &= n_obs > p
    if not trusted.all():
        require_finite(designs, "X")
        require_finite(responses if responses.ndim == 3 else Y, "y")
    for i in np.flatnonzero(~trusted).tolist():
        sample = read_sample(designs[i], Y[i], weights=None if w is None else w[i])[0]
        one = model_from(sample, labels, tol, digits=digits)
        beta[i], lengths[i], rank[i] = one.beta, row_norms(one.W), one.rank
        root_sse[i] = one.solution.residual_norm
        if (doubt := doubt_about(one)) or one.df_resid == 0:
            messages[i] = doubt or "It has no residual degrees of freedom, so its tests are NaN."
    if messages:
        first = min(messages)
        warn(f"Check design {listing(list(messages))}. Design {first}: {messages[first]}")

    df = n_obs - rank
    s = root_sse / np.sqrt(np.where(df, df, np.nan))[:, None]
    se = lengths[..., None] * s[:, None]
    T, sse = np.where(se > 0, beta / se, np.nan), squared(root_sse, "sse")
    pvalue = 2 * t_tail(abs(T), df[:, None, None])
    beta, se, T, pvalue, sse = map(labels.shaped, (beta, se, T, pvalue, sse))
    return FitStack(beta, se, T, pvalue, sse, rank, df)
