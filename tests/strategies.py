"""Hypothesis strategies for X, y, Σ and K, in small whole numbers.

Every entry is drawn, so a failure shrinks to a few rows of 0s and 1s, printed as code to paste.
Σ has quarters at most, so its floats are exact and `glm.textbook` sees the same model.
"""

from dataclasses import dataclass

import numpy as np
from hypothesis import assume, settings
from hypothesis import strategies as st

import glm_core as glm


def examples(times):
    """That many times the profile's number of examples, for a test with few parameters or many."""
    return settings(max_examples=round(times * settings.default.max_examples))


def integers(*shape, low=-4, high=4):
    size = int(np.prod(shape))
    entries = st.lists(st.integers(low, high), min_size=size, max_size=size)
    return entries.map(lambda values: np.array(values, dtype=int).reshape(shape))


def labels(n, most=3):
    """At least two different ones, in any order."""
    return integers(n, low=0, high=most - 1).filter(lambda drawn: len(set(drawn)) > 1)


@st.composite
def designs(draw, deficient, spare):
    """X, with or without a constant, and with at least `spare` residual degrees of freedom."""
    p = draw(st.integers(1, 3))
    X = draw(integers(p + spare + draw(st.integers(0, 3)), p))
    if draw(st.booleans()):
        X[:, draw(st.integers(0, p - 1))] = 1
    assume(np.linalg.matrix_rank(X) == p)
    if deficient:
        X = np.insert(X, draw(st.integers(0, p)), X @ draw(integers(p, low=-2, high=2)), axis=1)
    return X


@st.composite
def covariances(draw, form, n):
    """The code that makes a Σ of this form, and the same matrix built entry by entry."""
    lags = abs(np.arange(n) - np.arange(n)[:, None])
    if form == "identity":
        return "None", np.eye(n)
    if form == "ar1":
        rho = draw(st.integers(-3, 3)) / 4
        return f"glm.covariance.ar1({n}, {rho})", rho**lags
    if form == "equicorrelated":
        groups, rho = draw(labels(n)), draw(st.integers(0, 3)) / 4
        S = rho * (groups == groups[:, None]) + (1 - rho) * np.eye(n)
        return f"glm.covariance.equicorrelated({groups.tolist()}, {rho})", S
    variances = draw(integers(n, low=1))
    if form == "variances":
        return str(variances.tolist()), np.diag(variances)
    U = draw(integers(n, 2, low=-2, high=2))
    S = np.diag(variances) + U @ U.T
    if form == "low_rank":
        return f"glm.covariance.diagonal_plus_low_rank({variances.tolist()}, {U.tolist()})", S
    if form == "banded":
        L = np.diag(U[:, 0]) + np.diag(U[1:, 1], -1)
        S = np.diag(variances) + L @ L.T
        return f"glm.covariance.banded({[np.diag(S).tolist(), [*np.diag(S, -1).tolist(), 0]]})", S
    if form == "blocks":
        groups = draw(labels(n))
        blocks = [S[np.ix_(groups == g, groups == g)].tolist() for g in np.unique(groups)]
        code = f"glm.covariance.block_diagonal({blocks}, groups={groups.tolist()})"
        return code, S * (groups == groups[:, None])
    return {"matrix": "{}", "dense": "glm.covariance.dense({})"}[form].format(S.tolist()), S


@dataclass
class Example:
    X: np.ndarray
    y: np.ndarray
    K: np.ndarray  # estimable. Its first row is not 0, and the others may be redundant.
    mu: np.ndarray
    Sigma_code: str
    S: np.ndarray  # Sigma as a matrix

    @property
    def Sigma(self):
        return eval(self.Sigma_code, {"glm": glm})

    def __repr__(self):
        arrays = (f"{name}={getattr(self, name).tolist()}" for name in ("X", "y", "K", "mu"))
        return f"dict({', '.join(arrays)}, Sigma={self.Sigma_code})"

    def _repr_pretty_(self, printer, cycle):
        printer.text(repr(self))


@st.composite
def models(draw, forms=("identity", "variances", "matrix"), deficient=None, responses=()):
    """A model that fits no combination of its responses exactly, and a hypothesis on it."""
    deficient = draw(st.booleans()) if deficient is None else deficient
    m = int(np.prod(responses))
    X = draw(designs(deficient, spare=m + 1))
    n, p = X.shape
    y = draw(integers(n, *responses, low=-9, high=9))
    assume(np.linalg.matrix_rank(np.column_stack([X, y])) == p - deficient + m)
    K = draw(integers(draw(st.integers(1, 3)), n, low=-1, high=1)) @ X
    assume(K[0].any())
    mu = K @ draw(integers(p, *responses, low=-2, high=2))
    return Example(X, y, K, mu, *draw(covariances(draw(st.sampled_from(forms)), n)))
