"""The indicators D of absorbed factors, and the projection P_D on them under weights V.

The first factor is removed by its means, and the others through the Schur complement S:

    α₂ = S⁻¹(D₂′VA − C′N⁻¹D₁′VA),    α₁ = N⁻¹(D₁′VA − Cα₂),    (I − P_D)A = A − Dα.

That is repeated on what is left, until a step no longer moves the rows. So the digits of the result
do not depend on those of the solver for S. Each α is rounded to a grid on which Dα adds up exactly.
The subtraction then rounds only in proportion to what it leaves, however much cancels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..covariance.products import Sparse, batches_of, scaled_rows
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import EPS, column_norms, nonzero, power_of_two
from ..outputs.cached import cached
from ..outputs.errors import warn
from ..precision.doubled import DOUBLED_EPS, Doubled
from .levels import Dependencies, dependencies
from .schur import Schur

_SETTLED = 1e-13  # a step this small, over what it leaves, is the last
_PLAIN_STEPS, _MOST_STEPS = 4, 16  # in float64, and then in doubled precision
_MOST_SHRINKAGE = 4  # after the first step. Beyond it, that step's rounding would show.
_FIRST_REDUCTION, _LATER_REDUCTION = 1e-14, 1e-4  # that are asked of an iterative solver
_ALONE = 1e-9  # unweighted, a 1 − h that is not 0 is at least about 1/n
_FEW_FUNCTIONS = 64  # whose variances are solved for, rather than read off S⁻¹
_LEVERAGE_ERROR = 1e-10  # beyond which there is a warning


class Removed(NamedTuple):
    """A = D(head + tail) + within. The head is on its grid, and the tail is small."""

    within: FloatArray  # (n, k)
    head: FloatArray  # (levels, k)
    tail: FloatArray
    length: FloatArray  # (k,), of A
    within_length: FloatArray
    error: FloatArray  # (k,), of `within`, as a share of its length


@dataclass(eq=False)
class Indicators:
    D: Sparse  # (n, levels), with an entry for each factor in every row
    sizes: list[int]  # the number of levels of each factor
    weights: FloatArray | None  # (n, 1), the diagonal of V
    N: FloatArray  # (levels of the first factor, 1), their total weights
    schur: Schur | None  # None for one factor
    dependencies: Dependencies

    @staticmethod
    def of(
        numbers: list[IntArray], weights: FloatArray | None, known: Dependencies | None = None
    ) -> Indicators:
        """`numbers` holds each factor's level in every row. It is best with the largest first."""
        sizes = [int(levels.max()) + 1 for levels in numbers]
        D, w = indicator_matrix(numbers, sizes), None if weights is None else weights[:, 0]
        totals = [1.0 * np.bincount(levels, w) for levels in numbers]
        N, others = totals[0][:, None], range(1, len(sizes))
        tables = {
            (j, k): _cross_table(numbers[j], numbers[k], (sizes[j], sizes[k]), w)
            for k in others
            for j in range(k)
        }
        found = known or dependencies(D, sizes, tables.get((0, 1)))
        if not others:
            return Indicators(D, sizes, weights, N, None, found)

        def block(j: int, k: int) -> Sparse:
            if j == k:
                return sparse.csr_array(sparse.diags(totals[j]))
            return tables[j, k] if j < k else tables[k, j].T.tocsr()

        C = _side_by_side([block(0, k) for k in others])
        inner = sparse.vstack([_side_by_side([block(j, k) for k in others]) for j in others])
        factor, is_free = np.repeat(np.arange(len(others)), sizes[1:]), found.independent[len(N) :]
        schur = Schur(N, C, sparse.csr_array(inner), factor, is_free)
        return Indicators(D, sizes, weights, N, schur, found)

    @cached
    def rank(self) -> int:
        return int(self.dependencies.independent.sum())

    @property
    def levels(self) -> IntArray:
        """(n, factors): each row's columns of D."""
        return self.D.indices.reshape(-1, len(self.sizes))

    def numbers(self) -> list[IntArray]:
        """As `of` takes them."""
        starts = accumulate(self.sizes, initial=0)
        return [levels.astype(np.intp) - next(starts) for levels in self.levels.T]

    def reweighted(self, weights: FloatArray | None) -> Indicators:
        return Indicators.of(self.numbers(), weights, self.dependencies)

    def solve(self, sums: FloatArray, reduction: float = _FIRST_REDUCTION) -> FloatArray:
        """α with D′VDα = sums, and 0 at the levels that others span."""
        first, others = np.split(sums, [len(self.N)])
        means = first / self.N
        if self.schur is None:
            return means
        alpha = self.schur.solve(others - self.schur.C.T @ means, reduction)
        return np.vstack([means - self.schur.C @ alpha / self.N, alpha])

    # (I − P_D)A

    def remove(self, A: Doubled, negligible: FloatArray | float = DOUBLED_EPS) -> Removed:
        """A column becomes 0 if no more than the share `negligible` of its length is left."""
        length = column_norms(A.hi)
        floor = negligible * length
        found = self._by_steps(A, length, floor, is_doubled=False)
        if len(rough := np.flatnonzero(~(found.error <= _SETTLED))):
            again = self._by_steps(A[:, rough], length[rough], floor[rough], is_doubled=True)
            for whole, part in zip(found, again, strict=True):
                whole[..., rough] = part
        return found

    def within(self, A: FloatArray | Doubled) -> FloatArray:
        """(I − P_D)A, with a warning if it has not settled."""
        found = self.remove(Doubled.of(A))
        warn_if_unsettled(found.error)
        return found.within

    def _by_steps(
        self, A: Doubled, length: FloatArray, floor: FloatArray, *, is_doubled: bool
    ) -> Removed:
        head = self._step(A, length, _FIRST_REDUCTION, is_doubled)[0]
        rest = _less(A, self.D @ head, is_doubled)
        first = column_norms(rest.hi)
        tail, left, error = np.zeros(head.shape), first.copy(), np.full(len(first), np.inf)
        for _ in range(_MOST_STEPS if is_doubled else _PLAIN_STEPS - 1):
            error[left <= floor] = 0
            if (error <= _SETTLED).all():
                break
            j = slice(None) if (error > _SETTLED).all() else np.flatnonzero(~(error <= _SETTLED))
            step, weighted_size = self._step(rest[:, j], left[j], _LATER_REDUCTION, is_doubled)
            change = self.D @ step
            moved, new = column_norms(change), _less(rest[:, j], change, is_doubled)
            left[j], tail[:, j] = column_norms(new.hi), tail[:, j] + step
            error[j] = moved / left[j]
            if (
                self.weights is not None
            ):  # heavy rows may have small residuals, and light ones large
                weighted_left = column_norms(new.hi * self.roots)
                error[j] = np.maximum(error[j], weighted_size / nonzero(weighted_left))
            rest = _with_columns(rest, j, new)
        if not is_doubled:
            error[first > _MOST_SHRINKAGE * left] = np.inf
        is_spanned = left <= floor
        rest.hi[:, is_spanned], left[is_spanned], error[is_spanned] = 0, 0, 0
        return Removed(rest.hi, head, tail, length, left, error)

    def _step(
        self, A: Doubled, length: FloatArray, reduction: float, is_doubled: bool
    ) -> tuple[FloatArray, FloatArray]:
        """α on its grid, and the weighted length of Dα."""
        unit = power_of_two(length)
        if is_doubled:
            weighted = A if self.weights is None else A * self.weights
            head = _on_grid(weighted.hi, column_norms(weighted.hi) * len(A.hi) ** 0.5)
            sums = self.D.T @ head + self.D.T @ (weighted - head).hi
        else:
            sums = self.D.T @ (A.hi if self.weights is None else A.hi * self.weights)
        sums /= unit
        alpha = self.solve(sums, reduction)
        size = np.sqrt(abs(np.einsum("ij,ij->j", alpha, sums)))
        return _on_grid(alpha, len(self.sizes) * abs(alpha).max(axis=0)) * unit, size * unit

    @cached
    def roots(self) -> FloatArray:
        """Of the weights, as a column or a single 1."""
        return np.ones((1, 1)) if self.weights is None else np.sqrt(self.weights)

    # P_D itself, after whitening

    @cached
    def leverages(self) -> FloatArray:
        """(n, 1): hᵢ = vᵢ(1/N + z′S⁻¹z), where z is row i of D₂ less its mean m in its group."""
        group, others = self.levels[:, 0], (self.levels[:, 1:] - len(self.N)).T
        weights = 1.0 if self.weights is None else self.weights[:, 0]
        if self.schur is None:
            return (weights / self.N[group, 0])[:, None]
        S_inverse, means = self.schur.inverse, self.schur.means
        mS = _product_on_pattern(means, S_inverse)
        squares = _row_dots(mS, means)[group] + sum(S_inverse[j, k] for j in others for k in others)
        products = sum(np.ravel(mS[group, j]) for j in others)
        if (error := EPS * (weights * squares).max()) > _LEVERAGE_ERROR:
            warn(
                f"Leverages may be off by {error:.0e}, as some levels of the absorbed factors are "
                "joined only by rows of very small weight. Narrow the range of the weights."
            )
        return (weights * (1 / self.N[group, 0] + (squares - 2 * products)))[:, None]

    @cached
    def fitted_exactly(self) -> BoolArray:
        """The rows that alone determine some level, as a singleton does. Weights do not matter."""
        is_near = self.leverages[:, 0] > 1 - _ALONE
        is_sure = self.weights is None or not is_near.any()
        return is_near if is_sure else self.reweighted(None).fitted_exactly

    def basis(self, *, with_first: bool) -> FloatArray:
        """Orthonormal columns that span the whitened D, or its part beyond the first factor."""
        group, others = self.levels[:, 0], self.D[:, len(self.N) :]
        parts = [np.zeros((len(group), len(self.N) * with_first))]
        if with_first:
            parts[0][np.arange(len(group)), group] = self.N[group, 0] ** -0.5
        if self.schur is not None:
            W = np.ascontiguousarray(self.schur.inverse_root())
            parts.append(others @ W - (self.schur.means @ W)[group])
        return np.hstack(parts) * self.roots

    def between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        """The map V ↦ A′H_D BV, for whitened sparse A and B. It does no work in n."""
        whitened = self.D if self.weights is None else scaled_rows(self.roots[:, 0], self.D)
        (A1, A2), (B1, B2) = (self._split((M.T @ whitened).tocsr()) for M in (A, B))
        A1 = scaled_rows(1 / self.N[:, 0], A1.T).T
        meetings = np.diff(B1.tocsc().indptr) ** 2.0
        first = [A1 @ B1.T] if meetings.sum() <= 2 * B1.nnz else [B1.T, A1]

        def times(V: FloatArray) -> FloatArray:
            result = V
            for matrix in first:
                result = matrix @ result
            if self.schur is None:
                return result
            return result + A2 @ self.schur.solve(B2.T @ V, _FIRST_REDUCTION)

        return times

    def variances(self, K: Sparse) -> FloatArray:
        """The diagonal of K(D′VD)⁻K′, for rows that the data determine."""
        first, Z = self._split(K)
        total = first.multiply(first) @ (1 / self.N[:, 0])
        if self.schur is None:
            return total
        if K.shape[0] > _FEW_FUNCTIONS:
            return total + _row_dots(_product_on_pattern(Z, self.schur.inverse), Z)
        Z = Z.T.toarray()
        return total + np.einsum("ij,ij->j", Z, self.schur.solve(Z, _FIRST_REDUCTION))

    def _split(self, K: Sparse) -> tuple[Sparse, Sparse]:
        """K₁, and K₂ less what the first factor's means account for."""
        first, others = K[:, : len(self.N)], K[:, len(self.N) :]
        return first, others if self.schur is None else others - first @ self.schur.means


