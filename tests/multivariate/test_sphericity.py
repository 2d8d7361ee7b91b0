"""`repeated_measures`."""

import numpy as np
import pytest
from scipy import stats

import glm_core as glm
from tests.helpers import each_close
from tests.multivariate.data import R, Y, coded, one_way

TIME, DRUG = np.diff(np.eye(3)), np.diff(np.eye(2))


def fields(found):
    rows = [found.statistic, found.df_num, found.df_den, found.pvalue]
    rest = [found.epsilon_gg, found.epsilon_hf, found.mauchly, found.mauchly_pvalue]
    return np.concatenate([*rows, found.pvalue_gg, found.pvalue_hf, rest])


def by_car(table):
    rows = np.hstack([table["table"], table["corrected"]])
    return np.concatenate([*rows.T, table["epsilon"], table["mauchly"]])


@pytest.mark.parametrize("kind", [2, 3])
def test_against_car(kind):
    found = glm.repeated_measures(glm.fit(coded(), Y), kind=kind)
    assert found.terms == ("within", "a:within", "b:within", "x:within", "a:b:within")
    each_close(fields(found), by_car(R["visit"][str(kind)]))


def test_the_within_effect_ignores_the_coding():
    X, terms = np.asarray(coded(interaction=False)), {"a": [1, 2], "b": 3, "x": 4}
    every_level = np.column_stack([X, 1 - X[:, 1] - X[:, 2]])
    for found in (
        glm.repeated_measures(glm.fit(coded(interaction=False), Y)),
        glm.repeated_measures(glm.fit(X, Y), terms=terms),
        glm.repeated_measures(glm.fit(every_level, Y), terms=terms | {"a": [1, 2, 5]}),
    ):
        each_close(fields(found), by_car(R["additive"]))
    with pytest.warns(glm.GLMWarning, match="x1, x2 look like the indicators of one factor"):
        glm.repeated_measures(glm.fit(X, Y))


@pytest.mark.parametrize(
    ("name", "M"), [("time", np.kron(np.ones((2, 1)), TIME)), ("time_by_drug", np.kron(DRUG, TIME))]
)
def test_two_within_factors(name, M):
    each_close(fields(glm.repeated_measures(glm.fit(coded(), Y), M)), by_car(R[name]))


def long_form(Y, X, weights=None):
    """F for time by each column of X, with an effect for each subject."""
    (n, m), p = Y.shape, X.shape[1]
    long = np.hstack([np.repeat(np.eye(n), m, axis=0), np.kron(X, np.diff(np.eye(m)))])
    terms = {str(j): n + j * (m - 1) + np.arange(m - 1) for j in range(p)}
    weights = None if weights is None else np.repeat(weights, m)
    return glm.anova(glm.fit(long, Y.ravel(), weights=weights), terms)


@pytest.mark.parametrize("weights", [None, R["data"]["w"]])
def test_type_one_is_the_split_plot(weights):
    X = np.array(R["X"])[:, [0, 3, 4]]
    expected = long_form(Y, X, weights)
    for fit in (
        glm.fit(X, Y, weights=weights),
        glm.streaming.fit_chunks([(X, Y) if weights is None else (X, Y, weights)]),
        glm.restricted_fit(glm.fit(np.c_[X, X[:, 2] ** 2], Y, weights=weights), [0, 0, 0, 1]),
    ):
        found = glm.repeated_measures(fit, terms={"b": 1, "x": 2}, kind=1)
        each_close(found.statistic, expected.statistic)
        each_close(found.pvalue, expected.pvalue)


def test_two_occasions_are_the_paired_t_test():
    t, p = stats.ttest_rel(Y[:, 0], Y[:, 1])
    found = glm.repeated_measures(glm.fit(np.ones(26), Y[:, :2]))
    each_close(fields(found), [t**2, 1, 25, p, p, p, 1, 1, 1, 1])


def test_only_the_span_of_m_matters_and_no_level_or_unit():
    whole = np.round(10 * Y)
    expected = fields(glm.repeated_measures(glm.fit(coded(), whole)))
    for M in (np.eye(6) - 1 / 6, np.diff(np.eye(6)) * [1e-9, 1, 2, 1e9, 3]):
        each_close(fields(glm.repeated_measures(glm.fit(coded(), whole), M)), expected)
    for y in (whole + 1e12, whole * 1e200, whole * 1e-200):
        each_close(fields(glm.repeated_measures(glm.fit(coded(), y))), expected, 1e-11)


def test_huynh_feldt_above_one_counts_as_one():
    spherical = np.vstack([np.eye(4), -np.eye(4)]) + np.arange(4) / 3
    found = glm.repeated_measures(glm.fit(np.ones(8), spherical))
    each_close(fields(found)[-4:], [1, 22 / 12, 1, 1])
    each_close(found.pvalue_hf, found.pvalue)


def test_more_occasions_than_degrees_of_freedom():
    Y = np.random.default_rng(0).normal(size=(10, 16)).cumsum(axis=1)
    fit = glm.fit(np.ones(10), Y)
    reason = ".15. than residual degrees of freedom .9."
    with pytest.raises(glm.GLMError, match=f"more columns of M {reason}"):
        glm.multivariate_test(fit, [1], M=np.diff(np.eye(16)))
    with pytest.warns(glm.GLMWarning, match=f"more contrasts among the responses {reason}"):
        found = glm.repeated_measures(fit)
    assert np.isnan([found.mauchly, found.mauchly_pvalue]).all()
    S, F = np.cov((Y - Y.mean(axis=1)[:, None]).T), long_form(Y, np.ones((10, 1))).statistic
    gg = np.trace(S) ** 2 / (15 * np.trace(S @ S))
    each_close(found.epsilon_gg, gg)
    each_close(found.pvalue_gg, stats.f.sf(F, 15 * gg, 135 * gg))


def test_two_subjects_have_no_huynh_feldt():
    with pytest.warns(glm.GLMWarning, match="Huynh"):
        found = glm.repeated_measures(glm.fit(np.ones(2), Y[:2]))
    each_close(found.epsilon_gg, 1 / 5)
    assert np.isnan([found.epsilon_hf, *found.pvalue_hf]).all()


def test_a_term_that_adds_nothing():
    x = np.array(R["data"]["x"])
    found = glm.repeated_measures(glm.fit(np.c_[np.ones(26), x, 2 * x], Y), kind=1)
    assert found.df_num.tolist() == [5, 5, 0]
    assert np.isnan(found.pvalue_gg).tolist() == [False, False, True]


def test_refusals():
    X = one_way([13, 13])
    for fit, M, message in [
        (glm.fit(X, Y[:, 0]), None, "one response"),
        (glm.fit(X, Y), np.zeros(6), "M is zero"),
        (glm.fit(X, Y), np.ones(5), "M has shape"),
        (glm.fit(np.c_[1 - X[:, 1], X[:, 1]], Y), None, "constant column"),
        (glm.fit(X, Y[:, :1] + [0.1, 0.2, 0.7]), None, "exactly"),
        (glm.streaming.fit_chunks([(X, Y)]), None, "kind=2"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.repeated_measures(fit, M)
