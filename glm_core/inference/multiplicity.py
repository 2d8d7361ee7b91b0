"""The distribution of the most extreme t statistic in a family, under each adjustment.

Adjusted p-values, critical values and simultaneous intervals come from the same tail, so they
always agree. A `df` is a number, or a column with one for each row. Each row is then referred to
the family's distribution on its own df, which may be infinite, or NaN if the row has no test.

References
----------
Hasler and Hothorn (2008), Multiple contrast tests in the presence of heteroscedasticity,
doi:10.1002/bimj.200710466, for max-t with Satterthwaite's degrees of freedom.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..estimation.model import Model
from ..inputs.arrays import require_choice
from ..inputs.descriptions import describe
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError, UntestableError
from .distributions import f_quantile, f_tail, t_quantile, t_tail
from .estimates import Estimates, joint_distribution
from .max_t import largest_of_rows
from .studentized import Studentized
from .tukey import count_means, largest_difference

Adjust = Literal[None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t"]
ADJUSTMENTS = get_args(Adjust)


class Family(NamedTuple):
    """A test keeps its family, so these are made from functions that can be pickled."""

    tail: Callable[[Any], Any]  # t ↦ the p-value, for t of shape (rows, m)
    multiplier: Callable[[float], Any]  # its inverse


def bonferroni(q: int, df: Any) -> Family:
    """q one-sided statements; a two-sided one counts twice."""
    return Family(partial(_bonferroni_tail, q, df), partial(_bonferroni_multiplier, q, df))


def _bonferroni_tail(q: Any, df: Any, t: FloatArray) -> FloatArray:
    return np.minimum(q * t_tail(t, df), 1.0)


def _bonferroni_multiplier(q: Any, df: Any, alpha: float) -> Any:
    return t_quantile(alpha / q, df)


def holm(t: FloatArray, sides: int, df: Any) -> Family:
    """Bonferroni's method step by step, from the most extreme of the statistics `t`.

    The row of rank i among k is multiplied by k − i + 1, and is rejected only if all before it are.
    """
    return Family(partial(_holm_tail, sides, df), partial(_holm_multiplier, sides, df, t))


def _holm_steps(df: Any, t: FloatArray) -> tuple[Any, Any]:
    """Each row's rank within its response, from 0, and the number of rows that have a test."""
    p = t_tail(t, df)
    return p.argsort(axis=0, kind="stable").argsort(axis=0), (~np.isnan(p)).sum(axis=0)


def _holm_tail(sides: int, df: Any, t: FloatArray) -> FloatArray:
    rank, k = _holm_steps(df, t)
    stepwise = _bonferroni_tail(sides * (k - rank), df, t)
    in_order = np.take_along_axis(stepwise, rank.argsort(axis=0), axis=0)
    return np.take_along_axis(np.maximum.accumulate(in_order), rank, axis=0)


def _holm_multiplier(sides: int, df: Any, t: FloatArray, alpha: float) -> FloatArray:
    rank, k = _holm_steps(df, t)
    rejected = (_holm_tail(sides, df, t) < alpha).sum(axis=0)  # the steps stop there
    remaining = (k - np.minimum(rank, rejected)).clip(1)
    return _bonferroni_multiplier(sides * remaining, df, alpha)


def scheffe(d: int, df: Any, scale: Any = 1.0) -> Family:
    """Over a space of d dimensions, max T²/d has the F distribution, once scaled as in `Joint`."""
    return Family(partial(_scheffe_tail, d, df, scale), partial(_scheffe_multiplier, d, df, scale))


def _scheffe_tail(d: int, df: Any, scale: Any, t: FloatArray) -> FloatArray:
    return f_tail(scale * t**2 / d, d, df)


def _scheffe_multiplier(d: int, df: Any, scale: Any, alpha: float) -> Any:
    return np.sqrt(d * f_quantile(alpha, d, df) / scale)


def tukey(k: int, df: Any) -> Family:
    """Over the differences of k means, √2·max |T| is the studentized range."""
    return bonferroni(2, df) if k == 2 else _largest([largest_difference(k)], df)


def max_t(roots: FloatArray, df: Any, two_sided: bool) -> Family:
    """Exactly these rows, with the correlations of one root, or of one for each response."""
    return _largest(list(largest_of_rows(roots, two_sided)), df)


def _largest(each: Sequence[Studentized], df: Any) -> Family:
    return Family(partial(_largest_tail, each, df), partial(_largest_multiplier, each, df))


def _largest_tail(each: Sequence[Studentized], df: Any, t: FloatArray) -> FloatArray:
    parts = np.hsplit(t, len(each))
    return np.hstack([one.tail(part, df) for one, part in zip(each, parts, strict=True)])


def _largest_multiplier(each: Sequence[Studentized], df: Any, alpha: float) -> FloatArray:
    return np.hstack([one.quantile(alpha, np.atleast_2d(df)) for one in each])


def family(
    model: Model, rows: Estimates, adjust: Adjust, K: ArrayLike, *, two_sided: bool
) -> Family:
    """The family of the rows that have a standard error. `K` is as the caller gave it."""
    df, sides = as_column(rows.df), 2 if two_sided else 1
    if adjust is None:
        return bonferroni(sides, df)
    require_simultaneous(adjust)
    if not two_sided and adjust not in ("bonferroni", "max-t"):
        raise GLMError(
            f'adjust="{adjust}" is two-sided. Use "max-t", "holm" or "bonferroni" for one side.'
        )
    tested = (abs(rows.KW) > 0).any(axis=1) & ~np.isnan(rows.se).all(axis=1)
    if not tested.any():
        return bonferroni(sides, df)
    if adjust == "bonferroni":
        return bonferroni(sides * int(tested.sum()), df)
    if adjust == "max-t":
        return max_t(model.variance.root(rows.KW[tested]), df, two_sided)
    functions = np.eye(len(rows.KW)) if rows.K is None else rows.K
    if adjust == "tukey":
        return tukey(describe(K).n_compared or count_means(functions), df)
    try:
        if adjust == "scheffe":
            identity = np.eye(model.solution.dimension)
            return scheffe(len(identity), *model.variance.joint(identity, lambda: identity))
        span = model.solution.directions(functions[tested])
        return scheffe(len(span.rows), *joint_distribution(model, span, functions[tested]))
    except UntestableError as reason:
        raise UntestableError(
            f'adjust="{adjust}" rests on a joint test, which "max-t" and "bonferroni" do not need. '
            f"{reason}"
        ) from None


def require_simultaneous(adjust: object) -> None:
    if isinstance(adjust, str) and adjust == "holm":
        raise GLMError(
            'adjust="holm" is for tests: its steps depend on the p-values, so it has no matching '
            'intervals. Use "bonferroni", or the sharper "max-t".'
        )
    require_choice(adjust, "adjust", ADJUSTMENTS)


def as_column(df: Any) -> Any:
    return df if isinstance(df, int) else df[:, None]
