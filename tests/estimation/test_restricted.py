import numpy as np
import pytest
import scipy.linalg

import glm_core as glm
from tests.helpers import (
    GROUPS,
    K5,
    LINE,
    Oracle,
    close,
    each_close,
    for_every_problem,
    with_constant,
)


@for_every_problem
def test_equals_the_reparametrised_model(p):
    N, start = scipy.linalg.null_space(p.K), np.linalg.pinv(p.K) @ p.mu
    oracle = Oracle.fit(p.X @ N, p.y - p.X @ start, p.S)
    restricted, test = glm.restricted_fit(p.fit(), p.K, p.mu), glm.f_test(p.fit(), p.K, p.mu)
    close([test.sse_h0, test.sse + test.Q, restricted.sse], oracle.sse)
    close(p.K @ restricted.beta_min_norm, p.mu)
    close(restricted.fitted, p.X @ (start + N @ oracle.beta))
    assert (restricted.df_resid, restricted.rank) == (oracle.df, p.rank - 2)
    se = np.sqrt(np.diag(p.X @ N @ oracle.G_inverse @ N.T @ p.X.T) * oracle.sse / oracle.df)
    close(glm.confidence_interval(restricted, p.X).se, se)
    assert (glm.t_test(restricted, p.K, p.mu).se == 0).all()
    close(glm.compare(restricted, p.fit()).statistic, test.statistic)


@for_every_problem
def test_restrictions_accumulate(p):
    first = glm.restricted_fit(p.fit(), p.K[0], p.mu[0])
    both = glm.restricted_fit(p.fit(), p.K, p.mu)
    close(glm.restricted_fit(first, p.K[1], p.mu[1]).fitted, both.fitted)
    test = glm.f_test(first, p.K, p.mu)
    assert test.df_num == 1
    close(test.sse_h0, both.sse)
    with pytest.raises(glm.GLMError, match="contradict"):
        glm.f_test(first, p.K, p.mu + 1)
    with pytest.raises(glm.GLMError, match="nothing to test"):
        glm.f_test(both, p.K, p.mu)


def test_side_conditions_choose_a_solution():
    fit = glm.fit(*GROUPS)
    effects = glm.restricted_fit(fit, [0, 1, 1, 1])
    close(effects.beta, np.array([17, -11, -2, 13]) / 3)
    close(effects.se**2, [4 / 6, 4 / 3, 4 / 3, 4 / 3])
    assert (effects.df_resid, effects.sse) == (3, fit.sse)
    close(glm.restricted_fit(fit, [0, 1, 0, 0], 1).beta, [1, 1, 4, 9])
    pooled = glm.restricted_fit(fit, [[0, 1, 0, 0], [0, 0, 1, 0]])
    close(pooled.beta, [3.5, 0, 0, 6.5])
    assert pooled.df_resid == 4


def test_dropping_a_column_by_restriction_is_the_smaller_model():
    X, y = with_constant(K5, K5**2), LINE[1]
    for j in range(3):
        restricted, smaller = (
            glm.restricted_fit(glm.fit(X, y), np.eye(3)[j]),
            glm.fit(np.delete(X, j, 1), y),
        )
        for field in ("r_squared", "r_squared_adj", "aic", "fitted"):
            close(getattr(restricted, field), getattr(smaller, field))
        close(glm.summary(restricted).overall.pvalue, glm.summary(smaller).overall.pvalue)
        close(glm.cooks_distance(restricted), glm.cooks_distance(smaller))
        close(
            np.delete(glm.anova(restricted).sum_sq, j - 1) if j else glm.anova(restricted).sum_sq,
            glm.anova(smaller).sum_sq,
        )


def test_no_overall_test_when_the_baseline_is_excluded():
    summary = glm.summary(glm.restricted_fit(glm.fit(*LINE), [0, 1], 1))
    assert summary.overall is None
    close(summary.r_squared, 1 - 4 / 10)


def test_timestamps_keep_their_digits():
    flat = glm.restricted_fit(glm.fit(with_constant(1.7e9 + K5), LINE[1]), [0, 1])
    each_close([flat.beta[0], flat.se[0], flat.sse], [3, 0.5**0.5, 10], 1e-13)


def test_rows_at_nearby_times_are_distinct():
    t = 1.7e12
    fit = glm.fit(with_constant(t + 1000 * K5), LINE[1])
    test = glm.f_test(fit, [[1, t], [1, t + 1], [1, t + 2]])
    each_close([test.Q, test.df_num], [51.4, 2])
    each_close(glm.t_test(glm.restricted_fit(fit, [1, t], 1.4), [1, t + 3]).se, 3e-3 * 0.03**0.5)
    assert glm.f_test(fit, [[1, t], [1, t + 1], [1, t + 2]], [1, 2, 3]).df_num == 2
    with pytest.raises(glm.GLMError, match="contradict"):
        glm.f_test(fit, [[1, t], [1, t + 1], [1, t + 2]], [1, 2, 3.1])


def test_a_side_condition_across_unlike_units():
    fit = glm.fit(with_constant(1e15 * K5, 0 * K5), LINE[1])
    each_close(glm.restricted_fit(fit, [0, 1, -1]).se[1:], 0.12**0.5 * 1e-15)


def test_nothing_free_and_nothing_estimable():
    fixed = glm.restricted_fit(glm.fit(*GROUPS), GROUPS[0], GROUPS[0] @ [0, 2, 5, 9])
    assert np.isnan([fixed.beta, fixed.se, *fixed.cov]).all()


def test_fixed_values_survive_large_offsets():
    fit = glm.fit(with_constant(1.7e9 + K5), 3.4e9 + LINE[1])
    each_close(glm.restricted_fit(fit, np.eye(2), [1e-3, 2]).beta, [1e-3, 2], 1e-13)
    each_close(
        glm.restricted_fit(fit, [[1, 1.7e9], [1, 1.7e9 + 1]], [3.4e9 + 1, 3.4e9 + 3]).beta, [1, 2]
    )


@pytest.mark.parametrize("k", [[0, 1, -1, 0], [0.1, 0.2, 0.3, 0]])
def test_a_row_that_is_fixed_at_zero_is_exactly_zero(k):
    rng = np.random.default_rng(0)
    fit = glm.fit(rng.normal(size=(20, 4)) + np.array([0, 0, 100, 0]), rng.normal(size=20))
    K = np.outer([1, 3, 0.7], k)
    assert glm.t_test(glm.restricted_fit(fit, k), K).estimate.tolist() == [0, 0, 0]


@pytest.mark.parametrize(("k", "level", "mu"), [([1, 0], 0, 1e-20), ([1, -1], 1e9, 1e-7)])
def test_a_row_that_is_fixed_at_a_tiny_value_keeps_it(k, level, mu):
    fit = glm.fit(np.repeat(np.eye(2), 2, axis=0), level + np.array([1, 3, 4, 8]))
    close(glm.t_test(glm.restricted_fit(fit, k, mu), k).estimate, [mu])
