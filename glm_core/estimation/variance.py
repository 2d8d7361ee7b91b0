"""The covariance of Kβ̂ and its degrees of freedom, for each kind of variance.

Every estimate is Kβ̂ = (KW)w for the same r numbers w = Q₁′L⁻¹y. So a kind of variance only
has to give the covariance s²Ω of w, and Kβ̂ then has the covariance s²AΩA′ with A = KW. The
classical variance has Ω = I. Tests, intervals, regions, adjustments and tables use nothing else, so
a new kind is one subclass.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs.limits import require_memory
from ..inputs.types import FloatArray
from ..linalg.norms import column_norms, row_norms, transposed
from ..linalg.triangles import triangle_of, triangular_inverse
from ..outputs.errors import GLMError
from ..solver.solution import Solution
from .rows import Rows, Streamed


class Joint(NamedTuple):
    """The null distribution of a joint test: scale · (Wald's statistic)/q is F(q, df)."""

    df: Any
    scale: Any = 1.0


class Variance(ABC):
    """The base class. In its methods A = KW is (q, r), and a row of NaN is not estimable."""

    s: FloatArray  # (m,), the estimate of σ
    notes: tuple[str, ...] = ()  # what each printed table says of this variance

    @abstractmethod
    def root(self, A: FloatArray) -> FloatArray:
        """Return C, (m, q, k), for the covariance s²CC′. It is (1, q, k) if y does not enter."""

    @abstractmethod
    def df(self, A: FloatArray) -> Any:
        """Return the df of each row's t statistic, (q,), or one int for the classical variance."""

    @abstractmethod
    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """Return the null distribution for a test of the orthonormal directions Q, (r, q).

        A() gives the rows KW as the caller stated them, for a kind of variance that depends on
        that. An `UntestableError` is raised if there is no such test.
        """

    @abstractmethod
    def like(self, solution: Solution, source: Rows | Streamed) -> Variance:
        """Estimate the same kind of variance for a restricted fit, or for another y."""

    def se(self, A: FloatArray) -> FloatArray:
        """Return the standard errors, (q, m)."""
        return np.column_stack([row_norms(C) for C in self.root(A)]) * self.s

    def wald_length(self, Q: FloatArray, z: FloatArray) -> FloatArray:
        """Compute √(z′(Q′ΩQ)⁻¹z) for the effects z, (q, m), along Q. If Ω = I it is ‖z‖."""
        R = triangle_of(transposed(self.root(Q.T)))
        inverse = np.array([triangular_inverse(one) for one in R])
        return column_norms((z.T[:, None] @ inverse)[:, 0].T)

    def notes_on(self, A: FloatArray) -> tuple[str, ...]:
        """Return the notes on this variance for a table of the rows A."""
        return self.notes

    def is_slow_to_test(self, Q: FloatArray) -> bool:
        """Whether `joint` is so slow that a summary should not compute it unasked."""
        return False

    def require_model(self, what: str) -> None:
        """Raise an error if the variance is robust, since `what` assumes the covariance σ²Σ."""
        raise GLMError(
            f"{what} assumes that the errors have the covariance σ²Σ, but this fit does not "
            f"({self.notes[0]}). Use the original fit, from before glm.sandwich."
        )

    def require_classical(self, what: str) -> None:
        """Raise an error if Σ is estimated or the variance robust, so that SSE/σ² is not χ²."""
        raise GLMError(
            f"{what} assumes that Σ is known and correct, but this fit does not ({self.notes[0]}). "
            "Use glm.fit with a given Sigma."
        )


class Classical(Variance):
    """The usual covariance s²K G⁻K′, with the residual degrees of freedom."""

    def __init__(self, solution: Solution, source: Rows | Streamed) -> None:
        self.df_resid = source.df_resid
        self.s = solution.residual_norm / (self.df_resid**0.5 or np.nan)

    def root(self, A: FloatArray) -> FloatArray:
        return A[None]

    def df(self, A: FloatArray) -> int:
        return self.df_resid

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        return Joint(self.df_resid)

    def like(self, solution: Solution, source: Rows | Streamed) -> Variance:
        return Classical(solution, source)

    def se(self, A: FloatArray) -> FloatArray:
        return row_norms(A)[:, None] * self.s

    def wald_length(self, Q: FloatArray, z: FloatArray) -> FloatArray:
        return column_norms(z)

    def require_model(self, what: str) -> None:
        pass

    require_classical = require_model


def correlation(C: FloatArray) -> FloatArray:
    """Turn the roots C from `Variance.root` into correlation matrices, (q, q, len(C))."""
    shape = C.shape[1], C.shape[1], len(C)
    require_memory(shape, "The covariance of the coefficients", "Use fit.se, or pass K to t_test.")
    directions = np.array([one / row_norms(one)[:, None] for one in C])
    return (directions @ transposed(directions)).transpose(1, 2, 0)
