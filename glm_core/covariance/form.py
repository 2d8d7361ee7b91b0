"""The interface behind every form of Σ: a root L with Σ = LL′ that can be applied and undone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError
from .products import Sparse, batches_of

_CANCELS = 1e-3  # a difference below this share of its terms is recomputed as a length


class CovarianceForm(ABC):
    """What the library may ask of a Σ. A is (n, k) and is not checked. A result may be A itself."""

    n: int
    log_determinant: float
    # Of L⁻¹: how many earlier rows it takes to whiten a row. None if it can take them all.
    bandwidth: ClassVar[int | None] = None
    # n − rank Σ. That many whitened rows hold without error, and `null_part` returns them.
    nullity: int = 0

    @abstractmethod
    def whiten(self, A: FloatArray) -> FloatArray:
        """L⁻¹A."""

    @abstractmethod
    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        """L⁻ᵀA."""

    @abstractmethod
    def colour(self, A: FloatArray) -> FloatArray:
        """LA."""

    @abstractmethod
    def precision_roots(self) -> FloatArray:
        """The square roots of the diagonal of Σ⁻¹."""

    @abstractmethod
    def subset(self, rows: IntArray) -> CovarianceForm:
        """Σ with only these rows and columns, given in increasing order."""

    @property
    def is_independent(self) -> bool:
        return self.bandwidth == 0

    def solve(self, A: FloatArray) -> FloatArray:
        """Σ⁻¹A."""
        return self.whiten_transposed(self.whiten(A))

    def to_dense(self) -> FloatArray:
        require_memory((self.n, self.n), "A dense Sigma", "Pass the form itself, or use project.")
        L = self.colour(np.eye(self.n))
        return L @ L.T

    # A form overrides these where it has a shortcut.

    def whiten_in_place(self, A: FloatArray) -> FloatArray:
        """L⁻¹A, for an A that may be overwritten."""
        return self.whiten(A)

    def times(self, A: FloatArray) -> FloatArray:
        """ΣA."""
        return self.to_dense() @ A

    def variances(self) -> FloatArray:
        """The diagonal of Σ."""
        if self.is_independent:
            return self.precision_roots() ** -2
        rows = np.arange(self.n)
        columns = (
            self.colour(1.0 * (rows[:, None] == batch)) for batch in batches_of(rows, self.n)
        )
        return sum(((L**2).sum(axis=1) for L in columns), np.zeros(self.n))

    def whiten_from(self, start: int, A: FloatArray) -> FloatArray:
        """Whiten consecutive rows from `start`. The first `bandwidth` of them may be wrong."""
        return self.whiten(A)

    def whiten_sparse(self, A: Sparse) -> Sparse:
        """L⁻¹A, as a sparse matrix."""
        from scipy import sparse

        require_memory(A.shape, "The random effects' whitened design", "Give Sigma as blocks.")
        return sparse.csr_array(self.whiten(A.toarray()))

    # A singular Σ has a null space, with a basis N.

    def null_part(self, A: FloatArray) -> tuple[FloatArray, FloatArray]:
        """N′A, and a bound on each column's rounding."""
        return A[:0], np.zeros(A.shape[1])

    def null_part_size(self, A: FloatArray) -> FloatArray:
        """The length of the part of each column that enters N′A."""
        return np.zeros(A.shape[1])

    def require_regular(self, what: str) -> None:
        if self.nullity:
            raise GLMError(
                f"{what} is undefined for a singular Sigma, as it needs Σ⁻¹; this one has rank "
                f"{self.n - self.nullity} of {self.n}. For a limiting value, add a small "
                "variance to its diagonal."
            )


def roots_without_cancellation(
    Sigma: CovarianceForm, shares: FloatArray, before: FloatArray
) -> FloatArray:
    """√(Σ⁻¹)ᵢᵢ = before·√shares, where each share was found as 1 less something."""
    roots = before * np.sqrt(np.maximum(shares, 0))
    for batch in batches_of(np.flatnonzero(shares < _CANCELS), Sigma.n):
        unit_vectors = 1.0 * (np.arange(Sigma.n)[:, None] == batch)
        roots[batch] = column_norms(Sigma.whiten(unit_vectors))
    return roots
