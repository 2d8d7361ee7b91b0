"""Any structures with small groups: the blocks of Σ = SCS + u²ZΨZ′, and the gradient through them.

The gradient of log |Σ| + tr(C′B′Σ⁻¹BC) in a block is Γ = Σ⁻¹ − Σ⁻¹BCC′B′Σ⁻¹. The chain rule takes Γ
to each term, at a cost that does not grow with the number of parameters.
"""

from __future__ import annotations

from math import prod

import numpy as np

from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.norms import transposed
from ..structure.marginal import MarginalCovariance
from ..structure.term import Covariates, MatrixTerm
from .blocks import find_patterns, numbers_within, padded_rows
from .linear import Linear

_MOST_ENTRIES = 2**24  # of all groups' blocks, which are laid out once to find the patterns
# By trial, a step of the general path costs as much as this many entries of blocks, and so many
# more for each row. It takes more steps for each parameter.
_OVERHEAD, _FOR_EACH_ROW = 15_000, 4


class Patterns(Linear):
    """Its Σ₀ is SCS, which moves with θ. Groups are padded to one size by independent 0s."""

    @staticmethod
    def of(Sigma: MarginalCovariance, B: FloatArray) -> Patterns | None:
        """None if a term has no blocks, or if the general evaluator would be faster."""
        sizes, t = np.bincount(Sigma.groups), len(Sigma.start)
        most, one_block = t * (_OVERHEAD + _FOR_EACH_ROW * Sigma.n), int(sizes.max()) ** 2
        if len(sizes) * one_block > _MOST_ENTRIES or one_block > most:
            return None
        if Sigma.known_correlation or Sigma.components:
            return None
        if Sigma.correlation and Sigma.correlation.covariates(np.zeros((1, 1), np.intp)) is None:
            return None
        found = Patterns(Sigma, B)
        return found if len(found.counts) * one_block <= most else None

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        C = Sigma.correlation
        rows, real = padded_rows(Sigma.groups, C.position if C else None)
        values = [term.values[rows * real] for term in Sigma.variances]
        Z = [Sigma.weighted(term.Z)[rows] * real[:, :, None] for term in Sigma.effects]
        levels = [numbers_within(term.groups, Sigma.groups)[rows] * real for term in Sigma.effects]
        entries = _entries(Sigma, rows, real)
        examples, pattern = find_patterns(real, *values, *Z, *levels, *entries)

        U: dict[MatrixTerm, FloatArray] = {}
        for term, z, level in zip(Sigma.effects, Z, levels, strict=True):
            is_level = level[examples, :, None] == np.arange(level.max() + 1)
            U[term] = is_level[..., None] * z[examples, :, None]
        self._real, data = 1.0 * real[examples], Sigma.weighted(B)[rows] * real[:, :, None]
        super().__init__(Sigma, U, 1 - self._real, data, pattern, B[:0])
        # With one or two parameters, a gradient saves little, and for one term alone nothing.
        is_small = len(Sigma.terms) > 1 and self._Sigma0.size < _OVERHEAD
        self.order = int(len(Sigma.start) > 2 or is_small)
        self._values = {
            term: own[examples] for term, own in zip(Sigma.variances, values, strict=True)
        }
        if C:  # its entries are mostly repeats, as of one lag, so each is computed once
            self._correlated, *covariates = (x[examples] for x in entries)
            distinct, entry = find_patterns(*(x.ravel() for x in covariates))
            self._covariates = [x.ravel()[distinct][None, None] for x in covariates]
            self._entry = entry.reshape(self._correlated.shape)

    def unit(self, theta: FloatArray) -> float:
        return self.Sigma.unit(theta)

    def blocks(self, theta: FloatArray) -> FloatArray:
        """The blocks of Σ. C and the products of the sds are kept for the gradient at this θ."""
        Sigma = self.Sigma
        each = (term.sd(theta[Sigma.slices[term]], values) for term, values in self._values.items())
        sd = prod(each, start=self._real)
        self._C, self._scales = np.eye(sd.shape[1]), sd[:, :, None] * sd[:, None]
        if C := Sigma.correlation:
            self._C = C.block(theta[Sigma.slices[C]], *self._covariates).take(self._entry)
            self._scales *= self._correlated
        return self._C * self._scales + super().blocks(theta)

    def gradient(self, theta: FloatArray, C: FloatArray, h: FloatArray) -> FloatArray:
        Sigma, white = self.Sigma, self.whitening(theta)
        gradient, in_log_unit = self.gradient_in_matrices(theta, C)
        inverse_t = transposed(white.inverse)
        V = inverse_t[self.pattern] @ (white.data @ C)
        Gamma = self.counts[:, None, None] * (inverse_t @ white.inverse)
        Gamma -= self.products_by_pattern(V, V)
        in_C = Gamma * self._scales
        for term, values in self._values.items():
            where, in_log_sd = Sigma.slices[term], 2 * (in_C * self._C).sum(axis=2)
            gradient[where] = term.through_sd(theta[where], values, in_log_sd, in_log_unit)
        if correlation := Sigma.correlation:
            own, in_entries = (
                Sigma.slices[correlation],
                np.bincount(self._entry.ravel(), in_C.ravel()),
            )
            gradient[own] = correlation.through_block(
                theta[own], h[own], in_entries, *self._covariates
            )
        return gradient


def _entries(Sigma: MarginalCovariance, rows: IntArray, real: BoolArray) -> Covariates:
    """Where C is not 0 in each block, and its covariates there."""
    if (C := Sigma.correlation) is None:
        return ()
    groups = C.groups[rows]
    together = (groups[:, :, None] == groups[:, None]) & real[:, :, None] & real[:, None]
    return together, *(x * together for x in C.covariates(rows) or ())
