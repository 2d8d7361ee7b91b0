"""The likelihood of independent groups, each with a small dense block of Σ.

Groups with the same block have one *pattern*. The likelihood sees them only through the
cross-products of their data, laid out with a row for each group. So the triangle of those rows can
stand in for any number of them.
"""

from typing import Any

import numpy as np

from ..covariance.block_triangles import diagonals, inverted, places_in_groups, substitute
from ..covariance.blocks import definite_factor
from ..covariance.products import sparse_rows
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import transposed
from ..outputs.cached import cached
from .likelihood import Evaluator, triangle

_WORTH_MERGING = 32  # the fewest groups that merging should save, as it takes a call of its own


def padded_rows(groups: IntArray, position: Any = None) -> tuple[IntArray, BoolArray]:
    """Each group's rows in order of position, padded to one size; and which are not padding."""
    order = np.lexsort([groups] if position is None else [position, groups])
    sizes = np.bincount(groups)
    starts, place = np.cumsum(sizes) - sizes, np.arange(sizes.max())
    real = place < sizes[:, None]
    return order[(starts[:, None] + place) * real], real


def numbers_within(inner: IntArray, outer: IntArray) -> IntArray:
    """For each row, its inner group's number among those of its outer group."""
    owner = np.empty(inner.max() + 1, np.intp)
    owner[inner] = outer
    return places_in_groups(owner)[inner]


def find_patterns(*arrays: Any) -> tuple[IntArray, IntArray]:
    """An example of each pattern, and each group's pattern, from arrays with a row for each."""
    rows = [part.reshape(len(part), -1) for part in arrays]
    keys = np.zeros(len(rows[0]))
    for k, part in enumerate(rows):
        hash_weights = np.sin(np.arange(1.0, part.shape[1] + 1) ** 2 + k)
        keys += np.einsum("ij,j->i", part, hash_weights)
    distinct = np.unique(keys)
    examples, pattern = np.empty(len(distinct), np.intp), np.searchsorted(distinct, keys)
    examples[pattern] = np.arange(len(keys))
    # Different rows can have one key. Those keep a pattern to themselves.
    differs = [(A[examples[pattern]] != A).any(axis=1) for A in rows]
    others = np.flatnonzero(np.any(differs, axis=0))
    pattern[others] = len(examples) + np.arange(len(others))
    return np.append(examples, others), pattern


def merged(data: FloatArray, pattern: IntArray) -> tuple[FloatArray, IntArray]:
    """Fewer groups with the same cross-products for each pattern, and their patterns."""
    rows, counts = data.reshape(len(data), -1), np.bincount(pattern)
    is_common = counts >= rows.shape[1] + _WORTH_MERGING
    rare = ~is_common[pattern]
    parts, patterns = [rows[rare]], [pattern[rare]]
    order, ends = np.argsort(pattern, kind="stable"), np.cumsum(counts)
    for k in np.flatnonzero(is_common):
        parts.append(triangle(rows.take(order[ends[k] - counts[k] : ends[k]], axis=0)))
        patterns.append(np.full(len(parts[-1]), k))
    return np.concatenate(parts).reshape(-1, *data.shape[1:]), np.concatenate(patterns)


class WhitenedBlocks:
    """At one θ: each pattern's L, (k, s, s), and each group's L⁻¹B, (N, s, r + 1)."""

    def __init__(self, theta: FloatArray, L: FloatArray, B: FloatArray, pattern: IntArray) -> None:
        self.theta, self.L = theta, L
        has_few_patterns = len(L) <= L.shape[1] ** 2
        self.data = (
            self.inverse[pattern] @ B if has_few_patterns else substitute(L[pattern], B.copy())
        )

    @cached
    def inverse(self) -> FloatArray:
        return inverted(self.L)


class Blocks(Evaluator):
    """The data as groups (N, s, r + 1) with `blocks` for covariances, and a `rest` that has I."""

    def set_data(self, data: FloatArray, pattern: IntArray, rest: FloatArray) -> None:
        self.counts, self._rest = np.bincount(pattern), rest.copy()
        self.B = self.B[:0].copy()  # its rows are not needed again
        self._data, self.pattern = merged(data, pattern)
        self._members = sparse_rows(np.ones((len(self._data), 1)), self.pattern, len(self.counts)).T

    def blocks(self, theta: FloatArray) -> FloatArray:
        """The block of Σ for each pattern, (k, s, s)."""
        raise NotImplementedError

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        self._latest: WhitenedBlocks | None = None
        L = definite_factor(self.blocks(theta))
        self._latest = WhitenedBlocks(theta, L, self._data, self.pattern)
        log_Sigma = self.Sigma.log_known + 2 * self.counts @ np.log(diagonals(L)).sum(axis=1)
        white = self._latest.data.reshape(-1, self.B.shape[1])
        return float(log_Sigma), triangle(np.vstack([white, self._rest]))

    def whitening(self, theta: FloatArray) -> WhitenedBlocks:
        """The whitened blocks at θ, which are usually left from the last evaluation."""
        if self._latest is None or not np.array_equal(theta, self._latest.theta):
            self(theta)
        assert self._latest is not None
        return self._latest

    def products_by_pattern(self, A: FloatArray, B: FloatArray) -> FloatArray:
        """ΣAB′ over the groups of each pattern, from a matrix of each for each group."""
        products = A @ transposed(B).copy()
        return (self._members @ products.reshape(len(A), -1)).reshape(-1, *products.shape[1:])
