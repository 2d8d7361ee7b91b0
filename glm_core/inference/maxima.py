"""Compute max aᵢ′u over the unit rows aᵢ, at many points u of length √d in d dimensions.

With it come control variates: statistics that follow it closely, and whose mean over the sphere
is exactly 0. The points are the rows of U, in single precision, which is twice as quick.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg import helmert

from ..inputs.types import FloatArray
from ..linalg.norms import row_norms
from ..outputs.cached import cached
from .studentized import largest_difference

_ROWS_MULTIPLIED = 512  # enough for BLAS to reach its speed
_ROWS_IN_CACHE = 64  # in their products with a batch of points
_ROW_POWERS = np.array([[2], [4], [8], [16]])  # by squaring
_RANGE_POWERS = np.array([[1], [2], [3], [4], [5]])
_FEW_MEANS = 12  # up to this many, trying every pair is as quick as the search
_LOOSEST_BOUND = 2.0  # on average; it is √2 for independent means, and the search slows as it grows
_NEGLIGIBLE = 1e-8  # relative to a row: half of the digits


class AnyRows:
    """Finds the maximum by trying every row. The control variates are the means of (aᵢ′u)ᵏ."""

    def __init__(self, A: FloatArray, two_sided: bool) -> None:
        self.A, self.two_sided = A.astype(np.float32), two_sided

    def products(self, U: FloatArray) -> Iterator[FloatArray]:
        """AU′, a few rows at a time."""
        for start in range(0, len(self.A), _ROWS_MULTIPLIED):
            x = self.A[start : start + _ROWS_MULTIPLIED] @ U.T
            yield from (x[i : i + _ROWS_IN_CACHE] for i in range(0, len(x), _ROWS_IN_CACHE))

    def scan(self, U: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The maxima, (points,), and the controls, (controls, points)."""
        largest, sums = np.full(len(U), -np.inf, np.float32), np.zeros((len(_ROW_POWERS), len(U)))
        for x in self.products(U):
            largest = np.maximum(largest, (np.abs(x, out=x) if self.two_sided else x).max(axis=0))
            if not self.two_sided:
                np.maximum(x, 0, out=x)
            for total in sums:
                total += np.ones(len(x), np.float32) @ np.square(x, out=x)
        expected = _radial_moments(1, _ROW_POWERS) / _radial_moments(U.shape[1], _ROW_POWERS)
        return largest, sums / (len(self.A) * expected * (1 + self.two_sided) / 2) - 1


class Pairs(AnyRows):
    """Finds the largest Zᵢⱼ = (mᵢ − mⱼ)/σᵢⱼ, for k means m = Mu with standard deviations σ.

    With bᵢ = maxⱼ (σᵢ + σⱼ)/σᵢⱼ, |Zᵢⱼ| is at most the larger of bᵢ|mᵢ|/σᵢ and bⱼ|mⱼ|/σⱼ. So only
    the pairs of the few most extreme means need be tried, and the maximum is still exact.
    The controls are powers of the largest difference among the nearest balanced means.
    """

    def __init__(self, M: FloatArray, two_sided: bool) -> None:
        k, (i, j) = len(M), np.triu_indices(len(M), 1)
        precisions = 1 / row_norms(M - M.mean(axis=0)).clip(_NEGLIGIBLE) ** 2
        weighted_mean = precisions @ M / precisions.sum()
        M = _on_principal_axes(M - weighted_mean)[:, : k - 1]
        differences, scale = M[i] - M[j], np.zeros((k, k))
        scale[i, j] = 1 / row_norms(differences)  # 1/σᵢⱼ
        super().__init__(differences * scale[i, j][:, None], two_sided)
        self.k = k
        self.is_balanced = np.allclose(scale[i, j], scale[0, 1], rtol=_NEGLIGIBLE, atol=0)

        sd = row_norms(M)
        b = ((sd + sd[:, None]) * (scale + scale.T)).max(axis=1)
        self._is_searched = k > _FEW_MEANS and b.mean() < _LOOSEST_BOUND
        sd = sd.clip(_NEGLIGIBLE)
        U, _, Vt = np.linalg.svd(helmert(k) @ (M / sd[:, None]))
        nearest_balanced = helmert(k).T @ U @ Vt  # by Procrustes' rotation
        self._M, self._balanced, self._to_bound, self._scale = (
            x.astype(np.float32) for x in (M, nearest_balanced, b / sd, scale - scale.T)
        )

    @cached
    def _expected_ranges(self) -> FloatArray:
        """The moments of the range R on the sphere, from E(Rᵏ) = ∫ k r^(k−1) P(R > r) dr."""
        r, weights = special.roots_sh_legendre(100)
        r, k = 16 * r, _RANGE_POWERS
        beyond = largest_difference(self.k).tail(r / np.sqrt(2), np.inf)
        normal_moments = k * r ** (k - 1) @ (16 * weights * beyond)
        return normal_moments[:, None] / _radial_moments(self.k - 1, k)

    def scan(self, U: FloatArray) -> tuple[FloatArray, FloatArray]:
        ranges = np.ptp(self._balanced @ U.T, axis=0).astype(float)
        controls = np.cumprod([ranges] * len(_RANGE_POWERS), axis=0) / self._expected_ranges - 1
        if self._is_searched:
            return self._search(U @ self._M.T), controls
        largest, more = super().scan(U)
        return largest, np.vstack([controls, more])

    def _search(self, m: FloatArray) -> FloatArray:
        bound = abs(m) * self._to_bound
        largest, todo = np.full(len(m), -np.inf, np.float32), np.arange(len(m))
        i = bound.argmax(axis=1)
        while len(todo):
            Z = (m[todo, i, None] - m[todo]) * self._scale[i]
            largest[todo] = np.maximum(largest[todo], (abs(Z) if self.two_sided else Z).max(axis=1))
            bound[todo, i] = -np.inf
            i = bound[todo].argmax(axis=1)
            may_exceed = bound[todo, i] > largest[todo]
            todo, i = todo[may_exceed], i[may_exceed]
        return largest


def rows_of(root: FloatArray, two_sided: bool) -> AnyRows:
    """Unit rows with the correlations of root·root′. They are `Pairs` if made by `pairwise`."""
    lengths = row_norms(root)
    if not (has_test := lengths > 0).any():
        return AnyRows(np.eye(1), two_sided)
    root = root[has_test] / lengths[has_test].max()
    lengths = row_norms(root)
    k = round((1 + np.sqrt(1 + 8 * len(root))) / 2)
    if k > 2 and k * (k - 1) == 2 * len(root):
        M, (i, j) = np.vstack([0 * root[0], -root[: k - 1]]), np.triu_indices(k, 1)
        are_pairs = (row_norms(M[i] - M[j] - root) < _NEGLIGIBLE * lengths).all()
        if are_pairs and np.linalg.matrix_rank(M) == k - 1:
            return Pairs(M, two_sided)
    A = _on_principal_axes(root / lengths[:, None])
    return AnyRows(A[:, abs(A).max(axis=0) > _NEGLIGIBLE], two_sided)


def _on_principal_axes(A: FloatArray) -> FloatArray:
    """Rotate A so that its widest axes come first, where Sobol points are most uniform."""
    return A @ np.linalg.svd(A, full_matrices=False)[2].T


def _radial_moments(d: int, k: FloatArray) -> FloatArray:
    """E(ρᵏ), for d·ρ² a χ² on d degrees of freedom."""
    return special.poch(d / 2, k / 2) / (d / 2) ** (k / 2)
