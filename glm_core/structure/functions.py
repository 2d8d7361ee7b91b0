"""A Σ(θ) given as a function. A bound on one of its arguments is a boundary that θ can reach."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..covariance.form import CovarianceForm
from ..covariance.public import form_of
from ..estimation.checking import read_sample
from ..inputs.arrays import as_floats, finite
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, a_type, quiet
from .base import Structure
from .term import Boundary, Correlation, CovarianceTerm, NewErrors, Quantity, near_boundary
from .variances import NewSd, VarianceFunction

_INSIDE = 0.1  # in θ, by which a start on a bound is moved off it
_SAME = 1e-8  # the relative difference up to which two functions give one Sigma
_GRID = 0.1, 0.3, 1, 2  # multiples of the θ of the start, which is 0 unless there is a bound


class Argument:
    """One argument of the function, as a smooth map from every real θ into its bounds.

    It leaves the nearer bound as sinh²θ, or as sin²(unit·sinh θ) if there is another. Both are
    logarithmic where the bounds are orders of magnitude wider than the start.
    """

    def __init__(self, start: float, low: float, high: float) -> None:
        self.low, self.high = low, high
        bounds = [bound for bound in (low, high) if np.isfinite(bound)]
        self._n_bounds = len(bounds)
        self._origin = min(bounds, key=lambda bound: abs(bound - start), default=start)
        distance = abs(start - self._origin)
        if len(bounds) == 2:
            self._unit = float(np.arcsin((distance / (high - low)) ** 0.5)) or 1.0
        else:
            self._unit = (distance if bounds else abs(start)) or 1.0
        self.start = 0.0  # as a θ
        if bounds:
            self.start = float(np.arcsinh(1)) if distance else _INSIDE

    def __call__(self, theta: float) -> float:
        if self._n_bounds == 0:
            return self._origin + self._unit * np.sinh(theta)
        inward = 1 if self._origin == self.low else -1
        if self._n_bounds == 1:
            return self._origin + inward * self._unit * np.sinh(theta) ** 2
        share = np.sin(self._unit * np.sinh(theta)) ** 2
        return self.clipped(self._origin + inward * (self.high - self.low) * share)

    def boundary(self, theta: float) -> float:
        """The θ of the nearest bound."""
        if self._n_bounds < 2:
            return 0.0 if self._n_bounds else np.inf
        right_angles = np.rint(self._unit * np.sinh(theta) / (np.pi / 2))
        return np.arcsinh(right_angles * (np.pi / 2) / self._unit)

    def clipped(self, value: Any) -> Any:
        return np.clip(value, self.low, self.high)


class Custom(CovarianceTerm):
    def __init__(
        self,
        function: Callable[[FloatArray], ArrayLike],
        arguments: list[Argument],
        n: int,
        used: IntArray | None,
    ) -> None:
        self._function, self._arguments, self._n, self._used = function, arguments, n, used
        self.names = [f"theta{j}" for j in range(len(arguments))]
        self.quantities = [Quantity(f"theta{j}", a.clipped) for j, a in enumerate(arguments)]
        self.start = np.array([argument.start for argument in arguments])
        first = self.form(self.start)
        self.n, self.values = first.n, np.arange(first.n)
        first.require_regular("The likelihood at the start of structure.custom")

    def typical_sd(self, theta: FloatArray) -> float:
        """This depends on θ, so that random effects keep pace with the scale of the function."""
        if not np.array_equal(theta, (latest := self._latest)[0]):
            return _typical_sd(self.form(theta))
        return latest[1]

    def grid(self) -> Sequence[FloatArray]:
        return [self.start * share for share in _GRID]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return np.array([argument(u) for argument, u in zip(self._arguments, theta, strict=True)])

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        for j, argument in enumerate(self._arguments):
            yield from near_boundary(theta, j, argument.boundary(theta[j]))

    def form(self, theta: FloatArray) -> CovarianceForm:
        form = self._form_at(self.report(theta, 0))
        self._latest = theta.copy(), _typical_sd(form)
        return form

    def _form_at(self, arguments: FloatArray) -> CovarianceForm:
        Sigma, ones = self._function(arguments), np.ones(self._n)
        if Sigma is None:
            raise GLMError("The function of structure.custom returned None; expected a Sigma.")
        form = read_sample(ones, ones, Sigma)[0].Sigma
        return form if self._used is None else form.subset(self._used)

    def _joint_form(self, joint: "Custom", theta: FloatArray) -> CovarianceForm:
        """Σ for the rows in use followed by the new ones, from the function that covers both."""
        if type(joint) is type(self) and len(joint.start) == len(self.start):
            whole, probe = joint._form_at(self.report(theta, 0)), np.cos(np.arange(self.n))[:, None]
            expected = self.form(theta).times(probe)
            found = whole.subset(np.arange(self.n)).times(probe)
            if np.allclose(found, expected, 0, _SAME * abs(expected).max()):
                return whole
        raise GLMError(
            "The function of structure.custom does not begin with the Sigma of the fit. Let it "
            "give the Sigma of the fit's rows and then the new ones."
        )

    def __getstate__(self) -> dict[str, Any]:
        """A fit can be pickled even if its function cannot, as only a prediction needs that."""
        try:
            pickle.dumps(self._function)
        except Exception:  # it may be any Python
            return vars(self) | {"_function": _lost}
        return vars(self).copy()


def _typical_sd(form: CovarianceForm) -> float:
    return float(np.exp(np.log(form.variances()).mean() / 2))


def _lost(arguments: FloatArray) -> ArrayLike:
    raise GLMError(
        "The function of structure.custom could not be pickled with this fit. Define it at the top "
        "level of a module, and fit again."
    )


class CustomCorrelation(Custom, Correlation):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.groups = np.zeros(self.n, np.intp)

    def for_new_rows(self, joint: Custom) -> NewErrors:
        def between(theta: FloatArray, i: IntArray, j: IntArray) -> FloatArray:
            new, column = np.unique(i, return_inverse=True)
            picks = 1.0 * (np.arange(joint.n)[:, None] == self.n + new)
            return self._joint_form(joint, theta).times(picks)[j, column]

        def variances(theta: FloatArray) -> FloatArray:
            return self._joint_form(joint, theta).variances()[self.n :]

        return NewErrors(np.zeros(joint.n - self.n, np.intp), between, variances)


class CustomVariances(Custom, VarianceFunction):
    """The function gives a vector of variances, which leaves room for a correlation."""

    def sd(self, theta: FloatArray, values: Any) -> FloatArray:
        variances = self.form(theta)
        variances.require_regular("The likelihood")
        if not variances.is_independent:
            raise GLMError("The function of structure.custom returned a vector, then a matrix.")
        return 1 / variances.precision_roots()[values]

    def for_new_rows(self, joint: Custom) -> NewSd:
        return lambda theta: np.sqrt(self._joint_form(joint, theta).variances()[self.n :])


def _custom_term(
    function: Callable[[FloatArray], ArrayLike],
    arguments: list[Argument],
    n: int,
    used: IntArray | None,
) -> Custom:
    first = function(np.array([argument(argument.start) for argument in arguments]))
    is_vector = first is not None and form_of(first) is None and as_floats(first, "Sigma").ndim == 1
    return (CustomVariances if is_vector else CustomCorrelation)(function, arguments, n, used)


@quiet
def custom(
    function: Callable[[FloatArray], ArrayLike], start: ArrayLike, *, bounds: ArrayLike = None
) -> Structure:
    """Errors whose covariance is σ²·function(θ).

    Parameters
    ----------
    function : callable
        A smooth function that takes an array θ and returns a `Sigma` for all the rows of X, in
        any form that `fit` accepts. If it has a scale parameter, pass ``sigma2=1`` to `fit_reml`.
        If it returns a vector of variances, it can be combined with a correlation such as `ar1`.
    start : array_like, shape (t,)
        The starting values of θ. Their sizes also set the scale of the search.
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
        raise GLMError(f"function is {a_type(function)}; expected a function of θ.")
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
    return Structure("custom", partial(_custom_term, function, arguments), {})
