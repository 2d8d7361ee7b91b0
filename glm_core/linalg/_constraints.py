"""What the equations Kβ = μ ask of a least-squares solution, row by row.

Taken in order, after any restrictions already in force, each row is

* redundant: a combination of earlier rows, which must agree with them in μ;
* a side condition: it only chooses among equally good solutions;
* or binding: it takes one direction from the fitted values.

With LL′ = K G⁻K′ for the binding rows, z = L⁻¹(Kβ̂ − μ) holds their effects: zᵢ² is the
rise in the residual sum of squares when row i joins those before it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from .._errors import ContradictionError
from .._types import FloatArray, IntArray
from ._doubled import DOUBLED_EPS, Doubled
from ._factor import ROW_TOL, Factor, Restrictions
from ._norms import EPS, column_norms, nonzero, power_of_two, row_norms
from ._rank import earliest_independent
from ._tall_qr import triangular_inverse


@dataclass(frozen=True, eq=False)
class _Rows:
    """All rows in force, split into side conditions and binding ones."""

    rows: Restrictions
    side: IntArray
    binding: IntArray
    K: Doubled  # the binding rows, recombined so that KW is well conditioned
    mu: Doubled
    Q: FloatArray  # (KW)′ = QL′
    L_inverse: FloatArray
    z: FloatArray


def effects(
    factor: Factor, K: FloatArray | Doubled, mu: FloatArray | None = None
) -> tuple[IntArray, FloatArray]:
    """The binding rows of K, and their effects z, (binding, m). μ is 0 unless given."""
    split = _split(factor, K, mu)
    earlier = 0 if factor.restrictions is None else len(factor.restrictions.K.hi)
    new = split.binding >= earlier
    return split.binding[new] - earlier, split.z[new]


def rank_of(factor: Factor, K: FloatArray | Doubled) -> int:
    """How many directions Kβ can move in, whatever the values at which restrictions hold."""
    if factor.restrictions is not None:
        K = Doubled.join([factor.restrictions.K, Doubled.of(K)], axis=0)
    return len(effects(factor.base, K)[0]) - (factor.base.dimension - factor.dimension)


def restrict(factor: Factor, K: FloatArray | Doubled, mu: FloatArray | None = None) -> Factor:
    """The factor of the problem under Kβ = μ.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻¹(Kβ̂ − μ), and W keeps the directions orthogonal to the rows of KW.
    """
    split, base = _split(factor, K, mu), factor.base.in_doubled
    free = np.linalg.qr(split.Q, mode="complete")[0][:, len(split.binding) :]
    dimension = free.shape[1]
    # W and β are projected together, and twice: the second round removes the first's rounding.
    B = Doubled.join([base.W @ free, base.gamma], axis=1)

    def miss(K: Doubled, mu: Doubled) -> FloatArray:
        mu = mu.scaled(np.ones(len(base.residual_norm)))
        target = Doubled.join([Doubled(np.zeros((len(K.hi), dimension))), mu], axis=1)
        return (base.times(K, B) - target).hi

    for _ in range(2):
        B = B - base.W @ (split.Q @ (split.L_inverse @ miss(split.K, split.mu)))
    space = base.space
    if len(split.side):
        K_side, mu_side = split.rows.K[split.side], split.rows.mu[split.side]
        space, used = base.space.with_rows(K_side.hi)
        N = Doubled(base.space.null_basis(used))
        for _ in range(2):
            B = B - N @ np.linalg.solve(K_side.hi @ N.hi, miss(K_side, mu_side))

    W, beta = B[:, :dimension], B[:, dimension:]
    size = row_norms(base.W.hi) + 1 / nonzero(base.columns.norms)
    moves = (row_norms(W.hi) > ROW_TOL / 100 * size)[:, None]
    lengths = column_norms(split.z)
    beta = beta.where(moves | (abs(beta.hi) > 1e-26 * size[:, None] * (base.signal + lengths)))
    return replace(
        base,
        space=space,
        W=W.where(moves),
        gamma=beta,
        residual_norm=np.hypot(base.residual_norm, lengths),
        restrictions=split.rows,
    )


def separated(factor: Factor, K: FloatArray, mu: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same equations, recombined if their rows differ only in columns of negligible units."""
    norms = factor.space.norms
    if len(K) < 2 or norms.max(initial=0.0) < 1e3 * norms.min(initial=np.inf):
        return K, mu
    as_written = len(earliest_independent(_unit_rows(K).T / 1e-8))
    if as_written <= len(earliest_independent(_unit_rows(K / norms).T / 1e-8)):
        return K, mu
    distinct = _distinct_rows(K, mu)
    lengths = row_norms(K[distinct])[:, None]
    Q, R, pivots = qr(K[distinct] / lengths / norms, mode="economic", pivoting=True)
    return R[:, np.argsort(pivots)] * norms, Q.T @ (mu[distinct] / lengths)


