"""The variables of a design, and the rules that turn their values into columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..inputs.arrays import as_columns, as_floats, missing_rows, require_finite
from ..inputs.categories import MISSING, level_numbers
from ..inputs.containers import column_names
from ..inputs.labels import require_same_columns
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray, Names
from ..outputs.errors import GLMError

# Values by the variable's name. Those of a formula's expressions are added as they are needed.
Data = dict[Any, Any]
INDEX = None  # the key of the rows' pandas index, if they have one


class Predictor(Protocol):
    """A column of data."""

    @property
    def name(self) -> str: ...

    @property
    def values(self) -> Any: ...

    @property
    def kinds(self) -> tuple[str, ...]:
        """How it was stored, as `column_kinds` gives it."""

    @property
    def missing(self) -> BoolArray: ...

    def read(self, values: ArrayLike, /, *, allow_missing: bool = False) -> Any:
        """The values of new rows, in the form of its own."""


def with_values(variable: Any, values: Any) -> Any:
    """The same variable on other rows."""
    return replace(variable, values=values)


@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    values: Any  # the level number of each row
    levels: tuple[Any, ...]
    kinds: tuple[str, ...] = ("category",)

    def read(self, labels: ArrayLike, *, allow_missing: bool = False) -> IntArray:
        return level_numbers(labels, self.levels, self.name, allow_missing=allow_missing)

    @property
    def missing(self) -> BoolArray:
        return self.values == MISSING

    @property
    def is_boolean(self) -> bool:
        return all(isinstance(level, bool | np.bool_) for level in self.levels)

    @property
    def occurring(self) -> IntArray:
        """The numbers of the levels that some row has."""
        return np.flatnonzero(np.bincount(self.values - MISSING)[1:])

    def with_levels_in(self, rows: Any) -> Factor:
        """With only the levels that these rows have. Any other row becomes missing."""
        kept = replace(self, values=self.values[rows]).occurring
        if len(kept) == len(self.levels):
            return self
        numbers = np.full(len(self.levels) + 1, MISSING)
        numbers[kept] = np.arange(len(kept))
        levels = tuple(self.levels[i] for i in kept.tolist())
        return replace(self, values=numbers[self.values], levels=levels)


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: Any  # (n, k)
    kinds: tuple[str, ...]
    sources: Names | None = None  # the names of those k columns in the caller's frame

    def read(self, values: ArrayLike, *, allow_missing: bool = False) -> FloatArray:
        is_single = values is None or np.isscalar(values)
        x = as_columns(as_floats([values] if is_single else values, self.name), self.name)
        if missing_rows(x, self.name).any() and not allow_missing:
            require_finite(x, self.name)
        if x.shape[1] != self.values.shape[1]:
            raise GLMError(
                f"{self.name} has shape {x.shape}; expected {self.values.shape[1]} columns, as "
                "when the design was made."
            )
        require_same_columns(column_names(values), self.sources, self.name)
        return x

    @property
    def missing(self) -> BoolArray:
        return np.asarray(np.isnan(self.values).any(axis=1))


@dataclass(frozen=True, eq=False)
class Coded:
    """A variable, or an expression in variables, as columns. A term is a product of these."""

    name: str
    rule: Callable[[Any], FloatArray] | None = None
    learnt: tuple[Any, ...] = ()  # from the data, so that another coding can be told from this
    expression: Callable[[Data], Any] | None = None

    @property
    def is_factor(self) -> bool:
        return isinstance(self.rule, Contrasts)

    def values(self, data: Data) -> Any:
        """Before the rule is applied: level numbers for a factor, and else columns."""
        if self.expression is not None and self.expression not in data:
            data[self.expression] = self.expression(data)
        return data[self.expression or self.name]

    def columns(self, data: Data) -> FloatArray:
        return self.values(data) if self.rule is None else self.rule(self.values(data))


@dataclass(frozen=True, eq=False)
class Contrasts:
    matrix: FloatArray  # a row for each level

    def __call__(self, levels: IntArray) -> FloatArray:
        columns = self.matrix[levels]
        columns[levels == MISSING] = np.nan
        return columns
