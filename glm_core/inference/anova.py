"""Analysis of variance: the rise in SSE when a term's coefficients are set to 0.

The kinds differ in which other terms have already been set to 0: those after it (type I), those
that contain it (type II), or none (type III). Columns in no term stay in every model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from .._errors import ContradictionError, GLMError, quiet
from .._inputs import require_choice
from .._labels import Names
from .._results import Result, squared
from .._tables import Table
from .._types import FloatArray, IntArray, PerResponse
from ..estimation.result import Fit, require_residual_df
from ..linalg._constraints import effects
from ..linalg._norms import column_norms
from .estimates import error_scale
from .sum_coding import sum_coded_hypotheses
from .terms import Term, read_terms


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Result):
    """An F-test for each term.

    Attributes
    ----------
    terms : tuple of str
    df : ndarray of int, shape (terms,)
        From ranks, so 0 for a term that the others already span.
    sum_sq, mean_sq, statistic, pvalue : ndarray, shape (terms,)
    sse : float
    df_resid : int
    """

    terms: Names
    df: IntArray
    sum_sq: FloatArray
    mean_sq: FloatArray
    statistic: FloatArray
    pvalue: FloatArray
    sse: PerResponse
    df_resid: int
    _title: str
    _responses: Names | None

    def _columns(self) -> dict[str, Any]:
        return {n: getattr(self, n) for n in ("df", "sum_sq", "mean_sq", "statistic", "pvalue")}

    def _table(self) -> Table:
        return Table(self._title, self._columns(), self.terms, "term", self._responses)

    def _last_line(self) -> tuple[str, dict[str, Any]]:
        return "Residuals", {
            "df": self.df_resid,
            "sum_sq": self.sse,
            "mean_sq": self.sse / self.df_resid,
        }

    def _printed(self) -> list[Table]:
        label, last = self._last_line()
        columns = {}
        for name, column in self._columns().items():
            line = np.broadcast_to(np.array(last.get(name, ""), object), (1, *column.shape[1:]))
            columns[name] = np.concatenate([column.astype(object), line])
        return [Table(self._title, columns, (*self.terms, label), "term", self._responses)]


@dataclass(frozen=True, eq=False, repr=False)
class Drop1(Anova):
    """The fields of `Anova`, and a score for the model without each term.

    Attributes
    ----------
    sse_h0, aic : ndarray, shape (terms,)
        SSE and AIC without the term. AIC is n log(SSE/n) + 2·rank, as in R's `drop1`, and
        differs by a constant from `Fit.aic`.
    aic_full : float
        The same score with every term.
    """

    sse_h0: FloatArray
    aic: FloatArray
    aic_full: PerResponse

    def _columns(self) -> dict[str, Any]:
        return {**super()._columns(), "sse_h0": self.sse_h0, "aic": self.aic}

    def _last_line(self) -> tuple[str, dict[str, Any]]:
        return "<none>", {"sse_h0": self.sse, "aic": self.aic_full}


@quiet
def anova(fit: Fit, terms: Mapping[str, Any] | None = None, *, kind: Literal[1, 2, 3] = 1) -> Anova:
    """The analysis-of-variance table: F = (SS/df)/s² for each term.

    Parameters
    ----------
    fit : Fit
    terms : dict, optional
        Maps a name to its columns, as a slice or indices; "a:b" is an interaction. By default
        the terms that X came with, else one per column. A constant column gets no row.
    kind : {1, 2, 3}
        1 adjusts each term for those before it. 2 adjusts it for all that do not contain it.
        3 adjusts it for all others, with factors in sum-to-zero coding however X codes them.

    Returns
    -------
    Anova

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.anova(fit)
    Analysis of variance, type I
               df  sum_sq  mean_sq  statistic    pvalue
    x0          1   13005    13005       86.7  0.06811
    x1          1    1470     1470        9.8   0.19684
    Residuals   1     150      150
    """
    require_residual_df(fit, "Analysis of variance")
    require_choice(kind, "kind", (1, 2, 3))
    found = read_terms(fit, terms)
    if kind == 1:
        z = _removed_in_turn(fit, [_rows(fit, t) for t in reversed(found)])[::-1]
    elif kind == 2:
        containing = [[_rows(fit, other) for other in found if t < other] for t in found]
        z = [
            _removed_in_turn(fit, [*c, _rows(fit, t)])[-1]
            for t, c in zip(found, containing, strict=True)
        ]
    else:
        recoded = sum_coded_hypotheses(fit, found)
        z = [_removed_in_turn(fit, [recoded.get(t, _rows(fit, t))])[0] for t in found]
    return Anova(**_fields(fit, found, z, f"Analysis of variance, type {'I' * kind}"))


@quiet
def drop1(fit: Fit, terms: Mapping[str, Any] | None = None) -> Drop1:
    """Drop, one at a time, each term that no other term contains.

    Each gets an F-test and the score AIC = n log(SSE/n) + 2·rank of the model without it.

    Parameters
    ----------
    fit : Fit
    terms : dict, optional
        As in `anova`.

    Returns
    -------
    Drop1

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.drop1(fit).aic.round(3)
    array([26.616, 20.875])
    """
    require_residual_df(fit, "Analysis of variance")
    found = read_terms(fit, terms)
    outermost = [t for t in found if not any(t < other for other in found)]
    z = [_removed_in_turn(fit, [_rows(fit, t)])[0] for t in outermost]
    fields = _fields(fit, outermost, z, "Single-term deletions")

    def aic(root_sse: FloatArray, rank: Any) -> FloatArray:
        n = fit._n_random
        return fit._shaped(n * (2 * np.log(root_sse) - np.log(n)) + 2 * rank)

    root_sse, rank = fit._factor.residual_norm, fit._factor.dimension
    return Drop1(
        **fields,
        sse_h0=fields["sse"] + fields["sum_sq"],
        aic=aic(np.hypot(root_sse, _lengths(fit, z)), rank - fields["df"][:, None]),
        aic_full=aic(root_sse, rank),
    )


def _rows(fit: Fit, term: Term) -> FloatArray:
    """K for the hypothesis that the term's coefficients are 0."""
    return 1.0 * (term.columns[:, None] == np.arange(len(fit.names)))


