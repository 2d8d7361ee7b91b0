"""Random effects: each group adds Zb to its rows, with b ~ N(0, σ²Ψ).

The search sees Z̃ = ZA, whose columns are orthogonal and of mean square 1, so that neither the
units of Z nor its origin matter. Ψ = (AUΛ)(AUΛ)′ for a rotation U, at first I, and a lower
triangular Λ with Λᵢᵢ = sinh θᵢᵢ and Λᵢⱼ = sinh θᵢⱼ cosh θᵢᵢ. That is linear for a small variance,
and logarithmic for a large one.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inputs.arrays import require_choice
from ..inputs.categories import Grouping, read_grouping
from ..inputs.containers import column_names
from ..inputs.types import ArrayLike, FloatArray, IntArray, Names
from ..linalg.norms import column_norms, nonzero
from ..linalg.triangles import triangle_of, triangular_inverse
from ..outputs.errors import GLMError, quiet
from .base import Structure, read_columns
from .term import (
    NEAR_BOUNDARY,
    Boundary,
    MatrixTerm,
    cholesky_names,
    covariance_quantities,
    covariance_report,
    near_boundary,
)

SD_GRID = np.arcsinh([0.03, 0.1, 0.3, 1, 3, 10, 30, 100])  # θ for these ratios to the errors' sd
EQUAL_SD = np.arcsinh(1)
_MANY_LEVELS = 200  # with so many, a moment estimate is close and one peak dominates
_LEAST_START = 0.01  # of a ratio of variances, as the search would be slow to leave 0
_DEPENDENT = 1e-11  # the share of a column's length that earlier ones leave, if they span it


class NewEffects(NamedTuple):
    groups: IntArray  # of new rows, numbered as the term's own, or MISSING for a new one
    Z: FloatArray  # their rows of Z̃


class RandomTerm(MatrixTerm):
    groups: IntArray
    Z: FloatArray
    A: FloatArray

    def __init__(
        self, columns: Names | None, groups: Grouping, Z: FloatArray | None = None
    ) -> None:
        self.groups, self.levels, self.name = groups.numbers, groups.levels, groups.name
        self.columns, self.has_Z = columns or ("Intercept",), Z is not None
        self.A = np.eye(1) if Z is None else self._standardizer(Z)
        ones = np.broadcast_to(1.0, (len(groups), 1))
        # Unlike BLAS, einsum gives equal rows for equal rows.
        self.Z = ones if Z is None else np.einsum("ij,jk->ik", Z, self.A)
        self.q, self._axes = len(self.A), np.eye(len(self.A))
        self.n_effects = len(self.levels) * self.q
        self._i, self._j = self.entries()
        self.on_diagonal = self._i == self._j
        self._below = ~self.on_diagonal
        self._diagonal_of = np.flatnonzero(self.on_diagonal)[self._i]
        self.start, self._has_estimate = EQUAL_SD * self.on_diagonal, False
        self.rename(self.name)

    def _standardizer(self, Z: FloatArray) -> FloatArray:
        """The matrix A of Z̃ = ZA."""
        R = triangle_of(Z)
        if len(R) < Z.shape[1] or (abs(np.diag(R)) <= _DEPENDENT * column_norms(R)).any():
            raise GLMError(
                "The data cannot identify the covariance of the random effects, as a column of Z "
                "is 0 or a combination of the others. Leave that column out."
            )
        return triangular_inverse(R) * len(Z) ** 0.5

    def entries(self) -> tuple[IntArray, ...]:
        """The rows and the columns of the entries of Λ that θ holds."""
        return np.tril_indices(self.q)

    def rename(self, name: str) -> None:
        self.name, own = name, self.columns if self.has_Z else [""]
        prefix = f"{name}: " if self.has_Z else name
        self.quantities = covariance_quantities(prefix, own)
        self.names = cholesky_names(prefix, own)

    def start_from(self, e: FloatArray) -> None:
        """The analysis-of-variance estimate, for each column alone."""
        n, k = len(e), len(self.levels)
        if k < _MANY_LEVELS or n < 2 * k:
            return
        ze = np.array([np.bincount(self.groups, z * e) for z in self.Z.T])
        zz = np.array([np.bincount(self.groups, z * z) for z in self.Z.T])
        ss_between = (ze**2 / nonzero(1.0 * zz)).sum(axis=1)
        ms_within = (e @ e - ss_between) / (n - k)
        ratios = (ss_between / ms_within - k) / n
        ratios = np.clip(np.nan_to_num(ratios), _LEAST_START, np.sinh(SD_GRID[-1]) ** 2)
        self.start[self.on_diagonal], self._has_estimate = np.arcsinh(np.sqrt(ratios)), True

    def grid(self) -> Sequence[FloatArray]:
        return [self.start] if self._has_estimate else list(np.outer(SD_GRID, self.on_diagonal))

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        """Rotate to Ψ's eigenvectors, where Λ is diagonal and its largest entries come first."""
        self._axes, sd, _ = np.linalg.svd(self.root(theta))
        return np.arcsinh(sd[self._i] * self.on_diagonal)

    def root(self, theta: FloatArray) -> FloatArray:
        """UΛ."""
        return self._axes @ self._triangle(theta)

    def Z_times(self, root: FloatArray) -> FloatArray:
        """Z̃ times a matrix. An intercept's takes no memory, and BLAS is slow on so few columns."""
        if not self.has_Z:
            return np.broadcast_to(root, self.Z.shape)
        return np.einsum("ij,jk->ik", self.Z, root)

    def through_root(self, theta: FloatArray, in_root: FloatArray) -> FloatArray:
        in_sinh = (self._axes.T @ in_root)[..., self._i, self._j] * self._row_scales(theta)
        gradient = in_sinh * np.cosh(theta)
        via_scale = in_sinh * np.sinh(theta) * np.tanh(theta[self._diagonal_of] * self._below)
        np.add.at(gradient.T, self._diagonal_of, via_scale.T)
        return gradient

    def _row_scales(self, theta: FloatArray) -> FloatArray:
        """cosh θᵢᵢ for each entry below the diagonal, and 1 on it."""
        return np.cosh(theta[self._diagonal_of] * self._below)

    def _triangle(self, theta: FloatArray) -> FloatArray:
        Lambda = np.zeros((self.q, self.q))
        Lambda[self._i, self._j] = np.sinh(theta) * self._row_scales(theta)
        return Lambda

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return covariance_report(self.A @ self.root(theta), log_sigma)

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        """A zero on Λ's diagonal. The later columns then take over the rest of its column."""
        for j in np.flatnonzero(abs(theta[self.on_diagonal]) < NEAR_BOUNDARY):
            Lambda = self._triangle(theta)
            if j + 1 < self.q:
                Lambda[j + 1 :, j + 1 :] = triangle_of(Lambda[j + 1 :, j:].T).T
            Lambda[:, j] = 0
            cosh = np.where(self.on_diagonal, 1, np.hypot(1, np.diag(Lambda))[self._i])
            moved = np.arcsinh(Lambda[self._i, self._j] / cosh)
            yield moved, np.flatnonzero(self._j == j).tolist()

    def for_new_rows(self, groups: IntArray, Z: FloatArray | None = None) -> NewEffects:
        return NewEffects(groups, np.ones((len(groups), 1)) if Z is None else Z @ self.A)


