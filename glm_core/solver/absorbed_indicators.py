"""The indicator columns D of absorbed factors, and the projection P_D on them under weights V.

To solve D′VDγ = D′VA, we eliminate the first factor by taking group means, and find the effects of
the others from the Schur complement S:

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
_ALONE = 1e-9  # a smaller 1 − h is 0: without weights, any other is at least about 1/n
_FEW_FUNCTIONS = 64  # up to this many variances are found by solving, without forming S⁻¹
_LEVERAGE_ERROR = 1e-10  # a larger error in the leverages gives a warning


@dataclass(eq=False)
class Indicators:
    numbers: list[IntArray]  # each factor's level in every row
    sizes: list[int]  # each factor's number of levels
    weights: FloatArray | None  # (n, 1), the diagonal of V
    N: FloatArray  # the total weight of each level of the first factor
    schur: Schur | None  # None for one factor
    dependencies: Dependencies

    @staticmethod
    def of(
        numbers: list[IntArray], weights: FloatArray | None, known: Dependencies | None = None
    ) -> Indicators:
        """Tabulate the factors. This is quickest if the one with most levels comes first."""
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
            if j == k:
                return sparse.csr_array(sparse.diags(totals[j]))
            return sparse.csr_array(tables[j, k] if j < k else tables[k, j].T)

        inner = sparse.csr_array(sparse.bmat([[block(j, k) for k in others] for j in others]))
        schur = Schur(N, [tables[0, k] for k in others], inner, found.independent[len(N) :])
        return Indicators(numbers, sizes, weights, N, schur, found)

    @property
    def n(self) -> int:
        return len(self.numbers[0])

    @property
    def is_long(self) -> bool:
        """Whether there are enough rows to make threads worthwhile."""
        return self.n >= _THREADED_ROWS

    @cached
    def rank(self) -> int:
        return int(self.dependencies.independent.sum())

    def reweighted(self, weights: FloatArray | None) -> Indicators:
        return Indicators.of(self.numbers, weights, self.dependencies)

    def solve(self, sums: FloatArray, negligible: float, *, unconstrained: bool) -> FloatArray:
        """Find a solution γ of D′VDγ = sums. The options are passed to `Schur.solve`."""
        (first, others), N = np.split(sums, [len(self.N)]), self.N[:, None]
        if self.schur is None:
            return first / N
        reduced = others - self.schur.Ct_times(first / N)
        gamma = self.schur.solve(reduced, negligible, unconstrained=unconstrained)
        return np.vstack([(first - self.schur.C_times(gamma)) / N, gamma])

    def sums(self, column: FloatArray) -> FloatArray:
        """Compute D′·column, the column's total in each level."""
        return np.concatenate([np.bincount(levels, column) for levels in self.numbers])

    @cached
    def roots(self) -> FloatArray:
        """The square roots of the weights as a column, or a single 1 if there are no weights."""
        return np.ones((1, 1)) if self.weights is None else np.sqrt(self.weights)

    # The whitened projection H_D on the indicators

    @cached
    def leverages(self) -> FloatArray:
        """The diagonal of H_D, (n, 1).

        hᵢ = vᵢ(1/N + z′S⁻¹z), where z is row i of D₂ less the mean m of D₂ in its level of the
        first factor.
        """
        group, starts = self.numbers[0], accumulate(self.sizes[1:], initial=0)
        others = [levels + next(starts) for levels in self.numbers[1:]]
        weights = 1.0 if self.weights is None else self.weights[:, 0]
        if self.schur is None:
            return (weights / self.N[group])[:, None]
        S_inverse, means = self.schur.inverse, self.schur.means
        mS = _product_on_pattern(means, S_inverse)
        # For the row d of D₂, z′S⁻¹z = m′S⁻¹m + d′S⁻¹d − 2m′S⁻¹d.
        squares = _row_dots(mS, means)[group] + sum(S_inverse[j, k] for j in others for k in others)
        products = sum(np.ravel(mS[group, j]) for j in others)
        if (error := EPS * (weights * squares).max()) > _LEVERAGE_ERROR:
            warn(
                f"Leverages may be off by {error:.0e}, because some levels of the absorbed factors "
                "are connected only by rows of very small weight. Narrow the range of the weights."
            )
        return (weights * (1 / self.N[group] + (squares - 2 * products)))[:, None]

    @cached
    def fitted_exactly(self) -> BoolArray:
        """Which rows have leverage 1 in D, as a singleton has. The weights do not affect this."""
        is_near = self.leverages[:, 0] > 1 - _ALONE
        is_sure = self.weights is None or not is_near.any()
        return is_near if is_sure else self.reweighted(None).fitted_exactly

    def basis(self, *, with_first: bool) -> FloatArray:
        """Build an orthonormal basis of the whitened D, or of its part orthogonal to D₁."""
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
        """Return the map U ↦ A′H_D BU for whitened sparse A and B. Its cost is free of n."""
        D = indicator_matrix(self.numbers, self.sizes)
        whitened = D if self.weights is None else scaled_rows(self.roots[:, 0], D)
        (A1, A2), (B1, B2) = (self._split((M.T @ whitened).tocsr()) for M in (A, B))
        A1 = scaled_rows(1 / self.N, A1.T).T
        # A₁B₁′ is formed only if it is sparse, as it is when the levels are nested in the clusters.
        most_entries = (np.diff(B1.tocsc().indptr) ** 2.0).sum()
        first = [A1 @ B1.T] if most_entries <= 2 * B1.nnz else [B1.T, A1]

        def times(U: FloatArray) -> FloatArray:
            result = U
            for matrix in first:
                result = matrix @ result
            if self.schur is None:
                return result
            return result + A2 @ self.schur.solve(B2.T @ U)

        return times

    def variances(self, K: Sparse) -> FloatArray:
        """Compute the diagonal of K(D′VD)⁻K′, for estimable rows of K."""
        first, Z = self._split(K)
        total = first.multiply(first) @ (1 / self.N)
        if self.schur is None:
            return total
        if K.shape[0] > _FEW_FUNCTIONS:
            return total + _row_dots(_product_on_pattern(Z, self.schur.inverse), Z)
        Z = Z.T.toarray()
        return total + np.einsum("ij,ij->j", Z, self.schur.solve(Z))

    def _split(self, K: Sparse) -> tuple[Sparse, Sparse]:
        """Split K into K₁ for the first factor and K₂ − K₁N⁻¹C for the others."""
        first, others = K[:, : len(self.N)], K[:, len(self.N) :]
        return first, others if self.schur is None else others - first @ self.schur.means


