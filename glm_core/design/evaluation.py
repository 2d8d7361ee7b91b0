"""Evaluate an expression on pandas columns, one operation at a time.

Each operation gives what pandas and NumPy give, but for three things that they get wrong for a
statistician. A missing value stays missing, so that x > 3 is unknown where x is. Arithmetic on
Booleans counts them. And integers become floats where they would overflow or be truncated.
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
# NumPy's functions whose names start so give the right Boolean, and need no counts.
_KEEP_BOOLEANS = "logical", "bitwise", "invert", "multiply", "max", "min", "fmax", "fmin"
_NEED_NAN = {"isnan", "isfinite", "fmax", "fmin"}  # ufuncs that pandas would not show an NA
_FIND_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isnat"}
_FILL_GAPS = {"fillna", "ffill", "bfill", "combine_first", "replace", "where", "mask"}
_MOVE_GAPS = {"C", "factor", "lag", "shift", "roll"}
_ACCESSORS = "str", "dt", "cat"


@dataclass(frozen=True, eq=False)
class Evaluation:
    columns: dict[str, Any]  # by their safe names
    index: Any  # of the rows
    state: dict[str, Any]  # what each call such as scale(x) has learnt

    def of(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in self.columns:
                return self.columns[name].copy()
            case ast.Name(name) if name in namespace():
                return namespace()[name]
            case ast.List(items) if _is_spelled_out(items, []):
                return [_bare(self.of(item)) for item in items]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return self.operate(_OPERATORS[type(op)], self.of(left), self.of(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self.operate(_OPERATORS[type(op)], self.of(operand))
            case ast.Subscript(owner, key):
                return self.step("getitem", operator.getitem, self.of(owner), self.of(key))
            case ast.Attribute():
                owner, path = _split(node)
                return self.step(node.attr, operator.attrgetter(path), self.of(owner))
            case ast.Call(_, args, keywords) if _is_spelled_out(args, keywords):
                return self.call(node)
        return self.as_python(node)

    def as_python(self, node: ast.expr) -> Any:
        """Anything else, such as a lambda or a comprehension, is one operation on its columns."""
        code = compile(ast.Expression(node), "<formula>", "eval")
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        used = {name: self.columns[name].copy() for name in names & self.columns.keys()}
        functions = {"__builtins__": namespace()}
        return self.step("", lambda **columns: eval(code, functions | columns), **used)

    def operate(self, function: Callable[..., Any], *operands: Any) -> Any:
        name, operands = function.__name__, tuple(map(_bare, operands))
        if name in _LOGICAL and all(_kind(x) == "b" for x in operands):
            return self.tidy(function(*operands))  # pandas knows that True | NA is True
        if name == "xor":
            raise GLMError("for a power write **, as ^ is an exclusive or")
        if name == "invert":
            raise GLMError("~ negates only Booleans, so write x == 0 for a number")
        if name == "pow" and all(isinstance(x, int) for x in operands):
            math.pow(*operands)  # this fails at once where integers would take for ever
        return self.step(name, function, *operands)

    def call(self, node: ast.Call) -> Any:
        args = [self.of(arg) for arg in node.args]
        keywords = {str(keyword.arg): self.of(keyword.value) for keyword in node.keywords}
        if isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) != "np":
            owner, path = _split(node.func)
            method = partial(_call_method, path)
            return self.step(node.func.attr, method, self.of(owner), *args, **keywords)

        function = self.of(node.func)
        if function is namespace()["I"]:
            return function(*args, **keywords)
        if function is np.where and len(args) == 3:
            return self.where(*map(_bare, args))
        if is_stateful(function):
            state = self.state.setdefault(ast.unparse(node), {})
            args, keywords = _each(_bare, (args, keywords))
            args[:1] = _each(_as_float, args[:1])
            transform = partial(call_with_state, function, state)
            return self.on_complete_rows(transform, (args, keywords))
        name = getattr(function, "__name__", "")
        if isinstance(function, np.ufunc):
            if len(args) > function.nin:
                raise GLMError(f"give {name} no more than {function.nin} arguments")
            args = _each(_bare, args)
            if name in _NEED_NAN and self.gaps(args).any():
                args = _each(_as_float, args)
            elif not name.startswith(_KEEP_BOOLEANS):
                args = _each(_counted, args)
        return self.step(name, function, *args, **keywords)

    def step(self, name: str, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        """One operation. What it makes of a gap is believed only if it could have said NaN."""
        arguments = _each(_bare, (args, keywords))
        is_conjunction = name == "mul" and all(_kind(x) == "b" for x in _leaves(arguments))
        if name in _ARITHMETIC and not is_conjunction:
            arguments = _each(_counted, arguments)
        if name in _FIND_GAPS | _FILL_GAPS | _MOVE_GAPS or not self.gaps(arguments).any():
            return self.tidy(_without_overflow(function, arguments))
        with suppress(Exception):  # many functions refuse a gap
            value = self.tidy(_without_overflow(function, arguments))
            is_listed = isinstance(value, list) and len(value) == len(self.index)
            if not is_listed and all(map(self.allows_for_gaps, _leaves(_bare(value)))):
                return value
        return self.on_complete_rows(function, arguments)

    def where(self, condition: Any, *choices: Any) -> Any:
        """It is missing where its condition is, or the choice that is taken."""
        if not (unknown := self.gaps(condition)).any():
            return self.tidy(np.where(condition, *choices))
        known = np.zeros(len(unknown), bool)
        known[~unknown] = condition[~unknown]
        return self.spread(np.where(known, *choices)[~unknown], unknown)

    # Gaps

    def is_column(self, value: Any, n: int | None = None) -> bool:
        """Whether it has an entry, or a row, for each of n rows."""
        n = len(self.index) if n is None else n
        shape = getattr(value, "shape", ())
        return isinstance(shape, tuple) and shape[:1] == (n,)

    def gaps(self, arguments: Any) -> BoolArray:
        missing = np.zeros(len(self.index), bool)
        for column in filter(self.is_column, _leaves(arguments)):
            missing |= np.asarray(pd.isna(column)).reshape(len(missing), -1).any(axis=1)
        return missing

    def allows_for_gaps(self, value: Any) -> bool:
        """A mean that has become NaN does not, and nor does a column whose type has no NaN."""
        if not self.is_column(value):
            return _kind(value) != "f" or not np.any(pd.isna(value))
        can_hold_gap = _kind(value) in "fMm" or (_kind(value) in "iu" and _is_nullable(value))
        return can_hold_gap and not np.all(pd.isna(value))

    def on_complete_rows(self, function: Callable[..., Any], arguments: Any) -> Any:
        if not (gaps := self.gaps(arguments)).any():
            return self.tidy(_without_overflow(function, arguments))
        complete = _each(lambda x: self.tidy(x[~gaps]) if self.is_column(x) else x, arguments)
        value = annotated(_without_overflow(function, complete))
        if isinstance(value, list) and len(value) == np.count_nonzero(~gaps):
            value = np.array(value, object)
        spread = _each(lambda x: self.spread(x, gaps), _bare(value))
        return replace(value, value=spread) if isinstance(value, Annotated) else spread

    def spread(self, value: Any, gaps: BoolArray) -> Any:
        """From the complete rows to all the rows."""
        rows = np.flatnonzero(~gaps)
        if not self.is_column(value, len(rows)):
            return value
        if isinstance(value, pd.Series | pd.DataFrame):
            self.require_in_order(value, self.index[rows])
        column = pd.Series(value) if value.ndim == 1 else pd.DataFrame(value)
        if value.ndim == 1 and _kind(column) in "biu":
            column = column.convert_dtypes()
        column = column.set_axis(rows).reindex(range(len(gaps))).set_axis(self.index)
        is_matrix = isinstance(value, np.ndarray) and value.ndim == 2
        return column.to_numpy() if is_matrix else self.tidy(column)

    def require_in_order(self, value: Any, index: Any) -> None:
        """Rows that have been sorted or grouped no longer line up with the others."""
        if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != len(index):
            return
        if not (value.index.equals(index) or value.index.equals(pd.RangeIndex(len(index)))):
            raise GLMError("it puts the rows in another order, so make it a column of data")

    @staticmethod
    def tidy(value: Any) -> Any:
        """With 64-bit integers, and in NumPy's own types unless a gap needs one of pandas'."""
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
    """Call it on integers, which is exact, unless floats show that integers cannot hold it."""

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
    """NumPy's letter for its type."""
    if isinstance(value, bool | float):
        return np.dtype(type(value)).kind
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind if isinstance(kind, str) else "O"


