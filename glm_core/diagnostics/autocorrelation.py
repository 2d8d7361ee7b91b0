"""The Durbin–Watson test for serial correlation.

Let Δ take first differences, A = Δ′Δ, and M = I − QQ′ project on the residual space, of ν
dimensions. Under the model the Durbin–Watson statistic is distributed as ∑λᵢχᵢ²/∑χᵢ², for the
ν eigenvalues λ of A in that space. So P(D ≤ d) = P(∑(λᵢ − d)χᵢ² ≤ 0). Its mean and variance
need only the traces of MA and (MA)², and a beta distribution with those is close to it [1].

References
----------
.. [1] Durbin and Watson (1971), Testing for serial correlation in least squares regression. III,
   Biometrika 58, 1–19.
.. [2] Imhof (1961), Computing the distribution of quadratic forms in normal variables,
   Biometrika 48, 419–426.
.. [3] Trefethen and Weideman (2014), The exponentially convergent trapezoidal rule, SIAM Review
   56, 385–458.
"""

from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
from scipy import special

from ..estimation.auxiliary import checked_model, unit_residuals
from ..estimation.result import Fit
from ..inference.estimates import warn_if_exact
from ..inputs.arrays import require_choice
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, PerResponse
from ..linalg.norms import EPS, column_norms
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from ..solver.space import ModelSpace

# Up to this many residual degrees of freedom, the eigenvalues take a fraction of a second.
_MOST_EXACT = 1000
_EQUAL = 1e-10  # eigenvalues this close differ by rounding, at 12 digits
_STEPS = 0.2 / 2.0 ** np.arange(8)  # the second is enough unless a few aᵢ dwarf many others
_SETTLED = 1e-11  # halving the step about squares the error, so far less than this is left
_NODES = 40  # at a time, until the integrand has died away
_HALVINGS = 30  # any c is right, so the saddlepoint need not be found to full precision


@dataclass(frozen=True, eq=False, repr=False)
class DurbinWatson(Tabular):
    """The Durbin–Watson test, whose null hypothesis is that successive errors are uncorrelated.

    Attributes
    ----------
    statistic, pvalue : float
    is_exact : bool
        False if the p-value is from the beta approximation.
    """

    statistic: PerResponse
    pvalue: PerResponse
    is_exact: bool
    _COLUMNS, _IS_ONE_ROW = ("statistic", "pvalue"), True


@quiet
def durbin_watson(
    fit: Fit, *, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
) -> DurbinWatson:
    """The Durbin–Watson test for correlation between successive errors.

    The statistic is d = ∑(eᵢ − eᵢ₋₁)²/∑eᵢ² ≈ 2(1 − ρ). Its p-value is exact for up to 1000 residual
    degrees of freedom. With more, it comes from the beta distribution on (0, 4) that has the exact
    mean and variance, which takes time linear in n.

    The rows are taken in order, and the rows on either side of a dropped row count as successive.
    Under weights or a Σ it uses `Fit.whitened_residuals`, so it tests for correlation that Σ does
    not describe. The test is not valid if X includes a lagged y.

    Parameters
    ----------
    fit : Fit
    alternative : {"two-sided", "less", "greater"}
        "greater" is a positive correlation, for which d is small.

    Returns
    -------
    DurbinWatson

    Examples
    --------
    >>> fit = glm.fit(np.ones(8), [1, 2, 4, 5, 7, 6, 4, 3])
    >>> test = glm.durbin_watson(fit, alternative="greater")
    >>> round(test.statistic, 4), round(test.pvalue, 4)
    (0.5714, 0.0052)
    """
    what = "The Durbin–Watson test"
    model, rows = checked_model(fit, what, least=2)
    require_choice(alternative, "alternative", ("two-sided", "less", "greater"))
    d = column_norms(np.diff(unit_residuals(rows, what), axis=0)) ** 2
    space, is_exact = rows.space, model.df_resid <= _MOST_EXACT
    below, above = _exact_tails(space.orthonormal_basis(), d) if is_exact else _beta_tails(space, d)
    two_sided = np.minimum(2 * np.minimum(below, above), 1)
    pvalue = {"greater": below, "less": above, "two-sided": two_sided}[alternative]
    warn_if_exact(model)

    title = "Durbin-Watson test"
    title += "" if alternative == "two-sided" else f", alternative {alternative}"
    notes = [] if is_exact else ["The p-value is from a beta approximation"]
    d, pvalue = map(model.shaped, (d, pvalue))
    return DurbinWatson(d, pvalue, is_exact, _layout=model.table(title, notes=notes))


