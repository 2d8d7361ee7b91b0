"""Values from R's sandwich and clubSandwich, made by tests/data/robust.R."""

import json

import numpy as np
import pytest
import scipy.linalg

import glm_core as glm
from tests.helpers import ROOT, close, each_close, with_constant

R = json.loads((ROOT / "tests/data/robust.json").read_text())
D = {name: np.array(column) for name, column in R["data"].items()}
X, y, g = with_constant(D["x"], D["z"], D["treated"]), D["y"], D["g"]
S = 0.4 * (g == g[:, None]) + 0.6 * np.eye(len(g))
INDEPENDENT = {"ordinary": {}, "weighted": {"weights": D["w"]}}
EQUICORRELATED = {
    "form": glm.covariance.equicorrelated(g, 0.4),
    "matrix": S,
    "blocks": glm.covariance.block_diagonal(
        [S[np.ix_(g == k, g == k)] for k in np.unique(g)], groups=g
    ),
    "low rank": glm.covariance.diagonal_plus_low_rank(0.6, 0.4**0.5 * np.eye(12)[g - 1]),
}
CASES = [*INDEPENDENT.items(), *(("equicorrelated", {"Sigma": S}) for S in EQUICORRELATED.values())]


def joint(fit, columns):
    test = glm.f_test(fit, np.eye(len(fit.names))[columns])
    return test.statistic, test.df_den, test.pvalue


@pytest.mark.parametrize("case", INDEPENDENT)
@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "HAC"])
def test_rows(kind, case):
    fit = glm.sandwich(glm.fit(X, y, **INDEPENDENT[case]), kind, lags=3 if kind == "HAC" else None)
    close(fit.cov, R[case][kind], 1e-12)
    assert glm.t_test(fit).df.tolist() == [len(y) - 4] * 4


@pytest.mark.parametrize(("case", "errors"), CASES)
@pytest.mark.parametrize("kind", ["CR0", "CR1", "CR2", "CR3"])
def test_clusters(kind, case, errors):
    fit = glm.sandwich(glm.fit(X, y, **errors), kind, clusters=g)
    close(fit.cov, R[case][kind], 1e-12)
    if kind != "CR2":
        assert glm.t_test(fit).df.tolist() == [11] * 4
        assert joint(fit, [1, 2])[1] == 11


@pytest.mark.parametrize(("case", "errors"), CASES)
def test_satterthwaite_and_hotelling(case, errors):
    fit = glm.sandwich(glm.fit(X, y, **errors), clusters=g)
    each_close(glm.t_test(fit).df, R[case]["df"], 1e-12)
    each_close(glm.t_test(fit).pvalue, R[case]["pvalue"], 1e-11)
    each_close(joint(fit, [1, 2]), R[case]["htz2"], 1e-11)
    each_close(joint(fit, [1, 2, 3]), R[case]["htz3"], 1e-11)


@pytest.mark.parametrize("case", INDEPENDENT)
def test_two_way(case):
    fit, both = glm.fit(X[:, ::3], y, **INDEPENDENT[case]), np.column_stack([g, D["h"]])
    close(glm.sandwich(fit, clusters=both).cov, R[case]["two_way"], 1e-12)
    close(glm.sandwich(fit, "CR0", clusters=both).cov, R[case]["two_way_CR0"], 1e-12)
    assert glm.t_test(glm.sandwich(fit, clusters=both)).df.tolist() == [8] * 2


def test_an_indefinite_two_way_covariance_is_clipped_against_the_classical_one():
    fit = glm.fit(X, y)
    with pytest.warns(glm.GLMWarning, match="indefinite"):
        robust = glm.sandwich(fit, clusters=(g, D["h"]))
    values, U = scipy.linalg.eigh(R["ordinary"]["indefinite"], fit.cov)
    assert values[0] < 0
    close(robust.cov, fit.cov @ U * np.maximum(values, 0) @ U.T @ fit.cov, 1e-12)


def test_slopes_beside_cluster_indicators():
    fit = glm.fit(np.column_stack([X[:, :3], np.eye(12)[g - 1]]), y)
    slopes = np.eye(15)[1:3]
    for kind in ("CR1", "CR2"):
        robust = glm.sandwich(fit, kind, clusters=g)
        each_close(glm.t_test(robust, slopes).se, R["indicators"][kind], 1e-12)
    each_close(glm.t_test(robust, slopes).df, R["indicators"]["df"], 1e-11)
    each_close(joint(robust, [1, 2]), R["indicators"]["htz"], 1e-11)


@pytest.mark.parametrize("case", INDEPENDENT)
def test_driscoll_and_kraay(case):
    fit = glm.sandwich(glm.fit(X, y, **INDEPENDENT[case]), "DK", lags=2, time=D["h"])
    close(fit.cov, R[case]["DK"], 1e-12)
    assert glm.t_test(fit).df.tolist() == [8] * 4
    assert repr(fit).endswith("DK with 2 lags, over 9 periods")


def test_an_estimate_that_rests_slightly_on_one_cluster():
    fit = glm.sandwich(glm.fit(np.column_stack([X[:, :3], g == 12]), y), clusters=g)
    K = [[1, 0, 0, 1 / 8], [0, 1, 0, 0]]
    with pytest.warns(glm.GLMWarning, match="too small.*cluster 12"):
        t, F = glm.t_test(fit, K[0]), glm.f_test(fit, K)
    each_close(t.se, R["slight"]["se"], 1e-12)
    each_close(t.df, R["slight"]["df"], 1e-11)
    each_close([F.statistic, F.df_den, F.pvalue], R["slight"]["htz"], 1e-11)


@pytest.mark.parametrize("case", ["random_intercept", "ar1"])
def test_a_fit_that_estimated_its_sigma(case):
    """R's search for θ stops at about five digits."""
    ar1, intercepts = glm.structure.ar1(D["t"], groups=g), glm.structure.random_effects(g)
    fit = glm.fit_reml(X, y, ar1 if case == "ar1" else intercepts)
    for kind, expected in R[case].items():
        close(glm.sandwich(fit, kind, clusters=g).cov, expected, 1e-5)
    robust, known = (glm.sandwich(one, clusters=g) for one in (fit, glm.fit(X, y, fit.Sigma)))
    assert (robust.parameters, robust.aic, robust.sigma2) == (fit.parameters, fit.aic, fit.sigma2)
    each_close(joint(robust, [1, 2]), joint(known, [1, 2]))
    close(*(glm.restricted_fit(one, [0, 0, 1, 0]).cov for one in (robust, known)))
