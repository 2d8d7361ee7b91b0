"""Read times: numbers, dates with or without a time zone, durations and pandas periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from ..outputs.errors import GLMError
from .columns import EXACT_IN_FLOAT64, as_numbers, read_entries, split_columns, types_of, with_gaps
from .containers import library_of
from .types import ArrayLike, BoolArray, FloatArray, IntArray

_MONTHLY_UNITS = "Y", "M"
_FIXED_UNITS = "D", "h", "m", "s", "ms", "us", "ns"
_SAME_TIME = 1e-13  # of the largest, for the rounding of a change of scale
_PERIOD_UNITS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


@dataclass(frozen=True, eq=False)
class Times:
    """A time for each row that is not missing."""

    values: Any  # numbers, durations or dates; in UTC, if they have a zone
    missing: BoolArray
    local: Any = None  # the dates by the local clock, if they have a zone
    zone: Any = None  # if they all have the same one
    unit: str = ""  # what the numbers count, if they came from pandas periods

    def __len__(self) -> int:
        return len(self.missing)

    def __getitem__(self, rows: IntArray) -> Times:
        missing = self.missing[rows]
        kept = (np.cumsum(~self.missing) - 1)[rows][~missing]
        local = None if self.local is None else self.local[kept]
        return replace(self, values=self.values[kept], missing=missing, local=local)

    @property
    def has_unit(self) -> bool:
        return bool(self.unit) or self.values.dtype.kind in "Mm"

    def in_steps(self) -> tuple[IntArray, str]:
        """Count dates, durations or periods in whole steps, and name the step, as in "7 days".

        The step is the greatest common divisor of the gaps, on the calendar.
        """
        t = self._on_calendar()
        ticks = (t - t.min()).astype(np.int64)
        step = int(np.gcd.reduce(ticks)) or 1
        if self.unit:
            return ticks // step, f"{step} {self.unit}" if step > 1 else ""
        length = np.array(step).astype((t[:1] - t[:1]).dtype)
        units = _MONTHLY_UNITS if _is_monthly(t) else _FIXED_UNITS
        named = (same for unit in units if (same := length.astype(f"m8[{unit}]")) == length)
        words = str(next(named, length))
        return ticks // step, words.removesuffix("s") if words.startswith("1 ") else words

    def as_floats(self) -> FloatArray:
        """The times as floats, with NaN for missing ones.

        Dates are counted in days, or in months or years if they are monthly or yearly. They are
        counted from the earliest, and so are integers too large for float64 to hold exactly.
        """
        t = self._on_calendar()
        if len(t) and t.dtype.kind in "Mm":
            t = t - t.min()
            t = t.astype(np.int64) if _is_monthly(t) else t / np.timedelta64(1, "D")
        elif t.dtype.kind != "f" and len(t) and max(-int(t.min()), t.max()) > EXACT_IN_FLOAT64:
            t = t.astype(object) - int(t.min())
        return with_gaps(t.astype(np.float64), self.missing, np.nan)

    def as_floats_like(self, first: Times, name: str) -> FloatArray:
        """These times, none missing, in the unit and from the origin of `first.as_floats()`."""
        kinds = [_kind_of(times) for times in (self, first)]
        if kinds[0] != kinds[1]:
            raise GLMError(f"{name} holds {kinds[0]}; expected {kinds[1]}, as the fit had.")
        own = first.as_floats()[~first.missing]
        values = np.concatenate([first.values, self.values])
        local = None if first.local is None else np.concatenate([first.local, self.local])
        joint = Times(values, np.zeros(len(values), bool), local, first.zone, first.unit)
        old, new = np.split(joint.as_floats(), [len(own)])
        # The new times may have moved the origin, or turned years into months.
        scale = np.ptp(own) / np.ptp(old)
        shift = own[0] - scale * old[0]
        if abs(shift + scale * old - own).max() > _SAME_TIME * abs(own).max():
            raise GLMError(
                f"{name} does not follow the calendar of the fitted data, whose dates all fall on "
                "the same day of the month, or at the same hour. Give new dates that do too."
            )
        return shift + scale * new

    def _on_calendar(self) -> Any:
        if self.values.dtype.kind != "M" or len(self.values) == 0:
            return self.values
        dates = self.values if self.local is None else _local_or_utc(self.values, self.local)
        return _in_months(dates)


def _kind_of(times: Times) -> str:
    if times.unit:
        return f"periods of {times.unit}"
    dates = "dates" if times.local is None else "dates with a time zone"
    return {"M": dates, "m": "durations"}.get(times.values.dtype.kind, "numbers")


def read_times(time: ArrayLike, name: str) -> Times:
    columns = split_columns(time, name)
    if len(columns) != 1:
        raise GLMError(f"{name} has {len(columns)} columns; expected one number for each row.")
    if (times := as_times(columns[0], name)) is not None:
        return times
    entries, missing = read_entries(columns[0], name)
    numbers = entries.astype(np.int64) if entries.dtype == bool else as_numbers(entries)
    if numbers is None:
        rows = np.flatnonzero(~missing)
        is_text = [isinstance(entry, str) for entry in entries.tolist()]
        i = int(np.argmax(is_text))
        raise GLMError(
            f"{name} holds {'text, ' * is_text[i]}{entries.tolist()[i]!r}, at row {rows[i]}; "
            "expected times of one kind, such as whole numbers or dates. Convert text to dates."
        )
    return Times(numbers, missing)


def as_times(column: ArrayLike, name: str) -> Times | None:
    """Read a column of dates, durations or periods. Return None for any other column."""
    library, dtype = library_of(column), getattr(column, "dtype", None)
    if library == "pandas" and (zone := getattr(dtype, "tz", None)):
        dates = column.array if hasattr(column, "array") else column
        utc, local = dates.tz_convert(None), dates.tz_localize(None)
    elif library == "polars" and (zone := getattr(dtype, "time_zone", None)):
        utc, local = column.to_numpy(), column.alias("time").dt.replace_time_zone(None)
    else:
        entries, missing = read_entries(column, name)
        if entries.dtype == object and len(entries):
            return _from_objects(entries, missing, name)
        return Times(entries, missing) if entries.dtype.kind in "Mm" else None
    return Times(*read_entries(utc, name), read_entries(local, name)[0], zone)


def _from_objects(entries: Any, missing: BoolArray, name: str) -> Times | None:
    kinds = types_of(entries)
    if all(kind.__name__ == "Period" for kind in kinds):
        frequencies = {period.freqstr for period in entries}
        if len(frequencies) > 1:
            raise GLMError(
                f"{name} mixes periods of {sorted(frequencies)}. Convert them to one frequency."
            )
        unit = _PERIOD_UNITS.get(frequencies.pop().lstrip("0123456789")[0], "units")
        return Times(np.array([period.ordinal for period in entries]), missing, unit=unit)
    if all(issubclass(kind, timedelta | np.timedelta64) for kind in kinds):
        return Times(
            np.array([_as_numpy_time(entry, np.timedelta64) for entry in entries]), missing
        )
    if not all(issubclass(kind, date | np.datetime64) for kind in kinds):
        return None
    zones = [getattr(entry, "tzinfo", None) for entry in entries]
    if not any(zones):
        return Times(np.array([_as_numpy_time(entry, np.datetime64) for entry in entries]), missing)
    if not all(zones):
        raise GLMError(
            f"{name} mixes dates with and without a time zone. Give them all a time zone."
        )
    local = np.array(
        [_as_numpy_time(entry.replace(tzinfo=None), np.datetime64) for entry in entries]
    )
    offsets = np.array([entry.utcoffset() for entry in entries], "m8[s]")
    zone = zones[0] if len(set(map(str, zones))) == 1 else None
    return Times(local - offsets, missing, local, zone)


def _as_numpy_time(entry: Any, numpy_type: Any) -> Any:
    """Convert a date or a duration to NumPy's type without losing pandas' nanoseconds."""
    return entry.to_numpy() if library_of(entry) == "pandas" else numpy_type(entry)


def _local_or_utc(utc: Any, local: Any) -> Any:
    """Choose local time for daily data and UTC for hourly data, so that the steps are regular."""
    days = local.astype("M8[D]")
    hours, shift = np.unique(local - days), np.ptp(local - utc)
    # If the clock jumps over the usual hour, that day's time is later by the jump.
    keeps_the_hour = len(hours) == 1 or (len(hours) == 2 and np.ptp(hours) == shift)
    n_times = len(np.unique(utc))
    if keeps_the_hour and len(np.unique(days)) == n_times:
        return days + hours[0]
    local_step, utc_step = (np.gcd.reduce((t - t[0]).astype(np.int64)) for t in (local, utc))
    return local if local_step > utc_step and len(np.unique(local)) == n_times else utc


def _in_months(dates: Any) -> Any:
    """Convert monthly or yearly dates, month-end dates included, to months or years."""
    months = dates.astype("M8[M]")
    places = dates - months, (months + 1).astype(dates.dtype) - dates
    if not any((place == place[0]).all() for place in places):
        return dates
    is_yearly = not (np.diff(months.astype(np.int64)) % 12).any()
    return dates.astype("M8[Y]") if is_yearly else months


def _is_monthly(t: Any) -> bool:
    """Whether the unit is months or years, which cannot be converted to days."""
    return np.datetime_data(t.dtype)[0] in _MONTHLY_UNITS
