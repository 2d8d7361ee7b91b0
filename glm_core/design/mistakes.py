"""Warn about data and expressions that are valid in a formula, but are likely a mistake."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice

from ..inputs.labels import listing
from ..inputs.types import BoolArray
from ..outputs.errors import warn
from .safe_code import Code
from .tokens import shortened
from .variables import Column, Factor, Variable

_MISSING_VALUE_CODES = {"", "?", ".", "-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "none"}
_MOST_WORDS = 3  # among the levels of a column that was meant as numbers
_LAG = re.compile(r"\b(lag|shift|diff|pct_change)\(")


def text_among_numbers(factor: Factor) -> str | None:
    """If a stray cell such as "?" has turned numbers into text, describe that cell."""
    levels = [factor.levels[i] for i in factor.occurring]
    if not all(isinstance(level, str) for level in levels):
        return None
    words = list(islice((level for level in levels if not _is_number(level)), _MOST_WORDS + 1))
    n_numbers = len(levels) - len(words)
    are_codes = all(word.strip().lower() in _MISSING_VALUE_CODES for word in words)
    # A few numbers and a word, as in "1", "2", "3+", make a true factor.
    if not 0 < len(words) <= _MOST_WORDS or n_numbers < (2 if are_codes else 5 * len(words)):
        return None
    row = min(int((factor.values == factor.levels.index(word)).argmax()) for word in words)
    return f"{factor.levels[factor.values[row]]!r} at row {row}"


def hint_of_stray_text(columns: Sequence[Column]) -> str | None:
    for column in columns:
        if isinstance(column, Factor) and (cell := text_among_numbers(column)):
            return f" {column.name} holds numbers as text, with {cell}. Convert it to numbers."
    return None


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def warn_of_numbers_as_text(factor: Factor) -> None:
    if cell := text_among_numbers(factor):
        warn(
            f"{factor.name} holds numbers as text, with {cell}, so it is taken as a factor of "
            f"{len(factor.occurring)} levels. Convert it to numbers, with NaN for that cell. If it "
            "really is a factor, put it inside C()."
        )


def warn_of_stray_spaces(factor: Factor) -> None:
    seen: dict[str, str] = {}
    if not isinstance(next(iter(factor.levels), ""), str):
        return
    for i in factor.occurring.tolist():
        if isinstance(level := factor.levels[i], str):
            if (other := seen.setdefault(level.strip(), level)) == level:
                continue
            stray = i if level != level.strip() else factor.levels.index(other)
            warn(
                f"{factor.name} has the levels {other!r} and {level!r}, which differ only in "
                f"spaces, as at row {(factor.values == stray).argmax()}. They are treated as two "
                "levels. If they are the same, strip the spaces."
            )
            return


def warn_of_lags_across_groups(expressions: Iterable[Code]) -> None:
    """Warn of each lag that ignores the groups, in a formula that has a bar."""
    for code in expressions:
        if _LAG.search(code.source) and ".groupby(" not in code.source:
            warn(
                f"{shortened(code.text)} ignores the groups after the bar, so the first row of one "
                "group takes its lag from another group. To lag x within the groups g, sort the "
                "rows by time and write I(x.groupby(g).shift()). If the rows are one series, add "
                "the lag to data as a column."
            )


def why_one_level(factor: Factor, variables: Sequence[Variable], complete: BoolArray) -> str:
    """Explain why a factor has only one level in the complete rows."""
    kept = factor.values[complete][0]
    elsewhere = ~factor.missing & (factor.values != kept)
    causes = [v.name for v in variables if v.missing[elsewhere].any()]
    reason = f"{factor.name} has only the level {factor.levels[kept]!r}"
    if causes:
        reason += (
            f" in the complete rows: {listing(causes)} is missing wherever it has another level"
        )
    return reason
