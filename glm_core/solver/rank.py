"""The rank of X. Every fit applies the rule of `linalg.row_space` here, to shifted columns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.norms import column_norms, transposed
from ..linalg.row_space import CLOSE_CALL, RowSpace, choose_columns, spanned_by, without_rounding
from ..linalg.triangles import inverse_root, triangle_of, triangular_inverse
from ..precision.cross_products import CrossProducts, short_columns
from ..precision.doubled import DOUBLED_EPS, Doubled
from ..precision.origin import Origin

# A column varies, and is not just the constant again, if this share of it is not constant.
_VARIES = 1e-6
# No decision is needed where every singular value is some 300 times the cut-off or more.
_CLEAR = 1e-5
# With this as rank_tol, a clearly full rank means that Cholesky in float64 has a few digits.
_CHOLESKY_TOL = 1e-10
# With this as rank_tol, it means that the condition number is within the limit for 12 digits.
_AS_GIVEN_TOL = 1e-12


def needs_no_decision(W: FloatArray, noise: FloatArray) -> Any:
    """Whether W = R⁻¹ shows a full rank, even if each column is off by its entry of `noise`.

    Leading axes are a stack.
    """
    scaled = transposed(noise) * W
    return np.add.reduce(scaled * scaled, axis=(-2, -1)) < _CLEAR / max(noise.shape[-1], 1)


def is_well_conditioned(condition: Any, tol: FloatArray) -> Any:
    """Whether the rank is clearly full, given a bound on ‖W‖ for columns of length 1."""
    return (condition * max(_CHOLESKY_TOL, *tol.tolist())) ** 2 < _CLEAR / len(tol)


def is_plainly_full_rank(
    W: FloatArray, products: CrossProducts, origin: Origin, tol: FloatArray
) -> Any:
    """Whether W, from Cholesky in float64, is roughly right and shows X to be of full rank."""
    lengths = products.lengths()[..., : products.p]
    is_plain = needs_no_decision(W, lengths * np.maximum(tol, _CHOLESKY_TOL))
    if not origin.is_shifted:
        return is_plain
    as_given = lengths + abs(origin.center / origin.value) * lengths[..., origin.constant, None]
    W_as_given = abs(W)  # at most
    W_as_given[..., origin.constant, :] += (abs(origin.center / origin.value) @ abs(W))[..., 0, :]
    return is_plain & needs_no_decision(W_as_given, as_given * np.maximum(tol, _AS_GIVEN_TOL))


def decide_rank(R: FloatArray, origin: Origin, tol: FloatArray) -> RowSpace:
    """Find the row space of X, given R with R′R = Z′Z for the shifted columns Z.

    Dependencies are found before the origin can magnify their rounding.
    """
    c = origin.constant
    kept, norms, doubtful = choose_columns(origin.unshift(R), tol, first=c)
    row_space = spanned_by(R, kept, norms, tol)
    A, dropped = row_space.A, row_space.dropped
    if c is not None and len(dropped):
        A[kept == c] += (origin.center[:, dropped] - origin.center[:, kept] @ A) / origin.value
        # A column that varies, but by no more than its rounding, is also a close call.
        lengths = column_norms(R)
        one, others = R[:, c] / lengths[c], R[:, dropped]
        variation = column_norms(others - np.outer(one, one @ others))
        varies = variation > _VARIES * lengths[dropped]
        doubtful += dropped[varies & (variation < CLOSE_CALL * (tol * norms)[dropped])].tolist()
    W = origin.unshift_coefficients(Doubled(row_space.W)).hi
    A = without_rounding(A, abs(A))
    return replace(row_space, A=A, W=W, doubtful=tuple(sorted({*doubtful})))


def rank_from(
    products: CrossProducts, origin: Origin, tol: FloatArray, units: Any = 1.0
) -> RowSpace | None:
    """Find the row space from cross-products, and mark any dependency that their error may fake.

    `units` are those in which the columns were measured.
    """
    p = len(tol)
    if np.isnan(R := short_columns(products.XA[:p, :p]) * units).any():
        return None
    row_space = decide_rank(R, origin, tol)
    N, d = abs(row_space.null_basis()), column_norms(R)
    errors = 2 * products.error[0, :p] * units + DOUBLED_EPS * d
    hidden = np.sqrt(errors @ N) * np.sqrt(d @ N)  # how long XN could really be
    unsure = row_space.dropped[CLOSE_CALL * hidden > (tol * row_space.norms) @ N]
    return replace(row_space, doubtful=tuple(sorted({*row_space.doubtful, *unsure.tolist()})))


def start_on(products: CrossProducts, row_space: RowSpace) -> FloatArray:
    """Compute a rough W from the kept columns alone."""
    kept = row_space.kept
    G, W = products.XA[np.ix_(kept, kept)], np.zeros(row_space.W.shape)
    W[kept] = inverse_root(G.hi)
    if not needs_no_decision(W[kept], products.lengths()[:, kept] * _CHOLESKY_TOL):
        W[kept] = triangular_inverse(triangle_of(short_columns(G)))
    return W
