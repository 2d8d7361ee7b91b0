"""The route through cross-products: for one design, for a stack and at the end of a stream."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.types import FloatArray
from ..linalg.norms import EPS, column_norms, nonzero
from ..linalg.row_space import CLOSE_CALL, RowSpace
from ..linalg.triangles import inverse_root, triangle_of, triangular_inverse
from .bound import PROMISE
from .cross_products import CrossProducts
from .doubled import DOUBLED_EPS, Doubled
from .normal_equations import Normal, short_columns, solve_normal
from .origin import Origin
from .rank import Columns, decide_rank, is_clearly_full_rank
from .solution import Solution
from .whitened import Whitened

# Slices to a column. Two give cross-products about 22 digits, three about 28, and four all 30
# that doubled precision holds.
COARSE, FINE, FINEST = 2, 3, 4
# Three slices are enough unless a rounded column has a variance inflation beyond this.
_NEARLY_DEPENDENT = 1e8
# Whitening by a correlated Σ rounds each entry a few times. These errors are taken as unrelated.
_WHITENING = 8 * EPS
# With this as rank_tol, a clearly full rank means that Cholesky in float64 has a few digits.
_CHOLESKY_TOL = 1e-10
# More responses than this do not ride along as columns, which would form their m×m products.
FEW_RESPONSES = 8


def by_cholesky(rows: Whitened, tol: FloatArray) -> Solution | None:
    """The solution if its bound keeps the promise: from two slices, or else from more."""
    count = COARSE
    while True:
        products = rows.cross_products(count, square=rows.m <= FEW_RESPONSES)
        if not products.is_finite():
            rows.sample.require_finite()
            return None  # the squares are out of range
        space = None
        if (start := plain_start(products, rows.origin, tol)) is None:
            # Rank belongs to X. Whitening can hide its rows, or magnify its rounding.
            if isinstance(rows.Sigma, Identity):
                space = rank_from(products, rows.origin, tol)
            else:
                plain = Whitened(rows.sample.unweighted(), sure=rows.is_sure)
                space = rank_from(plain.cross_products(count, square=True), plain.origin, tol)
            if space is not None and not space.doubtful:
                start = start_on(products, space)
        if start is not None:
            normal = solve_normal(products, start, rows.n, fine=count > COARSE)
            solution = solution_of(normal, rows.origin, space, rows.n, tol)
            if solution.error <= PROMISE:
                return solution if survives_whitening(solution, rows.Sigma) else None
        if count > COARSE:
            return None
        count = slices_needed(products, rows.p)


def survives_whitening(solution: Solution, Sigma: CovarianceForm) -> bool:
    """Weights are applied exactly, but a correlated Σ is not."""
    if Sigma.is_independent:
        return True
    return _WHITENING * (solution.shifted_condition + solution.cancellation) <= PROMISE


def slices_needed(products: CrossProducts, p: int) -> int:
    """FINEST if a column of X or y that was rounded is nearly a combination of the others."""
    G, p = products.G.hi, len(products.G.hi) if products.is_square else p
    lengths = nonzero(products.lengths()[0])
    unit = G[:p] / lengths / lengths[:p, None]
    W = inverse_root(unit[:, :p] + np.eye(p) / (100 * _NEARLY_DEPENDENT))
    inflation = np.append((W * W).sum(axis=1), 1 / abs(1 - ((W.T @ unit[:, p:]) ** 2).sum(axis=0)))
    return FINE if (inflation[products.error[0] > 0] < _NEARLY_DEPENDENT).all() else FINEST


def plain_start(products: CrossProducts, origin: Origin, tol: FloatArray) -> FloatArray | None:
    """W by Cholesky in float64, if that shows X to be of full rank beyond doubt."""
    G = products.G.hi[: len(tol), : len(tol)]
    W = inverse_root(G)
    return W if is_plain(W, G, origin, tol) else None


def is_plain(W: FloatArray, G: FloatArray, origin: Origin, tol: FloatArray) -> Any:
    """Whether W = R⁻¹, for G = R′R, needs no rank decision. Leading axes are a stack."""
    lengths = np.sqrt(G.diagonal(0, -2, -1))[..., None, :]
    clear = is_clearly_full_rank(W, lengths, np.maximum(tol, _CHOLESKY_TOL))
    if origin.constant is None or not origin.is_shifted:
        return clear
    norms = lengths + abs(origin.center / origin.value) * lengths[..., origin.constant, None]
    return clear & is_clearly_full_rank(origin.coefficients(Doubled(W)).hi, norms, tol)


def rank_from(
    products: CrossProducts, origin: Origin, tol: FloatArray, units: Any = 1.0
) -> RowSpace | None:
    """The rank decision. A dependency that the error of the products could hide is doubtful.

    `units` are those in which the columns were measured.
    """
    p = len(tol)
    if np.isnan(R := short_columns(products.G[:p, :p]) * units).any():
        return None
    space = decide_rank(Columns(R, origin), tol)
    N, d = abs(space.null_basis()), column_norms(R)
    hidden = np.sqrt((2 * products.error[0, :p] * units + DOUBLED_EPS * d) @ N) * np.sqrt(d @ N)
    unsure = space.dropped[CLOSE_CALL * hidden > (tol * space.norms) @ N]
    return replace(space, doubtful=tuple(sorted({*space.doubtful, *unsure.tolist()})))


def start_on(products: CrossProducts, space: RowSpace) -> FloatArray:
    """A rough W on the kept columns."""
    G, W = products.G[np.ix_(space.kept, space.kept)], np.zeros(space.W.shape)
    W[space.kept] = inverse_root(G.hi)
    if not is_plain(W[space.kept], G.hi, Origin.zero(0, 0), np.zeros(len(G.hi))):
        W[space.kept] = triangular_inverse(triangle_of(short_columns(G)))
    return W


def solution_of(
    normal: Normal, origin: Origin, space: RowSpace | None, n: int, tol: FloatArray
) -> Solution:
    """Back in terms of X. Without a `space`, the rank is full."""
    columns, W = Columns(normal.R, origin), origin.coefficients(normal.W)
    if space is None:
        every = np.arange(len(tol))
        space = RowSpace(every, every[:0], W.hi[:, :0], columns.norms, tol, W.hi)
    beta, error = origin.coefficients(normal.gamma, with_level=True), float(normal.error.max())
    return Solution(columns, space, W, beta, normal.residual_norm[0], n, "cholesky", error)
