"""The indicators D of absorbed factors, and the projection P_D on them under weights V.

To solve D′VDγ = D′VA, the first factor is removed by its means, and the others are found from the
Schur complement S:

    γ₂ = S⁻¹(D₂′VA − C′N⁻¹D₁′VA),    γ₁ = N⁻¹(D₁′VA − Cγ₂).

N and C are as in `absorbed_schur`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import sparse

from ..covariance.products import Sparse, batches_of, scaled_rows
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import map_over
from ..linalg.norms import EPS
from ..outputs.cached import cached
from ..outputs.errors import warn
from .absorbed_rank import Dependencies, dependencies
from .absorbed_schur import Schur

_THREADED_ROWS = 2**17
_ALONE = 1e-9  # unweighted, a 1 − h that is not 0 is at least about 1/n
_FEW_FUNCTIONS = 64  # whose variances are solved for, rather than read off S⁻¹
_LEVERAGE_ERROR = 1e-10  # beyond which there is a warning


@dataclass(eq=False)
class Indicators:
    numbers: list[IntArray]  # each factor's level in every row
    sizes: list[int]  # the number of levels of each
    weights: FloatArray | None  # (n, 1), the diagonal of V
    N: FloatArray  # the total weight of each level of the first factor
    schur: Schur | None  # None for one factor
    dependencies: Dependencies

    @staticmethod
    def of(
        numbers: list[IntArray], weights: FloatArray | None, known: Dependencies | None = None
    ) -> Indicators:
        """It is quickest with the largest factor first."""
        w, others = None if weights is None else weights[:, 0], range(1, len(numbers))
        totals = [1.0 * np.bincount(levels, w) for levels in numbers]
        N, sizes = totals[0], [len(total) for total in totals]
        pairs = [(j, k) for k in others for j in range(k)]

        def crossed(pair: tuple[int, int]) -> Sparse | FloatArray:
            j, k = pair
            return _cross_table(numbers[j], numbers[k], (sizes[j], sizes[k]), w)

        is_long = len(numbers[0]) >= _THREADED_ROWS
        tables = dict(zip(pairs, map_over(crossed, pairs, threads=is_long), strict=True))
        found = known or dependencies(numbers, sizes, tables.get((0, 1)))
        if not others:
            return Indicators(numbers, sizes, weights, N, None, found)

        def block(j: int, k: int) -> Sparse:
            table = sparse.diags(totals[j]) if j == k else tables[j, k] if j < k else tables[k, j].T
            return sparse.csr_array(table)

        inner = sparse.csr_array(sparse.bmat([[block(j, k) for k in others] for j in others]))
        schur = Schur(N, [tables[0, k] for k in others], inner, found.independent[len(N) :])
        return Indicators(numbers, sizes, weights, N, schur, found)

    @property
    def n(self) -> int:
        return len(self.numbers[0])

    @property
    def is_long(self) -> bool:
        """Whether passes over the rows are worth sharing among threads."""
        return self.n >= _THREADED_ROWS

    @cached
    def rank(self) -> int:
        return int(self.dependencies.independent.sum())

    def reweighted(self, weights: FloatArray | None) -> Indicators:
        return Indicators.of(self.numbers, weights, self.dependencies)

    def solve(self, sums: FloatArray, negligible: float, *, holds_none: bool) -> FloatArray:
        """An γ with D′VDγ = sums. The options are those of `Schur.solve`."""
        (first, others), N = np.split(sums, [len(self.N)]), self.N[:, None]
        if self.schur is None:
            return first / N
        gamma = self.schur.solve(
            others - self.schur.gathered(first / N), negligible, holds_none=holds_none
        )
        return np.vstack([(first - self.schur.spread(gamma)) / N, gamma])

    def sums(self, column: FloatArray) -> FloatArray:
        """D′ times it."""
        return np.concatenate([np.bincount(levels, column) for levels in self.numbers])

    @cached
    def roots(self) -> FloatArray:
        """Of the weights, as a column or a single 1."""
        return np.ones((1, 1)) if self.weights is None else np.sqrt(self.weights)

    # P_D itself, after whitening

    @cached
    def leverages(self) -> FloatArray:
        """(n, 1): hᵢ = vᵢ(1/N + z′S⁻¹z), where z is row i of D₂ less its mean m in its group."""
        group, starts = self.numbers[0], accumulate(self.sizes[1:], initial=0)
        others = [levels + next(starts) for levels in self.numbers[1:]]
        weights = 1.0 if self.weights is None else self.weights[:, 0]
        if self.schur is None:
            return (weights / self.N[group])[:, None]
        S_inverse, means = self.schur.inverse, self.schur.means
        mS = _product_on_pattern(means, S_inverse)
        squares = _row_dots(mS, means)[group] + sum(S_inverse[j, k] for j in others for k in others)
        products = sum(np.ravel(mS[group, j]) for j in others)
        if (error := EPS * (weights * squares).max()) > _LEVERAGE_ERROR:
            warn(
                f"Leverages may be off by {error:.0e}, as some levels of the absorbed factors are "
                "joined only by rows of very small weight. Narrow the range of the weights."
            )
        return (weights * (1 / self.N[group] + (squares - 2 * products)))[:, None]

    @cached
    def fitted_exactly(self) -> BoolArray:
        """The rows that alone determine some level, as a singleton does. Weights do not matter."""
        is_near = self.leverages[:, 0] > 1 - _ALONE
        is_sure = self.weights is None or not is_near.any()
        return is_near if is_sure else self.reweighted(None).fitted_exactly

    def basis(self, *, with_first: bool) -> FloatArray:
        """Orthonormal columns that span the whitened D, or its part beyond the first factor."""
        group = self.numbers[0]
        parts = [np.zeros((len(group), len(self.N) * with_first))]
        if with_first:
            parts[0][np.arange(len(group)), group] = self.N[group] ** -0.5
        if self.schur is not None:
            W = np.ascontiguousarray(self.schur.inverse_root())
            others = indicator_matrix(self.numbers[1:], self.sizes[1:])
            parts.append(others @ W - (self.schur.means @ W)[group])
        return np.hstack(parts) * self.roots

    def between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        """The map V ↦ A′H_D BV, for whitened sparse A and B. It does no work in n."""
        D = indicator_matrix(self.numbers, self.sizes)
        whitened = D if self.weights is None else scaled_rows(self.roots[:, 0], D)
        (A1, A2), (B1, B2) = (self._split((M.T @ whitened).tocsr()) for M in (A, B))
        A1 = scaled_rows(1 / self.N, A1.T).T
        meetings = np.diff(B1.tocsc().indptr) ** 2.0
        # A level that is nested in the clusters meets one column of B. Else A₁B₁′ could be large.
        first = [A1 @ B1.T] if meetings.sum() <= 2 * B1.nnz else [B1.T, A1]

        def times(V: FloatArray) -> FloatArray:
            result = V
            for matrix in first:
                result = matrix @ result
            if self.schur is None:
                return result
            return result + A2 @ self.schur.solve(B2.T @ V)

        return times

    def variances(self, K: Sparse) -> FloatArray:
        """The diagonal of K(D′VD)⁻K′, for rows that the data determine."""
        first, Z = self._split(K)
        total = first.multiply(first) @ (1 / self.N)
        if self.schur is None:
            return total
        if K.shape[0] > _FEW_FUNCTIONS:
            return total + _row_dots(_product_on_pattern(Z, self.schur.inverse), Z)
        Z = Z.T.toarray()
        return total + np.einsum("ij,ij->j", Z, self.schur.solve(Z))

    def _split(self, K: Sparse) -> tuple[Sparse, Sparse]:
        """K₁, and K₂ less what the first factor's means account for."""
        first, others = K[:, : len(self.N)], K[:, len(self.N) :]
        return first, others if self.schur is None else others - first @ self.schur.means


