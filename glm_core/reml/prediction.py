"""New observations under an estimated Σ.

The variance V of a prediction's error is itself an estimate. Write the error of (θ̂, σ̂²) as a sum
of independent parts of variance 1. If part k changes log V by dₖ, Satterthwaite's degrees of
freedom are 2/∑ₖdₖ². They are near the number of groups for a new group, and near n for a forecast.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design.frame import RandomCoefficients
from ..design.matrix import design_of
from ..estimation.model import Model
from ..inference.prediction import Tie, TiedErrors
from ..inputs.descriptions import random_terms, recoded
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.norms import nonzero, row_norms
from ..linalg.triangles import triangular_inverse
from ..outputs.errors import GLMError
from ..structure.base import Structure, specification_of
from ..structure.marginal import MarginalCovariance
from ..structure.new_rows import NewRows, Template, require_same_structures
from ..structure.random_terms import random_effects
from .likelihood import Objective, triangle
from .uncertainty import ResidualDf

_STEP = 1e-5  # in θ, for a forward difference that is good to about four digits


@dataclass(frozen=True, eq=False)
class EstimatedSigma:
    """Σ(θ) at θ̂, and what is needed to extend it to new rows."""

    structure: MarginalCovariance
    theta: FloatArray
    parts: FloatArray  # a root P of the covariance of θ̂, which is P′P
    objective: Objective
    templates: Sequence[Template]  # those of the formula come first

    def tie(self, model: Model, X_new: ArrayLike, structures: ArrayLike, q: int) -> Tie | None:
        """How the new rows are correlated with the sample. None if they are a plain array."""
        own_terms, templates = model.labels.built.random, self.templates
        has_terms = bool(own_terms and random_terms(X_new))
        if structures is None and not has_terms:
            return None
        given = [] if structures is None else structures
        given = list(given) if isinstance(given, list | tuple) else [given]
        new = [specification_of(s) for s in given]
        row_wise = {f"structure {k + 1}": s for k, s in enumerate(given) if new[k].inputs}
        require_aligned(X_new=X_new if np.ndim(X_new) == 2 else None, **row_wise)
        require_same_structures(templates[len(own_terms) * has_terms :], new)
        if has_terms:
            _require_same_terms(own_terms, random_terms(X_new))
            new = [*map(specification_of, structures_in(X_new)), *new]
        inputs = [template.read(s, q) for template, s in zip(templates, new, strict=True)]
        return StructuredTie(self, model, NewRows(self.structure, inputs, q))


def structures_in(X: ArrayLike) -> list[Structure]:
    """The structures that a formula's random terms stand for."""
    return [
        random_effects(term.groups, design_of(term.Z, None), correlated=term.correlated)
        if term.Z.variables
        else random_effects(term.groups)
        for term in random_terms(X)
    ]


def _require_same_terms(*both: Sequence[RandomCoefficients]) -> None:
    """For the random terms of the fit and of the new rows."""
    old, new = ([(t.groups.name, *t.Z.description.names) for t in terms] for terms in both)
    codings = ([t.Z.description.coding for t in terms] for terms in both)
    if old != new or any(map(recoded, *codings)):
        raise GLMError(
            "X_new has other random terms than the fit, or codes their variables differently. "
            "Pass the data frame of new rows instead."
        )


@dataclass(frozen=True, eq=False)
class StructuredTie(Tie):
    estimated: EstimatedSigma
    model: Model
    new: NewRows

    @property
    def is_weighted(self) -> bool:
        return bool((self.estimated.structure.known_sd != 1).any())

    def from_residuals(self) -> FloatArray:
        if self.is_weighted and self.estimated.structure.correlation is not None:
            raise GLMError(
                "With weights and correlated errors, a prediction depends on the new row's own "
                "weight. Take the estimate of glm.prediction_interval, with variance=1/weight."
            )
        rows, theta = self.model.rows("predict"), self.estimated.theta
        e, known = rows.select(rows.residuals), np.ones(self.new.q)
        return self.new.given_sample(theta, e, known, with_variance=False).from_residuals

    def errors(self, KW: FloatArray, known: FloatArray) -> TiedErrors:
        rows, theta = self.model.rows("prediction_interval"), self.estimated.theta
        B = np.hstack([rows.space.coordinates(), rows.select(rows.residuals)])  # [XW e]
        r = B.shape[1] - 1

        def at(theta: FloatArray) -> tuple[TiedErrors, FloatArray]:
            """The errors, and the root of V with β and σ at their best for this θ."""
            from_residuals, unexplained, Sigma = self.new.given_sample(theta, B, known)
            left, T = KW.copy(), triangle(Sigma.whiten(B))
            left[:, :r] -= from_residuals[:, :r]
            from_beta = row_norms(left[:, :r] @ triangular_inverse(T[:r, :r])) if r else 0
            s = self.estimated.objective.s(len(B), r, abs(T[r, r]))
            root = s * np.hypot(np.sqrt(unexplained), from_beta)
            return TiedErrors(from_residuals[:, r:], left, unexplained, None), root

        errors, root = at(theta)
        if isinstance(self.model.variance, ResidualDf):
            return errors._replace(df=self.model.variance.df(KW))
        objective = self.estimated.objective
        squares = np.full(len(KW), 0.0 if objective.sigma else 2 / objective.nu(len(B), r))
        for part in self.estimated.parts:
            step = _STEP / abs(part).max()
            squares += (2 * (at(theta + step * part)[1] - root) / nonzero(root) / step) ** 2
        # Where a new row repeats an old one, V is 0 but for rounding, and so its slopes are noise.
        return errors._replace(df=np.maximum(2 / squares, 1))
