"""The sample as the ladder reads it: blocks of rows, shifted to an origin and whitened."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..covariance.diagonal import Diagonal, Identity
from ..covariance.form import CovarianceForm
from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import MOST_TILED, empty_rows, is_narrow_product, row_slices, sum_over
from ..linalg.row_space import RowSpace
from ..outputs.cached import cached
from ..precision.cross_products import CrossProducts, Square
from ..precision.doubled import Doubled
from ..precision.one_product import ExactColumns, in_one_product
from ..precision.origin import (
    GLIMPSE_ROWS,
    NARROW,
    NARROW_IF_EXACT,
    Origin,
    extremes,
    is_narrow,
    minus,
    rough_means,
)
from ..precision.slices import COARSE, FINEST, UNCUT, Slices, likely_error, rides_along
from .rank import rank_from
from .sample import Sample
from .solution import DIGITS, is_accepted

_RANGE_IN_SD = 4.7  # the expected range of the normal values in a glimpse
# A column with this variance inflation takes part in a dependency. If no more than this share
# of the columns take part, only they are cut into more slices.
_INVOLVED, _MOST_INVOLVED = 1e6, 0.7
_LONGER_BLOCKS = 4  # a route with few temporary arrays takes blocks as if X were this much narrower


class WrongGuess(Exception):
    """A column that was constant in the first few rows examined turns out to vary."""


class Block(NamedTuple):
    """Some rows, with the shift and the weights that are still to be applied without rounding."""

    X: FloatArray
    y: Doubled
    point: FloatArray | None  # (1, p + m)
    roots: FloatArray | None  # (rows, 1)


class RowBlocks:
    """L⁻¹[Z u], where Z is X measured from `origin`, and u is y − offset measured from `level`.

    The origin is guessed from a glimpse, which is a few evenly spaced rows. It is chosen to suit
    `digits` and the first `rung`, which is None for plain QR. With `sure`, the constant column is
    first checked in every row, so `WrongGuess` is never raised.
    """

    def __init__(
        self,
        sample: Sample,
        rung: int | None = COARSE,
        digits: int = DIGITS,
        *,
        sure: bool = False,
        origin: Origin | None = None,
    ) -> None:
        self.sample, self.Sigma = sample, sample.Sigma
        self.n, self.p = sample.Sigma.n, sample.X.array.shape[1]
        self.blocks = row_slices(self.n, self.p)
        self._is_sure = sure or origin is not None or self.n < 2 * GLIMPSE_ROWS

        glimpse = slice(None, None, max(self.n // GLIMPSE_ROWS, 1))
        X, y = self._read(glimpse)
        A = np.concatenate([X, y.hi], axis=1)
        self._exact = exact = ExactColumns.guess(A, self.n)
        if not isinstance(self.Sigma, Identity):
            exact.columns[:] = False
        c = self._constant_column(X, sure) if origin is None else origin.constant
        point = np.zeros((1, A.shape[1]))
        if c is not None:
            moves = self._worth_moving(A, rung, digits)
            moves[0, c] = False
            point = rough_means(A, moves, roots_of(self.Sigma, glimpse))
            point = np.where(exact.columns, np.rint(point), point)
        if origin is None:
            origin = Origin(c, 1.0 if c is None else A[0, c], point[:, : self.p])
        else:
            point[:, : self.p] = origin.center
            exact.columns[:] &= np.rint(point[0]) == point[0]
        self.origin, self.level = origin, point[:, self.p :]
        self._point = point if np.count_nonzero(point) else None

    def _constant_column(self, X: FloatArray, sure: bool) -> int | None:
        """Find the first column that is constant in the glimpse X, and in every row if `sure`."""
        is_constant = (X[0] == X).all(axis=0) & (X[0] != 0)
        for block in self.blocks if sure else ():
            is_constant &= (self._read(block)[0] == X[0]).all(axis=0)
        return int(is_constant.argmax()) if np.count_nonzero(is_constant) else None

    def _worth_moving(self, A: FloatArray, rung: int | None, digits: int) -> BoolArray:
        """Choose the columns whose means are to be subtracted, from the glimpse A of [X y]."""
        if rung is None or not self.Sigma.is_independent or self.Sigma.nullity:
            return np.ones((1, A.shape[1]), bool)  # where rows are rounded, any mean costs digits
        low, high = extremes(A)
        is_exact = self._exact.columns & (rung > UNCUT)
        is_far = is_narrow(low, high, np.where(is_exact, NARROW_IF_EXACT, NARROW))
        is_rounded = ~(is_exact | is_far[0])
        squared_means = _squared_means(low[0], high[0])[: self.p] @ is_rounded[: self.p]
        # Subtracting modest means is cheaper than the second pass that they would cause.
        means_harm = not is_accepted(likely_error(self.n, self.p, rung, squared_means), digits)
        return is_far | (is_rounded & means_harm)

    def cross_products(self, rung: int) -> CrossProducts:
        """Form the cross-products of [Z u], with each column cut into `rung` slices."""
        is_joint = rides_along(self.p, self.level.size)
        if is_joint and rung > UNCUT:
            return CrossProducts.from_square(*self._square(rung), self.p)

        def of_block(block: slice) -> CrossProducts:
            X, y, point, roots = self._block(block)
            return Slices.cross_products(Doubled(X), y, rung, point, roots)

        k = self.p + (self.level.size if is_joint else 0)
        blocks = row_slices(self.n, k // _LONGER_BLOCKS) if is_joint else self.blocks
        threads = self.Sigma.bandwidth is not None and is_narrow_product(k + 1, k + 1)
        return sum_over(of_block, blocks, threads=threads)

    def _square(self, rung: int) -> Square:
        """Form [Z u]′[Z u], for so few responses that they can be cut together with Z."""
        is_plain = self.sample.offset is None and not isinstance(self.Sigma, Diagonal)
        width = self._exact.width_of_product() if is_plain and rung == COARSE else None
        blocks = row_slices(self.n, width // _LONGER_BLOCKS) if width else self.blocks
        can_share = len(blocks) > 1 and self.Sigma.bandwidth is not None
        tiled = can_share and (width or self.p + self.level.size) <= MOST_TILED

        def of_block(block: slice) -> Square:
            X, y, point, roots = self._block(block)
            square = in_one_product(X, y.hi, point, self._exact, tiled) if width else None
            return square or Slices([Doubled(X), y], rung, point, roots).square(tiled)

        return sum_over(of_block, blocks, threads=tiled)

    def row_space(self, products: CrossProducts, tol: FloatArray, rung: int) -> RowSpace | None:
        """Decide the rank from the unwhitened X, as whitening can hide rows or magnify rounding."""
        if not isinstance(self.Sigma, Identity):
            plain = RowBlocks(self.sample.unweighted(), sure=self._is_sure)
            return plain.row_space(plain.cross_products(rung), tol, rung)
        finer = self._finer_where_dependent(products) if rung == COARSE else products
        return rank_from(finer, self.origin, tol)

    def _finer_where_dependent(self, products: CrossProducts) -> CrossProducts:
        """Recompute in four slices the products among the dependent columns, if these are few."""
        if not products.error[:, : self.p].any():
            return products
        is_involved = products.inflation()[: self.p] > _INVOLVED
        involved = np.flatnonzero(is_involved | (np.arange(self.p) == self.origin.constant))
        k, center = len(involved), self.origin.center[:, involved]
        if k > _MOST_INVOLVED * self.p or not products.error[:, involved].any():
            return products

        def of_block(block: slice) -> Square:
            return Slices([Doubled(self._read(block)[0][:, involved])], FINEST, center).square()

        finer = sum_over(of_block, row_slices(self.n, k), threads=is_narrow_product(k + 1, k + 1))
        return products.improved(involved, finer)

    def rounded(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield Z and u for each block, whitened and rounded to float64."""
        for X, y, point, roots in map(self._block, self.blocks):
            Z, u = self._shifted(X, y, point)
            yield (Z, u) if roots is None else (Z * roots, u * roots)

    def transformed(self, change: Callable[[FloatArray, Doubled], Doubled]) -> Iterator[Doubled]:
        """Yield change(X, y − offset) by blocks. It is whitened last, so X and y are exact."""
        width = self.p + self.level.size
        is_dense = self.Sigma.bandwidth is None
        for block in [slice(0, self.n)] if is_dense else row_slices(self.n, width, doubled=True):
            longer = self._with_earlier_rows(block)
            X, y = self._read(longer)
            parts = [change(X[rows], y[rows]) for rows in row_slices(len(X), width, doubled=True)]
            changed = Doubled.join(parts, 0) if parts[1:] else parts[0]
            if isinstance(self.Sigma, Identity):
                yield changed
            else:
                yield Doubled(self._whiten(changed.hi, block, longer))

    def _block(self, block: slice) -> Block:
        """Read a block. A correlated Σ is applied here, which rounds the rows."""
        if self.Sigma.is_independent:
            return Block(*self._confirmed(block), self._point, roots_of(self.Sigma, block))
        if self.Sigma.bandwidth is None:
            both = self._whitened_at_once[block]
            return Block(both[:, : self.p], Doubled(both[:, self.p :]), None, None)
        longer = self._with_earlier_rows(block)
        Z, u = self._shifted(*self._confirmed(longer), self._point)
        Z, u = self._whiten(Z, block, longer), self._whiten(u, block, longer)
        return Block(Z, Doubled(u), None, None)

    @cached
    def _whitened_at_once(self) -> FloatArray:
        """All of L⁻¹[Z u], for a Σ that cannot be applied a block at a time."""
        X, y = self._confirmed(slice(0, self.n))
        both = empty_rows(self.n, self.p + self.level.size)
        for rows in self.blocks:
            both[rows, : self.p], both[rows, self.p :] = X[rows], y.hi[rows]
        if self._point is not None:
            both -= self._point
        if y.lo is not None:
            both[:, self.p :] += y.lo
        return self.Sigma.whiten_in_place(both)

    def _with_earlier_rows(self, block: slice) -> slice:
        """Extend the block by the earlier rows that are needed to whiten it."""
        return slice(max(block.start - (self.Sigma.bandwidth or 0), 0), block.stop)

    def _whiten(self, A: FloatArray, block: slice, longer: slice) -> FloatArray:
        return self.Sigma.whiten_from(longer.start, A)[block.start - longer.start :]

    def _shifted(
        self, X: FloatArray, y: Doubled, point: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        if point is None:
            return X, y.hi
        Z = minus(X, point[:, : self.p]) if self.origin.is_shifted else X
        return Z, (y - point[:, self.p :]).hi

    def _read(self, block: slice) -> tuple[FloatArray, Doubled]:
        rows = self.sample.rows(block)
        return self.sample.X.array[rows], self.sample.response(rows)

    def _confirmed(self, block: slice) -> tuple[FloatArray, Doubled]:
        """Read a block, and raise `WrongGuess` if the constant column varies in it."""
        if self.sample.used is None:
            self.sample.X.record(block)  # while the rows are in cache
        X, y = self._read(block)
        c = self.origin.constant
        if not (self._is_sure or c is None) and np.count_nonzero(X[:, c] != self.origin.value):
            raise WrongGuess
        return X, y


class KeptSlices:
    """The slices, cross-products and rank of X, kept so that `refit` can reuse them."""

    def __init__(self, sample: Sample, origin: Origin, row_space: RowSpace) -> None:
        rows = RowBlocks(sample.without_response(), origin=origin)
        self.origin, self.row_space, self.blocks = origin, row_space, []
        for X, _, point, roots in map(rows._block, rows.blocks):
            center = point[:, : rows.p] if point is not None and origin.is_shifted else None
            slices = Slices([Doubled(X)], COARSE, center, roots)
            self.blocks.append((slices.square(), slices.compact()))


class ReusedBlocks(RowBlocks):
    """The rows for another y. On the usual rung only y is read and cut."""

    def __init__(self, sample: Sample, kept: KeptSlices) -> None:
        super().__init__(sample, origin=kept.origin)
        self._kept = kept

    def cross_products(self, rung: int) -> CrossProducts:
        if rung != COARSE:
            self.sample.X.verified()
            return super().cross_products(rung)
        y, level = (
            self.sample.response(self.sample.rows()),
            self.level if self.level.any() else None,
        )
        if not self.Sigma.is_independent:
            y, level = Doubled(self.Sigma.whiten((y - self.level).hi)), None

        def of_block(i: int) -> CrossProducts:
            (square, X), block = self._kept.blocks[i], self.blocks[i]
            return X.with_responses(square, y[block], level, roots_of(self.Sigma, block))

        return sum_over(of_block, range(len(self.blocks)), threads=False)

    def row_space(self, products: CrossProducts, tol: FloatArray, rung: int) -> RowSpace:
        return self._kept.row_space

    def rounded(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        self.sample.X.verified()
        return super().rounded()


def _squared_means(low: FloatArray, high: FloatArray) -> FloatArray:
    """Estimate (mean/sd)² for each column from its range in a glimpse, with 0 for a constant."""
    return np.where(high > low, ((high + low) / 2 / (high - low) * _RANGE_IN_SD) ** 2, 0.0)


def roots_of(Sigma: CovarianceForm, rows: slice = slice(None)) -> FloatArray | None:
    """The square roots of the weights as a column, if they are unequal and independent."""
    return Sigma.precision_roots()[rows, None] if isinstance(Sigma, Diagonal) else None
