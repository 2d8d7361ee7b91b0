"""The marginal covariance Σ(θ) = SCS + u²(∑ₖZₖΨₖZₖ′ + ∑ⱼθⱼVⱼ), from its terms and any known part.

u is a typical standard deviation of the errors, so that random effects are measured against them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement, islice, pairwise
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..covariance.blocks import BlockDiagonal
from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..covariance.nested_update import NestedUpdate
from ..covariance.products import Sparse, sparse_rows
from ..covariance.scaled import scaled
from ..covariance.sparse_update import SparseUpdate
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .matrices import Components
from .random_terms import RandomTerm, largest_first
from .term import STEP, Boundary, Correlation, CovarianceTerm
from .variances import VarianceFunction
from .visits import Unstructured

_DOMINANT = 3.0  # the θ of an effect whose standard deviation is 10 times the errors'


class MarginalCovariance:
    def __init__(self, known: CovarianceForm, terms: list[CovarianceTerm]) -> None:
        self.n, self.terms = known.n, terms
        self.variances = [term for term in terms if isinstance(term, VarianceFunction)]
        self.components = [term for term in terms if isinstance(term, Components)]
        self.effects = largest_first(terms)
        correlations = [term for term in terms if isinstance(term, Correlation)]
        self.correlation = correlations[0] if correlations else None
        self.known_correlation = None if known.is_independent else known
        if len(correlations) + (known.bandwidth != 0) > 1:
            raise GLMError(
                "The errors can have one correlation: one of ar1, arma, spatial, equicorrelated, "
                "unstructured and a custom matrix, or a Sigma that is not diagonal. Add "
                "random_effects, components or a custom vector of variances to it, or write the "
                "whole with structure.custom."
            )
        self._known_variances = Identity(self.n) if self.known_correlation else known
        self.log_known = known.log_determinant
        effects = [term for term in terms if isinstance(term, RandomTerm)]
        for k, term in enumerate(effects):
            if any(set(term.names) & set(earlier.names) for earlier in effects[:k]):
                term.rename(f"{term.name} {k + 1}")
        edges = np.cumsum([0, *(len(term.start) for term in terms)]).tolist()
        self.slices = {
            term: slice(a, b) for term, (a, b) in zip(terms, pairwise(edges), strict=True)
        }
        self.names = [name for term in terms for name in term.names]

    @cached
    def known_sd(self) -> FloatArray:
        return 1 / self._known_variances.precision_roots()

    def weighted(self, A: FloatArray) -> FloatArray:
        """A over `known_sd`, which may be A itself."""
        return self._known_variances.whiten(A)

    # Σ(θ)

    def errors(self, theta: FloatArray) -> CovarianceForm:
        """The covariance SCS of the errors."""
        C = self.known_correlation or Identity(self.n)
        if self.correlation is not None:
            C = self.correlation.form(theta[self.slices[self.correlation]])
        elif not self.variances:
            return self.known_correlation or self._known_variances
        return scaled(self.sd(theta), C)

    def sd(self, theta: FloatArray) -> FloatArray:
        """The diagonal of S."""
        each = (term.sd(theta[self.slices[term]], term.values) for term in self.variances)
        return prod(each, start=self.known_sd)

    def unit(self, theta: FloatArray) -> float:
        """The typical standard deviation u of the errors."""
        known = float(np.exp(self.log_known / (2 * self.n)))
        return prod(
            (term.typical_sd(theta[where]) for term, where in self.slices.items()), start=known
        )

    def root(self, term: RandomTerm | Components, theta: FloatArray) -> FloatArray:
        """uΛ for random effects, or u√θⱼ for each component."""
        return self.unit(theta) * term.root(theta[self.slices[term]])

    def roots(self, theta: FloatArray) -> list[FloatArray]:
        return [self.root(term, theta) for term in self.effects]

    def design(self, roots: list[FloatArray]) -> Sparse:
        """[Z₁Λ₁ Z₂Λ₂ ⋯], with columns for every level."""
        each = [
            sparse_rows(term.Z_times(Lambda), term.groups, len(term.levels))
            for term, Lambda in zip(self.effects, roots, strict=True)
        ]
        return sparse.csr_array(sparse.hstack(each, format="csr")) if each[1:] else each[0]

    def form(self, theta: FloatArray) -> CovarianceForm:
        Sigma = self.errors(theta)
        Sigma.require_regular("The likelihood")
        return self.plus_components(self.plus_effects(Sigma, theta), theta)

    def plus_effects(self, Sigma: CovarianceForm, theta: FloatArray) -> Any:
        for term in self.nested:
            start = sum(earlier.n_effects for earlier in self.effects[: self.effects.index(term)])
            Sigma = NestedUpdate(Sigma, term.Z_times(self.root(term, theta)), term.groups, start)
        if self.effects and not self.nested:
            Sigma = SparseUpdate(Sigma, self.design(self.roots(theta)), self.effects[0].n_effects)
        return Sigma

    def plus_components(self, Sigma: CovarianceForm, theta: FloatArray) -> CovarianceForm:
        if not self.components:
            return Sigma
        S = Sigma.times(np.eye(self.n))
        for term in self.components:
            for sd, V in zip(self.root(term, theta), term.V, strict=True):
                S += sd**2 * V
        return BlockDiagonal([(np.arange(self.n)[None], S[None])])

    def derivatives(self, theta: FloatArray) -> Iterator[Callable[[FloatArray], FloatArray]]:
        """A ↦ (∂Σ/∂θᵢ)A, where θᵢ is an entry of a Ψ, a multiple of a V, or the errors' own."""
        for term in self.terms:
            if isinstance(term, RandomTerm):
                Z = [sparse_rows(z[:, None], term.groups, len(term.levels)) for z in term.Z.T]
                for a, b in zip(*term.entries(), strict=True):
                    yield _symmetric_product(Z[a], Z[b])
            elif isinstance(term, Components):
                yield from (V.__matmul__ for V in term.V)
            elif isinstance(term, Unstructured):  # the first visit's variance is σ²
                v = term.position.max() + 1
                cells = term.groups * v + term.position
                S = sparse_rows(self.sd(theta)[:, None], cells, v * (term.groups.max() + 1)).tocsc()
                Z = [S[:, visit::v] for visit in range(v)]
                for a, b in islice(combinations_with_replacement(range(len(Z)), 2), 1, None):
                    yield _symmetric_product(Z[a], Z[b])
            else:
                for step in STEP * np.eye(len(theta))[self.slices[term]]:
                    yield partial(self._change_in_errors, theta, step)

    def _change_in_errors(self, theta: FloatArray, step: FloatArray, A: FloatArray) -> FloatArray:
        above, below = self.errors(theta + step), self.errors(theta - step)
        return (above.times(A) - below.times(A)) / (2 * STEP)

    @cached
    def groups(self) -> IntArray:
        """The finest groups between which Σ is 0."""
        each = [term.groups for term in self.terms if term.groups is not None]
        if self.known_correlation is not None:
            return np.zeros(self.n, np.intp)
        if len(each) < 2:
            return each[0] if each else np.arange(self.n)
        # A graph has a node for each group of each term, and each row links its groups.
        offsets = np.cumsum([0, *(groups.max() + 1 for groups in each)])
        first, *others = (groups + offset for groups, offset in zip(each, offsets, strict=False))
        ends = np.tile(first, len(others)), np.concatenate(others)
        graph = sparse.coo_matrix((np.ones(len(ends[0])), ends), (offsets[-1], offsets[-1]))
        return connected_components(graph, directed=False)[1][first].astype(np.intp)

    @cached
    def nested(self) -> list[RandomTerm]:
        """The random effects from the inside out, if they are nested and errors lie within them."""
        chain = sorted(self.effects, key=lambda term: -len(term.levels))
        groups = [term.groups for term in (self.correlation, *chain) if term is not None]
        is_nested = all(_lies_within(*pair) for pair in pairwise(groups))
        return chain if is_nested and not (self.known_correlation or self.components) else []

    # θ, as the search sees it

    def start_from(self, e: FloatArray) -> None:
        """Take starts from the ordinary residuals, (n, 1). One factor alone is cheaper to scan."""
        if not self.effects or len(self.terms) > 1:
            for term in self.terms:
                term.start_from(self.weighted(e)[:, 0])

    @property
    def start(self) -> FloatArray:
        return np.concatenate([np.zeros(0), *(term.start for term in self.terms)])

    def replaced(self, theta: FloatArray, term: CovarianceTerm, own: FloatArray) -> FloatArray:
        theta = theta.copy()
        theta[self.slices[term]] = own
        return theta

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        return np.concatenate(
            [term.reparameterize(theta[where]) for term, where in self.slices.items()]
        )

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        for term, where in self.slices.items():
            for own, fixed in term.boundaries(theta[where]):
                yield self.replaced(theta, term, own), [where.start + j for j in fixed]

    def dominant(self, theta: FloatArray) -> BoolArray:
        """Which entries of θ are sds of effects that are far larger than the errors."""
        is_sd = np.zeros(len(theta), dtype=bool)
        for term in [*self.effects, *self.components]:
            is_sd[self.slices[term]] = term.on_diagonal if isinstance(term, RandomTerm) else True
        return is_sd & (abs(theta) > _DOMINANT)

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        log_unit = log_sigma + np.log(self.unit(theta))
        each = [
            term.report(
                theta[where], log_unit if isinstance(term, RandomTerm | Components) else log_sigma
            )
            for term, where in self.slices.items()
        ]
        return np.concatenate([np.zeros(0), *each])


def _lies_within(inner: IntArray, outer: IntArray) -> bool:
    owner = np.empty(inner.max() + 1, np.intp)
    owner[inner] = outer
    return np.array_equal(owner[inner], outer)


def _symmetric_product(Za: Sparse, Zb: Sparse) -> Callable[[FloatArray], FloatArray]:
    Za_t, Zb_t = Za.T, Zb.T
    return lambda A: Za @ (Zb_t @ A) + Zb @ (Za_t @ A)
