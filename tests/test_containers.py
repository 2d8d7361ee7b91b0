"""A container never changes a number: labels and times each have one reader."""

import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import glm_core as glm
from glm_core import structure
from glm_core.design import factor, from_formula
from glm_core.inputs.categories import categorize, read_grouping, read_groupings
from glm_core.inputs.times import read_times
from tests.design.data import COLUMNS, as_printed, frame_of
from tests.helpers import close

Z = np.array([5, 1, 6, 2, 7, 1, 5, 3, 8, 2, 6, 1, 7, 4, 6, 0, 5, 2, 9, 3.0])
ONE = np.ones(20)
FIT = glm.fit(ONE, Z)
TREND, FEW = np.column_stack([ONE, np.arange(20)]), {"n_resamples": 50, "rng": 0}
BERLIN = pd.date_range("2023-03-15", periods=20, tz="Europe/Berlin")
DAYS = {
    "no zone": BERLIN.tz_localize(None),
    "pandas": pd.Series(BERLIN),
    "pandas arrow": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(BERLIN))),
    "polars": pl.Series(BERLIN),
    "arrow": pa.array(BERLIN),
    "datetimes": list(BERLIN.to_pydatetime()),
    "offsets": [datetime.fromisoformat(day.isoformat()) for day in BERLIN],
    "dates": list(BERLIN.date),
    "arrow dates": pa.array(BERLIN.date),
    "polars dates": pl.Series(list(BERLIN.date)),
    "categories": pd.Categorical(BERLIN),
    "periods": BERLIN.tz_localize(None).to_period("D"),
    "one column": pd.DataFrame({"day": BERLIN}),
    "midnight in UTC": BERLIN.tz_localize(None).tz_localize("UTC").tz_convert("Europe/Berlin"),
    "a day with no midnight": pd.date_range("2017-10-05", periods=20).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    ),
}


@pytest.mark.parametrize("kind", DAYS)
def test_days_are_counted_on_the_local_calendar(kind):
    fit = glm.fit_reml(ONE, Z, structure.ar1(DAYS[kind]))
    assert fit.parameters.names[0] == "correlation at lag 1"
    close([fit.parameters.estimate[0], fit.se[0]], [-0.672090, 0.251098], 1e-5)
    as_printed(glm.sandwich(FIT, lags=2, time=DAYS[kind]).se, [0.377900])


@pytest.mark.parametrize("frequency", ["3M", "2W", "2Q", "6h"])
def test_periods_of_several_units(frequency):
    periods = pd.period_range("2001-01", periods=20, freq=frequency)
    for time in (periods, periods.to_timestamp(), list(periods)):
        as_printed(glm.sandwich(FIT, lags=2, time=time).se, [0.377900])


def test_whole_numbers_that_go_in_steps():
    years = 1952 + 5 * np.arange(20)
    with pytest.warns(glm.GLMWarning, match="steps of 5.*5 lags reach 1 of"):
        found = glm.sandwich(FIT, lags=5, time=years)
    e = Z - Z.mean()
    close(found.se, [np.sqrt(e @ e + 2 * (1 - 5 / 6) * e[1:] @ e[:-1]) / 20])
    with pytest.warns(glm.GLMWarning, match="HC0.*steps of 5"):
        glm.sandwich(FIT, lags=4, time=years)


