"""The adjustments (I − H_gg)^(−power) of CR2 and CR3, from matrices of at most r×r entries.

Cluster g has the block H_gg = F_gF_g′ of the projection, where F is an orthonormal basis of the
model space. Its adjusted score is F_g′(I − H_gg)^(−power)e_g. If it has more rows than F has
columns, M_g = F_g′F_g is the smaller matrix, and the same score is (I − M_g)^(−power)F_g′e_g.

The traces of the H_gg add up to the rank. So if there are many clusters, most have a small H_gg,
and a short binomial series gives the power. For the others it comes from the eigenvalues λ of H_gg.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from ..covariance.products import batches_of
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import ROUNDOFF, column_norms, transposed
from ..linalg.triangles import triangle_of
from ..outputs.errors import warn
from ..solver.space import ModelSpace
from .clusters import sorting_order
from .exact import MOST_SHARE, ExactlyFitted

MOST_ENTRIES = 2**21  # in a temporary array; more responses or rows of K are taken in batches
CANCELS = 1e-2  # a 1 − λ below this has lost two digits, and is recomputed as a squared length
_LOST = 1e-10  # a shorter length is only rounding error, since F has 12 digits
_MARGIN = 100  # if F has fewer digits, the threshold is this times the error in F′F = I
_FEW_DIGITS = 1e-12  # with a smaller 1 − λ, an adjusted score has fewer than about 9 digits
_SMALL_NORM = 0.1  # up to this norm of H_gg the series has at most 16 terms, and beats eigh


@dataclass(eq=False)
class Batch:
    """A batch of c clusters of equal size, in which M_g = left·right and H_gg = right·left.

    A "large" cluster has more rows than the rank. For those, M_g takes the place of H_gg.
    """

    clusters: IntArray  # (c,)
    members: IntArray | None  # their rows, (c, k); None if the clusters are large
    left: FloatArray  # (c, rank, k): F_g′, or I for large clusters
    right: FloatArray  # (c, k, rank): F_g, or M_g
    adjustment: FloatArray  # (c, k, k): (I − H_gg)^(−power), once it is known
    axes: FloatArray | None = None  # (c, k, k): H_gg's eigenvectors, if the above use that basis

    def __getitem__(self, which: slice | IntArray) -> Batch:
        parts = self.clusters, self.members, self.left, self.right, self.adjustment, self.axes
        return Batch(*(None if part is None else part[which] for part in parts))  # type: ignore[arg-type]

    @property
    def traces(self) -> FloatArray:
        return np.einsum("cij,cji->c", self.left, self.right)

    def scores(self, e: FloatArray, totals: FloatArray) -> FloatArray:
        """Compute the adjusted scores, (c, rank, m), from the residuals and every F_g′e_g."""
        plain = totals[self.clusters] if self.members is None else e[self.members]
        if self.axes is not None:
            plain = transposed(self.axes) @ plain
        return self.left @ (self.adjustment @ plain)

    def adjusted(self, e: FloatArray) -> FloatArray:
        """Compute the adjusted residuals A_ge_g, (c, k, m), for clusters that are not large."""
        axes = np.eye(self.adjustment.shape[1]) if self.axes is None else self.axes
        return axes @ (self.adjustment @ (transposed(axes) @ e[self.members]))


class Recomputed:
    """Batches that are too large to keep in memory, and so are recomputed for each pass."""

    def __init__(self, make: Callable[..., Iterator[Batch]], *arguments: Any) -> None:
        self._make = partial(make, *arguments)

    def __iter__(self) -> Iterator[Batch]:
        return self._make()


def adjustments(space: ModelSpace, groups: IntArray, power: float) -> Iterator[Batch]:
    """Compute every cluster's (I − H_gg)^(−power). An eigenvalue λ = 1 contributes 0."""
    for batch in _batches(space, groups, np.arange(len(groups))):
        H_gg = batch.right @ batch.left
        norms = np.sqrt(np.einsum("cij,cij->c", H_gg, H_gg))  # no eigenvalue exceeds this norm
        if (is_small := norms <= _SMALL_NORM).any():
            small = slice(None) if is_small.all() else np.flatnonzero(is_small)
            adjustment = _power_by_series(H_gg[small], power, norms[small].max())
            yield replace(batch[small], adjustment=adjustment)
        if not is_small.all():
            rest, I_minus_H = _diagonalized(space, groups, batch[np.flatnonzero(~is_small)])
            _warn_if_few_digits(I_minus_H)
            rest.right[I_minus_H == 0] = 0
            adjustment = np.where(I_minus_H > 0, I_minus_H**-power, 0.0)
            rest.adjustment = adjustment[..., None] * np.eye(adjustment.shape[1])
            yield rest


def exactly_fitted(space: ModelSpace, groups: IntArray, labels: Sequence[Any]) -> ExactlyFitted:
    """Find the vectors Fv that lie within one cluster. They are those with M_g v = v."""
    if (known := space.confined_directions(groups, MOST_SHARE)) is not None:
        directions = np.reshape([v for _, v in known], (-1, space.dimension))
        return ExactlyFitted(directions.T, [labels[g] for g, _ in known])
    space = space.for_clusters(groups)
    traces = np.bincount(groups, space.leverage_of(slice(None), space.Q1)[:, 0])
    found, owners = [np.zeros((0, space.rank))], []
    for batch in _batches(space, groups, np.flatnonzero(traces[groups] > 1 - CANCELS)):
        batch, I_minus_H = _diagonalized(space, groups, batch)
        found.append(transposed(batch.left)[I_minus_H == 0])
        owners += [labels[g] for g in batch.clusters[np.nonzero(I_minus_H == 0)[0]]]
    return ExactlyFitted(np.vstack(found).T[: space.dimension], owners)


