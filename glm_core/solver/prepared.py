"""Another y on the same X and Σ: the slices of X are kept, so that only those of y are new."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.triangles import merge_as_tree, row_slices
from ..outputs.cached import cached
from .bound import PROMISE
from .cholesky import COARSE, solution_of, survives_whitening
from .cross_products import CrossProducts, Slices, beside
from .doubled import Doubled
from .engine import finished, least_squares
from .normal_equations import solve_normal
from .origin import middle
from .sample import Sample
from .solution import Solution
from .whitened import Whitened, roots_of

# The slices take twice the memory of X. Beyond this many entries, X is cut again each time.
_MOST_KEPT = 2**24


@dataclass(eq=False)
class Prepared:
    """Nothing is done until the first other y."""

    sample: Sample
    solution: Solution
    method: str = "auto"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_slices"}

    @cached
    def _slices(self) -> list[Slices]:
        """Of each block of the whitened X."""
        self.sample.X.verified()
        origin = replace(self.solution.columns.origin, level=np.zeros((1, 1)))
        rows = Whitened(self.sample.responses(slice(0, 1)), origin)
        return [Slices([X], COARSE, at.center, roots) for X, _, at, roots in rows.exact_blocks()]

    def solve(self, sample: Sample) -> Solution:
        """For a sample that differs from ours in y alone."""
        first = self.solution.base
        if self.method == "auto" and first.dimension and sample.X.array.size <= _MOST_KEPT:
            solution = self._by_cholesky(sample, first)
            if solution.error <= PROMISE and survives_whitening(solution, sample.Sigma):
                return finished(solution, sample)
        sample.X.verified()
        return least_squares(sample, first.row_space.tol, self.method)

    def _by_cholesky(self, sample: Sample, first: Solution) -> Solution:
        y, Sigma, origin = sample.response(sample.rows()), sample.Sigma, first.columns.origin
        is_correlated = Sigma.bandwidth != 0
        level = middle(y.hi, roots_of(Sigma, slice(None)), is_correlated)
        point = level = level * (origin.constant is not None)
        if is_correlated:
            y, point = Doubled(Sigma.whiten((y - level).hi)), 0 * level
        blocks = zip(self._slices, row_slices(Sigma.n, len(first.W)), strict=True)
        each = (beside(X, y[i], point, roots_of(Sigma, i)) for X, i in blocks)
        products = merge_as_tree(each, CrossProducts.__add__)
        normal = solve_normal(products, first.shifted[0], Sigma.n, fine=False)
        origin = replace(origin, level=level)
        return solution_of(normal, origin, first.row_space, Sigma.n, first.row_space.tol)
