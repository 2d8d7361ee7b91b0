"""A stationary series yᵢ = h′xᵢ whose state follows xᵢ = Fᵢxᵢ₋₁ + noise, as an ARMA process does.

The Kalman filter whitens it. With x̂ᵢ the mean of the state given the rows up to i,

    eᵢ = yᵢ − h′Fᵢx̂ᵢ₋₁,    x̂ᵢ = Fᵢx̂ᵢ₋₁ + gᵢeᵢ,    (L⁻¹y)ᵢ = eᵢ/sd(eᵢ).

The gains gᵢ come from combining neighbouring steps in pairs [1], and the recursion for x̂ is a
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
        """F is the transition over one step, and P is the covariance of the state.

        `gaps` holds each row's number of steps since the previous row, or 0 if it starts a series.
        """
        self.n, self._model, self._gaps, self._h = len(gaps), (F, P, h), gaps, h
        require_memory((8, self.n, *F.shape), "The Kalman filter", "Use a lower ARMA order.")
        distinct, which = np.unique(gaps, return_inverse=True)
        F = matrix_powers(F, distinct) * (distinct > 0)[:, None, None]
        noise = P - F @ P @ transposed(F)

        # First filter each step by itself, as if the previous state were known.
        hF, noise_h = (h @ F)[:, None], (noise @ h)[:, :, None]
        variance = h[None] @ noise_h
        require_definite(variance, "the series")
        steps = F - noise_h * hF / variance, noise - noise_h * transposed(noise_h) / variance
        information = transposed(hF) * hF / variance
        filtered = _filtered_variances(*(part[which] for part in (*steps, information)))

        self._F, self._hF = F[which], hF[which]
        earlier = np.roll(filtered, 1, axis=0)
        covariance = self._F @ (earlier @ transposed(self._hF)) + noise_h[which]  # of xᵢ and eᵢ
        variance = np.einsum("j,ijk->ik", h, covariance)
        self._gain, self._sd = covariance / variance[:, None], np.sqrt(variance)
        self._filter = self._F - self._gain * self._hF  # x̂ᵢ is this times x̂ᵢ₋₁, plus gᵢyᵢ
        self.log_determinant = float(np.log(variance).sum())

    def whiten(self, A: FloatArray) -> FloatArray:
        states = _recursion(self._filter, self._gain * A[:, None])
        predicted = np.einsum("ij,ijk->ik", self._hF[:, 0], np.roll(states, 1, axis=0))
        return (A - predicted) / self._sd

    def whiten_transposed(self, A: FloatArray) -> FloatArray:
        A = A / self._sd
        later = np.roll(transposed(self._hF) * A[:, None], -1, axis=0)
        return A - (self._gain * _recursion(self._filter, later, backward=True)).sum(axis=1)

    def colour(self, A: FloatArray) -> FloatArray:
        return self._h @ _recursion(self._F, self._gain * (self._sd * A)[:, None])

    def variances(self) -> FloatArray:
        _, P, h = self._model
        return np.full(self.n, h @ P @ h)

    def times(self, A: FloatArray) -> FloatArray:
        states = _recursion(self._F, self._h[:, None] * A[:, None], backward=True)
        return self.colour(self._sd * (self._gain * states).sum(axis=1))

    def precision_roots(self) -> FloatArray:
        """yᵢ affects eᵢ directly, and later e through x̂ᵢ. N is their information about x̂ᵢ."""
        squares, N = self._sd[:, 0] ** -2, np.zeros(self._F.shape[1:])
        own = transposed(self._hF) * self._hF * squares[:, None, None]
        for i in reversed(range(self.n)):
            squares[i] += self._gain[i, :, 0] @ N @ self._gain[i, :, 0]
            N = own[i] + self._filter[i].T @ N @ self._filter[i]
        return np.sqrt(squares)

    def subset(self, rows: IntArray) -> StateSpace:
        time, series = np.cumsum(self._gaps)[rows], np.cumsum(self._gaps == 0)[rows]
        return StateSpace(*self._model, np.append(0, np.diff(time) * (np.diff(series) == 0)))


def matrix_powers(F: FloatArray, exponents: FloatArray) -> FloatArray:
    """F raised to each of the integer `exponents`, by repeated squaring."""
    powers, left = np.tile(np.eye(len(F)), (len(exponents), 1, 1)), exponents.astype(np.int64)
    while left.any():
        is_odd = left % 2 == 1
        powers[is_odd] = powers[is_odd] @ F
        F, left = F @ F, left // 2
    return powers


def _filtered_variances(A: FloatArray, C: FloatArray, J: FloatArray) -> FloatArray:
    """var(xᵢ | y₀, …, yᵢ) for each step i.

    Given the previous state x and the step's own y, the new state has the mean Ax + constant and
    the variance C. J is the information that this y gives about x. Two consecutive steps combine
    into one step of the same kind, so the problem is halved recursively.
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


def _recursion(F: FloatArray, b: FloatArray, *, backward: bool = False) -> FloatArray:
    """Solve xᵢ = Fᵢxᵢ₋₁ + bᵢ, or if `backward`, xᵢ = Fᵢ₊₁′xᵢ₊₁ + bᵢ. x has the shape of b."""
    if not b.size:
        return b
    n, order, _ = b.shape
    bands = np.zeros((n, order, 2 * order))
    for j in range(order):
        bands[:-1, j, order - j : 2 * order - j] = -F[1:, :, j]
    trans = "T" if backward else "N"
    x = lapack.dtbtrs(bands.reshape(n * order, -1).T, b.reshape(n * order, -1), "L", trans, "U")[0]
    return x.reshape(b.shape)
