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

from .._types import FloatArray, IntArray
from ._doubled import DOUBLED_EPS, Doubled
from ._factor import Factor, Restrictions
from ._norms import EPS, column_norms, power_of_two, row_norms
from ._rank import earliest_independent
from ._redundancy import distinct_rows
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
    factor: Factor, K: FloatArray | Doubled, mu: FloatArray | Doubled | None = None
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


def restrict(
    factor: Factor, K: FloatArray | Doubled, mu: FloatArray | Doubled | None = None
) -> Factor:
    """The factor of the problem under Kβ = μ.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻¹(Kβ̂ − μ), and W keeps the directions orthogonal to the rows of KW.
    """
    split, base = _split(factor, K, mu), factor.base.in_doubled
    free = np.linalg.qr(split.Q, mode="complete")[0][:, len(split.binding) :]
    dimension, each = free.shape[1], np.ones(len(base.residual_norm))

    # Each step moves along some directions, by a matrix times what Kβ misses of μ.
    gain: FloatArray = split.Q @ split.L_inverse
    steps, space = [(split.K, split.mu, base.W, gain)], base.space
    if len(split.side):
        K_side, mu_side = split.rows.K[split.side], split.rows.mu[split.side]
        space, used = base.space.with_rows(K_side.hi)
        N = base.space.null_basis(used)
        steps.append((K_side, mu_side, Doubled(N), np.linalg.inv(K_side.hi @ N)))

    # W and β move together, and twice: the second round removes the first's rounding.
    B = Doubled.join([base.W @ free, base.gamma], axis=1)
    for rows, values, directions, gain in steps:
        zeros = Doubled(np.zeros((len(rows.hi), dimension)))
        target = Doubled.join([zeros, values.scaled(each)], axis=1)
        for _ in range(2):
            B = B - directions @ (gain @ (base.times(rows, B) - target).hi)

    # A coefficient is fixed if it moves no more than rounding, ours or that in K, could explain.
    W, beta, size = B[:, :dimension], B[:, dimension:], row_norms(base.W.hi)
    lengths, shift = row_norms(W.hi), column_norms(split.z)
    noise = sum(abs(D.hi @ gain) @ (abs(rows.hi) @ lengths) for rows, _, D, gain in steps)
    moves = (lengths > 64 * (EPS * noise + DOUBLED_EPS * size))[:, None]
    real = moves | (abs(beta.hi) > 64 * DOUBLED_EPS * (abs(base.gamma.hi) + np.outer(size, shift)))
    return replace(
        base,
        space=space,
        W=W.where(moves),
        gamma=beta.where(real),
        residual_norm=np.hypot(base.residual_norm, shift),
        restrictions=split.rows,
    )


def _split(factor: Factor, K: FloatArray | Doubled, mu: FloatArray | Doubled | None) -> _Rows:
    base, K = factor.base, Doubled.of(K)
    values = Doubled.of(np.zeros((len(K.hi), 1)) if mu is None else mu)
    if factor.restrictions is not None:
        each = np.ones(len(base.residual_norm))
        K = Doubled.join([factor.restrictions.K, K], axis=0)
        values = Doubled.join([factor.restrictions.mu.scaled(each), values.scaled(each)], axis=0)
    for norms in (1.0, base.space.norms):  # in two steps, so that neither leaves the range
        unit = 1 / power_of_two(row_norms(K.hi / norms))[:, None]
        K, values = K.scaled(unit), values.scaled(unit)
    rows = Restrictions(base, K, values)

    distinct = distinct_rows(base.space, K, values)
    side = distinct[earliest_independent(base.space.departures(K.hi[distinct]).T)]
    if len(base.space.dropped) and len(side) == 0:
        # Estimable rows can differ in the dropped columns by no more than the rounding of X.
        is_kept = np.isin(np.arange(K.hi.shape[1]), base.space.kept)
        distinct = distinct_rows(base.space, K.where(is_kept), values)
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
