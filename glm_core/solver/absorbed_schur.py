"""The normal equations for the other factors' effects, once the first factor is eliminated.

With weights V, the first factor's totals N = D₁′VD₁ and the cross-table C = D₁′VD₂, they have the
matrix

    S = D₂′VD₂ − C′N⁻¹C.

The effects of redundant levels are fixed at 0, which makes S positive definite. A small S is
factored. For a large S, conjugate gradients are quick if the levels are well connected, and a
sparse factorization is quick if they are weakly connected. Each method is very slow in the other
case. So conjugate gradients run only while they are forecast to cost less than a factorization.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement, pairwise
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.linalg.blas import dgemm, dtrsv
from scipy.sparse.linalg import splu

from ..covariance.products import Sparse, batches_of, scaled_rows
from ..inputs.limits import fits_in_memory, require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import map_over
from ..linalg.conjugate_gradients import conjugate_gradients
from ..linalg.triangles import triangular_inverse
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .absorbed_ordering import Elimination, plan_elimination

Solver = Callable[[FloatArray], FloatArray]

# Rough costs in nanoseconds. Only their ratios matter.
_IN_BLAS = 0.03  # for one operation
_IN_SPARSE_PRODUCT, _IN_SPARSE_FACTOR = 8.0, 1.0  # for one multiplication
_PER_ENTRY = 10.0  # for making and moving one entry of a dense S
_PER_ITERATION, _IN_ITERATION = 2e5, 1.5  # an iteration's overhead, and its cost for each entry

_SLIGHT_COST = 3e8  # up to this cost, S may be factored without first trying to iterate
_USUAL_ITERATIONS, _MANY_ITERATIONS = 80, 100
_LEAST_REDUCTION, _MOST_REDUCTION = 1e-3, 1e-14  # one solve shrinks the residual this much
_PATIENCE = 20  # the iteration runs for at least 1/20 of the cost of a factorization
_LEAST_PIVOT = 1e-13  # relative to its level's total weight. A smaller pivot has under 3 digits.
_FEW_COLUMNS = 8  # up to this many columns are solved one at a time
_THREADED_ENTRIES = 2**18  # if C has this many entries, the columns are shared among threads


@dataclass(eq=False)
class Schur:
    N: FloatArray  # (first factor's levels,)
    tables: list[Sparse]  # the blocks of C, one for each factor; each is sparse or dense
    inner: Sparse  # D₂′VD₂
    is_free: BoolArray  # the levels whose effects are not fixed at 0
    _factored: Solver | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the factorizations out of a pickle. They are recomputed when needed."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__} | {"_factored": None}

    def solve(
        self, B: FloatArray, negligible: float = 0.0, *, unconstrained: bool = False
    ) -> FloatArray:
        """Compute S⁻¹B. An iteration may stop once its residual is `negligible`.

        With `unconstrained`, the iteration fixes no level at 0. It then converges sooner, but its
        residual cannot go below the rounding error of B.
        """
        if not self.is_free.any():
            return np.zeros(B.shape)
        if self._factored is None:
            step_cost = _PER_ITERATION + _IN_ITERATION * self._entries_in_product * B.shape[1]
            is_small = self._dense_cost <= min(_USUAL_ITERATIONS * step_cost, _SLIGHT_COST)
            found = (
                None if is_small else self._by_iteration(B, negligible, unconstrained, step_cost)
            )
            if found is not None:
                return found
            is_dense = is_small or self._dense_cost <= self._sparse_cost
            self._factored = self._by_cholesky() if is_dense else self._by_sparse_factor()
        return self._factored(B)

    # The cross-table

    def C_times(self, gamma: FloatArray) -> FloatArray:
        """Compute Cγ."""
        parts = zip(self.tables, np.split(gamma, self._starts[1:-1]), strict=True)
        return reduce(iadd, (_product(table, part) for table, part in parts))

    def Ct_times(self, means: FloatArray) -> FloatArray:
        """Compute C′·means, where `means` has a row for each level of the first factor."""
        return np.concatenate([_product(table, means) for table in self._transposed])

    @cached
    def means(self) -> Sparse:
        """N⁻¹C: the mean of D₂ within each level of the first factor."""
        C = sparse.csr_array(sparse.hstack([*map(sparse.csr_array, self.tables)], "csr"))
        return scaled_rows(1 / self.N, C)

    @cached
    def _transposed(self) -> list[Sparse | FloatArray]:
        return [table.T for table in self.tables]

    @cached
    def _starts(self) -> IntArray:
        return np.cumsum([0, *(table.shape[1] for table in self.tables)])

    @cached
    def _entries(self) -> int:
        return sum(table.size for table in self.tables)

    @cached
    def _free(self) -> IntArray:
        return np.flatnonzero(self.is_free)

    # Costs

    @cached
    def _dense_cost(self) -> float:
        """The cost of forming S as a dense matrix and factoring it."""
        size = len(self.is_free)
        if not fits_in_memory((3, size, size)):
            return np.inf
        pairs = combinations_with_replacement(self.tables, 2)
        forming = sum(np.minimum(*_row_costs(A, B)).sum() for A, B in pairs)
        return float(forming + _PER_ENTRY * size**2 + _IN_BLAS * size**3 / 3)

    @cached
    def _forming_cost(self) -> float:
        """The cost of forming S as a sparse matrix."""
        tables = [table for table in self.tables if sparse.issparse(table)]
        counts = sum((np.diff(table.indptr) for table in tables), np.zeros(len(self.N)))
        return _IN_SPARSE_PRODUCT * float((counts**2).sum())

    @cached
    def _sparse_cost(self) -> float:
        """The cost of a sparse factorization, or infinity if even forming S costs too much."""
        most_entries = min(self._forming_cost / _IN_SPARSE_PRODUCT, len(self.is_free) ** 2)
        if self._dense_cost < 2 * self._forming_cost or not fits_in_memory((4, int(most_entries))):
            return np.inf
        _, entries, multiplications = self._elimination
        return _IN_SPARSE_FACTOR * multiplications if fits_in_memory((6, int(entries))) else np.inf

    @cached
    def _is_very_sparse(self) -> bool:
        """Whether a product with S itself is much cheaper than one through the cross-table."""
        is_cheap = self._forming_cost < _IN_SPARSE_PRODUCT * self._entries
        return is_cheap and self._sparse.nnz < self._entries

    @property
    def _entries_in_product(self) -> int:
        return self._sparse.nnz if self._is_very_sparse else 2 * self._entries + self.inner.nnz

    def _is_cheaper_to_factor(self, steps: int, to_come: float, step_cost: float) -> bool:
        """Whether to stop iterating after `steps`, when about `to_come` more are needed."""
        budget = max(steps, min(to_come, _PATIENCE * steps)) * step_cost
        is_slow = steps + to_come > _MANY_ITERATIONS and budget > self._forming_cost
        return budget > self._dense_cost or (is_slow and budget > self._sparse_cost)

    # Conjugate gradients

    def _by_iteration(
        self, B: FloatArray, negligible: float, unconstrained: bool, step_cost: float
    ) -> FloatArray | None:
        """Solve with S's diagonal as preconditioner, or return None if factoring is cheaper."""
        is_linked = self._diagonal > _LEAST_PIVOT**0.5 * self.inner.diagonal()
        moves = self.is_free | (is_linked & unconstrained)
        inverse_diagonal = np.where(moves, 1 / self._diagonal, 0.0)[:, None]

        def goal_for(size: FloatArray) -> FloatArray:
            """Choose the squared residual at which to stop, given the first one."""
            most = np.inf if unconstrained else size * _LEAST_REDUCTION**2
            return np.maximum(np.minimum(negligible**2, most), size * _MOST_REDUCTION**2)

        def gives_up(steps: int, to_come: float) -> bool:
            return self._is_cheaper_to_factor(steps, to_come, step_cost)

        return conjugate_gradients(
            self._times, lambda r: r * inverse_diagonal, B, goal_for, gives_up
        )

    def _times(self, A: FloatArray) -> FloatArray:
        """Compute SA."""
        if self._is_very_sparse:
            return self._sparse @ A
        if A.shape[1] > _FEW_COLUMNS:
            return self.inner @ A - self.Ct_times(self.C_times(A) / self.N[:, None])

        def of_column(a: FloatArray) -> FloatArray:
            return self.inner @ a - self.Ct_times(self.C_times(a) / self.N)

        threads = self._entries >= _THREADED_ENTRIES
        return np.transpose(map_over(of_column, list(A.T.copy()), threads=threads))

    @cached
    def _diagonal(self) -> FloatArray:
        removed = np.concatenate([_product((table * table).T, 1 / self.N) for table in self.tables])
        diagonal = self.inner.diagonal() - removed
        self._require_digits(diagonal[self._free], self._free)
        return diagonal

    # A dense factor

    def _dense(self) -> FloatArray:
        """Form the blocks of S on and above its diagonal, as a dense matrix."""
        S, places = self.inner.toarray(), [slice(a, b) for a, b in pairwise(self._starts)]
        roots = [_scaled(self.N**-0.5, table) for table in self.tables]
        for j, k in combinations_with_replacement(range(len(roots)), 2):
            S[places[j], places[k]] -= _dense_product(roots[j], roots[k])
        # The diagonal has lost digits, so it is recomputed: a row sums to 0 within its own factor.
        np.fill_diagonal(S, 0)
        np.fill_diagonal(S, -np.concatenate([S[own, own].sum(axis=1) for own in places]))
        return S

    @cached
    def _L(self) -> FloatArray:
        """The Cholesky factor of S, with rows and columns of I for the levels fixed at 0."""
        size, held = len(self.is_free), np.flatnonzero(~self.is_free)
        remedy = "Leverages need this array, but the estimates, HC0, HC1, CR0 and CR1 do not."
        require_memory((3, size, size), "The factorization for the absorbed levels", remedy)
        S = self._dense()
        S[held], S[:, held] = 0, 0
        S[held, held] = 1
        L, failed = lapack.dpotrf(S.T, lower=True, overwrite_a=True)
        if failed:
            raise GLMError(_TOO_UNEVEN)
        self._require_digits(L.diagonal()[self._free] ** 2, self._free)
        return L

    def _by_cholesky(self) -> Solver:
        L, is_free = self._L, self.is_free[:, None]

        def solve(B: FloatArray) -> FloatArray:
            if B.shape[1] > _FEW_COLUMNS:
                return lapack.dpotrs(L, B * is_free, lower=True)[0]
            # A few columns are solved one at a time, which avoids starting BLAS's threads.
            return np.transpose(
                [dtrsv(L, dtrsv(L, b, lower=1), lower=1, trans=1) for b in (B * is_free).T]
            )

        return solve

    def inverse_root(self) -> FloatArray:
        """Compute W, (levels, free levels), with WW′ = S⁻¹."""
        return triangular_inverse(self._L.T)[:, self._free]

    @cached
    def inverse(self) -> FloatArray:
        """S⁻¹, with 0 for the levels that are fixed at 0."""
        W = self.inverse_root()
        return W @ W.T

    # A sparse factor

    @cached
    def _sparse(self) -> Sparse:
        """S as a sparse matrix."""
        scaled = [_scaled(1 / self.N, table) for table in self.tables]
        blocks = [[sparse.csr_array(left.T @ right) for right in scaled] for left in self.tables]
        return sparse.csr_array(self.inner - sparse.bmat(blocks, "csr"))

    @cached
    def _elimination(self) -> Elimination:
        return plan_elimination(self._sparse, self._free)

    def _by_sparse_factor(self) -> Solver:
        order = self._elimination.order
        S = self._sparse[order][:, order]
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
    "The weights span too many orders of magnitude for these factors to be absorbed. Some levels "
    "are connected only by rows whose weights are lost in rounding. Narrow the range of the "
    "weights."
)


