"""The base class of all results, which gives them read-only arrays and a printed table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..inputs.arrays import count
from ..inputs.types import FloatArray
from .cached import cached
from .errors import GLMError, quiet, warn
from .latex import latex
from .markdown import markdown
from .tables import Table, one_row

T = TypeVar("T")
_MOST_DIGITS = 17  # that a float64 has


def read_only(value: T) -> T:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return value


def lazy(method: Callable[[Any], T]) -> cached[T]:
    """A field that is computed when it is first read."""
    return cached(wraps(method)(quiet(lambda self: read_only(method(self)))))


def squared(root: FloatArray, name: str) -> FloatArray:
    """Square a stored root of a sum of squares, and warn if the square is out of range."""
    square = root * root
    lost = np.isinf(square) | (square < np.finfo(float).tiny)
    if (lost & np.isfinite(root) & (root != 0)).any():
        warn(
            f"{name} is beyond the range of float64, so it is given as inf or as nearly 0. "
            "Estimates, standard errors and test statistics are unaffected. Rescale the data if "
            "you need this value."
        )
    return square


class Result:
    """Base of the frozen dataclasses that the library returns.

    A subclass overrides `_table`, and `_printed` if it prints something else. Other objects
    ask for these through `table_of` and `printed_tables`.
    """

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Result.__post_init__(self)

    def _table(self) -> Table:
        raise NotImplementedError

    def _printed(self) -> list[Table]:
        return [self._table()]

    def to_dict(self) -> dict[str, Any]:
        """Return the table as a dict of equally long columns, ready for `pandas.DataFrame`."""
        return self._table().to_dict()

    def to_markdown(self, digits: int | None = None) -> str:
        """Return the printed tables as Markdown, with all their rows.

        `digits` is the number of significant digits in the cells, by default as printed.
        P-values keep two.
        """
        return "\n".join(map(markdown, _rounded_tables(self, digits)))

    def to_latex(self, digits: int | None = None) -> str:
        """Return the printed tables as LaTeX, for the booktabs package. See `to_markdown`."""
        return "\\medskip\n".join(map(latex, _rounded_tables(self, digits)))

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in printed_tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in printed_tables(self))


@dataclass(frozen=True, eq=False, repr=False)
class Tabular(Result):
    """A result that prints the fields named in `_COLUMNS`. `_layout` has the title and notes."""

    _layout: Table = field(kw_only=True)
    _COLUMNS: ClassVar[tuple[str, ...]]
    _IS_ONE_ROW: ClassVar[bool] = False

    def _table(self) -> Table:
        columns = {name: getattr(self, name) for name in self._COLUMNS}
        return replace(self._layout, columns=one_row(**columns) if self._IS_ONE_ROW else columns)


def table_of(result: Result) -> Table:
    """The table that `to_dict` gives."""
    return result._table()


def printed_tables(result: Result) -> list[Table]:
    """The tables that a result prints.

    A column holds p-values if its table says so, or if it is one of the result's own attributes
    `pvalue…`. So a column that the caller has named never does.
    """
    own = [name for name in dir(result) if name.startswith("pvalue")]
    return [replace(table, pvalues=[*table.pvalues, *own]) for table in result._printed()]


def _rounded_tables(result: Result, digits: int | None) -> list[Table]:
    tables = printed_tables(result)
    if digits is None:
        return tables
    return [replace(table, digits=significant_digits(digits)) for table in tables]


def significant_digits(digits: object) -> int:
    if (checked := count(digits, "digits")) > _MOST_DIGITS:
        raise GLMError(f"digits is {digits}; expected at most {_MOST_DIGITS} significant digits.")
    return checked
