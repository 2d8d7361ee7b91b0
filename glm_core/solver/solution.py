"""What the data say about Kβ: the one object that every rung of the ladder ends in."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.sparse import SparseMatrix
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import as_slice
from ..linalg.norms import column_norms, power_of_two
from ..linalg.row_space import RowSpace
from ..outputs.errors import ContradictionError, GLMError
from ..precision.doubled import Doubled
from .coefficients import Coefficients
from .hypotheses import Classified, Effects, classify, impose
from .redundancy import rows_that_add, separated
from .sparse_estimability import in_row_space

DIGITS = 12  # guaranteed, unless the caller asks for fewer
_REFINED_DIGITS = 14
_METHODS = ("cholesky", "householder", "refined")  # from the least careful to the most

Exact = FloatArray | Doubled


def is_accepted(error: Any, digits: int) -> Any:
    """The one test of a solution: whether the bound on its error keeps these digits.

    The bound is of the first order, so room is left for its square. NaN is not accepted.
    """
    return error * (1 + 4 * error) <= 10.0**-digits


@dataclass(eq=False)
class Restrictions:
    """The rows Kβ = μ that were imposed on `base`."""

    base: Solution
    K: Doubled  # (q, p)
    mu: Doubled  # (q, 1) or (q, m)
    left: FloatArray  # (base's dimension, dimension), the directions that they leave
    z: FloatArray  # (binding rows, m), their effects
    n_exact: int  # how many of the first rows come from a singular Σ, and not from the caller
    binding: IntArray  # the rows that z belongs to


@dataclass(eq=False)
class Solution(Coefficients):
    """K is (q, p), and μ is (q, 1) or (q, m). μ is 0 unless it is given."""

    restrictions: Restrictions | None = None
    is_plain: bool = False  # known to be well conditioned, and far from an exact fit

    @property
    def W(self) -> FloatArray:
        return self.factorization.W

    @property
    def dimension(self) -> int:
        """The number of directions in which Kβ̂ can move. For the rank, ask the model space."""
        return self.factorization.W.shape[1]

    @property
    def base(self) -> Solution:
        """The solution without its restrictions."""
        return self if self.restrictions is None else self.restrictions.base

    @property
    def is_restricted_by_caller(self) -> bool:
        """Whether more directions are gone than a singular Σ takes."""
        imposed = self.restrictions
        return imposed is not None and bool((imposed.binding >= imposed.n_exact).any())

    @property
    def row_space(self) -> RowSpace:
        return self.factorization.row_space

    @property
    def constant_column(self) -> int | None:
        return self.factorization.origin.constant

    @property
    def independent_columns(self) -> IntArray:
        return self.factorization.independent_columns

    @property
    def digits(self) -> float:
        """The whole number of digits that are sure to be right, and NaN if none are promised."""
        if self.error is None:
            return math.nan
        if self.base.row_space.doubtful:
            return 0.0
        error = self.error
        if self.method == "refined":
            error = max(error, self.base.doubled_error())
        return float(sum(bool(is_accepted(error, k + 1)) for k in range(_REFINED_DIGITS)))

    @property
    def is_rough(self) -> bool:
        """Whether it may have fewer digits than a fit has by default."""
        return self.error is not None and not is_accepted(self.error, DIGITS)

    def is_estimable(self, K: FloatArray) -> BoolArray:
        if isinstance(K, SparseMatrix):
            return in_row_space(K, self.row_space)
        return self.row_space.contains(K)

    def coordinates(self, K: FloatArray) -> FloatArray:
        """KW, (q, dimension), where G⁻ = WW′."""
        return self.factorization.coordinates(K)

    # Hypotheses, which come after any restrictions in force

    def effects(self, K: Exact, mu: Exact | None = None) -> Effects:
        """Compute the effects of the hypothesis Kβ = μ."""
        return self._beyond_restrictions(self._classified(K, mu))

    def directions(self, K: Exact) -> Effects:
        """The directions in which Kβ can move, whatever the restrictions' values. z is not used."""
        earlier = [] if self.restrictions is None else [self.restrictions.K]
        every = Doubled.join([*earlier, Doubled.of(K)], axis=0)
        return self._beyond_restrictions(self.base._classified(every, None))

    def _classified(self, K: Exact, mu: Exact | None) -> Classified:
        K = Doubled.of(K)
        mu = Doubled.of(np.zeros((len(K.hi), 1)) if mu is None else mu)
        if (earlier := self.restrictions) is not None:
            each_response = np.ones(len(self.residual_norm))
            K = Doubled.join([earlier.K, K], axis=0)
            mu = Doubled.join([earlier.mu.scaled(each_response), mu.scaled(each_response)], axis=0)
        return classify(self.base, K, mu)

    def _beyond_restrictions(self, rows: Classified) -> Effects:
        if (earlier := self.restrictions) is None:
            return Effects(rows.binding, rows.Q, rows.z)
        is_new = rows.binding >= len(earlier.K.hi)
        new = rows.binding[is_new] - len(earlier.K.hi)
        return Effects(new, earlier.left.T @ rows.Q[:, is_new], rows.z[is_new])

    def restrict(self, K: Exact, mu: Exact | None = None) -> Solution:
        """The solution under Kβ = μ."""
        rows, base = self._classified(K, mu), self.base
        factorization, beta, left = impose(base, rows)
        n_exact = 0 if self.restrictions is None else self.restrictions.n_exact
        return replace(
            base,
            factorization=factorization,
            doubled_beta=beta,
            residual_norm=np.hypot(base.residual_norm, column_norms(rows.z)),
            restrictions=Restrictions(
                base, rows.all_K, rows.all_mu, left, rows.z, n_exact, rows.binding
            ),
        )

    def restricted_like(self, other: Solution, *, at_zero: bool = False) -> Solution:
        """Impose the restrictions that the caller put on `other`, with μ = 0 if `at_zero`."""
        if (imposed := other.restrictions) is None or imposed.n_exact == len(imposed.K.hi):
            return self
        K, mu = imposed.K[imposed.n_exact :], imposed.mu[imposed.n_exact :]
        if not at_zero and len(self.residual_norm) != mu.hi.shape[1]:
            if (mu.hi != mu.hi[:, :1]).any():
                raise GLMError(
                    "The restrictions have a mu for each response, so y needs as many as before."
                )
            mu = mu[:, :1]
        return self.restrict(K, None if at_zero else mu)

    def gap_to(self, reduced: Solution) -> Effects | None:
        """Express `reduced` as a hypothesis about this solution, or return None if not nested.

        Both must be restrictions of the same fit.
        """
        if (imposed := reduced.restrictions) is None:
            return self.effects(np.zeros((1, len(self.W))))
        try:
            gap = self.effects(imposed.K, imposed.mu)
        except ContradictionError:
            return None
        return gap if len(gap.z) == self.dimension - reduced.dimension else None

    def lagrange_multipliers(self, given: FloatArray | None) -> FloatArray:
        """λ, (q, m), for the restrictions' q rows as the caller gave them.

        With LL′ = K G⁻K′, the effects are z = L⁻¹(Kβ̂ − μ), and λ = (L⁻¹)′z. The columns of L⁻¹ are
        the effects for β̂ = 0 and μ = −I. Asking for those, rather than inverting K G⁻K′, keeps the
        digits of nearly parallel rows and allows for side conditions.
        """
        base, imposed, m = self.base, self.restrictions, len(self.residual_norm)
        if given is None or imposed is None:
            return np.zeros((0, m))
        exact = imposed.K[: imposed.n_exact]
        rows = rows_that_add(base.factorization, exact, given)
        own, minus_identity = separated(base.row_space, given[rows], -np.eye(len(rows)))
        K = Doubled.join([exact, Doubled(own)], axis=0)
        z = base.effects(K, base.factorization.times(K, self.doubled_beta)).z
        if len(z) != len(imposed.z):
            raise GLMError(
                "The restrictions repeat each other to within rounding, so their multipliers are "
                "not determined. Leave out the rows that the others imply."
            )
        multipliers = np.zeros((len(given), m))
        if len(rows):
            at_zero = base.at(np.zeros((len(self.W), len(rows))))
            L_inverse = at_zero.effects(K, np.pad(minus_identity, [(imposed.n_exact, 0), (0, 0)])).z
            multipliers[rows] = L_inverse.T @ z
        return multipliers

    # Other responses on the same X

    def at(self, beta: FloatArray) -> Solution:
        """The solution that noiseless data from this β, (p, m), would give."""
        B, zeros = Doubled(beta), np.zeros(beta.shape[1])
        true = replace(self.base, doubled_beta=B, level=zeros[None], residual_norm=zeros)
        if self.restrictions is None:
            return true
        K = self.restrictions.K
        return true.restrict(K, true.factorization.times(K, B).hi)

    def combined(self, M: FloatArray, residual_norm: FloatArray) -> Solution:
        """The solution for YM. It keeps its digits if M cancels a level that y's columns share."""
        units = power_of_two(np.hypot(self.signal, self.residual_norm))

        def times_M(B: Doubled) -> Doubled:
            return B.scaled(1 / units) @ (units[:, None] * M)

        if (imposed := self.restrictions) is not None:
            base = imposed.base.combined(M, residual_norm)
            imposed = replace(imposed, base=base, mu=times_M(imposed.mu), z=imposed.z @ M)
        return replace(
            self,
            doubled_beta=times_M(self.doubled_beta),
            level=np.zeros((1, M.shape[1])),
            residual_norm=residual_norm,
            restrictions=imposed,
        )


def side_by_side(batches: list[tuple[IntArray, Solution]]) -> Solution:
    """Join the solutions for batches of responses. A later solution replaces an earlier one.

    They share X, so the most careful one's factorization serves for all.
    """
    if len(batches) == 1:
        return batches[0][1]
    best = max((one for _, one in batches), key=lambda one: _METHODS.index(one.method))
    m = max(int(which[-1]) for which, _ in batches) + 1
    if is_whole := len(batches[0][0]) == m:  # the others are written into it
        first = batches[0][1]
        beta, level, residual_norm = first.doubled_beta, first.level, first.residual_norm
    else:
        beta, level, residual_norm = (
            Doubled(np.empty((len(best.W), m))),
            np.empty((1, m)),
            np.empty(m),
        )
    for which, one in batches[is_whole:]:
        j = as_slice(which)
        beta[:, j], level[:, j], residual_norm[j] = one.doubled_beta, one.level, one.residual_norm
    error = max((one.error for _, one in batches if one.error is not None), default=None)
    return replace(best, doubled_beta=beta, level=level, residual_norm=residual_norm, error=error)
