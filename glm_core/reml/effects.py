"""The best linear unbiased predictors of random effects b, whose covariance with y is σ²C:

    b̂ = CΣ⁻¹e,    var(b | y, β) = σ²(Ψ − CΣ⁻¹C′),

and the error of β̂ adds σ²(CΣ⁻¹XW)(CΣ⁻¹XW)′ to the variance of b̂ − b.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..covariance.form import CovarianceForm
from ..covariance.nested_update import NestedUpdate
from ..covariance.products import Sparse, sparse_rows
from ..covariance.sparse_update import SparseUpdate
from ..estimation.result import Fit, model_of
from ..inputs.columns import objects
from ..inputs.types import FloatArray, Names
from ..linalg.norms import column_norms, row_norms
from ..outputs.errors import GLMError, a_type, quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table
from ..structure.matrices import Components
from ..structure.random_terms import largest_first
from .result import RandomPart, random_part_of


@dataclass(frozen=True, eq=False, repr=False)
class RandomEffects(Tabular):
    """The predicted random effects, with a row for each level and each column of Z.

    Attributes
    ----------
    groups, levels, terms : tuple
        The name of the structure's groups, the level, and the column of Z.
    estimate : ndarray
    se : ndarray
        The standard error of the estimate minus the true effect. It allows for the error of β̂.
    conditional_sd : ndarray
        The standard error if β were known, which is what lme4 reports.
    """

    groups: Names
    levels: tuple[Any, ...]
    terms: Names
    estimate: FloatArray
    se: FloatArray
    conditional_sd: FloatArray
    _COLUMNS = ("estimate", "se", "conditional_sd")

    def _table(self) -> Table:
        table = super()._table()
        labels = {"groups": self.groups, "level": self.levels, "term": self.terms}
        columns = {name: objects(own) for name, own in labels.items()}
        return replace(table, columns={**columns, **table.columns})


class _Moments(NamedTuple):
    labels: list[tuple[str, Any, str]]  # the groups, the level and the column of Z of each effect
    C: Sparse | FloatArray
    conditional_sd: FloatArray  # over σ


def _moments(part: RandomPart, Sigma: CovarianceForm, rows: Sequence[Any]) -> Iterator[_Moments]:
    """For each random-effects term, and for each component, whose levels are the `rows`."""

    def conditional_sd(variances: FloatArray, C: FloatArray) -> FloatArray:
        explained = column_norms(Sigma.whiten(C.T)) ** 2
        return np.sqrt(np.maximum(variances - explained, 0))

    in_Z = largest_first(part.roots)
    for term, Lambda in part.roots.items():
        if isinstance(term, Components):
            for name, sd, V in zip(term.titles, Lambda, term.V, strict=True):
                Psi = sd**2 * V  # which is also C
                labels = [(name, row, "Intercept") for row in rows]
                yield _Moments(labels, Psi, conditional_sd(np.diag(Psi), Psi))
            continue
        # A level has b = AΛu and adds ZΛu to its rows, for a u whose covariance is I.
        count, root = len(term.levels), term.A @ Lambda
        b_from_u = sparse.csr_array(sparse.kron(sparse.identity(count), root))
        C = b_from_u @ sparse_rows(term.Z @ Lambda, term.groups, count).T
        if isinstance(Sigma, SparseUpdate | NestedUpdate):
            first_column = sum(earlier.n_effects for earlier in in_Z[: in_Z.index(term)])
            sd = Sigma.conditional_sd(b_from_u.T, first_column)
        else:
            sd = conditional_sd(np.tile(row_norms(root) ** 2, count), C.toarray())
        labels = [(term.name, level, z) for level in term.levels for z in term.columns]
        yield _Moments(labels, C, sd)


@quiet
def random_effects(fit: Fit) -> RandomEffects:
    """Predict the random effects, b̂ = ΨZ′Σ⁻¹e, and give their standard errors at θ̂.

    A component has an effect for each row, such as a breeding value.

    Parameters
    ----------
    fit : Fit
        A result of `fit_reml` that has random effects or `structure.components`.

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
    if not isinstance(fit, Fit):
        raise GLMError(
            f"fit is {a_type(fit)}; expected the result of glm.fit_reml. To give a model "
            "random effects for these labels, pass it glm.structure.random_effects(groups)."
        )
    if (part := random_part_of(fit)) is None:
        raise GLMError(
            "This fit has no random effects. Pass the result of glm.fit_reml with "
            "a term such as (1 | g), or with glm.structure.random_effects or components."
        )
    model = model_of(fit)
    rows = model.rows("random_effects")
    row_labels = rows.select(np.fromiter(model.labels.of_rows(rows.n_given), object))
    moments = list(_moments(part, rows.Sigma, row_labels))
    groups, levels, terms = zip(*(label for m in moments for label in m.labels), strict=True)

    solved = rows.Sigma.solve(
        np.hstack([rows.select(rows.residuals), rows.space.coordinates()])
    )  # Σ⁻¹[e XW]
    products = np.vstack([m.C @ solved for m in moments])
    b, sd_from_beta = products[:, 0], np.linalg.norm(products[:, 1:], axis=1)
    sd = np.concatenate([m.conditional_sd for m in moments])
    se = part.s * np.hypot(sd, sd_from_beta)
    layout = Table("Predicted random effects, with standard errors under the model for Σ")
    return RandomEffects(groups, levels, terms, b, se, part.s * sd, _layout=layout)
