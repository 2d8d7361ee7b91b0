"""Multivariate tests of KBM = μ: Wilks', Pillai's, Hotelling and Lawley's, and Roy's.

The solution gives z with z′z = H and a triangle T with T′T = E. The eigenvalues of E⁻¹H are the
squared singular values of zT⁻¹, which takes one substitution and in which the units cancel.

There are d responses, and H and E have q and ν degrees of freedom. Each of the four criteria is
a function of the s = min(d, q) eigenvalues λ. When s = 1, all four are the same exact F-test.

References
----------
.. [1] McKeon (1974), F approximations to the distribution of Hotelling's T₀², Biometrika 61,
   381–383.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from ..estimation.functions import read_functions
from ..estimation.model import Model
from ..estimation.result import Fit, dropped_rows, model_with_error
from ..inference.f_tests import hypothesis
from ..inference.term_hypotheses import notes_on_covariates, term_hypotheses
from ..inputs.arrays import as_floats, require_choice
from ..inputs.types import ArrayLike, FloatArray, IntArray, Names
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, each_warning_once, quiet, warn
from ..outputs.results import Result, Tabular, lazy, squared
from ..outputs.tables import Table
from .largest_root import largest_root_tail
from .responses import Responses, read_combinations, require_indexed_by_response, too_few_df

_FIELDS = ("statistic", "F", "df_num", "df_den", "pvalue")
_TITLES = {
    "wilks": "Wilks' Λ",
    "pillai": "Pillai's trace",
    "hotelling_lawley": "Hotelling–Lawley trace",
    "roy": "Roy's largest root",
}
_ROY_NOTE = "Roy's p-value is exact. It does not come from the F shown, which is an upper bound"


@dataclass(frozen=True, eq=False, repr=False)
class CriterionTest(Tabular):
    """One of the four multivariate tests: its statistic, and the F that approximates it."""

    statistic: float
    F: float
    df_num: int
    df_den: float
    pvalue: float
    _COLUMNS = _FIELDS
    _IS_ONE_ROW = True


def wilks(roots: FloatArray, d: int, q: int, df: int) -> CriterionTest:
    """Λ = ∏ 1/(1 + λ), with Rao's F, which is exact for s ≤ 2."""
    t = ((d**2 * q**2 - 4) / (d**2 + q**2 - 5)) ** 0.5 if min(d, q) > 1 else 1
    df_den = (df - (d - q + 1) / 2) * t - d * q / 2 + 1
    log_ratio = np.log1p(roots).sum()
    return _f_approximation("wilks", np.exp(-log_ratio), np.expm1(log_ratio / t), d * q, df_den)


def pillai(roots: FloatArray, d: int, q: int, df: int) -> CriterionTest:
    """V = ∑ λ/(1 + λ), with Pillai's F."""
    s, V = min(d, q), (1 / (1 + 1 / roots)).sum()
    s_less_V = (1 / (1 + roots)).sum()
    return _f_approximation("pillai", V, V / s_less_V, d * q, s * (df - d + s))


def hotelling_lawley(roots: FloatArray, d: int, q: int, df: int) -> CriterionTest:
    """U = ∑ λ, with McKeon's F [1], or R's (Pillai and Samson's) if U has no finite mean."""
    s, U, spare = min(d, q), roots.sum(), df - d
    if s > 1 and spare > 1:
        product = spare * (spare - 3)
        df_den = 4 + (d * q + 2) * product / ((spare + q - 1) * (df - 1) - product)
        ratio = U * (spare - 1) / (df_den - 2)
    else:
        ratio, df_den = U / s, s * (spare - 1) + 2
    if df_den <= 0:
        df_den = np.nan
        warn(
            "The Hotelling–Lawley trace has no F approximation with as many responses as residual "
            "degrees of freedom, so its p-value is NaN. Use one of the other three tests."
        )
    return _f_approximation("hotelling_lawley", U, ratio, d * q, df_den)


def roy(roots: FloatArray, d: int, q: int, df: int) -> CriterionTest:
    """The largest eigenvalue, with its exact p-value. Its F is the upper bound that R prints."""
    root, df_num, df_den = float(roots[0]), max(d, q), float(df - d + min(d, q))
    layout = Table(_TITLES["roy"], notes=[_ROY_NOTE])
    pvalue = largest_root_tail(root, d, q, df)
    return CriterionTest(root, root * df_den / df_num, df_num, df_den, pvalue, _layout=layout)


