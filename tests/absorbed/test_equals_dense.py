"""The rule: absorbing equals fitting every indicator."""

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.linalg import conjugate_gradients
from glm_core.solver import absorbed_schur as schur
from glm_core.solver import absorbed_space
from tests.absorbed.problems import indicators, panel
from tests.helpers import close

pytestmark = pytest.mark.filterwarnings("ignore::glm_core.GLMWarning")
SEEDS = range(12)
FIELDS = "sse fitted residuals whitened_residuals r_squared r_squared_adj log_likelihood aic bic"
MEASURES = """leverage standardized_residuals jackknife_residuals predictive_residuals deleted_sigma
    cooks_distance dffits covratio"""


@pytest.fixture(params=["dense", "iteration", "sparse factor"])
def solver(request, monkeypatch):
    """Each way of solving for the levels, which only large problems would otherwise take."""
    if request.param != "dense":
        monkeypatch.setattr(schur.Schur, "_dense_cost", np.inf)
        by_iteration = request.param == "iteration"
        monkeypatch.setattr(conjugate_gradients, "_WINDOW", 10**6 if by_iteration else 1)
        monkeypatch.setattr(schur.Schur, "_is_cheaper_to_factor", lambda *_: True)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_fit(seed, solver):
    it = panel(seed)
    fit, dense = it.fit, it.dense
    assert (fit.rank, fit.df_resid, fit.n_obs) == (dense.rank, dense.df_resid, dense.n_obs)
    assert fit.digits >= 12
    close(fit.beta, dense.beta[: it.p], 1e-11)
    close(fit.se, dense.se[: it.p], 1e-11)
    for name in FIELDS.split():
        close(getattr(fit, name), getattr(dense, name), 1e-11)
    only_factors = glm.fit(indicators(*it.factors), it.y, **it.options)
    close(fit.r_squared_within, 1 - dense.sse / only_factors.sse)
    close(*(glm.summary(f, about_zero=True).r_squared_adj for f in (fit, dense)))


@pytest.mark.parametrize("seed", SEEDS)
def test_deletion_measures_and_collinearity(seed):
    it = panel(seed)
    for name in MEASURES.split():
        close(getattr(glm, name)(it.fit), getattr(glm, name)(it.dense))
    close(glm.dfbetas(it.fit), glm.dfbetas(it.dense)[:, : it.p])
    close(glm.standardized_coefficients(it.fit), glm.standardized_coefficients(it.dense)[: it.p])
    close(1 / glm.variance_inflation(it.fit), 1 / glm.variance_inflation(it.dense)[: it.p])


