"""A REML fit as a `Fit`: its inputs, and the functions that take it."""

import dataclasses
import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import signal, stats

import glm_core as glm
from glm_core import structure as S
from glm_core.inputs import limits
from tests.helpers import close, each_close
from tests.reml.models import Model, Study

MODEL = Model("ar1 subjects", 0)
D, Y = MODEL.d, MODEL.y
FIT = MODEL.fit()
INTERCEPTS = S.random_effects(D.subject)


def same_fit(found, expected):
    close(found.log_likelihood, expected.log_likelihood)
    close(found.parameters.estimate, expected.parameters.estimate, 1e-6)
    each_close(glm.t_test(found).df, glm.t_test(expected).df, 1e-5)


@pytest.mark.parametrize("name", ["ar1 slopes", "unstructured", "power kinship", "custom", "arms"])
def test_dropped_rows(name):
    """Missing in y, missing in a structure, and of zero weight: one whole subject, and others."""
    model, subset = Model(name, 1), Model(name, 1)
    d, lost = model.d, np.flatnonzero(model.d.subject == "s3")
    kept, weights = np.delete(np.arange(d.n), [*lost, 0, 1, 2]), np.ones(d.n)
    for key, value in vars(d).items():
        if isinstance(value, np.ndarray):
            setattr(subset.d, key, value[kept])
    subset.d.V, subset.y = [V[np.ix_(kept, kept)] for V in d.V], subset.y[kept]
    subset.d.n, model.y[lost], weights[0] = len(kept), np.nan, 0
    d.subject, d.arm = d.subject.astype(object), d.arm.astype(float)
    d.subject[1] = None
    d.arm[1:3] = d.dose[1:3] = d.week[2] = np.nan
    model.y[2] = np.nan if name == "unstructured" else model.y[2]
    model.y[1:3] = np.nan if name == "custom" else model.y[1:3]
    fit, expected = model.fit(missing="drop", weights=weights), subset.fit()
    same_fit(fit, expected)
    close(fit.residuals[kept], expected.residuals, 1e-6)
    assert np.isnan(fit.residuals[[*lost, 1, 2]]).all()
    assert "Rows dropped" in repr(fit)
    if "slopes" in name:
        assert "s3" not in glm.random_effects(fit).levels
    if "kinship" in name:
        assert glm.random_effects(fit).levels == tuple(kept)


def test_labels_of_any_type_and_rows_in_any_order():
    expected, number = (
        glm.fit_reml(D.X, Y, INTERCEPTS),
        np.unique(D.subject, return_inverse=True)[1],
    )
    pairs = pd.DataFrame({"site": number // 5, "within": number % 5})
    for labels in (
        list(D.subject),
        -number / 2,
        pd.Series(D.subject, dtype="category"),
        pl.Series(D.subject),
        np.datetime64("2020-01-01") + number,
        pairs,
        pl.DataFrame(pairs.to_dict("list")),
        list(zip(D.site, D.subject, strict=True)),
    ):
        same_fit(glm.fit_reml(D.X, Y, S.random_effects(labels)), expected)
    order = np.lexsort((D.week, D.subject))
    structures = S.ar1(D.week[order], groups=D.subject[order]), S.random_effects(D.subject[order])
    same_fit(glm.fit_reml(D.X[order], Y[order], *structures), FIT)


def test_dates_of_any_library():
    days = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * D.week, unit="D"))
    months = np.datetime64("2020-01") + D.week.astype(int)
    for time in (
        days,
        days.dt.tz_localize("UTC"),
        days - days[0],
        pl.Series(days.to_numpy()),
        months,
    ):
        same_fit(glm.fit_reml(D.X, Y, S.ar1(time, groups=D.subject), INTERCEPTS), FIT)


def test_parameters_are_named_after_the_columns_of_z():
    frame = pd.DataFrame({"one": 1.0, "week": D.week, "y": Y})
    for Z, expected in [
        (D.Z, ["z0", "z1"]),
        (frame[["one", "week"]], ["one", "week"]),
        (frame.week, ["week"]),
        (pl.Series("week", D.week), ["week"]),
        (glm.design.from_formula("y ~ week", frame)[0], ["Intercept", "week"]),
    ]:
        fit = glm.fit_reml(D.X, Y, S.random_effects(D.subject, Z, correlated=False))
        assert fit.parameters.names[:-1] == tuple(f"sd groups: {name}" for name in expected)


