"""The model frame behind a `Design`: the coding of each term, and the values of each variable."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy.linalg import khatri_rao

from ..inputs.categories import MISSING, Grouping, combined
from ..inputs.descriptions import Description
from ..inputs.labels import listing
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray, Names
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .expressions import Expression
from .variables import INDEX, Data, Predictor


@dataclass(frozen=True, eq=False)
class Coded:
    """A variable or an expression, with the rule that codes it as columns. Terms multiply these."""

    name: str
    suffixes: Sequence[str] = ("",)  # what each column adds to the name
    rule: Callable[[Any], FloatArray] | None = None
    state: tuple[Any, ...] = ()  # the levels, centre or knots, for comparing two codings
    expression: Callable[[Data], Any] | None = None

    @property
    def is_factor(self) -> bool:
        return isinstance(self.rule, Contrasts)

    def values(self, data: Data) -> Any:
        """The values before coding: level numbers for a factor, and otherwise columns."""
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


@dataclass(frozen=True, eq=False)
class TermCoding:
    """How the columns of a term are made from its variables."""

    name: str
    variables: tuple[Predictor, ...]  # on the original data
    products: tuple[tuple[Coded, ...], ...]  # a:b without its main effects needs more than one
    scale: float = 1.0

    @property
    def width(self) -> int:
        return sum(prod(len(part.suffixes) for part in parts) for parts in self.products)

    @cached
    def column_names(self) -> Names:
        """The names, with the first variable varying fastest, as in `row_products`."""
        names = []
        for parts in self.products:
            own = [[part.name + suffix for suffix in part.suffixes] for part in reversed(parts)]
            names += [":".join(reversed(each)) if each else "Intercept" for each in product(*own)]
        return tuple(names)

    @property
    def parts(self) -> list[Coded]:
        return [part for parts in self.products for part in parts]

    @property
    def kinds(self) -> list[str]:
        """For each column, the storage type of the least precise variable in it."""
        kinds = [kind for v in self.variables for kind in v.kinds]
        if len(self.variables) == 1 and len(kinds) == self.width:
            return [kind if kind.startswith("float") else "number" for kind in kinds]
        least = min((kind for kind in kinds if kind.startswith("float")), default="number")
        return [least] * self.width

    def columns(self, data: Data, n: int) -> FloatArray:
        require_room(n, self.width, self.name)
        blocks = [row_products([p.columns(data) for p in parts], n) for parts in self.products]
        columns = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return columns if self.scale == 1 else self.scale * columns


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """A factor after a bar, as in y ~ x | firm. It labels the rows, and adds no column to X."""

    factors: Sequence[Expression]  # several for a:b
    groups: Grouping

    @property
    def column_names(self) -> list[str]:
        """The columns of the data that it uses."""
        return [column.name for factor in self.factors for column in factor.computation.inputs]


@dataclass(frozen=True, eq=False)
class RandomCoefficients(GroupTerm):
    """A term such as (x | g): the columns of Z have coefficients that vary among the groups."""

    Z: ModelFrame
    correlated: bool


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """X, with the values from which each of its rows was made, as in R's model frame."""

    X: FloatArray
    terms: tuple[TermCoding, ...]
    variables: Mapping[str, Predictor]
    expressions: Data  # the values of a formula's expressions
    absorbed: tuple[GroupTerm, ...] = ()
    random: tuple[RandomCoefficients, ...] = ()

    @staticmethod
    def build(
        terms: tuple[TermCoding, ...], variables: Mapping[str, Predictor], n: int, known: Data
    ) -> ModelFrame:
        """Compute X. `known` holds the index, and any expressions that are already evaluated."""
        data = {name: v.values for name, v in variables.items()} | known
        require_room(n, p := sum(term.width for term in terms), "X")
        X = np.empty((n, p))
        for term, columns in zip(terms, column_slices(terms), strict=True):
            if term.width:
                X[:, columns] = term.columns(data, n)
        expressions = {key: values for key, values in data.items() if key not in variables}
        expressions.pop(INDEX, None)
        return ModelFrame(X, terms, variables, expressions)

    def __len__(self) -> int:
        return len(self.X)

    @property
    def data(self) -> Data:
        return {name: v.values for name, v in self.variables.items()} | self.expressions

    @property
    def description(self) -> Description:
        absorbed = tuple(factor.groups for factor in self.absorbed)
        return replace(described(self.terms), frame=self, absorbed=absorbed, random=self.random)

    @property
    def kinds(self) -> list[str]:
        return [kind for term in self.terms for kind in term.kinds]

    def take(self, rows: Any) -> ModelFrame:
        variables = {name: replace(v, values=v.values[rows]) for name, v in self.variables.items()}
        expressions = {key: values[rows] for key, values in self.expressions.items()}
        absorbed = tuple(replace(factor, groups=factor.groups[rows]) for factor in self.absorbed)
        random = tuple(replace(r, groups=r.groups[rows], Z=r.Z.take(rows)) for r in self.random)
        return ModelFrame(self.X[rows], self.terms, variables, expressions, absorbed, random)


def groups_of(factors: Sequence[Any]) -> Grouping:
    """The combinations of the factors' levels that occur."""
    occurring = [factor.with_levels_in(slice(None)) for factor in factors]
    groupings = [Grouping(factor.values, factor.levels, factor.name) for factor in occurring]
    return combined(groupings, ":".join(factor.name for factor in factors))


def row_products(matrices: Sequence[FloatArray], n: int) -> FloatArray:
    """The columns of an interaction. As in R, the first matrix's columns vary fastest."""
    if not matrices:
        return np.ones((n, 1))
    return reduce(khatri_rao, [A.T for A in reversed(matrices)]).T


def column_slices(terms: Sequence[TermCoding]) -> list[slice]:
    widths = [term.width for term in terms]
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]


def described(terms: Sequence[TermCoding]) -> Description:
    """The `Description` of the matrix that has these terms side by side."""
    slices = zip(terms, column_slices(terms), strict=True)
    parts = [part for term in terms for part in term.parts]
    return Description(
        names=tuple(name for term in terms for name in term.column_names),
        terms={term.name: columns for term, columns in slices if term.column_names},
        variables={term.name: frozenset(part.name for part in term.parts) for term in terms},
        covariates=frozenset(part.name for part in parts if not part.is_factor),
        coding={part.name: part.state for part in parts},
    )


def require_room(n: int, p: int, name: str) -> None:
    remedy = (
        "Check for a factor with too many levels, or fit the rows in chunks with glm.streaming."
    )
    require_memory((n, p), f"The matrix for {name!r}", remedy)


def require_same_lengths(lengths: dict[str, int]) -> None:
    if len(set(lengths.values())) > 1:
        each = {n: name for name, n in reversed(lengths.items())}
        counts = listing([f"{n} in {name!r}" for n, name in each.items()])
        raise GLMError(
            f"The variables have different numbers of rows: {counts}. They must all have the same "
            "length."
        )
