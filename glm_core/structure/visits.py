"""Any covariance between the visits of a subject, the same for all subjects.

It is LL′ with L = L₀Λ. L₀ is the Cholesky factor of a first estimate, and the lower triangular Λ
has exp(θ/√2) on its diagonal and sinh θ below. So the search starts at θ = 0, and its entries
are nearly independent however the visits are scaled and correlated. σ² is the first visit's
variance.
"""

from typing import Any

import numpy as np

from ..inputs.categories import Grouping, read_grouping
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray
from ..linalg.norms import nonzero
from ..outputs.errors import GLMError, quiet
from .base import Structure
from .term import (
    Correlation,
    Covariates,
    MatrixTerm,
    NewErrors,
    cholesky_names,
    covariance_quantities,
    covariance_report,
    first_variances,
    require_seen,
)

_RUNAWAY = 12  # a log sd that has moved this far is diverging, so θ is not re-centred on it
_LEAST_SHARE = 1e-10  # an eigenvalue of the first correlations that counts as 0
_REPAIRED = 0.05  # the least eigenvalue that such correlations are given
_SWEEPS = 10  # of the EM algorithm, which gives only a start
_RATE = 0.5**0.5  # it gives the diagonal of Λ the same curvature as the other entries


class Unstructured(Correlation, MatrixTerm):
    reports_sd = True
    position: IntArray

    def __init__(self, visits: Grouping, groups: Grouping) -> None:
        self.groups, self.position, v = groups.numbers, visits.numbers, len(visits.levels)
        if len(np.unique(self.groups * v + self.position)) < len(visits):
            raise GLMError(
                f"A level of {groups.name} has two rows at one level of {visits.name}; expected "
                "at most one. Give each row of a group a visit of its own."
            )
        if v > len(groups.levels):
            raise GLMError(
                f"The data cannot identify a covariance between {v} visits from "
                f"{len(groups.levels)} groups. The order is unstructured(visits, groups)."
            )
        self._shape, levels = (len(groups.levels), v), visits.levels
        seen = self.table(1)
        if not (pair_counts := seen.T @ seen).all():
            i, j = np.argwhere(pair_counts == 0)[0]
            raise GLMError(
                f"The data cannot identify the correlation {visits.name} {levels[i]}, {levels[j]}, "
                "as no group has both. Merge visits, or use a structure such as ar1."
            )
        self._i, self._j = (index[1:] for index in np.tril_indices(v))
        self._on_diagonal = self._i == self._j
        self.names = cholesky_names(f"{visits.name} ", levels)[1:]
        self.quantities = covariance_quantities(f"{visits.name} ", levels)
        self.start, self._L0, self._typical = np.zeros(len(self._i)), np.eye(v), 1.0

    def table(self, values: Any) -> FloatArray:
        """A row for each group and a column for each visit, with 0 where a visit was missed."""
        table = np.zeros(self._shape, order="F")
        table[self.groups, self.position] = values
        return table

    def start_from(self, e: FloatArray) -> None:
        E, missed = self.table(e), self.table(1) == 0
        sd = np.sqrt(first_variances((E**2).sum(axis=0) / (~missed).sum(axis=0)))
        values, vectors = np.linalg.eigh(_imputed_covariance(E / sd, missed))
        values = values if values[0] > _LEAST_SHARE else np.maximum(values, _REPAIRED)
        L = sd[:, None] * np.linalg.cholesky(vectors * values @ vectors.T)
        self._L0 = L / L[0, 0]
        self._typical = float(np.exp(np.log(np.diag(self._L0)).mean()))

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        if abs(theta[self._on_diagonal]).max(initial=0) * _RATE > _RUNAWAY:
            return theta
        self._L0 = self.root(theta)
        return self.start

    def typical_sd(self, theta: FloatArray) -> float:
        return self._typical

    def _triangle(self, theta: FloatArray) -> FloatArray:
        Lambda = np.eye(len(self._L0))
        Lambda[self._i, self._j] = np.sinh(theta)
        Lambda.flat[len(Lambda) + 1 :: len(Lambda) + 1] = np.exp(theta[self._on_diagonal] * _RATE)
        return Lambda

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return covariance_report(self.root(theta), log_sigma)

    def covariates(self, rows: IntArray) -> Covariates:
        visits = self.position[rows]
        return (visits[:, :, None] * len(self._L0) + visits[:, None],)

    def block(self, theta: FloatArray, *covariates: Any) -> FloatArray:
        return self.matrix(theta).take(covariates[0])

    def matrix(self, theta: FloatArray) -> FloatArray:
        L = self.root(theta)
        return L @ L.T

    def for_new_rows(self, visits: IntArray, groups: IntArray) -> NewErrors:
        require_seen(visits, "visits of structure.unstructured")
        return NewErrors(
            groups,
            lambda theta, i, j: self.matrix(theta)[visits[i], self.position[j]],
            lambda theta: self.matrix(theta)[visits, visits],
        )

    def root(self, theta: FloatArray) -> FloatArray:
        return self._L0 @ self._triangle(theta)

    def through_root(self, theta: FloatArray, in_root: FloatArray) -> FloatArray:
        in_Lambda = (self._L0.T @ in_root)[..., self._i, self._j]
        return in_Lambda * self._slopes(theta)

    def _slopes(self, theta: FloatArray) -> FloatArray:
        return np.where(self._on_diagonal, _RATE * np.exp(_RATE * theta), np.cosh(theta))

    def hessian(self, theta: FloatArray, axes: FloatArray, Gamma: FloatArray) -> FloatArray:
        """The function is tr(Λ′MΛ), in which only entries of one column of Λ interact."""
        i, j, slopes, turned = self._i, self._j, self._slopes(theta), axes.T @ self._L0
        M = turned.T @ Gamma @ turned
        H = 2 * M[i][:, i] * (j == j[:, None]) * np.outer(slopes, slopes)
        bends = np.where(self._on_diagonal, _RATE, np.tanh(theta))  # of the log of each slope
        return H + np.diag(bends * self.gradient(theta, axes, Gamma))

    def through_block(
        self, theta: FloatArray, h: FloatArray, in_block: Any, *covariates: Any
    ) -> FloatArray:
        v = len(self._L0)
        Gamma = np.bincount(covariates[0].ravel(), in_block, v * v).reshape(v, v)
        return self.through_root(theta, 2 * Gamma @ self.root(theta))


