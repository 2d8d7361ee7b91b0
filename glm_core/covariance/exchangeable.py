"""Equal correlation within groups, or compound symmetry: each group has Σ = (1 − ρ)I + ρ11′.

In a group of nᵢ rows, the constant vector has the eigenvalue 1 + (nᵢ − 1)ρ, and every contrast has
the eigenvalue 1 − ρ. So a power of Σ just rescales the group's mean and the deviations from it.
"""

from __future__ import annotations

import numpy as np

from ..inputs.arrays import number
from ..inputs.categories import group_numbers
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .form import CovarianceForm
from .products import Sparse, scaled_rows, sparse_rows
from .public import Covariance


class Equicorrelated(CovarianceForm):
    def __init__(self, groups: IntArray, rho: float) -> None:
        self.n, self._groups, self._rho = len(groups), groups, rho
        self._sizes = np.bincount(groups)
        self._order = np.argsort(groups, kind="stable")
        self._between, self._within = 1 + (self._sizes - 1) * rho, 1 - rho
        if self._within <= 0 or self._between.min() <= 0:
            largest = self._sizes.max()
            lower_limit = f"-1/{largest - 1} < " if largest > 1 else ""
            raise GLMError(
                f"rho is {rho:g}, so Sigma is not positive definite. The largest group has size "
                f"{largest}, which requires {lower_limit}rho < 1."
            )
        self.log_determinant = float(
            np.log(self._between).sum() + (self.n - len(self._sizes)) * np.log1p(-rho)
        )

    def _power(self, A: FloatArray, exponent: float) -> FloatArray:
        sums = np.add.reduceat(A[self._order], np.cumsum(self._sizes) - self._sizes)
        means = sums / self._sizes[:, None]
        within = (A - means[self._groups]) * self._within**exponent
        return within + (means * self._between[:, None] ** exponent)[self._groups]

    def whiten(self, A: FloatArray) -> FloatArray:
        return self._power(A, -0.5)

    whiten_transposed = whiten

    def colour(self, A: FloatArray) -> FloatArray:
        return self._power(A, 0.5)

    def precision_roots(self) -> FloatArray:
        share = 1 / self._sizes
        return np.sqrt(share / self._between + (1 - share) / self._within)[self._groups]

    def subset(self, rows: IntArray) -> Equicorrelated:
        return Equicorrelated(np.unique(self._groups[rows], return_inverse=True)[1], self._rho)

    def variances(self) -> FloatArray:
        return np.ones(self.n)

    def times(self, A: FloatArray) -> FloatArray:
        return self._power(A, 1)

    @property
    def rows_mixed(self) -> int:
        return int(self._sizes.max())

    def whiten_sparse(self, A: Sparse) -> Sparse:
        E = sparse_rows(np.ones((self.n, 1)), self._groups, len(self._sizes))
        change = (self._between**-0.5 - self._within**-0.5) / self._sizes
        return A * self._within**-0.5 + E @ scaled_rows(change, E.T @ A)


@quiet
def equicorrelated(groups: ArrayLike, rho: float) -> Covariance:
    """Compound symmetry: the correlation is ρ within a group, and 0 between groups.

    Parameters
    ----------
    groups : array_like, shape (n,)
        A label for each row. A group's rows need not be adjacent.
    rho : float
        Between −1/(size − 1) and 1, where size is the number of rows in the largest group.

    Returns
    -------
    Covariance

    Examples
    --------
    >>> glm.covariance.equicorrelated(["a", "a", "b"], 0.5).to_dense()
    array([[1. , 0.5, 0. ],
           [0.5, 1. , 0. ],
           [0. , 0. , 1. ]])
    """
    return Covariance(
        Equicorrelated(group_numbers(groups), number(rho, "rho")), groups, kind="equicorrelated"
    )
