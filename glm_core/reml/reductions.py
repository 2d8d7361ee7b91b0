"""Faster ways to (log |Σ|, T), each of which reduces the data once to what its structure needs.

Independent groups with the same covariance block have one *pattern*. The likelihood sees them only
through the cross-products of their data, laid out with a row for each group. So the triangle of
those rows can stand in for any number of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..covariance.block_triangles import BlockTriangle, cholesky, diagonals, inverted, substitute
from ..covariance.blocks import definite_factor
from ..covariance.form import CovarianceForm
from ..covariance.low_rank import LowRank
from ..covariance.products import Sparse, scaled_rows, sparse_rows
from ..covariance.sparse_cholesky import eliminate, factor
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import row_slices
from ..linalg.norms import transposed
from ..linalg.triangles import tall_qr
from ..structure.exchangeable import Exchangeable
from ..structure.marginal import MarginalCovariance
from ..structure.random_terms import RandomTerm
from ..structure.serial import Autoregression
from ..structure.term import CovarianceTerm, Covariates
from ..structure.visits import Unstructured
from .likelihood import Evaluator, memoized, triangle

_MOST_ENTRIES = 2**24  # of all groups' blocks, which are laid out once to find the patterns
# By trial, a step of the general path costs as much as this many entries of blocks, and so many
# more for each row.
_OVERHEAD, _FOR_EACH_ROW = 50_000, 10
_WORTH_MERGING = 32  # the fewest groups that merging should save, as it takes a call of its own
_CANCELS = 1e-3  # a length below this share of what it was found from is found again from the rows
_SPANNED = 1e-13  # a length below this share of a column's is the rounding of a projection
_STENCIL = 3  # differences visit this many values of one variance


def fastest_evaluator(Sigma: MarginalCovariance, B: FloatArray) -> Evaluator:
    if Sigma.known_correlation is None and len(Sigma.terms) == 1:
        if Sigma.effects:
            return OneFactor(Sigma, B)
        if Sigma.components and len(Sigma.start) == 1:
            return OneComponent(Sigma, B)
        if isinstance(Sigma.correlation, Autoregression):
            return Lagged(Sigma, B, Sigma.correlation)
        if isinstance(Sigma.correlation, Exchangeable):
            return Compound(Sigma, B, Sigma.correlation)
    if Sigma.terms and (patterns := Patterns.of(Sigma, B)):
        return patterns
    if Sigma.known_correlation is None and 1 < len(Sigma.effects) == len(Sigma.terms):
        return SeveralFactors(Sigma, B)
    return Evaluator(Sigma, B)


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


class Lagged(Evaluator):
    """AR(1). A whitened row is (bᵢ − φbᵢ₋₁)/√(1 − φ²), so pairs with the same gap are merged."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, series: Autoregression) -> None:
        super().__init__(Sigma, B)
        B = Sigma.weighted(B)[series.order]
        self._gaps, gap = np.unique(np.append(0, series.gaps), return_inverse=True)
        self._pairs, self._gap = merged(np.stack([np.roll(B, 1, axis=0), B], axis=1), gap)
        self._series, self._counts = series, np.bincount(gap)

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        phi = self._series.at_lags(theta, self._gaps) * (self._gaps > 0)  # a series starts at 0
        innovation_variance = (1 - phi) * (1 + phi)
        white = self._pairs[:, 1] - phi[self._gap, None] * self._pairs[:, 0]
        white /= np.sqrt(innovation_variance)[self._gap, None]
        log_C = float(self._counts @ np.log(innovation_variance))
        return self.Sigma.log_known + log_C, triangle(white)


class ByGroup(Blocks):
    """The QR of a group's [Z B] leaves q rows with the triangle R of Z, and others without Z."""

    def reduce(self, Z: FloatArray, groups: IntArray) -> None:
        B = self.Sigma.weighted(self.B)
        Q, R = _by_gram_schmidt(Z, groups)
        QtB = (sparse_rows(Q, groups, len(R)).T @ B).reshape(*R.shape[:2], -1)

        def residuals(rows: slice) -> tuple[FloatArray, FloatArray]:
            projection = np.einsum("ij,ijk->ik", Q[rows], QtB.take(groups[rows], axis=0))
            return B[rows] - projection, projection[:, :0]

        examples, pattern = find_patterns(R)
        self._R = R[examples]
        self.set_data(QtB, pattern, tall_qr(map(residuals, row_slices(*B.shape))).R)


class Compound(ByGroup):
    """Equal correlation: Σ/(1 − ρ) is I + 11′ρ/(1 − ρ), as for a random intercept."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, term: Exchangeable) -> None:
        super().__init__(Sigma, B)
        self._rho = term.rho
        self.reduce(np.ones((len(B), 1)), term.groups)

    def blocks(self, theta: FloatArray) -> FloatArray:
        return 1 + self._R**2 * self._rho(theta) / (1 - self._rho(theta))

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        log_Sigma, T = super().__call__(theta)
        within = 1 - self._rho(theta)[0]
        return log_Sigma + self.Sigma.n * np.log(within), T / np.sqrt(within)


class OneFactor(ByGroup):
    """One set of random effects, which gives those q rows the covariance I + RGR′."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        self.reduce(Sigma.weighted(Sigma.effects[0].Z), Sigma.effects[0].groups)

    def blocks(self, theta: FloatArray) -> FloatArray:
        U = self._R @ self.Sigma.roots(theta)[0]
        return np.eye(U.shape[1]) + U @ transposed(U)


