"""Every function that takes a fit, on every kind of fit: it answers, or says why it cannot."""

import functools
import inspect
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import glm_core as glm
from glm_core import design, streaming
from tests.helpers import close, public_objects

N = 24
rng = np.random.default_rng(0)
x, g, cluster = np.resize([0.5, 1, 2, 4], N + 1), np.arange(N + 1) // 4 % 2, np.arange(N + 1) // 3
y = 1 + x + g + rng.normal(size=N + 1) + rng.normal(size=N)[cluster]
Y, extra = np.column_stack([y, rng.normal(size=N + 1)])[:N], rng.normal(size=N + 1)
w = rng.uniform(0.5, 2, N)


def built(n, coding="treatment"):
    terms = design.factor("g", g[:n], coding=coding), design.covariate("x", x[:n])
    return design.assemble(design.intercept(), *terms)


X, LONGER = built(N), built(N + 1)
PANEL = {"y": y[:N], "g": g[:N].astype(str), "x": x[:N], "half": np.arange(N) // 12}
REML = glm.structure.random_effects(cluster[:N])
MIXED = "y ~ g + x + (1 | cluster)"
DATA = {"y": y, "g": g.astype(str), "x": x, "cluster": [*cluster[:N], None]}
KNOWN_SIGMA = {  # for a y of N + 1 rows and any number of responses
    "plain": lambda y: glm.fit(X, y[:N]),
    "rough": lambda y: glm.fit(X, y[:N], digits=6),
    "refit": lambda y: glm.refit(glm.fit(X, extra[:N]), y[:N]),
    "dropped": lambda y: glm.fit(LONGER, [*y[:N], y[N] * np.nan], missing="drop"),
    "weightless": lambda y: glm.fit(LONGER, y, weights=np.arange(N + 1) < N),
    "streamed": lambda y: streaming.fit_chunks([(X, y[:N])]),
    "offset": lambda y: glm.fit(X, y[:N], offset=x[:N] ** 2),
    "weighted": lambda y: glm.fit(X, y[:N], weights=w),
    "correlated": lambda y: glm.fit(X, y[:N], glm.covariance.ar1(N, 0.4)),
    "singular": lambda y: glm.fit(X, y[:N], w * (np.arange(N) != 5)),
    "deficient": lambda y: glm.fit(built(N, "indicator"), y[:N]),
    "restricted": lambda y: glm.restricted_fit(glm.fit(X, y[:N]), "g"),
    "absorbed": lambda y: glm.fit(design.from_formula("y ~ g + x | half", PANEL)[0], y[:N]),
    "sandwich": lambda y: glm.sandwich(glm.fit(X, y[:N]), clusters=cluster[:N]),
    "periods": lambda y: glm.sandwich(glm.fit(X, y[:N]), "DK", time=cluster[:N], lags=1),
}
FITS = {kind: functools.partial(make, y) for kind, make in KNOWN_SIGMA.items()} | {
    "responses": lambda: glm.fit(X, Y),
    "sandwiches": lambda: glm.sandwich(glm.fit(X, Y)),
    "reml": lambda: glm.fit_reml(X, y[:N], REML),
    "formula": lambda: glm.fit_reml(*design.from_formula(MIXED, DATA), missing="drop"),
    "serial": lambda: glm.fit_reml(X, y[:N], glm.structure.ar1(np.arange(N), groups=cluster[:N])),
}
SAME_AS = dict.fromkeys(["rough", "refit", "dropped", "weightless", "streamed"], "plain")
SAME_AS["formula"] = "reml"


@functools.cache
def fit_of(kind):
    return FITS[kind]()


ROBUST, ESTIMATED = "sandwich sandwiches periods", "reml formula serial"
WEBB = {"distribution": "webb", "n_resamples": 99, "rng": 0}


@functools.cache
def calls(kind):
    """The arguments after the fit, for the functions that take any. "f:case" is another for f."""
    n = N + (kind in ("dropped", "weightless", "formula"))
    rows = built(n, "indicator" if kind == "deficient" else "treatment").values
    rows, levels = (rows[:, 1:], {"absorb": [0, 0, 1]}) if kind == "absorbed" else (rows, {})
    response = Y if kind in ("responses", "sandwiches") else y[:n]
    weights = {"weighted": w, "weightless": np.arange(n) < N}.get(kind)
    new, two = rows[[0, 1, 6]], rows[[0, 7]]
    frame = {"g": ["0", "1"] if kind in ("absorbed", "formula") else [0, 1], "x": [1.5, 3]}
    frame |= {"half": [0, 1]} if kind == "absorbed" else {}
    groups = {"structures": [glm.structure.random_effects([0, 1, -1])]}
    panel = {"time": np.arange(n) % 6, "lags": 1}
    return {
        "confidence_interval:dicts": ([{"x": 2}, {"x": -1}], {}),
        "design.marginal_means:proportional": ("x", {"at": {"x": 1}, "weights": "proportional"}),
        "plot.estimates:factor": ({"x": "g"},),
        "predict:frame": (frame, {"offset": 0}),
        "predict:structures": (new, {"offset": 0, **groups}),
        "prediction_interval:frame": (frame, {"offset": 0, "variance": 1}),
        "prediction_interval:structures": (new, {"offset": 0, "variance": 1, **groups}),
        "regression_table:rows": (["x", {"x": 2}], {"stars": True}),
        "repeated_measures:within": ({"within": {"time": [1, 2]}},),
        "sandwich:panel": ("DK", panel),
        "t_test:interval": ({"x": 2}, {"confidence_level": 0.9}),
        "wild_bootstrap:webb": ("x", {"clusters": cluster[:n], **WEBB}),
        **dict.fromkeys(["f_test", "restricted_fit", "is_estimable", "multivariate_test"], ("x",)),
        **dict.fromkeys(["plot.added_variable", "plot.partial_residuals"], ("x",)),
        **dict.fromkeys(["extrapolation", "plot.extrapolation"], (new,)),
        **dict.fromkeys(["confidence_region", "plot.confidence_ellipse"], (two,)),
        **dict.fromkeys(["design.marginal_means", "design.group_means"], ("g",)),
        "add1": (extra[:n],),
        "design.slopes": ("x", "g"),
        "letters": (two,),
        "permutation_test": ("x", {"n_resamples": 19, "rng": 0}),
        **dict.fromkeys(["plot.comparisons", "plot.estimates"], (two,)),
        "plot.fitted_curve": ([0, 1, 2], new, {"offset": 0, "variance": 1}),
        "predict": (new, {"offset": 0, **levels}),
        "prediction_interval": (new, {"offset": 0, "variance": 1, **levels}),
        "refit": (extra[:n],),
        "sandwich": ({"clusters": cluster[:n]},) if kind in ESTIMATED.split() else (),
        "simulate": (2, {"rng": 0}),
        "streaming.influence_chunks": ([(rows, response, weights)],),
        "streaming.influence_dask": (rows, response, {"weights": weights}),
        "wild_bootstrap": ("x", {"clusters": cluster[:n]}),
    }


def takes_a_fit(name, value):
    first = inspect.isfunction(value) and next(iter(inspect.signature(value).parameters), None)
    return first in ("fit", "fits", "reduced") or name in (
        "design.marginal_means",
        "design.group_means",
    )


FUNCTIONS = {name: f for name, f in public_objects().items() if takes_a_fit(name, f)}
FUNCTIONS |= {name: FUNCTIONS[name.partition(":")[0]] for name in calls("plain") if ":" in name}
FUNCTIONS |= {
    "Add1.estimate": lambda fit: glm.add1(fit, extra[: len(fit.residuals)]).estimate,
    "Anova.partial_eta_squared": lambda fit: glm.anova(fit).partial_eta_squared,
    "Anova.partial_omega_squared": lambda fit: glm.anova(fit).partial_omega_squared,
    "Fit.r_squared_within": lambda fit: np.array([fit.r_squared_within]),
    "Fit.digits": lambda fit: np.array([fit.digits >= 6]),
}


@functools.cache
def axes(name):
    """Drawn over again and again, as making them is slow."""
    return Figure().subplots(6 if name == "plot.diagnostics" else 1)


def run(name, kind):
    fit, arguments = fit_of(kind), list(calls(kind).get(name, ()))
    options = dict(arguments.pop()) if arguments and isinstance(arguments[-1], dict) else {}
    if name == "compare":
        return glm.compare(glm.restricted_fit(fit, "x"), fit)
    if name.startswith("plot."):
        options["ax"] = axes(name)
    result = FUNCTIONS[name](fit, *arguments, **options)
    return next(result) if inspect.isgenerator(result) else result


def numbers(result):
    if hasattr(result, "to_dict"):
        columns = map(np.asarray, result.to_dict().values())
        return [column for column in columns if column.dtype.kind in "fb"]
    return [result] if isinstance(result, np.ndarray) else None


# The kinds of fit, and the functions that refuse exactly those. The rest take every kind.
REFUSALS = {
    "streamed": "design.group_means design.marginal_means design.slopes",
    "streamed absorbed": "extrapolation",
    f"streamed {ESTIMATED}": "refit",
    f"streamed {ROBUST}": "simulate",
    "singular": "standardized_coefficients",
    "singular streamed correlated": "wild_bootstrap",
    "singular restricted": "collinearity variance_inflation",
    "singular streamed": """
        cooks_distance covratio deleted_sigma dfbeta dfbetas dffits influence jackknife_residuals
        leverage predictive_residuals standardized_residuals sandwich plot.leverage_vs""",
    f"singular streamed {ROBUST}": "outlier_test",
    f"singular streamed {ESTIMATED} {ROBUST}": """
        add1 breusch_pagan durbin_watson lack_of_fit permutation_test""",
    f"singular offset correlated absorbed {ESTIMATED}": """
        streaming.influence_chunks streaming.influence_dask""",
    ROBUST: "prediction_interval",
    f"{ESTIMATED} {ROBUST}": "manova multivariate_test variance_interval",
    f"singular deficient restricted responses {ESTIMATED} {ROBUST}": "posterior",
    "responses sandwiches": "plot.comparisons plot.confidence_ellipse plot.estimates",
    "responses sandwiches absorbed": "plot.fitted_curve",
    "responses sandwiches streamed": """
        plot.added_variable plot.partial_residuals plot.observed_vs_fitted plot.residuals_vs
        plot.residual_fit_spread plot.residuals_vs_fitted""",
    "responses sandwiches streamed singular": """
        plot.cooks_distance plot.diagnostics plot.normal_qq plot.residuals_vs_leverage
        plot.scale_location plot.autocorrelation""",
    "singular streamed deficient restricted absorbed": "plot.extrapolation",
    " ".join(set(FITS) - {"reml", "formula"}): "random_effects plot.random_effects",
    " ".join(set(FITS) - {"absorbed"}): "absorbed_effects",
    " ".join(set(FITS) - {"responses"}): "repeated_measures",
}
REFUSES = {name: kinds for kinds, names in REFUSALS.items() for name in names.split()}
REFUSES |= {
    "Add1.estimate": REFUSES["add1"],
    "plot.estimates:factor": "responses sandwiches streamed",
    "Anova.partial_eta_squared": f"{ESTIMATED} {ROBUST}",
    "Anova.partial_omega_squared": f"{ESTIMATED} {ROBUST}",
    "predict:frame": "streamed",
    "prediction_interval:frame": f"streamed {ROBUST}",
    "sandwich:panel": f"singular streamed correlated {ESTIMATED}",
}
for name in "predict:structures", "prediction_interval:structures":
    REFUSES[name] = " ".join(set(FITS) - {"reml", "formula"})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_answers_or_says_why_not(name):
    # An effect size that is undefined is NaN, with a warning.
    refused, refusal = set(), glm.GLMWarning if name.startswith("Anova.") else glm.GLMError
    for kind in FITS:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*not estimable")
            try:
                result = run(name, kind)
            except refusal:
                refused.add(kind)
                continue
        if (found := numbers(result)) is None:
            continue
        assert repr(result)
        if hasattr(result, "to_latex"):
            assert r"\toprule" in result.to_latex(3) and "|" in result.to_markdown(3)
        assert kind == "deficient" or any(np.isfinite(column).any() for column in found), kind
        # Only the formula says that the new rows have random effects too.
        if kind in SAME_AS and (kind, name) != ("formula", "prediction_interval:frame"):
            for ours, same in zip(found, numbers(run(name, SAME_AS[kind])), strict=True):
                close(ours[: len(same)] * 1.0, same)
    assert refused == set(REFUSES.get(name, REFUSES.get(name.partition(":")[0], "")).split())


@pytest.mark.parametrize("kind", KNOWN_SIGMA)
def test_within_subject_factors(kind):
    """With two levels, each within effect's F is the square of a t for one contrast of y."""
    Y = np.random.default_rng(1).normal(size=(N + 1, 4)) + np.outer(x, [0, 1, 2, 4])
    fit, within = KNOWN_SIGMA[kind](Y), {"a": list("ppqq"), "b": list("uvuv")}
    if kind in ["absorbed", *ROBUST.split()]:
        with pytest.raises(glm.GLMError):
            glm.repeated_measures(fit, within=within)
        return
    table = glm.repeated_measures(fit, within=within, kind=2 if kind == "streamed" else 3)
    F = dict(zip(table.terms, table.statistic, strict=True))
    assert " ".join(F) == "g x a g:a x:a b g:b x:b a:b g:a:b x:a:b"
    for term, M in [("x", [1, 1, 1, 1]), ("x:a", [1, 1, -1, -1]), ("x:a:b", [1, -1, -1, 1])]:
        offsets = np.outer(x**2, np.ones(4)) * (kind == "offset")
        one = KNOWN_SIGMA[kind]((Y - offsets) @ M + offsets[:, 0])
        close(F[term], glm.t_test(one, "x").statistic[0] ** 2)
