"""Unequal variances: the diagonal S of Σ = SCS + ⋯."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..inputs.categories import Grouping, read_grouping
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .base import Structure, read_column
from .term import CovarianceTerm, Quantity, central_differences, first_variances, require_seen

NewSd = Callable[[FloatArray], FloatArray]  # from θ to the diagonal of S for new rows

_FAR = 20  # standard deviations from x to 0, across which exp(exponent·x) could overflow


class VarianceFunction(CovarianceTerm):
    values: Any  # (n,), on which each row's variance depends

    @abstractmethod
    def sd(self, theta: FloatArray, values: Any) -> FloatArray: ...

    def through_sd(
        self, theta: FloatArray, values: Any, in_log_sd: FloatArray, in_log_typical: float
    ) -> FloatArray:
        """The chain rule: a gradient in θ, from those in the logs of `sd` and `typical_sd`."""

        def logs(at: FloatArray) -> FloatArray:
            return np.log(np.append(self.sd(at, values), self.typical_sd(at)))

        return central_differences(logs, theta) @ np.append(in_log_sd, in_log_typical)


class GroupVariances(VarianceFunction):
    """The commonest level has the variance σ². θ moves the others' log sds from a first guess."""

    reports_sd = True

    def __init__(self, labels: Grouping) -> None:
        self.values, self._counts = labels.numbers, np.bincount(labels.numbers)
        self.others = np.arange(len(self._counts)) != self._counts.argmax()
        self.quantities = [Quantity(f"sd {labels.name} {level}", np.exp) for level in labels.levels]
        self.names = [self.quantities[j].name for j in np.flatnonzero(self.others)]
        self.start, self._guess = np.zeros(len(self.names)), np.zeros(len(self._counts))

    def start_from(self, e: FloatArray) -> None:
        mean_squares = np.bincount(self.values, e**2) / self._counts
        logs = np.log(first_variances(mean_squares)) / 2
        self._guess = logs - logs[~self.others]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        logs = self._guess + log_sigma
        logs[self.others] += theta
        return logs

    def sd(self, theta: FloatArray, values: Any) -> FloatArray:
        return np.exp(self.report(theta, 0))[values]

    def typical_sd(self, theta: FloatArray) -> float:
        return float(np.sqrt(self._counts @ np.exp(2 * self.report(theta, 0)) / len(self.values)))

    def for_new_rows(self, labels: IntArray) -> NewSd:
        require_seen(labels, "labels of structure.group_variances")
        return partial(self.sd, values=labels)

    def through_sd(
        self, theta: FloatArray, values: Any, in_log_sd: FloatArray, in_log_typical: float
    ) -> FloatArray:
        totals = self._counts * np.exp(2 * self.report(theta, 0))
        in_logs = np.bincount(values.ravel(), in_log_sd.ravel(), len(totals))
        return (in_logs + in_log_typical * totals / totals.sum())[self.others]


class LogLinearVariances(VarianceFunction):
    """The log of the sd is a multiple of the `values`. θ is that multiple times their spread."""

    def __init__(self, name: str, values: FloatArray) -> None:
        self.values, self.names, self.start = values, [name], np.zeros(1)
        if np.ptp(values) == 0:
            raise GLMError(
                f"The data cannot identify the {name}, as x gives every row the same variance."
            )
        self._centre, self._spread = values.mean(), values.std()
        self.quantities = [Quantity(name, np.positive)]

    def grid(self) -> Sequence[FloatArray]:
        return [np.array([theta]) for theta in (-1.5, -0.5, 0, 0.5, 1.5)]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return theta / self._spread

    def sd(self, theta: FloatArray, values: Any) -> FloatArray:
        return np.exp(theta[0] / self._spread * values)

    def typical_sd(self, theta: FloatArray) -> float:
        return float(self.sd(theta, self._centre))


class PowerVariances(LogLinearVariances):
    def __init__(self, x: FloatArray) -> None:
        super().__init__("power", _log_size(x))

    def for_new_rows(self, x: FloatArray) -> NewSd:
        return partial(self.sd, values=_log_size(x))


def _log_size(x: FloatArray) -> FloatArray:
    if not x.all():
        raise GLMError("x of power_variances has a 0, which would give its row no variance.")
    return np.log(abs(x))


class ExponentialVariances(LogLinearVariances):
    def __init__(self, x: FloatArray) -> None:
        self._origin = float(x.min()) if abs(x.mean()) > _FAR * x.std() else 0.0
        super().__init__("exponent", x - self._origin)
        if self._origin:
            self.notes = (f"The errors' sd is σ at x = {self._origin:.15g}, as x is far from 0",)

    def for_new_rows(self, x: FloatArray) -> NewSd:
        return partial(self.sd, values=x - self._origin)


@quiet
def group_variances(labels: ArrayLike) -> Structure:
    """Errors with a variance of their own for each label.

    Parameters
    ----------
    labels : array_like, shape (n,)

    Returns
    -------
    Structure

    Examples
    --------
    >>> X, y = [[1, 0]] * 3 + [[1, 1]] * 4, [1, 2, 3, 2, 6, 9, 11]
    >>> fit = glm.fit_reml(X, y, glm.structure.group_variances(list("aaabbbb")))
    >>> glm.t_test(fit, [0, 1]).df.round(3)  # Welch's test
    array([3.505])
    """
    read = read_grouping(labels, "labels")
    return Structure("group_variances", GroupVariances, {"labels": labels}, labels=read)


@quiet
def power_variances(x: ArrayLike) -> Structure:
    """Errors whose standard deviation is σ|x|^power.

    Parameters
    ----------
    x : array_like, shape (n,)
        It must not contain 0. For a power of the mean, pass the fitted values of an earlier fit.

    Returns
    -------
    Structure

    Examples
    --------
    >>> x, y = np.arange(1, 9), [1.1, 1.8, 3.4, 3.5, 5.9, 4.8, 8.6, 6.1]
    >>> glm.fit_reml(x, y, glm.structure.power_variances(x)).parameters.names
    ('power', 'sd residual')
    """
    return Structure("power_variances", PowerVariances, {"x": x}, x=read_column(x, "x"))


@quiet
def exponential_variances(x: ArrayLike) -> Structure:
    """Errors whose standard deviation is σ·exp(exponent·x).

    Parameters
    ----------
    x : array_like, shape (n,)
        If the mean of x is over 20 standard deviations from 0, as for calendar years, x is
        measured from its minimum, and a note says so.

    Returns
    -------
    Structure

    Examples
    --------
    >>> x, y = np.arange(8), [1.1, 1.8, 3.4, 3.5, 5.9, 4.8, 8.6, 6.1]
    >>> glm.fit_reml(x + 1, y, glm.structure.exponential_variances(x)).parameters.names
    ('exponent', 'sd residual')
    """
    read = read_column(x, "x")
    return Structure("exponential_variances", ExponentialVariances, {"x": x}, x=read)
