"""The model in exact arithmetic: the checks of its arguments, and the steps that formulas share."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..inputs.arrays import as_columns, linear_functions, require_rows
from ..inputs.descriptions import require_columns_only
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError, NotEstimableError
from . import work
from .exact import (
    Exact,
    column_stack,
    determinant,
    echelon,
    exact,
    inner,
    pseudoinverse,
    rank_of,
    spells_number,
)
from .work import require_at_most

_ASYMMETRY = 10**8  # Σᵢⱼ and Σⱼᵢ may differ by one part in this of √(ΣᵢᵢΣⱼⱼ), as rounding


@runtime_checkable
class _Structured(Protocol):
    """A form of Σ from `glm.covariance`, whose numerics are not imported here."""

    def to_dense(self) -> ArrayLike: ...


class ExactModel:
    def __init__(self, X: ArrayLike, Sigma: ArrayLike) -> None:
        require_columns_only(X, "a textbook formula")
        require_aligned(X=X, Sigma=Sigma)
        self._given, self.X = {"X": X, "Sigma": Sigma}, as_columns(exact(X, "X"), "X")
        self.n, self.p = self.X.shape
        require_at_most(self.p, work.MOST_COLUMNS, "columns in X")
        self._precision = exact(np.ones(self.n), "Sigma")
        if Sigma is not None:
            require_at_most(self.p, work.MOST_COLUMNS_WEIGHTED, "columns in X with a Sigma")
            self._precision = self._inverse(Sigma)

    def _inverse(self, Sigma: ArrayLike) -> Exact:
        if isinstance(Sigma, _Structured):
            require_at_most(self.n, work.MOST_ROWS_DENSE, "rows with a matrix Sigma")
            Sigma = Sigma.to_dense()
        S = exact(Sigma, "Sigma")
        if S.shape not in ((self.n,), (self.n, self.n)):
            raise GLMError(
                f"Sigma has shape {S.shape}; expected ({self.n},) or ({self.n}, {self.n})."
            )
        if S.ndim == 1:
            require_at_most(self.n, work.MOST_ROWS_SQUARE, "rows with variances")
        else:
            require_at_most(self.n, work.MOST_ROWS_DENSE, "rows with a matrix Sigma")
            variance_products = abs(S.diagonal()[:, None] * S.diagonal())
            if (variance_products < ((S - S.T) * _ASYMMETRY) ** 2).any():
                raise GLMError("Sigma is not symmetric; expected a covariance matrix.")
            S = (S + S.T) / 2
        if not ((S > 0).all() if S.ndim == 1 else determinant(S) > 0):
            raise GLMError(
                "Sigma is singular or indefinite, and these formulas need Σ⁻¹. For a singular "
                "Sigma, use glm.fit, or Rao's formula with generalized_inverse(Sigma + XX′)."
            )
        return 1 / S if S.ndim == 1 else pseudoinverse(S)

    def solve(self, A: Exact) -> Exact:
        """Σ⁻¹A."""
        return self._precision @ A if self._precision.ndim == 2 else (self._precision * A.T).T

    @property
    def precision_diagonal(self) -> Exact:
        return self._precision.diagonal() if self._precision.ndim == 2 else self._precision

    @cached
    def weighted_X(self) -> Exact:
        """Σ⁻¹X."""
        return self.solve(self.X)

    @cached
    def G(self) -> Exact:
        return self.X.T @ self.weighted_X

    @cached
    def G_inverse(self) -> Exact:
        return pseudoinverse(self.G)

    @cached
    def rank(self) -> int:
        """r = tr G⁻G."""
        return int(inner(self.G_inverse, self.G))

    def df(self, least: int = 1) -> int:
        """n − r."""
        if self.n - self.rank < least:
            raise GLMError(
                f"This needs at least {least} residual degrees of freedom, and X has {self.n} rows "
                f"and rank {self.rank}. Add observations."
            )
        return self.n - self.rank

    # y may be one response or several. For several, a sum of squares is a matrix of products.

    def products(self, A: Exact, B: Exact) -> Any:
        """A′Σ⁻¹B."""
        return A.T @ self.solve(B)

    def beta(self, y: Exact) -> Exact:
        return self.G_inverse @ (self.weighted_X.T @ y)

    def residuals(self, y: Exact) -> Exact:
        return y - self.X @ self.beta(y)

    def sse(self, y: Exact) -> Any:
        e = self.residuals(y)
        return self.products(e, e)

    def sigma2(self, y: Exact) -> Any:
        return self.sse(y) / self.df()

    def Q(self, y: Exact, K: Exact, mu: Exact) -> Any:
        d = K @ self.beta(y) - mu
        return d.T @ pseudoinverse(K @ self.G_inverse @ K.T) @ d

    def require_aligned(self, **others: ArrayLike) -> None:
        require_aligned(**self._given, **others)

    def require_separate(self, clusters: IntArray) -> None:
        if self._precision.ndim == 2 and self._precision[clusters != clusters[:, None]].any():
            raise GLMError(
                "Sigma links rows of different clusters by a non-zero covariance. Use clusters "
                "large enough that correlated rows share a cluster."
            )

    def responses(self, Y: ArrayLike, M: ArrayLike) -> Exact:
        """Read Y, and return YM, or Y itself if M is None."""
        self.require_aligned(Y=Y)
        values = as_columns(exact(Y, "Y"), "Y")
        require_rows(values, self.n, "Y")
        if M is not None:
            M, m = as_columns(exact(M, "M"), "M"), values.shape[1]
            if len(M) != m:
                raise GLMError(f"M has {len(M)} rows; expected {m}, one for each response.")
        require_at_most((values if M is None else M).shape[1], work.MOST_COLUMNS, "responses")
        return values if M is None else values @ M

    def response(self, y: ArrayLike) -> Exact:
        self.require_aligned(y=y)
        values = exact(y, "y")
        if values.shape not in ((len(np.atleast_1d(values)),), (self.n, 1)):
            raise GLMError(f"y has shape {values.shape}; expected ({self.n},), one response.")
        require_rows(values, self.n, "y")
        return values.reshape(self.n)

    def hypothesis(self, K: ArrayLike, mu: ArrayLike = 0, *k: int) -> tuple[Exact, Exact]:
        """Read and check K and μ. For k responses, μ has shape (q, k)."""
        labels = Labels.read(self._given["X"], None, self.p, True)
        labels.check_columns(K := K if _is_numbers_as_text(K, labels) else labels.rows_of(K), "K")
        require_aligned(K=K if getattr(K, "ndim", 2) == 2 else None, mu=mu)
        rows, values = exact(K, "K"), exact(mu, "mu")
        rows = rows.reshape(linear_functions(np.atleast_1d(rows), self.p).shape)
        require_at_most(len(rows), work.MOST_ROWS_DENSE, "rows in K")
        shape = (len(rows), *k)
        if values.shape not in ((), shape[:1], shape):
            raise GLMError(f"mu has shape {values.shape}; expected a number or {shape}.")
        values = np.broadcast_to(values.T, shape[::-1], subok=True).T
        if self.rank < self.p and (rows @ (self.G_inverse @ self.G) != rows).any():
            raise NotEstimableError(
                "Kβ is not estimable, because K G⁻G differs from K. Use rows in the row space of "
                "X, such as contrasts."
            )
        if rank_of(column_stack(rows, values)) > rank_of(rows):
            raise GLMError(
                "The rows of K contradict each other: no β satisfies Kβ = mu. Correct mu."
            )
        return rows, values

    def equations(self, K: ArrayLike, mu: ArrayLike = 0, *k: int) -> tuple[Exact, Exact]:
        """Read K and μ, and drop redundant rows, which would only make V⁻ slower to compute."""
        K, mu = self.hypothesis(K, mu, *k)
        independent = echelon(K.T)[1]
        return K[independent], mu[independent]


def _is_numbers_as_text(K: ArrayLike, labels: Labels) -> bool:
    """Whether the strings in K are numbers. "2019" is a name if X has such a column or term."""
    if not (isinstance(K, str | list | tuple) or getattr(K, "ndim", None) == 1):
        return False
    names = {*labels.names, *(labels.terms or ())}
    return all(spells_number(k) and k not in names for k in ([K] if isinstance(K, str) else K))
