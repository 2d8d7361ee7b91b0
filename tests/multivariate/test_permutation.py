"""`permutation_test`, against SciPy and against refitting every arrangement."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glm_core as glm
from glm_core.multivariate import permutation
from tests.helpers import close, each_close, with_constant
from tests.multivariate.data import one_way

SIDES = ["two-sided", "less", "greater"]


def pvalues(result):
    return np.array([result.pvalue, result.pvalue_fwe])


def within(blocks):
    """Every matrix that permutes within the blocks."""
    blocks = np.asarray(blocks)
    orders = np.array(list(itertools.permutations(range(len(blocks)))))
    return np.eye(len(blocks))[orders[(blocks[orders] == blocks).all(axis=1)]]


def flips(n):
    return np.array([np.diag(s) for s in itertools.product([1, -1], repeat=n)])


def by_refitting(X, Y, q, matrices, alternative="two-sided"):
    """Freedman and Lane's steps as they are told, for the last q columns of X."""
    fitted = X[:, :-q] @ np.linalg.pinv(X[:, :-q]) @ Y if q < X.shape[1] else 0

    def statistic(Y):
        inverse = np.linalg.pinv(X)
        beta, G = inverse @ Y, (inverse @ inverse.T)[-q:, -q:]
        s2 = ((Y - X @ beta) ** 2).sum(axis=-2) / (len(X) - X.shape[1])
        b = beta[..., -q:, :]
        if q == 1:
            return b[..., 0, :] / np.sqrt(s2 * G[0, 0])
        return (b * (np.linalg.inv(G) @ b)).sum(axis=-2) / q / s2

    side = {"two-sided": abs, "less": np.negative, "greater": np.positive}[alternative]
    null, least = side(statistic(fitted + matrices @ (Y - fitted))), side(statistic(Y)) - 1e-9
    return statistic(Y), [(null >= least).mean(0), (null.max(1)[:, None] >= least).mean(0)]


def check(found, expected):
    close(found.statistic, expected[0])
    each_close(pvalues(found), expected[1], 1e-12)


@pytest.mark.parametrize("m", [1, 5])
@pytest.mark.parametrize(("q", "alternative"), [*zip([1, 1, 1], SIDES, strict=True), (2, SIDES[0])])
@pytest.mark.parametrize("scheme", ["free", "blocks", "signs"])
@pytest.mark.parametrize("weighted", [False, True])
def test_against_refitting(m, q, alternative, scheme, weighted):
    rng = np.random.default_rng([m, q])
    X = with_constant([0, 1, 1, 0, 1, 1, 0], [0, 0, 0, 1, 0, 0, 1], [1, 2, 2, 0, -1, 2, 0])
    Y = rng.normal(size=(7, m)) + X @ rng.normal(size=(4, m))
    w = np.array([1, 4, 2, 1, 3, 4, 1.0]) if weighted else np.ones(7)
    options, matrices = {
        "free": ({}, MATRICES["free"]),
        "blocks": ({"blocks": list("babbaab")}, MATRICES["blocks"]),
        "signs": ({"signs": True}, flips(7)),
    }[scheme]
    fit = glm.fit(X, Y, weights=w if weighted else None)
    found = glm.permutation_test(fit, 3 * np.eye(4)[-q:], alternative=alternative, **options)
    root = np.sqrt(w)[:, None]
    check(found, by_refitting(root * X, root * Y, q, matrices, alternative))


MATRICES = {"free": within([0] * 7), "blocks": within(list("babbaab"))}


def test_a_correlated_sigma_is_whitened_first():
    rng, Sigma = np.random.default_rng(0), glm.covariance.ar1(7, 0.6)
    X, Y = one_way([3, 4]), rng.normal(size=(7, 3))
    expected = by_refitting(Sigma.whiten(X), Sigma.whiten(Y), 1, MATRICES["free"])
    check(glm.permutation_test(glm.fit(X, Y, Sigma), [0, 1]), expected)


