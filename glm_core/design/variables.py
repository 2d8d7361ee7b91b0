"""The variables of a design: factors, covariates and the columns of a formula's data."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats, missing_rows, require_finite
from ..inputs.categories import (
    MISSING,
    categories_of,
    categorize,
    level_numbers,
    plain_label,
    without_unused,
)
from ..inputs.columns import (
    EXACT_IN_FLOAT64,
    as_numbers,
    objects,
    read_entries,
    split_columns,
    starts_with_text,
    types_of,
    with_gaps,
)
from ..inputs.containers import column_kinds, column_names
from ..inputs.labels import require_same_columns
from ..inputs.times import Times, as_times
from ..inputs.types import ArrayLike, BoolArray, FloatArray, IntArray, Names
from ..outputs.errors import GLMError

# The values of each variable, by name. The values of expressions are added when first needed.
Data = dict[Any, Any]
INDEX = None  # the key of the rows' pandas index, if they have one


@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    values: Any  # the level number of each row
    levels: tuple[Any, ...]
    kinds: tuple[str, ...] = ("category",)

    @staticmethod
    def of(name: str, labels: ArrayLike, kinds: tuple[str, ...] = ("category",)) -> Factor:
        return Factor(name, *categorize(labels, name, allow_missing=True), kinds)

    def read(self, values: ArrayLike, *, allow_missing: bool = False) -> IntArray:
        return level_numbers(values, self.levels, self.name, allow_missing=allow_missing)

    @property
    def missing(self) -> BoolArray:
        return self.values == MISSING

    @property
    def is_boolean(self) -> bool:
        return all(isinstance(level, bool | np.bool_) for level in self.levels)

    @property
    def occurring(self) -> IntArray:
        """The numbers of the levels that occur."""
        return np.flatnonzero(np.bincount(self.values - MISSING)[1:])

    def with_levels_in(self, rows: Any) -> Factor:
        """Keep only the levels that occur in these rows. A row at another level becomes missing."""
        kept = replace(self, values=self.values[rows]).occurring
        if len(kept) == len(self.levels):
            return self
        numbers = np.full(len(self.levels) + 1, MISSING)
        numbers[kept] = np.arange(len(kept))
        levels = tuple(self.levels[i] for i in kept.tolist())
        return replace(self, values=numbers[self.values], levels=levels)

    def with_levels(self, levels: tuple[Any, ...]) -> Factor:
        """Renumber the rows by another list of levels, which must include all that occur."""
        numbers, kept = without_unused(self.values, len(self.levels))
        if len(kept):
            occurring = objects(self.levels)[kept]
            numbers = np.append(level_numbers(occurring, levels, self.name), MISSING)[numbers]
        return replace(self, values=numbers, levels=levels)


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: Any  # (n, k)
    kinds: tuple[str, ...] = ()
    sources: Names | None = None  # the names of those k columns in the caller's frame

    def read(self, values: ArrayLike, *, allow_missing: bool = False) -> FloatArray:
        is_single = values is None or np.isscalar(values)
        x = as_columns(as_floats([values] if is_single else values, self.name), self.name)
        if missing_rows(x, self.name).any() and not allow_missing:
            require_finite(x, self.name)
        if x.shape[1] != self.values.shape[1]:
            raise GLMError(
                f"{self.name} has shape {x.shape}; expected {self.values.shape[1]} columns, as "
                "when the design was made."
            )
        require_same_columns(column_names(values), self.sources, self.name)
        return x

    @property
    def missing(self) -> BoolArray:
        return np.asarray(np.isnan(self.values).any(axis=1))


@dataclass(frozen=True, eq=False)
class NumericColumn:
    """A column of numbers or times, kept in its original type."""

    name: str
    values: Any  # an array of NumPy's or of pandas'
    kinds: tuple[str, ...]
    is_time: bool = False
    is_days: bool = False  # dates with no time of day, which a formula takes as a factor
    as_given: Mapping[Any, Any] = field(default_factory=dict)  # dates and Decimals, for labels

    def read(self, values: ArrayLike, *, allow_missing: bool = False) -> Any:
        """Read the values of new rows, converted to this column's type."""
        if self.is_time:
            return self._read_times(values, allow_missing)
        own = Covariate(self.name, self.values.reshape(len(self.values), -1))
        x = own.read(values, allow_missing=allow_missing)
        if self.values.ndim == 2:
            return x
        x = x[:, 0]
        missing = np.isnan(x)
        if self.values.dtype.kind == "f" or (x[~missing] % 1).any():
            return x
        if (abs(x) >= EXACT_IN_FLOAT64).any():
            return read_column(self.name, values).values
        return _numbers_with_missing(x[~missing].astype(np.int64), missing)

    def _read_times(self, values: ArrayLike, allow_missing: bool) -> Any:
        import pandas as pd

        new = read_column(self.name, values)
        if new.missing.any() and not allow_missing:
            raise GLMError(
                f"{self.name} has a missing time at row {new.missing.argmax()}. Fill it."
            )
        if new.missing.all():
            return pd.array([None] * len(new.values), self.values.dtype)
        if not isinstance(new, NumericColumn) or _time_type(new.values) != _time_type(self.values):
            found = new.values.dtype if isinstance(new, NumericColumn) else "labels"
            raise GLMError(
                f"{self.name} holds {found}; expected {self.values.dtype}, as when the design was "
                "made. Convert it."
            )
        zone = getattr(self.values.dtype, "tz", None)
        return new.values.tz_convert(zone) if zone else new.values

    @property
    def missing(self) -> BoolArray:
        import pandas as pd

        return np.asarray(pd.isna(self.values).reshape(len(self.values), -1).any(axis=1))

    def labelled(self, factor: Factor) -> Factor:
        """Give a factor made from this column the caller's own dates or Decimals as levels."""
        if not self.as_given:
            return factor
        levels = tuple(self.as_given.get(plain_label(level), level) for level in factor.levels)
        return replace(factor, levels=levels)


