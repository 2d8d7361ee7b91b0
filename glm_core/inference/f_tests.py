"""The F-test of a linear hypothesis, given as Kβ = μ or as a smaller model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimation.functions import read_equations, require_estimable
from ..estimation.model import ComparesModels, Model
from ..estimation.nesting import gap_between
from ..estimation.result import Fit, model_of, model_with_error
from ..inputs.arrays import probability
from ..inputs.types import ArrayLike, FloatArray, PerResponse
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular, lazy, squared
from ..outputs.tables import Table, one_row
from ..solver.hypotheses import Effects
from .distributions import f_quantile, f_tail
from .estimates import wald_f, warn_if_exact


@dataclass(frozen=True, eq=False, repr=False)
class FTest(Tabular):
    """The F-test of one hypothesis.

    Attributes
    ----------
    statistic, pvalue : float
    df_num, df_den : int
        `df_den` is a float under a robust variance or an estimated Σ.
    Q, sse, sse_h0 : float
        The sum of squares for the hypothesis, the model's SSE, and the SSE under the
        hypothesis, which is their sum. Under a robust variance or an estimated Σ, F is a Wald
        statistic that does not come from these sums, so they are not printed.
    likelihood_ratio : float
        (SSE/SSE_H0)^(n/2), the ratio of the maximized likelihoods with and without the hypothesis.
    """

    statistic: PerResponse
    df_num: int
    df_den: Any
    Q: PerResponse
    sse: PerResponse
    sse_h0: PerResponse
    _likelihood_ratio: PerResponse | GLMError
    _COLUMNS = ("sse", "Q", "sse_h0", "df_num", "df_den", "statistic", "pvalue")
    _IS_ONE_ROW = True

    @lazy
    def pvalue(self) -> PerResponse:
        return f_tail(self.statistic, self.df_num, self.df_den)

    @quiet
    def critical_value(self, alpha: float = 0.05) -> PerResponse:
        """The critical value of F at level α, in the shape of `statistic`."""
        F = f_quantile(probability(alpha, "alpha"), self.df_num, self.df_den)
        return F * np.ones_like(self.statistic)

    @property
    def likelihood_ratio(self) -> PerResponse:
        if isinstance(self._likelihood_ratio, GLMError):
            raise self._likelihood_ratio
        return self._likelihood_ratio

    def _printed(self) -> list[Table]:
        if not isinstance(self._likelihood_ratio, GLMError):
            return [self._table()]
        test = {name: getattr(self, name) for name in ("df_num", "df_den", "statistic", "pvalue")}
        return [replace(self._layout, title="Wald F-test", columns=one_row(**test))]


@quiet
def f_test(fit: Fit, K: ArrayLike, mu: ArrayLike = 0) -> FTest:
    """Test the linear hypothesis H0: Kβ = μ with an F-test.

    With Q = (Kβ̂ − μ)′(K G⁻K′)⁻(Kβ̂ − μ) and q the rank of K, F = (Q/q)/s².

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights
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
    sse     Q  sse_h0  df_num  df_den  statistic  pvalue
    150  1470    1620       1       1        9.8    0.20
    """
    model = model_with_error(fit, "An F-test")
    test = f_test_of(model, *hypothesis(model, K, mu))
    warn_if_exact(model)
    return test


@quiet
def compare(reduced: Fit, full: Fit) -> FTest:
    """Test a reduced model against a full model that contains it, as R's `anova` does for two fits.

    The sum of squares is Q = ‖ŷ_full − ŷ_reduced‖², in the Σ⁻¹ norm, and its degrees of freedom are
    the difference of the ranks. The models need not share columns: nesting is judged from their
    column spaces, offsets and restrictions.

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
    small, large = model_of(reduced, "reduced"), model_of(full, "full")
    for model in (large, small):
        variance = model.variance
        if isinstance(variance, ComparesModels) and (test := variance.own_comparison(small, large)):
            return test
    gap = gap_between(small, model_with_error(full, "An F-test"), ("reduced", "full"))
    if small.df_resid == large.df_resid:
        raise GLMError("reduced and full are the same model, so there is nothing to test.")
    warn_if_exact(large)
    return f_test_of(large, gap)


def hypothesis(model: Model, K: ArrayLike, mu: ArrayLike) -> tuple[Effects, FloatArray]:
    """Read Kβ = μ. Return its effects z, one for each degree of freedom, with z′z = Q; and K."""
    require_estimable(model, K)
    K, mu = read_equations(model, K, mu)
    H = model.solution.effects(K, mu)
    if len(H.z) == 0:
        raise GLMError(
            "There is nothing to test: K is zero, or Kβ is already fixed by a restriction or "
            "by a singular Sigma. Give a row of K whose value is estimated."
        )
    return H, K


def f_test_of(model: Model, H: Effects, K: FloatArray | None = None) -> FTest:
    q, (F, df) = len(H.z), wald_f(model, H, K)
    try:
        model.variance.require_classical("The likelihood ratio")
        ratio = model.shaped(np.exp(-model.n_random / 2 * np.log1p(q * F / df)))
    except GLMError as reason:  # kept for whoever asks
        ratio = reason.with_traceback(None)
    roots = np.array([column_norms(H.z), model.solution.residual_norm])
    F, Q, sse = map(model.shaped, (F, *squared(roots, "A sum of squares")))
    return FTest(F, q, df, Q, sse, sse + Q, ratio, _layout=model.table("F-test", KW=H.Q.T))
