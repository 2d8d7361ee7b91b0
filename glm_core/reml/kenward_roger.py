"""Kenward and Roger's method [1], which also widens the covariance of β̂ for the error of θ̂.

With Σᵢ = ∂Σ/∂θᵢ, counting σ² among the θ, and P = Σ⁻¹ − Σ⁻¹XG⁻X′Σ⁻¹, the expected
information is tr(PΣᵢPΣⱼ)/2. Only first derivatives enter, so the parameterization does not matter.

References
----------
.. [1] Halekoh and Højsgaard (2014), A Kenward-Roger approximation and parametric bootstrap methods
   for tests in linear mixed models: the R package pbkrtest, Journal of Statistical Software 59(9).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..covariance.block_triangles import places_in_groups
from ..covariance.form import CovarianceForm
from ..covariance.products import batches_of
from ..estimation.variance import Joint
from ..inputs.types import FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError, UntestableError
from ..structure.marginal import MarginalCovariance
from .newton import scaled_eigen
from .uncertainty import Satterthwaite

Product = Callable[[FloatArray], FloatArray]

_SINGULAR = 1e-11  # of the scaled information, whose derivatives are good to about ten digits
_IN_CACHE = 2**18  # entries
_EXACT = 1e-6  # the relative error of the differences behind D, and so of an exact case's df


@dataclass(eq=False)
class KenwardRoger(Satterthwaite):
    squares: FloatArray  # ∑ₖ Q₁′Eₖ²Q₁, where Eₖ is part k's change in the whitened Σ

    @cached
    def _widening(self) -> FloatArray:
        """A root of I + 2∑ₖ Q₁′Eₖ(I − Q₁Q₁′)EₖQ₁, as Dₖ = Q₁′EₖQ₁."""
        excess = self.squares - (self.D @ self.D).sum(axis=0)
        return np.linalg.cholesky(np.eye(len(excess)) + 2 * excess)

    def root(self, A: FloatArray) -> FloatArray:
        return (A @ self._widening if self.solution.dimension else A)[None]

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """The scale and the df with which F has the statistic's approximate mean and variance."""
        q, D = Q.shape[1], Q.T @ self.D @ Q
        A1, A2 = (np.trace(D, axis1=1, axis2=2) ** 2).sum(), (D**2).sum()
        if q * A2 - A1 <= _EXACT * A1:  # all directions share one variance, as in a balanced design
            return Joint(float(2 * q / A2))
        B = (A1 + 6 * A2) / (2 * q)
        g = ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        mean = 1 / (1 - A2 / q)
        variance = 2 / q * (1 + c1 * B) / ((1 - c2 * B) ** 2 * (1 - c3 * B))
        df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
        scale = df / (mean * (df - 2))
        if not (df > 0 and scale > 0):
            raise UntestableError(
                "Kenward and Roger's approximation breaks down for this hypothesis, as θ is too "
                'uncertain. Test fewer rows at once, or fit with df="satterthwaite".'
            )
        return Joint(float(df), float(scale))

    def in_coordinates(self, N: FloatArray) -> Satterthwaite:
        return replace(self, D=N.T @ self.D @ N, squares=N.T @ self.squares @ N)


def expected_derivatives(
    structure: MarginalCovariance,
    theta: FloatArray,
    Sigma: CovarianceForm,
    XW: FloatArray,
    *,
    with_scale: bool,
) -> tuple[FloatArray, FloatArray]:
    """`D` and `squares` of `KenwardRoger`, by the expected information."""
    derivatives = list(structure.derivatives(theta))
    if with_scale:
        derivatives.append(structure.errors(theta).times)
    if not derivatives:
        return np.zeros((0, XW.shape[1], XW.shape[1])), np.zeros((XW.shape[1], XW.shape[1]))
    E, Q = _Changes(Sigma, derivatives), Sigma.whiten(XW)
    t, r = len(derivatives), Q.shape[1]
    traces, along_Q, D = E.traces(structure.groups), np.zeros((t, t)), np.empty((t, r, r))
    for columns in E.batches(r):
        EQ = E.times(Q[:, columns])
        along_Q += _inner_products(EQ)
        D[:, columns] = EQ @ Q
        del EQ  # before the next is made
    information = (traces - 2 * along_Q + _inner_products(D)) / 2

    size = np.sqrt(traces.diagonal())
    size[size == 0] = 1
    values, vectors, d = scaled_eigen(information / size / size[:, None])
    if values.min() < _SINGULAR:
        raise GLMError(
            "Kenward and Roger's method needs the inverse of the information matrix, which is "
            'singular at this boundary estimate. Use df="satterthwaite".'
        )
    root = vectors / (d * size)[:, None] / np.sqrt(values)  # of the covariance of θ̂
    squares = np.empty((r, r))
    for columns in E.batches(r):
        squares[:, columns] = Q.T @ E.sum(np.tensordot(root @ root.T, E.times(Q[:, columns]), 1))
    return np.tensordot(root.T, D, 1), squares


def _inner_products(A: FloatArray) -> FloatArray:
    flat = A.reshape(len(A), A[0].size)
    return flat @ flat.T


class _Changes(NamedTuple):
    """Eᵢ = L⁻¹ΣᵢL⁻ᵀ for each parameter. They are applied to a few vectors at a time, never held."""

    Sigma: CovarianceForm
    derivatives: list[Product]

    def batches(self, count: int) -> Iterator[IntArray]:
        return batches_of(np.arange(count), self.Sigma.n * len(self.derivatives))

    def times(self, A: FloatArray) -> FloatArray:
        """(EᵢA)′ for each i."""
        A, products = self.Sigma.whiten_transposed(A), np.empty((len(self.derivatives), *A.T.shape))
        for product, Sigma_i in zip(products, self.derivatives, strict=True):
            product[:] = Sigma_i(A).T
        return _in_place(self.Sigma.whiten, products)

    def sum(self, At: FloatArray) -> FloatArray:
        """∑ᵢEᵢAᵢ, from each Aᵢ′, which it overwrites."""
        pairs = zip(self.derivatives, _in_place(self.Sigma.whiten_transposed, At), strict=True)
        return self.Sigma.whiten(np.asarray(sum(Sigma_i(A.T) for Sigma_i, A in pairs)))

    def traces(self, groups: IntArray) -> FloatArray:
        """tr(EᵢEⱼ). Groups do not interact, so one vector picks out a row from each of them."""
        place = places_in_groups(groups)
        picks = (1.0 * (place[:, None] == batch) for batch in self.batches(place.max() + 1))
        return np.asarray(sum(_inner_products(self.times(A)) for A in picks))


def _in_place(operation: Product, At: FloatArray) -> FloatArray:
    """On the vectors along the last axis, a part at a time, to keep the temporaries small."""
    vectors = At.reshape(-1, At.shape[-1])
    for part in np.array_split(vectors, min(len(vectors), 1 + vectors.size // _IN_CACHE)):
        part[:] = operation(part.T.copy()).T
    return vectors.reshape(At.shape)
