"""The likelihood-ratio test between two fits, at least one of which estimated its Σ."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..covariance.diagonal import Identity
from ..estimation.fitting import model_from
from ..estimation.model import Model
from ..estimation.nesting import gap_between
from ..estimation.variance import Classical
from ..outputs.errors import GLMError
from ..outputs.results import Tabular
from ..outputs.tables import Table
from .likelihood import Objective

_TIE = 1e-3  # by which a search may end short of its maximum, in the deviance
_SAME = 1e-7  # for log |X′X|


@dataclass(frozen=True)
class Maximum:
    objective: Objective
    log_likelihood: float
    n_parameters: int  # in β, θ and σ²


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Tabular):
    """The likelihood-ratio test that `compare` returns for fits that estimated Σ.

    Attributes
    ----------
    statistic, pvalue : float
        Twice the difference in log-likelihood, and its p-value from the χ² distribution.
    df_num : int
        The number of parameters that the full model adds.
    """

    statistic: float
    df_num: int
    pvalue: float
    _COLUMNS = ("statistic", "df_num", "pvalue")
    _IS_ONE_ROW = True


def likelihood_ratio_test(
    reduced: Model, full: Model, small: Maximum | None, large: Maximum | None
) -> LikelihoodRatioTest:
    """`small` and `large` are the maxima of those two models, where `fit_reml` found them."""
    small = small or _with_given_Sigma(reduced, large)
    large = large or _with_given_Sigma(full, small)
    objective = large.objective
    if small.objective.restricted != objective.restricted:
        raise GLMError("One fit is by REML and the other by ML. Fit both with the same criterion.")
    _require_nested_means(_ordinary(reduced), _ordinary(full), same=objective.restricted)
    df = large.n_parameters - small.n_parameters
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if df <= 0 or statistic < -_TIE:
        raise GLMError(
            f"reduced is not a special case of full: it has {small.n_parameters} parameters and "
            f"the log-likelihood {small.log_likelihood:.6g}, against {large.n_parameters} and "
            f"{large.log_likelihood:.6g}. Check their order, or compare them by aic."
        )
    statistic, notes = max(statistic, 0.0), []
    if df > full.rank - reduced.rank:
        notes = [
            "This test assumes that the covariance models are nested",
            "The p-value is too large if the reduced model sets a variance to 0",
        ]
    layout = Table(f"Likelihood-ratio test, by {objective.name}", notes=notes)
    return LikelihoodRatioTest(statistic, df, float(special.chdtrc(df, statistic)), _layout=layout)


def _with_given_Sigma(model: Model, other: Maximum | None) -> Maximum:
    """The maximum of a model from `fit`, by the other model's criterion."""
    is_plain = isinstance(model.variance, Classical) and model.solution.restrictions is None
    if other is None or not is_plain or model.m > 1:
        raise GLMError(
            "A likelihood-ratio test needs two fits of one response by fit_reml or fit, without "
            "restrictions or a sandwich. Use f_test on the full fit, or fit the smaller X itself."
        )
    objective = replace(other.objective, sigma=None)
    log_likelihood = objective.log_likelihood(model, model.source.log_determinant)
    return Maximum(objective, log_likelihood, model.rank + 1)


def _ordinary(model: Model) -> Model:
    sample = model.rows("compare").verified()
    sample = replace(sample, Sigma=Identity(sample.Sigma.n))
    return model_from(sample, model.labels, model.solution.row_space.tol)


def _require_nested_means(reduced: Model, full: Model, *, same: bool) -> None:
    a, b = reduced.solution, full.solution
    differ = reduced.rank != full.rank
    differ |= not np.isclose(
        a.factorization.log_determinant, b.factorization.log_determinant, rtol=0, atol=_SAME
    )
    if same and differ and a.n == b.n:
        raise GLMError(
            "REML likelihoods can be compared only for the same X, and these fits have different "
            'ones. Use f_test on the full fit, or fit both with criterion="ml".'
        )
    gap_between(reduced, full, ("reduced", "full"))
