"""What each row of K stands for: its levels, its group of `by`, and their labels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.categories import plain_label
from ..inputs.columns import objects
from ..inputs.types import Names

_FEWEST_DIGITS, _ALL_DIGITS = 5, 17
_TYPED_DIGITS = 10  # a number with no more digits was probably typed, so it is not rounded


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
        """The levels as an array, which is numeric for numbers and otherwise holds objects."""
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
        """For each row, the names of its levels of these variables."""
        return [tuple(v.names[i] for v in variables) for i in range(self.n_rows)]

    def rows_by(self, variables: Sequence[Levels]) -> dict[Names, list[int]]:
        """Group the rows by their levels of these variables."""
        rows: dict[Names, list[int]] = {}
        for i, names in enumerate(self.names_in(variables)):
            rows.setdefault(names, []).append(i)
        return rows

    def take(self, rows: Sequence[int]) -> Layout:
        factors, by = (tuple(v.take(rows) for v in some) for some in (self.factors, self.by))
        return Layout(len(rows), factors, by, self.quantity)


def label_of(value: Any) -> str:
    """Write a value unrounded, and without the ".0" of a whole number."""
    return f"{value:.15g}" if isinstance(value, float) else str(plain_label(value))


def short_names(levels: Sequence[Any], in_full: Callable[[Any], str] = str) -> list[str]:
    """Name the levels, rounding long numbers to as few digits as keep the names distinct."""
    n_distinct = len(set(levels))
    for digits in range(_FEWEST_DIGITS, _ALL_DIGITS + 1):
        names = [_rounded(x, digits) if _is_long(x) else in_full(x) for x in levels]
        # "2" beside "2.0" would not do, so compare the numbers that the names stand for.
        read = {float(name) if _is_long(x) else x for x, name in zip(levels, names, strict=True)}
        if len(read) == n_distinct:
            break
    return names


def _is_long(level: Any) -> bool:
    is_number = isinstance(level, float) and math.isfinite(level)
    return is_number and float(f"{level:.{_TYPED_DIGITS}g}") != level


def _rounded(x: float, digits: int) -> str:
    before_point = len(f"{abs(x):.0f}")
    return f"{x:.{before_point if digits < before_point < _ALL_DIGITS else digits}g}"


def spellings(level: Any) -> set[str]:
    """The ways to write a level. 1 may be "1.0", as a missing value turns integers into floats."""
    is_whole = isinstance(level, int | np.integer) and not isinstance(level, bool)
    return {str(level), label_of(level), str(float(level) if is_whole else level)}


def suffix(within: Names) -> str:
    """The end of a label, which names its group of `by`."""
    return " | " + ",".join(within) if within else ""
