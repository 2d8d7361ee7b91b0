"""Faster evaluators of (log |Σ|, T). Each reduces the data once to what its structure needs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..covariance.block_triangles import BlockTriangle, cholesky, diagonals
from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..covariance.low_rank import LowRank
from ..covariance.nested_update import GroupQR, NestedUpdate
from ..covariance.products import Sparse, scaled_rows, sparse_rows
from ..covariance.sparse_cholesky import eliminate, factor
from ..inputs.types import FloatArray, IntArray
from ..linalg.blocks import row_slices
from ..linalg.norms import transposed
from ..linalg.triangles import tall_qr, triangle_of
from ..outputs.errors import GLMError
from ..structure.exchangeable import Exchangeable
from ..structure.marginal import MarginalCovariance
from ..structure.random_terms import RandomTerm
from ..structure.serial import Autoregression
from ..structure.term import MatrixTerm
from ..structure.variances import GroupVariances
from ..structure.visits import Unstructured
from .blocks import Blocks, find_patterns, merged, numbers_within, padded_rows
from .likelihood import Curvature, Evaluator, memoized, triangle
from .linear import Linear
from .patterns import Patterns

# The Hessian has t² entries, and without a gradient it takes as many evaluations.
_MOST_PARAMETERS, _MOST_WITHOUT_GRADIENT = 2000, 200
# By trial, dense blocks of random effects are the faster way up to this many entries for each
# entry of the Hessian, and so many more for each row.
_FOR_EACH_PAIR, _FOR_EACH_ROW = 10_000, 10
_QR_WORK = 2500  # and while rows × columns² of their design is within this many times that
_MOST_ENTRIES = 2**24  # of that design
_CANCELS = 1e-3  # a length that cancels to below this fraction is recomputed from the rows
_STENCIL = 3  # finite differences use this many values of one variance


def fastest_evaluator(Sigma: MarginalCovariance, B: FloatArray) -> Evaluator:
    _require_few_parameters(Sigma, _MOST_PARAMETERS, "")
    evaluator = _fastest(Sigma, B)
    if evaluator.order == 0:
        where = " for a custom matrix, components, or large sets of correlated rows"
        _require_few_parameters(Sigma, _MOST_WITHOUT_GRADIENT, where)
    return evaluator


def _require_few_parameters(Sigma: MarginalCovariance, most: int, where: str) -> None:
    if len(Sigma.names) > most:
        raise GLMError(
            f"Σ has {len(Sigma.names)} parameters, and fit_reml takes at most {most}{where}. Use "
            "fewer labels, visits or columns of Z, or a structure such as ar1 or correlated=False."
        )


def _fastest(Sigma: MarginalCovariance, B: FloatArray) -> Evaluator:
    if Sigma.known_correlation is not None or not Sigma.terms:
        return Evaluator(Sigma, B)
    if len(Sigma.effects) == len(Sigma.terms) == 1:
        return _group_blocks(Sigma, B, Sigma.effects[0])
    if len(Sigma.effects) == len(Sigma.terms):
        rows = _reduced_rows(Sigma, B)
        if in_blocks := _random_blocks(Sigma, rows):
            return in_blocks
        return Nested(Sigma, rows) if Sigma.nested else Crossed(Sigma, B)
    if len(Sigma.terms) == 1:
        if Sigma.components and len(Sigma.start) == 1:
            return OneComponent(Sigma, B)
        if isinstance(term := Sigma.terms[0], GroupVariances):
            return ByLabel(Sigma, B, term)
        if isinstance(Sigma.correlation, Autoregression):
            return Lagged(Sigma, B, Sigma.correlation)
        if isinstance(Sigma.correlation, Exchangeable):
            return Compound(Sigma, B, Sigma.correlation)
        if isinstance(Sigma.correlation, Unstructured) and len(Sigma.start):
            return Visits(Sigma, B, Sigma.correlation)
    return Patterns.of(Sigma, B) or Evaluator(Sigma, B)


class Visits(Linear):
    """`unstructured` alone. U picks out a subject's visits. A missed one is an independent 0."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, term: Unstructured) -> None:
        seen = term.table(1)
        data = np.stack([term.table(b) for b in Sigma.weighted(B).T], axis=2)
        examples, pattern = find_patterns(seen)
        self._term, self._seen = term, seen[examples, :, None]
        U = (self._seen * np.eye(seen.shape[1]))[:, :, None]
        super().__init__(Sigma, {term: U}, 1 - seen[examples], data, pattern, B[:0])
        self._both_seen = self._seen * transposed(self._seen)

    def blocks(self, theta: FloatArray) -> FloatArray:
        return self._term.matrix(theta) * self._both_seen + self._Sigma0


