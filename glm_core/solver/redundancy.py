"""Which of the equations Kβ = μ repeat earlier ones, and whether they agree with them.

No one scale suits every K. The rows of the identity look parallel once a timestamp column is
shifted, and two rows at nearby times look parallel until it is. Rows are distinct if they are
so on any scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import DATA_ROUNDING, EPS, column_norms, nonzero, row_norms
from ..linalg.row_space import RowSpace, earliest_independent
from ..linalg.triangles import triangular_inverse
from ..outputs.errors import ContradictionError
from ..precision.doubled import Doubled
from .factorization import ROW_TOL, Factorization

# Rows that differ by this much, half of the digits, cannot be taken for the same.
_CLEARLY_DISTINCT = 1e-8
# Columns whose lengths are within this factor cannot bring such rows down to ROW_TOL.
_UNLIKE_UNITS = 1e3


class _Equations(NamedTuple):
    """Kβ = μ, with each row scaled so that its rounding has length 1."""

    K: FloatArray
    mu: FloatArray
    mu_noise: FloatArray
    distinct: IntArray

    @staticmethod
    def of(K: FloatArray, mu: FloatArray, K_noise: FloatArray, mu_size: FloatArray) -> "_Equations":
        noise = nonzero(ROW_TOL * row_norms(K) + K_noise)[:, None]
        K = K / noise
        return _Equations(K, mu / noise, DATA_ROUNDING * mu_size / noise, earliest_independent(K.T))

    def require_agreement(self) -> None:
        """The shortest β that satisfies the distinct rows must satisfy the others too."""
        if len(self.distinct) == len(self.K) or not self.mu.any():
            return
        Q, R = np.linalg.qr(self.K[self.distinct].T)
        L_inverse = triangular_inverse(R).T
        beta, a = Q @ (L_inverse @ self.mu[self.distinct]), self.K @ Q @ L_inverse
        leeway = np.outer(1 + row_norms(a), column_norms(beta))
        leeway += self.mu_noise + abs(a) @ self.mu_noise[self.distinct]
        if np.delete(abs(self.mu - self.K @ beta) > leeway, self.distinct, axis=0).any():
            raise ContradictionError(
                "The rows of K contradict each other, or what the fit already fixes: one is a "
                "combination of the others, but mu is not the same combination. "
                "Correct mu, or drop that row."
            )


def distinct_rows(factorization: Factorization, K: Doubled, mu: Doubled) -> IntArray:
    """Find the earliest rows that imply the rest. Raise an error if the rest contradict them."""
    views = [_Equations.of(K.hi / factorization.row_space.norms, mu.hi, np.zeros(1), abs(mu.hi))]
    origin, shifted_norms = factorization.origin, factorization.shifted_norms
    if len(views[0].distinct) < len(K.hi) and origin.constant is not None:
        varies = shifted_norms > factorization.tol * factorization.norms
        norms = np.where(varies, shifted_norms, nonzero(factorization.norms))
        multiples = origin.multiples(K.hi)
        Z = (K - Doubled(multiples) @ origin.center).hi / norms
        # Any level will do, and one that μ itself suggests cancels best.
        i = int(abs(multiples).argmax())
        level = mu.hi[[i]] / (multiples[i, 0] or np.inf)
        u = (mu - Doubled(multiples) @ level).hi
        views.append(_Equations.of(Z, u, DATA_ROUNDING * row_norms(K.hi / norms), abs(mu.hi)))
    best = max(views, key=lambda view: len(view.distinct))
    for view in views:
        if len(view.distinct) == len(best.distinct):
            view.require_agreement()
    return best.distinct


def rows_that_add(factorization: Factorization, earlier: Doubled, K: FloatArray) -> IntArray:
    """Find the rows of K that earlier rows do not imply, in the units of X or as written."""
    every = Doubled.join([earlier, Doubled(K)], axis=0)
    in_units = distinct_rows(factorization, every, Doubled(0 * every.hi[:, :1]))
    as_written = earliest_independent(every.hi.T / nonzero(ROW_TOL * row_norms(every.hi)))
    rows = max(in_units, as_written, key=len) - len(earlier.hi)
    return rows[rows >= 0]


def without_rounded_repeats(
    row_space: RowSpace, K: FloatArray, mu: FloatArray, tol: float
) -> tuple[FloatArray, FloatArray]:
    """Drop the rows that repeat earlier ones to within `tol`, for a K coarser than float64."""
    scaled = K / row_space.norms
    equations = _Equations.of(scaled, mu, tol * row_norms(scaled), abs(mu) * tol / EPS)
    equations.require_agreement()
    return K[equations.distinct], mu[equations.distinct]


def separated(row_space: RowSpace, K: FloatArray, mu: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Recombine the equations if their rows differ only in columns whose units are negligible."""
    norms = row_space.norms
    if len(K) < 2 or norms.max(initial=0.0) < _UNLIKE_UNITS * norms.min(initial=np.inf):
        return K, mu

    def clear_rank(A: FloatArray) -> int:
        return len(earliest_independent((A / nonzero(row_norms(A))[:, None]).T / _CLEARLY_DISTINCT))

    if clear_rank(K) <= clear_rank(K / norms):
        return K, mu
    as_written = _Equations.of(K, mu, np.zeros(1), abs(mu))
    as_written.require_agreement()
    K, mu = as_written.K[as_written.distinct], as_written.mu[as_written.distinct]
    Q, R, pivots = qr(K / norms, mode="economic", pivoting=True)
    return R[:, np.argsort(pivots)] * norms, Q.T @ mu
