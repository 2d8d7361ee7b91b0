"""Every word and number of the printed tables, against R's values in tests/data/printing.R."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glm_core as glm
from tests.diagnostics import checks
from tests.helpers import ROOT, close

R = json.loads((ROOT / "tests/data/printing.json").read_text())
DATA = pd.DataFrame(R["data"])
X = glm.design.assemble(
    glm.design.intercept(), glm.design.covariate("x", DATA.x), glm.design.factor("g", DATA.g)
)
NAMES = ["Intercept", "x", "g[b]", "g[c]"]
ONE, TWO, THREE = (glm.fit(X, DATA[y].squeeze()) for y in (["u"], ["u", "v"], ["u", "v", "w"]))
ROY_NOTE = "Roy's p-value is exact. It does not come from the F shown, which is an upper bound"
CR2_NOTE = "Robust variance: CR2 with 6 clusters"
REML_NOTE = "Σ estimated by REML, with Satterthwaite's degrees of freedom"


def words(line):
    """Of text, or of a sequence of text and numbers. None is an empty cell."""
    if isinstance(line, str):
        return line.replace(",", " ,").split()
    if isinstance(line, list | tuple | np.ndarray):
        return [word for part in line for word in words(part)]
    return [] if line is None else [line]


def same_lines(text, expected, tol=6e-5):
    """Five digits are printed, so a number is within 5 parts in 10⁵. A p-value has two."""
    lines = [words(line) for line in text.splitlines() if line.strip()]
    assert len(lines) == len(expected), text
    headings = []
    for found, wanted in zip(lines, map(words, expected), strict=True):
        assert len(found) == len(wanted), (found, wanted)
        if "pvalue" in found:
            headings = found
        elif isinstance(wanted[-1], str) or "," in found:
            headings = []  # the table has ended
        unlabelled = len(found) - len(headings)
        above = [""] * unlabelled + headings if unlabelled >= 0 else [""] * len(found)
        for word, value, before, heading in zip(found, wanted, ["", *found], above, strict=False):
            if isinstance(value, str):
                assert word == value, (found, wanted)
            elif before == "p-value" or heading.startswith("pvalue"):
                assert float(word) == float(f"{value:.1e}"), (found, wanted)
            else:
                assert float(word) == pytest.approx(value, rel=tol, abs=0), (found, wanted)


def prints(result, *lines, tol=6e-5):
    """These lines and no others, in a terminal and in a notebook."""
    same_lines(repr(result), lines, tol)
    broken = re.sub("</(caption|tr|p)>", "\n", result._repr_html_())
    same_lines(html.unescape(re.sub("<[^>]*>", " ", broken)), lines, tol)


def labelled(labels, rows):
    return list(zip(labels, rows, strict=True))


def for_u_and_v(rows_of):
    """The rows for each response in turn, after its name."""
    return [(y, row) for y in "uv" for row in rows_of(y)]


# Fits and their summaries


def residual_lines(r, title="Residuals"):
    return [title, "min 1Q median 3Q max", r["quantiles"]]


def closing_lines(r, F, df, pvalue):
    return [
        ("Residual standard error", r["sigma"], "on 14 degrees of freedom"),
        ("R-squared", r["r_squared"][0], ", adjusted", r["r_squared"][1]),
        ("F", F, "on 3 and", df, "degrees of freedom, p-value", pvalue),
    ]


def summary_lines(r, residuals="Residuals"):
    (explained, sse), (F, pvalue) = r["sum_sq"], r["F"]
    return [
        *residual_lines(r, residuals),
        "Coefficients",
        "estimate se statistic pvalue",
        *labelled(NAMES, r["coefficients"]),
        "Analysis of variance",
        "df sum_sq mean_sq",
        ("regression 3", explained, explained / 3),
        ("residual 14", sse, sse / 14),
        ("total 17", explained + sse),
        *closing_lines(r, F, 14, pvalue),
    ]


def test_fit():
    prints(
        TWO,
        "Linear model: 18 observations, rank 4",
        "response beta se",
        *for_u_and_v(lambda y: labelled(NAMES, [row[:2] for row in R[y]["coefficients"]])),
        (
            "Residual standard error",
            R["u"]["sigma"],
            ",",
            R["v"]["sigma"],
            "on 14 degrees of freedom",
        ),
    )


@pytest.mark.parametrize("named", [True, False])
def test_summary_of_each_response(named):
    fit = TWO if named else glm.fit(X, DATA[["u", "v"]].to_numpy())
    first, second = ("u", "v") if named else ("response 0", "response 1")
    prints(
        glm.summary(fit),
        f"Linear model of {first}: 18 observations, rank 4",
        *summary_lines(R["u"]),
        f"Linear model of {second}: 18 observations, rank 4",
        *summary_lines(R["v"]),
    )


@pytest.mark.parametrize(
    ("argument", "words"), [("weights", "with weights"), ("Sigma", "with a known Sigma")]
)
def test_a_fit_says_whether_it_has_weights_or_sigma(argument, words):
    y = DATA.u.to_numpy()
    fit = glm.fit(X, y, **{argument: DATA.weight})
    for each in fit, glm.refit(fit, 2 * y), glm.sandwich(fit), glm.summary(fit):
        assert repr(each).splitlines()[0].endswith(f"rank 4, {words}")
    assert f"Fitted {words}" in repr(glm.regression_table([fit]))


def test_weighted_summary():
    prints(
        glm.summary(glm.fit(X, DATA.u.to_numpy(), weights=DATA.weight)),
        "Linear model: 18 observations, rank 4, with weights",
        *summary_lines(R["weighted"], "Weighted residuals"),
    )


def test_responses_that_are_left_out_are_counted():
    fit = glm.fit(X, np.outer(DATA.u, np.arange(1, 8)))
    text = repr(glm.summary(fit))
    assert re.findall(r"of response (\d)", text) == ["0", "1", "2", "3"]
    assert text.endswith("... and 3 more responses")
    first_five = [(k * R["u"]["sigma"], ",") for k in range(1, 6)]
    note = ("Residual standard error", first_five, "... on 14 degrees of freedom")
    same_lines(repr(fit).splitlines()[-1], [note])


def test_robust_summary_and_anova():
    fit, lines = glm.sandwich(TWO, "CR2", clusters=DATA.unit), []
    for y, robust in R["robust"].items():
        _, df, F, pvalue = robust["overall"]
        lines += [
            f"Linear model of {y}: 18 observations, rank 4",
            *residual_lines(R[y]),
            "Coefficients",
            "estimate se statistic pvalue df",
            *labelled(NAMES, robust["coefficients"]),
            CR2_NOTE,
            *closing_lines(R[y], F, df, pvalue),
        ]
    prints(glm.summary(fit), *lines)
    table = glm.anova(fit, kind=2)
    prints(
        table,
        "Analysis of variance, type II, by Wald tests",
        "response df df_den statistic pvalue",
        *for_u_and_v(lambda y: [(term, R["robust"][y][term]) for term in "xg"]),
        CR2_NOTE,
    )
    close(table.to_dict()["df_den"], [R["robust"][y][term][1] for y in "uv" for term in "xg"])


def test_reml_summary_and_deletions():
    """lmerTest differentiates numerically, so its degrees of freedom have about four digits."""
    fit, r = glm.fit_reml(X, DATA.u, glm.structure.random_effects(DATA.unit)), R["mixed"]
    (_, df, F, pvalue), tol = r["overall"][0], 1e-3
    title, residuals, coefficients, parameters, closing = repr(glm.summary(fit)).split("\n\n")
    assert title == "Linear model by REML of u: 18 observations, rank 4"
    e = DATA.u - np.asarray(X) @ np.array(r["coefficients"])[:, 0]
    between, within = np.square(r["sd"])
    shrunk = between / (between + within / 3) * e.groupby(DATA.unit).transform("mean")
    quantiles = {"quantiles": np.percentile(e - shrunk, [0, 25, 50, 75, 100])}
    same_lines(residuals, residual_lines(quantiles, "Conditional residuals"))
    tests = labelled(NAMES, r["coefficients"])
    same_lines(
        coefficients, ["Coefficients", "estimate se statistic pvalue df", *tests, REML_NOTE], tol
    )
    estimates = [" ".join(line.split()[:3]) for line in parameters.splitlines()[2:]]
    same_lines("\n".join(estimates), labelled(["sd unit", "sd residual"], r["sd"]))
    fixed = (DATA.u - e).var()
    marginal, conditional = np.array([fixed, fixed + between]) / (fixed + between + within)
    expected = [
        ("Intraclass correlation", between / (between + within)),
        ("Marginal R-squared", marginal, ", conditional", conditional),
        ("F", F, "on 3 and", df, "degrees of freedom, p-value", pvalue),
    ]
    same_lines(closing, expected, tol)
    prints(
        glm.drop1(fit),
        "Single-term deletions, by Wald tests",
        "df df_den statistic pvalue",
        *labelled("xg", r["anova"]),
        "AIC is not given, because it assumes a known Σ",
        REML_NOTE,
        tol=tol,
    )
    same_lines(
        re.search("Log-likelihood.*", repr(fit))[0], [("Log-likelihood", r["log_likelihood"])]
    )


# Tests and intervals


def test_anova():
    prints(
        glm.anova(TWO),
        "Analysis of variance, type I",
        "response df sum_sq mean_sq statistic pvalue",
        *for_u_and_v(lambda y: labelled(["x", "g", "Residuals"], R[y]["anova1"])),
    )
    rows = [(df, SS, SS / df, rest) for df, SS, *rest in R["u"]["anova2"]]
    for kind, name in [(2, "II"), (3, "III")]:  # which agree without interactions
        prints(
            glm.anova(ONE, kind=kind),
            f"Analysis of variance, type {name}",
            "df sum_sq mean_sq statistic pvalue",
            *labelled(["x", "g", "Residuals"], rows),
        )


def single_terms(table, terms, df_den=None):
    """R's rows for drop1 or add1, in our order."""
    (_, _, *none, _, _), *rows = table
    rows = [(df, df_den, SS, SS / df, F, p, sse, aic) for df, SS, sse, aic, F, p in rows]
    return [*labelled(terms, rows), ("<none>", none)]


