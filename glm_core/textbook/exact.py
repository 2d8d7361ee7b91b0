"""Matrices of Fractions, and Gaussian elimination on them. `glm.fit` shares none of this code."""

import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..inputs.arrays import as_columns, as_floats, count, finite
from ..inputs.containers import column_kinds, require_in_memory, to_numpy
from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError
from . import work
from .work import CostedArray, formula, require_at_most

Exact: TypeAlias = NDArray[Any]

# The exponent is short, as "1e999999999" would take minutes to write out.
_NUMBER = re.compile(r"[-+]?(\d+/0*[1-9]\d*|(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?)")
_LONGEST_NUMBER = 600  # characters, which Python converts under any setting of its own limit


def exact(value: ArrayLike, name: str) -> Exact:
    """Convert each entry to its exact Fraction. The float 0.1 is not 1/10, but "0.1" is."""
    if isinstance(value, str | numbers.Number):
        return exact([value], name).reshape(())
    shape = getattr(value, "shape", None)
    shape = as_floats(_with_text_read(value, name), name).shape if shape is None else shape
    require_at_most(int(np.prod(shape)), work.MOST_ENTRIES, f"entries in {name}")
    value = _with_text_read(value, name)
    floats = finite(value if shape else [value], name)
    if hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "iloc"):  # or pandas would give all its columns one dtype first
        value = value.astype(object)
    entries = np.asarray(value, dtype=object)
    fractions = [_fraction(*pair) for pair in zip(entries.flat, floats.flat, strict=True)]
    return np.array(fractions, dtype=object).reshape(shape).view(CostedArray)


def spells_number(entry: object) -> bool:
    is_short_text = isinstance(entry, str) and len(entry) <= _LONGEST_NUMBER
    return is_short_text and _NUMBER.fullmatch(str(entry).strip()) is not None


def _with_text_read(value: Any, name: str) -> Any:
    """Replace each string among the entries with the Fraction that it spells."""
    if isinstance(value, str):
        if not spells_number(value):
            raise GLMError(
                f'{name} holds the text {value[:40]!r}; expected a number such as "1.1", "-2e-3" '
                'or "11/70". Code labels with glm.design.factor.'
            )
        return Fraction(value)
    if isinstance(value, list | tuple):
        return [_with_text_read(part, name) for part in value]
    if not hasattr(value, "__array__") or {"category", "time"} & set(column_kinds(value)):
        return value
    require_in_memory(value, name)
    array = value if isinstance(value, np.ndarray) else to_numpy(value, name)
    if array.dtype.kind in "OUT" and any(isinstance(entry, str) for entry in array.flat):
        return _with_text_read(array.tolist(), name)
    return value


def _fraction(given: object, rounded: Any) -> Fraction:
    if isinstance(given, numbers.Rational):
        return Fraction(int(given.numerator), int(given.denominator))
    return Fraction(given if isinstance(given, Decimal) else float(rounded))


def eye(n: int) -> Exact:
    return np.eye(n, dtype=object).view(CostedArray) * Fraction(1)


def column_stack(*blocks: Exact) -> Exact:
    return np.column_stack(blocks).view(CostedArray)


def inner(A: Exact, B: Exact) -> Any:
    """tr A′B."""
    return A.ravel() @ B.ravel()


def diagonal(A: Exact, B: Exact) -> Exact:
    """The diagonal of AB′."""
    return (A[:, None] @ B[:, :, None])[:, 0, 0]


def ratio(numerator: Exact | Fraction, denominator: Exact | Fraction) -> Any:
    try:
        return numerator / denominator
    except ZeroDivisionError as error:
        raise GLMError(
            "This formula divides by 0, because the fit is exact, a row of K is 0, or a leverage "
            "is 1."
        ) from error


