"""The tests of a constant variance, of independence and of the form of the mean."""

import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, stats

import glm_core as glm
from glm_core.diagnostics import autocorrelation
from glm_core.diagnostics.autocorrelation import probability_negative
from tests.diagnostics.checks import (
    DATA,
    R,
    design,
    fitted,
    for_each_error,
    for_each_form,
    whitened,
)
from tests.helpers import GROUPS, K5, LINE, Oracle, close, each_close, with_constant

ALTERNATIVES = ["greater", "less", "two-sided"]
TESTS = [glm.breusch_pagan, glm.durbin_watson, glm.lack_of_fit]
X, Y = np.asarray(design(*"xg")), DATA.y.to_numpy()


@for_each_error
def test_against_r(errors):
    fit, expected = fitted(errors), R[errors]
    for name, Z in [("breusch_pagan", None), ("breusch_pagan_z", DATA.z)]:
        test = glm.breusch_pagan(fit, Z)
        each_close([test.statistic, test.df, test.pvalue], expected[name], 1e-11)
    tests = [glm.durbin_watson(fit, alternative=side) for side in ALTERNATIVES]
    each_close(np.transpose([(t.statistic, t.pvalue) for t in tests]), expected["durbin_watson"])
    test = glm.lack_of_fit(fit)
    found = [test.df_den, test.sse, test.df_num, test.Q, test.statistic, test.pvalue]
    each_close(found, expected["lack_of_fit"], 1e-11)


@for_each_form
def test_breusch_pagan_by_its_definition(p):
    squares = whitened(p, p.y - p.X @ Oracle.fit(p.X, p.y, p.S).beta) ** 2
    auxiliary, n = Oracle.fit(with_constant(p.X), squares, np.eye(len(p.y))), len(p.y)
    test = glm.breusch_pagan(p.fit())
    close([test.statistic, test.df], [n - auxiliary.sse / squares.var(), n - auxiliary.df - 1])


@for_each_form
def test_durbin_watson_by_imhofs_integral(p):
    N = scipy.linalg.null_space(whitened(p, p.X).T, 1e-10)
    e = N @ N.T @ whitened(p, p.y)
    d = (np.diff(e) ** 2).sum() / (e @ e)
    a = scipy.linalg.svdvals(np.diff(N, axis=0)) ** 2 - d

    def integrand(u):
        return np.sin(np.arctan(a * u).sum() / 2) / u / np.prod(1 + (a * u) ** 2) ** 0.25

    test = glm.durbin_watson(p.fit(), alternative="greater")
    expected = 0.5 - integrate.quad(integrand, 0, np.inf, epsabs=1e-11)[0] / np.pi
    close([test.statistic, test.pvalue], [d, expected])


@pytest.mark.parametrize(("q", "df"), [(1, 1), (1, 2), (2, 7), (30, 1), (3, 900), (500, 500)])
@pytest.mark.parametrize("F", [1e-12, 0.01, 0.9, 1, 3, 1e9])
def test_both_tails_keep_their_digits(q, df, F):
    # χ²(q)/q − F·χ²(df)/df is negative when an F variable is below F.
    a = np.repeat([1 / q, -F / df], [q, df])
    found = [probability_negative(a), probability_negative(-a)]
    below, above = stats.f.cdf(F, q, df), stats.f.sf(F, q, df)
    expected = [below, 1 - below] if below < above else [1 - above, above]
    np.testing.assert_allclose(found, expected, 1e-11, 1e-300)


def test_the_approximation_takes_over_without_a_step(monkeypatch):
    t, noise = np.arange(1004), np.random.default_rng(0).normal(size=1005)
    Y = noise[1:, None] + np.outer(noise[:-1], [-0.1, 0, 0.05, 0.1])
    fit = glm.fit(with_constant(t, np.sin(t / 9)), Y)
    rough = glm.durbin_watson(fit)
    monkeypatch.setattr(autocorrelation, "_MOST_EXACT", 1001)
    exact = glm.durbin_watson(fit)
    assert (rough.is_exact, exact.is_exact) == (False, True)
    assert ["beta approximation" in repr(test) for test in (rough, exact)] == [True, False]
    close(rough.pvalue, exact.pvalue, 2e-5)
    each_close(rough.pvalue, exact.pvalue, 2e-3)


def test_the_approximation_has_the_exact_mean_and_variance(monkeypatch):
    monkeypatch.setattr(autocorrelation, "_MOST_EXACT", 0)
    values = scipy.linalg.svdvals(np.diff(scipy.linalg.null_space(X.T), axis=0)) ** 2 / 4
    mean, variance = values.mean(), 2 * values.var() / (len(values) + 2)
    beta = stats.beta(*(mean * (1 - mean) / variance - 1) * np.array([mean, 1 - mean]))
    close(beta.stats(), [mean, variance])
    below, above = (glm.durbin_watson(glm.fit(X, Y), alternative=a) for a in ALTERNATIVES[:2])
    close(
        [below.pvalue, above.pvalue], [beta.cdf(below.statistic / 4), beta.sf(below.statistic / 4)]
    )


@for_each_form
def test_lack_of_fit_compares_with_a_mean_for_each_group(p):
    n = len(p.y)
    group, offset = p.rng.permutation(np.arange(n) % 7), p.rng.normal(size=n)
    small, large = (Oracle.fit(A[group], p.y - offset, p.S) for A in (p.X, np.eye(7)))
    test = glm.lack_of_fit(glm.fit(p.X[group], p.y, p.Sigma, offset=offset))
    assert (test.df_num, test.df_den) == (small.df - large.df, large.df)
    expected = [small.sse - large.sse, large.sse, small.sse, (large.sse / small.sse) ** (n / 2)]
    each_close([test.Q, test.sse, test.sse_h0, test.likelihood_ratio], expected, 1e-8)


