"""A structure as the caller gives it, with its values for every row before any is dropped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats, missing_rows, require_rows
from ..inputs.categories import Grouping, read_grouping
from ..inputs.containers import column_names, row_labels
from ..inputs.descriptions import Indexed
from ..inputs.labels import require_aligned
from ..inputs.times import Times
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray, Names
from ..outputs.errors import GLMError, a_type
from .term import CovarianceTerm


@dataclass(frozen=True, eq=False)
class Specification:
    """The inside of a `Structure`: its arguments, and how to make its term of Σ from them."""

    name: str
    build: Callable[..., CovarianceTerm]
    inputs: dict[str, Any]  # a Grouping or an array for each argument
    times: dict[str, Times]  # as they were given, for the arrays that hold times
    columns: dict[str, Names | None]  # the names that each argument's columns came with

    def called(self, key: str) -> str:
        """An argument, for a message."""
        own = getattr(self.inputs[key], "name", key)
        return f"{key} of structure.{self.name}" + f", {own}," * (own != key)

    def incomplete_rows(self, n: int, *, drop: bool) -> BoolArray:
        """Which of the n rows of X have a missing value here."""
        found = np.zeros(n, dtype=bool)
        for key, value in self.inputs.items():
            name, is_factor = self.called(key), isinstance(value, Grouping)
            require_rows(value, n, name)
            found |= value.missing if is_factor else missing_rows(value, name)
            if not drop and found.any():
                raise GLMError(
                    f"{name} has a missing value at row {found.argmax()}. Remove or fill it, or "
                    'pass missing="drop" to glm.fit_reml.'
                )
        return found

    def term(self, n: int, used: IntArray | None) -> CovarianceTerm:
        """The term of Σ for the rows in use. A term of (n, n) matrices selects its own rows."""
        inputs = self.inputs if used is None else {k: v[used] for k, v in self.inputs.items()}
        return self.build(**inputs) if inputs else self.build(n, used)


class Structure(Indexed):
    """A part of Σ(θ), made by one of the functions of `glm.structure`, to pass to `fit_reml`.

    It holds no estimates, so you can use one structure in many fits.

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
        """`read` has a Grouping, Times or an array for each argument, and `given` has them raw."""
        require_aligned(**given)
        inputs = {key: value for key, value in read.items() if value is not None}
        times = {key: value for key, value in inputs.items() if isinstance(value, Times)}
        inputs |= {key: value.as_floats() for key, value in times.items()}
        columns = {key: column_names(given[key]) for key in inputs}
        self._specification = Specification(name, build, inputs, times, columns)
        self._index = next((i for g in given.values() if (i := row_labels(g)) is not None), None)

    def __repr__(self) -> str:
        return f"<{self._specification.name} structure>"


def specification_of(structure: object) -> Specification:
    """The specification inside a `Structure`. Anything else is refused."""
    if not isinstance(structure, Structure):
        raise GLMError(
            f"A structure is {a_type(structure)}; expected the result of a function of "
            "glm.structure, each as an argument of its own. Pass a known Σ as Sigma=."
        )
    return structure._specification


def read_groups(groups: ArrayLike) -> Grouping | None:
    return None if groups is None else read_grouping(groups, "groups")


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
