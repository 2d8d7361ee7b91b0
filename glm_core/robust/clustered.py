"""Cluster-robust covariances, in which the score of cluster g is Q_g′A_ge_g.

H_gg is the cluster's block of the whitened hat matrix. A_g is I for CR0 and CR1, (I − H_gg)^(−1/2)
for CR2 [1], and (I − H_gg)⁻¹ for CR3. Two-way clustering adds the covariances for the two
clusterings, and subtracts the covariance for their intersection [2].

References
----------
.. [1] Pustejovsky and Tipton (2018), Small-sample methods for cluster-robust variance estimation
   and hypothesis testing in fixed effects models, Journal of Business & Economic Statistics 36,
   672–683.
.. [2] Cameron, Gelbach and Miller (2011), Robust inference with multiway clustering, Journal of
   Business & Economic Statistics 29, 238–249.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..covariance.products import sparse_rows
from ..estimation.variance import Joint
from ..inputs.categories import Grouping, cell_numbers
from ..inputs.labels import listing
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import QR_ROUNDING, row_norms, transposed
from ..outputs.errors import GLMError, UntestableError, warn
from ..solver.scores import cluster_scores, root_of
from ..solver.space import ModelSpace
from .base import Sandwich
from .exact import ExactlyFitted
from .leverage import Batch, Recomputed, adjustments, exactly_fitted
from .satterthwaite import wishart_df

_SHARED = 1e-7  # two clusterings' exactly fitted directions count as one if they are this close
_MOSTLY = 0.5  # an exactly fitted direction is set aside if its squared length exceeds this
_REPAIRED = 1e-7  # an estimate with a smaller component along a negative eigenvector is unaffected
_SLOW, _VERY_SLOW = 2e10, 1e13  # multiplications, which take about a second, and ten minutes


class Clustered(Sandwich):
    """CR0 and CR1. `groups` has each row's cluster, numbered from 0 with no gaps."""

    unit = "cluster"
    n_parameters: int  # r_c, which leaves out absorbed factors that are nested in the clusters

    def __init__(self, kind: str, groups: IntArray, labels: Sequence[Any]) -> None:
        if len(labels) < 2:
            raise GLMError(
                "clusters puts all the fitted rows in one cluster; expected at least two."
            )
        self.kind, self.groups, self.labels, self.n_clusters = kind, groups, labels, len(labels)
        self.description = f"{kind} with {self.n_clusters} clusters"
        self.most_restrictions, self.clusterings = self.n_clusters - 1, [groups]

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        self.n_parameters = space.rank
        if self.kind != "CR1" or not (factors := space.absorbed):
            return
        if nested := sorted({j for groups in self.clusterings for j in factors.nested_in(groups)}):
            self.n_parameters = space.dimension + factors.rank_without(nested)
            names = listing([factors.names[factors.order[j]] for j in nested])
            self.notes += (f"CR1 does not count the levels of {names}, nested in the clusters",)

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        return np.sqrt(self.factor(self.n_clusters)) * space.score_root(e, self.groups)

    def factor(self, n_c: int) -> float:
        """Compute the small-sample factor of the covariance for n_c clusters."""
        n, r_c = len(self.groups), self.n_parameters
        return n_c / (n_c - 1) * (n - 1) / (n - r_c) if self.kind == "CR1" else 1


class LeverageAdjusted(Clustered):
    """CR3, the sum of squares of the changes in β̂ as each cluster is left out."""

    power = 1.0  # of (I − H_gg)⁻¹
    batches: Iterable[Batch]

    def _estimate(self, space: ModelSpace, e: FloatArray) -> None:
        super()._estimate(space.for_clusters(self.groups), e)

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        self.rank = space.rank
        self.batches = Recomputed(adjustments, space, self.groups, self.power) if space.rank else []
        if space.can_hold_basis:
            self.batches = list(self.batches)

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        if space.can_hold_basis:
            totals = sparse_rows(e, self.groups, self.n_clusters).T @ space.orthonormal_basis()
            U = totals.reshape(self.n_clusters, -1, space.rank).swapaxes(0, 1)
        elif np.bincount(self.groups).max() > space.rank:
            U = cluster_scores(space, e, self.groups)
        else:  # with many small clusters, adjusted residuals take less memory than scores
            adjusted = np.empty_like(e)
            for batch in self.batches:
                adjusted[batch.members] = batch.adjusted(e)
            return space.score_root(adjusted, self.groups)
        by_cluster = U.transpose(1, 2, 0)
        for batch in self.batches:
            by_cluster[batch.clusters] = batch.scores(e, by_cluster)
        return root_of(lambda: [U[..., : space.dimension]])


