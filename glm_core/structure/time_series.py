"""Errors with eₜ = φ₁eₜ₋₁ + ⋯ + φₚeₜ₋ₚ + aₜ + ϑ₁aₜ₋₁ + ⋯, for independent aₜ.

Each polynomial is given by its partial autocorrelations, tanh θ, so every θ is stationary and
invertible. The errors are h′xₜ, where h is along (1, ϑ₁, ϑ₂, …) and the state xₜ holds the latest
values of the pure autoregression.
"""

from collections.abc import Sequence
from functools import partial
from math import comb
from operator import mul

import numpy as np

from ..covariance.form import CovarianceForm
from ..covariance.state_space import StateSpace, matrix_powers
from ..inputs.arrays import count
from ..inputs.categories import Grouping
from ..inputs.times import read_times
from ..inputs.types import ArrayLike, BoolArray, FloatArray
from ..outputs.errors import GLMError, quiet
from .base import Structure, read_groups
from .serial import Series
from .term import Quantity

_SHORT = 64  # rows of a series, up to which its whole block is faster than the filter
_STEPWISE = 300  # lags, up to which a recursion is faster than powers of the transition
_GRID = -0.95, -0.8, -0.5, -0.2, 0.2, 0.5, 0.8, 0.95  # of the first partial autocorrelation
# Both roots are near ±1 here, which gives each series a lasting pattern: a faint one, or a strong.
_CORNERS = (0.99, 0.95), (0.999, 0.8)
_UNIT_ROOT = 1 - 1e-4  # the modulus of an inverse root, beyond which it counts as 1
_CANCELLED = 0.8  # the share of an autoregressive root at which a moving-average root is tried