@pytest.mark.parametrize("alternative", SIDES)
def test_against_scipy(alternative):
    a, b = np.array([[0.1, 0.7, 0.3, 0.2, 0.9, 0.4], [0.3, 0.8, 1.2, 0.4, 0.6, 1.1]])

    def agree(fit, K, data, kind, statistic, **options):
        expected = stats.permutation_test(
            data, statistic, permutation_type=kind, alternative=alternative, vectorized=True
        )
        found = glm.permutation_test(fit, K, alternative=alternative, **options)
        each_close(pvalues(found), [expected.pvalue] * 2, 1e-12)

    def gap(a, b, axis):
        return b.mean(axis) - a.mean(axis)

    y, pairs = np.append(a, b), np.tile(np.arange(6), 2)
    agree(glm.fit(one_way([6, 6]), y), [0, 1], (a, b), "independent", gap)
    agree(glm.fit(np.ones(6), b - a), [1], (a, b), "samples", gap, signs=True)
    subjects = np.column_stack([np.eye(6)[pairs], np.repeat([0, 1], 6)])
    agree(glm.fit(subjects, y), np.eye(7)[-1], (a, b), "samples", gap, blocks=pairs)


def test_few_arrangements():
    differences = glm.fit(np.ones(10), np.arange(1, 11) / 10)
    found = glm.permutation_test(differences, [1], signs=True, alternative="greater")
    assert (found.pvalue, found.pvalue_fwe) == (1 / 1024, 1 / 1024)
    apart = glm.fit(one_way([3, 3]), [1, 2, 3, 11, 12, 13])
    assert glm.permutation_test(apart, [0, 1]).pvalue == 0.1
    all_but_one = glm.fit(one_way([4, 4]), [0.1] * 7 + [0.3])
    assert glm.permutation_test(all_but_one, [0, 1]).pvalue == 1


@pytest.mark.parametrize(
    ("sizes", "options", "total"),
    [
        ([4, 4], {}, 70),
        ([2, 3, 2], {}, 210),
        ([1, 299], {}, 300),
        ([4, 4], {"signs": True}, 256),
        ([4, 4], {"blocks": [0, 0, 1, 1, 0, 0, 1, 2]}, 18),
    ],
)
def test_it_enumerates_when_there_are_no_more_than_n_resamples(sizes, options, total):
    fit = glm.fit(one_way(sizes), np.sqrt(np.arange(sum(sizes))))
    for B, title in [(total, f"all {total} "), (total - 1, f"{total - 1} random ")]:
        assert title in repr(
            glm.permutation_test(fit, np.eye(len(sizes))[1:], n_resamples=B, **options)
        )


@pytest.mark.parametrize("level", [0, 1e3, 1e9])
@pytest.mark.parametrize("alternative", SIDES)
def test_ties_survive_rounding(level, alternative):
    whole = np.random.default_rng(0).integers(0, 5, size=(9, 30))
    found, expected = (
        pvalues(glm.permutation_test(glm.fit(one_way([4, 5]), y), [0, 1], alternative=alternative))
        for y in (level + whole / 10, whole)
    )
    assert (found == expected).all()
    # In whole numbers, t rises with the sum of the second group.
    sums = 9 * np.array([whole[list(i)].sum(0) for i in itertools.combinations(range(9), 5)])
    gaps = sums - 5 * whole.sum(0)
    gaps = {"two-sided": abs(gaps), "greater": gaps, "less": -gaps}[alternative]
    each_close(found[0], (gaps >= gaps[-1]).mean(0), 1e-12)


def test_a_large_level_makes_no_false_ties():
    X, y = one_way([30, 30]), np.random.default_rng(0).integers(0, 20, size=(60, 3))
    tests = [
        glm.permutation_test(glm.fit(X, y + c), [0, 1], n_resamples=999, rng=0) for c in (0, 1e14)
    ]
    assert (pvalues(tests[0]) == pvalues(tests[1])).all()


