import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import glm_core as glm
from glm_core.design import pairwise
from tests.helpers import GROUPS, LINE, close, each_close, for_every_problem, problem, seeds


@for_every_problem
def test_tests_and_intervals_are_dual(p):
    fit, level = p.fit(), p.rng.uniform(0.5, 0.999)
    for adjust in (None, "bonferroni", "scheffe", "scheffe-span"):
        interval = glm.confidence_interval(fit, p.K, confidence_level=level, adjust=adjust)
        for end in (interval.low, interval.high):
            each_close(glm.t_test(fit, p.K, end, adjust=adjust).pvalue, 1 - level, 1e-7)


@pytest.mark.parametrize("adjust", ["tukey", "max-t"])
@given(seed=seeds)
def test_duality_of_the_computed_adjustments(adjust, seed):
    p = problem(seed, "ar1", deficient=True)
    K = pairwise(p.X[:3]).values
    interval = glm.confidence_interval(p.fit(), K, confidence_level=0.9, adjust=adjust)
    each_close(glm.t_test(p.fit(), K, interval.low, adjust=adjust).pvalue, 0.1, 1e-7)


@for_every_problem
def test_the_region_is_where_the_f_test_accepts(p):
    fit = p.fit()
    region = glm.confidence_region(fit, p.K, confidence_level=0.9)
    edge = region.boundary(6)
    each_close([glm.f_test(fit, p.K, point).pvalue for point in edge], 0.1, 1e-7)
    assert region.contains(region.center + 0.999 * (edge - region.center)).all()
    assert not region.contains(region.center + 1.001 * (edge - region.center)).any()
    tip = region.center + region.axes[:, 1] * region.semi_axes[1]
    each_close(glm.f_test(fit, p.K, tip).pvalue, 0.1, 1e-7)
    x, y = (region.boundary(2000) - region.center).T
    each_close(region.volume, abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2, 1e-5)


def test_a_flat_region():
    region = glm.confidence_region(glm.fit(*GROUPS), [[0, 1, -1, 0], [0, 0, 1, -1], [0, 1, 0, -1]])
    assert region.axes.shape == (3, 2)
    assert region.contains([-2, -4, -6])
    assert not region.contains([-3, -5, -7.9])
    with pytest.raises(glm.GLMError, match="two rows"):
        region.boundary()


def test_a_region_for_many_responses():
    region = glm.confidence_region(glm.fit(LINE[0], np.outer(LINE[1], [1, 10])))
    assert region.contains([1.4, 0.8]).tolist() == [True, False]
    close(region.boundary()[..., 1], 10 * region.boundary()[..., 0])
    close(region.volume[1], 100 * region.volume[0])


def test_posterior_and_likelihood_regions_are_the_confidence_region():
    X, y = LINE
    fit = glm.fit(X, y)
    belief, region = glm.posterior(fit), glm.confidence_region(fit)
    edge, draws = region.boundary(), belief.rvs(40_000, random_state=0)
    height = belief.logpdf(edge)
    close(height, height[0])
    assert np.array_equal(belief.logpdf(draws) > height[0], region.contains(draws))
    assert abs(region.contains(draws).mean() - 0.95) < 0.004

    def profile(betas):  # the log-likelihood at the best σ²
        return -5 / 2 * np.log(((y - betas @ X.T) ** 2).sum(axis=1))

    close(profile(edge), profile(edge)[0])
    assert np.array_equal(profile(draws) > profile(edge)[0], region.contains(draws))


