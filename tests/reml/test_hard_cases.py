"""Exact cases, boundaries, units, and what the data cannot identify."""

import numpy as np
import pytest
from scipy import signal, stats

import glm_core as glm
from glm_core import structure as S
from glm_core.estimation.result import model_of
from glm_core.reml import fitting, reductions
from glm_core.solver.reweighted import reweighted
from glm_core.structure.time_series import Arma
from tests.helpers import close, each_close, with_constant
from tests.reml.models import Model, Study

METHODS = ["satterthwaite", "kenward-roger"]
# Student's (1908) hours of extra sleep for ten patients under two drugs, as in R's `sleep`.
SLEEP = np.array(
    [
        [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0],
        [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4],
    ]
)
DRUG, PATIENT = np.divmod(np.arange(20), 10)


def row(fit, name):
    table = fit.parameters
    j = table.names.index(name)
    return table.estimate[j], table.at_boundary[j]


@pytest.mark.parametrize("df", METHODS)
@pytest.mark.parametrize(
    "pairs", [S.unstructured(DRUG, PATIENT), S.equicorrelated(PATIENT), S.random_effects(PATIENT)]
)
def test_the_paired_t_test(pairs, df):
    test = glm.t_test(glm.fit_reml(with_constant(DRUG), SLEEP.ravel(), pairs, df=df), [0, 1])
    each_close([test.se[0], test.df[0]], [0.3889587, 9], 2e-6)
    each_close(test.pvalue, stats.ttest_rel(*SLEEP).pvalue, 1e-5)


@pytest.mark.parametrize("df", METHODS)
def test_welchs_test(df):
    y, drug = SLEEP.ravel()[:16], DRUG[:16]
    test = glm.t_test(glm.fit_reml(with_constant(drug), y, S.group_variances(drug), df=df), [0, 1])
    welch = stats.ttest_ind(y[10:], y[:10], equal_var=False)
    each_close([test.statistic[0], test.df[0]], [welch.statistic, welch.df], 2e-6)


@pytest.mark.parametrize("df", METHODS)
@pytest.mark.parametrize("plots", [6, 12])
def test_a_balanced_split_plot(plots, df):
    rng = np.random.default_rng(plots)
    plot, b = np.divmod(np.arange(4 * plots), 4)
    y = rng.normal(size=4 * plots) + 3 * rng.normal(size=plots)[plot]
    A, B = glm.design.factor("a", plot % 3), glm.design.factor("b", b)
    X = glm.design.assemble(glm.design.intercept(), A, B, glm.design.interaction(A, B))
    table = glm.anova(glm.fit_reml(X, y, S.random_effects(plot), df=df), kind=3)

    Y = y.reshape(-1, 3, 4) - y.mean()  # replicate, a, b
    a, b, cell, whole = Y.mean((0, 2)), Y.mean((0, 1)), Y.mean(0), Y.mean(2)
    squares = np.array([np.mean(e**2) for e in (a, b, cell - a[:, None] - b)]) / [2, 3, 6]
    df_den = np.array([1, 3, 3]) * (plots - 3)
    errors = [np.mean((whole - a) ** 2), *[np.mean((Y - cell - (whole - a)[..., None]) ** 2)] * 2]
    each_close(table.statistic, squares / (errors / df_den), 1e-6)
    each_close(table.df_den, df_den, 1e-5)


def test_kenward_and_roger_give_hotellings_test():
    Y = np.random.default_rng(0).normal(size=(9, 3)) + 0.5
    subject, visit = np.divmod(np.arange(27), 3)
    visits = S.unstructured(visit, subject)
    test = glm.f_test(glm.fit_reml(np.eye(3)[visit], Y.ravel(), visits, df=METHODS[1]), np.eye(3))
    T2 = 9 * Y.mean(0) @ np.linalg.solve(np.cov(Y.T), Y.mean(0))
    each_close([test.statistic, test.df_den], [T2 * 6 / (3 * 8), 6], 1e-6)


def calm_groups():
    groups, rng = np.arange(40) // 4, np.random.default_rng(1)
    y = rng.normal(size=40)
    y -= 0.8 * np.bincount(groups, y)[groups] / 4
    return with_constant(rng.normal(size=40)), y, groups


def test_a_variance_of_exactly_0():
    X, y, groups = calm_groups()
    fit, ordinary = glm.fit_reml(X, y, S.random_effects(groups)), glm.fit(X, y)
    assert row(fit, "sd groups") == (0, True)
    assert "At the boundary: sd groups" in repr(fit)
    assert "At the boundary: sd groups" in repr(glm.t_test(fit))
    close([fit.beta, fit.se], [ordinary.beta, ordinary.se], 1e-13)
    close(glm.t_test(fit).df, [38, 38])
    assert not glm.random_effects(fit).estimate.any()
    assert row(glm.fit_reml(X, y, S.equicorrelated(groups)), "correlation within groups")[0] < -0.2


