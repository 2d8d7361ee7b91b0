"""What the equations Kβ = μ ask of a least-squares solution, row by row.

Taken in order, after any restrictions already in force, each row is

* redundant: a combination of earlier rows, which must agree with them in μ;
* a side condition: it only chooses among equally good solutions;
* or binding: it takes one direction from the fitted values.

With LL′ = K G⁻K′ for the binding rows, z = L⁻¹(Kβ̂ − μ) holds their effects: zᵢ² is the
rise in the residual sum of squares when row i joins those before it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import EPS, column_norms, power_of_two, row_norms
from ..linalg.row_space import earliest_independent
from ..linalg.triangles import triangular_inverse
from .doubled import DOUBLED_EPS, Doubled
from .redundancy import distinct_rows

if TYPE_CHECKING:
    from .solution import Solution

# A result within this many roundings of its terms is taken for 0.
_ROUNDINGS = 64
# Rows whose condition number is below this are orthogonal enough for float64.
_WELL_CONDITIONED = 16


class Effects(NamedTuple):
    """A hypothesis as q orthonormal directions among the fitted values."""

    rows: IntArray  # (q,), the binding rows of K
    Q: FloatArray  # (dimension, q), in the coordinates of KW
    z: FloatArray  # (q, m), how far the fit lies from the hypothesis along each


@dataclass(eq=False)
class Restrictions:
    """The rows Kβ = μ that were imposed on `base`."""

    base: Solution
    K: Doubled  # (q, p)
    mu: Doubled  # (q, 1) or (q, m)
    free: FloatArray  # (base's dimension, dimension), the directions that they leave
    z: FloatArray  # (binding rows, m), their effects
    n_exact: int  # how many of the first rows come from a singular Σ, and not from the caller


@dataclass(frozen=True, eq=False)
class _Equations:
    """All rows in force, split into side conditions and binding ones."""

    all_K: Doubled
    all_mu: Doubled
    side: IntArray
    binding: IntArray
    K: Doubled  # the binding rows, recombined so that KW is well conditioned
    mu: Doubled
    Q: FloatArray  # (KW)′ = QL′
    L_inverse: FloatArray
    z: FloatArray


def effects(
    solution: Solution,
    K: FloatArray | Doubled,
    mu: FloatArray | Doubled | None,
    *,
    homogeneous: bool = False,
) -> Effects:
    """With `homogeneous`, the restrictions in force are taken to hold at 0."""
    if (earlier := solution.restrictions) is None:
        split = _split(solution, K, mu)
        return Effects(split.binding, split.Q, split.z)
    if homogeneous:
        split = _split(solution.base, Doubled.join([earlier.K, Doubled.of(K)], axis=0), None)
    else:
        split = _split(solution, K, mu)
    new = split.binding >= len(earlier.K.hi)
    rows = split.binding[new] - len(earlier.K.hi)
    return Effects(rows, earlier.free.T @ split.Q[:, new], split.z[new])


def restrict(
    solution: Solution, K: FloatArray | Doubled, mu: FloatArray | Doubled | None = None
) -> Solution:
    """The solution under Kβ = μ.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻¹(Kβ̂ − μ), and W keeps the directions orthogonal to the rows of KW.
    """
    split, base = _split(solution, K, mu), solution.base
    free = np.linalg.qr(split.Q, mode="complete")[0][:, len(split.binding) :]
    dimension, each = free.shape[1], np.ones(len(base.residual_norm))

    # Each step moves along some directions, by a matrix times what Kβ misses of μ.
    gain: FloatArray = split.Q @ split.L_inverse
    steps, space = [(split.K, split.mu, base.doubled_W, gain)], base.row_space
    if len(split.side):
        K_side, mu_side = split.all_K[split.side], split.all_mu[split.side]
        space, used = base.row_space.with_rows(K_side.hi)
        N = base.row_space.null_basis(used)
        steps.append((K_side, mu_side, Doubled(N), np.linalg.inv(K_side.hi @ N)))

    # W and β move together, and twice: the second round removes the first's rounding.
    B = Doubled.join([base.doubled_W @ free, base.doubled_beta], axis=1)
    for rows, values, directions, gain in steps:
        zeros = Doubled(np.zeros((len(rows.hi), dimension)))
        target = Doubled.join([zeros, values.scaled(each)], axis=1)
        for _ in range(2):
            B = B - directions @ (gain @ (base.times(rows, B) - target).hi)

    # A coefficient is fixed if it moves no more than rounding, ours or that in K, could explain.
    W, beta, size = B[:, :dimension], B[:, dimension:], row_norms(base.W)
    lengths, shift = row_norms(W.hi), column_norms(split.z)
    noise = sum(abs(D.hi @ gain) @ (abs(rows.hi) @ lengths) for rows, _, D, gain in steps)
    moves = (lengths > _ROUNDINGS * (EPS * noise + DOUBLED_EPS * size))[:, None]
    real = moves | (
        abs(beta.hi) > _ROUNDINGS * DOUBLED_EPS * (abs(base.beta) + np.outer(size, shift))
    )
    n_exact = 0 if solution.restrictions is None else solution.restrictions.n_exact
    return replace(
        base,
        row_space=space,
        doubled_W=W.where(moves),
        doubled_beta=beta.where(real),
        residual_norm=np.hypot(base.residual_norm, shift),
        restrictions=Restrictions(base, split.all_K, split.all_mu, free, split.z, n_exact),
    )


def _split(
    solution: Solution, K: FloatArray | Doubled, mu: FloatArray | Doubled | None
) -> _Equations:
    base, K = solution.base, Doubled.of(K)
    values = Doubled.of(np.zeros((len(K.hi), 1)) if mu is None else mu)
    if solution.restrictions is not None:
        each = np.ones(len(base.residual_norm))
        K = Doubled.join([solution.restrictions.K, K], axis=0)
        values = Doubled.join([solution.restrictions.mu.scaled(each), values.scaled(each)], axis=0)
    for norms in (1.0, base.row_space.norms):  # in two steps, so that neither leaves the range
        unit = 1 / power_of_two(row_norms(K.hi / norms))[:, None]
        K, values = K.scaled(unit), values.scaled(unit)
    given = K, values

    distinct = distinct_rows(base.row_space, base.columns, K, values)
    side = distinct[earliest_independent(base.row_space.departures(K.hi[distinct]).T)]
    if len(base.row_space.dropped) and len(side) == 0:
        # Estimable rows can differ in the dropped columns by no more than the rounding of X.
        is_kept = np.isin(np.arange(K.hi.shape[1]), base.row_space.kept)
        distinct = distinct_rows(base.row_space, base.columns, K.where(is_kept), values)
    binding = np.setdiff1d(distinct, side)[: base.dimension]
    K, values = _estimable_parts(base, K, values, side, binding)

    doubled = K.lo is not None or not base.suits_tests
    for last in (False, True):
        KW = base.times(K, base.doubled_W).hi if doubled else base.coordinates(K.hi)
        Q, Lt = np.linalg.qr(KW.T)
        L_inverse = triangular_inverse(Lt).T
        if last or row_norms(L_inverse * column_norms(Lt)).max(initial=0.0) < _WELL_CONDITIONED:
            break
        # Nearly parallel rows become orthogonal, in doubled precision.
        K, values, doubled = L_inverse @ K, L_inverse @ values, True
    gap = (base.times(K, base.doubled_beta) - values).hi if doubled else base.estimate(K.hi, values)
    z = L_inverse @ gap
    if (is_exact := base.residual_norm == 0).any():
        precision = DOUBLED_EPS if base.method == "refined" else EPS
        z[abs(z) <= _ROUNDINGS * precision * base.signal * is_exact] = 0
    return _Equations(*given, side, binding, K, values, Q, L_inverse, z)


def _estimable_parts(
    base: Solution, K: Doubled, mu: Doubled, side: IntArray, binding: IntArray
) -> tuple[Doubled, Doubled]:
    """The binding rows, less the multiples of earlier side conditions that make them estimable."""
    if len(side) == 0 or len(binding) == 0:
        return K[binding], mu[binding]
    used = base.row_space.with_rows(K.hi[side])[1]
    KN = base.row_space.times_null(K.hi)[:, used]
    a = np.linalg.solve(KN[side].T, KN[binding].T).T * (side < binding[:, None])
    return K[binding] - a @ K[side], mu[binding] - a @ mu[side]