def test_posterior_says_when_there_is_none():
    line = glm.fit(*LINE)
    for fit, message in [
        (glm.fit(*GROUPS), "not estimable"),
        (glm.restricted_fit(line, [1, 1]), "no density"),
        (glm.fit(LINE[0], np.outer(LINE[1], [1, 2])), "one response"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.posterior(fit)


@pytest.mark.parametrize("k", [3, 8])
def test_max_t_is_tukey_for_a_balanced_layout(k):
    X = np.repeat(np.eye(k), 5, axis=0)
    fit, K = glm.fit(X, X @ np.arange(k) + np.tile([-2, -1, 0, 1, 2], k)), pairwise(np.eye(k))
    first, again, exact = (glm.t_test(fit, K, adjust=a).pvalue for a in ("max-t", "max-t", "tukey"))
    assert np.array_equal(first, again)
    close(first, exact, 1e-3)
    each_close(first, exact, 0.02)


def test_one_sided_max_t():
    """With many degrees of freedom, orthogonal statistics are independent."""
    X = np.tile(np.eye(3), (4000, 1))
    fit = glm.fit(X, np.random.default_rng(0).normal(size=len(X)))
    for alternative in ("less", "greater"):
        plain, joint = (
            glm.t_test(fit, alternative=alternative, adjust=a).pvalue for a in (None, "max-t")
        )
        close(joint, 1 - (1 - plain) ** 3, 1e-3)


def test_tukey_needs_pairwise_differences():
    fit = glm.fit(
        np.column_stack([np.ones(8), np.repeat(np.eye(4), 2, axis=0)[:, 1:]]), np.arange(8) ** 2
    )
    means = np.column_stack([np.ones(4), np.eye(4)[:, 1:]])
    K, expected = pairwise(means).values, glm.t_test(fit, pairwise(means), adjust="tukey").pvalue
    order = [4, 0, 5, 2, 1, 3]
    close(
        glm.t_test(fit, K[order] * [[1], [-1], [1], [1], [-1], [1]], adjust="tukey").pvalue,
        expected[order],
    )
    for rows in (None, [0, 1, 1, -2], K[:5], K * [[2], [1], [1], [1], [1], [1]]):
        with pytest.raises(glm.GLMError, match="pairwise differences"):
            glm.confidence_interval(fit, rows, adjust="tukey")


@pytest.mark.parametrize("p", [1, 2])
def test_posterior_is_scipys_distribution(p):
    fit = glm.fit(LINE[0][:, :p], LINE[1])
    ours, theirs = glm.posterior(fit), stats.multivariate_t(fit.beta, fit.cov, fit.df_resid)
    points = theirs.rvs(4, random_state=0)
    assert isinstance(ours, type(theirs))
    assert ours.rvs(4).shape == points.shape
    close(ours.pdf(points), theirs.pdf(points))
    close([ours.logpdf(points[0]), ours.entropy()], [theirs.logpdf(points[0]), theirs.entropy()])
    close(ours.cdf(points[0], random_state=0), theirs.cdf(points[0], random_state=0), 1e-2)


def test_the_posterior_probability_of_a_box():
    fit = glm.fit(LINE[0], 10 * LINE[1])
    belief, theirs = glm.posterior(fit), stats.multivariate_t(fit.beta, fit.cov, 3)
    low, high = fit.beta - [1, 2] * fit.se, fit.beta + [2, 0.5] * fit.se
    draws = theirs.rvs(200_000, random_state=0)
    inside = ((low < draws) & (draws < high)).all(axis=1).mean()
    close(belief.cdf(high, lower_limit=low, random_state=0), inside, 1e-2)


def test_posterior_draws_of_one_coefficient():
    slope = glm.posterior(glm.fit(*LINE)).marginal(1)
    expected = stats.t(3, 0.8, np.sqrt(1.2 / 10))
    assert stats.kstest(slope.rvs(5000, random_state=0), expected.cdf).pvalue > 0.01
    assert repr(slope) == "<multivariate t in 1 dimensions, on 3 degrees of freedom>"


def test_posterior_without_columns():
    with pytest.raises(glm.GLMError, match="X has no columns"):
        glm.posterior(glm.fit(np.empty((5, 0)), LINE[1]))


def test_posterior_with_a_column_of_years():
    years, usual = (
        glm.posterior(glm.fit(LINE[0] + [0, 2015], LINE[1])),
        glm.posterior(glm.fit(*LINE)),
    )
    close(years.logpdf([1 - 2015, 1]), usual.logpdf([1, 1]))


def test_marginals_of_the_posterior():
    fit = glm.fit(np.column_stack([LINE[0] + [0, 2015], [0, 1, 0, 1, 1]]), LINE[1])
    belief = glm.posterior(fit)
    close(belief.marginal(-2).pdf(1.0), stats.t.pdf(1.0, 2, fit.beta[1], fit.se[1]))
    each_close(belief.marginal([2, 0]).shape, fit.cov[np.ix_([2, 0], [2, 0])])
    close(belief.marginal([1, 2, 0]).logpdf(fit.beta[[1, 2, 0]]), belief.logpdf(fit.beta))
    for dimensions in ([], 3, [0, -3], 0.5):
        with pytest.raises(ValueError, match="dimensions"):
            belief.marginal(dimensions)


def test_the_posterior_follows_its_random_state():
    def draws(seed):
        belief = glm.posterior(glm.fit(*LINE))
        belief.random_state = seed
        return [*belief.rvs(), belief.cdf([2, 1]), *belief.rvs()]

    assert draws(1) == draws(1) != draws(2)
    assert draws(np.random.default_rng(1)) == draws(np.random.default_rng(1))
    assert draws(1)[:2] != draws(1)[3:]
