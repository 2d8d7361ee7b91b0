"""An attribute that is computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """Like `functools.cached_property`, but without its lock, which all threads share in 3.11."""

    def __init__(self, method: Callable[[Any], T]) -> None:
        self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

    def __set_name__(self, owner: Any, name: str) -> None:
        """Make pickle copy the attributes first, as another thread may be adding to them."""
        if owner.__getstate__ is object.__getstate__:
            owner.__getstate__ = lambda instance: vars(instance).copy()

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._method(instance)
        return value
