"""The base class of the sandwich covariances.

In the coordinates w = Q₁′L⁻¹y the bread is I, so the covariance is the meat alone:

    s²Ω = ∑ uu′,

where each kind makes its scores u from Q₁ and the whitened residuals. X′X is never inverted,
and the conditioning of X does not enter. Ω is held as a factor T, with Ω = TT′.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from ..estimation.rows import Rows, Streamed
from ..estimation.variance import Joint, Variance
from ..inputs.labels import listing
from ..inputs.limits import require_memory
from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import row_slices
from ..linalg.norms import nonzero, row_norms
from ..outputs.errors import UntestableError, warn
from ..solver.scores import MOST_CONDITION
from ..solver.solution import Solution
from ..solver.space import ModelSpace
from .exact import MOST_SHARE, NO_SHARE, ExactlyFitted
from .leverage import MOST_ENTRIES, exactly_fitted

_VANISHES = 1e-11  # an se below this share of the classical one is only rounding error


class Sandwich(Variance):
    """A subclass is constructed from the caller's options, and `estimated` applies it to a fit."""

    working: Variance  # the model-based variance of the fit, which still supplies s
    T: FloatArray  # (m, r, r)
    exact: ExactlyFitted
    row_df: float  # the degrees of freedom of a t statistic
    most_restrictions: float = np.inf
    description: str
    unit = "row"  # what has one score: a row, a cluster or a period
    groups: Any = None  # the number of each row's unit, unless the units are rows
    labels: Sequence[Any]  # the caller's label for each unit

    @abstractmethod
    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        """Compute the factor T, (m, r, r), of the meat from the residuals e, (n, m)."""

    def exactly_fitted(self, space: ModelSpace) -> ExactlyFitted:
        """Find the directions of the model space that lie within a single unit."""
        rows = np.arange(space.Sigma.n) if space.used is None else space.used
        return exactly_fitted(space, rows if self.groups is None else self.groups, self.labels)

    def prepare(self, space: ModelSpace) -> None:
        """Do the work that depends on X but not on y."""
        self.row_df = space.Sigma.n - space.rank if self.unit == "row" else self.most_restrictions

    def estimated(self, working: Variance, rows: Rows) -> Self:
        """Return a copy of this variance that is estimated from the residuals of a fit."""
        new = copy(self)
        new.working = working.working if isinstance(working, Sandwich) else working
        new.s, new.notes = working.s, (f"Robust variance: {self.description}",)
        new._estimate(rows.space, rows.whitened_residuals)
        return new

    def _estimate(self, space: ModelSpace, e: FloatArray) -> None:
        m, r = e.shape[1], space.dimension
        require_memory((m, r, r), "A robust covariance for each response", "Fit fewer at a time.")
        self.prepare(space)
        self.exact = ExactlyFitted(np.zeros((r or 1, 0)), ())
        if r == 0:  # with no free coefficient, each row of A is a single 0
            self.T = np.ones((m, 1, 1))
            return
        block_rows = row_slices(len(e), m * r)[0].stop
        step = max(MOST_ENTRIES // (r * max(r, block_rows)), 1)  # responses at a time
        self.T = np.empty((m, r, r))
        for j in range(0, m, step):
            some = slice(j, j + step)
            self.T[some] = self.meat(space, e[:, some] / nonzero(self.s[some]))
        # If Q₁ spans the model space, Ω is 0 along any direction that is fitted exactly.
        smallest = np.linalg.svd(self.T[0], compute_uv=False)[-1]
        if not smallest > MOST_CONDITION**-0.5 or r < space.rank:
            self.exact = self.exactly_fitted(space)
        self.T[self.s == 0] = np.eye(r)  # an exact fit behaves as it does classically

    def like(self, solution: Solution, source: Rows | Streamed) -> Variance:
        return self.estimated(self.working.like(solution, source), source.rows("sandwich"))

    def is_unidentified(self, A: FloatArray) -> BoolArray:
        """Which rows of A depend so much on a single unit that they have no robust variance."""
        return self.exact.shares(A) > MOST_SHARE

    def notes_on(self, A: FloatArray) -> tuple[str, ...]:
        if not (owners := self.exact.owners_of(A)):
            return self.notes
        note = f"The variance leaves out the part due to a single {self.unit} ({listing(owners)})"
        return (*self.notes, f"{note}, and is NaN where that part is over 10%")

    def root(self, A: FloatArray) -> FloatArray:
        C = np.where(self.is_unidentified(A)[:, None], np.nan, A) @ self.T
        C[_lengths(C) < _VANISHES * row_norms(A)] = 0
        return C

    def se(self, A: FloatArray) -> FloatArray:
        step = max(MOST_ENTRIES // self.T[..., 0].size, 1)
        lengths = np.empty((len(A), len(self.T)))
        for i in range(0, len(A), step):
            lengths[i : i + step] = _lengths(self.root(A[i : i + step])).T
        shares = self.exact.shares(A)
        is_nan = shares > MOST_SHARE
        for verdict, rows in [("NaN", is_nan), ("likely too small", (shares > NO_SHARE) & ~is_nan)]:
            if rows.any():
                why = self.exact.explanation(A[rows], shares[rows].max(), self.unit)
                warn(
                    f"The standard error is {verdict} for {rows.sum()} of {len(A)} estimates. {why}"
                )
        if (vanishes := (lengths == 0) & (row_norms(A) > 0)[:, None]).any():
            warn(f"A standard error is NaN. {self.why_no_variance(A[vanishes.any(axis=1)])}")
        return np.where(vanishes, np.nan, lengths) * self.s

    def df(self, A: FloatArray) -> FloatArray:
        return np.full(len(A), float(self.row_df))

    def joint(self, Q: FloatArray, A: Callable[[], FloatArray]) -> Joint:
        self.require_testable(Q)
        if (share := self.exact.largest_share(Q)) > NO_SHARE:
            why = self.exact.explanation(Q.T, share, self.unit)
            warn(f"The variance of the hypothesis is likely too small. {why}")
        return Joint(float(self.row_df))

    def require_testable(self, Q: FloatArray) -> None:
        """Raise an error unless the directions Q can be tested jointly."""
        if (share := self.exact.largest_share(Q)) > MOST_SHARE:
            why = self.exact.explanation(Q.T, share, self.unit)
            raise UntestableError(f"The hypothesis cannot be tested. {why}")
        if Q.shape[1] > self.most_restrictions:
            raise UntestableError(
                f"The hypothesis has {Q.shape[1]} restrictions, but {self.description} can test at "
                f"most {self.most_restrictions} at once. Test fewer, or use t_test."
            )
        if self._is_singular(Q).all():
            raise UntestableError(f"The hypothesis cannot be tested. {self.why_no_variance(Q.T)}")

    def wald_length(self, Q: FloatArray, z: FloatArray) -> FloatArray:
        if (singular := self._is_singular(Q)).any():
            why = self.why_no_variance(Q.T)
            warn(f"The test is NaN for {singular.sum()} of the responses. {why}")
        return np.where(singular, np.nan, super().wald_length(Q, z))

    def _is_singular(self, Q: FloatArray) -> BoolArray:
        """Whether Q′ΩQ is singular, for each response."""
        return np.linalg.svd(Q.T @ self.T, compute_uv=False)[:, -1] < _VANISHES

    def why_no_variance(self, A: FloatArray) -> str:
        """Explain why some combination of the rows of A has a robust variance of 0."""
        return (
            "The robust variance is 0 for some combination of the estimates, because the residuals "
            "that it depends on are 0 or cancel. Test something else, or use the classical "
            "variance."
        )


def _lengths(C: FloatArray) -> FloatArray:
    """Compute the length of each row of each matrix in C, as an (m, q) array."""
    return row_norms(C.reshape(-1, C.shape[2])).reshape(C.shape[:2])
