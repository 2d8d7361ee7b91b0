"""Frames, formulas and labels, on which a library can give a wrong table in silence."""

import datetime
import os
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import glm_core as glm
from glm_core import design
from glm_core.design import assemble, covariate, factor, from_formula, interaction, intercept
from glm_core.inputs import limits
from glm_core.inputs.categories import categorize, group_numbers
from glm_core.streaming import fit_chunks, fit_dask, influence_dask
from tests.helpers import GROUPS, K5, LINE, close, with_constant

X, Y = LINE
A = pd.DataFrame({"one": 1.0, "k": K5})
U = pd.DataFrame({"a": list("pppppqqq"), "b": list("uuvvvuvv"), "y": [1, 3, 4, 5, 9, 7, 10, 14]})
TYPE_II, TYPE_III = [6241 / 105, 3721 / 105, 3 / 7], [363 / 7, 243 / 7, 3 / 7]


def layout(name="a"):
    a, b = factor(name, U.a), factor("b", U.b)
    return assemble(intercept(), a, b, interaction(a, b))


# Terms


@pytest.mark.parametrize("name", ["1) arm", "a:b", "b:", "[", " b"])
def test_terms_are_not_read_from_names(name):
    fit = glm.fit(X := layout(name), U.y)
    for terms in (None, X.terms):
        close(glm.anova(fit, terms, kind=2).sum_sq, TYPE_II)
        close(glm.anova(fit, terms, kind=3).sum_sq, TYPE_III)


def test_a_colon_does_not_make_an_interaction():
    data = A.assign(**{"k:500": [0, 1, 1, 0, 3]})
    quoted = patsy.dmatrix("k + Q('k:500')", data), formulaic.model_matrix("k + `k:500`", data)
    for X in (data, pl.from_pandas(data), *quoted):
        assert glm.anova(glm.fit(X, Y), kind=2).sum_sq[0].round(3) == 6.876


def test_a_colon_in_the_callers_terms_does():
    fit = glm.fit(layout().values, U.y)
    close(glm.anova(fit, {"1) a": 1, "b": 2, "1) a:b": 3}, kind=3).sum_sq, TYPE_III)


@pytest.mark.parametrize(
    "take",
    [
        lambda X: X[np.ones(8, bool)],
        lambda X: X[U.y > 0],
        lambda X: X[:, :],
        lambda X: X[::-1].copy()[list(range(7, -1, -1))],
    ],
)
def test_rows_of_a_design_keep_its_terms(take):
    rows = take(layout())
    fit = glm.fit(rows, U.y)
    close(glm.anova(fit, kind=3).sum_sq, TYPE_III)
    close(glm.predict(fit, design.marginal_means(fit, "a")), [4, 9.5])
    assert type(rows @ fit.beta) is type(rows + 1) is np.ndarray
    assert rows.sum() == 18 and repr(rows) == repr(layout().values)


def test_lost_terms_get_a_warning():
    G = pd.DataFrame({"g": list("aabbcc")})
    changed = layout()[np.arange(6)]
    changed[5, 1] = 2
    for X in (
        formulaic.model_matrix("g", G).iloc[:6],
        patsy.dmatrix("g", G)[:6],
        patsy.dmatrix("g", G, return_type="dataframe").copy(),
        formulaic.model_matrix("a * b", U).iloc[:6],
        layout()[:6, :3],
        changed,
    ):
        fit = glm.fit(X, GROUPS[1])
        with pytest.warns(glm.GLMWarning, match="terms of X are unknown"):
            glm.anova(fit)
        assert glm.anova(fit, {"g": [1, 2]}).df == 2


def test_a_term_alone_is_one_term():
    fit = glm.fit(factor("g", list("aabbcc"), coding="indicator"), GROUPS[1])
    assert glm.anova(fit).terms == ("g",)


def test_a_boolean_is_a_factor():
    data = U.assign(flag=U.b == "v")
    for X in (from_formula("a * flag", data)[0], patsy.dmatrix("a * flag", data)):
        close(glm.anova(glm.fit(X, U.y), kind=3).sum_sq, TYPE_III)