def test_residuals_that_land_in_the_nuisance():
    """In a 2×2 layout, 16 of the 24 orders leave no effect of b, in 8 of them with no error."""
    X = with_constant([0, 0, 1, 1], [0, 1, 0, 1])
    with pytest.warns(glm.GLMWarning, match="exact"):
        fit = glm.fit(X, np.outer([1, 2, 1, 2], np.arange(1, 30) / 10))
    assert (pvalues(glm.permutation_test(fit, [0, 0, 1])) == 8 / 24).all()


@pytest.mark.parametrize("options", [{}, {"signs": True}, {"blocks": np.arange(12) % 2}])
def test_random_arrangements_estimate_the_exact_value(options):
    fit = glm.fit(one_way([6, 6]), np.random.default_rng(3).normal(size=(12, 4)))
    exact = pvalues(glm.permutation_test(fit, [0, 1], **options))
    draws = [
        glm.permutation_test(fit, [0, 1], n_resamples=399, rng=k, **options) for k in range(25)
    ]
    close(np.mean([pvalues(draw) for draw in draws], axis=0), exact, 0.02)


def test_never_zero_and_the_same_for_the_same_rng(monkeypatch):
    rng = np.random.default_rng(0)
    X = with_constant(*rng.normal(size=(3, 30)))
    Y = rng.normal(size=(30, 600))
    Y[:, 0] += 100 * X[:, 3]

    def test(Y, rng):
        return pvalues(glm.permutation_test(glm.fit(X, Y), [0, 0, 0, 1], n_resamples=199, rng=rng))

    first = test(Y, 5)
    assert first[:, 0].tolist() == [1 / 200, 1 / 200]
    assert (first[1] >= first[0]).all()
    assert (test(Y, np.random.default_rng(5)) == first).all()
    assert (test(Y, 6) != first).any()
    X[:, 1] *= -1
    assert test(Y[:, 7], 5).tolist() == [first[0, 7]] * 2
    monkeypatch.setattr(permutation, "_PRODUCT_ENTRIES", 2**11)
    monkeypatch.setattr(permutation, "_RUN", 64)
    assert (test(Y, 5) == first).all()


def test_a_confounder():
    """The group goes with age, and the responses depend on age alone."""
    rng, runs = np.random.default_rng(0), 300
    group = np.repeat([0, 1], 12)
    X = with_constant(age := 40 + 12 * group + 6 * rng.normal(size=24), group)
    least = [
        glm.permutation_test(
            glm.fit(X, age[:, None] + rng.exponential(size=(24, 20))),
            [0, 0, 1],
            n_resamples=99,
            rng=rng,
        ).pvalue_fwe.min()
        for _ in range(runs)
    ]
    assert np.mean(np.less_equal(least, 0.2)) == pytest.approx(0.2, abs=3 * (0.16 / runs) ** 0.5)


def test_each_kind_of_fit_gives_the_test_of_its_plain_equivalent():
    rng = np.random.default_rng(1)
    x, v, Y = rng.normal(size=7), rng.normal(size=7), rng.normal(size=(7, 3))
    X, blocks = with_constant(x, [0, 0, 0, 1, 1, 1, 1]), list("babbaab")
    expected = by_refitting(X, Y, 1, MATRICES["blocks"], "less")
    restricted = glm.restricted_fit(glm.fit(np.c_[X, v], Y + 2 * v[:, None]), [0, 0, 0, 1], 2)
    more = np.vstack([X, X[:2]]), np.vstack([Y, Y[0], Y[1] * np.nan])
    for fit, K, labels in [
        (restricted, [0, 0, 1, 0], blocks),
        (glm.fit(np.c_[X, 1 - X[:, 2]], Y), [0, 0, 1, -1], blocks),
        (glm.fit(np.c_[1 - X[:, 2], X[:, 1:]], Y), [-1, 0, 1], blocks),
        (glm.fit(X, Y + v[:, None], offset=v, names=["one", "x", "g"]), "g", blocks),
        (glm.fit(X * [1, 1e9, 1e-9], Y * [1e-200, 1, 1e200]), [0, 0, 1], blocks),
        (glm.fit(*more, weights=[1] * 7 + [0, 1], missing="drop"), [0, 0, 1], [*blocks, "a", None]),
    ]:
        check(glm.permutation_test(fit, K, blocks=labels, alternative="less"), expected)


