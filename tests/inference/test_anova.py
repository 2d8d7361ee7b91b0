import re

import numpy as np
import patsy
import pytest

import glm_core as glm
from glm_core import design
from tests.helpers import GROUPS, LINE, Oracle, R, close, for_every_problem

CARS = R["data"]["cars"]


@for_every_problem
def test_sequential_sums_are_refits_and_add_up(p):
    constant = [j for j, x in enumerate(p.X.T) if np.ptp(x) == 0][:1]
    order = [j for j in p.rng.permutation(p.X.shape[1]).tolist() if j not in constant]
    fit = p.fit()
    table = glm.anova(fit, {"pair": order[:2]} | {f"x{j}": j for j in order[2:]})
    refits = [Oracle.fit(p.X[:, constant + order[:k]], p.y, p.S) for k in range(2, len(order) + 1)]
    first = Oracle.fit(p.X[:, constant] if constant else 0 * p.X, p.y, p.S)
    close(table.sum_sq, -np.diff([f.sse for f in [first, *refits]]))
    assert table.df.tolist() == (-np.diff([f.df for f in [first, *refits]])).tolist()
    close(table.sum_sq.sum() + table.sse, glm.summary(fit).overall.sse_h0)


@for_every_problem
def test_single_deletions_are_refits(p):
    fit = p.fit()
    table = glm.drop1(fit)
    refits = [Oracle.fit(np.delete(p.X, fit.names.index(t), axis=1), p.y, p.S) for t in table.terms]
    close(table.sse_h0, [f.sse for f in refits])
    assert table.df.tolist() == [f.df - fit.df_resid for f in refits]
    for kind in (2, 3):
        close(glm.anova(fit, kind=kind).sum_sq + fit.sse, table.sse_h0)


def test_effect_sizes_from_the_sums_of_squares_of_r():
    df, SS = np.array(R["anova"]["cars"]["f * g"]["3"]["values"])[:, :2].T
    X, y, w = crossed(CARS["f"], CARS["g"]), np.array(CARS["y"]), np.array(CARS["w"])
    fit = glm.fit(X, y, weights=w)
    eta = SS / (SS + fit.sse)
    omega = (SS - df * fit.sigma2) / (SS + (len(y) - df) * fit.sigma2)
    table = glm.anova(fit, kind=3)
    close(table.partial_eta_squared, eta)
    close(table.partial_omega_squared, omega)
    assert list(table.to_dict()) == ["term", "df", "sum_sq", "mean_sq", "statistic", "pvalue"]
    # As many responses as terms, so that a wrong axis would broadcast.
    table = glm.anova(glm.fit(X, np.outer(y, [1, -2, 1e9]), weights=w), kind=3)
    close(table.partial_eta_squared, np.outer(eta, np.ones(3)))
    close(table.partial_omega_squared, np.outer(omega, np.ones(3)))


def test_effect_sizes_of_a_term_however_it_is_tested():
    # SS = 6.4 and SSE = 3.6 on 5 rows, and a row of no weight does not count.
    X, y, w = np.vstack([LINE[0], [1, 9]]), [*LINE[1], 0], np.arange(6) < 5
    full, constant = glm.fit(X, y, weights=w), glm.fit(X[:, 0], y, weights=w)
    for table in (glm.anova(full), glm.drop1(full), glm.add1(constant, X[:, 1])):
        close(table.partial_eta_squared, [0.64])
        close(table.partial_omega_squared, [(6.4 - 1.2) / (6.4 + 4 * 1.2)])
    flat = glm.anova(glm.fit(LINE[0], [1, 2, 3, 2, 1]))
    close(flat.partial_omega_squared, [-1 / 4])


@pytest.mark.parametrize("name", ["partial_eta_squared", "partial_omega_squared"])
def test_effect_sizes_need_the_classical_variance(name):
    X, y = crossed(CARS["f"], CARS["g"]), CARS["y"]
    unequal = glm.structure.group_variances(CARS["g"])
    for fit in (glm.sandwich(glm.fit(X, y)), glm.fit_reml(X, y, unequal)):
        table = glm.anova(fit)
        with pytest.warns(glm.GLMWarning, match="a robust variance or an estimated Σ"):
            assert np.isnan(getattr(table, name)).all()


