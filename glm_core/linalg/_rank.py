"""The rank decision, and the row space that follows from it.

Columns are dependent when changing each by a small fraction of its own length could make
them exactly so. The rule does not depend on their units or on the number of rows.

The kept columns then span the rest, X[:, dropped] = X[:, kept]·A, so that the null space
of X is spanned by N = [−A; I]. A row k lies in the row space when kN = 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._cached import cached
from .._errors import GLMError
from .._inputs import probability
from .._types import ArrayLike, BoolArray, FloatArray, IntArray
from ._norms import EPS, column_norms, nonzero, row_norms
from ._origin import Origin
from ._tall_qr import Triangle, triangular_inverse

# An exact dependency leaves about 1e-15 after QR, and 3e-8 in data rounded to float32.
RANK_TOL = 1e-13
_SHORT_FLOATS = {"float32": 3e-7, "float16": 2.5e-3}
_CLOSE_CALL = 4.0


def column_tolerances(X: ArrayLike, p: int, rank_tol: float | None) -> FloatArray:
    """The fraction by which each column may be off: the caller's, or that of its dtype."""
    if rank_tol is not None:
        return np.full(p, max(probability(rank_tol, "rank_tol"), 4 * EPS))
    if type(X) is np.ndarray and X.dtype.itemsize == 8:
        return np.array([RANK_TOL] * p)
    if hasattr(X, "columns"):
        dtypes = [str(dtype).lower().partition("[")[0] for dtype in getattr(X, "dtypes", ())]
        if len(dtypes) == p:
            return np.array([_SHORT_FLOATS.get(dtype, RANK_TOL) for dtype in dtypes])
    dtype = getattr(X, "dtype", None)
    return np.full(p, _SHORT_FLOATS.get(getattr(dtype, "name", str(dtype)).lower(), RANK_TOL))


@dataclass(eq=False)
class RowSpace:
    kept: IntArray  # (r,), a well-conditioned basis, not always the earliest columns
    dropped: IntArray  # (p − r,)
    A: FloatArray  # (r, p − r)
    norms: FloatArray  # (p,), the columns' lengths, never 0
    tol: FloatArray  # (p,)
    W: FloatArray  # (p, r), XW orthonormal: it says how far rounding in X moves kN
    origin: Origin
    spread: FloatArray  # (p,), the lengths about the origin, or `norms` where they are 0
    doubtful: tuple[int, ...] = ()  # the columns of a close call

    @staticmethod
    def full(
        norms: FloatArray, tol: FloatArray, W: FloatArray, origin: Origin, spread: FloatArray
    ) -> RowSpace:
        every = np.arange(len(norms))
        return RowSpace(every, every[:0], W[:, :0], norms, tol, W, origin, spread)

    def null_basis(self, which: IntArray | slice = slice(None)) -> FloatArray:
        """Columns of N."""
        dropped = self.dropped[which]
        N = np.zeros((len(self.norms), len(dropped)))
        N[self.kept] = -self.A[:, which]
        N[dropped, np.arange(len(dropped))] = 1
        return N

    @cached
    def _null_noise(self) -> FloatArray:
        """How long each column of XN can be from rounding alone."""
        noise = self.tol * self.norms
        return np.hypot(noise[self.dropped], column_norms(noise[self.kept, None] * self.A))

    def times_null(self, K: FloatArray) -> FloatArray:
        """KN."""
        return K[:, self.dropped] - K[:, self.kept] @ self.A

    def departures(self, K: FloatArray) -> FloatArray:
        """KN, in units of what rounding can explain."""
        reach = nonzero(row_norms(K @ self.W) + row_norms(K / self.norms))
        return self.times_null(K) / reach[:, None] / self._null_noise

    @cached
    def determined(self) -> BoolArray:
        """Which rows of the identity lie in the row space."""
        inside = np.ones(len(self.norms), dtype=bool)
        if len(self.dropped):
            reach = (row_norms(self.W) + 1 / self.norms)[self.kept, None]
            inside[self.kept] = (abs(self.A) / reach <= self._null_noise).all(axis=1)
            inside[self.dropped] = False
        return inside

    def contains(self, K: FloatArray) -> BoolArray:
        """Which rows of K lie in the row space."""
        if len(self.dropped) == 0:
            return np.ones(len(K), dtype=bool)
        # Without its determined entries, so that a huge one among them hides nothing.
        worst = np.maximum(abs(self.departures(K)), abs(self.departures(K * ~self.determined)))
        return worst.max(axis=1) <= 1

    def with_rows(self, K: FloatArray) -> tuple[RowSpace, IntArray]:
        """The space grown by independent rows outside it, and the columns of N that they use."""
        departures = self.departures(K)
        order = qr(departures, mode="r", pivoting=True)[1]
        used, left = order[: len(K)], np.sort(order[len(K) :])
        KN = self.times_null(K) * (abs(departures) > 1e-2)
        inverse = np.linalg.inv(KN[:, used])
        B = _without_rounding(inverse @ KN[:, left], abs(inverse) @ abs(KN[:, left]))
        A_left, A_used = self.A[:, left], self.A[:, used]
        A = _without_rounding(A_left - A_used @ B, abs(A_left) + abs(A_used) @ abs(B))
        kept = np.concatenate([self.kept, self.dropped[used]])
        grown = replace(self, kept=kept, dropped=self.dropped[left], A=np.vstack([A, B]))
        return grown, used

    def basis(self, which: IntArray | slice = slice(None)) -> FloatArray:
        """Rows of [I A], which spans the row space."""
        kept = self.kept[which]
        M = np.zeros((len(kept), len(self.norms)))
        M[np.arange(len(kept)), kept], M[:, self.dropped] = 1, self.A[which]
        return M

    def project(self, B: FloatArray) -> FloatArray:
        """B's columns projected on the row space: the shortest b with [I A]b = [I A]B."""
        free, projected = ~self.determined, B * self.determined[:, None]
        M = self.basis(np.flatnonzero(free[self.kept]))
        if len(M):
            # Largest entries first keeps QR accurate when the columns' units differ widely.
            order = np.flatnonzero(free)[np.argsort(-abs(M[:, free]).max(axis=0))]
            Q, R, pivots = qr(M[:, order].T, mode="economic", pivoting=True)
            for _ in range(2):
                miss = M[pivots] @ (B - projected)
                projected[order] += Q @ solve_triangular(R, miss, trans="T", check_finite=False)
        return projected

    def earliest(self, R: FloatArray) -> IntArray:
        """The first columns that span the rest, given R with R′R = X′X."""
        if len(self.dropped) == 0:
            return self.kept
        first = earliest_independent(R / nonzero(column_norms(R)) / self.tol)
        return first if len(first) == len(self.kept) else np.sort(self.kept)