@pytest.mark.filterwarnings("ignore:The fit is exact")
def test_responses_without_error():
    X, y = one_way([3, 3]), [1, 2, 4, 3, 7, 9]
    with pytest.warns(glm.GLMWarning, match="exact for response 0, 2"):
        found = glm.permutation_test(glm.fit(X, np.c_[[2.8] * 6, y, [0] * 6]), [0, 1])
    alone = glm.permutation_test(glm.fit(X, y), [0, 1])
    close(found.statistic, [np.nan, alone.statistic, np.nan])
    close(found.pvalue_fwe, [np.nan, alone.pvalue, np.nan])
    with pytest.warns(glm.GLMWarning, match="no residuals to permute"):
        assert np.isnan(glm.permutation_test(glm.fit(X, [2.8] * 6), [0, 1]).pvalue)
    separated = glm.permutation_test(glm.fit(X, X[:, 1]), [0, 1])
    assert (separated.statistic, separated.pvalue) == (np.inf, 0.1)


def test_progress_and_bounded_memory():
    rng, seen = np.random.default_rng(0), []
    fit = glm.fit(with_constant(rng.normal(size=20)), rng.normal(size=(20, 4000)))

    def progress(batches):
        for batch in batches:
            seen.append(len(batches))
            yield batch

    tracemalloc.start()
    glm.permutation_test(fit, [0, 1], n_resamples=5000, progress=progress)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(seen) == seen[0] > 1
    assert peak < 20e6  # an eighth of the statistics


def test_refusals():
    X, y = one_way([3, 3]), pd.Series([1.0, 2, 4, 3, 7, 9])
    fit, pairs = glm.fit(X, y), pd.Series([0, 1, 2] * 2)
    for fitted, K, options, message in [
        (fit, [1, 0], {}, "signs=True"),
        (fit, np.eye(2), {}, "signs=True"),
        (glm.fit(X, y, weights=y), [1, 0], {}, "signs=True"),
        (fit, [0, 1], {"blocks": X[:, 1]}, "between blocks"),
        (glm.fit(np.c_[X, y**2], y), [0, 1, 0], {"blocks": X[:, 1]}, "between blocks"),
        (fit, [0, 1], {"blocks": pairs, "signs": True}, "not both"),
        (fit, [0, 1], {"blocks": pairs[:5]}, "blocks has 5 rows"),
        (fit, [0, 1], {"blocks": pairs[::-1]}, "index of blocks"),
        (fit, [0, 1], {"blocks": [0, 1, None, 0, 1, 2]}, "missing label at row 2"),
        (fit, np.eye(2), {"signs": True, "alternative": "less"}, "one-sided test needs"),
        (fit, [0, 1], {"alternative": "two"}, "alternative is"),
        (fit, [0, 1], {"signs": [1, -1] * 3}, "True or False"),
        (fit, [0, 1], {"n_resamples": 0}, "n_resamples is"),
        (fit, [0, 1], {"progress": True}, "tqdm"),
        (fit, [0, 0], {}, "nothing to test"),
        (glm.fit(X, y, glm.covariance.ar1(6, 0.5)), [0, 1], {"blocks": pairs}, "correlated"),
        (glm.fit(X, y, [0, 1, 1, 1, 1, 1]), [0, 1], {}, "singular Sigma"),
        (glm.streaming.fit_chunks([(X, y)]), [0, 1], {}, "streamed"),
    ]:
        with pytest.raises(glm.GLMError, match=message):
            glm.permutation_test(fitted, K, **options)