def test_slopes_that_vary_about_one_mean():
    """The first effect has no variance, which leaves its column of Λ to be taken by the second."""
    rng, (groups, t) = np.random.default_rng(2), np.divmod(np.arange(60), 5)
    y = rng.normal(size=60) + 2 * rng.normal(size=12)[groups] * (t - 2)
    y -= np.bincount(groups, y)[groups] / 5
    X = with_constant(t - 2.0)
    fit, slopes = (glm.fit_reml(X, y, S.random_effects(groups, Z)) for Z in (X, X[:, 1]))
    close(fit.log_likelihood, slopes.log_likelihood)
    each_close(glm.t_test(fit).df, glm.t_test(slopes).df, 1e-5)
    np.testing.assert_array_equal(fit.parameters.at_boundary, [True, False, True, False])


def invariants(fit, which=slice(None)):
    test = glm.t_test(fit)
    return np.append(test.statistic[which], test.df[which])


@pytest.mark.parametrize("name", ["slopes", "unstructured", "ar1 power subjects", "kinship"])
def test_the_units_and_the_origins_of_y_and_x(name):
    model = Model(name, 0)
    fit, X, y = model.fit(), model.d.X, model.y
    free = np.array([n.startswith(("correlation", "power")) for n in fit.parameters.names])
    for unit in (1e-6, 1e6, 1e-170):
        model.d.X, model.y = X * [1, 1e5, 1, 1e-7] + [0, 2e8, 0, 0], (y + 1e7) * unit
        other = model.fit()
        each_close(invariants(other, slice(1, None)), invariants(fit, slice(1, None)), 1e-5)
        expected = fit.parameters.estimate * np.where(free, 1, unit)
        each_close(other.parameters.estimate, expected, 1e-5)


@pytest.mark.parametrize(
    ("name", "column", "change"),
    [
        ("ar1", "week", lambda t: 1000 * t),
        ("ar1", "week", lambda t: 2020 + t / 52),
        ("ar1", "week", lambda t: np.datetime64("2020-01-01", "ns") + t.astype("m8[W]")),
        ("irregular", "day", lambda t: 1000 * t),
        ("matern52", "day", lambda t: 1e-5 * t),
        ("slopes", "Z", lambda Z: Z + np.array([0, 2020])),
        ("slopes", "Z", lambda Z: Z * [1e-8, 1e8]),
        ("power subjects", "dose", lambda x: 1e9 * x),
        ("exponential", "dose", lambda x: x + 2020),
        ("arma", "week", lambda t: 2020 + t / 12),
        ("two", "V", lambda V: [1e9 * V[0], 1e-9 * V[1]]),
    ],
)
def test_the_units_of_a_structure(name, column, change):
    model = Model(name, 0)
    fit = model.fit()
    setattr(model.d, column, change(getattr(model.d, column)))
    other = model.fit()
    each_close(invariants(other), invariants(fit), 1e-5)
    close(other.log_likelihood, fit.log_likelihood)
    if name in ("ar1", "irregular"):
        each_close(other.parameters.estimate, fit.parameters.estimate, 1e-6)