Column = Factor | NumericColumn  # of the data of a formula
Variable = Factor | Covariate  # as it enters X
Predictor = Column | Variable


def _time_type(values: Any) -> tuple[Any, ...]:
    return type(values), hasattr(values.dtype, "tz"), getattr(values, "freqstr", None)


def read_column(name: str, column: ArrayLike) -> Column:
    """Read text, categories and Booleans as a `Factor`, and the rest as a `NumericColumn`."""
    import pandas as pd

    kinds = tuple(column_kinds(column))
    if len(getattr(column, "shape", ())) == 2:
        if column.shape[1] == 1:
            return read_column(name, split_columns(column, name)[0])
        return NumericColumn(name, as_columns(as_floats(column, name), name).copy(), kinds)
    if kinds == ("category",):
        levels = tuple(categories_of(column) or categorize(column, name, allow_missing=True)[1])
        return Factor(name, level_numbers(column, levels, name, allow_missing=True), levels)
    if starts_with_text(column):
        return Factor.of(name, column, kinds)
    entries, missing = read_entries(column, name)
    types = types_of(entries) if entries.dtype == object else set()
    if (numbers := as_numbers(entries)) is not None:
        values = _numbers_with_missing(numbers, missing)
        decimals = _by_value(entries, float) if Decimal in types and numbers.dtype == float else {}
        return NumericColumn(name, values, kinds, as_given=decimals)
    if str not in types and (times := as_times(column, name)) is not None:
        values = pd.array(with_gaps(entries, missing, None)) if times.unit else _as_pandas(times)
        dates = _by_value(entries, plain_label) if types == {date} else {}
        is_days = bool(dates) or str(getattr(column, "dtype", "")) == "Date"  # as polars calls it
        return NumericColumn(name, values, kinds, True, is_days, dates)
    if entries.dtype.kind == "c":
        as_floats(entries, name)  # which refuses them
    return Factor.of(name, column, kinds)


def _numbers_with_missing(numbers: Any, missing: BoolArray) -> Any:
    import pandas as pd

    if missing.any() and numbers.dtype.kind in "iu":
        return pd.arrays.IntegerArray(with_gaps(numbers, missing, 0), missing.copy())
    return with_gaps(numbers.copy(), missing, np.nan)


def _by_value(entries: Collection[Any], key: Any) -> dict[Any, Any]:
    return {key(entry): entry for entry in dict.fromkeys(entries)}


def _as_pandas(times: Times) -> Any:
    import pandas as pd

    values = times.values
    if values.dtype.kind == "M" and times.local is not None and times.zone is None:
        values = times.local  # with several offsets, only the clock is common to all
    dates = pd.Series(with_gaps(values.copy(), times.missing, "NaT"))
    if times.zone is not None:
        dates = dates.dt.tz_localize("UTC").dt.tz_convert(times.zone)
    return dates.array


def as_series(column: Column, values: Any, index: Any) -> Any:
    """Present these values of a column as the pandas Series that an expression works on."""
    import pandas as pd

    if isinstance(column, NumericColumn):
        return values if values.ndim == 2 else pd.Series(values, index, values.dtype)
    if column.kinds == ("category",):
        categories = pd.Index(list(column.levels), tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(values, categories, ordered=True), index)
    labels = pd.Series(objects([*column.levels, np.nan])[values], index, object)
    if column.is_boolean:
        return labels.astype("boolean" if (values == MISSING).any() else bool)
    return labels
