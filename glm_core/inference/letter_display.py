"""Letters that show which means differ: the compact letter display.

Join two means when they do not differ. A letter is then a clique of that graph, and the letters
must cover every edge. With equal standard errors the cliques are runs of the sorted means, which
are the lines that one would draw under them by hand.
"""

from dataclasses import dataclass
from string import ascii_letters
from typing import Any, Literal

import numpy as np

from ..design.comparisons import layout_of, pairwise
from ..estimation.functions import warn_if_offset_left_out
from ..estimation.result import Fit, model_with_error
from ..inputs.arrays import probability
from ..inputs.descriptions import describe
from ..inputs.types import ArrayLike, BoolArray, FloatArray
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Tabular
from .estimates import Estimates, estimates
from .multiplicity import Adjust, adjusted_by, notes_on_family
from .t_tests import TTest, t_test

_EQUAL = 1e-10  # the relative gap that rounding may leave between means which are known to be equal


@dataclass(frozen=True, eq=False, repr=False)
class Letters(Tabular):
    """Means with their letters. Means that share a letter do not differ significantly.

    Attributes
    ----------
    estimate, se : ndarray, shape (k,)
    letters : ndarray of str, shape (k,)
        A mean that is not estimable has none.
    """

    estimate: FloatArray
    se: FloatArray
    letters: Any
    _COLUMNS = ("estimate", "se", "letters")


@quiet
def letters(
    fit: Fit, means: ArrayLike, *, adjust: Adjust | Literal["holm"] = "tukey", alpha: float = 0.05
) -> Letters:
    """Give means a compact letter display, as R's `multcomp::cld` does.

    Two means share a letter if and only if their difference has p ≥ α, by `t_test(fit,
    design.pairwise(means), adjust=adjust)`. The smallest mean has the letter a. After z come A to
    Z, and then a1, b1 and so on.

    Parameters
    ----------
    fit : Fit
    means : LinearFunctions or array_like, shape (k, p)
        Means, slopes or effects. With `by`, each group gets its own letters, starting from a.
    adjust : {"tukey", None, "bonferroni", "scheffe", "scheffe-span", "max-t", "holm"}
    alpha : float

    Returns
    -------
    Letters

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.factor("g", list("ppqqrr"), coding="indicator"))
    >>> fit = glm.fit(X, [1, 3, 5, 7, 9, 11])
    >>> glm.letters(fit, glm.design.marginal_means(fit, "g")).letters.tolist()
    ['a', 'ab', 'b']
    """
    model, alpha = model_with_error(fit, "Comparing means"), probability(alpha, "alpha")
    if describe(means).n_compared:
        raise GLMError(
            "means holds the differences from design.pairwise, but letters compares the means "
            "itself. Pass the means, as in letters(fit, design.marginal_means(fit, ...))."
        )
    if describe(means).are_means:
        remedy = "Pass glm.design.effects(means) instead, which gives the same letters."
        model.require_no_absorbed("A table of means", remedy)
    if not model.variance.s.all():
        raise GLMError("The fit is exact, so there is no error variance for comparing the means.")
    differences = pairwise(means)
    rows = estimates(model, means, "means")
    warn_if_offset_left_out(model, means)
    tests = t_test(fit, differences, adjust=adjust)
    of_pairs = _pvalues(tests, rows)

    layout, start = layout_of(means, len(rows.value)), 0
    found = np.full(rows.value.shape, "", object)
    for group in layout.rows_by(layout.by).values():
        first, second = np.triu_indices(len(group), 1)  # in the order of `pairwise`
        for j in range(model.m):
            pvalue = np.eye(len(group))
            pvalue[first, second] = pvalue[second, first] = of_pairs[start : start + len(first), j]
            found[group, j] = _assign_letters(rows.value[group, j], pvalue, alpha)
        start += len(first)

    title = f"Letters at the {alpha:g} level{adjusted_by(adjust)}"
    notes = ["Rows that share a letter do not differ significantly"]
    if layout.by:
        notes[0] += f", within each level of {', '.join(v.variable for v in layout.by)}"
        notes += notes_on_family(tests.se, adjust, differences)
    table = model.table(title, rows.labels, notes=notes, KW=rows.KW)
    return Letters(*map(model.shaped, (rows.value, rows.se, found)), _layout=table)


def _pvalues(tests: TTest, means: Estimates) -> FloatArray:
    """The p-values, (pairs, m). A difference that is fixed gets 1 if it is 0, and else 0."""
    m = means.value.shape[1]
    gap, se, pvalue = (v.reshape(-1, m) for v in (tests.estimate, tests.se, tests.pvalue))
    size = np.fmax.reduce(np.vstack([abs(means.value), means.se]), axis=0)
    return np.where(se == 0, abs(gap) <= _EQUAL * size, pvalue)


def _assign_letters(means: FloatArray, pvalue: FloatArray, alpha: float) -> list[str]:
    """The letters of each mean, given the p-value of each pair."""
    order = np.argsort(means, kind="stable")[: np.count_nonzero(~np.isnan(means))]
    pvalue = pvalue[np.ix_(order, order)]
    if np.isnan(pvalue).any():
        raise GLMError(
            "Some of the differences have no test, so letters cannot say whether those means "
            "differ. Find them with t_test(fit, design.pairwise(means)), and leave them out."
        )
    found = [""] * len(means)
    for number, clique in enumerate(_cliques(pvalue >= alpha)):
        round_, letter = divmod(number, len(ascii_letters))
        for i in order[clique].tolist():
            found[i] += f"{ascii_letters[letter]}{round_ or ''}"
    return found


def _cliques(alike: BoolArray) -> list[list[int]]:
    """Cliques of the graph `alike` that cover all its edges, with none that could be dropped."""
    cliques, covers = [], np.zeros(alike.shape, np.intp)
    for i in range(len(alike)):
        while (uncovered := alike[i] & (covers[i] == 0)).any():
            members, may_join = [], alike[i].copy()
            while may_join.any():
                wanted = may_join & uncovered
                members.append(j := int((wanted if wanted.any() else may_join).argmax()))
                may_join &= alike[j]
                may_join[j] = False
            cliques.append(sorted(members))
            covers[np.ix_(members, members)] += 1
    needed = []
    for members in cliques:
        if covers[np.ix_(members, members)].min() > 1:
            covers[np.ix_(members, members)] -= 1
        else:
            needed.append(members)
    return sorted(needed)
