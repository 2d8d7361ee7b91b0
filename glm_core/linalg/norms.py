"""Norms that do not overflow, and scalings that add no rounding error."""

import numpy as np

from ..inputs.types import FloatArray

EPS = float(np.finfo(np.float64).eps)
ROUNDOFF = EPS / 2  # the largest relative error of one operation
DATA_ROUNDING = 4 * EPS  # what a few operations by the caller may have left in the data
QR_ROUNDING = 16 * EPS  # what a factorization or a projection leaves, relative to its input
_FEW_ENTRIES = 128  # for which one slow call beats several quick ones
_SAFE_LENGTH = 1e140  # its square, and that of its inverse, are far inside the range of float64


def transposed(A: FloatArray) -> FloatArray:
    """A′, for each matrix of a stack."""
    return A.swapaxes(-1, -2)


def power_of_two(size: FloatArray | float) -> FloatArray:
    """The power of two in (size/2, size], or 1/2 if size is 0. Dividing by it is exact."""
    return np.ldexp(0.5, np.frexp(size)[1])


def column_norms(A: FloatArray) -> FloatArray:
    """The Euclidean length of each column, even where its square is out of range."""
    if A.size <= _FEW_ENTRIES:
        return np.hypot.reduce(A)
    lengths = np.sqrt(np.einsum("ij,ij->j", A, A))
    if lengths.min() > 1 / _SAFE_LENGTH and lengths.max() < _SAFE_LENGTH:
        return lengths
    unit = power_of_two(abs(A).max(axis=0, initial=0.0))
    A = A / unit
    return unit * np.sqrt(np.einsum("ij,ij->j", A, A))


def row_norms(A: FloatArray) -> FloatArray:
    return column_norms(A.T)


def nonzero(lengths: FloatArray) -> FloatArray:
    """Replace each zero length by 1, so that it is safe to divide by."""
    return np.where(lengths > 0, lengths, 1.0)
