"""`Fit.digits` against exact arithmetic, on every rung of the ladder."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from benchmarks.problems import LUMPS, lumpy_problem
from glm_core.estimation.result import model_of
from glm_core.solver import ladder, many, small
from tests.helpers import close, each_close, seeds, with_constant


def correct_digits(fit, exact, j=...):
    beta, se = fit.beta[:, j].ravel(), fit.se[:, j].ravel()
    return min(beta_digits(beta, *exact), se_digits(se, exact[1]))


@pytest.fixture
def rungs(monkeypatch):
    """The numbers of slices that were tried, in order."""
    tried, by_cholesky = [], ladder.by_cholesky

    def recorded(products, rows, tol, rung):
        tried.append(rung)
        return by_cholesky(products, rows, tol, rung)

    monkeypatch.setattr(ladder, "by_cholesky", recorded)
    return tried


@pytest.mark.parametrize("lump", LUMPS)
@given(seed=seeds, n=st.sampled_from([40, 2500]))
def test_it_never_claims_too_much(lump, seed, n):
    X, y = lumpy_problem(np.random.default_rng(seed), n, lump)
    exact = exact_solution(X, y)
    for asked in (1, 5, 9, 12):
        fit = glm.fit(X, y, digits=asked)
        assert asked <= fit.digits <= correct_digits(fit, exact)
        stack = glm.fit_stack(X[None], y[None], digits=asked)
        assert beta_digits(stack.beta[0], *exact) >= asked
    refined = glm.fit(X, y, method="refined")
    assert 12 <= refined.digits <= correct_digits(refined, exact)


@pytest.mark.filterwarnings("ignore:The estimates may have")
@pytest.mark.parametrize("rung", [1, 2, 3, 4])
@pytest.mark.parametrize("lump", LUMPS)
def test_no_rung_claims_too_much_even_where_it_is_refused(lump, rung, monkeypatch):
    monkeypatch.setattr(ladder, "first_rung", lambda *_: rung)
    monkeypatch.setattr(ladder, "is_accepted", lambda error, digits: True)
    rng = np.random.default_rng(rung)
    X, y = lumpy_problem(rng, 2100, lump)
    X[:, 2] = X[:, 1] + X[:, 2] * 10.0 ** (1 - 2 * rung) * X[:, 1].std() / X[:, 2].std()
    fit = glm.fit(X, y, digits=1)
    assert fit.digits <= correct_digits(fit, exact_solution(X, y))


@pytest.mark.parametrize(
    ("digits", "gap", "expected"),
    [(6, 1, [1]), (6, 1e-4, [1, 2]), (12, 1, [2]), (12, 1e-3, [2, 3]), (12, 1e-6, [2, 4])],
)
def test_the_ladder_stops_at_the_first_rung_that_will_do(digits, gap, expected, rungs):
    a, b, e = np.random.default_rng(0).normal(size=(3, 5000))
    X, y = with_constant(a, a + gap * b), 300 * b + e
    fit = glm.fit(X, y, digits=digits)
    assert rungs == expected
    assert digits <= fit.digits <= correct_digits(fit, exact_solution(X, y))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("gap", "rank"), [(0, 8), (1e-15, 8), (1e-8, 9)])
def test_a_dependency_among_few_columns_needs_no_higher_rung(gap, rank, weighted, rungs):
    rng = np.random.default_rng(0)
    A, (e, noise) = rng.normal(size=(1500, 7)) + np.eye(7)[0] * 500, rng.normal(size=(2, 1500))
    X, y = with_constant(A, A[:, 0] / 100 - A[:, 1] + gap * noise), A[:, 2] + e
    fit = glm.fit(X, y, weights=np.full(1500, 4.0) if weighted else None)
    assert fit.rank == rank
    assert (rungs == [2]) == (rank == 8)
    beta, se = exact_solution(X[:, :rank], y)
    test = glm.t_test(fit, np.eye(9)[3:8])
    assert beta_digits(test.estimate, beta[3:8], se[3:8]) >= fit.digits >= 12
    assert se_digits(test.se, se[3:8]) >= fit.digits


def test_a_small_fit_needs_no_climb(rungs):
    X, y = lumpy_problem(np.random.default_rng(3), 200, "decimals")
    assert correct_digits(glm.fit(X, y % 7), exact_solution(X, y % 7)) >= 12
    assert rungs == []


@pytest.mark.parametrize("lump", LUMPS)
def test_the_small_rung_on_many_rows(lump, monkeypatch):
    monkeypatch.setattr(small, "_MOST_ENTRIES", 2**17)
    X, y = lumpy_problem(np.random.default_rng(5), 20_000, lump)
    fit = glm.fit(X, y % 7)
    assert 12 <= fit.digits <= correct_digits(fit, exact_solution(X, y % 7))
    assert lump != "decimals" or model_of(fit).solution.is_plain


@pytest.mark.parametrize("exponent", [-990, -530, -360, -300, 300, 510, 530, 960])
@pytest.mark.parametrize("column", [1, 2])
def test_a_small_fit_in_extreme_units(exponent, column):
    A = with_constant(*np.random.default_rng(0).normal(size=(2, 20)))
    exact, units = exact_solution(A[:, :2], A[:, 2]), 2.0 ** (exponent * np.eye(3)[column])
    fit, back = glm.fit((A * units)[:, :2], A[:, 2] * units[2]), units[:2] / units[2]
    assert beta_digits(fit.beta * back, *exact) >= fit.digits >= 12
    assert se_digits(fit.se * back, exact[1]) >= fit.digits


@pytest.mark.parametrize("slope", [300, 1000, 5000])
def test_a_small_weighted_fit_allows_for_the_rounding_of_its_rows(slope):
    rng, rational = np.random.default_rng(0), np.vectorize(Fraction, otypes=[object])
    for _ in range(10):
        x, e, weights = rng.normal(size=12), rng.normal(size=12), rng.uniform(0.5, 2, 12)
        X, y, roots = with_constant(x), slope * x + e, rational(np.sqrt(weights))
        fit = glm.fit(X, y, weights=weights)
        exact = exact_solution(rational(X) * roots[:, None], rational(y) * roots)
        assert 12 <= fit.digits <= correct_digits(fit, exact)


def test_a_small_fit_leaves_the_rank_to_the_one_rule():
    a, b, y = np.random.default_rng(0).normal(size=(3, 30))
    assert glm.fit(np.column_stack([a, a + 0.01 * b]), y, rank_tol=0.1).rank == 1


def test_no_claim_where_there_is_no_promise():
    X, y = lumpy_problem(np.random.default_rng(0), 50, "sorted")
    assert np.isnan(glm.fit(X, y, method="householder").digits)
    with pytest.warns(glm.GLMWarning, match="close call"):
        assert glm.fit(np.column_stack([X, X[:, 1] + 6e-13 * np.sin(y)]), y).digits == 0


@pytest.mark.parametrize("digits", [0, 13, -1, 6.0, True, None, "6"])
def test_digits_out_of_range(digits):
    with pytest.raises(glm.GLMError, match="whole number from 1 to 12"):
        glm.fit([1, 1, 1], [1, 2, 4], digits=digits)
    with pytest.raises(glm.GLMError, match="whole number from 1 to 12"):
        glm.fit_stack([[[1], [1]]], [[1, 2]], digits=digits)


def test_statistics_of_the_rows_do_not_suffer_from_fewer_digits():
    rng = np.random.default_rng(0)
    a, b, e = rng.normal(size=(3, 3000))
    X = with_constant(a, a + 1e-3 * b, np.arange(3000) == 7)
    rough, full = (glm.fit(X, a + e, digits=digits) for digits in (2, 12))
    assert rough.digits < 8
    close(glm.jackknife_residuals(rough), glm.jackknife_residuals(full), 1e-12)
    each_close(glm.leverage(rough), glm.leverage(full), 1e-12)
    smaller = glm.fit(X[:, :3], a + e, digits=2)
    expected = glm.f_test(full, [0, 0, 0, 1]).statistic
    each_close(glm.compare(smaller, rough).statistic, expected, 1e-4)
    each_close(
        glm.compare(glm.restricted_fit(rough, [0, 0, 0, 1]), rough).statistic, expected, 1e-4
    )


def test_a_sandwich_of_a_rough_fit_whose_other_digits_take_qr():
    a, b, e = np.random.default_rng(0).normal(size=(3, 3000))
    X, y = with_constant(a, a + b), 3e10 * b + e * (1 + a**2)
    rough, full = (glm.fit(X, y, digits=digits) for digits in (3, 12))
    assert (rough.method, full.method) == ("cholesky", "refined")
    close(glm.sandwich(rough).cov, glm.sandwich(full).cov, 1e-3)
    close(model_of(rough).rows("").solution.W, rough.cov_root, 1e-3)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lump", LUMPS)
def test_many_responses(lump, weighted, monkeypatch):
    """Some are projected. Those that X explains too well, or that are out of range, climb."""
    monkeypatch.setattr(ladder, "_BATCH_ENTRIES", 1)
    monkeypatch.setattr(many, "_GROUP_ENTRIES", 5000)
    rng = np.random.default_rng(1)
    X = lumpy_problem(rng, 150, lump)[0]
    signal = (X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9) @ rng.normal(size=(4, 300))
    Y = signal * 10.0 ** rng.integers(-1, 6, 300) + rng.normal(size=(150, 300))
    Y += rng.choice([0, 1000, 1e9], 300)
    Y[:, 17] *= 1e-170
    roots = 2.0 ** rng.integers(0, 3, (150, 1)) if weighted else np.ones((150, 1))
    fit = glm.fit(X, Y, weights=roots[:, 0] ** 2)
    for j in range(2, 300, 15):
        exact = exact_solution(X * roots, Y[:, j] * roots[:, 0])
        assert 12 <= fit.digits <= correct_digits(fit, exact, j)


def test_a_contrast_of_many_responses_keeps_its_digits():
    """The two coefficients are large and nearly cancel, so float64 would not do for them."""
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 100))
    X, Y = with_constant(a, a + 1e-6 * b), b[:, None] + rng.normal(size=(100, 6000))
    test = glm.t_test(glm.fit(X, Y), [0, 1, 1])
    for j in (0, 5999):
        beta = exact_solution(X, Y[:, j])[0]
        assert abs(Fraction(test.estimate[0, j]) - beta[1] - beta[2]) < 1e-12 * test.se[0, j]


@pytest.mark.parametrize("method", ["auto", "householder"])
def test_a_change_to_one_of_many_responses_is_detected(method):
    Y = np.random.default_rng(0).normal(size=(50, 21_000))
    Y[:, -1] *= 1e-20
    fit = glm.fit(np.ones(50), Y, method=method)
    assert np.isfinite(glm.jackknife_residuals(fit)).all()
    fit = glm.fit(np.ones(50), Y, method=method)
    Y[-1, -1] *= 1 + 1e-6
    with pytest.raises(glm.GLMError, match="y was changed"):
        glm.jackknife_residuals(fit)


def test_a_missing_value_among_many_responses_is_named():
    Y = np.random.default_rng(0).normal(size=(100, 6000))
    Y[3, 5900] = np.nan
    with pytest.raises(glm.GLMError, match="row 3, column 5900"):
        glm.fit(np.ones(100), Y)
