"""The model space M, and its projection P_M. They depend on X and Σ, and not on y.

After whitening the projection is H = L⁻¹P_M L, which is symmetric. Arrays are for the rows in use.

Two bases must be kept apart. Q₁ = L⁻¹XW holds the directions along which Kβ̂ is measured. The
questions about M itself are answered by the first methods below, and no statistic may work those
answers out from Q₁ or from the width of W: that would be wrong for a space with more in it than X.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..covariance.form import CovarianceForm
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import is_narrow_product, long_product, map_over, row_slices
from ..linalg.norms import row_norms
from ..outputs.cached import cached
from ..precision.doubled import DOUBLED_EPS, Doubled
from .baseline import Constant, implicit_constant
from .factorization import Factorization
from .ladder import least_squares
from .row_blocks import KeptSlices, ReusedBlocks
from .sample import Sample, Snapshot
from .solution import DIGITS, Solution

# The slices take twice the memory of X. Beyond this many entries, X is cut again for each y.
_MOST_KEPT = 2**24

Confined = list[tuple[int, FloatArray]]


class Leverages(NamedTuple):
    """Each is (n, 1). For independent errors the first two are the same."""

    diagonal: FloatArray  # of P_M
    deletion: FloatArray  # uᵢ′Huᵢ, for the unit vector uᵢ along column i of L⁻¹
    fitted_sd: FloatArray  # of each fitted value, over σ


class Memory:
    """The work on X that all the fits of one design share. It is left out of a pickle."""

    slices: KeptSlices | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {}


@dataclass(eq=False)
class ModelSpace:
    """For a dense X. Under restrictions it is the subspace that they leave."""

    X: Snapshot  # every row that the caller gave
    used: IntArray | None
    Sigma: CovarianceForm
    factorization: Factorization
    method: str
    digits: int
    memory: Memory

    @staticmethod
    def of(
        sample: Sample, solution: Solution, method: str = "auto", digits: int = DIGITS
    ) -> ModelSpace:
        """The first y shares its pass over the rows with X, so a space starts from a solution."""
        design = sample.X, sample.used, sample.Sigma
        return ModelSpace(*design, solution.factorization, method, digits, Memory())

    def as_in(self, solution: Solution) -> ModelSpace:
        """With the W, and so the restrictions, of another solution on this X."""
        return replace(self, factorization=solution.factorization)

    # Questions about M

    @property
    def absorbed(self) -> Any:
        """The `AbsorbedFactors`, or None."""
        return None

    @property
    def rank(self) -> int:
        return self.dimension

    def solve(self, sample: Sample) -> Solution:
        """For another y on these rows. The caller's restrictions are not imposed."""
        free = self.factorization.free

        def prepared() -> ReusedBlocks:
            if self.memory.slices is None:
                self.X.verified()
                self.memory.slices = KeptSlices(sample, free.origin, free.row_space)
            return ReusedBlocks(sample, self.memory.slices)

        keeps = self.method == "auto" and free.W.size and self.X.array.size <= _MOST_KEPT
        digits = self.digits if free is self.factorization else DIGITS  # as restrictions take
        return least_squares(sample, free.tol, self.method, digits, prepared if keeps else None)

    def solve_to_all_digits(self, sample: Sample) -> Solution:
        """For a space that was asked for fewer. The new W is nearly the old one, signs and all."""
        solution = least_squares(sample, self.factorization.tol, self.method)
        new, X = solution.factorization, self.factorization.short_X
        signs = np.sign((new.coordinates(X) * self.factorization.coordinates(X)).sum(axis=0))
        return replace(solution, factorization=replace(new, doubled_W=new.doubled_W.scaled(signs)))

    def residualize(self, A: FloatArray, *, twice: bool = False) -> FloatArray:
        """(I − H)A for a whitened A. Where most of A cancels, `twice` removes the rounding."""
        for _ in range(1 + twice):
            A = A - self.Q1 @ (self.Q1.T @ A)
        return A

    def projection_between(self, A: Any, B: Any) -> Callable[[FloatArray], FloatArray]:
        """The map from V to A′HBV, with no work in n, for whitened sparse A and B, (n, G)."""
        from scipy.sparse import hstack  # which a plain fit need not load

        both = hstack([A, B], format="csr")
        totals = sum(self.Q1_rows(block, left=both[block].T) for block in self.blocks())
        AQ, BQ = np.split(totals, [A.shape[1]])
        return lambda V: AQ @ (BQ.T @ V)

    def beyond_absorbed(self, A: FloatArray) -> FloatArray:
        """A whitened A, less its projection on the part of M that Q₁ leaves out."""
        return A

    def residuals_without(
        self, i: int, sample: Sample, solution: Solution, w: FloatArray, responses: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """y − X(β̂ − Ww) for these responses, however much cancels; and the length of its noise.

        Row i is set to 0. Any value will do, as it is to have a parameter of its own.
        """
        beta = solution.doubled_beta[:, responses] - solution.factorization.doubled_W @ w
        e = self._less_fit(sample.response(sample.rows())[:, responses], beta, i)
        return e, DOUBLED_EPS * solution.signal[responses]

    def _less_fit(self, y: Doubled, beta: Doubled, i: int) -> FloatArray:
        e = (y - self.factorization.times(self.columns(), beta)).hi
        e[i] = 0
        return e

    def leverages(self) -> Leverages:
        precision_roots = self.Sigma.precision_roots()[:, None]
        if self.Sigma.is_independent:
            h = np.empty((self.Sigma.n, 1))

            def measure(block: slice) -> None:
                h[block] = self.leverage_of(block, self.Q1_rows(block))

            map_over(measure, self.blocks(), threads=self.passes_on_threads)
            return Leverages(h, h, np.sqrt(h) / precision_roots)
        XW = self.coordinates()
        Q1_u = self.Sigma.solve(XW) / precision_roots
        diagonal = np.einsum("ij,ij->i", XW, Q1_u)[:, None] * precision_roots
        return Leverages(diagonal, row_norms(Q1_u)[:, None] ** 2, row_norms(XW)[:, None])

    def leverage_of(self, block: slice, Q: FloatArray) -> FloatArray:
        """The diagonal of H, (rows, 1), for a block whose rows of Q₁ are at hand."""
        return np.einsum("ij,ij->i", Q, Q)[:, None]

    @property
    def cancels(self) -> float:
        """A 1 − h below this has lost digits, and is worth recomputing as a squared length."""
        return 1e-2

    def is_fitted_alone(self, rows: IntArray) -> BoolArray:
        """Which of these rows are known to have a leverage of 1."""
        return np.zeros(len(rows), bool)

    def for_clusters(self, groups: IntArray) -> ModelSpace:
        """A space whose blocks H_gg act on the residuals and on Q₁ as these do."""
        return self

    def confined_directions(self, groups: IntArray, share: float) -> Confined | None:
        """A cluster and Q₁′f for the vectors f within one, or None to find them from the blocks.

        Clusters with no more than this `share` of any direction of Q₁ may be passed over.
        """
        return None

    def block_roots(self, members: IntArray) -> FloatArray:
        """F_g, (c, s, rank), with H_gg = F_gF_g′, for c sets of s rows each."""
        return self.orthonormal_basis().take(members, axis=0)

    def orthonormal_basis(self) -> FloatArray:
        """F, (n, rank), with H = FF′. Its first columns are Q₁."""
        return self.Q1

    def constant(self) -> Constant | None:
        """The combination of the columns that makes the constant, if there is one."""
        free = self.factorization.free
        return implicit_constant(self.columns(), free) if free.W.size else None

    # The columns of X

    @property
    def dimension(self) -> int:
        """The width of Q₁."""
        return self.factorization.W.shape[1]

    def columns(self, which: Any = slice(None)) -> FloatArray:
        """As they were given, to draw them or to recognise factors among them."""
        X = self.X.verified()[:, which]
        return X if self.used is None else X[self.used]

    def described_rows(self) -> FloatArray:
        """Numbers that are the same for two rows just when the model gives both the same mean."""
        return self.columns()

    def coordinates(self) -> FloatArray:
        """XW, which is Q₁ before whitening."""
        return self.factorization.coordinates(self.columns())

    @cached
    def Q1(self) -> FloatArray:
        """It lives as long as this object, so a fit hands a new space to each statistic."""
        if not self.Sigma.is_independent:
            return self.Sigma.whiten(self.coordinates())
        Q = np.empty((self.Sigma.n, self.dimension))
        for block, part in self.Q1_blocks():
            Q[block] = part
        return Q

    @property
    def Q1_operator(self) -> Any:
        """For a caller that only multiplies by Q₁ and by its transpose, from the left."""
        return self.Q1

    def Q1_at(self, rows: IntArray) -> FloatArray:
        """Any of its rows, in any order."""
        return self.Q1.take(rows, axis=0)

    def Q1_blocks(self, width: int | None = None) -> Iterator[tuple[slice, FloatArray]]:
        """Q₁ a block at a time. Spaces that are given one `width` are cut alike."""
        return ((block, self.Q1_rows(block)) for block in self.blocks(width))

    def blocks(self, width: int | None = None) -> list[slice]:
        """For a pass over the rows in use, with work on this many columns."""
        if self.used is not None:  # or else each block is verified as it is read
            self.X.verified()
        return row_slices(self.Sigma.n, width or self.X.array.shape[1])

    @property
    def passes_on_threads(self) -> bool:
        """Whether the blocks of Q₁ are better shared among our threads than left to BLAS."""
        is_plain = self.Sigma.is_independent and self.factorization.float64_suffices
        return is_plain and is_narrow_product(*self.factorization.W.shape)

    def Q1_rows(self, block: slice, left: Any = None) -> FloatArray:
        """One of the `blocks` of Q₁, or a short matrix `left` times it."""
        factorization = self.factorization
        if "Q1" in vars(self) or not self.Sigma.is_independent:
            return self.Q1[block] if left is None else left @ self.Q1[block]
        X = self.X.verified(block)[block] if self.used is None else self.X.array[self.used[block]]
        if left is not None and factorization.float64_suffices:  # W is applied to fewer rows
            Z = self.Sigma.whiten_from(block.start, factorization.origin.shift(X))
            return long_product(left @ Z, factorization.shifted_W)
        Q = self.Sigma.whiten_from(block.start, factorization.coordinates(X))
        return Q if left is None else left @ Q