def test_an_offset_and_dependent_columns():
    X = np.column_stack([D.X, D.X[:, 1] + D.X[:, 2]])
    fit = glm.fit_reml(X, Y + D.dose, *MODEL.structures(), offset=D.dose)
    close([fit.log_likelihood, fit.aic], [FIT.log_likelihood, FIT.aic])
    df = glm.t_test(FIT).df
    each_close(glm.t_test(fit).df, [df[0], np.nan, np.nan, df[3], np.nan], 1e-5)
    each_close(glm.t_test(fit, X[:3]).df, glm.t_test(FIT, D.X[:3]).df, 1e-5)


@pytest.mark.parametrize("df", ["satterthwaite", "kenward-roger", "residual"])
def test_without_a_structure_it_is_the_ordinary_fit(df):
    fit, ordinary = glm.fit_reml(D.X, Y, weights=D.dose, df=df), glm.fit(D.X, Y, weights=D.dose)
    close(glm.t_test(fit).pvalue, glm.t_test(ordinary).pvalue)
    close(glm.anova(fit).pvalue, glm.anova(ordinary).pvalue)
    close(glm.fit_reml(D.X, Y, criterion="ml").bic, glm.fit(D.X, Y).bic)
    known = glm.fit_reml(D.X, Y, sigma2=4, df=df)
    close(known.cov, 4 * known.cov_unscaled)
    assert repr(known)
    assert np.isinf(glm.t_test(known).df).all() == (df != "residual")
    assert 0 < glm.f_test(known, np.eye(4)[2:]).pvalue < 1


@pytest.mark.parametrize("df", ["satterthwaite", "kenward-roger"])
def test_a_known_mean(df):
    fit = glm.fit_reml(np.zeros((D.n, 0)), Y, INTERCEPTS, df=df)
    close(
        fit.log_likelihood,
        glm.fit_reml(np.zeros(D.n), Y, INTERCEPTS, criterion="ml").log_likelihood,
    )


def test_a_scale_of_the_function_s_own():
    own = S.custom(lambda p: p[0] * D.dose ** (2 * p[1]), [2, 0], bounds=[(0, 1e6), (None, None)])
    fit, power = (
        glm.fit_reml(D.X, Y, own, sigma2=1),
        glm.fit_reml(D.X, Y, S.power_variances(D.dose)),
    )
    close([fit.log_likelihood, fit.aic], [power.log_likelihood, power.aic])
    each_close(glm.t_test(fit).df, glm.t_test(power).df, 1e-4)


@pytest.mark.parametrize(
    ("start", "bounds"), [(0, (0, 0.9)), (0.5, (0, 0.9)), (-0.9, (-0.9, -0.8))]
)
def test_a_custom_parameter_stays_in_its_bounds(start, bounds):
    y, seen = signal.lfilter([1], [1, 0.5], D.X[:, 3]), []

    def ar1(theta):
        seen.append(theta[0])
        return glm.covariance.ar1(D.n, theta[0])

    table = glm.fit_reml(np.ones(D.n), y, S.custom(ar1, start, bounds=bounds)).parameters
    assert bounds[0] <= min(seen) <= max(seen) <= bounds[1]
    assert (table.estimate[0], table.at_boundary[0]) == (bounds[start < 0], True)


def test_a_custom_function_may_refuse_part_of_its_range():
    y = signal.lfilter([1], [1, -0.97], D.X[:, 3]) + np.sin(np.arange(D.n) ** 2)
    own = S.custom(lambda p: glm.covariance.ar1(D.n, p[0]), 0)
    same_fit(glm.fit_reml(D.X, y, own), glm.fit_reml(D.X, y, S.ar1(np.arange(D.n))))


def test_diagnostics_and_prediction_are_those_at_the_estimate():
    known = glm.fit(D.X, Y, FIT.Sigma.to_dense())
    for measure in (glm.leverage, glm.cooks_distance, glm.jackknife_residuals, glm.dfbetas):
        close(measure(FIT), measure(known))
    new = {"X_new": D.X[:2], "variance": 50, "covariance": FIT.Sigma.to_dense()[:2] / 2}
    found, expected = (glm.prediction_interval(fit, **new) for fit in (FIT, known))
    close([found.estimate, found.se], [expected.estimate, expected.se])
    robust = glm.sandwich(FIT, clusters=D.subject)
    close(robust.se, glm.sandwich(known, clusters=D.subject).se)
    assert (robust.parameters, robust.aic) == (FIT.parameters, FIT.aic)
    close(glm.random_effects(robust).se, glm.random_effects(FIT).se)
    assert "Satterthwaite" in repr(glm.summary(FIT))
    for refused in (glm.variance_interval, glm.posterior):
        with pytest.raises(glm.GLMError, match="this fit estimated it"):
            refused(FIT)


