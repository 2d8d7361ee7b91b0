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
from ..inputs.types import FloatArray
from ..outputs.errors import GLMError
from ..outputs.results import Tabular
from ..outputs.tables import Table
from .likelihood import Criterion

_TIE = 1e-3  # by which a search may end short of its maximum, in the deviance
_SAME = 1e-7  # for log |X′X|


@dataclass(frozen=True)
class Maximum:
    criterion: Criterion
    log_likelihood: float
    n_parameters: int  # in β, θ and σ²
    s: FloatArray  # (1,), σ̂


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Tabular):
    """What `compare` gives for fits that estimated Σ.

    Attributes
    ----------
    statistic, pvalue : float
        Twice the gain in log-likelihood, referred to χ².
    df_num : int
        The number of parameters that the full model adds.
    """

    statistic: float
    df_num: int
    pvalue: float
    _COLUMNS = ("statistic", "df_num", "pvalue")
    _IS_ONE_ROW = True


def likelihood_ratio_test(reduced: Model, full: Model) -> LikelihoodRatioTest:
    small, large = _maximum(reduced, full), _maximum(full, reduced)
    criterion = large.criterion
    if small.criterion.restricted != criterion.restricted:
        raise GLMError("One fit is by REML and the other by ML. Fit both with the same criterion.")
    _require_nested_means(_ordinary(reduced), _ordinary(full), same=criterion.restricted)
    df = large.n_parameters - small.n_parameters
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if df <= 0 or statistic < -_TIE:
        raise GLMError(
            f"reduced is not a special case of full: it has {small.n_parameters} parameters and "
            f"the log-likelihood {small.log_likelihood:.6g}, against {large.n_parameters} and "
            f"{large.log_likelihood:.6g}. Check their order, or compare them by aic."
        )
    statistic, notes = max(statistic, 0.0), []
    if df > full.solution.dimension - reduced.solution.dimension:
        notes = [
            "It takes the Σ of reduced to be a special case of the other",
            "The p-value is too large if that case is a variance of 0",
        ]
    layout = Table(f"Likelihood-ratio test, by {criterion.name}", notes=notes)
    return LikelihoodRatioTest(statistic, df, float(special.chdtrc(df, statistic)), _layout=layout)


def _maximum(model: Model, other: Model) -> Maximum:
    """A fit with a given Σ is judged by the other's criterion."""
    found: Maximum | None = getattr(model.variance, "maximum", None)
    is_plain = isinstance(model.variance, Classical) and model.solution.restrictions is None
    if is_plain and model.m == 1 and (beside := getattr(other.variance, "maximum", None)):
        criterion = replace(beside.criterion, sigma=None)
        found = Maximum(
            criterion, criterion.log_likelihood(model), model.rank + 1, model.variance.s
        )
    if found is None:
        raise GLMError(
            "A likelihood-ratio test needs two fits of one response by fit_reml or fit, without "
            "restrictions or a sandwich. Use f_test on the full fit, or fit the smaller X itself."
        )
    return found


def _ordinary(model: Model) -> Model:
    sample = model.rows("compare").verified()
    sample = replace(sample, Sigma=Identity(sample.Sigma.n))
    return model_from(sample, model.labels, model.solution.row_space.tol)


def _require_nested_means(reduced: Model, full: Model, *, same: bool) -> None:
    a, b = reduced.solution, full.solution
    differ = a.dimension != b.dimension
    differ |= not np.isclose(a.log_determinant, b.log_determinant, rtol=0, atol=_SAME)
    if same and differ and a.n == b.n:
        raise GLMError(
            "REML likelihoods can be compared only for the same X, and these fits have different "
            'ones. Use f_test on the full fit, or fit both with criterion="ml".'
        )
    gap_between(reduced, full, ("reduced", "full"))
