"""A Σ that is linear in covariance matrices Ψ, with its exact derivatives.

A block is Σ₀ + ΣUΨU′, summed over the terms and their levels in the block. That covers random
effects and `unstructured`, the structures that have many parameters. Let V = Σ⁻¹BC. For changes
Σᵢ and Σⱼ, the function log |Σ| + tr(C′B′Σ⁻¹BC) has the first and second derivatives

    tr[(Σ⁻¹ − VV′)Σᵢ],    tr[Σ⁻¹Σᵢ(2VV′ − Σ⁻¹)Σⱼ].

Both need only U′Σ⁻¹U and U′V, and are found for all entries of Ψ at once. They are taken along
Ψ's eigenvectors, so that a large variance does not swamp a small one.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import transposed
from ..structure.marginal import MarginalCovariance
from ..structure.term import MatrixTerm
from .blocks import Blocks
from .likelihood import Curvature


class _Part(NamedTuple):
    """One term at one θ, with its columns turned to the axes of Ψ."""

    term: MatrixTerm
    theta: FloatArray  # its own
    axes: FloatArray
    sd: FloatArray  # along them
    white: FloatArray  # L⁻¹U, (k, s, levels·q)
    V: FloatArray  # U′V, (N, levels·q, r + 1)

    def jacobian(self) -> FloatArray:
        """The Jacobian of Ψ's lower triangle, with its diagonal halved for `_symmetric_sums`."""
        root, (a, b) = self.term.root(self.theta), np.tril_indices(len(self.axes))
        turned = self.axes.T @ root
        # Entry (a, b) of Ψ is the product of rows a and b of the turned root.
        in_root = (
            self.axes.T[a, :, None] * turned[b, None] + self.axes.T[b, :, None] * turned[a, None]
        )
        return self.term.through_root(self.theta, in_root).T * np.where(a == b, 0.5, 1)


class Linear(Blocks):
    order = 2

    def __init__(
        self,
        Sigma: MarginalCovariance,
        U: dict[MatrixTerm, FloatArray],
        Sigma0: FloatArray,
        data: FloatArray,
        pattern: IntArray,
        rest: FloatArray,
    ) -> None:
        """For the k patterns, each U is (k, s, levels, q), and the diagonal of Σ₀ is (k, s)."""
        super().__init__(Sigma, rest)
        self._U, self._Sigma0 = U, Sigma0[:, None] * np.eye(data.shape[1])
        self.set_data(data, pattern, rest)

    def unit(self, theta: FloatArray) -> float:
        """A further factor on every U."""
        return 1.0

    def _times(self, term: MatrixTerm, A: FloatArray) -> FloatArray:
        """UA for each level, (k, s, levels·q)."""
        U = self._U[term]
        return (U.reshape(-1, len(A)) @ A).reshape(*U.shape[:2], -1)

    def blocks(self, theta: FloatArray) -> FloatArray:
        unit = self.unit(theta)
        roots = [
            self._times(term, unit * term.root(theta[self.Sigma.slices[term]])) for term in self._U
        ]
        return sum((U @ transposed(U).copy() for U in roots), self._Sigma0)

    def _parts(self, theta: FloatArray, C: FloatArray) -> list[_Part]:
        whitening, parts = self.whitening(theta), []
        data, unit = whitening.data @ C, self.unit(theta)
        for term in self._U:
            own = theta[self.Sigma.slices[term]]
            axes, sd, _ = np.linalg.svd(term.root(own))
            white = whitening.inverse @ self._times(term, unit * axes)
            parts.append(_Part(term, own, axes, sd, white, transposed(white)[self.pattern] @ data))
        return parts

    def _in_Psi(self, part: _Part, V: FloatArray) -> FloatArray:
        """U′(Σ⁻¹ − VV′)U, summed over the groups and levels."""
        q = len(part.axes)
        white = (part.white * np.sqrt(self.counts)[:, None, None]).reshape(-1, q)
        V = transposed(V).reshape(-1, q)
        return white.T @ white - V.T @ V

    def gradient(self, theta: FloatArray, C: FloatArray, h: FloatArray) -> FloatArray:
        return self.gradient_in_matrices(theta, C)[0]

    def gradient_in_matrices(self, theta: FloatArray, C: FloatArray) -> tuple[FloatArray, float]:
        """The gradient in the θ of each Ψ, and the derivative in the log of the `unit`."""
        gradient, in_log_unit = np.zeros(len(theta)), 0.0
        for part in self._parts(theta, C):
            Gamma = self._in_Psi(part, part.V)
            gradient[self.Sigma.slices[part.term]] = part.term.gradient(
                part.theta, part.axes, Gamma
            )
            in_log_unit += 2 * float(Gamma.diagonal() @ part.sd**2)
        return gradient, in_log_unit

    def curvature(self, theta: FloatArray, C: FloatArray, columns: slice) -> Curvature:
        t, slices = len(theta), self.Sigma.slices
        gradient, hessian, parts = np.empty(t), np.empty((t, t)), self._parts(theta, C)
        J = [part.jacobian() for part in parts]
        for i, j in combinations_with_replacement(range(len(parts)), 2):
            block = J[i] @ self._second_derivatives(parts[i], parts[j], columns) @ J[j].T
            first, second = slices[parts[i].term], slices[parts[j].term]
            hessian[first, second], hessian[second, first] = block, block.T
        for part in parts:
            where, Gamma = slices[part.term], self._in_Psi(part, part.V[:, :, columns])
            gradient[where] = part.term.gradient(part.theta, part.axes, Gamma)
            # Ψ is not linear in θ.
            hessian[where, where] += part.term.hessian(part.theta, part.axes, Gamma)
        return Curvature(gradient, (hessian + hessian.T) / 2, self._changes(parts, J))

    def product_derivatives(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        parts = self._parts(theta, C)
        return self._changes(parts, [part.jacobian() for part in parts])

    def _changes(self, parts: list[_Part], J: list[FloatArray]) -> FloatArray:
        """V′ΣᵢV."""
        c = parts[0].V.shape[2]
        derivatives = np.empty((len(self.Sigma.names), c, c))
        for part, jacobian in zip(parts, J, strict=True):
            q = len(part.axes)
            V = part.V.reshape(-1, q * c)
            products = (V.T @ V).reshape(q, c, q, c).swapaxes(1, 2)
            derivatives[self.Sigma.slices[part.term]] = np.tensordot(
                jacobian, _symmetric_sums(products), 1
            )
        return derivatives

    def _second_derivatives(self, first: _Part, second: _Part, columns: slice) -> FloatArray:
        """The second derivatives in the lower triangles of two terms' Ψ."""
        W = transposed(first.white) @ second.white
        VV = self.products_by_pattern(first.V[:, :, columns], second.V[:, :, columns])
        M = 2 * VV - self.counts[:, None, None] * W
        p, q = len(first.axes), len(second.axes)

        def by_pair_of_levels(A: FloatArray) -> FloatArray:
            return A.reshape(-1, p, A.shape[2] // q, q).swapaxes(1, 2).reshape(-1, p * q)

        products = (by_pair_of_levels(W).T @ by_pair_of_levels(M)).reshape(p, q, p, q)
        return _symmetric_sums(_symmetric_sums(products.swapaxes(1, 2)).transpose(1, 2, 0)).T


def _symmetric_sums(A: FloatArray) -> FloatArray:
    """A[a, b] + A[b, a], for each a ≥ b."""
    a, b = np.tril_indices(len(A))
    return A[a, b] + A[b, a]
