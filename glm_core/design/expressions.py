"""The expressions in a formula, such as g, log(x) or C(k, contr.sum), and their values."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats
from ..inputs.types import BoolArray, FloatArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError, a_type
from .mistakes import hint_of_stray_text
from .safe_code import Code, safe_name, syntax_tree
from .tokens import shortened
from .transforms import Annotated
from .variables import (
    INDEX,
    Column,
    Covariate,
    Data,
    Factor,
    NumericColumn,
    Variable,
    as_series,
    read_column,
)

_FROM_R = {
    "offset": "Pass an offset to glm.fit, as offset=.",
    "relevel": "Write C(a, contr.treatment('level')).",
    "ordered": "Write C(a, contr.poly).",
    "ifelse": "Write np.where(condition, yes, no).",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "c": "Write a list in square brackets.",
    "cbind": "Join the columns with +.",
    "cut": "Compute the bins beforehand, as with pandas.cut, and add them to data.",
    "interaction": "Write a:b.",
    "Error": (
        "Error strata are random effects: write (1 | a/b), and use glm.fit_reml. Or give y a row "
        "for each subject and a column for each occasion, and use glm.repeated_measures."
    ),
    "us": "Pass glm.structure.unstructured(time, groups) to glm.fit_reml.",
    "i": (
        "Write C(a, contr.treatment(ref)) for fixest's i(a, ref), and "
        "x + x:C(a, contr.treatment(ref)) for i(a, x, ref)."
    ),
    "mean": "Write x.mean(), or center(x).",
    "sd": "Write x.std(), or scale(x).",
}


@dataclass(frozen=True, eq=False)
class Computation:
    """How to compute one variable of a formula, such as x or log(x), from the data."""

    text: str
    code: Code | None  # None for a column by itself
    inputs: tuple[Column, ...]
    state: dict[str, Any] = field(
        default_factory=dict
    )  # centres, knots and so on, set on first use
    as_labels: bool = False  # treat even numbers and dates as a factor, as after a bar

    def __call__(self, data: Data, *, numeric: bool = False) -> tuple[Variable, Annotated]:
        """Return the variable's values, and any hints on how to code them."""
        source, name = self.inputs[0], shortened(self.text)
        n = len(data[source.name])
        if self.code is None:
            is_days = isinstance(source, NumericColumn) and source.is_days and not numeric
            hints = Annotated(data[source.name], is_factor=is_days, spans_constant=is_days)
        else:
            hints = self._evaluate(self.code, data, n)
        if self.code is None and isinstance(source, Factor):
            found: Column = replace(source, values=hints.value)
        elif self.code is None and type(hints.value) is np.ndarray and hints.value.ndim == 1:
            found = replace(source, values=hints.value)  # which was copied when it was read
            hints = replace(hints, value=None)
        else:
            hints, found = _read(hints, name)
        if len(found.values) != n:
            raise GLMError(
                f"{name} has {len(found.values)} values; expected one for each of the {n} rows. "
                "Use a function that returns a value for every row, or add the result to data as "
                "a column."
            )
        if self.as_labels and found.values.ndim > 1:
            raise GLMError(f"{name} has several columns; expected one label for each row.")
        if numeric or (
            isinstance(found, NumericColumn) and not (hints.is_factor or self.as_labels)
        ):
            return Covariate(self.text, _as_floats(found, name)), hints
        if isinstance(found, NumericColumn):
            found = Factor.of(name, found.values)
        factor = Factor(self.text, found.values, found.levels)
        if isinstance(source, NumericColumn):
            factor = source.labelled(factor)
        return factor, hints if hints.is_factor else replace(hints, spans_constant=True)

    def _evaluate(self, code: Code, data: Data, n: int) -> Annotated:
        import pandas as pd

        from .evaluation import Evaluation  # which imports pandas

        index = pd.RangeIndex(n) if data.get(INDEX) is None else data[INDEX]
        columns = {}
        for j, column in enumerate(self.inputs):
            if _is_text(column) and _wants_categories(code, safe_name(j)):
                column = replace(column, kinds=("category",))
            columns[safe_name(j)] = as_series(column, data[column.name], index)
        evaluation = Evaluation(columns, index, self.state)
        try:
            value = evaluation.of(syntax_tree(code.source))
            hints = value if isinstance(value, Annotated) else Annotated(value)
            evaluation.require_in_order(hints.value, index)
        except Exception as error:  # it may be any Python
            reason = shortened(str(error).partition("\n")[0].rstrip("."), most=200)
            for j, column in reversed(list(enumerate(self.inputs))):
                reason = reason.replace(safe_name(j), column.name)
            raise GLMError(
                f"{shortened(self.text)} cannot be evaluated: {reason}."
                + (hint_of_stray_text(self.inputs) or _remedy(error))
            ) from error
        return hints


def _is_text(column: Column) -> bool:
    return isinstance(column, Factor) and all(isinstance(level, str) for level in column.levels)


def _wants_categories(code: Code, name: str) -> bool:
    """Whether to pass text as a categorical, which a.cat needs and which speeds up C(a)."""
    is_declared = code.declares_column and name == safe_name(0) and code.source.count(name) == 1
    return is_declared or f"{name}.cat." in code.source


