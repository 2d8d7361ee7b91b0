"""Evaluate an expression on pandas columns, one operation at a time.

Each operation gives the same result as in pandas and NumPy, with three exceptions. As in R, a
missing value stays missing, so x > 3 is missing wherever x is. As in R, arithmetic treats Booleans
as 0 and 1. And integers become floats where they would overflow or be truncated.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.types import BoolArray
from ..outputs.errors import GLMError
from .transforms import Annotated, annotated, call_with_state, is_stateful, namespace

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

# Operations, by the names of their functions and methods.
_LOGICAL = {"and_", "or_", "xor", "invert"}
_ARITHMETIC = {"add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "neg", "pos", "diff"}
# NumPy functions whose names start like these are right for Booleans, which need no conversion.
_KEEP_BOOLEANS = "logical", "bitwise", "invert", "multiply", "max", "min", "fmax", "fmin"
_NEED_NAN = {"isnan", "isfinite", "fmax", "fmin"}  # these must see NaN, as pandas would skip an NA
_FIND_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isnat"}
_FILL_MISSING = {"fillna", "ffill", "bfill", "combine_first", "replace", "where", "mask"}
_KEEP_MISSING = {"C", "factor", "lag", "shift", "roll"}
_ACCESSORS = "str", "dt", "cat"


@dataclass(frozen=True, eq=False)
class Evaluation:
    columns: dict[str, Any]  # by their safe names
    index: Any  # of the rows
    state: dict[str, Any]  # what each call such as scale(x) remembers from the original data

    def of(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in self.columns:
                return self.columns[name].copy()
            case ast.Name(name) if name in namespace():
                return namespace()[name]
            case ast.List(items) if _is_spelled_out(items, []):
                return [_unwrapped(self.of(item)) for item in items]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return self.operate(_OPERATORS[type(op)], self.of(left), self.of(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self.operate(_OPERATORS[type(op)], self.of(operand))
            case ast.Subscript(owner, key):
                return self.apply("getitem", operator.getitem, self.of(owner), self.of(key))
            case ast.Attribute():
                owner, path = _split(node)
                return self.apply(node.attr, operator.attrgetter(path), self.of(owner))
            case ast.Call(_, args, keywords) if _is_spelled_out(args, keywords):
                return self.call(node)
        return self.as_python(node)

    def as_python(self, node: ast.expr) -> Any:
        """Run any other syntax, such as a lambda or a comprehension, as a single operation."""
        code = compile(ast.Expression(node), "<formula>", "eval")
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        used = {name: self.columns[name].copy() for name in names & self.columns.keys()}
        functions = {"__builtins__": namespace()}
        return self.apply("", lambda **columns: eval(code, functions | columns), **used)

    def operate(self, function: Callable[..., Any], *operands: Any) -> Any:
        name, operands = function.__name__, tuple(map(_unwrapped, operands))
        if name in _LOGICAL and all(_kind(x) == "b" for x in operands):
            return self.retyped(function(*operands))  # pandas knows that True | NA is True
        if name == "xor":
            raise GLMError("^ means exclusive or in Python, so for a power write **")
        if name == "invert":
            raise GLMError("~ negates only Booleans, so for a number write x == 0")
        if name == "pow" and all(isinstance(x, int) for x in operands):
            math.pow(*operands)  # this fails at once where integers would take for ever
        return self.apply(name, function, *operands)

    def call(self, node: ast.Call) -> Any:
        if isinstance(node.func, ast.Name):
            self.of(node.func)  # so that an unknown function is reported before its arguments
        args = [self.of(arg) for arg in node.args]
        keywords = {str(keyword.arg): self.of(keyword.value) for keyword in node.keywords}
        if isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) != "np":
            owner, path = _split(node.func)
            method = partial(_call_method, path)
            return self.apply(node.func.attr, method, self.of(owner), *args, **keywords)

        function = self.of(node.func)
        if function is namespace()["I"]:
            return function(*args, **keywords)
        if function is np.where and len(args) == 3:
            return self.where(*map(_unwrapped, args))
        if is_stateful(function):
            state = self.state.setdefault(ast.unparse(node), {})
            args, keywords = _each(_unwrapped, (args, keywords))
            args[:1] = _each(_as_float, args[:1])
            transform = partial(call_with_state, function, state)
            return self.on_complete_rows(transform, (args, keywords))
        name = getattr(function, "__name__", "")
        if isinstance(function, np.ufunc):
            if len(args) > function.nin:
                raise GLMError(f"give {name} no more than {function.nin} arguments")
            args = _each(_unwrapped, args)
            if name in _NEED_NAN and self.missing_rows(args).any():
                args = _each(_as_float, args)
            elif not name.startswith(_KEEP_BOOLEANS):
                args = _each(_as_integer, args)
        return self.apply(name, function, *args, **keywords)

    def apply(self, name: str, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        """Apply one operation, using only the complete rows if it mishandles missing values."""
        arguments = _each(_unwrapped, (args, keywords))
        is_conjunction = name == "mul" and all(_kind(x) == "b" for x in _leaves(arguments))
        if name in _ARITHMETIC and not is_conjunction:
            arguments = _each(_as_integer, arguments)
        is_about_missing = name in _FIND_MISSING | _FILL_MISSING | _KEEP_MISSING
        if is_about_missing or not self.missing_rows(arguments).any():
            return self.retyped(_without_overflow(function, arguments))
        with suppress(Exception):  # many functions fail on a missing value
            value = self.retyped(_without_overflow(function, arguments))
            is_listed = isinstance(value, list) and len(value) == len(self.index)
            if not is_listed and all(map(self.handles_missing, _leaves(_unwrapped(value)))):
                return value
        return self.on_complete_rows(function, arguments)

    def where(self, condition: Any, *choices: Any) -> Any:
        """`np.where`, but missing wherever the condition or the chosen value is missing."""
        if not (unknown := self.missing_rows(condition)).any():
            return self.retyped(np.where(condition, *choices))
        known = np.zeros(len(unknown), bool)
        known[~unknown] = condition[~unknown]
        return self.on_all_rows(np.where(known, *choices)[~unknown], unknown)

    # Missing values

    def is_column(self, value: Any, n: int | None = None) -> bool:
        """Whether the value has an entry, or a row, for each of n rows."""
        n = len(self.index) if n is None else n
        shape = getattr(value, "shape", ())
        return isinstance(shape, tuple) and shape[:1] == (n,)

    def missing_rows(self, arguments: Any) -> BoolArray:
        missing = np.zeros(len(self.index), bool)
        for column in filter(self.is_column, _leaves(arguments)):
            missing |= np.asarray(pd.isna(column)).reshape(len(missing), -1).any(axis=1)
        return missing

    def handles_missing(self, value: Any) -> bool:
        """False for a summary that became NaN, or for a column whose type cannot hold NaN."""
        if not self.is_column(value):
            return _kind(value) != "f" or not np.any(pd.isna(value))
        can_hold_nan = _kind(value) in "fMm" or (_kind(value) in "iu" and _is_nullable(value))
        return can_hold_nan and not np.all(pd.isna(value))

    def on_complete_rows(self, function: Callable[..., Any], arguments: Any) -> Any:
        if not (missing := self.missing_rows(arguments)).any():
            return self.retyped(_without_overflow(function, arguments))
        complete = _each(lambda x: self.retyped(x[~missing]) if self.is_column(x) else x, arguments)
        value = annotated(_without_overflow(function, complete))
        if isinstance(value, list) and len(value) == np.count_nonzero(~missing):
            value = np.array(value, object)
        full = _each(lambda x: self.on_all_rows(x, missing), _unwrapped(value))
        return replace(value, value=full) if isinstance(value, Annotated) else full

    def on_all_rows(self, value: Any, missing: BoolArray) -> Any:
        """Expand a result on the complete rows to all rows, with the others missing."""
        rows = np.flatnonzero(~missing)
        if not self.is_column(value, len(rows)):
            return value
        if isinstance(value, pd.Series | pd.DataFrame):
            self.require_in_order(value, self.index[rows])
        column = pd.Series(value) if value.ndim == 1 else pd.DataFrame(value)
        if value.ndim == 1 and _kind(column) in "biu":
            column = column.convert_dtypes()
        column = column.set_axis(rows).reindex(range(len(missing))).set_axis(self.index)
        is_matrix = isinstance(value, np.ndarray) and value.ndim == 2
        return column.to_numpy() if is_matrix else self.retyped(column)

    def require_in_order(self, value: Any, index: Any) -> None:
        """Refuse a result whose rows were sorted or grouped, as they no longer line up."""
        if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != len(index):
            return
        if not (value.index.equals(index) or value.index.equals(pd.RangeIndex(len(index)))):
            raise GLMError(
                "it puts the rows in another order. Compute it beforehand, as a column of data"
            )

    @staticmethod
    def retyped(value: Any) -> Any:
        """Widen integers to 64 bits, and use pandas' nullable types only for missing values."""
        value = annotated(value)
        if isinstance(value, np.generic):
            return value
        if isinstance(value, pd.Series) and value.dtype == object:  # as after a shift
            is_boolean = pd.api.types.infer_dtype(value) == "boolean"
            value = value.astype("boolean") if is_boolean else value
        kind = _kind(value)
        if kind == "f" and _is_nullable(value):
            return _as_float(value)
        if kind in "biu" and _is_nullable(value) and not np.any(value.isna()):
            value = value.astype(value.dtype.numpy_dtype)
        if kind in "iu" and value.dtype.itemsize < 8:
            return value.astype("Int64" if _is_nullable(value) else np.int64)
        return value


