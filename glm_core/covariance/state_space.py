"""A stationary series yᵢ = h′xᵢ whose state follows xᵢ = Fᵢxᵢ₋₁ + noise, as an ARMA process does.

Kalman's filter whitens it. With x̂ᵢ the mean of the state given the rows up to i,

    eᵢ = yᵢ − h′Fᵢx̂ᵢ₋₁,    x̂ᵢ = Fᵢx̂ᵢ₋₁ + kᵢeᵢ,    (L⁻¹y)ᵢ = eᵢ/sd(eᵢ).

The gains kᵢ come from combining neighbouring steps in pairs [1], and the recursion for x̂ is a
banded triangular system. So the work is linear in n, with no loop over the rows.

References
----------
.. [1] Särkkä and García-Fernández (2021), Temporal parallelization of Bayesian smoothers, IEEE
   Transactions on Automatic Control 66, 299–306.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import transposed
from .checks import require_definite
from .form import CovarianceForm


class StateSpace(CovarianceForm):
    def __init__(self, F: FloatArray, P: FloatArray, h: FloatArray, gaps: FloatArray) -> None:
        """F is for one step, and P is var x. A row's gap in steps is 0 if it starts a series."""
        self.n, self._model, self._gaps, self._h = len(gaps), (F, P, h), gaps, h
        require_memory((8, self.n, *F.shape), "The states of the series", "Use a lower order.")
        distinct, which = np.unique(gaps, return_inverse=True)
        F = matrix_powers(F, distinct) * (distinct > 0)[:, None, None]
        Q = P - F @ P @ transposed(F)

        # Each step alone, as if the state before it were known.
        hF, Qh = (h @ F)[:, None], (Q @ h)[:, :, None]
        variance = h[None] @ Qh
        require_definite(variance, "the series")
        steps = F - Qh * hF / variance, Q - Qh * transposed(Qh) / variance
        information = transposed(hF) * hF / variance
        filtered = _filtered_variances(*(part[which] for part in (*steps, information)))

        self._F, self._hF = F[which], hF[which]
        earlier = np.roll(filtered, 1, axis=0)
        covariance = self._F @ (earlier @ transposed(self._hF)) + Qh[which]  # of xᵢ and eᵢ
        variance = np.einsum("j,ijk->ik", h, covariance)
        self._k, self._sd = covariance / variance[:, None], np.sqrt(variance)
        self._filter = self._F - self._k * self._hF  # x̂ᵢ is this times x̂ᵢ₋₁, plus kᵢyᵢ
        self.log_determinant = float(np.log(variance).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        states = _recursion(self._filter, self._k * A[:, None])
        predicted = np.einsum("ij,ijk->ik", self._hF[:, 0], np.roll(states, 1, axis=0))
        return (A - predicted) / self._sd

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        A = A / self._sd
        later = np.roll(transposed(self._hF) * A[:, None], -1, axis=0)
        return A - (self._k * _recursion(self._filter, later, backward=True)).sum(axis=1)

    def colour(self, A: FloatArray) -> FloatArray:
        return self._h @ _recursion(self._F, self._k * (self._sd * A)[:, None])

    def variances(self) -> FloatArray:
        _, P, h = self._model
        return np.full(self.n, h @ P @ h)

    def times(self, A: FloatArray) -> FloatArray:
        states = _recursion(self._F, self._h[:, None] * A[:, None], backward=True)
        return self.colour(self._sd * (self._k * states).sum(axis=1))

    def precision_roots(self) -> FloatArray:
        """Row i enters its own eᵢ, and the later ones through x̂ᵢ, about which they tell N."""
        squares, N = self._sd[:, 0] ** -2, np.zeros(self._F.shape[1:])
        own = transposed(self._hF) * self._hF * squares[:, None, None]
        for i in reversed(range(self.n)):
            squares[i] += self._k[i, :, 0] @ N @ self._k[i, :, 0]
            N = own[i] + self._filter[i].T @ N @ self._filter[i]
        return np.sqrt(squares)

    def subset(self, rows: IntArray) -> StateSpace:
        time, series = np.cumsum(self._gaps)[rows], np.cumsum(self._gaps == 0)[rows]
        return StateSpace(*self._model, np.append(0, np.diff(time) * (np.diff(series) == 0)))


def matrix_powers(F: FloatArray, exponents: FloatArray) -> FloatArray:
    """F to each whole power, by repeated squaring."""
    powers, left = np.tile(np.eye(len(F)), (len(exponents), 1, 1)), exponents.astype(np.int64)
    while left.any():
        is_odd = left % 2 == 1
        powers[is_odd] = powers[is_odd] @ F
        F, left = F @ F, left // 2
    return powers


def _filtered_variances(A: FloatArray, C: FloatArray, J: FloatArray) -> FloatArray:
    """var(xᵢ | y₀, …, yᵢ) for each step i.

    Given its own y and the state x before it, a step ends with the mean Ax + ⋯ and the variance C.
    Its y holds the information J on x. Two steps in a row make one step of the same kind.
    """
    if len(A) == 1:
        return C
    identity, first, second = np.eye(A.shape[1]), slice(0, len(A) - 1, 2), slice(1, None, 2)
    shrinkage = np.linalg.inv(identity + C[first] @ J[second])
    onward = A[second] @ shrinkage
    found = C.copy()
    found[second] = _filtered_variances(
        onward @ A[first],
        onward @ C[first] @ transposed(A[second]) + C[second],
        transposed(A[first]) @ J[second] @ shrinkage @ A[first] + J[first],
    )
    before = found[1:-1:2]
    smoothed = np.linalg.solve(identity + before @ J[2::2], before)
    found[2::2] += A[2::2] @ smoothed @ transposed(A[2::2])
    return found


def _recursion(T: FloatArray, b: FloatArray, *, backward: bool = False) -> FloatArray:
    """The x, (n, r, k), with xᵢ = Tᵢxᵢ₋₁ + bᵢ; or backward, with xᵢ = Tᵢ₊₁′xᵢ₊₁ + bᵢ."""
    if not b.size:
        return b
    n, r, _ = b.shape
    bands = np.zeros((n, r, 2 * r))
    for j in range(r):
        bands[:-1, j, r - j : 2 * r - j] = -T[1:, :, j]
    trans = "T" if backward else "N"
    x = lapack.dtbtrs(bands.reshape(n * r, -1).T, b.reshape(n * r, -1), "L", trans, "U")[0]
    return x.reshape(b.shape)