def _removed_in_turn(fit: Fit, hypotheses: list[FloatArray]) -> list[FloatArray]:
    """The effects of each hypothesis, given those before it."""
    if not hypotheses:
        return []
    try:
        rows, z = effects(fit._factor, np.vstack(hypotheses))
    except ContradictionError as error:
        raise GLMError(
            "A term cannot be dropped: setting it to 0 contradicts the fit's restrictions or its "
            "singular Sigma. Leave that term out of `terms`, or use f_test."
        ) from error
    return np.split(z, np.searchsorted(rows, np.cumsum([len(K) for K in hypotheses[:-1]])))


def _lengths(fit: Fit, z: list[FloatArray]) -> FloatArray:
    return np.reshape([column_norms(part) for part in z], (len(z), len(fit._sigma)))


def _fields(fit: Fit, terms: list[Term], z: list[FloatArray], title: str) -> dict[str, Any]:
    df, lengths = np.array([len(part) for part in z], dtype=np.intp), _lengths(fit, z)
    sum_sq = squared(lengths, "sum_sq")
    F = (lengths / error_scale(fit)) ** 2 / df[:, None]
    return {
        "terms": tuple(t.name for t in terms),
        "df": df,
        "sum_sq": fit._shaped(sum_sq),
        "mean_sq": fit._shaped(sum_sq / df[:, None]),
        "statistic": fit._shaped(F),
        "pvalue": fit._shaped(special.fdtrc(np.maximum(df, 1)[:, None], fit.df_resid, F)),
        "sse": fit.sse,
        "df_resid": fit.df_resid,
        "_title": title,
        "_responses": fit._labels.responses,
    }
