"""The leverage of whole clusters, through matrices no larger than the rank of the model.

Cluster g has the block H_gg = F_gF_g′ of the projection, where F is an orthonormal basis of the
model space. Its adjusted score is F_g′(I − H_gg)^(−power)e_g. If it has more rows than F has
columns, M_g = F_g′F_g is the smaller matrix, and the same score is (I − M_g)^(−power)F_g′e_g.

The traces of the H_gg add up to the rank. So most of many clusters have a small one, and the power
is then a short series.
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

MOST_ENTRIES = 2**21  # of a temporary that would grow with the responses or the rows of K
CANCELS = 1e-2  # a 1 − λ below this has lost two digits, and is recomputed as a squared length
_LOST = 1e-10  # such a length is rounding below this, as F has 12 digits
_MARGIN = 100  # over the error in F′F = I, for an F that has fewer
_FEW_DIGITS = 1e-12  # a 1 − λ below this leaves an adjusted score under about 9 digits
_LIGHT = 0.1  # up to this norm the series takes at most 16 terms, and is quicker than eigh


@dataclass(eq=False)
class Batch:
    """c clusters of one size, with M_g = left·right. The product right·left stands for H_gg."""

    clusters: IntArray  # (c,)
    members: IntArray | None  # their rows, (c, k); None if the clusters are large
    left: FloatArray  # (c, rank, k): F_g′, or I for large clusters
    right: FloatArray  # (c, k, rank): F_g, or M_g
    adjustment: FloatArray  # (c, k, k): (I − H_gg)^(−power), once it is known
    axes: FloatArray | None = None  # (c, k, k), if all those are in the eigenvectors of H_gg

    def __getitem__(self, which: slice | IntArray) -> Batch:
        parts = self.clusters, self.members, self.left, self.right, self.adjustment, self.axes
        return Batch(*(None if part is None else part[which] for part in parts))  # type: ignore[arg-type]

    @property
    def traces(self) -> FloatArray:
        return np.einsum("cij,cji->c", self.left, self.right)

    def scores(self, e: FloatArray, totals: FloatArray) -> FloatArray:
        """(c, rank, m), given the residuals and every cluster's F_g′e_g."""
        plain = totals[self.clusters] if self.members is None else e[self.members]
        if self.axes is not None:
            plain = transposed(self.axes) @ plain
        return self.left @ (self.adjustment @ plain)

    def adjusted(self, e: FloatArray) -> FloatArray:
        """A_ge_g, (c, k, m), for clusters that are not large."""
        axes = np.eye(self.adjustment.shape[1]) if self.axes is None else self.axes
        return axes @ (self.adjustment @ (transposed(axes) @ e[self.members]))


class Remade:
    """Batches that are too large to hold, and so are made again for each pass."""

    def __init__(self, make: Callable[..., Iterator[Batch]], *arguments: Any) -> None:
        self._make = partial(make, *arguments)

    def __iter__(self) -> Iterator[Batch]:
        return self._make()


def adjustments(space: ModelSpace, groups: IntArray, power: float) -> Iterator[Batch]:
    """For every cluster. Where an eigenvalue of H_gg is 1, the residuals and the score are 0."""
    for batch in _batches(space, groups, np.arange(len(groups))):
        H_gg = batch.right @ batch.left
        norms = np.sqrt(np.einsum("cij,cij->c", H_gg, H_gg))  # which no eigenvalue exceeds
        if (is_light := norms <= _LIGHT).any():
            light = slice(None) if is_light.all() else np.flatnonzero(is_light)
            adjustment = _power_by_series(H_gg[light], power, norms[light].max())
            yield replace(batch[light], adjustment=adjustment)
        if not is_light.all():
            heavy, I_minus_H = _diagonalized(space, groups, batch[np.flatnonzero(~is_light)])
            _warn_if_few_digits(I_minus_H)
            heavy.right[I_minus_H == 0] = 0
            adjustment = np.where(I_minus_H > 0, I_minus_H**-power, 0.0)
            heavy.adjustment = adjustment[..., None] * np.eye(adjustment.shape[1])
            yield heavy


def exactly_fitted(space: ModelSpace, groups: IntArray, labels: Sequence[Any]) -> ExactlyFitted:
    """Fv lies within one cluster if v is an eigenvector of its M_g with λ = 1."""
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
    """1 − hᵢ = ‖(I − H)uᵢ‖² for these rows, which does not cancel. It is 0 where it is lost."""
    n, lengths = space.Sigma.n, np.zeros(len(rows))
    for batch in batches_of(np.flatnonzero(~space.is_fitted_alone(rows)), n):
        unit_vectors = 1.0 * (np.arange(n)[:, None] == rows[batch])
        lengths[batch] = column_norms(space.residualize(unit_vectors, twice=True))
    _warn_if_few_digits(one_minus_h := np.where(lengths > _LOST, lengths**2, 0.0))
    return one_minus_h


def _warn_if_few_digits(one_minus_h: FloatArray) -> None:
    if (least := one_minus_h[one_minus_h > 0].min(initial=1)) < _FEW_DIGITS:
        warn(
            f"A leverage is within {least:.0e} of 1, so the robust variance has few digits, and "
            "rests on that row or cluster. Check X for a gross outlier."
        )


def _batches(space: ModelSpace, groups: IntArray, rows: IntArray) -> Iterator[Batch]:
    """The clusters that these rows make up, by their size."""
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
    """(I − H)^(−power) from the binomial series, given a bound on the largest eigenvalue."""
    coefficients = [1.0, power]
    while largest ** (k := len(coefficients)) > ROUNDOFF:
        coefficients.append(coefficients[-1] * (power + k - 1) / k)
    # Horner's rule in H², two terms at a time, takes half as many products.
    identity, H_squared = np.eye(H.shape[1]), H @ H
    pairs = zip_longest(coefficients[::2], coefficients[1::2], fillvalue=0.0)
    terms = (even * identity + odd * H for even, odd in reversed([*pairs]))
    return np.asarray(reduce(lambda total, term: H_squared @ total + term, terms))


def _diagonalized(space: ModelSpace, groups: IntArray, batch: Batch) -> tuple[Batch, FloatArray]:
    """The batch along the eigenvectors of each H_gg, and the eigenvalues 1 − λ of I − H_gg, (c, k).

    For an eigenvector v of M_g, ‖Fv‖ = 1. So 1 − λ is the squared length of Fv outside the cluster,
    which does not cancel.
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
        # Eigenvalues that all round to 1 do not tell their eigenvectors apart. These lengths do.
        for c in np.unique(owner[lengths > lost]):
            own = np.flatnonzero(owner == c)
            require_memory((n, len(own)), "What one cluster nearly fits alone", 'Use "CR1".')
            _, found, turn = np.linalg.svd(triangle_of(outside(own)))
            lengths[own] = np.pad(found, (0, len(own) - len(found)))
            axes[c][:, j[own]] = axes[c][:, j[own]] @ turn.T
        I_minus_H[owner, j] = np.where(lengths > lost, lengths**2, 0)
    left, right = batch.left @ axes, transposed(axes) @ batch.right
    return replace(batch, left=left, right=right, axes=axes), I_minus_H
