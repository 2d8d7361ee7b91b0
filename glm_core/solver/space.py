"""The model space M, and its projection P_M. They depend on X and Σ, and not on y.

After whitening the projection is H = L⁻¹P_M L, which is symmetric. Arrays are for the rows in use.

Two bases must be kept apart. Q₁ = L⁻¹XW holds the directions along which Kβ̂ is measured. The
questions about M itself are answered by the methods below, and no statistic may work those
answers out from Q₁ or from the width of W: that would be wrong for a space with more in it than X.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..covariance.products import Sparse
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import map_over
from ..linalg.norms import column_norms, row_norms
from ..linalg.triangles import triangle_of, triangular_inverse
from ..precision.doubled import DOUBLED_EPS, Doubled
from . import scores
from .baseline import Constant, implicit_constant
from .columns import Columns
from .ladder import least_squares
from .row_blocks import KeptSlices, ReusedBlocks
from .sample import Sample
from .scores import ScoreSeries
from .solution import DIGITS, Solution

# The slices take twice the memory of X. Beyond this many entries, X is cut again for each y.
_MOST_KEPT = 2**24
# A direction of length 1 is constant within groups if it varies by less: half of the digits.
NO_VARIATION = 1e-8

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
class ModelSpace(Columns):
    """For a dense X. Under restrictions it is the subspace that they leave."""

    method: str
    digits: int
    memory: Memory
    absorbed: Any = None  # the `AbsorbedFactors`, if there are any

    @classmethod
    def of(
        cls, sample: Sample, solution: Solution, method: str = "auto", digits: int = DIGITS
    ) -> ModelSpace:
        """The first y shares its pass over the rows with X, so a space starts from a solution."""
        design = sample.X, sample.used, sample.Sigma
        return cls(*design, solution.factorization, method, digits, Memory())

    # Questions about M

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

    def projection_between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        """The map from V to A′HBV, with no work in n, for whitened sparse A and B, (n, k)."""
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
        e = sample.response(sample.rows())[:, responses] - self._times(beta)
        return self._without_row(i, e), DOUBLED_EPS * solution.signal[responses]

    def _without_row(self, i: int, e: Doubled) -> FloatArray:
        e.hi[i] = 0
        return e.hi

    def _times(self, B: Doubled) -> Doubled:
        """XB in doubled precision."""
        return self.factorization.times(self.columns(), B)

    def along_rows(self, A: FloatArray) -> FloatArray:
        """uᵢ′A for a whitened A, where uᵢ is the unit vector along column i of L⁻¹."""
        if self.Sigma.is_independent:
            return A
        return self.Sigma.whiten_transposed(A) / self.Sigma.precision_roots()[:, None]

    def leverages(self) -> Leverages:
        precision_roots = self.Sigma.precision_roots()[:, None]
        if self.Sigma.is_independent:
            h = np.empty((self.Sigma.n, 1))

            def measure(block: slice) -> None:
                h[block] = self.leverage_of(block, self.Q1_rows(block))

            map_over(measure, self.blocks(), threads=self.passes_on_threads)
            return Leverages(h, h, np.sqrt(h) / precision_roots)
        XW = self.coordinates()
        Q1_u = self.along_rows(self.Sigma.whiten(XW))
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

    def sum_of_squares(self, M: Sparse) -> FloatArray:
        """(MF)′MF, for the orthonormal basis F and a sparse M of small whole numbers."""
        MF = M @ self.orthonormal_basis()
        return np.asarray(MF.T @ MF)

    def constant_within(self, groups: IntArray) -> FloatArray:
        """An orthonormal basis of the v for which LFv is constant within each group."""
        A = self.Sigma.colour(self.orthonormal_basis())
        sums = np.column_stack([np.bincount(groups, column) for column in A.T])
        within = triangle_of(A - (sums / np.bincount(groups)[:, None])[groups])
        R_inverse = triangular_inverse(triangle_of(A))
        _, variation, Vt = np.linalg.svd(within @ R_inverse)
        return np.linalg.qr(R_inverse @ Vt[variation < NO_VARIATION].T)[0]

    def ordinary_with_constant(self, u: FloatArray) -> Solution:
        """The ordinary regression on [1 X] of u, which is for the rows in use."""
        return ordinary_with_constant(self.columns(), u, self.factorization.tol)

    # Questions about B = [V A], where V is the Q₁ of another space and A is whitened

    def coordinates_of(self, other: ModelSpace, A: FloatArray) -> FloatArray:
        """Q₁′B."""
        return np.asarray(sum(Q.T @ B for Q, B in self._paired_blocks(other, A)))

    def spans(self, other: ModelSpace, A: FloatArray, C: FloatArray, leeway: FloatArray) -> bool:
        """Whether each column of B is within its `leeway` of Q₁C, where C is Q₁′B."""
        by_block = [column_norms(B - Q @ C) for Q, B in self._paired_blocks(other, A)]
        return bool((column_norms(np.array(by_block)) <= leeway).all())

    def _paired_blocks(
        self, other: ModelSpace, A: FloatArray
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        bases = self.Q1_blocks(), other.Q1_blocks(self.X.array.shape[1])
        for (block, Q), (_, V) in zip(*bases, strict=True):
            yield Q, np.hstack([V, A[block]])

    # Sums over the scores, as in `scores`

    def score_root(self, e: FloatArray, groups: IntArray | None = None) -> FloatArray:
        """T, (m, r, r), with TT′ = Σ uu′ over the scores of the rows, or of these clusters."""
        if groups is None:
            return scores.root_of_rows(self, e.shape[1], lambda block, Q: e[block])
        U = scores.of_clusters(self, e, groups)
        return scores.root_of(lambda: [U])

    def leveraged_root(self, e: FloatArray, power: float) -> tuple[FloatArray | None, FloatArray]:
        """`score_root` of e/(1 − h)^power, or None if some 1 − h `cancels`; and 1 − h, (n, 1)."""
        one_minus_h = np.empty((len(e), 1))

        def adjusted(block: slice, Q: FloatArray) -> FloatArray:
            one_minus_h[block] = 1 - self.leverage_of(block, Q)  # in the same pass over the rows
            return e[block] / np.maximum(one_minus_h[block], self.cancels) ** power

        T = scores.root_of_rows(self, e.shape[1], adjusted)
        return T if one_minus_h.min() >= self.cancels else None, one_minus_h

    def serial_root(self, e: FloatArray, series: ScoreSeries) -> FloatArray:
        """The same for Σᵢ Σⱼ max(0, width − |tᵢ − tⱼ|) uᵢuⱼ′."""
        return scores.serial_root(self, e, series)


def ordinary_with_constant(Z: FloatArray, u: FloatArray, tol: FloatArray) -> Solution:
    """The ordinary regression of u on [1 Z]."""
    X = np.hstack([np.ones((len(u), 1)), Z])
    return least_squares(Sample.of(X, u), np.append(tol.min(initial=1.0), tol))
