"""Cross-products of blocks of rows: the passes of Cholesky-QR, correction and refinement."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from ._doubled import Doubled, inner_products
from ._tall_qr import merge_as_tree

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

    def one_block(position: int, Z: FloatArray, r: FloatArray) -> CrossProducts:
        if gamma is not None:
            fitted = Z @ gamma
            r = np.subtract(r, fitted, out=fitted)
        if unit is not None:
            r = r / unit
        G, squares = Z.T @ Z if gram else _NOTHING, np.einsum("ij,ij->j", r, r)
        if position == 0 and len(Z) <= 2 * RUN:
            return CrossProducts(G, Z.T @ r, squares, _NOTHING)
        count, whole = len(Z) // RUN, len(Z) // RUN * RUN
        Z_runs, r_runs = (A[:whole].reshape(count, RUN, A.shape[1]) for A in (Z, r))
        parts = Z_runs.swapaxes(1, 2) @ r_runs
        if whole < len(Z):
            parts = np.concatenate([parts, [Z[whole:].T @ r[whole:]]])
        return CrossProducts(G, parts.sum(axis=0), squares, np.einsum("ijk,ijk->jk", parts, parts))

    each = (one_block(position, Z, u) for position, (Z, u) in enumerate(blocks))
    return merge_as_tree(each, lambda a, b: CrossProducts(*map(np.add, a, b)))


def doubled_cross_products(
    blocks: Iterable[Doubled], k: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Z′Z, Z′r and the diagonal of r′r, correctly rounded, over blocks [Z r] with k columns Z."""
    products, squares = merge_as_tree(
        (inner_products(block, k) for block in blocks), lambda a, b: (a[0] + b[0], a[1] + b[1])
    )
    return products.hi[:, :k], products.hi[:, k:], squares.hi[k:]


def cholesky_upper(G: FloatArray) -> FloatArray:
    """R with R′R = G, or NaN if G is not positive definite."""
    try:
        return np.linalg.cholesky(G).T
    except np.linalg.LinAlgError:
        return np.full_like(G, np.nan)
