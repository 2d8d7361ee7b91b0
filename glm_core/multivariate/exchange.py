"""Which residuals of a fit may be exchanged, and what their exchange can test."""

import numpy as np

from ..estimation.model import Model
from ..estimation.rows import Rows
from ..inputs.categories import read_grouping
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.triangles import triangle_of, triangular_inverse
from ..outputs.errors import GLMError
from .arrangements import Flips, Permutations

# A direction of length 1 is constant within blocks if it varies by less: half of the digits.
_UNMOVED = 1e-8


def read_arrangements(model: Model, blocks: ArrayLike, signs: bool) -> Flips | Permutations:
    rows, n = model.rows("A permutation test"), model.n_obs
    if not isinstance(signs, bool | np.bool_):
        raise GLMError(f"signs is a {type(signs).__name__}; expected True or False.")
    if signs:
        if blocks is not None:
            raise GLMError(
                "Give blocks or signs, not both: blocks limit which rows change places, and "
                "flipping signs moves no row."
            )
        return Flips(n)
    numbers = np.zeros(n, np.intp) if blocks is None else _read_blocks(model, rows, blocks)
    if not rows.Sigma.is_independent:
        return Permutations(numbers, np.arange(n))
    # Rows are of one kind if they have the same block, weight and x.
    described = np.column_stack([numbers, rows.Sigma.precision_roots(), rows.space.columns()])
    return Permutations(numbers, np.unique(described, axis=0, return_inverse=True)[1].ravel())


def _read_blocks(model: Model, rows: Rows, blocks: ArrayLike) -> IntArray:
    if not rows.Sigma.is_independent:
        raise GLMError(
            "blocks has no meaning under a correlated Sigma, as each whitened residual mixes "
            "several rows. Leave out blocks, or leave out Sigma and let the blocks allow for it."
        )
    grouping = read_grouping(blocks, "blocks", rows.n_given)
    require_aligned(X=model.labels, blocks=grouping)
    return grouping.numbers_in_use(rows.select, "blocks")


def moving_basis(rows: Rows, Q: FloatArray, ways: Flips | Permutations) -> FloatArray:
    """The whitened [Q Q₀], for the directions Q that are tested and the rest of the model.

    Directions that no arrangement moves stay orthogonal to the residuals. They are left out of
    Q₀, which spares the work on an indicator for each block, and cannot be tested.
    """
    q, F = Q.shape[1], rows.space.orthonormal_basis()
    Q = np.pad(Q, [(0, F.shape[1] - len(Q)), (0, 0)])
    basis = F @ np.hstack([Q, _complement(Q)])
    if isinstance(ways, Flips):
        return basis
    if (abs(_unmoved(rows.Sigma.colour(basis), ways.blocks)[:q]) > _UNMOVED).any():
        raise GLMError(
            "Permuting cannot test K: it concerns an effect that is the same for all the rows "
            "that change places, such as a mean, or a difference between blocks. For a mean use "
            "signs=True. For an effect between blocks, fit one row for each block."
        )
    Q, Q0 = basis[:, :q], basis[:, q:]
    return np.hstack([Q, Q0 @ _complement(_unmoved(Q0, ways.blocks))]) if Q0.size else Q


def _complement(Q: FloatArray) -> FloatArray:
    return np.linalg.qr(Q, mode="complete")[0][:, Q.shape[1] :]


def _unmoved(A: FloatArray, blocks: IntArray) -> FloatArray:
    """An orthonormal basis of the v for which Av is constant within each block."""
    sums = np.column_stack([np.bincount(blocks, column) for column in A.T])
    within = triangle_of(A - (sums / np.bincount(blocks)[:, None])[blocks])
    R_inverse = triangular_inverse(triangle_of(A))
    _, variation, Vt = np.linalg.svd(within @ R_inverse)
    return np.linalg.qr(R_inverse @ Vt[variation < _UNMOVED].T)[0]
