"""How a mixed model divides y among the fixed effects, the random effects and the errors.

The shares of variance are Nakagawa and Schielzeth's [1]. Where a variance differs from row to row,
as under a random slope, its mean over the rows is taken [2].

References
----------
.. [1] Nakagawa and Schielzeth (2013), A general and simple method for obtaining R² from generalized
   linear mixed-effects models, Methods in Ecology and Evolution 4, 133–142.
.. [2] Johnson (2014), Extension of Nakagawa & Schielzeth's R²GLMM to random slopes models, Methods
   in Ecology and Evolution 5, 944–946.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..covariance.form import CovarianceForm
from ..estimation.rows import Rows
from ..inputs.types import FloatArray
from ..structure.marginal import MarginalCovariance
from ..structure.matrices import Components
from ..structure.random_terms import RandomTerm


class Shares(NamedTuple):
    icc: float
    marginal: float
    conditional: float


class RandomPart(NamedTuple):
    """The random effects and components at θ̂, in the caller's order."""

    roots: dict[RandomTerm | Components, FloatArray]  # as `MarginalCovariance.root` gives them
    errors: CovarianceForm  # R, the rest of Σ
    s: FloatArray  # (1,), σ̂

    @staticmethod
    def of(Sigma: MarginalCovariance, theta: FloatArray, s: FloatArray) -> RandomPart | None:
        terms = [p for p in Sigma.terms if isinstance(p, RandomTerm | Components)]
        roots = {p: Sigma.root(p, theta) for p in terms}
        return RandomPart(roots, Sigma.errors(theta), s) if roots else None

    def removed_from(self, e: FloatArray, Sigma: CovarianceForm) -> FloatArray:
        """e − Zb̂ = RΣ⁻¹e, for residuals e of the rows in use."""
        return self.errors.times(Sigma.solve(e))

    def shares(self, rows: Rows) -> Shares:
        """Each variance is over σ̂², which keeps it in range."""
        X_beta = rows.solution.predict(rows.space.columns())
        fixed = np.var((X_beta - X_beta[0]) / self.s, ddof=1)  # exactly 0 for a constant
        random = sum(_mean_variance(term, root) for term, root in self.roots.items())
        errors = self.errors.variances().mean()
        total = fixed + random + errors
        return Shares(
            *map(float, (random / (random + errors), fixed / total, (fixed + random) / total))
        )


def _mean_variance(term: RandomTerm | Components, root: FloatArray) -> float:
    """The mean of the diagonal of ZGZ′, or of θ₁V₁ + θ₂V₂ + ⋯."""
    if isinstance(term, Components):
        return float(root**2 @ [V.diagonal().mean() for V in term.V])
    return float(((term.Z @ root) ** 2).sum() / len(term.Z))
