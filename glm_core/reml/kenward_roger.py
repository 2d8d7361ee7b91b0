"""Kenward and Roger's method [1], which also widens the covariance of β̂ for the error of θ̂.

With Σᵢ = ∂Σ/∂θᵢ, counting σ² among the θ, and P = Σ⁻¹ − Σ⁻¹XG⁻X′Σ⁻¹, the expected
information is tr(PΣᵢPΣⱼ)/2. Only first derivatives enter, so the parameterization does not matter.

References
----------
.. [1] Halekoh and Højsgaard (2014), A Kenward-Roger approximation and parametric bootstrap methods
   for tests in linear mixed models: the R package pbkrtest, Journal of Statistical Software 59(9).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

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
_EXACT = 1e-6  # the relative error of the differences behind D, and so of an exact case's df


@dataclass(eq=False)
class KenwardRoger(Satterthwaite):
    squares: FloatArray  # Σₖ Q₁′Eₖ²Q₁, where Eₖ is part k's change in the whitened Σ

    @cached
    def _widening(self) -> FloatArray:
        """A root of I + 2Σₖ Q₁′Eₖ(I − Q₁Q₁′)EₖQ₁, as Dₖ = Q₁′EₖQ₁."""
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
    (n, r), Q, solved = XW.shape, Sigma.whiten(XW), Sigma.solve(XW)
    shape = len(derivatives), n, r
    EQ = np.reshape([Sigma.whiten(Sigma_i(solved)) for Sigma_i in derivatives], shape)
    traces = _traces(Sigma, derivatives, structure.groups)
    information = (traces - 2 * _inner(EQ, EQ) + _inner(Q.T @ EQ, Q.T @ EQ)) / 2
    size = np.sqrt(traces.diagonal())
    size[size == 0] = 1
    values, vectors, d = scaled_eigen(information / size / size[:, None])
    if values.min(initial=1) < _SINGULAR:
        raise GLMError(
            "Kenward and Roger's method needs information on every parameter, and at this "
            'boundary estimate some have none. Use df="satterthwaite".'
        )
    root = vectors / (d * size)[:, None] / np.sqrt(values)  # of the covariance of θ̂
    EQ = np.tensordot(root.T, EQ, 1)
    stacked = EQ.reshape(len(derivatives) * n, r)
    return Q.T @ EQ, stacked.T @ stacked


def _inner(A: FloatArray, B: FloatArray) -> FloatArray:
    return np.tensordot(A, B, ([1, 2], [1, 2]))


def _traces(Sigma: CovarianceForm, derivatives: list[Product], groups: IntArray) -> FloatArray:
    """tr(Σ⁻¹ΣᵢΣ⁻¹Σⱼ). Groups do not interact, so one vector picks out a row from each of them."""
    sizes, place = np.bincount(groups), np.empty(len(groups), np.intp)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    place[np.argsort(groups, kind="stable")] = np.arange(len(groups)) - starts
    total = np.zeros((len(derivatives), len(derivatives)))
    places = np.arange(sizes.max() if derivatives else 0)
    for batch in batches_of(places, Sigma.n * len(derivatives)):
        picks = 1.0 * (place[:, None] == batch)
        solved = Sigma.solve(picks)
        left = np.array([Sigma_i(solved) for Sigma_i in derivatives])
        right = np.array([Sigma.solve(Sigma_i(picks)) for Sigma_i in derivatives])
        total += _inner(left, right)
    return (total + total.T) / 2