def _exact_tails(Q: FloatArray, d: FloatArray) -> FloatArray:
    """The exact tail probabilities P(D ≤ d) and P(D ≥ d)."""
    n, r = Q.shape
    require_memory((2, n, n), "The exact distribution's work space", "Fit fewer columns.")
    differences = np.diff(np.linalg.qr(Q, mode="complete")[0][:, r:], axis=0)
    eigenvalues = np.linalg.eigvalsh(differences.T @ differences)
    if np.ptp(eigenvalues) < _EQUAL:
        raise GLMError(
            "With this X, the Durbin–Watson statistic is the same for every y, so it tests "
            "nothing. Add observations or drop columns."
        )
    tails = [[probability_negative(side * (eigenvalues - one)) for one in d] for side in (1, -1)]
    return np.where(np.isnan(d), np.nan, tails)


def _beta_tails(space: ModelSpace, d: FloatArray) -> FloatArray:
    from scipy.sparse import diags

    n, r = space.Sigma.n, space.rank
    Delta = diags([-1.0, 1.0], [0, 1], (n - 1, n))  # takes differences, so that A = Δ′Δ
    QAQ, AQ_squared = space.sum_of_squares(Delta), np.trace(space.sum_of_squares(Delta.T @ Delta))
    trace = 2 * (n - 1) - np.trace(QAQ)
    trace_of_square = 2 * (3 * n - 4) - 2 * AQ_squared + np.vdot(QAQ, QAQ)
    df = n - r
    mean = trace / df
    variance = 2 * (trace_of_square - trace * mean) / (df * (df + 2))
    a, b = (mean * (4 - mean) / variance - 1) * np.array([mean, 4 - mean]) / 4
    return np.array([special.betainc(a, b, d / 4), special.betainc(b, a, 1 - d / 4)])


def probability_negative(a: FloatArray) -> float:
    """P(∑ aᵢχᵢ² < 0), for independent χ²₁ variables.

    The sum has the moment generating function M(s) = Π(1 − 2saᵢ)^(−½). Inverting that along the
    line s = c(1 + iτ), for any c < 0 at which M exists, gives

        P = M(c)/π ∫₀^∞ Re[ Π(1 + iτbᵢ)^(−½) / (1 + iτ) ] dτ,    bᵢ = −2caᵢ/(1 − 2caᵢ).

    Imhof [2] takes c = 0, where a small P is the difference of two large numbers. At the
    saddlepoint, where ∑bᵢ = −2, the integrand starts as a bell with no oscillation, so P keeps its
    digits however small it is. With τ = width·sinh u the tails fall exponentially, and the
    trapezoid rule converges geometrically [3].
    """
    if not a.min() < 0 < a.max():
        return float(a.min() < 0)
    # 2ca = share·a/min(a), where the share runs from 0 at c = 0 to 1 at the pole of M.
    ratios, low, high = a / a.min(), 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        b = -share * ratios / (1 - share * ratios)
        low, high = (share, high) if b.sum() > -2 else (low, share)
    M, integral = np.exp(-np.log1p(-share * ratios).sum() / 2), np.inf
    for step in _STEPS:
        earlier, integral = integral, _integral(b, step)
        if abs(integral - earlier) <= _SETTLED * integral:
            break
    return min(float(M * integral / np.pi), 1.0)


def _integral(b: FloatArray, step: float) -> float:
    width, total = (1 + b @ b / 2) ** -0.5, 0.0
    for start in count(0, _NODES):
        u = step * (np.arange(start, start + _NODES) + 0.5)
        tau = width * np.sinh(u)
        x = np.outer(tau, b)
        modulus = np.exp(-np.log1p(x * x).sum(axis=1) / 4) / np.hypot(1, tau) * np.cosh(u)
        total += modulus @ np.cos(np.arctan(x).sum(axis=1) / 2 + np.arctan(tau))
        if not modulus[-1] > EPS:
            break
    return float(width * step * total)
