"""The model space M and its projection P_M, which depend on X and Σ but not on y.

After whitening the projection is H = L⁻¹P_M L, which is symmetric. Arrays are for the rows in use.

Q₁ = L⁻¹XW is an orthonormal basis for the part of M that belongs to the coefficients β. With
absorbed factors, M is larger than that. So a statistic must get the rank, the leverages and the
projection from the methods below, and never from Q₁ or from the width of W.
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

# Keeping the slices of X for `refit` takes twice its memory. A larger X is sliced again for each y.
_MOST_KEPT = 2**24
# A vector of length 1 counts as constant within groups if it varies within them by less than this.
NO_VARIATION = 1e-8

Confined = list[tuple[int, FloatArray]]


class Leverages(NamedTuple):
    """Each field is (n, 1). For independent errors the first two are equal."""

    diagonal: FloatArray  # the diagonal of P_M
    deletion: FloatArray  # uᵢ′Huᵢ, for the unit vector uᵢ along column i of L⁻¹
    fitted_sd: FloatArray  # the standard deviation of each fitted value, divided by σ


class SharedWork:
    """The work on X that all the fits of one design share. It is left out of a pickle."""

    slices: KeptSlices | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {}


@dataclass(eq=False)
class ModelSpace(Columns):
    """The model space of a dense X. Under restrictions it is the subspace that they allow."""

    method: str
    digits: int
    memory: SharedWork
    absorbed: Any = None  # the `AbsorbedFactors`, if there are any

    @classmethod
    def of(
        cls, sample: Sample, solution: Solution, method: str = "auto", digits: int = DIGITS
    ) -> ModelSpace:
        """Build the space from the first fit's solution, which has already factored X."""
        design = sample.X, sample.used, sample.Sigma
        return cls(*design, solution.factorization, method, digits, SharedWork())

    # Questions about M

    @property
    def rank(self) -> int:
        return self.dimension

    def solve(self, sample: Sample) -> Solution:
        """Fit another y to these rows. The caller's restrictions are not imposed."""
        free = self.factorization.free

        def prepared() -> ReusedBlocks:
            if self.memory.slices is None:
                self.X.verified()
                self.memory.slices = KeptSlices(sample, free.origin, free.row_space)
            return ReusedBlocks(sample, self.memory.slices)

        keeps = self.method == "auto" and free.W.size and self.X.array.size <= _MOST_KEPT
        digits = self.digits if free is self.factorization else DIGITS  # restrictions need 12
        return least_squares(sample, free.tol, self.method, digits, prepared if keeps else None)

    def solve_to_all_digits(self, sample: Sample) -> Solution:
        """Solve again to 12 digits. The new W keeps the signs of the old one's columns."""
        solution = least_squares(sample, self.factorization.tol, self.method)
        new, X = solution.factorization, self.factorization.short_X
        signs = np.sign((new.coordinates(X) * self.factorization.coordinates(X)).sum(axis=0))
        return replace(solution, factorization=replace(new, doubled_W=new.doubled_W.scaled(signs)))

    def residualize(self, A: FloatArray, *, twice: bool = False) -> FloatArray:
        """Compute (I − H)A for a whitened A. If most of A cancels, `twice` is more accurate."""
        for _ in range(1 + twice):
            A = A - self.Q1 @ (self.Q1.T @ A)
        return A

    def projection_between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        """Return the map V ↦ A′HBV for whitened sparse A and B, (n, k). Its cost is free of n."""
        from scipy.sparse import hstack  # imported here, so that a plain fit does not load it

        both = hstack([A, B], format="csr")
        totals = sum(self.Q1_rows(block, left=both[block].T) for block in self.blocks())
        AQ, BQ = np.split(totals, [A.shape[1]])
        return lambda V: AQ @ (BQ.T @ V)

    def beyond_absorbed(self, A: FloatArray) -> FloatArray:
        """Remove any absorbed factors from a whitened A."""
        return A

    def residuals_without(
        self, i: int, sample: Sample, solution: Solution, w: FloatArray, responses: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Compute y − X(β̂ − Ww) for these responses in doubled precision, with its error bound.

        Row i is being deleted, so its value does not matter, and it is set to 0.
        """
        beta = solution.doubled_beta[:, responses] - solution.factorization.doubled_W @ w
        e = sample.response(sample.rows())[:, responses] - self._times(beta)
        return self._without_row(i, e), DOUBLED_EPS * solution.signal[responses]

    def _without_row(self, i: int, e: Doubled) -> FloatArray:
        e.hi[i] = 0
        return e.hi

    def _times(self, B: Doubled) -> Doubled:
        """Compute XB in doubled precision."""
        return self.factorization.times(self.columns(), B)

    def along_rows(self, A: FloatArray) -> FloatArray:
        """Compute uᵢ′A for a whitened A, where uᵢ is the unit vector along column i of L⁻¹."""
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
        """Compute the diagonal of H, (rows, 1), for a block whose rows of Q₁ are Q."""
        return np.einsum("ij,ij->i", Q, Q)[:, None]

    @property
    def cancels(self) -> float:
        """The threshold below which 1 − h has lost digits, and should be recomputed."""
        return 1e-2

    def is_fitted_alone(self, rows: IntArray) -> BoolArray:
        """Which of these rows are known to have a leverage of 1."""
        return np.zeros(len(rows), bool)

    def for_clusters(self, groups: IntArray) -> ModelSpace:
        """Return a space with the same effect on CR2 and CR3, which may have a smaller basis."""
        return self

    def confined_directions(self, groups: IntArray, share: float) -> Confined | None:
        """Find the vectors f of M that lie within one cluster, and return each cluster and Q₁′f.

        Return None if they are better found from the blocks H_gg. A cluster may be skipped if no
        eigenvalue of its Q_g′Q_g exceeds `share`.
        """
        return None

    def block_roots(self, members: IntArray) -> FloatArray:
        """Return F_g, (c, s, rank), with H_gg = F_gF_g′, for c sets of s rows each."""
        return self.orthonormal_basis().take(members, axis=0)

    def orthonormal_basis(self) -> FloatArray:
        """Return F, (n, rank), with H = FF′. Its first columns are Q₁."""
        return self.Q1

    def constant(self) -> Constant | None:
        """Find the combination of the columns of X that equals the constant, if there is one."""
        free = self.factorization.free
        return implicit_constant(self.columns(), free) if free.W.size else None

    def sum_of_squares(self, M: Sparse) -> FloatArray:
        """Compute (MF)′MF for the orthonormal basis F and a sparse matrix M of small integers."""
        MF = M @ self.orthonormal_basis()
        return np.asarray(MF.T @ MF)

    def constant_within(self, groups: IntArray) -> FloatArray:
        """Find an orthonormal basis of the vectors v for which LFv is constant in each group."""
        A = self.Sigma.colour(self.orthonormal_basis())
        sums = np.column_stack([np.bincount(groups, column) for column in A.T])
        within = triangle_of(A - (sums / np.bincount(groups)[:, None])[groups])
        R_inverse = triangular_inverse(triangle_of(A))
        _, variation, Vt = np.linalg.svd(within @ R_inverse)
        return np.linalg.qr(R_inverse @ Vt[variation < NO_VARIATION].T)[0]

    def ordinary_with_constant(self, u: FloatArray) -> Solution:
        """Regress u on [1 X] by ordinary least squares. u has only the rows in use."""
        return ordinary_with_constant(self.columns(), u, self.factorization.tol)

    # Comparing two spaces. B = [V A], where V is the other space's Q₁ and A is whitened.

    def coordinates_of(self, other: ModelSpace, A: FloatArray) -> FloatArray:
        """Compute Q₁′B."""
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

    # The meat of a sandwich, as in `scores`

    def score_root(self, e: FloatArray, groups: IntArray | None = None) -> FloatArray:
        """Compute T, (m, r, r), with TT′ = ∑ uu′ over the scores of the rows or the clusters."""
        if groups is None:
            return scores.root_of(*scores.of_rows(self, e.shape[1], lambda block, Q: e[block]))
        U = scores.cluster_scores(self, e, groups)
        return scores.root_of(lambda: [U])

    def leveraged_root(self, e: FloatArray, power: float) -> tuple[FloatArray | None, FloatArray]:
        """Compute `score_root` for the residuals e/(1 − h)^power, and also return 1 − h, (n, 1).

        T is None if any 1 − h is below `cancels`.
        """
        one_minus_h = np.empty((len(e), 1))

        def adjusted(block: slice, Q: FloatArray) -> FloatArray:
            one_minus_h[block] = 1 - self.leverage_of(block, Q)  # in the same pass over the rows
            return e[block] / np.maximum(one_minus_h[block], self.cancels) ** power

        blocks, Omega = scores.of_rows(self, e.shape[1], adjusted)
        T = scores.root_of(blocks, Omega) if one_minus_h.min() >= self.cancels else None
        return T, one_minus_h

    def serial_root(self, e: FloatArray, series: ScoreSeries) -> FloatArray:
        """Compute T with TT′ = ∑ᵢ ∑ⱼ max(0, width − |tᵢ − tⱼ|) uᵢuⱼ′."""
        return scores.serial_root(self, e, series)


def ordinary_with_constant(Z: FloatArray, u: FloatArray, tol: FloatArray) -> Solution:
    """Regress u on [1 Z] by ordinary least squares."""
    X = np.hstack([np.ones((len(u), 1)), Z])
    return least_squares(Sample.of(X, u), np.append(tol.min(initial=1.0), tol))
