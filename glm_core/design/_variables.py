"""A variable of a design, with the rule that turns its values into columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import GLMError
from .._inputs import finite_matrix
from .._labels import Names, listing
from .._types import ArrayLike, FloatArray, IntArray
from ._codings import Polynomials


@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    column_names: Names
    levels: tuple[Any, ...]
    contrasts: FloatArray  # a row per level
    values: IntArray  # the level of each row

    def read(self, labels: ArrayLike) -> IntArray:
        return level_numbers(read_labels(labels, self.name), self.levels, self.name)

    def columns(self, values: IntArray) -> FloatArray:
        return self.contrasts[values]

    def typical(self) -> FloatArray:
        """The columns averaged over the levels, each with the same weight."""
        return self.contrasts.mean(axis=0, keepdims=True)


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    column_names: Names
    polynomials: Polynomials | None
    values: FloatArray  # (n, k)

    def read(self, values: ArrayLike) -> FloatArray:
        x = finite_matrix([values] if np.isscalar(values) else values, self.name)
        if x.shape[1] != self.values.shape[1]:
            raise GLMError(
                f"{self.name} has shape {x.shape}; expected {self.values.shape[1]} columns, as "
                "when the design was made."
            )
        return x

    def columns(self, values: FloatArray) -> FloatArray:
        return values if self.polynomials is None else self.polynomials(values[:, 0])

    def typical(self) -> FloatArray:
        """The columns at the variable's mean."""
        return self.columns(self.values.mean(axis=0, keepdims=True))


Variable = Factor | Covariate


def read_labels(labels: ArrayLike, name: str) -> list[Any]:
    if np.ma.isMaskedArray(labels) and labels.ndim == 1:
        found = labels.tolist()
    else:
        array = np.atleast_1d(
            np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)
        )
        if array.ndim != 1 or len(array) == 0:
            raise GLMError(f"{name} has shape {array.shape}; expected one label for each row.")
        found = array.tolist()
    try:
        missing = [label for label in dict.fromkeys(found) if _is_missing(label)]
    except TypeError as error:
        raise GLMError(f"{name} holds lists; expected one plain label for each row.") from error
    if missing:
        row = next(i for i, label in enumerate(found) if label is missing[0])
        raise GLMError(f"{name} has a missing label at row {row}. Drop the row, or label it.")
    return found


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or label != label


def level_numbers(labels: list[Any], levels: tuple[Any, ...], name: str) -> IntArray:
    number = {level: i for i, level in enumerate(levels)}
    try:
        return np.array([number[label] for label in labels], dtype=np.intp)
    except KeyError as error:
        raise GLMError(
            f"{name} has the unseen level {error.args[0]!r}; expected one of {listing(levels)}. "
            "Correct it, or list it in `levels` when making the factor."
        ) from None
