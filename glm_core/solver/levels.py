"""The rank of the indicators D of several factors, from which levels meet in which rows.

A null vector α of D gives the levels values that add up to 0 in every row. The first two factors
make a graph, whose nodes are their levels and whose edges are the rows. Take a spanning tree of
each connected part. Then the value at its root is free, and the rows of the tree fix those at the
other nodes. Every other row closes a cycle, around which the first two factors cancel. That leaves
an equation Tα₃ = 0, in whole numbers, for the levels of the further factors. So

    rank(D) = (levels of the first two factors) − (connected parts) + rank(T).

Neither weights nor thin connections can blur this. A few cycles usually have the rank of them all.
A random null vector of theirs is tried on every row, and rows at which it fails add their cycles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..covariance.products import Sparse
from ..inputs.limits import require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.errors import GLMError

_PROBES = 2  # random null vectors, so that a function is all but sure not to miss both by chance
_VANISHES = 1e-9  # over the largest entry of a null vector
_LEAST_PIVOT = 1e-10  # of T′T with a unit diagonal. Rounding leaves about 1e-16 for each level.
_CYCLES_PER_LEVEL, _LEAST_CYCLES = 4, 64  # that are taken at a time


class Dependencies(NamedTuple):
    """The levels are numbered through all the factors, as the columns of D are."""

    independent: BoolArray  # levels that span the rest. All those of the first factor are.
    null: FloatArray  # (levels, probes), random null vectors with entries of at most 1

    def determine(self, K: Sparse) -> BoolArray:
        """Which rows of K, with small whole numbers as entries, lie in the row space of D."""
        return (abs(K @ self.null) <= _VANISHES).all(axis=1)


def dependencies(D: Sparse, sizes: list[int], table: Sparse) -> Dependencies:
    """`table` has an entry wherever a level of the first factor meets one of the second."""
    independent, rng = np.ones(D.shape[1], bool), np.random.default_rng(0)
    if len(sizes) == 1:
        return Dependencies(independent, np.zeros((D.shape[1], _PROBES)))
    forest = _Forest(D.indices.reshape(D.shape[0], -1), sizes[0], table)
    independent[forest.roots] = False
    further = D.shape[1] - forest.size
    T = sparse.csr_array((0, further))
    rank, failing = -1, np.arange(D.shape[0])
    while True:
        if further:
            T = sparse.vstack([T, forest.cycles(_some_of(failing, forest, further, rng), further)])
        basis, alpha = _basis_and_null_vectors(T, rng)
        if len(basis) <= rank:
            raise GLMError(
                "The absorbed factors are so nearly dependent that their rank cannot be told. "
                "Absorb the two largest, and give the others as columns of X."
            )
        rank, null = len(basis), forest.completed(alpha, rng)
        null /= abs(null).max(axis=0)
        failing = np.flatnonzero(abs(D @ null[:, 0]) > _VANISHES) if further else failing[:0]
        if len(failing) == 0:
            independent[forest.size :] = np.isin(np.arange(further), basis)
            return Dependencies(independent, null)


class _Forest:
    """Spanning trees for the first two factors. `levels`, (n, factors), holds each row's."""

    def __init__(self, levels: IntArray, first: int, table: Sparse) -> None:
        self.levels, self.size = levels, first + table.shape[1]
        ends = np.append(table.indptr, np.full(table.shape[1], table.nnz))
        graph = sparse.csr_array((table.data, table.indices + first, ends), (self.size,) * 2)
        count, self.part = connected_components(graph, directed=False)
        self.is_first = np.arange(self.size) < first

        # A root with many neighbours keeps its tree shallow, and the other levels well determined.
        by_degree = first + np.argsort(np.bincount(table.indices), kind="stable")
        self.roots = np.empty(count, np.intp)
        self.roots[self.part[by_degree]] = by_degree
        if levels.shape[1] > 2:
            self._grow(graph)

    def _grow(self, graph: Sparse) -> None:
        """Find each node's parent, the row that joins them, and its depth."""
        top, count = self.size, len(self.roots)  # one more node joins the roots, for one search
        layout = np.append(graph.indices, self.roots), np.append(graph.indptr, graph.nnz + count)
        joined = sparse.csr_array((np.ones(graph.nnz + count), *layout), (top + 1,) * 2)
        self.parent = breadth_first_order(joined, top, directed=False)[1][:top]
        self.parent[self.roots] = self.roots

        self.edge = np.zeros(self.size, np.intp)
        for child, other in [self.levels[:, :2].T, self.levels[:, 1::-1].T]:
            rows = np.flatnonzero(self.parent.take(child) == other)
            self.edge[child[rows]] = rows
        self.depth = self._path_sums(np.ones(self.size, np.intp))

    def _path_sums(self, values: FloatArray | IntArray) -> FloatArray:
        """Over the nodes from each up to its root, which does not count. Each step doubles."""
        sums, above = values.copy(), self.parent
        sums[self.roots] = 0
        while not np.array_equal(above, further := above[above]):
            sums, above = sums + sums[above], further
        return sums

    def completed(self, alpha: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Values for all levels, from those of the further factors, that suit the trees' rows."""
        values = rng.normal(size=(len(self.roots), _PROBES))[self.part]
        sign = np.where(self.is_first, -1.0, 1.0)[:, None]
        if len(alpha):
            in_edge = alpha[self.levels[self.edge, 2:] - self.size].sum(axis=1)
            values -= self._path_sums(sign * in_edge)
        return np.vstack([sign * values, alpha])

    def cycles(self, rows: IntArray, further: int) -> Sparse:
        """The rows of T. From both ends of each row, climb until the two paths meet."""
        cycle = np.arange(len(rows))
        steps = [(cycle, rows, np.ones(len(rows)))]
        ends, signs = self.levels[rows, :2].copy(), np.full((len(rows), 2), -1.0)
        while len(cycle):
            deeper = np.arange(len(cycle)), self.depth[ends].argmax(axis=1)
            steps.append((cycle, self.edge[ends[deeper]], signs[deeper]))
            ends[deeper], signs[deeper] = self.parent[ends[deeper]], -signs[deeper]
            is_open = ends[:, 0] != ends[:, 1]
            cycle, ends, signs = cycle[is_open], ends[is_open], signs[is_open]
        cycle, edges, signs = map(np.concatenate, zip(*steps, strict=True))
        columns = self.levels[edges, 2:] - self.size
        k = columns.shape[1]
        entries = signs.repeat(k), (cycle.repeat(k), columns.ravel())
        return sparse.csr_array(entries, (len(rows), further))


def _some_of(rows: IntArray, forest: _Forest, further: int, rng: np.random.Generator) -> IntArray:
    """A random few, and one for each further level that they have."""
    count = _CYCLES_PER_LEVEL * further + _LEAST_CYCLES
    if len(rows) <= count:
        return rows
    chosen = rows[rng.integers(len(rows), size=count)]
    is_rare = np.bincount(forest.levels[chosen, 2:].ravel(), minlength=forest.size + further) < 2
    for column in forest.levels[:, 2:].T if is_rare[forest.size :].any() else ():
        chosen = np.append(chosen, _one_of_each(rows, column[rows]))
    return chosen


def _one_of_each(rows: IntArray, levels: IntArray) -> IntArray:
    last = np.full(levels.max() + 1, -1)
    last[levels] = rows
    return last[last >= 0]


def _basis_and_null_vectors(T: Sparse, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """Columns that span T, and random null vectors, by a pivoted Cholesky factor of T′T."""
    alpha, TT = rng.normal(size=(T.shape[1], _PROBES)), (T.T @ T).tocsr()
    lengths = np.sqrt(TT.diagonal())
    if len(present := np.flatnonzero(lengths)) == 0:
        return present, alpha
    remedy = "Absorb fewer factors, or fewer levels beyond those of the two largest."
    require_memory((2, len(present), len(present)), "The search for the factors' rank", remedy)
    unit = TT[present][:, present].toarray()
    unit /= lengths[present]
    unit /= lengths[present, None]
    R, pivots, rank, _ = lapack.dpstrf(unit.T, _LEAST_PIVOT, overwrite_a=True)
    basis, others = np.split(present[pivots - 1], [rank])
    spanned = R[:rank, rank:] @ (alpha[others] * lengths[others, None])
    alpha[basis] = -solve_triangular(R[:rank, :rank], spanned, check_finite=False)
    alpha[basis] /= lengths[basis, None]
    return basis, alpha
