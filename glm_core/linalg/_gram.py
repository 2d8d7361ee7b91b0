"""Cross-products of blocks of rows: the passes of Cholesky-QR, correction and refinement."""

from collections.abc import Iterable

import numpy as np

from .._types import FloatArray
from ._doubled import Doubled, inner_products
from ._tall_qr import merge_as_tree


def cross_products(
    blocks: Iterable[tuple[FloatArray, FloatArray]],
    gamma: FloatArray | None,
    *,
    gram: bool,
    unit: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Z′Z if `gram`, Z′r and the diagonal of r′r, for r = (u − Zγ)/unit over blocks (Z, u)."""
    slopes, squares = [], []

    def one_block(Z: FloatArray, r: FloatArray) -> FloatArray:
        if gamma is not None:
            fitted = Z @ gamma
            r = np.subtract(r, fitted, out=fitted)
        if unit is not None:
            r = r / unit
        slopes.append((r.T @ Z).T)
        squares.append(np.einsum("ij,ij->j", r, r))
        return Z.T @ Z if gram else np.empty(0)

    G = merge_as_tree((one_block(Z, u) for Z, u in blocks), np.add)
    if len(slopes) == 1:
        return G, slopes[0], squares[0]
    # In sorted data the blocks' Z′r are large and cancel, so they are added without error.
    parts = Doubled(np.reshape(slopes, (len(slopes), slopes[0].size)))
    total = (np.ones((1, len(slopes))) @ parts).hi
    return G, total.reshape(slopes[0].shape), np.sum(squares, axis=0)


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