class ByLabel(Evaluator):
    """Independent errors whose log sd is θ for each label, so that ∂Σ/∂θ is 2Σ on its rows."""

    order = 2

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, term: GroupVariances) -> None:
        super().__init__(Sigma, B)
        self._term, self._counts = term, np.bincount(term.values)
        self.B, self._labels = merged(Sigma.weighted(B), term.values)

    def _whitened(self, theta: FloatArray) -> FloatArray:
        return self.B / self._term.sd(theta, self._labels)[:, None]

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        log_Sigma = self.Sigma.log_known + 2 * self._counts @ self._term.report(theta, 0)
        return float(log_Sigma), triangle(self._whitened(theta))

    def _squares(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        squares = ((self._whitened(theta) @ C) ** 2).sum(axis=1)
        return np.bincount(self._labels, squares)[self._term.others]

    def gradient(self, theta: FloatArray, C: FloatArray, h: FloatArray) -> FloatArray:
        return 2 * (self._counts[self._term.others] - self._squares(theta, C))

    def curvature(self, theta: FloatArray, C: FloatArray, columns: slice) -> Curvature:
        hessian = np.diag(4 * self._squares(theta, C[:, columns]))
        gradient = self.gradient(theta, C[:, columns], np.zeros(len(theta)))
        return Curvature(gradient, hessian, self.product_derivatives(theta, C))

    def product_derivatives(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        V = self._whitened(theta) @ C
        each = (V[self._labels == label] for label in np.flatnonzero(self._term.others))
        return np.reshape([2 * own.T @ own for own in each], (-1, len(C), len(C)))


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


def _within_groups(Z: FloatArray, groups: IntArray, B: FloatArray) -> tuple[FloatArray, ...]:
    """The QR of a group's [Z B] leaves q rows [R Q′B]. All the rest, without Z, make a triangle."""
    is_constant = Z.shape[1] == 1 and Z.min() == Z.max() == 1
    if is_constant:  # the QR takes out each group's mean
        sizes = np.bincount(groups)
        by_column = np.array([np.bincount(groups, b) / sizes for b in B.T])
        R = np.sqrt(sizes)[:, None, None]
        coordinates = R * by_column.T[:, None]
    else:
        Z_qr = GroupQR(Z, groups)
        R, coordinates = Z_qr.R, Z_qr.coordinates(B)
        by_column = np.ascontiguousarray(coordinates.T)  # so that NumPy's loops run down the rows

    def residuals(rows: slice) -> tuple[FloatArray, FloatArray]:
        own = by_column.take(groups[rows], axis=-1)
        part = (own if is_constant else np.einsum("ij,kji->ki", Z_qr.Q[rows], own)).T
        return np.subtract(B[rows], part, out=part), part[:, :0]

    return R, coordinates, tall_qr(map(residuals, row_slices(*B.shape))).R


class Compound(Blocks):
    """Equal correlation: Σ/(1 − ρ) is I + 11′ρ/(1 − ρ), as for a random intercept."""

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray, term: Exchangeable) -> None:
        super().__init__(Sigma, B)
        R, data, rest = _within_groups(np.ones((len(B), 1)), term.groups, Sigma.weighted(B))
        examples, pattern = find_patterns(R)
        self._rho, self._sizes = term.rho, R[examples] ** 2
        self.set_data(data, pattern, rest)

    def blocks(self, theta: FloatArray) -> FloatArray:
        return 1 + self._sizes * self._rho(theta) / (1 - self._rho(theta))

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        log_Sigma, T = super().__call__(theta)
        within = 1 - self._rho(theta)[0]
        return log_Sigma + self.Sigma.n * np.log(within), T / np.sqrt(within)


def _group_blocks(Sigma: MarginalCovariance, B: FloatArray, term: RandomTerm) -> Linear:
    """One set of random effects gives those q rows the covariance I + RGR′."""
    R, data, rest = _within_groups(Sigma.weighted(term.Z), term.groups, Sigma.weighted(B))
    examples, pattern = find_patterns(R)
    U = Sigma.unit(Sigma.start) * R[examples, :, None]
    return Linear(Sigma, {term: U}, np.ones(U.shape[:2]), data, pattern, rest)


class _Rows(NamedTuple):
    """Rows with independent errors of variance 1, which stand for the data under random effects."""

    Z: dict[RandomTerm, FloatArray]  # with the unit u
    like: IntArray  # for each, a row of the data that has the same groups
    B: FloatArray
    rest: FloatArray  # further rows of B, in which every Z is 0


def _reduced_rows(Sigma: MarginalCovariance, B: FloatArray) -> _Rows:
    """If effects are nested, each smallest group needs only as many rows as Z has columns."""
    unit, B = Sigma.unit(Sigma.start), Sigma.weighted(B)
    Z = {term: unit * Sigma.weighted(term.Z) for term in Sigma.effects}
    if not Sigma.nested:
        return _Rows(Z, np.arange(len(B)), B, B[:0])
    groups = Sigma.nested[0].groups
    R, data, rest = _within_groups(np.hstack(list(Z.values())), groups, B)
    example = np.empty(len(R), np.intp)
    example[groups] = np.arange(len(groups))
    kept = diagonals(R) > 0
    columns = np.split(R[kept], np.cumsum([term.q for term in Z])[:-1], axis=1)
    return _Rows(dict(zip(Z, columns, strict=True)), example[kept.nonzero()[0]], data[kept], rest)


def _random_blocks(Sigma: MarginalCovariance, rows: _Rows) -> Linear | None:
    """A block for each set of rows that the effects tie together, if those are small enough."""
    groups = Sigma.groups[rows.like]
    levels = {term: numbers_within(term.groups, Sigma.groups)[rows.like] for term in rows.Z}
    widths = {term: (int(own.max()) + 1) * term.q for term, own in levels.items()}
    sizes, width = np.bincount(groups), sum(widths.values())
    most = _FOR_EACH_PAIR * len(Sigma.start) ** 2 + _FOR_EACH_ROW * Sigma.n
    entries = len(sizes) * int(sizes.max()) * width
    is_costly_to_reduce = entries * width > _QR_WORK * _FOR_EACH_PAIR * len(Sigma.start) ** 2
    if len(sizes) * width**2 > most or entries > _MOST_ENTRIES or is_costly_to_reduce:
        return None

    members, real = padded_rows(groups)
    columns = [
        sparse_rows(Z, levels[term], widths[term] // term.q).toarray() for term, Z in rows.Z.items()
    ]
    blocks, rest = np.hstack([*columns, rows.B]).take(members, axis=0) * real[:, :, None], rows.rest
    if blocks.shape[1] > width:
        blocks = triangle_of(blocks)
        rest = triangle(np.vstack([rest, *blocks[:, width:, width:]]))
    examples, pattern = find_patterns(blocks[:, :width, :width])
    design, data = blocks[examples, :width, :width], blocks[:, :width, width:]
    each = np.split(design, np.cumsum(list(widths.values()))[:-1], axis=2)
    U: dict[MatrixTerm, FloatArray] = {
        term: own.reshape(*own.shape[:2], -1, term.q).copy()
        for term, own in zip(widths, each, strict=True)
    }
    return Linear(Sigma, U, np.ones(design.shape[:2]), data, pattern, rest)


class Nested(Evaluator):
    """Nested random effects with many levels, as a form of Σ on the reduced rows."""

    def __init__(self, Sigma: MarginalCovariance, rows: _Rows) -> None:
        super().__init__(Sigma, rows.B)
        self._rows, self._groups = rows, {term: term.groups[rows.like] for term in Sigma.nested}

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        form: CovarianceForm = Identity(len(self.B))
        for term, groups in self._groups.items():
            form = NestedUpdate(
                form, self._rows.Z[term] @ term.root(theta[self.Sigma.slices[term]]), groups
            )
        T = triangle(np.vstack([form.whiten(self.B), self._rows.rest]))
        return self.Sigma.log_known + form.log_determinant, T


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


class Crossed(Evaluator):
    """Crossed random effects with many levels, from the cross-products of [Z B] alone.

    With HH′ = I + Λ′Z′ZΛ, log |Σ| = 2 log |H| and B′Σ⁻¹B = B′B − ‖H⁻¹Λ′Z′B‖². Eliminating the
    largest factor does not involve the others' Λ, so it is done once for each Λ of its own.
    """

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        super().__init__(Sigma, B)
        Z = scaled_rows(
            1 / Sigma.known_sd, Sigma.design([np.eye(term.q) for term in Sigma.effects])
        )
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
    counts = [len(term.levels) for term in effects]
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
