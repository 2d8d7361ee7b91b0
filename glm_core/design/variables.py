"""The variables of a design, and the rules that turn their values into columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.arrays import finite_matrix
from ..inputs.categories import MISSING, level_numbers
from ..inputs.containers import column_names
from ..inputs.descriptions import Names
from ..inputs.labels import require_same_columns
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray
from ..outputs.errors import GLMError

# Values by the variable's name. Those of a formula's expressions are added as they are needed.
Data = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    values: Any  # the level number of each row
    levels: tuple[Any, ...]
    kinds: tuple[str, ...] = ("category",)  # as `column_kinds` gives them

    def read(self, labels: ArrayLike) -> IntArray:
        return level_numbers(labels, self.levels, self.name)

    @property
    def missing(self) -> BoolArray:
        return self.values == MISSING

    @property
    def occurring(self) -> IntArray:
        """The numbers of the levels that some row has."""
        return np.flatnonzero(np.bincount(self.values[~self.missing]))


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: Any  # (n, k)
    kinds: tuple[str, ...]
    sources: Names | None = None  # the names of those k columns in the caller's frame

    def read(self, values: ArrayLike) -> FloatArray:
        x = finite_matrix([values] if np.isscalar(values) else values, self.name)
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


Variable = Factor | Covariate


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
