"""The meat of a sandwich, and similar sums of squares, for a sparse X.

The scores are the rows of SW, where S is sparse: the rows of Z times their residuals, or sums of
those. So Ω = W′(S′S)W, and only S′S takes a pass over the rows. In doubled precision it shows the
small eigenvalues of Ω as well as a QR of the scores would.

Residuals e are whitened, and (n, m). `groups` numbers the clusters, and None makes each row one.
"""

from __future__ import annotations

import math

import numpy as np

from ..covariance.products import Sparse, sparse_rows
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import row_slices
from ..linalg.norms import QR_ROUNDING
from ..linalg.triangles import tall_qr
from ..precision.doubled import FULL_SLICES, SPARSE_COST, Doubled, product
from ..precision.slices import COARSE, FINEST
from ..precision.sparse_doubled import SparseDoubled, blocks_of, ranges
from ..precision.sparse_slices import Kernel, SparseSlices
from .scores import ScoreSeries
from .sparse_basis import SparseBasis

_MOST_CONDITION = 1e7  # up to this condition number of X, doubled precision suffices for Ω
_CLEAR = 1e-3  # an eigenvalue with this share of the largest has 12 digits in float64
# S′S takes about this many sparse products, and W′(S′S)W as long as a QR of so many times p scores.
_PRODUCTS, _ROWS_PER_COLUMN = 8, 4
_KERNEL_ENTRIES = 2**19  # the entries in one block of the matrix of lag weights
_MOST_BITS = 22  # long sums may use up this many of a slice's 26 bits
_LOST = 1e-10  # shorter scores are only rounding error, since W has 12 digits
_DRAWN_ENTRIES = 2**22  # the most entries of simulated scores that are held at once


def score_root(basis: SparseBasis, e: FloatArray, groups: IntArray | None = None) -> FloatArray:
    """Compute T, (m, r, r), with TT′ = ∑ uu′ over the scores u = Q_g′e_g."""
    found = [_principal_axes(basis, _scores(basis, one[:, None], groups)) for one in e.T]
    return np.array([axes * lengths for lengths, axes in found])


def serial_root(basis: SparseBasis, e: FloatArray, series: ScoreSeries) -> FloatArray | None:
    """Compute T with TT′ = ∑ᵢ ∑ⱼ max(0, width − |tᵢ − tⱼ|) uᵢuⱼ′.

    Return None if dense rows of Q₁ are the better way, as when the lags cover very many rows.
    """
    t, width, groups, order = series

    def scores(j: int) -> SparseDoubled:
        S = _scores(basis, e[:, [j]], groups)
        return S if order is None else S[order]

    S = scores(0)
    first = np.searchsorted(t, t - width, "right")
    counts = np.searchsorted(t, t + width, "left") - first
    norm = float(width) * counts.max()
    is_slow = _is_slow(S, counts * S.counts.mean())
    if is_slow or norm * S.n > 4.0**_MOST_BITS or _is_ill_conditioned(basis):
        return None

    def weights(rows: slice) -> Sparse:
        from scipy.sparse import csr_array

        near = ranges(first[rows], counts[rows])
        values = width - abs(t[near] - np.repeat(t[rows], counts[rows])).astype(float)
        return csr_array((values, near, np.append(0, counts[rows].cumsum())), (len(t[rows]), S.n))

    kernel = Kernel(blocks_of(counts, _KERNEL_ENTRIES), weights, norm)
    roots = []
    for j in range(e.shape[1]):
        Omega = _sum_of_squares(basis, scores(j) if j else S, kernel=kernel)
        lengths, axes = _graded_axes(basis, Omega)
        roots.append(axes * lengths)
    return np.array(roots)


def of_combined_rows(basis: SparseBasis, M: Sparse) -> FloatArray:
    """Compute (MQ₁)′MQ₁ for a sparse matrix M of small integers."""
    if _is_ill_conditioned(basis):
        lengths, axes = _principal_axes(basis, basis.Z.combined(M))
        return axes * lengths**2 @ axes.T
    K = (M.T @ M).tocsr()
    blocks = blocks_of(np.diff(K.indptr), _KERNEL_ENTRIES)
    kernel = Kernel(blocks, K.__getitem__, abs(K).sum(axis=1).max())
    return _sum_of_squares(basis, basis.Z, kernel=kernel).hi


def variation_within(basis: SparseBasis, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """Find the principal axes of the differences between rows of XW in the same group.

    Rows are paired at random, so the lengths are about those of the deviations from the means.
    """
    from scipy.sparse import csr_array

    n, roots = len(groups), basis.design.Sigma.precision_roots()
    order = np.lexsort((np.random.default_rng(0).random(n), groups))
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(groups[order]) == 0]
    values = roots[pairs].min(axis=1)[:, None] * [1, -1]  # on the scale of the whitened rows
    layout = values.ravel(), pairs.ravel(), np.arange(0, pairs.size + 1, 2)
    differences = basis.design.shifted.combined(csr_array(layout, (len(pairs), n)))
    if differences.n == 0:
        return np.zeros(r := basis.W.hi.shape[1]), np.eye(r)
    return _principal_axes(basis, differences)


