"""What the library's own objects tell the readers of input.

A public class gains no public member by deriving from these. Each member is read through the one
function that its docstring names.
"""

from typing import Any


class Indexed:
    """It keeps the pandas index of its rows, or None, for `row_labels`."""

    _index: Any


class Described:
    """A matrix that knows how it was built."""

    def _describe(self) -> Any:
        """Its `Description`, for `describe`."""
        raise NotImplementedError

    def _column_kinds(self) -> list[str]:
        """How each column was stored, for `column_kinds`."""
        return ["number"]


class Fitted:
    """A fit, as the packages that come before `estimation` know it."""

    def _frame_used(self) -> Any:
        """Its design's `ModelFrame` on the rows that it used, or None, for `frame_used`."""
        raise NotImplementedError


def is_fit(value: object) -> bool:
    return isinstance(value, Fitted)


def frame_used(fit: Any) -> Any:
    return fit._frame_used()
