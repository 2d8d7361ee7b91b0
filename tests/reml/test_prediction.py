"""Predictions and conditional residuals under every structure, held to the dense formulas."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glm_core as glm
from glm_core import structure as S
from glm_core.covariance import products
from glm_core.design import from_formula
from tests.helpers import close, each_close, with_constant
from tests.reml.models import ADDED, PIECES, Model, Study, same

AS_MATRICES = {"custom", "own_variances", "kinship", "two"}
COMBINED = [
    "weights ar1 power subjects",
    "weights unstructured",
    "ar1 exponential sites",
    "ar1 own_variances",
    "series raters",
    "raters slopes sites",
    "sites slopes",
    "ar1 sites",
    "ar1 subjects kinship",
]


def rows_of(study, rows):
    part = copy.copy(study)
    for name, value in vars(study).items():
        if isinstance(value, np.ndarray):
            setattr(part, name, value[rows])
    part.n, part.V = len(rows), [V[np.ix_(rows, rows)] for V in study.V]
    return part


def median_gap(d):
    return pd.Series(d.day).sort_values().groupby(d.subject[np.argsort(d.day)]).diff().median()


@pytest.mark.parametrize("name", [*PIECES, *COMBINED])
def test_held_out_rows_are_predicted_as_by_the_dense_matrix(name, monkeypatch):
    monkeypatch.setattr(products, "_BATCH_ENTRIES", 2000)
    model = Model(name, 1)
    d, y = model.d, model.y.copy()
    is_new = (d.subject == "s3") | (d.site == 2) | (np.arange(d.n) % 7 == 0)
    new, old = np.flatnonzero(is_new), np.flatnonzero(~is_new)
    model.y[new] = np.nan
    fit = model.fit(missing="drop")
    values = fit.parameters.estimate.copy()
    if "irregular" in name:
        values[0] **= median_gap(d) / median_gap(rows_of(d, old))
    V = model.V(values)
    inverse, X = np.linalg.inv(V[np.ix_(old, old)]), d.X[old]
    w, e = V[np.ix_(new, old)] @ inverse, y[old] - X @ fit.beta
    k = d.X[new] - w @ X
    variance = np.diag(V[np.ix_(new, new)] - w @ V[np.ix_(old, new)] + k @ fit.cov @ k.T)

    # Some structures of the study cannot be cut, and are asked about all its rows.
    asked = new if AS_MATRICES & set(model.names) else np.arange(d.n)
    whole = np.append(np.arange(d.n), asked)
    given = [PIECES[p][0](rows_of(d, whole if p in AS_MATRICES else asked)) for p in model.names]
    known = {"variance": np.diag(model.known)[asked]} if "weights" in name else {}
    found = glm.prediction_interval(fit, d.X[asked], structures=given, **known)
    close(found.estimate[is_new[asked]], d.X[new] @ fit.beta + w @ e, 1e-7)
    each_close(found.se[is_new[asked]] ** 2, variance, 1e-7)
    assert np.isfinite(found.low).all()
    if not known:
        close(glm.predict(fit, d.X[asked], structures=given), found.estimate)

    sizes = [len(PIECES[p][2]) for p in model.names]
    is_effect = np.append(
        np.repeat([p in ADDED for p in model.names], sizes), [0] * model.has_sigma
    )
    R = model.V(np.where(is_effect, 0, values))[np.ix_(old, old)]
    close(fit.conditional_residuals[old], R @ inverse @ e, 1e-7)
    close(fit.conditional_fitted + fit.conditional_residuals, model.y)
    if is_effect.any():
        fixed, total = np.var(X @ fit.beta, ddof=1), np.diag(V)[old].mean()
        close(fit.icc, 1 - np.diag(R).mean() / total, 1e-7)
        close(fit.r_squared_marginal, fixed / (fixed + total), 1e-7)
        close(fit.r_squared_conditional, 1 - np.diag(R).mean() / (fixed + total), 1e-7)


def test_three_nested_factors_even_for_labels_that_do_not_nest():
    i = np.arange(96)
    data = pd.DataFrame({"a": i // 16, "b": i // 8, "c": i // 2, "x": np.cos(i)})
    data["y"] = np.sin(i**2) + np.cos(data.c**2) + np.sin(data.b**2) * (1 + data.x) + data.a
    fit = glm.fit_reml(*from_formula("y ~ (1 | a) + (x || b) + (1 | c)", data))
    new = pd.DataFrame({"a": [0, 0, 5, 9], "b": [0, 7, 99, 3], "c": [0, 40, 2, 99], "x": 0.5})
    both = {name: np.append(data[name], new[name]) for name in new}
    a, b, slope, c, error = fit.parameters.estimate**2
    V = a * same(both["a"]) + c * same(both["c"]) + error * np.eye(100)
    V += same(both["b"]) * (b + slope * np.outer(both["x"], both["x"]))
    w = np.linalg.solve(V[:96, :96], V[:96, 96:]).T
    found = glm.prediction_interval(fit, new)
    close(found.estimate, fit.beta + w @ fit.residuals)
    unexplained = np.diag(V[96:, 96:] - w @ V[:96, 96:])
    close(found.se**2, unexplained + (1 - w.sum(axis=1)) ** 2 * fit.se**2)


def df_gives(interval, df):
    each_close((interval.high - interval.estimate) / interval.se, stats.t.ppf(0.975, df), 1e-4)


GROUPS = np.repeat(np.arange(6), 4)
Y = np.sin(np.arange(24) ** 2) + np.cos(3 * GROUPS)
DATA = pd.DataFrame({"y": Y, "g": GROUPS, "t": np.arange(24) % 4, "x": np.cos(np.arange(24))})


def test_degrees_of_freedom_are_satterthwaites_for_the_mean_squares():
    table = glm.anova(glm.fit(*from_formula("y ~ C(g)", DATA)))
    between, within = table.mean_sq[0], glm.fit(*from_formula("y ~ C(g)", DATA)).sigma2
    parts = np.array([between * (1 / 4 + 1 / 24), within * 3 / 4])
    X, y = from_formula("y ~ (1 | g)", DATA)
    new = glm.prediction_interval(glm.fit_reml(X, y), {"g": 9})
    close(new.se**2, [parts.sum()], 1e-6)
    df_gives(new, [parts.sum() ** 2 / (parts**2 / [5, 18]).sum()])
    df_gives(glm.prediction_interval(glm.fit_reml(X, y, df="residual"), {"g": 9}), [23])


def test_a_group_with_its_own_mean_and_variance_gets_its_own_exact_interval():
    g = GROUPS > 1
    fit = glm.fit_reml(with_constant(g), Y, S.group_variances(g))
    found = glm.prediction_interval(fit, [[1, 0], [1, 1]], structures=S.group_variances([0, 1]))
    close(
        found.se, [Y[:8].std(ddof=1) * (9 / 8) ** 0.5, Y[8:].std(ddof=1) * (17 / 16) ** 0.5], 1e-6
    )
    df_gives(found, [7, 15])


def test_a_repeated_time_is_known_exactly():
    serial = S.ar1(np.arange(24))
    found = glm.prediction_interval(
        glm.fit_reml(np.ones(24), Y, serial), np.ones((24, 1)), structures=serial
    )
    close(found.low, Y, 1e-6)
    close(found.high, Y, 1e-6)


def test_plain_rows_stay_independent_of_the_sample():
    X, y = from_formula("y ~ x + (1 | g)", DATA)
    fit = glm.fit_reml(X, y)
    close(glm.predict(fit, X), fit.conditional_fitted)
    close(glm.predict(fit, X[5:9]), fit.conditional_fitted[5:9])
    close(glm.predict(fit, X.values), fit.fitted)
    close(glm.predict(fit, X.values, structures=[S.random_effects(GROUPS)]), fit.conditional_fitted)
    close(glm.confidence_interval(fit, DATA).estimate, fit.fitted)
    mean, new = (
        glm.confidence_interval(fit, [1, 2]),
        glm.prediction_interval(fit, [1, 2], variance=3),
    )
    close(new.se**2, mean.se**2 + 3 * fit.sigma2)
    df_gives(new, glm.t_test(fit, [1, 2]).df)


def test_offsets_restrictions_and_sandwiches():
    X, y = from_formula("y ~ x + t + (1 | g)", DATA)
    fit = glm.fit_reml(X, y + DATA.t**2, offset=DATA.t**2)
    close(fit.conditional_fitted - DATA.t**2, glm.fit_reml(X, y).conditional_fitted, 1e-7)
    for other in (fit, glm.restricted_fit(fit, "t", 1), glm.sandwich(fit, clusters=GROUPS)):
        close(glm.predict(other, DATA, offset=DATA.t**2), other.conditional_fitted)
    fixed = glm.restricted_fit(fit, np.eye(3))
    between, within = fit.parameters.estimate
    new = glm.prediction_interval(fixed, {"x": 1, "t": 1}, offset=0)
    close(new.se, [np.hypot(between, within)])


def test_a_row_that_is_not_estimable_is_nan():
    fit = glm.fit_reml(*from_formula("y ~ x + u + (1 | g)", DATA.assign(u=DATA.x)))
    with pytest.warns(glm.GLMWarning, match="not estimable"):
        found = glm.prediction_interval(fit, {"x": 1, "u": [1, 2], "g": 0}, adjust="bonferroni")
    assert np.isnan([found.estimate, found.se, found.low]).tolist() == [[False, True]] * 3


def test_a_new_study_in_a_meta_analysis():
    v = np.linspace(0.01, 0.1, 24)
    fit = glm.fit_reml(*from_formula("y ~ (1 | x)", DATA), Sigma=v, sigma2=1)
    found = glm.prediction_interval(fit, {"x": [7, 8]}, variance=[0, 0.5])
    close(found.se**2, fit.se**2 + fit.parameters.estimate**2 + [0, 0.5])
    with pytest.raises(glm.GLMError, match="Give 1/weight"):
        glm.prediction_interval(fit, {"x": 7})


CALENDARS = {
    "days": pd.date_range("2023-03-05", periods=27, tz="Europe/Berlin"),
    "hours": pd.date_range("2023-03-25 03:00", periods=27, freq="h", tz="Europe/Berlin"),
    "months": pd.date_range("2020-01-31", periods=27, freq="ME"),
    "years": pd.date_range("1990-01-01", periods=27, freq="YS"),
    "quarters": pd.period_range("2020Q1", periods=27, freq="Q"),
    "dates": list(pd.date_range("2020-01-01", periods=27, freq="7D").date),
    "durations": pd.to_timedelta(np.arange(27), "min"),
    "decimal years": (2000 + np.arange(27) / 12).round(6),
    "large integers": 10**18 + 10 * np.arange(27),
}


@pytest.mark.parametrize("time", CALENDARS.values(), ids=CALENDARS)
def test_new_times_are_counted_as_the_old_were(time):
    fit = glm.fit_reml(np.ones(24), Y * (-1) ** np.arange(24), S.ar1(time[1:25]))
    rho, e = fit.parameters.estimate[0], fit.residuals
    assert rho < 0
    for i, expected in [(0, rho * e[0]), (25, rho * e[-1]), (26, rho**2 * e[-1])]:
        found = glm.predict(fit, [1], structures=[S.ar1(time[i : i + 1])])
        close(found - fit.beta, [expected], 1e-7)


def test_a_positive_ar1_is_defined_between_its_steps():
    years = pd.date_range("1990-01-01", periods=24, freq="YS")
    fit = glm.fit_reml(np.ones(24), Y, S.ar1(years))
    found = glm.predict(fit, [1], structures=[S.ar1(pd.to_datetime(["2013-04-01"]))])
    close(found - fit.beta, [fit.parameters.estimate[0] ** 0.25 * fit.residuals[-1]])


def refusal(old, new, **options):
    def call():
        fit = glm.fit_reml(np.ones(24), Y * (-1) ** np.arange(24) + Y, *old, **options)
        return glm.predict(fit, [1], structures=new)

    return call


MONTHS, STEPS = CALENDARS["months"][:24], np.arange(24)
BY_G, BY_T = S.random_effects(DATA.g), S.random_effects(DATA.t)
KIN = np.equal.outer(GROUPS, GROUPS) * 1.0
STEP = S.custom(lambda p: 1 + p[0] * (STEPS > 9), [1], bounds=[(-0.9, None)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (refusal([BY_G], []), "has none; expected random_effects"),
        (refusal([BY_G], [S.ar1([1])]), "has ar1; expected random_effects"),
        (refusal([BY_G], [[1]]), "A structure is a list"),
        (refusal([BY_G], [BY_G]), "24 rows but X_new has 1"),
        (refusal([BY_G], [S.random_effects(["3"])]), "labels such as '3'"),
        (refusal([BY_G], [S.random_effects([3], [2])]), "given groups, Z"),
        (refusal([BY_G, BY_T], [S.random_effects(DATA[:1][k]) for k in "tg"]), "fit had g"),
        (refusal([S.spatial(DATA[["t", "x"]])], [S.spatial(DATA[["x", "t"]][:1])]), "the names"),
        (refusal([S.spatial(DATA[["t", "x"]])], [S.spatial([1])]), r"expected \(1, 2\)"),
        (refusal([S.ar1(STEPS)], [S.ar1([np.nan])]), "missing value"),
        (refusal([S.ar1(STEPS)], [S.ar1(MONTHS[:1])]), "holds dates; expected numbers"),
        (refusal([S.ar1(MONTHS)], [S.ar1(pd.to_datetime(["2022-03-07"]))]), "follow the calendar"),
        (refusal([S.arma(STEPS, 2)], [S.arma([24.5], 2)]), "falls between the steps"),
        (refusal([S.ar1(STEPS)], [S.ar1([24])], weights=1 + STEPS), "new row's own weight"),
        (refusal([S.group_variances(STEPS // 12)], [S.group_variances([2])]), "did not see"),
        (refusal([S.components(KIN)], [S.components(KIN)]), "24 rows and then the 1 new"),
        (refusal([S.components(KIN)], [S.components(np.ones((25, 25)))]), "do not begin"),
        (refusal([STEP], [S.custom(lambda p: np.full(25, 2), [1])]), "does not begin"),
        (
            refusal([BY_G], [S.random_effects([1])], Sigma=glm.covariance.ar1(24, 0.1)),
            "known Sigma",
        ),
        (
            lambda: glm.predict(glm.fit(np.ones(24), Y), [1], structures=[]),
            "result of glm.fit_reml",
        ),
    ],
)
def test_structures_that_do_not_describe_the_new_rows(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()


def test_a_negative_correlation_that_no_larger_group_can_have():
    y = Y - 0.95 * DATA.groupby("g").y.transform("mean")
    fit = glm.fit_reml(np.ones(24), y, S.equicorrelated(GROUPS))
    with pytest.raises(glm.GLMError, match="no longer a covariance matrix"):
        glm.prediction_interval(fit, [1], structures=[S.equicorrelated([0])])


def test_a_formula_takes_only_the_structures_that_were_passed():
    d = Study(0)
    data = pd.DataFrame({"y": d.rng.normal(size=d.n) + d.site, "week": d.week, "site": d.site})
    X, y = from_formula("y ~ week + (center(week) || site)", data)
    fit = glm.fit_reml(X, y, S.ar1(d.week, groups=d.subject))
    others = [S.ar1(d.week, groups=[None] * d.n)]
    close(glm.predict(fit, data, structures=others), fit.conditional_fitted)
    afresh = from_formula("y ~ week + (center(week) || site)", data[:9])[0]
    for rows, options, message in [
        (data, {}, "has none; expected ar1"),
        (data, {"structures": others, "covariance": np.eye(d.n)}, "already determine"),
        (data, {"structures": others, "adjust": "max-t"}, "among the new observations"),
        (afresh, {"structures": others}, "differently"),
        (data[::-1], {"structures": [S.ar1(data.week, groups=d.subject)]}, "index of structure 1"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.prediction_interval(fit, rows, **options)


def test_a_pickled_fit_predicts_unless_its_function_was_lost():
    X, y = from_formula("y ~ (1 | g)", DATA)
    fit, new = glm.fit_reml(X, y, S.spatial(DATA.x)), [S.spatial([0.5])]
    found = (
        glm.predict(f, {"g": 1}, structures=new) for f in (fit, pickle.loads(pickle.dumps(fit)))
    )
    close(*found)
    copied = pickle.loads(pickle.dumps(fit := glm.fit_reml(X, y, STEP)))
    assert repr(glm.summary(copied)) == repr(glm.summary(fit))
    with pytest.raises(glm.GLMError, match="could not be pickled"):
        glm.predict(copied, {"g": 1}, structures=[S.custom(lambda p: np.ones(25), [1])])


@pytest.mark.parametrize("kind", ["effects", "ar1", "arma", "equicorrelated"])
def test_no_matrix_of_order_n_is_formed(kind):
    def structures(time):
        return {
            "effects": lambda: [S.random_effects(time % 2000)],
            "ar1": lambda: [S.ar1(time)],
            "arma": lambda: [S.arma(time, 1)],
            "equicorrelated": lambda: [S.equicorrelated(time % 2000)],
        }[kind]()

    n, q = 4000, {"ar1": 200, "arma": 10}.get(kind, 4000)
    y = np.random.default_rng(0).normal(size=n) + np.cos(np.arange(n) % 2000 / 9)
    fit = glm.fit_reml(np.ones(n), y, *structures(np.arange(n)))
    tracemalloc.start()
    glm.prediction_interval(fit, np.ones((q, 1)), structures=structures(n + np.arange(q)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 20


def test_without_random_effects_there_are_no_shares():
    fit = glm.fit_reml(np.ones(24), Y, S.ar1(STEPS))
    with pytest.warns(glm.GLMWarning, match="no random effects"):
        assert np.isnan([fit.icc, fit.r_squared_marginal, fit.r_squared_conditional]).all()


def test_summary_prints_no_sigma_of_one_visit_and_no_plain_r_squared():
    X = with_constant(DATA.x)
    fit = glm.fit_reml(X, Y, S.unstructured(DATA.t, DATA.g))
    estimated, known = (repr(glm.summary(each)) for each in (fit, glm.fit(X, Y, fit.Sigma)))
    assert "Residual standard error" not in estimated
    assert all("\nR-squared of the whitened data " in text for text in (estimated, known))