class BiasReduced(LeverageAdjusted):
    """CR2, which is unbiased if the errors do have the covariance σ²Σ."""

    power = 0.5  # of (I − H_gg)⁻¹
    most_trace = np.inf

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        if not space.can_hold_basis:  # this bound may save `wishart_df` a pass over the clusters
            self.most_trace = np.bincount(self.groups, space.leverages().diagonal[:, 0]).max()

    def df(self, A: FloatArray) -> FloatArray:
        lengths = row_norms(A)
        df = np.where(lengths == 0, float(self.row_df), np.nan)  # any df suits an se of 0
        has_variance = (lengths > 0) & ~self.is_unidentified(A)
        if n_estimates := has_variance.sum():
            if n_estimates * self._work_for_df > _VERY_SLOW:
                warn(
                    f"CR2's degrees of freedom for {n_estimates} estimates will take many minutes. "
                    'Test a few coefficients by name with t_test, or use kind="CR1".'
                )
            df[has_variance] = self._wishart_df(
                (A[has_variance] / lengths[has_variance, None])[:, None]
            )
        return df

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """Use Hotelling's T² on η df, for which (η − q + 1)/η · T²/q is F(q, η − q + 1)."""
        super().joint(Q, A)
        q, eta = Q.shape[1], float(self._wishart_df(Q.T[None])[0])
        if not eta > q - 1:
            raise UntestableError(
                f"The hypothesis has {q} restrictions, too many for {self.description}: the test "
                f"would have {eta - q + 1:.3g} degrees of freedom. Test fewer, or use t_test."
            )
        return Joint(eta - q + 1, (eta - q + 1) / eta)

    def is_slow_to_test(self, Q: FloatArray) -> bool:
        self.require_testable(Q)
        return self._work_for_df * Q.shape[1] ** 2 > _SLOW

    @property
    def _work_for_df(self) -> int:
        """The number of multiplications that the degrees of freedom of one estimate take."""
        return self.n_clusters * min(self.n_clusters, self.rank) * self.rank

    def _wishart_df(self, A: FloatArray) -> FloatArray:
        """Compute η for orthonormal rows A, after rescaling them so that AΩA′ has the mean I."""
        parts = A @ self.exact.directions
        mean = np.eye(A.shape[1]) - parts @ transposed(parts)  # less what is fitted exactly
        standardized = np.linalg.solve(np.linalg.cholesky(mean), A)
        return wishart_df(self.batches, self.rank, standardized, self.most_trace)


class TwoWay(Clustered):
    """Two-way clustering: Ω = Ω_a + Ω_b − Ω_ab, with any negative eigenvalue set to 0.

    The eigenvalues are those of Ω, in which the classical variance is I, so the repair is the same
    in any units and coding of X. Directions that are fitted exactly are set aside first: they are
    often negative, and their repair would spill over into the slopes.
    """

    kept: FloatArray  # an orthonormal basis of the directions that are not set aside
    removed: list[FloatArray]  # factors, (r, k), of the negative parts of Ω that were set to 0

    def __init__(self, kind: str, a: Grouping, b: Grouping) -> None:
        coarser = min(a, b, key=lambda way: len(way.levels))
        super().__init__(kind, coarser.numbers, coarser.levels)
        self.ways, self.clusterings = (a, b), [a.numbers, b.numbers]
        self.cells = cell_numbers(self.clusterings, len(a))
        self.names = (a.name, b.name) if a.name != b.name else ("column 0", "column 1")
        self.description = f"two-way {kind} with {len(a.levels)} and {len(b.levels)} clusters"

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        self.removed = []
        each = [exactly_fitted(space, way.numbers, way.levels) for way in self.ways]
        # A short direction lies mostly outside Q₁. Setting it aside would lose real variance.
        bases = []
        for one in each:
            U, lengths, _ = np.linalg.svd(one.directions, full_matrices=False)
            bases.append(U[:, lengths**2 > _MOSTLY])
        U, values, _ = np.linalg.svd(np.hstack(bases))
        aside, self.kept = np.split(U, [np.count_nonzero(values > _SHARED)], axis=1)
        directions = np.hstack([one.directions for one in each])
        owners = [f"{g} of {self.names[j]}" for j, one in enumerate(each) for g in one.owners]
        merged = np.hstack([aside, self.kept @ (self.kept.T @ directions)])
        self.exact_in_either = ExactlyFitted(directions, owners, merged)

    def exactly_fitted(self, space: ModelSpace) -> ExactlyFitted:
        return self.exact_in_either

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        # With the three roots stacked as OR, Ω = R′(I − 2·O_ab′O_ab)R, and nothing is squared.
        roots = []
        for groups in (*self.clusterings, self.cells):
            root = np.sqrt(self.factor(groups.max() + 1)) * space.score_root(e, groups)
            roots.append(transposed(root) @ self.kept)
        orthonormal, R = np.linalg.qr(np.concatenate(roots, axis=1))
        O_ab = orthonormal[:, 2 * space.dimension :]
        signs = np.eye(R.shape[1]) - 2 * transposed(O_ab) @ O_ab
        T, negative = _signed_roots(signs, 1.0)
        T = transposed(R) @ T
        if (indefinite := negative.any(axis=(1, 2))).any():
            R = R[indefinite]
            size = (R**2).sum(axis=(1, 2))[:, None]
            T[indefinite], negative = _signed_roots(transposed(R) @ signs[indefinite] @ R, size)
            if negative.any():
                removed = np.hstack(list(negative))
                self.removed.append(self.kept @ removed[:, removed.any(axis=0)])
                warn(
                    "The two-way covariance is indefinite, as can happen with few clusters. Its "
                    "negative eigenvalues, relative to the classical covariance, were set to 0. "
                    "Consider one-way clustering, by the variable with fewer clusters."
                )
        return self.kept @ T @ self.kept.T

    def why_no_variance(self, A: FloatArray) -> str:
        if not any((row_norms(A @ N) > _REPAIRED * row_norms(A)).any() for N in self.removed):
            return super().why_no_variance(A)
        return (
            "The two-way covariance was indefinite, and its repair left a variance of 0 for some "
            "combination of the estimates. Test fewer restrictions at once, or cluster one way, by "
            "the variable with fewer clusters."
        )


def _signed_roots(S: FloatArray, size: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """Write S = PP′ − NN′, and return P and N. `size` is that of the terms that S sums."""
    values, vectors = np.linalg.eigh(S)
    values[abs(values) <= QR_ROUNDING * size] = 0
    roots, is_positive = vectors * np.sqrt(abs(values))[:, None], values[:, None] > 0
    return roots * is_positive, roots * ~is_positive
