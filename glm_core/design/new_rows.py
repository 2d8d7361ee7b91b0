"""Code new rows of a design in the same way as its original data."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.categories import MISSING, Grouping, plain_label, require_labelled
from ..inputs.columns import column_called, named_columns
from ..inputs.containers import frame_keys, require_in_memory
from ..inputs.labels import listing, shared_index
from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError
from .expressions import Expression
from .frame import GroupTerm, ModelFrame, groups_of, require_same_lengths
from .variables import INDEX, Data, Factor, read_column


def encoded(frame: ModelFrame, data: Any) -> tuple[ModelFrame, Any]:
    """Return the model frame for the rows of `data`, and their pandas index."""
    require_in_memory(data, "data")
    columns = _columns_of(frame, data)
    variables = {name: v for f in _frames_in(frame) for name, v in f.variables.items()}
    values = {name: v.read(columns[name], allow_missing=True) for name, v in variables.items()}
    if not columns:  # a formula with no variable still has a row for each of the data's
        if not (keys := frame_keys(data)):
            raise GLMError("data has no columns, so the number of new rows is unknown.")
        columns = {keys[0]: data[keys[0]]}
    lengths = {name: _length(values.get(name, x)) for name, x in columns.items()}
    n = max(lengths.values())
    require_same_lengths({name: length for name, length in lengths.items() if length > 1})
    index = shared_index(**{str(name): x for name, x in columns.items() if lengths[name] == n})

    def coded(first: ModelFrame) -> ModelFrame:
        new = {
            name: replace(v, values=values[name][np.arange(n) % lengths[name]])
            for name, v in first.variables.items()
        }
        built = ModelFrame.build(first.terms, new, n, {} if index is None else {INDEX: index})
        # A missing value is refused, unless an expression has filled it.
        incomplete = np.isnan(built.X).any(axis=1)
        for name, variable in new.items():
            if variable.missing[incomplete].any():
                variable.read(columns[name])
        return built

    def new_groups(term: GroupTerm) -> Grouping:
        return groups_of([_new_labels(factor, columns, n, index) for factor in term.factors])

    absorbed = [replace(factor, groups=new_groups(factor)) for factor in frame.absorbed]
    for factor in absorbed:
        require_labelled(factor.groups.missing, factor.groups.name)
    random = [replace(term, groups=new_groups(term), Z=coded(term.Z)) for term in frame.random]
    return replace(coded(frame), absorbed=tuple(absorbed), random=tuple(random)), index


def required_columns(frame: ModelFrame) -> list[str]:
    """The names of the columns that new data must have."""
    names = [name for each in _frames_in(frame) for name in each.variables]
    names += [name for factor in frame.absorbed for name in factor.column_names]
    return list(dict.fromkeys(names))


def _frames_in(frame: ModelFrame) -> list[ModelFrame]:
    return [frame, *(term.Z for term in frame.random)]


def _columns_of(frame: ModelFrame, data: Any) -> dict[str, ArrayLike]:
    keys, required = named_columns(data), required_columns(frame)
    groups = [name for term in frame.random for name in term.column_names]
    found = {}
    for name in [*required, *groups]:
        if name in keys:
            found[name] = column_called(name, data, keys)
        else:
            with suppress(Exception):  # each kind of container has its own for a missing key
                found[name] = data[name]  # as from one row of a frame
    if absent := [name for name in required if name not in found]:
        raise GLMError(f"data has no {absent[0]!r}; expected values for {listing(required)}.")
    return found


def _new_labels(first: Expression, columns: dict[str, ArrayLike], n: int, index: Any) -> Factor:
    """The groups of new rows, which may be unseen. If a column is absent, all are missing."""
    names = [column.name for column in first.computation.inputs]
    unlabelled = Factor(first.result.name, np.full(n, MISSING), ())
    if not all(name in columns for name in names):
        return unlabelled
    inputs = tuple(read_column(name, columns[name]) for name in names)
    if all(column.missing.all() for column in inputs):
        return unlabelled
    data: Data = {v.name: v.values[np.arange(n) % len(v.values)] for v in inputs} | {INDEX: index}
    first.require_row_wise()
    new: Any = replace(first.computation, inputs=inputs)(data)[0]
    # The same date may arrive in another type, so a known label keeps its original form.
    seen = {plain_label(level): level for level in getattr(first.result, "levels", ())}
    return replace(new, levels=tuple(seen.get(plain_label(level), level) for level in new.levels))


def _length(column: ArrayLike) -> int:
    is_single = isinstance(column, str | bytes) or getattr(column, "ndim", 1) == 0
    return 1 if is_single or not hasattr(column, "__len__") else len(column)
