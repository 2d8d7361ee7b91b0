"""Read a column from any container without changing the type of its entries.

When pandas, polars or pyarrow convert to NumPy, they turn integers with a missing value into
floats, and drop a time zone. So the missing entries are removed first, and the rest are converted.
"""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..outputs.errors import GLMError
from .containers import frame_keys, library_of, require_in_memory
from .types import ArrayLike, BoolArray

EXACT_IN_FLOAT64 = 2**53  # integers beyond this are rounded

# The starts of the names of the types in Arrow and polars that NumPy holds without loss.
_ARROW_PLAIN = "int", "uint", "float", "double", "bool", "timestamp", "duration"
_POLARS_NOT_PLAIN = "Int128", "UInt128", "List", "Array", "Struct"


def split_columns(value: ArrayLike, name: str) -> list[ArrayLike]:
    """Split a frame, a 2-D array, a tuple of columns or a list of rows into its columns."""
    require_in_memory(value, name)
    if isinstance(value, str):
        raise name_for_column(value, name)
    if (keys := frame_keys(value)) is not None:
        if library_of(value) == "pandas":  # whose names may repeat
            return [column for _, column in value.items()]
        return [column_at(value, key) for key in keys]
    if isinstance(value, list | tuple) and value and _is_sequence(value[0]):
        if not all(map(_is_sequence, value)):
            raise GLMError(
                f"{name} is ragged: it mixes sequences with single values. Give one value for each "
                "row, or several columns of equal length."
            )
        # Assume more rows than columns. If the counts are equal, a tuple is taken as columns.
        if len(value) < len(value[0]) + isinstance(value, tuple):
            return list(value)
        if len(set(map(len, value))) > 1:
            raise GLMError(f"{name} is ragged: its rows differ in length.")
        return [list(column) for column in zip(*value, strict=True)]
    return list(value.T) if getattr(value, "ndim", 1) == 2 else [value]


def _is_sequence(value: Any) -> bool:
    is_array = library_of(value) in ("polars", "pyarrow") and hasattr(value, "__array__")
    return is_array or isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def name_for_column(text: Any, name: str) -> GLMError:
    return GLMError(
        f"{name} is {text!r}, which looks like the name of a column; expected a value for each "
        "row. Pass the column itself, as in "
        f"data[{text if isinstance(text, str) else list(text)!r}]."
    )


def read_entries(column: ArrayLike, name: str) -> tuple[Any, BoolArray]:
    """Return the entries that are not missing, as a 1-D array, and a mask of the missing rows."""
    require_in_memory(column, name)
    entries, missing = _without_nulls(column)
    if len(missing) == 0:
        raise GLMError(f"{name} has no rows. Check whether a filter has left your data empty.")
    if entries.ndim != 1:
        shape = entries.shape
        raise GLMError(f"{name} has shape {shape}; expected a number or one label for each row.")
    if (is_nan := _are_nan(entries)) is not None and is_nan.any():
        missing = missing.copy()
        missing[~missing] = is_nan
        entries = entries[~is_nan]
    return entries, missing


def _without_nulls(column: ArrayLike) -> tuple[Any, BoolArray]:
    """Remove the entries that the container itself marks as missing, and return their mask."""
    column = as_arrow(column)
    library, dtype = library_of(column), getattr(column, "dtype", None)
    if library == "pyarrow" and hasattr(column, "to_pylist") and frame_keys(column) is None:
        if str(column.type).startswith(_ARROW_PLAIN) and not getattr(column.type, "tz", None):
            return np.asarray(column.drop_null()), np.asarray(column.is_null())
        return objects(column.to_pylist()), np.zeros(len(column), bool)
    if library == "polars" and dtype is not None:
        column = column.alias("entries")  # its own name might be read as a pattern
        present = column.drop_nulls()
        has_zone = getattr(dtype, "time_zone", None)
        is_plain = not has_zone and not str(dtype).startswith(_POLARS_NOT_PLAIN)
        entries = present.to_numpy() if is_plain else objects(present.to_list())
        return entries, column.is_null().to_numpy()
    if library == "pandas" and not isinstance(dtype, np.dtype | None):
        missing = np.asarray(column.isna())
        return np.asarray(column[~missing]), missing
    if np.ma.isMaskedArray(column) and column.ndim == 1:
        return column.compressed(), np.ma.getmaskarray(column)
    entries = np.atleast_1d(np.asarray(column, object if dtype is None else None))
    return entries, np.zeros(len(entries), bool)


