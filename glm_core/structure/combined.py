"""The whole of Σ(θ) = SCS + u²(ΣₖZₖGₖZₖ′ + ΣⱼθⱼVⱼ), from its pieces and what is known of it.

u is a typical standard deviation of the errors, so that what is added is measured against them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..covariance.blocks import BlockDiagonal
from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..covariance.products import Sparse, sparse_rows
from ..covariance.scaled import scaled
from ..covariance.sparse_update import SparseUpdate
from ..inputs.types import FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .matrices import Components
from .piece import Correlation, Piece
from .variances import Variances
from .varying import Effects

_STEP = 1e-5  # in θ, near the cube root of the rounding, which is best for a central difference
_DOMINANT = 3.0  # the θ of an effect whose standard deviation is 10 times the errors'


class Combined:
    def __init__(self, known: CovarianceForm, pieces: list[Piece]) -> None:
        self.n, self.pieces = known.n, pieces
        self.variances = [p for p in pieces if isinstance(p, Variances)]
        self.components = [p for p in pieces if isinstance(p, Components)]
        effects = [p for p in pieces if isinstance(p, Effects)]
        self.effects = sorted(effects, key=lambda p: -len(p.levels) * p.q)  # the largest first
        correlations = [p for p in pieces if isinstance(p, Correlation)]
        self.correlation = correlations[0] if correlations else None
        self.known_correlation = None if known.is_independent else known
        if len(correlations) + (known.bandwidth != 0) > 1:
            raise GLMError(
                "The errors can have one correlation: one of ar1, spatial, equicorrelated, "
                "unstructured and custom, or a Sigma that is not diagonal. Add random_effects or "
                "components to it, or write the whole with structure.custom."
            )
        self._known_variances = Identity(self.n) if self.known_correlation else known
        self.log_known = known.log_determinant
        for k, piece in enumerate(effects):
            if any(set(piece.names) & set(earlier.names) for earlier in effects[:k]):
                piece.rename(f"{piece.name} {k + 1}")
        edges = np.cumsum([0, *(len(p.start) for p in pieces)]).tolist()
        self.slices = {p: slice(a, b) for p, (a, b) in zip(pieces, pairwise(edges), strict=True)}
        self.names = [name for p in pieces for name in p.names]

    @cached
    def known_sd(self) -> FloatArray:
        return 1 / self._known_variances.precision_roots()

    def weighted(self, A: FloatArray) -> FloatArray:
        """A over `known_sd`, which may be A itself."""
        return self._known_variances.whiten(A)

    # Σ(θ)

    def errors(self, theta: FloatArray) -> CovarianceForm:
        """SCS."""
        C = self.known_correlation or Identity(self.n)
        if self.correlation is not None:
            C = self.correlation.form(theta[self.slices[self.correlation]])
        elif not self.variances:
            return self.known_correlation or self._known_variances
        sd = self.known_sd
        for p in self.variances:
            sd = sd * p.sd(theta[self.slices[p]], p.values)
        return scaled(sd, C)

    def unit(self, theta: FloatArray) -> float:
        """u."""
        u = np.exp(self.log_known / (2 * self.n))
        u *= self.correlation.typical_sd() if self.correlation else 1
        return float(u * np.prod([p.typical_sd(theta[self.slices[p]]) for p in self.variances]))

    def roots(self, theta: FloatArray) -> list[FloatArray]:
        """uΛ for each of `effects`."""
        return [self.unit(theta) * p.root(theta[self.slices[p]]) for p in self.effects]

    def design(self, roots: list[FloatArray]) -> Sparse:
        """[Z₁Λ₁ Z₂Λ₂ ⋯], with columns for every level."""
        each = [
            sparse_rows(np.einsum("ij,jk->ik", p.Z, Lambda), p.groups, len(p.levels))
            for p, Lambda in zip(self.effects, roots, strict=True)
        ]
        return sparse.csr_array(sparse.hstack(each, format="csr")) if each[1:] else each[0]

    def multiples(self, theta: FloatArray) -> list[tuple[float, FloatArray]]:
        """(u²θⱼ, Vⱼ) for each component."""
        u = self.unit(theta)
        return [
            (u**2 * multiple, V)
            for p in self.components
            for multiple, V in zip(p.multiples(theta[self.slices[p]]), p.V, strict=True)
        ]

    def form(self, theta: FloatArray) -> CovarianceForm:
        Sigma = self.errors(theta)
        Sigma.require_regular("The likelihood")
        if self.effects:
            largest = self.effects[0]
            first = len(largest.levels) * largest.q
            Sigma = SparseUpdate(Sigma, self.design(self.roots(theta)), first)
        if self.components:
            S = Sigma.times(np.eye(self.n))
            for multiple, V in self.multiples(theta):
                S += multiple * V
            Sigma = BlockDiagonal([(np.arange(self.n)[None], S[None])])
        return Sigma

    def derivatives(self, theta: FloatArray) -> Iterator[Callable[[FloatArray], FloatArray]]:
        """A ↦ (∂Σ/∂θᵢ)A, with θ rewritten so that Σ is linear in what is added to the errors."""
        for p in self.pieces:
            if isinstance(p, Effects):
                Z = [sparse_rows(z[:, None], p.groups, len(p.levels)) for z in p.Z.T]
                for a, b in zip(*np.tril_indices(p.q), strict=True):
                    yield partial(_both_ways, Z[a], Z[b])
            elif isinstance(p, Components):
                yield from (V.__matmul__ for V in p.V)
            else:
                for step in _STEP * np.eye(len(theta))[self.slices[p]]:
                    yield partial(_slope, self.errors(theta + step), self.errors(theta - step))

    @cached
    def groups(self) -> IntArray:
        """The finest groups between which Σ is 0."""
        each = [p.groups for p in self.pieces if p.groups is not None]
        if self.known_correlation is not None:
            return np.zeros(self.n, np.intp)
        if len(each) < 2:
            return each[0] if each else np.arange(self.n)
        edges = np.cumsum([0, *(groups.max() + 1 for groups in each)])
        others = np.concatenate([g + edge for g, edge in zip(each[1:], edges[1:], strict=False)])
        ends = np.tile(each[0], len(each) - 1), others
        links = sparse.coo_matrix((np.ones(len(others)), ends), (edges[-1], edges[-1]))
        return connected_components(links, directed=False)[1][each[0]].astype(np.intp)

    # θ, as the search sees it

    def look_at(self, e: FloatArray) -> None:
        """Take starts from the ordinary residuals, (n, 1). One factor alone is cheaper to scan."""
        if not self.effects or len(self.pieces) > 1:
            for piece in self.pieces:
                piece.look_at(self.weighted(e)[:, 0])

    @property
    def start(self) -> FloatArray:
        return np.concatenate([np.zeros(0), *(p.start for p in self.pieces)])

    def replaced(self, theta: FloatArray, piece: Piece, own: FloatArray) -> FloatArray:
        theta = theta.copy()
        theta[self.slices[piece]] = own
        return theta

    def rewrite(self, theta: FloatArray) -> FloatArray:
        return np.concatenate([p.rewrite(theta[where]) for p, where in self.slices.items()])

    def folds(self, theta: FloatArray) -> Iterator[tuple[FloatArray, list[int]]]:
        for p, where in self.slices.items():
            for own, held in p.folds(theta[where]):
                yield self.replaced(theta, p, own), [where.start + j for j in held]

    def limits(self, theta: FloatArray) -> Iterator[list[int]]:
        """The first is the errors' vanishing, beside all the effects that dominate them."""
        is_sd: Any = np.zeros(len(theta), dtype=bool)
        for p in [*self.effects, *self.components]:
            is_sd[self.slices[p]] = p.on_diagonal if isinstance(p, Effects) else True
        yield np.flatnonzero(is_sd & (abs(theta) > _DOMINANT)).tolist()
        for p, where in self.slices.items():
            yield from ([where.start + j for j in own] for own in p.limits())

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        added = log_sigma + np.log(self.unit(theta))
        each = [
            p.report(theta[where], added if isinstance(p, Effects | Components) else log_sigma)
            for p, where in self.slices.items()
        ]
        return np.concatenate([np.zeros(0), *each])


def _both_ways(Za: Sparse, Zb: Sparse, A: FloatArray) -> FloatArray:
    return Za @ (Zb.T @ A) + Zb @ (Za.T @ A)


def _slope(above: CovarianceForm, below: CovarianceForm, A: FloatArray) -> FloatArray:
    return (above.times(A) - below.times(A)) / (2 * _STEP)
