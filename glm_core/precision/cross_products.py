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

# Up to this many columns, products with G in two slices are as accurate as G from two slices.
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
    """G = X′[X y], and the sums of squares of y. The responses' products with each other are not
    formed, as there may be very many.

    The product of columns i and j is off by at most errorᵢ‖column j‖ + ‖column i‖errorⱼ.
    """

    def __init__(self, G: Doubled, yy: Doubled, error: FloatArray) -> None:
        self.G = G  # (p, p + m)
        self.yy = yy  # (1, m)
        self.error = error  # (1, p + m), and 0 for a column that needed no rounding
        self.p = G.hi.shape[-2]
        self._lengths: FloatArray | None = None

    @staticmethod
    def from_square(AA: Doubled, error: FloatArray, p: int) -> CrossProducts:
        """From all the products of A = [X y], whose first p columns are X."""
        yy = AA[..., p:, p:]
        return CrossProducts(AA[..., :p, :], yy.apply(diagonal_row), error)

    def __add__(self, other: CrossProducts) -> CrossProducts:
        yy = self.yy + other.yy if self.yy.hi.size else self.yy
        return CrossProducts(self.G + other.G, yy, np.hypot(self.error, other.error))

    @property
    def XX(self) -> FloatArray:
        return self.G.hi[..., : self.p]

    @property
    def Xy(self) -> FloatArray:
        return self.G.hi[..., self.p :]

    def squares(self) -> Doubled:
        """The sums of squares of all the columns, as a row."""
        return Doubled.join([self.G.apply(diagonal_row), self.yy], axis=-1)

    def lengths(self) -> FloatArray:
        """Of all the columns, as a row."""
        if self._lengths is None:
            squares = np.concatenate([diagonal_row(self.G.hi), self.yy.hi], axis=-1)
            self._lengths = np.sqrt(abs(squares))
        return self._lengths

    def is_finite(self) -> bool:
        return math.isfinite(self.lengths().sum() + self.error.sum())

    def inflation(self) -> FloatArray:
        """The variance inflation of each column of X and y, about 0. It stops near 10¹²."""
        p, lengths = self.p, nonzero(self.lengths()[0])
        correlations = self.G.hi / lengths / lengths[:p, None]
        W = inverse_root(correlations[:, :p] + p**0.5 * _RIDGE * np.eye(p))
        r_squared = ((W.T @ correlations[:, p:]) ** 2).sum(axis=0)
        return np.append((W * W).sum(axis=1), 1 / abs(1 - r_squared))

    def improved(self, columns: IntArray, finer: Square) -> CrossProducts:
        """With finer products among these columns of X.

        The error in their products with the other columns is then charged to those others.
        """
        G, d = self.G.apply(np.copy), self.lengths()
        G[columns[:, None], columns] = finer.AA
        error = self.error + d * (self.error / nonzero(d))[:, columns].max()
        error[:, columns] = finer.error
        return CrossProducts(G, self.yy, error)

    def scaled(self, units: FloatArray) -> CrossProducts:
        """For columns multiplied by these powers of two, (1, p + m)."""
        of_X, of_y = transposed(units[..., : self.p]), units[..., self.p :]
        G, yy = self.G.scaled(units).scaled(of_X), self.yy.scaled(of_y).scaled(of_y)
        return CrossProducts(G, yy, self.error * units)

    def regression(self, p: int, responses: IntArray) -> CrossProducts:
        """With only the first p columns as X, and these others as y."""
        columns = np.append(np.arange(p), responses)
        return CrossProducts(
            self.G[:p, columns], self.squares()[:, responses], self.error[:, columns]
        )

    def of_residuals(
        self, B: Doubled, d: FloatArray, *, fine: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """X′XW, X′r and r′r, where B = [W β] and r = y − Xβ, with no loss from cancellation.

        `d` is `lengths()`. `fine` takes the full doubled precision, for cross-products that have
        it. The last result is what this work adds to `error`, as a share of each length.
        """
        r = B.hi.shape[-1] - self.yy.hi.shape[-1]
        if fine or self.p > _FEW_COLUMNS:
            XXW, Xr, yr, rounding = self._in_many_slices(B, r, d, FULL_SLICES if fine else 3)
        else:
            XXW, Xr, yr, rounding = self._in_two_slices(B, r, d)
        return XXW, Xr, yr - column_products(B.hi[..., r:], Xr), rounding + DOUBLED_EPS / 2

    def _in_many_slices(
        self, B: Doubled, r: int, d: FloatArray, slices: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """X′XW, X′r, y′r and their rounding. In these units no entry of G reaches 4."""
        p, units = self.p, transposed(power_of_two(d[..., : self.p]))
        G, B = self.G.scaled(1 / units), B.scaled(units)
        XXB = product(G[..., :p].scaled(1 / transposed(units)), B, slices).scaled(units)
        fitted = product(G[..., p:].T, B[..., r:], slices, diagonal=True)
        Xr, yr = self.G[..., p:] - XXB[..., r:], self.yy - fitted
        return XXB.hi[..., :r], Xr.hi, yr.hi, 4 * product_error(p, slices)

    def _in_two_slices(
        self, B: Doubled, r: int, d: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """The same in a quarter of the calls, as |Gᵢⱼ| ≤ dᵢdⱼ gives the grids without a search.

        G = G₁ + G₂ and B = B₁ + B₂, where G₁B₁ is exact and the rest is small.
        """
        p, G = self.p, self.G
        G_grid = (_EXACT_GRIDS * p) ** 0.5  # which makes the errors from G₂ and B₂ equal
        d_X = transposed(d[..., :p]) + _NO_LENGTH
        G1, G2 = rounded(G, d_X * (G_grid / ROUNDOFF / 2) * d)
        sizes = transposed(d_X) @ abs(B.hi)
        B1, B2 = rounded(B, _EXACT_GRIDS / G_grid / ROUNDOFF / 2 / d_X * sizes)

        exact = G1[..., :p] @ B1
        rest = G2[..., :p] @ B1 + G.hi[..., :p] @ B2
        beta1, beta2, Xy1, Xy2 = B1[..., r:], B2[..., r:], G1[..., p:], G2[..., p:]
        Xr = (Xy1 - exact[..., r:]) + (Xy2 - rest[..., r:])
        yr = self.yy.hi - column_products(Xy1, beta1)
        yr -= np.add.reduce(Xy2 * beta1 + self.Xy * beta2, axis=-2, keepdims=True)
        if self.yy.lo is not None:
            yr += self.yy.lo
        return exact[..., :r] + rest[..., :r], Xr, yr, (p + 4) * ROUNDOFF * G_grid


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
