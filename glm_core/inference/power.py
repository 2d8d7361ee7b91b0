"""The power of the F-test."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import GLMError, quiet
from .._inputs import finite, number, probability
from .._results import Result
from .._tables import Table, one_row
from .._types import ArrayLike, PerResponse
from ..estimation.fitting import fit_design
from ..estimation.result import Fit, require_residual_df
from ..linalg._constraints import restrict
from ..linalg._doubled import Doubled
from ..linalg._norms import column_norms
from .f_tests import hypothesis_effects
from .multiplicity import f_quantile


@dataclass(frozen=True, eq=False, repr=False)
class Power(Result):
    """The chance that an F-test rejects.

    Attributes
    ----------
    power, noncentrality : float
    df_num, df_den : int
    """

    power: PerResponse
    noncentrality: PerResponse
    df_num: int
    df_den: int

    def _table(self) -> Table:
        return Table("Power of the F-test", one_row(**self.__dict__))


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
    """The power of the F-test of Kβ = μ for the design X, if the truth is β and σ².

    F is then noncentral, with λ = (Kβ − μ)′(K G⁻K′)⁻(Kβ − μ)/σ². This is the convention of
    SciPy and R; some texts halve λ.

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
        The size of the test.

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
    truth = _with_coefficients(fit_design(X, Sigma), beta)
    require_residual_df(truth, "An F-test")
    z = hypothesis_effects(truth, K, mu)
    q, df = len(z), truth.df_resid

    noncentrality = (column_norms(z) / np.sqrt(sigma2)) ** 2
    critical = f_quantile(alpha, q, df)
    # SciPy's series fails at 0, and for a λ so large that the numerator of F hardly varies.
    chance = ncf.sf(critical, q, df, np.clip(noncentrality, 1e-100, 1e9))
    chance = np.where(
        noncentrality > 1e9, chi2.cdf(df * noncentrality / (q * critical), df), chance
    )
    return Power(truth._shaped(chance), truth._shaped(noncentrality), q, df)


def _with_coefficients(design: Fit, beta: ArrayLike) -> Fit:
    """The fit that noiseless data from β would give."""
    given, p = finite(beta, "beta"), len(design.names)
    if given.ndim not in (1, 2) or len(given) != p or given.size == 0:
        raise GLMError(f"beta has shape {given.shape}; expected ({p},), one per column of X.")
    design._labels.check_columns(beta, "beta", down=True)
    B = Doubled(given.reshape(p, -1))
    zeros = np.zeros(B.hi.shape[1])
    factor = replace(design._factor.base.in_doubled, gamma=B, residual_norm=zeros)
    if (exact := design._factor.restrictions) is not None:
        factor = restrict(factor, exact.K, factor.times(exact.K, B).hi)
    return replace(design, _factor=factor, _labels=replace(design._labels, single=given.ndim == 1))
