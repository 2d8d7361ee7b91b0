from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from glm_core.linalg._doubled import DOUBLED_EPS, Doubled, inner_products
from tests.helpers import seeds

rational = np.vectorize(Fraction, otypes=[object])


def exactly(A):
    return rational(A.hi) + rational(A.lo)


@pytest.mark.parametrize("k", [1, 5, 64])
@given(seed=seeds)
def test_product_against_fractions(k, seed):
    rng = np.random.default_rng(seed)
    A, B = (Doubled(rng.normal(size=s)) + 1e-17 * rng.normal(size=s) for s in [(3, k), (k, 2)])
    error = exactly(A @ B) - exactly(A) @ exactly(B)
    assert abs(error).max() <= DOUBLED_EPS * abs(A.hi).max() * abs(B.hi).max() * k


def test_inner_products_of_repeated_values():
    A = Doubled(np.tile([0.1, 0.7, -0.3], (1000, 1))) + np.full((1000, 3), 1e-18)
    products, squares = inner_products(A, 2)
    expected = exactly(A).T @ exactly(A)
    assert abs(exactly(products) / expected[:2] - 1).max() < 1e-19
    assert abs(exactly(squares)[0] / expected[2, 2] - 1) < 1e-19
