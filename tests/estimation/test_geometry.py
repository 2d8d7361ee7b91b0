import numpy as np
import pytest

import glm_core as glm
from tests.helpers import GROUPS, LINE, close, for_every_problem


@for_every_problem
def test_projections(p):
    X_H = glm.hypothesis_space(p.X, p.K)
    P, P_H = glm.projection(p.X, p.Sigma), glm.projection(X_H, p.Sigma)
    close(P @ P, P)
    close(P @ p.X, p.X)
    close(np.linalg.solve(p.S, P), np.linalg.solve(p.S, P).T)
    close([np.trace(P), np.trace(P_H)], [p.rank, p.rank - 2])
    close(P @ P_H, P_H)
    close(p.K @ np.linalg.pinv(p.X, 1e-10) @ X_H, 0)
    close(glm.project(p.X, p.y, p.Sigma), P @ p.y)
    close(glm.leverage(p.fit()), np.diag(P))


@for_every_problem
def test_pythagoras(p):
    split = glm.decompose(p.X, glm.hypothesis_space(p.X, p.K), p.y, p.Sigma)
    parts = np.array([split.hypothesis, split.departure, split.residual])
    close(parts.sum(axis=0), p.y)
    close(parts @ np.linalg.solve(p.S, parts.T), np.diag(split.sum_sq))
    close(split.sum_sq[1:], [glm.f_test(p.fit(), p.K).Q, p.fit().sse])
    assert split.df.tolist() == [p.rank - 2, 2, len(p.y) - p.rank]


def test_hypotheses_at_the_extremes():
    X, y = LINE
    assert glm.hypothesis_space(X, np.eye(2)).shape == (5, 0)
    close(glm.decompose(X, glm.hypothesis_space(X, np.eye(2)), y).sum_sq, [0, 51.4, 3.6])
    assert glm.hypothesis_space(GROUPS[0], [0, 1, 1, 1]).shape == (6, 3)


def test_decompose_needs_a_subspace():
    with pytest.raises(glm.GLMError, match="X_H is not nested in X"):
        glm.decompose(LINE[0], np.arange(5) ** 2, LINE[1])
