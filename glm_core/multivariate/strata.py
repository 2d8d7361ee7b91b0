"""The univariate tests of one within-subject effect, and how far its errors are from spherical.

Each within effect has its own M, and so its own error stratum E. With the d columns of M made
orthonormal, F = (tr H/dq)/(tr E/dν) on ν residual degrees of freedom.

That has the F distribution if the contrasts are spherical, with a covariance σ²I. If not, it nearly
has it on ε times the degrees of freedom, where ε measures how alike the eigenvalues of that
covariance are.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from ..estimation.model import Model
from ..estimation.sum_coding import sum_coded_hypotheses
from ..inference.term_hypotheses import removed_in_turn, term_hypotheses
from ..inputs.terms import TermColumns
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..linalg.triangles import triangle_of
from ..outputs.errors import GLMError, warn
from .responses import Responses
from .within import Effect

WHAT = "A repeated-measures table"
SPHERICITY = ("epsilon_gg", "epsilon_hf", "mauchly", "mauchly_pvalue")


class Stratum(NamedTuple):
    """The tests that share an error: of a within effect, and of its interaction with each term."""

    effect: Effect
    between: list[TermColumns]
    d: int
    q: IntArray
    F: FloatArray
    sphericity: tuple[Any, ...]  # in the order of SPHERICITY
    has_error: bool

    @property
    def names(self) -> list[str]:
        own = [":".join(self.effect)] if self.effect else []
        return own + [":".join([term.name, *self.effect]) for term in self.between]


def stratum_of(
    model: Model, effect: Effect, M: FloatArray, terms: Mapping[str, Any] | None, kind: int
) -> Stratum:
    responses, R = Responses.of(model, M), triangle_of(M)
    between, hypotheses = term_hypotheses(responses.model, terms, kind)
    effects = [_within(responses.model, between, kind)] if effect else []
    effects += [H.z for H, _ in hypotheses]

    # MR⁻¹ is orthonormal. Rounded, it would no longer cancel a common level, so R⁻¹ comes last.
    T, *effects = (solve_triangular(R, A.T, trans="T") for A in (responses.T, *effects))
    d, df, q = len(R), model.df_resid, np.array([z.shape[1] for z in effects], np.intp)
    if (column_norms(responses.T) <= responses.noise).all():
        return Stratum(effect, between, d, q, q * np.nan, (np.nan,) * 4, has_error=False)
    length = _length(T)
    F = (np.array([_length(z) for z in effects]) / length) ** 2 * df / q
    shares = np.linalg.svd(T / length, compute_uv=False) ** 2  # the eigenvalues of E/tr E
    gg, hf = _epsilons(shares, d, df)
    if reason := responses.why_singular():
        lost = "Mauchly's test and Huynh–Feldt's ε are" if np.isnan(hf) else "Mauchly's test is"
        warn(
            f"For the {':'.join(effect)} effect, {lost} NaN, as {reason}. "
            "The Greenhouse–Geisser correction stands."
        )
    W, pvalue = (np.nan, np.nan) if reason else _mauchly(shares, d, df)
    return Stratum(effect, between, d, q, F, (gg, hf, W, pvalue), has_error=True)


def _within(model: Model, terms: list[TermColumns], kind: int) -> FloatArray:
    """The effects of the constant, whose coefficients in YM are the within-subject effect."""
    model.require_no_absorbed(WHAT)
    if (column := model.solution.constant_column) is None:
        raise GLMError(
            f"{WHAT} needs a constant column in X, which carries the "
            "within-subject effect. Add one, or state the hypothesis to multivariate_test."
        )
    constant, p = TermColumns("constant", frozenset(), np.array([column])), model.labels.p
    if kind == 3:
        turn = [sum_coded_hypotheses(model, [constant, *terms]).get(constant, constant.rows(p))]
    else:
        turn = [term.rows(p) for term in (*terms, constant)]
    return removed_in_turn(model, turn)[-1][0].z


def _length(A: FloatArray) -> float:
    """√tr A′A."""
    return float(column_norms(A.reshape(-1, 1))[0])


def _epsilons(shares: FloatArray, d: int, df: int) -> tuple[float, float]:
    """Greenhouse and Geisser's, and Huynh and Feldt's with df + 1 in place of n, as in R."""
    if d == 1:
        return 1.0, 1.0
    dimensions = 1 / (shares @ shares)  # dε, which is at most df
    unbiased = ((df + 1) * dimensions - 2) / np.maximum(df - dimensions, 0) if df > 1 else np.nan
    return float(dimensions / d), float(unbiased / d)


def _mauchly(shares: FloatArray, d: int, df: int) -> tuple[float, float]:
    """W, and its p-value from two terms of Box's series in χ² distributions."""
    if d == 1:
        return 1.0, 1.0
    log_W = min(np.log(d * shares).sum(), 0)
    size, f = df - (2 * d**2 + d + 2) / (6 * d), d * (d + 1) / 2 - 1
    # R has the number of occasions, d + 1, where the series has d. It moves only the second term.
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * (d + 1) + 2) / 288
    first, second = special.chdtrc([f, f + 4], -size * log_W)
    return float(np.exp(log_W)), float(min(first + weight / (d * size) ** 2 * (second - first), 1))
