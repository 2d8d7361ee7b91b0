"""What each row of K stands for: its level of each factor, and its group of `by`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.columns import objects
from ..inputs.descriptions import Names


@dataclass(frozen=True, eq=False)
class Levels:
    """A variable's level in each row, and the name of that level."""

    variable: str
    values: Sequence[Any]
    names: Sequence[str]
    are_contrasts: bool = False

    def take(self, rows: Sequence[int]) -> Levels:
        values, names = [self.values[i] for i in rows], [self.names[i] for i in rows]
        return Levels(self.variable, values, names, self.are_contrasts)

    def as_array(self) -> Any:
        """Numbers have a numeric type, and anything else stays as it was given."""
        is_plain = {type(value) for value in self.values} in ({int}, {float}, {bool})
        return np.array(self.values) if is_plain else objects(self.values)


@dataclass(frozen=True, eq=False)
class Layout:
    n_rows: int
    factors: tuple[Levels, ...] = ()
    by: tuple[Levels, ...] = ()
    quantity: str = "Estimate"  # what the rows are, for the axis of a plot

    @property
    def variables(self) -> tuple[Levels, ...]:
        return self.factors + self.by

    @property
    def cells(self) -> list[Names]:
        return self.names_in(self.factors)

    @property
    def groups(self) -> list[Names]:
        return self.names_in(self.by)

    def names_in(self, variables: Sequence[Levels]) -> list[Names]:
        """For each row, the name of its level of each of these."""
        return [tuple(v.names[i] for v in variables) for i in range(self.n_rows)]

    def rows_by(self, variables: Sequence[Levels]) -> dict[Names, list[int]]:
        """The rows that have each combination of their levels."""
        rows: dict[Names, list[int]] = {}
        for i, names in enumerate(self.names_in(variables)):
            rows.setdefault(names, []).append(i)
        return rows

    def take(self, rows: Sequence[int]) -> Layout:
        factors, by = (tuple(v.take(rows) for v in some) for some in (self.factors, self.by))
        return Layout(len(rows), factors, by, self.quantity)
