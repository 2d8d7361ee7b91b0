"""The promise of each way to fit, on data whose rounding errors do not average out."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from benchmarks.problems import KINDS, LUMPS, hard_problem, lumpy_problem
from glm_core.streaming import fit_chunks, reduce_rows
from tests.helpers import close, seeds, with_constant


def digits(fit, exact):
    return min(beta_digits(fit.beta.ravel(), *exact), se_digits(fit.se.ravel(), exact[1]))


def streamed(X, y, parts=5, weights=None):
    arrays = (X, y) if weights is None else (X, y, weights)
    return fit_chunks(zip(*(np.array_split(A, parts) for A in arrays), strict=True))


@pytest.mark.parametrize("lump", LUMPS)
@given(seed=seeds, n=st.sampled_from([40, 500, 2500]))
def test_every_way_keeps_the_promise(lump, seed, n):
    X, y = lumpy_problem(np.random.default_rng(seed), n, lump)
    exact = exact_solution(X, y)
    fit = glm.fit(X, y)
    assert digits(fit, exact) >= 12
    assert digits(glm.fit(X, y, method="refined"), exact) >= 14
    assert digits(glm.fit(X, y, weights=np.full(n, 0.3)), exact) >= 12
    assert digits(glm.fit_stack(X[None], y[None]), exact) >= 12
    with warnings.catch_warnings():  # its bound may be unsure where residuals are 1e-9 of y
        warnings.filterwarnings("ignore", "The estimates may have as few as (9|1.) ")
        assert digits(streamed(X, y), exact) >= 12
    if fit.method == "cholesky":  # the bound leaves out the last rounding to float64
        assert 10 ** -digits(fit, exact) <= fit._model.solution.error + 2e-15


def test_one_value_fills_most_of_a_column():
    rng = np.random.default_rng(4)
    m = rng.random(500) < 0.15
    x = m * rng.normal(size=500)
    z = x + 0.05 * m * rng.normal(size=500)
    X, y = with_constant(x, z), 1 + x + z + rng.normal(size=500)
    assert digits(glm.fit(X, y), exact_solution(X, y)) >= 12


def test_a_few_rows_carry_the_signal():
    rng, n = np.random.default_rng(1), 10**6
    x, i, d = rng.lognormal(size=n), rng.choice(n, 6, replace=False), np.zeros(n)
    x[i], d[i[:3]] = 1e5 * rng.uniform(1, 2, 6), 1
    X, y = with_constant(x, d), 2 + 1.1 * x + rng.normal(size=n)
    exact = exact_solution(X, y)
    assert digits(glm.fit(X, y), exact) >= 12
    assert digits(streamed(X, y), exact) >= 12


def test_a_stack_of_one_design():
    rng = np.random.default_rng(0)
    x = rng.normal(size=50)
    X = with_constant(1e3 * x, 1e3 * (1.1 * x + 1e-3 * rng.normal(size=50)))
    y = x + rng.normal(size=50)
    assert digits(glm.fit_stack(X[None], y[None]), exact_solution(X, y)) >= 12


def test_repeated_weights_are_applied_without_rounding():
    """Rounding √w·x would err alike in every row of a group, and cost a digit or two."""
    rng, n = np.random.default_rng(0), 30_000
    group = np.arange(n) % 3
    X = with_constant(np.array([0.1, 0.7, 1.3])[group], group == 1)
    y = X @ [0, 7e4, 0] + np.where(np.arange(n) % 2, 1.0, -1.0)
    roots = np.array([1 + 3 * 2.0**-20, 1.5, 3 - 2.0**-22])[group]  # with exact squares
    rows = slice(0, 6)  # which the rest repeat
    beta = glm.textbook.beta_hat(
        X[rows], y[rows], 1 / glm.textbook.gram(np.diag(roots[rows])).diagonal()
    )
    fit = glm.fit(X[order := rng.permutation(n)], y[order], weights=roots[order] ** 2)
    assert beta_digits(fit.beta, beta, fit.se) >= 12


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
def test_streams_keep_twelve_digits_without_a_warning(kind, condition):
    X, y = hard_problem(np.random.default_rng(2), 3000, 5, kind, condition, 1e6, 1e-2, 3)
    assert digits(streamed(X, y, 7), exact_solution(X, y)) >= 12


@pytest.mark.parametrize(
    ("a", "b"), [(1e300, 1e300), (1e-300, 1e-300), (1e200, 1), (1e-150, 1e150)]
)
def test_streams_at_the_ends_of_the_float_range(a, b):
    x, y = np.array([0, 0, 0, 0, 1, 2, 3, 4.0]), np.array([0, 0, 0, 0, 3, 2, 5, 4.0])
    beta, se = exact_solution(with_constant(x), y)
    fit = streamed(a * with_constant(x), b * y, 2)
    close([fit.beta / (b / a), fit.se / (b / a)], [beta.astype(float), se], 1e-13)


def test_a_stream_of_single_rows_with_timestamps():
    rng = np.random.default_rng(0)
    X, y = with_constant(1.7e9 + rng.normal(size=200), np.arange(200) > 150), rng.normal(size=200)
    total = reduce_rows(X[:0], y[:0])
    for i in range(200):
        total = total.merge(reduce_rows(X[[i]], y[[i]]))
    assert digits(total.to_fit(), exact_solution(X, y)) >= 12


def test_the_bound_of_a_stream_does_not_compound():
    """Some chunks of x are narrow enough to be shifted and some are not, so origins keep moving."""
    rng = np.random.default_rng(0)
    X = with_constant(10 + rng.uniform(0, 2.6, (256 * 40, 8)))
    y = X @ np.arange(9) + 1e-5 * rng.normal(size=len(X))
    assert digits(streamed(X, y, 256), exact_solution(X, y)) >= 12


def test_a_stream_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(12, 4000)), rng.normal(size=12)
    close(streamed(X, y, 3).beta_min_norm, np.linalg.pinv(X) @ y)


@pytest.mark.parametrize("m", [3, 70])
def test_streams_with_many_responses(m):
    rng = np.random.default_rng(0)
    X, Y = with_constant(rng.normal(size=90)), rng.normal(size=(90, m))
    Y[:, 1] += 1e9 + 1e3 * np.arange(90)  # each chunk has an origin of its own
    fit = streamed(X, Y, 3)
    for j in (0, 1):
        beta, se = exact_solution(X, Y[:, j])
        assert min(beta_digits(fit.beta[:, j], beta, se), se_digits(fit.se[:, j], se)) >= 12


def indicators(n, *levels):
    rng = np.random.default_rng(0)
    return [np.eye(k)[rng.integers(k, size=n)] for k in levels]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n", [60, 5000])
def test_dependent_indicators_need_no_qr(n, weighted):
    (a, b), rng = indicators(n, 3, 4), np.random.default_rng(1)
    x, y = rng.normal(size=(2, n))
    roots = 2.0 ** rng.integers(-2, 2, n) if weighted else np.ones(n)
    fit = glm.fit(with_constant(x, a, b, np.zeros(n)), y, weights=roots**2)
    assert (fit.method, fit.rank) == ("cholesky", 7)
    beta, se = exact_solution(with_constant(x, a[:, 1:], b[:, 1:]) * roots[:, None], y * roots)
    test = glm.t_test(fit, [np.eye(10)[1], np.eye(10)[3] - np.eye(10)[2]])
    assert beta_digits(test.estimate, beta[1:3], se[1:3]) >= 12
    assert se_digits(test.se, se[1:3]) >= 12


@pytest.mark.parametrize(("gap", "rank"), [(0, 3), (1e-15, 3), (1e-9, 4)])
def test_one_rank_decision(gap, rank):
    a, b, c, y = np.random.default_rng(0).normal(size=(4, 300))
    X = with_constant(a, b, a / 3 + b + gap * c)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimates may have")
        found = [glm.fit(X, y, method=method).rank for method in ("auto", "householder")]
        found += [streamed(X, y).rank, glm.fit_stack(X[None], y[None]).rank[0], glm.linalg.rank(X)]
    assert found == [rank] * 5


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("column", "value"), [(0, 2), (1, 0.1), (1, 3e9 + 1)])
def test_one_row_that_a_glimpse_misses(column, value, weighted):
    a, b = indicators(n := 4001, 3, 3)
    X, y = with_constant(a[:, 1:], b), np.random.default_rng(1).normal(size=n)
    X[1234, column] = value
    fit = glm.fit(X, y, weights=np.full(n, 4.0) if weighted else None)
    kept = slice(None) if column == 0 else slice(-1)
    beta, se = exact_solution(X[:, kept], y)
    assert fit.rank == len(beta)
    assert beta_digits(fit.beta[1:3], beta[1:3], se[1:3]) >= 12
    assert se_digits(fit.se[1:3], se[1:3]) >= 12


@pytest.mark.parametrize("weighted", [False, True])
def test_a_column_that_only_seems_constant_gives_no_origin(weighted):
    rng, n = np.random.default_rng(0), 4001
    X, y = with_constant(rng.integers(2000, 2010, n)), rng.normal(size=n)
    X[1234, 0] = 2
    fit = glm.fit(X, y, weights=np.full(n, 4.0) if weighted else None)
    assert beta_digits(fit.beta, *exact_solution(X, y)) >= 12


def test_many_columns():
    rng = np.random.default_rng(0)
    X = with_constant(rng.normal(size=(1500, 110)) + 5)
    y = X @ rng.normal(size=111) + rng.normal(size=1500)
    fit, refined = glm.fit(X, y), glm.fit(X, y, method="refined")
    assert fit.method == "cholesky"
    close(fit.beta, np.linalg.lstsq(X, y, rcond=None)[0], 1e-11)
    assert (abs(fit.beta - refined.beta) < 1e-12 * np.maximum(abs(fit.beta), fit.se)).all()
