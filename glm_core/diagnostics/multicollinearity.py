"""Standardized coefficients, variance inflation factors and exact collinearity.

Lengths are in the Σ⁻¹ norm. As for R², they are about the weighted mean if X spans a constant,
and about 0 if not.

References
----------
.. [1] Fox and Monette (1992), Generalized collinearity diagnostics, Journal of the American
   Statistical Association 87, 178–183.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimation.model import Model
from ..estimation.result import Fit, model_of
from ..inputs.terms import read_terms
from ..inputs.types import FloatArray, IntArray, Names
from ..linalg.norms import column_norms, row_norms
from ..linalg.row_space import earliest_independent, without_rounding
from ..linalg.triangles import triangle_of
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table, linear_combination


@dataclass(frozen=True, eq=False, repr=False)
class Collinearity(Tabular):
    """The generalized variance inflation of each term, and the exact dependencies in X.

    Attributes
    ----------
    terms : tuple of str
    df : ndarray of int, shape (terms,)
        The rank of the term's own columns, once centred.
    gvif : ndarray, shape (terms,)
        Infinite for a term that is partly or wholly aliased with others, and NaN if df is 0.
    se_inflation : ndarray, shape (terms,)
        gvif^(1/(2·df)), the factor on a standard error, which compares across terms of any df.
    dependencies : dict
        For each aliased column, a dict of the earlier columns and weights that reproduce it.
        A name that several columns share is followed by the column's number, as in "x[2]".
    """

    terms: Names
    df: IntArray
    gvif: FloatArray
    se_inflation: FloatArray
    dependencies: dict[str, dict[str, float]]
    _COLUMNS = ("df", "gvif", "se_inflation")


@quiet
def standardized_coefficients(fit: Fit) -> FloatArray:
    """The standardized coefficients, for y and every column scaled to the same variance.

    They are β̂ⱼ √(Sⱼⱼ/S_yy), with sums of squares S centred as in R². Unit-normal and unit-length
    scaling give the same values.

    Returns
    -------
    ndarray, shape (p,)
        NaN for a constant column, and where β̂ⱼ is not estimable.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.standardized_coefficients(fit)
    array([nan, 0.8])
    """
    model = model_of(fit)
    if model.source.nullity:
        raise GLMError(
            "Standardized coefficients are undefined for a singular Sigma. Use fit.beta."
        )
    total = np.where((total := model.total) > 0, total, np.nan)
    return model.shaped(model.beta * _lengths(model)[:, None] / total)


@quiet
def variance_inflation(fit: Fit) -> FloatArray:
    """The variance inflation factor (VIF) of each column, as an array.

    It is Sⱼⱼ(G⁻)ⱼⱼ = 1/(1 − Rⱼ²), where Rⱼ² is from the regression of column j on the others. For a
    table with names, and one value for each factor, use `collinearity`.

    Parameters
    ----------
    fit : Fit
        Without restrictions.

    Returns
    -------
    ndarray, shape (p,)
        NaN for a constant column, and infinite for a column that is aliased after centring.

    Examples
    --------
    >>> X = [[1, 0, 0], [1, 1, 0], [1, 2, 1], [1, 3, 1]]
    >>> glm.variance_inflation(glm.fit(X, [1, 3, 2, 6]))
    array([nan,  5.,  5.])
    """
    model = _unrestricted_model(fit)
    lengths = _lengths(model)
    dependent = (~model.estimable | model.in_constant) & ~np.isnan(lengths)
    return np.where(dependent, np.inf, (lengths * row_norms(model.solution.W)) ** 2)


def _unrestricted_model(fit: Fit) -> Model:
    model = model_of(fit)
    if model.solution.restrictions is not None:
        raise GLMError(
            "Variance inflation is not defined when a restriction or a singular Sigma ties the "
            "coefficients together. Use the fit without the restriction."
        )
    return model


def _lengths(model: Model) -> FloatArray:
    """The centred norm √Sⱼⱼ of each column, or NaN for a column that does not vary."""
    lengths = column_norms(model.centred_columns)
    return np.where(lengths > 0, lengths, np.nan)


@quiet
def collinearity(fit: Fit, terms: Mapping[str, Any] | None = None) -> Collinearity:
    """A table of each term's generalized VIF, as from `car::vif`, and any exact collinearity.

    For a term's columns J, GVIF = |S_JJ|·|(G⁻)_JJ|, where S is G about the weighted means, or G
    itself if X spans no constant. It is the factor by which the other columns inflate the squared
    volume of the term's confidence region. It does not depend on how the term is coded, and for
    one column it equals `variance_inflation`.

    Parameters
    ----------
    fit : Fit
        Without restrictions. Only its X and Σ matter.
    terms : dict, optional
        As in `anova`.

    Returns
    -------
    Collinearity

    Examples
    --------
    >>> X = [[1, 0, 0, 3], [1, 1, 0, 1], [1, 2, 1, -1], [1, 3, 1, -3]]
    >>> glm.collinearity(glm.fit(X, [1, 3, 2, 6], names=["one", "a", "b", "c"]))
    Collinearity
       df  gvif  se_inflation
    a   1   inf           inf
    b   1     5        2.2361
    c   1   inf           inf
    Aliased: c = 3·one - 2·a
    """
    model = _unrestricted_model(fit)
    found = read_terms(model.labels, terms, model.solution.constant_column)
    inflations = [_df_and_log_gvif(model, term.columns) for term in found]
    df, log_gvif = np.reshape(inflations, (-1, 2)).T

    names, dependencies = tuple(term.name for term in found), _dependencies(model)
    rest = " + absorbed effects" if model.source.absorbed else ""
    notes = [f"Aliased: {name} = {linear_combination(b)}{rest}" for name, b in dependencies.items()]
    layout = Table("Collinearity", {}, names, "term", notes=notes)
    gvif, se_inflation = np.exp(log_gvif), np.exp(log_gvif / (2 * df))
    return Collinearity(names, df.astype(np.intp), gvif, se_inflation, dependencies, _layout=layout)


def _df_and_log_gvif(model: Model, columns: IntArray) -> tuple[int, float]:
    """The rank of the centred columns J, and log |K G⁻K′| for a K of that rank with K′K = S_JJ."""
    space, C = model.solution.row_space, model.centred_columns[:, columns]
    independent = earliest_independent(C / (space.tol * space.norms)[columns])
    if (df := len(independent)) == 0:
        return 0, np.nan
    K = np.zeros((df, model.labels.p))
    K[:, columns] = np.linalg.qr(C[:, independent])[0].T @ C
    # Columns that add up to the constant are dependent once centred.
    shares_constant = 0 < model.in_constant[columns].sum() < model.in_constant.sum()
    if shares_constant or not model.solution.is_estimable(K).all():
        return df, np.inf
    return df, 2 * np.log(abs(triangle_of(model.solution.coordinates(K).T).diagonal())).sum()


def _dependencies(model: Model) -> dict[str, dict[str, float]]:
    """Write each aliased column as a combination of earlier ones, by the fit's own rank rule."""
    space, names = model.solution.row_space, model.labels.names
    dependent = np.delete(np.arange(len(names)), model.solution.independent_columns)
    N = space.null_basis()
    inverse = np.linalg.inv(N[dependent])
    B = without_rounding(-N @ inverse, abs(N) @ abs(inverse))
    # A term no longer than the rounding of the others is no part of the equation.
    terms = space.norms[:, None] * abs(B)
    B[terms <= column_norms(space.tol[:, None] * terms)] = B[dependent] = 0

    uses = Counter(names)
    unique = [name if uses[name] == 1 else f"{name}[{j}]" for j, name in enumerate(names)]
    return {
        unique[j]: {unique[i]: float(b[i]) for i in np.flatnonzero(b)}
        for j, b in zip(dependent, B.T, strict=True)
    }
