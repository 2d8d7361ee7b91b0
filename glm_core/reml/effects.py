"""The best linear unbiased predictors of random effects b, whose covariance with y is σ²C:

    b̂ = CΣ⁻¹e,    var(b | y, β) = σ²(G − CΣ⁻¹C′),

and the error of β̂ adds σ²(CΣ⁻¹XW)(CΣ⁻¹XW)′ to the variance of b̂ − b.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..covariance.form import CovarianceForm
from ..covariance.products import Sparse, sparse_rows
from ..covariance.sparse_update import SparseUpdate
from ..estimation.result import Fit, model_of
from ..inputs.descriptions import Names
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms, row_norms
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table
from ..structure.combined import Combined
from .result import RemlFit


@dataclass(frozen=True, eq=False, repr=False)
class RandomEffects(Tabular):
    """A row for each level of each structure, and each of its columns of Z.

    Attributes
    ----------
    groups, levels, terms : tuple
        The name of the structure's groups, the level, and the column of Z.
    estimate : ndarray
    se : ndarray
        Of the estimate less the true effect, allowing for the error of β̂.
    conditional_sd : ndarray
        The same if β were known, which is what lme4 reports.
    """

    groups: Names
    levels: tuple[Any, ...]
    terms: Names
    estimate: FloatArray
    se: FloatArray
    conditional_sd: FloatArray
    _COLUMNS = ("estimate", "se", "conditional_sd")

    def _table(self) -> Table:
        table, count = super()._table(), len(self.levels)
        labels = {"groups": self.groups, "level": self.levels, "term": self.terms}
        columns = {name: np.fromiter(own, object, count) for name, own in labels.items()}
        return replace(table, columns={**columns, **table.columns})


@dataclass(eq=False)
class Varying:
    """Each level's b is `root`·u, and adds Uu to its rows, for u with the covariance I."""

    name: str
    levels: Sequence[Any]
    columns: Names
    groups: IntArray
    Z: FloatArray
    Lambda: FloatArray  # U = ZΛ
    root: FloatArray
    first: int  # of its columns among those of all the effects

    def moments(self, Sigma: CovarianceForm) -> tuple[Sparse, FloatArray]:
        """C, and the conditional standard deviations over σ."""
        count = len(self.levels)
        A = sparse.csr_array(sparse.kron(sparse.identity(count), self.root))
        C = A @ sparse_rows(self.Z @ self.Lambda, self.groups, count).T
        if isinstance(Sigma, SparseUpdate):
            return C, Sigma.conditional_sd(A.T, self.first)
        return C, _left(np.tile(row_norms(self.root) ** 2, count), C.toarray(), Sigma)


@dataclass(eq=False)
class Component:
    """Each row has an effect of its own, and G = C = `multiple`·V."""

    name: str
    levels: Sequence[Any]
    multiple: float
    V: FloatArray
    columns = ("Intercept",)

    def moments(self, Sigma: CovarianceForm) -> tuple[FloatArray, FloatArray]:
        C = self.multiple * self.V
        return C, _left(np.diag(C), C, Sigma)


Added = Varying | Component


def _left(variances: FloatArray, C: FloatArray, Sigma: CovarianceForm) -> FloatArray:
    return np.sqrt(np.maximum(variances - column_norms(Sigma.whiten(C.T)) ** 2, 0))


def added_to_errors(
    Sigma: Combined, theta: FloatArray, rows: Sequence[Any], used: IntArray | None
) -> tuple[Added, ...]:
    """What a fit keeps of its random effects and components, in the caller's order."""
    found: dict[Any, list[Added]] = {p: [] for p in Sigma.pieces}
    first = 0
    for p, Lambda in zip(Sigma.effects, Sigma.roots(theta), strict=True):
        found[p] = [
            Varying(p.name, p.levels, p.columns, p.groups, p.Z, Lambda, p.A @ Lambda, first)
        ]
        first += len(p.levels) * p.q
    titles = [(piece, title) for piece in Sigma.components for title in piece.titles]
    for (piece, title), (multiple, V) in zip(titles, Sigma.multiples(theta), strict=True):
        levels = list(rows) if used is None else [rows[i] for i in used.tolist()]
        found[piece].append(Component(title, levels, multiple, V))
    return tuple(added for each in found.values() for added in each)


@quiet
def random_effects(fit: Fit) -> RandomEffects:
    """The predicted random effects, b̂ = GZ′Σ⁻¹e, and their standard errors at θ̂.

    A component has an effect for each row, such as a breeding value.

    Parameters
    ----------
    fit : Fit
        From `fit_reml`, with `structure.random_effects` or `structure.components`.

    Returns
    -------
    RandomEffects

    Examples
    --------
    >>> intercepts = glm.structure.random_effects(list("aabbcc"))
    >>> effects = glm.random_effects(glm.fit_reml(np.ones(6), [1, 2, 4, 7, 8, 9], intercepts))
    >>> effects.levels, effects.estimate.round(3)
    (('a', 'b', 'c'), array([-3.394,  0.309,  3.086]))
    """
    model = model_of(fit)
    if not isinstance(fit, RemlFit) or not fit._added:
        raise GLMError(
            "This fit has no random effects. Pass the result of glm.fit_reml with "
            "glm.structure.random_effects or components."
        )
    rows = model.rows("random_effects")
    solved = rows.solve(np.hstack([rows.select(rows.residuals), rows.coordinates()]))
    moments = [added.moments(rows.Sigma) for added in fit._added]
    products = np.vstack([C @ solved for C, _ in moments])
    sd, s = np.concatenate([sd for _, sd in moments]), fit._maximum.s
    labels = [(a.name, level, term) for a in fit._added for level in a.levels for term in a.columns]
    groups, levels, terms = zip(*labels, strict=True)
    se = s * np.hypot(sd, np.linalg.norm(products[:, 1:], axis=1))
    layout = Table("Predicted random effects, with standard errors under the model for Σ")
    return RandomEffects(groups, levels, terms, products[:, 0], se, s * sd, _layout=layout)
