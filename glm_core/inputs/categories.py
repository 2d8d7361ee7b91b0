"""Read labels, such as the levels of a factor or the names of groups, from any container."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timezone
from itertools import count
from typing import Any

import numpy as np

from ..outputs.errors import GLMError
from .arrays import require_rows
from .columns import (
    as_arrow,
    as_numbers,
    name_for_column,
    objects,
    read_entries,
    split_columns,
    starts_with_text,
    types_of,
    with_gaps,
)
from .containers import column_names, library_of, row_labels
from .descriptions import Indexed
from .labels import listing, shared_index
from .types import ArrayLike, BoolArray, IntArray

MISSING = -1  # the number of a missing label
_MOST_NAMES = 4  # a list of this many strings or fewer is probably a list of column names


@dataclass(frozen=True, eq=False)
class Grouping(Indexed):
    """The group of each row, stored as integer codes and their levels, like an R factor."""

    numbers: IntArray  # the position of each row's level in `levels`, or MISSING
    levels: tuple[Any, ...]  # only the levels that occur
    name: str
    _index: Any = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Any) -> Grouping:
        """Take these rows, and drop the levels that no longer occur."""
        numbers, kept = without_unused(self.numbers[rows], len(self.levels))
        return Grouping(numbers, tuple(self.levels[i] for i in kept.tolist()), self.name)

    @property
    def missing(self) -> BoolArray:
        return self.numbers == MISSING

    def numbers_among(self, levels: Sequence[Any]) -> IntArray:
        """The position of each row's label in `levels`, or MISSING if it is not there."""
        number = {_plain_parts(level): i for i, level in enumerate(levels)}
        found = [number.get(_plain_parts(level), MISSING) for level in self.levels]
        return np.array([*found, MISSING], np.intp)[self.numbers]

    def numbers_in_use(self, select: Callable[[Any], Any], name: str) -> IntArray:
        """Number the groups from 0 in the rows that `select` takes. Other rows need no label."""
        rows = rows_in_use(self.missing, select, name)
        is_all = len(rows) == len(self)
        return self.numbers if is_all else without_unused(self.numbers[rows], len(self.levels))[0]


def _plain_parts(label: Any) -> Any:
    return tuple(map(plain_label, label)) if isinstance(label, tuple) else plain_label(label)


def require_same_kind(new: Any, old: Any, name: str) -> None:
    """Refuse text in place of numbers, as "308" would count as a new level beside 308."""
    are_text = [
        [isinstance(part, str) for part in (label if isinstance(label, tuple) else [label])]
        for label in (new, old)
    ]
    if are_text[0] != are_text[1]:
        raise GLMError(
            f"{name} has labels such as {new!r}; expected labels of the same kind as {old!r}, "
            "which the fit had. Convert them. For a new group without a label, write None."
        )


def read_groupings(labels: ArrayLike, name: str, n: int | None = None) -> list[Grouping]:
    """Read each column of labels, which may be missing. `n` is the number of rows, if known."""
    is_short = isinstance(labels, list | tuple) and 0 < len(labels) < min(n or 0, _MOST_NAMES + 1)
    if is_short and all(isinstance(label, str) for label in labels):
        raise name_for_column(labels, name)
    columns = split_columns(labels, name)
    if not columns:
        raise GLMError(f"{name} has no columns; expected one label for each row.")
    names = column_names(labels) or [name] * len(columns)
    if isinstance(labels, list | tuple):
        names = [(column_names(column) or [name])[0] for column in columns]
    groupings = [
        Grouping(*categorize(column, name, allow_missing=True), own_name, row_labels(column))
        for column, own_name in zip(columns, names, strict=True)
    ]
    for grouping in groupings:
        other = "its first column" if n is None else "X"
        require_rows(grouping, len(groupings[0]) if n is None else n, name, other)
    return groupings


def read_grouping(labels: ArrayLike, name: str, n: int | None = None) -> Grouping:
    """Read labels as one grouping. Several columns are crossed, like R's `interaction`."""
    if isinstance(labels, Grouping):  # as a formula gives them
        return labels
    groupings = read_groupings(labels, name, n)
    shared_index(**{f"{name}[{j}]": grouping for j, grouping in enumerate(groupings)})
    names = [grouping.name for grouping in groupings]
    return combined(groupings, name if set(names) == {name} else ":".join(names))


def combined(groupings: Sequence[Grouping], name: str) -> Grouping:
    """Cross the groupings. Each combination that occurs is a level, given as a tuple."""
    if len(groupings) == 1:
        return groupings[0]
    missing = np.any([grouping.missing for grouping in groupings], axis=0)
    columns = [grouping.numbers[~missing] for grouping in groupings]
    cell = cell_numbers(columns, len(columns[0]))
    first = firsts(cell)
    parts = [objects(g.levels)[c[first]] for g, c in zip(groupings, columns, strict=True)]
    index = next((i for i in map(row_labels, groupings) if i is not None), None)
    levels = tuple(zip(*parts, strict=True))
    return Grouping(with_gaps(cell, missing, MISSING), levels, name, index)


