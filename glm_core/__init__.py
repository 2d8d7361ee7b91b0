"""The general linear model, y ~ N(Xβ, σ²Σ), as plain functions on arrays.

The public names are those in `__all__`, here and in the namespaces that it lists.
"""

import typing as _typing
from importlib import import_module as _import_module

from . import covariance, linalg
from .diagnostics.measures import (
    cooks_distance,
    covratio,
    deleted_sigma,
    dfbeta,
    dfbetas,
    dffits,
    jackknife_residuals,
    leverage,
    predictive_residuals,
    standardized_residuals,
)
from .estimation.fitting import fit, refit
from .estimation.functions import is_estimable
from .estimation.restricted import restricted_fit
from .estimation.result import Fit
from .inference.f_tests import FTest, compare, f_test
from .inference.t_tests import TTest, t_test
from .outputs.errors import GLMError, GLMWarning, NotEstimableError

__version__ = "0.3.0"

__all__ = [
    "AbsorbedEffects",
    "Add1",
    "Anova",
    "BoxCox",
    "BreuschPagan",
    "Collinearity",
    "Decomposition",
    "Drop1",
    "DurbinWatson",
    "Ellipsoid",
    "Extrapolation",
    "FTest",
    "Fit",
    "FitStack",
    "GLMError",
    "GLMWarning",
    "Identities",
    "Influence",
    "Interval",
    "Letters",
    "LikelihoodRatioTest",
    "Manova",
    "MultivariateTest",
    "NotEstimableError",
    "OutlierTest",
    "Parameters",
    "PermutationTest",
    "Power",
    "RandomEffects",
    "RegressionTable",
    "RemlFit",
    "RepeatedMeasures",
    "Summary",
    "TTest",
    "VarianceInterval",
    "WildBootstrap",
    "absorbed_effects",
    "add1",
    "anova",
    "box_cox",
    "breusch_pagan",
    "check_identities",
    "collinearity",
    "compare",
    "confidence_interval",
    "confidence_region",
    "cooks_distance",
    "covariance",
    "covratio",
    "decompose",
    "deleted_sigma",
    "design",
    "dfbeta",
    "dfbetas",
    "dffits",
    "drop1",
    "durbin_watson",
    "extrapolation",
    "f_test",
    "fit",
    "fit_reml",
    "fit_stack",
    "hypothesis_space",
    "influence",
    "is_estimable",
    "jackknife_residuals",
    "lack_of_fit",
    "letters",
    "leverage",
    "linalg",
    "manova",
    "multivariate_test",
    "outlier_test",
    "permutation_test",
    "plot",
    "posterior",
    "power",
    "predict",
    "prediction_interval",
    "predictive_residuals",
    "project",
    "projection",
    "random_effects",
    "refit",
    "regression_table",
    "repeated_measures",
    "restricted_fit",
    "sandwich",
    "simulate",
    "standardized_coefficients",
    "standardized_residuals",
    "streaming",
    "structure",
    "summary",
    "t_test",
    "textbook",
    "variance_inflation",
    "variance_interval",
    "wild_bootstrap",
]

