"""What follows a bar in a formula: a label for each row, which is never coded as columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.categories import MISSING, Grouping, combined, plain_label
from ..inputs.types import ArrayLike
from .columns import read_column
from .expressions import Expression
from .variables import INDEX, Data, Factor


@dataclass(frozen=True, eq=False)
class GroupCoding:
    """How the labels are made from one variable, or from the combinations of several."""

    factors: tuple[Expression, ...]

    @property
    def column_names(self) -> list[str]:
        """Of the columns of data that it uses."""
        return [column.name for factor in self.factors for column in factor.computation.inputs]

    def first_groups(self) -> Grouping:
        """Of the rows that set the coding."""
        return _groups([factor.result for factor in self.factors])

    def new_groups(self, columns: Mapping[str, ArrayLike], n: int, index: Any) -> Grouping:
        """Of n new rows, which may have new labels. Without its columns, every label is missing."""
        return _groups([_new_labels(factor, columns, n, index) for factor in self.factors])


def _groups(factors: list[Any]) -> Grouping:
    occurring = [factor.with_levels_in(slice(None)) for factor in factors]
    groupings = [Grouping(factor.values, factor.levels, factor.name) for factor in occurring]
    return combined(groupings, ":".join(factor.name for factor in factors))


def _new_labels(first: Expression, columns: Mapping[str, ArrayLike], n: int, index: Any) -> Factor:
    names = [column.name for column in first.computation.inputs]
    unlabelled = Factor(first.result.name, np.full(n, MISSING), ())
    if not all(name in columns for name in names):
        return unlabelled
    inputs = tuple(read_column(name, columns[name]) for name in names)
    if all(column.missing.all() for column in inputs):
        return unlabelled
    data: Data = {v.name: v.values[np.arange(n) % len(v.values)] for v in inputs} | {INDEX: index}
    first.require_row_wise()
    new: Any = replace(first.computation, inputs=inputs)(data)[0]
    # A date is the same label however it is held, so a seen label is given as it first was.
    seen = {plain_label(level): level for level in getattr(first.result, "levels", ())}
    return replace(new, levels=tuple(seen.get(plain_label(level), level) for level in new.levels))
