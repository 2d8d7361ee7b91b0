"""The repeated-measures table: the responses are the levels of within-subject factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from ..estimation.model import Model
from ..estimation.result import Fit, model_with_error
from ..inputs.labels import listing
from ..inputs.terms import TermColumns
from ..inputs.types import ArrayLike, FloatArray, IntArray, Names, PerResponse
from ..outputs.errors import GLMError, each_warning_once, quiet, warn
from ..outputs.results import Tabular
from ..outputs.tables import Table, cell, pvalue_cell
from .strata import SPHERICITY, WHAT, Stratum, stratum_of
from .within import read_effects


@dataclass(frozen=True, eq=False, repr=False)
class RepeatedMeasures(Tabular):
    """An F-test of each within-subject effect, and of its interaction with each term.

    Attributes
    ----------
    terms : tuple of str
        "within", and then "a:within" for each term a. With `within`, the between-subject terms
        come first, and then each within-subject effect under its own name.
    statistic, pvalue : ndarray, shape (terms,)
        F, and its p-value under sphericity.
    df_num, df_den : ndarray of int, shape (terms,)
    pvalue_gg, pvalue_hf : ndarray, shape (terms,)
        With both degrees of freedom multiplied by each ε.
    epsilon_gg, epsilon_hf : float
        Greenhouse and Geisser's ε, and Huynh and Feldt's, which counts as 1 where it is above 1.
    mauchly, mauchly_pvalue : float
        Mauchly's W, which is small when sphericity fails. NaN, with a warning, if E is singular.

    With `within`, the last four have the shape (terms,) and are columns of `to_dict()`. They are 1
    for a between-subject term, and for an effect of a single contrast.
    """

    terms: Names
    statistic: FloatArray
    df_num: IntArray
    df_den: IntArray
    pvalue: FloatArray
    pvalue_gg: FloatArray
    pvalue_hf: FloatArray
    epsilon_gg: PerResponse
    epsilon_hf: PerResponse
    mauchly: PerResponse
    mauchly_pvalue: PerResponse
    _sphericity: Table | None = field(default=None, kw_only=True)
    _COLUMNS = ("statistic", "df_num", "df_den", "pvalue", "pvalue_gg", "pvalue_hf")

    def _table(self) -> Table:
        table = super()._table()
        if self._sphericity is None:
            return table
        sphericity = {name: getattr(self, name) for name in SPHERICITY}
        return replace(table, columns={**table.columns, **sphericity})

    def _printed(self) -> list[Table]:
        tests, below = super()._table(), self._sphericity
        return [tests, below] if below is not None and below.labels else [tests]


@quiet
def repeated_measures(
    fit: Fit,
    M: ArrayLike = None,
    terms: Mapping[str, Any] | None = None,
    *,
    kind: Literal[1, 2, 3] = 3,
    within: ArrayLike = None,
) -> RepeatedMeasures:
    """Repeated-measures analysis of variance, with corrections for non-sphericity.

    For d orthonormal contrasts of the responses, F = (tr H/dq)/(tr E/dν), with q the degrees of
    freedom of a term and ν those of the residuals. Greenhouse and Geisser's correction is
    ε = (tr E)²/(d tr E²), and Mauchly's W is |E|/(tr E/d)ᵈ.

    Parameters
    ----------
    fit : Fit
        With a row for each subject, a response for each occasion, and a constant column in X.
    M : array_like, shape (m, d), optional
        The within-subject effect. Only the span of its columns matters. By default, all
        contrasts of the responses.
    terms : dict, optional
        The between-subject terms, as in `anova`.
    kind : {1, 2, 3}
        As in `anova`. Under 3, the within effect is that at the unweighted mean of each factor
        and at 0 of each covariate. Under 1 and 2, it is that of the mean over subjects.
    within : dict or frame, optional
        In place of M, each within-subject factor's level for every response. Each combination of
        levels must occur once, in any order. The table then has all the effects of those factors,
        and the between-subject terms too.

    Returns
    -------
    RepeatedMeasures

    Examples
    --------
    >>> Y = [[1, 3, 4], [2, 3, 7], [4, 4, 6], [3, 6, 6], [2, 5, 9]]
    >>> glm.repeated_measures(glm.fit(np.ones(5), Y))
    Repeated measures, type III
            statistic  df_num  df_den  pvalue  pvalue_gg  pvalue_hf
    within     13.528       2       8  0.0027     0.0054     0.0027
    Greenhouse-Geisser epsilon 0.82882, Huynh-Feldt epsilon 1.3423
    Mauchly's W 0.79346, p-value 0.71
    >>> Y = [[1, 3, 4, 5], [2, 3, 7, 6], [4, 4, 6, 9], [3, 6, 6, 8], [2, 5, 9, 9]]
    >>> within = {"drug": ["a", "a", "b", "b"], "time": [1, 2, 1, 2]}
    >>> glm.repeated_measures(glm.fit(np.ones(5), Y), within=within).terms
    ('drug', 'time', 'drug:time')
    """
    model = model_with_error(fit, WHAT)
    model.variance.require_classical(WHAT)
    contrasts = read_effects(model, M, within)
    with each_warning_once():
        strata = [stratum_of(model, effect, M, terms, kind) for effect, M in contrasts.items()]
    if kind == 3 and terms is None and model.labels.terms is None:
        _warn_if_one_factor(model, strata[0].between)
    _check_errors(strata)

    names = tuple(name for stratum in strata for name in stratum.names)
    sizes = [len(stratum.names) for stratum in strata]
    q, F = np.concatenate([s.q for s in strata]), np.concatenate([s.F for s in strata])
    d, df = np.repeat([s.d for s in strata], sizes), model.df_resid
    gg, hf, W, pvalue = np.repeat([s.sphericity for s in strata], sizes, axis=0).T

    def tail(epsilon: FloatArray | int) -> FloatArray:
        return special.fdtrc(epsilon * d * np.maximum(q, 1), epsilon * d * df, F)

    tests = names, F, d * q, d * df, tail(1), tail(gg), tail(np.minimum(hf, 1))
    title = f"Repeated measures, type {'I' * kind}"
    if within is not None:
        _require_new_names(strata)
        layout, below = model.table(title, names, "term"), _sphericity_table(strata)
        return RepeatedMeasures(*tests, gg, hf, W, pvalue, _layout=layout, _sphericity=below)
    gg, hf, W, pvalue = strata[0].sphericity
    notes = [
        f"Greenhouse-Geisser epsilon {cell(gg)}, Huynh-Feldt epsilon {cell(hf)}",
        f"Mauchly's W {cell(W)}, p-value {pvalue_cell(pvalue)}",
    ]
    layout = model.table(title, names, "term", notes)
    return RepeatedMeasures(*tests, gg, hf, W, pvalue, _layout=layout)


def _check_errors(strata: list[Stratum]) -> None:
    """One stratum may have no error, as when each subject's responses are ranks."""
    if not any(stratum.has_error for stratum in strata if stratum.effect):
        raise GLMError(
            f"{WHAT} needs an error to test against, but X fits the contrasts of the responses "
            "exactly. Check that y has a column for each occasion."
        )
    if untested := [name for stratum in strata if not stratum.has_error for name in stratum.names]:
        warn(
            f"The test of {listing(untested)} is NaN. X fits those combinations of the responses "
            "exactly, so there is no error to test against."
        )


