"""Repeated-measures analysis of variance: the responses are the levels of within-subject factors.

Each within effect has its own M, and so its own error stratum E. With the d columns of M made
orthonormal, F = (tr H/dq)/(tr E/dν) on ν residual degrees of freedom.

This ratio has the F distribution if the contrasts are spherical, which means that their covariance
is σ²I. Otherwise it is approximately F on ε times the degrees of freedom, where ε measures how
nearly equal the eigenvalues of their covariance are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from ..estimation.model import Model
from ..estimation.result import Fit, dropped_rows, model_with_error
from ..estimation.sum_coding import sum_coded_hypotheses
from ..inference.term_hypotheses import notes_on_covariates, sequential_effects, term_hypotheses
from ..inputs.labels import listing
from ..inputs.terms import TermColumns
from ..inputs.types import ArrayLike, FloatArray, IntArray, Names, PerResponse
from ..linalg.norms import column_norms
from ..linalg.triangles import triangle_of
from ..outputs.errors import GLMError, each_warning_once, quiet, warn
from ..outputs.results import Tabular, lazy
from ..outputs.tables import Table, cell, pvalue_cell
from .responses import Responses
from .within import Effect, read_effects

_WHAT = "A repeated-measures table"
_SPHERICITY = ("epsilon_gg", "epsilon_hf", "mauchly", "mauchly_pvalue")


@dataclass(frozen=True, eq=False, repr=False)
class RepeatedMeasures(Tabular):
    """An F-test of each within-subject effect, and of its interactions with between-subject terms.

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
    partial_eta_squared : ndarray, shape (terms,)
        SS/(SS + SSE), with the SSE of the term's own error stratum.

    With `within`, both ε and Mauchly's test have the shape (terms,) and are columns of `to_dict()`.
    They are 1 for a between-subject term, and for an effect of a single contrast.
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

    @lazy
    def partial_eta_squared(self) -> FloatArray:
        explained = self.df_num * self.statistic
        return explained / (explained + self.df_den)

    def _table(self) -> Table:
        table = super()._table()
        if self._sphericity is None:
            return table
        sphericity = {name: getattr(self, name) for name in _SPHERICITY}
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
        As in `anova`. Type III tests the within-subject effect at the unweighted mean of each
        factor, with each covariate at 0. Types I and II test its mean over the subjects.
    within : dict, frame or named pandas (Multi)Index, optional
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
    model = model_with_error(fit, _WHAT)
    model.variance.require_classical(_WHAT)
    contrasts = read_effects(model, M, within)
    with each_warning_once():
        strata = [_stratum_of(model, effect, M, terms, kind) for effect, M in contrasts.items()]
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
    # A within-subject effect is tested on the intercept, which is the term with no variables.
    variables = [frozenset(), *(term.variables for term in strata[0].between)]
    notes = [*notes_on_covariates(model, variables, kind), *dropped_rows(model)]
    if within is not None:
        _require_new_names(strata)
        layout, below = model.table(title, names, "term", notes), _sphericity_table(strata)
        return RepeatedMeasures(*tests, gg, hf, W, pvalue, _layout=layout, _sphericity=below)
    gg, hf, W, pvalue = strata[0].sphericity
    sphericity = [
        f"Greenhouse-Geisser epsilon {cell(gg)}, Huynh-Feldt epsilon {cell(hf)}",
        f"Mauchly's W {cell(W)}, p-value {pvalue_cell(pvalue)}",
    ]
    layout = model.table(title, names, "term", [*sphericity, *notes])
    return RepeatedMeasures(*tests, gg, hf, W, pvalue, _layout=layout)


class _Stratum(NamedTuple):
    """An error stratum: the tests of one within-subject effect and of its interactions."""

    effect: Effect
    between: list[TermColumns]
    d: int
    q: IntArray
    F: FloatArray
    sphericity: tuple[Any, ...]  # in the order of _SPHERICITY
    has_error: bool

    @property
    def names(self) -> list[str]:
        own = [":".join(self.effect)] if self.effect else []
        return own + [":".join([term.name, *self.effect]) for term in self.between]


def _stratum_of(
    model: Model, effect: Effect, M: FloatArray, terms: Mapping[str, Any] | None, kind: int
) -> _Stratum:
    responses, R = Responses.of(model, M), triangle_of(M)
    between, hypotheses = term_hypotheses(responses.model, terms, kind)
    effects = [_within_effect(responses.model, between, kind)] if effect else []
    effects += [H.z for H, _ in hypotheses]

    # MR⁻¹ is orthonormal. Rounded, it would no longer cancel a common level, so R⁻¹ comes last.
    T, *effects = (solve_triangular(R, A.T, trans="T") for A in (responses.T, *effects))
    d, df, q = len(R), model.df_resid, np.array([z.shape[1] for z in effects], np.intp)
    if (column_norms(responses.T) <= responses.noise).all():
        return _Stratum(effect, between, d, q, q * np.nan, (np.nan,) * 4, has_error=False)
    length = _frobenius_norm(T)
    F = (np.array([_frobenius_norm(z) for z in effects]) / length) ** 2 * df / q
    shares = np.linalg.svd(T / length, compute_uv=False) ** 2  # the eigenvalues of E/tr E
    gg, hf = _epsilons(shares, d, df)
    if reason := responses.why_singular():
        lost = "Mauchly's test and Huynh–Feldt's ε are" if np.isnan(hf) else "Mauchly's test is"
        warn(
            f"For the {':'.join(effect)} effect, {lost} NaN, as {reason}. "
            "The Greenhouse–Geisser correction is still valid."
        )
    W, pvalue = (np.nan, np.nan) if reason else _mauchly(shares, d, df)
    return _Stratum(effect, between, d, q, F, (gg, hf, W, pvalue), has_error=True)


