"""Labels, times, Σ and the choice of a kind."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import glm_core as glm
from tests.helpers import close
from tests.robust.helpers import clustered_data

X, y, g = clustered_data([3, 5, 8, 13] * 8)
n, FIT = len(y), glm.fit(X, y)
h = np.arange(n) % 61
text = [f"school {k}" for k in g]
t = np.random.default_rng(0).permutation(300)[:n]  # shuffled, with gaps


@pytest.mark.parametrize(
    "labels",
    [
        text,
        np.array(text),
        g / 7,
        g * 10**15 - 5,
        g[:, None],
        pd.Series(pd.Categorical(text, categories=["unused", *sorted(set(text))])),
        pd.Series([(k, "a") for k in g]),
        pd.DataFrame({"school": text}),
        pl.Series(text),
        np.datetime64("2020-01-01") + g,
    ],
)
def test_labels_of_any_type(labels):
    found = glm.sandwich(FIT, clusters=labels)
    close(found.cov, glm.sandwich(FIT, "CR2", clusters=g).cov, 1e-13)
    assert "CR2 with 32 clusters" in repr(found)


@pytest.mark.parametrize(
    "labels",
    [
        (text, h),
        [h, g],
        list(zip(text, h, strict=True)),
        pd.DataFrame({"school": text, "year": h}),
        pl.DataFrame({"school": text, "year": h}),
    ],
)
def test_two_columns_of_any_type(labels):
    expected = glm.sandwich(FIT, "CR1", clusters=np.column_stack([g, h])).cov
    close(glm.sandwich(FIT, clusters=labels).cov, expected, 1e-13)


@pytest.mark.parametrize(
    ("time", "period"),
    [
        (t + 1990.0, ""),
        (t.tolist(), ""),
        (t.astype(np.uint16), ""),
        (pd.Series(t, dtype="Int64"), ""),
        (pd.period_range("1990Q1", periods=300, freq="Q")[t], ""),
        (np.datetime64("2020-01-01") + t, " of 1 day"),
        (np.datetime64("1700") + t, " of 1 year"),
        ([date(2020, 1, 1) + timedelta(7 * int(k)) for k in t], " of 7 days"),
        (pl.Series(np.datetime64("2020-01-01") + t), " of 1 day"),
        (pd.Series(pd.date_range("1990", periods=300, freq="MS")[t]), " of 1 month"),
        (pd.date_range("1990", periods=300, freq="QE")[t], " of 3 months"),
        (pd.date_range("2020", periods=300, freq="D", tz="Europe/Paris")[t], " of 1 day"),
        (pd.date_range("2020-10-20", periods=300, freq="h", tz="Europe/Paris")[t], " of 1 hour"),
        (pd.to_timedelta(15 * t, "min"), " of 15 minutes"),
    ],
)
def test_times_of_any_type(time, period):
    found = glm.sandwich(FIT, lags=3, time=time)
    close(found.cov, glm.sandwich(FIT, "HAC", lags=3, time=t).cov, 0)
    assert repr(found).endswith(f"HAC with 3 lags{period}")
    close(glm.sandwich(FIT, "DK", lags=3, time=time).cov, found.cov, 1e-13)  # a row in each period


def test_times_in_the_wrong_unit():
    with pytest.warns(glm.GLMWarning, match="is just HC0"):
        close(glm.sandwich(FIT, lags=3, time=86400 * t).cov, glm.sandwich(FIT, "HC0").cov, 1e-13)
    with pytest.warns(glm.GLMWarning, match="is just CR0 by period.*steps of 5"):
        found = glm.sandwich(FIT, "DK", lags=3, time=5 * h)
    close(found.cov, glm.sandwich(FIT, "CR0", clusters=h).cov, 1e-13)


def test_a_row_that_is_not_used_needs_no_label():
    fit = glm.fit(X, np.append(np.nan, y[1:]), missing="drop")
    found = glm.sandwich(fit, lags=2, clusters=[None, *text[1:]], time=[np.nan, *t[1:]])
    close(found.cov, glm.sandwich(glm.fit(X[1:], y[1:]), lags=2, clusters=g[1:], time=t[1:]).cov)
    with pytest.raises(glm.GLMError, match="missing label at row 2"):
        glm.sandwich(fit, clusters=[None, "a", None, *text[3:]])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"kind": "HC4"}, "expected one of"),
        ({"kind": "HC1", "clusters": g}, 'use "CR1"'),
        ({"kind": "CR2"}, "needs clusters"),
        ({"kind": "CR2", "clusters": (g, h)}, "one column"),
        ({"kind": "CR1", "clusters": g, "lags": 2}, "are for"),
        ({"kind": "HAC"}, "needs lags"),
        ({"time": t}, "needs lags"),
        ({"kind": "DK", "time": h}, "needs time and lags"),
        ({"kind": "DK", "lags": 2}, "needs time and lags"),
        ({"kind": "DK", "lags": 2, "time": h, "clusters": g}, "no clusters"),
        ({"kind": "DK", "lags": 2, "time": 0 * h}, "one period"),
        ({"lags": 2, "clusters": (g, h)}, "at most one column"),
        ({"lags": -1}, "0 or more"),
        ({"lags": 1.5}, "whole number"),
        ({"lags": 10**18}, "too many"),
        ({"clusters": (g, h, t)}, "3 columns"),
        ({"clusters": g[1:]}, f"{n - 1} rows"),
        ({"clusters": (g, h[1:])}, f"{n - 1} rows"),
        ({"clusters": "school"}, r"name of a column.*data\['school'\]"),
        ({"clusters": ["school", "year"]}, "name of a column"),
        ({"lags": 1, "time": "year"}, "name of a column"),
        ({"clusters": []}, "has no rows"),
        ({"clusters": 0 * g}, "at least two"),
        ({"clusters": (g, 0 * g)}, "at least two"),
        ({"clusters": np.where(np.arange(n) == 5, np.nan, g)}, "missing label at row 5"),
        ({"clusters": np.ma.array(g, mask=np.arange(n) == 5)}, "missing label at row 5"),
        ({"clusters": pd.Series([pd.NA, *text[1:]])}, "missing label at row 0"),
        ({"lags": 1, "time": t[1:]}, f"{n - 1} rows"),
        ({"lags": 1, "time": t / 4}, "whole numbers"),
        ({"lags": 1, "time": np.append(t[1:], np.inf)}, "whole numbers"),
        ({"lags": 1, "time": t.astype(str)}, "whole numbers"),
        ({"lags": 1, "time": np.append(t[:-1], t[4])}, f"Rows 4 and {n - 1} have the same time"),
        ({"lags": 1, "time": pd.to_datetime([None, *t[1:]])}, "missing label at row 0"),
    ],
)
def test_bad_arguments(options, reason):
    with pytest.raises(glm.GLMError, match=reason):
        glm.sandwich(FIT, **options)


def test_labels_in_another_order_are_refused():
    fit, backward = glm.fit(pd.DataFrame(X), y), pd.Series(t)[::-1]
    for options in ({"clusters": backward}, {"clusters": (g, backward)}, {"time": backward}):
        with pytest.raises(glm.GLMError, match="index"):
            glm.sandwich(fit, lags=1, **options)


def test_fits_that_have_no_sandwich():
    for fit, reason in [
        (glm.streaming.fit_chunks([(X, y)]), "streamed"),
        (glm.fit(X, y, np.append(0, np.ones(n - 1))), "singular"),
        (glm.fit(X[:3], y[:3]), "degrees of freedom"),
    ]:
        with pytest.raises(glm.GLMError, match=reason):
            glm.sandwich(fit)


@pytest.mark.parametrize(
    "Sigma",
    [
        glm.covariance.ar1(n, 0.5),
        glm.covariance.equicorrelated(g // 2, 0.2),
        glm.covariance.diagonal_plus_low_rank(1, np.ones(n)),
        1e-30 * (np.eye(n) + 1e-4 * (np.eye(n, k=n - 1) + np.eye(n, k=1 - n))),
    ],
)
def test_a_sigma_that_links_clusters_is_refused(Sigma):
    by_period = {"kind": "DK", "lags": 1, "time": g}
    for options in (
        {"clusters": g},
        {"clusters": g, "lags": 1},
        {"clusters": (g // 2, g)},
        by_period,
    ):
        with pytest.raises(glm.GLMError, match="correlates rows"):
            glm.sandwich(glm.fit(X, y, Sigma), **options)


def test_clusters_may_hold_several_blocks_of_sigma():
    Sigma = glm.covariance.equicorrelated(g, 0.5)
    white = glm.fit(Sigma.whiten(X), Sigma.whiten(y))
    for options in ({"clusters": g // 2}, {}, {"lags": 2}):
        expected = glm.sandwich(white, **options).cov
        close(glm.sandwich(glm.fit(X, y, Sigma), **options).cov, expected, 1e-12)


def test_a_whitening_that_mixes_clusters_is_refused():
    S = (g == g[:, None]) + 1e-10 * np.eye(n)
    with pytest.raises(glm.GLMError, match="block_diagonal"):
        glm.sandwich(glm.fit(X, y, S), clusters=g)
    blocks = glm.covariance.block_diagonal([S[g == k][:, g == k] for k in range(32)], groups=g)
    assert (glm.sandwich(glm.fit(X, y, blocks), clusters=g).se > 0).all()
