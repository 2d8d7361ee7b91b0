"""Upper tail probabilities and quantiles of t and F, for any degrees of freedom up to infinity."""

from typing import Any

import numpy as np
from scipy import special

MOST_DF = 1e15  # beyond this, t is normal to 12 digits as far out as a tail of 10⁻¹²


def t_tail(t: Any, df: Any) -> Any:
    return special.stdtr(df, -t)


def f_tail(F: Any, q: Any, df: Any) -> Any:
    tail, is_huge = special.fdtrc(q, df, F), df > MOST_DF
    return np.where(is_huge, special.chdtrc(q, q * F), tail)[()] if np.any(is_huge) else tail


def f_quantile(alpha: Any, q: Any, df: Any) -> Any:
    """The value that F exceeds with probability α. Using both tails avoids cancellation."""
    if np.any(is_huge := df > MOST_DF):
        finite = f_quantile(alpha, q, np.where(is_huge, 1.0, df))
        return np.where(is_huge, special.chdtri(q, alpha) / q, finite)[()]
    odds = special.betainccinv(q / 2, df / 2, alpha) / special.betaincinv(df / 2, q / 2, alpha)
    return df / q * odds


def t_quantile(alpha: Any, df: Any) -> Any:
    """The value that t exceeds with probability α."""
    return np.sign(0.5 - alpha) * np.sqrt(f_quantile(2 * np.minimum(alpha, 1 - alpha), 1, df))