def test_formulaic_hides_a_boolean_so_the_table_has_a_remark():
    def notes(flag, kind=3):
        X = formulaic.model_matrix("a * flag", U.assign(flag=flag))
        printed = repr(glm.anova(glm.fit(X, U.y), kind=kind))
        return printed.partition("Residuals")[2].splitlines()[1:]

    assert "tested at flag = 0" in notes(U.b == "v")[0]
    assert notes(U.b == "v", 2) == notes(1.0 * (U.b == "v")) == notes(2 * (U.b == "v")) == []


@pytest.mark.parametrize("levels", ["pqr", "rpq", "prq"])
def test_an_unused_level(levels):
    data = {"a": pd.Categorical(list("ppppqqqq"), list(levels)), "b": list("uuvvuuvv")}
    for build in (formulaic.model_matrix, patsy.dmatrix, lambda *a: from_formula(*a)[0]):
        fit = glm.fit(build("a + a:b", pd.DataFrame(data)), U.y)
        close(glm.anova(fit, kind=3).sum_sq, [91.125, 22.25])


# Names as K


def test_names_stand_for_rows_of_k():
    data = U.assign(g=list("xyzxyzxy"))
    fit = glm.fit(X := from_formula("g + a", data)[0], U.y)
    K = np.eye(4)[[3, 1, 2]]
    for names in (["a", "g"], ("a[T.q]", "g[T.y]", "g[T.z]"), pd.Index(["a", "g"])):
        close(glm.t_test(fit, names, [1, 2, 3]).pvalue, glm.t_test(fit, K, [1, 2, 3]).pvalue)
        assert list(glm.t_test(fit, names).to_dict()["name"]) == ["a[T.q]", "g[T.y]", "g[T.z]"]
    for call in (
        lambda K: glm.f_test(fit, K).Q,
        lambda K: glm.confidence_interval(fit, K).low,
        lambda K: glm.confidence_region(fit, K).volume,
        lambda K: glm.restricted_fit(fit, K).beta,
        lambda K: glm.is_estimable(fit, K),
        lambda K: glm.hypothesis_space(X, K),
        lambda K: glm.power(X, K, [1, 2, 3, 4], sigma2=9).power,
    ):
        close(call("g"), call(K[1:]))


def test_unknown_and_ambiguous_names():
    with pytest.raises(glm.GLMError, match=r"called 'dos'\. The nearest are 'dose'\."):
        glm.t_test(glm.fit(X, Y, names=["one", "dose"]), "dos")
    with pytest.raises(glm.GLMError, match="Several"):
        glm.t_test(glm.fit(X, Y, names=["k", "k"]), "k")
    with pytest.raises(glm.GLMError, match="text"):
        glm.predict(glm.fit(X, Y), "x1")


# Means and new rows

D = pd.DataFrame({"g": list("aaaabbbb"), "x": [1, 2, 3, 10, 2, 3, 4, 15]})
GAPS, FILLED = [1, 3, 2, np.nan, 5, 4, 9, np.nan], [1, 3, 2, 20, 5, 4, 9, 50]
BOTH = intercept(), factor("g", D.g), covariate("x", D.x)


@pytest.mark.parametrize("X", [assemble(*BOTH), from_formula("g + x", D)[0]])
def test_means_are_over_the_rows_used(X):
    for fit in (glm.fit(X, GAPS, missing="drop"), glm.fit(X, FILLED, weights=np.isfinite(GAPS))):
        close(glm.predict(fit, design.marginal_means(fit, "g")), [2.625, 5.375])
        close(glm.predict(fit, design.group_means(fit, "g")), [2, 6])
        for K in (design.marginal_means(X, "g"), design.pairwise(design.group_means(X, "g"))):
            for call in (glm.predict, glm.t_test, glm.f_test):
                with pytest.warns(glm.GLMWarning, match="dropped rows") as given:
                    call(fit, K)
                assert len(given) == 1


def test_a_level_that_the_fit_dropped_is_not_averaged_over():
    a, b = factor("a", list("pqpqpq")), factor("b", list("uuvvww"))
    fit = glm.fit(assemble(intercept(), a, b), [1, 3, 5, 8, np.nan, np.nan], missing="drop")
    close(glm.predict(fit, design.marginal_means(fit, "a")), [3, 5.5])


