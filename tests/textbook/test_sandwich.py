import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import glm_core as glm
from glm_core import textbook
from tests.helpers import K5, LINE, close, with_constant
from tests.strategies import examples, integers, labels, models

INDEPENDENT = ["identity", "variances"]


def agree(X, y, Sigma, kind, **options):
    """On the fitted values, which are estimable."""
    exact = X @ textbook.sandwich(X, y, kind, Sigma, **options) @ X.T
    assume(exact.diagonal().any())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        se = glm.t_test(glm.sandwich(glm.fit(X, y, Sigma), kind, **options), X).se
    assume(not caught)  # a variance was repaired, or is NaN
    close(se**2, exact.diagonal())


def no_cluster_is_needed(X, clusters):
    rank = np.linalg.matrix_rank
    return all(rank(X[clusters != g]) == rank(X) for g in set(clusters))


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
@given(p=models(INDEPENDENT))
def test_the_engine_agrees_on_rows(kind, p):
    assume(no_cluster_is_needed(p.X, np.arange(len(p.y))))
    agree(p.X, p.y, p.Sigma, kind)


@st.composite
def clustered(draw):
    """A model whose Σ links rows within its clusters."""
    p = draw(models())
    clusters = draw(labels(len(p.y), 4))
    assume(no_cluster_is_needed(p.X, clusters))
    return p.X, p.y, p.S * (clusters == clusters[:, None]), clusters


@pytest.mark.parametrize("kind", ["CR0", "CR1", "CR3"])
@given(model=clustered())
def test_the_engine_agrees_on_clusters(kind, model):
    agree(*model[:3], kind, clusters=model[3])


@given(x=integers(4), y=integers(9), variances=integers(9, low=1))
def test_the_engine_agrees_where_cr2_is_rational(x, y, variances):
    clusters = np.array([0, 1, 1, 2, 2, 2, 3, 3, 0])
    X = with_constant(x[clusters])
    assume(no_cluster_is_needed(X, clusters) and textbook.sse(X, y))
    agree(X, y, variances, "CR2", clusters=clusters)


def test_cr2_with_an_indicator_for_each_cluster():
    clusters, y = np.repeat([0, 1, 2], 3), [1, 3, 2, 5, 4, 9, 0, 7, 7]
    X = np.column_stack([[0, 1, 3, 2, 2, 5, 1, 0, 4], np.eye(3)[clusters]])
    exact = textbook.sandwich(X, y, "CR2", clusters=clusters)[0, 0]
    close(glm.t_test(glm.sandwich(glm.fit(X, y), clusters=clusters), [1, 0, 0, 0]).se ** 2, exact)


@pytest.mark.parametrize("kind", ["CR0", "CR1"])
@given(p=models(INDEPENDENT), data=st.data())
def test_the_engine_agrees_both_ways(kind, p, data):
    both = np.column_stack([data.draw(labels(len(p.y), 4)) for _ in "ab"])
    agree(p.X, p.y, p.Sigma, kind, clusters=both)


@examples(3)
@given(p=models(INDEPENDENT), lags=st.integers(0, 3), data=st.data())
def test_the_engine_agrees_over_time(p, lags, data):
    n = len(p.y)
    panels = data.draw(st.none() | labels(n, 2))
    time = data.draw(st.none() | st.permutations(range(n + 2)).map(lambda times: times[:n]))
    agree(p.X, p.y, p.Sigma, "HAC", lags=lags, clusters=panels, time=time)


@given(clustered())
def test_cr3_is_the_jackknife_over_clusters(model):
    X, y, S, clusters = model
    others = [clusters != g for g in set(clusters)]
    without = np.array([textbook.beta_hat(X[k], y[k], S[np.ix_(k, k)]) for k in others])
    changes = without - textbook.beta_hat(X, y, S)
    assert np.array_equal(textbook.sandwich(X, y, "CR3", S, clusters=clusters), changes.T @ changes)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("HC4", {}, "expected one of"),
        ("CR2", {"clusters": [0, 0, 1, 1, 1]}, "square root"),
        ("CR3", {"clusters": [0, 1, 1, 1, 1]}, "has leverage 1"),
        ("CR1", {}, "0 columns of clusters"),
        ("HC1", {"clusters": K5}, "HC3 take none"),
        ("CR3", {"clusters": LINE[0]}, "2 columns of clusters"),
        ("CR0", {"clusters": [7] * 5}, "one cluster"),
        ("CR0", {"clusters": [0, 1]}, "2 rows"),
        ("CR0", {"clusters": [0, 0, 1, 1, None]}, "missing label"),
        ("HC0", {"Sigma": np.eye(5) + 1}, "links rows"),
        ("HAC", {"Sigma": np.eye(5) + 1, "lags": 1}, "links rows"),
        ("HC0", {"lags": 1}, "lags and time"),
        ("HAC", {}, "lags is None"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises(glm.GLMError, match=message):
        textbook.sandwich(*LINE, kind, **options)
