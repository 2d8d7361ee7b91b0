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
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..covariance.form import CovarianceForm
from ..estimation.model import Model
from ..inputs.types import FloatArray
from ..linalg.blocks import row_slices
from ..linalg.triangles import tall_qr
from ..outputs.errors import GLMError
from ..structure.marginal import MarginalCovariance

R = TypeVar("R")

_MEMOIZED = 64  # evaluations, which covers the last differences of a search with few parameters
_STEP = 1e-4  # in θ, for a gradient before the rounding of the deviance has been measured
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

    def log_likelihood(self, model: Model) -> float:
        solution = model.solution
        log_Sigma, log_G = model.source.log_determinant, solution.factorization.log_determinant
        n, r, root_sse = solution.n, model.source.rank, solution.residual_norm[0]
        return -self.deviance(n, r, root_sse, log_Sigma, log_G) / 2


class Curvature(NamedTuple):
    gradient: FloatArray
    hessian: FloatArray
    changes: FloatArray  # −∂(C′B′Σ⁻¹BC)/∂θᵢ, on a first axis


class Evaluator:
    """θ ↦ (log |Σ|, T) for any structure. A subclass is a faster way to the same numbers."""

    order = 0  # of the derivatives that it has. Higher ones are found by differences.

    def __init__(self, Sigma: MarginalCovariance, B: FloatArray) -> None:
        self.Sigma, self.B = Sigma, B

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        Sigma = self.form(theta)
        return Sigma.log_determinant, triangle(Sigma.whiten(self.B))

    def form(self, theta: FloatArray) -> CovarianceForm:
        return self.Sigma.form(theta)

    def gradient(self, theta: FloatArray, C: FloatArray, h: FloatArray) -> FloatArray:
        """Of log |Σ| + tr(C′B′Σ⁻¹BC). Any differences of a correlation take the steps h."""
        raise NotImplementedError

    def curvature(self, theta: FloatArray, C: FloatArray, columns: slice) -> Curvature:
        """Of the same, for these columns of C. The `changes` are for all of them."""
        raise NotImplementedError

    def changes(self, theta: FloatArray, C: FloatArray) -> FloatArray:
        raise NotImplementedError


def triangle(A: FloatArray) -> FloatArray:
    """A T with T′T = A′A, upper triangular if A is at least as tall as it is wide."""
    if len(A) > max(_ONE_BLOCK, A.shape[1]):
        return tall_qr((A[rows], A[rows, :0]) for rows in row_slices(*A.shape)).R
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
        self.on_step: Callable[[], object] = lambda: None  # to report the progress of a search

    def _forget(self) -> None:
        evaluator, t = self.evaluator, len(self.Sigma.names)
        self._evaluated = memoized(evaluator, _MEMOIZED + 2 * t * (evaluator.order == 1))

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        """As `CovarianceTerm.reparameterize`. Every earlier θ loses its meaning."""
        self._forget()
        return self.Sigma.reparameterize(theta)

    def deviance(self, theta: FloatArray) -> float:
        """−2 log L but for a constant, and infinite where Σ(θ) is not positive definite."""
        try:
            log_Sigma, T = self._evaluated(theta)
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
        return self._evaluated(theta)[1]

    # Derivatives in θ are those of log |Σ| + tr(C′B′Σ⁻¹BC) for a fixed C, but for a few terms of
    # the Hessian. BC is [QW e/σ̂], for the residual e at θ and WW′ = (Q′Σ⁻¹Q)⁻¹.

    def _C(self, theta: FloatArray) -> FloatArray:
        T = self.triangle(theta)
        scale = np.append(np.ones(self.r), T[-1, -1] / self.s(theta))
        if T[-1, -1] == 0:  # X fits y exactly, so the residual is the last column of B
            T, scale[-1] = T + np.diag(scale == 0), 1
        return lapack.dtrtri(T)[0] * scale

    @property
    def _columns(self) -> slice:
        """Those of C that the criterion has."""
        return slice(0 if self.objective.restricted else self.r, None)

    def gradient(self, theta: FloatArray, h: Any = 0) -> FloatArray:
        if self.deviance(theta) == np.inf:
            return np.full(len(theta), np.nan)
        steps = np.where(h, h, np.full(len(theta), _STEP))
        return self.evaluator.gradient(theta, self._C(theta)[:, self._columns], steps)

    def gradient_and_hessian(
        self, theta: FloatArray, moves: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """In the entries of θ that have a move, for differences where those are needed."""
        f, h, free = self.deviance, moves.sum(axis=1), moves.any(axis=0)
        if self.evaluator.order == 2 and f(theta) < np.inf:
            gradient, H, D = self.evaluator.curvature(theta, self._C(theta), self._columns)
            for part, weight in (
                (D[:, :-1, :-1], self.objective.restricted),  # W moves with θ
                (D[:, :-1, -1], 2),  # and so does β̂
                (D[:, -1, -1], (self.objective.sigma is None) / self.nu),  # and σ̂
            ):
                flat = part.reshape(len(theta), part[0].size)
                H = H - weight * (flat @ flat.T)
            return gradient[free], H[np.ix_(free, free)]
        if self.evaluator.order:
            g = partial(self.gradient, h=moves.sum(axis=0))
            H = np.array([(g(theta + move) - g(theta - move))[free] for move in moves]) / (
                2 * h[:, None]
            )
            return g(theta)[free], (H + H.T) / 2
        here = f(theta)
        above, below = np.array([[f(theta + move), f(theta - move)] for move in moves]).T
        H = np.diag(above + below - 2 * here)
        for i, j in combinations(range(len(h)), 2):
            both = f(theta + moves[i] + moves[j]) + f(theta - moves[i] - moves[j])
            H[i, j] = H[j, i] = (both - 2 * here - H[i, i] - H[j, j]) / 2
        return (above - below) / (2 * h), H / np.outer(h, h)

    def changes(self, theta: FloatArray, moves: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The derivatives of log σ̂ and of the covariance of β̂, in the entries that have a move.

        β̂ is in the coordinates that make its covariance I at this θ.
        """
        C, s, h = self._C(theta), self.s(theta), moves.sum(axis=1)
        if self.evaluator.order == 2:
            D = self.evaluator.changes(theta, C)[moves.any(axis=0)]
            of_log_s = -D[:, -1, -1] / (2 * self.nu) * (self.objective.sigma is None)
            return of_log_s, D[:, :-1, :-1] + 2 * of_log_s[:, None, None] * np.eye(self.r)

        def precision(at: FloatArray) -> FloatArray:
            root = self.triangle(at) @ C[:, :-1] * (s / self.s(at))
            return root.T @ root

        of_log_s, D = np.empty(len(h)), np.empty((len(h), self.r, self.r))
        for i, (above, below) in enumerate(zip(theta + moves, theta - moves, strict=True)):
            of_log_s[i] = np.log(self.s(above) / self.s(below)) / (2 * h[i])
            D[i] = (precision(below) - precision(above)) / (2 * h[i])
        return of_log_s, D
