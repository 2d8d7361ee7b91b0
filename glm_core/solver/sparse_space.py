"""The model space of a sparse X. Only `Q1` and `columns` make an array with n×p entries."""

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
from .solution import DIGITS, Solution
from .space import Confined, Leverages, ModelSpace
from .sparse_basis import SparseBasis
from .sparse_blocks import SparseBlocks, SparseDesign, SparseSnapshot
from .sparse_refinement import refined


class SparseSpace(ModelSpace):
    passes_on_threads = False

    @staticmethod
    def of(
        sample: Sample, solution: Solution, method: str = "auto", digits: int = DIGITS
    ) -> ModelSpace:
        return SparseSpace(**vars(ModelSpace.of(sample, solution, method, digits)))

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

    def _less_fit(self, y: Doubled, beta: Doubled, i: int) -> FloatArray:
        e = (y - self.design.X @ beta).hi
        e[i] = 0
        return e

    def leverages(self) -> Leverages:
        design, products = self.design, self.basis.row_products
        roots = self.Sigma.precision_roots()[:, None]
        if self.Sigma.is_independent:
            h = self.whitened_leverages()
            return Leverages(h, h, np.sqrt(h) / roots)
        X, U = design.shifted, design.Z.combined(design.L_inverse.T)  # U = Σ⁻¹X
        return Leverages(products(X, U), products(U, U) / roots**2, np.sqrt(products(X, X)))

    def whitened_leverages(self) -> FloatArray:
        """The diagonal of H, (n, 1)."""
        return self.basis.row_products(self.design.Z, self.design.Z)

    def is_fitted_alone(self, rows: IntArray) -> BoolArray:
        """Those that have a column to themselves."""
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
        """The ordinary regression on [1 X] of u, which is for the rows in use."""
        from scipy.sparse import csr_array, hstack

        free, X = self.factorization.free, self.design.X.csr()
        tol, decision = free.tol, free.decision
        if free.origin.constant is None:
            X = csr_array(hstack([csr_array(np.ones((len(u), 1))), X], format="csr"))
            tol, decision = np.append(tol.min(), tol), None
        sample = Sample(SparseSnapshot(SparseMatrix(X)), Snapshot(u, "y"), None, Identity(len(u)))
        return climb(SparseBlocks(sample, decision), tol, "auto", DIGITS)

    # Sums over the rows, as in `sparse_scores`

    def score_roots(self, e: FloatArray, groups: IntArray | None = None) -> FloatArray:
        return sparse_scores.score_roots(self.basis, e, groups)

    def serial_roots(
        self, e: FloatArray, order: IntArray | None, t: IntArray, width: int
    ) -> FloatArray | None:
        return sparse_scores.serial_roots(self.basis, e, order, t, width)

    def sum_of_squares(self, M: Sparse) -> FloatArray:
        return sparse_scores.of_combined_rows(self.basis, M)

    def projection_between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        AQ, BQ = (self.Q1_rows(slice(None), left=each.T) for each in (A, B))
        return lambda V: AQ @ (BQ.T @ V)

    # The columns of X

    @cached
    def Q1(self) -> FloatArray:
        return self.Q1_rows(slice(None))

    @property
    def Q1_operator(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        times, along = self.basis.times, self.basis.along
        return LinearOperator(
            (self.Sigma.n, self.dimension),
            matvec=lambda v: times(v.reshape(-1, 1)),
            rmatvec=lambda a: along(a.reshape(-1, 1)),
            matmat=times,
            rmatmat=along,
            dtype=float,
        )

    def along_basis_of(self, other: ModelSpace) -> FloatArray:
        """Q₁′ times the Q₁ of another space on the same rows."""
        if not (isinstance(other, SparseSpace) and other.dimension):
            return self.basis.along(other.Q1)
        ZZ = self.basis.slices.with_slices(other.basis.slices).scaled(1 / other.basis.units.T)
        return self.basis.times_W_transposed(product(ZZ, other.basis.W_in_units, FULL_SLICES))

    def Q1_at(self, rows: IntArray) -> FloatArray:
        return self.basis.coordinates(self.design.Z[rows])

    def Q1_rows(self, block: slice, left: Any = None) -> FloatArray:
        Z = self.design.Z[block]
        return self.basis.coordinates(Z if left is None else Z.combined(left))
