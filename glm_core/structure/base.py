"""A structure as the caller gives it: what it knows of each row, before any row is dropped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats, missing_rows, require_rows
from ..inputs.categories import MISSING, categorize
from ..inputs.containers import column_names, library_of, row_labels
from ..inputs.interfaces import Indexed
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray
from ..outputs.errors import GLMError
from .term import CovarianceTerm


@dataclass(frozen=True, eq=False)
class Grouping:
    """A factor whose levels are groups, visits or labels."""

    numbers: IntArray  # of each row's level
    levels: tuple[Any, ...]
    name: str

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: IntArray) -> Grouping:
        """For these rows, with only the levels that they have."""
        kept, numbers = np.unique(self.numbers[rows], return_inverse=True)
        return replace(self, numbers=numbers, levels=tuple(self.levels[i] for i in kept))


@dataclass(frozen=True, eq=False)
class Specification:
    """The inside of a `Structure`: its arguments, and how to make its term of Σ from them."""

    name: str
    build: Callable[..., CovarianceTerm]
    inputs: dict[str, Any]  # a Grouping or an array for each argument

    def incomplete_rows(self, n: int, *, drop: bool) -> BoolArray:
        """Which of the n rows of X have a missing value here."""
        found = np.zeros(n, dtype=bool)
        for key, value in self.inputs.items():
            name = f"{key} of structure.{self.name}"
            require_rows(value, n, name)
            is_factor = isinstance(value, Grouping)
            found |= value.numbers == MISSING if is_factor else missing_rows(value, name)
            if not drop and found.any():
                raise GLMError(
                    f"{name} has a missing value at row {found.argmax()}. Remove or fill it, or "
                    'pass missing="drop" to glm.fit_reml.'
                )
        return found

    def term(self, n: int, used: IntArray | None) -> CovarianceTerm:
        """For the rows in use, out of n. A term of whole matrices selects its own rows."""
        inputs = self.inputs if used is None else {k: v[used] for k, v in self.inputs.items()}
        return self.build(**inputs) if inputs else self.build(n, used)


class Structure(Indexed):
    """A part of Σ(θ), made by one of the functions of `glm.structure`, to pass to `fit_reml`.

    It holds no estimate, so one structure can serve many fits.

    Examples
    --------
    >>> glm.structure.random_effects(["a", "a", "b", "b"])
    <random_effects structure>
    """

    def __init__(
        self,
        name: str,
        build: Callable[..., CovarianceTerm],
        given: dict[str, ArrayLike],
        **read: Any,
    ) -> None:
        """`read` has a Grouping or an array for each argument, and `given` has the arguments."""
        require_aligned(**given)
        inputs = {key: value for key, value in read.items() if value is not None}
        self._specification = Specification(name, build, inputs)
        self._index = next((i for g in given.values() if (i := row_labels(g)) is not None), None)

    def __repr__(self) -> str:
        return f"<{self._specification.name} structure>"


def specification_of(structure: object) -> Specification:
    """The one door from a `Structure` to its specification."""
    if not isinstance(structure, Structure):
        raise GLMError(
            f"A structure is a {type(structure).__name__}; expected the result of a function of "
            "glm.structure, each as an argument of its own. Pass a known Σ as Sigma=."
        )
    return structure._specification


def read_factor(labels: ArrayLike, name: str) -> Grouping:
    """Several columns of labels stand for their combinations, as for classes within schools."""
    names = column_names(labels)
    columns = _columns_of(labels)
    (numbers, levels), *others = [categorize(c, name, allow_missing=True) for c in columns]
    if others:
        codes = np.column_stack([numbers, *(other for other, _ in others)])
        complete, each = (codes != MISSING).all(axis=1), [levels, *(own for _, own in others)]
        found, inverse = np.unique(codes[complete], axis=0, return_inverse=True)
        numbers = np.full(len(codes), MISSING)
        numbers[complete] = inverse.ravel()
        levels = tuple(tuple(own[i] for own, i in zip(each, row, strict=True)) for row in found)
    return Grouping(numbers, levels, ":".join(names) if names else name)


def _columns_of(labels: ArrayLike) -> list[Any]:
    if library_of(labels) in ("pandas", "polars") and hasattr(labels, "columns"):
        columns = [labels[name] for name in labels.columns]
    else:
        array = labels if hasattr(labels, "shape") else np.asarray(labels, object)
        columns = list(array.T) if len(array.shape) == 2 else []
    return columns or [labels]


def read_groups(groups: ArrayLike) -> Grouping | None:
    return None if groups is None else read_factor(groups, "groups")


def read_columns(value: ArrayLike, name: str) -> FloatArray:
    array = as_columns(as_floats(value, name), name)
    if array.size == 0:
        raise GLMError(f"{name} has shape {array.shape}; expected at least one column.")
    return array.copy()


def read_column(value: ArrayLike, name: str) -> FloatArray:
    array = read_columns(value, name)
    if array.shape[1] != 1:
        raise GLMError(f"{name} has shape {array.shape}; expected one number for each row.")
    return array[:, 0]
