"""The model space of a sparse X. Only `Q1` and `columns` make an array with n×p entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.sparse import DENSE_BY_NATURE
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.cached import cached
from ..precision.doubled import Doubled
from .baseline import Constant, is_spanned
from .ladder import climb
from .sample import Sample, Snapshot
from .solution import DIGITS, Solution
from .space import Leverages, ModelSpace
from .sparse_basis import SparseBasis
from .sparse_blocks import SparseBlocks, SparseDesign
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
            h = products(design.Z, design.Z)
            return Leverages(h, h, np.sqrt(h) / roots)
        X, U = design.shifted, design.Z.combined(design.L_inverse.T)  # U = Σ⁻¹X
        return Leverages(products(X, U), products(U, U) / roots**2, np.sqrt(products(X, X)))

    def block_roots(self, members: IntArray) -> FloatArray:
        return self.basis.coordinates(self.design.Z[members.ravel()]).reshape(*members.shape, -1)

    def constant(self) -> Constant | None:
        free, X = self.factorization.free, self.design.X
        if not free.W.size:
            return None
        ones = Snapshot(np.ones((len(self.X.array), 1)), "y", own=True)
        sample = Sample(self.X, ones, None, self.Sigma, self.used)
        a = (refined(SparseBasis(self.design, free), sample) or self.solve(sample)).doubled_beta
        residual_norm = column_norms(1 - X.csr() @ a.hi)
        return Constant(a) if is_spanned(residual_norm, X.column_norms() * free.tol, a.hi) else None

    # The columns of X

    @cached
    def Q1(self) -> FloatArray:
        require_memory((self.Sigma.n, self.dimension), "A basis of the model", DENSE_BY_NATURE)
        Q = np.empty((self.Sigma.n, self.dimension))
        for block in self.blocks():
            Q[block] = self.Q1_rows(block)
        return Q

    def Q1_rows(self, block: slice, left: Any = None) -> FloatArray:
        Z = self.design.Z[block]
        return self.basis.coordinates(Z if left is None else Z.combined(left))
