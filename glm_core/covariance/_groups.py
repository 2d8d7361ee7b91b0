"""Rows that belong together, from a label for each row."""

from typing import Any

import numpy as np

from .._errors import GLMError
from .._types import ArrayLike, IntArray


def group_numbers(groups: ArrayLike) -> IntArray:
    """The position of each row's label among the sorted labels."""
    labels: Any = np.asarray(groups)
    try:
        if labels.ndim != 1 or len(labels) == 0 or np.ma.is_masked(groups):
            raise TypeError
        if (labels != labels).any():
            raise TypeError
        return np.unique(labels, return_inverse=True)[1]
    except TypeError as error:
        raise GLMError(
            f"groups has shape {labels.shape} and dtype {labels.dtype}; expected one label per "
            "row, all of one kind and none missing."
        ) from error
