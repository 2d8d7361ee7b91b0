"""Rows of K that compare means."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..inputs.arrays import finite
from ..inputs.containers import column_names
from ..inputs.descriptions import UNDESCRIBED, Description, describe
from ..inputs.labels import function_labels, nearest
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray, IntArray, Names
from ..outputs.errors import GLMError, quiet
from .layout import Layout, Levels, label_of, spellings, suffix
from .terms import NamedMatrix


@dataclass(frozen=True, eq=False, repr=False)
class LinearFunctions(NamedMatrix):
    """A K whose row labels appear in the tables of tests and intervals.

    Attributes
    ----------
    values : ndarray, shape (q, p)
    labels, column_names : tuple of str
    levels : dict of arrays, each of shape (q,)
        Each factor's level in every row, and then those of `by`. For differences, the factors
        give way to one column, "contrast".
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
    """Of its q rows. Those of a plain array have no levels."""
    return (K._layout if isinstance(K, LinearFunctions) else None) or Layout(q)


@dataclass(frozen=True, eq=False)
class _Group:
    """Means that are to be compared with each other, or their comparisons."""

    K: FloatArray
    labels: list[str]
    within: Names
    rows: list[int]  # among all the means; for a difference, that of its first


def _groups(means: ArrayLike) -> tuple[list[_Group], Layout]:
    K = finite(means, "means")
    if K.ndim != 2 or len(K) < 2:
        raise GLMError(f"means has shape {K.shape}; expected a row of K for each of two or more.")
    labels = [str(label) for label in function_labels(means, len(K))]
    layout = layout_of(means, len(K))
    rows = layout.rows_by(layout.by)
    if len(rows) == len(K):
        raise GLMError("means has one row in each group of `by`; expected two or more to compare.")
    groups = [
        _Group(K[at], [labels[i].removesuffix(suffix(by)) for i in at], by, at)
        for by, at in rows.items()
    ]
    return groups, layout


def _joined(
    means: ArrayLike, parts: list[_Group], layout: Layout, n_compared: int | None = None
) -> LinearFunctions:
    """The comparisons made in each group, one group after another."""
    K = np.vstack([part.K for part in parts]) if len(parts) > 1 else parts[0].K
    labels = tuple(label + suffix(part.within) for part in parts for label in part.labels)
    names, given = column_names(means) or (), describe(means)
    origin = Description(names, coding=given.coding, averaged=given.averaged, n_compared=n_compared)
    origin = replace(origin, by_own_rows=given.by_own_rows)
    return LinearFunctions(K, labels, names, origin, layout)


def _differences(group: _Group, first: IntArray, second: IntArray) -> _Group:
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    labels = [f"{group.labels[i]} - {group.labels[j]}" for i, j in pairs]
    rows = np.take(group.rows, first).tolist()
    return _Group(group.K[first] - group.K[second], labels, group.within, rows)


def _as_contrasts(parts: list[_Group], of_means: Layout) -> Layout:
    """Differences keep their groups of `by`, and have their labels in place of the factors."""
    labels = [label for part in parts for label in part.labels]
    rows = [i for part in parts for i in part.rows]
    by, name = tuple(v.take(rows) for v in of_means.by), "contrast"
    while any(v.variable == name for v in by):
        name += "_"
    return Layout(len(rows), (Levels(name, labels, labels, are_contrasts=True),), by, "Difference")


@quiet
def effects(means: ArrayLike, *, interaction: bool = False) -> LinearFunctions:
    """K for each mean less the grand mean, which is the plain average of them all.

    With marginal means, these are the tables of R's `model.tables` in a balanced layout. In an
    unbalanced one every cell still counts equally: they are the effects that sum to zero, which
    type III tests, and do not depend on the order of the terms.

    Parameters
    ----------
    means : LinearFunctions or array_like, shape (k, p)
        Means made with `by` are compared within each of its groups.
    interaction : bool
        For means over several factors, take out all effects of lower order too. For two
        factors that leaves μᵢⱼ − μᵢ· − μ·ⱼ + μ··.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> glm.design.effects([[1, 0], [1, 1]]).values
    array([[ 0. , -0.5],
           [ 0. ,  0.5]])
    """
    (groups, layout), parts = _groups(means), []
    for group in groups:
        shape = _crossing(layout.take(group.rows)) if interaction else (len(group.K),)
        K = group.K.reshape(*shape, -1)
        for axis in range(len(shape)):
            K = K - K.take([0], axis)  # so that what all rows share cancels exactly
            K -= K.mean(axis, keepdims=True)
        labels = group.labels if len(shape) > 1 else [f"{a} - mean" for a in group.labels]
        parts.append(replace(group, K=K.reshape(group.K.shape), labels=labels))
    in_order = layout.take([i for group in groups for i in group.rows])
    return _joined(means, parts, replace(in_order, quantity="Effect"))


def _crossing(layout: Layout) -> tuple[int, ...]:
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
    """K for all k(k − 1)/2 differences, each mean less each later one.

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
    groups, layout = _groups(means)
    sizes = [len(group.K) for group in groups]
    shape = sum(k * (k - 1) // 2 for k in sizes), groups[0].K.shape[1]
    require_memory(shape, "K for all the differences", "Use versus_control, or fewer means.")
    parts = [_differences(group, *np.triu_indices(len(group.K), 1)) for group in groups]
    return _joined(means, parts, _as_contrasts(parts, layout), n_compared=max(sizes))


@quiet
def versus_control(means: ArrayLike, control: Any) -> LinearFunctions:
    """K for each mean less that of a control. With adjust="max-t" its tests are Dunnett's.

    Parameters
    ----------
    means : LinearFunctions or array_like, shape (k, p)
        Means made with `by` are compared within each of its groups.
    control : label
        Its level, or a tuple with its level of each factor. For a plain array, its row number.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.factor("g", list("aabbcc"), coding="indicator"))
    >>> glm.design.versus_control(glm.design.marginal_means(X, "g"), "b").labels
    ('a - b', 'c - b')
    """
    (groups, layout), parts = _groups(means), []
    levels = control if isinstance(control, tuple) else (control,)
    cells = set(product(*map(spellings, levels)))
    labels = {",".join(cell) for cell in cells}
    for group in groups:
        found = _rows_at(cells, layout.take(group.rows))
        found = found or [i for i, label in enumerate(group.labels) if label in labels]
        if len(found) != 1:
            raise GLMError(
                f"control is {control!r}; expected the label of one mean{suffix(group.within)}. "
                + nearest(str(control), group.labels)
            )
        others = np.delete(np.arange(len(group.K)), found)
        parts.append(_differences(group, others, np.repeat(found, len(others))))
    return _joined(means, parts, _as_contrasts(parts, layout))


def _rows_at(cells: set[Names], layout: Layout) -> list[int]:
    """By their levels in full, since labels may be rounded."""
    rows = list(zip(*(factor.values for factor in layout.factors), strict=True))
    exact = [i for i, row in enumerate(rows) if tuple(map(str, row)) in cells]
    return exact or [i for i, row in enumerate(rows) if tuple(map(label_of, row)) in cells]
