import numpy as np
import pytest
import scipy.linalg

import glm_core as glm
from tests.diagnostics.checks import DATA, R, design, fitted, for_each_error, for_each_form
from tests.helpers import GROUPS, K5, LINE, close, each_close, with_constant


@for_each_error
def test_against_r(errors):
    table = glm.collinearity(fitted(errors, *"xgzh"))
    assert (table.terms, table.dependencies) == (tuple("xgzh"), {})
    each_close(np.transpose([table.gvif, table.df, table.se_inflation]), R[errors]["gvif"])


@pytest.mark.parametrize("constant", [True, False])
def test_the_coding_does_not_matter(constant):
    g = glm.design.factor("g", DATA.g, coding="indicator")
    others = [glm.design.covariate(name, DATA[name] * 1e9) for name in "xz"]
    terms = [others[0], g, others[1], glm.design.factor("h", DATA.h, coding="helmert")]
    X = glm.design.assemble(*[glm.design.intercept()] * constant, *terms)
    table = glm.collinearity(glm.fit(X, DATA.y))
    each_close(np.transpose([table.gvif, table.df]), np.array(R["ordinary"]["gvif"])[:, :2])


@for_each_form
def test_by_the_angles_between_a_term_and_the_rest(p):
    Z, n = p.rng.normal(size=(len(p.y), 2)) + p.X[:, :2], len(p.y)
    fit, L = glm.fit(np.hstack([Z, p.X]), p.y, p.Sigma), np.linalg.cholesky(p.S)
    white = np.linalg.solve(L, np.hstack([Z, p.X]))
    if (np.ptp(p.X, axis=0) == 0).any():
        white = scipy.linalg.null_space(np.linalg.solve(L, np.ones(n))[None]).T @ white
    angles = scipy.linalg.subspace_angles(white[:, :2], scipy.linalg.orth(white[:, 2:], 1e-10))
    table = glm.collinearity(fit, {"z": [0, 1]})
    each_close(table.gvif, [np.prod(np.sin(angles)) ** -2])
    assert len(table.dependencies) == p.X.shape[1] - p.rank
    columns = dict(zip(fit.names, np.hstack([Z, p.X]).T, strict=True))
    for name, terms in table.dependencies.items():
        close(sum(b * columns[other] for other, b in terms.items()), columns[name])


@pytest.mark.parametrize("X", [GROUPS[0], GROUPS[0][:, 1:]], ids=["deficient", "cell means"])
def test_single_columns_get_their_variance_inflation(X):
    fit = glm.fit(np.column_stack([X, [1, 2, 2, 4, 5, 9]]), GROUPS[1])
    close(glm.collinearity(fit).gvif, [np.inf] * 3 + [(131 - 23**2 / 6) / 10.5])


def test_dependencies_against_r():
    X, x, z = np.asarray(design(*"xg")), DATA.x, DATA.z
    X = np.column_stack([X, 3 - x / 4 + X[:, 3], z, z / 3 - x])
    table = glm.collinearity(glm.fit(X, DATA.y, names=["one", "x", "b", "c", "u", "z", "v"]))
    assert list(table.dependencies) == ["u", "v"]
    for found, row in zip(table.dependencies.values(), R["alias"], strict=True):
        named = zip(["one", "x", "b", "c", "z"], row, strict=True)
        assert found == pytest.approx({name: b for name, b in named if b}, rel=1e-12)
    assert repr(table).endswith("u = 3·one - 0.25·x + c\nAliased: v = -x + 0.33333·z")
    assert np.isinf(table.gvif).tolist() == [True, False, True, True, True, True]


def test_a_dependency_hidden_by_cancellation():
    start, length = 1.7e9 + np.array([0, 7, 20, 21, 50, 90]), np.array([3, 1, 4, 1, 5, 9])
    X = with_constant(start, start + length, length + 5, 0 * start)
    table = glm.collinearity(glm.fit(X, GROUPS[1], names=["one", "start", "end", "more", "nil"]))
    assert table.dependencies["more"] == pytest.approx({"one": 5, "start": -1, "end": 1}, rel=1e-6)
    assert repr(table).endswith("nil = 0")
    close(table.gvif, [np.inf, np.inf, np.inf, np.nan])


def test_a_dependency_in_single_precision():
    a, b, c = np.random.default_rng(0).normal(size=(3, 20)).astype(np.float32)
    table = glm.collinearity(glm.fit(np.column_stack([a**0, a, c, b, a + b]), np.arange(20)))
    assert table.dependencies == {"x4": pytest.approx({"x1": 1, "x3": 1}, rel=1e-6)}


def test_columns_of_one_name_are_told_apart():
    fit = glm.fit(with_constant(K5, 2 * K5), LINE[1], names=["one", "k", "k"])
    assert glm.collinearity(fit).dependencies == {"k[2]": {"k[1]": 2}}


def test_a_streamed_fit_is_enough_and_a_restricted_one_is_refused():
    fit = glm.streaming.fit_chunks([(np.asarray(design(*"xgzh")), DATA.y.to_numpy())])
    each_close(glm.collinearity(fit, {"g": [2, 3]}).gvif, [R["ordinary"]["gvif"][1][0]])
    with pytest.raises(glm.GLMError, match="restriction"):
        glm.collinearity(glm.restricted_fit(glm.fit(*LINE), [0, 1]))