def _remedy(error: Exception) -> str:
    if isinstance(error, GLMError):  # our own errors already say what to write
        return ""
    if isinstance(error, NameError) and error.name in _FROM_R:
        return f" {_FROM_R[error.name]}"
    if "truth value" in str(error):
        return (
            " Write & instead of `and`, as in (x > 1) & (x < 3), | instead of `or`, and np.where "
            "instead of `if`."
        )
    return (
        " A formula can use the columns of data, np and the built-in transforms. Compute anything "
        "else beforehand, as a column of data."
    )


def _read(hints: Annotated, name: str) -> tuple[Annotated, Column]:
    """Convert the value of an expression to a column, or to a matrix with a suffix per column."""
    import pandas as pd

    value = hints.value
    if isinstance(value, dict | pd.DataFrame):
        suffixes, columns = list(value), [as_floats(x, name) for _, x in value.items()]
        if len({x.shape for x in columns}) != 1 or columns[0].ndim != 1:
            raise GLMError(
                f"{name} does not give equally long columns. Write each column as a separate term."
            )
        value = np.column_stack(columns)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        suffixes, value = list(hints.suffixes or range(value.shape[1])), as_floats(value, name)
    elif isinstance(
        value, list | tuple | np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return replace(hints, value=None), read_column(name, value)
    else:
        raise GLMError(
            f"{name} is {a_type(value)}; expected a value for each row. Use a function "
            "that returns a value for every row, or add the result to data as a column."
        )
    if hints.is_factor:
        raise GLMError(f"{name} would make a factor of several columns. Pass one column to C().")
    return replace(hints, value=None, suffixes=tuple(suffixes)), NumericColumn(name, value, ())


def _as_floats(column: Column, name: str) -> FloatArray:
    if isinstance(column, NumericColumn):
        if column.is_time:
            raise GLMError(
                f"{name} holds dates or times; expected numbers. For a column t, write C(t) to "
                "make a factor, or I((t - t.min()).dt.days) to count days."
            )
        return as_columns(as_floats(column.values, name), name)
    if not column.is_boolean:
        remedy = hint_of_stray_text([column]) or " Convert it, or put it on the right of the ~."
        raise GLMError(f"{name} is categorical; expected numbers for a response.{remedy}")
    return np.array([*column.levels, np.nan], float)[column.values, None]


@dataclass(frozen=True, eq=False)
class Expression:
    """A variable of a formula, with its values on the original data, which fix its coding."""

    computation: Computation
    result: Variable  # on the original data
    hints: Annotated
    data: Data  # the original data
    complete: BoolArray  # the rows that have no missing value in the formula

    def __call__(self, data: Data) -> Any:
        """Evaluate it on new rows, as level numbers for a factor or else as columns."""
        computation, name = self.computation, shortened(self.result.name)
        self.require_row_wise()
        new = computation(data, numeric=isinstance(self.result, Covariate))[0]
        # A missing value may be filled from other rows, even if the original data had none.
        has_missing = any(replace(v, values=data[v.name]).missing.any() for v in computation.inputs)
        if has_missing and not self._is_same_row_by_row(data, new):
            raise self._needs_other_rows()
        if isinstance(self.result, Covariate):
            return new.values
        if not isinstance(new, Factor):
            new = Factor.of(name, new.values[:, 0])
        return new.with_levels(self.result.levels).values

    def require_row_wise(self) -> None:
        if not self.is_row_wise:
            raise self._needs_other_rows()

    def _needs_other_rows(self) -> GLMError:
        return GLMError(
            f"{shortened(self.result.name)} depends on other rows of the data, so it cannot be "
            "computed for new rows. Use center(x) or scale(x), which remember the original data, "
            "or compute it beforehand as a column."
        )

    @cached
    def is_row_wise(self) -> bool:
        """Whether each value depends only on its own row, like log(x) but not x − x.mean()."""
        return self._is_same_row_by_row(self.data, self.result)

    def _is_same_row_by_row(self, data: Data, result: Variable) -> bool:
        """Whether a few extreme or incomplete rows get the same values when evaluated alone."""
        if self.computation.code is None:
            return True
        rows = np.flatnonzero(~result.missing)
        if len(rows) == 0 or result.values.size == 0:
            return True
        size = result.values.reshape(len(result.values), -1)[rows, 0]
        gaps = [replace(v, values=data[v.name]).missing[rows] for v in self.computation.inputs]
        extremes = size.argmin(), size.argmax(), len(rows) - 1
        needed = data.keys() & {INDEX, *(v.name for v in self.computation.inputs)}
        for i in rows[np.unique([*extremes, *(gap.argmax() for gap in gaps)])]:
            row = {key: data[key][[i]] for key in needed}
            try:
                alone = self.computation(row, numeric=isinstance(result, Covariate))[0]
            except GLMError:
                return False
            if not _agree(alone, result, i):
                return False
        return True


def _agree(alone: Variable, result: Variable, i: int) -> bool:
    if isinstance(result, Covariate):
        return alone.values.shape[1] == result.values.shape[1] and np.allclose(
            alone.values[0], result.values[i], atol=1e-12 * abs(result.values[i]).max()
        )
    if not isinstance(alone, Factor) or alone.missing[0]:
        return False
    return alone.levels[alone.values[0]] == result.levels[result.values[i]]
