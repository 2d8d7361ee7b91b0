"""Rows of K that compare means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..inputs.arrays import finite
from ..inputs.categories import plain_label
from ..inputs.containers import column_names
from ..inputs.descriptions import UNDESCRIBED, Description, Names, describe
from ..inputs.labels import function_labels, nearest
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .terms import NamedMatrix


@dataclass(frozen=True, eq=False, repr=False)
class LinearFunctions(NamedMatrix):
    """A K whose row labels appear in the tables of tests and intervals.

    Attributes
    ----------
    values : ndarray, shape (q, p)
    labels, column_names : tuple of str
    """

    values: FloatArray
    labels: Names
    column_names: Names
    _origin: Description = UNDESCRIBED
    _cells: tuple[Names, ...] = ()  # each row's level of each factor
    _within: tuple[Names, ...] = ()  # and of each variable of `by`

    def _describe(self) -> Description:
        return replace(self._origin, names=self.column_names, row_names=self.labels)


@dataclass(frozen=True, eq=False)
class _Group:
    """Means that are to be compared with each other, or their comparisons."""

    K: FloatArray
    labels: list[str]
    within: Names
    cells: Sequence[Names] = ()


def suffix(within: Names) -> str:
    """The end of a label, which names its group of `by`."""
    return " | " + ",".join(within) if within else ""


def _groups(means: ArrayLike) -> list[_Group]:
    K = finite(means, "means")
    if K.ndim != 2 or len(K) < 2:
        raise GLMError(f"means has shape {K.shape}; expected a row of K for each of two or more.")
    labels = [str(label) for label in function_labels(means, len(K))]
    known = means if isinstance(means, LinearFunctions) else LinearFunctions(K, (), ())
    cells = known._cells or [(label,) for label in labels]
    rows: dict[Names, list[int]] = {}
    for i, within in enumerate(known._within or [()] * len(K)):
        rows.setdefault(within, []).append(i)
    if len(rows) == len(K):
        raise GLMError("means has one row in each group of `by`; expected two or more to compare.")
    return [
        _Group(K[at], [labels[i].removesuffix(suffix(by)) for i in at], by, [cells[i] for i in at])
        for by, at in rows.items()
    ]


def _joined(
    means: ArrayLike, parts: list[_Group], n_compared: int | None = None
) -> LinearFunctions:
    """The comparisons made in each group, one group after another."""
    K = np.vstack([part.K for part in parts]) if len(parts) > 1 else parts[0].K
    labels = tuple(label + suffix(part.within) for part in parts for label in part.labels)
    within = tuple(part.within for part in parts for _ in part.labels)
    names, given = column_names(means) or (), describe(means)
    origin = Description(names, coding=given.coding, averaged=given.averaged, n_compared=n_compared)
    return LinearFunctions(K, labels, names, _origin=origin, _within=within)


def _differences(group: _Group, first: IntArray, second: IntArray) -> _Group:
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    labels = [f"{group.labels[i]} - {group.labels[j]}" for i, j in pairs]
    return _Group(group.K[first] - group.K[second], labels, group.within)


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
    groups, parts = _groups(means), []
    for group in groups:
        shape = _layout(group) if interaction else (len(group.K),)
        K = group.K.reshape(*shape, -1)
        for axis in range(len(shape)):
            K = K - K.take([0], axis)  # so that what all rows share cancels exactly
            K -= K.mean(axis, keepdims=True)
        labels = group.labels if len(shape) > 1 else [f"{a} - mean" for a in group.labels]
        parts.append(_Group(K.reshape(group.K.shape), labels, group.within))
    return _joined(means, parts)


def _layout(group: _Group) -> tuple[int, ...]:
    shape = tuple(len(set(levels)) for levels in zip(*group.cells, strict=True))
    if len(shape) < 2 or np.prod(shape) != len(group.cells):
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
    groups = _groups(means)
    sizes = [len(group.K) for group in groups]
    shape = sum(k * (k - 1) // 2 for k in sizes), groups[0].K.shape[1]
    require_memory(shape, "K for all the differences", "Use versus_control, or fewer means.")
    parts = [_differences(group, *np.triu_indices(len(group.K), 1)) for group in groups]
    return _joined(means, parts, n_compared=max(sizes))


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
    groups, parts = _groups(means), []
    levels = control if isinstance(control, tuple) else (control,)
    cells = set(product(*map(_spellings, levels)))
    labels = {",".join(cell) for cell in cells}
    for group in groups:
        found = [i for i, cell in enumerate(group.cells) if cell in cells]
        found = found or [i for i, label in enumerate(group.labels) if label in labels]
        if len(found) != 1:
            raise GLMError(
                f"control is {control!r}; expected the label of one mean{suffix(group.within)}. "
                + nearest(str(control), group.labels)
            )
        others = np.delete(np.arange(len(group.K)), found)
        parts.append(_differences(group, others, np.repeat(found, len(others))))
    return _joined(means, parts)


def _spellings(level: Any) -> set[str]:
    """A missing value turns a column of integers into floats, and so the level 1 into "1.0"."""
    is_whole = isinstance(level, int | np.integer) and not isinstance(level, bool)
    return {str(level), label_of(level), str(float(level) if is_whole else level)}


def label_of(value: Any) -> str:
    """For a level, or a value of a covariate."""
    return f"{value:.15g}" if isinstance(value, float) else str(plain_label(value))
