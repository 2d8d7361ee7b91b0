"""Many small designs at once: route 1 over a leading axis, and `fit` for any that it cannot do."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._errors import GLMError, quiet, warn
from .._inputs import as_floats, require_finite
from .._labels import Labels, listing
from .._results import Result, squared
from .._tables import Table
from .._types import ArrayLike, BoolArray, FloatArray, IntArray
from ..estimation import accuracy, doubts
from ..estimation.accuracy import PROMISE, WORST_CASE
from ..estimation.fitting import fit_sample
from ..estimation.sample import read_sample
from ..linalg._gram import RUN
from ..linalg._norms import EPS
from ..linalg._rank import column_tolerances

_BATCH_ENTRIES = 2**17  # of X, so that a batch stays in cache


@dataclass(frozen=True, eq=False, repr=False)
class FitStack(Result):
    """The fit and the two-sided t-tests of each of k designs.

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
def fit_stack(X: ArrayLike, y: ArrayLike) -> FitStack:
    """Fit y[i] ~ N(X[i]β, σ²I) for each i, as `fit` and `t_test` would, but far faster.

    Parameters
    ----------
    X : array_like, shape (k, n, p)
    y : array_like, shape (k, n) or (k, n, m)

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
    designs, responses = as_floats(X, "X"), as_floats(y, "y")
    if designs.ndim != 3 or designs.size == 0:
        raise GLMError(f"X has shape {designs.shape}; expected (k, n, p), for k designs.")
    k, n, p = designs.shape
    if responses.shape[:2] != (k, n) or responses.ndim > 3 or responses.size == 0:
        raise GLMError(f"y has shape {responses.shape}; expected ({k}, {n}), to match X.")
    Y, tol = responses.reshape(k, n, -1), column_tolerances(X, p, None)

    size = max(_BATCH_ENTRIES // (n * p), 1)
    batches = [_by_cholesky(designs[i : i + size], Y[i : i + size], tol) for i in range(0, k, size)]
    beta, se, root_sse, accurate = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    rank, messages = np.full(k, p), {}
    if not accurate.all():
        require_finite(designs, "X")
        require_finite(responses if responses.ndim == 3 else Y, "y")
    for i in np.flatnonzero(~accurate).tolist():
        careful, doubt = fit_sample(read_sample(designs[i], Y[i])[0], Labels(p, False), tol)
        beta[i], se[i], rank[i] = careful.beta, careful.se, careful.rank
        root_sse[i] = careful._factor.residual_norm
        doubt = doubt or doubts.about_exactness(careful._factor, careful.df_resid)
        if doubt or careful.df_resid == 0:
            messages[i] = doubt or "It has no residual degrees of freedom, so its tests are NaN."
    if messages:
        first = min(messages)
        warn(f"Design {listing(list(messages))} needs care. Design {first}: {messages[first]}")

    T, sse = np.where(se > 0, beta / se, np.nan), squared(root_sse, "sse")
    pvalue = 2 * special.stdtr((n - rank)[:, None, None], -abs(T))
    if responses.ndim == 2:
        beta, se, T, pvalue, sse = (A[..., 0] for A in (beta, se, T, pvalue, sse))
    return FitStack(beta, se, T, pvalue, sse, rank, n - rank)


def _by_cholesky(
    X: FloatArray, y: FloatArray, tol: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    """β̂, its standard errors, √SSE, and whether each design's keep the accuracy promise."""
    k, n, p = X.shape
    center, level = np.zeros((k, 1, p)), np.zeros((k, 1, y.shape[2]))
    candidates = np.flatnonzero((X[:, 0] == X[:, -1]).all(axis=0) & X[:, 0].all(axis=0))
    c = next((j for j in candidates if (X[:, :, j] == X[:, :1, j]).all()), None)
    if c is not None:
        average = np.full((1, n), 1 / n)
        center, level = average @ X, average @ y
        center[:, :, c] = 0
    Z, u = X - center, y - level
    Zt = Z.swapaxes(1, 2)

    G = Zt @ Z
    W = _inverse_roots(G)
    gamma = W @ (W.swapaxes(1, 2) @ (Zt @ u))
    r = u - Z @ gamma
    w = W.swapaxes(1, 2) @ (Zt @ r)
    step, sse = W @ w, np.einsum("kij,kij->kj", r, r) - (w * w).sum(axis=1)
    beta, root = gamma + step, W.copy()

    spread, length = np.sqrt(G.diagonal(axis1=1, axis2=2))[..., None], np.sqrt(sse)
    kappa = accuracy.shifted_condition(spread * W)[:, None]
    signal, moved = (np.linalg.norm(spread * A, axis=1) / length for A in (beta, step))
    error = accuracy.solution_error(n, n - p, kappa, signal, moved, WORST_CASE, squared=True)
    error = np.broadcast_to(error, length.shape) * max(
        1, n / (2 * RUN)
    )  # these sums are not cut into runs
    if c is not None:
        beta[:, c] += (level - center @ beta)[:, 0] / X[:, :1, c]
        root[:, c] -= (center @ W)[:, 0] / X[:, :1, c]
    se = np.sqrt((root * root).sum(axis=2))[..., None] * length[:, None] / np.sqrt(n - p)

    norms = np.hypot(spread[..., 0], np.sqrt(n) * center[:, 0])
    rounding = EPS * abs(norms[..., None] * beta).sum(axis=1)
    if c is not None:  # the constant's coefficient is a difference, which may cancel
        error = np.maximum(error, 4 * rounding / norms[:, [c]] / np.maximum(abs(beta), se)[:, c])
    squares, (low, high) = np.hstack([spread[..., 0] ** 2, sse]), accuracy.SAFE_SQUARES
    checks = [error <= PROMISE, length > rounding, low < squares, squares < high]
    accurate = np.hstack(checks).all(axis=1) & accuracy.is_clearly_full_rank(root, norms, tol)
    return beta, se, length, accurate


def _inverse_roots(G: FloatArray) -> FloatArray:
    """W = R⁻¹ with R′R = G, for each G; NaN where that is not positive definite.

    LAPACK would stop at the first such G. This is Gram–Schmidt in the inner product G, with the
    designs along the last axis, where NumPy works fastest.
    """
    p = G.shape[1]
    R = np.ascontiguousarray(G.transpose(1, 2, 0))
    W = np.zeros_like(R)
    for j in range(p):
        R[j, j:] -= np.einsum("ik,ijk->jk", R[:j, j], R[:j, j:])
        R[j, j:] /= np.sqrt(R[j, j])
        W[j, j] = 1 / R[j, j]
        W[:j, j] = -np.einsum("ilk,lk->ik", W[:j, :j], R[:j, j]) * W[j, j]
    return np.ascontiguousarray(W.transpose(2, 0, 1))
