"""Build X from a formula or from its terms, and K for means and comparisons."""

from .comparisons import LinearFunctions, effects, pairwise, versus_control
from .formulas import from_formula
from .matrix import Design, assemble
from .means import group_means, marginal_means, slopes
from .terms import Term, covariate, factor, interaction, intercept, polynomial

__all__ = [
    "Design",
    "LinearFunctions",
    "Term",
    "assemble",
    "covariate",
    "effects",
    "factor",
    "from_formula",
    "group_means",
    "interaction",
    "intercept",
    "marginal_means",
    "pairwise",
    "polynomial",
    "slopes",
    "versus_control",
]
