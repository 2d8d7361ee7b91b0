"""The cross-products and their error, against exact arithmetic."""

import numpy as np
import pytest

from benchmarks.problems import LUMPS, lumpy_problem
from glm_core.precision.cross_products import CrossProducts
from glm_core.precision.doubled import DOUBLED_EPS, Doubled
from glm_core.precision.one_product import ExactColumns, in_one_product
from glm_core.precision.slices import Slices
from glm_core.precision.small import SmallProducts
from tests.helpers import exact_products, rational


def exactly(A):
    return rational(A.hi) + (0 if A.lo is None else rational(A.lo))


def columns(lump):
    X, y = lumpy_problem(np.random.default_rng(0), 600, lump)
    return np.column_stack([X, y])


@pytest.mark.parametrize("shift", ["none", "short", "long"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lump", LUMPS)
def test_the_error_is_within_its_bound(lump, weighted, shift):
    """A short point lies on the grid and a long one does not, so each is subtracted its own way."""
    A, roots = columns(lump), np.resize([0.1, 0.7, 3.3], (600, 1))
    point = np.array([[0, 1 / 3, 0, 0, np.median(A[:, -1])]])
    if shift != "long":
        unit = 2.0 ** np.frexp(abs(A).max(axis=0))[1] / 64
        point = np.rint(A.mean(axis=0, keepdims=True) / unit) * unit * (shift == "short")
    Z = (rational(A) - rational(point)) * (rational(roots) if weighted else 1)
    G = exact_products(Z, Z)
    d = np.sqrt(G.diagonal().astype(float))
    for count, share in [(2, 1e-19), (3, 1e-25), (4, 1e-28)]:
        given = None if shift == "none" else point, roots if weighted else None
        found, error = Slices([Doubled(A)], count, *given).square()
        allowed = np.outer(error[0] + DOUBLED_EPS / 2 * d, d)
        assert (abs(exactly(found) - G) <= allowed + allowed.T).all()
        assert (error <= share * d).all()
    at_once = in_one_product(
        A[:, :-1], A[:, -1:], given[0], ExactColumns(np.zeros(5, bool), 1), tiled=False
    )
    assert at_once or shift != "none"
    if at_once and not weighted:
        allowed = np.outer(at_once.error[0] + DOUBLED_EPS / 2 * d, d)
        assert (abs(exactly(at_once.AA) - G) <= allowed + allowed.T).all()
        assert (at_once.error <= 1e-19 * d).all()
    uncut = Slices.cross_products(Doubled(A[:, :3]), Doubled(A[:, 3:]), 1, *given)
    allowed = np.outer(uncut.error[0], d)
    assert (abs(exactly(uncut.XA) - G[:3]) <= (allowed + allowed.T)[:3]).all()
    assert (abs(exactly(uncut.squares())[0] - G.diagonal()) <= 2 * allowed.diagonal()).all()
    assert (uncut.error <= 1e-13 * d).all()


@pytest.mark.parametrize("whole", [0, 100])
def test_wide_products_by_tiles(whole):
    """Entries of 40 bits, so that Python's integers give the exact products."""
    rng, some = np.random.default_rng(0), [0, 47, 48, 99, 100, 130]
    units = np.where(np.arange(131) < whole, 2**30, 1)
    integers = rng.integers(-(2**40), 2**40, (333, 131)) // units * units
    A, G = integers / 2**30, integers.astype(object).T @ integers[:, some].astype(object)
    if whole:
        found, error = in_one_product(
            A[:, :-1], A[:, -1:], None, ExactColumns(units > 1, 1), tiled=True
        )
    else:
        found, error = Slices([Doubled(A)], 2).square(tiled=True)
    d = np.linalg.norm(A, axis=0)
    allowed = np.outer(error[0], d)
    miss = abs(exactly(found[:, some]) * 2**60 - G) / 2**60
    assert (miss <= (allowed + allowed.T)[:, some]).all()
    assert (error <= 1e-20 * d).all()


def test_finer_products_among_some_columns():
    """The last column is whole, so it has no error of its own to cover that of the others."""
    rng, some = np.random.default_rng(0), np.array([0, 1])
    A = np.column_stack([rng.normal(size=(600, 2)), rng.integers(0, 10**6, 600)])
    coarse = CrossProducts.from_square(*Slices([Doubled(A)], 2).square(), 3)
    found = coarse.improved(some, Slices([Doubled(A[:, some])], 4).square())
    d = found.lengths()[0]
    allowed = np.outer(found.error[0] + DOUBLED_EPS / 2 * d, d)
    assert (
        abs(exactly(found.XA) - exact_products(rational(A), rational(A))) <= allowed + allowed.T
    ).all()
    assert (found.error[0, some] < 1e-28 * d[some]).all()


@pytest.mark.parametrize("fine", [False, True])
@pytest.mark.parametrize("lump", LUMPS)
def test_the_residual_products_are_within_their_bound(lump, fine):
    G, error = Slices([Doubled(columns(lump))], 4).square()
    products, exact = CrossProducts.from_square(G, error, 4), exactly(G)
    beta, d = np.linalg.solve(products.XX, products.Xy), products.lengths()
    _, Xr, rr, rounding = products.of_residuals(Doubled(beta), d, fine=fine)
    b, true_Xr = rational(beta), exact[:4, 4:] - exact[:4, :4] @ rational(beta)
    true_rr = exact[4, 4] - b.T @ exact[:4, 4:] - b.T @ true_Xr
    D, last_bits = d[0, 4] + d[0, :4] @ abs(beta), 1e-15
    assert (abs(Xr - true_Xr) <= 2 * rounding * d.T[:4] * D + last_bits * abs(Xr)).all()
    assert abs(rr - true_rr) <= 2 * rounding * D**2 + last_bits * (rr + abs(beta.T) @ abs(Xr))
    assert rounding < (1e-28 if fine else 1e-21)


@pytest.mark.parametrize("width", [3, 40])
@pytest.mark.parametrize("value", [0.1, 1 - 2.0**-27, 2**0.5, 1e-90, 1e100])
def test_leading_slices_multiply_exactly(value, width):
    """Equal entries make the partial sums as large as they can be."""
    A = value * (1 + np.arange(width) / 7) * np.ones((1000, 1))
    H = Slices([Doubled(A)], 2).heads[0]
    assert (rational(H.T @ H)[:3, :3] == 1000 * np.outer(*[rational(H[0, :3])] * 2)).all()
    assert abs(H / A - 1).max() < 1e-6


@pytest.mark.parametrize("lump", LUMPS)
def test_small_products_are_within_their_bound(lump):
    products = SmallProducts(columns(lump).T.copy())
    A = rational(columns(lump) * products.scale.T)
    miss = abs(rational(products._AA1) + rational(products._AA2) - A.T @ A)
    assert miss.max() <= 2 * products._error < 1e-19


def test_whole_numbers_have_no_error():
    A = np.random.default_rng(0).integers(0, 1000, (500, 3))
    G, error = Slices([Doubled(A * 1.0)], 2).square()
    assert not error.any()
    assert (exactly(G) == A.T @ A).all()


@pytest.mark.parametrize("count", [2, 3])
def test_many_responses(count):
    A = columns("decimals")
    X = Slices([Doubled(A[:, :2])], count)
    products = X.with_responses(X.square(), Doubled(A[:, 2:]), None, None)
    G = exact_products(rational(A), rational(A))
    assert abs(exactly(products.XA) / G[:2] - 1).max() < 1e-20
    assert abs(exactly(products.yy) / G.diagonal()[2:] - 1).max() < 1e-20


def test_underflow_is_not_taken_for_zero():
    A = np.array([[1e-170, 0.0], [3e-170, 0.0]])
    with np.errstate(all="ignore"):
        error = Slices([Doubled(A)], 2).square()[1][0]
        all_cut = ExactColumns(np.zeros(2, bool), 1)
        at_once = in_one_product(A[:, :1], A[:, 1:], None, all_cut, False).error[0]
    assert np.isnan(error).tolist() == np.isnan(at_once).tolist() == [True, False]
