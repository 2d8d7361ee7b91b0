"""What a printed table shows."""

import re

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.outputs.tables import Table
from tests.helpers import LINE, with_constant


def first_words(result):
    return [line.split()[0] for line in repr(result).splitlines() if line]


def test_decimal_points_line_up():
    values = [-1234.5, 0.001234567, 2.5, 0.0, 1.25e-9, 12345678.9, np.nan]
    assert Table("", {"x": values}).text().splitlines() == [
        "                x",
        "   -1234.5",
        "       0.0012346",
        "       2.5000",
        "       0",
        "       1.2500e-09",
        "12345679",
        "              NaN",
    ]


def test_pvalues_are_short_and_line_up():
    values = [0.02876, 1.2345e-20, 0.1, 0.000123, 0.99999, 0.0, np.nan]
    assert Table("", {"p": values}, pvalues=["p"]).text().splitlines() == [
        "       p",
        " 0.029",
        " 1.2e-20",
        " 0.10",
        " 0.00012",
        " 1.0",
        "<1e-300",
        "     NaN",
    ]


def test_no_pvalue_is_printed_as_zero():
    x = np.arange(2000.0)
    fit = glm.fit(with_constant(x), x + np.sin(x) + 1e4 * (x == 7))
    assert glm.t_test(fit).pvalue[1] == 0
    results = [glm.t_test(fit), glm.f_test(fit, [0, 1]), glm.anova(fit), glm.drop1(fit)]
    for result, times in [*((r, 1) for r in results), (glm.summary(fit), 2)]:
        assert repr(result).count("<1e-300") == times
        assert result._repr_html_().count("&lt;1e-300") == times
    assert repr(glm.outlier_test(fit)).count("<1e-300") == 2
    assert "<1e-300" in repr(glm.fit_stack([with_constant(x)], [x + np.sin(x)]))
    several = glm.fit(with_constant(x), np.column_stack([x + np.sin(x), np.cos(x), np.sin(x * x)]))
    assert repr(glm.multivariate_test(several, [0, 1])).count("<1e-300") == 4
    assert repr(glm.manova(several)).count("<1e-300") == 1
    assert repr(glm.repeated_measures(several)).splitlines()[3].count("<1e-300") == 3


def test_every_coefficient_is_shown():
    rng = np.random.default_rng(0)
    fit = glm.fit(rng.normal(size=(200, 132)), rng.normal(size=200))
    for function in (glm.summary, glm.t_test, glm.confidence_interval, glm.anova, lambda f: f):
        assert set(fit.names) <= set(first_words(function(fit)))


def test_dropped_rows_are_counted():
    X, y = with_constant(np.arange(9.0)), np.array([1, 3, np.nan, 5, 4, np.nan, 9, 7, 8])
    fit = glm.fit(X, y, weights=[1, 1, 0, 1, 0, 1, 1, 1, 1], missing="drop")
    for result in (fit, glm.summary(fit), glm.anova(fit), glm.drop1(fit)):
        assert "Rows dropped: 2 with a missing value and 1 of zero weight, out of 9" in repr(result)
    assert "dropped" not in repr(glm.summary(glm.fit(*LINE)))


@pytest.mark.parametrize("function", [glm.outlier_test, glm.influence])
def test_the_worst_rows_come_first(function):
    y = pd.Series(np.sin(np.arange(300.0)), index=[f"r{i}" for i in range(300)])
    y.iloc[[0, 120, 150]] = np.nan, 8, -20
    result = function(glm.fit(np.ones(300), y, missing="drop"))
    assert first_words(result)[2:4] == ["r150", "r120"]
    assert "20 of 300 rows are shown" in repr(result)
    assert list(result.to_dict()["row"]) == list(y.index)

    both = pd.DataFrame({"calm": np.cos(np.arange(300.0)), "wild": y})
    lines = repr(function(glm.fit(np.ones(300), both, missing="drop"))).splitlines()
    assert lines[2].split()[:2] == ["wild", "r150"]


def test_a_row_of_leverage_one_heads_the_influence_table():
    k = np.arange(100.0)
    assert first_words(glm.influence(glm.fit(with_constant(k == 50), np.sin(k))))[2] == "50"


def test_control_characters_are_escaped():
    names = ["weight\n(kg)", "\x1b[31mred", "tab\tand\u202eflip"]
    X = pd.DataFrame(LINE[0] @ [[1, 0, 0], [0, 1, 2]], columns=names, index=[*"abcd", "e\r"])
    fit = glm.fit(X, pd.DataFrame({"y\x07": LINE[1], "z": LINE[1] ** 2}, index=X.index))
    for result in (fit, glm.summary(fit), glm.anova(fit), glm.influence(fit)):
        for text in (repr(result), result._repr_html_()):
            assert not re.search("[\x1b\t\r\x07\u202e]|weight\n", text)
    assert r"weight\n(kg)" in repr(fit)
    assert r"Not estimable: \x1b[31mred, tab\tand\u202eflip" in repr(glm.summary(fit))
    assert list(fit.to_dict()["name"][:3]) == names


