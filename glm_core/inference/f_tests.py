"""The F-test of a linear hypothesis, given as Kβ = μ or as a smaller model."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._errors import GLMError, quiet
from .._labels import Names
from .._results import Result, lazy, squared
from .._tables import Table, one_row
from .._types import ArrayLike, FloatArray, PerResponse
from ..estimation.functions import read_equations, require_estimable
from ..estimation.nesting import gap_between
from ..estimation.result import Fit, require_fit, require_residual_df
from ..linalg._constraints import effects
from ..linalg._norms import column_norms
from .estimates import error_scale


@dataclass(frozen=True, eq=False, repr=False)
class FTest(Result):
    """The F-test of one hypothesis.

    Attributes
    ----------
    statistic, pvalue : float
    df_num, df_den : int
    Q, sse, sse_h0 : float
        The sum of squares for the hypothesis, the model's SSE, and the SSE under the
        hypothesis, which is their sum.
    likelihood_ratio : float
        λ = (SSE/SSE_H0)^(n/2), the maximum under the hypothesis over that under the model.
    """

    statistic: PerResponse
    df_num: int
    df_den: int
    Q: PerResponse
    sse: PerResponse
    sse_h0: PerResponse
    likelihood_ratio: PerResponse
    _responses: Names | None

    @lazy
    def pvalue(self) -> PerResponse:
        return special.fdtrc(self.df_num, self.df_den, self.statistic)

    def _table(self) -> Table:
        fields = ("sse", "Q", "sse_h0", "df_num", "df_den", "statistic", "pvalue")
        columns = one_row(**{name: getattr(self, name) for name in fields})
        return Table("F-test", columns, responses=self._responses)


@quiet
def f_test(fit: Fit, K: ArrayLike, mu: ArrayLike = 0) -> FTest:
    """Test H0: Kβ = μ.

    With Q = (Kβ̂ − μ)′(K G⁻K′)⁻(Kβ̂ − μ) and q the rank of K, F = (Q/q)/s².

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p)
        Redundant rows are allowed, and are not counted.
    mu : float or array_like, shape (q,) or (q, m)

    Returns
    -------
    FTest

    Raises
    ------
    NotEstimableError
        If a row of K is not estimable.
    GLMError
        If the rows contradict each other.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.f_test(fit, [0, 1])
    F-test
    sse     Q  sse_h0  df_num  df_den  statistic   pvalue
    150  1470    1620       1       1        9.8  0.19684
    """
    require_residual_df(fit, "An F-test")
    z = hypothesis_effects(fit, K, mu)
    return f_test_of(fit, column_norms(z), len(z), error_scale(fit))


@quiet
def compare(reduced: Fit, full: Fit) -> FTest:
    """Test a model against a larger one that contains it.

    Q = ‖ŷ_full − ŷ_reduced‖², in the Σ⁻¹ norm, on the difference of their ranks. Nesting is
    judged by column space, offsets and restrictions included.

    Parameters
    ----------
    reduced, full : Fit
        Of the same y, with the same Σ.

    Returns
    -------
    FTest

    Examples
    --------
    >>> y = [90, 30, 75]
    >>> test = glm.compare(glm.fit([1, 0, 0.5], y), glm.fit([[1, 0], [0, 1], [0.5, 0.5]], y))
    >>> round(test.statistic, 10)
    9.8
    """
    require_fit(reduced, "reduced")
    require_fit(full, "full")
    require_residual_df(full, "An F-test")
    gap = gap_between(reduced, full, ("reduced", "full"))
    if reduced.df_resid == full.df_resid:
        raise GLMError("reduced and full are the same model, so there is nothing to test.")
    return f_test_of(full, gap, reduced.df_resid - full.df_resid, error_scale(full))


def hypothesis_effects(fit: Fit, K: ArrayLike, mu: ArrayLike) -> FloatArray:
    """z with z′z = Q, with a row for each degree of freedom."""
    require_estimable(fit, K)
    z = effects(fit._factor, *read_equations(fit, K, mu))[1]
    if len(z) == 0:
        raise GLMError(
            "There is nothing to test: K is zero, or Kβ is already fixed by a restriction or "
            "by a singular Sigma. Give a row whose value the data can inform."
        )
    return z


def f_test_of(fit: Fit, root_Q: FloatArray, q: int, s: FloatArray) -> FTest:
    df = fit.df_resid
    F = (root_Q / s) ** 2 / q
    likelihood_ratio = np.exp(-fit._n_random / 2 * np.log1p(q * F / df))

    root_sse = fit._factor.residual_norm
    Q, sse = squared(np.array([root_Q, root_sse]), "A sum of squares")
    F, Q, sse, ratio = map(fit._shaped, (F, Q, sse, likelihood_ratio))
    return FTest(F, q, df, Q, sse, sse + Q, ratio, fit._labels.responses)
