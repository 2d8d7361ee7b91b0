"""How uncertain Kβ̂ is: its covariance and its degrees of freedom.

Every estimate is Kβ̂ = (KW)w for the same r numbers w = Q₁′L⁻¹y. So a kind of variance is a
covariance s²Ω of w, and is asked about rows A = KW. Classically Ω = I. Tests, intervals,
regions, adjustments and tables use nothing else, so a new kind is one subclass.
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
    """For q directions at once, scale · (Wald's statistic)/q is taken to be F(q, df)."""

    df: Any
    scale: Any = 1.0


class Variance(ABC):
    """A is (q, r). A row of NaN, which is not estimable, gives NaN."""

    s: FloatArray  # (m,), the estimate of σ
    notes: tuple[str, ...] = ()  # what each printed table says of this variance

    @abstractmethod
    def root(self, A: FloatArray) -> FloatArray:
        """C, (m, q, k), such that the covariance is s²CC′. It is (1, q, k) if all share it."""

    @abstractmethod
    def df(self, A: FloatArray) -> Any:
        """Of each row's t statistic: an array (q,), or an int for the classical variance."""

    @abstractmethod
    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        """For the orthonormal directions Q, (r, q). It may raise an `UntestableError`.

        A() gives rows that span them as the hypothesis was stated, for a kind that needs those.
        """

    @abstractmethod
    def like(self, solution: Solution, source: Rows | Streamed) -> Variance:
        """The same kind for a restriction of the fit, or for another y."""

    def se(self, A: FloatArray) -> FloatArray:
        """(q, m)."""
        return np.column_stack([row_norms(C) for C in self.root(A)]) * self.s

    def wald_length(self, Q: FloatArray, z: FloatArray) -> FloatArray:
        """√(z′(Q′ΩQ)⁻¹z) for effects z, (q, m), along Q. Classically it is ‖z‖."""
        R = triangle_of(transposed(self.root(Q.T)))
        inverse = np.array([triangular_inverse(one) for one in R])
        return column_norms((z.T[:, None] @ inverse)[:, 0].T)

    def notes_on(self, A: FloatArray) -> tuple[str, ...]:
        """What a printed table of these rows says of this variance."""
        return self.notes

    def is_slow_to_test(self, Q: FloatArray) -> bool:
        """Whether `joint` would take so long that it should wait until it is asked for."""
        return False

    def require_model(self, what: str) -> None:
        """Refuse what takes the errors to have the covariance σ²Σ."""
        raise GLMError(
            f"{what} takes the errors to have the covariance σ²Σ, which this fit does not. "
            f"{self.notes[0]}. Use the fit that it was made from."
        )

    def require_classical(self, what: str) -> None:
        """Refuse what also takes Σ to be known, so that SSE/σ² is χ²."""
        raise GLMError(
            f"{what} takes Σ to be known and right, which this fit does not. "
            f"{self.notes[0]}. Use glm.fit with a given Sigma."
        )


class Classical(Variance):
    """s²K G⁻K′, on the residual degrees of freedom."""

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
    """(q, q, roots), from roots as `Variance.root` gives them."""
    shape = C.shape[1], C.shape[1], len(C)
    require_memory(shape, "The covariance of the coefficients", "Use se, or t_test with K.")
    directions = np.array([one / row_norms(one)[:, None] for one in C])
    return (directions @ transposed(directions)).transpose(1, 2, 0)
