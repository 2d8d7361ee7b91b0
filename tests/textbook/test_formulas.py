from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import glm_core as glm
from glm_core import textbook
from glm_core.textbook import work
from tests.helpers import FORMS, GROUPS, K5, LINE, close
from tests.strategies import examples, integers, models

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


@pytest.mark.parametrize(
    "held",
    [list, np.array, pd.DataFrame, lambda rows: pl.DataFrame(rows, orient="row")],
    ids=["list", "numpy", "pandas", "polars"],
)
def test_text_is_read_exactly(held):
    found = textbook.matrix(held([["1.1", "11/70"], [" -2e-3", ".5"]]))
    assert found.tolist() == [[Fraction(11, 10), Fraction(11, 70)], [Fraction(-1, 500), HALF]]


def test_numbers_beside_text_keep_their_values():
    columns = {"a": ["0.1"], "b": [0.1], "c": [2**62 + 1]}
    for held in ([["0.1", 0.1, 2**62 + 1]], pd.DataFrame(columns), pl.DataFrame(columns)):
        assert textbook.matrix(held).tolist() == [[Fraction(1, 10), Fraction(0.1), 2**62 + 1]]


def test_every_argument_may_be_text():
    # The weighted mean is 1.2 with variance σ²/15, so Q = 15(1.2 − 1)².
    X, y, Sigma = ["1", "1"], pa.array(["1.1", "1.4"]), ["0.1", "1/5"]
    for K, mu in [(["1/3"], "1/3"), ("0.1", Fraction(1, 10)), ([["2"]], np.array("2"))]:
        assert textbook.Q(X, y, K, mu, Sigma) == Fraction(3, 5)
    assert textbook.E([1, 1], [["0.1", 0], [0, "0.1"]], M=["1/3", 0])[0, 0] == Fraction(1, 1800)


def test_a_name_in_k_comes_before_a_number():
    X = pd.DataFrame(LINE[0], columns=["2019", "2020"])
    for K in ("2020", ["0", "1/7"]):
        assert textbook.f_statistic(X, LINE[1], K) == Fraction(16, 3)
    with pytest.raises(glm.GLMError, match="called '2021'"):
        textbook.f_statistic(X, LINE[1], ["2019", "2021"])


@pytest.mark.parametrize("text", ["a", "", "1/0", "1.5/2", "1,1", "nan", "1e-99999999", "1" * 5000])
def test_other_text_is_refused(text):
    with pytest.raises(glm.GLMError, match=r"y holds the text .* such as"):
        textbook.sse([1, 1], ["1", text])


def test_what_a_derivation_starts_from():
    X = textbook.matrix(MIXTURE[0])
    residual_maker = textbook.identity(3) - X @ textbook.generalized_inverse(X)
    assert type(X) is type(residual_maker) is np.ndarray
    assert {type(entry) for entry in residual_maker.flat} == {Fraction}
    assert (residual_maker @ MIXTURE[1]).tolist() == [-5, -5, 10]
    assert textbook.rank(GROUPS[0]) == 3
    assert textbook.rank([[1, 1], [1, 1 + 2**-52]]) == 2


def test_r_squared():
    assert textbook.r_squared(*LINE) == Fraction(16, 25)
    assert textbook.r_squared(GROUPS[0][:, 1:], GROUPS[1]) == Fraction(49, 58)
    assert textbook.r_squared(*LINE, 0.5 ** abs(K5 - K5[:, None])) == Fraction(700, 2041)
    assert textbook.r_squared(K5, LINE[1]) == Fraction(1444, 1650)


def test_names_stand_for_rows_of_k():
    X = pd.DataFrame(LINE[0], columns=["one", "k"])
    assert textbook.f_statistic(X, LINE[1], "k") == Fraction(16, 3)


def test_a_design_of_zeros():
    assert textbook.residuals([0, 0], [1, 2]).tolist() == [1, 2]
    assert textbook.hypothesis_projection([1, 1], [1]).tolist() == [[0, 0], [0, 0]]
    assert textbook.Q(*LINE, [0, 0]) == 0


@examples(5)
@given(
    st.tuples(*[st.integers(1, 4)] * 3).flatmap(
        lambda size: st.tuples(integers(*size[:2]), integers(*size[1:]))
    )
)
def test_the_four_conditions_of_penrose(factors):
    A = np.matmul(*factors)
    G = textbook.generalized_inverse(A)
    for left, right in [(A @ G @ A, A), (G @ A @ G, G), (A @ G, G.T @ A.T), (G @ A, A.T @ G.T)]:
        assert np.array_equal(left, right)
    assert textbook.rank(A) == np.linalg.matrix_rank(A)


@examples(6)
@given(models())
def test_the_projections(p):
    X, y, Sigma = p.X, p.y, p.Sigma
    P, P_H = textbook.projection(X, Sigma), textbook.hypothesis_projection(X, p.K, Sigma)
    precision, r = textbook.generalized_inverse(p.S), textbook.rank(X)
    assert np.array_equal([P @ P, P @ P_H, precision @ P], [P, P_H, P.T @ precision])
    assert (P.trace(), P_H.trace()) == (r, r - textbook.rank(p.K))
    assert np.array_equal(textbook.gram(X, Sigma), X.T @ precision @ X)
    assert np.array_equal(textbook.leverage(X, Sigma), P.diagonal())
    assert np.array_equal(textbook.fitted(X, y, Sigma), P @ y)
    assert np.array_equal(textbook.residuals(X, y, Sigma), y - P @ y)
    assert textbook.Q(X, y, p.K, 0, Sigma) == y @ precision @ (P - P_H) @ y