def starts_with_text(column: ArrayLike) -> bool:
    """Whether this is a NumPy or pandas column whose first entry is a string."""
    is_plain = type(column) is np.ndarray or library_of(column) == "pandas"
    by_position: Any = getattr(column, "iloc", column)
    return is_plain and np.ndim(column) == 1 and any(isinstance(x, str) for x in by_position[:1])


def as_arrow(column: ArrayLike) -> ArrayLike:
    """Unwrap a pandas column that is backed by Arrow. Any other column is returned as it is."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        return (column.array if hasattr(column, "array") else column).__arrow_array__()
    return column


def _are_nan(entries: Any) -> BoolArray | None:
    if entries.dtype.kind in "fMm":
        return entries != entries
    if entries.dtype.kind in "OT" and not types_of(entries) <= {str, int, bool}:
        return np.fromiter(map(is_missing, entries.tolist()), bool, len(entries))
    return None


def is_missing(entry: Any) -> bool:
    if entry is None or type(entry).__name__ in ("NAType", "MaskedConstant"):
        return True
    return isinstance(differs := entry != entry, bool | np.bool_) and bool(differs)


def types_of(entries: Any) -> set[type]:
    return set(map(type, entries.tolist()))


def objects(items: Sequence[Any]) -> Any:
    """Make a 1-D array of objects, even if the items are sequences."""
    return np.fromiter(items, object, len(items))


def as_numbers(entries: Any) -> Any:
    """Convert to 64-bit integers or to floats. Return None if the entries are not numbers.

    Integers that need more than 64 bits stay Python's.
    """
    if entries.dtype.kind in "iu":
        return entries if entries.max(initial=0) >= 2**63 else entries.astype(np.int64, copy=False)
    if entries.dtype.kind == "f" or len(entries) == 0:
        return entries.astype(np.float64, copy=False) if len(entries) else np.empty(0)
    kinds = types_of(entries) if entries.dtype.kind == "O" else {object}
    if bool in kinds or not all(issubclass(kind, Real | Decimal) for kind in kinds):
        return None
    if any(issubclass(kind, np.timedelta64) for kind in kinds):  # which NumPy counts as integers
        return None
    are_integers = all(issubclass(kind, Integral) for kind in kinds) or (
        kinds == {Decimal} and all(entry.as_tuple().exponent == 0 for entry in entries)
    )
    if not are_integers:
        return entries.astype(np.float64)
    try:
        return entries.astype(np.int64)
    except OverflowError:
        return objects(list(map(int, entries.tolist())))


def with_gaps(entries: Any, missing: BoolArray, gap: Any) -> Any:
    """Put the entries back in their rows, and fill the missing rows with `gap`."""
    if not missing.any():
        return entries
    column = np.full((len(missing), *entries.shape[1:]), gap, entries.dtype)
    column[~missing] = entries
    return column


def named_columns(data: ArrayLike) -> dict[str, list[Any]]:
    """Map each column's name, as text, to its keys in the frame. The key 2019 is named "2019"."""
    keys: dict[str, list[Any]] = {}
    for key in frame_keys(data) or ():
        keys.setdefault(str(key), []).append(key)
    return keys


def column_called(name: str, data: ArrayLike, keys: dict[str, list[Any]]) -> ArrayLike:
    if len(keys[name]) > 1:
        raise GLMError(f"data has {len(keys[name])} columns called {name!r}. Rename all but one.")
    return column_at(data, keys[name][0])


def column_at(data: ArrayLike, key: Any) -> ArrayLike:
    """Return data[key], except that polars must not read a name such as "*" as a pattern."""
    return data.get_column(key) if library_of(data) == "polars" else data[key]
