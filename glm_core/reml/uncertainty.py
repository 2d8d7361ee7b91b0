"""The variance of Kβ̂ when θ is estimated, and its degrees of freedom.

Write the error of (θ̂, σ̂²) as a sum of independent parts of variance 1. Part k changes the
covariance s²I of w = Q₁′L⁻¹y by s²Dₖ. An estimated variance s²aa′ then has Satterthwaite's

    df = 2(aa′)²/∑ₖ(aDₖa′)².

Several directions at once combine those of their principal axes [1].

References
----------
.. [1] Kuznetsova, Brockhoff and Christensen (2017), lmerTest package: tests in linear mixed effects
   models, Journal of Statistical Software 82(13).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..estimation.model import ComparesModels, Model
from ..estimation.nesting import are_of_one_fit
from ..estimation.rows import Rows, Streamed
from ..estimation.variance import Joint, Variance
from ..inputs.types import FloatArray
from ..linalg.norms import nonzero, row_norms
from ..outputs.errors import GLMError
from ..solver.solution import Solution
from .comparison import Maximum, likelihood_ratio_test
from .likelihood import Likelihood
from .newton import Optimum


@dataclass(eq=False)
class Satterthwaite(ComparesModels):
    s: FloatArray
    notes: tuple[str, ...] = field()  # without the default of `Variance`
    solution: Solution
    D: FloatArray  # (parts, r, r)
    maximum: Maximum | None  # None once restrictions have moved the fit off it

    def root(self, A: FloatArray) -> FloatArray:
        return A[None]

    def df(self, A: FloatArray) -> FloatArray:
        a = A[:, : self.solution.dimension] / nonzero(row_norms(A))[:, None]
        relative_variance = 0 * row_norms(A)  # which is NaN where a row is not estimable
        for D in self.D:
            relative_variance += np.einsum("ij,ij->i", a @ D, a) ** 2
        return 2 / relative_variance

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """Match the mean of F to that of the axes' t², which is ν/(ν − 2) if ν > 2."""
        principal_axes = np.linalg.svd(A() @ Q, full_matrices=False)[2] @ Q.T
        nu = self.df(principal_axes)
        if nu.min() <= 2:
            return Joint(float(min(2, nu.max())))
        return Joint(float(2 + 1 / np.mean(1 / (nu - 2))))

    def like(self, solution: Solution, source: Rows | Streamed) -> Variance:
        """Restrictions on β leave θ̂ and s as they are, which are still estimates of θ and σ."""
        if solution.base is not self.solution.base:
            raise GLMError(
                "refit would keep a Σ that was estimated from another y. Call glm.fit_reml again, "
                "or glm.fit(X, y, fit.Sigma) to take that Σ as known."
            )
        rotated = self.in_coordinates(change_of_coordinates(self.solution, solution))
        if solution.dimension == self.solution.dimension or self.maximum is None:
            return replace(rotated, solution=solution)
        notes = (*self.notes, "Σ and σ² were estimated from the fit before its restrictions")
        return replace(rotated, solution=solution, maximum=None, notes=notes)

    def in_coordinates(self, N: FloatArray) -> Satterthwaite:
        return replace(self, D=N.T @ self.D @ N)

    def own_comparison(self, reduced: Model, full: Model) -> Any:
        if are_of_one_fit(reduced.solution, full.solution):  # one Σ, so the F-test applies
            return None
        variances = reduced.variance, full.variance
        maxima = [v.maximum if isinstance(v, Satterthwaite) else None for v in variances]
        return likelihood_ratio_test(reduced, full, *maxima)

    def require_model(self, what: str) -> None:
        pass

    def require_classical(self, what: str) -> None:
        raise GLMError(
            f"{what} assumes a known Σ, but this fit estimated it. See fit.parameters and "
            "compare, or use glm.fit(X, y, fit.Sigma) to take it as known."
        )


class ResidualDf(Satterthwaite):
    """The residual degrees of freedom, as if θ were known."""

    def df(self, A: FloatArray) -> FloatArray:
        return np.full(len(A), float(self.solution.n - self.solution.base.dimension))

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        return Joint(float(self.df(Q.T)[0]))


def observed_derivatives(
    likelihood: Likelihood, optimum: Optimum, D: FloatArray, N: FloatArray
) -> FloatArray:
    """D from the observed information. Its last part is for σ̂², which is independent of θ̂."""
    rotation = likelihood.triangle(optimum.theta)[:-1, :-1] @ N
    D = rotation.T @ np.tensordot(optimum.parts, D, 1) @ rotation
    if likelihood.objective.sigma is not None:
        return D
    return np.concatenate([D, np.sqrt(2 / likelihood.nu) * np.eye(N.shape[1])[None]])


def change_of_coordinates(old: Solution, new: Solution) -> FloatArray:
    """N with XW = (XW₀)N, for two solutions on one X whose roots are W₀ and W."""
    rows = old.factorization.short_X  # a few rows that can stand for those of X
    return np.linalg.lstsq(old.coordinates(rows), new.coordinates(rows), rcond=None)[0]
