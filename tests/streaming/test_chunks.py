import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from benchmarks.problems import random_problem
from glm_core.streaming import fit_chunks, influence_chunks, reduce_rows
from tests.helpers import LINE, close, seeds, with_constant
from tests.strategies import examples

N = 40
KINDS = ["plain", "no constant", "deficient", "cell means", "timestamp"]


def data(rng, kind, weighted=False, responses=()):
    """The groups are sorted, so most chunks lack a level."""
    x, groups = rng.normal(size=N), np.eye(3)[np.arange(N) * 3 // N]
    X = {
        "plain": with_constant(x, groups[:, 1:]),
        "no constant": np.column_stack([x + 3, groups[:, 1:]]),
        "deficient": with_constant(x, groups),
        "cell means": np.column_stack([x, groups]),
        "timestamp": with_constant(1.7e9 + x, groups[:, 1:])[:, ::-1],
    }[kind]
    weights = rng.uniform(0.5, 2, N) * (np.arange(N) % 9 > 0) if weighted else np.ones(N)
    return X, 50 + rng.normal(size=(N, *responses)), weights


def results(fit, K):
    restricted = glm.restricted_fit(fit, K[0], 50)
    yield from (fit.beta, fit.se, fit.rank, fit.n_obs, fit.r_squared_adj, fit.aic)
    yield from (glm.summary(fit).overall.statistic, glm.f_test(fit, K, 50).statistic)
    yield from (
        glm.prediction_interval(fit, K, variance=2).low,
        glm.confidence_region(fit, K).volume,
    )
    yield from (restricted.sse, glm.compare(restricted, fit).Q, glm.variance_inflation(fit))
    yield from (glm.anova(fit, kind=kind).sum_sq for kind in (1, 2, 3))


@pytest.mark.parametrize("responses", [(), (2,)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@examples(1 / 2)
@given(seed=seeds)
def test_any_split_and_any_order_of_merging(kind, weighted, responses, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind), weighted, len(responses)])
    cuts = rng.integers(-2, N + 3, rng.integers(1, 10)).clip(0, N)  # often with an empty chunk
    X, y, weights = data(rng, kind, weighted, responses)
    chunks = list(zip(*(np.split(A, sorted(cuts)) for A in (X, y, weights)), strict=True))
    parts = [pickle.loads(pickle.dumps(reduce_rows(A, b, weights=w))) for A, b, w in chunks]
    while len(parts) > 1:
        parts.append(parts.pop(rng.integers(len(parts))).merge(parts.pop(rng.integers(len(parts)))))
    whole = glm.fit(X, y, weights=weights)
    for streamed in (parts[0].to_fit(), fit_chunks(iter(chunks))):
        for found, expected in zip(
            results(streamed, X[[1, -1]]), results(whole, X[[1, -1]]), strict=True
        ):
            close(found, expected)
    second = list(influence_chunks(streamed, chunks))
    for name in ("residuals", "leverage", "jackknife_residuals", "cooks_distance", "dfbetas"):
        close(
            np.concatenate([getattr(t, name) for t in second]), getattr(glm.influence(whole), name)
        )


@settings(max_examples=25 * settings.default.max_examples)
@given(seed=seeds)
def test_twelve_digits_or_a_warning(seed):
    X, y = random_problem(np.random.default_rng(seed), 60)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = fit_chunks(zip(np.split(X, 6), np.split(y, 6), strict=True))
    if not caught:
        beta, se = exact_solution(X, y)
        assert min(beta_digits(fit.beta, beta, se), se_digits(fit.se, se)) >= 12


def test_the_warning_says_what_to_do():
    a, b, y = np.random.default_rng(0).normal(size=(3, 30))
    with pytest.warns(glm.GLMWarning, match=r"columns are x1, x2\. A streamed fit cannot improve"):
        fit_chunks([(with_constant(a, a + 1e-9 * b), y)])


def test_memory_does_not_grow():
    def peak(count):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        fit_chunks((rng.normal(size=(2000, 5)), rng.normal(size=2000)) for _ in range(count))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(256) < 1.3 * peak(8)


def test_rows_name_the_second_pass():
    fit = fit_chunks([LINE])
    for call in (lambda f: f.residuals, lambda f: f.fitted, glm.leverage, glm.cooks_distance):
        with pytest.raises(
            glm.GLMError, match=r"second pass with glm\.streaming\.influence_chunks"
        ):
            call(fit)
    with pytest.raises(glm.GLMError, match="needs them too"):
        next(influence_chunks(fit_chunks([(*LINE, [1, 2, 3, 2, 1])]), [LINE]))


@pytest.mark.parametrize(
    "bad",
    [
        (np.full((2, 2), np.nan), [1, 2]),
        (np.ones((2, 3)), [1, 2]),
        (np.ones((2, 2)), np.ones((2, 2))),
        (np.ones((2, 2)), [1]),
        (np.ones((2, 2)), [1, 2], [1, -1]),
        (pd.DataFrame(LINE[0], columns=["b", "a"]), LINE[1]),
        np.ones((2, 2)),
    ],
)
def test_a_bad_chunk_gives_its_position(bad):
    good = pd.DataFrame(LINE[0], columns=["a", "b"]), LINE[1]
    with pytest.raises(glm.GLMError, match="chunk 2"):
        fit_chunks([good, good, bad])


def test_a_failed_merge_leaves_the_reduction_usable():
    earlier = reduce_rows(*LINE)
    with pytest.raises(glm.GLMError, match="cannot join"):
        earlier.merge(reduce_rows(np.ones((2, 3)), [1, 2]))
    close(earlier.merge(reduce_rows([], [])).to_fit().beta, [1.4, 0.8])
    with pytest.raises(glm.GLMError, match="empty"):
        fit_chunks([])


def test_second_pass_at_the_edges():
    X, y = LINE[0], LINE[1] + [0, 0, 1e7, 0, 0]
    fit = fit_chunks([(X, y)])
    with pytest.warns(glm.GLMWarning, match="gross outlier"):
        assert np.isnan(next(influence_chunks(fit, [(X, y)])).jackknife_residuals[2])
    assert "leverage" in repr(next(influence_chunks(fit, [(X[:0], y[:0])])))
    with pytest.raises(glm.GLMError, match="has no weights"):
        next(influence_chunks(fit, [(X, y, np.full(5, 0.5))]))


def test_a_constant_y_without_a_constant_column():
    with pytest.warns(glm.GLMWarning, match="exact"):
        fit = fit_chunks([(np.column_stack([np.eye(2)[[0, 1, 0, 1, 0]], np.arange(5)]), [2.8] * 5)])
    assert np.isnan(fit.r_squared)


@pytest.mark.parametrize("p", [0, 2])
def test_a_stream_of_rank_zero(p):
    fit = fit_chunks([(np.zeros((5, p)), LINE[1])])
    assert (fit.rank, round(fit.sse, 10)) == (0, 55)


def test_default_labels_in_another_order_are_refused():
    X, y = pd.DataFrame(LINE[0]), LINE[1]
    for chunks in ([(X, y), (X[[1, 0]], y)], [(X[[1, 0]], y), (X.values, y), (X, y)]):
        with pytest.raises(glm.GLMError, match="cannot join"):
            fit_chunks(chunks)