def _f_approximation(
    test: str, statistic: float, ratio: float, df_num: int, df_den: float
) -> CriterionTest:
    """The F-test that treats `ratio` as the ratio of two independent χ² variables."""
    F = float(ratio * df_den / df_num)
    pvalue = float(special.fdtrc(df_num, df_den, F))
    return CriterionTest(
        float(statistic), F, df_num, float(df_den), pvalue, _layout=Table(_TITLES[test])
    )


_CRITERIA = {test.__name__: test for test in (wilks, pillai, hotelling_lawley, roy)}
_NO_TEST = CriterionTest(np.nan, np.nan, 0, np.nan, np.nan, _layout=Table(""))


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateTest(Result):
    """The four multivariate tests of one hypothesis, on d responses or combinations of responses.

    Attributes
    ----------
    H, E : ndarray, shape (d, d)
        The sums of squares and products for the hypothesis and for error.
    eigenvalues : ndarray, shape (min(d, q),)
        Of E⁻¹H, largest first, for a K of rank q. The others are 0.
    wilks, pillai, hotelling_lawley, roy
        Each has `statistic`, such as Wilks' Λ, and `F`, `df_num`, `df_den` and `pvalue`.
    """

    eigenvalues: FloatArray
    wilks: CriterionTest
    pillai: CriterionTest
    hotelling_lawley: CriterionTest
    roy: CriterionTest
    _z: FloatArray
    _T: FloatArray
    _notes: Sequence[str] = ()

    @lazy
    def H(self) -> FloatArray:
        return _products(self._z, "H")

    @lazy
    def E(self) -> FloatArray:
        return _products(self._T, "E")

    def _table(self) -> Table:
        columns = _columns([getattr(self, name) for name in _CRITERIA])
        notes = [_ROY_NOTE, *self._notes] if len(self.eigenvalues) > 1 else self._notes
        title, names = "Multivariate tests", tuple(_CRITERIA)
        return Table(title, columns, names, "test", notes=notes, pvalues=["pvalue"])


@dataclass(frozen=True, eq=False, repr=False)
class Manova(Tabular):
    """A multivariate test for each term.

    Attributes
    ----------
    terms : tuple of str
    df : ndarray of int, shape (terms,)
        The term's degrees of freedom, which are 0 if it is aliased with the other terms.
    statistic, F, df_num, df_den, pvalue : ndarray, shape (terms,)
        The multivariate statistic, and the F-test that approximates it.
    """

    terms: Names
    df: IntArray
    statistic: FloatArray
    F: FloatArray
    df_num: IntArray
    df_den: FloatArray
    pvalue: FloatArray
    _COLUMNS = ("df", *_FIELDS)


@quiet
def multivariate_test(
    fit: Fit, K: ArrayLike, mu: ArrayLike = 0, *, M: ArrayLike = None
) -> MultivariateTest:
    """Test H0: KBM = μ on all responses jointly, by the four usual multivariate tests.

    H = (KB̂M − μ)′(K G⁻K′)⁻(KB̂M − μ) is the hypothesis matrix, and E = M′e′Σ⁻¹eM is the error
    matrix. With λ the eigenvalues of E⁻¹H, Wilks' Λ is ∏ 1/(1 + λ), Pillai's trace is ∑ λ/(1 + λ),
    the Hotelling–Lawley trace is ∑ λ, and Roy's statistic is the largest λ.

    Wilks' and Pillai's tests use the same F approximations as R, and Hotelling–Lawley uses
    McKeon's. Roy's p-value is exact. If K has one row or M has one column, all four are the same
    exact F-test.

    Parameters
    ----------
    fit : Fit
        Of m responses, which may be correlated with each other in any way.
    K : array_like, shape (q, p)
        Redundant rows are allowed, and are not counted.
    mu : float or array_like, shape (q,) or (q, d)
        For one row of K, it may also have the shape (d,).
    M : array_like, shape (m, d), optional
        A column for each combination of the responses; 1-D is one column. By default I.

    Returns
    -------
    MultivariateTest

    Raises
    ------
    GLMError
        If E is singular, as it is when d exceeds the residual degrees of freedom.

    Examples
    --------
    >>> X = [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1], [1, 1]]
    >>> fit = glm.fit(X, [[1, 2], [3, 3], [2, 7], [6, 1], [5, 4], [7, 4]])
    >>> glm.multivariate_test(fit, [0, 1]).wilks
    Wilks' Λ
    statistic       F  df_num  df_den  pvalue
      0.13692  9.4557       2       3   0.051
    """
    model, T = _model_and_error_root(fit, M, "A multivariate test")
    is_per_response = as_floats(mu, "mu").shape == (model.m,)
    if is_per_response and len(read_functions(model, K)) == 1 and model.m > 1:
        require_indexed_by_response(model, mu, "mu")
        mu = as_floats(mu, "mu")[None]
    z = hypothesis(model, K, mu)[0].z
    roots = _eigenvalues(z, T)
    tests = {name: test(roots, model.m, len(z), model.df_resid) for name, test in _CRITERIA.items()}
    return MultivariateTest(roots, **tests, _z=z, _T=T, _notes=dropped_rows(model))