def within_one_group(basis: SparseBasis, groups: IntArray) -> tuple[FloatArray, IntArray]:
    """Find orthonormal vectors v for which Q₁v lies within one cluster, and those clusters.

    They span the directions in which the scores are 0 for every y. So residuals are drawn at
    random until they narrow that space no further, and no cluster's block of H is formed.
    """
    Z, rng = basis.Z, np.random.default_rng(0)
    names, groups = np.unique(groups, return_inverse=True)
    most_draws = max(_DRAWN_ENTRIES // min(len(Z.columns), len(names) * Z.p), 1)
    V, least_draws = np.eye(basis.W.hi.shape[1]), 1
    while V.size:
        draws = min(max(math.ceil(2 * V.shape[1] / len(names)), least_draws), most_draws)
        residuals = (basis.residualize(rng.standard_normal((Z.n, 1))) for _ in range(draws))
        S = SparseDoubled.stack([_scores(basis, e, groups) for e in residuals])
        lengths, axes = _principal_axes(basis, S, V)
        if (is_null := lengths <= max(_LOST, _noise(basis)) * draws**0.5).all():
            break
        V, least_draws = V @ axes[:, is_null], 2 * least_draws
    if V.size == 0:
        return V, names[:0]
    # Each v is an eigenvector of Q₁′DQ₁, where D holds the number of each row's cluster.
    numbered = _sum_of_squares(basis, Z.times_rows(np.sqrt(groups)), V)
    numbers, rotation = np.linalg.eigh(numbered.hi)
    return V @ rotation, names[np.rint(numbers).astype(np.intp)]


def _scores(basis: SparseBasis, e: FloatArray, groups: IntArray | None) -> SparseDoubled:
    """Compute S for one response."""
    if groups is None:
        return basis.Z.times_rows(e[:, 0])
    return basis.Z.combined(sparse_rows(e, groups, groups.max() + 1).T)


def _principal_axes(
    basis: SparseBasis, S: SparseDoubled, V: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Compute the singular values and right singular vectors of the scores SW, or of SWV."""
    if not (_is_slow(S, S.counts) or _is_ill_conditioned(basis)):
        return _graded_axes(basis, _sum_of_squares(basis, S, V))
    blocks = (basis.coordinates(S[rows]) for rows in row_slices(S.n, S.p))
    R = tall_qr((U if V is None else U @ V, U[:, :0]) for U in blocks).R
    _, lengths, axes = np.linalg.svd(R)
    return np.pad(lengths, (0, len(axes) - len(lengths))), axes.T


def _sum_of_squares(
    basis: SparseBasis, S: SparseDoubled, V: FloatArray | None = None, kernel: Kernel | None = None
) -> Doubled:
    """Compute U′U, or U′KU for a kernel K, where the scores U are SW or SWV."""
    rung = COARSE if kernel and basis.factorization.float64_suffices else FINEST
    SS = SparseSlices(basis.in_units(S), rung, kernel).square()
    W = basis.W_in_units
    return _congruence(SS, W if V is None else W @ V)


def _congruence(A: Doubled, B: Doubled) -> Doubled:
    """Compute B′AB."""
    return product(B.T, product(A, B, FULL_SLICES), FULL_SLICES)


def _is_slow(S: SparseDoubled, partners: FloatArray | IntArray) -> bool:
    """Whether dense arithmetic would be quicker, because S has few rows or many entries."""
    terms = S.counts @ partners.astype(float)
    return bool(terms * _PRODUCTS * SPARSE_COST > (S.n - _ROWS_PER_COLUMN * S.p) * S.p**2)


def _is_ill_conditioned(basis: SparseBasis) -> bool:
    return basis.factorization.shifted_condition > _MOST_CONDITION


def _noise(basis: SparseBasis) -> float:
    """Estimate the rounding error of the scores, relative to the longest."""
    return QR_ROUNDING * min(basis.factorization.shifted_condition, _MOST_CONDITION)


def _graded_axes(basis: SparseBasis, Omega: Doubled) -> tuple[FloatArray, FloatArray]:
    """Compute the square roots of the eigenvalues of Ω, and its eigenvectors.

    float64 loses the small eigenvalues, so they are recomputed from Ω on their own eigenvectors.
    """
    values, axes = np.linalg.eigh(Omega.hi)
    k, least = len(values), _noise(basis) ** 2 * abs(values[-1])
    while values[k - 1] > least:
        k = int(np.searchsorted(values[:k], _CLEAR * values[k - 1]))  # how many have lost digits
        if k == 0:
            break
        values[:k], rotation = np.linalg.eigh(_congruence(Omega, Doubled(axes[:, :k])).hi)
        axes[:, :k] = axes[:, :k] @ rotation
    return np.sqrt(np.where(values > least, values, 0)), axes
