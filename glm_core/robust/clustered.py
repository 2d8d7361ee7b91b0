"""Errors that are independent between clusters: the score of cluster g is Q_g′A_ge_g.

With H_gg its block of the projection, A_g is I for CR0 and CR1, (I − H_gg)^(−1/2) for CR2 [1], and
(I − H_gg)⁻¹ for CR3. Two ways of clustering add their covariances, and take away that of the cells
in which they cross [2].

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
from ..solver.scores import of_clusters, root_of
from ..solver.space import ModelSpace
from .base import Sandwich
from .exact import ExactlyFitted
from .leverage import Batch, Remade, adjustments, exactly_fitted
from .satterthwaite import wishart_df

_SHARED = 1e-7  # exactly fitted directions of two clusterings that are this close are one
_MOSTLY = 0.5  # the squared length beyond which such a direction is set aside
_REPAIRED = 1e-7  # a row with a smaller part in what a repair removed was not touched by it
_SLOW, _VERY_SLOW = 2e10, 1e13  # multiplications, which take about a second, and ten minutes


class Clustered(Sandwich):
    """CR0 and CR1. `groups` numbers the clusters from 0, with none empty."""

    unit = "cluster"
    n_parameters: int

    def __init__(self, kind: str, groups: IntArray, labels: Sequence[Any]) -> None:
        if len(labels) < 2:
            raise GLMError("clusters puts every row in use in one cluster; expected at least two.")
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
        """The small-sample factor of the covariance."""
        n, r_c = len(self.groups), self.n_parameters
        return n_c / (n_c - 1) * (n - 1) / (n - r_c) if self.kind == "CR1" else 1


class Adjusted(Clustered):
    """CR3, which is the sum of squares of the changes in β̂ as each cluster is left out."""

    power = 1.0
    batches: Iterable[Batch]

    def _estimate(self, space: ModelSpace, e: FloatArray) -> None:
        super()._estimate(space.for_clusters(self.groups), e)

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        self.rank = space.rank
        self.batches = Remade(adjustments, space, self.groups, self.power) if space.rank else []
        if space.can_hold_basis:
            self.batches = list(self.batches)

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        if space.can_hold_basis:
            totals = sparse_rows(e, self.groups, self.n_clusters).T @ space.orthonormal_basis()
            U = totals.reshape(self.n_clusters, -1, space.rank).swapaxes(0, 1)
        elif np.bincount(self.groups).max() > space.rank:
            U = of_clusters(space, e, self.groups)
        else:  # to adjust the residuals spares holding a score for each of many clusters
            adjusted = np.empty_like(e)
            for batch in self.batches:
                adjusted[batch.members] = batch.adjusted(e)
            return space.score_root(adjusted, self.groups)
        by_cluster = U.transpose(1, 2, 0)
        for batch in self.batches:
            by_cluster[batch.clusters] = batch.scores(e, by_cluster)
        return root_of(lambda: [U[..., : space.dimension]])


class BiasReduced(Adjusted):
    """CR2, which is unbiased if the errors do have the covariance σ²Σ."""

    power = 0.5  # of (I − H_gg)⁻¹
    most_trace = np.inf

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        if not space.can_hold_basis:  # it may spare `wishart_df` a pass over the clusters
            self.most_trace = np.bincount(self.groups, space.leverages().diagonal[:, 0]).max()

    def df(self, A: FloatArray) -> FloatArray:
        lengths = row_norms(A)
        df = np.where(lengths == 0, float(self.row_df), np.nan)  # any df suits an se of 0
        if (live := (lengths > 0) & ~self.is_unidentified(A)).any():
            if live.sum() * self._work_for_df > _VERY_SLOW:
                warn(
                    f"CR2's degrees of freedom for {live.sum()} estimates will take many minutes. "
                    'Test a few coefficients by name with t_test, or use kind="CR1".'
                )
            df[live] = self._wishart_df((A[live] / lengths[live, None])[:, None])
        return df

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """Hotelling's T² on η degrees of freedom: (η − q + 1)/η · T²/q is F(q, η − q + 1)."""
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
        """The multiplications for the degrees of freedom of one estimate."""
        return self.n_clusters * min(self.n_clusters, self.rank) * self.rank

    def _wishart_df(self, A: FloatArray) -> FloatArray:
        """For orthonormal rows, the mean of AΩA′ is I less the part that is fitted exactly."""
        parts = A @ self.exact.directions
        mean = np.eye(A.shape[1]) - parts @ transposed(parts)
        standardized = np.linalg.solve(np.linalg.cholesky(mean), A)
        return wishart_df(self.batches, self.rank, standardized, self.most_trace)


class TwoWay(Clustered):
    """Ω = Ω_a + Ω_b − Ω_ab, with any negative eigenvalue set to 0.

    The eigenvalues are those of Ω, in which the classical variance is I, so the repair is the same
    in any units and coding of X. Directions that are fitted exactly are set aside first: they are
    often negative, and their repair would spill over into the slopes.
    """

    others: FloatArray  # orthonormal columns, the complement of what is set aside
    removed: list[FloatArray]  # roots, (r, k), of the negative parts that were set to 0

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
        aside, self.others = np.split(U, [np.count_nonzero(values > _SHARED)], axis=1)
        directions = np.hstack([one.directions for one in each])
        owners = [f"{g} of {self.names[j]}" for j, one in enumerate(each) for g in one.owners]
        merged = np.hstack([aside, self.others @ (self.others.T @ directions)])
        self.both = ExactlyFitted(directions, owners, merged)

    def exactly_fitted(self, space: ModelSpace) -> ExactlyFitted:
        return self.both

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        # With the three roots stacked as OR, Ω = R′(I − 2·O_ab′O_ab)R, and nothing is squared.
        roots = []
        for groups in (*self.clusterings, self.cells):
            root = np.sqrt(self.factor(groups.max() + 1)) * space.score_root(e, groups)
            roots.append(transposed(root) @ self.others)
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
                self.removed.append(self.others @ removed[:, removed.any(axis=0)])
                warn(
                    "The two-way covariance is indefinite, as it can be with few clusters. Its "
                    "negative eigenvalues, relative to the classical covariance, were set to 0. "
                    "Consider clustering one way, by the coarser labels."
                )
        return self.others @ T @ self.others.T

    def why_no_variance(self, A: FloatArray) -> str:
        if not any((row_norms(A @ N) > _REPAIRED * row_norms(A)).any() for N in self.removed):
            return super().why_no_variance(A)
        return (
            "The two-way covariance was indefinite, and its repair left a variance of 0 in some "
            "direction. Test fewer restrictions at once, or cluster one way, by the coarser labels."
        )


def _signed_roots(S: FloatArray, size: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """P and N, with S = PP′ − NN′. `size` is that of the terms of S."""
    values, vectors = np.linalg.eigh(S)
    values[abs(values) <= QR_ROUNDING * size] = 0
    roots, is_positive = vectors * np.sqrt(abs(values))[:, None], values[:, None] > 0
    return roots * is_positive, roots * ~is_positive
