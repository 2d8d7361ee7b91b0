"""Lengths and scalings that neither overflow nor round."""

import numpy as np

from .._types import FloatArray

EPS = float(np.finfo(np.float64).eps)


def power_of_two(size: FloatArray | float) -> FloatArray:
    """The power of two in (size/2, size], by which division is exact; 1/2 for a size of 0."""
    return np.ldexp(0.5, np.frexp(size)[1])


def column_norms(A: FloatArray) -> FloatArray:
    """The Euclidean length of each column, even where its square is out of range."""
    if A.size <= 128:  # slow for each entry, but one call
        return np.hypot.reduce(A)
    lengths = np.sqrt(np.einsum("ij,ij->j", A, A))
    if lengths.min() > 1e-140 and lengths.max() < 1e140:
        return lengths
    unit = power_of_two(abs(A).max(axis=0, initial=0.0))
    A = A / unit
    return unit * np.sqrt(np.einsum("ij,ij->j", A, A))


def row_norms(A: FloatArray) -> FloatArray:
    return column_norms(A.T)


def largest(values: FloatArray) -> float:
    """The maximum, or NaN if there is one; quicker than `max` for a single value."""
    return values.item() if values.size == 1 else float(values.max())


def nonzero(lengths: FloatArray) -> FloatArray:
    """Lengths to divide by: a zero vector is left as it is."""
    return np.where(lengths > 0, lengths, 1.0)
