"""A frame of a design's variables will do wherever new rows are taken."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import glm_core as glm
from glm_core import design
from tests.design.data import D, fitted, frame_of
from tests.helpers import close

NEW = {"z": [1, 7, 30], "x": [2, 5, 3], "unused": list("abc")}
ROWS = np.column_stack([np.ones(3), np.log(NEW["x"]), NEW["z"]])
FIT = fitted("y ~ log(x) + z", D)


def drawn(plot, *arguments):
    return np.vstack([line.get_xydata() for line in plot(*arguments, ax=Figure().subplots()).lines])


CALLS = {
    "predict": lambda rows: glm.predict(FIT, rows),
    "prediction_interval": lambda rows: glm.prediction_interval(FIT, rows).low,
    "confidence_interval": lambda rows: glm.confidence_interval(FIT, rows).low,
    "extrapolation": lambda rows: glm.extrapolation(FIT, rows).h00,
    "plot.extrapolation": lambda rows: drawn(glm.plot.extrapolation, FIT, rows),
    "plot.fitted_curve": lambda rows: drawn(glm.plot.fitted_curve, FIT, NEW["x"], rows),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_frame_is_encoded(name):
    expected = CALLS[name](ROWS)
    kinds = ["pandas nullable", "polars", "arrow"] + ["list"] * (name != "confidence_interval")
    for kind in kinds:
        close(CALLS[name](frame_of(NEW, kind)), expected)


def test_one_row_of_a_frame_and_the_labels_of_rows():
    new = pd.DataFrame(NEW, index=["first", "second", "third"])
    close(glm.predict(FIT, new.iloc[1]), [ROWS[1] @ FIT.beta])
    assert "second" in repr(glm.prediction_interval(FIT, new))
    with pytest.raises(glm.GLMError, match="data has no 'z'"):
        glm.predict(FIT, new[["x", "unused"]])


def test_a_frame_with_the_columns_of_X_is_still_X():
    for columns in (FIT.names, None):
        close(glm.predict(FIT, pd.DataFrame(ROWS, columns=columns)), ROWS @ FIT.beta)
    with pytest.raises(glm.GLMError, match="Put them in that order"):
        glm.predict(FIT, pd.DataFrame(ROWS, columns=FIT.names[::-1]))
    doubled = fitted("y ~ 0 + 2:x", D)
    close(glm.predict(doubled, pd.DataFrame({doubled.names[0]: [3]})), 3 * doubled.beta)


def test_a_series_of_names_is_still_K():
    names = pd.Series(FIT.names)[1:]
    close(glm.confidence_interval(FIT, names).estimate, FIT.beta[1:])


def test_a_design_without_a_formula():
    fit = glm.fit(design.assemble(design.intercept(), design.factor("a", D.a)), D.y)
    close(glm.predict(fit, {"a": ["q", "p"]}), [D.y[6:].mean(), D.y[:6].mean()])