@pytest.mark.parametrize("seed", SEEDS)
def test_sandwiches(seed):
    it = panel(seed)
    clusters = [it.factors[0] // 2, np.arange(it.n) % 7, it.factors[-1]][seed % 3]
    for kind in ["HC0", "HC1", "HC2", "HC3", "CR0", "CR2", "CR3"]:
        options = {"clusters": clusters} if kind[0] == "C" else {}
        ours, dense = (glm.t_test(glm.sandwich(f, kind, **options)) for f in (it.fit, it.dense))
        close(ours.se, dense.se[: it.p])
        close(
            np.where(np.isnan(ours.se).T, 0, ours.df),
            np.where(np.isnan(ours.se).T, 0, dense.df[: it.p]),
        )
    for options in [{"lags": 2}, {"kind": "DK", "lags": 1, "time": np.arange(it.n) // 4}]:
        close(glm.sandwich(it.fit, **options).se, glm.sandwich(it.dense, **options).se[: it.p])


@pytest.mark.parametrize("seed", SEEDS)
def test_cr1_leaves_out_the_factors_that_are_nested_in_the_clusters(seed):
    it = panel(seed)
    used = ~np.isnan(it.y.reshape(it.n, -1)[:, 0]) & (it.options.get("weights", 1) > 0)
    clusters = it.factors[0][used]
    others = [
        g[used] for g in it.factors if len({*zip(g[used], clusters, strict=True)}) > len({*g[used]})
    ]
    of_X = it.fit.rank - np.linalg.matrix_rank(indicators(*(g[used] for g in it.factors)))
    K = of_X + np.linalg.matrix_rank(indicators(0 * clusters, *others))
    n, G = used.sum(), len({*clusters})
    robust, plain = (glm.sandwich(it.fit, kind, clusters=it.factors[0]) for kind in ("CR1", "CR0"))
    close(robust.se, plain.se * np.sqrt(G / (G - 1) * (n - 1) / (n - K)))
    assert "nested in the clusters" in str(glm.t_test(robust))


@pytest.mark.parametrize("seed", SEEDS)
def test_predictions_and_effects(seed, solver):
    it = panel(seed)
    rng = np.random.default_rng(seed)
    picks = [np.append(np.arange(9), rng.integers(it.n, size=9)) for _ in it.factors]
    labels = tuple(g[rows] for g, rows in zip(it.factors, picks, strict=True))
    X_new = it.X[picks[0]]
    D_new = np.hstack([indicators(g)[rows] for g, rows in zip(it.factors, picks, strict=True)])
    options = {"offset": 2.0, "variance": 0.5}
    ours = glm.prediction_interval(it.fit, X_new, absorb=labels, **options)
    dense = glm.prediction_interval(it.dense, np.hstack([X_new, D_new]), **options)
    close(ours.low, dense.low)
    close(glm.predict(it.fit, X_new, absorb=labels, offset=2.0), dense.estimate)

    effects = glm.absorbed_effects(it.fit)
    every = [(j, level) for j, g in enumerate(it.factors) for level in np.unique(g)]
    names = list(dict.fromkeys(effects.groups))
    own = [
        every.index((names.index(g), x))
        for g, x in zip(effects.groups, effects.levels, strict=True)
    ]
    first = [own[effects.groups.index(g)] for g in effects.groups]
    each = np.eye(it.p + len(every))[it.p :]
    expected = glm.confidence_interval(it.dense, each[own] - each[first])
    close(effects.estimate, expected.estimate)
    close(effects.se, expected.se)


@pytest.mark.parametrize("seed", [1, 3, 4, 6])
def test_other_responses_restrictions_and_checks(seed):
    it = panel(seed)
    rng = np.random.default_rng(seed)
    K, y, Z = np.eye(it.p)[-1], rng.normal(size=it.n), rng.normal(size=(it.n, 3))
    Z[:, 2] = 1e3 * np.cos(it.factors[0])
    pairs = [
        (glm.refit(it.fit, y), glm.refit(it.dense, y)),
        tuple(
            glm.restricted_fit(f, np.pad(K, (0, len(f.names) - it.p)), 0.5)
            for f in (it.fit, it.dense)
        ),
    ]
    for ours, dense in pairs:
        assert ours.rank == dense.rank
        close(ours.residuals, dense.residuals)
        close(ours.r_squared, dense.r_squared)
        close(glm.cooks_distance(ours), glm.cooks_distance(dense))
    for check in [lambda f: glm.add1(f, Z), glm.durbin_watson, lambda f: glm.breusch_pagan(f, Z)]:
        close(check(it.fit).pvalue, check(it.dense).pvalue)


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_comparisons_with_fewer_columns_or_fewer_factors(seed):
    it = panel(seed)
    D = indicators(*it.factors)
    for X, absorb, same in [
        (it.X[:, :-1], it.factors, np.hstack([it.X[:, :-1], D])),
        (
            it.X[:, :-1],
            it.factors[0] // 3,
            np.hstack([it.X[:, :-1], indicators(it.factors[0] // 3)]),
        ),
        (it.X, None, it.X),
    ]:
        reduced = glm.fit(X, it.y, absorb=absorb, **it.options)
        expected = glm.compare(glm.fit(same, it.y, **it.options), it.dense)
        for test in glm.compare(reduced, it.fit), glm.compare(reduced, it.dense):
            assert test.df_num == expected.df_num
            close(test.statistic, expected.statistic)
    with pytest.raises(glm.GLMError, match="A test of absorbed factors"):
        glm.compare(reduced, glm.sandwich(it.fit))
    with pytest.raises(glm.GLMError, match="not nested"):
        glm.compare(glm.fit(it.X, it.y, absorb=np.arange(it.n) % 2, **it.options), it.fit)


@pytest.mark.parametrize("by_weights", [False, True])
@pytest.mark.parametrize("n_treated", [1, 2, 11])
def test_an_effect_that_rests_on_one_state(n_treated, by_weights, monkeypatch):
    """With one treated state, or one control, the column itself need not lie within a cluster."""
    if by_weights:  # as in a large panel
        monkeypatch.setattr(absorbed_space, "_SLIGHT_WORK", 0)
        monkeypatch.setattr(absorbed_space, "_WORK_OF_A_COLUMN", 0)
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(72), 6)
    X = np.column_stack(
        [(state < n_treated) & (year > 2), rng.normal(size=72), np.arange(72) == 70]
    )
    y, w = rng.normal(size=72), rng.uniform(1, 3, 72)
    fit = glm.fit(X, y, absorb=(state, year), weights=w)
    dense = glm.fit(np.hstack([X, indicators(state, year)]), y, weights=w)
    K = np.column_stack([np.linspace(0, 0.4, 21), np.ones(21), np.zeros(21)])
    K = np.vstack([np.eye(3), K])
    for options in [{"kind": "CR0", "clusters": state}, {"kind": "HC0"}]:
        ours = glm.t_test(glm.sandwich(fit, **options), K).se
        close(ours, glm.t_test(glm.sandwich(dense, **options), np.pad(K, [(0, 0), (0, 18)])).se)
        assert np.isnan(ours[0]) == (n_treated != 2 and options["kind"] == "CR0")


def test_the_wild_bootstrap(solver):
    for seed in (1, 3):
        it = panel(seed)
        for clusters in np.arange(it.n) % 7, it.factors[0] // 3:
            options = {"clusters": clusters, "n_resamples": 99, "rng": 0}
            ours = glm.wild_bootstrap(it.fit, np.eye(it.p)[-1], **options)
            dense = glm.wild_bootstrap(it.dense, np.eye(len(it.dense.names))[it.p - 1], **options)
            close([ours.pvalue, ours.low, ours.high], [dense.pvalue, dense.low, dense.high])


def test_contrasts_are_predicted_without_labels():
    rng, design = np.random.default_rng(2), glm.design
    data = {"a": rng.choice(list("pqr"), 60), "g": rng.integers(5, size=60)}
    data |= {"x": rng.normal(size=60), "y": rng.normal(size=60)}
    fit, dense = (glm.fit(*design.from_formula(f"y ~ a * x {g}", data)) for g in ("| g", "+ C(g)"))
    for rows_of in (
        lambda f: design.effects(design.marginal_means(f, "a")),
        lambda f: design.pairwise(design.marginal_means(f, "a")),
        lambda f: design.slopes(f, "x", "a"),
    ):
        close(glm.predict(fit, rows_of(fit)), glm.predict(dense, rows_of(dense)))
    with pytest.raises(glm.GLMError, match="`absorb`"):
        glm.predict(fit, design.marginal_means(fit, "a"))
    with pytest.raises(glm.GLMError, match="differ in their mix"):
        glm.predict(fit, design.effects(design.group_means(fit, "a")))


def test_type_three_and_replicates():
    rng = np.random.default_rng(1)
    data = {"a": rng.choice(list("pq"), 80), "b": rng.choice(list("uvw"), 80)}
    data |= {"g": rng.integers(4, size=80), "y": rng.normal(size=80)}
    fit = glm.fit(*glm.design.from_formula("y ~ a * b | g", data))
    dense = glm.fit(*glm.design.from_formula("y ~ C(g) + a * b", data))
    for kind in (1, 2, 3):
        close(glm.anova(fit, kind=kind).pvalue, glm.anova(dense, kind=kind).pvalue[1:])
    close(glm.lack_of_fit(fit).pvalue, glm.lack_of_fit(dense).pvalue)
    close(
        *(
            glm.t_test(f, glm.design.pairwise(glm.design.marginal_means(f, "b"))).se
            for f in (fit, dense)
        )
    )
    close(*(glm.permutation_test(f, "a:b", n_resamples=99, rng=0).pvalue for f in (fit, dense)))
    with pytest.raises(glm.GLMError, match="only differences between means are estimable"):
        glm.confidence_interval(fit, glm.design.marginal_means(fit, "b"))
    with pytest.raises(glm.GLMError, match="variance=0"):
        glm.confidence_interval(fit, pd.DataFrame(data))
    for compared in glm.design.pairwise, glm.design.effects:
        with pytest.raises(glm.GLMError, match="differ in their mix"):
            glm.t_test(fit, compared(glm.design.group_means(fit, "b")))