def warn_if_unsettled(error: FloatArray) -> None:
    if not (worst := error.max(initial=0.0)) <= _SETTLED:
        warn(
            f"Absorbing the factors did not converge, and may have left as few as "
            f"{int(-np.log10(np.fmin(worst, 1)))} correct digits. Their levels are too thinly "
            "connected, or the weights too uneven."
        )


def indicator_matrix(numbers: list[IntArray], sizes: list[int]) -> Sparse:
    n, k = len(numbers[0]), len(sizes)
    kind = np.int32 if max(n * k, sum(sizes)) < 2**31 else np.int64
    levels = np.empty((n, k), kind)
    for j, start in enumerate(accumulate(sizes[:-1], initial=0)):
        np.add(numbers[j], start, out=levels[:, j], casting="unsafe")
    layout = np.ones(n * k), levels.ravel(), np.arange(0, n * k + 1, k, dtype=kind)
    return sparse.csr_array(layout, (n, sum(sizes)))


def _cross_table(
    a: IntArray, b: IntArray, shape: tuple[int, int], weights: FloatArray | None
) -> Sparse:
    """The total weight of each pair of levels."""
    if shape[0] * shape[1] <= len(a) // 2:
        totals = np.bincount(a * shape[1] + b, weights, shape[0] * shape[1])
        return sparse.csr_array(1.0 * totals.reshape(shape))
    pairs = (levels.astype(np.int32 if len(a) < 2**31 else np.int64) for levels in (a, b))
    return sparse.csr_array((np.ones(len(a)) if weights is None else weights, (*pairs,)), shape)


def _side_by_side(tables: list[Sparse]) -> Sparse:
    return tables[0] if len(tables) == 1 else sparse.csr_array(sparse.hstack(tables, "csr"))


def _on_grid(A: FloatArray, largest_sum: FloatArray) -> FloatArray:
    """A, rounded so that sums of its entries up to this size are exact."""
    large = 6 * power_of_two(largest_sum)
    return (A + large) - large


def _less(A: Doubled, change: FloatArray, is_doubled: bool) -> Doubled:
    """A − change. In float64 it takes the place of `change`."""
    if is_doubled:
        return A - change
    rest = np.subtract(A.hi, change, out=change)
    return Doubled(rest if A.lo is None else rest + A.lo)


def _with_columns(A: Doubled, j: slice | IntArray, new: Doubled) -> Doubled:
    if isinstance(j, slice):
        return new
    A.hi[:, j] = new.hi
    if A.lo is not None:
        A.lo[:, j] = new.lo
    return A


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
