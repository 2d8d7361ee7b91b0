"""Errors that follow a first-order autoregression in time: Cᵢⱼ = ρ^|tᵢ − tⱼ|.

Time is counted in steps of the data's own, so that its unit does not matter. If every gap is a
whole number of steps, ρ = tanh θ may be negative. Otherwise it cannot be, and ρ = exp(−e^(−θ)).
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..covariance.autoregressive import AR1
from ..covariance.form import CovarianceForm
from ..covariance.scaled import Reordered
from ..inputs.categories import Grouping
from ..inputs.times import read_times
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.norms import DATA_ROUNDING
from ..outputs.errors import GLMError, quiet
from .base import Structure, read_groups
from .term import Correlation, Covariates, NewErrors, Quantity, require_pairs

_MOST_STEPS = 24  # in a typical gap. On a finer grid than this, time is as good as continuous
_WHOLE = 1e-4  # of a step: times such as months in decimal years are rounded by about this much
_GRID = np.array([0.02, 0.2, 0.5, 0.8, 0.95, 0.995])  # correlations across a typical gap


class Series(Correlation):
    """A correlation that depends on the lag alone, counted in steps."""

    is_markov = False  # given its two neighbours, a row is independent of the rest

    def __init__(self, name: str, time: FloatArray, groups: Grouping | None) -> None:
        self.groups = np.zeros(len(time), np.intp) if groups is None else groups.numbers
        require_pairs(self.groups, f"correlation of {name}")
        self.order = np.lexsort((time, self.groups))
        self.follows = np.diff(self.groups[self.order]) == 0  # of each row but the first
        gaps = np.diff(time[self.order])[self.follows]
        if not gaps.all():
            raise GLMError(
                f"time is {time[self.order][1:][self.follows][gaps.argmin()]:g} in two rows of "
                "one series, so their errors would be equal. Pass groups to tell series apart."
            )
        step = _common_step(gaps, DATA_ROUNDING * abs(time).max())
        self.is_discrete, step = step is not None, step or float(np.median(gaps))
        self.gaps = np.zeros(len(time) - 1)
        self.gaps[self.follows] = np.rint(gaps / step) if self.is_discrete else gaps / step
        self.position, self._step = time, step

    @abstractmethod
    def at_lags(self, theta: FloatArray, lags: FloatArray) -> FloatArray: ...

    def covariates(self, rows: IntArray) -> Covariates:
        time, step = self.clock()
        return (abs(time[rows][:, :, None] - time[rows][:, None]) / step,)

    def clock(self) -> tuple[FloatArray, float]:
        """Each row's time, and a step in it."""
        if not self.is_discrete:
            return np.asarray(self.position), self._step
        time = np.empty(len(self.order))  # in whole gaps, so that rounding does not add up
        time[self.order] = np.append(0, np.cumsum(self.gaps))
        return time, 1

    def for_new_rows(self, time: FloatArray, groups: IntArray | None = None) -> NewErrors:
        groups = np.zeros(len(time), np.intp) if groups is None else groups
        (clock, step), (before, after) = self.clock(), self._neighbours(time, groups)
        anchor = np.where(self.groups[before] == groups, before, after)
        onward = (time - np.asarray(self.position)[anchor]) / self._step  # in steps
        rounding = DATA_ROUNDING * abs(time) / self._step + _WHOLE * (1 + abs(onward) ** 0.5)
        is_whole = self.is_discrete & (abs(onward - np.rint(onward)) <= rounding)
        onward = np.where(is_whole, np.rint(onward), onward)

        def between(theta: FloatArray, i: IntArray, j: IntArray) -> FloatArray:
            if not (is_whole[i].all() or self.allows_any_lag(theta)):
                raise GLMError(
                    f"The time of new row {i[is_whole[i].argmin()]} falls between the steps of "
                    f"{self._step:.6g} in its series, where this correlation is not defined."
                )
            return self.at_lags(theta, abs((clock[anchor[i]] - clock[j]) / step + onward[i]))

        sufficient = np.union1d(before, after) if self.is_markov else None
        return NewErrors(groups, between, sufficient=sufficient)

    def _neighbours(self, time: FloatArray, groups: IntArray) -> tuple[IntArray, IntArray]:
        """The rows that would come before and after each new one, in order of group and time."""
        n = len(self.order)
        times = np.append(np.asarray(self.position), time)
        joint = np.lexsort((times, np.append(self.groups, groups)))
        earlier = np.empty(len(joint), np.intp)
        earlier[joint] = np.cumsum(joint < n)
        before, after = np.maximum(earlier[n:] - 1, 0), np.minimum(earlier[n:], n - 1)
        return self.order[before], self.order[after]

    def allows_any_lag(self, theta: FloatArray) -> bool:
        return False

    def block(self, theta: FloatArray, *covariates: Any) -> FloatArray:
        return self.at_lags(theta, *covariates)

    def in_row_order(self, C: CovarianceForm) -> CovarianceForm:
        return C if (np.diff(self.order) == 1).all() else Reordered(C, self.order)


