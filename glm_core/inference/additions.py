"""Single-term additions: how much SSE falls when a term is added to the model.

The fit on [X Z] has the same residuals as the regression of e on (I − P_M)Z. So the candidates Z
are regressed on X once, and each then needs only a small regression.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..estimation.auxiliary import beyond_the_model, checked_model, read_columns, scan
from ..estimation.model import Model
from ..estimation.result import Fit, dropped_rows
from ..estimation.rows import Rows
from ..inputs.arrays import column_tolerances
from ..inputs.descriptions import absorbed_factors, random_terms, require_columns_only
from ..inputs.labels import Labels, listing
from ..inputs.terms import TermColumns, read_terms
from ..inputs.types import ArrayLike, FloatArray, IntArray, PerResponse
from ..linalg.norms import column_norms
from ..linalg.row_space import earliest_independent
from ..linalg.triangles import Triangle
from ..outputs.errors import quiet, warn
from ..outputs.results import squared
from .anova import Anova, aic, anova_fields

_EXACT = 1e-12  # the accuracy of the residuals, so a smaller share of them is their rounding
_MOST_EXPLAINED = 0.98  # of the residuals' length. Beyond it, what is left is found as a length.


@dataclass(frozen=True, eq=False, repr=False)
class Add1(Anova):
    """The fields of `Anova`, and the AIC of the model with each term added.

    `sse` and `df_resid` belong to the current model. Each F uses the residual mean square of the
    model with that term added, on `df_den` degrees of freedom.

    Attributes
    ----------
    sse_h1, aic : ndarray, shape (terms,)
        SSE and AIC with the term. AIC is n log(SSE/n) + 2·rank, as in `drop1`.
    aic_h0 : float
        The AIC of the current model.
    estimate, se : ndarray, shape (terms,)
        The coefficient that a term of one column would have, and its standard error. They are NaN
        for a wider term, and for one that the model already spans.
    """

    sse_h1: FloatArray
    aic: FloatArray
    aic_h0: PerResponse
    estimate: FloatArray
    se: FloatArray
    _COLUMNS = ("df", "df_den", "sum_sq", "mean_sq", "statistic", "pvalue", "sse_h1", "aic")

    def _last_line(self) -> tuple[str, dict[str, Any]]:
        return "<none>", {"sse_h1": self.sse, "aic": self.aic_h0}


@quiet
def add1(fit: Fit, X_extra: ArrayLike, terms: Mapping[str, Any] | None = None) -> Add1:
    """Test adding each candidate term to the model, one at a time, as R's `add1` does.

    Each term gets an F-test and the AIC, n log(SSE/n) + 2·rank, of the model with it added. A term
    of one column also gets the coefficient that it would have.

    An interaction is tried only once its main effects are in the model. A term that the model
    already spans has 0 degrees of freedom, so `X_extra` may be the design of a larger model.

    Parameters
    ----------
    fit : Fit
    X_extra : array_like, shape (n, k)
        The candidates' columns, with a row for each row of X.
    terms : dict, optional
        As in `anova`, for the columns of `X_extra`. Unnamed columns continue X's numbering.

    Returns
    -------
    Add1

    Examples
    --------
    >>> fit = glm.fit([1, 0, 0.5], [90, 30, 75])
    >>> added = glm.add1(fit, [0, 1, 0.5])
    >>> added.statistic, added.estimate
    (array([9.8]), array([35.]))
    """
    model, rows = checked_model(fit, "add1")
    absorbed = {factor.name for factor in model.labels.built.absorbed}
    if random_terms(X_extra) or not absorbed.issuperset(f.name for f in absorbed_factors(X_extra)):
        require_columns_only(X_extra, "add1", "X_extra")
    Z = read_columns(model, rows, X_extra, "X_extra")
    k, p = Z.shape[1], model.labels.p
    labels = Labels.read(X_extra, None, k, single=True)
    if labels.columns is None:
        labels = replace(labels, given=tuple(f"x{p + j}" for j in range(k)))
    found = read_terms(labels, terms, _first_constant(Z) if model.spans_constant else None)
    additions = _add_each_term(model, rows, Z, column_tolerances(X_extra, k, None), found)

    # An interaction is tried only once its main effects are in the model.
    new = [term for term, df in zip(found, additions.df.tolist(), strict=True) if df]
    ready = [len(t.variables) < 2 or not any(other < t for other in new) for t in found]
    tried = np.array(ready, bool)
    names = tuple(found[i].name for i in np.flatnonzero(tried))
    df, root_sum_sq, root_sse_h1, estimate, length = (field[tried] for field in additions)

    root_sse, df_den = model.solution.residual_norm, model.df_resid - df
    root_sse_h1[(root_sse_h1 <= _EXACT * root_sse) | (df_den == 0)[:, None]] = 0
    if exact := [names[i] for i in np.flatnonzero(~root_sse_h1.all(axis=1))]:
        warn(f"Adding {listing(exact)} makes the fit exact, so there is no error to test against.")
    F = (root_sum_sq / np.where(root_sse_h1 > 0, root_sse_h1, np.nan)) ** 2 * (df_den / df)[:, None]
    sum_sq, sse_h1 = squared(np.array([root_sum_sq, root_sse_h1]), "A sum of squares")
    layout = model.table("Single-term additions", names, "term", dropped_rows(model))
    return Add1(
        **anova_fields(model, layout, df, sum_sq, F, df_den),
        sse_h1=model.shaped(sse_h1),
        aic=aic(model, root_sse_h1, model.rank + df[:, None]),
        aic_h0=aic(model, root_sse, model.rank),
        estimate=model.shaped(estimate),
        se=model.shaped(root_sse_h1 / np.sqrt(df_den)[:, None] / length),
    )


def _first_constant(Z: FloatArray) -> int | None:
    candidates = np.flatnonzero((Z[0] == Z[:: len(Z) // 16 + 1]).all(axis=0) & (Z[0] != 0))
    return next((int(j) for j in candidates if (Z[:, j] == Z[0, j]).all()), None)


class _Additions(NamedTuple):
    """The result of adding each term. V holds the residuals of the term's columns on X."""

    df: IntArray  # the rank of V
    root_sum_sq: FloatArray  # (terms, m), the length of e in the span of V
    root_sse_h1: FloatArray  # (terms, m), the length of e outside the span of V
    estimate: FloatArray  # (terms, m), for a term of one column
    length: FloatArray  # (terms, 1), the length of V for a term of one column


