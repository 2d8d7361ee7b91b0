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

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from ..estimation.variance import Joint
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import sum_over
from ..linalg.norms import QR_ROUNDING, row_norms, transposed
from ..outputs.errors import UntestableError, warn
from ..solver.space import ModelSpace
from .base import Sandwich, blocks_for, root_of
from .leverage import Batch, adjustments, exactly_fitted
from .satterthwaite import wishart_df

_MANY = 4096  # clusters, beyond which a total for each block of rows costs more than the block
_SHARED = 1e-7  # exactly fitted directions of two clusterings that are this close are one


class Clustered(Sandwich):
    """CR0 and CR1. `groups` numbers the clusters from 0, with none empty."""

    unit = "cluster"

    def __init__(self, kind: str, groups: IntArray) -> None:
        self.kind, self.groups, self.G = kind, groups, int(groups.max()) + 1
        self.description = f"{kind} with {self.G} clusters"
        self.most_restrictions = self.G - 1

    def prepare(self, space: ModelSpace) -> None:
        self.row_df = self.most_restrictions

    def scores(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        """Q_g′e_g, (m, G, r)."""
        m = e.shape[1]

        def totals(block: slice) -> FloatArray:
            return space.Q1_rows(block, left=self._summing(block, e))

        blocks = blocks_for(space, m) if self.G <= _MANY else [slice(0, space.blocks()[-1].stop)]
        return sum_over(totals, blocks, threads=space.passes_on_threads).reshape(m, self.G, -1)

    def _summing(self, block: slice, e: FloatArray) -> csc_array:
        """The sparse matrix, (mG, rows), that weights rows by e and adds them up by cluster."""
        m = e.shape[1]
        places = self.groups[block, None] + self.G * np.arange(m)
        layout = e[block].ravel(), places.ravel(), np.arange(0, places.size + 1, m)
        return csc_array(layout, shape=(m * self.G, len(places)))

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        U, n, G = self.scores(space, e), len(e), self.G
        factor = G / (G - 1) * (n - 1) / (n - space.rank) if self.kind == "CR1" else 1
        return np.sqrt(factor) * root_of(lambda: [U])

    def exactly_fitted(self, space: ModelSpace) -> FloatArray:
        return exactly_fitted(space, self.groups)


class Adjusted(Clustered):
    """CR3, which is the sum of squares of the changes in β̂ as each cluster is left out."""

    power = 1.0
    batches: list[Batch]

    def prepare(self, space: ModelSpace) -> None:
        super().prepare(space)
        self.batches = adjustments(space, self.groups, self.power) if space.rank else []

    def scores(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        U = (self._summing(slice(None), e) @ space.orthonormal_basis()).reshape(
            -1, self.G, space.rank
        )
        by_cluster = U.transpose(1, 2, 0)
        for batch in self.batches:
            by_cluster[batch.clusters] = batch.scores(e, by_cluster)
        return U[..., : space.dimension]


class BiasReduced(Adjusted):
    """CR2, which is unbiased if the errors do have the covariance σ²Σ."""

    power = 0.5  # of (I − H_gg)⁻¹

    def df(self, A: FloatArray) -> FloatArray:
        lengths = row_norms(A)
        df = np.where(lengths == 0, float(self.row_df), np.nan)  # any df suits an se of 0
        if (live := (lengths > 0) & ~self.is_unidentified(A)).any():
            df[live] = wishart_df(self.batches, (A[live] / lengths[live, None])[:, None])
        return df

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """Hotelling's T² on η degrees of freedom: (η − q + 1)/η · T²/q is F(q, η − q + 1)."""
        super().joint(Q, A)
        q, eta = Q.shape[1], float(wishart_df(self.batches, Q.T[None])[0])
        if not eta > q - 1:
            raise UntestableError(
                f"The hypothesis has {q} restrictions, too many for {self.description}: the test "
                f"would have {eta - q + 1:.3g} degrees of freedom. Test fewer, or use t_test."
            )
        return Joint(eta - q + 1, (eta - q + 1) / eta)


class TwoWay(Sandwich):
    """Ω = Ω_a + Ω_b − Ω_ab, with any negative eigenvalue set to 0.

    The eigenvalues are those of Ω, in which the classical variance is I, so the repair is the same
    in any units and coding of X. Directions that are fitted exactly are set aside first: they are
    often negative, and their repair would spill over into the slopes.
    """

    unit = "cluster"
    others: FloatArray  # (r, r − b), the complement of `exact`

    def __init__(self, kind: str, a: IntArray, b: IntArray) -> None:
        cells = np.unique(a * (b.max() + 1) + b, return_inverse=True)[1]
        self.ways = [Clustered(kind, groups) for groups in (a, b, cells)]
        self.description = f"two-way {kind} with {self.ways[0].G} and {self.ways[1].G} clusters"
        self.most_restrictions = min(way.most_restrictions for way in self.ways)

    def prepare(self, space: ModelSpace) -> None:
        self.row_df = self.most_restrictions
        U, values, _ = np.linalg.svd(np.hstack([w.exactly_fitted(space) for w in self.ways[:2]]))
        self.exact_directions, self.others = np.split(
            U, [np.count_nonzero(values > _SHARED)], axis=1
        )

    def exactly_fitted(self, space: ModelSpace) -> FloatArray:
        return self.exact_directions

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        # With the three roots stacked as OR, Ω = R′(I − 2·O_ab′O_ab)R, and nothing is squared.
        roots = [transposed(way.meat(space, e)) @ self.others for way in self.ways]
        orthonormal, R = np.linalg.qr(np.concatenate(roots, axis=1))
        O_ab = orthonormal[:, 2 * space.dimension :]
        signs = np.eye(R.shape[1]) - 2 * transposed(O_ab) @ O_ab
        T, least = _positive_part(signs, 1.0)
        T = transposed(R) @ T
        if (indefinite := least < 0).any():
            R = R[indefinite]
            size = (R**2).sum(axis=(1, 2))[:, None]
            T[indefinite], least = _positive_part(transposed(R) @ signs[indefinite] @ R, size)
            if (least < 0).any():
                warn(
                    "The two-way covariance is indefinite, as it can be with few clusters. Its "
                    "negative eigenvalues, relative to the classical covariance, were set to 0. "
                    "Consider clustering one way, by the coarser labels."
                )
        return self.others @ T @ self.others.T


def _positive_part(S: FloatArray, size: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """Its root, and the least eigenvalue of S, or 0. `size` is that of the terms of S."""
    values, vectors = np.linalg.eigh(S)
    values[abs(values) <= QR_ROUNDING * size] = 0
    return vectors * np.sqrt(np.maximum(values, 0))[:, None], values.min(axis=1, initial=0)
