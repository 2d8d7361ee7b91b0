"""What the equations Kβ = μ ask of an unrestricted least-squares solution, row by row.

Taken in order, each row is

* redundant: a combination of earlier rows, which must agree with them in μ;
* a side condition: it only chooses among equally good solutions;
* or binding: it takes one direction from the fitted values.

With LL′ = K G⁻K′ for the binding rows, z = L⁻¹(Kβ̂ − μ) holds their effects: zᵢ² is the
rise in the residual sum of squares when row i joins those before it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import long_product
from ..linalg.norms import EPS, column_norms, power_of_two, row_norms
from ..linalg.row_space import RowSpace, earliest_independent
from ..linalg.triangles import triangular_inverse
from ..precision.doubled import DOUBLED_EPS, Doubled
from .coefficients import Coefficients
from .factorization import Factorization
from .redundancy import distinct_rows

# A result within this many roundings of its terms is taken for 0.
_ROUNDINGS = 64
# Rows whose condition number is below this are orthogonal enough for float64.
_WELL_CONDITIONED = 16


class Effects(NamedTuple):
    """A hypothesis as q orthonormal directions among the fitted values."""

    rows: IntArray  # (q,), the binding rows of K
    Q: FloatArray  # (dimension, q), in the coordinates of KW
    z: FloatArray  # (q, m), how far the fit lies from the hypothesis along each


@dataclass(frozen=True, eq=False)
class Classified:
    """The rows of Kβ = μ, sorted into side conditions and binding ones."""

    all_K: Doubled
    all_mu: Doubled
    side: IntArray
    binding: IntArray
    K: Doubled  # the binding rows, recombined so that KW is well conditioned
    mu: Doubled
    Q: FloatArray  # (KW)′ = QL′
    L_inverse: FloatArray
    z: FloatArray


def classify(free: Coefficients, K: Doubled, mu: Doubled) -> Classified:
    factorization, row_space = free.factorization, free.factorization.row_space
    for norms in (1.0, row_space.norms):  # in two steps, so that neither leaves the range
        unit = 1 / power_of_two(row_norms(K.hi / norms))[:, None]
        K, mu = K.scaled(unit), mu.scaled(unit)
    all_K, all_mu = K, mu

    distinct = distinct_rows(factorization, K, mu)
    side = distinct[earliest_independent(row_space.departures(K.hi[distinct]).T)]
    if len(row_space.dropped) and len(side) == 0:
        # Estimable rows can differ in the dropped columns by no more than the rounding of X.
        is_kept = np.isin(np.arange(K.hi.shape[1]), row_space.kept)
        distinct = distinct_rows(factorization, K.where(is_kept), mu)
    binding = np.setdiff1d(distinct, side)[: len(row_space.kept)]
    K, mu = _estimable_parts(row_space, K, mu, side, binding)

    in_float64 = K.lo is None and free.float64_suffices(K.hi)
    Q, L_inverse, condition = _orthogonalized(factorization, K, in_float64)
    if not condition < _WELL_CONDITIONED:
        # Nearly parallel rows become orthogonal, in doubled precision.
        K, mu, in_float64 = L_inverse @ K, L_inverse @ mu, False
        Q, L_inverse, _ = _orthogonalized(factorization, K, in_float64)
    if in_float64:
        z = long_product(L_inverse, free.estimate(K.hi, mu))
    else:
        z = L_inverse @ (factorization.times(K, free.doubled_beta) - mu).hi
    if (is_exact := free.residual_norm == 0).any():
        precision = DOUBLED_EPS if free.method == "refined" else EPS
        z[abs(z) <= _ROUNDINGS * precision * free.signal * is_exact] = 0
    return Classified(all_K, all_mu, side, binding, K, mu, Q, L_inverse, z)


def _orthogonalized(
    factorization: Factorization, K: Doubled, in_float64: bool
) -> tuple[FloatArray, FloatArray, float]:
    """Q and L⁻¹ of (KW)′ = QL′, and roughly the condition number of its columns."""
    if in_float64:
        KW = factorization.coordinates(K.hi)
    else:
        KW = factorization.times(K, factorization.doubled_W).hi
    Q, Lt = np.linalg.qr(KW.T)
    L_inverse = triangular_inverse(Lt).T
    return Q, L_inverse, row_norms(L_inverse * column_norms(Lt)).max(initial=0.0)


def _estimable_parts(
    row_space: RowSpace, K: Doubled, mu: Doubled, side: IntArray, binding: IntArray
) -> tuple[Doubled, Doubled]:
    """The binding rows, less the multiples of earlier side conditions that make them estimable."""
    if len(side) == 0 or len(binding) == 0:
        return K[binding], mu[binding]
    used = row_space.with_rows(K.hi[side])[1]
    KN = row_space.times_null(K.hi)[:, used]
    is_earlier = side < binding[:, None]
    multiples = np.linalg.solve(KN[side].T, KN[binding].T).T * is_earlier
    return K[binding] - multiples @ K[side], mu[binding] - multiples @ mu[side]


def impose(free: Coefficients, rows: Classified) -> tuple[Factorization, Doubled, FloatArray]:
    """W and β under the equations, and the directions of the old W that they leave.

    β̃ = β̂ − G⁻K′(K G⁻K′)⁻¹(Kβ̂ − μ), and W keeps the directions orthogonal to the rows of KW.
    """
    old = free.factorization
    left = np.linalg.qr(rows.Q, mode="complete")[0][:, len(rows.binding) :]
    dimension, each_response = left.shape[1], np.ones(len(free.residual_norm))

    # Each step moves along some directions, by a gain times what Kβ misses of μ.
    gain: FloatArray = rows.Q @ rows.L_inverse
    steps, row_space = [(rows.K, rows.mu, old.doubled_W, gain)], old.row_space
    if len(rows.side):
        K_side, mu_side = rows.all_K[rows.side], rows.all_mu[rows.side]
        row_space, used = old.row_space.with_rows(K_side.hi)
        N = old.row_space.null_basis(used)
        steps.append((K_side, mu_side, Doubled(N), np.linalg.inv(K_side.hi @ N)))

    # W and β move together, and twice: the second round removes the first's rounding.
    B = Doubled.join([old.doubled_W @ left, free.doubled_beta], axis=1)
    for K, mu, directions, gain in steps:
        zeros = Doubled(np.zeros((len(K.hi), dimension)))
        target = Doubled.join([zeros, mu.scaled(each_response)], axis=1)
        for _ in range(2):
            B = B - directions @ (gain @ (old.times(K, B) - target).hi)
    W, beta = B[:, :dimension], B[:, dimension:]

    # A coefficient is fixed if it moves no more than rounding, ours or that in K, could explain.
    lengths, old_lengths = row_norms(W.hi), row_norms(old.W)
    noise_from_K = sum(abs(D.hi @ gain) @ (abs(K.hi) @ lengths) for K, _, D, gain in steps)
    is_free = (lengths > _ROUNDINGS * (EPS * noise_from_K + DOUBLED_EPS * old_lengths))[:, None]
    terms = abs(free.beta) + np.outer(old_lengths, column_norms(rows.z))
    is_real = is_free | (abs(beta.hi) > _ROUNDINGS * DOUBLED_EPS * terms)
    new = replace(old, doubled_W=W.where(is_free), decision=row_space, unrestricted=old)
    return new, beta.where(is_real), left
