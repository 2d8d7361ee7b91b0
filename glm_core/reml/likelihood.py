"""The likelihood of θ, with β and σ² at their best for each θ [1].

With r the rank of X, and ν = n − r for the restricted likelihood or n for the full one,

    −2 log L = ν log(2πσ²) + SSE/σ² + log |Σ| + log |X′Σ⁻¹X|,    σ̂² = SSE/ν,

where only the restricted one has the last term. Nothing changes but a constant if X is replaced by
an orthonormal basis Q and y by its ordinary residual e, and then no offset or unit can cost digits.
For B = [Q e], all of it is in log |Σ| and the triangle T of L⁻¹B: the last entry on T's diagonal
is √SSE, and the others multiply to √|Q′Σ⁻¹Q|.

References
----------
.. [1] Harville (1977), Maximum likelihood approaches to variance component estimation and to
   related problems, Journal of the American Statistical Association 72, 320–338.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..covariance.form import CovarianceForm
from ..estimation.model import Model
from ..inputs.types import FloatArray
from ..linalg.triangles import tall_triangle
from ..outputs.errors import GLMError
from ..structure.marginal import MarginalCovariance

R = TypeVar("R")

_MEMOIZED = 64  # evaluations, which covers the last differences of a search with few parameters
_ONE_BLOCK = 4096  # rows, up to which QR is fastest in one call


@dataclass(frozen=True)
class Objective:
    """Which likelihood is maximised."""

    restricted: bool
    sigma: float | None  # if it is known

    @property
    def name(self) -> str:
        return "REML" if self.restricted else "ML"

    def nu(self, n: int, r: int) -> int:
        return n - r if self.restricted else n

    def s(self, n: int, r: int, root_sse: Any) -> Any:
        return root_sse / self.nu(n, r) ** 0.5 if self.sigma is None else self.sigma

    def deviance(self, n: int, r: int, root_sse: Any, log_Sigma: float, log_G: float) -> float:
        """−2 log L."""
        s = self.s(n, r, root_sse)
        normalizer = self.nu(n, r) * (np.log(2 * np.pi) + 2 * np.log(s))
        return float(
            normalizer + (root_sse / s) ** 2 + log_Sigma + (log_G if self.restricted else 0)
        )

    def log_likelihood(self, model: Model, log_Sigma: float) -> float:
        solution = model.solution
        log_G = solution.factorization.log_determinant
        n, r, root_sse = solution.n, model.source.rank, solution.residual_norm[0]
        return -self.deviance(n, r, root_sse, log_Sigma, log_G) / 2


class Curvature(NamedTuple):
    gradient: FloatArray
    hessian: FloatArray
    product_derivatives: FloatArray  # −∂(C′B′Σ⁻¹BC)/∂θᵢ, on a first axis


class Evaluator:
    """θ ↦ (log |Σ|, T) for any structure. A subclass is a faster way to the same numbers."""

    order = 0  # the highest derivative that it computes. Higher ones come from finite differences.

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        self.Sigma, self.B = Sigma, B

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        Sigma = self.form(theta)
        return Sigma.log_determinant, triangle(Sigma.whiten(self.B))

    @property
    def gives_solution(self) -> bool:
        """Whether T is as accurate as a new fit under Σ(θ), as it is for nested effects alone."""
        return len(self.Sigma.nested) == len(self.Sigma.terms) > 0

    def form(self, theta: FloatArray) -> CovarianceForm:
        return self.Sigma.form(theta)

    def gradient(self, theta: FloatArray, C: FloatArray, h: FloatArray) -> FloatArray:
        """The gradient of log |Σ| + tr(C′B′Σ⁻¹BC). Finite differences take the steps h."""
        raise NotImplementedError

    def curvature(self, theta: FloatArray, C: FloatArray, columns: slice) -> Curvature:
        """Differentiate that function for these columns of C, and C′B′Σ⁻¹BC for all of them."""
        raise NotImplementedError

    def product_derivatives(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        """Only the `product_derivatives` of `curvature`."""
        raise NotImplementedError


def triangle(A: FloatArray) -> FloatArray:
    """A T with T′T = A′A, upper triangular if A is at least as tall as it is wide."""
    if len(A) > max(_ONE_BLOCK, A.shape[1]):
        return tall_triangle(A)
    return np.triu(lapack.dgeqrf(A)[0][: A.shape[1]])


def memoized(function: Callable[[FloatArray], R], count: int) -> Callable[[FloatArray], R]:
    """The function of an array, keeping the results that were last asked for."""

    @lru_cache(count)
    def of_bytes(data: bytes, shape: tuple[int, ...]) -> R:
        return function(np.frombuffer(data).reshape(shape))

    return lambda A: of_bytes(A.tobytes(), A.shape)


class Likelihood:
    def __init__(self, evaluator: Evaluator, objective: Objective) -> None:
        self.evaluator, self.objective, self.Sigma = evaluator, objective, evaluator.Sigma
        self.n, self.r = self.Sigma.n, evaluator.B.shape[1] - 1
        self.nu = objective.nu(self.n, self.r)
        self._forget()
        self.on_step: Callable[[FloatArray], object] = lambda theta: None  # to report progress

    def _forget(self) -> None:
        """Clear the cache. It is large enough for all the points of a numerical Hessian."""
        evaluator, t = self.evaluator, len(self.Sigma.names)
        self.evaluated = memoized(evaluator, _MEMOIZED + 2 * t * (evaluator.order == 1))

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        """As `CovarianceTerm.reparameterize`. Every earlier θ loses its meaning."""
        self._forget()
        return self.Sigma.reparameterize(theta)

    def deviance(self, theta: FloatArray) -> float:
        """−2 log L but for a constant, and infinite where Σ(θ) is not positive definite."""
        try:
            log_Sigma, T = self.evaluated(theta)
        except MemoryError:  # which may be a GLMError too
            raise
        except GLMError:
            return np.inf
        diagonal = abs(T.diagonal())
        log_G = 2 * np.log(diagonal[:-1]).sum()
        deviance = self.objective.deviance(self.n, self.r, diagonal[-1], log_Sigma, log_G)
        return deviance if np.isfinite(deviance) else np.inf

    def s(self, theta: FloatArray) -> float:
        return float(self.objective.s(self.n, self.r, abs(self.triangle(theta)[-1, -1])))

    def triangle(self, theta: FloatArray) -> FloatArray:
        return self.evaluated(theta)[1]