@pytest.mark.parametrize(
    ("level", "slope", "weighted", "is_shortcut"),
    [(0, 70, False, True), (0, 70, True, True), (1e9, 1, False, True), (0, 1e10, False, False)],
)
def test_the_solution_from_the_search_keeps_the_digits_that_it_claims(
    level, slope, weighted, is_shortcut, monkeypatch
):
    found = []
    monkeypatch.setattr(fitting, "reweighted", lambda *a: found.append(reweighted(*a)) or found[0])
    rng, n = np.random.default_rng(3), 40_000
    groups, weights = rng.integers(n // 3, size=n), rng.uniform(1, 3, n) if weighted else None
    X = with_constant(level + rng.normal(size=n), 1e-8 * rng.normal(size=n)[groups])
    y = X @ [1, slope, 3e8] + rng.normal(size=n)[groups] / 2 + rng.normal(size=n)
    fit = glm.fit_reml(X, y, S.random_effects(groups), weights=weights)
    assert (found[0] is not None) == is_shortcut
    direct, error = glm.fit(X, y, fit.Sigma, method="refined"), model_of(fit).solution.error
    each_close(fit.se, direct.se, error)
    ours, exact = (glm.t_test(one, np.eye(3), direct.beta).estimate for one in (fit, direct))
    assert (abs(ours - exact) <= error * fit.se).all()
    each_close(fit.log_likelihood, glm.fit_reml(X, y, Sigma=fit.Sigma).log_likelihood, 1e-6)


def test_a_series_seen_at_even_times_only():
    y = signal.lfilter([1], [1, 0.8], np.random.default_rng(3).normal(size=600))[::2]
    even, each = (glm.fit_reml(np.ones(300), y, S.ar1(k * np.arange(300))) for k in (2, 1))
    close(even.log_likelihood, each.log_likelihood)
    assert abs(row(even, "correlation at lag 2")[0] - 0.64) < 0.1
    for shown in (even, even.parameters):
        assert "sign of a correlation at lag 1 is not identified" in repr(shown)
    assert "sign" not in repr(each)


def test_a_negative_correlation_seen_only_across_gaps():
    rng = np.random.default_rng(4)
    time = np.cumsum(rng.choice([2, 2, 2, 3], 400))
    y = signal.lfilter([1], [1, 0.8], rng.normal(size=time[-1] + 1))[time]
    assert (
        abs(row(glm.fit_reml(np.ones(400), y, S.ar1(time)), "correlation at lag 1")[0] + 0.8) < 0.05
    )


def test_twelve_visits_give_the_pooled_covariance():
    rng, (subject, visit) = np.random.default_rng(5), np.divmod(np.arange(480), 12)
    Y = (
        rng.normal(size=(40, 12)).cumsum(axis=1)
        / np.arange(1, 13) ** 0.5
        * np.geomspace(1, 100, 12)
    )
    X = np.eye(24)[visit + 12 * (subject % 2)]
    fit = glm.fit_reml(X, Y.ravel(), S.unstructured(visit, subject))
    pooled = (np.cov(Y[::2].T) + np.cov(Y[1::2].T)) / 2
    each_close(fit.sigma2 * fit.Sigma.to_dense()[:12, :12], pooled, 1e-7)
    each_close(glm.t_test(fit).df, 38, 1e-5)


D = Study(0)
Y = D.rng.normal(size=D.n) + 2 * D.rng.normal(size=6)[D.site]


@pytest.mark.parametrize(
    ("structures", "message"),
    [
        ([S.random_effects(np.arange(D.n))], "'sd groups'"),
        ([S.random_effects(D.site), S.random_effects(np.arange(D.n))], "'sd groups 2':"),
        ([S.random_effects(D.arm)], "'sd groups'"),  # X has these already
        ([S.random_effects(np.zeros(D.n))], "'sd groups'"),
        ([S.random_effects(D.site), S.random_effects(D.site)], "'sd groups', 'sd groups 2'"),
        ([S.random_effects(D.site), S.equicorrelated(D.site)], "'sd groups', 'correlation within"),
        ([S.random_effects(D.site), S.unstructured(np.arange(D.n) * 0, np.arange(D.n))], None),
        ([S.random_effects(D.subject, with_constant(D.arm))], "groups: z"),
        ([S.random_effects(D.subject), S.unstructured(D.visit, D.subject)], "sd groups"),
        ([S.random_effects(D.site, D.Z[:, [0, 0]])], "column of Z"),
        ([S.equicorrelated(np.arange(D.n))], "correlation within groups"),
        ([S.ar1(D.week, groups=np.arange(D.n))], "correlation of ar1"),
        ([S.unstructured(D.visit + 4 * D.arm, D.subject)], "correlation visits 0, 4"),
        ([S.power_variances(np.full(D.n, 2))], "power"),
        ([S.components(2 * np.eye(D.n))], "'sd V1'"),
        ([S.custom(lambda p: p[0] * D.dose, [1], bounds=[(0, None)])], "'theta0'"),
    ],
)
def test_what_is_not_identified(structures, message):
    if message is None:  # a structure with nothing to estimate does no harm
        assert len(glm.fit_reml(D.X, Y, *structures).parameters.names) == 2
        return
    with pytest.raises(glm.GLMError, match=f"cannot identify.*{message}"):
        glm.fit_reml(D.X, Y, *structures)


def test_huge_nested_effects_are_not_called_unidentified():
    rng, i = np.random.default_rng(0), np.arange(120)
    y = rng.normal(size=10)[i // 12] + 1e7 * rng.normal(size=40)[i // 3] + rng.normal(size=120)
    with pytest.raises(glm.GLMError, match=r"cannot settle 'sd groups'.*1e7 times"):
        glm.fit_reml(np.ones(120), y, S.random_effects(i // 12), S.random_effects(i // 3))


@pytest.mark.parametrize("sizes", [[4], [4, 20]])
def test_many_rows_in_balanced_groups_give_the_analysis_of_variance(sizes):
    rng, n = np.random.default_rng(6), 8000
    i, offset = rng.permutation(n), rng.normal(size=n)
    y = 50 + sum(rng.normal(size=n)[i // size] for size in [1, *sizes])
    effects = [S.random_effects(i // size) for size in sizes]
    fit = glm.fit_reml(np.ones(n), y + offset, *effects, offset=offset)

    means = [(np.bincount(i // size, y) / size)[i // size] for size in [1, *sizes, n]]
    squares = (np.diff(means, axis=0) ** 2).sum(axis=1) / -np.diff(n / np.array([1, *sizes, n]))
    variances = np.append(np.diff(squares) / sizes, squares[0])
    each_close(fit.parameters.estimate**2, variances, 1e-7)
    each_close(fit.beta, y.mean(), 1e-12)
    each_close(fit.se**2, squares[-1] / n, 1e-7)
    assert fit.r_squared_marginal == 0


@pytest.mark.parametrize(("p", "q"), [(0, 2), (3, 0), (1, 3), (3, 2)])
@pytest.mark.parametrize("lags", [np.arange(12), np.array([0, 1, 2, 5, 400])])
def test_arma_correlations_are_those_of_the_impulse_response(p, q, lags):
    term, theta = Arma(p, q, np.arange(20.0)), np.array([0.9, -0.4, 0.3, 0.7, -0.5])[: p + q]
    values = [
        own.inverse_link(z) for own, z in zip(term.quantities, term.report(theta, 0), strict=True)
    ]
    psi = signal.lfilter([1, *values[p:]], [1, *np.negative(values[:p])], np.eye(1, 2000)[0])
    expected = np.array([psi[k:] @ psi[: len(psi) - k] for k in lags]) / (psi @ psi)
    close(term.at_lags(theta, 1.0 * lags), expected)


def test_arma_correlations_decay_evenly_where_two_unit_roots_nearly_cancel():
    rho = Arma(1, 1, np.arange(20.0)).at_lags(np.array([8.0, 6.0]), np.arange(1.0, 20))
    assert abs(rho[1:] - np.tanh(8) * rho[:-1]).max() < 1e-13


def test_a_slope_from_two_visits_is_not_identified():
    with pytest.raises(glm.GLMError, match="cannot identify"):
        X = with_constant(DRUG)
        glm.fit_reml(X, SLEEP.ravel(), S.random_effects(PATIENT, X))


def test_a_likelihood_without_a_maximum():
    X, y, groups = calm_groups()
    for structure, name in [(S.random_effects, "sd groups"), (S.equicorrelated, "correlation")]:
        with pytest.raises(glm.GLMError, match=f"did not converge.*{name}"):
            glm.fit_reml(X, y[groups], structure(groups))
    with pytest.raises(glm.GLMError, match=r"did not converge.*visits"):
        glm.fit_reml(np.ones(20), np.tile(SLEEP[0], 2), S.unstructured(DRUG, PATIENT))
    changes = (SLEEP - SLEEP[0]).ravel()  # from a baseline that is left in
    for structure in (S.unstructured(DRUG, PATIENT), S.group_variances(DRUG)):
        with pytest.raises(glm.GLMError, match=r"did not converge.*sd"):
            glm.fit_reml(with_constant(DRUG), changes, structure)


def kinship(rng, n):
    genes = rng.binomial(2, 0.3, (n, n)) * 1.0
    genes -= genes.mean(axis=0)
    return genes @ genes.T / n, genes @ rng.normal(size=n) / n**0.5


@pytest.mark.parametrize("several", [False, True])
def test_a_centred_kinship_matrix_and_almost_no_noise(several):
    reached = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        (K, g), (K2, g2) = kinship(rng, 60), kinship(rng, 60)
        X = with_constant(rng.normal(size=60))
        y = X @ [1, 2] + g + several * g2 + 1e-6 * rng.normal(size=60)
        fit = glm.fit_reml(X, y, S.components(*[K, K2][: 1 + several]))
        sd, at_boundary = row(fit, "sd residual")
        assert at_boundary == (sd < 1e-3)
        assert np.isfinite(glm.t_test(fit).pvalue).all()
        if at_boundary:
            reached += 1
            V = sum(s**2 * M for s, M in zip(fit.parameters.estimate[:-1], [K, K2], strict=False))
            exact = glm.fit(X, y, V)
            close(fit.beta, exact.beta, 1e-5)
            each_close(fit.se[1], exact.se[1], 1e-4)
    assert reached


def test_precise_replicates_are_not_a_boundary():
    rng, groups = np.random.default_rng(6), np.arange(60) // 3
    y = rng.normal(size=20)[groups] + 1e-5 * rng.normal(size=60)
    fit = glm.fit_reml(np.ones(60), y, S.random_effects(groups))
    within = y.reshape(20, 3).var(axis=1, ddof=1).mean()
    between = y.reshape(20, 3).mean(axis=1).var(ddof=1) - within / 3
    each_close(fit.parameters.estimate**2, [between, within], 1e-6)
    assert not fit.parameters.at_boundary.any()


def test_independent_errors_put_a_range_at_its_limit():
    x, y = np.arange(30.0), np.resize([1.0, -1], 30) + np.random.default_rng(7).normal(size=30) / 2
    ordinary = glm.fit_reml(np.ones(30), y)
    for structure in (S.spatial(x), S.spatial(x, nugget=True), S.ar1(x**1.1)):
        fit = glm.fit_reml(np.ones(30), y, structure)
        assert fit.parameters.at_boundary[0]
        close(fit.log_likelihood, ordinary.log_likelihood, 1e-7)
        each_close(glm.t_test(fit).df, 29, 1e-5)


def test_a_moving_average_with_a_unit_root():
    """Differences of independent errors have ϑ₁ = −1, where the estimate often lands."""
    y = np.diff(np.random.default_rng(1).normal(size=61))
    first, second = (glm.fit_reml(np.ones(60), y, S.arma(np.arange(60), 0, q)) for q in (1, 2))
    assert row(first, "ma1") == (pytest.approx(-1, abs=1e-4), True)
    close(second.parameters.estimate[:2].sum(), -1, 1e-4)
    np.testing.assert_array_equal(second.parameters.at_boundary, [True, True, False])
    assert "At the boundary: ma1, ma2" in repr(second)


def test_a_cycle_that_never_dies_out_puts_both_polynomials_on_the_boundary():
    rng, time = np.random.default_rng([7, 180]), np.arange(60)
    y = rng.normal(size=61)[1:] + 2 * np.sin(time + rng.normal(size=(2, 60))[1, 0])
    table = glm.fit_reml(np.ones(60), y, S.arma(time, 2, 2)).parameters
    close(table.estimate[:4], [2 * np.cos(1), -1, -2 * np.cos(1), 1], 1e-2)
    np.testing.assert_array_equal(table.at_boundary, [True] * 4 + [False])


def series_with_levels(seed, length):
    rng, (series, time) = np.random.default_rng(seed), np.divmod(np.arange(120), length)
    ma, ar = rng.uniform(-0.9, 0.9, 2)
    y = signal.lfilter([1, ma], [1, ar], rng.normal(size=120))
    return series, time, y + rng.normal(size=12)[series] * rng.choice([0, 1, 5])


@pytest.mark.parametrize("seed", [44, 224])
def test_roots_that_cancel_at_1_give_each_series_a_level(seed):
    series, time, y = series_with_levels(seed, 60)
    X = with_constant(time)
    fit = glm.fit_reml(X, y, S.arma(time, 2, 1, groups=series))
    limit = glm.fit_reml(X, y, S.ar1(time, groups=series), S.random_effects(series))
    np.testing.assert_array_equal(fit.parameters.at_boundary, [True, True, True, False])
    close(fit.log_likelihood, limit.log_likelihood, 1e-7)
    each_close(invariants(fit), invariants(limit), 5e-4)


def test_an_arma_peak_in_a_corner():
    """A lower peak is near independence."""
    series, time, y = series_with_levels(113, 60)
    X, errors = with_constant(time), S.arma(time, 1, 1, groups=series)
    fit = glm.fit_reml(X, y, errors, S.random_effects(series))
    phi, lags = 0.8, abs(time - time[:, None])
    C = np.where(lags, (phi - 1) / 2 * phi ** (lags - 1.0), 1) * (series == series[:, None])
    assert fit.log_likelihood >= glm.fit_reml(X, y, Sigma=C).log_likelihood  # where ϑ = −1
    assert row(fit, "ma1") == (pytest.approx(-1, abs=1e-4), True)


@pytest.mark.parametrize(
    ("seed", "dimensions", "range_", "nugget"),
    [
        (26, 2, 0.346, 0),
        (130, 1, 0.73, 0),
        (87, 1, 0.202, 0.162),
        (93, 2, 0.682, 0.791),
    ],
)
def test_the_highest_of_a_spherical_kernel_s_many_peaks(seed, dimensions, range_, nugget):
    """The range and the nugget are the best of a grid of 400 by 60."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(40, dimensions))
    distances = np.linalg.norm(places[:, None] - places, axis=2)

    def Sigma(range_, nugget):
        d = np.minimum(distances / range_, 1)
        return (1 - nugget) * (1 - 1.5 * d + 0.5 * d**3) + nugget * np.eye(40)

    y = np.linalg.cholesky(Sigma(rng.uniform(0.2, 0.8), 0.2 * (nugget > 0))) @ rng.normal(size=40)
    fit = glm.fit_reml(np.ones(40), y, S.spatial(places, kernel="spherical", nugget=nugget > 0))
    on_grid = glm.fit_reml(np.ones(40), y, Sigma=Sigma(range_, nugget))
    assert fit.log_likelihood > on_grid.log_likelihood


def test_known_variances_over_four_orders():
    """The estimate is the best of a fine grid, though the likelihood can have two peaks."""
    v, grid, zeros = np.geomspace(1e-3, 10, 8), np.append(0, np.geomspace(1e-6, 100, 2000)), 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=8) * np.sqrt(v * rng.choice([1, 1, 6], 8) + rng.choice([0, 0.1]))
        fit = glm.fit_reml(np.ones(8), y, S.random_effects(range(8)), Sigma=v, sigma2=1)
        w = 1 / (v + grid[:, None])
        e = y - (w @ y / w.sum(axis=1))[:, None]
        deviance = (
            (w * e**2 - np.log(w)).sum(axis=1) + np.log(w.sum(axis=1)) + 7 * np.log(2 * np.pi)
        )
        assert -1e-9 < 2 * fit.log_likelihood + deviance.min() < 1e-4
        assert 0 <= glm.f_test(fit, [1]).pvalue <= 1
        zeros += fit.parameters.estimate[0] == 0
    assert 0 < zeros < 40


def test_few_groups_of_many_rows_have_their_exact_df():
    rng, groups = np.random.default_rng(8), np.arange(200_000) % 5
    for sd in (0.01, 1):
        y = rng.normal(size=200_000) + sd * np.arange(5)[groups]
        for structure in (S.random_effects, S.equicorrelated):
            each_close(glm.t_test(glm.fit_reml(np.ones(len(y)), y, structure(groups))).df, 4, 5e-4)


def test_nested_effects_that_dwarf_the_errors():
    """Rounding blurs this likelihood, so its curvature needs wider differences."""
    rng, i = np.random.default_rng(9), np.arange(600)
    y = rng.normal(size=600) + 1e4 * (rng.normal(size=60)[i // 10] + rng.normal(size=20)[i // 30])
    fit = glm.fit_reml(np.ones(600), y, S.random_effects(i // 10), S.random_effects(i // 30))
    each_close(glm.t_test(fit).df, 19, 2e-3)
    each_close(fit.se**2, y.reshape(20, 30).mean(axis=1).var(ddof=1) / 20, 1e-3)


@pytest.mark.parametrize(
    ("seed", "ratio"), [(0, 1e5), (16, 10**5.5), (57, 1e6), ([0, 51], 1e6), ([0, 35], 5e6)]
)
def test_nested_effects_of_millions_of_times_the_errors(seed, ratio):
    rng, i = np.random.default_rng(seed), np.arange(120)
    y = rng.normal(size=120) + ratio * (rng.normal(size=24)[i // 5] + rng.normal(size=8)[i // 15])
    fit = glm.fit_reml(np.ones(120), y, S.random_effects(i // 5), S.random_effects(i // 15))
    each_close(fit.se**2, y.reshape(8, 15).mean(axis=1).var(ddof=1) / 8, 1e-6)
    each_close(glm.t_test(fit).df, 7, 1e-5)


@pytest.mark.parametrize("ratio", [1e5, 3e6])
@pytest.mark.parametrize("seed", range(2))
def test_rounding_is_not_taken_for_a_peak(seed, ratio):
    """Crossed effects this large are at the edge of what can be computed."""
    rng, (a, b) = np.random.default_rng(seed), np.divmod(np.arange(120), 15)
    Y = rng.normal(size=(8, 15)) + ratio * (rng.normal(size=(8, 1)) + rng.normal(size=15))
    structures = S.random_effects(a), S.random_effects(b)
    if ratio > 1e6:
        with pytest.raises(glm.GLMError, match="cannot be factored accurately"):
            glm.fit_reml(np.ones(120), Y.ravel(), *structures)
        return
    parts = np.array([Y.mean(axis=1).var(ddof=1) / 8, Y.mean(axis=0).var(ddof=1) / 15])
    test = glm.t_test(glm.fit_reml(np.ones(120), Y.ravel(), *structures))
    each_close(test.se**2, parts.sum(), 1e-3)
    each_close(test.df, parts.sum() ** 2 / (parts**2 / [7, 14]).sum(), 1e-3)


@pytest.mark.parametrize(
    ("levels", "seed", "ratio", "in_blocks"),
    [((3, 40), 2, 2e5, True), ((8, 15), 1, 3e4, False), ((8, 15), 2, 3e3, False)],
)
def test_huge_crossed_effects_give_the_right_df_or_none(
    levels, seed, ratio, in_blocks, monkeypatch
):
    """Effects this large are as good as observed, so their sample variances give the answer."""
    if not in_blocks:
        monkeypatch.setattr(reductions, "_MOST_ENTRIES", 0)
    rng = np.random.default_rng(seed)
    groups = [rng.permutation(np.arange(150) % k) for k in levels]
    effects = [ratio * rng.normal(size=k) for k in levels]
    y = rng.normal(size=150) + effects[0][groups[0]] + effects[1][groups[1]]
    parts = np.array([b.var(ddof=1) / len(b) for b in effects])
    try:
        df = glm.t_test(glm.fit_reml(np.ones(150), y, *map(S.random_effects, groups))).df
    except glm.GLMError as error:
        assert ratio > 1e4
        assert "as fixed effects" in str(error)
    else:
        each_close(df, parts.sum() ** 2 / (parts**2 / np.subtract(levels, 1)).sum(), 5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_covariance_of_four_effects_in_any_order(seed):
    rng, groups = np.random.default_rng(seed), np.arange(400) // 10
    Z = with_constant(*rng.normal(size=(3, 400)))
    y = rng.normal(size=400) + (
        (rng.normal(size=(40, 2)) @ [[1, 2, 0, 1], [0, 0, 1, 1]])[groups] * Z
    ).sum(1)
    a, b = (glm.fit_reml(Z, y, S.random_effects(groups, own)) for own in (Z, Z[:, ::-1]))
    close(a.log_likelihood, b.log_likelihood)
    each_close(invariants(a), invariants(b), 1e-4)


def test_a_mean_that_leaves_the_visits_far_apart():
    """Ordinary residuals then give a poor start. The answer is in closed form for complete data."""
    rng, (subject, visit) = np.random.default_rng(10), np.divmod(np.arange(240), 4)
    Y = rng.normal(size=(60, 4)).cumsum(axis=1) + 20 * np.arange(4)
    fit = glm.fit_reml(np.ones(240), Y.ravel(), S.unstructured(visit, subject), criterion="ml")
    weights = np.linalg.solve(np.cov(Y.T), np.ones(4))
    each_close(fit.beta, weights @ Y.mean(axis=0) / weights.sum(), 1e-6)


def test_studies_that_agree_exactly():
    v = np.geomspace(0.1, 1, 5)
    fit = glm.fit_reml(np.ones(5), np.full(5, 2), S.random_effects(range(5)), Sigma=v, sigma2=1)
    assert row(fit, "sd groups") == (0, True)
    test = glm.t_test(fit)
    each_close(test.pvalue, 2 * stats.norm.sf(2 * (1 / v).sum() ** 0.5))


def test_the_solver_s_doubts_are_passed_on():
    X = np.column_stack([D.X, D.X[:, 3] + 1e-12 * D.dose])
    with pytest.warns(glm.GLMWarning, match="ill-conditioned"):
        glm.fit_reml(X, Y, S.random_effects(D.site), sigma2=1)


@pytest.mark.parametrize(("sizes", "expected"), [((2, 10), 2), ((2, 2), 1), ((5, 11), 5.2)])
def test_the_joint_df_of_two_means_with_their_own_variances(sizes, expected):
    """The means have ν = size − 1. F has 2 + 1/mean(1/(ν − 2)), or at most 2 if a ν is."""
    groups = np.repeat([0, 1], sizes)
    y = np.sin(np.arange(len(groups)) ** 2) * (1 + 3 * groups)
    fit = glm.fit_reml(np.eye(2)[groups], y, S.group_variances(groups))
    each_close(glm.f_test(fit, np.eye(2)).df_den, expected, 1e-5)


@pytest.mark.parametrize("df", METHODS)
def test_studies_of_one_known_variance_give_the_one_sample_t_test(df):
    """τ² + 0.25 is the sample variance s², and the information gives it the variance 2s⁴/9."""
    y, s2 = SLEEP[0], SLEEP[0].var(ddof=1)
    fit = glm.fit_reml(np.ones(10), y, S.random_effects(PATIENT[:10]), sigma2=0.25, df=df)
    each_close(glm.t_test(fit).pvalue, stats.ttest_1samp(y, 0).pvalue, 1e-5)
    margin = stats.norm.ppf(0.975) * s2 * (2 / 9) ** 0.5 / (2 * (s2 - 0.25))  # of log τ
    expected = (s2 - 0.25) ** 0.5 * np.exp([-margin, margin])
    each_close(np.append(fit.parameters.low, fit.parameters.high), expected, 1e-5)


def test_a_tiny_nugget_is_a_peak_though_rounding_blurs_it():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 10, 25))
    y = np.sin(x) + x + 1e-3 * rng.normal(size=25)
    fit = glm.fit_reml(np.ones(25), y, S.spatial(x, kernel="gaussian", nugget=True))
    _, nugget, sd = fit.parameters.estimate
    assert 0.5e-3 < sd * nugget**0.5 < 2e-3


def test_a_peak_that_shows_only_if_the_correlation_is_scanned_first():
    model = Model("matern32 raters", 51, subjects=8)
    model.y = model.d.rng.normal(size=model.d.n)
    long_range = model.log_likelihood(np.array([1e3, 2.2e-6, 0, 600]))  # the other peak is lower
    assert model.fit().log_likelihood > long_range > -39


def test_a_repeated_effect_on_a_sharply_bent_ridge_is_not_identified():
    d = Study(32, 24)
    y, subject = d.rng.normal(size=d.n), np.unique(d.subject, return_inverse=True)[1]
    y += 0.5 * (d.rng.normal(size=6)[d.site] + d.rng.normal(size=40)[subject])
    with pytest.raises(glm.GLMError, match="cannot identify"):
        glm.fit_reml(d.X, y, S.random_effects(d.subject), S.random_effects(d.subject))


def test_a_second_peak_that_the_grid_ranks_lower():
    rng = np.random.default_rng([2, 1])
    x = np.sort(rng.uniform(0, 10, 25))
    y = np.sin(x * rng.uniform(0.2, 3)) + rng.normal(size=25) * rng.choice([0.001, 0.1, 0.5, 3])
    y += x * rng.choice([0, 1])
    fit = glm.fit_reml(np.ones(25), y, S.spatial(x, kernel="gaussian", nugget=True))

    ranges, nuggets = np.meshgrid(np.geomspace(0.05, 50, 40), np.geomspace(1e-4, 1, 40))
    ranges, nuggets = ranges.reshape(-1, 1, 1), nuggets.reshape(-1, 1, 1)
    V = (1 - nuggets) * np.exp(-(((x - x[:, None]) / ranges) ** 2)) + nuggets * np.eye(25)
    inverse = np.linalg.inv(V)
    G = inverse.sum(axis=(1, 2))
    sse = inverse @ y @ y - (inverse @ y).sum(axis=1) ** 2 / G
    deviance = 24 * (np.log(2 * np.pi * sse / 24) + 1) + np.linalg.slogdet(V)[1] + np.log(G)
    assert -2 * fit.log_likelihood < deviance.min()  # the other peak is 0.9 above that


def test_kenward_and_roger_s_approximation_can_break_down():
    """For means with 1, 3 and 5 df, their formulas give a df of −0.15."""
    groups = np.repeat([0, 1, 2], [2, 4, 6])
    fit = glm.fit_reml(
        np.eye(3)[groups], SLEEP.ravel()[:12], S.group_variances(groups), df=METHODS[1]
    )
    with pytest.raises(glm.GLMError, match="breaks down"):
        glm.f_test(fit, np.eye(3))


@pytest.mark.parametrize(
    ("seed", "subjects", "structures"),
    [
        (0, 12, lambda d: [S.random_effects(np.arange(d.n))]),
        (1, 18, lambda d: [S.random_effects(d.subject)] * 2),
        (1, 18, lambda d: [S.random_effects(d.subject, with_constant(d.arm))]),
    ],
    ids=["off a boundary", "on one side only", "by a singular Hessian"],
)
def test_what_is_not_identified_where_no_effect_is_present(seed, subjects, structures):
    d = Study(seed, subjects)
    with pytest.raises(glm.GLMError, match="cannot identify"):
        glm.fit_reml(d.X, d.rng.normal(size=d.n), *structures(d))


def test_a_singular_covariance_is_noted_though_no_parameter_shows_it():
    """Every group has the same errors, so the three effects vary in exactly two directions."""
    rng, groups = np.random.default_rng(0), np.arange(120) // 6
    Z = np.tile(with_constant(*rng.normal(size=(2, 6))), (20, 1))
    b = rng.normal(size=(20, 2)) @ [[3, 0, 3], [0, 3, 3]]
    y = (b[groups] * Z).sum(axis=1) + np.tile(rng.normal(size=6), 20)
    fit = glm.fit_reml(Z, y, S.random_effects(groups, Z))
    assert not fit.parameters.at_boundary.any()
    assert "a covariance matrix is singular" in repr(fit)