def _unit_rows(K: FloatArray) -> FloatArray:
    return K / nonzero(row_norms(K))[:, None]


def _distinct_rows(K: FloatArray, mu: FloatArray) -> IntArray:
    """The rows that are not redundant, provided that the redundant ones agree with them."""
    lengths = nonzero(row_norms(K))[:, None]
    K, mu = K / lengths, mu / lengths
    distinct = earliest_independent(K.T / ROW_TOL)
    if len(distinct) < len(K) and mu.any():
        # The shortest β that satisfies the distinct rows must satisfy the others too.
        Q, R = np.linalg.qr(K[distinct].T)
        a = K @ Q @ triangular_inverse(R).T
        beta = Q @ (triangular_inverse(R).T @ mu[distinct])
        disagrees = abs(mu - K @ beta) > ROW_TOL * np.outer(1 + row_norms(a), column_norms(beta))
        disagrees[distinct] = False
        if disagrees.any():
            raise ContradictionError(
                "The rows of K contradict each other, or what the fit already fixes: one is a "
                "combination of the others, but mu is not the same combination. "
                "Correct mu, or drop that row."
            )
    return distinct


def _split(factor: Factor, K: FloatArray | Doubled, mu: FloatArray | None) -> _Rows:
    base, K = factor.base, Doubled.of(K)
    values = Doubled(np.zeros((len(K.hi), 1)) if mu is None else mu)
    if factor.restrictions is not None:
        values = values.scaled(np.ones(len(base.residual_norm)))
        K = Doubled.join([factor.restrictions.K, K], axis=0)
        values = Doubled.join([factor.restrictions.mu, values], axis=0)
    for norms in (1.0, base.space.norms):  # in two steps, so that neither leaves the range
        unit = 1 / power_of_two(row_norms(K.hi / norms))[:, None]
        K, values = K.scaled(unit), values.scaled(unit)
    m = len(base.residual_norm)
    rows = Restrictions(base, K, Doubled(np.broadcast_to(values.hi, (len(K.hi), m))))

    distinct = _distinct_rows(K.hi / base.space.norms, values.hi)
    side = distinct[earliest_independent(base.space.departures(K.hi[distinct]).T)]
    binding = np.setdiff1d(distinct, side)[: base.dimension]
    K, values = _estimable_parts(base, K, values, side, binding)

    exact = base.in_doubled if base.doubled or K.lo is not None or not base.is_mild else None
    for last in (False, True):
        KW = base.coordinates(K.hi) if exact is None else exact.times(K, exact.W).hi
        Q, Lt = np.linalg.qr(KW.T)
        L_inverse = triangular_inverse(Lt).T
        if last or row_norms(L_inverse * column_norms(Lt)).max(initial=0.0) < 16:
            break
        # Nearly parallel rows become orthogonal, in doubled precision.
        K, values, exact = L_inverse @ K, L_inverse @ values, base.in_doubled
    if exact is None:
        z = L_inverse @ base.evaluate(K.hi, values)
    else:
        z = L_inverse @ (exact.times(K, exact.gamma) - values).hi
    if (is_exact := base.residual_norm == 0).any():
        z[abs(z) <= 64 * (DOUBLED_EPS if base.doubled else EPS) * base.signal * is_exact] = 0
    return _Rows(rows, side, binding, K, values, Q, L_inverse, z)


def _estimable_parts(
    base: Factor, K: Doubled, mu: Doubled, side: IntArray, binding: IntArray
) -> tuple[Doubled, Doubled]:
    """The binding rows, less the multiples of earlier side conditions that make them estimable."""
    if len(side) == 0 or len(binding) == 0:
        return K[binding], mu[binding]
    used = base.space.with_rows(K.hi[side])[1]
    KN = base.space.times_null(K.hi)[:, used]
    a = np.linalg.solve(KN[side].T, KN[binding].T).T * (side < binding[:, None])
    return K[binding] - a @ K[side], mu[binding] - a @ mu[side]
