"""Data and oracles that several test files share."""

import inspect
import json
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import glm_core as glm
from tests.strategies import examples

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
R = json.loads((ROOT / "tests/data/reference.json").read_text())

# A line through five points, and three groups with a constant and all three indicators.
K5 = np.arange(5.0)
LINE = np.column_stack([np.ones(5), K5]), np.array([1.0, 3, 2, 5, 4])
GROUPS = (
    np.column_stack([np.ones(6), np.repeat(np.eye(3), 2, axis=0)]),
    np.array([1.0, 3, 4, 6, 8, 12]),
)

seeds = st.integers(0, 2**32)


def close(found, expected, tol=1e-9):
    """Equal to `tol` relative to the largest expected entry, with NaN in the same places."""
    expected = np.asarray(expected, dtype=float)
    assert np.shape(found) == expected.shape or expected.ndim == 0
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0) or 1
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol * size)


def each_close(found, expected, tol=1e-9):
    """Equal to `tol` relative to each expected entry."""
    np.testing.assert_allclose(found, np.asarray(expected, dtype=float), rtol=tol, atol=0)


rational = np.vectorize(Fraction, otypes=[object])


def exact_products(A, B):
    """A′B for Fractions that came from floats. Integers are far quicker to add."""
    unit = max(entry.denominator for entry in [*A.flat, *B.flat])
    whole = np.vectorize(lambda x: x.numerator * (unit // x.denominator), otypes=[object])
    return whole(A).T @ whole(B) * Fraction(1, unit**2)


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"the reference data ../shared/data/{path} are not beside this checkout")
    return SHARED / path


def with_constant(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def public_objects():
    """Every public function and class, by its dotted name."""
    found = {}
    for name in glm.__all__:
        value = getattr(glm, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{member}": getattr(value, member) for member in value.__all__}
        else:
            found[name] = value
    return found


def _positive_definite(rng, n):
    A = rng.normal(size=(n, 2 * n))
    return A @ A.T / n + 0.2 * np.eye(n)


def covariance(form, rng, n):
    """What to pass as Sigma, and the same matrix built entry by entry."""
    lags = abs(np.arange(n) - np.arange(n)[:, None])
    groups = rng.permutation(np.arange(n) ** 2 % 7)
    if form == "identity":
        return None, np.eye(n)
    if form == "variances":
        return (v := rng.uniform(0.2, 5, n)), np.diag(v)
    if form in ("matrix", "dense"):
        S = _positive_definite(rng, n)
        return glm.covariance.dense(S) if form == "dense" else S, S
    if form == "ar1":
        return glm.covariance.ar1(n, rho := rng.uniform(-0.9, 0.9)), rho**lags
    if form == "banded":
        B = rng.normal(size=(n, n)) * np.tri(n) * (lags <= 2)
        S = B @ B.T + np.eye(n)
        return glm.covariance.banded([np.pad(np.diag(S, -k), (0, k)) for k in range(3)]), S
    if form == "equicorrelated":
        S = np.where(groups == groups[:, None], rho := rng.uniform(-1 / n, 0.9), 0.0)
        return glm.covariance.equicorrelated(groups, rho), S + (1 - rho) * np.eye(n)
    if form == "blocks":
        groups = np.where(np.arange(n) < n // 2, n + np.arange(n) // 2, groups)
        S, blocks = np.zeros((n, n)), []
        for label in np.unique(groups):
            blocks.append(_positive_definite(rng, (groups == label).sum()))
            S[np.ix_(groups == label, groups == label)] = blocks[-1]
        return glm.covariance.block_diagonal(blocks, groups=groups), S
    assert form == "low_rank"
    d, U = rng.uniform(0.2, 5, n), rng.normal(size=(n, 2))
    return glm.covariance.diagonal_plus_low_rank(d, U), np.diag(d) + U @ U.T


STRUCTURED = ["dense", "ar1", "banded", "equicorrelated", "blocks", "low_rank"]
FORMS = ["identity", "variances", "matrix", *STRUCTURED]


@dataclass
class Problem:
    X: np.ndarray
    y: np.ndarray
    Sigma: object
    S: np.ndarray  # Sigma as a matrix
    K: np.ndarray  # two estimable rows
    mu: np.ndarray
    rank: int
    method: str
    rng: np.random.Generator

    def fit(self):
        return glm.fit(self.X, self.y, self.Sigma, method=self.method)


def problem(seed, form, deficient, method="auto"):
    # Hypothesis always starts from the seed 0, which should not give every form the same X.
    rng = np.random.default_rng([seed, FORMS.index(form), deficient])
    n, rank = rng.integers(10, 17), rng.integers(3, 6)
    X = rng.normal(size=(n, rank)) + rng.normal(size=rank)
    if rng.random() < 0.6:
        X[:, rng.integers(rank)] = rng.choice([1, -3])
    if deficient:
        X = np.insert(X, rng.integers(rank), X[:, 0] - 2 * X[:, 1], axis=1)
    y = X @ rng.normal(size=X.shape[1]) + rng.normal(size=n)
    K = rng.normal(size=(2, n)) @ X
    return Problem(X, y, *covariance(form, rng, n), K, rng.normal(size=2), rank, method, rng)


def for_every_problem(test):
    """Run test(problem) over each form of Σ, and full and deficient rank.

    The method is the default. `tests/solver/test_methods.py` holds the others to the same answers.
    """

    @pytest.mark.parametrize("deficient", [False, True], ids=["full", "deficient"])
    @pytest.mark.parametrize("form", FORMS)
    @examples(1 / 2)
    @given(seed=seeds)
    def crossed(form, deficient, seed):
        test(problem(seed, form, deficient))

    return crossed


@dataclass
class Oracle:
    """Generalized least squares by the pseudoinverse, sharing nothing with the library."""

    beta: np.ndarray
    G_inverse: np.ndarray
    sse: float
    df: int

    @classmethod
    def fit(cls, X, y, S):
        L = np.linalg.cholesky(S)
        Z, u = np.linalg.solve(L, X), np.linalg.solve(L, y)
        inverse, rank = scipy.linalg.pinv(Z, rtol=1e-10, return_rank=True)
        return cls(
            inverse @ u, inverse @ inverse.T, ((u - Z @ inverse @ u) ** 2).sum(), len(y) - rank
        )
