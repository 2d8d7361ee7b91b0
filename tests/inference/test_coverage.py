"""A seeded simulation of each interval and test, under a correlated Σ and a deficient X.

There are only 5 residual degrees of freedom, so that being one off would show.
"""

import numpy as np
import pytest

import glm_core as glm
from glm_core.design import pairwise

DRAWS, N, SIGMA2 = 200_000, 9, 2.0
GROUP = np.arange(N + 2) % 3
ALL_X = np.column_stack([np.ones(N + 2), np.eye(3)[GROUP], np.arange(N + 2) ** 1.5])
ALL_S = 0.6 ** abs(np.arange(N + 2) - np.arange(N + 2)[:, None])
X, S, BETA = ALL_X[:N], ALL_S[:N, :N], np.array([1, 0.5, -1, 2, 0.1])
MEANS = np.column_stack([np.ones(3), np.eye(3), np.zeros(3)])
K = pairwise(MEANS).values


@pytest.fixture(scope="module")
def responses():
    errors = np.linalg.cholesky(SIGMA2 * ALL_S) @ np.random.default_rng(0).normal(
        size=(N + 2, DRAWS)
    )
    return (ALL_X @ BETA)[:, None] + errors


@pytest.fixture(scope="module")
def fit(responses):
    return glm.fit(X, responses[:N], S)


def covers(interval, truth):
    truth = truth if truth.ndim == 2 else truth[:, None]
    return (interval.low <= truth) & (truth <= interval.high)


def happens(event, rate):
    return abs(event.mean() - rate) < 4 * np.sqrt(rate * (1 - rate) / DRAWS)


def test_pointwise(fit):
    for rows in (K, X[:2]):
        assert all(
            happens(row, 0.95) for row in covers(glm.confidence_interval(fit, rows), rows @ BETA)
        )


def test_the_check_would_catch_a_wrong_df(fit):
    interval = glm.confidence_interval(fit, K[0])
    on_six_df = abs(interval.estimate - K[0] @ BETA) <= 2.446912 * interval.se
    assert not happens(on_six_df, 0.95)


def test_bonferroni_and_max_t(fit):
    each = covers(glm.confidence_interval(fit, K, adjust="bonferroni"), K @ BETA)
    assert all(happens(row, 1 - 0.05 / 3) for row in each)
    assert happens(
        covers(glm.confidence_interval(fit, K, adjust="max-t"), K @ BETA).all(axis=0), 0.95
    )


def test_tukey_kramer(fit):
    """It is conservative for three means, and only slightly so."""
    rate = covers(glm.confidence_interval(fit, K, adjust="tukey"), K @ BETA).all(axis=0).mean()
    assert 0.948 < rate < 0.956


@pytest.mark.parametrize(("adjust", "rows"), [("scheffe", X), ("scheffe-span", K)])
def test_scheffe_covers_the_worst_function(fit, adjust, rows):
    interval = glm.confidence_interval(fit, rows, adjust=adjust)
    multiplier = ((interval.high - interval.estimate) / interval.se)[0, 0]
    errors = interval.estimate - (rows @ BETA)[:, None]
    V = rows @ np.linalg.pinv(X.T @ np.linalg.solve(S, X), 1e-11) @ rows.T
    worst = np.sqrt((errors * (np.linalg.pinv(V, 1e-9) @ errors)).sum(axis=0) / fit.sigma2)
    assert happens(worst <= multiplier, 0.95)


def test_region_and_variance(fit):
    assert happens(glm.confidence_region(fit, K).contains(K @ BETA), 0.95)
    interval = glm.variance_interval(fit)
    assert happens(interval.low > SIGMA2, 0.025)
    assert happens(interval.high < SIGMA2, 0.025)


def test_prediction(fit, responses):
    tied = glm.prediction_interval(fit, ALL_X[N:], variance=1, covariance=ALL_S[N:, :N])
    assert all(happens(row, 0.95) for row in covers(tied, responses[N:]))

    variance = np.array([0.5, 3])
    errors = np.sqrt(SIGMA2 * variance)[:, None] * np.random.default_rng(1).normal(size=(2, DRAWS))
    new = (ALL_X[N:] @ BETA)[:, None] + errors

    def covered(adjust):
        return covers(
            glm.prediction_interval(fit, ALL_X[N:], variance=variance, adjust=adjust), new
        )

    assert happens(covered(None)[1], 0.95)
    assert happens(covered("bonferroni")[0], 0.975)
    assert happens(covered("max-t").all(axis=0), 0.95)
    assert happens(covered("scheffe")[0], 0.98073)  # P(t² ≤ 2 F(0.95; 2, 5)) on 5 df


def test_size_and_power(fit):
    assert happens(glm.f_test(fit, K, K @ BETA).pvalue < 0.05, 0.05)
    expected = glm.power(X, K, BETA, sigma2=SIGMA2, Sigma=S).power
    assert 0.3 < expected < 0.95
    assert happens(glm.f_test(fit, K).pvalue < 0.05, expected)
    assert happens(glm.outlier_test(fit).pvalue[4] < 0.05, 0.05)
