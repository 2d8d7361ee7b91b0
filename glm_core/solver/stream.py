"""Rows reduced to cross-products that merge, and the solution of all of them at the end.

They are those of [X 1 y], each column in units of its own size and measured from a point inside
the data. Carrying the ones lets them be moved to another origin without the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import is_narrow_product, row_slices, sum_over
from ..linalg.norms import nonzero, power_of_two
from ..outputs.errors import GLMError
from ..precision.cross_products import CrossProducts, short_columns
from ..precision.doubled import Doubled
from ..precision.origin import Origin, extremes, is_narrow, rough_means
from ..precision.slices import FINE, FINEST, Slices
from .baseline import Constant, is_spanned
from .ladder import slices_needed
from .normal_equations import Normal, solve_normal, unshifted
from .qr import require_in_range
from .rank import rank_from, start_on
from .row_blocks import roots_of
from .sample import Sample
from .solution import Solution

# Up to this many responses, their m×m products are kept for multivariate tests.
MOST_JOINT_RESPONSES = 64
_GLIMPSE_ROWS = 128  # that choose the origin. Any origin gives the same answer.
_MERGE_ERROR = 2.0**-103  # of adding two doubled numbers, with room to spare


class StreamSolution(NamedTuple):
    solution: Solution
    constant: Constant | None
    residual_root: FloatArray | None  # T with T′T = e′e, if the responses' products were kept


@dataclass(frozen=True, eq=False)
class Moments:
    """Each array is a row, with an entry for each column of [X 1 y]."""

    products: CrossProducts  # whose X is [X 1 y], or [X 1] if the responses are many
    # The errors are relative to these lengths, which stay the same if a shift shortens a column.
    lengths: FloatArray
    p: int
    n: int
    sizes: FloatArray  # powers of two, and 0 for a column of zeros
    center: FloatArray
    heaviest: float  # a power of two near the largest square root of a weight

    @staticmethod
    def of(sample: Sample) -> Moments:
        X, y = sample.X.array[sample.rows()], sample.y.array[sample.rows()]
        (n, p), roots = X.shape, roots_of(sample.Sigma)
        heaviest = 1.0 if roots is None else float(power_of_two(roots.max()))
        roots = None if roots is None else roots / heaviest
        products, center = _reduce(X, y, roots)
        units: FloatArray = np.ones(center.shape)
        if not products.is_finite():
            sample.require_finite()
            units = power_of_two(np.hstack([abs(X).max(axis=0), 1, abs(y).max(axis=0)]))[None]
            products, center = _reduce(X / units[:, :p], y / units[:, p + 1 :], roots)
        lengths = products.lengths()
        size = np.maximum(lengths / lengths[0, p], abs(center))
        scale = power_of_two(size)
        sizes, products = scale * units * (size > 0), products.scaled(1 / scale)
        return Moments(products, lengths / scale, p, n, sizes, center * units, heaviest)

    def merge(self, other: Moments) -> Moments:
        """Combine two parts about the origin of the heavier, so that no part is shifted often."""
        sizes, heaviest = np.maximum(self.sizes, other.sizes), max(self.heaviest, other.heaviest)
        larger, smaller = sorted([self, other], key=lambda part: -part._weight())
        both = replace(larger, n=self.n + other.n, sizes=sizes, heaviest=heaviest)
        (first, ours), (second, theirs) = larger._in_terms_of(both), smaller._in_terms_of(both)
        total, lengths = first + second, np.hypot(ours, theirs)
        total.error += _MERGE_ERROR * lengths
        return replace(both, products=total, lengths=lengths)

    def _weight(self) -> float:
        return float(self.products.lengths()[0, self.p] * self.heaviest)

    def _in_terms_of(self, other: Moments) -> tuple[CrossProducts, FloatArray]:
        """Convert the products to the other's units and origin, with the lengths for their errors.

        Adding δ to the columns adds δ′(s + Nδ) + s′δ, for their sums s and the total weight N.
        """
        units = nonzero(other.sizes)
        change = self.sizes / units * (self.heaviest / other.heaviest)
        products, lengths = self.products.scaled(change), self.lengths * change
        delta = Doubled(self.center / units) - other.center / units
        if not delta.hi.any():
            return products, lengths
        k, one = products.p, slice(self.p, self.p + 1)
        s = products.XA[one]
        new_s = s + delta * s[:, one]
        XA = products.XA + delta[:, :k].T * new_s + s[:, :k].T * delta
        yy = products.yy + delta[:, k:] * (new_s + s)[:, k:]
        lengths, error = (A + abs(delta.hi) * A[:, one] for A in (lengths, products.error))
        return CrossProducts(XA, yy, error + _MERGE_ERROR * lengths), lengths

    def solve(self, tol: FloatArray) -> StreamSolution:
        p, size = self.p, self.center.size
        constants = np.flatnonzero(((self.products.lengths() == 0) & (self.center != 0))[0, :p])
        origin, center = Origin.zero(p), self.center * (len(constants) > 0)
        if len(constants):
            center[0, c := int(constants[0])] = 0
            origin = Origin(c, self.center[0, c], center[:, :p])
        products, lengths = self._in_terms_of(replace(self, center=center))
        now = products.lengths()
        shortening = (lengths / np.where(now > 0, now, np.inf)).max(initial=1.0)
        products.error = products.error * shortening
        units = nonzero(self.sizes) * self.heaviest
        if (row_space := rank_from(products, origin, tol, units[0, :p])) is None:
            raise GLMError("The weights span too many orders of magnitude. Narrow their range.")
        start = start_on(products, row_space)

        def regress(responses: IntArray) -> Normal:
            normal = solve_normal(products.regression(p, responses), start, self.n, FINE)
            return _rescaled(_with_exact_fits(normal, self.n), units[:, :p].T, units[:, responses])

        responses = np.arange(p + 1, size)
        of_y, of_ones = regress(responses), regress(np.array([p]))
        require_in_range(of_y.W.hi[row_space.kept], of_y.beta.hi, of_y.bound.D[0])
        solution = unshifted(of_y, origin, center[:, p + 1 :], self.n, tol, row_space)
        has_constant = is_spanned(of_ones.residual_norm[0], tol * row_space.norms, of_ones.beta.hi)
        T = solution.residual_norm[None] if len(responses) == 1 else None
        if len(responses) > 1 and products.p == size:
            R = short_columns(products.XA) * units
            Q = np.linalg.qr(R[:, row_space.kept])[0]
            T = R[:, responses] - Q @ (Q.T @ R[:, responses])
        return StreamSolution(solution, Constant(of_ones.beta) if has_constant else None, T)


def _with_exact_fits(normal: Normal, n: int) -> Normal:
    """Set to 0 any SSE that is no larger than its own error."""
    is_exact = normal.bound.is_exact_fit(normal.residual_norm) | (n == len(normal.R))
    error = np.where(is_exact, normal.bound.error_of_exact_fit(), normal.error)
    return normal._replace(residual_norm=normal.residual_norm * ~is_exact, error=error)


def _rescaled(normal: Normal, X_units: FloatArray, y_units: FloatArray) -> Normal:
    """Convert back to the units of the data, given as a column for X and a row for y."""
    bound = normal.bound._replace(D=normal.bound.D * y_units, E=normal.bound.E * y_units)
    W, beta = normal.W.scaled(1 / X_units), normal.beta.scaled(y_units / X_units)
    return Normal(
        normal.R * X_units.T, W, beta, normal.residual_norm * y_units, bound, normal.error
    )


def _reduce(
    X: FloatArray, y: FloatArray, roots: FloatArray | None
) -> tuple[CrossProducts, FloatArray]:
    """Form the cross-products of [X 1 y], about an origin that makes a constant exactly 0."""
    (n, p), m = X.shape, y.shape[1]
    few = slice(None, None, n // _GLIMPSE_ROWS + 1)
    glimpse = np.hstack([X[few], np.zeros((len(X[few]), 1)), y[few]])
    center = rough_means(
        glimpse, is_narrow(*extremes(glimpse)), None if roots is None else roots[few]
    )

    def reduced(count: int) -> CrossProducts:
        def of_block(block: slice) -> CrossProducts:
            parts = [Doubled(X[block]), Doubled(np.ones((len(X[block]), 1))), Doubled(y[block])]
            block_roots = None if roots is None else roots[block]
            if m <= MOST_JOINT_RESPONSES:
                square = Slices(parts, count, center, block_roots).square()
                return CrossProducts.from_square(*square, p + 1 + m)
            with_ones = Doubled.join(parts[:2], axis=1)
            return Slices.cross_products(with_ones, parts[2], count, center, block_roots)

        width = p + 1 + m
        return sum_over(of_block, row_slices(n, p), threads=is_narrow_product(width, width))

    products = reduced(FINE)
    return products if slices_needed(products) == FINE else reduced(FINEST), center