def _without_overflow(function: Callable[..., Any], arguments: Any) -> Any:
    """Call the function on integers, but return the float result if integers cannot hold it."""

    def call(arguments: Any) -> Any:
        args, keywords = arguments
        return function(*args, **keywords)

    if not any(_kind(x) in "iu" for x in _leaves(arguments)):
        return call(arguments)
    try:
        exact = call(arguments)
    except (ValueError, TypeError, OverflowError):  # such as a negative power
        return call(_each(_as_float, arguments))
    if _kind(exact) in "iu":
        with suppress(Exception):  # floats cannot be subscripts, for one
            rough = call(_each(_as_float, arguments))
            x = np.asarray(rough, float)
            low, high = (0, 2.0**64) if _kind(exact) == "u" else (-(2.0**63), 2.0**63)
            if ((x < low) | (x >= high) | (x % 1 > 0)).any():
                return rough
    return exact


def _kind(value: Any) -> str:
    """NumPy's one-letter code for the type of the value."""
    if isinstance(value, bool | float):
        return np.dtype(type(value)).kind
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind if isinstance(kind, str) else "O"


def _is_nullable(value: Any) -> bool:
    return hasattr(getattr(value, "dtype", None), "numpy_dtype")


def _as_integer(value: Any) -> Any:
    if _kind(value) != "b" or isinstance(value, bool):
        return value
    return value.astype("Int64" if _is_nullable(value) else np.int64)


