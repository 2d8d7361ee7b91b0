"""Clustered data, and CR2 as its definition has it, with n×n matrices."""

import numpy as np

from tests.helpers import with_constant

KINDS = ["HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "two-way", "HAC", "DK"]


def clustered_data(sizes, seed=0):
    """X with three columns, y and interleaved clusters."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, u = rng.normal(size=(2, len(g))) + rng.normal(size=(2, len(sizes)))[:, g]
    return with_constant(x, rng.normal(size=len(g))), 1 + 0.2 * x + u * (1 + abs(x)), g


def arguments(kind, g):
    """Of `sandwich`, for a name in KINDS. Each array has a value for each row."""
    if kind == "two-way":
        return {"clusters": np.column_stack([g, np.arange(len(g)) % 61])}
    if kind == "HAC":
        return {"lags": 3, "time": np.arange(len(g))[::-1] * 3 // 2}
    if kind == "DK":
        return {"kind": kind, "lags": 2, "time": np.arange(len(g)) % 61 * 3 // 2}
    return {"kind": kind, "clusters": g} if kind.startswith("CR") else {"kind": kind}


def _adjusted(X, g):
    """I − P, and A X G⁻ for A made of the blocks (I − P_gg)^(−1/2)."""
    M, B = np.eye(len(X)) - X @ np.linalg.pinv(X), np.linalg.pinv(X).T
    for k in set(g):
        values, U = np.linalg.eigh(M[np.ix_(g == k, g == k)])
        B[g == k] = U / np.sqrt(values) @ U.T @ B[g == k]
    return M, B


def dense_cr2(X, y, g):
    M, B = _adjusted(X, g)
    scores = np.eye(g.max() + 1)[g].T @ (B * (M @ y)[:, None])
    return scores.T @ scores


def dense_df(X, g, K):
    """η, from the variance 2·tr(S²) of each entry y′Sy of the standardized covariance."""
    M, B = _adjusted(X, g)
    B = B @ np.linalg.solve(np.linalg.cholesky(K @ np.linalg.inv(X.T @ X) @ K.T), K).T
    forms = [M @ (np.outer(a, b) * (g == g[:, None])) @ M for a in B.T for b in B.T]
    return len(K) * (len(K) + 1) / sum(((S + S.T) ** 2).sum() / 2 for S in forms)
