"""Lay out labelled columns as text, as HTML or as a dict."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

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
_REAL = (float, np.floating)
_NUMBER = re.compile(r"(?P<whole>[<-]?\d+)(?:\.(?P<decimals>\d+))?(?P<exponent>e[+-]\d+)?")

# What would move the cursor, break the line, reverse the text or fail to encode.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

Alignment = Literal["l", "c", "r"]  # flush left, centred or flush right


@dataclass(frozen=True)
class Marked:
    """A value that is printed with its trailing zeros, and perhaps with parentheses or stars."""

    number: float
    before: str = ""
    after: str = ""


class Numeral(NamedTuple):
    """The parts of a number as it is written, such as "-1", "25" and "e-09"."""

    whole: str
    decimals: str
    exponent: str
    before: str = ""
    after: str = ""

    @property
    def head(self) -> str:
        return self.before + self.whole

    @property
    def fraction(self) -> str:
        return f".{self.decimals}" if self.decimals else ""

    @property
    def tail(self) -> str:
        """Everything from the decimal point on."""
        return self.fraction + self.exponent + self.after

    def with_zeros(self, digits: int, most_decimals: float = math.inf) -> "Numeral":
        """Add trailing zeros, up to this many significant digits. An exact 0 gets none."""
        significant = len((self.whole + self.decimals).lstrip("-0"))
        zeros = min(digits - significant, most_decimals - len(self.decimals)) if significant else 0
        return self._replace(decimals=self.decimals + "0" * int(zeros))


class PrintedColumn(NamedTuple):
    """One column as it is shown, with its heading first."""

    entries: list[Numeral | str]
    alignment: Alignment

    def aligned(self, space: str) -> list[str]:
        """The entries as text, with the numbers equally wide and their decimal points in line."""
        numbers = [e for e in self.entries if isinstance(e, Numeral)]
        left = max((len(e.head) for e in numbers), default=0)
        right = max((len(e.tail) for e in numbers), default=0)
        return [
            e.head.rjust(left) + e.tail.ljust(right, space) if isinstance(e, Numeral) else e
            for e in self.entries
        ]


@dataclass(frozen=True)
class Table:
    """Columns of shape (rows,) or (rows, m). Several responses are stacked, one after another.

    The columns named in `pvalues` are printed short, and never as 0. Given a `severity`, shaped as
    a column, the rows are printed from the greatest down; `to_dict` keeps their order.
    In a document, a line is drawn above each of the rows that `rules` lists.
    """

    title: str
    columns: Mapping[str, Any] = field(default_factory=dict)
    labels: Sequence[Any] | None = None
    label_name: str = "name"
    responses: Sequence[str] | None = None
    notes: Sequence[str] = ()
    severity: Any = None
    pvalues: Collection[str] = ()
    digits: int = _DIGITS
    alignment: Alignment = "r"  # of the values
    rules: Collection[int] = ()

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

    def _shown(self, rows: int, may_cut: bool) -> tuple[list[int], int | None]:
        """The rows to print, and the position of the "..." if some are left out."""
        is_named = isinstance(self.labels, tuple) and self.label_name != "row"
        order = np.arange(rows)
        if self.severity is not None:
            order = np.argsort(-np.ravel(self.severity, order="F"), kind="stable")
        if not may_cut or rows <= (_MOST_NAMED_ROWS if is_named else _MOST_ROWS):
            return order.tolist(), None
        head = _ROWS_WHEN_CUT // 2 if self.severity is None else _ROWS_WHEN_CUT
        tail = _ROWS_WHEN_CUT - head
        return [*order[:head], *order[rows - tail :]], head

    def laid_out(self, *, may_cut: bool) -> tuple[list[PrintedColumn], list[str]]:
        """Format the columns and the notes for printing."""
        labels, values = self._stacked()
        rows = max(map(len, [*labels.values(), *values.values()]), default=0)
        shown, gap = self._shown(rows, may_cut)
        printed, notes = [], [escaped(note) for note in self.notes]
        for name, column in labels.items():
            heading = "" if name == self.label_name else name
            texts = [escaped(str(label)) for label in column[shown]]
            printed.append(PrintedColumn([heading, *texts], "l"))
        for name, column in values.items():
            entries = _entries(column[shown], self.digits, name in self.pvalues)
            printed.append(PrintedColumn([escaped(name), *entries], self.alignment))
        if gap is not None:
            for column in printed:
                column.entries.insert(1 + gap, "...")
            notes.insert(0, f"{len(shown)} of {rows} rows are shown; to_dict() has them all")
        return printed, notes

    def text(self) -> str:
        printed, notes = self.laid_out(may_cut=True)
        columns = [padded(column.aligned(" "), column.alignment) for column in printed]
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join(line for line in [escaped(self.title), *lines, *notes] if line)

    def html(self) -> str:
        from html import escape

        def row(entries: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(e)}</{tag}>" for e in entries) + "</tr>"

        printed, notes = self.laid_out(may_cut=True)
        columns = [column.aligned(_FIGURE_SPACE) for column in printed]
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


def _entries(values: Any, digits: int, are_pvalues: bool) -> list[Numeral | str]:
    entries = [_entry(value, digits, are_pvalues) for value in values]
    # Restore trailing zeros, up to the most decimals that the column already shows.
    room = max((len(e.decimals) for e in entries if isinstance(e, Numeral)), default=0)
    for i, (value, entry) in enumerate(zip(values, entries, strict=True)):
        if isinstance(entry, Numeral) and isinstance(value, _REAL) and not are_pvalues:
            entries[i] = entry.with_zeros(digits, room)
    return entries


def _entry(value: Any, digits: int, is_pvalue: bool) -> Numeral | str:
    """Format one cell. Only a finite number becomes a `Numeral`, and a string never does."""
    if isinstance(value, Marked):
        entry = _entry(value.number, digits, is_pvalue=False)
        if isinstance(entry, str):
            return value.before + entry + value.after
        return entry.with_zeros(digits)._replace(before=value.before, after=value.after)
    text = pvalue_cell(value) if is_pvalue else cell(value, digits)
    match = None if isinstance(value, str) else _NUMBER.fullmatch(text)
    return Numeral(*match.groups("")) if match else text


def padded(texts: Sequence[str], alignment: Alignment) -> list[str]:
    """Pad the texts with spaces to the width of the widest."""
    width, lines = max(map(_width, texts)), []
    for text in texts:
        spare = width - _width(text)
        before = {"l": 0, "c": spare // 2, "r": spare}[alignment]
        lines.append(" " * before + text + " " * (spare - before))
    return lines


def _width(text: str) -> int:
    """The width in a terminal, where an ideograph takes two places and an accent none."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def escaped(text: str) -> str:
    """Replace each control character with its Python escape sequence."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def one_row(**values: Any) -> dict[str, Any]:
    """Columns for a table whose entries are scalars, or one value per response."""
    return {name: np.asarray(value)[None] for name, value in values.items()}


def cell(value: Any, digits: int = _DIGITS) -> str:
    """Format a value to this many significant digits, without rounding its whole part."""
    if not isinstance(value, _REAL):
        return escaped(str(value))
    if 10**digits - 1 <= math.fabs(value) < _LONGEST_WHOLE:
        return f"{value:.0f}"
    return "NaN" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def pvalue_cell(value: Any) -> str:
    """Format a p-value to two significant digits. It is never shown as 0."""
    if not isinstance(value, _REAL) or math.isnan(value):
        return cell(value)
    return f"<{_LEAST_PVALUE}" if value < _LEAST_PVALUE else f"{value:#.{_PVALUE_DIGITS}g}"


def percent(level: float) -> str:
    """Format a confidence level as a percentage, with enough digits to differ from 100%."""
    digits = max(6, 2 - math.floor(math.log10(1 - level)))
    return f"{100 * level:.{digits}g}%"


def cells(values: Any) -> str:
    """Format one value per response for a note, showing only the first few."""
    values = np.atleast_1d(values)
    shown = ", ".join(map(cell, values[:_MOST_VALUES]))
    return f"{shown}, ..." if len(values) > _MOST_VALUES else shown


def linear_combination(weights: Mapping[str, float]) -> str:
    """Write a weighted sum of names, such as "a - 0.5·b"."""
    text = ""
    for name, weight in weights.items():
        factor = "" if (size := cell(abs(weight))) == "1" else f"{size}·"
        minus, plus = (" - ", " + ") if text else ("-", "")
        text += (minus if weight < 0 else plus) + factor + name
    return text or "0"