def _is_nullable(value: Any) -> bool:
    return hasattr(getattr(value, "dtype", None), "numpy_dtype")


def _counted(value: Any) -> Any:
    if _kind(value) != "b" or isinstance(value, bool):
        return value
    return value.astype("Int64" if _is_nullable(value) else np.int64)


def _as_float(value: Any) -> Any:
    is_number = _kind(value) in "iuf" and not isinstance(value, float)
    return value.astype(np.float64) if is_number else value


def _bare(value: Any) -> Any:
    return value.value if isinstance(value, Annotated) else value


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply it to each part of nested lists, tuples and dicts."""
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
    """What an attribute belongs to, and the path to it. In x.dt.days, that is x and "dt.days"."""
    if isinstance(node.value, ast.Attribute) and node.value.attr in _ACCESSORS:
        return node.value.value, f"{node.value.attr}.{node.attr}"
    return node.value, node.attr


def _call_method(path: str, owner: Any, /, *args: Any, **keywords: Any) -> Any:
    return operator.attrgetter(path)(owner)(*args, **keywords)


def _is_spelled_out(args: list[ast.expr], keywords: list[ast.keyword]) -> bool:
    """Whether a call has no * or ** among its arguments."""
    return all(k.arg for k in keywords) and not any(isinstance(a, ast.Starred) for a in args)