def test_wide_characters_keep_the_columns_straight():
    assert Table("", {"x": [1, 2]}, ("体重", "abc")).text() == "      x\n体重  1\nabc   2"
    assert Table("", {"x": [1, 2]}, ("e\u0301", "a")).text() == "   x\ne\u0301  1\na  2"


def clustered():
    rng, groups = np.random.default_rng(0), np.arange(40) // 5
    X = with_constant(rng.normal(size=(40, 3)))
    return X, rng.normal(size=40) + rng.normal(size=8)[groups], groups


@pytest.mark.parametrize("name", ["CR2", "REML"])
def test_tables_under_another_variance(name):
    X, y, groups = clustered()
    if name == "REML":
        fit = glm.fit_reml(X, y, glm.structure.random_effects(groups))
        assert repr(fit.parameters) in repr(glm.summary(fit))
    else:
        fit = glm.sandwich(glm.fit(X, y), clusters=groups)
    for function in (glm.summary, glm.anova, glm.drop1):
        assert name in repr(function(fit))
        assert "mean_sq" not in repr(function(fit))
    assert "df_den" in repr(glm.anova(fit))
    deletions = glm.drop1(fit)
    assert np.isnan([*deletions.aic, deletions.aic_full]).all()
    assert "AIC is not given" in repr(deletions)
    assert "with Σ known" in repr(glm.influence(fit))


def test_what_needs_a_joint_test_says_when_there_is_none():
    X, y, groups = clustered()
    fit = glm.sandwich(glm.fit(X, y), "CR1", clusters=groups % 3)
    assert "No overall F-test. The hypothesis has 3 restrictions" in repr(glm.summary(fit))
    with pytest.raises(glm.GLMError, match=r"4 restrictions.*max-t"):
        glm.confidence_interval(fit, adjust="scheffe")
    with pytest.raises(glm.GLMError, match=r"A confidence region .* 4 restrictions"):
        glm.confidence_region(fit)


def test_anova_says_when_a_flag_is_taken_as_a_number():
    formulaic = pytest.importorskip("formulaic")
    data = pd.DataFrame({"a": [*"pppppqqq"], "flag": np.array([0, 0, 1, 1, 1, 0, 1, 1], bool)})
    fit = glm.fit(formulaic.model_matrix("a * flag", data), [1, 3, 4, 5, 9, 7, 10, 14])
    assert "flag is taken as a number" in repr(glm.anova(fit, kind=3))
    assert "flag is taken" not in repr(glm.anova(fit, kind=2))


@pytest.mark.parametrize("name", ["pvalue", "log_pvalue", "pvalue_gg"])
def test_a_callers_column_is_never_taken_for_pvalues(name):
    term = glm.design.covariate(name, [0.0, -3.0, 0.5])
    design = glm.design.assemble(term)
    assert repr(term).split()[-6:] == ["0", "0", "1", "-3.0", "2", "0.5"]
    for result in (design, glm.design.pairwise(design), glm.linalg.householder_qr(design)):
        assert "1e-300" not in repr(result) + result._repr_html_()


def test_a_long_table_shows_its_first_and_last_rows():
    lines = Table("", {"x": 2 * np.arange(100)}, range(100)).text().splitlines()
    first, last = ([[str(i), str(2 * i)] for i in rows] for rows in (range(10), range(90, 100)))
    assert [line.split() for line in lines[1:-1]] == [*first, ["...", "..."], *last]
    assert lines[-1] == "20 of 100 rows are shown; to_dict() has them all"


def test_html_has_headings_cells_and_every_note():
    assert Table("a<b", {"x": [-0.0]}, ["r"], notes=["one", "two"]).html() == (
        "<table><caption>a&lt;b</caption><tr><th></th><th>x</th></tr>"
        "<tr><td>r</td><td>0</td></tr></table><p>one</p><p>two</p>"
    )


def test_named_observations_are_cut_but_named_coefficients_are_not():
    names, column = tuple(f"a{i}" for i in range(100)), {"x": np.arange(100)}
    assert len(Table("", column, names, "row").text().splitlines()) == 23
    assert len(Table("", column, names, "term").text().splitlines()) == 101


def test_large_numbers_of_either_sign_keep_their_digits():
    assert Table("", {"x": [-1234567.8, 1234567.8]}).text().split() == ["x", "-1234568", "1234568"]


def test_manova_says_what_it_tests_under_m():
    X, y, groups = clustered()
    fit, note = glm.fit(X, np.column_stack([y, groups])), "a term's effect on YM"
    assert note in repr(glm.manova(fit, M=[1, -1]))
    assert note not in repr(glm.manova(fit))


def test_a_wald_test_prints_no_sums_of_squares():
    fit = glm.fit(*LINE)
    classical, robust = glm.f_test(fit, [0, 1]), glm.f_test(glm.sandwich(fit), [0, 1])
    assert repr(classical).splitlines()[1].split()[:3] == ["sse", "Q", "sse_h0"]
    title, heading, values, _ = repr(robust).splitlines()
    assert (title, heading.split()) == ("Wald F-test", ["df_num", "df_den", "statistic", "pvalue"])
    assert values.split()[2] == f"{robust.statistic:.5g}"
    assert list(robust.to_dict()) == list(classical.to_dict())