def echelon(A: Exact) -> tuple[Exact, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    A = A.copy()
    pivots: list[int] = []
    for j in range(A.shape[1]):
        r = len(pivots)
        candidates = np.flatnonzero(A[r:, j] != 0)
        if len(candidates):
            A[[r, r + candidates[0]]] = A[[r + candidates[0], r]]
            row = A[r] / A[r, j]
            used = row != 0
            A[:, used] = A[:, used] - A[:, [j]] * row[used]
            A[r] = row
            pivots.append(j)
    return A[: len(pivots)], pivots


def rank_of(A: Exact) -> int:
    return len(echelon(A.T @ A if len(A) > A.shape[1] else A)[1])


def null_space(A: Exact) -> Exact:
    """Independent columns N with AN = 0."""
    rows, pivots = echelon(A)
    N = eye(A.shape[1])
    N[pivots] = -rows
    return np.delete(N, pivots, axis=1)


def inverse(A: Exact) -> Exact | None:
    """A⁻¹, or None if A is singular."""
    n = len(A)
    reduced, pivots = echelon(column_stack(A, eye(n)))
    return reduced[:, n:] if pivots == list(range(n)) else None


def pseudoinverse(A: Exact) -> Exact:
    """A⁺ = C′(BAC′)⁻¹B, where the rows of C span those of A, and the rows of B its columns."""
    if len(A) == A.shape[1] and (found := inverse(A)) is not None:
        return found
    C, pivots = echelon(A.T @ A if len(A) > A.shape[1] else A)
    B = C if np.array_equal(A, A.T) else A[:, pivots].T
    return C.T @ pseudoinverse(B @ A @ C.T) @ B


def determinant(S: Exact) -> Fraction:
    """The determinant of a symmetric S, or 0 if S is not positive definite."""
    if len(S) == 0 or S[0, 0] <= 0:
        return Fraction(len(S) == 0)
    return S[0, 0] * determinant(S[1:, 1:] - S[1:, :1] * (S[0, 1:] / S[0, 0]))


# Public functions for a user's own derivations. On their results, @, +, −, * and / are exact.


@formula
def matrix(A: ArrayLike) -> Exact:
    """Convert A to an array of Fractions of the same shape.

    A float stands for its exact binary value. For a tenth write "0.1", "1/10" or Fraction(1, 10).

    Returns
    -------
    ndarray of Fractions

    Examples
    --------
    >>> print(*glm.textbook.matrix([1, 0.5, "1.1", "11/70"]) / 3)
    1/3 1/6 11/30 11/210
    """
    return exact(A, "A")


@formula
def identity(n: int) -> Exact:
    """The n×n identity matrix in Fractions. Unlike `numpy.eye`, it keeps I − P_M exact.

    Returns
    -------
    ndarray of Fractions, shape (n, n)

    Examples
    --------
    >>> print(*(glm.textbook.identity(3) - glm.textbook.projection([1, 1, 1]))[0])
    2/3 -1/3 -1/3
    """
    require_at_most(count(n, "n"), work.MOST_ROWS_SQUARE, "rows in an identity")
    return eye(n)


@formula
def rank(A: ArrayLike) -> int:
    """The exact rank of A, with no tolerance.

    Parameters
    ----------
    A : array_like, shape (n, p)

    Returns
    -------
    int

    Examples
    --------
    >>> glm.textbook.rank([[1, 1, 0], [1, 0, 1], [1, 0, 1]])
    2
    """
    return rank_of(as_columns(exact(A, "A"), "A"))


@formula
def generalized_inverse(A: ArrayLike) -> Exact:
    """The Moore–Penrose inverse A⁻, which satisfies AA⁻A = A.

    Parameters
    ----------
    A : array_like, shape (n, p)

    Returns
    -------
    ndarray of Fractions, shape (p, n)

    Examples
    --------
    >>> print(glm.textbook.generalized_inverse([[1, 1], [1, 1]])[0, 0])
    1/4
    """
    A = as_columns(exact(A, "A"), "A")
    require_at_most(min(A.shape), work.MOST_ROWS_DENSE, "rows and columns in A")
    return pseudoinverse(A)
