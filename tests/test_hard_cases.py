"""Ordinary inputs on which least-squares libraries have given wrong answers in silence."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core import design
from tests.helpers import GROUPS, K5, LINE, close, each_close, with_constant

X, Y = LINE
W, D = np.array([1.0, 2, 3, 2, 1]), np.array([0.0, 1, 0, 1, 0])


@pytest.fixture(params=["auto", "householder", "refined", "streamed"])
def fit_by(request):
    if request.param == "streamed":
        return lambda X, y: glm.streaming.fit_chunks([(X[:2], y[:2]), (X[2:], y[2:])])
    return lambda X, y: glm.fit(X, y, method=request.param)


def test_large_offset(fit_by):
    fit = fit_by(with_constant(1.7e9 + K5), Y)
    assert fit.rank == 2
    each_close([fit.beta[1], fit.se[1], fit.r_squared], [0.8, 0.12**0.5, 0.64], 1e-13)
    each_close(glm.predict(fit, [1, 1.7e9 + 5]), 5.4, 1e-13)
    each_close(glm.f_test(fit, with_constant(1.7e9 + K5[:2])).Q, 51.4, 1e-13)
    each_close(glm.standardized_coefficients(fit)[1], 0.8, 1e-13)


def test_units(fit_by):
    fit = fit_by(with_constant(1e15 * (K5 + 4)), Y)
    each_close(fit.beta, [-1.8, 8e-16])
    for K in ([[1, 1], [1, -1]], [[1, 1], [1, -1], [3, 1]]):
        test = glm.f_test(fit, K)
        each_close([test.Q, test.df_num], [51.4, 2])
    each_close(glm.t_test(fit_by(with_constant(1e-9 * K5), Y)).statistic[1], 2.309401, 1e-6)


def test_mixed_units(fit_by):
    fit = fit_by(with_constant(2015 + K5, 1e6 * D), Y)
    each_close([fit.rank, *fit.beta[1:]], [3, 0.8, 5 / 3 * 1e-6])


def test_rounding_is_not_taken_for_rank(fit_by):
    fit = fit_by(np.tile(GROUPS[0], (500, 1)), np.tile(GROUPS[1], 500))
    each_close([fit.rank, *glm.predict(fit, GROUPS[0][::2])], [3, 2, 5, 10])


@pytest.mark.parametrize("exactly", [True, False])
def test_dependency_hidden_by_cancellation(fit_by, exactly):
    rng = np.random.default_rng(0)
    start, length = 1.7e9 + rng.uniform(0, 1e5, 50), rng.uniform(1, 100, 50)
    end = start + length
    A = with_constant(start, end, end - start if exactly else length)
    fit = fit_by(A, rng.normal(size=50))
    assert (fit.rank, fit.estimable.tolist()) == (3, [True, False, False, False])
    assert glm.is_estimable(fit, [*A[:3], [0, -1, 1, 0]]).tolist() == [True, True, True, False]
    assert glm.linalg.independent_columns(A).tolist() == [0, 1, 2]
    assert glm.summary(fit).dependent == ("x3",)
    assert glm.anova(fit).df.tolist() == [1, 1, 0]


def test_dependency_in_single_precision(fit_by):
    rng = np.random.default_rng(0)
    (a, b), y = rng.normal(size=(2, 200)).astype(np.float32), rng.normal(size=200)
    A = np.column_stack([a, b, a + b])
    assert fit_by(A, y).rank == glm.linalg.rank(A) == 2
    assert glm.is_estimable(fit_by(A, y), A).all()
    K = np.array([A[0], A[0] / 3])
    assert glm.f_test(fit_by(A, y), K).df_num == 1
    with pytest.raises(glm.GLMError, match="contradict"):
        glm.f_test(fit_by(A, y), A[:3].astype(float), [0, 0, 1])
    mixed = pd.DataFrame({"one": 1, "time": 1.7e9 + np.arange(200), "a": a, "b": b, "sum": a + b})
    assert fit_by(mixed, y).estimable.tolist() == [True, True, False, False, False]


def test_not_estimable(fit_by):
    fit = fit_by(*GROUPS)
    assert np.isnan([fit.beta, fit.se]).all()
    for function in (glm.f_test, glm.confidence_region):
        with pytest.raises(glm.NotEstimableError, match="Row 0 of K"):
            function(fit, [0, 1, 0, 0])
    with pytest.warns(glm.GLMWarning, match="Row 0 of K is not estimable"):
        test = glm.t_test(fit, [[0, 1, 0, 0], [0, -1, 1, 0]])
    close([test.estimate, test.se], [[np.nan, 3], [np.nan, 2]])


def test_not_estimable_prediction(fit_by):
    for call in (glm.predict, lambda *args: glm.prediction_interval(*args).estimate):
        with pytest.warns(glm.GLMWarning, match="Row 1 of X_new") as caught:
            close(call(fit_by(*GROUPS), [[1, 1, 0, 0], [1, 0, 0, 0]]), [2, np.nan])
        assert len(caught) == 1


def test_redundant_hypothesis(fit_by):
    fit, K = fit_by(*GROUPS), [[0, 1, -1, 0], [0, 0, 1, -1], [0, 1, 0, -1]]
    test = glm.f_test(fit, K)
    each_close([test.statistic, test.df_num, test.df_den], [49 / 6, 2, 3])
    close(glm.f_test(fit, K, [-3, -5, -8]).Q, 0)
    for function in (glm.f_test, glm.restricted_fit):
        with pytest.raises(glm.GLMError, match="contradict each other"):
            function(fit, K, [0, 0, 1])


@pytest.mark.parametrize("coding", ["treatment", "sum", "helmert", "polynomial", "indicator"])
def test_coding(coding):
    a, b = (
        design.factor("a", list("00000111"), coding=coding),
        design.factor("b", list("00111011"), coding=coding),
    )
    fit = glm.fit(
        design.assemble(design.intercept(), a, b, design.interaction(a, b)),
        [1, 3, 4, 5, 9, 7, 10, 14],
    )
    each_close(glm.anova(fit, kind=3).sum_sq, np.array([363, 243, 3]) / 7)
    each_close(glm.anova(fit, kind=2).sum_sq, [6241 / 105, 3721 / 105, 3 / 7])


def test_nesting():
    line, quadratic = glm.fit(X, Y), glm.fit(with_constant(K5 - 2, (K5 + 1) ** 2), Y)
    each_close(glm.compare(line, quadratic).Q, 4 / 14)
    for reduced, full, message in [
        (quadratic, line, "Check their order"),
        (line, line, "same model"),
        (glm.fit(D, Y), line, "not nested"),
        (glm.fit(with_constant(K5 + 1e-6 * D), Y), quadratic, "not nested"),
        (glm.fit(X[:, 0], Y, offset=D), line, "not nested"),
        (glm.fit(X[:, 0], Y + 1e12, offset=D / 8), glm.fit(X, Y + 1e12), "not nested"),
        (glm.fit(X, Y + D), quadratic, "different y"),
        (glm.fit(X[:4], Y[:4]), quadratic, "different observations"),
        (glm.fit(X, Y, W), quadratic, "different Sigma"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.compare(reduced, full)


def test_implicit_constant(fit_by):
    summary = glm.summary(fit_by(GROUPS[0][:, 1:], GROUPS[1]))
    each_close([summary.r_squared, summary.overall.df_num], [49 / 58, 2])


def test_r_squared_under_sigma():
    fit = glm.fit(X, Y, 0.5 ** abs(K5 - K5[:, None]))
    each_close([*fit.beta, fit.r_squared], [120 / 91, 10 / 13, 700 / 2041])


def test_zero_weight():
    fit, usual = glm.fit([*X, [1, 5]], [*Y, 9], weights=[1, 1, 1, 1, 1, 0]), glm.fit(X, Y)
    for field in ("beta", "se", "n_obs", "df_resid", "r_squared_adj", "bic"):
        close(getattr(fit, field), getattr(usual, field))
    close(fit.residuals, [*usual.residuals, 3.6])
    close(glm.cooks_distance(fit), [*glm.cooks_distance(usual), 0])
    close(
        glm.outlier_test(fit).pvalue_bonferroni,
        [*glm.outlier_test(usual).pvalue_bonferroni, np.nan],
    )


def test_weighted_influence():
    fit = glm.fit(X, Y, weights=W)
    close(glm.leverage(fit), [4 / 9, 7 / 18, 1 / 3, 7 / 18, 4 / 9])
    close(glm.cooks_distance(fit), [0.031304, 0.282968, 0.440217, 0.554617, 0.125217], 1e-6)


def test_weighted_prediction():
    fit = glm.fit(X, Y, weights=W)
    interval = glm.prediction_interval(fit, [1, 5], variance=1 / 4)
    each_close([*interval.estimate, *interval.se**2], [5.5, 2.839506], 1e-6)
    with pytest.raises(glm.GLMError, match="variance is required"):
        glm.prediction_interval(fit, [1, 5])


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
def test_leverage_one(method):
    fit = glm.fit(with_constant(np.arange(6), np.arange(6) == 5), [*Y, 9], method=method)
    assert glm.leverage(fit)[5] == 1
    close(
        glm.jackknife_residuals(fit), [-0.5, 0.825137, -1.031421, 1.632993, -0.816497, np.nan], 1e-6
    )
    assert np.isnan(glm.cooks_distance(fit)).tolist() == [False] * 5 + [True]


@pytest.mark.parametrize("n", [5, 7, 1000])
def test_exact_fit(fit_by, n):
    with pytest.warns(glm.GLMWarning, match="exact"):
        fit = fit_by(with_constant(np.arange(n)), np.full(n, 2.8))
    with pytest.warns(glm.GLMWarning, match="exact") as caught:
        summary = glm.summary(fit)
    assert (fit.sse, len(caught)) == (0, 1)
    close(fit.beta, [2.8, 0], 1e-15)
    assert np.isnan(
        [fit.r_squared, summary.overall.statistic, summary.coefficients.pvalue[1]]
    ).all()


def test_no_residual_df(fit_by):
    fit = fit_by(X[:2], Y[:2])
    close([fit.beta, fit.se], [[1, 2], [np.nan, np.nan]])
    assert "No residual degrees of freedom" in repr(glm.summary(fit))
    for function in (
        glm.t_test,
        glm.confidence_interval,
        glm.variance_interval,
        glm.confidence_region,
        glm.drop1,
        glm.influence,
    ):
        with pytest.raises(glm.GLMError, match="degrees of freedom"):
            function(fit)


def test_small_integers(fit_by):
    each_close(fit_by(K5.astype(np.uint8), (40 * Y).astype(np.uint8)).r_squared, 1444 / 1650)


def test_labels():
    frame, y = pd.DataFrame(X, list("abcde"), ["one", "k"]), pd.Series(Y, list("abcde"))
    fit, S = glm.fit(frame, y), pd.DataFrame(np.diag(W), frame.index, frame.index)
    for call in [
        lambda: glm.fit(frame, y[::-1]),
        lambda: glm.fit(X, y, weights=y[::-1]),
        lambda: glm.fit(frame, Y, offset=y[::-1]),
        lambda: glm.fit(frame, Y, S.iloc[::-1, ::-1]),
        lambda: glm.fit(frame, Y, S.iloc[:, ::-1]),
        lambda: glm.fit(frame, Y, glm.covariance.dense(S.iloc[::-1, ::-1])),
        lambda: glm.fit(frame, Y, glm.covariance.equicorrelated(y[::-1], 0.5)),
        lambda: glm.fit(X, frame, offset=frame[["k", "one"]]),
        lambda: glm.f_test(glm.fit(D, frame), [1], frame[["k", "one"]][:1]),
        lambda: glm.confidence_region(fit).contains(pd.Series({"k": 1, "one": 0})),
        lambda: glm.confidence_region(fit, frame[:2]).contains(y[1::-1]),
        lambda: glm.power(frame, [0, 1], frame.T[::-1]),
        lambda: glm.textbook.Q(frame, y, frame[["k", "one"]][:1]),
        lambda: glm.linalg.householder_qr(frame).solve(y[::-1]),
        lambda: glm.streaming.fit_dask(frame, y[::-1]),
        lambda: glm.project(frame, y[::-1]),
        lambda: glm.streaming.reduce_rows(frame, y[::-1]),
        lambda: glm.predict(fit, frame[["k", "one"]]),
        lambda: glm.predict(fit, frame, offset=y[::-1]),
        lambda: glm.prediction_interval(fit, frame, variance=y[::-1]),
        lambda: glm.f_test(fit, pd.Series({"k": 1, "one": 0})),
        lambda: glm.t_test(fit, mu=pd.Series({"k": 1, "one": 0})),
        lambda: glm.extrapolation(fit, frame[["k", "one"]]),
        lambda: glm.fit(design.assemble(design.covariate("k", frame["k"])), y[::-1]),
    ]:
        with pytest.raises(glm.GLMError, match="order"):
            call()


HOLES = {
    "NaN": lambda A, hole: np.where(hole, np.nan, A),
    "None": lambda A, hole: np.where(hole, None, A).tolist(),
    "NA": lambda A, hole: pd.DataFrame(A, dtype="Float64").mask(hole),
    "masked": lambda A, hole: np.ma.array(A, mask=hole),
}


@pytest.mark.parametrize("kind", HOLES)
def test_missing_values(kind):
    hole = np.zeros((5, 2), dtype=bool)
    hole[2, 1] = True
    holed = HOLES[kind](X, hole)
    with pytest.raises(glm.GLMError, match=r"X has a missing value \(NaN\) at row 2, column 1"):
        glm.fit(holed, Y)
    S, rest = 0.5 ** abs(K5 - K5[:, None]), [0, 1, 3, 4]
    fit, complete = (
        glm.fit(holed, Y, S, missing="drop"),
        glm.fit(X[rest], Y[rest], S[np.ix_(rest, rest)]),
    )
    close([*fit.beta, fit.aic, fit.n_obs], [*complete.beta, complete.aic, 4])
    for rows in (glm.leverage, glm.dfbeta, lambda fit: fit.fitted, lambda fit: fit.residuals):
        close(rows(fit), np.insert(rows(complete), 2, np.nan, axis=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, 2, np.inf, 4, 5]}, "y has inf at row 2"),
        ({"y": [1, 2, np.inf, 4, 5], "missing": "drop"}, "y has inf at row 2"),
        ({"X": np.where(X == 3, -np.inf, X)}, "X has -inf at row 3, column 1"),
        ({"y": Y + 1j}, "y holds complex"),
        ({"y": list("12345")}, "y holds text"),
        (
            {"X": pd.DataFrame({"a": K5, "b": list("vwxyz")})},
            "X holds text, 'v', at row 0, column 1",
        ),
        ({"X": np.arange(5).astype("datetime64[D]")}, "X holds dates"),
        ({"X": pd.DataFrame({"g": pd.Categorical([4, 6, 8, 4, 6])})}, "X is categorical"),
        ({"X": "y ~ x"}, "formulaic or patsy"),
        ({"y": design.assemble(design.intercept(), design.covariate("k", K5))}, "The order is"),
        ({"X": [[1, 2], [1]]}, "X is ragged"),
        ({"X": [], "y": []}, "X is empty"),
        ({"X": None}, "X is a NoneType"),
        ({"X": np.ones((5, 2, 2))}, r"X has shape \(5, 2, 2\)"),
        ({"y": Y[:4]}, "y has 4 rows but X has 5"),
        ({"weights": [1, 1, -1, 1, 1]}, "negative weight, -1, at row 2"),
        ({"weights": np.zeros(5)}, "Every row"),
        ({"weights": [1, np.nan, 1, 1, 1]}, "weights has a missing value"),
        ({"weights": W, "Sigma": W}, "Both Sigma and weights"),
        ({"offset": [1, 2]}, "offset has shape"),
        ({"names": ["a"]}, "2 names"),
        ({"method": "qr"}, "method is 'qr'"),
        ({"rank_tol": -1}, "rank_tol"),
        ({"Sigma": np.tri(5)}, "not symmetric"),
        ({"Sigma": 2 - np.eye(5)}, "indefinite"),
        ({"Sigma": -np.eye(5)}, "indefinite"),
        ({"Sigma": np.eye(4)}, "wrong size"),
        ({"Sigma": -W}, "negative variance"),
        ({"Sigma": np.diag([1, 1, np.inf, 1, 1])}, "Sigma has inf"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(glm.GLMError, match=message):
        glm.fit(**{"X": X, "y": Y} | arguments)


def test_bad_arguments_to_inference():
    fit = glm.fit(X, Y)
    for call, message in [
        (lambda: glm.confidence_interval(fit, confidence_level=95), "For 95% pass 0.95"),
        (lambda: glm.f_test(fit, [[0], [1]]), "Transpose"),
        (lambda: glm.predict(fit, pd.DataFrame({"k": [5, 6]})), "even the intercept"),
        (lambda: glm.f_test(fit, [0, 1], [1, 2]), "mu has shape"),
        (lambda: glm.f_test(fit, [0, 0]), "nothing to test"),
        (lambda: glm.f_test(fit, None), "K is a NoneType"),
        (lambda: glm.predict(fit, [1, np.nan]), "X_new has a missing value"),
        (lambda: glm.t_test(fit, adjust="sidak"), "adjust is 'sidak'"),
        (lambda: glm.leverage(X), "expected the result of glm.fit"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            call()


def test_asymmetry_at_rounding_level_is_accepted():
    S = 0.5 ** abs(K5 - K5[:, None])
    close(glm.fit(X, Y, S + 1e-15 * np.tri(5)).beta, [120 / 91, 10 / 13])


def test_as_many_responses_as_columns(fit_by):
    test = glm.t_test(fit_by(X, np.column_stack([Y, 10 * Y])))
    close(test.statistic, [[1.649916] * 2, [2.309401] * 2], 1e-6)


def test_memory():
    rng, n = np.random.default_rng(0), 10**6
    A, y, variances = with_constant(rng.normal(size=n)), rng.normal(size=n), rng.uniform(1, 2, n)
    tracemalloc.start()
    close(glm.leverage(glm.fit(A, y, variances)).sum(), 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes
    with pytest.raises(glm.GLMError, match=r"glm\.project "):
        glm.projection(A)
