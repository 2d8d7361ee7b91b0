import numpy as np
import pytest
from hypothesis import given

from glm_core.precision.doubled import DOUBLED_EPS, Doubled, column_sums
from tests.helpers import rational, seeds


def exactly(A):
    return rational(A.hi) + rational(A.lo)


@pytest.mark.parametrize("k", [1, 5, 64])
@given(seed=seeds)
def test_product_against_fractions(k, seed):
    rng = np.random.default_rng(seed)
    A, B = (Doubled(rng.normal(size=s)) + 1e-17 * rng.normal(size=s) for s in [(3, k), (k, 2)])
    error = exactly(A @ B) - exactly(A) @ exactly(B)
    assert abs(error).max() <= DOUBLED_EPS * abs(A.hi).max() * abs(B.hi).max() * k


def test_column_sums_survive_cancellation():
    rng = np.random.default_rng(0)
    A = Doubled(rng.normal(size=(20, 3)) * [1, 1e-90, 1e90]) * rng.normal(size=(20, 1))
    A.hi[-1] -= A.hi.sum(axis=0)
    error = exactly(column_sums(A))[0] - exactly(A).sum(axis=0)
    assert (abs(error) <= DOUBLED_EPS * abs(A.hi).sum(axis=0)).all()