class Arma(Series):
    advice = (
        "An autoregressive root and a moving-average root may cancel, so lower p and q by one. If "
        "they cancel at 1, each series has a level of its own, which random_effects can model."
    )

    def __init__(self, p: int, q: int, time: FloatArray, groups: Grouping | None = None) -> None:
        super().__init__("arma", time, groups)
        if not self.is_discrete:
            raise GLMError(
                "arma needs times that are whole steps apart, and these are irregular. Number the "
                "occasions of each series, or use structure.ar1 or structure.spatial."
            )
        longest = int(np.bincount(self.groups[self.order][1:], self.gaps).max())
        if p + q > longest:
            raise GLMError(
                f"The data cannot identify the {p + q} coefficients of arma, as the longest lag "
                f"in a series is {longest}. Use a lower order."
            )
        self._p, self._q, self.start = p, q, np.zeros(p + q)
        self.names = [f"ar{j + 1}" for j in range(p)] + [f"ma{j + 1}" for j in range(q)]
        # Coefficient j of k lies within ±(k choose j), and so does its interval.
        self._bounds = np.array([float(comb(k, j + 1)) for k in (p, q) for j in range(k)])
        self.quantities = [
            Quantity(name, partial(_within, bound))
            for name, bound in zip(self.names, self._bounds, strict=True)
        ]
        if (p, q) == (1, 1):  # the grid then passes near every θ
            self.reach = 0.2
        if self._step != 1:
            self.notes = (f"A lag of arma is {self._step:.6g} in time",)

    def grid(self) -> Sequence[FloatArray]:
        """Vary the first partial autocorrelation, and then try roots that nearly cancel."""
        axes = np.eye(len(self.start))
        outward = [np.arctanh(value * axes[0]) for value in _GRID]
        if not (self._p and self._q):
            return outward
        both = axes[0] + _CANCELLED * axes[self._p]
        corners = [ar * axes[0] + ma * axes[self._p] for ar, ma in _CORNERS[: self._p]]
        if self._p > 1:  # the second partial describes what is left once the two roots cancel
            corners = [corner + value * axes[1] for corner in corners for value in _GRID]
        back = [*corners, *(value * both for value in _GRID[::-1]), *np.negative(corners)]
        return outward + list(np.arctanh(back))

    def on_edge(self, theta: FloatArray, fixed: BoolArray) -> BoolArray:
        """A unit root puts all the coefficients of its polynomial on the edge of their range."""
        largest = [abs(np.roots([-1, *own])).max(initial=0) for own in self._polynomials(theta)]
        is_held = [own.any() for own in np.split(fixed, [self._p])]
        return np.repeat((np.array(largest) > _UNIT_ROOT) | is_held, [self._p, self._q])

    def _polynomials(self, theta: FloatArray) -> list[list[float]]:
        """The φ, and minus the ϑ."""
        return [_levinson(own.tolist())[0] for own in np.split(np.tanh(theta), [self._p])]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        ar, ma = self._polynomials(theta)
        return np.arctanh(np.append(ar, np.negative(ma)) / self._bounds)

    def _state_space(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The state's transition F and variance P, and the h that gives the errors variance 1."""
        p, q, r = self._p, self._q, max(self._p, self._q + 1)
        partials, F, lags = np.tanh(theta).tolist(), np.eye(r, k=-1), np.arange(r)
        F[0], correlations = _levinson(partials[:p] + [0] * (r - p))
        h = -np.array([-1, *_levinson(partials[p:])[0]] + [0] * (r - q - 1))
        P = np.array(correlations)[abs(lags - lags[:, None])]
        return F, P, h / np.sqrt(h @ P @ h)

    def _autocorrelations(self, theta: FloatArray, longest: int) -> FloatArray:
        """h′FᵏPh for each lag k from 0. Ph comes first, as it cancels where roots nearly do."""
        p, q, r = self._p, self._q, max(self._p, self._q + 1)
        partials = np.tanh(theta).tolist()
        phi, rho = _levinson(partials[:p] + [0] * (r - p))
        h = [-1.0, *_levinson(partials[p:])[0]]  # its sign and its length have no effect
        # The covariances of an error with the pure autoregression, from r − 1 steps before it.
        cross = [sum(h[j] * rho[abs(i - j)] for j in range(q + 1)) for i in reversed(range(r))]
        for _ in range(longest):
            cross.append(sum(map(mul, phi, reversed(cross))))
        covariances = np.correlate(cross, h[::-1])[r - 1 - q :]
        return covariances / covariances[0]

    def at_lags(self, theta: FloatArray, lags: FloatArray) -> FloatArray:
        if (longest := lags.max()) <= max(lags.size, _STEPWISE):
            return self._autocorrelations(theta, int(longest))[lags.astype(np.intp)]
        F, P, h = self._state_space(theta)
        return (h @ matrix_powers(F, lags.ravel()) @ (P @ h)).reshape(lags.shape)

    def form(self, theta: FloatArray) -> CovarianceForm:
        if np.bincount(self.groups).max() <= _SHORT:
            return super().form(theta)
        return self.in_row_order(StateSpace(*self._state_space(theta), np.append(0, self.gaps)))


def _within(bound: float, z: FloatArray) -> FloatArray:
    return bound * np.tanh(z)


def _levinson(partials: list[float]) -> tuple[list[float], list[float]]:
    """An autoregression's coefficients, and its autocorrelations from lag 0."""
    phi: list[float] = []
    correlations, unexplained = [1.0], 1.0
    for last in partials:
        predicted = sum(a * b for a, b in zip(phi, correlations[:0:-1], strict=True))
        correlations.append(predicted + last * unexplained)
        phi = [a - last * b for a, b in zip(phi, phi[::-1], strict=True)] + [last]
        unexplained *= (1 - last) * (1 + last)
    return phi, correlations


@quiet
def arma(time: ArrayLike, p: int, q: int = 0, *, groups: ArrayLike = None) -> Structure:
    """Errors that follow a stationary ARMA(p, q) process within each group.

    For independent aₜ, eₜ = φ₁eₜ₋₁ + ⋯ + φₚeₜ₋ₚ + aₜ + ϑ₁aₜ₋₁ + ⋯. The parameters "ar1", "ar2", …
    are the φ, and "ma1", "ma2", … are the ϑ. "sd residual" is the sd of e, not of a.

    Parameters
    ----------
    time : array_like, shape (n,)
        The times, as in `ar1`. Every gap must be a multiple of one step, which counts as lag 1.
    p, q : int
        The autoregressive and the moving-average order.
    groups : array_like, shape (n,), optional
        A label for each independent series. By default there is one.

    Returns
    -------
    Structure

    Examples
    --------
    >>> y = [1, 2, 4, 5, 4, 2, 1, 0, 1, 3, 4, 4]
    >>> fit = glm.fit_reml(np.ones(12), y, glm.structure.arma(np.arange(12), 2))
    >>> fit.parameters.names
    ('ar1', 'ar2', 'sd residual')
    """
    p, q = count(p, "p", least=0), count(q, "q", least=0)
    if p + q == 0:
        raise GLMError("p and q are both 0, which is independence. Leave arma out.")
    read = {"time": read_times(time, "time"), "groups": read_groups(groups)}
    return Structure("arma", partial(Arma, p, q), {"time": time, "groups": groups}, **read)
