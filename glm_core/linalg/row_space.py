"""Decide the rank of X, and test whether a row lies in its row space.

Columns are dependent when changing each by a small fraction of its own length could make
them exactly so. The rule does not depend on their units or on the number of rows.

The kept columns then span the rest, X[:, dropped] = X[:, kept]·A, so that the null space
of X is spanned by N = [−A; I]. A row k lies in the row space when kN = 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .norms import DATA_ROUNDING, column_norms, nonzero, row_norms
from .triangles import Triangle, triangular_inverse

# A singular value within this factor of the cut-off could have fallen on its other side.
CLOSE_CALL = 4.0
# The coefficients of most dependencies, such as 1, −1 and ½, have no more bits than this.
_SHORT_BITS = 12
# An entry of a unit vector below this is treated as 0.
_NEGLIGIBLE = 0.01


@dataclass(eq=False)
class RowSpace:
    kept: IntArray  # (r,), a well-conditioned basis, not always the earliest columns
    dropped: IntArray  # (p − r,)
    A: FloatArray  # (r, p − r)
    norms: FloatArray  # (p,), the columns' lengths, never 0
    tol: FloatArray  # (p,)
    W: FloatArray  # (p, r), XW orthonormal: it says how far rounding in X moves kN
    doubtful: tuple[int, ...] = ()  # the columns that are almost at the cut-off for collinearity

    def null_basis(self, which: IntArray | slice = slice(None)) -> FloatArray:
        """These columns of N, the basis of the null space."""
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
        """KN divided by its possible rounding error. Above 1, the row is not estimable."""
        leeway = nonzero(row_norms(K @ self.W) + row_norms(K / self.norms))
        return self.times_null(K) / leeway[:, None] / self._null_noise

    @cached
    def determined(self) -> BoolArray:
        """Flag the coefficients that are estimable by themselves."""
        inside = np.ones(len(self.norms), dtype=bool)
        if len(self.dropped):
            leeway = (row_norms(self.W) + 1 / self.norms)[self.kept, None]
            inside[self.kept] = (abs(self.A) / leeway <= self._null_noise).all(axis=1)
            inside[self.dropped] = False
        return inside

    def contains(self, K: FloatArray) -> BoolArray:
        """Flag the rows of K that lie in the row space, and so are estimable."""
        if len(self.dropped) == 0:
            return np.ones(len(K), dtype=bool)
        # Test K without its estimable coefficients too, as a huge weight on one could mask others.
        worst = np.maximum(abs(self.departures(K)), abs(self.departures(K * ~self.determined)))
        return worst.max(axis=1) <= 1

    def with_rows(self, K: FloatArray) -> tuple[RowSpace, IntArray]:
        """Add independent rows from outside the space, and return the columns of N used up."""
        departures = self.departures(K)
        order = qr(departures, mode="r", pivoting=True)[1]
        used, left = order[: len(K)], np.sort(order[len(K) :])
        KN = self.times_null(K) * (abs(departures) > _NEGLIGIBLE)
        inverse = np.linalg.inv(KN[:, used])
        B = without_rounding(inverse @ KN[:, left], abs(inverse) @ abs(KN[:, left]))
        A_left, A_used = self.A[:, left], self.A[:, used]
        A = without_rounding(A_left - A_used @ B, abs(A_left) + abs(A_used) @ abs(B))
        kept = np.concatenate([self.kept, self.dropped[used]])
        grown = replace(self, kept=kept, dropped=self.dropped[left], A=np.vstack([A, B]))
        return grown, used

    def basis(self, which: IntArray | slice = slice(None)) -> FloatArray:
        """These rows of [I A], the basis of the row space."""
        kept = self.kept[which]
        M = np.zeros((len(kept), len(self.norms)))
        M[np.arange(len(kept)), kept], M[:, self.dropped] = 1, self.A[which]
        return M

    def project(self, B: FloatArray) -> FloatArray:
        """Project B's columns on the row space: find the shortest b with [I A]b = [I A]B."""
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


def choose_columns(
    R: FloatArray, tol: FloatArray, first: int | None = None
) -> tuple[IntArray, FloatArray, list[int]]:
    """Choose independent columns, given R with R′R = X′X.

    Returns the columns to keep, the lengths of all columns, and the columns that are almost at the
    cut-off. The column `first` is always kept.
    """
    lengths = column_norms(R)
    if not np.isfinite(lengths).all():
        raise GLMError(
            "A column of X is too large: its norm overflows float64. Divide it by a large number."
        )
    norms = np.where(lengths > 0, lengths, lengths[lengths > 0].min(initial=1.0))
    unit = R / norms
    scaled = unit / (tol * (_singular_values(unit).max(initial=0.0) or 1.0))
    values = _singular_values(scaled)
    rank = max(int((values > 1).sum()), first is not None)

    kept, doubtful = np.arange(len(norms)), []
    if (close := (values > 1 / CLOSE_CALL) & (values < CLOSE_CALL)).any():
        doubtful = leading_columns(np.linalg.svd(scaled, full_matrices=False)[2][close])
    if rank < len(norms):
        if first is not None:
            scaled[:, first] *= 2 * tol.max() / tol.min()
        kept = np.sort(qr(scaled, mode="r", pivoting=True)[1][:rank]).astype(np.intp)
    return kept, norms, doubtful


def spanned_by(R: FloatArray, kept: IntArray, norms: FloatArray, tol: FloatArray) -> RowSpace:
    """Build the row space of X, given that the kept columns span the others."""
    dropped = np.delete(np.arange(len(norms)), kept)
    triangle = Triangle.of(R[:, kept], R[:, dropped])
    W = np.zeros((len(norms), len(kept)))
    W[kept] = triangular_inverse(triangle.R)
    lengths = column_norms(R)
    # A product with the inverse would leave XN as long as its rounding times the condition number.
    A = W[kept] @ triangle.w
    A += W[kept] @ (triangle.w - triangle.R @ A)
    A = without_rounding(A, lengths[dropped] / lengths[kept, None])
    if not (np.isfinite(W).all() and np.isfinite(A).all()):
        raise GLMError(
            "The columns of X are too small, or differ too much in scale, for float64. Rescale "
            "them."
        )
    return RowSpace(kept, dropped, A, norms, tol, W)


def without_rounding(A: FloatArray, size: FloatArray) -> FloatArray:
    """Round entries to 0 or to a short binary fraction if they are within rounding error of it.

    `size` sets the scale of that error. Most linear dependencies have such coefficients, and once
    they are exact, the dependency holds even when the columns have very large means.
    """
    mantissa, exponent = np.frexp(A)
    short = np.ldexp(np.rint(mantissa * 2**_SHORT_BITS), exponent - _SHORT_BITS)
    noise = 2 * DATA_ROUNDING * size
    return np.where(abs(A) <= noise, 0.0, np.where(abs(A - short) <= noise, short, A))


def _singular_values(A: FloatArray) -> FloatArray:
    return np.linalg.svd(A, compute_uv=False) if A.size else np.zeros(0)


def leading_columns(directions: FloatArray) -> list[int]:
    """The columns with a non-negligible entry in any of these unit rows."""
    return np.flatnonzero((abs(directions) > _NEGLIGIBLE).any(axis=0)).tolist()


def earliest_independent(A: FloatArray) -> IntArray:
    """Going from left to right, keep each column that a change of size 1 cannot make dependent.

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
