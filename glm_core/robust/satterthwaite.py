"""The degrees of freedom of CR2, under the working model that the errors have covariance σ²Σ.

For q orthonormal rows A, the estimate AΩA′ has mean I. It is approximated by a Wishart matrix
with η degrees of freedom, divided by η. We choose η to match the total variance of its entries:

    η = q(q + 1) / ∑_g ∑_h [tr(P_gh²) + (tr P_gh)²].

P_gh, q×q, is the covariance between the scores of clusters g and h along A:

    P_gg = AM_gA′,    P_gh = −w_g′w_h,    w_g = F_g′(I − H_gg)^(−1/2)F_gA′,

with F_g and M_g as in `leverage`. For q = 1 this is Satterthwaite's approximation. The joint
test is Pustejovsky and Tipton's (see `clustered`), which their R package clubSandwich calls "HTZ".
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import transposed
from .leverage import MOST_ENTRIES, Batch, Recomputed

# A cluster is "heavy" if its H_gg has a trace above this, and otherwise "light". Fewer than
# r/_HEAVY clusters are heavy. In a light cluster, no w_g is longer than 1.
_HEAVY = 0.5
_MOST_PRODUCTS = 2**24  # entries of C held at once. Each further part costs another pass.


def wishart_df(batches: Iterable[Batch], r: int, A: FloatArray, most_trace: float) -> FloatArray:
    """Compute η for each of f hypotheses A, (f, q, dimension), in a model of rank r.

    No H_gg has a trace above `most_trace`.
    """
    q, A = A.shape[1], np.pad(A, [(0, 0), (0, 0), (0, r - A.shape[2])])
    heavy: Iterable[Batch] = []
    light = batches
    if most_trace > _HEAVY:
        heavy, light = Recomputed(_selected, batches, True), Recomputed(_selected, batches, False)
    if isinstance(batches, list):
        heavy, light = list(heavy), list(light)
    step = max(MOST_ENTRIES // (r * q) ** 2, 1)
    totals = [_total_variance(heavy, light, A[i : i + step]) for i in range(0, len(A), step)]
    return q * (q + 1) / np.concatenate(totals)


def _selected(batches: Iterable[Batch], heavy: bool) -> Iterator[Batch]:
    for batch in batches:
        if (chosen := (batch.traces > _HEAVY) == heavy).any():
            yield batch if chosen.all() else batch[np.flatnonzero(chosen)]


def _total_variance(heavy: Iterable[Batch], light: Iterable[Batch], A: FloatArray) -> FloatArray:
    """Compute the double sum in η, in time linear in the number of clusters.

    Over pairs of light clusters it follows from C = ∑_g vec(w_g)vec(w_g)′, less the pairs g = h.
    That difference would cancel for a heavy cluster, whose pairs are taken one by one.
    """
    f, q, r = A.shape
    total, w_heavy = np.zeros(f), np.zeros((f, 0, q, r))
    for P, w in _moments(heavy, A):
        total += _trace_sum(P)
        w_heavy = np.concatenate([w_heavy, w], axis=1)
    for g in range(w_heavy.shape[1]):
        total += 2 * _trace_sum(_products(w_heavy[:, :g], w_heavy[:, g]))

    step = max(_MOST_PRODUCTS // (f * q * q * r), 1)
    for i in range(0, r, step):
        C: FloatArray | float = 0.0
        for P, w in _moments(light, A):
            if i == 0:
                total += _trace_sum(P) - _trace_sum(w @ transposed(w))
                for g in range(w_heavy.shape[1]):
                    total += 2 * _trace_sum(_products(w, w_heavy[:, g]))
            part, rest = (w[..., i:j].reshape(f, w.shape[1], -1) for j in (i + step, r))
            C += transposed(part) @ rest
        if np.ndim(C) == 0:  # no cluster is light
            break
        parts = np.reshape(C, (f, q, -1, q, r - i))
        sums = np.einsum("fsitj,fsitj->fj", parts, parts + parts.swapaxes(1, 3))
        total += sums.sum(axis=1) + sums[:, step:].sum(axis=1)  # C is symmetric
    return total


def _moments(batches: Iterable[Batch], A: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield P_gg, (f, c, q, q), and w_g′, (f, c, q, r), for c clusters at a time."""
    f, q, r = A.shape
    rows, step = A.reshape(-1, r), max(MOST_ENTRIES // A.size, 1)
    for whole in batches:
        for i in range(0, len(whole.clusters), step):
            batch = whole[i : i + step]
            c, k, _ = batch.right.shape
            right_A = (batch.right.reshape(-1, r) @ rows.T).reshape(c, k, -1)
            left_A = right_A if batch.members is not None else transposed(batch.left) @ rows.T
            w = (batch.left @ (batch.adjustment @ right_A)).reshape(c, r, f, q)
            P = transposed(_by_hypothesis(left_A, q)) @ _by_hypothesis(right_A, q)
            yield P, np.ascontiguousarray(w.transpose(2, 0, 3, 1))


def _by_hypothesis(Y: FloatArray, q: int) -> FloatArray:
    """Reshape (c, k, fq) to (f, c, k, q)."""
    return Y.reshape(*Y.shape[:2], -1, q).transpose(2, 0, 1, 3)


def _products(w: FloatArray, other: FloatArray) -> FloatArray:
    """Compute w_g′w_h, (f, c, q, q), for c clusters g and one cluster h."""
    f, c, q, r = w.shape
    return (w.reshape(f, c * q, r) @ transposed(other)).reshape(f, c, q, q)


def _trace_sum(P: FloatArray) -> FloatArray:
    """Sum tr(P²) + (tr P)² over the clusters of P, (f, c, q, q)."""
    return np.einsum("fcst,fcts->f", P, P) + (np.einsum("fcss->fc", P) ** 2).sum(axis=1)