def test_drop1_and_add1():
    prints(
        glm.drop1(TWO),
        "Single-term deletions",
        "response df sum_sq mean_sq statistic pvalue sse_h0 aic",
        *for_u_and_v(lambda y: single_terms(R[y]["drop1"], "xg")),
    )
    prints(
        glm.add1(TWO, DATA[["z"]]),
        "Single-term additions",
        "response df df_den sum_sq mean_sq statistic pvalue sse_h1 aic",
        *for_u_and_v(lambda y: single_terms(R[y]["add1"], "z", df_den=13)),
    )


def test_t_and_f_tests():
    prints(
        glm.t_test(TWO),
        "t-tests on 14 degrees of freedom",
        "response estimate se statistic pvalue",
        *for_u_and_v(lambda y: labelled(NAMES, R[y]["coefficients"])),
    )

    def row(y):
        (_, Q, F, pvalue), sse = R[y]["anova2"][1], R[y]["sum_sq"][1]
        return [(sse, Q, sse + Q, 2, 14, F, pvalue)]

    headings = "response sse Q sse_h0 df_num df_den statistic pvalue"
    prints(glm.f_test(TWO, "g"), "F-test", headings, *for_u_and_v(row))


def test_intervals():
    def rows(y):
        return labelled(
            NAMES, np.hstack([np.array(R[y]["coefficients"])[:, :2], R[y]["bonferroni"]])
        )

    prints(
        glm.confidence_interval(TWO, confidence_level=0.9, adjust="bonferroni"),
        "90% confidence intervals, adjusted by Bonferroni's method",
        "response estimate se low high",
        *for_u_and_v(rows),
    )
    prints(
        glm.variance_interval(TWO, confidence_level=0.9),
        "90% confidence interval for the error variance",
        "response estimate low high",
        *for_u_and_v(lambda y: [(R[y]["sigma"] ** 2, R[y]["variance"])]),
    )