def indicator_matrix(numbers: list[IntArray], sizes: list[int]) -> Sparse:
    """Build D as a sparse matrix, from each factor's level in every row."""
    levels = np.column_stack(numbers) + np.cumsum([0, *sizes[:-1]])
    layout = np.ones(levels.size), levels.ravel(), np.arange(0, levels.size + 1, len(sizes))
    return sparse.csr_array(layout, (len(levels), sum(sizes)))


def _cross_table(
    a: IntArray, b: IntArray, shape: tuple[int, int], weights: FloatArray | None
) -> Sparse | FloatArray:
    """Total the weights for each pair of levels. The table is dense if it has at most n cells."""
    if shape[0] * shape[1] <= len(a):
        return 1.0 * np.bincount(a * shape[1] + b, weights, shape[0] * shape[1]).reshape(shape)
    index_type = np.int32 if len(a) < 2**30 else np.int64
    cells = a.astype(index_type), b.astype(index_type)
    return sparse.csr_array((np.ones(len(a)) if weights is None else weights, cells), shape)


def _product_on_pattern(Z: Sparse, A: FloatArray) -> Sparse:
    """Compute ZA, for a symmetric A, only at the positions where Z has a stored entry."""
    values, counts = np.empty(Z.nnz), np.diff(Z.indptr)
    for count in np.unique(counts[counts > 0]):
        for rows in batches_of(np.flatnonzero(counts == count), int(count) ** 2):
            places = Z.indptr[rows, None] + np.arange(count)
            columns = Z.indices[places].astype(np.intp)
            blocks = A.ravel().take(columns[:, :, None] * len(A) + columns[:, None])
            values[places] = (blocks @ Z.data[places][..., None])[..., 0]
    return sparse.csr_array((values, Z.indices, Z.indptr), Z.shape)


def _row_dots(A: Sparse, B: Sparse) -> FloatArray:
    """Compute the dot product of each row of A with that of B. They have the same sparsity."""
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    return 1.0 * np.bincount(rows, A.data * B.data, A.shape[0])