LEVELS = np.array([1.0, 2, 3, 5, 8] * 8)


@pytest.mark.parametrize(
    "columns",
    [
        np.linalg.qr(np.vander(LEVELS, 4, increasing=True))[0],
        with_constant(1.7e9 + LEVELS),
        with_constant(np.where(LEVELS == 8, 1e13, LEVELS)),
        with_constant(LEVELS * 1e-30),
        with_constant(np.outer(LEVELS, 2.0 ** np.arange(70))),
        with_constant(LEVELS > 2, np.outer(LEVELS % 3, 2.0 ** np.arange(70)), LEVELS > 6),
    ],
    ids=["rounded by QR", "large mean", "outlier", "small unit", "wide", "first and last columns"],
)
def test_which_rows_are_replicates(columns):
    test = glm.lack_of_fit(glm.fit(columns, Y))
    close([test.df_den, test.sse], [35, 8 * Y.reshape(8, 5).var(axis=0).sum()])


@pytest.mark.parametrize("test", TESTS)
def test_kinds_of_fit_that_amount_to_the_plain_one(test):
    plain = test(glm.fit(X, Y))
    padded = np.insert(X, [3, 9], 7, axis=0), np.insert(Y, [3, 9], [np.nan, 5])
    for fit in [
        glm.fit(*padded, weights=np.arange(42) != 10, missing="drop"),
        glm.fit(X * [1, 1e100, 1, 1e-100], Y * 1e100),
        glm.fit(X + np.array([0, 1.7e9, 0, 0]), Y + DATA.z, offset=DATA.z),
        glm.fit(X, Y, weights=np.full(40, 1e6)),
    ]:
        each_close([test(fit).statistic, test(fit).pvalue], [plain.statistic, plain.pvalue])
    both = test(glm.fit(X, np.column_stack([Y**2, Y])))
    each_close(both.pvalue, [test(glm.fit(X, Y**2)).pvalue, plain.pvalue])


def test_a_restriction_counts_as_the_smaller_model():
    restricted = glm.restricted_fit(glm.fit(X, Y), [0, 1, 0, 0], 2)
    smaller = glm.fit(X[:, [0, 2, 3]], Y - 2 * X[:, 1])
    close(glm.durbin_watson(restricted).pvalue, glm.durbin_watson(smaller).pvalue)
    close(glm.breusch_pagan(restricted).pvalue, glm.breusch_pagan(smaller, X).pvalue)
    df, pure, df_lack = R["ordinary"]["lack_of_fit"][:3]
    close(glm.lack_of_fit(restricted).statistic, (smaller.sse - pure) / (df_lack + 1) / (pure / df))


@pytest.mark.parametrize("test", TESTS)
def test_an_exact_response_is_nan_and_leaves_the_other_alone(test):
    with pytest.warns(glm.GLMWarning, match="exact"):
        fit = glm.fit(X, np.column_stack([X[:, 1], Y]))
    with pytest.warns(glm.GLMWarning, match="no error to test against"):
        close(test(fit).pvalue, [np.nan, test(glm.fit(X, Y)).pvalue])


def test_residuals_of_one_size_and_replicates_that_agree():
    with pytest.warns(glm.GLMWarning, match="same absolute value"):
        assert np.isnan(glm.breusch_pagan(glm.fit(GROUPS[0], [0.1, 0.3, 1.1, 1.3, 7, 7.2])).pvalue)
    with pytest.warns(glm.GLMWarning, match="replicates agree"):
        assert np.isnan(glm.lack_of_fit(glm.fit(with_constant(LEVELS), np.log(LEVELS))).pvalue)


@pytest.mark.parametrize("test", [*TESTS, lambda fit: glm.add1(fit, DATA.z)])
def test_fits_that_are_refused(test):
    for fit, reason in [
        (glm.streaming.fit_chunks([(X, Y)]), "streamed"),
        (glm.fit(X, Y, np.arange(40.0)), "singular"),
        (glm.sandwich(glm.fit(X, Y)), "Use the original fit"),
        (glm.fit_reml(X, Y, glm.structure.group_variances(DATA.g)), "Σ is known|a known Σ"),
        (glm.fit(np.eye(2), [1, 2]), "degrees of freedom"),
    ]:
        with pytest.raises(glm.GLMError, match=reason):
            test(fit)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: glm.breusch_pagan(glm.fit(np.ones(5), LINE[1])), "but has 0"),
        (lambda: glm.breusch_pagan(glm.fit(*LINE), np.vander(K5)), "but has 4"),
        (lambda: glm.durbin_watson(glm.fit(*LINE), alternative="positive"), "alternative"),
        (lambda: glm.durbin_watson(glm.fit(np.eye(5)[:, ::2], LINE[1])), "same for every y"),
        (lambda: glm.lack_of_fit(glm.fit(*LINE)), "No row of X is repeated"),
        (lambda: glm.lack_of_fit(glm.fit(*GROUPS)), "no lack of fit to test"),
    ],
)
def test_questions_that_have_no_answer(call, reason):
    with pytest.raises(glm.GLMError, match=reason):
        call()


def test_a_sigma_whitened_by_its_eigenvectors_has_no_rows():
    Sigma = np.eye(5)
    Sigma[0, 1] = Sigma[1, 0] = 1 - 1e-12
    with pytest.warns(glm.GLMWarning, match="close call"):
        fit = glm.fit(*LINE, Sigma)
    with pytest.raises(glm.GLMError, match="eigenvectors"):
        glm.durbin_watson(fit)