class Autoregression(Series):
    is_markov = True

    def __init__(self, time: FloatArray, groups: Grouping | None = None) -> None:
        super().__init__("ar1", time, groups)
        step, self._typical = self._step, float(np.median(self.gaps[self.follows]))
        self.names = [f"correlation at lag {step:.6g}"]
        self.quantities = [Quantity(self.names[0], np.tanh if self.is_discrete else _decay)]
        self.start = self._with_correlation(0.5)
        if not self.is_discrete:
            self.notes = ("The times are irregular, so their correlation cannot be negative",)
        elif step % 2 == 0:
            self.notes = (
                f"Every gap is a multiple of {step:.6g}, so the sign of a correlation at lag 1 is "
                "not identified",
            )

    def _with_correlation(self, typical: float) -> FloatArray:
        rho = np.array([abs(typical) ** (1 / self._typical)])
        return np.sign(typical) * np.arctanh(rho) if self.is_discrete else -np.log(-np.log(rho))

    def grid(self) -> Sequence[FloatArray]:
        tried = np.append(-_GRID[:0:-1], _GRID) if self.is_discrete else _GRID
        return [self._with_correlation(rho) for rho in tried]

    def at_lags(self, theta: FloatArray, lags: FloatArray) -> FloatArray:
        return np.tanh(theta) ** lags if self.is_discrete else np.exp(-lags * np.exp(-theta))

    def allows_any_lag(self, theta: FloatArray) -> bool:
        return bool(self.at_lags(theta, np.ones(1))[0] >= 0)

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return theta

    def form(self, theta: FloatArray) -> CovarianceForm:
        phi = self.at_lags(theta, self.gaps) * self.follows
        return self.in_row_order(AR1(len(self.order), phi))


def _decay(theta: FloatArray) -> FloatArray:
    return np.exp(-np.exp(-theta))


def _common_step(gaps: FloatArray, rounding: float) -> float | None:
    """The longest step of which every gap is a multiple, if there is a reasonable one."""
    distinct, typical = np.unique(gaps), np.median(gaps)
    for parts in range(1, int(_MOST_STEPS * distinct[0] / typical * (1 + _WHOLE)) + 1):
        step = distinct[0] / parts
        steps = np.rint(distinct / step)
        step = distinct.sum() / steps.sum()
        if (abs(distinct - steps * step) <= _WHOLE * step + rounding).all():
            return float(step)
    return None


@quiet
def ar1(time: ArrayLike, *, groups: ArrayLike = None) -> Structure:
    """Errors whose correlation is ρ^|tᵢ − tⱼ| within each group.

    If all gaps are multiples of one step, ρ is the correlation across that step, and may be
    negative. If the times are irregular, ρ is for the median gap, and is positive.

    Parameters
    ----------
    time : array_like, shape (n,)
        Numbers, periods or dates, in any order and with any gaps. Dates are counted in days
        of the local calendar, or in months or years if they all fall on the same day of each.
    groups : array_like, shape (n,), optional
        A label for each independent series. By default there is one.

    Returns
    -------
    Structure

    Examples
    --------
    >>> y = [1, 2, 4, 5, 4, 2, 1, 0, 1, 3, 4, 4]
    >>> fit = glm.fit_reml(np.ones(12), y, glm.structure.ar1(np.arange(12)))
    >>> fit.parameters.names
    ('correlation at lag 1', 'sd residual')
    """
    read = {"time": read_times(time, "time"), "groups": read_groups(groups)}
    return Structure("ar1", Autoregression, {"time": time, "groups": groups}, **read)
