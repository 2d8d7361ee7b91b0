"""Faster ways to (log |Σ|, T), each of which reduces the data once to what its structure needs."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..covariance.block_triangles import BlockTriangle, cholesky
from ..covariance.form import CovarianceForm
from ..covariance.low_rank import LowRank
from ..covariance.products import Sparse, scaled_rows, sparse_rows
from ..covariance.sparse_cholesky import eliminate, factor
from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import transposed
from ..linalg.triangles import row_slices, tall_qr
from ..structure.exchangeable import Exchangeable
from ..structure.marginal import MarginalCovariance
from ..structure.random_terms import RandomTerm
from ..structure.serial import Autoregression
from .likelihood import Evaluator, memoized, triangle
from .patterns import Blocks, Patterns, find_patterns, merged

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
        B, (Q, R) = self.Sigma.weighted(self.B), _by_gram_schmidt(Z, groups)
        along = (sparse_rows(Q, groups, len(R)).T @ B).reshape(*R.shape[:2], -1)

        def rest(rows: slice) -> tuple[FloatArray, FloatArray]:
            inside = np.einsum("ij,ijk->ik", Q[rows], along.take(groups[rows], axis=0))
            return B[rows] - inside, inside[:, :0]

        examples, pattern = find_patterns(R)
        self._R = R[examples]
        self.set_data(along, pattern, tall_qr(map(rest, row_slices(*B.shape))).R)


class Compound(ByGroup):
    """Equal correlation: Σ/(1 − ρ) is I + 11′ρ/(1 − ρ), as for a random intercept."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, term: Exchangeable) -> None:
        super().__init__(Sigma, B)
        self._rho = term.rho
        self.reduce(np.ones((len(B), 1)), term.groups)

    def blocks(self, theta: FloatArray) -> FloatArray:
        return 1 + self._R**2 * self._rho(theta) / (1 - self._rho(theta))

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        (log_Sigma, T), within = super().__call__(theta), 1 - self._rho(theta)[0]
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
            along = np.bincount(groups, Q[k] * z)
            z -= Q[k] * along[groups]
            R[:, k, j] += along
        length = np.sqrt(np.bincount(groups, z * z))
        R[:, j, j] = length = length * (length > _SPANNED * abs(R[:, :, j]).sum(axis=1))
        z /= np.where(length > 0, length, np.inf)[groups]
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
        T1, F, schur_complement, top = self._eliminated(largest)
        Lt = _for_each_level([root.T for root in others], self.Sigma.effects[1:])
        T2, top = factor(_on_both_sides(Lt, schur_complement)), T1.solve(top)
        bottom = T2.solve(Lt @ (self._ZB[1] - F.T @ top))
        T = cholesky((self._BB - top.T @ top - bottom.T @ bottom)[None])[0].T
        if not (T.diagonal() > _CANCELS * np.sqrt(self._BB.diagonal())).all():
            return super().__call__(theta)
        return self.Sigma.log_known + 2 * (T1.log_determinant + T2.log_determinant), T


def _for_each_level(roots: list[FloatArray], effects: list[RandomTerm]) -> Sparse:
    """The block-diagonal matrix that has each root once for every level of its effects."""
    counts = [len(p.levels) for p in effects]
    each = [
        sparse_rows(np.tile(root, (k, 1)), np.arange(k).repeat(len(root)), k)
        for root, k in zip(roots, counts, strict=True)
    ]
    return sparse.csr_array(sparse.block_diag(each, format="csr")) if each[1:] else each[0]


def _on_both_sides(A: Sparse, S: Any) -> Any:
    """ASA′, for a symmetric S that is sparse or an array."""
    if isinstance(S, np.ndarray) and A.nnz == len(S):  # A is diagonal
        return A.data[:, None] * S * A.data
    return A @ (A @ S).T
