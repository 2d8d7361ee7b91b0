"""Finding the vectors of a model space with absorbed factors that are 0 outside one cluster.

Such a vector is f = Q₁a + Dγ. To find it, give the cluster's rows almost no weight, and regress Q₁
on D again. The combination a of the residuals is then nearly 0 in the other rows, and equals f in
the cluster's own rows.

The share of any estimate along f is at most the largest eigenvalue of Q_g′Q_g. So only a cluster
with a large eigenvalue needs this work, and most fits have none.
"""

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..linalg.triangles import triangle_of
from .absorbed_indicators import Indicators
from .absorbed_removal import remove

_LIGHT = 1e-6  # the weight that the cluster's rows are given
_VANISHES = 100 * _LIGHT  # the largest ratio of f's length outside the cluster to that inside


def heavy_clusters(Q1: FloatArray, groups: IntArray, share: float) -> list[int]:
    """List the clusters whose Q_g′Q_g has an eigenvalue above `share`."""
    traces = np.bincount(groups, np.einsum("ij,ij->i", Q1, Q1))
    candidates = np.flatnonzero(traces > share).tolist()
    return [g for g in candidates if np.linalg.norm(triangle_of(Q1[groups == g]), 2) ** 2 > share]


def confined_directions(
    indicators: Indicators, Q1: FloatArray, groups: IntArray, clusters: list[int]
) -> list[tuple[int, FloatArray]]:
    """Find orthonormal vectors f that each lie within one of these clusters.

    Return each one's cluster and Q₁′f. The list of clusters is halved until one is left, or until
    it has no such vector.
    """
    if not clusters:
        return []
    is_inside, roots = np.isin(groups, clusters), indicators.roots
    if not is_inside.all():
        weights = np.where(is_inside[:, None], _LIGHT, 1.0) * roots**2
        downweighted = indicators.reweighted(weights)
        residuals = remove(downweighted, [Q1 / roots], warns=False).within * roots
        _, outside, combinations = np.linalg.svd(triangle_of(residuals[~is_inside]))
        inside = residuals[is_inside] @ combinations.T
        outside = np.pad(outside, (0, len(combinations) - len(outside)))
        f = inside[:, outside < _VANISHES * column_norms(inside)]
        if f.size == 0 or len(clusters) == 1:
            return [(clusters[0], v) for v in np.linalg.qr(f)[0].T @ Q1[is_inside]]
    halves = clusters[: len(clusters) // 2], clusters[len(clusters) // 2 :]
    return [found for half in halves for found in confined_directions(indicators, Q1, groups, half)]
