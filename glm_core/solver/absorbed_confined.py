"""Vectors of a model space with absorbed factors that lie within one cluster.

Such a vector is f = Q₁γ + Dγ, and is 0 outside the cluster. To find it, give the cluster's rows
almost no weight, and remove the factors from Q₁ again. Then some combination γ of what is left all
but vanishes on the other rows, and on the cluster's own it is f.

The share of any estimate along f is at most the largest eigenvalue of Q_g′Q_g. So only clusters
that hold much of some direction of Q₁ need this work, and most fits have none.
"""

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..linalg.triangles import triangle_of
from .absorbed_indicators import Indicators
from .absorbed_removal import remove

_LIGHT = 1e-6  # the cluster's weight
_VANISHES = 100 * _LIGHT  # the length of f outside the cluster, over that inside


def heavy_clusters(Q1: FloatArray, groups: IntArray, share: float) -> list[int]:
    """Those that hold more than this share of some direction."""
    traces = np.bincount(groups, np.einsum("ij,ij->i", Q1, Q1))
    candidates = np.flatnonzero(traces > share).tolist()
    return [g for g in candidates if np.linalg.norm(triangle_of(Q1[groups == g]), 2) ** 2 > share]


def confined_directions(
    indicators: Indicators, Q1: FloatArray, groups: IntArray, clusters: list[int]
) -> list[tuple[int, FloatArray]]:
    """A cluster and Q₁′f, for each of orthonormal vectors f that lie within these clusters."""
    if not clusters:
        return []
    is_inside, roots = np.isin(groups, clusters), indicators.roots
    if not is_inside.all():
        weights = np.where(is_inside[:, None], _LIGHT, 1.0) * roots**2
        left = remove(indicators.reweighted(weights), [Q1 / roots], warns=False).within * roots
        _, outside, gammas = np.linalg.svd(triangle_of(left[~is_inside]))
        inside = left[is_inside] @ gammas.T
        outside = np.pad(outside, (0, len(gammas) - len(outside)))
        f = inside[:, outside < _VANISHES * column_norms(inside)]
        if f.size == 0 or len(clusters) == 1:
            return [(clusters[0], v) for v in np.linalg.qr(f)[0].T @ Q1[is_inside]]
    halves = clusters[: len(clusters) // 2], clusters[len(clusters) // 2 :]
    return [found for half in halves for found in confined_directions(indicators, Q1, groups, half)]