class UncorrelatedTerm(RandomTerm):
    """Ψ is diagonal, and so are A and Λ. The origin of Z is then part of the model."""

    def _standardizer(self, Z: FloatArray) -> FloatArray:
        if not Z.any(axis=0).all():
            raise GLMError(
                "The data cannot identify the variance of a random effect whose column of Z is 0. "
                "Leave that column out."
            )
        return np.diag(len(Z) ** 0.5 / column_norms(Z))

    def entries(self) -> tuple[IntArray, ...]:
        return np.diag_indices(self.q)

    def rename(self, name: str) -> None:
        super().rename(name)
        self.quantities = self.quantities[: self.q]
        self.names = [quantity.name for quantity in self.quantities]

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        return theta

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return super().report(theta, log_sigma)[: self.q]

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        for j in range(self.q):
            yield from near_boundary(theta, j)


def largest_first(terms: Iterable[object]) -> list[RandomTerm]:
    """The random-effects terms among these, in the order of their columns in Z."""
    found = [term for term in terms if isinstance(term, RandomTerm)]
    return sorted(found, key=lambda term: -term.n_effects)


@quiet
def random_effects(groups: ArrayLike, Z: ArrayLike = None, *, correlated: bool = True) -> Structure:
    """Random coefficients for each group, which add ZΨZ′ to the covariance of its rows.

    Several such structures are independent, and may be nested or crossed.

    Parameters
    ----------
    groups : array_like, shape (n,) or (n, k)
        A label for each row. Several columns stand for their combinations.
    Z : array_like, shape (n, columns), optional
        The columns whose coefficients vary between groups. The default is an intercept. No
        intercept is added to a Z that you pass, so ``Z=x`` is lme4's ``(0 + x | g)``. For
        ``(x | g)``, include a column of ones.
        The parameters are named after Z's columns, or "z0", "z1", … if those have no names.
    correlated : bool
        Whether the effects may be correlated. If not, Ψ is diagonal, as in lme4's ``(x || g)``.

    Returns
    -------
    Structure

    Examples
    --------
    >>> intercepts = glm.structure.random_effects(list("aabbcc"))
    >>> glm.fit_reml(np.ones(6), [1, 2, 4, 6, 8, 9], intercepts).parameters.estimate.round(3)
    array([3.428, 1.   ])
    """
    require_choice(correlated, "correlated", (False, True))
    matrix = None if Z is None else read_columns(Z, "Z")
    columns = None
    if matrix is not None:
        columns = column_names(Z) or tuple(f"z{j}" for j in range(matrix.shape[1]))
    return Structure(
        "random_effects",
        partial(RandomTerm if correlated else UncorrelatedTerm, columns),
        {"groups": groups, "Z": Z},
        groups=read_grouping(groups, "groups"),
        Z=matrix,
    )
