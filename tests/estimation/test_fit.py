import tracemalloc

import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from tests.helpers import (
    GROUPS,
    LINE,
    Oracle,
    close,
    each_close,
    for_every_problem,
    seeds,
    with_constant,
)


@for_every_problem
def test_equals_the_pseudoinverse_solution(p):
    fit, oracle = p.fit(), Oracle.fit(p.X, p.y, p.S)
    assert (fit.rank, fit.df_resid) == (p.rank, oracle.df)
    estimable = np.isclose(np.diag(np.linalg.pinv(p.X, 1e-10) @ p.X), 1)
    assert fit.estimable.tolist() == estimable.tolist()
    known = np.where(estimable, 1, np.nan)
    close(fit.beta_min_norm, oracle.beta)
    close(fit.beta, oracle.beta * known)
    close(fit.cov_unscaled, oracle.G_inverse * np.outer(known, known))
    close(fit.cov, fit.cov_unscaled * oracle.sse / oracle.df)
    close(fit.se**2, np.diag(fit.cov))
    close(fit.fitted, p.X @ oracle.beta)
    close([fit.sse, fit.sigma2_ml], [oracle.sse, oracle.sse / len(p.y)])
    close(p.X.T @ np.linalg.solve(p.S, fit.residuals), 0)


def invariants(fit, K, mu):
    return [fit.r_squared, glm.f_test(fit, K, mu).statistic, *np.sort(glm.cooks_distance(fit))]


@for_every_problem
def test_invariance(p):
    expected, width = invariants(p.fit(), p.K, p.mu), p.X.shape[1]
    order = p.rng.permutation(len(p.y))
    units = np.diag(10.0 ** p.rng.integers(-20, 20, width))
    mixing = np.linalg.qr(p.rng.normal(size=(width, width)))[0]
    for X, y, Sigma, K in [
        (p.X[order], p.y[order], p.S[np.ix_(order, order)], p.K),
        (p.X @ units, p.y, p.Sigma, p.K @ units),
        (p.X @ mixing, p.y, p.Sigma, p.K @ mixing),
        (p.X, p.y, 1e12 * p.S, p.K),
    ]:
        close(invariants(glm.fit(X, y, Sigma), K, p.mu), expected, 1e-8)


@for_every_problem
def test_any_generalized_inverse_gives_the_same(p):
    G, b = (p.X.T @ np.linalg.solve(p.S, A) for A in (p.X, p.y))
    plus, U = np.linalg.pinv(G, 1e-11), p.rng.normal(size=G.shape)
    minus = plus + U - plus @ G @ U @ G @ plus
    gap = p.K @ minus @ b - p.mu
    close(p.fit().fitted, p.X @ minus @ b, 1e-6)
    close(glm.f_test(p.fit(), p.K, p.mu).Q, gap @ np.linalg.solve(p.K @ minus @ p.K.T, gap), 1e-6)


@for_every_problem
def test_many_responses_and_offsets(p):
    Y, offset = np.column_stack([p.y, p.rng.normal(size=len(p.y))]), p.rng.normal(size=len(p.y))
    both = glm.fit(p.X, Y, p.Sigma, offset=offset)
    for j in range(2):
        one = glm.fit(p.X, Y[:, j] - offset, p.Sigma)
        for field in ("beta", "se", "cov", "residuals", "sse", "r_squared_adj", "bic"):
            close(getattr(both, field)[..., j], getattr(one, field))
        close(both.fitted[:, j], one.fitted + offset)


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["plain", "weighted", "deficient", "almost constant"])
def test_many_blocks_of_rows(method, order, kind):
    rng, n = np.random.default_rng(0), 30_001
    X = with_constant(rng.normal(size=(n, 3)) + 4, np.arange(n) > n - 3)
    weights = rng.integers(0, 4, n) if kind == "weighted" else np.ones(n)
    weights[-2:] = 1
    if kind == "deficient":
        X[:, 3] = X[:, 1] - X[:, 2]
    if kind == "almost constant":
        X[12_345, 0] = 2
    y = X @ np.arange(5) + rng.normal(size=n)
    fit = glm.fit(np.asarray(X, order=order), y, weights=weights, method=method)
    roots = np.sqrt(weights)
    beta = np.linalg.lstsq(X * roots[:, None], y * roots, rcond=1e-10)[0]
    close(fit.beta_min_norm, beta)
    close(fit.residuals, y - X @ beta)
    close(fit.sse, weights @ (y - X @ beta) ** 2)


