"""Functions x₀β + d₀γ that involve the effects γ of absorbed levels.

With γ(A) the levels' effects in the regression of A on the indicators D alone,

    x₀β̂ + d₀γ̂ = d₀γ(y) + (x₀ − d₀γ(X))β̂.

The two terms are independent, and the first has the variance σ²d₀(D′Σ⁻¹D)⁻d₀′.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..estimation.absorbed_rows import AbsorbedRows
from ..estimation.functions import checked_functions
from ..estimation.model import Model
from ..estimation.result import Fit, model_of
from ..inputs.categories import Grouping, read_groupings
from ..inputs.columns import objects
from ..inputs.descriptions import absorbed_factors
from ..inputs.labels import function_labels, listing, require_aligned
from ..inputs.types import ArrayLike, BoolArray, FloatArray, Names
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import Tabular
from ..outputs.tables import Table
from .estimates import Estimates


@dataclass(frozen=True, eq=False, repr=False)
class AbsorbedEffects(Tabular):
    """The estimated effect of each level of each absorbed factor.

    Attributes
    ----------
    groups, levels : tuple
        The name of the factor, and the level.
    estimate, se : ndarray, shape (levels,)
        The level's effect minus the effect of the factor's first level, and its standard error.
        Both are 0 for the first level, and NaN if the difference is not estimable.
    """

    groups: Names
    levels: tuple[Any, ...]
    estimate: FloatArray
    se: FloatArray
    _COLUMNS = ("estimate", "se")

    def _table(self) -> Table:
        table, labels = super()._table(), {"groups": self.groups, "level": self.levels}
        columns = {name: objects(own) for name, own in labels.items()}
        return replace(table, columns={**columns, **table.columns})


@quiet
def absorbed_effects(fit: Fit) -> AbsorbedEffects:
    """Estimate the effects of the absorbed factors, each relative to the factor's first level.

    These differences, γ̂ⱼ − γ̂₁, are the coefficients that the factors would have in X under
    treatment coding.

    Parameters
    ----------
    fit : Fit
        With absorbed factors, and the classical variance.

    Returns
    -------
    AbsorbedEffects

    Examples
    --------
    >>> fit = glm.fit([0, 1, 2, 3, 4], [1, 3, 2, 5, 4], absorb=list("aabbb"))
    >>> glm.absorbed_effects(fit)
    Absorbed effects
       groups  level  estimate      se
    0  absorb      a    0       0
    1  absorb      b   -1.3333  2.2608
    Reference levels: a for absorb
    """
    model = model_of(fit)
    if not isinstance(rows := model.source, AbsorbedRows):
        raise GLMError("The fit has no absorbed factors. Pass them to glm.fit as `absorb`.")
    model.variance.require_model("The standard error of an absorbed effect")
    factors = rows.absorbed
    levels = [factors.levels(j) for j in range(len(factors.names))]
    columns = [factors.columns(j) for j in range(len(levels))]
    own, first = np.concatenate(columns), np.concatenate([0 * each + each[0] for each in columns])
    each_level = sparse.csr_array(sparse.identity(len(own)))
    K = sparse.csr_array(each_level[own] - each_level[first])

    found = rows.predictions(np.zeros((len(own), model.labels.p)), K)
    by_name = list(zip(factors.names, levels, strict=True))
    notes = ["Reference levels: " + ", ".join(f"{own[0]} for {name}" for name, own in by_name)]
    if not found.is_estimable.all():
        notes.append("NaN means that the difference from the reference level is not estimable")
    try:
        of_levels = np.sqrt(factors.variances(K))[:, None] * model.variance.s
        se = np.hypot(model.variance.se(found.KW), of_levels)
    except GLMError as reason:
        warn(f"The standard errors are NaN. {reason}")
        se = np.full(found.value.shape, np.nan)
    estimate, se = (np.where(found.is_estimable[:, None], A, np.nan) for A in (found.value, se))
    return AbsorbedEffects(
        tuple(name for name, each in by_name for _ in each),
        tuple(level for each in levels for level in each),
        model.shaped(estimate),
        model.shaped(se),
        _layout=model.table("Absorbed effects", range(len(own)), "row", notes),
    )


def at_levels(
    model: Model, X_new: ArrayLike, absorb: ArrayLike, *, with_errors: bool
) -> tuple[Estimates, FloatArray]:
    """Estimate the means of new rows. Also return the variance of each d₀γ(y), over σ²."""
    rows = model.source
    assert isinstance(rows, AbsorbedRows)
    X = checked_functions(model, X_new, "X_new")
    D, is_seen = rows.absorbed.encoded(_new_labels(rows.absorbed.names, X_new, absorb, len(X)))
    value, KW, is_estimable = rows.predictions(X, D)
    _warn_of_rows(~is_seen, "has a label that is missing, or that the fit did not see")
    _warn_of_rows(
        is_seen & ~is_estimable,
        "is not estimable: its levels are not connected in the data, or X is aliased with the "
        "absorbed factors in a way that this row does not follow",
    )
    KW = KW if KW.shape[1] else np.zeros((len(X), 1))
    value[~(is_seen & is_estimable)] = KW[~(is_seen & is_estimable)] = np.nan
    variances = rows.absorbed.variances(D) if with_errors else np.zeros(len(X))
    labels = function_labels(X_new, len(X), model.labels)
    return Estimates(X, value, KW, value * np.nan, model.df_resid, labels), variances


def _new_labels(names: list[str], X_new: ArrayLike, absorb: ArrayLike, q: int) -> list[Grouping]:
    given = [] if absorb is None else _read(absorb, len(names) - len(absorbed_factors(X_new)), q)
    found = [*absorbed_factors(X_new), *given]
    if len(found) != len(names):
        raise GLMError(
            f"The fit absorbs {listing(names)}, but the new rows have labels for {len(found)} of "
            f"those {len(names)}. Pass them as `absorb`, in order. For a formula, put them "
            "in X_new."
        )
    for factor in given:
        require_aligned(X_new=X_new if np.ndim(X_new) == 2 else None, absorb=factor)
    theirs = [factor.name for factor in found]
    if any(name != ours and name in names for name, ours in zip(theirs, names, strict=True)):
        raise GLMError(f"absorb has the columns {listing(theirs)}; expected {listing(names)}.")
    return found


def _read(absorb: ArrayLike, k: int, q: int) -> list[Grouping]:
    """Read k factors for q rows. A tuple of k columns is read as such, even if k exceeds q."""
    is_nested = isinstance(absorb, tuple) and all(np.ndim(part) == 1 for part in absorb)
    if is_nested and len(absorb) == k and all(len(part) == q for part in absorb):
        return [factor for part in absorb for factor in read_groupings(part, "absorb", q)]
    return read_groupings(absorb, "absorb", q)


def _warn_of_rows(rows: BoolArray, what: str) -> None:
    if rows.any():
        warn(f"Row {listing(np.flatnonzero(rows).tolist())} of X_new {what}. The result is NaN.")
