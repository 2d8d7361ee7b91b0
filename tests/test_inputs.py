"""Every kind of array gives the result of the clean one, and none is changed or trusted later."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import formulaic
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import scipy.sparse
import threadpoolctl

import glm_core as glm
from tests.helpers import R, close, each_close, with_constant

X = with_constant(np.arange(8), np.arange(8) % 3)
Y, K = np.array([[1.0, 3, 2, 5, 4, 9, 7, 7]]).T, np.array([[0.0, 1, -1]])
S = 2 * np.eye(8) + np.eye(8, k=1) + np.eye(8, k=-1)


def read_only(A, _):
    A = A.copy()
    A.flags.writeable = False
    return A


def memory_map(A, folder):
    path = folder / f"{len(list(folder.iterdir()))}.npy"
    np.save(path, A)
    return np.load(path, mmap_mode="r")


KINDS = {
    "list": lambda A, _: A.tolist(),
    "int8": lambda A, _: A.astype(np.int8),
    "float32": lambda A, _: A.astype(np.float32),
    "big-endian": lambda A, _: A.astype(">f8"),
    "object": lambda A, _: A.astype(object),
    "fortran": lambda A, _: np.asfortranarray(A),
    "strided": lambda A, _: np.repeat(A[::-1], 2, axis=1)[::-1, ::2],
    "read-only": read_only,
    "memory map": memory_map,
    "matrix": lambda A, _: A.view(np.matrix),
    "masked": lambda A, _: np.ma.array(A),
    "pandas": lambda A, _: pd.DataFrame(A),
    "nullable": lambda A, _: pd.DataFrame(A).convert_dtypes(),
    "polars": lambda A, _: pl.DataFrame(A, orient="row"),
    "sparse": lambda A, _: scipy.sparse.csr_array(A),
    "sparse matrix": lambda A, _: scipy.sparse.coo_matrix(A),
}


def everything(X, Y, K, S):
    fit = glm.fit(X, Y, S)
    yield from (fit.beta, glm.fit(X, Y, weights=Y).se)
    yield from (glm.f_test(fit, K).Q, glm.t_test(fit, K).se, glm.restricted_fit(fit, K).beta)
    yield from (glm.predict(fit, X, covariance=S), glm.prediction_interval(fit, X, variance=Y).low)
    yield from (glm.extrapolation(fit, X).h00, glm.confidence_region(fit, K).volume)
    yield from (glm.projection(X, S), glm.project(X, Y, S), glm.decompose(X, X, Y, S).sum_sq)
    yield from (
        glm.power(X, K, [1, 2, 3], Sigma=S, sigma2=9).power,
        glm.check_identities(X, Y, K).left[:2],
    )
    yield from (glm.linalg.householder_qr(X).solve(Y), glm.linalg.generalized_inverse(S))
    yield from (glm.covariance.dense(S).solve(X), glm.textbook.beta_hat(X, Y, S).astype(float))
    yield glm.streaming.fit_chunks([(X, Y, Y)]).beta


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_array(kind, tmp_path):
    clean = [A.copy() for A in (X, Y, K, S)]
    given = [KINDS[kind](A, tmp_path) for A in clean]
    for found, expected in zip(everything(*given), everything(X, Y, K, S), strict=True):
        close(found, expected, 1e-12)
    assert all(map(np.array_equal, clean, (X, Y, K, S)))


def test_booleans():
    close(glm.fit(X > 0, Y > 3).beta, np.linalg.lstsq(1.0 * (X > 0), 1.0 * (Y > 3), rcond=None)[0])


def test_sparse_input_too_large_to_convert():
    with pytest.raises(glm.GLMError, match=r"sparse X.*fit_chunks"):
        glm.fit(scipy.sparse.eye(10**6), np.ones(10**6))


def test_small_inputs_are_copied():
    arrays = [A.copy() for A in (X, Y, S, Y)]
    fit, expected = glm.fit(*arrays[:3], offset=arrays[3] / 2), glm.fit(X, Y, S, offset=Y / 2)
    for A in arrays:
        A[...] = 0
    close(glm.cooks_distance(fit), glm.cooks_distance(expected))


def swap_rows(A):
    A[[5, 21]] = A[[21, 5]]


CHANGES = {
    "one entry": lambda A: np.add.at(A, (-1, 2), 1e-6),
    "sign": lambda A: np.negative(A[:, 1], out=A[:, 1]),
    "two rows": swap_rows,
    "NaN": lambda A: np.add.at(A, (0, 0), np.nan),
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_a_borrowed_array_is_detected(change, order):
    rng = np.random.default_rng(0)
    big = np.asarray(with_constant(rng.normal(size=(300_001, 3))), order=order)
    fit = glm.fit(big, rng.normal(size=len(big)))
    with threadpoolctl.threadpool_limits(1):
        close(glm.leverage(pickle.loads(pickle.dumps(fit))).sum(), 4)
    CHANGES[change](big)
    assert np.isfinite(glm.t_test(fit).pvalue).all()
    for call in (glm.leverage, lambda fit: fit.residuals):
        with pytest.raises(glm.GLMError, match="X was changed after the fit"):
            call(fit)


def test_several_threads():
    fit = glm.fit(X, Y, S)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: glm.influence(fit).dfbetas, range(16)):
            close(found, glm.dfbetas(glm.fit(X, Y, S)))


@pytest.mark.parametrize(
    "build",
    [
        formulaic.model_matrix,
        patsy.dmatrices,
        lambda *a: patsy.dmatrices(*a, return_type="dataframe"),
        lambda *a: formulaic.model_matrix(*a, output="numpy"),
        lambda *a: formulaic.model_matrix(*a, output="sparse"),
    ],
)
def test_formulas_bring_names_and_terms(build):
    y, X = build("breaks ~ wool * tension", pd.DataFrame(R["data"]["warpbreaks"]))
    fit = glm.fit(X, y)
    table = glm.anova(fit)
    assert table.terms == ("wool", "tension", "wool:tension")
    each_close(table.statistic[:, 0], [3.7653, 8.4980, 4.1891], 1e-4)
    assert fit.names[:2] == ("Intercept", "wool[T.B]")
    assert list(table.to_dict()) == ["term", "df", "sum_sq", "mean_sq", "statistic", "pvalue"]
    assert repr(glm.summary(fit)).startswith("Linear model of breaks")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_bring_names(frame):
    data = frame({"one": X[:, 0], "dose": X[:, 1]})
    assert glm.fit(data, Y).names == ("one", "dose")
    assert glm.fit(data["dose"], Y).names == ("dose",)
    with pytest.raises(glm.GLMError, match="that order"):
        glm.predict(glm.fit(data, Y), data[["dose", "one"]])
