"""Where a robust variance does not exist, or is easily got wrong."""

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.robust import clustered
from tests.helpers import close, each_close, with_constant
from tests.robust.helpers import KINDS, arguments, clustered_data

X, y, g = clustered_data([3, 5, 8, 13] * 8)
n = len(y)
CLUSTERED = ["CR0", "CR1", "CR2", "CR3"]


def se_with_nan(fit, reason):
    with pytest.warns(glm.GLMWarning, match=reason):
        return fit.se


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
@pytest.mark.parametrize("kind", ["HC0", "HC2", "HC3"])
def test_a_row_of_leverage_one_is_as_if_deleted(kind, method):
    fit = glm.sandwich(glm.fit(np.column_stack([X, np.eye(n, 1)]), y, method=method), kind)
    without = glm.sandwich(glm.fit(X[1:], y[1:]), kind)
    each_close(se_with_nan(fit, "one row has its own indicator"), [*without.se, np.nan], 1e-12)
    each_close(glm.f_test(fit, np.eye(2, 4)).pvalue, glm.f_test(without, np.eye(2, 3)).pvalue)


def test_leverage_one_is_found_where_the_basis_has_few_digits():
    A = np.column_stack([X, X[:, 1] + 1e-6 * np.eye(n)[0]])
    fit = glm.sandwich(glm.fit(A, y, method="householder"))
    without = glm.sandwich(glm.fit(X[1:], y[1:]))
    each_close(se_with_nan(fit, "one row"), [without.se[0], np.nan, without.se[2], np.nan], 1e-6)


def test_a_reference_level_of_one_row_takes_every_contrast_with_it():
    levels = np.append(0, 1 + np.arange(n - 1) % 2)
    fit = glm.sandwich(glm.fit(with_constant(np.eye(3)[levels, 1:]), y))
    assert np.isnan(se_with_nan(fit, "3 of 3")).all()
    others = glm.sandwich(glm.fit(with_constant(levels[1:] == 2), y[1:]))
    each_close(glm.t_test(fit, [0, -1, 1]).se, others.se[1:], 1e-12)