@examples(6)
@given(models())
def test_the_hypothesis(p):
    model, hypothesis = (p.X, p.y, p.Sigma), (p.X, p.y, p.K, p.mu, p.Sigma)
    first = p.X, p.y, p.K[0], p.mu[0], p.Sigma
    assert textbook.sse_h0(*hypothesis) == textbook.sse(*model) + textbook.Q(*hypothesis)
    assert np.array_equal(p.K @ textbook.restricted_beta(*hypothesis), p.mu)
    assert textbook.t_squared(*first)[0] == textbook.f_statistic(*first)


def deletable(p):
    """Every row can be deleted with no loss of rank, and leaves some error."""
    both = np.column_stack([p.X, p.y])
    rank = np.linalg.matrix_rank
    return all(rank(np.delete(both, i, axis=0)) == rank(both) for i in range(len(both)))


@examples(6)
@given(models())
def test_deletion_is_a_refit(p):
    assume(deletable(p))
    model, without = (p.X, p.y, p.Sigma), (p.X[1:], p.y[1:], p.S[1:, 1:])
    change, s2 = textbook.beta_hat(*model) - textbook.beta_hat(*without), textbook.sigma2(*model)
    cook = change @ textbook.gram(p.X, p.Sigma) @ change / (textbook.rank(p.X) * s2)
    assert np.array_equal(textbook.dfbeta(*model)[0], change)
    assert textbook.deleted_sigma2(*model)[0] == textbook.sigma2(*without)
    assert textbook.cooks_distance(*model)[0] == cook
    shifted = np.column_stack([np.eye(len(p.y), 1), p.X]), p.y
    assert textbook.predictive_residuals(*model)[0] == textbook.beta_hat(*shifted, p.Sigma)[0]
    shift = np.eye(p.X.shape[1] + 1)[0]
    assert textbook.jackknife_squared(*model)[0] == textbook.f_statistic(
        *shifted, shift, 0, p.Sigma
    )


@pytest.mark.parametrize("form", FORMS)
@given(data=st.data())
def test_the_engine_agrees(form, data):
    p = data.draw(models([form]).filter(deletable))
    fit, model = glm.fit(p.X, p.y, p.Sigma), (p.X, p.y, p.S)
    close(fit.residuals, textbook.residuals(*model))
    close(1 - fit.r_squared, 1 - textbook.r_squared(*model))
    close(
        1 + glm.f_test(fit, p.K, p.mu).statistic, 1 + textbook.f_statistic(p.X, p.y, p.K, p.mu, p.S)
    )
    close(glm.leverage(fit), textbook.leverage(p.X, p.S))
    close(glm.predictive_residuals(fit), textbook.predictive_residuals(*model))
    close(glm.jackknife_residuals(fit) ** 2, textbook.jackknife_squared(*model))
    close(glm.cooks_distance(fit), textbook.cooks_distance(*model))


@pytest.mark.parametrize(
    "call",
    [
        lambda X: textbook.gram(X),
        lambda X: textbook.rank(X[:3]),
        lambda X: textbook.cooks_distance(X[:, 1:], X[:, 0]),
        lambda X: textbook.sandwich(X[:, 1:], X[:, 0], "HC3"),
    ],
)
def test_long_fractions_are_refused_where_short_ones_are_not(call, monkeypatch):
    monkeypatch.setattr(work, "_MOST_WORK", 4e9)
    rng = np.random.default_rng(0)
    X = rng.integers(1, 9, (8, 3))
    for _ in range(3):  # each call has its own allowance
        call(X)
    with pytest.raises(glm.GLMError, match="fractions have grown"):
        call(
            X
            + np.frompyfunc(lambda k: Fraction(1, 7**4000 + k), 1, 1)(rng.permutation(24)).reshape(
                8, 3
            )
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: textbook.gram(np.ones((10**6, 5))), "limit is 20,000"),
        (lambda: textbook.gram(np.ones((30, 21))), "limit is 20"),
        (lambda: textbook.projection(np.ones(201)), "limit is 200"),
        (lambda: textbook.gram(np.ones(41), np.eye(41)), "limit is 40"),
        (lambda: textbook.gram([1, 1], np.ones((2, 2))), "singular"),
        (lambda: textbook.gram([1, 1, 1], np.diag([1, -1, -1])), "indefinite"),
        (lambda: textbook.gram([1, 1], [[2, 1], [0, 2]]), "not symmetric"),
        (lambda: textbook.identity(201), "limit is 200"),
        (lambda: textbook.identity(2.5), "whole number"),
        (lambda: textbook.r_squared([1, 1], [2, 2]), "divides by 0"),
        (lambda: textbook.sse([1, 1], [1, np.nan]), "missing"),
        (lambda: textbook.sse([1, 1], np.ma.array(["1", "2"], mask=[0, 1])), "missing"),
        (lambda: textbook.gram(pd.Series(["1", "2"], dtype="category")), "categorical"),
        (lambda: textbook.gram([["1", "2"], ["3"]]), "ragged"),
        (lambda: textbook.Q(*GROUPS, [0, 1, 0, 0]), "not estimable"),
        (lambda: textbook.Q(*LINE, [[0, 1], [0, 2]], [1, 1]), "contradict"),
        (lambda: textbook.f_statistic([1, 1], [2, 2], [1]), "divides by 0"),
        (lambda: textbook.deleted_sigma2(*MIXTURE), "degrees of freedom"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(glm.GLMError, match=message):
        call()
