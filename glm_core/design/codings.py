"""Contrast matrices, with a row for each level, and orthogonal polynomials."""

from dataclasses import dataclass

import numpy as np

from ..inputs.types import FloatArray

CODINGS = ("treatment", "sum", "helmert", "polynomial", "indicator")


def contrasts(coding: str, levels: list[str]) -> tuple[FloatArray, list[str]]:
    """The contrast matrix, equal to R's `contr.*`, and a suffix for each column's name."""
    k = len(levels)
    identity = np.eye(k)
    if coding == "indicator":
        return identity, levels
    if coding == "treatment":  # each level against the first
        return identity[:, 1:], levels[1:]
    if coding == "sum":  # each level but the last against the mean of all
        return identity[:, :-1] - identity[:, -1:], [f"S.{level}" for level in levels[:-1]]
    if coding == "helmert":  # each level against those before it
        C = np.diag(np.arange(k)) - np.triu(np.ones((k, k)), 1)
        return C[:, 1:], [f"H.{level}" for level in levels[1:]]
    scores = np.arange(k, dtype=float)
    return Polynomials.over(scores, k - 1)(scores), [f"^{degree}" for degree in range(1, k)]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials that are orthonormal over given points, and orthogonal to the constant.

    Each is x times the previous one, orthogonalized against all earlier ones. Column j of H holds
    the coefficients of that step, followed by the norm of the remainder.
    """

    points: FloatArray  # distinct and sorted
    values: FloatArray  # at the points, with the constant first
    H: FloatArray

    @classmethod
    def over(cls, x: FloatArray, degree: int) -> "Polynomials":
        points, counts = np.unique(x, return_counts=True)
        t, P = _standardized(points, points), np.full((len(points), degree + 1), len(x) ** -0.5)
        H = np.zeros((degree + 1, degree))
        for j in range(degree):
            column = t * P[:, j]
            for _ in range(2):  # the second round removes the first's rounding
                parts = (counts * column) @ P[:, : j + 1]
                column -= P[:, : j + 1] @ parts
                H[: j + 1, j] += parts
            H[j + 1, j] = np.sqrt(counts @ column**2)
            P[:, j + 1] = column / H[j + 1, j]
        return cls(points, P, H)

    def __call__(self, x: FloatArray) -> FloatArray:
        x = x.ravel()
        # At the original points the recurrence can cancel badly, so they are looked up.
        nearest = np.minimum(np.searchsorted(self.points, x), len(self.points) - 1)
        P, new = self.values[nearest], self.points[nearest] != x
        t, Q = _standardized(x[new], self.points), P[new]
        for j, parts in enumerate(self.H.T):
            Q[:, j + 1] = (t * Q[:, j] - Q[:, : j + 1] @ parts[: j + 1]) / parts[j + 1]
        P[new] = Q
        return P[:, 1:]


def _standardized(x: FloatArray, points: FloatArray) -> FloatArray:
    return (x - points[len(points) // 2]) / (np.ptp(points) or 1.0)
