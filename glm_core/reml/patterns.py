"""Any structures with small groups: the blocks of Σ = SCS + u²ZGZ′, and the gradient through them.

The gradient of log |Σ| + tr(C′B′Σ⁻¹BC) in a block is Γ = Σ⁻¹ − Σ⁻¹BCC′B′Σ⁻¹. The chain rule takes Γ
to each term, at a cost that does not grow with the number of parameters.
"""

from __future__ import annotations

from math import prod

import numpy as np

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import transposed
from ..structure.marginal import MarginalCovariance
from ..structure.term import Covariates
from .blocks import Blocks, find_patterns, padded_rows

_MOST_ENTRIES = 2**24  # of all groups' blocks, which are laid out once to find the patterns
# By trial, a step of the general path costs as much as this many entries of blocks, and so many
# more for each row. It takes more steps for each parameter.
_OVERHEAD, _FOR_EACH_ROW = 15_000, 4


class Patterns(Blocks):
    """Groups are padded to one size by rows of independent 0s."""

    order = 1

    @staticmethod
    def of(Sigma: MarginalCovariance, B: FloatArray) -> Patterns | None:
        """Unless a term has no blocks, or the general path would be faster."""
        sizes, t = np.bincount(Sigma.groups), len(Sigma.start)
        most, one_block = t * (_OVERHEAD + _FOR_EACH_ROW * Sigma.n), int(sizes.max()) ** 2
        if len(sizes) * one_block > _MOST_ENTRIES or one_block > most or Sigma.known_correlation:
            return None
        if any(p.covariates(np.zeros((1, 1), np.intp)) is None for p in Sigma.terms):
            return None
        found = Patterns(Sigma, B)
        return found if len(found.counts) * one_block <= most else None

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        C = Sigma.correlation
        rows, real = padded_rows(Sigma.groups, C.position if C else None)
        by_row = [*self._row_values(rows, real), *self._row_designs(rows, real)]
        tied = [self._together(p.groups, rows, real) for p in Sigma.effects]
        examples, pattern = find_patterns(real, *by_row, *tied, *self._entries(rows, real))
        self.set_data(Sigma.weighted(B)[rows] * real[:, :, None], pattern, B[:0])

        rows, real = rows[examples], real[examples]
        self._identity = np.eye(rows.shape[1])
        self._real, self._padding = real, self._identity * ~real[:, None]
        self._values = dict(zip(Sigma.variances, self._row_values(rows, real), strict=True))
        self._Z = dict(zip(Sigma.effects, self._row_designs(rows, real), strict=True))
        self._tied = {p: own[examples] for p, own in zip(Sigma.effects, tied, strict=True)}
        if C:  # its entries are mostly repeats, as of one lag, so each is computed once
            self._correlated, *covariates = self._entries(rows, real)
            distinct, entry = find_patterns(*(x.ravel() for x in covariates))
            self._covariates = [x.ravel()[distinct][None, None] for x in covariates]
            self._entry = entry.reshape(self._correlated.shape)

    def _row_values(self, rows: IntArray, real: BoolArray) -> list[FloatArray]:
        rows = np.where(real, rows, 0)
        return [p.values[rows] for p in self.Sigma.variances]

    def _row_designs(self, rows: IntArray, real: BoolArray) -> list[FloatArray]:
        return [self.Sigma.weighted(p.Z)[rows] * real[:, :, None] for p in self.Sigma.effects]

    @staticmethod
    def _together(groups: IntArray, rows: IntArray, real: BoolArray) -> BoolArray:
        own = groups[rows]
        return (own[:, :, None] == own[:, None]) & real[:, :, None] & real[:, None]

    def _entries(self, rows: IntArray, real: BoolArray) -> Covariates:
        """Where C is not 0, and its covariates there."""
        if (C := self.Sigma.correlation) is None:
            return ()
        together = self._together(C.groups, rows, real)
        return together, *(x * together for x in C.covariates(rows) or ())

    def _errors(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """C, and what S multiplies its entries by."""
        Sigma = self.Sigma
        each = (p.sd(theta[Sigma.slices[p]], values) for p, values in self._values.items())
        sd = prod(each, start=1.0 * self._real)
        scales = sd[:, :, None] * sd[:, None]
        if (C := Sigma.correlation) is None:
            return self._identity, scales
        entries = C.block(theta[Sigma.slices[C]], *self._covariates)
        return entries.take(self._entry), scales * self._correlated

    def blocks(self, theta: FloatArray) -> FloatArray:
        C, scales = self._parts = self._errors(theta)
        S = C * scales + self._padding
        for p, Z in self._Z.items():
            U = Z @ self.Sigma.root(p, theta)
            S += U @ transposed(U).copy() * self._tied[p]
        return S

    def gradient(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        Sigma, white = self.Sigma, self.whitening(theta)
        inverse_t = transposed(white.inverse)
        V = inverse_t[self.pattern] @ (white.data @ C)
        Gamma = self.counts[:, None, None] * (inverse_t @ white.inverse)
        Gamma -= self.pattern_sums(V @ transposed(V).copy())

        gradient, unit, in_log_unit = np.empty(len(theta)), Sigma.unit(theta), 0.0
        for p, Z in self._Z.items():
            where = Sigma.slices[p]
            root = p.root(theta[where])
            half = (Gamma * self._tied[p]) @ (Z @ root)
            in_root = 2 * unit**2 * Z.reshape(-1, p.q).T @ half.reshape(-1, p.q)
            gradient[where] = p.through_root(theta[where], in_root)
            in_log_unit += np.vdot(in_root, root)
        correlations, scales = self._parts
        in_C = Gamma * scales
        for v, values in self._values.items():
            where, in_log_sd = Sigma.slices[v], 2 * (in_C * correlations).sum(axis=2)
            gradient[where] = v.through_sd(theta[where], values, in_log_sd, in_log_unit)
        if term := Sigma.correlation:
            where, in_entries = Sigma.slices[term], np.bincount(self._entry.ravel(), in_C.ravel())
            gradient[where] = term.through_block(theta[where], in_entries, *self._covariates)
        return gradient