def test_large_integers_with_a_null_do_not_merge():
    y, j = np.append(np.nan, Z[1:] + np.arange(1, 20) // 4 * 5), np.arange(20) // 4
    ids = pl.Series([None, *(10**17 + 10 * j[1:]).tolist()])
    found, expected = (
        glm.fit_reml(ONE, y, structure.random_effects(groups), missing="drop")
        for groups in (ids, j)
    )
    close(found.se, expected.se, 1e-12)
    assert list(glm.random_effects(found).levels) == [10**17 + 10 * j for j in range(5)]


def wall_clock(start, zone, step):
    return lambda i: (start + i * step).replace(tzinfo=ZoneInfo(zone))


def elapsed(start, zone, step):
    return lambda i: (start.replace(tzinfo=UTC) + i * step).astimezone(ZoneInfo(zone))


# Each gives the time after i steps. Those with a zone cross a change of the clocks.
SPRING, AUTUMN = datetime(2023, 3, 8, 9), datetime(2023, 10, 28, 12)
TIMES = {
    "integers": lambda i: i - 7,
    "large integers": lambda i: 10**17 + i,
    "floats": lambda i: 1990.0 + i,
    "dates": lambda i: date(2020, 2, 20) + timedelta(i),
    "months": lambda i: date(2000 + i // 12, 1 + i % 12, 15),
    "ends of months": lambda i: date(2000 + i // 12, 1 + i % 12, 1) - timedelta(1),
    "microseconds": lambda i: SPRING + timedelta(microseconds=i),
    "durations": lambda i: timedelta(minutes=15 * i),
    "local days": wall_clock(SPRING, "America/New_York", timedelta(1)),
    "local weeks": wall_clock(SPRING, "Australia/Lord_Howe", timedelta(7)),
    "local half days": wall_clock(SPRING, "America/New_York", timedelta(hours=12)),
    "local months": lambda i: datetime(
        2000 + i // 12, 1 + i % 12, 1, tzinfo=ZoneInfo("Asia/Tehran")
    ),
    "hours": elapsed(AUTUMN, "Europe/Berlin", timedelta(hours=1)),
}
LABELS = TIMES | {
    "text": lambda i: f"a\0{i:02}",
    "decimals": lambda i: Decimal(10**17 + i),
    "fractions": lambda i: i / 7,
}


def column_of(make, steps, container):
    if container == "pandas nullable" and not isinstance(make(0), int | float):
        container = "pandas objects"
    return COLUMNS[container]([None if i is None else make(i) for i in steps])


@pytest.mark.parametrize("kind", TIMES)
def test_times_in_any_container(kind):
    draw = random.Random(kind)
    for container in COLUMNS:
        steps = draw.sample([12, 13, 14, *draw.sample([*range(12), *range(15, 30)], 17)], 20)
        y, t = Z.copy(), np.array(steps)
        if draw.random() < 0.5:
            row = draw.choice([i for i in range(20) if steps[i] not in (12, 13, 14)])
            y[row], steps[row] = np.nan, None
        time, fit = column_of(TIMES[kind], steps, container), glm.fit(ONE, y, missing="drop")
        close(glm.sandwich(fit, lags=3, time=time).se, glm.sandwich(fit, lags=3, time=t).se, 1e-14)
        counted = read_times(time, "time").as_floats()
        assert np.array_equal(np.isnan(counted), np.isnan(y))
        line = np.polyfit(t[y == y], counted[y == y], 1)
        close(counted[y == y] - line[1], line[0] * t[y == y])


@pytest.mark.parametrize("kind", LABELS)
def test_labels_in_any_container(kind):
    draw = random.Random(kind)
    for container in COLUMNS:
        steps = draw.sample([11, 12, 13, 14] * 5, 20)
        y, g = Z.copy(), np.array(steps) - 11
        if draw.random() < 0.5:
            y[row := draw.randrange(20)], steps[row] = np.nan, None
        labels, used = column_of(LABELS[kind], steps, container), ~np.isnan(y)
        assert read_grouping(labels, "g").numbers.tolist() == np.where(used, g, -1).tolist()
        fit = glm.fit(ONE, y, missing="drop")
        close(glm.sandwich(fit, clusters=labels).se, glm.sandwich(fit, clusters=g).se, 1e-14)
        found, expected = (
            glm.permutation_test(glm.fit(TREND, y, missing="drop"), [0, 1], blocks=blocks, **FEW)
            for blocks in (labels, g)
        )
        assert found.pvalue == expected.pvalue
        X = from_formula("0 + C(g)", {"g": labels})[0]
        close(X.values, np.where(used[:, None], np.eye(4)[g], np.nan))
        new = column_of(LABELS[kind], [14, 13, 11, 12], draw.choice(list(COLUMNS)))
        close(X.encode({"g": new}).values, np.eye(4)[[3, 2, 0, 1]])
        if used.all():
            close(factor("g", labels, coding="indicator").values, np.eye(4)[g])


@pytest.mark.parametrize("container", COLUMNS)
def test_a_formula_on_any_frame(container):
    draw = random.Random(container)
    columns = {
        "x": [draw.uniform(1, 5) for _ in range(20)],
        "id": [10**17 + draw.randrange(50) for _ in range(20)],
        "s": [draw.random() < 0.5 for _ in range(20)],
        "g": [draw.choice(["a", "bb"]) for _ in range(20)],
        "t": [TIMES["hours"](7 * i) for i in range(20)],
    }
    for i, values in enumerate(columns.values()):
        values[2 * i + draw.randrange(2)] = None
    by_hand = {
        "I(x > 3) + log(x)": ("x", lambda x: [x > 3, np.log(x)]),
        "I(id % 7)": ("id", lambda i: [i % 7]),
        "s + I(s + s)": ("s", lambda s: [s, 2 * s]),
        "g + g.str.len()": ("g", lambda g: [g == "bb", len(g)]),
        "I(t.dt.hour)": ("t", lambda t: [t.hour]),
    }
    X = from_formula(" + ".join(by_hand), frame_of(columns, container))[0]
    blocks = [
        [np.nan * np.array(f(columns[name][-1])) if v is None else f(v) for v in columns[name]]
        for name, f in by_hand.values()
    ]
    close(X[:, 1:], np.hstack(blocks), 1e-15)


A, B = ["p", "q", None, "p", "q"], [10**17 + 1, 10**17, 10**17, 10**17, 10**17]


@pytest.mark.parametrize(
    "labels",
    [
        (A, B),
        [pd.Series(A), np.array(B)],
        (pl.Series(A), pa.array(B)),
        list(zip(A, B, strict=True)),
        tuple(zip(A, B, strict=True)),
        np.array([A, B], object).T,
        {"a": A, "b": B},
        pd.DataFrame({"a": A, "b": B}).set_axis(["a", "a"], axis=1),
        pl.DataFrame({"*": A, "^b$": B}),
        pa.table({"a": A, "b": B}),
    ],
)
def test_several_columns_of_labels(labels):
    each = [grouping.numbers.tolist() for grouping in read_groupings(labels, "g", 5)]
    assert each == [[0, 1, -1, 0, 1], [1, 0, 0, 0, 0]]
    cells = read_grouping(labels, "g")
    assert cells.numbers.tolist() == [1, 2, -1, 0, 2]
    assert cells.levels == (("p", 10**17), ("p", 10**17 + 1), ("q", 10**17))


def test_the_textbook_reads_clusters_in_the_same_way():
    clusters = pl.DataFrame({"id": 10**17 + np.arange(20) // 4, "half": np.arange(20) % 2 / 2})
    found = glm.textbook.sandwich(ONE, Z, kind="CR0", clusters=clusters).astype(float)
    e, i = Z - Z.mean(), np.arange(20)
    by_id, by_half, by_both = (
        (np.bincount(g, e) ** 2).sum() for g in (i // 4, i % 2, i // 4 * 2 + i % 2)
    )
    close(found, [[(by_id + by_half - by_both) / 400]])


def test_other_ways_to_hold_text():
    labels = ["b", None, "a"]
    for column in (
        pa.array(labels, pa.string_view()),
        pa.array(labels).dictionary_encode(),
        pl.Series(labels, dtype=pl.Enum(["z", "a", "b"])),
        pd.Series(labels, dtype="category"),
    ):
        close(from_formula("g", {"g": column})[0][:, 1], [1, np.nan, 0])


def test_new_numbers_in_any_shape():
    X = from_formula("0 + I(k.astype(str).str.len())", {"k": [1, 20]})[0]
    for new in (300, 300.0, [[300]], pd.DataFrame({"k": [300]}), pl.Series([300.0])):
        close(X.encode({"k": new}).values, [[3]])


def test_integers_beyond_64_bits():
    ids = [2**70 + 1, None, 2**70]
    for labels in (ids, pl.Series(ids, dtype=pl.Int128)):
        assert categorize(labels, "g", allow_missing=True)[0].tolist() == [1, -1, 0]
        close(from_formula("C(g)", {"g": labels})[0][:, 1], [1, np.nan, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: structure.random_effects("school"), r"data\['school'\]"),
        (lambda: structure.ar1("day"), r"data\['day'\]"),
        (lambda: structure.ar1([BERLIN[0], datetime(2020, 1, 1)]), "time zone"),
        (lambda: structure.ar1([date(2020, 1, 1), "soon"]), "'soon', at row 1"),
        (lambda: structure.random_effects((A, B[1:])), "4 rows"),
        (lambda: structure.random_effects((pd.Series(A), pd.Series(B)[::-1])), "index"),
        (lambda: structure.random_effects([[1, 2], [1], [3, 4]]), "ragged"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()
