"""Build X from factors, covariates and interactions, and K for means and comparisons."""

from ._design import Design, assemble
from ._means import LinearFunctions, effects, group_means, marginal_means, pairwise
from ._terms import Term, covariate, factor, interaction, intercept, polynomial

__all__ = [
    "Design",
    "LinearFunctions",
    "Term",
    "assemble",
    "covariate",
    "effects",
    "factor",
    "group_means",
    "interaction",
    "intercept",
    "marginal_means",
    "pairwise",
    "polynomial",
]