def _add_each_term(
    model: Model, rows: Rows, Z: FloatArray, tol: FloatArray, terms: list[TermColumns]
) -> _Additions:
    """Add each term. Most single columns take one joint pass, and the others a QR of [V e]."""
    e, root_sse = rows.whitened_residuals, rows.solution.residual_norm
    first = np.array([term.columns[0] for term in terms], np.intp)
    along, length = (values[first] for values in scan(model, rows, Z, tol))
    root_sum_sq, length = abs(along), length[:, None]
    root_sse_h1 = root_sse * np.sqrt(1 - (root_sum_sq / root_sse) ** 2)
    df = np.ones(len(terms), np.intp)
    found = _Additions(df, root_sum_sq, root_sse_h1, along / length, length)

    is_single = np.array([len(term.columns) == 1 for term in terms], bool)
    others = np.flatnonzero(~(is_single & (root_sum_sq < _MOST_EXPLAINED * root_sse).all(axis=1)))
    found.estimate[others] = found.length[others] = np.nan
    columns = np.concatenate([first[:0], *(terms[i].columns for i in others)])
    V, rounding = beyond_the_model(rows, Z[:, columns], tol[columns])
    edges = np.cumsum([0, *(len(terms[i].columns) for i in others)])
    for i, own in zip(others, map(slice, edges, edges[1:]), strict=True):
        R, w, rest = Triangle.of(V[:, own] / rounding[own], e)
        Q = np.linalg.qr(R[:, earliest_independent(R)[: model.df_resid]])[0]
        z = Q.T @ w
        found.df[i], found.root_sum_sq[i] = len(z), column_norms(z)
        found.root_sse_h1[i] = np.hypot(column_norms(w - Q @ z), rest)
        if is_single[i] and len(z):
            signed_length = R[0, 0] * rounding[own]
            found.estimate[i], found.length[i] = w[0] / signed_length, abs(signed_length)
    return found
