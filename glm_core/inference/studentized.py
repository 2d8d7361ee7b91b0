"""The distribution of the largest of several t statistics, from that of the largest normal one.

Tᵢ = Zᵢ/s, where ν·s² is an independent χ² on ν degrees of freedom. So with S(w) = P(max Zᵢ > w),

    P(max Tᵢ > t) = E[S(ts)] = c^ν E[g(cts)],   c = (1 + t²/ν)^(−1/2),   g(w) = S(w) exp(w²/2).

The second form moves the mass of s to where the integrand has its peak, and g varies slowly, so
a tiny p-value keeps its relative accuracy. S is tabulated once, and then serves every t and ν.
"""

from typing import Any

import numpy as np
from scipy import special

from ..inputs.types import FloatArray
from .distributions import MOST_DF, t_quantile

_FARTHEST = 48.0  # a normal tail underflows at 38.5, and s reaches a little further
_LOWEST = -8.0  # below this S is 1
_WIDTHS = 9  # of the density of log s, beyond which it is below 10⁻¹⁷ of its peak
_LONGEST_STEP = 0.05  # in log s: half the spread of the log of the range of 200 normals
_ROOT_TOL = 1e-12  # in the log of the tail
_MOST_STEPS = 100  # about 8 are needed
_BLOCK = 2**16  # entries that stay in the cache
_RANGE_KNOTS = 192  # to each unit of √w, which gives the tail 10 digits for up to 1000 means
_RANGE_STEP = 0.125  # of the trapezoidal rule, which converges fast on so smooth an integrand
_APART = 18.0  # beyond this w, no two differences are ever that large together
NORMAL_LIMIT = 9  # beyond which a standard normal has a probability of 1e-19


def knots(density: int, *, two_sided: bool) -> FloatArray:
    """The points at which to tabulate S. They are densest at 0, where S may have a kink."""
    first = 0 if two_sided else -int(density * np.sqrt(-_LOWEST))
    u = np.arange(first, density * np.sqrt(_FARTHEST)) / density
    return u * abs(u)


class Studentized:
    """The distribution of max Tᵢ, given the effective number of tests S(w)/Φ(−w) at each w."""

    def __init__(self, w: FloatArray, tests: FloatArray, degree: int) -> None:
        from scipy.interpolate import PPoly, make_interp_spline

        log_g = np.log(tests) + special.log_ndtr(-w) + np.maximum(w, 0) ** 2 / 2
        self._log_g = PPoly.from_spline(make_interp_spline(w, log_g, degree))
        self._ends, self._most_tests = (w[0], w[-1]), tests.max()

    def tail(self, t: FloatArray, df: Any) -> FloatArray:
        """P(max Tᵢ > t), for a `df` that broadcasts against t."""
        t, df = np.broadcast_arrays(t, np.minimum(df, MOST_DF))
        tail = np.where(np.isinf(t) & (df > 0), t < 0, np.nan)
        todo = np.flatnonzero(np.isfinite(t) & (df > 0))
        todo = todo[np.argsort(df.flat[todo], kind="stable")]
        while len(todo):  # the fewest df come first, and need the most nodes
            nodes = _nodes(df.flat[todo[0]])
            block, todo = np.split(todo, [_BLOCK // nodes + 1])
            tail.flat[block] = self._integrate(
                t.flat[block][:, None], df.flat[block][:, None], nodes
            )
        return np.minimum(tail, 1.0)

    def quantile(self, alpha: float, df: FloatArray) -> FloatArray:
        """The upper α quantile for each df, found for all at once by the Illinois method."""
        distinct, where = np.unique(df, return_inverse=True)

        def excess(x: FloatArray, df: FloatArray) -> FloatArray:
            return np.log(self.tail(np.sinh(x), df) / alpha)

        # It lies between the quantile of one test and Bonferroni's.
        a = np.arcsinh(t_quantile(alpha, distinct)).clip(self._ends[0])
        b = np.arcsinh(t_quantile(alpha / self._most_tests / 2, distinct))
        fa, fb = excess(a, distinct), excess(b, distinct)
        for _ in range(_MOST_STEPS):
            if len(i := np.flatnonzero(abs(fb) > _ROOT_TOL)) == 0:
                break
            x = b[i] - fb[i] * (b[i] - a[i]) / (fb[i] - fa[i])
            fx = excess(x, distinct[i])
            crossed = fx * fb[i] < 0
            a[i], fa[i] = np.where(crossed, b[i], a[i]), np.where(crossed, fb[i], fa[i] / 2)
            b[i], fb[i] = x, fx
        return np.sinh(b)[where].reshape(df.shape)

    def _integrate(self, t: FloatArray, df: FloatArray, nodes: int) -> FloatArray:
        """The tail c^ν E[g(cts)], integrated over log s by the trapezoidal rule."""
        df = df[:1] if df[0] == df[-1] else df
        low, high = _range_of_log_s(df)
        log_s = low + (high - low) * np.linspace(0, 1, nodes)
        weights = np.exp(df * (log_s - np.expm1(2 * log_s) / 2))
        ratio = np.maximum(t, 0) / np.sqrt(df)
        log_c = -np.where(ratio < 1, np.log1p(ratio**2) / 2, np.log(np.hypot(1, ratio)))
        w = np.clip(t * np.exp(log_c) * np.exp(log_s), *self._ends)
        g = np.exp(self._log_g(w))
        return np.exp(df * log_c)[:, 0] * (weights * g).sum(axis=1) / weights.sum(axis=1)


def largest_difference(k: int) -> Studentized:
    """The distribution of max |T| over all pairs of k means: the studentized range over √2.

    SciPy gives the tail as 1 − cdf, in which small p-values are lost. Here the tail itself is
    integrated over the largest normal z, by the trapezoidal rule. For the range R,

        P(R > r) = ∫ k φ(z) Φ(z)^(k−1) [1 − (1 − Φ(z − r)/Φ(z))^(k−1)] dz.
    """
    w = knots(_RANGE_KNOTS, two_sided=True)
    near = w[w < _APART]
    r = np.sqrt(2) * near[:, None]
    z = r / 2 + np.arange(-NORMAL_LIMIT, NORMAL_LIMIT, _RANGE_STEP)
    Phi, phi = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    density_of_largest = k * phi * Phi ** (k - 1)
    one_is_far = np.minimum(special.ndtr(z - r) / Phi, 1)  # lower than z − r, given lower than z
    some_is_far = -np.expm1(special.xlog1py(k - 1, -one_is_far))
    tail = _RANGE_STEP * (density_of_largest * some_is_far).sum(axis=1)
    tests = np.full(len(w), k * (k - 1.0))  # the tail, as a multiple of one normal tail
    tests[: len(near)] = tail / special.ndtr(-near)
    return Studentized(w, tests, degree=7)


def _range_of_log_s(df: Any) -> tuple[Any, Any]:
    """The range of log s to integrate over. For small ν, its left tail falls slowly, as s^ν."""
    drop = _WIDTHS**2 / 2 / df
    return -np.sqrt(drop) - drop, np.log1p(2 * np.sqrt(drop) + 2 * drop) / 2


def _nodes(df: float) -> int:
    low, high = _range_of_log_s(df)
    return int((high - low) / min(0.4 / np.sqrt(2 * df), _LONGEST_STEP)) + 2
