"""The interface that every form of Σ shares: multiplying by L or L⁻¹, where Σ = LL′."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError
from .products import Sparse, batches_of

_CANCELS = 1e-3  # a difference that is below this fraction of its terms has lost too many digits
_INSTEAD_OF_DENSE = "Pass the Covariance object itself, or use glm.project."


class CovarianceForm(ABC):
    """The operations that the library needs from a Σ.

    A is a 2-D array with n rows, and is not checked. A method may return A itself, without a copy.
    """

    n: int
    log_determinant: float
    # The bandwidth of L⁻¹: how many earlier rows are needed to whiten a row. None means no limit.
    bandwidth: ClassVar[int | None] = None
    # n − rank Σ, the number of whitened rows that have no error. `null_part` returns those rows.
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

    @property
    def rows_mixed(self) -> int:
        """The most entries in a row or a column of L⁻¹, by which whitening fills a sparse A."""
        return self.n if self.bandwidth is None else self.bandwidth + 1

    def solve(self, A: FloatArray) -> FloatArray:
        """Σ⁻¹A."""
        return self.whiten_transposed(self.whiten(A))

    def to_dense(self) -> FloatArray:
        require_memory((self.n, self.n), "A dense Sigma", _INSTEAD_OF_DENSE)
        L = self.colour(np.eye(self.n))
        return L @ L.T

    # A form overrides the following methods if it has a faster way.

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
        """Whiten the rows that begin at `start`. The first `bandwidth` results may be wrong."""
        return self.whiten(A)

    def whiten_sparse(self, A: Sparse) -> Sparse:
        """L⁻¹A, as a sparse matrix."""
        from scipy import sparse

        require_memory(A.shape, "The random effects' whitened design", "Give Sigma as blocks.")
        return sparse.csr_array(self.whiten(A.toarray()))

    # The rest is for a singular Σ. N is a basis of its null space.

    def null_part(self, A: FloatArray) -> tuple[FloatArray, FloatArray]:
        """N′A, and a bound on the rounding error in each of its columns."""
        return A[:0], np.zeros(A.shape[1])

    def null_part_size(self, A: FloatArray) -> FloatArray:
        """For each column of A, the size of the terms that are added up in N′A."""
        return np.zeros(A.shape[1])

    def require_regular(self, what: str) -> None:
        if self.nullity:
            raise GLMError(
                f"{what} is undefined for a singular Sigma, because it needs Σ⁻¹. This Sigma has "
                f"rank {self.n - self.nullity} of {self.n}. To approximate the result, add a small "
                "variance to its diagonal."
            )


def roots_without_cancellation(
    Sigma: CovarianceForm, shares: FloatArray, before: FloatArray
) -> FloatArray:
    """The square roots of the diagonal of Σ⁻¹, after a term has been added to Σ.

    They are `before`·√`shares`, where `before` holds the roots without that term. Each share comes
    from a subtraction, so a small one is inaccurate. Its root is recomputed from a column of L⁻¹.
    """
    roots = before * np.sqrt(np.maximum(shares, 0))
    for batch in batches_of(np.flatnonzero(shares < _CANCELS), Sigma.n):
        unit_vectors = 1.0 * (np.arange(Sigma.n)[:, None] == batch)
        roots[batch] = column_norms(Sigma.whiten(unit_vectors))
    return roots