@pytest.mark.parametrize("df", ["satterthwaite", "kenward-roger"])
def test_restrictions_keep_the_estimate_of_sigma(df):
    fit = MODEL.fit(df=df)
    restricted = glm.restricted_fit(fit, [0, 0, 0, 1], 1)
    close(restricted.cov_unscaled[:3, :3], glm.fit(D.X[:, :3], Y, fit.Sigma).cov_unscaled)
    assert restricted.sigma2 == fit.sigma2
    assert "before its restrictions" in repr(restricted)
    close(glm.compare(restricted, fit).pvalue, glm.f_test(fit, [0, 0, 0, 1], 1).pvalue)
    with pytest.warns(glm.GLMWarning, match="before the restrictions"):
        assert np.isnan(restricted.aic)
    with pytest.raises(glm.GLMError, match="fit_reml again"):
        glm.refit(fit, Y)
    if df == "satterthwaite":
        # The restricted estimate is this combination of the free ones, to first order in θ̂.
        K = np.eye(4)[:3] - np.outer(fit.cov[:3, 3] / fit.cov[3, 3], [0, 0, 0, 1])
        each_close(glm.t_test(restricted).df[:3], glm.t_test(fit, K).df)
    X = np.column_stack([D.X, 1 - D.arm])
    wide = glm.restricted_fit(glm.fit_reml(X, Y, *MODEL.structures(), df=df), [0, 0, 0, 0, 1])
    close([*wide.se[:4], wide.aic], [*fit.se, fit.aic], 1e-8)


def test_the_residual_df_stay_those_of_the_estimate_of_sigma_under_restrictions():
    """With no structure, a restricted estimate over the full model's s is exactly t on n − 4."""
    fit = glm.restricted_fit(glm.fit_reml(D.X, Y, df="residual"), [0, 0, 0, 1])
    s2, small = np.linalg.lstsq(D.X, Y, rcond=None)[1] / (D.n - 4), glm.fit(D.X[:, :3], Y)
    t = small.beta / np.sqrt(s2 * np.diag(small.cov_unscaled))
    each_close(glm.t_test(fit).pvalue[:3], 2 * stats.t.sf(abs(t), D.n - 4))
    assert glm.f_test(fit, np.eye(4)[1:3]).df_den == D.n - 4


def test_a_custom_scale_that_runs_away_does_not_hide_the_random_effects():
    """The variances tend to be in proportion to the dose, as θ grows without limit."""
    y = D.dose**2 * D.X[:, 3] + 4 * np.sin(D.site**2)
    own, sites = (
        S.custom(lambda p: 1 + p[0] * D.dose, 1, bounds=[(0, None)]),
        S.random_effects(D.site),
    )
    fit, limit = glm.fit_reml(D.Z, y, own, sites), glm.fit_reml(D.Z, y, sites, Sigma=D.dose)
    close(fit.log_likelihood, limit.log_likelihood, 1e-8)
    each_close(glm.t_test(fit).df, glm.t_test(limit).df, 1e-4)


def test_a_power_of_a_negative_x():
    same_fit(*(glm.fit_reml(D.X, Y, S.power_variances(sign * D.dose)) for sign in (-1, 1)))


def test_a_custom_parameter_with_only_an_upper_bound():
    own = S.custom(lambda p: D.dose ** (2 * p[0]), 1, bounds=[(None, 2)])
    same_fit(glm.fit_reml(D.X, Y, own), glm.fit_reml(D.X, Y, S.power_variances(D.dose)))


def test_compare_estimates_the_sigma_of_an_ordinary_fit():
    ordinary = glm.fit(D.X[:, :3], Y)
    full = glm.fit_reml(D.X, Y, INTERCEPTS, S.power_variances(D.dose), sigma2=1, criterion="ml")
    expected = 2 * (full.log_likelihood - ordinary.log_likelihood)
    close(glm.compare(ordinary, full).statistic, expected)


def test_compare_warns_of_nesting_only_if_sigma_differs():
    small, large = (glm.fit_reml(X, Y, INTERCEPTS, criterion="ml") for X in (D.X[:, :3], D.X))
    assert "nested" not in repr(glm.compare(small, large))
    assert "nested" in repr(glm.compare(glm.fit(D.X, Y), large))


