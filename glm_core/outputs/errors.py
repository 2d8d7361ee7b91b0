"""The library's errors and warnings."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import ParamSpec, TypeVar

import numpy as np

from .tables import escaped

P = ParamSpec("P")
T = TypeVar("T")


class GLMError(ValueError):
    """The error for a call that has no valid answer. Its message says why, and what to do."""

    def __init__(self, *args: object) -> None:
        # A message may quote the caller's names, and must be safe to print.
        super().__init__(*(escaped(part) if isinstance(part, str) else part for part in args))


class NotEstimableError(GLMError):
    """The error for a Kβ that is not estimable, because a row of K is outside X's row space."""


class ContradictionError(GLMError):
    """No β satisfies Kβ = μ together with the restrictions already in force."""


class OutOfMemoryError(GLMError, MemoryError):
    """An array would not fit in memory, or an allocation failed part-way through a call."""


class GLMWarning(UserWarning):
    """The warning that a result is partly undefined or inaccurate, or an input looks mistaken."""


class UntestableError(GLMError):
    """The estimated covariance is too poor for a joint test of this hypothesis."""


def a_type(value: object) -> str:
    """The type of a value with its article, such as "a list" or "an int", for a message."""
    name = type(value).__name__
    return f"an {name}" if name.lower().startswith(("a", "e", "i", "o", "nd")) else f"a {name}"


_given: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Suppress repeated warnings while one result is built from several others."""
    token = _given.set(set())
    try:
        yield
    finally:
        _given.reset(token)


def warn(message: str) -> None:
    """Issue a GLMWarning that points at the caller's own line."""
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "glm_core":
        frame, level = frame.f_back, level + 1
    warnings.warn(escaped(message), GLMWarning, stacklevel=level)


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Let NaN and infinity propagate without NumPy's warnings; the library gives its own."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            with np.errstate(all="ignore"):
                return function(*args, **kwargs)
        except OutOfMemoryError:
            raise
        except MemoryError as error:  # a temporary that no check beforehand has counted
            raise OutOfMemoryError(
                f"{function.__name__} ran out of memory. Use fewer rows, columns or responses "
                f"at a time, as glm.streaming does. {error}"
            ) from error

    return wrapper