def test_one_sided_adjusted_t_tests():
    estimate, se, t, pvalue = R["u"]["coefficients"][1]
    lines = repr(glm.t_test(ONE, alternative="greater", adjust="bonferroni")).splitlines()
    assert (
        lines[0]
        == "t-tests on 14 degrees of freedom, alternative greater, adjusted by Bonferroni's method"
    )
    same_lines(lines[3], [("x", estimate, se, t, 4 * pvalue / 2)])


def test_prediction_intervals():
    def rows(y):
        t = stats.t.ppf(0.9, 14)
        return enumerate((mean, (high - mean) / t, low, high) for mean, low, high in R[y]["new"])

    prints(
        glm.prediction_interval(TWO, X[:2], confidence_level=0.8),
        "80% prediction intervals",
        "response estimate se low high",
        *for_u_and_v(rows),
    )


def test_stack():
    prints(
        glm.fit_stack([np.asarray(X)] * 2, [DATA.u, DATA.v]),
        "Fits of 2 designs",
        "column beta se statistic pvalue",
        *[(i, j, row) for i, y in enumerate("uv") for j, row in enumerate(R[y]["coefficients"])],
    )


def test_decomposition():
    explained, sse = R["u"]["sum_sq"]
    prints(
        glm.decompose(X, np.ones(18), DATA.u),
        "Orthogonal decomposition of y",
        "df sum_sq",
        ("hypothesis 1", 18 * DATA.u.mean() ** 2),
        ("departure 3", explained),
        ("residual 14", sse),
    )