def test_the_printed_likelihood():
    expected = MODEL.log_likelihood(FIT.parameters.estimate)
    assert f"Log-likelihood {expected:.5g}" in repr(FIT)


def test_compare():
    ordinary, small = glm.fit(D.X, Y), glm.fit_reml(D.X, Y, INTERCEPTS)
    plain = glm.fit_reml(D.X, Y)
    test = glm.compare(ordinary, FIT)
    close(test.statistic, 2 * (FIT.log_likelihood - plain.log_likelihood))
    assert test.df_num == 2 and isinstance(test.df_num, int)
    by_ml = MODEL.fit(criterion="ml")
    for reduced, full, message in [
        (glm.fit_reml(D.X[:, :3], Y, INTERCEPTS), FIT, "only for the same X"),
        (glm.fit_reml(2 * D.X, Y, INTERCEPTS), FIT, "only for the same X"),
        (glm.fit_reml(D.X, Y + 1, INTERCEPTS), FIT, "different y"),
        (glm.fit_reml(D.X[1:], Y[1:]), FIT, "different observations"),
        (small, by_ml, "same criterion"),
        (glm.fit(D.dose, Y), by_ml, "not nested"),
        (FIT, small, "Check their order"),
        (glm.restricted_fit(small, [0, 1, 0, 0]), FIT, "without restrictions"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.compare(reduced, full)


@pytest.mark.parametrize("name", ["custom subjects", "equicorrelated kinship", "irregular slopes"])
def test_results_are_frozen_tables_that_pickle(name):
    fit = Model(name, 0).fit(df="kenward-roger")
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(glm.random_effects(copy)) == repr(glm.random_effects(fit))
    for result in (fit, fit.parameters, glm.random_effects(fit), glm.t_test(copy)):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert len(pd.DataFrame(result.to_dict()))
        arrays = [value for value in vars(result).values() if isinstance(value, np.ndarray)]
        assert not any(array.flags.writeable for array in arrays)
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.anything = 1


def test_a_fit_pickles_while_its_fields_are_first_read():
    """Another thread could read one between any two objects that pickle writes."""
    fit = MODEL.fit()
    unread = [name for name in dir(fit) if not name.startswith("_")]

    class Interrupted(pickle.Pickler):
        def reducer_override(self, value):
            if unread:
                getattr(fit, unread.pop())
            return NotImplemented

    Interrupted(file := io.BytesIO()).dump(fit)
    same_fit(pickle.loads(file.getvalue()), FIT)


@pytest.mark.parametrize("df", ["satterthwaite", "kenward-roger"])
def test_compare_after_pickling(df):
    full = MODEL.fit(df=df)
    reduced = glm.restricted_fit(full, [[0, 1, 3, 0], [0, 0, 1, 1]], [4, 2])
    expected = glm.compare(reduced, full)
    copies = [pickle.loads(pickle.dumps(fit)) for fit in (reduced, full)]
    for found in (glm.compare(copies[0], full), glm.compare(reduced, copies[1])):
        each_close([found.statistic, found.df_den], [expected.statistic, expected.df_den])


def test_a_refusal_for_memory_says_so(monkeypatch):
    monkeypatch.setattr(limits, "_limits", lambda: [(2**25, "this machine's memory")])
    rng = np.random.default_rng(0)
    crossed = map(S.random_effects, rng.integers(2000, size=(2, 6000)))
    with pytest.raises(glm.GLMError, match=r"^The Cholesky factor.*machine's memory"):
        glm.fit_reml(np.ones(6000), rng.normal(size=6000), *crossed)


def test_too_many_parameters():
    y, own = np.sin(np.arange(4200.0) ** 2), S.custom(lambda p: np.eye(D.n), np.ones(201))
    with pytest.raises(glm.GLMError, match=r"2099 parameters.*at most 2000"):
        glm.fit_reml(np.ones(4200), y, S.group_variances(np.arange(4200) // 2))
    with pytest.raises(glm.GLMError, match=r"201 parameters.*at most 200 for a custom"):
        glm.fit_reml(D.X, Y, own)


def test_progress_sees_the_steps_and_their_end():
    seen = []

    def progress(steps):
        for step in steps:
            seen.append(step)
            yield step
        seen.append("end")

    MODEL.fit(progress=progress)
    assert len(seen) > 3 and seen[-1] == "end"


@pytest.mark.parametrize("kind", ["series", "nested", "crossed", "large groups"])
def test_no_square_array_of_the_rows(kind):
    n, rng = 12_000, np.random.default_rng(0)
    i, rater = np.arange(n), rng.integers(40, size=n)
    y = rng.normal(size=n) + sum(rng.normal(size=n)[g] for g in (i // 4, i // 40, i // 3000, rater))
    structures = {
        "series": [S.ar1(i), S.random_effects(i // 3000)],
        "nested": [S.random_effects(i // 4), S.random_effects(i // 40)],
        "crossed": [S.random_effects(rater), S.random_effects(i // 4)],
        "large groups": [S.equicorrelated(i // 3000)],
    }[kind]
    tracemalloc.start()
    glm.cooks_distance(glm.fit_reml(np.ones(n), y, *structures))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 40


def test_a_structure_keeps_its_own_copy():
    d = Study(0)
    structures = S.ar1(d.week, groups=d.subject), S.random_effects(d.subject)
    d.week[:], d.subject[:] = 0, ""
    same_fit(glm.fit_reml(D.X, Y, *structures), FIT)


def fitting(*structures, X=D.X, y=Y, **options):
    return lambda: glm.fit_reml(X, y, *structures, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (fitting([INTERCEPTS]), "argument of its own"),
        (fitting(glm.covariance.ar1(D.n, 0.5)), "Sigma="),
        (fitting(INTERCEPTS, y=D.X), "4 columns"),
        (fitting(INTERCEPTS, y=D.week), "fits y exactly"),
        (fitting(INTERCEPTS, y=np.where(D.arm, Y, np.nan)), "y has a missing value"),
        (fitting(S.random_effects(D.subject[1:])), "groups of structure.random_effects has 104"),
        (fitting(S.components(np.ones((3, 3)))), "V1 has 3 rows"),
        (fitting(S.random_effects([None, *D.subject[1:]])), "missing value at row 0"),
        (fitting(S.ar1(np.where(D.arm, D.day, np.inf))), "expected finite"),
        (fitting(S.ar1(D.week)), "in two rows of one series"),
        (fitting(S.spatial(D.week)), "nugget=True"),
        (fitting(S.unstructured(D.visit, D.site)), "two rows at one level"),
        (fitting(S.unstructured(D.subject, D.visit)), "The order is"),
        (fitting(S.power_variances(D.week)), "has a 0"),
        (fitting(S.ar1(D.day), S.equicorrelated(D.site)), "one correlation"),
        (fitting(S.ar1(D.day), Sigma=glm.covariance.ar1(D.n, 0.5)), "one correlation"),
        (fitting(INTERCEPTS, Sigma=D.week), "singular Sigma"),
        (fitting(S.group_variances(D.arm), sigma2=1), "Leave sigma2 out"),
        (fitting(INTERCEPTS, sigma2=0), "positive number"),
        (fitting(INTERCEPTS, criterion="ml", df="kenward-roger"), "needs REML"),
        (fitting(INTERCEPTS, df="KR"), "expected one of"),
        (fitting(INTERCEPTS, progress=True), "tqdm"),
        (fitting(S.custom(lambda p: np.ones(3), 1)), "wrong size"),
        (
            fitting(S.random_effects(pd.Series(D.subject)[::-1]), y=pd.Series(Y)),
            "index of structure",
        ),
        (lambda: S.ar1(D.Z), "one number for each row"),
        (lambda: S.spatial(D.place, kernel="linear"), "expected one of"),
        (lambda: S.spatial(D.X, kernel="spherical"), "at most 3 dimensions"),
        (lambda: S.arma(D.week, 0), "both 0"),
        (lambda: S.arma(D.week, 1.5), "whole number"),
        (fitting(S.arma(D.day, 1, groups=D.subject)), "irregular"),
        (fitting(S.arma(D.visit, 2, 2, groups=D.subject)), "longest lag in a series is 3"),
        (fitting(S.exponential_variances(np.ones(D.n))), "cannot identify the exponent"),
        (fitting(S.random_effects(D.site, D.Z * [1, 0], correlated=False)), "column of Z is 0"),
        (lambda: S.components(np.eye(3)), "other than the identity"),
        (lambda: S.components([[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda: S.components([[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: S.custom(np.eye(3), 1), "expected a function"),
        (lambda: S.custom(np.diag, [1, 2], bounds=[(0, 3)]), "a pair"),
        (lambda: S.custom(np.diag, 4, bounds=[(0, 3)]), "outside bounds"),
        (lambda: glm.random_effects(glm.fit(D.X, Y)), "no random effects"),
        (lambda: glm.random_effects(D.subject), r"pass it glm\.structure\.random_effects"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()