def _require_new_names(strata: list[Stratum]) -> None:
    between = {term.name for term in strata[0].between}
    if shared := sorted(between.intersection(strata[-1].effect)):
        raise GLMError(
            f"{listing(shared)} is both a term of X and a factor in within. Rename one of them."
        )


def _sphericity_table(strata: list[Stratum]) -> Table:
    """A row for each effect of several contrasts. A single contrast is always spherical."""
    rows = {":".join(stratum.effect): stratum.sphericity for stratum in strata if stratum.d > 1}
    columns = dict(zip(SPHERICITY, np.reshape([*rows.values()], (-1, 4)).T, strict=True))
    return Table("Sphericity", columns, tuple(rows), "term", pvalues=["mauchly_pvalue"])


def _warn_if_one_factor(model: Model, terms: list[TermColumns]) -> None:
    """Taken one by one, the indicators of a factor would centre it in the wrong place."""
    if len(terms) < 2:
        return
    X = model.rows("Type III").space.columns([term.columns[0] for term in terms])
    indicators = X * ((X == 0) | (X == 1)).all(axis=0)
    together = indicators.T @ indicators
    occurs = together.diagonal() > 0
    if len(exclusive := np.flatnonzero(occurs & (together[occurs] == 0).any(axis=0))):
        warn(
            f"The columns {listing([terms[j].name for j in exclusive])} look like the indicators "
            "of one factor, but each is taken for a factor of its own, which changes the within "
            "effect. Group them with `terms`."
        )
