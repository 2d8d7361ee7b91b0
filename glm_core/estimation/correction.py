"""The correction step that ends routes 1 and 2, and finds out how accurate they are."""

from __future__ import annotations

import numpy as np

from ..linalg._doubled import DOUBLED_EPS, Doubled
from ..linalg._factor import Factor
from ..linalg._gram import CrossProducts, cross_products
from ..linalg._norms import EPS, column_norms, largest, power_of_two
from .accuracy import PROMISE, WORST_CASE, Pileup, Solved, shifted_condition, solution_error
from .whitened import Whitened


def correct(
    rows: Whitened, factor: Factor, method: str, known: CrossProducts | None = None
) -> Solved:
    """γ ← γ + WW′Z′r, with the error that is then left.

    `known` holds Z′r if a pass has already given it. Another is made if that one does not do.
    """
    W, gamma, spread = factor.W.hi, factor.gamma.hi, factor.columns.spread[:, None]
    squared, n, df = method == "cholesky", rows.n, rows.n - W.shape[1]
    kappa = float(shifted_condition(spread * W))
    if squared and not EPS * kappa * kappa <= PROMISE:
        return Solved(factor, method, np.inf)

    # Route 1 has seen that its squares are in range.
    unit = None if squared else power_of_two(factor.residual_norm + EPS * factor.signal)
    _, g, squares, runs = known or cross_products(rows.blocks(), gamma, gram=False, unit=unit)
    w = W.T.dot(g)
    length = np.sqrt(abs(squares - np.add.reduce(w * w))) if df else np.zeros_like(squares)
    if unit is not None:
        w, length = w * unit, length * unit
        length[length <= DOUBLED_EPS * factor.signal] = 0
    step = W.dot(w)
    corrected = gamma + step
    both = Doubled(corrected, step - (corrected - gamma))  # β_c may need more of γ than float64
    factor = Factor(factor.columns, factor.space, False, factor.W, both, length, rows.n)

    signal, moved = column_norms(spread * corrected) / length, column_norms(spread * step) / length
    # Each estimate is sharper and costs more than the one before.
    worst = n, df, kappa, largest(signal), largest(moved)
    estimate = solution_error(*worst, WORST_CASE, squared=squared)
    if not estimate <= PROMISE and df > 0:
        Z, u = rows.few(512)
        pileup = Pileup.of_design(Z)
        if not (estimate := solution_error(*worst, pileup, squared=squared)) <= PROMISE:
            if runs.size:
                runs = np.nan_to_num(runs / spread / spread / squares, nan=1.0)[factor.space.kept]
            pileup = pileup.measured(Z, u, runs, factor)
            estimate = largest(solution_error(n, df, kappa, signal, moved, pileup, squared=squared))
    if known and not estimate <= PROMISE:
        return correct(rows, factor, method)
    return Solved(factor, method, estimate)
