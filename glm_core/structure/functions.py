"""A Σ(θ) given as a function. A bound on one of its arguments becomes a fold of θ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..covariance.form import CovarianceForm
from ..estimation.checking import read_sample
from ..inputs.arrays import as_floats, finite
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .base import Structure
from .piece import NEAR_FOLD, Correlation, Quantity

_INSIDE = 0.1  # in θ, by which a start on a bound is moved off it
_TRIED = 0.1, 0.3, 1, 2  # multiples of the θ of the start, which is 0 unless there is a bound


@dataclass(frozen=True)
class Argument:
    """One argument of the function, as a smooth map from every real θ into its bounds."""

    start: float
    low: float
    high: float

    @property
    def _bounds(self) -> list[float]:
        return [bound for bound in (self.low, self.high) if np.isfinite(bound)]

    @property
    def _anchor(self) -> float:
        return min(self._bounds, key=lambda bound: abs(bound - self.start), default=self.start)

    @property
    def _share(self) -> float:
        """Of the way from the nearer bound to the other, at the start."""
        return abs(self.start - self._anchor) / (self.high - self.low)

    def __call__(self, theta: float) -> float:
        if not self._bounds:
            return self.start + (abs(self.start) or 1) * np.sinh(theta)
        inward = 1 if self._anchor == self.low else -1
        if len(self._bounds) == 1:
            unit = abs(self.start - self._anchor) or 1
            return self._anchor + inward * unit * np.sinh(theta) ** 2
        share = np.sin(self._angle(theta)) ** 2
        return self.clipped(self._anchor + inward * (self.high - self.low) * share)

    def _angle(self, theta: float) -> float:
        """It is logarithmic where the bounds are orders of magnitude wider than the start."""
        return self._unit * np.sinh(theta)

    @property
    def _unit(self) -> float:
        return float(np.arcsin(self._share**0.5)) or 1.0

    @property
    def first(self) -> float:
        """The θ of the start."""
        if not self._bounds:
            return 0.0
        return _INSIDE if self.start == self._anchor else float(np.arcsinh(1))

    def fold(self, theta: float) -> float:
        """The θ of the nearest bound."""
        if len(self._bounds) < 2:
            return 0.0 if self._bounds else np.inf
        return np.arcsinh(np.rint(self._angle(theta) / (np.pi / 2)) * (np.pi / 2) / self._unit)

    def clipped(self, value: Any) -> Any:
        return np.clip(value, self.low, self.high)


class Custom(Correlation):
    def __init__(
        self,
        function: Callable[[FloatArray], ArrayLike],
        arguments: list[Argument],
        n: int,
        used: IntArray | None,
    ) -> None:
        self._function, self._arguments, self._n, self._used = function, arguments, n, used
        self.groups = np.zeros(n if used is None else len(used), np.intp)
        self.names = [f"theta{j}" for j in range(len(arguments))]
        self.quantities = [Quantity(f"theta{j}", a.clipped) for j, a in enumerate(arguments)]
        self.start = np.array([argument.first for argument in arguments])
        first = self.form(self.start)
        first.require_regular("The likelihood at the start of structure.custom")
        self._typical = float(np.exp(first.log_determinant / (2 * first.n)))

    def typical_sd(self) -> float:
        return self._typical

    def starts(self) -> Sequence[FloatArray]:
        return [self.start * share for share in _TRIED]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return np.array([argument(u) for argument, u in zip(self._arguments, theta, strict=True)])

    def folds(self, theta: FloatArray) -> Iterator[tuple[FloatArray, list[int]]]:
        for j, argument in enumerate(self._arguments):
            if abs((fold := argument.fold(theta[j])) - theta[j]) < NEAR_FOLD:
                yield np.where(np.arange(len(theta)) == j, fold, theta), [j]

    def form(self, theta: FloatArray) -> CovarianceForm:
        Sigma, ones = self._function(self.report(theta, 0)), np.ones(self._n)
        if Sigma is None:
            raise GLMError("The function of structure.custom returned None; expected a Sigma.")
        form = read_sample(ones, ones, Sigma)[0].Sigma
        return form if self._used is None else form.subset(self._used)


@quiet
def custom(
    function: Callable[[FloatArray], ArrayLike], start: ArrayLike, *, bounds: ArrayLike = None
) -> Structure:
    """Errors whose covariance is σ²·function(θ).

    Parameters
    ----------
    function : callable
        From an array θ to any `Sigma` that `fit` takes, for every row of X. It should be smooth.
        If it has a scale of its own, pass ``sigma2=1`` to `fit_reml`.
    start : array_like, shape (t,)
        Where the search starts. Its size also gives the units of θ.
    bounds : sequence of (low, high), optional
        A pair for each entry of θ, with None for no bound.

    Returns
    -------
    Structure

    Examples
    --------
    >>> def moving_average(theta):
    ...     return glm.covariance.banded([np.ones(12), np.full(12, theta[0])])
    >>> ma1 = glm.structure.custom(moving_average, [0.1], bounds=[(-0.5, 0.5)])
    >>> fit = glm.fit_reml(np.ones(12), [1, 3, 4, 2, 5, 6, 3, 1, 2, 4, 2, 3], ma1)
    >>> fit.parameters.names
    ('theta0', 'sd residual')
    """
    if not callable(function):
        raise GLMError(f"function is a {type(function).__name__}; expected a function of θ.")
    first = np.atleast_1d(finite(start, "start"))
    if first.ndim != 1 or len(first) == 0:
        raise GLMError(f"start has shape {first.shape}; expected a value for each parameter.")
    pairs = np.full((len(first), 2), np.nan) if bounds is None else as_floats(bounds, "bounds")
    if np.atleast_2d(pairs).shape != (len(first), 2):
        raise GLMError(
            f"bounds has shape {pairs.shape}; expected ({len(first)}, 2), a pair (low, high) for "
            "each entry of start."
        )
    low, high = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).reshape(-1, 2).T
    if not ((low <= first) & (first <= high) & (low < high)).all():
        raise GLMError("start is outside bounds; expected low ≤ start ≤ high, with low < high.")
    arguments = [Argument(*values) for values in zip(first, low, high, strict=True)]
    return Structure("custom", partial(Custom, function, arguments), {})
