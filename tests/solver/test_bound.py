"""The bound against errors put in on purpose, and the guards that rest on it."""

import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, root, se_digits
from glm_core.precision.bound import Bound
from glm_core.precision.cross_products import CrossProducts
from glm_core.precision.doubled import Doubled
from glm_core.precision.one_product import ExactColumns, in_one_product
from glm_core.precision.origin import Origin
from glm_core.solver.rank import rank_from
from tests.helpers import exact_products, rational, seeds, with_constant


def solved(G, df):
    C = np.linalg.inv(G[:-1, :-1])
    beta = C @ G[:-1, -1]
    sse = G[-1, -1] - beta @ G[:-1, -1]
    return beta, np.sqrt(C.diagonal() * sse / df), sse


@pytest.mark.parametrize("n", [5, 5000])
@given(seed=seeds)
def test_it_holds_for_the_worst_errors_and_is_nearly_reached(n, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, 3)) @ (np.eye(3) + np.triu(rng.normal(size=(3, 3)), 1))
    G = A.T @ A
    d = np.sqrt(G.diagonal())
    e = 1e-10 * d * rng.uniform(0.5, 1, 3)
    beta, se, sse = solved(G, n - 2)
    W = np.linalg.inv(np.linalg.cholesky(G[:2, :2])).T
    bound = Bound.of(W, beta[:, None], d[None], e[None]).error(sse**0.5, n - 2, 0, 0).item()
    worst = 0
    for signs in np.ndindex(*[2] * 6):
        S = np.zeros((3, 3))
        S[np.triu_indices(3)] = 2 * np.array(signs) - 1
        found = solved(G + (S + np.triu(S, 1).T) * (np.outer(e, d) + np.outer(d, e)), n - 2)
        worst = max(worst, *abs(found[0] - beta) / se, *abs(found[1] / se - 1))
    assert bound / 10 < worst <= bound


@pytest.mark.parametrize(("error", "doubtful"), [(0, False), (1e-20, True)])
def test_a_dependency_that_rounding_could_hide_is_doubted(error, doubtful):
    products = CrossProducts.from_square(Doubled(np.ones((2, 2))), np.full((1, 2), error), 2)
    space = rank_from(products, Origin.zero(2), np.full(2, 1e-13))
    assert (len(space.kept), bool(space.doubtful)) == (1, doubtful)


@pytest.mark.parametrize("fault", ["fractions", "huge"])
def test_whole_numbers_are_confirmed_on_every_row(fault):
    """Two columns that differ only where a glimpse does not look, so that X′X cancels."""
    rng, n = np.random.default_rng(0), 4096
    x = rng.integers(-1000, 1000, n) * 1.0
    z = x + (np.arange(n) % 2) * (1e-2 * rng.normal(size=n) if fault == "fractions" else 1)
    if fault == "huge":
        x[1], z[1] = 3e9 + 1, 3e9 + 2
    X, y = with_constant(x, z), rng.normal(size=n)
    fit, (beta, se) = glm.fit(X, y), exact_solution(X, y)
    assert min(beta_digits(fit.beta, beta, se), se_digits(fit.se, se)) >= 12
    assert fault == "huge" or fit.method == "cholesky"


def test_whitening_does_not_round_small_residuals_away():
    rng, lags = np.random.default_rng(0), abs(np.arange(12) - np.arange(12)[:, None])
    X = with_constant(rng.normal(size=(12, 2)))
    y = X @ [0, 1e6, 0] + rng.normal(size=12)
    fit = glm.fit(X, y, glm.covariance.ar1(12, 0.5))
    se = np.array([root(v) for v in glm.textbook.covariance(X, y, 0.5**lags).diagonal()])
    assert beta_digits(fit.beta, glm.textbook.beta_hat(X, y, 0.5**lags), se) >= 12
    assert se_digits(fit.se, se) >= 12


def test_a_stream_cuts_finer_for_small_residuals():
    rng = np.random.default_rng(0)
    X = with_constant(rng.normal(size=10_000))
    y = X @ [0, 1] + 2e-8 * rng.normal(size=10_000)
    fit, (beta, se) = glm.streaming.fit_chunks([(X, y)]), exact_solution(X, y)
    assert min(beta_digits(fit.beta, beta, se), se_digits(fit.se, se)) >= 12


def test_a_stack_leaves_the_rank_to_the_one_rule():
    a, b, y = np.random.default_rng(0).normal(size=(3, 50)).astype(np.float16)
    assert glm.fit_stack(np.column_stack([a, b, a + b])[None], y[None]).rank == 2


@pytest.mark.parametrize(("width", "step"), [(6, 1), (34, 1), (6, 1 / 16)])
@pytest.mark.parametrize("fault", ["none", "fraction", "huge", "whole y"])
def test_exact_columns_beside_others(fault, width, step):
    """Indicators, years and a decimal, and one odd entry where a glimpse does not look."""
    rng, n = np.random.default_rng(0), 2100
    X = with_constant(rng.random((n, width - 3)) < 0.3, rng.integers(2000, 2020, n), rng.random(n))
    X[1, 1] = {"fraction": 0.1, "huge": 10**8 + 1}.get(fault, 1)
    X[:, 1] *= step
    y = X[:, 2:].sum(axis=1) + rng.normal(size=n)
    y = y.round() if fault == "whole y" else y
    A = np.column_stack([X, y])
    point = np.where(np.arange(width + 1) >= width - 2, np.rint(A.mean(axis=0)), 0)
    guess = ExactColumns.guess(A[::64], n)
    assert guess.step == step
    found = in_one_product(X, y[:, None], point[None], guess, tiled=False)
    assert (found is None) == (fault == "huge")
    if found is not None:
        found = CrossProducts.from_square(*found, width)
        Z, some = rational(A) - rational(point), [0, 1, 2, -3, -2, -1]
        exact, d = exact_products(Z[:, :-1], Z[:, some]), found.lengths()[0]
        allowed = np.outer(found.error[0] + 1e-30 * d, d)
        miss = abs(rational(found.XA.hi[:, some]) + rational(found.XA.lo[:, some]) - exact)
        assert (miss <= (allowed + allowed.T)[:-1, some]).all()
        assert (found.error <= 1e-19 * d).all()
