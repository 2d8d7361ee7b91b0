import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from benchmarks.problems import KINDS, hard_problem
from tests.helpers import Oracle, close, seeds


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("responses", [(), (2,)])
@given(seed=seeds)
def test_agrees_with_fit_on_each_design(constant, responses, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(7, 12, 4)) + 2, rng.normal(size=(7, 12, *responses))
    X[:, :, 1] = 3 if constant else X[:, :, 1]
    X[1, :, 3] = X[1, :, 0] - X[1, :, 2]
    X[2, :, 3] = X[2, :, 0] + 1e-7 * X[2, :, 3]
    X[3, :, 0] += 1.7e9
    X[4, :, 2] = 0
    X[5] *= 1e140
    stack = glm.fit_stack(X, y)
    for i, fit in enumerate(map(glm.fit, X, y)):
        test = glm.t_test(fit)
        assert (stack.rank[i], stack.df_resid[i]) == (fit.rank, fit.df_resid)
        for found, expected in [
            (stack.beta, fit.beta),
            (stack.se, fit.se),
            (stack.sse, fit.sse),
            (stack.statistic, test.statistic),
            (stack.pvalue, test.pvalue),
        ]:
            close(found[i], expected, 1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_keeps_the_accuracy_promise(kind):
    rng = np.random.default_rng(0)
    settings = 10 ** rng.uniform([0, 0, -4], [3, 6, 1], (60, 3))
    X, y = zip(*(hard_problem(rng, 20, 3, kind, *s, 0) for s in settings), strict=True)
    stack = glm.fit_stack(X, y)
    for i, (beta, se) in enumerate(map(exact_solution, X, y)):
        assert min(beta_digits(stack.beta[i], beta, se), se_digits(stack.se[i], se)) >= 12


@pytest.mark.parametrize("responses", [(), (11,)])
@pytest.mark.parametrize("shared", [False, True])
def test_weights(shared, responses):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(5, 12, 3)), rng.normal(size=(5, 12, *responses))
    X[:, :, 0], w = 1, rng.integers(0, 4, 12 if shared else (5, 12))
    stack = glm.fit_stack(X + np.array([0, 2**20, 0]), y, weights=w)
    for i, weights in enumerate(np.broadcast_to(w, (5, 12))):
        rows = weights > 0
        oracle = Oracle.fit(
            X[i, rows], y[i, rows].reshape(rows.sum(), -1)[:, -1], np.diag(1 / weights[rows])
        )
        close(stack.beta[i].reshape(3, -1)[1:, -1], oracle.beta[1:], 1e-8)
        variances = oracle.G_inverse.diagonal() * oracle.sse / oracle.df
        close(stack.se[i].reshape(3, -1)[1:, -1] ** 2, variances[1:], 1e-8)
        assert stack.df_resid[i] == oracle.df


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1, 1], "negative"), ([1, 1], "expected"), ([[1, 1, 1], [0, 0, 0]], "Design 1 has no")],
)
def test_bad_weights(weights, message):
    with pytest.raises(glm.GLMError, match=message):
        glm.fit_stack(np.ones((2, 3, 1)), [[1, 2, 4], [1, 2, 4]], weights=weights)


def test_problems_name_the_design():
    X, y = np.random.default_rng(0).normal(size=(3, 5, 2)), np.zeros((3, 5))
    y[0] = np.arange(5)
    with pytest.warns(glm.GLMWarning, match="design 1, 2. .* exact") as caught:
        assert np.isnan(glm.fit_stack(X, y).pvalue[1:]).all()
    assert len(caught) == 1
    with pytest.warns(glm.GLMWarning, match="no residual degrees of freedom"):
        glm.fit_stack(X[:, :2], y[:, :2])
    X[2, 4, 1] = np.nan
    with pytest.raises(glm.GLMError, match="design 2, row 4, column 1"):
        glm.fit_stack(X, y)
    with pytest.raises(glm.GLMError, match=r"expected \(3, 5\)"):
        glm.fit_stack(X, y.T)
