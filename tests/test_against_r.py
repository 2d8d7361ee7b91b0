"""Agreement with R, car, nlme, emmeans and multcomp. tests/data/reference.R made the values."""

import re

import formulaic
import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core import design
from tests.helpers import R, close, each_close

CARS = R["data"]["cars"]


@pytest.fixture(params=R["regression"])
def case(request):
    r = {name: np.array(value) for name, value in R["regression"][request.param].items()}
    return glm.fit(r["X"], r["y"], weights=r.get("weights")), r


def columns(result, *names):
    return np.column_stack([getattr(result, name) for name in names])


def test_summary(case):
    fit, r = case
    s = glm.summary(fit)
    each_close(columns(s.coefficients, "estimate", "se", "statistic", "pvalue"), r["coefficients"])
    each_close([s.sigma, s.r_squared, s.r_squared_adj], [r["sigma"], *r["r_squared"]])
    each_close([s.overall.statistic, s.overall.df_num, s.overall.df_den], r["overall"])
    each_close([fit.log_likelihood, fit.aic, fit.bic], r["likelihood"])
    each_close(s.residual_quantiles, r["quantiles"])
    each_close(s.correlation, r["correlation"])
    for name in ("cov", "fitted", "residuals"):
        each_close(getattr(fit, name), r[name])


def test_hypothesis_and_intervals(case):
    fit, r = case
    test, new = glm.f_test(fit, r["K"], [0.5, -1]), r["X"][[1, 4, 8]]
    each_close([test.Q, test.statistic, test.pvalue], r["hypothesis"])
    each_close(
        columns(glm.confidence_interval(fit, confidence_level=0.9), "low", "high"), r["confint"]
    )
    each_close(columns(glm.confidence_interval(fit, new), "estimate", "low", "high"), r["mean"])
    interval = glm.prediction_interval(fit, new, variance=[1, 0.5, 0.25])
    each_close(columns(interval, "estimate", "low", "high"), r["new"])


def test_diagnostics(case):
    fit, r = case
    table, outliers = glm.influence(fit), glm.outlier_test(fit)
    measures = [name for name in r if hasattr(table, name)]
    assert len(measures) == 12
    for name in measures:
        each_close(getattr(table, name), r[name])
    worst = outliers.pvalue.argmin()
    each_close([outliers.statistic[worst], outliers.pvalue[worst]], r["outlier"])
    each_close(glm.variance_inflation(fit)[1:], r["vif"])


def test_gls():
    r = R["gls"]
    fit = glm.fit(r["X"], r["y"], glm.covariance.ar1(len(r["y"]), r["rho"]))
    each_close(columns(glm.t_test(fit), "estimate", "se", "statistic", "pvalue"), r["coefficients"])
    each_close([fit.log_likelihood, fit.aic, fit.bic], r["likelihood"])


def variables(term):
    return sorted(re.findall(r"\b[fghxzv]\b", term))


@pytest.mark.parametrize("coding", ["treatment", "sum", "helmert"])
@pytest.mark.parametrize(("data", "formula"), [(d, f) for d in R["anova"] for f in R["anova"][d]])
def test_anova(data, formula, coding):
    frame, spelled = pd.DataFrame(R["data"][data]), formula
    for name in "fgh":
        spelled = spelled.replace(name, f"C({name}, 'CODING')")
    y, X = formulaic.model_matrix("y ~ " + spelled.replace("'CODING'", f"contr.{coding}"), frame)
    fit = glm.fit(X, y["y"], weights=frame["w"])
    for kind, r in R["anova"][data][formula].items():
        table = glm.drop1(fit) if kind == "drop1" else glm.anova(fit, kind=int(kind))
        fields = ["df", "sum_sq", "statistic", "pvalue"] + ["aic"] * (kind == "drop1")
        order = [table.terms.index(term) for term in sorted(table.terms, key=variables)]
        expected = [
            row for _, row in sorted(zip(map(variables, r["terms"]), r["values"], strict=True))
        ]
        each_close(columns(table, *fields)[order], expected)
        if kind == "3" and "v" not in formula:  # plain arrays cannot say that a 0/1 is numeric
            plain = glm.fit(X.to_numpy(), y["y"], weights=frame["w"])
            terms = {str(term): j for term, j in X.model_spec.term_indices.items()}
            each_close(glm.anova(plain, terms, kind=3).sum_sq, table.sum_sq)


def test_marginal_means():
    f, g = design.factor("f", CARS["f"]), design.factor("g", CARS["g"])
    X = design.assemble(
        design.intercept(), f, g, design.polynomial("x", CARS["x"], 2), design.interaction(f, g)
    )
    fit, r, means = (
        glm.fit(X, CARS["y"], weights=CARS["w"]),
        R["means"],
        design.marginal_means(X, "f"),
    )
    held = design.marginal_means(X, "f", at={"x": 3, "g": "1"})
    for name, K in [("means", means), ("at", held), ("effects", design.effects(means))]:
        each_close(columns(glm.t_test(fit, K), "estimate", "se"), r[name])
    K = design.pairwise(means)
    # R's qtukey is only good to about four digits, and its ptukey to eight.
    for adjust, tol in [("bonferroni", 1e-9), ("scheffe-span", 1e-9), ("tukey", 1e-4)]:
        interval, expected = glm.confidence_interval(fit, K, adjust=adjust), np.array(r[adjust])
        close(columns(interval, "estimate", "se", "low", "high"), expected[:, :4], tol)
        close(glm.t_test(fit, K, adjust=adjust).pvalue, expected[:, 4], 1e-8)


def test_max_t():
    """Both sides are quasi-Monte Carlo estimates."""
    X = design.assemble(
        design.intercept(), design.factor("f", CARS["f"]), design.covariate("x", CARS["x"])
    )
    fit, K = glm.fit(X, CARS["y"], weights=CARS["w"]), np.eye(4)[1:3]
    each_close(glm.t_test(fit, K, adjust="max-t").pvalue, R["means"]["dunnett"], 1e-3)
    interval = glm.confidence_interval(fit, K, adjust="max-t")
    close(columns(interval, "estimate", "low", "high"), R["means"]["dunnett_interval"], 1e-3)

    sprays = R["data"]["InsectSprays"]
    X = design.assemble(design.intercept(), design.factor("spray", sprays["spray"][5:]))
    K = design.pairwise(design.marginal_means(X, "spray"))
    close(
        glm.t_test(glm.fit(X, np.sqrt(sprays["count"][5:])), K, adjust="max-t").pvalue,
        R["sprays"],
        1e-3,
    )


@pytest.mark.parametrize("coding", R["codings"])
def test_codings(coding):
    close(design.factor("f", list("abcde"), coding=coding).values, R["codings"][coding], 1e-13)


def test_poly():
    X = design.assemble(design.polynomial("x", CARS["x"], 4))
    close(X.values, R["poly"]["values"], 1e-12)
    close(X.encode({"x": [1, 3, 6]}).values, R["poly"]["new"], 1e-12)


def test_power():
    X, K = np.repeat(np.eye(4), 5, axis=0), design.pairwise(np.eye(4))
    each_close(glm.power(X, K, [0, 1, 2, 4], sigma2=3).power, R["power"], 1e-8)
