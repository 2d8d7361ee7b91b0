"""The exact rank of the indicators D of several factors, from the graph of their levels.

A null vector γ of D gives the levels values that add up to 0 in every row. The first two factors
make a graph, whose nodes are their levels and whose edges are the rows. Take a spanning tree of
each connected component. The value at its root is free, and the rows of the tree fix the values at
the other nodes. Every other row closes a cycle, around which the first two factors cancel. That
leaves equations Tγ₃ = 0, in whole numbers, for the levels of the further factors. So

    rank(D) = (levels of the first two factors) − (connected components) + rank(T).

This does not depend on the weights, or on how weakly the levels are connected. A few cycles usually
give the full rank of T. To check that, we take a random null vector of those cycles and test Dγ = 0
in every row. Rows that fail contribute their cycles, and the check is repeated.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..covariance.products import Sparse
from ..inputs.categories import firsts
from ..inputs.limits import require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError

_BLOCK_ROWS = 2**15
_PROBES = 2  # random null vectors; an inestimable function is all but sure to fail one of them
_VANISHES = 1e-9  # relative to the largest entry of a null vector
_LEAST_PIVOT = 1e-10  # for T′T scaled to a unit diagonal, with errors of about 1e-16 a level
_CYCLES_PER_LEVEL, _LEAST_CYCLES = 4, 64  # these set how many cycles one round adds


class Dependencies(NamedTuple):
    """The linear dependencies among the columns of D, which has one column for each level."""

    independent: BoolArray  # a set of columns that span D. It includes the whole first factor.
    null: FloatArray  # (levels, probes), random null vectors with entries of at most 1

    def is_estimable(self, K: Sparse) -> BoolArray:
        """Which rows of K lie in the row space of D. The entries of K are small integers."""
        return (abs(K @ self.null) <= _VANISHES).all(axis=1)


def dependencies(numbers: list[IntArray], sizes: list[int], table: Sparse) -> Dependencies:
    """Find the dependencies, given each row's levels and the first two factors' cross-table."""
    independent, rng = np.ones(sum(sizes), bool), np.random.default_rng(0)
    if len(sizes) == 1:
        return Dependencies(independent, np.zeros((sizes[0], _PROBES)))
    forest = _Forest(numbers, sizes, sparse.csr_array(table))
    independent[forest.roots] = False
    if len(sizes) == 2:
        return Dependencies(independent, forest.null_vectors(np.zeros((0, _PROBES)), rng))

    cycles, rank, failing = [], -1, np.arange(len(numbers[0]))
    while len(failing):
        cycles.append(forest.cycles(forest.sample_of(failing, rng)))
        basis, gamma = _basis_and_null_vectors(sparse.vstack(cycles), rng)
        if len(basis) <= rank:
            raise GLMError(
                "The absorbed factors are so nearly collinear that their rank cannot be "
                "determined. Absorb the two with most levels, and put the others into X."
            )
        rank, null = len(basis), forest.null_vectors(gamma, rng)
        fails = [abs(total) > _VANISHES for _, total in spread(null[:, 0], numbers, sizes)]
        failing = np.flatnonzero(np.concatenate(fails))
    independent[forest.size :] = np.isin(np.arange(len(gamma)), basis)
    return Dependencies(independent, null)


def spread(
    gamma: FloatArray, numbers: list[IntArray], sizes: list[int]
) -> Iterator[tuple[slice, FloatArray]]:
    """Compute Dγ for one vector γ, in blocks of rows that stay in cache."""
    first, *others = np.split(np.ascontiguousarray(gamma), np.cumsum(sizes[:-1]))
    for start in range(0, len(numbers[0]), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        total = first.take(numbers[0][rows], mode="clip")  # "clip" skips the bounds check
        for values, levels in zip(others, numbers[1:], strict=True):
            total += values.take(levels[rows], mode="clip")
        yield rows, total


class _Forest:
    """Spanning trees of the graph of the first two factors. Node j is column j of D."""

    def __init__(self, numbers: list[IntArray], sizes: list[int], table: Sparse) -> None:
        self.numbers, self.sizes, self.size = numbers, sizes, sizes[0] + sizes[1]
        self.n_further = sum(sizes[2:])
        graph = _graph_of(table)
        # A root with many neighbours keeps its tree shallow, and the other levels well determined.
        by_degree = sizes[0] + np.argsort(np.diff(graph.indptr[sizes[0] :]), kind="stable")
        self.roots, self.component = by_degree[-1:], np.zeros(self.size, np.intp)
        reached, self.parent = breadth_first_order(graph, self.roots[0])
        if len(reached) < self.size:
            count, self.component = connected_components(graph, connection="strong")
            self.roots = np.empty(count, np.intp)
            self.roots[self.component[by_degree]] = by_degree
            self.parent = _parents(graph, self.roots)
        self.parent[self.roots] = self.roots

    @cached
    def edge(self) -> IntArray:
        """For each node, a row of the data that joins it to its parent."""
        (a, b, *_), first = self.numbers, self.sizes[0]
        edge, parent = np.zeros(self.size, np.intp), self.parent
        rows = np.flatnonzero((parent[:first] - first).take(a) == b)
        edge[a[rows]] = rows
        rows = np.flatnonzero(parent[first:].take(b) == a)
        edge[first + b[rows]] = rows
        return edge

    def _further_levels(self, rows: IntArray) -> IntArray:
        """Return these rows' levels of the third and later factors, as columns of T."""
        starts = accumulate(self.sizes[2:], initial=0)
        return np.array([levels[rows] + next(starts) for levels in self.numbers[2:]])

    def _path_sums(self, values: FloatArray) -> FloatArray:
        """Sum the values on each node's path to its root, without the root, by pointer jumping."""
        sums, above = values.copy(), self.parent
        sums[self.roots] = 0
        while not np.array_equal(above, higher := above.take(above)):
            sums += sums.take(above, axis=0)
            above = higher
        return sums

    def null_vectors(self, gamma: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Extend the further factors' values γ₃ to all levels, so that Dγ = 0 on the trees."""
        values = rng.normal(size=(len(self.roots), _PROBES)).take(self.component, axis=0)
        sign = np.repeat([-1.0, 1.0], self.sizes[:2])[:, None]
        if len(gamma):
            in_edge = gamma.take(self._further_levels(self.edge), axis=0).sum(axis=0)
            values -= self._path_sums(sign * in_edge)
        null = np.vstack([sign * values, gamma])
        return null / [abs(column).max() for column in null.T]

    def cycles(self, rows: IntArray) -> Sparse:
        """Build the rows of T for the cycles that these rows of the data close.

        A row of T is the data row's further levels, less those on the paths from its two ends to
        the root.
        The signs alternate along a path, and the part that the two paths share cancels.
        """
        nodes = np.concatenate([self.numbers[0][rows], self.sizes[0] + self.numbers[1][rows]])
        cycle, is_root = np.tile(np.arange(len(rows)), 2), self.parent == np.arange(self.size)
        steps = [(np.arange(len(rows)), rows)]  # each step up the trees: its cycles and their edges
        while len(nodes):
            is_below = ~is_root[nodes]
            nodes, cycle = nodes[is_below], cycle[is_below]
            steps.append((cycle, self.edge[nodes]))
            nodes = self.parent[nodes]
        cycle, edges = map(np.concatenate, zip(*steps, strict=True))
        signs = np.repeat((-1.0) ** np.arange(len(steps)), [len(each) for each, _ in steps])
        columns = self._further_levels(edges)
        entries = np.tile(signs, len(columns)), (np.tile(cycle, len(columns)), columns.ravel())
        T = sparse.csr_array(entries, (len(rows), self.n_further))
        T.eliminate_zeros()
        return T

    def sample_of(self, rows: IntArray, rng: np.random.Generator) -> IntArray:
        """Choose a few of these rows at random, and make sure that each further level is in one."""
        count = _CYCLES_PER_LEVEL * self.n_further + _LEAST_CYCLES
        if len(rows) <= count:
            return rows
        chosen = rows[rng.integers(len(rows), size=count)]
        if np.bincount(self._further_levels(chosen).ravel(), minlength=self.n_further).min() > 1:
            return chosen
        first = np.concatenate([firsts(levels[rows]) for levels in self.numbers[2:]])
        return np.concatenate([chosen, rows[first[first < len(rows)]]])


def _graph_of(table: Sparse) -> Sparse:
    """Build the graph that joins two levels if they occur together in a row."""
    other_way, size = table.T.tocsr(), sum(table.shape)
    neighbours = np.concatenate([table.indices + table.shape[0], other_way.indices])
    ends = np.concatenate([table.indptr, other_way.indptr[1:] + table.nnz])
    return sparse.csr_array((np.ones(len(neighbours)), neighbours, ends), (size, size))


def _parents(graph: Sparse, roots: IntArray) -> IntArray:
    """Find each node's parent in breadth-first trees, by one search from a node above the roots."""
    top, count = graph.shape[0], graph.nnz + len(roots)
    layout = np.append(graph.indices, roots), np.append(graph.indptr, count)
    joined = sparse.csr_array(
        (np.ones(count), *(a.astype(graph.indices.dtype) for a in layout)), (top + 1, top + 1)
    )
    return breadth_first_order(joined, top)[1][:top]


def _basis_and_null_vectors(T: Sparse, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """Find columns that span T, and random null vectors of T, by pivoted Cholesky of T′T."""
    gamma, TT = rng.normal(size=(T.shape[1], _PROBES)), (T.T @ T).tocsr()
    lengths = np.sqrt(TT.diagonal())
    if len(present := np.flatnonzero(lengths)) == 0:
        return present, gamma
    remedy = "Absorb fewer factors, or give those other than the two largest fewer levels."
    require_memory(
        (2, len(present), len(present)), "The array for finding the factors' rank", remedy
    )
    unit = TT[present][:, present].toarray()
    unit /= lengths[present]
    unit /= lengths[present, None]
    R, pivots, rank, _ = lapack.dpstrf(unit.T, _LEAST_PIVOT, overwrite_a=True)
    basis, others = np.split(present[pivots - 1], [rank])
    spanned = R[:rank, rank:] @ (gamma[others] * lengths[others, None])
    gamma[basis] = -solve_triangular(R[:rank, :rank], spanned, check_finite=False)
    gamma[basis] /= lengths[basis, None]
    return basis, gamma
