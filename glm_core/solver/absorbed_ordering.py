"""An order of elimination for a sparse S, and what a factorization in that order would cost.

Levels that meet few others go first, many at a time, as in the method of minimum degree. That
removes the trees and chains of a thin network at almost no cost. The core that is left is put in
the reverse Cuthill–McKee order, and fills in no more than its envelope. Hubs go last.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..covariance.products import Sparse
from ..inputs.types import IntArray

_HUB = 10  # a level that meets more than this times √levels of the others, as a year does
_FEW_NEIGHBOURS = 16
_LEAST_PROGRESS = 0.02  # the share of the levels that a round must remove


class Elimination(NamedTuple):
    order: IntArray
    entries: float  # of the factor, at most
    multiplications: float


def plan_elimination(S: Sparse, levels: IntArray) -> Elimination:
    """For the rows and columns of S that belong to these levels."""
    is_hub = np.diff(S.indptr)[levels] > _HUB * S.shape[0] ** 0.5
    hubs, core = levels[is_hub], levels[~is_hub]
    graph = sparse.csr_array(abs(S[core][:, core]) + sparse.identity(len(core)))
    order, widths, rng = [], [], np.random.default_rng(0)
    while len(core):
        degrees = np.diff(graph.indptr) - 1
        # No two that go together are neighbours, as each comes before all of its own.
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
