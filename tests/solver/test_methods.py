"""Each method gives all that a statistic reads from a fit, so statistics are tested under one."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given

import glm_core as glm
from tests.helpers import FORMS, Oracle, close, problem, seeds
from tests.strategies import examples


def check_estimates(fit, p, oracle):
    estimable = np.abs(scipy.linalg.null_space(p.X, rcond=1e-10)).sum(axis=1) < 1e-10
    both = np.outer(estimable, estimable)
    sigma2 = oracle.sse / oracle.df
    assert (fit.rank, fit.df_resid) == (p.rank, oracle.df)
    assert fit.estimable.tolist() == estimable.tolist()
    close(fit.beta, np.where(estimable, oracle.beta, np.nan))
    close(fit.beta_min_norm, oracle.beta)
    close(fit.cov, np.where(both, sigma2 * oracle.G_inverse, np.nan))
    test = glm.t_test(fit, p.K)
    close(test.estimate, p.K @ oracle.beta)
    close(test.se**2, sigma2 * np.diag(p.K @ oracle.G_inverse @ p.K.T))


def check_rows(fit, p, oracle):
    fitted = p.X @ oracle.beta
    projection = p.X @ oracle.G_inverse @ np.linalg.solve(p.S, p.X).T
    close(fit.fitted, fitted)
    close(fit.residuals, p.y - fitted)
    close((fit.whitened_residuals**2).sum(), oracle.sse)
    close(glm.leverage(fit), np.diag(projection))
    without_first = Oracle.fit(p.X[1:], p.y[1:], p.S[1:, 1:])
    close(glm.deleted_sigma(fit)[0] ** 2, without_first.sse / without_first.df)


def check_likelihood(fit, p, oracle):
    errors = scipy.stats.multivariate_normal(cov=oracle.sse / len(p.y) * p.S)
    close(fit.sse, oracle.sse)
    close(fit.log_likelihood, errors.logpdf(p.y - p.X @ oracle.beta))


def check_hypothesis(fit, p, oracle):
    """Under Kβ = μ, β is one solution of those equations plus any vector that K sends to 0."""
    start, free = np.linalg.pinv(p.K) @ p.mu, scipy.linalg.null_space(p.K)
    reduced = Oracle.fit(p.X @ free, p.y - p.X @ start, p.S)
    test = glm.f_test(fit, p.K, p.mu)
    assert (test.df_num, test.df_den) == (2, oracle.df)
    close(test.statistic, (reduced.sse - oracle.sse) / 2 / (oracle.sse / oracle.df), 1e-8)
    restricted = glm.restricted_fit(fit, p.K, p.mu)
    assert restricted.df_resid == reduced.df
    close(restricted.sse, reduced.sse)
    close(restricted.fitted, p.X @ (start + free @ reduced.beta))
    unscaled = np.diag(p.X @ free @ reduced.G_inverse @ free.T @ p.X.T)
    close(glm.t_test(restricted, p.X).se ** 2, reduced.sse / reduced.df * unscaled)


def check_total_sum_of_squares(fit, p, oracle):
    has_constant = (np.ptp(p.X, axis=0) == 0).any()
    ones = np.ones((len(p.y), 1))
    total = Oracle.fit(ones, p.y, p.S).sse if has_constant else p.y @ np.linalg.solve(p.S, p.y)
    close(1 - fit.r_squared, oracle.sse / total)


def check_other_responses(fit, p, method):
    Y, offset = p.rng.normal(size=(len(p.y), 2)), p.rng.normal(size=len(p.y))
    close(glm.refit(fit, Y).fitted, p.X @ Oracle.fit(p.X, Y, p.S).beta)
    shifted = glm.fit(p.X, Y, p.Sigma, offset=offset, method=method)
    oracles = [Oracle.fit(p.X, y - offset, p.S) for y in Y.T]
    close(shifted.fitted.T, [p.X @ each.beta + offset for each in oracles])
    close(shifted.sse, [each.sse for each in oracles])


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
@pytest.mark.parametrize("deficient", [False, True], ids=["full", "deficient"])
@pytest.mark.parametrize("form", FORMS)
@examples(1 / 2)
@given(seed=seeds)
def test_a_method_agrees_with_the_pseudoinverse(form, deficient, method, seed):
    p = problem(seed, form, deficient)
    fit, oracle = glm.fit(p.X, p.y, p.Sigma, method=method), Oracle.fit(p.X, p.y, p.S)
    assert method in ("auto", fit.method)
    check_estimates(fit, p, oracle)
    check_rows(fit, p, oracle)
    check_likelihood(fit, p, oracle)
    check_hypothesis(fit, p, oracle)
    check_total_sum_of_squares(fit, p, oracle)
    check_other_responses(fit, p, method)
