"""An elimination order for a sparse Cholesky factor of S, and the cost of that factorization.

Two levels are neighbours if their entry of S is not 0. Levels with few neighbours are eliminated
first, many at a time, as in the minimum degree method. This removes the trees and chains of a
weakly connected network at almost no cost. The remaining core is put in reverse Cuthill–McKee
order, so that fill-in stays within its envelope. Hubs, which have very many neighbours, go last.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..covariance.products import Sparse
from ..inputs.types import IntArray

_HUB = 10  # a hub, such as a year in a panel, has more than this times √levels neighbours
_FEW_NEIGHBOURS = 16
_LEAST_PROGRESS = 0.02  # the share of the levels that a round must remove


class Elimination(NamedTuple):
    order: IntArray
    entries: float  # an upper bound on the entries of the Cholesky factor
    multiplications: float


def plan_elimination(S: Sparse, levels: IntArray) -> Elimination:
    """Plan the elimination of the rows and columns of S that belong to these levels."""
    is_hub = np.diff(S.indptr)[levels] > _HUB * S.shape[0] ** 0.5
    hubs, core = levels[is_hub], levels[~is_hub]
    graph = sparse.csr_array(abs(S[core][:, core]) + sparse.identity(len(core)))
    order, widths, rng = [], [], np.random.default_rng(0)
    while len(core):
        degrees = np.diff(graph.indptr) - 1
        # A level goes only if it precedes all its neighbours, so no two neighbours go together.
        priority = degrees + rng.random(len(core))
        is_least = priority == np.minimum.reduceat(priority[graph.indices], graph.indptr[:-1])
        goes = is_least & (degrees <= _FEW_NEIGHBOURS)
        if goes.mean() < _LEAST_PROGRESS:
            break
        order.append(core[goes])
        widths.append(degrees[goes])
        stays = np.flatnonzero(~goes)
        links = graph[np.flatnonzero(goes)][:, stays]
        graph, core = sparse.csr_array(graph[stays][:, stays] + links.T @ links), core[stays]
        graph.data[:] = 1
    if len(core):
        banded = reverse_cuthill_mckee(graph, symmetric_mode=True)
        graph = graph[banded][:, banded]
        order.append(core[banded])
        widths.append(np.arange(len(core)) - np.minimum.reduceat(graph.indices, graph.indptr[:-1]))
    width = np.concatenate([*widths, np.zeros(len(hubs))]) + len(hubs)
    return Elimination(np.concatenate([*order, hubs]), width.sum(), (width**2).sum())
