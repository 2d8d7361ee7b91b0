"""The textbook's formulas in exact rational arithmetic, for checking derivations.

They take integers, Fractions, floats and text such as "1.1" or "11/70", and give Fractions or
arrays of them.
"""

from .deletion import (
    cooks_distance,
    deleted_sigma2,
    dfbeta,
    jackknife_squared,
    leverage,
    predictive_residuals,
)
from .estimation import (
    beta_hat,
    covariance,
    fitted,
    gram,
    projection,
    r_squared,
    residuals,
    sigma2,
    sse,
)
from .exact import generalized_inverse, identity, matrix, rank
from .hypotheses import Q, f_statistic, hypothesis_projection, restricted_beta, sse_h0, t_squared
from .multivariate import E, H, hotelling_lawley, hotelling_t_squared, pillai, wilks
from .robust import sandwich

__all__ = [
    "E",
    "H",
    "Q",
    "beta_hat",
    "cooks_distance",
    "covariance",
    "deleted_sigma2",
    "dfbeta",
    "f_statistic",
    "fitted",
    "generalized_inverse",
    "gram",
    "hotelling_lawley",
    "hotelling_t_squared",
    "hypothesis_projection",
    "identity",
    "jackknife_squared",
    "leverage",
    "matrix",
    "pillai",
    "predictive_residuals",
    "projection",
    "r_squared",
    "rank",
    "residuals",
    "restricted_beta",
    "sandwich",
    "sigma2",
    "sse",
    "sse_h0",
    "t_squared",
    "wilks",
]
