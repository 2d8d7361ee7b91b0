"""Adjustments for multiple comparisons, each as the distribution of the most extreme t statistic.

Adjusted p-values, critical values and simultaneous intervals come from the same tail, so they
always agree. A `df` is a number, or a column with one for each row. Each row is then referred to
the family's distribution on its own df, which may be infinite, or NaN if the row has no test.

References
----------
Hasler and Hothorn (2008), Multiple contrast tests in the presence of heteroscedasticity,
doi:10.1002/bimj.200710466, for max-t with Satterthwaite's degrees of freedom.
"""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..estimation.model import Model
from ..inputs.arrays import require_choice
from ..inputs.descriptions import describe
from ..inputs.types import ArrayLike, BoolArray, FloatArray
from ..linalg.norms import nonzero
from ..outputs.errors import GLMError, UntestableError
from .distributions import f_quantile, f_tail, t_quantile, t_tail
from .estimates import Estimates, joint_distribution
from .max_t import largest_of_rows
from .studentized import Studentized, largest_difference

Adjust = Literal[None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t"]
ADJUSTMENTS = get_args(Adjust)
_METHOD_NAMES = {
    "bonferroni": "Bonferroni's method",
    "holm": "Holm's method",
    "max-t": "the max-t method",
    "scheffe": "Scheffé's method",
    "scheffe-span": "Scheffé's method on K",
    "tukey": "Tukey's method",
}
_SAME = 1e-9  # images of rows that differ by less than this are equal


class Bonferroni(NamedTuple):
    """Bonferroni's adjustment for q one-sided tests. A two-sided test counts as two."""

    q: Any
    df: Any

    def tail(self, t: FloatArray) -> FloatArray:
        return np.minimum(self.q * t_tail(t, self.df), 1.0)

    def multiplier(self, alpha: float) -> Any:
        return t_quantile(alpha / self.q, self.df)


class Holm:
    """Holm's step-down method, which starts from the most extreme of the statistics `t`.

    The row of rank i among k is multiplied by k − i + 1, and is rejected only if all before it are.
    """

    def __init__(self, t: FloatArray, sides: int, df: Any) -> None:
        self.t, self.sides, self.df = t, sides, df
        p = t_tail(t, df)
        self.order = p.argsort(axis=0, kind="stable")
        self.rank, self.k = self.order.argsort(axis=0), (~np.isnan(p)).sum(axis=0)

    def tail(self, t: FloatArray) -> FloatArray:
        """The adjusted p-values. t must be the statistics that gave the ranks."""
        stepwise = Bonferroni(self.sides * (self.k - self.rank), self.df).tail(t)
        in_order = np.take_along_axis(stepwise, self.order, axis=0)
        return np.take_along_axis(np.maximum.accumulate(in_order), self.rank, axis=0)

    def multiplier(self, alpha: float) -> Any:
        rejected = (self.tail(self.t) < alpha).sum(axis=0)  # the steps stop there
        remaining = (self.k - np.minimum(self.rank, rejected)).clip(1)
        return Bonferroni(self.sides * remaining, self.df).multiplier(alpha)


class Scheffe(NamedTuple):
    """Scheffé's method: over a space of d dimensions, scale · max T²/d has the F distribution."""

    d: int
    df: Any
    scale: Any = 1.0

    def tail(self, t: FloatArray) -> FloatArray:
        return f_tail(self.scale * t**2 / self.d, self.d, self.df)

    def multiplier(self, alpha: float) -> Any:
        return np.sqrt(self.d * f_quantile(alpha, self.d, self.df) / self.scale)


class MaximumT(NamedTuple):
    """The exact distribution of max T. The responses share one, or each has its own."""

    each: list[Studentized]
    df: Any

    def tail(self, t: FloatArray) -> FloatArray:
        parts = zip(self.each, np.hsplit(t, len(self.each)), strict=True)
        return np.hstack([one.tail(part, self.df) for one, part in parts])

    def multiplier(self, alpha: float) -> Any:
        return np.hstack([one.quantile(alpha, np.atleast_2d(self.df)) for one in self.each])


# `tail` takes t, (rows, m), to the p-value, and `multiplier` is its inverse.
Family = Bonferroni | Holm | Scheffe | MaximumT


def tukey(k: int, df: Any) -> Family:
    """Tukey's method: over all pairs of k means, √2·max |T| is the studentized range."""
    return Bonferroni(2, df) if k == 2 else MaximumT([largest_difference(k)], df)


def max_t(roots: FloatArray, df: Any, two_sided: bool) -> Family:
    """The max-t method for rows whose covariance is root·root′. Each response may have a root."""
    return MaximumT(list(largest_of_rows(roots, two_sided)), df)


def family(
    model: Model, rows: Estimates, adjust: str | None, K: ArrayLike, *, two_sided: bool
) -> Family:
    """Choose the adjustment, counting the rows that have a test. `K` is as the caller gave it."""
    df, sides = as_column(rows.df), 2 if two_sided else 1
    if adjust is None:
        return Bonferroni(sides, df)
    if isinstance(adjust, str) and adjust == "holm":
        raise GLMError(
            'adjust="holm" is for tests only, because a step-down method has no matching '
            'intervals. Use "bonferroni", or "max-t" for narrower intervals.'
        )
    require_choice(adjust, "adjust", ADJUSTMENTS)
    if not two_sided and adjust not in ("bonferroni", "max-t"):
        raise GLMError(
            f'adjust="{adjust}" is two-sided. Use "max-t", "holm" or "bonferroni" for a '
            "one-sided test."
        )
    tested = (abs(rows.KW) > 0).any(axis=1) & ~np.isnan(rows.se).all(axis=1)
    if not tested.any():
        return Bonferroni(sides, df)
    if adjust == "bonferroni":
        return Bonferroni(sides * int(tested.sum()), df)
    if adjust == "max-t":
        return max_t(model.variance.root(rows.KW[tested]), df, two_sided)
    functions = np.eye(len(rows.KW)) if rows.K is None else rows.K
    if adjust == "tukey":
        return tukey(describe(K).n_compared or _count_means(functions), df)
    try:
        if adjust == "scheffe":
            identity = np.eye(model.solution.dimension)
            return Scheffe(len(identity), *model.variance.joint(identity, lambda: identity))
        span = model.solution.directions(functions[tested])
        return Scheffe(len(span.rows), *joint_distribution(model, span, functions[tested]))
    except UntestableError as reason:
        raise UntestableError(
            f'adjust="{adjust}" needs a joint F-test, which this fit cannot give. {reason} '
            'The adjustments "max-t" and "bonferroni" do not need it.'
        ) from None


def notes_on_family(se: FloatArray, adjust: str | None, K: ArrayLike) -> list[str]:
    """A note if the adjustment pools the groups of `by`, which emmeans would adjust one by one."""
    if adjust in (None, "tukey", "scheffe"):
        return []
    from ..design.comparisons import layout_of  # here, so that a plain t-test does not load it

    layout = layout_of(K, len(se))
    if not layout.by or len(set(layout.groups)) == 1:
        return []
    size = (se > 0).reshape(len(se), -1).any(axis=1).sum()  # the rows that have a test
    by = ", ".join(v.variable for v in layout.by)
    return [f"The adjustment is for one family of {size} tests, over all levels of {by}"]


def adjusted_by(adjust: str | None) -> str:
    """The end of a title, which names the adjustment if there is one."""
    return f", adjusted by {_METHOD_NAMES[adjust]}" if adjust else ""


def as_column(df: Any) -> Any:
    return df if isinstance(df, int) else df[:, None]


def _count_means(K: FloatArray) -> int:
    """For Tukey's method, find how many means the rows of K compare. Refuse any other rows.

    Each row is one coefficient less another; or K is a single coefficient, which is how any coding
    writes the difference of two means; or the rows are all the pairs of k > 2 means.
    """
    has_plus_and_minus = ((K == 1).sum(axis=1) == 1) & ((K == -1).sum(axis=1) == 1)
    if has_plus_and_minus.all() and np.count_nonzero(K) == 2 * len(K):
        return int(K.any(axis=0).sum())
    if len(K) == np.count_nonzero(K) == 1:
        return 2
    k = round((1 + np.sqrt(1 + 8 * len(K))) / 2)
    if k > 2 and k * (k - 1) == 2 * len(K) and _are_all_pairs(K, k):
        return k
    raise GLMError(
        'adjust="tukey" needs the rows of K to be the pairwise differences of a set of means, '
        'as from glm.design.pairwise, and these are not. Use adjust="max-t" for any other rows.'
    )


def _are_all_pairs(K: FloatArray, k: int) -> bool:
    # On a line in general position, rows are equal exactly when their images are.
    line = np.sin(np.arange(1.0, K.shape[1] + 1) ** 2)
    images = K / nonzero(abs(K).max(axis=0)) @ line
    lengths = np.sort(abs(images))

    def are_rows(differences: FloatArray) -> BoolArray:
        nearest = np.minimum(np.searchsorted(lengths, abs(differences) - _SAME), len(K) - 1)
        return abs(lengths[nearest] - abs(differences)) <= _SAME

    # Put two means at the ends of the first row. Each other is a row away from both, and from
    # the remaining k − 3, which rules out the images that agree by chance.
    means, others = np.array([0.0, images[0]]), np.concatenate([images, -images])
    others = others[are_rows(others - images[0])]
    for candidate in others:
        gaps = means - candidate
        fits_the_means = (abs(gaps) > _SAME).all() and are_rows(gaps).all()
        if fits_the_means and are_rows(others - candidate).sum() >= k - 3:
            means = np.append(means, candidate)
    pairs = np.sort(abs(means - means[:, None])[np.triu_indices(len(means), 1)])
    return len(means) == k and np.allclose(pairs, lengths, rtol=0, atol=_SAME)
