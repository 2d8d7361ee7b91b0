"""The sample as the routes see it: blocks of shifted, whitened rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._types import FloatArray, IntArray
from ..covariance._diagonal import Diagonal, Identity
from ..linalg._doubled import Doubled
from ..linalg._origin import Origin, middle
from ..linalg._tall_qr import row_slices
from .sample import Sample

Block = tuple[FloatArray, FloatArray]

_GLIMPSE_ROWS = 1024


class Whitened:
    """L⁻¹[Z u], where Z and u are X and y − offset measured from `origin`."""

    def __init__(self, sample: Sample, responses: slice = slice(None)) -> None:
        self.sample, self.Sigma, self._responses = sample, sample.Sigma, responses
        self.n, self.p = sample.Sigma.n, sample.X.array.shape[1]
        self.m = sample.y.array[:, responses].shape[1]
        self._slices = row_slices(self.n, self.p + self.m)
        self.origin = self._choose_origin()
        self._centers: FloatArray = self.origin.center[None]
        if len(self._slices) > 1 and not sample.X.array.flags.f_contiguous:
            # NumPy subtracts arrays of one shape faster than it broadcasts a short row.
            self._centers = np.tile(self._centers, (self._slices[0].stop + 1, 1))
        # Whitened rows are held if they are few, or if Σ ties them all together.
        self.is_held = len(self._slices) == 1 or self.Sigma._reach is None
        self._held = [self._whole()] if self.is_held else []
        if self.is_held and len(self._slices) > 1:
            Z, u = self._held[0]
            self._held = [(Z[rows], u[rows]) for rows in self._slices]

    def without_sigma(self) -> Whitened:
        return Whitened(replace(self.sample, Sigma=Identity(self.n)), slice(0, 1))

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
        weights = None
        if isinstance(self.Sigma, Diagonal):
            roots = self.Sigma._precision_roots()[block]
            weights = (roots / roots.max()) ** 2
        for j in (X[0] == X).all(axis=0).nonzero()[0].tolist():
            value = float(X[0, j])
            if value and (len(X) == self.n or self._is_constant(j, value)):
                center = middle(X, weights)
                center[j] = 0
                return Origin(j, value, center, middle(y.hi, weights))
        return Origin.zero(self.p, self.m)

    def _is_constant(self, j: int, value: float) -> bool:
        return bool((self.sample.X.array[self.sample.rows(slice(None)), j] == value).all())

    def _shifted(self, block: slice | IntArray) -> Block:
        X, y = self._read(block)
        u = y.hi
        if self.origin.constant is not None:
            X = X - self._centers[: len(X) if len(X) <= len(self._centers) else 1]
            u = u - self.origin.level
        return X, u if y.lo is None else u + y.lo

    def _whole(self) -> Block:
        Z, u = self._shifted(slice(0, self.n))
        if self.Sigma._reach is not None:
            return self.Sigma._whiten(Z), self.Sigma._whiten(u)
        both = self.Sigma._whiten(np.hstack([Z, u]))
        return both[:, : self.p], both[:, self.p :]

    def _overlapping(self) -> Iterator[tuple[slice, Callable[[FloatArray], FloatArray]]]:
        """Each block with the earlier rows that whitening it takes, and the means to whiten it."""
        reach = self.Sigma._reach
        for block in [slice(0, self.n)] if reach is None else self._slices:
            start = max(block.start - (reach or 0), 0)

            def whiten(A: FloatArray, start: int = start, first: int = block.start) -> FloatArray:
                return self.Sigma._whiten_from(start, A)[first - start :]

            used = self.sample.used
            self.sample.X.record(block.stop if used is None else used[block.stop - 1])
            yield slice(start, block.stop), whiten

    def blocks(self) -> Iterator[Block]:
        """(Z, u) for each block of rows."""
        if self.is_held:
            yield from self._held
            return
        for block, whiten in self._overlapping():
            Z, u = self._shifted(block)
            yield whiten(Z), whiten(u)

    def few(self, count: int) -> Block:
        """(Z, u) for a sample of about `count` rows."""
        rows = self._spaced(count)
        if self.is_held:
            Z, u = (np.vstack(parts) for parts in zip(*self._held, strict=True))
            return Z[rows], u[rows]
        Sigma = self.Sigma if isinstance(rows, slice) else self.Sigma._subset(rows)
        Z, u = self._shifted(rows)
        return Sigma._whiten(Z), Sigma._whiten(u)

    def transformed(self, change: Callable[[FloatArray, Doubled], Doubled]) -> Iterator[Doubled]:
        """Blocks of change(X, y − offset), whitened only after it, so that it sees exact data."""
        for block, whiten in self._overlapping():
            if self.Sigma._reach is None:
                changed = Doubled.join([change(*self._read(rows)) for rows in self._slices], 0)
            else:
                changed = change(*self._read(block))
            yield changed if isinstance(self.Sigma, Identity) else Doubled(whiten(changed.hi))
