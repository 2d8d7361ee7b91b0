"""Decide which variables of a formula form the reference grid of marginal means.

The choice depends on the model, and not on how the data were stored.

A column of the data is a variable of the grid if the caller names it, if a factor only relabels its
values, if it is a covariate from which a number is computed, or if it appears in a comparison.
Every expression that uses it is then evaluated on the grid, so x² is the square of the grid's x.

Any other expression is itself a variable of the grid. So C(x > 3) is a factor, and I(wait.dt.days)
is a covariate that is held at its own mean.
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
from .variables import Covariate, Data, Factor, NumericColumn, Predictor, Variable


@dataclass(frozen=True, eq=False)
class GridDesign:
    """A design, rewritten in terms of the factors and covariates of the reference grid."""

    frame: ModelFrame
    terms: tuple[TermCoding, ...]  # their variables hold the original data
    variables: Mapping[str, Variable]  # on the rows of `frame`
    as_numbers: frozenset[str] = frozenset()  # labels that the model uses only to compute numbers

    def original_values(self, name: str) -> Any:
        """A variable's values in the original data."""
        return next(v.values for term in self.terms for v in term.variables if v.name == name)


def grid_design(frame: ModelFrame, asked: Collection[str]) -> GridDesign:
    parts = [part for term in frame.terms for part in term.parts]
    labels = {p.expression: p.name for p in parts if isinstance(p.expression, Expression)}
    if not labels:
        own = {name: v for name, v in frame.variables.items() if isinstance(v, Variable)}
        return GridDesign(frame, frame.terms, own)
    factors = {e.computation.inputs[0].name for e in labels if _relabels_its_column(e)}
    evaluated = _evaluated_on_grid(list(labels), {*asked, *factors})

    complete = next(iter(labels)).complete
    axes: dict[Any, _Axis] = {}  # by the column's name, or by the expression
    on_grid = {}
    for expression, label in labels.items():
        if expression in evaluated:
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
    return GridDesign(
        frame,
        tuple(_recoded(term, on_grid) for term in frame.terms),
        {axis.first.name: axis.used for axis in axes.values()},
        frozenset(frame.variables.keys() - factor_inputs - set(asked)),
    )


def _inputs(expressions: Iterable[Expression]) -> set[str]:
    return {column.name for e in expressions for column in e.computation.inputs}


def _relabels_its_column(expression: Expression) -> bool:
    """Whether the expression is a factor with a level for each value of a column, like C(k − 1)."""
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


def _evaluated_on_grid(expressions: list[Expression], fixed: set[str]) -> set[Expression]:
    """The expressions to evaluate on the grid. `fixed` has the columns that must be on it."""
    evaluated = {e for e in expressions if _is_always_on_grid(e)}
    while True:
        variables = fixed | _inputs(evaluated)
        # An expression such as lag(x) cannot be evaluated on the grid. It is held at its own mean,
        # unless it would have to change with a factor or with a variable that the caller names.
        more = {e for e in expressions if _inputs([e]) & (variables if e.is_row_wise else fixed)}
        if more <= evaluated:
            return evaluated
        evaluated |= more


def _is_always_on_grid(expression: Expression) -> bool:
    """Whether to evaluate it on the grid in any case, as emmeans does log(x) and I(x > 3)."""
    result, inputs = expression.result, expression.computation.inputs
    if isinstance(result, Covariate):
        is_suitable = all(map(_is_number, inputs))
    else:
        has_times = any(isinstance(column, NumericColumn) and column.is_time for column in inputs)
        is_suitable = result.is_boolean and not expression.hints.is_factor and not has_times
    has_missing = any(column.missing[expression.complete].any() for column in inputs)
    return is_suitable and not has_missing and expression.is_row_wise


def _is_number(column: Predictor) -> bool:
    return isinstance(column, Covariate) or (
        isinstance(column, NumericColumn) and not column.is_time
    )


@dataclass(frozen=True, eq=False)
class _Axis:
    """A column or an expression as a variable of the grid."""

    source: Predictor
    first: Variable  # on the complete rows of the original data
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
        # New rows may add levels. A missing value that an expression fills is a level too.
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
        """Convert values on the grid to the type of the source column."""
        if isinstance(self.first, Factor):
            return self.source.read(objects(self.first.levels), allow_missing=True)[values]
        return self.source.read(values)


def _as_factor(source: Predictor, values: Any) -> Factor:
    if isinstance(source, Factor):
        return replace(source, values=values).with_levels_in(slice(None))
    factor = Factor.of(source.name, values)
    return source.labelled(factor) if isinstance(source, NumericColumn) else factor


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """The values of an expression at points of the grid."""

    axes: list[_Axis]
    expression: Expression | None  # None if the expression is itself a variable of the grid

    def __call__(self, grid: Data) -> Any:
        data = {axis.source.name: axis.stored(grid[axis.source.name]) for axis in self.axes}
        return data[self.axes[0].source.name] if self.expression is None else self.expression(data)


def grid_variables_in(part: Coded) -> set[str]:
    """The variables of the grid on which this part of a term depends."""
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
