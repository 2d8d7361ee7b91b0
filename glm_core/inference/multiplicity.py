"""The distribution of the most extreme t statistic in a family, under each adjustment.

Adjusted p-values and simultaneous intervals come from the same tail, so they always agree.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from scipy import special

from .._errors import GLMError
from .._inputs import require_choice
from .._types import ArrayLike, FloatArray
from ..estimation.result import Fit
from ..linalg._constraints import rank_of
from .estimates import Estimates
from .max_t import max_t_tail
from .tukey import count_means, studentized_range_tail

Adjust = Literal[None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t"]
ADJUSTMENTS = get_args(Adjust)


class Family(NamedTuple):
    tail: Callable[[Any], Any]  # t ↦ the p-value
    multiplier: Callable[[float], float]  # its inverse


def f_quantile(alpha: float, q: int, df: int) -> float:
    """The value that F exceeds with probability α, from both tails so that neither cancels."""
    return (
        df
        / q
        * special.betainccinv(q / 2, df / 2, alpha)
        / special.betaincinv(df / 2, q / 2, alpha)
    )


def bonferroni(q: int, df: int) -> Family:
    """q one-sided statements; a two-sided one counts twice."""
    return Family(
        lambda t: np.minimum(q * special.stdtr(df, -t), 1.0),
        lambda alpha: np.sqrt(f_quantile(2 * alpha / q, 1, df)),
    )


def scheffe(d: int, df: int) -> Family:
    """Over a space of d dimensions, max T²/d has the F distribution."""
    return Family(
        lambda t: special.fdtrc(d, df, t**2 / d),
        lambda alpha: np.sqrt(d * f_quantile(alpha, d, df)),
    )


def tukey(k: int, df: int) -> Family:
    """Over the differences of k means, √2·max |T| is the studentized range."""
    return _inverted(lambda t: studentized_range_tail(np.sqrt(2) * t, k, df), k * (k - 1), df)


def max_t(root: FloatArray, df: int, two_sided: bool) -> Family:
    """Exactly these rows, with their correlations."""
    rows = np.vstack([root, -root]) if two_sided else root
    return _inverted(max_t_tail(rows, df), len(rows), df)


def _inverted(tail: Callable[[Any], Any], q: int, df: int) -> Family:
    def multiplier(alpha: float) -> float:
        from scipy.optimize import brentq

        above = 1.01 * bonferroni(q, df).multiplier(alpha) + 0.01
        return brentq(lambda t: tail(np.array(t)) - alpha, 0, above, xtol=1e-13)

    return Family(tail, multiplier)


def family(fit: Fit, rows: Estimates, adjust: Adjust, K: ArrayLike, *, two_sided: bool) -> Family:
    """The family of the rows that have a standard error. `K` is as the caller gave it."""
    df, sides = fit.df_resid, 2 if two_sided else 1
    if adjust is None:
        return bonferroni(sides, df)
    require_choice(adjust, "adjust", ADJUSTMENTS)
    if not two_sided and adjust not in ("bonferroni", "max-t"):
        raise GLMError(f'adjust="{adjust}" is two-sided. Use "max-t" or "bonferroni" for one side.')
    live = (abs(rows.root) > 0).any(axis=1)
    if not live.any():
        return bonferroni(sides, df)
    if adjust == "bonferroni":
        return bonferroni(sides * int(live.sum()), df)
    if adjust == "scheffe":
        return scheffe(fit._factor.dimension, df)
    if adjust == "max-t":
        return max_t(rows.root[live], df, two_sided)
    functions = np.eye(len(rows.root)) if rows.K is None else rows.K
    if adjust == "tukey":
        return tukey(getattr(K, "_means", None) or count_means(functions), df)
    return scheffe(rank_of(fit._factor, functions[live]), df)