def test_random_effects_and_their_likelihood_ratio():
    fit = glm.fit_reml(X, DATA.u, glm.structure.random_effects(DATA.unit))
    _, headings, *rows = (line.split() for line in repr(glm.random_effects(fit)).splitlines())
    assert headings == ["groups", "level", "term", "estimate", "se", "conditional_sd"]
    without_se = "\n".join(" ".join(row[:4] + row[5:]) for row in rows)  # lme4 has none
    effects = enumerate(R["mixed"]["effects"], 1)
    same_lines(without_se, [("unit", level, "Intercept", row) for level, row in effects])
    table = repr(glm.compare(glm.fit_reml(X, DATA.u), fit)).splitlines()[:3]
    expected = ["Likelihood-ratio test, by REML", "statistic df_num pvalue"]
    same_lines("\n".join(table), [*expected, R["mixed"]["likelihood_ratio"]])


def test_region():
    c = np.sqrt(2 * stats.f.ppf(0.9, 2, 14))

    def rows(y):
        extents = [(b, b - c * se, b + c * se) for b, se, _, _ in R[y]["coefficients"][2:]]
        return labelled(NAMES[2:], extents)

    u, v = (np.linalg.det(np.array(R[y]["covariance"])[2:, 2:]) ** 0.5 for y in "uv")
    prints(
        glm.confidence_region(TWO, "g", confidence_level=0.9),
        "90% confidence ellipsoid in 2 dimensions, with its range on each axis",
        "response center low high",
        *for_u_and_v(rows),
        ("Volume", np.pi * c**2 * u, ",", np.pi * c**2 * v),
    )
    flat = glm.confidence_region(ONE, np.eye(4)[[2, 3, 2]])
    assert "in 2 dimensions" in repr(flat)


def test_power():
    _, _, F, _ = R["u"]["anova2"][1]
    beta = [row[0] for row in R["u"]["coefficients"]]
    prints(
        glm.power(X, np.eye(4)[2:], beta, sigma2=R["u"]["sigma"] ** 2),
        "Power of the F-test",
        "power noncentrality df_num df_den",
        (stats.ncf.sf(stats.f.isf(0.05, 2, 14), 2, 14, 2 * F), 2 * F, "2 14"),
    )


# Diagnostics


def worst_first(rows_of, size):
    """The observations of both responses, from the largest `size` down."""
    rows = [(y, i, row) for y in "uv" for i, row in enumerate(rows_of(y))]
    return sorted(rows, key=lambda one: -size(one[2]))


def test_influence():
    def rows(y):
        for row in R[y]["influence"]:
            yield [*row, "h" * (row[0] > 2 * 4 / 18) + "D" * (row[3] > 1)]

    table = glm.influence(TWO)
    lines = worst_first(rows, lambda row: row[3])
    assert lines[0][2][-1] == "hD"
    prints(
        table,
        "Influence, largest Cook's distance first",
        "response leverage standardized jackknife cook dffits covratio flags",
        *lines,
        ("PRESS", R["u"]["press"], ",", R["v"]["press"]),
        "Flags: h for leverage above twice the mean, D for Cook's distance above 1",
    )
    for measure in ("dfbeta", "dfbetas"):
        found = np.transpose([table.to_dict()[f"{measure}_{name}"] for name in NAMES])
        close(found, R["u"][measure] + R["v"][measure])


def test_outliers():
    prints(
        glm.outlier_test(TWO),
        "Outlier tests on 13 degrees of freedom, most extreme first",
        "response statistic pvalue pvalue_bonferroni",
        *worst_first(lambda y: R[y]["outliers"], lambda row: abs(row[0])),
    )


def test_checks_of_the_model():
    def lack_of_fit(y):
        (_, sse, *_), (df_pure, pure, df_lack, lack, F, pvalue) = R[y]["lack_of_fit"]
        return [(pure, lack, sse, df_lack, df_pure, F, pvalue)]

    prints(
        glm.lack_of_fit(TWO),
        "Lack of fit (Q) against pure error (sse)",
        "response sse Q sse_h0 df_num df_den statistic pvalue",
        *for_u_and_v(lack_of_fit),
    )
    prints(
        glm.breusch_pagan(TWO),
        "Breusch-Pagan test",
        "response statistic df pvalue",
        *for_u_and_v(lambda y: [(R[y]["breusch_pagan"][0], 3, R[y]["breusch_pagan"][1])]),
    )
    rows = [(df, gvif, root) for gvif, df, root in R["u"]["gvif"]]
    prints(glm.collinearity(TWO), "Collinearity", "df gvif se_inflation", *labelled("xg", rows))


