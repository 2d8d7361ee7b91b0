"""Find the names, index and types of an array, series or frame without importing its library.

The same attribute means different things in different libraries. `.name` is a token in Dask and
names a whole matrix in xarray. `.columns` holds the data in pyarrow. And pandas and xarray expose
every label as an attribute. This module keeps all such special cases in one place.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..outputs.errors import GLMError
from .descriptions import Described, Indexed, describe
from .limits import require_memory
from .types import ArrayLike, Names

# By the start of the type's name, in pandas, polars and Arrow.
_KINDS = {
    "float16": ("float16", "halffloat"),
    "float32": ("float32",),
    "category": ("categor", "enum", "dictionary"),
    "time": ("date", "time", "duration", "period"),
    "other": ("interval",),
    "number": ("int", "uint", "float", "double", "decimal"),
}
_NUMPY_KINDS = {"i": "number", "u": "number", "f": "number", "M": "time", "m": "time"}
NUMBERED: Names = ()  # stands for pandas' default labels 0, 1, …, which are not real names
_USE_CHUNKS = "Pass blocks of its rows to glm.streaming.fit_chunks."


def library_of(value: object) -> str:
    """The top-level package that defines the type of `value`."""
    return value.__class__.__module__.partition(".")[0].removesuffix("_expr")


def is_lazy(value: ArrayLike) -> bool:
    """Whether it is a Dask collection, or an xarray that holds one."""
    library = library_of(value)
    return library == "dask" or (library == "xarray" and bool(value.chunks))


def require_in_memory(value: ArrayLike, name: str) -> None:
    if is_lazy(value):
        raise GLMError(
            f"{name} is a Dask collection, and this function would have to load all of it. Use "
            "glm.streaming.fit_dask, or call .compute() if it fits in memory."
        )
    if library_of(value) == "polars" and hasattr(value, "collect"):
        raise GLMError(f"{name} is a LazyFrame; expected its values. Call .collect().")


def frame_keys(value: ArrayLike) -> list[Any] | None:
    """The keys of the columns of a frame or a dict, or None for any other object."""
    library = library_of(value)
    if isinstance(value, Mapping) and library != "scipy":  # whose DOK format is a dict of entries
        return list(value)
    if library == "pyarrow":
        return getattr(value, "column_names", None)
    if isinstance(value, np.ndarray):
        return list(value.dtype.names or ()) or None
    if library == "xarray" or getattr(value, "ndim", 2) != 2:
        return None
    return list(value.columns) if hasattr(value, "columns") else None


def column_names(value: ArrayLike) -> Names | None:
    """The column names of a frame, a series, or a patsy, formulaic or glm.design matrix.

    A frame with the default labels 0, 1, … gives NUMBERED.
    """
    if type(value) is np.ndarray:
        return None
    if names := describe(value).names:
        return names
    library, keys = library_of(value), frame_keys(value)
    if library == "xarray" and getattr(value, "ndim", 0) == 2:
        return as_names(value.indexes[value.dims[1]]) if value.dims[1] in value.indexes else None
    if keys is not None:
        return as_names(keys)
    if library == "polars" and hasattr(value, "dtype") and value.dtype.is_nested():
        return None  # the name is that of all its columns together
    if hasattr(type(value), "name") and not (library == "dask" and hasattr(value, "chunks")):
        return None if value.name in (None, "") else (str(value.name),)
    return None


def as_names(labels: Any) -> Names:
    if all(isinstance(label, int | np.integer) and label == i for i, label in enumerate(labels)):
        return NUMBERED
    return tuple(map(str, labels))


def row_labels(value: ArrayLike) -> Any:
    """The pandas index of the rows, if they have one and it is in memory; else None."""
    if isinstance(value, Indexed):
        return value._index
    library = library_of(value)
    if library == "xarray":
        return next((value.indexes.get(dim) for dim in value.dims), None)
    index = None if library == "dask" else getattr(value, "index", None)
    return index if hasattr(index, "equals") else None


def same_labels(first: Any, second: Any) -> bool:
    """Whether two indexes hold equal labels, whatever their dtypes."""
    if first.equals(second):
        return True
    return first.dtype != second.dtype and first.astype(object).equals(second.astype(object))


def column_kinds(value: ArrayLike) -> list[str]:
    """How each column of a frame is stored, as a key of `_KINDS`. An array has a single kind."""
    if isinstance(value, Described):
        return value._column_kinds()
    library = library_of(value)
    if isinstance(value, list | tuple):
        dtypes = [getattr(value[0], "dtype", None) if value else None]
    elif library == "pyarrow":
        dtypes = value.schema.types if hasattr(value, "schema") else [getattr(value, "type", None)]
    elif hasattr(value, "dtypes") and frame_keys(value) is not None:
        dtypes = list(value.dtypes)
    else:
        dtypes = [getattr(value, "dtype", None)]
    return [_kind(dtype) for dtype in dtypes]


def _kind(dtype: Any) -> str:
    if isinstance(dtype, np.dtype):
        short = dtype.kind == "f" and dtype.itemsize < 8
        return f"float{8 * dtype.itemsize}" if short else _NUMPY_KINDS.get(dtype.kind, "other")
    if dtype is None:
        return "other"
    name = str(dtype).lower().removeprefix("sparse[").removesuffix("[pyarrow]")
    name = "float32" if name == "float" else name  # as Arrow calls it
    return next((kind for kind, starts in _KINDS.items() if name.startswith(starts)), "other")


def to_numpy(value: ArrayLike, name: str) -> Any:
    """Convert to a NumPy array. If all the columns are numeric, a missing entry becomes NaN."""
    library, shape = library_of(value), getattr(value, "shape", ())
    if library == "xarray" and isinstance(value, Mapping):
        raise GLMError(f"{name} is a Dataset; expected a DataArray. Use .to_dataarray().T.")
    if library in ("scipy", "sparse") and shape:
        require_memory(shape, f"A dense copy of the sparse {name}", _USE_CHUNKS)
        return value.toarray() if library == "scipy" else value.todense()
    dtypes = value.dtypes if library == "pandas" and len(shape) == 2 else None
    dtypes = [getattr(value, "dtype", None)] if dtypes is None else list(dtypes)
    if not all(isinstance(dtype, np.dtype) and dtype == np.float64 for dtype in dtypes):
        require_memory(shape, f"A float64 copy of {name}", _USE_CHUNKS)
    if library == "pandas" and all(getattr(dtype, "kind", "O") in "biuf" for dtype in dtypes):
        if all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return value.to_numpy(float)
        return value.to_numpy(float, na_value=np.nan)
    if library == "pyarrow" and hasattr(value, "schema") and value.num_columns:
        return np.column_stack([np.asarray(column) for column in value.columns])
    try:
        return np.asarray(value)
    except (ValueError, TypeError) as error:
        require_unpacked(value, name)
        raise GLMError(f"{name} is ragged: its rows differ in length.") from error


def require_unpacked(value: ArrayLike, name: str) -> None:
    """Refuse the pair (X, y) from `from_formula` where X alone is expected."""
    X, y = value if isinstance(value, list | tuple) and len(value) == 2 else (None, None)
    if isinstance(X, Described) and (y is None or library_of(y) == "pandas"):
        raise GLMError(
            f"{name} is the pair (X, y) that from_formula returns; expected X alone. Unpack it "
            "first, as in X, y = glm.design.from_formula(formula, data)."
        )
