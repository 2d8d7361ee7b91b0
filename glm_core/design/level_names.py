"""What levels, and the values at which a covariate is held, are called in the labels of K."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..inputs.categories import plain_label
from ..inputs.descriptions import Names

_FEWEST_DIGITS, _ALL_DIGITS = 5, 17
_TYPED_DIGITS = 10  # a number with no more than these was chosen by somebody, and is not rounded


def label_of(value: Any) -> str:
    """In full, and without the ".0" of a whole number."""
    return f"{value:.15g}" if isinstance(value, float) else str(plain_label(value))


def short_names(levels: Sequence[Any], in_full: Callable[[Any], str] = str) -> list[str]:
    """Long numbers are rounded, to as few digits as keep them apart."""
    n_distinct = len(set(levels))
    for digits in range(_FEWEST_DIGITS, _ALL_DIGITS + 1):
        names = [_rounded(x, digits) if _is_long(x) else in_full(x) for x in levels]
        # "2" beside "2.0" would not do, so compare the numbers that the names stand for.
        read = {float(name) if _is_long(x) else x for x, name in zip(levels, names, strict=True)}
        if len(read) == n_distinct:
            break
    return names


def _is_long(level: Any) -> bool:
    is_number = isinstance(level, float) and math.isfinite(level)
    return is_number and float(f"{level:.{_TYPED_DIGITS}g}") != level


def _rounded(x: float, digits: int) -> str:
    before_point = len(f"{abs(x):.0f}")
    return f"{x:.{before_point if digits < before_point < _ALL_DIGITS else digits}g}"


def spellings(level: Any) -> set[str]:
    """A missing value turns a column of integers into floats, and so the level 1 into "1.0"."""
    is_whole = isinstance(level, int | np.integer) and not isinstance(level, bool)
    return {str(level), label_of(level), str(float(level) if is_whole else level)}


def suffix(within: Names) -> str:
    """The end of a label, which names its group of `by`."""
    return " | " + ",".join(within) if within else ""
