"""The last resort, Householder QR, which takes any shape, any units and any conditioning.

It ends in the Newton step of `normal_equations`, with XW and the residuals formed from the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..covariance.diagonal import Diagonal, Identity
from ..covariance.form import CovarianceForm
from ..inputs.types import FloatArray
from ..linalg.blocks import column_products, merge_as_tree
from ..linalg.norms import EPS, QR_ROUNDING, column_norms, power_of_two, row_norms
from ..linalg.row_space import RowSpace
from ..linalg.triangles import Triangle, graded_qr, tall_qr, triangular_inverse
from ..outputs.errors import GLMError
from ..precision.cross_products import CrossProducts
from ..precision.doubled import DOUBLED_EPS, Doubled, product_terms
from ..precision.slices import COARSE, Slices
from .factorization import Factorization
from .normal_equations import MOST_STEPS, newton_step
from .rank import decide_rank, needs_no_decision
from .row_blocks import RowBlocks
from .solution import DIGITS, Solution, is_accepted

# Rows whose weights' square roots differ by more than this share half of their digits at most.
STIFF = 1e8
# Added to the diagonal of a Z′Z that is not positive definite, to get a step from it anyway.
_RIDGE = 1e-12
# Below this share of the terms that cancel in it, a residual needs finer slices.
_TINY_RESIDUAL = 1e-13
_FINER_SLICES = 5  # two more than doubled precision takes

# The type of `RowBlocks.transformed`
Transformed = Callable[[Callable[[FloatArray, Doubled], Doubled]], Iterator[Doubled]]


def by_qr(rows: RowBlocks, tol: FloatArray, *, refined: bool) -> Solution:
    """Solve by QR. Unless `refined`, no digits are guaranteed, and `error` is None."""
    solution = _by_blocked_qr(rows, tol)
    if not (is_stiff(rows.Sigma) and solution.dimension):
        solution = refine(solution, rows.transformed) if refined else _correct(rows, solution)
    elif not refined:
        solution = replace(_by_graded_qr(rows, solution), error=None)
    else:  # refining helps, unless the heavy rows cancel more digits than doubled precision has
        solution = _by_graded_qr(rows, solution)
        limit = solution.doubled_error()
        if is_accepted(limit, DIGITS) or limit <= (solution.error or 0):
            solution = refine(solution, rows.transformed)
            solution.error = max(solution.error or 0, solution.doubled_error())
    if not np.isfinite(2 * np.hypot(solution.signal, solution.residual_norm)).all():
        raise GLMError("The length of y is beyond the range of float64. Rescale it.")
    return solution


def is_stiff(Sigma: CovarianceForm) -> bool:
    """Whether the weights are so uneven that the heaviest rows would round the others away."""
    if not isinstance(Sigma, Diagonal):
        return False
    roots = Sigma.precision_roots()
    return bool(roots.max() > STIFF * roots.min())


def _by_blocked_qr(rows: RowBlocks, tol: FloatArray) -> Solution:
    """Decide the rank from the triangle R, and solve Rβ = w on the kept columns."""
    triangle = tall_qr(rows.rounded())
    if not triangle.is_finite():
        rows.sample.require_finite()
        raise GLMError("X or y, once weighted, is beyond the range of float64. Rescale it.")
    row_space = _row_space(rows, triangle.R, tol)
    kept = Triangle.of(triangle.R[:, row_space.kept], triangle.w)
    floor = EPS * column_norms(kept.R)  # only extreme weights bring a pivot so low
    raised = np.diag(floor * (abs(kept.R.diagonal()) < floor / 2))
    W = np.zeros(row_space.W.shape)
    W[row_space.kept] = triangular_inverse(kept.R + raised)
    beta = W @ kept.w
    require_in_range(W[row_space.kept], beta, column_norms(triangle.w))
    return _unshifted(rows, triangle.R, row_space, W, beta, np.hypot(triangle.rest, kept.rest))


def _row_space(rows: RowBlocks, R: FloatArray, tol: FloatArray) -> RowSpace:
    """Decide the rank. If whitening may have hidden rows or magnified rounding, use X itself."""
    whitened = decide_rank(R, rows.origin, tol)
    is_full = len(whitened.kept) == rows.p
    if isinstance(rows.Sigma, Identity) or (
        is_full and needs_no_decision(whitened.W, whitened.norms[None] * tol)
    ):
        return whitened
    plain = RowBlocks(rows.sample.unweighted(), sure=True)
    unweighted = decide_rank(tall_qr(plain.rounded()).R, plain.origin, tol)
    weights_reveal_more = rows.Sigma.is_independent and len(whitened.kept) > len(unweighted.kept)
    return whitened if weights_reveal_more else unweighted


def _by_graded_qr(rows: RowBlocks, solution: Solution) -> Solution:
    """Solve again from all the rows at once, with the heaviest rows first."""
    row_space, kept = solution.row_space, solution.row_space.kept
    Z, u = map(np.vstack, zip(*rows.rounded(), strict=True))
    Z = Z[:, kept]
    units = power_of_two(abs(Z / rows.Sigma.precision_roots()[:, None]).max(axis=0))
    triangle, pivots, light = graded_qr(Z / units, u)
    diagonal = triangle.R.diagonal()[:, None]
    inverse = triangular_inverse(triangle.R / diagonal) / units[pivots, None]
    W, beta = np.zeros_like(solution.W), np.zeros_like(solution.beta)
    W[kept[pivots]], beta[kept[pivots]] = inverse / diagonal.T, inverse @ (triangle.w / diagonal)
    if not np.isfinite(beta).all():
        raise GLMError("The weights span too many orders of magnitude. Narrow their range.")
    graded = _unshifted(rows, solution.factorization.R, row_space, W, beta, triangle.rest)
    condition = np.linalg.norm(row_space.norms[:, None] * row_space.W)
    cancellation = np.nan_to_num(light / triangle.rest).max()
    graded.error = float(QR_ROUNDING * max(condition, cancellation))
    return graded


def _unshifted(
    rows: RowBlocks,
    R: FloatArray,
    row_space: RowSpace,
    W: FloatArray,
    beta: FloatArray,
    residual_norm: FloatArray,
) -> Solution:
    origin, level = rows.origin, rows.level
    doubled_W, doubled_beta = origin.unshift_solution(Doubled(W), Doubled(beta), level)
    factorization = Factorization(R, origin, doubled_W, row_space.tol, row_space)
    return Solution(factorization, doubled_beta, level, residual_norm, rows.n, "householder", None)


def require_in_range(W: FloatArray, beta: FloatArray, signal: FloatArray) -> None:
    underflows = np.outer(row_norms(W), signal[signal > 0]) < 4 * np.finfo(float).tiny
    if underflows.any() or not np.isfinite(beta).all():
        raise GLMError("The coefficients are beyond the range of float64. Rescale X or y.")


def _residual_unit(solution: Solution) -> FloatArray:
    """Choose a unit for the residuals in which their squares stay in range."""
    return power_of_two(solution.residual_norm + EPS * solution.signal)


def _correct(rows: RowBlocks, solution: Solution) -> Solution:
    """Take one Newton step for β alone, in float64."""
    W, beta, unit = (
        solution.factorization.shifted_W,
        solution.shifted_beta,
        _residual_unit(solution),
    )

    def products(Z: FloatArray, u: FloatArray) -> FloatArray:
        e = (u - Z @ beta) / unit
        return np.vstack([Z.T @ e, column_products(e, e)])

    sums = merge_as_tree((products(Z, u) for Z, u in rows.rounded()), np.add)
    w, ee = W.T @ sums[:-1], sums[-1]
    length = np.sqrt(abs(ee - (w * w).sum(axis=0))) * unit
    length[(length <= DOUBLED_EPS * solution.signal) | (rows.n == solution.dimension)] = 0
    doubled_beta = rows.origin.unshift_coefficients(Doubled(beta) + W @ (w * unit), rows.level)
    return replace(solution, doubled_beta=doubled_beta, residual_norm=length)


def refine(solution: Solution, transformed: Transformed) -> Solution:
    """Take Newton steps, with XW and the residuals formed in doubled precision."""
    k, df, unit = solution.dimension, solution.n - solution.dimension, _residual_unit(solution)
    for _ in range(MOST_STEPS):
        products = _of_basis_and_residuals(transformed, solution, unit)
        ZZ, Ze, ee = products.XX, products.Xy, products.yy.hi[0]
        S_inverse, w, length = newton_step(ZZ, Ze, ee)
        if np.isnan(S_inverse).any():
            S_inverse, w, length = newton_step(ZZ + np.diag(_RIDGE * ZZ.diagonal()), Ze, ee)
        W = solution.factorization.doubled_W @ S_inverse
        solution = replace(
            solution,
            factorization=replace(solution.factorization, doubled_W=W),
            doubled_beta=solution.doubled_beta + W @ (w * unit),
            residual_norm=length[0] * unit,
        )
        noise, step = DOUBLED_EPS * solution.signal, (w * w).sum(axis=0)
        # The step is within a standard error, and within half of the residual.
        beta_is_settled = (step * max(df, 4) <= ee) | (np.sqrt(step) * unit <= noise)
        basis_was_good = abs(ZZ - np.eye(k)).sum(axis=0).max(initial=0) < 0.5
        if converged := beta_is_settled.all() and basis_was_good:
            break
    return without_noise(replace(solution, method="refined", error=0.0 if converged else 1.0))


def without_noise(solution: Solution) -> Solution:
    """In an exact fit, set to 0 the residual and any coefficient that is only rounding error."""
    noise = DOUBLED_EPS * solution.signal
    is_inexact = (solution.residual_norm > noise) & (solution.n > solution.dimension)
    is_real = is_inexact | (abs(solution.beta) > row_norms(solution.W)[:, None] * noise)
    return replace(
        solution,
        doubled_beta=solution.doubled_beta.where(is_real),
        residual_norm=solution.residual_norm * is_inexact,
    )


def _of_basis_and_residuals(
    transformed: Transformed, solution: Solution, unit: FloatArray
) -> CrossProducts:
    """Form the cross-products of Z = XW and e = (y − Xβ)/unit."""
    k, units = solution.dimension, solution.factorization.units
    B = Doubled.join([solution.factorization.doubled_W, solution.doubled_beta.scaled(1 / unit)], 1)
    B = B.scaled(units[:, None])
    is_tiny = (_TINY_RESIDUAL * solution.signal * solution.n**0.5 > solution.residual_norm).any()

    def basis_and_residuals(X: FloatArray, y: Doubled) -> Doubled:
        X, e = X / units, y.scaled(1 / unit)
        both = X @ B
        if is_tiny:  # with y cancelled first
            terms, scale = product_terms(Doubled(X), B[:, k:], _FINER_SLICES)
            both[:, k:] = reduce(lambda e, term: e - term * scale, terms, e)
        else:
            both[:, k:] = e - both[:, k:]
        return both

    blocks = transformed(basis_and_residuals)
    each = (Slices.cross_products(A[:, :k], A[:, k:], COARSE) for A in blocks)
    return merge_as_tree(each, CrossProducts.__add__)
