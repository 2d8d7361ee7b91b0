"""Convert the caller's input to float64 arrays of a known shape, or raise a clear error."""

import numbers
from collections.abc import Callable, Sequence, Sized
from decimal import Decimal
from typing import Any

import numpy as np

from ..outputs.errors import GLMError, a_type
from .containers import column_kinds, frame_keys, require_in_memory, to_numpy
from .descriptions import is_fit
from .sparse import SparseMatrix
from .types import ArrayLike, BoolArray, FloatArray, Names, Progress

_SCAN_ROWS = 8192  # searched at a time, so that a search takes little memory
_PLAIN = (str, int, np.integer, type(None))  # the types that an option may have
_OPTIONS_FROM_R = {"dunnett": "max-t", "mvt": "max-t", "none": None}

# After QR, exactly collinear columns leave a residual of about 1e-15, or 3e-8 in float32 data.
RANK_TOL = 1e-13
_SHORT_FLOATS = {"float32": 3e-7, "float16": 2.5e-3}
_FINEST_TOL = 2.0**-50  # below this, the rounding in QR itself would hide collinearity


def as_floats(value: ArrayLike, name: str) -> FloatArray:
    """Convert to float64, with NaN for missing entries. The result may be a view of `value`."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = [as_floats(part, name) for part in value]
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), np.nan, as_floats(np.ma.getdata(value), name))
    if isinstance(value, str):
        remedy = _instead_of_text(value, name)
        raise GLMError(f"{name} is the text {value!r}; expected an array of numbers. {remedy}")
    require_in_memory(value, name)
    # NumPy would silently turn categories into codes, and dates into counts of some unit.
    kinds = column_kinds(value)
    if "category" in kinds:
        raise GLMError(f"{name} is categorical; expected numbers. Code it with glm.design.factor.")
    if "time" in kinds:
        raise GLMError(_TIMES.format(name))
    array = to_numpy(value, name)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "O" and array.ndim > 0:
        return _from_objects(array, name)
    message = _NOT_REAL.get(array.dtype.kind, _NOT_AN_ARRAY).format(name, a_type(value))
    if type(value).__name__ == "Structure":  # whose package imports this one
        message += " To estimate the parameters of a structure, use glm.fit_reml(X, y, structure)."
    elif name == "K" and is_fit(value):
        message += (
            " To test one fit against another, use glm.compare. For regression_table, put the "
            "fits in a list."
        )
    raise GLMError(message)


def _instead_of_text(text: str, name: str) -> str:
    if name == "X" or "~" in text:
        return (
            "To use a formula, write X, y = glm.design.from_formula(formula, data), or build X "
            "with formulaic or patsy."
        )
    if name == "means":
        return f"For the means of a factor, pass glm.design.marginal_means(fit, {text!r})."
    return f"If it names a column, pass the column itself, as in data[{text!r}]."


_NOT_AN_ARRAY = "{} is {}; expected an array of real numbers."
_TEXT = "{} holds text; expected real numbers. Code labels with glm.design.factor."
_TIMES = "{} holds dates or times; expected real numbers. Convert them, for example to seconds."
_COMPLEX = "{} holds complex numbers; expected real ones. Pass the real or the imaginary part."
_NOT_REAL = {"c": _COMPLEX, "U": _TEXT, "S": _TEXT, "T": _TEXT, "M": _TIMES, "m": _TIMES}


def _from_objects(array: np.ndarray[Any, Any], name: str) -> FloatArray:
    entries = array.ravel().tolist()
    missing = set()
    for kind in set(map(type, entries)):
        if kind.__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant"):
            missing.add(kind)
        elif not issubclass(kind, numbers.Real | Decimal | np.bool_):
            first = next(i for i, entry in enumerate(entries) if type(entry) is kind)
            what = "text" if issubclass(kind, str | bytes) else a_type(entries[first])
            where = _position(np.unravel_index(first, array.shape))
            raise GLMError(
                f"{name} holds {what}, {entries[first]!r}, at {where}; expected real numbers. "
                "Convert the column to numbers or, if it holds labels, code it with "
                "glm.design.factor."
            )
    try:
        floats = [np.nan if type(entry) in missing else float(entry) for entry in entries]
    except OverflowError as error:
        raise GLMError(f"{name} holds a number beyond the range of float64. Rescale it.") from error
    return np.array(floats).reshape(array.shape)


def _position(index: tuple[Any, ...]) -> str:
    words = ("design", "row", "column") if len(index) == 3 else ("row", "column")
    return ", ".join(f"{word} {i}" for word, i in zip(words, index, strict=False)) or "its value"


def require_finite(
    array: FloatArray | SparseMatrix,
    name: str,
    remedy: str = "Remove or fill it.",
    columns: Names | None = None,
) -> None:
    """Raise an error that gives the position of the first missing or infinite entry."""
    _refuse_first(array, lambda entries: ~np.isfinite(entries), name, remedy, columns)


def _refuse_first(
    array: Any,
    is_bad: Callable[[FloatArray], Any],
    name: str,
    remedy: str,
    columns: Names | None = None,
) -> None:
    is_sparse = isinstance(array, SparseMatrix)
    entries = array.csr.data if is_sparse else np.atleast_1d(array)
    for start in range(0, len(entries), _SCAN_ROWS):
        bad = is_bad(entries[start : start + _SCAN_ROWS])
        if bad.any():
            first = start * entries[0].size + int(bad.argmax())
            index = array.place(first) if is_sparse else np.unravel_index(first, entries.shape)
            where, entry = _position(index), entries.flat[first]
            if columns and len(columns) == array.shape[-1]:
                where += f" ({columns[index[-1]]!r})"
            if np.isnan(entry):
                k = _rows_with_nan(array if is_sparse else entries).sum()
                if k > 1 and len(index) <= 2:  # a stack of designs has no single count of rows
                    remedy += f" In all, {k} of the {len(array)} rows of {name} are incomplete."
                raise GLMError(f"{name} has a missing value (NaN) at {where}. {remedy}")
            raise GLMError(f"{name} has {entry} at {where}; expected finite numbers. Correct it.")


def missing_rows(array: FloatArray, name: str) -> BoolArray:
    """Flag the rows that hold a NaN. An infinite entry raises an error."""
    _refuse_first(array, np.isinf, name, "")
    return _rows_with_nan(array)


def _rows_with_nan(array: FloatArray | SparseMatrix) -> BoolArray:
    if isinstance(array, SparseMatrix):
        return array.rows_with(np.isnan(array.csr.data))
    return np.asarray(np.isnan(array).reshape(len(array), -1 if array.size else 0).any(axis=1))


def finite(value: ArrayLike, name: str) -> FloatArray:
    """Convert to float64, and refuse missing or infinite entries."""
    array = as_floats(value, name)
    require_finite(array, name)
    return array


def as_columns(array: FloatArray, name: str, *, allow_empty: bool = False) -> FloatArray:
    """Return the array as a matrix with a row per observation. A 1-D array is one column."""
    if array.ndim not in (1, 2):
        raise GLMError(
            f"{name} has shape {array.shape}; expected a 1-D or 2-D array "
            "with a row per observation."
        )
    if len(array) == 0 and not allow_empty:
        raise GLMError(f"{name} is empty, with shape {array.shape}; expected at least one row.")
    return array[:, None] if array.ndim == 1 else array


def finite_matrix(value: ArrayLike, name: str) -> FloatArray:
    """Convert to a non-empty matrix of finite numbers. A 1-D array is one column."""
    return as_columns(finite(value, name), name)


def require_rows(array: Sized, n: int, name: str, other: str = "X") -> None:
    if len(array) != n:
        raise GLMError(
            f"{name} has {len(array)} rows but {other} has {n}; expected one row "
            "per observation in both."
        )


def per_row(array: FloatArray, rows: int, m: int, name: str) -> FloatArray:
    """Reshape a scalar, (rows,) or (rows, m) array so that it broadcasts against (rows, m)."""
    if array.shape not in ((), (rows,), (rows, 1), (rows, m)):
        shapes = f"({rows},)" + (f" or ({rows}, {m})" if m > 1 else "")
        raise GLMError(f"{name} has shape {array.shape}; expected a number or shape {shapes}.")
    return np.full((rows, 1), array) if array.ndim == 0 else array.reshape(rows, -1 if rows else 1)


def linear_functions(value: ArrayLike, p: int, name: str = "K") -> FloatArray:
    """Read K as a (q, p) matrix with a row per linear function. A 1-D array is one row."""
    given = finite(value, name)
    K = np.atleast_2d(given)
    if K.ndim == 2 and K.shape[1] == p and len(K) > 0:
        return K
    has_names = any(isinstance(column, str) for column in frame_keys(value) or ())
    if K.size == 0:
        remedy = "It is empty: give at least one row."
    elif given.ndim == 2 and len(K) == p and not has_names:
        remedy = f"Transpose it: pass {name}.T."
    elif given.ndim == 1 and p == 1:
        remedy = f"A 1-D array is one row: pass {name}[:, None] for several."
    else:
        remedy = (
            "Include a column for every coefficient, even the intercept. If X came from "
            "glm.design, X.encode(data) builds such rows."
        )
    raise GLMError(
        f"{name} has shape {given.shape}; expected (q, {p}), a column per coefficient. {remedy}"
    )


def column_tolerances(X: ArrayLike, p: int, rank_tol: float | None) -> FloatArray:
    """The relative rounding error allowed in each column: `rank_tol`, or a default by dtype."""
    if rank_tol is not None:
        return np.full(p, max(probability(rank_tol, "rank_tol"), _FINEST_TOL))
    if type(X) is np.ndarray and X.dtype.itemsize == 8:
        return np.array([RANK_TOL] * p)
    tol = [_SHORT_FLOATS.get(kind, RANK_TOL) for kind in column_kinds(X)]
    return np.array(tol) if len(tol) == p else np.full(p, max(tol, default=RANK_TOL))


def number(value: object, name: str) -> float:
    """Read one finite real number."""
    array = as_floats(value, name)
    if array.ndim != 0 or not np.isfinite(array):
        raise GLMError(f"{name} is {value!r}; expected one finite number.")
    return float(array)


def probability(value: object, name: str) -> float:
    """Read a number strictly between 0 and 1."""
    level = number(value, name)
    if not 0 < level < 1:
        hint = f" For {level:g}% pass {level / 100:g}." if 1 < level < 100 else ""
        raise GLMError(f"{name} is {value!r}; expected a number between 0 and 1.{hint}")
    return level


def count(value: object, name: str, least: int = 1) -> int:
    """Read a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise GLMError(f"{name} is {value!r}; expected a whole number, {least} or more.")
    return int(value)


def require_choice(value: object, name: str, choices: Sequence[object], hint: str = "") -> None:
    if isinstance(value, _PLAIN) and value in choices:
        return
    if isinstance(value, str) and (ours := _OPTIONS_FROM_R.get(value.lower(), value)) in choices:
        hint = f" For {value!r}, use {ours!r}."
    shown = a_type(value) if getattr(value, "shape", ()) else repr(value)
    raise GLMError(f"{name} is {shown}; expected one of {', '.join(map(repr, choices))}.{hint}")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise GLMError(f"rng is {rng!r}; expected a seed or a numpy.random.Generator.") from error


def wrapper(progress: Progress | None) -> Progress:
    if not (progress is None or callable(progress)):
        raise GLMError(f"progress is {progress!r}; expected a function such as tqdm.tqdm.")
    return progress or iter
