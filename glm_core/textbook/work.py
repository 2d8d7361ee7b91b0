"""Arrays of Fractions that count the work done on them, so that no formula runs for minutes.

Shapes alone do not bound the time. An operation on numbers of a and b bits costs about ab, and the
numbers grow with each elimination, each distinct variance and the range of the exponents. So each
step is priced before it is taken. The count uses no clock, and is the same on every machine.
"""

import functools
import math
from collections.abc import Callable
from contextvars import ContextVar
from fractions import Fraction
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..outputs.errors import GLMError

P = ParamSpec("P")
T = TypeVar("T")

# Shapes that are refused at once. Within them, `_spend` refuses numbers that grow too long.
MOST_COLUMNS = 20
MOST_ENTRIES = 20_000
MOST_ROWS_SQUARE = 200
MOST_ROWS_DENSE = 40
MOST_COLUMNS_WEIGHTED = 10

# Work is in products of two bits. All three were measured with benchmarks/textbook.py.
_MOST_WORK = 4e12  # 10 to 15 seconds
_FRACTION_BITS = 1500  # a Fraction of this length costs as much as Python's handling of it
_INTEGER_BITS = 300  # and an int

_spent: ContextVar[float] = ContextVar("spent")
_bits = np.frompyfunc(lambda x: max(abs(x.numerator), x.denominator).bit_length(), 1, 1)


def formula(function: Callable[P, T]) -> Callable[P, T]:
    """Give each call its own budget of work, and return a plain array to the caller."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Any:
        token = _spent.set(0)
        try:
            result = function(*args, **kwargs)
        finally:
            _spent.reset(token)
        return np.asarray(result) if isinstance(result, CostedArray) else result

    return wrapper


def require_at_most(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise GLMError(
            f"Too large for exact arithmetic: {size:,} {what}, and the limit is {limit:,}. "
            "Use a smaller example, or glm.fit."
        )


def _spend(work: float) -> None:
    _spent.set(_spent.get() + work)
    if _spent.get() > _MOST_WORK:
        raise GLMError(
            "Too large for exact arithmetic: the fractions have grown so long that the work would "
            "exceed its limit of several seconds. Use small whole numbers, a smaller example, or "
            "glm.fit."
        )


def _bit_length(A: Any) -> float:
    """The root mean square of the entries' lengths in bits."""
    return math.hypot(*_bits(A.ravel())) / math.sqrt(A.size or 1)


class CostedArray(np.ndarray[Any, Any]):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = [np.asarray(A) for A in inputs]
        if ufunc is np.matmul:
            result = _product(*(A.astype(object) for A in arrays))
        else:
            if ufunc in (np.add, np.subtract, np.multiply, np.divide) and method == "__call__":
                a, b = (_bit_length(A.astype(object)) + _FRACTION_BITS for A in arrays)
                _spend(np.broadcast(*arrays).size * a * b)
            result = getattr(ufunc, method)(*arrays, **options)
        return result.view(CostedArray) if getattr(result, "dtype", None) == "O" else result


def _product(A: Any, B: Any) -> Any:
    """Compute AB in integers, so that each entry is reduced to lowest terms only once."""
    if A.ndim == 1:
        return _product(A[None], B)[0]
    if B.ndim == 1:
        return _product(A, B[:, None])[:, 0]
    (M, c), (N, d) = _common_denominators(A), _common_denominators(B.swapaxes(-1, -2))
    entries, a, b = c.size * B.shape[-1], _bit_length(M), _bit_length(N)
    _spend(entries * A.shape[-1] * (a + _INTEGER_BITS) * (b + _INTEGER_BITS))
    _spend(entries * (a + b + _FRACTION_BITS) * (_bit_length(c) + _bit_length(d) + _FRACTION_BITS))
    return np.frompyfunc(Fraction, 2, 1)(M @ N.swapaxes(-1, -2), c * d.swapaxes(-1, -2))


def _common_denominators(A: Any) -> tuple[Any, Any]:
    """Integers N and a common denominator d for each row, with A = N/d."""
    N, d = np.empty_like(A), np.ones((*A.shape[:-1], 1), dtype=object)
    for row in np.ndindex(A.shape[:-1]):
        common = 1
        for x in A[row]:
            _spend(common.bit_length() * x.denominator.bit_length() * (common % x.denominator > 0))
            common = math.lcm(common, x.denominator)
        N[row], d[row] = [x.numerator * (common // x.denominator) for x in A[row]], common
    return N, d
