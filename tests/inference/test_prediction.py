import numpy as np
import pytest

import glm_core as glm
from tests.helpers import LINE, Oracle, close, for_every_problem


@for_every_problem
def test_predictor_of_a_correlated_observation(p):
    """Adding the new row with a parameter of its own estimates its prediction error."""
    X, y, S = p.X[:-1], p.y[:-1], p.S[:-1, :-1]
    joint = Oracle.fit(np.column_stack([p.X, np.eye(len(p.y))[-1]]), p.y, p.S)
    fit, tie = glm.fit(X, y, S), p.S[-1, :-1]
    interval = glm.prediction_interval(fit, p.X[-1], variance=p.S[-1, -1], covariance=tie)
    close([interval.estimate, glm.predict(fit, p.X[-1], covariance=tie)], p.y[-1] - joint.beta[-1])
    close(interval.se**2, joint.G_inverse[-1, -1] * joint.sse / joint.df)


def test_offsets():
    fit = glm.fit(*LINE, offset=np.arange(5))
    close(glm.predict(fit, [1, 5], offset=5), [5.4])
    close(glm.confidence_interval(fit, [1, 5], offset=5).estimate, [5.4])
    close(glm.prediction_interval(fit, [1, 5], offset=5).estimate, [5.4])
    with pytest.raises(glm.GLMError, match="Pass offset"):
        glm.predict(fit, [1, 5])


def test_impossible_covariances():
    fit = glm.fit(*LINE)
    for options, message in [
        ({"covariance": np.ones(5)}, "covariance alone implies at least 5"),
        ({"covariance": np.ones(4)}, r"expected \(1, 5\)"),
        ({"variance": -1}, "negative"),
        ({"adjust": "tukey"}, "adjust is 'tukey'"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.prediction_interval(fit, [1, 5], **options)
    with pytest.raises(glm.GLMError, match="no variance"):
        glm.predict(glm.fit(*LINE, [0, 1, 1, 1, 1]), [1, 5], covariance=[0.1, 0, 0, 0, 0])


def test_simulate():
    Sigma = glm.covariance.ar1(5, 0.6)
    fit = glm.fit(*LINE, Sigma, offset=3)
    draws = glm.simulate(fit, 100_000, rng=0)
    close(draws.mean(axis=1), fit.fitted, 0.01)
    close(np.cov(draws), fit.sigma2 * 0.6 ** abs(np.arange(5) - np.arange(5)[:, None]), 0.02)
    assert np.array_equal(draws, glm.simulate(fit, 100_000, rng=np.random.default_rng(0)))
    assert glm.simulate(glm.fit(LINE[0], np.outer(LINE[1], [1, 2])), 7).shape == (5, 7, 2)