def _scaled(factors: FloatArray, table: Sparse) -> Sparse:
    return scaled_rows(factors, table) if sparse.issparse(table) else factors[:, None] * table


def _row_costs(A: Sparse, B: Sparse) -> tuple[FloatArray, float]:
    """Estimate what each row adds to the cost of A′B, as a sparse row and as a dense one."""
    a, b = (
        np.diff(T.indptr) if sparse.issparse(T) else np.full(len(T), T.shape[1]) for T in (A, B)
    )
    each = _IN_SPARSE_PRODUCT if sparse.issparse(A) and sparse.issparse(B) else _IN_ITERATION
    (j, k), halves = (A.shape[1], B.shape[1]), 1 if A is B else 2
    return each * a * b, halves * (_IN_BLAS * j * k + (j + k) / 2)


def _dense_product(A: Sparse, B: Sparse) -> FloatArray:
    """Compute A′B. Rows with many entries go to SciPy's BLAS, whose threads then also factor S."""
    if not (sparse.issparse(A) and sparse.issparse(B)):
        return np.asarray(A.T @ B)
    is_long = np.greater(*_row_costs(A, B))
    short = np.flatnonzero(~is_long)
    left = A[short]
    product = (left.T.tocsr() @ (left if A is B else B[short])).toarray()
    for rows in batches_of(np.flatnonzero(is_long), max(A.shape[1], B.shape[1])):
        left = A[rows].toarray()
        right = left if A is B else B[rows].toarray()
        product = dgemm(1.0, right.T, left.T, 1.0, product.T, trans_b=True, overwrite_c=True).T
    return product


def _product(table: Sparse | FloatArray, A: FloatArray) -> FloatArray:
    """Compute table·A. A vector avoids BLAS, whose threads would compete with ours."""
    return table @ A if sparse.issparse(table) or A.ndim > 1 else np.einsum("ij,j->i", table, A)
