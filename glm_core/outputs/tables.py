"""Lay out labelled columns as text, as HTML or as a dict."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_DIGITS = 5
_PVALUE_DIGITS = 2
_MOST_NAMED_ROWS = 500  # coefficients, terms and contrasts, which a reader looks up one by one
_MOST_ROWS = 60  # observations, and rows that have only a number
_ROWS_WHEN_CUT = 20
_MOST_VALUES = 5  # in a note
_LEAST_PVALUE = 1e-300  # a little further down, a tail probability underflows to 0
_LONGEST_WHOLE = 1e10  # below this, all the digits are no longer than an exponent's form
_FIGURE_SPACE = "\u2007"  # as wide as a digit, and kept by a browser
_NUMBER = re.compile(r"(?P<whole>[<-]?\d+)(?:\.(?P<decimals>\d+))?(?P<exponent>e.*)?")

# What would move the cursor, break the line, reverse the text or fail to encode.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Table:
    """Columns of shape (rows,) or (rows, m). Several responses are stacked, one after another.

    The columns named in `pvalues` are printed short, and never as 0. Given a `severity`, shaped as
    a column, the rows are printed from the greatest down; `to_dict` keeps their order.
    """

    title: str
    columns: Mapping[str, Any] = field(default_factory=dict)
    labels: Sequence[Any] | None = None
    label_name: str = "name"
    responses: Sequence[str] | None = None
    notes: Sequence[str] = ()
    severity: Any = None
    pvalues: Collection[str] = ()

    def to_dict(self) -> dict[str, Any]:
        labels, values = self._stacked()
        for name in labels.keys() & values.keys():  # the caller's own column keeps its name
            free = name
            while free in values:
                free += "_"
            labels[free] = labels.pop(name)
        return labels | values

    def _stacked(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The columns of labels and those of values, with one response after another."""
        columns = {name: _per_response(c) for name, c in self.columns.items()}
        m = max((column.shape[1] for column in columns.values()), default=1)
        rows = max(map(len, columns.values()), default=0)
        labels = {}
        if m > 1:
            labels["response"] = np.repeat(self.responses or np.arange(m), rows)
        if self.labels is not None:
            labels[self.label_name] = np.tile(_as_array(self.labels), m)
        values = {name: np.broadcast_to(c, (rows, m)).flatten("F") for name, c in columns.items()}
        return labels, values

    def _shown(self, rows: int) -> tuple[list[int], int | None]:
        """The rows to print, and where among them the others are left out."""
        is_named = isinstance(self.labels, tuple) and self.label_name != "row"
        order = np.arange(rows)
        if self.severity is not None:
            order = np.argsort(-np.ravel(self.severity, order="F"), kind="stable")
        if rows <= (_MOST_NAMED_ROWS if is_named else _MOST_ROWS):
            return order.tolist(), None
        head = _ROWS_WHEN_CUT // 2 if self.severity is None else _ROWS_WHEN_CUT
        tail = _ROWS_WHEN_CUT - head
        return [*order[:head], *order[rows - tail :]], head

    def _cells(self, space: str) -> tuple[list[list[str]], list[str]]:
        """Each column under its heading, and the notes."""
        labels, values = self._stacked()
        rows = max(map(len, [*labels.values(), *values.values()]), default=0)
        shown, gap = self._shown(rows)
        columns, notes = [], [escaped(note) for note in self.notes]
        for name, column in labels.items():
            heading = "" if name == self.label_name else name
            columns.append([heading, *(escaped(str(label)) for label in column[shown])])
        for name, column in values.items():
            columns.append([escaped(name), *_aligned(column[shown], name in self.pvalues, space)])
        if gap is not None:
            for column in columns:
                column.insert(1 + gap, "...")
            notes.insert(0, f"{len(shown)} of {rows} rows are shown; to_dict() has them all")
        return columns, notes

    def text(self) -> str:
        columns, notes = self._cells(" ")
        for j, column in enumerate(columns):
            width, is_label = max(map(_width, column)), j < len(columns) - len(self.columns)
            for i, entry in enumerate(column):
                padding = " " * (width - _width(entry))
                column[i] = entry + padding if is_label else padding + entry
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join(line for line in [escaped(self.title), *lines, *notes] if line)

    def html(self) -> str:
        from html import escape

        def row(entries: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(e)}</{tag}>" for e in entries) + "</tr>"

        columns, notes = self._cells(_FIGURE_SPACE)
        rows = [row(r, "td" if i else "th") for i, r in enumerate(zip(*columns, strict=True))]
        caption = f"<caption>{escape(escaped(self.title))}</caption>"
        below = "".join(f"<p>{escape(note)}</p>" for note in notes)
        return f"<table>{caption}{''.join(rows)}</table>{below}"


def _per_response(column: Any) -> Any:
    column = np.asarray(column)
    return column[:, None] if column.ndim == 1 else column


def _as_array(labels: Sequence[Any]) -> Any:
    if isinstance(labels, range):
        return np.arange(labels.start, labels.stop)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _aligned(values: Any, are_pvalues: bool, space: str) -> list[str]:
    """Entries whose decimal points line up when they are set flush right."""
    entries = [*map(pvalue_cell if are_pvalues else cell, values)]
    numbers = {}
    for i, (value, entry) in enumerate(zip(values, entries, strict=True)):
        if not isinstance(value, str) and (match := _NUMBER.fullmatch(entry)):
            numbers[i] = match.groups("")
    most_decimals = max((len(decimals) for _, decimals, _ in numbers.values()), default=0)
    tails = {}
    for i, (whole, decimals, exponent) in numbers.items():
        significant = len((whole + decimals).lstrip("-0"))
        if significant and not are_pvalues:
            # Zeros at the end come back where the column has room for them.
            decimals += "0" * min(most_decimals - len(decimals), _DIGITS - significant)
        tails[i] = (f".{decimals}" if decimals else "") + exponent
    width = max(map(len, tails.values()), default=0)
    for i, (whole, _, _) in numbers.items():
        entries[i] = whole + tails[i].ljust(width, space)
    return entries


def _width(text: str) -> int:
    """In a terminal, where an ideograph takes two places and an accent none."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def escaped(text: str) -> str:
    """With each control character spelled out as Python would."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def one_row(**values: Any) -> dict[str, Any]:
    """Columns for a table whose entries are scalars, or one value per response."""
    return {name: np.asarray(value)[None] for name, value in values.items()}


def cell(value: Any) -> str:
    """One entry, with five significant digits or all those before the point."""
    if not isinstance(value, float | np.floating):
        return escaped(str(value))
    if 10**_DIGITS - 1 <= math.fabs(value) < _LONGEST_WHOLE:
        return f"{value:.0f}"
    return "NaN" if math.isnan(value) else f"{value + 0.0:.{_DIGITS}g}"


def pvalue_cell(value: Any) -> str:
    """A p-value with two significant digits, and never 0."""
    if not isinstance(value, float | np.floating) or math.isnan(value):
        return cell(value)
    return f"<{_LEAST_PVALUE}" if value < _LEAST_PVALUE else f"{value:#.{_PVALUE_DIGITS}g}"


def percent(level: float) -> str:
    """A confidence level, with the digits that keep it from reading as 100%."""
    digits = max(6, 2 - math.floor(math.log10(1 - level)))
    return f"{100 * level:.{digits}g}%"


def cells(values: Any) -> str:
    """A value for each of the first few responses."""
    values = np.atleast_1d(values)
    shown = ", ".join(map(cell, values[:_MOST_VALUES]))
    return f"{shown}, ..." if len(values) > _MOST_VALUES else shown
