"""What each kind must satisfy, against formulas with n×n matrices and brute-force refits."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import glm_core as glm
from glm_core.robust import base, leverage, satterthwaite
from tests.helpers import close, each_close, seeds, with_constant
from tests.robust.helpers import KINDS, arguments, clustered_data, dense_cr2, dense_df

# Sizes on each side of r, in batches large enough for the series and too small for it.
LAYOUTS = {
    "few": [1, 2, 3, 5, 8, 13, 40],
    "tiny": [1] * 60 + [2] * 150 + [3] * 40,
    "medium": [4] * 150,
    "mixed": [2] * 100 + [5] * 20 + [400],
}
SHORT_RUNS = [slice(i, i + 7) for i in range(0, 700, 7)]  # of the mixed layout


@pytest.mark.parametrize("number", "0123")
@given(seed=seeds)
def test_clusters_of_one_row_give_hc(number, seed):
    X, y, _ = clustered_data([20], seed)
    fit = glm.fit(X, y)
    rows = glm.sandwich(fit, f"CR{number}", clusters=np.arange(20))
    close(rows.cov, glm.sandwich(fit, f"HC{number}").cov, 1e-12)


@pytest.mark.parametrize("sizes", [*LAYOUTS.values(), [17_000, 17_000, 50]], ids=[*LAYOUTS, "huge"])
def test_cr3_is_the_jackknife(sizes):
    X, y, g = clustered_data(sizes)
    fit = glm.fit(X, y)
    changes = np.array([np.linalg.lstsq(X[g != k], y[g != k], None)[0] for k in set(g)]) - fit.beta
    close(glm.sandwich(fit, "CR3", clusters=g).cov, changes.T @ changes, 1e-11)


@pytest.mark.parametrize("indicators", [False, True])
@given(seed=seeds)
def test_cr2_is_unbiased_under_the_working_model(indicators, seed):
    """A quadratic form in y has as its mean the sum of its values at the columns of L."""
    X, _, g = clustered_data([2, 3, 4, 6, 9], seed)
    X = np.column_stack([X[:, 1:], np.eye(5)[g] if indicators else X[:, 0]])
    Sigma = glm.covariance.equicorrelated(g, 0.3)
    fit = glm.fit(X, Sigma.colour(np.eye(len(g))), Sigma)
    se = glm.t_test(glm.sandwich(fit, clusters=g), np.eye(2, X.shape[1])).se
    each_close((se**2).sum(axis=1), np.diag(fit.cov_unscaled)[:2], 1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_cr2_and_its_degrees_of_freedom(layout):
    X, y, g = clustered_data(LAYOUTS[layout])
    fit = glm.sandwich(glm.fit(X, y), clusters=g)
    close(fit.cov, dense_cr2(X, y, g), 1e-12)
    each_close(glm.t_test(fit).df, [dense_df(X, g, k[None]) for k in np.eye(3)], 1e-11)
    K = np.array([[0, 1, 2], [1, 0, -1]])
    each_close(glm.f_test(fit, K).df_den, dense_df(X, g, K) - 1, 1e-11)


@pytest.mark.parametrize("lags", [0, 1, 4, 500])
@given(seed=seeds)
def test_hac_is_the_double_sum(lags, seed):
    X, y, g = clustered_data([1, 7, 30], seed)
    t = np.random.default_rng(seed).permutation(60)[:38]
    fit = glm.fit(X, y)
    U = X * fit.residuals[:, None] @ fit.cov_unscaled
    position = np.array([(g[:i] == g[i]).sum() for i in range(38)])
    for options, times, panels in [
        ({}, np.arange(38), 0 * g),
        ({"time": t}, t, 0 * g),
        ({"clusters": g}, position, g),
        ({"time": t, "clusters": g}, t, g),
    ]:
        weights = np.maximum(1 - abs(times - times[:, None]) / (lags + 1), 0)
        expected = U.T @ (weights * (panels == panels[:, None])) @ U
        close(glm.sandwich(fit, lags=lags, **options).cov, expected, 1e-12)
    periods = t // 6 * 3 // 2  # shared by several rows, with gaps
    expected = U.T @ np.maximum(1 - abs(periods - periods[:, None]) / (lags + 1), 0) @ U
    close(glm.sandwich(fit, "DK", lags=lags, time=periods).cov, expected, 1e-11)


@pytest.mark.parametrize("lags", [1, 10])
def test_hac_across_blocks_of_rows(lags):
    X, y, _ = clustered_data([40_000])
    fit = glm.fit(X, y)
    U = X * fit.residuals[:, None] @ fit.cov_unscaled
    half = U.T @ U / 2 + sum((1 - k / (lags + 1)) * U[k:].T @ U[:-k] for k in range(1, lags + 1))
    close(glm.sandwich(fit, lags=lags).cov, half + half.T, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_size_of_the_pieces_does_not_matter(kind, monkeypatch):
    X, y, g = clustered_data(LAYOUTS["mixed"])
    fit = glm.fit(X, np.column_stack([y, y**2, -y]))

    def results():
        robust = glm.sandwich(fit, **arguments(kind, g))
        return robust.cov, glm.t_test(robust).df, glm.f_test(robust, np.eye(3)[1:]).pvalue

    expected = results()
    for module in (base, leverage, satterthwaite):
        monkeypatch.setattr(module, "MOST_ENTRIES", 50)
    monkeypatch.setattr(satterthwaite, "_MOST_PRODUCTS", 1)
    monkeypatch.setattr(base, "row_slices", lambda n, width: SHORT_RUNS)
    monkeypatch.setattr("glm_core.solver.scores._MANY_CLUSTERS", 1)
    for found, value in zip(results(), expected, strict=True):
        close(found, value, 1e-11)


@pytest.mark.parametrize("kind", KINDS)
class TestEveryKindOfFit:
    X, y, g = clustered_data([3, 5, 8, 13] * 8)

    def robust(self, kind, fit):
        return glm.sandwich(fit, **arguments(kind, self.g))

    def test_many_responses(self, kind):
        Y = np.column_stack([self.y, 1e-200 * self.y[::-1], 1e200 * np.sin(self.y)])
        together = glm.t_test(self.robust(kind, glm.fit(self.X, Y)))
        for j, y in enumerate(Y.T):
            alone = glm.t_test(self.robust(kind, glm.fit(self.X, y)))
            each_close(together.se[:, j], alone.se, 1e-12)
            each_close(together.df, alone.df, 1e-12)

    def test_restrictions_before_or_after(self, kind):
        fit, X = glm.fit(self.X, self.y), self.X
        reduced = glm.t_test(self.robust(kind, glm.fit(X[:, :2], self.y, offset=0.5 * X[:, 2])))
        for restricted in (
            self.robust(kind, glm.restricted_fit(fit, [0, 0, 1], 0.5)),
            glm.restricted_fit(self.robust(kind, fit), [0, 0, 1], 0.5),
        ):
            each_close(restricted.se, [*reduced.se, 0], 1e-12)
            each_close(glm.t_test(restricted).df[:2], reduced.df, 1e-12)
            assert glm.confidence_interval(restricted).low[2] == 0.5

    def test_nothing_left_free(self, kind):
        fit = glm.restricted_fit(self.robust(kind, glm.fit(self.X, self.y)), np.eye(3), 1)
        assert glm.t_test(fit).se.tolist() == [0, 0, 0]

    def test_refit_leaves_the_first_fit_alone(self, kind):
        first = self.robust(kind, glm.fit(self.X, self.y))
        second = glm.refit(first, self.y**2)
        close(second.cov, self.robust(kind, glm.fit(self.X, self.y**2)).cov, 1e-12)
        close(first.cov, self.robust(kind, glm.fit(self.X, self.y)).cov, 1e-12)

    def test_a_second_sandwich_replaces_the_first(self, kind):
        fit = glm.fit(self.X, self.y)
        close(self.robust(kind, glm.sandwich(fit, "HC0")).cov, self.robust(kind, fit).cov, 0)

    def test_pickling(self, kind):
        fit = self.robust(kind, glm.fit(self.X, self.y))
        assert repr(glm.summary(pickle.loads(pickle.dumps(fit)))) == repr(glm.summary(fit))

    def test_the_statistics_use_it_and_name_it(self, kind):
        fit = self.robust(kind, glm.fit(self.X, self.y))
        t, K = glm.t_test(fit), np.eye(3)[1:]
        each_close(glm.drop1(fit).pvalue, t.pvalue[1:])
        each_close(glm.compare(glm.fit(self.X[:, :2], self.y), fit).pvalue, t.pvalue[2])
        low = glm.confidence_interval(fit).low
        each_close(glm.t_test(fit, mu=low).pvalue, [0.05] * 3)
        region = glm.confidence_region(fit, K)
        each_close(glm.f_test(fit, K, region.boundary()[7]).pvalue, 0.05)
        if kind != "CR2":
            wald = fit.beta[1:] @ scipy.linalg.solve(fit.cov[1:, 1:], fit.beta[1:])
            each_close(glm.f_test(fit, K).statistic, wald / 2)
        for result in (fit, t, region, glm.anova(fit), glm.summary(fit), glm.f_test(fit, K)):
            assert f"Robust variance: {kind}" in repr(result)

    def test_digits_carry_over_to_an_ill_conditioned_design(self, kind):
        """The second design is the first times a matrix of integers, without rounding."""
        X = np.round(self.X * 64)
        mixing = np.array([[1, 2**16, 0], [0, 1, 2**15], [0, 0, 1]])
        plain = glm.t_test(self.robust(kind, glm.fit(X, self.y)))
        mixed = glm.t_test(self.robust(kind, glm.fit(X @ mixing, self.y)), mixing)
        each_close(mixed.se, plain.se, 1e-11)
        each_close(mixed.df, plain.df, 1e-11)

    def test_digits_survive_very_unequal_variances(self, kind):
        quiet = self.g % 2 == 0
        y = self.y * np.where(quiet, 1e-4, 1)
        both = self.robust(kind, glm.fit(with_constant(~quiet), y))
        apart = self.robust(kind, glm.fit(np.column_stack([quiet, ~quiet]), y))
        each_close(both.se[0], apart.se[0], 1e-11)


@pytest.mark.parametrize("sizes", [[2] * 20_000, [10_000] * 4], ids=["tiny", "huge"])
def test_memory_is_linear_in_n(sizes):
    X, y, g = clustered_data(sizes)
    fit = glm.fit(X, y)
    tracemalloc.start()
    glm.t_test(glm.sandwich(fit, clusters=g))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * X.nbytes
