"""New rows of a design, coded as its first rows were."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.categories import require_labelled
from ..inputs.columns import column_called, named_columns
from ..inputs.containers import frame_keys, require_in_memory
from ..inputs.labels import listing, shared_index
from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError
from .frame import ModelFrame, require_same_lengths
from .variables import INDEX, with_values


def encoded(frame: ModelFrame, data: Any) -> tuple[ModelFrame, Any]:
    """The frame for the rows of `data`, and their pandas index."""
    require_in_memory(data, "data")
    columns = _columns_of(frame, data)
    variables = {name: v for f in _frames_in(frame) for name, v in f.variables.items()}
    values = {name: v.read(columns[name], allow_missing=True) for name, v in variables.items()}
    lengths = {
        name: len(values[name]) if name in values else _length(x) for name, x in columns.items()
    }
    if not lengths:  # a formula with no variable still has a row for each of the data's
        if not (keys := frame_keys(data)):
            raise GLMError(
                "data has no columns; expected one at least, to give the number of rows."
            )
        columns = {keys[0]: data[keys[0]]}
        lengths = {name: _length(x) for name, x in columns.items()}
    n = max(lengths.values())
    require_same_lengths({name: length for name, length in lengths.items() if length > 1})
    index = shared_index(**{str(name): x for name, x in columns.items() if lengths[name] == n})

    def coded(first: ModelFrame) -> ModelFrame:
        new = {
            name: with_values(v, values[name][np.arange(n) % lengths[name]])
            for name, v in first.variables.items()
        }
        built = ModelFrame.build(first.terms, new, n, {} if index is None else {INDEX: index})
        # A missing value is refused, unless an expression has filled it.
        incomplete = np.isnan(built.X).any(axis=1)
        for name, variable in new.items():
            if variable.missing[incomplete].any():
                variable.read(columns[name])
        return built

    absorbed = [replace(a, groups=a.coding.new_groups(columns, n, index)) for a in frame.absorbed]
    for factor in absorbed:
        require_labelled(factor.groups.missing, factor.groups.name)
    random = [
        replace(term, groups=term.coding.new_groups(columns, n, index), Z=coded(term.Z))
        for term in frame.random
    ]
    return replace(coded(frame), absorbed=tuple(absorbed), random=tuple(random)), index


def required_columns(frame: ModelFrame) -> list[str]:
    """The names of the columns of data without which no new row can be coded."""
    names = [name for each in _frames_in(frame) for name in each.variables]
    names += [name for factor in frame.absorbed for name in factor.coding.column_names]
    return list(dict.fromkeys(names))


def _frames_in(frame: ModelFrame) -> list[ModelFrame]:
    return [frame, *(term.Z for term in frame.random)]


def _columns_of(frame: ModelFrame, data: Any) -> dict[str, ArrayLike]:
    keys, required = named_columns(data), required_columns(frame)
    groups = [name for term in frame.random for name in term.coding.column_names]
    found = {name: _column(name, data, keys) for name in [*required, *groups]}
    for name in required:
        if found[name] is _ABSENT:
            raise GLMError(f"data has no {name!r}; expected values for {listing(required)}.")
    return {name: column for name, column in found.items() if column is not _ABSENT}


_ABSENT = object()


def _column(name: str, data: Any, keys: dict[str, list[Any]]) -> ArrayLike:
    if name in keys:
        return column_called(name, data, keys)
    try:
        return data[name]  # as from one row of a frame
    except Exception:  # each kind of container has its own
        return _ABSENT


def _length(column: ArrayLike) -> int:
    is_single = isinstance(column, str | bytes) or getattr(column, "ndim", 1) == 0
    return 1 if is_single or not hasattr(column, "__len__") else len(column)
