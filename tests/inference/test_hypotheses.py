import math

import numpy as np
import pytest
from scipy import stats

import glm_core as glm
from tests.helpers import K5, LINE, close, each_close, for_every_problem, with_constant


@for_every_problem
def test_t_squared_is_f(p):
    fit = p.fit()
    t = glm.t_test(fit, p.K, p.mu)
    for i in range(2):
        F = glm.f_test(fit, p.K[i], p.mu[i])
        close([t.statistic[i] ** 2, t.pvalue[i]], [F.statistic, F.pvalue])


@for_every_problem
def test_likelihood_ratio_falls_as_f_rises(p):
    fit, n = p.fit(), len(p.y)
    tests = [glm.f_test(fit, p.K, c * p.mu) for c in range(5)]
    F, ratio = np.array([(t.statistic, t.likelihood_ratio) for t in tests]).T
    assert (np.diff(ratio[np.argsort(F)]) < 0).all()
    restricted = glm.restricted_fit(fit, p.K)
    maxima = [
        stats.multivariate_normal(f.fitted, f.sse / n * p.S).logpdf(p.y) for f in (restricted, fit)
    ]
    close([restricted.log_likelihood, fit.log_likelihood], maxima)
    each_close(ratio[0], np.exp(maxima[0] - maxima[1]), 1e-8)


@for_every_problem
def test_compare_and_redundant_rows(p):
    fit = p.fit()
    expected = glm.f_test(fit, p.K)
    reduced = glm.fit(glm.hypothesis_space(p.X, p.K), p.y, p.Sigma)
    for test in (glm.compare(reduced, fit), glm.f_test(fit, p.rng.normal(size=(4, 2)) @ p.K)):
        close([test.statistic, test.df_num], [expected.statistic, 2])


def test_one_sided():
    fit, t = glm.fit(*LINE), 0.3 / 0.12**0.5
    for alternative, expected in [("greater", stats.t.sf(t, 3)), ("less", stats.t.cdf(t, 3))]:
        close(glm.t_test(fit, [0, 1], 0.5, alternative=alternative).pvalue, [expected])


def test_small_p_values_keep_their_digits():
    """On 2 degrees of freedom the tails have closed forms."""
    fit = glm.fit(LINE[0][:4], 1e12 * K5[:4] + [1, -1, -1, 1])
    t, F = glm.t_test(fit), glm.f_test(fit, np.eye(2))
    root = math.sqrt(t.statistic[1] ** 2 + 2)
    each_close(
        [t.pvalue[1], F.pvalue],
        [2 / (root * (root + t.statistic[1])), 1 / (1 + F.statistic)],
        1e-12,
    )


def test_q_is_not_a_difference_of_large_sums():
    y = 1e8 * np.array([1, -2, 0, 2, -1]) + 2.0**-10 * K5
    fit = glm.fit(LINE[0], y, method="refined")
    each_close(glm.f_test(fit, [0, 1]).Q, 10 * 2.0**-20, 1e-12)
    each_close(fit.r_squared, 10 * 2.0**-20 / 1e17, 1e-12)


@for_every_problem
def test_power_is_the_noncentral_f(p):
    beta = p.rng.normal(size=p.X.shape[1])
    gap, G = p.K @ beta - p.mu, p.X.T @ np.linalg.solve(p.S, p.X)
    noncentrality = gap @ np.linalg.solve(p.K @ np.linalg.pinv(G, 1e-11) @ p.K.T, gap) / 2.5
    found, df = (
        glm.power(p.X, p.K, beta, p.mu, sigma2=2.5, Sigma=p.Sigma, alpha=0.1),
        len(p.y) - p.rank,
    )
    each_close(found.noncentrality, noncentrality, 1e-7)
    each_close(found.power, stats.ncf.sf(stats.f.isf(0.1, 2, df), 2, df, noncentrality), 1e-7)


def test_power_at_the_extremes():
    close(glm.power(LINE[0], [0, 1], [[1, 1], [0, 1e9]], sigma2=1).power, [0.05, 1])
    close(glm.power(LINE[0], [0, 1], [1, 2], sigma2=1, Sigma=[0, 1, 1, 1, 1]).noncentrality, 4 * 30)
    with pytest.raises(glm.GLMError, match="sigma2"):
        glm.power(LINE[0], [0, 1], [1, 1], sigma2=0)


def test_scaling():
    rng = np.random.default_rng(0)
    Z, y = rng.normal(size=(20, 3)) @ rng.normal(size=(3, 3)) + 5, rng.normal(size=20)
    fit = glm.fit(with_constant(Z), y)
    unit_normal = np.linalg.lstsq(stats.zscore(Z), stats.zscore(y), rcond=None)[0]
    unit_length = np.linalg.solve(np.corrcoef(Z.T), np.corrcoef(Z.T, y)[:3, 3])
    for expected in (unit_normal, unit_length):
        close(glm.standardized_coefficients(fit), [np.nan, *expected])
    close(glm.variance_inflation(fit), [np.nan, *np.diag(np.linalg.inv(np.corrcoef(Z.T)))])
    repeated = glm.variance_inflation(glm.fit(with_constant(Z, Z[:, 0]), y))
    close(repeated, [np.nan, np.inf, *glm.variance_inflation(fit)[2:], np.inf])
    with pytest.raises(glm.GLMError, match="restriction"):
        glm.variance_inflation(glm.restricted_fit(fit, [0, 1, 1, 1]))