def _as_float(value: Any) -> Any:
    is_number = _kind(value) in "iuf" and not isinstance(value, float)
    return value.astype(np.float64) if is_number else value


def _unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, Annotated) else value


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply the function to each item in nested lists, tuples and dicts."""
    if type(value) is dict:
        return {key: _each(function, part) for key, part in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_each(function, part) for part in value)
    return function(value)


def _leaves(value: Any) -> Iterator[Any]:
    if type(value) in (dict, list, tuple):
        for part in value.values() if type(value) is dict else value:
            yield from _leaves(part)
    else:
        yield value


def _split(node: ast.Attribute) -> tuple[ast.expr, str]:
    """Split an attribute into its owner and its path: x.dt.days gives x and "dt.days"."""
    if isinstance(node.value, ast.Attribute) and node.value.attr in _ACCESSORS:
        return node.value.value, f"{node.value.attr}.{node.attr}"
    return node.value, node.attr


def _call_method(path: str, owner: Any, /, *args: Any, **keywords: Any) -> Any:
    return operator.attrgetter(path)(owner)(*args, **keywords)


def _is_spelled_out(args: list[ast.expr], keywords: list[ast.keyword]) -> bool:
    """Whether a call has no * or ** among its arguments."""
    return all(k.arg for k in keywords) and not any(isinstance(a, ast.Starred) for a in args)
