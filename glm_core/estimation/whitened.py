"""The sample as the routes see it: blocks of shifted, whitened rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._types import FloatArray, IntArray
from ..covariance._diagonal import Diagonal, Identity
from ..linalg._doubled import Doubled
from ..linalg._origin import Origin, aligned_empty, less, middle, shares_of
from ..linalg._tall_qr import row_slices
from .sample import Sample

Block = tuple[FloatArray, FloatArray]

_GLIMPSE_ROWS = 512


class NotConstant(Exception):
    """The column that a glimpse of the rows took for the constant is not."""


class Whitened:
    """L⁻¹[Z u], where Z and u are X and y − offset measured from `origin`.

    To save a pass, the constant column is picked from a glimpse and confirmed as blocks are
    read. With `sure`, it is confirmed at once.
    """

    def __init__(self, sample: Sample, responses: slice, *, sure: bool = False) -> None:
        self.sample, self.Sigma, self._responses = sample, sample.Sigma, responses
        self.n, self.p = sample.Sigma.n, sample.X.array.shape[1]
        self.m = sample.y.array[:, responses].shape[1]
        self._slices = row_slices(self.n, self.p + self.m)
        # Whitened rows are held if they are few, or if Σ ties them all together.
        self.is_held = len(self._slices) == 1 or self.Sigma._reach is None
        self._confirmed = sure or self.is_held
        self.origin = self._choose_origin()
        self._held = self._whole() if self.is_held else None

    def without_sigma(self) -> Whitened:
        return Whitened(replace(self.sample, Sigma=Identity(self.n)), slice(0, 1), sure=True)

    def _spaced(self, count: int) -> slice | IntArray:
        """About `count` rows, in runs from all over the sample."""
        if self.n <= 2 * count:
            return slice(0, self.n)
        run = count // 64
        return (np.linspace(0, self.n - run, 64, dtype=np.intp)[:, None] + np.arange(run)).ravel()

    def _read(self, block: slice | IntArray) -> tuple[FloatArray, Doubled]:
        rows = self.sample.rows(block)
        return self.sample.X.array[rows], self.sample.response(rows, self._responses)

    def _choose_origin(self) -> Origin:
        block = self._spaced(_GLIMPSE_ROWS)
        X, y = self._read(block)
        c = self._constant_column(X)
        if c is None:
            return Origin.zero(self.p, self.m)
        shares = np.empty(len(X))
        is_weighted = isinstance(self.Sigma, Diagonal)
        shares[:] = shares_of(self.Sigma._precision_roots()[block]) if is_weighted else 1 / len(X)
        # Only long sums gain from an origin with few bits.
        mean: Callable[..., FloatArray] = np.matmul if len(X) == self.n else middle
        center = mean(shares, X)
        center[c] = 0
        return Origin(c, float(X[0, c]), center, mean(shares, y.hi))

    def _constant_column(self, glimpse: FloatArray) -> int | None:
        X = self.sample.X.array if self._confirmed else glimpse
        rows = self.sample.rows(slice(None)) if self._confirmed else slice(None)
        for j, (first, last) in enumerate(
            zip(glimpse[0].tolist(), glimpse[-1].tolist(), strict=True)
        ):
            if first == last != 0 and not np.count_nonzero(X[rows, j] != first):
                return j
        return None

    def _shifted(self, block: slice | IntArray, out: FloatArray | None = None) -> Block:
        X, y = self._read(block)
        origin, u = self.origin, y.hi
        if origin.constant is not None:
            if not self._confirmed and np.count_nonzero(X[:, origin.constant] != origin.value):
                raise NotConstant
            X, u = less(X, origin.center, out), u - origin.level
        return X, u if y.lo is None else u + y.lo

    def _whole(self) -> Block:
        Z, u = self._shifted(slice(0, self.n))
        if self.Sigma._reach is not None:
            return self.Sigma._whiten(Z), self.Sigma._whiten(u)
        both = self.Sigma._whiten(np.hstack([Z, u]))
        return both[:, : self.p], both[:, self.p :]

    def _overlapping(
        self, slices: list[slice]
    ) -> Iterator[tuple[slice, Callable[[FloatArray], FloatArray]]]:
        """Each block with the earlier rows that whitening it takes, and the means to whiten it."""
        reach, used = self.Sigma._reach, self.sample.used
        for block in [slice(0, self.n)] if reach is None else slices:
            start = max(block.start - (reach or 0), 0)

            def whiten(A: FloatArray, start: int = start, first: int = block.start) -> FloatArray:
                return self.Sigma._whiten_from(start, A)[first - start :]

            self.sample.X.record(block.stop if used is None else used[block.stop - 1])
            yield slice(start, block.stop), whiten

    def blocks(self) -> Iterable[Block]:
        """(Z, u) for each block of rows. A block's memory is reused for the next."""
        if self._held is None:
            return self._streamed()
        Z, u = self._held
        return [self._held] if len(self._slices) == 1 else [(Z[s], u[s]) for s in self._slices]

    def _streamed(self) -> Iterator[Block]:
        buffer = aligned_empty(self._slices[0].stop + (self.Sigma._reach or 0), self.p)
        for block, whiten in self._overlapping(self._slices):
            Z, u = self._shifted(block, buffer)
            yield whiten(Z), whiten(u)
        self._confirmed = True

    def few(self, count: int) -> Block:
        """(Z, u) for a sample of about `count` rows."""
        rows = self._spaced(count)
        if self._held is not None:
            return self._held[0][rows], self._held[1][rows]
        Sigma = self.Sigma if isinstance(rows, slice) else self.Sigma._subset(rows)
        Z, u = self._shifted(rows)
        return Sigma._whiten(Z), Sigma._whiten(u)

    def whole(self) -> Block:
        """(Z, u) for all the rows."""
        return self._held or self._whole()

    def transformed(self, change: Callable[[FloatArray, Doubled], Doubled]) -> Iterator[Doubled]:
        """Blocks of change(X, y − offset), whitened only after it, so that it sees exact data."""
        slices = row_slices(self.n, self.p + self.m, doubled=True)
        for block, whiten in self._overlapping(slices):
            if self.Sigma._reach is None:
                changed = Doubled.join([change(*self._read(rows)) for rows in slices], 0)
            else:
                changed = change(*self._read(block))
            yield changed if isinstance(self.Sigma, Identity) else Doubled(whiten(changed.hi))