@pytest.mark.parametrize("kind", ["HC2", "HC3", "CR3"])
def test_a_leverage_near_one_keeps_its_digits(kind):
    A, options = X[:24].copy(), {"clusters": np.arange(24) // 3} if kind == "CR3" else {}
    A[0, 1], A[1, 2] = 1e5, 1e4  # 1 − h is 1e-9 and 1e-7, in one cluster
    exact = glm.textbook.sandwich(A, y[:24], kind, **options).astype(float)
    each_close(glm.sandwich(glm.fit(A, y[:24]), kind, **options).se, np.diag(exact) ** 0.5, 1e-10)


def test_the_degrees_of_freedom_settle_as_a_leverage_nears_one():
    def df(size):
        A = np.column_stack([X, np.where(np.arange(n) == 0, size, np.cos(y))])
        return glm.t_test(glm.sandwich(glm.fit(A, y), clusters=g)).df

    with pytest.warns(glm.GLMWarning, match="few digits"):
        extreme = df(1e9)
    each_close(extreme, df(1e7), 1e-5)


@pytest.mark.parametrize("kind", CLUSTERED)
def test_one_treated_cluster(kind):
    fit = glm.sandwich(glm.fit(np.column_stack([X, g == 3]), y), kind, clusters=g)
    assert np.isnan(se_with_nan(fit, "only one treated")).tolist() == [False, False, False, True]
    with pytest.raises(glm.GLMError, match="only one treated"):
        glm.f_test(fit, np.eye(4)[2:])
    with pytest.warns(glm.GLMWarning, match="only one treated"):
        assert np.isnan(glm.drop1(fit).pvalue).tolist() == [False, False, True]
        assert glm.summary(fit).overall is None
        assert "single cluster" in repr(glm.summary(fit))


class TestTheShareOfOneCluster:
    """The mean of k groups of four rows has the share 1/k of its variance in each."""

    group = np.repeat(np.arange(12), 4)
    state = np.where(group == 0, "Ohio", np.tile(list("abcdefgh"), 6))
    fit = glm.fit(np.eye(12)[group], y[:48])
    robust = glm.sandwich(fit, "CR0", clusters=state)

    def mean(self, k):
        return (np.arange(12) < k) / k

    @pytest.mark.parametrize(("k", "share"), [(10, "10%"), (12, "8.33%")])
    def test_up_to_a_tenth_gives_the_usual_number(self, k, share):
        scores = pd.Series(self.mean(k)[self.group] / 4 * self.fit.residuals).groupby(self.state)
        with pytest.warns(glm.GLMWarning, match=f"too small.* {share} .* cluster Ohio"):
            se = glm.t_test(self.robust, self.mean(k)).se
        each_close(se, [np.linalg.norm(scores.sum())], 1e-12)

    def test_more_gives_nan(self):
        with pytest.warns(glm.GLMWarning, match="NaN.* 11.1% .* cluster Ohio"):
            assert np.isnan(glm.t_test(self.robust, self.mean(9)).se).all()

    def test_a_hypothesis_has_the_share_of_its_worst_combination(self):
        with pytest.raises(glm.GLMError, match=r"Up to 50% .* cluster Ohio"):
            glm.f_test(self.robust, [self.mean(12), self.mean(12) - self.mean(2) / 6])

    def test_the_footnote_is_for_tables_with_such_a_row(self):
        note, apart = "single cluster (Ohio)", np.eye(12)[1:3]
        for call in (glm.t_test, glm.f_test, glm.confidence_interval, glm.confidence_region):
            assert note not in repr(call(self.robust, apart))
            with pytest.warns(glm.GLMWarning, match="Ohio"):
                assert note in repr(call(self.robust, self.mean(12)))
        assert note not in repr(glm.drop1(self.robust, {"second": [1]}))
        with pytest.warns(glm.GLMWarning, match="Ohio"):
            assert note in repr(glm.drop1(self.robust, {"first": [0]}))
            assert note in repr(self.robust)


def test_rows_periods_and_two_ways_are_named_by_their_labels():
    A = pd.DataFrame(np.column_stack([X, np.arange(n) == 5]), index=[f"r{i}" for i in range(n)])
    fit = glm.fit(A, np.append(np.nan, y[1:]), missing="drop")
    years = 1950 + np.arange(n) % 61
    for options, name in [
        ({}, "row r5"),
        ({"lags": 1}, "row r5"),
        ({"kind": "DK", "lags": 1, "time": years}, "period 1955"),
        ({"clusters": pd.DataFrame({"g": g, "year": years}, A.index)}, "of g, 1955 of year"),
    ]:
        se_with_nan(glm.sandwich(fit, **options), rf"{name}\. ")


def test_a_slow_overall_test_waits_until_it_is_read(monkeypatch):
    fit = glm.sandwich(glm.fit(X, y), clusters=g)
    assert "F " in repr(glm.summary(fit)).splitlines()[-1]
    monkeypatch.setattr(clustered, "_SLOW", 100)
    summary = glm.summary(fit)
    assert "slow" in repr(summary).splitlines()[-1]
    each_close(summary.overall.pvalue, glm.f_test(fit, np.eye(3)[1:]).pvalue)


def test_very_slow_degrees_of_freedom_are_announced(monkeypatch):
    fit = glm.sandwich(glm.fit(X, y), clusters=g)
    monkeypatch.setattr(clustered, "_VERY_SLOW", 2 * 32 * 3**2)
    glm.t_test(fit, np.eye(3)[:2])
    with pytest.warns(glm.GLMWarning, match="for 3 estimates will take many minutes"):
        glm.t_test(fit)


@pytest.mark.parametrize("kind", ["CR0", "CR2", "CR3"])
def test_cluster_indicators_leave_the_slopes_of_the_centred_data(kind):
    Z = np.eye(32)[g]
    fit = glm.sandwich(glm.fit(np.column_stack([X[:, 1:], Z]), y), kind, clusters=g)
    centre = np.eye(n) - Z @ np.linalg.pinv(Z)
    within = glm.sandwich(glm.fit(centre @ X[:, 1:], centre @ y), kind, clusters=g)
    each_close(se_with_nan(fit, "32 of 34"), [*within.se, *[np.nan] * 32], 1e-12)
    each_close(glm.t_test(fit, np.eye(2, 34)).df, glm.t_test(within).df, 1e-12)


@pytest.mark.parametrize("kind", [*CLUSTERED, "two-way"])
def test_nothing_but_cluster_indicators(kind):
    fit = glm.sandwich(glm.fit(np.eye(32)[g], y), **arguments(kind, g))
    assert np.isnan(se_with_nan(fit, "32 of 32")).all()


def test_two_way_indicators_leave_the_slope_unrepaired():
    a, b = np.divmod(np.arange(n), 8)
    Z = np.column_stack([np.eye(29)[a], np.eye(8)[b]])
    fit = glm.sandwich(glm.fit(np.column_stack([X[:, 1], Z]), y), "CR0", clusters=(a, b))
    x, u = (np.column_stack([X[:, 1], y]).T @ (np.eye(n) - Z @ np.linalg.pinv(Z))).tolist()
    within = glm.sandwich(glm.fit(x, u), "CR0", clusters=(a, b))
    each_close(glm.t_test(fit, np.eye(1, 38)).se, within.se, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_group_that_does_not_vary(kind):
    varies = g % 2 == 0
    Y = np.column_stack([np.where(varies, y, 0.3), y])
    fit = glm.sandwich(glm.fit(with_constant(varies), Y), **arguments(kind, g))
    assert np.isnan(se_with_nan(fit, "variance is 0")).tolist() == [[True, False], [False, False]]
    with pytest.warns(glm.GLMWarning, match="variance is 0"):
        assert np.isnan(glm.summary(fit).correlation[0, 1]).tolist() == [True, False]
        adjusted = glm.t_test(fit, adjust="max-t").pvalue  # interpolated, for a family of one
        each_close(adjusted[:, 0], glm.t_test(fit).pvalue[:, 0], 1e-6)
    with pytest.warns(glm.GLMWarning, match="1 of the responses"):
        assert np.isnan(glm.f_test(fit, np.eye(2)).pvalue).tolist() == [True, False]
    with pytest.raises(glm.GLMError, match="variance is 0"):
        glm.f_test(glm.refit(fit, Y[:, 0]), np.eye(2))


@pytest.mark.parametrize("kind", KINDS)
def test_an_exact_fit_is_as_it_is_classically(kind):
    with pytest.warns(glm.GLMWarning, match="exact"):
        fit = glm.sandwich(glm.fit(X, np.full(n, 2.8)), **arguments(kind, g))
        assert np.isnan(glm.f_test(fit, [0, 1, 0]).pvalue)
    assert fit.se.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "q", "reason"), [("CR1", 8, "at most 7"), ("CR3", 8, "at most 7"), ("CR2", 6, "-")]
)
def test_too_many_restrictions(kind, q, reason):
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(8), [4, 4, 5, 5, 6, 10, 20, 40])
    A = with_constant(rng.normal(size=(94, q)))
    fit = glm.sandwich(glm.fit(A, rng.normal(size=94)), kind, clusters=labels)
    with pytest.raises(glm.GLMError, match=f"{q} restrictions.*{reason}"):
        glm.f_test(fit, np.eye(q + 1)[1:])
    assert (glm.t_test(fit).pvalue > 0).all()
    assert glm.f_test(fit, np.eye(q + 1)[1:3]).pvalue > 0
    assert glm.summary(fit).overall is None


