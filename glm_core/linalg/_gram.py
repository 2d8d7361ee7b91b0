"""Cross-products of blocks of rows: the passes of Cholesky-QR, correction and refinement."""

from collections.abc import Iterable
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._types import FloatArray
from ._doubled import Doubled, inner_products
from ._tall_qr import SMALL, merge_as_tree

# Z′r is added up in runs of this many rows, as rounding grows with the length of a sum.
RUN = 256
_NOTHING = np.empty(0)


class CrossProducts(NamedTuple):
    G: FloatArray  # Z′Z, or empty if it was not asked for
    g: FloatArray  # Z′r, (p, m)
    squares: FloatArray  # the diagonal of r′r, (m,)
    runs: FloatArray  # the sum of the squares of each run's Z′r, (p, m); empty for few rows


def cross_products(
    blocks: Iterable[tuple[FloatArray, FloatArray]],
    gamma: FloatArray | None,
    *,
    gram: bool,
    unit: FloatArray | None = None,
) -> CrossProducts:
    """For r = (u − Zγ)/unit, over blocks (Z, u). Without `gamma`, r = u."""
    if isinstance(blocks, list) and len(blocks) == 1:
        Z, u = blocks[0]
        return _of_block(Z, u, gamma, gram, unit, in_runs=len(Z) > 2 * RUN)
    each = (_of_block(Z, u, gamma, gram, unit, in_runs=True) for Z, u in blocks)
    return merge_as_tree(each, lambda a, b: CrossProducts(*map(iadd, a, b)))


def _of_block(
    Z: FloatArray,
    r: FloatArray,
    gamma: FloatArray | None,
    gram: bool,
    unit: FloatArray | None,
    *,
    in_runs: bool,
) -> CrossProducts:
    if gamma is not None:
        fitted = Z @ gamma
        r = np.subtract(r, fitted, out=fitted)
    if unit is not None:
        r = r / unit
    squares = (r.T @ r)[0] if r.shape[1] == 1 else np.einsum("ij,ij->j", r, r)
    if in_runs:
        count, whole = len(Z) // RUN, len(Z) // RUN * RUN
        Z_runs = Z[:whole].reshape(count, RUN, Z.shape[1])
        parts = Z_runs.swapaxes(1, 2) @ r[:whole].reshape(count, RUN, r.shape[1])
        if whole < len(Z):
            parts = np.concatenate([parts, [Z[whole:].T @ r[whole:]]])
        g, runs = np.add.reduce(parts), np.add.reduce(parts * parts)
    else:
        g, runs = Z.T @ r, _NOTHING
    return CrossProducts(Z.T @ Z if gram else _NOTHING, g, squares, runs)


def doubled_cross_products(
    blocks: Iterable[Doubled], k: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Z′Z, Z′r and the diagonal of r′r, correctly rounded, over blocks [Z r] with k columns Z."""
    products, squares = merge_as_tree(
        (inner_products(block, k) for block in blocks), lambda a, b: (a[0] + b[0], a[1] + b[1])
    )
    return products.hi[:, :k], products.hi[:, k:], squares.hi


def cholesky_upper(G: FloatArray) -> FloatArray:
    """R with R′R = G, or NaN if G is not positive definite."""
    if 0 < len(G) <= SMALL:
        R, failed = lapack.dpotrf(G)
        return np.full_like(G, np.nan) if failed else R
    try:
        return np.linalg.cholesky(G).T
    except np.linalg.LinAlgError:
        return np.full_like(G, np.nan)
