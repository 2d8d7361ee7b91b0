"""Independent groups, where those with the same pattern share a factor and are merged.

The likelihood sees the groups of one pattern only through the cross-products of their data, laid
out with a row for each group. So the triangle of those rows can stand in for any number of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..covariance.block_triangles import cholesky, diagonals, inverted, substitute
from ..covariance.blocks import definite_factor
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import transposed
from ..structure.marginal import MarginalCovariance
from ..structure.term import CovarianceTerm, Covariates
from ..structure.visits import Unstructured
from .likelihood import Evaluator, triangle

_MOST_ENTRIES = 2**24  # of all groups' blocks, which are laid out once to find the patterns
# By trial, a step of the general path costs as much as this many entries of blocks, and so many
# more for each row.
_OVERHEAD, _FOR_EACH_ROW = 50_000, 10
_WORTH_MERGING = 32  # the fewest groups that merging should save, as it takes a call of its own


def find_patterns(*arrays: Any) -> tuple[IntArray, IntArray]:
    """An example of each pattern, and each group's pattern, from arrays with a row for each."""
    rows = [part.reshape(len(part), -1) for part in arrays]
    keys = np.zeros(len(rows[0]))
    for k, part in enumerate(rows):
        hash_weights = np.sin(np.arange(1.0, part.shape[1] + 1) ** 2 + k)
        keys += np.einsum("ij,j->i", part, hash_weights)
    distinct, pattern = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), np.intp)
    examples[pattern] = np.arange(len(keys))
    # Different rows can have one key. Those keep a pattern to themselves.
    differs = [(A[examples[pattern]] != A).any(axis=1) for A in rows]
    others = np.flatnonzero(np.any(differs, axis=0))
    pattern[others] = len(examples) + np.arange(len(others))
    return np.append(examples, others), pattern


def merged(data: FloatArray, pattern: IntArray) -> tuple[FloatArray, IntArray]:
    """Fewer groups with the same cross-products for each pattern, and their patterns."""
    rows, counts = data.reshape(len(data), -1), np.bincount(pattern)
    is_common = counts >= rows.shape[1] + _WORTH_MERGING
    rare = ~is_common[pattern]
    parts, patterns = [rows[rare]], [pattern[rare]]
    order, ends = np.argsort(pattern, kind="stable"), np.cumsum(counts)
    for k in np.flatnonzero(is_common):
        parts.append(triangle(rows.take(order[ends[k] - counts[k] : ends[k]], axis=0)))
        patterns.append(np.full(len(parts[-1]), k))
    return np.concatenate(parts).reshape(-1, *data.shape[1:]), np.concatenate(patterns)


class Blocks(Evaluator):
    """The data as groups (N, s, r + 1) with `blocks` for covariances, and a `rest` that has I."""

    factor = staticmethod(cholesky)

    def set_data(self, data: FloatArray, pattern: IntArray, rest: FloatArray) -> None:
        self._counts, self._rest = np.bincount(pattern), rest.copy()
        self.B = self.B[:0].copy()  # its rows are not needed again
        self._data, self._pattern = merged(data, pattern)

    def blocks(self, theta: FloatArray) -> FloatArray:
        """For each pattern, (k, s, s)."""
        raise NotImplementedError

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        L = self.factor(self.blocks(theta))
        white = substitute(L[self._pattern], self._data.copy()).reshape(-1, self.B.shape[1])
        log_Sigma = self.Sigma.log_known + 2 * self._counts @ np.log(diagonals(L)).sum(axis=1)
        return float(log_Sigma), triangle(np.vstack([white, self._rest]))


class Patterns(Blocks):
    """Any structures with small groups, which are padded to one size by rows of independent 0s."""

    factor = staticmethod(definite_factor)  # which refuses the blocks that the form would

    @staticmethod
    def of(Sigma: MarginalCovariance, B: FloatArray) -> Patterns | None:
        """Unless a term has no blocks, or the general path would be faster."""
        sizes = np.bincount(Sigma.groups)
        if len(sizes) * int(sizes.max()) ** 2 > _MOST_ENTRIES or Sigma.known_correlation:
            return None
        if any(p.covariates(np.zeros((1, 1), np.intp)) is None for p in Sigma.terms):
            return None
        if len(sizes) == 1 and Sigma.n**2 > _OVERHEAD:
            return None
        found = Patterns(Sigma, B)
        is_small = found._real.size <= _OVERHEAD + _FOR_EACH_ROW * Sigma.n
        return found if is_small or found.has_gradient else None

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        position = Sigma.correlation.position if Sigma.correlation else None
        order = np.lexsort([Sigma.groups] if position is None else [position, Sigma.groups])
        sizes = np.bincount(Sigma.groups)
        starts, place = np.cumsum(sizes) - sizes, np.arange(sizes.max())
        real = place < sizes[:, None]  # and not padding
        rows = order[starts[:, None] + place * real]

        every_covariate = [x for p in Sigma.terms for x in _covariates(p, rows, Sigma)]
        examples, pattern = find_patterns(real, *every_covariate)
        self._covariates = {p: _covariates(p, rows[examples], Sigma) for p in Sigma.terms}
        self._real = real[examples, :, None] & real[examples, None]
        self.set_data(Sigma.weighted(B)[rows] * real[:, :, None], pattern, B[:0])
        self.has_gradient = [type(p) for p in Sigma.terms] == [Unstructured]

    def blocks(self, theta: FloatArray) -> FloatArray:
        Sigma, identity = self.Sigma, np.eye(self._real.shape[1])

        def part(p: CovarianceTerm) -> FloatArray:
            multiplier, *covariates = self._covariates[p]
            return multiplier * p.block(theta[Sigma.slices[p]], *covariates)

        S = identity if Sigma.correlation is None else part(Sigma.correlation)
        for variances in Sigma.variances:
            S = S * part(variances)
        for effects in Sigma.effects:
            S = S + Sigma.unit(theta) ** 2 * part(effects)
        return np.where(self._real, S, identity)

    def gradient(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        """In a block, it is Γ = Σ⁻¹ − Σ⁻¹BCC′B′Σ⁻¹."""
        inverse = inverted(cholesky(self.blocks(theta)))
        precision = transposed(inverse) @ inverse
        V = precision[self._pattern] @ (self._data @ C)
        ((term, (_, cells)),) = self._covariates.items()
        assert isinstance(term, Unstructured)
        of_determinant = self._counts[:, None, None] * precision * self._real
        Gamma = np.concatenate([of_determinant, -V @ transposed(V)])
        return term.gradient(theta, Gamma, np.concatenate([cells, cells[self._pattern]]))


def _covariates(term: CovarianceTerm, rows: IntArray, Sigma: MarginalCovariance) -> Covariates:
    """A multiplier for the term's block, which is 0 between its groups, and then its own."""
    own = term.covariates(rows) or ()
    if term.groups is None:
        return np.ones((len(rows), 1, 1)), *own
    groups = term.groups[rows]
    together = groups[:, :, None] == groups[:, None]
    if term is Sigma.correlation:
        return together, *(part * together for part in own)
    sd = Sigma.known_sd[rows]
    return together / (sd[:, :, None] * sd[:, None]), *own