def test_the_two_way_repair_does_not_depend_on_units():
    grid, repaired = np.column_stack(np.divmod(np.arange(25), 5)), 0
    for seed in range(12):
        x, noise = np.random.default_rng(seed).normal(size=(2, 25))
        raw = glm.textbook.sandwich(with_constant(x), noise, "CR1", clusters=grid).astype(float)
        if np.linalg.eigvalsh(raw)[0] > 0:
            close(glm.sandwich(glm.fit(with_constant(x), noise), clusters=grid).cov, raw, 1e-12)
        elif np.linalg.eigvalsh(raw)[1] > 0:
            with pytest.warns(glm.GLMWarning, match="indefinite"):
                one = glm.sandwich(glm.fit(with_constant(x), noise), clusters=grid)
                other = glm.sandwich(glm.fit(with_constant(1e6 * (x + 3)), noise), clusters=grid)
            each_close(1e6 * other.se[1], one.se[1], 1e-11)
            assert one.se[1] ** 2 > raw[1, 1]
            with pytest.raises(glm.GLMError, match="its repair left a variance of 0"):
                glm.f_test(one, np.eye(2))
            repaired += 1
    assert repaired


def test_nested_clusters_give_the_coarser_way():
    fit = glm.fit(X, y)
    coarse = glm.sandwich(fit, "CR1", clusters=g // 4)
    close(glm.sandwich(fit, clusters=(g, g // 4)).cov, coarse.cov, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_and_columns_that_do_not_count(kind):
    weights, gappy = np.where(g == 7, 0, 1.0 + g % 3), np.where(np.arange(n) % 9 == 0, np.nan, y)
    kept, options = (weights > 0) & ~np.isnan(gappy), arguments(kind, g)
    aliased = np.column_stack([X, X[:, 0] - X[:, 2]])
    fit = glm.sandwich(glm.fit(aliased, gappy, weights=weights, missing="drop"), **options)
    options = {name: value[kept] if np.ndim(value) else value for name, value in options.items()}
    plain = glm.sandwich(glm.fit(X[kept], y[kept], weights=weights[kept]), **options)
    found, expected = glm.t_test(fit), glm.t_test(plain)
    each_close(found.se, [np.nan, expected.se[1], np.nan, np.nan], 1e-12)
    each_close(found.df[1], expected.df[1], 1e-12)
    assert repr(found).splitlines()[-1] == repr(expected).splitlines()[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_the_rows_does_not_matter(kind):
    order, options = np.argsort(g), arguments(kind, g)
    moved = {name: value[order] if np.ndim(value) else value for name, value in options.items()}
    expected = glm.sandwich(glm.fit(X, y), **options).cov
    close(glm.sandwich(glm.fit(X[order], y[order]), **moved).cov, expected, 1e-12)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: glm.f_test(fit, [0, 1, 0]).likelihood_ratio,
        lambda fit: glm.prediction_interval(fit, [1, 0, 0]),
        lambda fit: glm.simulate(fit, 1),
        glm.variance_interval,
        glm.posterior,
    ],
)
def test_what_has_no_meaning_says_so(call):
    with pytest.raises(glm.GLMError, match="Robust variance: HC3"):
        call(glm.sandwich(glm.fit(X, y)))


def test_two_ways_keep_an_estimate_that_one_cluster_holds_little_of():
    """Beside the absorbed level, x has 1/21 of its variance in the first cluster of `a`."""
    a, b = np.append(np.zeros(80), [1, 1, 2, 2]), np.append(np.arange(80) % 2, [2, 3, 2, 3])
    response = np.append(np.zeros(80), [3, 2, -1, -4])
    fit = glm.fit(1.0 * (a == 0), response, absorb=np.zeros(84))
    se = se_with_nan(glm.sandwich(fit, "CR0", clusters=(a, b)), "too small.* 4.76%")
    each_close(se, [(2 * 5**2 + 2 * 2**2 - 30) ** 0.5 / 4], 1e-12)
