"""An attribute that is computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """As `functools.cached_property`, which in Python 3.11 makes all threads share one lock."""

    def __init__(self, method: Callable[[Any], T]) -> None:
        self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

    def __set_name__(self, owner: Any, name: str) -> None:
        """Pickle must see a copy of the attributes, to which another thread may be adding."""
        if owner.__getstate__ is object.__getstate__:
            owner.__getstate__ = lambda instance: vars(instance).copy()

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._method(instance)
        return value
