import pickle

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from benchmarks.problems import KINDS, hard_problem
from tests.helpers import LINE, Oracle, close, for_every_problem


@for_every_problem
def test_equals_a_new_fit(p):
    Y = p.rng.normal(size=(len(p.y), 2))
    again = glm.refit(p.fit(), Y)
    for j, y in enumerate(Y.T):
        oracle = Oracle.fit(p.X, y, p.S)
        close(again.beta_min_norm[:, j], oracle.beta)
        close(again.sse[j], oracle.sse)
        close(again.residuals[:, j], y - p.X @ oracle.beta)
    restricted = glm.refit(glm.restricted_fit(p.fit(), p.K, p.mu), Y[:, 0])
    first = Oracle.fit(p.X, Y[:, 0], p.S)
    gap = p.K @ first.beta - p.mu
    close(restricted.sse, first.sse + gap @ np.linalg.solve(p.K @ first.G_inverse @ p.K.T, gap))
    assert restricted.df_resid == oracle.df + 2


@pytest.mark.parametrize("offset", [0, 1e12])
@pytest.mark.parametrize("condition", [3, 1e8])
@pytest.mark.parametrize("kind", KINDS)
def test_keeps_the_promise(kind, condition, offset):
    rng = np.random.default_rng(0)
    X, y = hard_problem(rng, 20_000, 3, kind, condition, offset, 1, 0)
    fit = glm.refit(glm.fit(X, rng.normal(size=len(y))), y)
    beta, se = exact_solution(X, y)
    assert min(beta_digits(fit.beta, beta, se), se_digits(fit.se, se)) >= 12


def test_keeps_the_offset_and_the_dropped_rows():
    X, y = np.vstack([LINE[0], [1, 9]]), np.array([0, 1, 0, 1, 0, np.nan])
    first = glm.fit(X, y, offset=np.arange(6), missing="drop")
    for last in (np.nan, 100):
        again = pickle.loads(pickle.dumps(glm.refit(first, [*LINE[1], last])))
        close(again.beta, [1.4, -0.2])
        assert np.isnan(again.residuals[5])
    with pytest.raises(glm.GLMError, match="row 1"):
        glm.refit(first, [1, np.nan, 2, 5, 4, 0])


def test_exact_rows_follow_the_new_y():
    first = glm.restricted_fit(glm.fit(LINE[0], [7, 1, 4, 1, 5], [0, 1, 1, 1, 1]), [0, 1], 2)
    close(glm.refit(first, LINE[1]).beta, [1, 2])


def test_refusals():
    fit = glm.fit(pd.DataFrame(LINE[0]), LINE[1])
    with pytest.raises(glm.GLMError, match="index of y differs"):
        glm.refit(fit, pd.Series(LINE[1])[::-1])
    with pytest.raises(glm.GLMError, match="4 rows"):
        glm.refit(fit, LINE[1][:4])
    with pytest.raises(glm.GLMError, match="streamed"):
        glm.refit(glm.streaming.fit_chunks([LINE]), LINE[1])
    both = glm.restricted_fit(glm.fit(LINE[0], np.outer(LINE[1], [1, 2])), [0, 1], [[1, 2]])
    with pytest.raises(glm.GLMError, match="a mu for each response"):
        glm.refit(both, LINE[1])


@for_every_problem
def test_fields_for_embedding(p):
    fit = p.fit()
    close(fit.cov_root @ fit.cov_root.T, fit.cov_unscaled)
    assert fit.cov_root.shape == (p.X.shape[1], p.rank)
    form = (
        glm.covariance.dense(p.S) if p.Sigma is None or isinstance(p.Sigma, np.ndarray) else p.Sigma
    )
    close(form.colour(fit.whitened_residuals), fit.residuals)


def test_a_borrowed_x_is_watched_even_if_few_of_its_rows_are_used():
    X, weights = np.ones((2**19 + 1, 2)), np.zeros(2**19 + 1)
    X[:5, 1], weights[:5] = range(5), 1
    fit = glm.fit(X, np.resize([1.0, 3, 2, 5, 4], len(X)), weights=weights)
    X[0, 1] = 9
    with pytest.raises(glm.GLMError, match="X was changed"):
        glm.leverage(fit)
