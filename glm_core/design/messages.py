"""Messages quote the caller's names, so their control characters are escaped, as in tables."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ..outputs import errors
from ..outputs.tables import escaped

P = ParamSpec("P")
T = TypeVar("T")


def public(function: Callable[P, T]) -> Callable[P, T]:
    """As `quiet`, and its errors are safe to print."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except errors.GLMError as error:
            error.args = (escaped(str(error)),)
            raise

    return errors.quiet(wrapper)


def warn(message: str) -> None:
    errors.warn(escaped(message))