# These are imported when first used, so that `import glm_core` stays quick.
_NAMESPACES = ["design", "plot", "streaming", "structure", "textbook"]
_DEFERRED = {
    ".diagnostics.autocorrelation": ["DurbinWatson", "durbin_watson"],
    ".diagnostics.extrapolation": ["Extrapolation", "extrapolation"],
    ".diagnostics.heteroscedasticity": ["BreuschPagan", "breusch_pagan"],
    ".diagnostics.multicollinearity": [
        "Collinearity",
        "collinearity",
        "standardized_coefficients",
        "variance_inflation",
    ],
    ".diagnostics.pure_error": ["lack_of_fit"],
    ".diagnostics.tables": ["Influence", "OutlierTest", "influence", "outlier_test"],
    ".diagnostics.transformation": ["BoxCox", "box_cox"],
    ".estimation.geometry": [
        "Decomposition",
        "decompose",
        "hypothesis_space",
        "project",
        "projection",
    ],
    ".identities.checker": ["Identities", "check_identities"],
    ".inference.absorbed_levels": ["AbsorbedEffects", "absorbed_effects"],
    ".inference.additions": ["Add1", "add1"],
    ".inference.anova": ["Anova", "Drop1", "anova", "drop1"],
    ".inference.intervals": [
        "Interval",
        "VarianceInterval",
        "confidence_interval",
        "variance_interval",
    ],
    ".inference.letter_display": ["Letters", "letters"],
    ".inference.power": ["Power", "power"],
    ".inference.prediction": ["predict", "prediction_interval", "simulate"],
    ".inference.regions": ["Ellipsoid", "confidence_region", "posterior"],
    ".inference.stacked": ["FitStack", "fit_stack"],
    ".multivariate.criteria": ["Manova", "MultivariateTest", "manova", "multivariate_test"],
    ".multivariate.permutation": ["PermutationTest", "permutation_test"],
    ".multivariate.repeated": ["RepeatedMeasures", "repeated_measures"],
    ".reml.comparison": ["LikelihoodRatioTest"],
    ".reml.effects": ["RandomEffects", "random_effects"],
    ".reml.fitting": ["fit_reml"],
    ".reml.parameters": ["Parameters"],
    ".reml.result": ["RemlFit"],
    ".report.fit_summary": ["Summary", "summary"],
    ".report.side_by_side": ["RegressionTable", "regression_table"],
    ".robust.bootstrap": ["WildBootstrap", "wild_bootstrap"],
    ".robust.covariance": ["sandwich"],
}

if _typing.TYPE_CHECKING:  # the same names, for type checkers, editors and bundlers
    from . import design, plot, streaming, structure, textbook
    from .diagnostics.autocorrelation import DurbinWatson, durbin_watson
    from .diagnostics.extrapolation import Extrapolation, extrapolation
    from .diagnostics.heteroscedasticity import BreuschPagan, breusch_pagan
    from .diagnostics.multicollinearity import (
        Collinearity,
        collinearity,
        standardized_coefficients,
        variance_inflation,
    )
    from .diagnostics.pure_error import lack_of_fit
    from .diagnostics.tables import Influence, OutlierTest, influence, outlier_test
    from .diagnostics.transformation import BoxCox, box_cox
    from .estimation.geometry import Decomposition, decompose, hypothesis_space, project, projection
    from .identities.checker import Identities, check_identities
    from .inference.absorbed_levels import AbsorbedEffects, absorbed_effects
    from .inference.additions import Add1, add1
    from .inference.anova import Anova, Drop1, anova, drop1
    from .inference.intervals import (
        Interval,
        VarianceInterval,
        confidence_interval,
        variance_interval,
    )
    from .inference.letter_display import Letters, letters
    from .inference.power import Power, power
    from .inference.prediction import predict, prediction_interval, simulate
    from .inference.regions import Ellipsoid, confidence_region, posterior
    from .inference.stacked import FitStack, fit_stack
    from .multivariate.criteria import Manova, MultivariateTest, manova, multivariate_test
    from .multivariate.permutation import PermutationTest, permutation_test
    from .multivariate.repeated import RepeatedMeasures, repeated_measures
    from .reml.comparison import LikelihoodRatioTest
    from .reml.effects import RandomEffects, random_effects
    from .reml.fitting import fit_reml
    from .reml.parameters import Parameters
    from .reml.result import RemlFit
    from .report.fit_summary import Summary, summary
    from .report.side_by_side import RegressionTable, regression_table
    from .robust.bootstrap import WildBootstrap, wild_bootstrap
    from .robust.covariance import sandwich
else:

    def __getattr__(name: str) -> object:
        if name in _NAMESPACES:
            return _import_module(f".{name}", __name__)
        for module, names in _DEFERRED.items():
            if name in names:
                return globals().setdefault(name, getattr(_import_module(module, __name__), name))
        message = f"module {__name__!r} has no attribute {name!r}"
        for namespace in () if name.startswith("_") else ("design", "structure"):
            if name in __getattr__(namespace).__all__:
                message += f". Use {__name__}.{namespace}.{name}"
        raise AttributeError(message)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
