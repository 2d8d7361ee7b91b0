"""The model space of X together with the indicators D of absorbed factors.

By the Frisch–Waugh–Lovell theorem, P_M = P_D + P_X̃ with X̃ = (I − P_D)X. So β̂, W and SSE are those
of the ordinary fit of ỹ = (I − P_D)y on X̃, and Q₁ is the whitened X̃W.

X̃ and ỹ are rounded to float64. Where that would cost digits, XW and y − Xβ are formed first, in
doubled precision, and the factors are removed afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..covariance.products import Sparse
from ..inputs.categories import cell_numbers
from ..inputs.limits import fits_in_memory, require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..linalg.blocks import row_slices
from ..linalg.norms import nonzero, power_of_two
from ..linalg.row_space import CLOSE_CALL
from ..outputs.cached import cached
from ..precision.bound import WHITENING_ERROR
from ..precision.doubled import DOUBLED_EPS, Doubled
from .absorbed_confined import confined_directions, heavy_clusters
from .absorbed_factors import AbsorbedFactors
from .absorbed_removal import Removed, remove, within
from .baseline import Constant
from .factorization import MOST_CANCELLATION, product_in_units
from .ladder import least_squares
from .qr import refine
from .sample import Sample, Snapshot
from .solution import DIGITS, Solution, is_accepted
from .space import Confined, ModelSpace, SharedWork

_MARGIN = 100  # a new row may miss a dependency of X by this many times the rounding of X
_OUTLIER_STEPS = 2  # each step shrinks what remains of an outlier by 16 digits
_MANY_ROWS, _CANCELS_IN_MANY = 10_000, 1e-4
_COPIES_OF_BASIS = 3  # this many are in memory while a basis is made and used
_SLIGHT_WORK = 2e8  # multiplications by BLAS, which take a few milliseconds
_WORK_OF_A_COLUMN = 1000  # absorbing one column costs about this many multiplications for each row


@dataclass(eq=False)
class AbsorbedSolution(Solution):
    within_y: FloatArray = field(kw_only=True)  # ỹ, for the rows in use


class Predictions(NamedTuple):
    """Estimates of x₀β + d₀γ, for new rows x₀ of X and d₀ of D."""

    value: FloatArray  # (q, m)
    KW: FloatArray  # (q, dimension), for the part of the error that comes from β̂
    is_estimable: BoolArray


@dataclass(eq=False)
class Within:
    """The within-transformed X̃ for the rows in use, with the precision of each column."""

    X: Snapshot
    given_norms: FloatArray  # (p,), the lengths of the columns of X
    given_tol: FloatArray  # each column's rounding error, relative to its length in X
    tol: FloatArray  # the same error, relative to its length in X̃
    is_spanned: BoolArray  # the columns that the factors span, which are 0 in X̃
    doubtful: tuple[int, ...]  # the columns for which that is a close call
    error: float

    @staticmethod
    def of(found: Removed, tol: FloatArray) -> Within:
        """Take X̃ from the first columns. The rank rule allows for rounding in the original X."""
        p = len(tol)
        X, given, left = found.within[:, :p], found.length[:p], found.within_length[:p]
        is_spanned = left <= tol * given
        X[:, is_spanned] = 0
        within_tol = np.where(is_spanned, tol, tol * given / nonzero(left))
        doubtful = tuple(np.flatnonzero(is_spanned & (left > 0)).tolist())
        error = float(found.error[:p].max(initial=0.0))
        return Within(Snapshot(X, "X"), given, tol, within_tol, is_spanned, doubtful, error)


def solve_absorbed(
    sample: Sample, factors: AbsorbedFactors, tol: FloatArray, method: str
) -> tuple[AbsorbedSpace, AbsorbedSolution]:
    """Remove the factors from X and y together, and fit ỹ on X̃."""
    rows, p = sample.rows(), len(tol)
    X, y = sample.X.array[rows], sample.response(rows)
    if not np.isfinite(X.sum() + y.hi.sum()):
        sample.require_finite()
    sample.record()
    negligible = np.append(tol / CLOSE_CALL, np.full(y.hi.shape[1], DOUBLED_EPS))
    found = remove(factors.indicators, [X, y], negligible)
    X_within = Within.of(found, tol)
    solution = _fit_within(sample, factors, X_within, found.within[:, p:], found.error[p:], method)
    design = sample.X, sample.used, sample.Sigma, solution.factorization
    return AbsorbedSpace(
        *design, method, DIGITS, SharedWork(), factors, X_within=X_within
    ), solution


def _fit_within(
    sample: Sample,
    factors: AbsorbedFactors,
    X_within: Within,
    y: FloatArray,
    y_error: FloatArray,
    method: str,
) -> AbsorbedSolution:
    """Fit ỹ on X̃, and refine the fit from X and y if the rounding of X̃ would cost digits."""
    inner = Sample(X_within.X, Snapshot(y, "y"), None, sample.Sigma)
    solution = least_squares(inner, X_within.tol, method)

    def transformed(change: Callable[[FloatArray, Doubled], Doubled]) -> Iterator[Doubled]:
        X, y = sample.X.verified()[sample.rows()], sample.response(sample.rows())
        blocks = row_slices(len(X), X.shape[1] + y.hi.shape[1], doubled=True)
        parts = [change(X[rows] * ~X_within.is_spanned, y[rows]) for rows in blocks]
        whitened = sample.Sigma.whiten(within(factors.indicators, Doubled.join(parts, axis=0)))
        return (Doubled(whitened[rows]) for rows in blocks)

    if solution.error is not None:
        magnification = solution.magnification
        if method == "refined" or not is_accepted(WHITENING_ERROR * magnification, DIGITS):
            solution, magnification = refine(solution, transformed), 1.0
        rounding = WHITENING_ERROR * magnification
        solution.error = max(solution.error or 0, rounding)
        # An error in X̃ or ỹ lies in the span of D, so a small one affects β̂ only by its square.
        if not is_accepted(unconverged := max(X_within.error, float(y_error.max())), DIGITS):
            solution.error = max(solution.error, unconverged)
    if solution.n == factors.rank + solution.dimension:
        solution.residual_norm = 0 * solution.residual_norm
    if X_within.doubtful:
        doubtful = tuple(sorted({*X_within.doubtful, *solution.row_space.doubtful}))
        decision = replace(solution.row_space, doubtful=doubtful)
        solution.factorization = replace(solution.factorization, decision=decision)
    solution.is_plain = False
    fields = {name: getattr(solution, name) for name in Solution.__dataclass_fields__}
    return AbsorbedSolution(**fields, within_y=inner.y.array)


@dataclass(eq=False)
class SpaceWithBasis(ModelSpace):
    """A model space that is given by an orthonormal basis F, whose first columns are Q₁."""

    F: FloatArray = field(kw_only=True)

    @property
    def rank(self) -> int:
        return self.F.shape[1]

    def orthonormal_basis(self) -> FloatArray:
        return self.F

    def leverage_of(self, block: slice, Q: FloatArray) -> FloatArray:
        return super().leverage_of(block, self.F[block])

    @cached
    def Q1(self) -> FloatArray:
        return self.F[:, : self.dimension]


@dataclass(eq=False)
class AbsorbedSpace(ModelSpace):
    X_within: Within = field(kw_only=True)
    has_basis_by_blocks = False

    # Questions about M

    @property
    def rank(self) -> int:
        return self.absorbed.rank + self.dimension

    def solve(self, sample: Sample) -> Solution:
        sample.record()
        found = remove(self.absorbed.indicators, [sample.response(sample.rows())])
        return _fit_within(
            sample, self.absorbed, self.X_within, found.within, found.error, self.method
        )

    def residualize(self, A: FloatArray, *, twice: bool = False) -> FloatArray:
        return super().residualize(self.beyond_absorbed(A), twice=twice)

    def beyond_absorbed(self, A: FloatArray) -> FloatArray:
        return self.Sigma.whiten(within(self.absorbed.indicators, self.Sigma.colour(A)))

    def _without_row(self, i: int, e: Doubled) -> FloatArray:
        """Compute the residuals with row i replaced by its prediction from the other rows."""
        indicators = self.absorbed.indicators
        row = 1.0 * (np.arange(self.Sigma.n)[:, None] == i)
        own = within(indicators, row)[i]
        for _ in range(_OUTLIER_STEPS):
            e = e - row * (within(indicators, e)[i] / own)
        return within(indicators, e)

    def leverage_of(self, block: slice, Q: FloatArray) -> FloatArray:
        return self.absorbed.indicators.leverages[block] + super().leverage_of(block, Q)

    def is_fitted_alone(self, rows: IntArray) -> BoolArray:
        return self.absorbed.indicators.fitted_exactly[rows]

    @property
    def cancels(self) -> float:
        """A large panel has a lower threshold, as each recomputed row costs a pass over X."""
        return super().cancels if self.Sigma.n < _MANY_ROWS else _CANCELS_IN_MANY

    def orthonormal_basis(self) -> FloatArray:
        return self._whole_basis

    @cached
    def _whole_basis(self) -> FloatArray:
        return self._basis(None, "A basis of the model space", "Absorb fewer levels.")

    def for_clusters(self, groups: IntArray) -> ModelSpace:
        """Leave out a factor that is nested in the clusters. It affects neither e nor Q₁."""
        what = "For CR2 and CR3, the matrix of X and the absorbed levels that cross clusters"
        F = self._basis(min(self.absorbed.nested_in(groups), default=None), what, 'Use kind="CR1".')
        design = self.X, self.used, self.Sigma, self.factorization
        return SpaceWithBasis(*design, self.method, self.digits, self.memory, F=F)

    def _width(self, omitted: int | None) -> int:
        return self.rank - (0 if omitted is None else self.absorbed.indicators.sizes[omitted])

    def _basis(self, omitted: int | None, what: str, remedy: str) -> FloatArray:
        """Build a basis of M, or of its part orthogonal to the factor at position `omitted`."""
        require_memory((_COPIES_OF_BASIS, self.Sigma.n, self._width(omitted)), what, remedy)
        of_D = self.absorbed.reordered(omitted or 0).basis(with_first=omitted is None)
        return np.hstack([self.Q1, of_D])

    def confined_directions(self, groups: IntArray, share: float) -> Confined | None:
        n, width = self.Sigma.n, self._width(min(self.absorbed.nested_in(groups), default=None))
        if n * width**2 <= _SLIGHT_WORK:
            return None
        heavy = heavy_clusters(self.Q1, groups, share)
        is_cheaper = width**2 < _WORK_OF_A_COLUMN * len(heavy) * self.dimension
        if is_cheaper and fits_in_memory((_COPIES_OF_BASIS, n, width)):
            return None
        return confined_directions(self.absorbed.indicators, self.Q1, groups, heavy)

    def projection_between(self, A: Sparse, B: Sparse) -> Callable[[FloatArray], FloatArray]:
        of_X, of_D = super().projection_between(A, B), self.absorbed.indicators.between(A, B)
        return lambda V: of_X(V) + of_D(V)

    def constant(self) -> Constant | None:
        """Return None: the factors span the constant, so X̃ is orthogonal to it."""
        return None

    # The columns of X̃

    def distinct_rows(self, levels_of: Callable[[FloatArray], IntArray]) -> IntArray:
        by_X = super().distinct_rows(levels_of)
        return cell_numbers([by_X, *self.absorbed.indicators.numbers], len(by_X))

    def coordinates(self) -> FloatArray:
        if self.factorization.free.float64_suffices:
            return self.X_within.X.array @ self.factorization.W
        return within(self.absorbed.indicators, self._times(self.factorization.doubled_W))

    # Fitted values

    def residuals(self, sample: Sample, solution: AbsorbedSolution) -> FloatArray:
        """Compute (I − P_D)(y − offset − Xβ̂) for the rows in use."""
        if solution.cancellation <= MOST_CANCELLATION:
            return solution.within_y - self.X_within.X.array @ solution.beta
        sample.y.verified()
        fitted = self._times(solution.doubled_beta)
        return within(self.absorbed.indicators, sample.response(sample.rows()) - fitted)

    def _times(self, B: Doubled, X: FloatArray | None = None) -> Doubled:
        """Compute XB in doubled precision, whatever the units of X."""
        X = self.columns() if X is None else X
        return product_in_units(X, B, power_of_two(self.X_within.given_norms))

    def predictor(
        self, sample: Sample, solution: Solution
    ) -> Callable[[FloatArray, Sparse], Predictions]:
        """Return a function that predicts at new rows x₀ of X and d₀ of D.

        With γ(A) the effects of the levels in the regression of A on D, the estimate is

            x₀β̂ + d₀γ(y − Xβ̂),    and    KW = x₀W − d₀γ(XW).

        A row is estimable if d₀ is, and x₀N = d₀γ(XN) for the null vectors N of X̃.
        """
        indicators, row_space = self.absorbed.indicators, solution.row_space
        m, r, N = len(solution.residual_norm), solution.dimension, row_space.null_basis()
        B = Doubled.join([solution.doubled_beta, solution.factorization.doubled_W, Doubled(N)], 1)
        A = self._times(B)
        A[:, :m] = A[:, :m] - sample.response(sample.rows())
        found = remove(indicators, [A])

        def predict(X: FloatArray, D: Sparse) -> Predictions:
            at_new_rows = (self._times(B, X) - D @ found.head - D @ found.tail).hi
            value, KW, violations = np.split(at_new_rows, [m, m + r], axis=1)
            sizes = abs(X) + self.X_within.given_norms / self.Sigma.n**0.5
            rounding = (sizes * self.X_within.given_tol) @ abs(N)
            obeys = (abs(violations) <= _MARGIN * rounding).all(axis=1)
            return Predictions(value, KW, obeys & indicators.dependencies.is_estimable(D))

        return predict