def _by_gram_schmidt(Z: FloatArray, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """Z = QR within every group at once. Where a column adds nothing, that of Q is 0."""
    Q, R = np.array(Z.T), np.zeros((groups.max() + 1, Z.shape[1], Z.shape[1]))
    for j, z in enumerate(Q):
        for k in [*range(j)] * 2:  # twice leaves them orthogonal to within rounding
            coefficient = np.bincount(groups, Q[k] * z)
            z -= Q[k] * coefficient[groups]
            R[:, k, j] += coefficient
        length = np.sqrt(np.bincount(groups, z * z))
        is_new = length > _SPANNED * abs(R[:, :, j]).sum(axis=1)
        R[:, j, j] = length * is_new
        z /= np.where(is_new, length, np.inf)[groups]
    return Q.T, R


class OneComponent(Blocks):
    """Along the eigenvectors of V, the rows are independent, with the variances 1 + θλᵢ."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        V, sd = Sigma.components[0].V[0], Sigma.known_sd
        values, self._vectors = linalg.eigh(
            (V / sd / sd[:, None]).T, overwrite_a=True, check_finite=False, driver="evd"
        )
        self._values = np.maximum(values, 0)
        self.set_data((self._vectors.T @ Sigma.weighted(B))[:, None], np.arange(len(V)), B[:0])

    def _excess(self, theta: FloatArray) -> FloatArray:
        return self.Sigma.root(self.Sigma.components[0], theta) ** 2 * self._values

    def blocks(self, theta: FloatArray) -> FloatArray:
        return 1 + self._excess(theta)[:, None, None]

    def form(self, theta: FloatArray) -> CovarianceForm:
        return LowRank(self.Sigma.known_sd[:, None], self._vectors, np.sqrt(self._excess(theta)))


class SeveralFactors(Evaluator):
    """Several random effects, nested or crossed, from the cross-products of [Z B] alone.

    With HH′ = I + Λ′Z′ZΛ, log |Σ| = 2 log |H| and B′Σ⁻¹B = B′B − ‖H⁻¹Λ′Z′B‖². Eliminating the
    largest factor does not involve the others' Λ, so it is done once for each Λ of its own.
    """

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        Z = scaled_rows(1 / Sigma.known_sd, Sigma.design([np.eye(p.q) for p in Sigma.effects]))
        B, first = Sigma.weighted(B), Sigma.effects[0].n_effects
        C = Z.T.tocsr() @ Z
        self._C11, self._C12, self._C22 = C[:first, :first], C[:first, first:], C[first:, first:]
        self._ZB, self._BB = np.split(Z.T @ B, [first]), B.T @ B
        self._eliminated = memoized(self._eliminate, _STENCIL)

    def _eliminate(self, root: FloatArray) -> tuple[BlockTriangle, Sparse, Any, FloatArray]:
        Lt = _for_each_level([root.T], self.Sigma.effects[:1])
        eliminated = eliminate(Lt @ self._C11 @ Lt.T, Lt @ self._C12, self._C22)
        return *eliminated, Lt @ self._ZB[0]

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        largest, *others = self.Sigma.roots(theta)
        H1, F, schur_complement, ZB1 = self._eliminated(largest)
        Lt = _for_each_level([root.T for root in others], self.Sigma.effects[1:])
        H2 = factor(_congruence(Lt, schur_complement))
        top = H1.solve(ZB1)  # H⁻¹Λ′Z′B, by forward substitution in two blocks
        bottom = H2.solve(Lt @ (self._ZB[1] - F.T @ top))
        T = cholesky((self._BB - top.T @ top - bottom.T @ bottom)[None])[0].T
        if not (T.diagonal() > _CANCELS * np.sqrt(self._BB.diagonal())).all():
            return super().__call__(theta)
        return self.Sigma.log_known + 2 * (H1.log_determinant + H2.log_determinant), T


def _for_each_level(roots: list[FloatArray], effects: list[RandomTerm]) -> Sparse:
    """The block-diagonal matrix that has each root once for every level of its effects."""
    counts = [len(p.levels) for p in effects]
    each = [
        sparse_rows(np.tile(root, (k, 1)), np.arange(k).repeat(len(root)), k)
        for root, k in zip(roots, counts, strict=True)
    ]
    return sparse.csr_array(sparse.block_diag(each, format="csr")) if each[1:] else each[0]


def _congruence(A: Sparse, S: Any) -> Any:
    """ASA′, for a symmetric S that is sparse or an array."""
    if isinstance(S, np.ndarray) and A.nnz == len(S):  # A is diagonal
        return A.data[:, None] * S * A.data
    return A @ (A @ S).T
