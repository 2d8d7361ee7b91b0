"""A singular Σ, against Rao's formula in exact arithmetic and against the limit of Σ + εI."""

import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from glm_core.textbook import generalized_inverse
from tests.helpers import K5, LINE, close, seeds, with_constant


def singular_problem(seed, kind):
    """Small integers, so that y satisfies the exact rows exactly."""
    rng, n = np.random.default_rng(seed), 9
    X = with_constant(np.arange(n), np.arange(n) ** 2, rng.integers(-9, 9, n)).astype(int)
    if kind == "deficient":
        X = np.column_stack([X, X[:, 1] - X[:, 0]])
    A = np.diag([0, 1, 2, 1, 0, 3, 1, 1, 2])
    if kind in ("dense", "deficient", "mixed"):
        A = rng.integers(-3, 4, (n, n - 2)) + 9 * np.eye(n, n - 2, dtype=int)
        A[-1] *= kind != "mixed"
    if kind == "repeated row":  # a null direction that restricts nothing
        A = np.eye(n, dtype=int)[[0, *range(n - 1)]]
        X[0] = X[1]
    y = X @ rng.integers(-5, 5, X.shape[1]) + A @ (rng.integers(-99, 99, A.shape[1]))
    return X, y, A @ A.T


KINDS = ["variances", "dense", "deficient", "mixed", "repeated row"]


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_raos_formula(kind, method, seed):
    X, y, S = singular_problem(seed, kind)
    T = generalized_inverse(S + X @ X.T)
    C = generalized_inverse(X.T @ T @ X)
    beta, V = C @ X.T @ T @ y, C - np.eye(len(C), dtype=int)
    df = np.linalg.matrix_rank(np.hstack([X, S])) - np.linalg.matrix_rank(X)
    s2 = (y - X @ beta) @ T @ (y - X @ beta) / int(df)

    fit = glm.fit(X, y, np.diag(S) if kind == "variances" else S, method=method)
    assert (fit.df_resid, fit.rank) == (df, np.linalg.matrix_rank(X))
    close(fit.fitted, X @ beta)
    close(fit.sigma2, s2)
    close(glm.confidence_interval(fit, X).se ** 2, s2 * np.diag(X @ V @ X.T))
    K = X[[2, 7]]
    close(glm.f_test(fit, K).Q, K @ beta @ generalized_inverse(K @ V @ K.T) @ K @ beta, 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_limit_of_a_small_ridge(kind):
    X, y, S = singular_problem(1, kind)
    fit, near = glm.fit(X, y, S), glm.fit(X, y, S + 1e-8 * np.eye(len(y)))
    close(fit.fitted, near.fitted, 1e-6)
    close(fit.sse, near.sse, 1e-6)
    close(glm.project(X, y, S), near.fitted, 1e-6)


def test_an_exact_observation_is_a_restriction():
    fit = glm.fit(*LINE, [0, 1, 1, 1, 1])
    close(fit.beta, [1, 28 / 30])
    assert (fit.se[0], fit.df_resid) == (0, 3)
    assert np.isnan(glm.t_test(fit).pvalue[0])
    close(glm.compare(glm.fit(np.ones(5), LINE[1], [0, 1, 1, 1, 1]), fit).Q, 28**2 / 30)
    close(glm.simulate(fit, 3, rng=0)[0], 1)


def test_centred_data():
    """Centring leaves a null direction in which X and y are only rounding."""
    rng = np.random.default_rng(0)
    X, y, centring = rng.normal(size=(12, 2)), rng.normal(size=12), np.eye(12) - 1 / 12
    fit, usual = glm.fit(centring @ X, centring @ y, centring), glm.fit(with_constant(X), y)
    assert fit.df_resid == usual.df_resid
    close([fit.beta, fit.se], [usual.beta[1:], usual.se[1:]])


def test_contradiction():
    with pytest.raises(glm.GLMError, match="y contradicts the model"):
        glm.fit(*LINE, [0, 0, 0, 1, 1])
    with pytest.raises(glm.GLMError, match="y contradicts the model"):
        glm.fit(K5 - 2, LINE[1], np.eye(5) - 0.2)
    with pytest.raises(glm.GLMError, match="y contradicts the model"):
        glm.fit(LINE[0], LINE[1] + 1e11, [0, 0, 0, 1, 1])


def test_undefined_statistics_say_so():
    fit = glm.fit(*LINE, [0, 0, 1, 1, 1])
    for function in (glm.leverage, glm.influence, glm.variance_inflation, glm.posterior):
        with pytest.raises(glm.GLMError, match="singular Sigma"):
            function(fit)
    for field in ("aic", "r_squared"):
        with pytest.warns(glm.GLMWarning, match="undefined"):
            assert np.isnan(getattr(fit, field))
    assert "exact restrictions" in repr(glm.summary(fit))


@pytest.mark.parametrize("start", [0, 1.7e9])
@pytest.mark.parametrize("rho", [0.5, 0.99, 0.999])
def test_offsets_do_not_hide_an_exact_equation(start, rho):
    """The first two errors are equal, so the first two points give the slope."""
    times, y = np.append(0, np.arange(99)), np.sin(np.arange(100))
    S = rho ** abs(times - times[:, None])
    fit = glm.fit(with_constant(start + np.arange(100)), y, S)
    close([fit.beta[1], fit.se[1]], [np.sin(1), 0], 1e-8)
    with pytest.raises(glm.GLMError, match="y contradicts the model"):
        glm.fit(np.ones(100), y + start, S)


def test_exact_rows_at_nearby_times():
    fit = glm.fit(with_constant(1.7e12 + np.array([0, 1, 2e3, 3e3, 4e3])), LINE[1], [0, 0, 1, 1, 1])
    close(fit.beta[1], 2)


def test_r_squared_is_about_the_mean_that_the_exact_row_fixes():
    summary = glm.summary(glm.fit(*LINE, [0, 1, 1, 1, 1]))
    close([summary.r_squared, summary.overall.df_num], [28**2 / 30 / 30, 1])
