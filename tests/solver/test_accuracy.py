"""The accuracy promise, against exact arithmetic on the float64 data."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import glm_core as glm
from benchmarks import nist
from benchmarks.exact import beta_digits, exact_f, exact_solution, root, se_digits
from benchmarks.problems import KINDS, hard_problem, scaled_condition
from glm_core import textbook
from tests.helpers import K5, LINE, close, each_close, seeds, shared, with_constant

pytestmark = pytest.mark.filterwarnings("ignore:The fit is exact")


def assert_promise(X, y):
    beta, se = exact_solution(X, y)
    for method, promised in [("auto", 12), ("refined", 14)]:
        fit = glm.fit(X, y, method=method)
        assert min(beta_digits(fit.beta, beta, se), se_digits(fit.se, se)) >= promised


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15 * settings.default.max_examples)
@given(
    seed=seeds,
    n=st.sampled_from([12, 60, 700]),
    p=st.integers(2, 7),
    condition=st.floats(0, 10),
    offset=st.floats(-3, 12),
    noise=st.floats(-12, 6),
    scales=st.sampled_from([0, 12]),
)
def test_promise(kind, seed, n, p, condition, offset, noise, scales):
    rng = np.random.default_rng(seed)
    X, y = hard_problem(rng, n, p, kind, 10**condition, 10**offset, 10**noise, scales)
    assume(scaled_condition(X) < 0.99e10)
    assert_promise(X, y)


@pytest.mark.parametrize("condition", [3, 100, 1e7])
@pytest.mark.parametrize("kind", KINDS)
def test_promise_over_many_blocks(kind, condition):
    assert_promise(*hard_problem(np.random.default_rng(1), 40_000, 4, kind, condition, 1e3, 0.1, 0))


@pytest.mark.parametrize("name", nist.REGRESSIONS)
def test_nist_regression(name):
    X, y, certified = nist.read(shared(f"nist/{name}.dat"))
    assert_promise(X, y)
    each_close(glm.fit(X, y).beta, certified, 1e-7 if name == "Filip" else 1e-12)


@pytest.mark.parametrize("name", nist.ANOVAS)
def test_nist_anova(name):
    X, y, certified = nist.read(shared(f"nist/{name}.dat"))
    F = glm.anova(glm.fit(X, y), {"group": slice(1, None)}).statistic[0]
    each_close(F, certified, 1e-3)
    cell_means = np.column_stack([1 - X[:, 1:].sum(axis=1), X[:, 1:]])
    each_close([F, glm.summary(glm.fit(cell_means, y)).overall.statistic], exact_f(X, y), 1e-12)


@pytest.mark.parametrize("kind", ["continuous", "polynomial", "timestamps"])
@given(seed=seeds)
@example(seed=3095)  # for "polynomial", the effects are 1e-11 of s
def test_tests_predictions_and_leverages_keep_it(kind, seed):
    X, y = hard_problem(np.random.default_rng(seed), 15, 4, kind, 1e8, 1e6, 1, 3)
    fit, beta = glm.fit(X, y), textbook.beta_hat(X, y)
    close(glm.leverage(fit), textbook.leverage(X), 1e-12)
    close(glm.cooks_distance(fit), textbook.cooks_distance(X, y), 1e-11)
    each_close(
        glm.predict(fit, X), textbook.projection(X) @ textbook.beta_hat(np.eye(15), y), 1e-12
    )
    for K, mu in [(np.eye(4)[1:], 0), (X[:3], y[:3]), (np.eye(4), beta.astype(float) * 1.001)]:
        F = textbook.f_statistic(X, y, K, mu)
        # As for a coefficient, a departure below one standard error is judged against that.
        assert abs(glm.f_test(fit, K, mu).statistic - F) <= 1e-11 * max(F, 1)
        each_close(glm.restricted_fit(fit, K, mu).sse, textbook.sse_h0(X, y, K, mu), 1e-11)
    sse = [textbook.sse(X[:, :k], y) for k in range(1, 5)]
    # The root of a sum of squares is an effect whose standard error is s.
    effects, s = np.sqrt(-np.diff(sse).astype(float)), root(sse[-1] / 11)
    found = np.sqrt(glm.anova(fit).sum_sq[-3:])
    assert (abs(found - effects) <= 5e-13 * np.maximum(effects, s)).all()
    if effects.max() > 1e-6 * s:  # smaller ones are only the rounding of y
        close(glm.anova(fit).sum_sq[-3:], -np.diff(sse), 1e-12)


@pytest.mark.parametrize("orders", [4, 12, 30, 100, 290])
@pytest.mark.parametrize("heavy", [None, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_weights_over_many_orders_of_magnitude(orders, heavy, seed):
    rng = np.random.default_rng(seed)
    X, y = with_constant(rng.normal(size=(9, 3))), rng.normal(size=9)
    powers = rng.uniform(-0.5, 0.5, 9) if heavy is None else rng.permutation(9) < heavy
    variances = 2.0 ** np.round(-3.32 * orders * powers)
    fit = glm.fit(X, y, variances)
    se = np.array([root(v) for v in textbook.covariance(X, y, variances).diagonal()])
    assert beta_digits(fit.beta, textbook.beta_hat(X, y, variances), se) >= 12
    assert se_digits(fit.se, se) >= 12
    plain = glm.fit(X, y, variances, method="householder")
    assert beta_digits(plain.beta, textbook.beta_hat(X, y, variances), se) >= 9


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
@pytest.mark.parametrize(
    ("a", "b"), [(1e300, 1e300), (1e-300, 1e-300), (1e200, 1), (1, 1e-300), (1e-150, 1e150)]
)
def test_ends_of_the_float_range(a, b, method):
    fit, usual = glm.fit(a * LINE[0], b * LINE[1], method=method), glm.fit(*LINE)
    each_close([fit.beta / (b / a), fit.se / (b / a)], [[1.4, 0.8], [0.72**0.5, 0.12**0.5]], 1e-13)
    each_close(fit.r_squared, 0.64, 1e-13)
    close(glm.cooks_distance(fit), glm.cooks_distance(usual))
    close(glm.dfbetas(fit), glm.dfbetas(usual))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* beyond the range of float64")
        each_close([glm.f_test(fit, [0, 1]).statistic, *glm.anova(fit).statistic], 16 / 3)
        close(glm.restricted_fit(fit, [0, 1]).fitted / b, 3)


def test_what_float64_cannot_hold_is_reported():
    with pytest.warns(glm.GLMWarning, match="sse is beyond the range"):
        assert glm.fit(LINE[0], 1e200 * LINE[1]).sse == np.inf
    for a, b in [(1e-200, 1e200), (1e200, 1e-200)]:
        with pytest.raises(glm.GLMError, match="beyond the range"):
            glm.fit(a * LINE[0], b * LINE[1])


@pytest.mark.parametrize(("gap", "message"), [(1e-11, "past the limit"), (2e-13, "close call")])
def test_one_warning_names_the_columns(gap, message):
    a, b, c, y = np.random.default_rng(0).normal(size=(4, 30))
    with pytest.warns(glm.GLMWarning, match=message) as caught:
        glm.fit(with_constant(a, c, a + gap * b), y, names=["one", "left", "other", "right"])
    assert len(caught) == 1
    assert "columns left, right are" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_column_lost_in_its_offset_is_reported():
    with pytest.warns(glm.GLMWarning, match="close call"):
        assert glm.fit(with_constant(4e15 + K5), LINE[1]).rank == 1


def test_a_coefficient_that_is_a_power_of_two():
    assert_promise(np.array([[3.0], [0], [5]]), np.array([3.0, 1, 5]))