def rows_in_use(missing: BoolArray, select: Callable[[Any], Any], name: str) -> IntArray:
    """The indices of the rows that `select` takes. Each of them must have a label."""
    rows = select(np.arange(len(missing)))
    require_labelled(missing[rows], name, rows)
    return rows


def require_labelled(
    missing: BoolArray,
    name: str,
    rows: IntArray | None = None,
    remedy: str = "Drop the row, or label it.",
) -> None:
    if missing.any():
        row = missing.argmax() if rows is None else rows[missing.argmax()]
        raise GLMError(f"{name} has a missing label at row {row}. {remedy}")


def categorize(
    labels: ArrayLike, name: str, *, allow_missing: bool = False
) -> tuple[IntArray, tuple[Any, ...]]:
    """Each row's level number, and the levels that occur, sorted or in a categorical's order."""
    numbers, found, is_sorted = _distinct(labels, name, allow_missing)
    if (categories := categories_of(labels)) is not None:
        present = set(map(plain_label, found))
        levels = tuple(level for level in categories if plain_label(level) in present)
    elif is_sorted:
        return numbers, tuple(found)
    else:
        levels = _sorted(found, numbers, name)
    return _renumbered(numbers, found, levels, name), levels


def level_numbers(
    labels: ArrayLike, levels: Sequence[Any], name: str, *, allow_missing: bool = False
) -> IntArray:
    """The position of each row's label in `levels`."""
    numbers, found, _ = _distinct(labels, name, allow_missing)
    return _renumbered(numbers, found, levels, name)


def group_numbers(groups: ArrayLike) -> IntArray:
    """The position of each row's label among the sorted labels."""
    if isinstance(groups, str):
        raise name_for_column(groups, "groups")
    numbers, found, _ = _distinct(groups, "groups")
    return _renumbered(numbers, found, _sorted(found, numbers, "groups"), "groups")


def read_levels(levels: ArrayLike) -> tuple[Any, ...]:
    """Read the `levels` argument, keeping the caller's order."""
    numbers, found, _ = _distinct(levels, "levels")
    listed = tuple(found[i] for i in numbers.tolist())
    if len(found) < len(listed):
        raise GLMError(f"levels is {listed}; expected each level once.")
    return listed


def categories_of(labels: ArrayLike) -> list[Any] | None:
    """The levels of a pandas categorical, a polars Enum or an ordered Arrow dictionary."""
    labels = as_arrow(labels)
    if library_of(labels) == "pyarrow" and getattr(getattr(labels, "type", None), "ordered", False):
        order = (labels.combine_chunks() if hasattr(labels, "chunks") else labels).dictionary
    else:
        order = getattr(getattr(labels, "dtype", None), "categories", None)
    if not hasattr(order, "__array__") or len(order) == 0:
        return None
    return _as_list(read_entries(order, "levels")[0])


def value_numbers(values: Any) -> IntArray:
    """Number the distinct values from 0, in increasing order."""
    return _factorized_numbers(values)[0]


def cell_numbers(columns: Iterable[IntArray], n: int) -> IntArray:
    """Number the combinations of levels that occur, with the last column varying fastest."""
    numbers = np.zeros(n, np.intp)
    for column in columns if n else ():
        numbers = value_numbers(numbers * (column.max() + 1) + column)
    return numbers


def firsts(cell: IntArray) -> IntArray:
    """The first row of each cell."""
    first = np.full(cell.max(initial=-1) + 1, len(cell))
    np.minimum.at(first, cell, np.arange(len(cell)))
    return first


def without_unused(numbers: IntArray, n_levels: int) -> tuple[IntArray, IntArray]:
    """Renumber the levels that occur, like R's `droplevels`, and return their old numbers too."""
    occurs = np.bincount(numbers - MISSING, minlength=n_levels + 1)[1:] > 0
    if not occurs.all():
        numbers = np.append(np.cumsum(occurs) - 1, MISSING)[numbers]
    return numbers, np.flatnonzero(occurs)


def plain_label(label: Any) -> Any:
    """Put a label in a standard form, so that equal dates of different types compare equal."""
    if type(label) in (str, int):
        return label
    if isinstance(label, np.datetime64 | np.timedelta64):
        return _as_list(np.array([label]))[0]
    if isinstance(label, datetime) and (offset := label.utcoffset()) is not None:
        # When the clocks go back an hour occurs twice, and Python would take the two as equal.
        return label.astimezone(timezone(offset))
    return datetime(label.year, label.month, label.day) if type(label) is date else label