def _imputed_covariance(E: FloatArray, missed: BoolArray) -> FloatArray:
    """A rough EM algorithm for columns of variance 1. It overwrites the missed entries of E."""
    n_missed, unexplained = missed.sum(axis=0), np.ones(E.shape[1])
    for _ in range(_SWEEPS * missed.any()):
        precision = np.linalg.pinv(E.T @ E + np.diag(n_missed * unexplained), hermitian=True)
        pivots = nonzero(precision.diagonal().copy())
        for visit, rows in enumerate(missed.T):  # regress each visit on the others
            E[rows, visit] -= E[rows] @ precision[:, visit] / pivots[visit]
        unexplained = 1 / (len(E) * pivots)
    return (E.T @ E + np.diag(n_missed * unexplained)) / len(E)


@quiet
def unstructured(visits: ArrayLike, groups: ArrayLike) -> Structure:
    """Errors with a variance for each visit, and a correlation for each pair of visits.

    Parameters
    ----------
    visits : array_like, shape (n,)
        A label for each row's occasion. A group may miss any of them.
    groups : array_like, shape (n,)
        A label for each row's subject.

    Returns
    -------
    Structure

    Examples
    --------
    >>> pairs = glm.structure.unstructured([1, 2] * 4, list("aabbccdd"))
    >>> fit = glm.fit_reml([[1, 0], [1, 1]] * 4, [1, 2, 3, 5, 4, 4, 6, 9], pairs)
    >>> glm.t_test(fit).df.round(3)  # the second is the paired t-test
    array([3., 3.])
    """
    read = {"visits": read_grouping(visits, "visits"), "groups": read_grouping(groups, "groups")}
    return Structure("unstructured", Unstructured, {"visits": visits, "groups": groups}, **read)
