"""`multivariate_test` and `manova`."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glm_core as glm
from tests.helpers import FORMS, Oracle, close, each_close, problem
from tests.multivariate.data import TESTS, R, Y, coded, one_way, responses

FIELDS = ["statistic", "F", "df_num", "df_den", "pvalue"]
# McKeon's F is not R's, and nor is Roy's exact p-value.
SHARED_WITH_R = {"wilks": 5, "pillai": 5, "hotelling_lawley": 1, "roy": 4}
X, K, M, MU = (np.array(R[name], dtype=float) for name in ("X", "K", "M", "mu"))


def fields(test):
    return np.array([getattr(test, name) for name in FIELDS]).T


def table(result):
    return np.array([fields(getattr(result, name)) for name in TESTS])


def streamed(X, Y):
    return glm.streaming.fit_chunks([(X[:9], Y[:9]), (X[9:], Y[9:])])


@pytest.mark.parametrize("fitter", [glm.fit, streamed])
def test_against_car(fitter):
    found, expected = glm.multivariate_test(fitter(X, Y), K, MU, M=M), R["hypothesis"]
    close(found.H, expected["H"], 1e-12)
    close(found.E, expected["E"], 1e-12)
    roots = np.linalg.eigvals(np.linalg.solve(expected["E"], expected["H"])).real
    each_close(found.eigenvalues, np.sort(roots)[:0:-1])
    for name, count in SHARED_WITH_R.items():
        each_close(fields(getattr(found, name))[:count], expected[name][:count])


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("kind", [1, 2, 3, "weighted"])
def test_manova_against_r(kind, test):
    if kind == "weighted":
        found = glm.manova(glm.fit(coded(), Y, weights=R["data"]["w"]), test=test)
        expected = np.array(R["weighted"][test])
    else:
        found = glm.manova(glm.fit(coded(), Y), kind=kind, test=test)
        expected = np.array(R["manova"][str(kind)][test])
    assert (found.terms, found.df.tolist()) == (("a", "b", "x", "a:b"), [2, 1, 1, 2])
    count = SHARED_WITH_R[test]
    each_close(fields(found)[:, :count], expected[:, :count])
    each_close(fields(found)[1:3], expected[1:3])  # exact, on one degree of freedom


def test_manova_takes_m_and_counts_by_rank():
    found = glm.manova(glm.fit(np.hstack([X, X[:, [4]]]), Y), M=M, test="roy")
    expected = glm.manova(glm.fit(X, Y @ M), test="roy")
    each_close(fields(found)[:-1], fields(expected))
    assert found.df[-1] == 0
    assert np.isnan(found.pvalue[-1])


def test_mckeons_approximation():
    """In the form in which it was published, with B, b and c."""
    found, (d, q, df) = glm.multivariate_test(glm.fit(X, Y), K, M=M).hotelling_lawley, (4, 3, 19)
    B = (df + q - d - 1) * (df - 1) / ((df - d - 3) * (df - d))
    b = 4 + (d * q + 2) / (B - 1)
    F = found.statistic / (d * q * (b - 2) / (b * (df - d - 1)))
    each_close(fields(found)[1:], [F, d * q, b, stats.f.sf(F, d * q, b)])


def test_hotelling_lawley_with_few_degrees_of_freedom():
    def test(n):
        return glm.multivariate_test(glm.fit(X[:n, [0, 4]], Y[:n, :3]), np.eye(2))

    assert [test(n).hotelling_lawley.df_den for n in (6, 7, 8)] == pytest.approx([2, 20 / 7, 4])
    with pytest.warns(glm.GLMWarning, match="no F approximation"):
        assert np.isnan(table(test(5))[:, -1]).tolist() == [False, False, True, False]


def test_roys_p_value_is_exact():
    """With two roots it is one integral of the joint density, here for α = 3/2 and β = 8."""
    found = glm.multivariate_test(glm.fit(X, Y), K[:2], M=M).roy
    weight = stats.beta(1.5, 8)

    def density(x):
        return x * weight.cdf(x) - weight.mean() * stats.beta.cdf(x, 2.5, 8)

    beyond = weight.expect(density, lb=found.statistic / (1 + found.statistic), epsabs=0)
    each_close(found.pvalue, beyond / weight.expect(density), 1e-7)


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_h_and_e_and_the_restricted_fit(form, deficient):
    p = problem(FORMS.index(form), form, deficient)
    Y, M, mu = responses(p, 4), p.rng.normal(size=(4, 3)), p.rng.normal(size=(2, 4))
    fit, oracle = glm.fit(p.X, Y, p.Sigma), Oracle.fit(p.X, Y @ M, p.S)
    found = glm.multivariate_test(fit, p.K, mu @ M, M=M)
    gap, e = p.K @ oracle.beta - mu @ M, Y @ M - p.X @ oracle.beta
    close(found.H, gap.T @ np.linalg.solve(p.K @ oracle.G_inverse @ p.K.T, gap))
    close(found.E, e.T @ np.linalg.solve(p.S, e))
    # E_H0 = E + H, a row at a time.
    second = glm.multivariate_test(glm.restricted_fit(fit, p.K[0], mu[:1]), p.K, mu @ M, M=M)
    close(second.E + second.H, found.E + found.H)
    assert (second.wilks.df_num, second.wilks.df_den) == (3, oracle.df + 1 - 2)


def test_a_restricted_stream_and_a_singular_sigma():
    expected = table(glm.multivariate_test(glm.fit(X[:, :-1], Y), K[:, :-1], M=M))
    last = np.eye(7)[-1]
    fit = glm.restricted_fit(streamed(X, Y), last)
    each_close(table(glm.multivariate_test(fit, K, M=M)), expected)
    fit = glm.fit(np.vstack([X, last]), np.vstack([Y, np.zeros(6)]), [1] * len(X) + [0])
    each_close(table(glm.multivariate_test(fit, K, M=M)), expected)


def test_rows_that_do_not_count_and_an_offset():
    more_X, more_Y = np.vstack([X, X[:2]]), np.vstack([Y, Y[0] + 9, Y[1] * np.nan]) + X[0, 4]
    weights = [1] * len(X) + [0, 1]
    fit = glm.fit(more_X, more_Y, weights=weights, offset=X[0, 4], missing="drop")
    for columns in (None, M):
        expected = glm.multivariate_test(glm.fit(X, Y), K, M=columns)
        each_close(table(glm.multivariate_test(fit, K, M=columns)), table(expected))


@pytest.mark.parametrize("y", [Y[:, 0], Y[:, :1]])
def test_one_response_is_the_f_test(y):
    f = glm.f_test(glm.fit(X, Y[:, 0]), K, MU[:, 0])
    found = table(glm.multivariate_test(glm.fit(X, y), K, MU[:, 0]))
    each_close(found[:, 1:], [[f.statistic, 3, 19, f.pvalue]] * 4)


@pytest.mark.parametrize("m", [1, 2, 5, 10])
def test_two_groups_are_hotellings_t_squared(m):
    Y = np.random.default_rng(m).normal(size=(12, m))
    gap, S = Y[:5].mean(0) - Y[5:].mean(0), (4 * np.cov(Y[:5].T) + 6 * np.cov(Y[5:].T)) / 10
    F = 5 * 7 / 12 * gap @ np.linalg.solve(np.atleast_2d(S), gap) * (11 - m) / (10 * m)
    found = table(glm.multivariate_test(glm.fit(one_way([5, 7]), Y), [0, 1]))
    each_close(found[:, 1:], [[F, m, 11 - m, stats.f.sf(F, m, 11 - m)]] * 4)


@pytest.mark.parametrize("fitter", [glm.fit, streamed])
def test_no_recombination_or_unit_changes_them(fitter):
    expected, units = table(glm.multivariate_test(glm.fit(X, Y), K)), [1e-8, 1, 1e30, 1, 1e-30, 3]
    for A in (np.diag(units), np.random.default_rng(0).normal(size=(6, 6))):
        each_close(table(glm.multivariate_test(fitter(X, Y @ A), K)), expected)
        each_close(table(glm.multivariate_test(fitter(X, Y), K, M=A)), expected)
        each_close(table(glm.multivariate_test(fitter(X, Y @ A), K, M=np.linalg.inv(A))), expected)


@pytest.mark.parametrize(("unit", "apart"), [(1, 1), (1, 2.0**-3), (1, 2.0**-13), (2.0**-530, 1)])
def test_tall_data_however_alike_the_responses(unit, apart):
    """The sums are exact, so that the two fits are of the same space of responses."""
    X, (u, v) = one_way([9000, 8000]), np.random.default_rng(0).integers(99, size=(2, 17_000))
    gap = np.array([[a[9000:].mean() - a[:9000].mean() for a in (u, v + 9 * X[:, 1])]])
    E = sum((len(a.T) - 1) * np.cov(a) for a in np.split(np.array([u, v]), [9000], axis=1))
    fit = glm.fit(X, unit * (u[:, None] + apart * np.outer(v + 9 * X[:, 1], [0, 1])))
    expected = 9000 * 8000 / 17_000 * gap @ np.linalg.solve(E, gap.T)
    each_close(glm.multivariate_test(fit, [0, 1]).eigenvalues, expected[0], 1e-11)


def test_squares_out_of_range():
    found = glm.multivariate_test(glm.fit(X, Y * 1e200), K)
    each_close(table(found), table(glm.multivariate_test(glm.fit(X, Y), K)))
    with pytest.warns(glm.GLMWarning, match="E is beyond"):
        assert np.isinf(found.E[0, 0])


def test_no_effect():
    fit = glm.fit(one_way([4, 4, 4]), np.vstack([Y[:4, :2], Y[3::-1, :2], Y[:4, :2]]))
    found = glm.multivariate_test(fit, np.eye(3)[1:])
    assert found.wilks.statistic == 1
    each_close(table(found)[:, -1], [1] * 4, 1e-14)


def test_an_overwhelming_effect_keeps_pillais_digits():
    fit = glm.fit(one_way([13, 13]), Y + 1e9 * one_way([13, 13])[:, 1:])
    found = table(glm.multivariate_test(fit, [0, 1]))
    each_close(found[:, 1], found[3, 1], 1e-12)


@pytest.mark.parametrize("fitter", [glm.fit, streamed])
@pytest.mark.parametrize("restricted", [False, True])
def test_large_offsets(fitter, restricted):
    """The data are whole numbers, so that adding the offset is exact."""

    def test(offset, M):
        fit = fitter(X, np.round(10 * Y) + offset)
        fit = glm.restricted_fit(fit, np.eye(7)[3], 2) if restricted else fit
        mu = np.outer(K[:, 0], offset * M.sum(axis=0)) + np.round(10 * MU)
        return table(glm.multivariate_test(fit, K, mu, M=M))

    each_close(test(1e12, 3 * M), test(0, 3 * M), 1e-11)


def test_very_many_responses():
    rng = np.random.default_rng(0)
    wide, M = rng.normal(size=(len(X), 20_000)), rng.normal(size=(20_000, 2))
    tracemalloc.start()
    fit = glm.fit(X, wide)
    found = glm.multivariate_test(fit, K, M=M)
    with pytest.raises(glm.GLMError, match=r"more responses .20000. than residual"):
        glm.multivariate_test(fit, K)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * wide.nbytes  # m×m would take 770 times
    each_close(table(found), table(glm.multivariate_test(glm.fit(X, wide @ M), K)))


@pytest.mark.parametrize("fitter", [glm.fit, streamed])
@pytest.mark.parametrize("level", [0, 1e6])
@pytest.mark.filterwarnings("ignore:The fit is exact")
def test_a_singular_e_is_refused(fitter, level):
    y = Y + level * X[:, [4]]
    for extra in (0.3 * y[:, 0] + y[:, 1], np.full(len(Y), 2.8), 0.1 * X[:, 4], 0 * y[:, 0]):
        with pytest.raises(glm.GLMError, match="fits some combination of the responses exactly"):
            glm.multivariate_test(fitter(X, np.column_stack([y, extra])), K)
    with pytest.raises(glm.GLMError, match="dependent columns"):
        glm.manova(fitter(X, y), M=np.eye(6) - 1 / 6)


@pytest.mark.parametrize("kind", ["sandwich", "reml"])
def test_only_the_classical_variance_will_do(kind):
    if kind == "sandwich":
        fit = glm.sandwich(glm.fit(X, Y))
    else:
        fit = glm.fit_reml(X, Y[:, 0], glm.structure.group_variances(R["data"]["b"]))
    for test in (glm.manova, glm.repeated_measures):
        with pytest.raises(glm.GLMError, match=r"Σ is known|a known Σ"):
            test(fit)
    for test in (glm.multivariate_test, glm.permutation_test):
        with pytest.raises(glm.GLMError, match=r"Σ is known|a known Σ|covariance σ²Σ"):
            test(fit, K[1:])


def test_labels_and_shapes():
    names = list("uvwxyz")
    fit, mean = glm.fit(np.ones(len(Y)), pd.DataFrame(Y, columns=names)), Y.mean(axis=0)
    assert glm.multivariate_test(fit, [1], pd.Series(mean, names)).wilks.statistic == 1
    frame = pd.DataFrame(M, names, list("abcd"))
    mu = pd.Series(mean @ M, list("abcd"))
    assert glm.multivariate_test(fit, [1], mu, M=frame).roy.pvalue == 1
    for options, message in [
        ({"mu": pd.Series(mean, names[::-1])}, "mu has the names"),
        ({"M": frame[::-1]}, "M has the names"),
        ({"M": frame, "mu": pd.DataFrame([mean @ M], columns=list("dcba"))}, "mu has the names"),
        ({"M": M.T}, "Transpose"),
        ({"M": M[:, :0]}, "M has shape"),
        ({"M": M * np.nan}, "M has a missing"),
        ({"M": M, "mu": mean}, "mu has shape"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.multivariate_test(fit, [1], **options)
    with pytest.raises(glm.GLMError, match="expected one of 'wilks'"):
        glm.manova(fit, test="Wilks")
    with pytest.raises(glm.NotEstimableError):
        glm.multivariate_test(glm.fit(np.ones((len(Y), 2)), Y), [0, 1], M=M)


def test_results_print_and_pickle():
    fit = glm.fit(coded(), Y)
    test = glm.multivariate_test(fit, K)
    for result, rows in [(test, 4), (test.roy, 1), (glm.manova(fit), 4)]:
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert len(pd.DataFrame(result.to_dict())) == rows
    assert not test.H.flags.writeable