def _within_effect(model: Model, terms: list[TermColumns], kind: int) -> FloatArray:
    """The hypothesis for the within-subject effect itself: that the intercept of YM is 0."""
    model.require_no_absorbed(_WHAT)
    if (column := model.solution.constant_column) is None:
        raise GLMError(
            f"{_WHAT} needs a constant column in X, because the within-subject effect is tested "
            "on the intercept. Add one, or give the hypothesis to multivariate_test."
        )
    constant, p = TermColumns("constant", frozenset(), np.array([column])), model.labels.p
    if kind == 3:
        turn = [sum_coded_hypotheses(model, [constant, *terms]).get(constant, constant.rows(p))]
    else:
        turn = [term.rows(p) for term in (*terms, constant)]
    return sequential_effects(model, turn)[-1][0].z


def _frobenius_norm(A: FloatArray) -> float:
    """The Frobenius norm, √tr A′A."""
    return float(column_norms(A.reshape(-1, 1))[0])


def _epsilons(shares: FloatArray, d: int, df: int) -> tuple[float, float]:
    """The Greenhouse–Geisser and Huynh–Feldt ε. As in R, the latter has ν + 1 in place of n."""
    if d == 1:
        return 1.0, 1.0
    dimensions = 1 / (shares @ shares)  # dε, which is at most df
    unbiased = ((df + 1) * dimensions - 2) / np.maximum(df - dimensions, 0) if df > 1 else np.nan
    return float(dimensions / d), float(unbiased / d)


def _mauchly(shares: FloatArray, d: int, df: int) -> tuple[float, float]:
    """Mauchly's W, and its p-value from the first two terms of Box's χ² series."""
    if d == 1:
        return 1.0, 1.0
    log_W = min(np.log(d * shares).sum(), 0)
    size, f = df - (2 * d**2 + d + 2) / (6 * d), d * (d + 1) / 2 - 1
    # R has the number of occasions, d + 1, where the series has d. It moves only the second term.
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * (d + 1) + 2) / 288
    first, second = special.chdtrc([f, f + 4], -size * log_W)
    return float(np.exp(log_W)), float(min(first + weight / (d * size) ** 2 * (second - first), 1))


def _check_errors(strata: list[_Stratum]) -> None:
    """Warn of strata with no residual variation, as with ranks. Refuse if all are like that."""
    if not any(stratum.has_error for stratum in strata if stratum.effect):
        raise GLMError(
            f"{_WHAT} needs some residual variation, but X fits the contrasts of the responses "
            "exactly. Check that y has a column for each occasion."
        )
    if untested := [name for stratum in strata if not stratum.has_error for name in stratum.names]:
        warn(
            f"The test of {listing(untested)} is NaN. The residuals in its error stratum are all "
            "0, as happens when each subject's responses are ranks."
        )


def _require_new_names(strata: list[_Stratum]) -> None:
    between = {term.name for term in strata[0].between}
    if shared := sorted(between.intersection(strata[-1].effect)):
        raise GLMError(
            f"{listing(shared)} is both a term of X and a factor in within. Rename one of them."
        )


def _sphericity_table(strata: list[_Stratum]) -> Table:
    """A row for each effect with several contrasts. One contrast is always spherical."""
    rows = {":".join(stratum.effect): stratum.sphericity for stratum in strata if stratum.d > 1}
    columns = dict(zip(_SPHERICITY, np.reshape([*rows.values()], (-1, 4)).T, strict=True))
    return Table("Sphericity", columns, tuple(rows), "term", pvalues=["mauchly_pvalue"])


def _warn_if_one_factor(model: Model, terms: list[TermColumns]) -> None:
    """Warn of a factor's indicators given as separate terms, which type III would miscentre."""
    if len(terms) < 2:
        return
    X = model.rows("Type III").space.columns([term.columns[0] for term in terms])
    indicators = X * ((X == 0) | (X == 1)).all(axis=0)
    together = indicators.T @ indicators
    occurs = together.diagonal() > 0
    if len(exclusive := np.flatnonzero(occurs & (together[occurs] == 0).any(axis=0))):
        warn(
            f"The columns {listing([terms[j].name for j in exclusive])} look like the indicators "
            "of one factor, but each is treated as a separate factor. This changes the type III "
            "test of the within-subject effect. Group them with `terms`."
        )
