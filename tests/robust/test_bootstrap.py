"""The wild cluster bootstrap, against a refit for every draw."""

import itertools

import numpy as np
import pytest
import scipy.linalg

import glm_core as glm
from glm_core.robust import quartics
from tests.helpers import close, each_close, with_constant
from tests.robust.helpers import clustered_data

X, y, g = clustered_data([2, 3, 4, 5, 7, 9, 14, 20])
FIT, SLOPE = glm.fit(X, y), np.array([0.0, 1, 0])
WEIGHTS = {"rademacher": [-1, 1], "webb": [s * k**0.5 for s in (-1, 1) for k in (0.5, 1, 1.5)]}


def refitted(X, y, g, k, mu, distribution="rademacher"):
    """The p-value over every pattern of weights, by its definition."""
    inverse, G = np.linalg.pinv(X), g.max() + 1
    influence = k @ inverse

    def t(Y):
        scores = np.eye(G)[g].T @ (influence[:, None] * (Y - X @ (inverse @ Y)))
        return (influence @ Y - mu) / np.linalg.norm(scores, axis=0)

    free, start = X @ scipy.linalg.null_space(k[None]), X @ k * mu / (k @ k)
    null = start + free @ (np.linalg.pinv(free) @ (y - start))
    w = np.array(list(itertools.product(WEIGHTS[distribution], repeat=G))).T
    draws = null[:, None] + (y - null)[:, None] * w[g]
    return np.mean(abs(t(draws)) >= abs(t(y[:, None])) * (1 - 1e-11))


def check(X, y, g, k, mu=0.0, level=0.9, distribution="rademacher"):
    """The p-value is that of refits, and theirs passes α at each end of the interval."""
    options = {"clusters": g, "confidence_level": level, "distribution": distribution}
    found = glm.wild_bootstrap(glm.fit(X, y), k, mu, **options)
    assert found.pvalue[0] == refitted(X, y, g, k, mu, distribution)
    step = 1e-7 * (found.high - found.low)[0]
    for end, outward in [(found.low[0], -step), (found.high[0], step)]:
        inside, outside = (refitted(X, y, g, k, end + s * outward, distribution) for s in (-1, 1))
        assert inside > 1 - level >= outside
    return found


def assert_same(found, expected):
    for name in ("estimate", "statistic", "pvalue", "low", "high"):
        each_close(getattr(found, name), getattr(expected, name), 1e-9)


@pytest.mark.filterwarnings("ignore:.*has gaps")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("distribution", "G"), [("rademacher", 8), ("webb", 4)])
def test_every_pattern_against_refits(distribution, G, seed):
    X, y, g = clustered_data([2, 3, 4, 5, 7, 9, 14, 20][-G:], seed)
    k = np.array([0, 1, seed / 4])
    found = check(X, y, g, k, 0.3, distribution=distribution)
    t = glm.t_test(glm.sandwich(glm.fit(X, y), "CR1", clusters=g), k, 0.3)
    each_close([found.estimate, found.statistic], [t.estimate, t.statistic])
    assert f"all {len(WEIGHTS[distribution]) ** G} " in repr(found)


def test_ties_count_against_rejection():
    """Equal weights always tie. So do those that differ only where a cluster has no say."""
    assert glm.wild_bootstrap(FIT, SLOPE, 1e12, clusters=g).pvalue == 2 / 256
    within = np.column_stack([X[:, 1] * (g > 1), np.eye(8)[g]])
    assert check(within, y, g, np.eye(9)[0], 100).pvalue == 8 / 256
    pairs = np.repeat(np.arange(8), 2)
    whole = np.array([1.0, 1, 0, 2, -1, -1, 2, 2, 3, 1, 0, -2, 1, 1, 4, 2])
    check(np.ones((16, 1)), whole, pairs, np.ones(1))
    check(with_constant(pairs % 2), whole, pairs, np.array([0.0, 1]), 1)


def test_a_set_with_gaps_gives_its_hull():
    X, y, g = clustered_data([2, 3, 4, 5, 7, 9, 14, 20], 112)
    with pytest.warns(glm.GLMWarning, match="has gaps"):
        found = check(X, y, g, SLOPE)
    assert "which the interval spans" in repr(found)
    between = np.linspace(found.low[0], found.high[0], 60)[1:-1]
    assert min(refitted(X, y, g, SLOPE, mu) for mu in between) <= 0.1


def test_too_few_patterns_to_reject():
    with pytest.warns(glm.GLMWarning, match="are infinite.*webb"):
        found = glm.wild_bootstrap(FIT, SLOPE, clusters=g % 5)
    assert (found.low, found.high) == (-np.inf, np.inf)


@pytest.mark.filterwarnings("ignore:.*has gaps")
@pytest.mark.parametrize(("distribution", "G"), [("rademacher", 11), ("webb", 5)])
def test_random_draws(distribution, G):
    X, y, g = clustered_data([6] * G)
    options = {"clusters": g, "distribution": distribution, "n_resamples": 1999, "rng": 0}
    fit, p = glm.fit(X, y), refitted(X, y, g, SLOPE, 0, distribution)
    found = glm.wild_bootstrap(fit, SLOPE, confidence_level=0.9, **options)
    assert abs(found.pvalue - p) < 3 * (p * (1 - p) / 2000) ** 0.5
    ends = np.repeat([found.low, found.high], 2) + np.array([-1e-8, 1e-8, -1e-8, 1e-8])
    near = glm.wild_bootstrap(fit, [SLOPE] * 4, ends, **options).pvalue
    assert (near > 0.1).tolist() == [False, True, True, False]