@pytest.mark.parametrize(
    "X", [assemble(*BOTH, covariate("x2", D.x**2)), from_formula("g + x + I(x**2)", D)[0]]
)
def test_a_variable_in_two_columns(X):
    fit = glm.fit(X, FILLED)
    close(glm.predict(fit, design.marginal_means(X, "g")).round(3), [5.420, 8.813])
    close(glm.predict(fit, design.marginal_means(X, "g", at={"x": 3})).round(3), [2.505, 5.898])


def test_a_transform_follows_its_source_unless_it_is_held():
    X = assemble(*BOTH, covariate("log", np.log(D.x)))
    close(design.marginal_means(X, "g", by="x", at={"x": [2, 4]})[::2, 3], np.log([2, 4]))
    close(design.marginal_means(X, "g", at={"log": 7})[0, 2:], [5, 7])


def test_a_nested_factor():
    a, u = factor("a", list("ppppqqqq")), factor("u", list("11223344"))
    for X in (assemble(intercept(), a, u), assemble(intercept(), a, interaction(a, u), u)):
        fit = glm.fit(X, [1, 3, 4, 6, 8, 12, 5, 7])
        close(glm.predict(fit, design.marginal_means(X, "a")), [3.5, 8])


def test_a_few_rows_say_nothing_of_nesting():
    expected = design.marginal_means(layout(), "a").values
    a, b = factor("a", list("pp"), levels=["p", "q"]), factor("b", list("uv"))
    chunk = assemble(intercept(), a, b, interaction(a, b))
    for X in (layout().encode({"a": ["p", "q"], "b": ["u", "v"]}), layout()[[0, 7]], chunk):
        close(design.marginal_means(X, "a").values, expected)


CODERS = {
    "design": lambda k: assemble(intercept(), design.polynomial("k", k, 1)),
    "formula": lambda k: from_formula("poly(k, 1)", {"k": k})[0],
    "formulaic": lambda k: formulaic.model_matrix("poly(k, 1)", pd.DataFrame({"k": k})),
    "patsy": lambda k: patsy.dmatrix("center(k)", {"k": k}),
}


@pytest.mark.parametrize("coder", CODERS)
def test_new_rows_coded_afresh_are_refused(coder):
    code, new = CODERS[coder], pd.DataFrame({"k": [5.0, 6, 7]})
    fit = glm.fit(X := code(K5), Y)
    with pytest.raises(glm.GLMError, match="afresh"):
        glm.predict(fit, code(new.k))
    with pytest.raises(glm.GLMError, match=r"chunk 1.*afresh"):
        fit_chunks([(X, Y), (code(K5 + 5), Y)])
    close(glm.predict(fit, code(K5[::-1])), fit.fitted[::-1])
    if coder == "patsy":
        X_new = patsy.dmatrix(X.design_info, new)
    else:
        X_new = X.model_spec.get_model_matrix(new) if coder == "formulaic" else X.encode(new)
    close(glm.predict(fit, X_new), [5.4, 6.2, 7])


def test_another_reference_level_is_refused():
    fit = glm.fit(assemble(intercept(), factor("g", list("aaccc"))), Y)
    with pytest.raises(glm.GLMError, match="'g' differently"):
        glm.predict(fit, assemble(intercept(), factor("g", list("bc"))))


def test_an_offset_left_out():
    X = assemble(intercept(), covariate("k", K5), factor("g", list("ababa")))
    fit, means = glm.fit(X, Y + 10, offset=10), design.marginal_means(X, "g")
    for K in (X.encode({"k": 2, "g": "a"}), X[2:3], means):
        with pytest.warns(glm.GLMWarning, match="offset"):
            close(glm.confidence_interval(fit, K).estimate[0], 7 / 3)
        close(glm.confidence_interval(fit, K, offset=10).estimate[0], 37 / 3)
    close(glm.confidence_interval(fit, design.pairwise(means)).estimate, [-5 / 3])


# Containers


def lazy(frame, partitions=2):
    return dd.from_pandas(frame, npartitions=partitions, sort=False)


