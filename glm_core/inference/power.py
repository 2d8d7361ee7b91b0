"""The power of the F-test."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimation.fitting import fit_design
from ..estimation.model import Model
from ..estimation.result import model_with_error
from ..inputs.arrays import finite, number, probability
from ..inputs.types import ArrayLike, PerResponse
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from .distributions import f_quantile
from .f_tests import hypothesis

# SciPy's series fails at 0, and for a λ so large that the numerator of F hardly varies.
_NONCENTRALITY = 1e-100, 1e9


@dataclass(frozen=True, eq=False, repr=False)
class Power(Tabular):
    """The power of an F-test, which is the probability that it rejects.

    Attributes
    ----------
    power, noncentrality : float
    df_num, df_den : int
    """

    power: PerResponse
    noncentrality: PerResponse
    df_num: int
    df_den: int
    _COLUMNS, _IS_ONE_ROW = ("power", "noncentrality", "df_num", "df_den"), True


@quiet
def power(
    X: ArrayLike,
    K: ArrayLike,
    beta: ArrayLike,
    mu: ArrayLike = 0,
    *,
    sigma2: float = 1.0,
    Sigma: ArrayLike = None,
    alpha: float = 0.05,
) -> Power:
    """The power of the F-test of Kβ = μ, for a design X and true values of β and σ².

    F has the noncentral F distribution, with λ = (Kβ − μ)′(K G⁻K′)⁻(Kβ − μ)/σ². This is the
    convention of SciPy and R; some texts halve λ.

    Parameters
    ----------
    X : array_like, shape (n, p)
    K : array_like, shape (q, p)
    beta : array_like, shape (p,), or (p, m) for m alternatives
    mu : float or array_like, shape (q,)
    sigma2 : float
        By default 1, so that β is in units of σ.
    Sigma : array_like or Covariance, optional
    alpha : float
        The significance level.

    Returns
    -------
    Power

    Examples
    --------
    >>> X = np.repeat(np.eye(2), 17, axis=0)
    >>> glm.power(X, [1, -1], [1, 0], sigma2=1)
    Power of the F-test
      power  noncentrality  df_num  df_den
    0.80704            8.5       1      32
    """
    from scipy.stats import chi2, ncf

    alpha = probability(alpha, "alpha")
    if number(sigma2, "sigma2") <= 0:
        raise GLMError(f"sigma2 is {sigma2!r}; expected a positive variance.")
    truth = _with_coefficients(model_with_error(fit_design(X, Sigma), "An F-test"), beta)
    z = hypothesis(truth, K, mu)[0].z
    q, df = len(z), truth.df_resid

    noncentrality = (column_norms(z) / np.sqrt(sigma2)) ** 2
    critical = f_quantile(alpha, q, df)
    chance = ncf.sf(critical, q, df, np.clip(noncentrality, *_NONCENTRALITY))
    in_the_limit = chi2.cdf(df * noncentrality / (q * critical), df)
    chance = np.where(noncentrality > _NONCENTRALITY[1], in_the_limit, chance)
    layout = truth.table("Power of the F-test")
    return Power(truth.shaped(chance), truth.shaped(noncentrality), q, df, _layout=layout)


def _with_coefficients(design: Model, beta: ArrayLike) -> Model:
    """The fit that data with these coefficients and no noise would give."""
    given, p = finite(beta, "beta"), design.labels.p
    if given.ndim not in (1, 2) or len(given) != p or given.size == 0:
        raise GLMError(f"beta has shape {given.shape}; expected ({p},), one per column of X.")
    design.labels.check_rows(beta, "beta")
    labels = replace(design.labels, single=given.ndim == 1)
    return replace(design, solution=design.solution.at(given.reshape(p, -1)), labels=labels)
