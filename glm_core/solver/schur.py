"""The equations for the other factors' levels, once the first factor is removed by its means.

With weights V, the first factor's totals N = D₁′VD₁ and the cross-table C = D₁′VD₂, they have the
matrix

    S = D₂′VD₂ − C′N⁻¹C.

Levels that the others span are held at 0, which leaves S positive definite. A small S is factored.
For a large one, conjugate gradients are quick if the levels are well mixed, and a sparse factor is
quick if they are thinly connected. Each is very slow on the other's kind. So the iteration goes on
only until it has cost as much as the cheaper factorization would.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..covariance.products import Sparse, batches_of, scaled_rows
from ..inputs.limits import fits_in_memory, require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError

Solver = Callable[[FloatArray], FloatArray]

# Rough costs in nanoseconds. Only their ratios matter.
_IN_BLAS = 0.025  # of an operation
_IN_SPARSE_PRODUCT, _IN_SPARSE_FACTOR = 4.0, 1.0  # of a multiplication
_PER_ENTRY = 4.0  # of making and moving a dense S
_PER_ITERATION = 6e4  # in Python

_USUAL_ITERATIONS, _MOST_ITERATIONS = 50, 20_000
_HUB = 10  # a level that meets more than this times √levels of the others is eliminated last
_LEAST_PIVOT = 1e-13  # over its level's total. Rounding leaves one that is smaller under 3 digits.


@dataclass(eq=False)
class Schur:
    N: FloatArray  # (first factor's levels, 1)
    C: Sparse
    inner: Sparse  # D₂′VD₂
    factor: IntArray  # to which each level belongs
    is_free: BoolArray  # not held at 0
    _factored: Solver | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors, which are made again when they are needed."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__} | {"_factored": None}

    def solve(self, B: FloatArray, reduction: float) -> FloatArray:
        """S⁻¹B. An iteration stops once its residual has fallen by the factor `reduction`."""
        if not self.is_free.any():
            return np.zeros(B.shape)
        if self._factored is None:
            step_cost = _PER_ITERATION + self.C.nnz * (2 + B.shape[1])
            is_small = self._dense_cost <= _USUAL_ITERATIONS * step_cost
            if not is_small and (found := self._by_iteration(B, reduction, step_cost)) is not None:
                return found
            is_dense = is_small or self._dense_cost <= self._sparse_cost
            self._factored = self._by_cholesky() if is_dense else self._by_envelope()
        return self._factored(B)

    @cached
    def means(self) -> Sparse:
        """N⁻¹C: the mean of D₂ within each level of the first factor."""
        return scaled_rows(1 / self.N[:, 0], self.C)

    @cached
    def _free(self) -> IntArray:
        return np.flatnonzero(self.is_free)

    # Costs

    @cached
    def _row_costs(self) -> tuple[FloatArray, float]:
        """Of each row of C in C′N⁻¹C, if it is taken as sparse and if as dense."""
        size = float(self.C.shape[1])
        return _IN_SPARSE_PRODUCT * np.diff(self.C.indptr) ** 2.0, _IN_BLAS * size**2 + size

    @cached
    def _forming_cost(self) -> float:
        return float(self._row_costs[0].sum())

    @cached
    def _dense_cost(self) -> float:
        size = self.C.shape[1]
        if not fits_in_memory((3, size, size)):
            return np.inf
        forming = np.minimum(*self._row_costs).sum() + _PER_ENTRY * size**2
        return float(forming + _IN_BLAS * len(self._free) ** 3 / 3)

    @cached
    def _sparse_cost(self) -> float:
        """To know it, S must be formed."""
        most_entries = min(self._forming_cost / _IN_SPARSE_PRODUCT, self.C.shape[1] ** 2)
        if self._dense_cost < self._forming_cost or not fits_in_memory((4, int(most_entries))):
            return np.inf
        widths = self._envelope[2]
        if not fits_in_memory((6, int(widths.sum()))):
            return np.inf
        return _IN_SPARSE_FACTOR * float((widths**2).sum())

    def _is_cheaper_to_factor(self, spent: float) -> bool:
        return spent > self._dense_cost or (
            spent > self._forming_cost and spent > self._sparse_cost
        )

    # Conjugate gradients

    def _by_iteration(self, B: FloatArray, reduction: float, step_cost: float) -> FloatArray | None:
        """For all the columns at once, with the diagonal of S as the preconditioner.

        It returns None if it gives way to a factorization.
        """
        solution, residual = np.zeros(B.shape), B.copy()
        direction = residual * self._inverse_diagonal
        size = _column_dots(residual, direction)
        goal = size * reduction**2
        for count in range(_MOST_ITERATIONS):
            if not (is_active := size > goal).any():
                break
            if count > _USUAL_ITERATIONS // 2 and self._is_cheaper_to_factor(count * step_cost):
                return None
            image = self.inner @ direction - self.C.T @ (self.C @ direction / self.N)
            step = np.where(is_active, size / _column_dots(direction, image), 0.0)
            solution += step * direction
            residual -= step * image
            scaled = residual * self._inverse_diagonal
            previous, size = size, _column_dots(residual, scaled)
            direction = scaled + np.where(is_active, size / previous, 0.0) * direction
        return solution

    @cached
    def _inverse_diagonal(self) -> FloatArray:
        totals = self.inner.diagonal()
        diagonal = totals - np.bincount(self.C.indices, self.C.data * self.means.data, len(totals))
        self._require_digits(diagonal[self._free], self._free)
        return np.where(self.is_free, 1 / diagonal, 0.0)[:, None]

    # A dense factor

    def _dense(self) -> FloatArray:
        """S. A level of the first factor that meets many others is better left to BLAS."""
        size = self.C.shape[1]
        is_long = self._row_costs[0] > self._row_costs[1]
        roots = scaled_rows(self.N[:, 0] ** -0.5, self.C)
        short = roots[np.flatnonzero(~is_long)] if is_long.any() else roots
        S = (self.inner - short.T.tocsr() @ short).toarray()
        for rows in batches_of(np.flatnonzero(is_long), size):
            long = roots[rows].toarray()
            S -= long.T @ long
        # The diagonal has cancelled. Within a factor each row of S adds up to 0, and that does not.
        np.fill_diagonal(S, 0)
        by_factor = S @ np.eye(self.factor[-1] + 1)[self.factor]
        np.fill_diagonal(S, -by_factor[np.arange(size), self.factor])
        return S

    @cached
    def R(self) -> FloatArray:
        """R′R = S, with the rows and columns of the identity at the levels that are held at 0."""
        size, held = self.C.shape[1], np.flatnonzero(~self.is_free)
        remedy = "Absorb fewer levels beyond those of the largest factor."
        require_memory((3, size, size), "The factor that leverages need", remedy)
        S = self._dense()
        S[held], S[:, held] = 0, 0
        S[held, held] = 1
        R, failed = lapack.dpotrf(S.T, overwrite_a=True)
        self._require_digits(R.diagonal()[self._free] ** 2 * (not failed), self._free)
        return R

    def _by_cholesky(self) -> Solver:
        R, is_free = self.R, self.is_free[:, None]
        return lambda B: lapack.dpotrs(R, B * is_free)[0]

    def inverse_root(self) -> FloatArray:
        """W, (levels, free levels), with WW′ = S⁻¹."""
        return lapack.dtrtri(self.R)[0][:, self._free] if len(self._free) else self.R[:, :0]

    @cached
    def inverse(self) -> FloatArray:
        """S⁻¹, with 0 at the levels that are held."""
        upper = lapack.dpotri(self.R)[0]
        diagonal = upper.diagonal() * self.is_free
        upper = upper + upper.T
        np.fill_diagonal(upper, diagonal)
        return upper

    # A sparse factor

    @cached
    def _envelope(self) -> tuple[Sparse, IntArray, FloatArray]:
        """S in an order that keeps its entries near the diagonal; that order; each row's reach.

        The factor fills in no more than that envelope.
        """
        S = (self.inner - self.C.T.tocsr() @ self.means).tocsr()
        is_hub = np.diff(S.indptr) > _HUB * S.shape[0] ** 0.5
        others = np.flatnonzero(self.is_free & ~is_hub)
        if len(others):
            others = others[reverse_cuthill_mckee(S[others][:, others], symmetric_mode=True)]
        order = np.append(others, np.flatnonzero(self.is_free & is_hub))
        S = S[order][:, order]
        widths = np.arange(len(order)) - np.minimum.reduceat(S.indices, S.indptr[:-1])
        # A long row costs its length times the usual width, and not its length squared.
        usual = widths[: len(others)].mean() + is_hub.sum() if len(others) else len(order)
        widths = np.where(is_hub[order], np.sqrt(widths * usual), widths)
        return S, order, widths

    def _by_envelope(self) -> Solver:
        S, order, _ = self._envelope
        try:
            factor = splu(S.T.tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:  # a pivot of 0
            raise GLMError(_TOO_UNEVEN) from error
        self._require_digits(factor.U.diagonal()[factor.perm_c], order)

        def solve(B: FloatArray) -> FloatArray:
            solution = np.zeros(B.shape)
            solution[order] = factor.solve(B[order])
            return solution

        return solve

    def _require_digits(self, pivots: FloatArray, levels: IntArray) -> None:
        if not (pivots > _LEAST_PIVOT * self.inner.diagonal()[levels]).all():
            raise GLMError(_TOO_UNEVEN)


_TOO_UNEVEN = (
    "The weights span too many orders of magnitude for these factors to be absorbed: some levels "
    "are joined only by rows that the others' weights round away. Narrow the range of the weights."
)


def _column_dots(A: FloatArray, B: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", A, B)