def test_dask_frames_get_the_checks_of_pandas():
    y = pd.Series(Y, name="y")
    for given in (lazy(y[::-1]), y[::-1], lazy(y[::-1], 3)):
        with pytest.raises(glm.GLMError, match="index of y"):
            fit_dask(lazy(A), given)
    with pytest.raises(glm.GLMError, match="categorical"):
        fit_dask(lazy(A.astype({"k": "category"})), lazy(y))
    fit = fit_dask(lazy(A), lazy(y, 3))
    close(fit.beta, [1.4, 0.8])
    assert fit.names == ("one", "k")
    close(influence_dask(fit, lazy(A), Y).residuals.compute(), Y - X @ [1.4, 0.8])
    with pytest.raises(glm.GLMError, match="that order"):
        influence_dask(fit, lazy(A[["k", "one"]]), lazy(y))


SHORT = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"], dtype="f4")
SHORT["c"] = SHORT.a + SHORT.b
IN_FLOAT32 = {
    "arrow columns": lambda: SHORT.astype("float32[pyarrow]"),
    "nullable": lambda: SHORT.astype("Float32"),
    "sparse": lambda: SHORT.astype(pd.SparseDtype("float32")),
    "polars": lambda: pl.from_pandas(SHORT),
    "pyarrow": lambda: pa.table(SHORT),
    "xarray": lambda: xr.DataArray(SHORT),
    "rows": lambda: list(SHORT.to_numpy()),
    "covariates": lambda: assemble(*(covariate(name, x) for name, x in SHORT.items())),
    "one covariate": lambda: assemble(covariate("x", SHORT))[:],
    "formula": lambda: from_formula("0 + a + b + c", SHORT)[0],
}


@pytest.mark.parametrize("kind", IN_FLOAT32)
def test_precision_is_kept_on_the_way_in(kind):
    y = np.arange(30.0)
    assert glm.fit(IN_FLOAT32[kind](), y).rank == 2
    assert fit_dask(IN_FLOAT32[kind](), da.from_array(y, 11)).rank == 2
    assert fit_dask(lazy(SHORT), y).rank == 2


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (xr.DataArray(X, name="design"), ("x0", "x1")),
        (xr.DataArray(A, name="design"), ("one", "k")),
        (pa.table(A), ("one", "k")),
        (pa.record_batch(A), ("one", "k")),
        (A.set_axis(["name", "design_info"], axis=1), ("name", "design_info")),
    ],
)
def test_names_are_read_rightly(given, names):
    fit = glm.fit(given, Y)
    assert fit.names == names
    close(glm.anova(fit).sum_sq, [6.4])
    close(glm.predict(fit, given), X @ [1.4, 0.8])


def test_a_series_is_not_taken_for_a_frame():
    y = pd.Series(Y, index=["columns", "dtypes", "terms", "chunks", "toarray"])
    close(glm.fit(X, y).beta, [1.4, 0.8])
    close(glm.predict(glm.fit(A, Y), pl.Series("row", [1, 5])), [5.4])


def test_an_xarray_of_dask_is_not_loaded_whole():
    given = xr.DataArray(A).chunk(2)
    for call in (lambda: glm.fit(given, Y), lambda: factor("k", given[:, 1])):
        with pytest.raises(glm.GLMError, match="load all of it"):
            call()
    fit = fit_dask(given, Y)
    close(fit.beta, [1.4, 0.8])
    assert fit.names == ("one", "k")
    assert fit_dask(da.from_array(K5, 2), Y).names == ("x0",)
    with pytest.raises(glm.GLMError, match="index of y"):
        fit_dask(given, xr.DataArray(pd.Series(Y)[::-1]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pa.array([0, 1, 2, 3, 4]).dictionary_encode(), "categorical"),
        (pa.array(range(5), pa.timestamp("s")), "dates"),
        (pa.array([0, 1, None, 3, 4]), "missing value .* row 2, column 1"),
        (pa.array([True, False, None, True, True]), "missing value .* row 2, column 1"),
    ],
)
def test_columns_that_are_not_numbers(column, message):
    table = pa.table({"one": np.ones(5), "k": column})
    frames = [table, table.to_pandas(types_mapper=pd.ArrowDtype)]
    for frame in frames + [pl.from_arrow(table)] * (message != "categorical"):
        with pytest.raises(glm.GLMError, match=message):
            glm.fit(frame, Y)


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", "float64", "category"])
def test_equal_labels_of_another_dtype(dtype):
    y = pd.Series(Y, index=pd.Index(range(5), dtype=dtype))
    close(glm.fit(A, y).beta, [1.4, 0.8])
    with pytest.raises(glm.GLMError, match="index of y"):
        glm.fit(A, y[::-1])