def _distinct(
    labels: ArrayLike, name: str, allow_missing: bool = False
) -> tuple[IntArray, list[Any], bool]:
    """Each row's position among the distinct labels, the labels, and whether they are sorted."""
    if _is_coded_by_pandas(labels):
        numbers, distinct = labels.factorize()
        found, is_sorted = _as_list(np.asarray(distinct)), False
    elif starts_with_text(labels):
        # Missing values are sought among the distinct labels, which are far fewer than the rows.
        numbers, distinct = _factorized_by_hash(np.asarray(labels, object), name)
        entries, missing = read_entries(distinct, name)
        if missing.any():
            numbers = with_gaps(np.arange(len(entries)), missing, MISSING)[numbers]
        found, is_sorted = entries.tolist(), False
    else:
        entries, missing = read_entries(labels, name)
        if len(entries) and type(entries[0]) is int and types_of(entries) == {int}:
            entries = as_numbers(entries)
        is_sorted = entries.dtype.kind in "biufMm" and len(entries) > 0
        numbers, distinct = (
            _factorized_numbers(entries) if is_sorted else _factorized_by_hash(entries, name)
        )
        numbers, found = with_gaps(numbers, missing, MISSING), _as_list(distinct)
    if not allow_missing:
        require_labelled(numbers == MISSING, name)
    return numbers, found, is_sorted


def _is_coded_by_pandas(labels: ArrayLike) -> bool:
    """Whether pandas' `factorize` is quicker: for categoricals, time zones and Arrow text."""
    if library_of(labels) != "pandas" or getattr(labels, "ndim", 0) != 1 or len(labels) == 0:
        return False
    dtype = labels.dtype
    is_arrow_text = getattr(dtype, "storage", "") == "pyarrow" and dtype.type is str
    return is_arrow_text or hasattr(dtype, "categories") or hasattr(dtype, "tz")


def _factorized_numbers(array: Any) -> tuple[IntArray, Any]:
    """Like `np.unique` with the inverse, but integers in a narrow range are counted, not sorted."""
    if array.dtype.kind in "iu" and int(array.max()) - int(low := array.min()) < 4 * len(array):
        steps = np.subtract(array, low, dtype=np.intp, casting="unsafe")
        occurs = np.bincount(steps) > 0
        distinct = np.flatnonzero(occurs).astype(array.dtype) + low  # any wrap is undone
        return steps if occurs.all() else (np.cumsum(occurs) - 1)[steps], distinct
    distinct, numbers = np.unique(array, return_inverse=True)
    return numbers, distinct


def _factorized_by_hash(array: Any, name: str) -> tuple[IntArray, Any]:
    """Number the labels in order of appearance. For text, that is much faster than sorting."""
    rows = array.tolist()
    if rows and isinstance(rows[0], datetime) and rows[0].tzinfo:
        rows = list(map(plain_label, rows))
    number: dict[Any, int] = defaultdict(count().__next__)  # a new label gets the next number
    try:
        numbers = np.fromiter(map(number.__getitem__, rows), np.intp, len(rows))
    except TypeError as error:
        raise GLMError(f"{name} holds lists; expected one plain label for each row.") from error
    return numbers, objects(list(number))


def _as_list(array: Any) -> list[Any]:
    if array.dtype.kind not in "Mm":
        return array.tolist()
    # In nanoseconds, times would come out as integers.
    coarse = array.astype(f"{array.dtype.kind}8[us]")
    return list(array) if (coarse < array).any() else coarse.tolist()


def _sorted(found: list[Any], numbers: IntArray, name: str) -> tuple[Any, ...]:
    try:
        return tuple(sorted(found))
    except TypeError as error:
        kinds = [type(label) for label in found]
        odd = kinds.index(min(dict.fromkeys(kinds), key=kinds.count))
        raise GLMError(
            f"The labels of {name} cannot be sorted, because they are of different types: row "
            f"{(numbers == odd).argmax()} has {found[odd]!r}. Use labels of one type, and None or "
            "NaN for a missing one."
        ) from error


def _renumbered(numbers: IntArray, found: list[Any], levels: Sequence[Any], name: str) -> IntArray:
    if len(levels) == len(found) and all(map(operator.is_, levels, found)):
        return numbers
    number = {plain_label(level): i for i, level in enumerate(levels)}
    try:
        new = [number[plain_label(label)] for label in found]
    except KeyError as error:
        raise GLMError(
            f"{name} has the unseen level {error.args[0]!r}; expected one of {listing(levels)}. "
            "Correct it, or include it in `levels` when you make the factor."
        ) from None
    return np.array([*new, MISSING], np.intp)[numbers]
