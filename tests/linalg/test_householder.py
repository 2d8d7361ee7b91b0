import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from tests.helpers import GROUPS, close, seeds


@pytest.mark.parametrize("shape", [(7, 3), (4, 4), (5, 1)])
@given(seed=seeds)
def test_factors_and_solution(shape, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=shape), rng.normal(size=(shape[0], 2))
    qr = glm.linalg.householder_qr(X)
    Q = np.hstack([qr.Q1, qr.Q2])
    close(Q.T @ Q, np.eye(len(X)))
    close(qr.Q1 @ qr.R1, X)
    close(qr.R1, np.linalg.cholesky(X.T @ X).T, 1e-7)
    close(qr.apply_qt(y), Q.T @ y)
    close(qr.solve(y[:, 0]), np.linalg.lstsq(X, y[:, 0], rcond=None)[0])


def test_reflectors_multiply_to_q():
    X = np.random.default_rng(0).normal(size=(5, 2))
    qr = glm.linalg.householder_qr(X)
    first, second = (np.eye(5) - 2 * np.outer(u, u) for u in qr.reflectors.T)
    close((first @ second)[:, :2] * qr.signs, qr.Q1)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_ends_of_the_float_range(scale):
    close(glm.linalg.householder_qr(scale * np.array([[3.0], [4.0]])).R1 / scale, [[5]])


def test_refusals():
    with pytest.raises(glm.NotEstimableError, match="independent_columns"):
        glm.linalg.householder_qr(GROUPS[0]).solve(GROUPS[1])
    with pytest.raises(glm.GLMError, match="n ≥ p"):
        glm.linalg.householder_qr(np.ones((2, 3)))
    with pytest.raises(glm.GLMError, match="project"):
        _ = glm.linalg.householder_qr(np.ones(10**6)).Q2
