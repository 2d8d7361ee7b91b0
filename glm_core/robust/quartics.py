"""The wild bootstrap test for every μ at once, from which its confidence interval follows.

Write the estimate as a multiple of v′y for a unit vector v of the model space, and scale the
residuals e so that the scores s_g = v_g′e_g have length 1. Let τ be the CR0 t statistic for some μ.
The residuals under that hypothesis are then e + τv.

A draw multiplies the residuals of cluster g by w_g. Let c_g = v_g′v_g. Let column g of V and of E
hold v and e in the rows of cluster g, and 0 elsewhere. Then the draw's statistic is

    t* = (w′s + τ·w′c) / ‖S₀ + τS₁‖,    S₀ = (diag s − V′HE)w,    S₁ = (diag c − V′HV)w.

So |t*| ≥ |τ| exactly where this quartic in τ is not negative, whatever the small-sample factor:

    (w′s + τ·w′c)² − τ²‖S₀ + τS₁‖².
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..covariance.products import sparse_rows
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import EPS
from ..solver.space import ModelSpace

_FEW = 256  # with at most this many clusters, V′HE is formed as a matrix
_TIE = 2e-10  # squared statistics this close are tied
_FLAT = 1e-8  # a w′s or an S₁ this small is only rounding error


class Scores(NamedTuple):
    """The clusters' scores for one vector u of residuals, before and after a draw."""

    totals: FloatArray  # v_g′u_g, (n_c,)
    refitted: Callable[[FloatArray], FloatArray]  # maps draws w, (n_c, k), to the refits' scores


def scores_of(space: ModelSpace, groups: IntArray, v: FloatArray, u: FloatArray) -> Scores:
    """Compute the scores. This is the only step whose cost grows with the number of rows."""
    V, U = (sparse_rows(values[:, None], groups, groups.max() + 1) for values in (v, u))
    totals, projected = np.bincount(groups, v * u), space.projection_between(V, U)
    if len(totals) > _FEW:
        return Scores(totals, lambda w: totals[:, None] * w - projected(w))
    whole = np.diag(totals) - projected(np.eye(len(totals)))
    return Scores(totals, lambda w: whole @ w)


def quartics_of(of_e: Scores, of_v: Scores, draws: Iterable[FloatArray]) -> FloatArray:
    """Compute each draw's coefficients, (5, draws), constant first. Ties count as extreme."""
    sums = []
    for w in draws:
        S0, S1 = of_e.refitted(w), of_v.refitted(w)
        products = [np.einsum("gk,gk->k", *pair) for pair in [(S0, S0), (S0, S1), (S1, S1)]]
        sums.append([of_e.totals @ w, of_v.totals @ w, *products])
    ws, wc, S00, S01, S11 = np.hstack(sums)
    # If w times v lies in the model space, as it does for equal weights, t*/τ is constant.
    is_flat = (abs(ws) < _FLAT) & (S11 < _FLAT**2)
    ws[is_flat] = S01[is_flat] = 0
    S11 = np.where(is_flat, 0, np.maximum(S11, EPS**2))
    S00, S01, S11 = (1 - np.where(is_flat, _FLAT, _TIE)) * np.array([S00, S01, S11])  # for ties
    return np.array([ws**2, 2 * ws * wc, wc**2 - S00, -2 * S01, -S11])


def count_extreme(quartics: FloatArray, tau: float) -> int:
    """Count the draws that have |t*| ≥ |τ|."""
    return int(np.count_nonzero(polyval(tau, quartics) >= 0))


def accepted_range(quartics: FloatArray, needed: int) -> tuple[float, float, bool]:
    """Find the least and greatest τ with `needed` extreme draws, and whether gaps lie between."""
    is_flat = quartics[4] == 0
    needed -= count_extreme(quartics[:, is_flat], 1.0)
    if needed <= 0:
        return -np.inf, np.inf, False
    roots, steps = _crossings(quartics[:, ~is_flat])
    order = np.lexsort((-steps, roots))
    is_inside = np.cumsum(steps[order]) >= needed
    ends = roots[order][np.diff(is_inside, prepend=False)]
    return ends.min(initial=0), ends.max(initial=0), len(ends) > 2


def _crossings(quartics: FloatArray) -> tuple[FloatArray, IntArray]:
    """Find each τ at which a draw becomes extreme (step +1) or stops being so (step −1)."""
    companions = np.tile(np.eye(4, k=-1), (quartics.shape[1], 1, 1))
    companions[:, 0] = -(quartics[3::-1] / quartics[4]).T
    roots = np.sort(np.linalg.eigvals(companions).real).T
    # A root is real if the sign changes there. Far out, every quartic is negative.
    is_extreme = polyval((roots[:-1] + roots[1:]) / 2, quartics, tensor=False) >= 0
    steps = np.diff(is_extreme, axis=0, prepend=0, append=0)
    return roots[steps != 0], steps[steps != 0]
