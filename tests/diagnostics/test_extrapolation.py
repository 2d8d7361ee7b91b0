import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from scipy.spatial import Delaunay

import glm_core as glm
from tests.helpers import GROUPS, LINE, close, seeds, with_constant


@pytest.mark.parametrize("constant", [True, False])
@given(seed=seeds)
def test_against_a_triangulation(constant, seed):
    rng = np.random.default_rng(seed)
    data, points = rng.normal(size=(200, 3)), 1.5 * rng.normal(size=(15, 3))
    X, X_new = (with_constant(A * [1e-6, 1, 1e6])[:, not constant :] for A in (data, points))
    where = glm.extrapolation(
        glm.fit(X, rng.normal(size=200), rng.uniform(1, 9, 200)), [*X_new, *X[:5]]
    )
    assert where.outside_hull.tolist() == [*(Delaunay(data).find_simplex(points) < 0), *[False] * 5]
    assert not (where.outside_ellipsoid & ~where.outside_hull).any()


def test_the_programme_runs_only_when_read(monkeypatch):
    calls, linprog = [], scipy.optimize.linprog
    monkeypatch.setattr(
        scipy.optimize, "linprog", lambda *a, **k: calls.append(1) or linprog(*a, **k)
    )
    where = glm.extrapolation(glm.fit(*LINE), [[1, 0], [1, 2], [0.9, 2]])
    assert "largest leverage in the data is 0.6" in repr(where)
    assert not calls
    assert where.outside_hull.tolist() == [False, False, True]
    assert calls


def test_rank_deficient():
    with pytest.warns(glm.GLMWarning, match="not estimable"):
        where = glm.extrapolation(
            glm.fit(*GROUPS), [[1, 0.5, 0.5, 0], [1, 0, 0, 0], [1, 0.6, 0.5, -0.1]]
        )
    close(where.h00, [0.25, np.nan, 0.31])
    assert where.outside_hull.tolist() == [False, True, True]


def test_scales_of_the_data():
    far = glm.fit(with_constant([0, 0.3, 0.6, 1, 1e9]), LINE[1])
    assert glm.extrapolation(far, [[1, -5], [1, 5]]).outside_hull.tolist() == [True, False]
    times = glm.fit(LINE[0] + [0, 1.7e9], LINE[1])
    where = glm.extrapolation(times, with_constant(1.7e9 + np.array([0, 4, 4.001])))
    assert where.outside_hull.tolist() == [False, False, True]
