import numpy as np
import pandas as pd
import polars as pl
import pytest

import glm_core as glm
from glm_core import design
from tests.helpers import R, close

CARS = pd.DataFrame(R["data"]["cars"])


def model(coding="treatment"):
    f, x = design.factor("f", CARS["f"], coding=coding), design.polynomial("x", CARS["x"], 2)
    return design.assemble(design.intercept(), f, x, design.interaction(f, x))


def test_names_and_terms_go_into_the_fit():
    fit = glm.fit(model(), CARS["y"])
    assert fit.names[:7] == (
        "Intercept",
        "f[6]",
        "f[8]",
        "x[^1]",
        "x[^2]",
        "f[6]:x[^1]",
        "f[8]:x[^1]",
    )
    close(model()[:, 6], model()[:, 2] * model()[:, 3])
    assert glm.anova(fit).terms == ("f", "x", "f:x")
    assert glm.drop1(fit).terms == ("f:x",)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_new_rows_get_the_same_coding(frame):
    new = model("helmert").encode(frame(CARS.loc[[4, 2], ["f", "x"]].to_dict("list")))
    close(new.values, model("helmert")[[4, 2]])
    close(model().encode({"f": "8", "x": CARS["x"][[4, 6]]}).values, model()[[4, 6]])


def test_order_of_levels():
    labels, order = ["low", "high", "mid"], ["low", "mid", "high"]
    expected = ("d[mid]", "d[high]")
    assert design.factor("d", labels, levels=order).column_names == expected
    assert design.factor("d", pd.Categorical(labels, [*order, "unused"])).column_names == expected
    assert design.factor("d", pl.Series(labels, dtype=pl.Enum(order))).column_names == expected
    assert design.factor("d", [10, 9, 2]).column_names == ("d[9]", "d[10]")


@pytest.mark.parametrize("coding", ["treatment", "sum", "polynomial", "indicator"])
def test_means_do_not_depend_on_the_coding(coding):
    X = model(coding)
    fit = glm.fit(X, CARS["y"])
    close(glm.predict(fit, design.group_means(X, "f")), CARS.groupby("f")["y"].mean())
    separate = [
        np.polyval(np.polyfit(d["x"], d["y"], 2), CARS["x"].mean()) for _, d in CARS.groupby("f")
    ]
    close(glm.predict(fit, design.marginal_means(X, "f")), separate)


def test_labels_are_printed():
    fit, K = glm.fit(model(), CARS["y"]), design.pairwise(design.marginal_means(model(), "f"))
    for table in (glm.t_test(fit, K), glm.confidence_interval(fit, K, adjust="tukey")):
        assert list(table.to_dict()["name"]) == ["4 - 6", "4 - 8", "6 - 8"]
        assert "4 - 8" in repr(table)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model().encode({"f": ["5"], "x": [1]}), "unseen level '5'"),
        (lambda: model().encode({"f": ["4"]}), "no 'x'"),
        (lambda: model().encode({"f": ["4", "6"], "x": [1, 2, 3]}), "numbers of rows"),
        (lambda: design.factor("f", ["a", None]), "missing label at row 1"),
        (lambda: design.factor("f", np.array([1, np.nan])), "missing label at row 1"),
        (lambda: design.factor("f", ["a", "b"], levels=["a"]), "unseen level 'b'"),
        (lambda: design.factor("f", ["a"], levels=["a", "a"]), "each level once"),
        (lambda: design.factor("f", ["a", 1]), "cannot be sorted"),
        (lambda: design.factor(["a", "b"], "f"), "name first"),
        (lambda: design.polynomial("x", [1, 2, 2], 2), "2 distinct values"),
        (lambda: design.assemble(np.ones(3)), "covariate"),
        (lambda: design.assemble(design.intercept()), "np.ones"),
        (lambda: design.interaction(x := design.covariate("x", [1]), x), "different variables"),
        (lambda: design.marginal_means(model(), "x"), "x is numeric"),
        (lambda: design.marginal_means(model(), "f", at={"z": 1}), "no variable 'z'"),
        (lambda: design.pairwise([[1, 0]]), "two or more"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()


def test_polynomials_stay_orthogonal():
    for term in (
        design.factor("g", range(60), coding="polynomial"),
        design.polynomial("x", [*range(20), 1e4], 7),
    ):
        P = np.column_stack([np.full(len(term), len(term) ** -0.5), term])
        close(P.T @ P, np.eye(P.shape[1]), 1e-12)


def test_dates_as_levels():
    days = pd.Series(np.array(["2020-01-02", "2020-01-01"], dtype="datetime64[ns]"))
    X = design.assemble(design.factor("day", days))
    assert X.column_names == ("day[2020-01-02 00:00:00]",)
    close(X.encode({"day": [pd.Timestamp("2020-01-02")]}).values, [[1]])
