"""X′X, X′y and y′y to more digits than float64 holds, with a bound on their error.

Leading axes are a stack.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import column_products
from ..linalg.norms import ROUNDOFF, nonzero, power_of_two, transposed
from ..linalg.triangles import inverse_root
from .doubled import DOUBLED_EPS, FULL_SLICES, Doubled, product, product_error, rounded

# Up to this many columns, products with XA in two slices are as accurate as XA from two slices.
_FEW_COLUMNS = 160
# The product of two grids, relative to the largest partial sum, that leaves all sums exact: 2⁻⁵³,
# with 2 bits to spare for each grid that is not a power of two.
_EXACT_GRIDS = 2.0**-49
_NO_LENGTH = 1e-120  # stands in for 0 as a divisor
# Ridges for the unit columns and then for each new basis: above the noise of doubled precision,
# and above that of float64.
_DOUBLED_RIDGE, _RIDGE = 4 * DOUBLED_EPS, 1e-13


class Square(NamedTuple):
    """All the products A′A of some rows, with an `error` as in `CrossProducts`."""

    AA: Doubled
    error: FloatArray

    def __add__(self, other: Square) -> Square:  # type: ignore[override]
        return Square(self.AA + other.AA, np.hypot(self.error, other.error))


class CrossProducts:
    """XA = X′[X y], and the sums of squares of y.

    The responses' products with each other are not formed, as there may be very many. The product
    of columns i and j is off by at most errorᵢ‖column j‖ + ‖column i‖errorⱼ.
    """

    def __init__(self, XA: Doubled, yy: Doubled, error: FloatArray) -> None:
        self.XA = XA  # (p, p + m)
        self.yy = yy  # (1, m)
        self.error = error  # (1, p + m), and 0 for a column that needed no rounding
        self.p = XA.hi.shape[-2]
        self._lengths: FloatArray | None = None

    @staticmethod
    def from_square(AA: Doubled, error: FloatArray, p: int) -> CrossProducts:
        """Take them from A′A for A = [X y], whose first p columns are X."""
        yy = AA[..., p:, p:]
        return CrossProducts(AA[..., :p, :], yy.apply(diagonal_row), error)

    def __add__(self, other: CrossProducts) -> CrossProducts:
        yy = self.yy + other.yy if self.yy.hi.size else self.yy
        return CrossProducts(self.XA + other.XA, yy, np.hypot(self.error, other.error))

    @property
    def XX(self) -> FloatArray:
        return self.XA.hi[..., : self.p]

    @property
    def Xy(self) -> FloatArray:
        return self.XA.hi[..., self.p :]

    def squares(self) -> Doubled:
        """The sums of squares of all the columns, as a row."""
        return Doubled.join([self.XA.apply(diagonal_row), self.yy], axis=-1)

    def lengths(self) -> FloatArray:
        """The lengths of all the columns, as a row."""
        if self._lengths is None:
            squares = np.concatenate([diagonal_row(self.XA.hi), self.yy.hi], axis=-1)
            self._lengths = np.sqrt(abs(squares))
        return self._lengths

    def is_finite(self) -> bool:
        return math.isfinite(self.lengths().sum() + self.error.sum())

    def inflation(self) -> FloatArray:
        """The uncentred variance inflation of each column of X and y, up to about 10¹²."""
        p, lengths = self.p, nonzero(self.lengths()[0])
        correlations = self.XA.hi / lengths / lengths[:p, None]
        W = inverse_root(correlations[:, :p] + p**0.5 * _RIDGE * np.eye(p))
        r_squared = ((W.T @ correlations[:, p:]) ** 2).sum(axis=0)
        return np.append((W * W).sum(axis=1), 1 / abs(1 - r_squared))

    def improved(self, columns: IntArray, finer: Square) -> CrossProducts:
        """Replace the products among these columns of X with more accurate ones.

        The error in their products with the other columns is then charged to those others.
        """
        XA, d = self.XA.apply(np.copy), self.lengths()
        XA[columns[:, None], columns] = finer.AA
        error = self.error + d * (self.error / nonzero(d))[:, columns].max()
        error[:, columns] = finer.error
        return CrossProducts(XA, self.yy, error)

    def scaled(self, units: FloatArray) -> CrossProducts:
        """Multiply the columns by these powers of two, (1, p + m)."""
        of_X, of_y = transposed(units[..., : self.p]), units[..., self.p :]
        XA, yy = self.XA.scaled(units).scaled(of_X), self.yy.scaled(of_y).scaled(of_y)
        return CrossProducts(XA, yy, self.error * units)

    def regression(self, p: int, responses: IntArray) -> CrossProducts:
        """Keep only the first p columns as X, and these other columns as y."""
        columns = np.append(np.arange(p), responses)
        return CrossProducts(
            self.XA[:p, columns], self.squares()[:, responses], self.error[:, columns]
        )

    def of_residuals(
        self, B: Doubled, d: FloatArray, *, fine: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """X′XW, X′e and e′e, where B = [W β] and e = y − Xβ, with no loss from cancellation.

        `d` is `lengths()`. `fine` takes the full doubled precision, for cross-products that have
        it. The last result is what this work adds to `error`, as a share of each length.
        """
        r = B.hi.shape[-1] - self.yy.hi.shape[-1]
        if fine or self.p > _FEW_COLUMNS:
            XXW, Xe, ye, rounding = self._in_many_slices(B, r, d, FULL_SLICES if fine else 3)
        else:
            XXW, Xe, ye, rounding = self._in_two_slices(B, r, d)
        return XXW, Xe, ye - column_products(B.hi[..., r:], Xe), rounding + DOUBLED_EPS / 2

    def _in_many_slices(
        self, B: Doubled, r: int, d: FloatArray, slices: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """X′XW, X′e, y′e and their rounding. In these units no entry of XA reaches 4."""
        p, units = self.p, transposed(power_of_two(d[..., : self.p]))
        XA, B = self.XA.scaled(1 / units), B.scaled(units)
        XXB = product(XA[..., :p].scaled(1 / transposed(units)), B, slices).scaled(units)
        fitted = product(XA[..., p:].T, B[..., r:], slices, diagonal=True)
        Xe, ye = self.XA[..., p:] - XXB[..., r:], self.yy - fitted
        return XXB.hi[..., :r], Xe.hi, ye.hi, 4 * product_error(p, slices)

    def _in_two_slices(
        self, B: Doubled, r: int, d: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """X′XW, X′e, y′e and their rounding, in a quarter of the calls.

        As |XAᵢⱼ| ≤ dᵢdⱼ, the grids are known without a search. XA = XA₁ + XA₂ and B = B₁ + B₂,
        where XA₁B₁ is exact and the rest is small.
        """
        p, XA = self.p, self.XA
        XA_grid = (_EXACT_GRIDS * p) ** 0.5  # which makes the errors from XA₂ and B₂ equal
        d_X = transposed(d[..., :p]) + _NO_LENGTH
        XA1, XA2 = rounded(XA, d_X * (XA_grid / ROUNDOFF / 2) * d)
        sizes = transposed(d_X) @ abs(B.hi)
        B1, B2 = rounded(B, _EXACT_GRIDS / XA_grid / ROUNDOFF / 2 / d_X * sizes)

        exact = XA1[..., :p] @ B1
        rest = XA2[..., :p] @ B1 + XA.hi[..., :p] @ B2
        beta1, beta2, Xy1, Xy2 = B1[..., r:], B2[..., r:], XA1[..., p:], XA2[..., p:]
        Xe = (Xy1 - exact[..., r:]) + (Xy2 - rest[..., r:])
        ye = self.yy.hi - column_products(Xy1, beta1)
        ye -= np.add.reduce(Xy2 * beta1 + self.Xy * beta2, axis=-2, keepdims=True)
        if self.yy.lo is not None:
            ye += self.yy.lo
        return exact[..., :r] + rest[..., :r], Xe, ye, (p + 4) * ROUNDOFF * XA_grid


def diagonal_row(A: FloatArray) -> FloatArray:
    return A if A.shape[-2:] == (1, 1) else A.diagonal(0, -2, -1)[..., None, :]


def short_columns(G: Doubled) -> FloatArray:
    """R with R′R = G = X′X, as good for deciding the rank as the triangle of a QR of X.

    Each round of Cholesky with a ridge [1] brings directions up to 10⁶ times shorter into view,
    until XB is orthonormal. Then R = (XB)′X. It is NaN if G is indefinite.

    References
    ----------
    .. [1] Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa (2020), Shifted Cholesky QR for
       computing the QR factorization of ill-conditioned matrices, SIAM Journal on Scientific
       Computing 42, A477–A503.
    """
    units, identity = power_of_two(np.sqrt(G.hi.diagonal())), np.eye(len(G.hi))
    G = G.scaled(1 / units / units[:, None])
    B, ZZ = identity, G.hi
    for _ in range(2):
        B = B @ inverse_root(ZZ + len(ZZ) ** 0.5 * _RIDGE * identity)
        GB = product(G, Doubled(B), FULL_SLICES)
        ZZ = product(Doubled(B.T), GB, FULL_SLICES).hi + _DOUBLED_RIDGE * B.T @ B
    return (GB.hi @ inverse_root(ZZ)).T * units
