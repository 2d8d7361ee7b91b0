"""Small data, and the same columns in every container."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import glm_core as glm
from glm_core.design import from_formula, marginal_means

D = pd.DataFrame(
    {
        "y": [3, 5, 4, 9, 8, 12, 7, 11, 15, 14, 20, 18],
        "x": [1, 2, 2, 4, 3, 6, 1, 5, 7, 4, 9, 8],
        "z": [2, 1, 4, 3, 6, 5, 8, 7, 3, 9, 4, 6],
        "a": list("ppppppqqqqqq"),
        "b": list("uvuvuvuvuvvv"),
        "k": [1, 2, 3] * 4,
    }
)


def fitted(formula, data):
    return glm.fit(*from_formula(formula, data), missing="drop")


def means(formula, data, *factors, **options):
    fit = fitted(formula, data)
    return glm.predict(fit, marginal_means(fit, *(factors or ["a"]), **options))


def as_printed(found, expected):
    """Equal to R's six decimals."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=5.1e-7)


def with_warnings(call):
    """The result, and the text of all its warnings."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        return call(), "\n".join(str(w.message) for w in given if w.category is glm.GLMWarning)


def masked(values):
    """NumPy's own type for the values that are there."""
    filler = next(value for value in values if value is not None)
    entries = [filler if value is None else value for value in values]
    return np.ma.array(entries, mask=[value is None for value in values])


# Each takes a list, with None for a missing value, and loses nothing of it.
COLUMNS = {
    "list": list,
    "objects": lambda values: np.array(values, object),
    "masked": masked,
    "pandas objects": lambda values: pd.Series(values, dtype=object),
    "pandas nullable": lambda values: pd.Series(pd.array(values)),
    "pandas arrow": lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values))),
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow chunks": lambda values: pa.chunked_array([(a := pa.array(values))[:3], a[3:]]),
}


def frame_of(columns, kind):
    given = {name: COLUMNS[kind](values) for name, values in columns.items()}
    for library, frame in (("pandas", pd.DataFrame), ("polars", pl.DataFrame), ("arrow", pa.table)):
        if kind.startswith(library):
            return frame(given)
    return given
