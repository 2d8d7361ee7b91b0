"""The Lagrange multipliers of the restrictions Kβ = μ.

With LL′ = K G⁻K′, the effects are z = L⁻¹(Kβ̂ − μ), and λ = (L⁻¹)′z. The columns of L⁻¹ are the
effects for β̂ = 0 and μ = −I. Asking the solver for those, rather than inverting K G⁻K′, keeps the
digits of nearly parallel rows and allows for side conditions.
"""

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import nonzero, row_norms
from ..linalg.row_space import earliest_independent
from ..outputs.errors import GLMError
from ..solver.doubled import Doubled
from ..solver.redundancy import ROW_TOL, distinct_rows, separated
from ..solver.solution import Solution
from .model import Model


def lagrange_multipliers(model: Model) -> FloatArray:
    """(q, m), for the caller's q rows."""
    restricted, base = model.solution, model.solution.base
    if model.imposed is None or (every := restricted.restrictions) is None:
        return np.zeros((0, model.m))
    exact = every.K[: every.n_exact]  # the rows of a singular Σ, which come first
    multipliers = np.zeros((len(model.imposed), model.m))
    rows = _distinct(base, exact, model.imposed)
    own, unit = separated(base.row_space, model.imposed[rows], -np.eye(len(rows)))
    K = Doubled.join([exact, Doubled(own)], axis=0)
    z = base.effects(K, base.times(K, restricted.doubled_beta)).z
    if len(z) != len(every.z):
        raise GLMError(
            "The restrictions repeat each other to within rounding, so their multipliers are not "
            "determined. Leave out the rows that the others imply."
        )
    if len(rows):
        at_zero = base.at(np.zeros((model.labels.p, len(rows))))
        L_inverse = at_zero.effects(K, np.pad(unit, [(every.n_exact, 0), (0, 0)])).z
        multipliers[rows] = L_inverse.T @ z
    return multipliers


def _distinct(base: Solution, exact: Doubled, K: FloatArray) -> IntArray:
    """The rows of K that earlier ones do not imply, in the units of X or as they are written."""
    every = Doubled.join([exact, Doubled(K)], axis=0)
    in_units = distinct_rows(base.row_space, base.columns, every, Doubled(0 * every.hi[:, :1]))
    as_written = earliest_independent(every.hi.T / nonzero(ROW_TOL * row_norms(every.hi)))
    rows = max(in_units, as_written, key=len) - len(exact.hi)
    return rows[rows >= 0]
