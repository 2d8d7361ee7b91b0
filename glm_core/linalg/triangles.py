"""Householder QR of a tall [X y], a block of rows at a time, without forming Q.

    Q′[X y] = [R  w]
              [0  t]

R, w and ‖t‖ are all that least squares needs, and two such triples merge by one more QR.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from ..inputs.types import FloatArray, IntArray
from .blocks import merge_as_tree, row_slices
from .norms import column_norms

# SciPy's LAPACK is cheaper to call than NumPy's. Past this order it would start its own
# threads, and those compete with the threads of NumPy's products around it.
_SMALL = 32
_LARGE = 1000  # past this order that matters less than NumPy's work on the zeros of a triangle
# The fastest number of columns in a panel, by trial, for widths below each limit.
_PANELS = (32, 4), (128, 8), (math.inf, 16)
_WORK = 64  # the largest block size of LAPACK's dormqr


class Triangle(NamedTuple):
    R: FloatArray  # (k, p), k ≤ p; fewer than p rows are simply kept as they came
    w: FloatArray  # (k, m)
    rest: FloatArray  # (m,), ‖t‖

    @staticmethod
    def of(X: FloatArray, y: FloatArray) -> Triangle:
        """The QR decomposition of one block of rows."""
        (n, p), m = X.shape, y.shape[1]
        if n < p:
            return Triangle(X.copy(), y.copy(), np.zeros(m))
        return Triangle(np.zeros((p, p)), np.zeros((p, m)), np.zeros(m))._stacked_on(X, y, 0)

    def merge(self, other: Triangle) -> Triangle:
        p = self.R.shape[1]
        if len(self.R) == len(other.R) == p:
            both = self._stacked_on(other.R, other.w, p)
        else:
            both = Triangle.of(np.vstack([self.R, other.R]), np.vstack([self.w, other.w]))
        return Triangle(both.R, both.w, np.hypot(both.rest, np.hypot(self.rest, other.rest)))

    def _stacked_on(self, X: FloatArray, y: FloatArray, triangular_rows: int) -> Triangle:
        """The QR of this triangle stacked on [X y]. Its `rest` leaves out `self.rest`."""
        R, w, p = self.R, self.w, X.shape[1]
        if p > 0:
            panel = min(p, next(size for below, size in _PANELS if p < below))
            R, V, S, _ = lapack.dtpqrt(triangular_rows, panel, R, X)
            if y.shape[1] > 0:
                w, y, _ = lapack.dtpmqrt(triangular_rows, V, S, w, y, trans="T")
        return Triangle(R, w, column_norms(y))

    def is_finite(self) -> bool:
        return all(np.isfinite(A).all() for A in (self.R, self.w, self.rest))


def tall_qr(blocks: Iterable[tuple[FloatArray, FloatArray]]) -> Triangle:
    return merge_as_tree((Triangle.of(X, y) for X, y in blocks), Triangle.merge)


def tall_triangle(A: FloatArray) -> FloatArray:
    """R with R′R = A′A, which is triangular unless A has fewer rows than columns."""
    return tall_qr((A[rows], A[rows, :0]) for rows in row_slices(*A.shape)).R


def graded_qr(X: FloatArray, y: FloatArray) -> tuple[Triangle, IntArray, FloatArray]:
    """QR for rows of very different sizes, with an error that is small in each row.

    That takes the largest rows first and pivoted columns [1]. Returns the triangle of
    X[:, pivots], the pivots, and the length of y beyond its first p rows.

    References
    ----------
    .. [1] Cox and Higham (1998), Stability of Householder QR factorization for weighted least
       squares problems, in Numerical Analysis 1997, Pitman Research Notes 380, 57–73.
    """
    order = np.argsort(-abs(X).max(axis=1), kind="stable")
    (V, tau), R, pivots = qr(X[order], mode="raw", pivoting=True, check_finite=False)
    y, p = y[order], X.shape[1]
    w = lapack.dormqr("L", "T", V, tau, y, lwork=_WORK * y.shape[1])[0]
    return Triangle(R, w[:p], column_norms(w[p:])), pivots, column_norms(y[p:])


def triangle_of(A: FloatArray) -> FloatArray:
    """The R factor of A = QR, for one matrix with few rows or for a stack of them."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def triangular_inverse(R: FloatArray) -> FloatArray:
    """R⁻¹ for an upper triangular R, by back-substitution. A zero pivot gives NaN."""
    if 0 < len(R) <= _SMALL or len(R) > _LARGE:
        W, failed = lapack.dtrtri(R)
        return np.full_like(R, np.nan) if failed else W
    try:
        return np.linalg.inv(R)
    except np.linalg.LinAlgError:
        return np.full_like(R, np.nan)


def inverse_root(G: FloatArray) -> FloatArray:
    """W = R⁻¹ with R′R = G, for one G or a stack; NaN where G is not positive definite.

    Only the upper triangle of G is read.
    """
    if G.ndim == 3:
        return _inverse_roots(G)
    if 0 < len(G) <= _SMALL:
        R, failed = lapack.dpotrf(G)
        return np.full_like(G, np.nan) if failed else triangular_inverse(R)
    try:
        return triangular_inverse(np.linalg.cholesky(G.T).T)
    except np.linalg.LinAlgError:
        return np.full_like(G, np.nan)


def _inverse_roots(G: FloatArray) -> FloatArray:
    """Run Cholesky's algorithm on a whole stack. LAPACK would stop at the first G that fails."""
    R = G.transpose(1, 2, 0).copy()
    W = np.zeros_like(R)
    for j in range(len(R)):
        R[j, j:] -= np.einsum("ik,ijk->jk", R[:j, j], R[:j, j:])
        R[j, j:] /= np.sqrt(R[j, j])
        W[j, j] = 1 / R[j, j]
        W[:j, j] = -np.einsum("ilk,lk->ik", W[:j, :j], R[:j, j]) * W[j, j]
    return W.transpose(2, 0, 1).copy()
