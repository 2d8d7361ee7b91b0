"""The derivative of a term's columns with respect to a covariate.

A term is a product, so by the product rule only its parts, such as log(x) or a spline, need to be
differentiated. A part may be any function, so we use Richardson extrapolation of difference
quotients. The left and right derivatives are computed separately. That is exact for a piecewise
polynomial even at a knot, works at the boundary of a spline, and detects a corner or a jump.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..outputs.errors import GLMError
from .frame import Coded, TermCoding, row_products
from .grid_variables import grid_variables_in
from .variables import Data

_STEPS = 2.0 ** -np.arange(1, 29)  # as fractions of the distance to a typical row
_ORDER = 5  # the powers of the step that extrapolation removes
_ROUNDING = 16 * np.finfo(float).eps  # in a value, once extrapolation has magnified it
_SLACK = 10  # by which an error may exceed its estimate
_MOST_ERROR = 1e-6  # a slope that is less certain than this, relative to its size, does not exist


@dataclass(frozen=True, eq=False)
class Derivative:
    """Differentiates terms with respect to the covariate `name`."""

    name: str
    observed: FloatArray  # its distinct values in the data, in order
    derived: Mapping[str, Callable[[Any], Any]]  # the covariates that are functions of it

    def __call__(self, term: TermCoding, data: Data, n: int) -> FloatArray:
        """The derivative of `term.columns(data, n)`."""
        moving, blocks = {self.name, *self.derived}, []
        for parts in term.products:
            values = [part.columns(data) for part in parts]
            block = np.zeros_like(row_products(values, n))
            for j, part in enumerate(parts):
                if moving & grid_variables_in(part):
                    slope = self._of_part(part, data, values[j])
                    block += row_products([*values[:j], slope, *values[j + 1 :]], n)
            blocks.append(block)
        return term.scale * np.hstack(blocks)

    def _of_part(self, part: Coded, data: Data, f: FloatArray) -> FloatArray:
        """Differentiate one part of a term. f holds the part's columns at the points of `data`."""
        if not np.isfinite(f).all():
            return f  # which the caller reports
        x = data[self.name]
        distance = self._typical_distance(x)
        sides = [self._one_sided(part, data, f, sign * distance) for sign in (-1, 1)]
        (left, right), error, rounding, size = np.stack(sides, axis=1)
        allowed = _MOST_ERROR * np.fmax(*size) + _SLACK * np.nansum(rounding, axis=0)
        has_none = (abs(left - right) > allowed) | (error.min(axis=0) > allowed)
        if has_none.any():
            where = x[has_none.any(axis=1)][0, 0]
            raise GLMError(
                f"{part.name} has a corner, a jump or no finite slope at {self.name} = {where:g}. "
                f"Give another value of {self.name} in `at`."
            )
        return np.where(error[0] < error[1], left, right)

    def _typical_distance(self, x: FloatArray) -> FloatArray:
        """The median distance from each x to the data, as a power of 2, so that steps are exact."""
        distinct, which = np.unique(x.ravel(), return_inverse=True)
        medians = np.array([np.median(abs(self.observed - one)) for one in distinct])
        return np.ldexp(1.0, np.frexp(medians)[1])[which, None]

    def _one_sided(
        self, part: Coded, data: Data, f: FloatArray, distance: FloatArray
    ) -> FloatArray:
        """Return the slope, its error, the rounding part of that error, and a scale for it."""
        x = data[self.name]
        moved = x + _STEPS[:, None, None] * distance  # (steps, points, 1)
        # A spline has no value beyond the data. A step that would leave them becomes 0/0.
        low, high = self.observed[[0, -1]]
        leaves = (low <= x) & (x <= high) & ((moved < low) | (moved > high)) & (low < high)
        moved = np.where(leaves, x, moved)

        stacked = {
            name: np.concatenate([data[name]] * len(moved)) for name in grid_variables_in(part)
        }
        stacked[self.name] = moved.reshape(-1, 1)
        stacked |= {name: g(stacked[self.name]) for name, g in self.derived.items()}
        f_moved = part.columns(stacked).reshape(len(moved), *f.shape)
        step = np.where(moved == x, np.nan, moved - x)
        quotients = (f_moved - f) / step
        magnitude = abs(f) + abs(quotients) * (abs(x) + abs(distance))
        return _extrapolated(quotients, _ROUNDING * magnitude / abs(step))


def _extrapolated(quotients: FloatArray, rounding: FloatArray) -> FloatArray:
    """Extrapolate to a step of 0. The step halves along the first axis.

    Long steps are biased and short ones are noisy, so the one with the least error is chosen.
    """
    estimates = quotients
    for power in range(1, _ORDER + 1):
        estimates = estimates[1:] + np.diff(estimates, axis=0) / (2**power - 1)
    change, estimates = abs(np.diff(estimates, axis=0)), estimates[1:]
    rounding, quotients = rounding[_ORDER + 1 :], quotients[_ORDER + 1 :]
    errors = np.nan_to_num(change + rounding, nan=np.inf, posinf=np.inf)
    # Long steps can agree by chance, as whole periods of a sine do. Shorter ones overrule them.
    for k in range(len(errors)):
        margin = _SLACK * (errors[k] + errors[k + 1 :])
        errors[k][(abs(estimates[k + 1 :] - estimates[k]) > margin).any(axis=0)] = np.inf
    longest, best = np.isfinite(quotients).argmax(axis=0), errors.argmin(axis=0)
    chosen = [(estimates, best), (errors, best), (rounding, best), (abs(quotients), longest)]
    return np.concatenate([np.take_along_axis(values, k[None], 0) for values, k in chosen])
