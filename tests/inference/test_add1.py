import formulaic
import numpy as np
import pytest
from scipy import stats

import glm_core as glm
from benchmarks.exact import beta_digits, exact_solution, se_digits
from glm_core import textbook
from tests.diagnostics.checks import DATA, R, design, fitted, for_each_error, for_each_form
from tests.helpers import K5, LINE, Oracle, close, each_close, with_constant

D = np.array([0.0, 1, 0, 1, 0])


@for_each_error
def test_against_r(errors):
    table = glm.add1(fitted(errors), design("x", "g", "z", "h", "x:g"))
    assert table.terms == ("x", "g", "z", "h", "x:g")
    assert table.df.tolist() == [0, 0, 1, 2, 2]
    assert np.isnan(table.statistic[:2]).all()
    none, *added = R[errors]["add1"]
    found = [table.df, table.sum_sq, table.sse_h1, table.aic, table.statistic, table.pvalue]
    each_close(np.transpose(found)[2:], added, 1e-8)
    each_close([table.sse, table.aic_h0], none[2:4])
    close(table.critical_value()[2:], stats.f.isf(0.05, [1, 2, 2], [35, 34, 34]))
    close(table.mean_sq[2:], table.sum_sq[2:] / [1, 2, 2])


def test_an_interaction_waits_for_its_margins():
    larger = formulaic.model_matrix("x * g", DATA)
    assert glm.add1(fitted("ordinary", "x"), larger).terms == ("x", "g")
    assert glm.add1(glm.fit(DATA.x, DATA.y), larger).df.tolist() == [1, 0, 2]


@for_each_form
def test_each_row_is_a_fit_from_scratch(p):
    n = len(p.y)
    Z, Y = p.rng.normal(size=(n, 4)), np.column_stack([p.y, p.y**2])
    Z[:, 3] = p.X @ p.rng.normal(size=p.X.shape[1]) + Z[:, 2] / 3  # so this term has 1 df
    terms = {"one": [0], "two": [1, 4], "short": [2, 3]}
    Z, offset = np.column_stack([Z, Z[:, 1] ** 2]), p.rng.normal(size=n)
    table = glm.add1(glm.fit(p.X, Y, p.Sigma, offset=offset), Z, terms)
    assert table.df.tolist() == [1, 2, 1]
    for i, columns in enumerate(terms.values()):
        for j, y in enumerate(Y.T - offset):
            small, large = (Oracle.fit(X, y, p.S) for X in (p.X, np.hstack([p.X, Z[:, columns]])))
            df = small.df - large.df
            F = (small.sse - large.sse) / df / (large.sse / large.df)
            expected = [F, stats.f.sf(F, df, large.df), large.sse]
            each_close(
                [table.statistic[i, j], table.pvalue[i, j], table.sse_h1[i, j]], expected, 1e-7
            )
            close(table.aic[i, j], n * np.log(large.sse / n) + 2 * (n - large.df))


def test_under_a_restriction():
    X, y, z = np.column_stack([LINE[0], K5**2]), LINE[1], D
    table = glm.add1(glm.restricted_fit(glm.fit(X, y), [0, 0, 1], 2), np.column_stack([z, K5**2]))
    assert table.terms == ("x3", "x4")
    for i, column in enumerate([z, K5**2]):
        small, large = (
            Oracle.fit(A, y - 2 * K5**2, np.eye(5)) for A in (LINE[0], with_constant(K5, column))
        )
        close(table.statistic[i], (small.sse - large.sse) / (large.sse / 2))


@pytest.mark.parametrize(("shift", "unit"), [(1.7e9, 1), (0, 1e-150), (0, 1e150)])
def test_large_means_and_units(shift, unit):
    X, y = with_constant(K5 + shift), LINE[1] + shift
    table = glm.add1(glm.fit(X, y), unit * np.column_stack([D + shift, K5, 3 * K5 + shift]))
    assert table.df.tolist() == [1, 0, 0]
    each_close(table.sse_h1[0], textbook.sse(with_constant(K5, D), LINE[1]), 1e-12)


