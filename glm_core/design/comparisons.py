"""Rows of K that compare means."""

from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from ..inputs.arrays import finite
from ..inputs.containers import column_names
from ..inputs.descriptions import UNDESCRIBED, Description, describe
from ..inputs.labels import function_labels, nearest
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray, Names
from ..outputs.errors import GLMError, quiet
from .layout import Layout, Levels, label_of, spellings, suffix
from .terms import NamedMatrix


@dataclass(frozen=True, eq=False, repr=False)
class LinearFunctions(NamedMatrix):
    """A matrix K with labelled rows. The labels appear in the tables of tests and intervals.

    Attributes
    ----------
    values : ndarray, shape (q, p)
    labels, column_names : tuple of str
    levels : dict of arrays, each of shape (q,)
        For each factor and each variable in `by`, its level in every row. For differences, one
        column called "contrast" replaces the factors.
    """

    values: FloatArray
    labels: Names
    column_names: Names
    _origin: Description = UNDESCRIBED
    _layout: Layout | None = None

    @property
    def levels(self) -> dict[str, Any]:
        return {v.variable: v.as_array() for v in layout_of(self, len(self)).variables}

    def _describe(self) -> Description:
        return replace(self._origin, names=self.column_names, row_names=self.labels)


def layout_of(K: ArrayLike, q: int) -> Layout:
    """The levels that the q rows of K stand for. The rows of a plain array have none."""
    return (K._layout if isinstance(K, LinearFunctions) else None) or Layout(q)


class _Means:
    """The rows of K that are to be compared, each only with those in its own group of `by`."""

    def __init__(self, means: ArrayLike) -> None:
        self.given, self.K = means, finite(means, "means")
        if self.K.ndim != 2 or len(self.K) < 2:
            raise GLMError(f"means has shape {self.K.shape}; expected two or more rows of K.")
        self.layout = layout_of(means, len(self.K))
        self.groups = list(self.layout.rows_by(self.layout.by).values())
        if len(self.groups) == len(self.K):
            raise GLMError("Each group of `by` has only one mean, so there is nothing to compare.")
        self.suffixes = [suffix(group) for group in self.layout.groups]
        labels = zip(function_labels(means, len(self.K)), self.suffixes, strict=True)
        self.labels = [str(label).removesuffix(end) for label, end in labels]

    def comparisons(
        self, K: FloatArray, labels: list[str], layout: Layout, n_compared: int | None = None
    ) -> LinearFunctions:
        if layout.by:
            labels = [label + suffix(by) for label, by in zip(labels, layout.groups, strict=True)]
        names, given = column_names(self.given) or (), describe(self.given)
        origin = Description(names, coding=given.coding, averaged=given.averaged)
        origin = replace(origin, by_own_rows=given.by_own_rows, n_compared=n_compared)
        return LinearFunctions(K, tuple(labels), names, origin, layout)

    def differences(
        self, pairs: list[tuple[int, int]], n_compared: int | None = None
    ) -> LinearFunctions:
        """K for these pairs of rows. In its `levels`, a column "contrast" replaces the factors."""
        first, second = [i for i, _ in pairs], [j for _, j in pairs]
        are_compared = self.layout.quantity in ("Difference", "Effect")
        each = [f"({label})" if are_compared and " - " in label else label for label in self.labels]
        labels = [f"{each[i]} - {each[j]}" for i, j in pairs]
        by, name = tuple(v.take(first) for v in self.layout.by), "contrast"
        while any(v.variable == name for v in by):
            name += "_"
        contrasts = Levels(name, labels, labels, are_contrasts=True)
        layout = Layout(len(pairs), (contrasts,), by, "Difference")
        return self.comparisons(self.K[first] - self.K[second], labels, layout, n_compared)