def indicator_matrix(numbers: list[IntArray], sizes: list[int]) -> Sparse:
    levels = np.column_stack(numbers) + np.cumsum([0, *sizes[:-1]])
    layout = np.ones(levels.size), levels.ravel(), np.arange(0, levels.size + 1, len(sizes))
    return sparse.csr_array(layout, (len(levels), sum(sizes)))


def _cross_table(
    a: IntArray, b: IntArray, shape: tuple[int, int], weights: FloatArray | None
) -> Sparse | FloatArray:
    """The total weight of each pair of levels. It is an array if the rows could fill it."""
    if shape[0] * shape[1] <= len(a):
        return 1.0 * np.bincount(a * shape[1] + b, weights, shape[0] * shape[1]).reshape(shape)
    pairs = (levels.astype(np.int32 if len(a) < 2**30 else np.int64) for levels in (a, b))
    return sparse.csr_array((np.ones(len(a)) if weights is None else weights, (*pairs,)), shape)


def _product_on_pattern(Z: Sparse, A: FloatArray) -> Sparse:
    """The entries of ZA at which Z has one, for a symmetric A."""
    values, counts = np.empty(Z.nnz), np.diff(Z.indptr)
    for count in np.unique(counts[counts > 0]):
        for rows in batches_of(np.flatnonzero(counts == count), int(count) ** 2):
            places = Z.indptr[rows, None] + np.arange(count)
            columns = Z.indices[places].astype(np.intp)
            blocks = A.ravel().take(columns[:, :, None] * len(A) + columns[:, None])
            values[places] = (blocks @ Z.data[places][..., None])[..., 0]
    return sparse.csr_array((values, Z.indices, Z.indptr), Z.shape)


def _row_dots(A: Sparse, B: Sparse) -> FloatArray:
    """For two matrices with one pattern."""
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    return 1.0 * np.bincount(rows, A.data * B.data, A.shape[0])