def test_a_sum_in_single_precision_adds_nothing():
    a, b, y = np.random.default_rng(0).normal(size=(3, 20)).astype(np.float32)
    assert glm.add1(glm.fit(with_constant(a, b), y), a + b).df.tolist() == [0]


def test_a_difference_of_timestamps_adds_nothing():
    start, length, y = np.random.default_rng(0).normal(size=(3, 20))
    fit = glm.fit(with_constant(1.7e9 + 1e3 * start, 1.7e9 + 1e3 * start + 1e3 * length), y)
    assert glm.add1(fit, np.column_stack([length, length**2])).df.tolist() == [0, 1]


def test_rows_that_the_fit_left_out():
    X, y = with_constant([*K5, 5, 6]), [*LINE[1], np.nan, 9]
    fit = glm.fit(X, y, weights=[1, 1, 1, 1, 1, 1, 0], missing="drop")
    close(glm.add1(fit, [*D, np.nan, 7]).statistic, [25])
    close(glm.add1(fit, [*D, np.nan, 7]).aic, [5 * np.log(4 / 15 / 5) + 6])
    with pytest.raises(glm.GLMError, match=r"X_extra has a missing value .* row 1"):
        glm.add1(fit, [0, np.nan, 0, 1, 0, 0, 0])


@pytest.mark.parametrize("extra", [LINE[1] / 3 + K5, np.vander(K5, 6)], ids=["exact", "saturated"])
def test_a_term_that_leaves_no_error(extra):
    with pytest.warns(glm.GLMWarning, match="Adding all makes the fit exact"):
        table = glm.add1(glm.fit(*LINE), extra, {"all": slice(None)})
    close([table.sum_sq, table.sse_h1, table.pvalue], [[3.6], [0], [np.nan]])


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (D, "has 5 rows"),
        (np.ones((40, 0)), "no columns"),
        (DATA.z[::-1], "index"),
        (DATA.g, "text"),
    ],
)
def test_bad_candidates(extra, reason):
    with pytest.raises(glm.GLMError, match=reason):
        glm.add1(fitted("ordinary"), extra)


@for_each_form
def test_estimates_are_those_of_a_fit_from_scratch(p):
    """Ordinary columns, one far from 0, one that X nearly spans, and one that is nearly y."""
    Z, inside = p.rng.normal(size=(len(p.y), 7)), p.X @ p.rng.normal(size=p.X.shape[1])
    Z[:, 1:5] = np.column_stack(
        [Z[:, 1] + 50, inside + 1e-3 * Z[:, 2], p.y + 1e-2 * Z[:, 3], inside]
    )
    terms = {name: [j] for j, name in enumerate("abcde")} | {"wide": [5, 6]}
    table = glm.add1(p.fit(), Z, terms)
    for j in range(4):
        large = Oracle.fit(np.column_stack([p.X, Z[:, j]]), p.y, p.S)
        se = np.sqrt(large.G_inverse[-1, -1] * large.sse / large.df)
        each_close([table.estimate[j], table.se[j]], [large.beta[-1], se], 1e-7)
    assert np.isnan([table.estimate[4:], table.se[4:]]).all()
    assert "estimate" not in table.to_dict()


def test_a_scan_keeps_its_digits():
    rng = np.random.default_rng(0)
    X = with_constant(rng.normal(size=(200, 2)))
    y = X @ [5, 1, 2] + rng.normal(size=200)
    Z = rng.normal(size=(200, 600)) * 10.0 ** rng.integers(-8, 1, 600) + rng.choice([0, 1e3], 600)
    Z += X[:, 1:2] * rng.choice([0, 1, 4], 600)
    table = glm.add1(glm.fit(X, y), Z)
    for j in range(0, 600, 20):
        beta, se = exact_solution(np.column_stack([X, Z[:, j]]), y)
        assert beta_digits(table.estimate[[j]], beta[-1:], se[-1:]) >= 12
        assert se_digits(table.se[[j]], se[-1:]) >= 12
