"""The model space of a sparse X. Only `Q1` and `columns` form a dense array of its size."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.products import Sparse
from ..inputs.sparse import SparseMatrix
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.cached import cached
from ..precision.doubled import FULL_SLICES, Doubled, product
from . import sparse_scores
from .baseline import Constant, is_spanned
from .ladder import climb
from .sample import Sample, Snapshot
from .scores import ScoreSeries
from .solution import DIGITS, Solution
from .space import NO_VARIATION, Confined, Leverages, ModelSpace
from .sparse_basis import SparseBasis
from .sparse_blocks import SparseBlocks, SparseDesign, SparseSnapshot
from .sparse_refinement import refined
from .sparse_rows import distinct_rows, first_distinct_rows, spanning_rows

_MOST_HELD = 2**24  # a dense basis is held only if it has at most this many entries
_SPOT_CHECKS = 1000  # random rows, which check a coding of factors inferred from the others


class SparseSpace(ModelSpace):
    passes_on_threads = False

    @cached
    def design(self) -> SparseDesign:
        return SparseDesign(self.X, self.used, self.Sigma, self.factorization.origin)

    @cached
    def basis(self) -> SparseBasis:
        return SparseBasis(self.design, self.factorization)

    # Questions about M

    def solve(self, sample: Sample) -> Solution:
        free = self.factorization.free
        digits = self.digits if free is self.factorization else DIGITS
        solution = climb(SparseBlocks(sample, free.decision), free.tol, self.method, digits)
        sample.record()
        return solution

    def residualize(self, A: FloatArray, *, twice: bool = False) -> FloatArray:
        return self.basis.residualize(A)

    def _times(self, B: Doubled) -> Doubled:
        return self.design.X @ B

    def leverages(self) -> Leverages:
        design, products = self.design, self.basis.row_products
        roots = self.Sigma.precision_roots()[:, None]
        if self.Sigma.is_independent:
            h = self.basis.leverages()
            return Leverages(h, h, np.sqrt(h) / roots)
        X, U = design.shifted, design.Z.combined(design.L_inverse.T)  # U = Σ⁻¹X
        return Leverages(products(X, U), products(U, U) / roots**2, np.sqrt(products(X, X)))

    def is_fitted_alone(self, rows: IntArray) -> BoolArray:
        """Which of these rows have the only nonzero entry of some column."""
        X = self.design.X
        has_one_entry = np.bincount(X.columns, minlength=X.p) == 1
        is_plain = self.factorization.unrestricted is None and self.Sigma.is_independent
        return is_plain & (abs(X[rows].csr()) @ has_one_entry > 0)

    def confined_directions(self, groups: IntArray, share: float) -> Confined | None:
        if self.dimension == 0:
            return None
        V, owners = sparse_scores.within_one_group(self.basis, groups)
        return list(zip(owners.tolist(), V.T, strict=True))

    def block_roots(self, members: IntArray) -> FloatArray:
        return self.Q1_at(members.ravel()).reshape(*members.shape, -1)

    def constant(self) -> Constant | None:
        free, X = self.factorization.free, self.design.X
        if not free.W.size:
            return None
        ones = Snapshot(np.ones((len(self.X.array), 1)), "y", own=True)
        sample = Sample(self.X, ones, None, self.Sigma, self.used)
        a = (refined(SparseBasis(self.design, free), sample) or self.solve(sample)).doubled_beta
        residual_norm = column_norms(1 - X.csr() @ a.hi)
        return Constant(a) if is_spanned(residual_norm, X.column_norms() * free.tol, a.hi) else None

    def ordinary_with_constant(self, u: FloatArray) -> Solution:
        from scipy.sparse import csr_array, hstack

        free, X = self.factorization.free, self.design.X.csr()
        tol, decision = free.tol, free.decision
        if free.origin.constant is None:
            X = csr_array(hstack([csr_array(np.ones((len(u), 1))), X], format="csr"))
            tol, decision = np.append(tol.min(), tol), None
        sample = Sample(SparseSnapshot(SparseMatrix(X)), Snapshot(u, "y"), None, Identity(len(u)))
        return climb(SparseBlocks(sample, decision), tol, "auto", DIGITS)

    @property
    def can_hold_basis(self) -> bool:
        return self.Sigma.n * self.rank <= _MOST_HELD

    def sum_of_squares(self, M: Sparse) -> FloatArray:
        return sparse_scores.of_combined_rows(self.basis, M)

    def constant_within(self, groups: IntArray) -> FloatArray:
        lengths, axes = sparse_scores.variation_within(self.basis, groups)
        return axes[:, lengths < NO_VARIATION]

    def projection_between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        sums = (self.design.Z.combined(each.T) for each in (A, B))
        AQ, BQ = (SparseBasis(self.design, self.factorization, Z).quickest_form() for Z in sums)
        return lambda V: AQ @ (BQ.T @ V)

    # Comparing two spaces

    def coordinates_of(self, other: ModelSpace, A: FloatArray) -> FloatArray:
        if not (isinstance(other, SparseSpace) and other.dimension):
            return self.basis.transposed_times_exactly(np.hstack([other.Q1, A]))
        ZZ = self.basis.slices.with_slices(other.basis.slices).scaled(1 / other.basis.units.T)
        QQ = self.basis.times_W_transposed(product(ZZ, other.basis.W_in_units, FULL_SLICES))
        return np.hstack([QQ, self.basis.transposed_times_exactly(A)])

    def spans(self, other: ModelSpace, A: FloatArray, C: FloatArray, leeway: FloatArray) -> bool:
        """Check two random combinations of the other basis, rather than each of its columns."""
        k = other.dimension
        mixing = np.random.default_rng(0).normal(size=(k, 2)) / leeway[:k, None]
        outside = column_norms(self.residualize(np.hstack([other.Q1_times(mixing), A])))
        return bool((outside <= np.append([1, 1], leeway[k:])).all())

    # The meat of a sandwich

    def score_root(self, e: FloatArray, groups: IntArray | None = None) -> FloatArray:
        return sparse_scores.score_root(self.basis, e, groups)

    def leveraged_root(self, e: FloatArray, power: float) -> tuple[FloatArray | None, FloatArray]:
        one_minus_h = 1 - self.basis.leverages()
        cancels = one_minus_h.min() < self.cancels
        return None if cancels else self.score_root(e / one_minus_h**power), one_minus_h

    def serial_root(self, e: FloatArray, series: ScoreSeries) -> FloatArray:
        T = sparse_scores.serial_root(self.basis, e, series)
        return super().serial_root(e, series) if T is None else T

    # The columns of X

    def representative_rows(self, terms: list[IntArray]) -> FloatArray:
        X, n, width = self.design.X.csr(), self.Sigma.n, sum(map(len, terms))
        by_column = X.tocsc()
        # One row more than a factor can have shows that a term is not a factor.
        chosen = [first_distinct_rows(by_column[:, columns], width + 2) for columns in terms]
        chosen.append(spanning_rows(SparseBasis(self.design, self.factorization.free)))
        chosen.append(np.random.default_rng(0).integers(n, size=_SPOT_CHECKS))
        return SparseMatrix(X[np.unique(np.concatenate(chosen))]).dense()

    def distinct_rows(self, levels_of: Callable[[FloatArray], IntArray]) -> IntArray:
        return distinct_rows(self.design.X.csr(), levels_of)

    @cached
    def Q1(self) -> FloatArray:
        return self.Q1_rows(slice(None))

    @property
    def Q1_operator(self) -> Any:
        return self.basis.operator()

    def Q1_times(self, V: FloatArray) -> FloatArray:
        return self.basis.times(V)

    def Q1_at(self, rows: IntArray) -> FloatArray:
        return self.basis.coordinates(self.design.Z[rows])

    def Q1_rows(self, block: slice, left: Any = None) -> FloatArray:
        Z = self.design.Z[block]
        return self.basis.coordinates(Z if left is None else Z.combined(left))