def test_the_data_count_as_a_random_draw():
    options = {"clusters": np.arange(len(y)), "n_resamples": 99, "rng": 0}
    assert glm.wild_bootstrap(FIT, SLOPE, 1e6, **options).pvalue == 0.01
    assert glm.wild_bootstrap(FIT, SLOPE, FIT.beta[1], **options).pvalue == 1


def test_many_clusters_need_no_square_matrix(monkeypatch):
    expected = glm.wild_bootstrap(FIT, SLOPE, clusters=g)
    monkeypatch.setattr(quartics, "_FEW", 0)
    assert_same(glm.wild_bootstrap(FIT, SLOPE, clusters=g), expected)


@pytest.mark.filterwarnings("ignore:.*has gaps")
class TestEveryKindOfFit:
    def slope(self, fit, k=SLOPE, clusters=g):
        return glm.wild_bootstrap(fit, k, 0.1, clusters=clusters)

    def test_weights_and_dropped_rows(self):
        weights, gappy = np.where(g == 7, 0, 1.0 + np.arange(len(g)) % 3), np.append(np.nan, y[1:])
        kept = (weights > 0) & ~np.isnan(gappy)
        white = np.sqrt(weights[kept])
        plain = self.slope(glm.fit(X[kept] * white[:, None], y[kept] * white), clusters=g[kept])
        assert_same(self.slope(glm.fit(X, gappy, weights=weights, missing="drop")), plain)

    def test_a_sigma_within_clusters(self):
        Sigma = glm.covariance.equicorrelated(g, 0.4)
        white = glm.fit(Sigma.whiten(X), Sigma.whiten(y))
        assert_same(self.slope(glm.fit(X, y, Sigma)), self.slope(white))

    def test_absorbed_factors(self):
        """One is nested in the clusters, which changes only the factor of the statistic."""
        year = np.arange(len(g)) % 3
        dense = self.slope(glm.fit(np.column_stack([X, np.eye(8)[g], np.eye(3)[year]]), y), "x1")
        fit = glm.fit(X, y, absorb=(g, year))
        found, t = self.slope(fit), glm.t_test(glm.sandwich(fit, "CR1", clusters=g), SLOPE, 0.1)
        each_close(
            [found.pvalue, found.low, found.high], [dense.pvalue, dense.low, dense.high], 1e-9
        )
        each_close(found.statistic, t.statistic)

    def test_restrictions(self):
        restricted = glm.restricted_fit(FIT, [0, 0, 1], 0.5)
        reduced = glm.fit(X[:, :2], y - 0.5 * X[:, 2])
        assert_same(self.slope(restricted), self.slope(reduced, [0, 1]))
        fixed = self.slope(restricted, [0, 0, 1])
        assert np.isnan(fixed.pvalue) and fixed.low == fixed.high == 0.5

    def test_dependent_columns(self):
        fit = glm.fit(np.column_stack([X, X[:, 0] - X[:, 2]]), y)
        assert_same(self.slope(fit, [0, 1, 0, 0]), self.slope(FIT))
        with pytest.warns(glm.GLMWarning, match="not estimable"):
            assert np.isnan(self.slope(fit, [1, 0, 0, 0]).low)

    def test_many_rows_and_responses_in_any_units(self):
        Y, units = np.column_stack([y, np.sin(y)]), np.array([1e-200, 1e200])
        together = glm.wild_bootstrap(glm.fit(X, Y * units), None, clusters=g)
        for i, j in np.ndindex(3, 2):
            alone = glm.wild_bootstrap(glm.fit(X, Y[:, j]), np.eye(3)[i], clusters=g)
            assert together.pvalue[i, j] == alone.pvalue
            close(together.low[i, j] / units[j], alone.low[0], 1e-9)

    def test_one_treated_cluster(self):
        with pytest.warns(glm.GLMWarning, match="cluster 3"):
            found = self.slope(glm.fit(np.column_stack([X, g == 3]), y), np.eye(4)[2:])
        assert np.isnan([found.pvalue, found.high]).tolist() == [[False, True]] * 2

    def test_an_exact_fit(self):
        with pytest.warns(glm.GLMWarning, match="exact"):
            assert np.isnan(self.slope(glm.fit(X, np.ones(len(y)))).pvalue)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"clusters": (g, g % 2)}, "one column"),
        ({"clusters": 0 * g}, "at least two"),
        ({"clusters": None}, "clusters"),
        ({"distribution": "mammen"}, "expected one of"),
        ({"n_resamples": 0}, "1 or more"),
        ({"n_resamples": 10**15, "clusters": np.arange(len(g))}, "Lower n_resamples"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"rng": "seed"}, "expected a seed"),
    ],
)
def test_bad_arguments(options, reason):
    with pytest.raises(glm.GLMError, match=reason):
        glm.wild_bootstrap(FIT, SLOPE, **{"clusters": g, **options})
