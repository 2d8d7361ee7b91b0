"""The first rungs of the ladder, for many small designs at once."""

from typing import NamedTuple

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import is_narrow_product, map_over
from ..linalg.norms import EPS, transposed
from ..linalg.triangles import inverse_root
from ..precision.doubled import Doubled
from ..precision.origin import Origin, extremes, is_narrow, rough_means
from ..precision.slices import Slices
from .ladder import lowest_rung
from .normal_equations import solve_normal
from .rank import is_plainly_full_rank
from .small import is_small, solve_small
from .solution import DIGITS, is_accepted

_BATCH_ENTRIES = 2**17  # of [X y], so that a batch and its slices stay in cache
_GLIMPSE_DESIGNS = 4  # a wrong guess only sends some designs the slow way


class StackSolution(NamedTuple):
    beta: FloatArray  # (k, p, m)
    unscaled_se: FloatArray  # (k, p), the lengths of the rows of W
    residual_norm: FloatArray  # (k, m)
    accepted: BoolArray  # (k,). The other designs must climb on, one at a time.


def solve_stack(
    X: FloatArray, y: FloatArray, weights: FloatArray | None, tol: FloatArray, digits: int
) -> StackSolution:
    """X is (k, n, p), y is (k, n, m), and any weights are (k, n)."""
    (k, n, p), m = X.shape, y.shape[2]
    size = max(_BATCH_ENTRIES // (n * (p + m)), 1)

    def solve(batch: slice) -> StackSolution:
        roots = None if weights is None else np.sqrt(weights[batch])[..., None]
        if not is_small(n, p, m):
            return _solve(X[batch], y[batch], roots, tol, digits)
        solved = _solve_small(X[batch], y[batch], roots, tol)
        if len(left := np.flatnonzero(~solved.accepted)):
            roots = None if roots is None else roots[left]
            better = _solve(X[batch][left], y[batch][left], roots, tol, digits)
            for whole, part in zip(solved, better, strict=True):
                whole[left] = part
        return solved

    batches = [slice(start, start + size) for start in range(0, k, size)]
    solved = map_over(solve, batches, threads=is_narrow_product(p + m, p + m))
    return StackSolution(*(np.concatenate(parts) for parts in zip(*solved, strict=True)))


def _solve_small(
    X: FloatArray, y: FloatArray, roots: FloatArray | None, tol: FloatArray
) -> StackSolution:
    k, n, p = X.shape
    columns = np.empty((k, p + 1, n))
    columns[:, :p], columns[:, p:] = transposed(X), transposed(y)
    _, B, residual_norm, error = solve_small(
        columns, None if roots is None else transposed(roots), tol
    )
    se, beta = np.linalg.norm(B.hi[..., :p], axis=-1), B.hi[..., p:]
    return StackSolution(beta, se, residual_norm[:, None], is_accepted(error, DIGITS))


def _solve(
    X: FloatArray, y: FloatArray, roots: FloatArray | None, tol: FloatArray, digits: int
) -> StackSolution:
    n, p = X.shape[1:]
    origin, point = _origin(X, y, roots)
    rung = lowest_rung(n, p, digits)
    products = Slices.cross_products(Doubled(X), Doubled(y), rung, point, roots)
    start = inverse_root(products.XX)
    normal = solve_normal(products, start, n, rung)
    level = None if point is None else point[..., p:]
    W, beta = origin.unshift_coefficients(normal.W), origin.unshift_coefficients(normal.beta, level)

    # A residual within the rounding of the data as they were given needs the warning of `fit`.
    signal = normal.bound.D
    if level is not None:
        moved = abs(level) + abs(origin.center) @ abs(beta.hi)
        constant_length = products.lengths()[..., origin.constant, None] / abs(origin.value)
        signal = signal + 2 * moved * constant_length
    is_good = is_accepted(normal.error, digits) & (normal.residual_norm > EPS * signal)
    accepted = is_good.all(axis=(1, 2)) & is_plainly_full_rank(start, products, origin, tol)
    return StackSolution(
        beta.hi, np.linalg.norm(W.hi, axis=-1), normal.residual_norm[:, 0], accepted
    )


def _origin(
    X: FloatArray, y: FloatArray, roots: FloatArray | None
) -> tuple[Origin, FloatArray | None]:
    """The origin of X, and the point for [X y] unless it is 0."""
    p, few = X.shape[2], slice(None, None, len(X) // _GLIMPSE_DESIGNS + 1)
    # Searching every design is slow, so a few of them say whether any shift is called for.
    low, high = extremes(np.concatenate([X[few], y[few]], axis=-1))
    if not (is_narrow(low, high) & (low < high)).any():
        return Origin.zero(p), None
    A = np.concatenate([X, y], axis=-1)
    low, high = extremes(A)
    moves = is_narrow(low, high)
    if not (is_constant := (moves & (low == high)).all(axis=(0, 1))[:p]).any():
        return Origin.zero(p), None
    moves[..., c := int(is_constant.argmax())] = False
    point = rough_means(A, moves, roots)
    return Origin(c, X[:, :1, c : c + 1], point[..., :p]), point
