"""The sample as the routes see it: blocks of shifted, whitened rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..covariance.diagonal import Diagonal, Identity
from ..covariance.form import CovarianceForm
from ..inputs.types import BoolArray, FloatArray
from ..linalg.triangles import RUN, merge_as_tree, row_slices
from ..outputs.cached import cached
from .cross_products import NARROW, CrossProducts, Slices, beside, in_runs
from .doubled import Doubled
from .origin import Origin, find_origin
from .sample import Sample

# The rows from which the origin and the columns of whole numbers are guessed. A pass confirms
# the guess on every row.
_GLIMPSE_ROWS = 64
# Below this many rows, setting whole numbers apart costs more than it saves.
_MANY_ROWS = 2000
# And it pays only if they make up this share of the columns.
_MOSTLY = 0.6
# The bound grows as √(np³). Past this np³, means of a few standard deviations can break it.
_LARGE = 2e11
# Sums of products of whole numbers are exact while the sums of their squares stay below this.
_LARGEST_WHOLE = 2.0**53
_ROOM = 16  # left below that, for the rows that a glimpse has not seen


class WrongGuess(Exception):
    """A column is not constant, or not of whole numbers, as a glimpse of the rows suggested."""


class Whitened:
    """L⁻¹[Z u], where Z and u are X and y − offset measured from `origin`.

    With `sure`, all the rows are read first, and there is no guess to go wrong. `rounds` says
    that the route works on the rows in float64.
    """

    def __init__(
        self,
        sample: Sample,
        origin: Origin | None = None,
        *,
        sure: bool = False,
        rounds: bool = False,
    ) -> None:
        self.sample, self.Sigma = sample, sample.Sigma
        self.n, self.p, self.m = sample.Sigma.n, sample.X.array.shape[1], sample.y.array.shape[1]
        self.slices = row_slices(self.n, self.p)
        self.is_sure = self._is_confirmed = sure or self.n < 2 * _GLIMPSE_ROWS
        glimpse = slice(None, None, max(self.n // _GLIMPSE_ROWS, 1))
        X, y = self._read(glimpse)
        constant, self.whole = X[0] != 0, np.full(self.p, self.n >= _MANY_ROWS)
        for A in (self._read(block)[0] for block in self.slices) if sure else [X]:
            constant &= np.logical_and.reduce(X[0] == A)
            if self.n >= _MANY_ROWS:
                is_small = np.einsum("ij,ij->j", A, A) * (self.n / len(A)) < _LARGEST_WHOLE / _ROOM
                self.whole &= is_small & ~_differ(np.rint(A), A)
        if origin is None:
            # Even modest means cost digits where rows are rounded. In a large problem they loosen
            # the bound, and shifting is cheaper than the second pass that would follow.
            rounds = rounds or self.Sigma.bandwidth != 0 or self.Sigma.nullity > 0
            every = rounds or (self.n * self.p**3 > _LARGE and ~self.whole)
            origin = find_origin(X, y.hi, constant, roots_of(self.Sigma, glimpse), every)
        self.origin = origin
        self.whole &= self.origin.center[0] == 0

    def _read(self, block: slice) -> tuple[FloatArray, Doubled]:
        rows = self.sample.rows(block)
        return self.sample.X.array[rows], self.sample.response(rows)

    def _pass(self, slices: list[slice]) -> Iterator[tuple[slice, int, FloatArray, Doubled]]:
        """Each block's X and y, after the earlier rows that whitening takes, and their number."""
        bandwidth, used, c = self.Sigma.bandwidth, self.sample.used, self.origin.constant
        for block in [slice(0, self.n)] if bandwidth is None else slices:
            longer = slice(max(block.start - (bandwidth or 0), 0), block.stop)
            X, y = self._read(longer)
            self.sample.X.record(block.stop if used is None else used[block.stop - 1])
            if (
                not (self._is_confirmed or c is None)
                and (X[:, c].copy() != self.origin.value).any()
            ):
                raise WrongGuess
            yield longer, block.start - longer.start, X, y
        self._is_confirmed = True

    def _whiten(self, block: slice, earlier: int, A: Doubled) -> Doubled:
        if isinstance(self.Sigma, Identity):
            return A
        return Doubled(self.Sigma.whiten_from(block.start, A.hi)[earlier:])

    def blocks(self) -> Iterable[tuple[FloatArray, FloatArray]]:
        """(Z, u) for each block of rows, rounded to float64."""
        return self._held if self.Sigma.bandwidth is None else self._rounded()

    @cached
    def _held(self) -> list[tuple[FloatArray, FloatArray]]:
        """A Σ that ties all the rows together is applied once."""
        ((Z, u),) = self._rounded()
        return [(Z[rows], u[rows]) for rows in self.slices]

    def _rounded(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        center, level = self.origin.center, self.origin.level
        for block, earlier, X, y in self._pass(self.slices):
            Z, u = X - center if center.any() else X, (y - level if level.any() else y).hi
            if self.Sigma.bandwidth is None:
                both = self.Sigma.whiten(np.hstack([Z, u]))
                yield both[:, : self.p], both[:, self.p :]
            else:
                Z, u = (self._whiten(block, earlier, Doubled(A)).hi for A in (Z, u))
                yield Z, u

    def exact_blocks(self) -> Iterator[tuple[Doubled, Doubled, Origin, FloatArray | None]]:
        """X and y for each block, with the origin and the weights' roots still to be applied.

        `Slices` applies those without rounding. A correlated Σ has been applied, with rounding.
        """
        if self.Sigma.bandwidth != 0:
            zero = Origin.zero(self.p, self.m)
            yield from ((Doubled(Z), Doubled(u), zero, None) for Z, u in self.blocks())
            return
        for block, _, X, y in self._pass(self.slices):
            yield Doubled(X), y, self.origin, roots_of(self.Sigma, block)

    def transformed(self, change: Callable[[FloatArray, Doubled], Doubled]) -> Iterator[Doubled]:
        """Blocks of change(X, y − offset), whitened only after it, so that it sees exact data."""
        width = self.p + self.m
        for block, earlier, X, y in self._pass(row_slices(self.n, width, doubled=True)):
            parts = [change(X[rows], y[rows]) for rows in row_slices(len(X), width, doubled=True)]
            yield self._whiten(block, earlier, Doubled.join(parts, 0) if parts[1:] else parts[0])

    def cross_products(self, count: int, *, square: bool) -> CrossProducts:
        """Of [Z u] cut into `count` slices. Unless `square`, not those between responses."""
        if square and isinstance(self.Sigma, Identity) and self.whole.sum() >= _MOSTLY * self.p:
            return self._with_whole_numbers(count)
        each = (
            Slices([X, y], count, origin.point, roots).gram
            if square
            else beside(Slices([X], count, origin.center, roots), y, origin.level, roots)
            for X, y, origin, roots in self.exact_blocks()
        )
        return merge_as_tree(each, CrossProducts.__add__)

    def _with_whole_numbers(self, count: int) -> CrossProducts:
        """Indicators and counts need no slices, so only the other columns are cut."""
        others, XX = np.flatnonzero(~self.whole), np.zeros((self.p, self.p))
        cut = np.append(others, np.arange(self.p, size := self.p + self.m))
        point = self.origin.point[:, cut]

        def each() -> Iterator[CrossProducts]:
            for _, _, X, y in self._pass(self.slices):
                rounded = np.rint(X)
                if np.count_nonzero(_differ(rounded, X) & self.whole):
                    raise WrongGuess
                np.add(XX, in_runs(rounded, X) if self.p < NARROW else X.T @ X, out=XX)
                A = Slices([*(Doubled(X[:, j : j + 1]) for j in others), y], count, point)
                yield CrossProducts(Doubled.join([A.gram.G, A.times_whole(X)], 1), A.gram.error)

        rows = merge_as_tree(each(), CrossProducts.__add__)
        if not (XX.diagonal()[self.whole] < _LARGEST_WHOLE).all():
            raise WrongGuess
        G, error = Doubled(np.zeros((size, size))), np.zeros((1, size))
        G.hi[: self.p, : self.p], error[:, cut] = XX, rows.error
        G[cut, : self.p], G[: self.p, cut] = rows.G[:, len(cut) :], rows.G[:, len(cut) :].T
        G[cut[:, None], cut] = rows.G[:, : len(cut)]
        return CrossProducts(G, error)


def roots_of(Sigma: CovarianceForm, rows: slice) -> FloatArray | None:
    """The square roots of the weights as a column, if they are unequal and independent."""
    return Sigma.precision_roots()[rows, None] if isinstance(Sigma, Diagonal) else None


def _differ(A: FloatArray, X: FloatArray) -> BoolArray:
    """Which columns of the two differ."""
    differs = A != X
    if differs.flags.c_contiguous and len(X) % RUN == 0:  # NumPy is faster on long rows
        differs = differs.reshape(-1, RUN * X.shape[1]).any(axis=0).reshape(RUN, -1)
    return differs.any(axis=0)
