import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glm_core as glm
from tests.helpers import GROUPS, close, each_close, seeds


@pytest.mark.parametrize("shape", [(6, 4), (4, 6), (5, 5)])
@pytest.mark.parametrize("rank", [0, 1, 3, 4])
@given(seed=seeds, exponent=st.integers(-100, 100), symmetric=st.booleans())
def test_penrose_conditions(shape, rank, seed, exponent, symmetric):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    A = (A.T @ A if symmetric else A) * 10.0**exponent
    B = glm.linalg.generalized_inverse(A)
    close(A @ B @ A, A, 1e-8)
    close(B @ A @ B, B, 1e-8)
    close(A @ B, (A @ B).T, 1e-8)
    close(B @ A, (B @ A).T, 1e-8)
    N = glm.linalg.null_space(A)
    assert glm.linalg.rank(A) == rank == A.shape[1] - N.shape[1]
    close(N @ N.T, np.eye(A.shape[1]) - B @ A if rank < A.shape[1] else 0, 1e-8)


def test_units_do_not_change_the_rank():
    X = GROUPS[0] * [1e-20, 1, 1e20, 1e5]
    assert glm.linalg.rank(X) == 3
    assert glm.linalg.independent_columns(X).tolist() == [0, 1, 2]


def test_inverse_of_a_gram_matrix_in_mixed_units():
    units = np.array([1, 1e15])
    G = np.array([[2.0, 1], [1, 1]]) * np.outer(units, units)
    each_close(glm.linalg.generalized_inverse(G), [[1, -1], [-1, 2]] / np.outer(units, units))


def test_earliest_columns_are_kept():
    a, b, c = np.random.default_rng(0).normal(size=(3, 8))
    X = np.column_stack([0 * a, a, 2 * a, b, a - b, c, a + c])
    assert glm.linalg.independent_columns(X).tolist() == [1, 3, 5]


def test_rank_tol_decides():
    X = [[1, 1], [1, 1 + 1e-6]]
    assert (glm.linalg.rank(X), glm.linalg.rank(X, rank_tol=1e-4)) == (2, 1)