def one_minus_leverage(space: ModelSpace, rows: IntArray) -> FloatArray:
    """Compute 1 − hᵢ as ‖(I − H)uᵢ‖², without cancellation. It is 0 if it is within rounding."""
    n, lengths = space.Sigma.n, np.zeros(len(rows))
    for batch in batches_of(np.flatnonzero(~space.is_fitted_alone(rows)), n):
        unit_vectors = 1.0 * (np.arange(n)[:, None] == rows[batch])
        lengths[batch] = column_norms(space.residualize(unit_vectors, twice=True))
    one_minus_h = np.where(lengths > _LOST, lengths**2, 0.0)
    _warn_if_few_digits(one_minus_h)
    return one_minus_h


def _warn_if_few_digits(one_minus_h: FloatArray) -> None:
    if (least := one_minus_h[one_minus_h > 0].min(initial=1)) < _FEW_DIGITS:
        warn(
            f"A leverage is within {least:.0e} of 1, so the robust variance depends mainly on that "
            "row or cluster, and has few digits that are right. Check X for a gross outlier."
        )


def _batches(space: ModelSpace, groups: IntArray, rows: IntArray) -> Iterator[Batch]:
    """Group the clusters that these rows belong to into batches of equal size."""
    sizes, order = np.bincount(groups[rows]), rows[sorting_order(groups[rows])]
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        alike, step = np.flatnonzero(sizes == size), max(MOST_ENTRIES // (size * space.rank), 1)
        for i in range(0, len(alike), step):
            clusters = alike[i : i + step]
            members = order[starts[clusters, None] + np.arange(size)]
            k = min(size, space.rank)
            identity = np.broadcast_to(np.eye(k), (len(clusters), k, k))
            if size <= space.rank:
                F_g = space.block_roots(members)
                yield Batch(clusters, members, transposed(F_g), F_g, identity)
            else:
                parts = np.array_split(members, size * k // MOST_ENTRIES + 1, axis=1)
                M_g = sum(transposed(F) @ F for F in map(space.block_roots, parts))
                yield Batch(clusters, None, identity, np.asarray(M_g), identity)


def _power_by_series(H: FloatArray, power: float, largest: float) -> FloatArray:
    """Compute (I − H)^(−power) by the binomial series, given a bound on H's eigenvalues."""
    coefficients = [1.0, power]
    while largest ** (k := len(coefficients)) > ROUNDOFF:
        coefficients.append(coefficients[-1] * (power + k - 1) / k)
    # Horner's rule in H², two terms at a time, takes half as many products.
    identity, H_squared = np.eye(H.shape[1]), H @ H
    pairs = zip_longest(coefficients[::2], coefficients[1::2], fillvalue=0.0)
    terms = (even * identity + odd * H for even, odd in reversed([*pairs]))
    return np.asarray(reduce(lambda total, term: H_squared @ total + term, terms))


def _diagonalized(space: ModelSpace, groups: IntArray, batch: Batch) -> tuple[Batch, FloatArray]:
    """Rotate the batch to the eigenvectors of each H_gg, and return it with the 1 − λ, (c, k).

    For an eigenvector v of M_g, ‖Fv‖ = 1. So a small 1 − λ is recomputed, without cancellation,
    as the squared length of Fv outside the cluster.
    """
    values, axes = np.linalg.eigh(batch.right @ batch.left)
    I_minus_H = 1 - values
    owner, j = np.nonzero(I_minus_H < CANCELS)
    if len(owner):
        F = space.Q1_operator if space.rank == space.dimension else space.orthonormal_basis()
        V = transposed(batch.left @ axes)[owner, j].T
        V /= column_norms(V)

        def outside(which: IntArray) -> FloatArray:
            return np.where(groups[:, None] == batch.clusters[owner[which]], 0, F @ V[:, which])

        every, n = np.arange(len(owner)), len(groups)
        lengths = np.concatenate([column_norms(outside(some)) for some in batches_of(every, n)])
        doubtful = (V[:, some] for some in batches_of(every[lengths > _LOST], n))
        errors = [np.linalg.norm(F.T @ (F @ D) - D) for D in doubtful]
        lost = max(_LOST, _MARGIN * float(np.linalg.norm(errors)))
        # Eigenvalues that all round to 1 do not separate their eigenvectors, but this SVD does.
        for c in np.unique(owner[lengths > lost]):
            own = np.flatnonzero(owner == c)
            require_memory((n, len(own)), "The array for a cluster of high leverage", 'Use "CR1".')
            _, found, rotation = np.linalg.svd(triangle_of(outside(own)))
            lengths[own] = np.pad(found, (0, len(own) - len(found)))
            axes[c][:, j[own]] = axes[c][:, j[own]] @ rotation.T
        I_minus_H[owner, j] = np.where(lengths > lost, lengths**2, 0)
    left, right = batch.left @ axes, transposed(axes) @ batch.right
    return replace(batch, left=left, right=right, axes=axes), I_minus_H
