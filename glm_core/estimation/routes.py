"""Three routes from whitened rows to a `Factor`, from the cheapest to the most accurate."""

from __future__ import annotations

import numpy as np

from .._errors import GLMError
from .._types import FloatArray
from ..covariance._diagonal import Diagonal, Identity
from ..linalg._doubled import Doubled
from ..linalg._factor import Columns, Factor
from ..linalg._gram import CrossProducts, cholesky_upper, cross_products
from ..linalg._norms import EPS, column_norms, row_norms
from ..linalg._rank import RowSpace, decide_rank
from ..linalg._refinement import refine
from ..linalg._tall_qr import Triangle, tall_qr, triangular_inverse
from . import accuracy
from .accuracy import PROMISE, Solved
from .correction import correct
from .graded import by_graded_qr, is_stiff
from .whitened import Whitened


def solve(rows: Whitened, tol: FloatArray, method: str) -> Solved:
    """Take the route asked for; for "auto", the first whose error estimate keeps the promise."""
    if method == "auto" and (solved := by_cholesky(rows, tol)):
        return solved
    factor = by_householder(rows, tol)
    if method != "refined":
        solved = correct(rows, factor, "householder")
        if solved.error <= PROMISE:
            return solved
        if method == "householder":
            return by_graded_qr(rows, factor) if is_stiff(rows, factor) else solved
    return by_refinement(rows, factor)


def by_cholesky(rows: Whitened, tol: FloatArray) -> Solved | None:
    """Route 1: R from Z′Z = R′R, and γ as a correction to a rough first solution.

    With many rows the first solution comes from a sample, so that one pass serves for both.
    """
    if not 0 < rows.p < rows.n:
        return None
    gamma = None if rows.is_held else _pilot(rows)
    G, g, squares, _ = products = cross_products(rows.blocks(), gamma, gram=True)
    sizes, (low, high) = G.diagonal().tolist() + squares.tolist(), accuracy.SAFE_SQUARES
    if not (low < min(sizes) and sum(sizes) < high):
        return None
    R = cholesky_upper(G)
    W = triangular_inverse(R)
    columns, root = Columns(R, rows.origin), rows.origin.coefficients(W)
    if not accuracy.is_clearly_full_rank(root, columns.norms, tol):
        return None
    space = RowSpace.full(columns.norms, tol, root, rows.origin, columns.spread)
    known: CrossProducts | None = products
    if gamma is None and rows.m <= rows.p:  # then a second pass costs less than judging the first
        gamma, known = W.dot(W.T.dot(g)), None
    start = np.zeros_like(g) if gamma is None else gamma
    factor = Factor(columns, space, False, Doubled(W), Doubled(start), np.sqrt(squares), rows.n)
    solved = correct(rows, factor, "cholesky", known)
    solved.factor.root = root
    return solved if solved.error <= PROMISE else None


def _pilot(rows: Whitened) -> FloatArray:
    Z, u = rows.few(max(2048, 8 * rows.p, rows.n // 48))
    G = Z.T @ Z
    # The ridge lets a rare level be absent from the sample.
    W = triangular_inverse(cholesky_upper(G + np.diag(1e-10 * G.diagonal() + 1e-300)))
    return np.nan_to_num(W @ (W.T @ (Z.T @ u)), posinf=0, neginf=0)


def by_householder(rows: Whitened, tol: FloatArray) -> Factor:
    """Route 2: blocked Householder QR, which also decides the rank."""
    triangle = rows.sample.reduce(rows.blocks())
    space = decide_rank(triangle.R, rows.origin, tol)
    clear = len(space.kept) == rows.p and accuracy.is_clearly_full_rank(space.W, space.norms, tol)
    if not (clear or isinstance(rows.Sigma, Identity)):
        # Rank belongs to X. Whitening can shrink its rows out of sight, or magnify its rounding.
        plain = rows.without_sigma()
        unweighted = decide_rank(tall_qr(plain.blocks()).R, plain.origin, tol)
        if not isinstance(rows.Sigma, Diagonal) or len(unweighted.kept) >= len(space.kept):
            space = unweighted
    return factor_of(triangle, Columns(triangle.R, rows.origin), space, rows.n)


def factor_of(triangle: Triangle, columns: Columns, space: RowSpace, n: int) -> Factor:
    """Solve Rγ = w on the kept columns."""
    kept = Triangle.of(triangle.R[:, space.kept], triangle.w)
    floor = EPS * column_norms(kept.R)  # only extreme weights bring a pivot so low
    R = kept.R + np.diag(floor * (abs(kept.R.diagonal()) < floor / 2))
    W = np.zeros((len(space.norms), len(space.kept)))
    W[space.kept] = triangular_inverse(R)
    gamma, lengths = W @ kept.w, column_norms(triangle.w)
    underflows = np.outer(row_norms(W[space.kept]), lengths[lengths > 0]) < 1e-307
    if underflows.any() or not np.isfinite(gamma).all():
        raise GLMError("The coefficients are beyond the range of float64. Rescale X or y.")
    residual_norm = np.hypot(triangle.rest, kept.rest)
    return Factor(columns, space, False, Doubled(W), Doubled(gamma), residual_norm, n)


def by_refinement(rows: Whitened, factor: Factor) -> Solved:
    """Route 3: improve W and β in doubled precision."""
    if stiff := is_stiff(rows, factor):
        graded = by_graded_qr(rows, factor)
        if accuracy.refinement_error(graded.factor) > max(graded.error, PROMISE):
            return graded
        factor = graded.factor
    factor, converged = refine(factor, rows.transformed)
    error = accuracy.refinement_error(factor) if stiff else 0.0
    return Solved(factor, "refined", error if converged else 1.0)
