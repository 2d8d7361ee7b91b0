"""The variables over which a formula's means are taken.

Means follow the model, and not the way in which the data were stored:

- A column stays a variable if the caller asks about it, or if a factor is just its values under
  other names. So does a covariate from which a number is computed, and a column in a comparison.
  Every expression that uses it is evaluated at its value, so that x² is the square of x.
- Any other expression becomes a variable itself. So C(x > 3) is a factor, and I(wait.dt.days) is a
  covariate with a mean of its own.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats
from ..inputs.categories import categorize
from ..inputs.columns import objects
from ..inputs.types import BoolArray
from .expressions import Expression
from .frame import Coded, ModelFrame, TermCoding
from .variables import Covariate, Data, Factor, Measured, Predictor, Variable


@dataclass(frozen=True, eq=False)
class Roles:
    """A design whose variables are all factors and covariates."""

    frame: ModelFrame
    terms: tuple[TermCoding, ...]  # with the variables of the rows that set the coding
    variables: Mapping[str, Variable]  # of the rows of X
    as_numbers: frozenset[str] = frozenset()  # labels that the model uses only to compute numbers

    def as_coded(self, name: str) -> Any:
        """A variable's values in the rows that set the coding."""
        return next(v.values for term in self.terms for v in term.variables if v.name == name)


def roles_of(frame: ModelFrame, asked: Collection[str]) -> Roles:
    parts = [part for term in frame.terms for part in term.parts]
    labels = {p.expression: p.name for p in parts if isinstance(p.expression, Expression)}
    if not labels:
        own = {name: v for name, v in frame.variables.items() if isinstance(v, Variable)}
        return Roles(frame, frame.terms, own)
    factors = {e.computation.inputs[0].name for e in labels if _relabels_its_column(e)}
    following = _following(list(labels), {*asked, *factors})

    complete = next(iter(labels)).complete
    axes: dict[Any, _Axis] = {}  # by the column's name, or by the expression
    on_grid = {}
    for expression, label in labels.items():
        if expression in following:
            inputs = expression.computation.inputs
            for column in (c for c in inputs if c.name not in axes):
                values = frame.variables[column.name].values
                axes[column.name] = _Axis.of(column, values, complete, column.name in factors)
            on_grid[expression] = _OnGrid([axes[column.name] for column in inputs], expression)
        else:
            while label in frame.variables:
                label += "′"
            result = replace(expression.result, name=label)
            axes[expression] = _Axis.of(result, frame.expressions[expression], complete, False)
            on_grid[expression] = _OnGrid([axes[expression]], None)
    factor_inputs = _inputs([e for e in labels if isinstance(e.result, Factor)])
    return Roles(
        frame,
        tuple(_recoded(term, on_grid) for term in frame.terms),
        {axis.first.name: axis.used for axis in axes.values()},
        frozenset(frame.variables.keys() - factor_inputs - set(asked)),
    )


def _inputs(expressions: Iterable[Expression]) -> set[str]:
    return {column.name for e in expressions for column in e.computation.inputs}


def _relabels_its_column(expression: Expression) -> bool:
    """Whether it is a factor with a level for each value of one column, as C(k − 1) is."""
    column, *others = expression.computation.inputs
    result, rows = expression.result, expression.complete
    if others or not isinstance(result, Factor) or column.values.ndim > 1:
        return False
    code = expression.computation.code
    if code is None or code.declares_column:
        return True
    if column.missing[rows].any() or not expression.is_row_wise:
        return False
    n_values = len(categorize(column.values[rows], column.name)[1])
    return n_values == len(result.with_levels_in(rows).levels)


def _following(expressions: list[Expression], fixed: set[str]) -> set[Expression]:
    """Those that are evaluated from their columns. `fixed` has columns that must be variables."""
    following = {e for e in expressions if _follows_by_itself(e)}
    while True:
        variables = fixed | _inputs(following)
        # What depends on other rows has no value on the grid. It has a mean of its own, unless it
        # would have to change with a factor, or with what the caller holds.
        more = {e for e in expressions if _inputs([e]) & (variables if e.is_row_wise else fixed)}
        if more <= following:
            return following
        following |= more


def _follows_by_itself(expression: Expression) -> bool:
    """As log(x) and I(x > 3) do in emmeans."""
    result, inputs = expression.result, expression.computation.inputs
    if isinstance(result, Covariate):
        is_suitable = all(map(_is_number, inputs))
    else:
        has_times = any(isinstance(column, Measured) and column.is_time for column in inputs)
        is_suitable = result.is_boolean and not expression.about.is_factor and not has_times
    has_gaps = any(column.missing[expression.complete].any() for column in inputs)
    return is_suitable and not has_gaps and expression.is_row_wise


def _is_number(column: Predictor) -> bool:
    return isinstance(column, Covariate) or (isinstance(column, Measured) and not column.is_time)


@dataclass(frozen=True, eq=False)
class _Axis:
    """A column or an expression as a variable of the grid."""

    source: Predictor
    first: Variable  # on the complete rows among those that set the coding
    used: Variable  # on the rows of X

    @staticmethod
    def of(source: Predictor, values: Any, complete: BoolArray, is_factor: bool) -> _Axis:
        name = source.name
        is_same = values is source.values and complete.all()  # as is usual, and then read once
        both = [values] if is_same else [source.values[complete], values]
        if _is_number(source) and not is_factor:
            numbers = [Covariate(name, as_columns(as_floats(x, name), name)) for x in both]
            return _Axis(source, numbers[0], numbers[-1])
        factors = [_as_factor(source, x) for x in both]
        first, used = factors[0], factors[-1]
        # New rows may add levels. A gap that an expression fills is a level too.
        levels = tuple(dict.fromkeys([*first.levels, *used.levels]))
        first = replace(first, levels=levels)
        used = first if is_same else used.with_levels(levels)
        if first.missing.any() or used.missing.any():
            first, used = (
                Factor(name, np.where(f.missing, len(levels), f.values), (*levels, None))
                for f in (first, used)
            )
        return _Axis(source, first, used)

    def stored(self, values: Any) -> Any:
        """Values on the grid, in the form that the source has."""
        if isinstance(self.first, Factor):
            return self.source.read(objects(self.first.levels), allow_missing=True)[values]
        return self.source.read(values)


def _as_factor(source: Predictor, values: Any) -> Factor:
    if isinstance(source, Factor):
        return replace(source, values=values).with_levels_in(slice(None))
    factor = Factor.of(source.name, values)
    return source.labelled(factor) if isinstance(source, Measured) else factor


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """The values of an expression at points of the grid."""

    axes: list[_Axis]
    expression: Expression | None  # None if it is its one axis

    def __call__(self, grid: Data) -> Any:
        data = {axis.source.name: axis.stored(grid[axis.source.name]) for axis in self.axes}
        return data[self.axes[0].source.name] if self.expression is None else self.expression(data)


def variables_in(part: Coded) -> set[str]:
    """Those on which a part of one of the terms of `Roles` depends."""
    if isinstance(part.expression, _OnGrid):
        return {axis.source.name for axis in part.expression.axes}
    return {part.name}


def _recoded(term: TermCoding, on_grid: Mapping[Any, _OnGrid]) -> TermCoding:
    variables = {axis: axis.first for part in term.parts for axis in on_grid[part.expression].axes}
    products = tuple(
        tuple(replace(part, expression=on_grid[part.expression]) for part in parts)
        for parts in term.products
    )
    return replace(term, variables=tuple(variables.values()), products=products)