def test_auto_takes_the_cheapest_route_that_is_accurate():
    rng = np.random.default_rng(0)
    a, b, y = rng.normal(size=(3, 40))
    routes = [glm.fit(with_constant(a, a + gap * b), y).method for gap in (1, 1e-6, 1e-9)]
    assert routes == ["cholesky", "cholesky", "refined"]
    assert glm.fit(with_constant(a + 1e6), y + 1e9).method == "cholesky"
    assert glm.fit(with_constant(a, b), 1e11 * a + y).method == "refined"


def test_batches_of_responses_that_take_different_routes():
    rng = np.random.default_rng(0)
    X, Y = with_constant(rng.normal(size=600)), rng.normal(size=(600, 2000)) + 50
    Y[:, -1] += 1e11 * X[:, 1]
    for columns in (slice(-1), slice(None)):
        fit = glm.fit(X, Y[:, columns])
        close(fit.residuals[:, :1999], (Y - X @ np.linalg.lstsq(X, Y, rcond=None)[0])[:, :1999])
    each_close(fit.se[:, -1], glm.fit(X, Y[:, -1]).se, 1e-12)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20, 5000)), rng.normal(size=20)
    fit = glm.fit(X, y)
    assert (fit.rank, fit.df_resid, fit.sse, fit.estimable.any()) == (20, 0, 0, False)
    close(fit.beta_min_norm, np.linalg.pinv(X) @ y)
    close(glm.predict(fit, X[:2]), y[:2])


@pytest.mark.parametrize("X", [np.empty((5, 0)), np.zeros((5, 2))])
def test_pure_offset_model(X):
    fit = glm.fit(X, LINE[1], offset=np.arange(5))
    assert (fit.rank, fit.df_resid, fit.r_squared) == (0, 5, 0)
    close([fit.sse, *fit.fitted], [9, 0, 1, 2, 3, 4])
    close(glm.leverage(fit), 0)
    close(glm.compare(fit, glm.fit(*LINE)).Q, 9 - 3.6)
    assert "rank 0" in repr(glm.summary(fit))
    close(glm.fit(X, np.outer(LINE[1], [1, 2])).sse, [55, 220])


def test_condition_number_is_that_of_unit_columns():
    close(
        glm.fit(LINE[0] * [1, 1e9], LINE[1]).condition_number,
        np.linalg.cond(LINE[0] / [5**0.5, 30**0.5]),
    )
    values = np.linalg.svd(GROUPS[0] / np.linalg.norm(GROUPS[0], axis=0), compute_uv=False)
    close(glm.fit(*GROUPS).condition_number, values[0] / values[2])


@given(seed=seeds)
def test_shortest_solution_in_mixed_units(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([GROUPS[0], np.arange(6) ** 2]) * 2.0 ** rng.choice([-30, 0, 30], 5)
    beta = glm.fit(X, GROUPS[1]).beta_min_norm
    exact = glm.textbook.beta_hat(X, GROUPS[1]).astype(float)
    close(X @ beta, X @ exact)
    close(beta, exact)


def test_memory_is_linear_in_many_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 8)) @ rng.normal(size=(8, 4000))
    tracemalloc.start()
    summary = glm.summary(glm.fit(X, rng.normal(size=12)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert summary.overall.df_num == 8
    assert peak < 50 * X.nbytes


def test_an_exact_fit_is_noticed_behind_an_offset():
    offset = np.array([1000.1, 2000.3, 1500.7, 1200.9, 1700.2])
    with pytest.warns(glm.GLMWarning, match="exact up to the rounding"):
        glm.fit(LINE[0], offset + LINE[0] @ [0.1, 0.3], offset=offset)
    with pytest.warns(glm.GLMWarning, match="exact and SSE is 0"):
        glm.fit(LINE[0], LINE[0] @ [1, 1], [1e-20, 1, 1, 1, 1])