DAYS = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]


@pytest.mark.parametrize("column", [pl.Series(DAYS), pa.array(DAYS), pd.to_datetime(DAYS), DAYS])
def test_dates_as_levels(column):
    for X in (assemble(factor("day", column)), from_formula("C(day)", {"day": column})[0]):
        for day in (DAYS[1], np.datetime64(DAYS[1]), pd.Timestamp(DAYS[1]), pl.Series(DAYS[1:])):
            assert X.encode({"day": day})[0, -1] == 1


@pytest.mark.parametrize(
    "labels",
    [
        np.array([100, -100, 100] * 20, np.int8),
        np.array([2**64 - 1, 2**64 - 3, 2**64 - 1], np.uint64),
        np.array([10**12, 3, 10**12]),
        np.array([0.5, -0.0, 0.5]),
        np.array(["b", "a", "b"]),
        np.array([2, 1, 2], "M8[ns]"),
        pd.Series(["b", "a", "b"], dtype="string[pyarrow]"),
        pl.Series(["b", "a", "b"], dtype=pl.Categorical),
        pa.chunked_array([["b"], ["a", "b"]]),
        pd.Categorical(["a", "z", "a"], ["z", "unused", "a"]),
        pl.Series(["a", "z", "a"], dtype=pl.Enum(["z", "unused", "a"])),
        pa.DictionaryArray.from_arrays([1, 0, 1], ["z", "a"], ordered=True),
    ],
)
def test_level_numbers(labels):
    numbers, levels = categorize(labels, "g")
    assert (numbers[:3].tolist(), len(levels)) == ([1, 0, 1], 2)
    if isinstance(labels, np.ndarray):
        assert levels == (labels[1], labels[0])


def test_groups_are_sorted_whatever_the_order_of_categories():
    assert group_numbers(pd.Categorical(["a", "z"], ["z", "a"])).tolist() == [0, 1]


# Limits


def test_too_large_a_design(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 2**17, raising=False)  # 17 GB
    many, some = np.arange(10**5), factor("f", np.arange(3000))
    for call in (
        lambda: factor("id", many),
        lambda: from_formula("C(id)", {"id": many}),
        lambda: interaction(some, factor("g", np.arange(3000)), factor("h", np.arange(3000))),
        lambda: design.pairwise(np.ones((10**5, 100))),
    ):
        with pytest.raises(glm.GLMError, match="too much for"):
            call()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_limit_on_the_process():
    script = """
import resource, numpy as np, glm_core as glm
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
for call in (
    lambda: glm.projection(np.ones(20_000)),
    lambda: glm.design.factor("id", np.arange(20_000)),
    lambda: glm.fit(np.broadcast_to(np.int8(1), (4 * 10**6, 100)), [1]),
):
    try:
        call()
    except glm.GLMError as error:
        print(error)
"""
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=one_thread)
    assert done.stdout.count(b"3.2 GB, too much for") == 3


@pytest.mark.parametrize(
    ("group", "file"),
    [("0::/pod/job", "pod/memory.max"), ("7:memory:/host/job", "memory/memory.limit_in_bytes")],
)
def test_a_limit_on_the_container(group, file, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    (tmp_path / "cgroup").write_text(group)
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("50000000\n")
    with pytest.raises(glm.GLMError, match="this container"):
        glm.projection(np.ones(2000))
    (tmp_path / file).write_text("max\n")
    assert glm.projection(np.ones(2000)).shape == (2000, 2000)


def test_a_system_that_does_not_know_its_memory(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: -1, raising=False)
    assert glm.projection(np.ones(2000)).shape == (2000, 2000)
    with pytest.raises(glm.GLMError, match="too much for"):
        glm.projection(with_constant(np.arange(10**5)))
