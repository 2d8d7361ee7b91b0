"""Sparse products in doubled precision, against exact arithmetic."""

import numpy as np
import pytest
from scipy import sparse

from glm_core.precision.doubled import DOUBLED_EPS, Doubled
from glm_core.precision.slices import COARSE, FINE, FINEST, UNCUT
from glm_core.precision.sparse_doubled import SparseDoubled
from glm_core.precision.sparse_slices import Kernel, SparseSlices
from tests.helpers import rational

rng = np.random.default_rng(0)
N = 150
# Counts, decimals whose rounding does not average out, heavy tails, and a column of zeros
A = np.column_stack(
    [rng.poisson(3, N), np.full(N, 0.1), np.exp(9 * rng.normal(size=N)), rng.random(N), np.zeros(N)]
) * (rng.random((N, 5)) < 0.6)
STORED = SparseDoubled.of(sparse.csr_array(A))
ROOTS = rng.uniform(0.5, 2, N)


def exact(M):
    if isinstance(M, Doubled):
        return exact(M.hi) + (0 if M.lo is None else exact(M.lo))
    return rational(M)


def test_products_cancel_in_doubled_precision():
    B, M = rng.normal(size=(5, 2)), rng.normal(size=(4, N)) * (rng.random((4, N)) < 0.7)
    for found, left, right in [(STORED @ Doubled(B), A, B), (STORED.combined(M).dense(), M, A)]:
        error = abs(exact(found) - exact(left) @ exact(right))
        assert (error <= DOUBLED_EPS / 16 * (abs(left) @ abs(right))).all()


@pytest.mark.parametrize(("rung", "digits"), [(UNCUT, 16), (COARSE, 22), (FINE, 28), (FINEST, 31)])
def test_the_error_of_the_cross_products_is_bounded(rung, digits):
    y = Doubled(rng.normal(size=(N, 1)) + 3) * ROOTS[:, None]
    Z = STORED.times_rows(ROOTS)
    slices, both = SparseSlices(Z, rung), np.hstack([exact(Z.dense()), exact(y)])
    Zy, yy, y_error = slices.with_responses(lambda j: y[:, j], 1)
    found = np.block([[exact(slices.square()), exact(Zy)], [exact(Zy).T, exact(yy)]])
    d, e = np.linalg.norm(both.astype(float), axis=0), np.append(slices.error, y_error)
    assert (e <= 10.0**-digits * d).all()
    bound = np.outer(e + DOUBLED_EPS / 16 * d, d)
    assert (abs(found - both.T @ both) <= bound + bound.T).all()


def test_counts_need_no_rounding():
    assert SparseSlices(STORED, COARSE).error[[0, 4]].tolist() == [0, 0]


def test_a_kernel_leaves_the_slices_exact():
    K = np.maximum(40 - abs(np.arange(N) - np.arange(N)[:, None]), 0)
    kernel = Kernel([slice(0, 70), slice(70, N)], lambda rows: sparse.csr_array(K[rows]), 40**2)
    error = exact(SparseSlices(STORED, FINEST, kernel).square()) - exact(A).T @ K @ exact(A)
    assert (abs(error) <= DOUBLED_EPS * (A.T @ K @ A)).all()


def test_a_wide_product_goes_by_panels(monkeypatch):
    monkeypatch.setattr("glm_core.precision.doubled._PANEL", 2)
    B = rng.normal(size=(5, 7))
    error = exact(Doubled(B.T) @ B) - exact(B).T @ exact(B)
    assert abs(error).max() < 1e-26