def test_durbin_watson():
    prints(
        glm.durbin_watson(TWO, alternative="greater"),
        "Durbin-Watson test, alternative greater",
        "response statistic pvalue",
        *for_u_and_v(lambda y: [R[y]["durbin_watson"]]),
    )


def test_box_cox():
    prints(
        glm.box_cox(np.asarray(checks.design(*"xg")), checks.DATA.y, confidence_level=0.9),
        "Box-Cox power, with its 90% interval",
        "estimate low high",
        checks.R["ordinary"]["box_cox"][:3],
    )


def test_extrapolation():
    # For x = 0, 1, 2, 9, h = 1/4 + (x − 3)²/50.
    fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 9]], [1, 3, 2, 5])
    where, title = (
        glm.extrapolation(fit, [[1, -1], [1, 10]]),
        "Extrapolation: the largest leverage in the data is 0.97",
    )
    note = "A point inside the ellipsoid may be outside the data. .outside_hull checks that"
    prints(where, title, "h00 outside_ellipsoid", "0 0.57 False", "1 1.23 True", note)
    assert where.to_dict()["outside_hull"].all()
    prints(
        where, title, "h00 outside_ellipsoid outside_hull", "0 0.57 False True", "1 1.23 True True"
    )


# Many responses

CRITERIA = {
    "wilks": "Wilks' Λ",
    "pillai": "Pillai's trace",
    "hotelling_lawley": "Hotelling–Lawley trace",
    "roy": "Roy's largest root",
}


def test_multivariate_tests():
    """With one degree of freedom, R's F is exact for all four."""
    x_last = glm.fit(np.asarray(X)[:, [0, 2, 3, 1]], DATA[["u", "v", "w"]])
    rows = {name: row[1:] for name, row in labelled(CRITERIA, R["several"]["x_last"])}
    test, headings = glm.multivariate_test(THREE, "x"), "statistic F df_num df_den pvalue"
    prints(test, "Multivariate tests", headings, *rows.items())
    for name, title in CRITERIA.items():
        notes = [ROY_NOTE] if name == "roy" else []
        prints(getattr(test, name), title, headings, rows[name], *notes)
        lines = repr(glm.manova(x_last, test=name)).splitlines()
        assert lines[0] == f"Multivariate analysis of variance, type I, by {title}"
        same_lines(
            "\n".join([lines[1], *lines[4:]]), [("df", headings), ("x3 1", rows[name]), *notes]
        )
    assert repr(glm.multivariate_test(THREE, "g")).endswith(ROY_NOTE)


@pytest.mark.parametrize(("test", "name"), [("wilks", "Wilks' Λ"), ("pillai", "Pillai's trace")])
def test_manova(test, name):
    prints(
        glm.manova(THREE, test=test),
        f"Multivariate analysis of variance, type I, by {name}",
        "df statistic F df_num df_den pvalue",
        *labelled("xg", R["several"][test]),
    )


def test_repeated_measures():
    r = R["several"]
    gg, pvalue_gg, hf, pvalue_hf = np.transpose(r["adjusted"])
    rows = np.column_stack([r["within"], pvalue_gg, pvalue_hf])
    prints(
        glm.repeated_measures(THREE, kind=2),
        "Repeated measures, type II",
        "statistic df_num df_den pvalue pvalue_gg pvalue_hf",
        *labelled(["within", "x:within", "g:within"], rows),
        ("Greenhouse-Geisser epsilon", gg[0], ", Huynh-Feldt epsilon", hf[0]),
        ("Mauchly's W", r["mauchly"][0], ", p-value", r["mauchly"][1]),
    )


def test_permutations():
    # Of the 20 ways to split 1, …, 6 in halves, two are this extreme. Each half has variance 1.
    fit = glm.fit(np.vander([0, 0, 0, 1, 1, 1], 2), [1, 2, 3, 4, 5, 6])
    prints(
        glm.permutation_test(fit, [1, 0]),
        "Permutation test by t, on all 20 permutations",
        "statistic pvalue pvalue_fwe",
        (3 / np.sqrt(2 / 3), "0.10 0.10"),
    )