@quiet
def manova(
    fit: Fit,
    terms: Mapping[str, Any] | None = None,
    *,
    kind: Literal[1, 2, 3] = 1,
    M: ArrayLike = None,
    test: Literal["pillai", "wilks", "hotelling_lawley", "roy"] = "pillai",
) -> Manova:
    """The multivariate analysis-of-variance table, as from R's `manova`.

    Each term is tested by one function of the eigenvalues of E⁻¹H, by default Pillai's trace.

    Parameters
    ----------
    fit : Fit
    terms : dict, optional
    kind : {1, 2, 3}
        Both as in `anova`.
    M : array_like, shape (m, d), optional
    test : {"pillai", "wilks", "hotelling_lawley", "roy"}
        Both as in `multivariate_test`.

    Returns
    -------
    Manova

    Examples
    --------
    >>> X = [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1], [1, 1]]
    >>> glm.manova(glm.fit(X, [[1, 2], [3, 3], [2, 7], [6, 1], [5, 4], [7, 4]]))
    Multivariate analysis of variance, type I, by Pillai's trace
        df  statistic       F  df_num  df_den  pvalue
    x1   1    0.86308  9.4557       2       3   0.051
    """
    require_choice(test, "test", tuple(_CRITERIA))
    model, T = _model_and_error_root(fit, M, "Multivariate analysis of variance")
    found, hypotheses = term_hypotheses(model, terms, kind)
    names, effects = tuple(t.name for t in found), [H.z for H, _ in hypotheses]
    with each_warning_once():
        rows = [
            _CRITERIA[test](_eigenvalues(z, T), model.m, len(z), model.df_resid)
            if len(z)
            else _NO_TEST
            for z in effects
        ]
    title = f"Multivariate analysis of variance, type {'I' * kind}, by {_TITLES[test]}"
    notes = [_ROY_NOTE] if test == "roy" else []
    if M is not None or not names:
        notes.append(
            "Each row tests a term's effect on YM. To test the mean of YM, use multivariate_test"
        )
    notes += notes_on_covariates(model, [term.variables for term in found], kind)
    layout = model.table(title, names, "term", [*notes, *dropped_rows(model)])
    df = np.array([len(z) for z in effects], np.intp)
    return Manova(names, df, **_columns(rows), _layout=layout)


def _model_and_error_root(fit: Fit, M: ArrayLike, what: str) -> tuple[Model, FloatArray]:
    """The fit of YM and the triangle T with T′T = E. It is an error if E is singular."""
    model = model_with_error(fit, what)
    model.variance.require_classical(what)
    columns = None if M is None else read_combinations(model, M)
    # Counting comes first, so that very many responses are refused before any work on them.
    d, counted = (model.m, "responses") if columns is None else (columns.shape[1], "columns of M")
    if not (reason := too_few_df(model, d, counted)):
        responses = Responses.of(model, columns, M)
        if not (reason := responses.why_singular()):
            return responses.model, responses.T
    raise GLMError(
        f"{what} needs a nonsingular error matrix E, but {reason}. Test fewer combinations of "
        "the responses with M, or use permutation_test or repeated_measures."
    )


def _eigenvalues(z: FloatArray, T: FloatArray) -> FloatArray:
    return np.linalg.svd(solve_triangular(T, z.T, trans="T"), compute_uv=False) ** 2


def _products(root: FloatArray, name: str) -> FloatArray:
    squared(column_norms(root), name)  # warns if it is out of range
    return root.T @ root


def _columns(tests: Sequence[CriterionTest]) -> dict[str, Any]:
    return {name: np.array([getattr(test, name) for test in tests]) for name in _FIELDS}
