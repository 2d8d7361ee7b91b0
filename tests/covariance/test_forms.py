"""Each form of Σ equals its dense matrix, alone and in every kind of function."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import glm_core as glm
from glm_core import covariance as forms
from glm_core.covariance.public import form_of
from tests.helpers import LINE, STRUCTURED, close, covariance, problem, seeds, with_constant
from tests.strategies import examples


@pytest.mark.parametrize("n", [4, 13, 130])
@pytest.mark.parametrize("form", STRUCTURED)
@given(seed=seeds)
def test_interface(form, n, seed):
    rng = np.random.default_rng(seed)
    Sigma, S = covariance(form, rng, n)
    A = rng.normal(size=(n, 3))
    close(Sigma.to_dense(), S)
    close(Sigma.solve(A), np.linalg.solve(S, A))
    close(Sigma.whiten(A).T @ Sigma.whiten(A), A.T @ np.linalg.solve(S, A))
    close(Sigma.colour(Sigma.whiten(A[:, 0])), A[:, 0])
    close(Sigma.log_determinant + 1, np.linalg.slogdet(S)[1] + 1)
    close(form_of(Sigma).precision_roots() ** 2, np.diag(np.linalg.inv(S)))
    close(form_of(Sigma).variances(), np.diag(S))
    close(form_of(Sigma).times(A), S @ A)


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("form", STRUCTURED)
@examples(1 / 2)
@given(seed=seeds)
def test_every_function_with_missing_rows(form, deficient, seed):
    p = problem(seed, form, deficient)
    p.y[[0, 4]] = np.nan

    def results(Sigma):
        fit = glm.fit(p.X, p.y, Sigma, missing="drop")
        table, tie = glm.influence(fit), 0.3 * p.S[[2]]
        new = glm.prediction_interval(fit, p.X[1], variance=p.S[2, 2], covariance=tie)
        yield from (fit.beta, fit.se, fit.log_likelihood, fit.r_squared, new.low, table.press)
        yield from (table.leverage, table.jackknife_residuals, table.cooks_distance, table.dfbetas)
        yield from (glm.f_test(fit, p.K, p.mu).statistic, glm.anova(fit).sum_sq)
        yield from (
            glm.projection(p.X, Sigma),
            glm.power(p.X, p.K, p.K[0], Sigma=Sigma).noncentrality,
        )

    for structured, dense in zip(results(p.Sigma), results(p.S), strict=True):
        close(structured, dense, 1e-8)


@pytest.mark.parametrize("method", ["auto", "householder", "refined"])
def test_ar1_across_blocks_of_rows(method):
    rng, n = np.random.default_rng(0), 20_000
    X, y = with_constant(rng.normal(size=n) + 5), rng.normal(size=n)
    white = [np.concatenate([A[:1], (A[1:] - 0.8 * A[:-1]) / 0.6]) for A in (X, y)]
    beta, sse = np.linalg.lstsq(*white, rcond=None)[:2]
    fit = glm.fit(X, y, forms.ar1(n, 0.8), method=method)
    close(fit.beta, beta)
    close(fit.sse, sse[0])


LARGE = {
    "ar1": lambda n: forms.ar1(n, 0.5),
    "banded": lambda n: forms.banded(np.outer([2, 0.5], np.ones(n))),
    "equicorrelated": lambda n: forms.equicorrelated(np.arange(n) % 2, 0.5),
    "blocks": lambda n: forms.block_diagonal(np.tile([[2, 1], [1, 2]], (n // 2, 1, 1))),
    "low_rank": lambda n: forms.diagonal_plus_low_rank(1, np.cos(np.arange(n))),
}


@pytest.mark.parametrize("form", LARGE)
def test_memory_is_linear(form):
    rng, n = np.random.default_rng(0), 20_000
    X, y = with_constant(rng.normal(size=n)), rng.normal(size=n)
    tracemalloc.start()
    leverage = glm.influence(glm.fit(X, y, LARGE[form](n))).leverage
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * n
    close(leverage.sum(), 2)


def test_consecutive_blocks():
    blocks = [[[2, 1], [1, 2]], [[3]], [[1, 0.5], [0.5, 1]]]
    close(forms.block_diagonal(blocks).to_dense(), scipy.linalg.block_diag(*blocks))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forms.ar1(5, 1), "rho"),
        (lambda: forms.ar1(0, 0.5), "n is 0"),
        (lambda: forms.banded([[1, 1, 1], [2, 2, 0]]), "not positive definite"),
        (lambda: forms.banded([1, 1]), "shape"),
        (lambda: forms.equicorrelated([1, 1, 1], -0.5), "-1/2 < rho"),
        (lambda: forms.equicorrelated([1, 2], 1), "requires rho < 1"),
        (lambda: forms.equicorrelated([1, None, 1], 0.5), "missing"),
        (lambda: forms.block_diagonal([[[1, 0.5], [0, 1]]]), "not symmetric"),
        (lambda: forms.block_diagonal([[[1, 1], [1, 1]]]), "not positive definite"),
        (lambda: forms.block_diagonal([[[np.nan]]]), "missing"),
        (lambda: forms.block_diagonal([[[1]]], groups=[1, 1]), "sizes"),
        (lambda: forms.diagonal_plus_low_rank([1, 0], [1, 1]), "positive"),
        (lambda: forms.dense(np.ones((2, 2))).solve([1, 1]), "singular"),
        (lambda: glm.fit(*LINE, forms.ar1(4, 0.5)), "wrong size"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()


def test_the_repr_names_no_internal_class():
    for kind, Sigma in {
        "AR(1)": forms.ar1(2, 0.5),
        "banded": forms.banded([[2, 2], [1, 0]]),
        "block diagonal": forms.block_diagonal([np.eye(2)]),
        "dense": forms.dense([[1, 1], [1, 1]]),
        "diagonal plus low rank": forms.diagonal_plus_low_rank([1, 2], [1, 1]),
        "equicorrelated": forms.equicorrelated([1, 1], 0.5),
    }.items():
        assert repr(Sigma) == f"<Covariance, 2 × 2, {kind}>"
    groups = glm.structure.random_effects(list("aabbcc"))
    assert repr(glm.fit_reml(np.ones(6), [1, 2, 4, 7, 8, 9], groups).Sigma) == "<Covariance, 6 × 6>"
