"""The expressions in a formula, such as g, log(x) or C(k, contr.sum), and their values."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats
from ..inputs.types import BoolArray, FloatArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .safe_code import Code, safe_name, syntax_tree
from .slips import hint_of_stray_text
from .tokens import shortened
from .transforms import Annotated
from .variables import (
    INDEX,
    Column,
    Covariate,
    Data,
    Factor,
    Measured,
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
    "cut": "Make the bins a column of data.",
    "interaction": "Write a:b.",
    "Error": "Error strata are random effects: write (1 | block/plot), and use glm.fit_reml.",
    "mean": "Write x.mean(), or center(x).",
    "sd": "Write x.std(), or scale(x).",
}


@dataclass(frozen=True, eq=False)
class Computation:
    """How the values of a column, or of an expression, come from the data."""

    text: str
    code: Code | None  # None for a column by itself
    inputs: tuple[Column, ...]
    state: dict[str, Any] = field(default_factory=dict)  # learnt when it is first evaluated
    as_labels: bool = False  # numbers and times too, as after a bar

    def __call__(self, data: Data, *, numeric: bool = False) -> tuple[Variable, Annotated]:
        """Its values, and what it says of their coding."""
        source, name = self.inputs[0], shortened(self.text)
        n = len(data[source.name])
        if self.code is None:
            is_days = isinstance(source, Measured) and source.is_days and not numeric
            about = Annotated(data[source.name], is_factor=is_days, spans_constant=is_days)
        else:
            about = self._evaluate(self.code, data, n)
        if self.code is None and isinstance(source, Factor):
            found: Column = replace(source, values=about.value)
        elif self.code is None and type(about.value) is np.ndarray and about.value.ndim == 1:
            found = replace(source, values=about.value)  # which was copied when it was read
            about = replace(about, value=None)
        else:
            about, found = _read(about, name)
        if len(found.values) != n:
            raise GLMError(
                f"{name} has {len(found.values)} values; expected one for each of the {n} rows. "
                "Use a function that keeps the rows, or make it a column of data."
            )
        if self.as_labels and found.values.ndim > 1:
            raise GLMError(f"{name} has several columns; expected one label for each row.")
        if numeric or (isinstance(found, Measured) and not (about.is_factor or self.as_labels)):
            return Covariate(self.text, _as_floats(found, name)), about
        if isinstance(found, Measured):
            found = Factor.of(name, found.values)
        factor = Factor(self.text, found.values, found.levels)
        if isinstance(source, Measured):
            factor = source.labelled(factor)
        return factor, about if about.is_factor else replace(about, spans_constant=True)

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
            about = value if isinstance(value, Annotated) else Annotated(value)
            evaluation.require_in_order(about.value, index)
        except Exception as error:  # it may be any Python
            reason = shortened(str(error).partition("\n")[0].rstrip("."), most=200)
            for j, column in reversed(list(enumerate(self.inputs))):
                reason = reason.replace(safe_name(j), column.name)
            raise GLMError(
                f"{shortened(self.text)} cannot be evaluated: {reason}."
                + (hint_of_stray_text(self.inputs) or _remedy(error))
            ) from error
        return about


def _is_text(column: Column) -> bool:
    return isinstance(column, Factor) and all(isinstance(level, str) for level in column.levels)


def _wants_categories(code: Code, name: str) -> bool:
    """a.cat needs them, and with them C(a) need not find its levels again."""
    is_declared = code.declares_column and name == safe_name(0) and code.source.count(name) == 1
    return is_declared or f"{name}.cat." in code.source


def _remedy(error: Exception) -> str:
    if isinstance(error, GLMError):  # our own say what to write
        return ""
    if isinstance(error, NameError) and error.name in _FROM_R:
        return f" {_FROM_R[error.name]}"
    if "truth value" in str(error):
        return " Write (x > 1) & (x < 3) for and, | for or, and np.where for if."
    return " Use the columns of data, np and the transforms, or make it a column of data."


def _read(about: Annotated, name: str) -> tuple[Annotated, Column]:
    """A value as a column, or as a matrix whose columns have suffixes."""
    import pandas as pd

    value = about.value
    if isinstance(value, dict | pd.DataFrame):
        suffixes, columns = list(value), [as_floats(x, name) for _, x in value.items()]
        if len({x.shape for x in columns}) != 1 or columns[0].ndim != 1:
            raise GLMError(f"{name} is not a set of equally long columns. Write each as a term.")
        value = np.column_stack(columns)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        suffixes, value = list(about.suffixes or range(value.shape[1])), as_floats(value, name)
    elif isinstance(
        value, list | tuple | np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return replace(about, value=None), read_column(name, value)
    else:
        raise GLMError(
            f"{name} is a {type(value).__name__}; expected a value for each row. Use a function "
            "that keeps the rows, or make it a column of data."
        )
    if about.is_factor:
        raise GLMError(f"{name} makes a factor of several columns. Give C() one.")
    return replace(about, value=None, suffixes=tuple(suffixes)), Measured(name, value, ())


def _as_floats(column: Column, name: str) -> FloatArray:
    if isinstance(column, Measured):
        if column.is_time:
            raise GLMError(
                f"{name} holds dates or times; expected numbers. Write C(t) for a factor, or count "
                "days, as in I((t - t.min()).dt.days)."
            )
        return as_columns(as_floats(column.values, name), name)
    if not column.is_boolean:
        remedy = hint_of_stray_text([column]) or " Convert it, or put it on the right of the ~."
        raise GLMError(f"{name} is categorical; expected numbers for a response.{remedy}")
    return np.array([*column.levels, np.nan], float)[column.values, None]


@dataclass(frozen=True, eq=False)
class Expression:
    """A computation, with the coding that its first rows set."""

    computation: Computation
    result: Variable  # on those rows
    about: Annotated
    data: Data  # of those rows
    complete: BoolArray  # which of them have no missing value in the formula

    def __call__(self, data: Data) -> Any:
        """Its level numbers or its columns, for new rows."""
        computation, name = self.computation, shortened(self.result.name)
        self.require_row_wise()
        new = computation(data, numeric=isinstance(self.result, Covariate))[0]
        # A gap may be filled from other rows, even if the first rows had none.
        has_gaps = any(replace(v, values=data[v.name]).missing.any() for v in computation.inputs)
        if has_gaps and not self._repeats(data, new):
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
            f"{shortened(self.result.name)} depends on other rows than its own, so it has no value "
            "at new ones. Use center(x) or scale(x), which remember the data, or make it a column "
            "of data."
        )

    @cached
    def is_row_wise(self) -> bool:
        """Whether each row's value needs that row alone, as log(x) does and x − x.mean() not."""
        return self._repeats(self.data, self.result)

    def _repeats(self, data: Data, result: Variable) -> bool:
        """Whether some telling rows get the same values when each is taken alone."""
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
