from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import glm_core as glm
from glm_core import textbook
from tests.helpers import GROUPS, LINE, close, seeds, with_constant

HALF = Fraction(1, 2)
MIXTURE = [[1, 0], [0, 1], [HALF, HALF]], [90, 30, 75]


def test_mixture_is_exact():
    F = textbook.f_statistic(*MIXTURE, [0, 1])
    assert (F, type(F)) == (Fraction(49, 5), Fraction)
    assert textbook.covariance(*MIXTURE).tolist() == [[125, -25], [-25, 125]]


def test_numbers_are_taken_exactly():
    for value in (0.1, 2**70 + 1, Fraction(1, 3), np.int64(2**62 + 1), np.float32(0.1)):
        assert textbook.beta_hat([1], [value])[0] == Fraction(
            getattr(value, "item", lambda v=value: v)()
        )


@pytest.mark.parametrize("form", ["identity", "variances", "matrix"])
@pytest.mark.parametrize("deficient", [False, True])
@given(seed=seeds)
def test_identities_hold_exactly_and_match_the_engine(form, deficient, seed):
    rng, n = np.random.default_rng(seed), 7
    X = with_constant(np.arange(n), rng.permutation(n) ** 2).astype(int)
    X = np.column_stack([X, X[:, 0] - X[:, 1]]) if deficient else X
    A = rng.integers(-2, 3, (n, n))
    S = {
        "identity": np.eye(n),
        "variances": np.diag(rng.integers(1, 5, n)),
        "matrix": A @ A.T + np.eye(n),
    }[form]
    Sigma = {"identity": None, "variances": np.diag(S), "matrix": S}[form]
    y, K, mu = rng.normal(size=n), X[:2], [1, -1]
    model, hypothesis = (X, y, Sigma), (X, y, K, mu, Sigma)

    P, P_H = textbook.projection(X, Sigma), textbook.hypothesis_projection(X, K, Sigma)
    assert np.array_equal([P @ P, P @ P_H], [P, P_H])
    assert (P.trace(), P_H.trace()) == (3, 1)
    assert textbook.sse_h0(*hypothesis) == textbook.sse(*model) + textbook.Q(*hypothesis)
    assert (K @ textbook.restricted_beta(*hypothesis)).tolist() == mu
    assert textbook.t_squared(*hypothesis)[0] == textbook.f_statistic(X, y, K[0], 1, Sigma)
    without = X[1:], y[1:], S[1:, 1:]
    assert np.array_equal(
        textbook.dfbeta(*model)[0], textbook.beta_hat(*model) - textbook.beta_hat(*without)
    )
    assert textbook.deleted_sigma2(*model)[0] == textbook.sigma2(*without)

    fit = glm.fit(*model)
    close(X.T @ np.linalg.solve(S, X), textbook.gram(X, Sigma))
    close(glm.f_test(fit, K, mu).statistic, textbook.f_statistic(*hypothesis))
    close(glm.leverage(fit), textbook.leverage(X, Sigma))
    close(glm.predictive_residuals(fit), textbook.predictive_residuals(*model))
    close(glm.jackknife_residuals(fit) ** 2, textbook.jackknife_squared(*model))
    close(glm.cooks_distance(fit), textbook.cooks_distance(*model))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: textbook.gram(np.ones((10**6, 5))), "limit is 20,000"),
        (lambda: textbook.gram(np.ones((30, 21))), "limit is 20"),
        (lambda: textbook.projection(np.ones(201)), "limit is 200"),
        (lambda: textbook.gram(np.ones(41), np.eye(41)), "limit is 40"),
        (lambda: textbook.gram([1, 1], np.ones((2, 2))), "singular"),
        (lambda: textbook.sse([1, 1], [1, np.nan]), "missing"),
        (lambda: textbook.Q(*GROUPS, [0, 1, 0, 0]), "not estimable"),
        (lambda: textbook.Q(*LINE, [[0, 1], [0, 2]], [1, 1]), "contradict"),
        (lambda: textbook.f_statistic([1, 1], [2, 2], [1]), "divides by 0"),
        (lambda: textbook.deleted_sigma2(*MIXTURE), "degrees of freedom"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()
