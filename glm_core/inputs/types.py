"""Type aliases."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Always float64. Any lets in the results for which NumPy's own annotations promise less.
FloatArray: TypeAlias = NDArray[np.float64 | Any]
BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.intp]
Names: TypeAlias = tuple[str, ...]

# Lists, arrays and frames from libraries that are never imported have no common type.
ArrayLike: TypeAlias = Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure

    class PerResponse(float, FloatArray):  # type: ignore[misc]
        """A float for a 1-D y, and an array with a last axis of length m for m responses.

        A type checker cannot tell which, so it allows whatever either of them does.
        """

        def _arithmetic(self, other: float | FloatArray, /) -> Self: ...
        def _comparison(self, other: float | FloatArray, /) -> Any: ...

        __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = _arithmetic  # type: ignore[assignment]
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _arithmetic  # type: ignore[assignment]
        __lt__ = __le__ = __gt__ = __ge__ = _comparison  # type: ignore[assignment]

else:
    PerResponse = Axes = Figure = Any

# Wraps an iterable, as tqdm does.
Progress: TypeAlias = Callable[[Iterable[Any]], Iterable[Any]]