def crossed(f, g, constant=True, coding="treatment"):
    f, g = design.factor("f", f, coding=coding), design.factor("g", g, coding=coding)
    return design.assemble(*[design.intercept()][:constant], f, g, design.interaction(f, g))


def test_type_three_without_a_constant_column():
    fit = glm.fit(crossed(CARS["f"], CARS["g"], False, "indicator"), CARS["y"], weights=CARS["w"])
    table = glm.anova(fit, kind=3)
    close(
        np.column_stack([table.df, table.sum_sq]),
        np.array(R["anova"]["cars"]["f * g"]["3"]["values"])[:, :2],
    )


def test_empty_cells():
    fit = glm.fit(crossed(list("aaaabbbbcc"), list("xxyyxxyyxx")), np.arange(10) ** 2)
    assert glm.anova(fit, kind=2).df.tolist() == [2, 1, 1]
    with pytest.raises(glm.GLMError, match=r"no single meaning.*empty cells"):
        glm.anova(fit, kind=3)


def test_nested_and_confounded_terms():
    block, plot = (
        design.factor("block", np.arange(12) // 4),
        design.factor("plot", np.arange(12) // 2),
    )
    fit = glm.fit(design.assemble(design.intercept(), block, plot), np.arange(12) ** 2)
    assert glm.anova(fit).df.tolist() == [2, 3]
    table = glm.anova(fit, kind=2)
    assert table.df.tolist() == [0, 3]
    assert np.isnan(table.pvalue[0])


def test_the_constant_gets_no_row_wherever_it_is():
    table = glm.anova(glm.fit(GROUPS[0][:, ::-1], GROUPS[1]), {"group": slice(3), "one": 3})
    assert table.terms == ("group",)
    close(table.statistic, [49 / 6])


def test_refusals():
    fit = glm.fit(*LINE)
    for terms in (
        {"a": [5]},
        {"a": [1], "b": [1]},
        {"a": []},
        {"a": "x1"},
        {"a": slice(1, 9)},
        [1],
    ):
        with pytest.raises(glm.GLMError, match="terms"):
            glm.anova(fit, terms)
    with pytest.raises(glm.GLMError, match="cannot be dropped"):
        glm.anova(glm.restricted_fit(fit, [0, 1], 2))


def test_type_three_beside_confounded_covariates():
    X, x = crossed(CARS["f"], CARS["g"]), np.array(CARS["x"])
    terms = dict(X.terms) | {"x": 6, "twice": 7}
    table = glm.anova(
        glm.fit(np.column_stack([X, x, 2 * x]), CARS["y"], weights=CARS["w"]), terms, kind=3
    )
    close(
        table.sum_sq[[0, 1, 2]],
        np.array(R["anova"]["cars"]["f * g + x"]["3"]["values"])[[0, 1, 3], 1],
    )
    assert table.df[3:].tolist() == [0, 0]


def test_a_declared_covariate_with_two_values_is_not_recoded():
    f, v = design.factor("f", CARS["f"]), design.covariate("v", CARS["v"])
    declared = design.assemble(design.intercept(), f, v, design.interaction(f, v))
    for X in (declared, patsy.dmatrix("f * v", CARS)):
        table = glm.anova(glm.fit(X, CARS["y"], weights=CARS["w"]), kind=3)
        close(table.sum_sq, np.array(R["anova"]["cars"]["f * v"]["3"]["values"])[:, 1])


@pytest.mark.parametrize(
    ("terms", "kind", "held"),
    [
        ("g * x", 3, ["x"]),
        ("g + g:x", 3, ["x"]),
        ("x * log(x)", 3, ["log(x)", "x"]),
        ("g * x", 2, []),
        ("g + x", 3, []),
        ("x + g:x", 3, []),
        ("g * center(x)", 3, []),
    ],
)
def test_type_three_notes_a_covariate_that_it_holds_at_zero(terms, kind, held):
    y = np.random.default_rng(0).normal(size=40)
    y[0] = np.nan  # which moves the mean of center(x) a little
    data = {"y": y, "g": list("ab") * 20, "x": np.arange(1, 41)}
    fit = glm.fit(*design.from_formula(f"y ~ {terms}", data), missing="drop")
    for table in (glm.anova, glm.manova):
        assert re.findall(r"tested at (.*) = 0", repr(table(fit, kind=kind))) == held