def decide_rank(R: FloatArray, origin: Origin, tol: FloatArray) -> RowSpace:
    """The row space of X, from the triangle R of its shifted columns."""
    unshifted = origin.unshift(R)
    lengths = column_norms(unshifted)
    if not np.isfinite(lengths).all():
        raise GLMError("A column of X is too long for float64. Divide it by a large number.")
    norms = np.where(lengths > 0, lengths, lengths[lengths > 0].min(initial=1.0))
    unit = unshifted / norms
    scaled = unit / (tol * (_singular_values(unit).max(initial=0.0) or 1.0))
    values = _singular_values(scaled)
    rank = int((values > 1).sum())
    if origin.constant is not None:
        rank = max(rank, 1)

    kept = every = np.arange(len(norms))
    if rank < len(norms):
        ranked = scaled.copy()
        if origin.constant is not None:
            ranked[:, origin.constant] *= 2 * tol.max() / tol.min()  # the shift needs it kept
        kept = np.sort(qr(ranked, mode="r", pivoting=True)[1][:rank]).astype(np.intp)
    dropped = np.setdiff1d(every, kept)

    triangle = Triangle.of(R[:, kept], R[:, dropped])
    W = np.zeros((len(norms), rank))
    W[kept] = triangular_inverse(triangle.R)
    A: FloatArray = W[kept] @ triangle.w
    spread = column_norms(R)
    A = _without_rounding(A, spread[dropped] / spread[kept, None])  # before the origin magnifies it
    A[kept == origin.constant] += (origin.center[dropped] - origin.center[kept] @ A) / origin.value
    A = _without_rounding(A, abs(A))
    if not (np.isfinite(W).all() and np.isfinite(A).all()):
        raise GLMError(
            "The columns of X are too small, or too unlike in size, for float64. Rescale."
        )

    doubtful: set[int] = set()
    close = (values > 1 / _CLOSE_CALL) & (values < _CLOSE_CALL)
    if close.any():
        doubtful.update(leading_columns(np.linalg.svd(scaled, full_matrices=False)[2][close]))
    if origin.constant is not None and len(dropped):
        # A column that varies, but by no more than its rounding, is also a close call.
        others = R[:, dropped]
        one = R[:, origin.constant] / spread[origin.constant]
        variation = column_norms(others - np.outer(one, one @ others))
        faint = (variation > 1e-6 * spread[dropped]) & (variation < 4 * (tol * norms)[dropped])
        doubtful.update(dropped[faint].tolist())
    spread, root = np.where(spread > tol * norms, spread, norms), origin.coefficients(W)
    return RowSpace(kept, dropped, A, norms, tol, root, origin, spread, tuple(sorted(doubtful)))


def _without_rounding(A: FloatArray, size: FloatArray) -> FloatArray:
    """Entries that are 0 or a short binary number, to within the rounding of `size`, exactly so.

    Most dependencies have such coefficients, and then hold exactly beside the largest offsets.
    """
    mantissa, exponent = np.frexp(A)
    short = np.ldexp(np.rint(mantissa * 2**12), exponent - 12)
    noise = 8 * EPS * size
    return np.where(abs(A) <= noise, 0.0, np.where(abs(A - short) <= noise, short, A))


def _singular_values(A: FloatArray) -> FloatArray:
    return np.linalg.svd(A, compute_uv=False) if A.size else np.zeros(0)


def leading_columns(directions: FloatArray) -> list[int]:
    """The columns that take a real part in any of these unit rows."""
    return np.flatnonzero((abs(directions) > 0.01).any(axis=0)).tolist()


def earliest_independent(A: FloatArray) -> IntArray:
    """The first columns that no change of size 1 makes dependent on those before.

    A column with coefficients a and residual length ρ on the earlier ones is dependent when
    ρ ≤ ‖(a, −1)‖. Comparing ρ with 1 alone would miss a dependency hidden by cancellation.
    """
    k, p = A.shape
    if 0 < p <= k and (column_norms(triangular_inverse(np.linalg.qr(A)[1])) < 1).all():
        return np.arange(p)
    most = min(k, p)
    Q, R_inverse = np.zeros((most, k)), np.zeros((most, most))
    kept: list[int] = []
    for j in range(p):
        r = len(kept)
        if r == most:
            break
        c = Q[:r] @ A[:, j]
        residual = A[:, j] - c @ Q[:r]
        residual -= (Q[:r] @ residual) @ Q[:r]
        a, length = R_inverse[:r, :r] @ c, np.linalg.norm(residual)
        if length**2 > 1 + a @ a:
            Q[r], R_inverse[:r, r], R_inverse[r, r] = residual / length, -a / length, 1 / length
            kept.append(j)
    return np.array(kept, dtype=np.intp)