@quiet
def effects(means: ArrayLike, *, interaction: bool = False) -> LinearFunctions:
    """Build K for the effects: each mean minus the unweighted average of all the means.

    With marginal means, these are the tables of R's `model.tables` in a balanced layout. In an
    unbalanced one every cell still counts equally: they are the effects that sum to zero, which
    type III tests, and do not depend on the order of the terms.

    Parameters
    ----------
    means : LinearFunctions or array_like, shape (k, p)
        Means made with `by` are compared within each of its groups.
    interaction : bool
        For means over several factors, also subtract all effects of lower order. For two
        factors, this gives ȳᵢⱼ − ȳᵢ· − ȳ·ⱼ + ȳ··.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> glm.design.effects([[1, 0], [1, 1]]).values
    array([[ 0. , -0.5],
           [ 0. ,  0.5]])
    """
    means, blocks = _Means(means), []
    for rows in means.groups:
        shape = _factorial_shape(means.layout.take(rows)) if interaction else (len(rows),)
        K = means.K[rows].reshape(*shape, -1)
        for axis in range(len(shape)):
            K = K - K.take([0], axis)  # so that what all rows share cancels exactly
            K -= K.mean(axis, keepdims=True)
        blocks.append(K.reshape(len(rows), -1))
    rows = [i for group in means.groups for i in group]
    labels = [means.labels[i] if interaction else f"{means.labels[i]} - mean" for i in rows]
    layout = replace(means.layout.take(rows), quantity="Effect")
    return means.comparisons(np.vstack(blocks), labels, layout)


def _factorial_shape(layout: Layout) -> tuple[int, ...]:
    shape = tuple(len(set(factor.names)) for factor in layout.factors)
    if len(shape) < 2 or np.prod(shape) != layout.n_rows:
        raise GLMError(
            "An interaction needs a mean for every combination of two or more factors, as from "
            'marginal_means(fit, "a", "b"). For b nested in a, take the effects of '
            'marginal_means(fit, "b", by="a").'
        )
    return shape


@quiet
def pairwise(means: ArrayLike) -> LinearFunctions:
    """Build K for all pairwise differences of means: each mean minus each later one.

    Parameters
    ----------
    means : LinearFunctions or array_like, shape (k, p)
        Means made with `by` are compared within each of its groups.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.factor("g", list("aabbcc"), coding="indicator"))
    >>> glm.design.pairwise(glm.design.marginal_means(X, "g")).labels
    ('a - b', 'a - c', 'b - c')
    """
    means = _Means(means)
    sizes = [len(rows) for rows in means.groups]
    shape = sum(k * (k - 1) // 2 for k in sizes), means.K.shape[1]
    require_memory(shape, "K for all the differences", "Use versus_control, or fewer means.")
    pairs = [pair for rows in means.groups for pair in combinations(rows, 2)]
    return means.differences(pairs, n_compared=max(sizes))


@quiet
def versus_control(means: ArrayLike, control: Any) -> LinearFunctions:
    """Build K for each mean minus the control's mean. For Dunnett's tests, use adjust="max-t".

    Parameters
    ----------
    means : LinearFunctions or array_like, shape (k, p)
        Means made with `by` are compared within each of its groups.
    control : label
        The control's level, or a tuple of levels for several factors. For a plain array of means,
        give the control's row number.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.factor("g", list("aabbcc"), coding="indicator"))
    >>> glm.design.versus_control(glm.design.marginal_means(X, "g"), "b").labels
    ('a - b', 'c - b')
    """
    means, pairs = _Means(means), []
    levels = control if isinstance(control, tuple) else (control,)
    cells = set(product(*map(spellings, levels)))
    labels = {",".join(cell) for cell in cells}
    for rows in means.groups:
        found = [rows[i] for i in _rows_at(cells, means.layout.take(rows))]
        found = found or [i for i in rows if means.labels[i] in labels]
        if len(found) != 1:
            group = " and ".join(f"{v.variable} is {v.names[rows[0]]}" for v in means.layout.by)
            where = f" where {group}" if group else ""
            raise GLMError(
                f"control is {control!r}; expected the label of one mean{where}. "
                + nearest(str(control), [means.labels[i] for i in rows])
            )
        pairs += [(i, found[0]) for i in rows if i != found[0]]
    return means.differences(pairs)


def _rows_at(cells: set[Names], layout: Layout) -> list[int]:
    """Find the rows with these levels. The levels are compared unrounded, unlike the labels."""
    rows = list(zip(*(factor.values for factor in layout.factors), strict=True))
    exact = [i for i, row in enumerate(rows) if tuple(map(str, row)) in cells]
    return exact or [i for i, row in enumerate(rows) if tuple(map(label_of, row)) in cells]
