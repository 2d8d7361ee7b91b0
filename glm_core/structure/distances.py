"""Errors whose correlation falls with distance: Cᵢⱼ = (1 − nugget)·kernel(dᵢⱼ/range) for i ≠ j.

θ₀ is the log of the range, in units of the distance between neighbours. The nugget's odds are
sinh²θ₁ times the variogram 1 − kernel at the largest distance, so θ₁ stays put if the range grows
without limit.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from ..inputs.arrays import require_choice
from ..inputs.categories import Grouping
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..linalg.norms import row_norms
from ..outputs.errors import GLMError, quiet
from .base import Structure, read_columns, read_groups
from .term import (
    Boundary,
    Correlation,
    Covariates,
    NewErrors,
    Quantity,
    near_boundary,
    require_pairs,
)

_KERNELS: dict[str, Callable[[Any], Any]] = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2)),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 / 3 * d**2) * np.exp(-(5**0.5) * d),
    "spherical": lambda d: np.maximum(1 - d, 0) ** 2 * (1 + d / 2),
}
_RANGES_TRIED = 10  # from under the distance between neighbours to beyond the largest
_SPHERICAL_RANGES_TRIED = 40  # its likelihood can have a peak between any two distances
_FINE = np.sinh(np.arange(-16, 17) / 8) / 10  # changes in its log, by 1% at first
_NUGGET_START, _LARGE_NUGGET, _SMALL_NUGGET = 0.7, 1.0, 0.2  # starting values of its parameter


class Spatial(Correlation):
    def __init__(
        self, kernel: str, nugget: bool, coordinates: FloatArray, groups: Grouping | None = None
    ) -> None:
        self.groups = np.zeros(len(coordinates), np.intp) if groups is None else groups.numbers
        require_pairs(self.groups, "range")
        self._kernel_name, self._nugget, self._points = kernel, nugget, coordinates
        self.position = coordinates[:, 0]
        each = [(d, itself) for _, (d, itself) in self.batches]
        if not nugget and any((d[~itself] == 0).any() for d, itself in each):
            raise GLMError(
                "Two rows have the same coordinates, so their errors would be equal. Pass "
                "nugget=True, or groups to tell independent fields apart."
            )
        nearest = np.concatenate([np.where(d > 0, d, np.inf).min(axis=2).ravel() for d, _ in each])
        if np.isinf(nearest).all():
            raise GLMError("The data cannot identify the range: no group has two locations.")
        self._spacing = float(np.median(nearest[np.isfinite(nearest)]))
        self._span = max(d.max() for d, _ in each) / self._spacing
        n_tried = _SPHERICAL_RANGES_TRIED if kernel == "spherical" else _RANGES_TRIED
        self.reach = 0.5 if kernel == "spherical" else 1.0  # a finer grid predicts more surely
        self._log_ranges = np.linspace(-1, np.log(2 * self._span), n_tried)
        self.quantities = [Quantity("range", np.exp), *[Quantity("nugget", special.expit)] * nugget]
        self.names = [quantity.name for quantity in self.quantities]
        self.start = np.array([0.0, _NUGGET_START])[: 1 + nugget]

    def _kernel(self, d: Any) -> Any:
        return _KERNELS[self._kernel_name](d)

    def grid(self) -> Sequence[FloatArray]:
        logs = self._log_ranges
        if not self._nugget:
            return list(logs[:, None])
        # Scan the ranges with a large and a small nugget, as each can have a peak of its own.
        outward = [np.array([log, _LARGE_NUGGET]) for log in logs]
        return outward + [np.array([log, _SMALL_NUGGET]) for log in logs[::-1]]

    def fine_grid(self, theta: FloatArray) -> Sequence[FloatArray]:
        if self._kernel_name != "spherical":
            return []
        near = theta[0] + _FINE
        logs = np.union1d([theta[0], *self._log_ranges], near[near < self._log_ranges[-1]])
        return [np.append(log, theta[1:]) for log in logs]

    def _nugget_odds(self, theta: FloatArray) -> Any:
        variogram = 1 - self._kernel(self._span * np.exp(-theta[0]))
        return np.sinh(theta[1]) ** 2 * variogram if self._nugget else 0

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return np.log([self._spacing * np.exp(theta[0]), self._nugget_odds(theta)][: len(theta)])

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        return near_boundary(theta, 1) if self._nugget else iter(())

    def covariates(self, rows: IntArray) -> Covariates:
        points = self._points[rows]
        d = np.zeros((*rows.shape, rows.shape[1]))
        for x in np.moveaxis(points, 2, 0):
            np.hypot(d, x[:, :, None] - x[:, None], out=d)
        return d, rows[:, :, None] == rows[:, None]

    def block(self, theta: FloatArray, *covariates: Any) -> FloatArray:
        d, itself = covariates
        C = self._at_distances(theta, d)
        C[itself] = 1
        return C

    def _at_distances(self, theta: FloatArray, d: FloatArray) -> FloatArray:
        range_ = self._spacing * np.exp(theta[0])
        return self._kernel(d / range_) / (1 + self._nugget_odds(theta))

    def for_new_rows(self, coordinates: FloatArray, groups: IntArray | None = None) -> NewErrors:
        """A new row has a nugget of its own, even at the place of an old one."""

        def between(theta: FloatArray, i: IntArray, j: IntArray) -> FloatArray:
            return self._at_distances(theta, row_norms(coordinates[i] - self._points[j]))

        return NewErrors(np.zeros(len(coordinates), np.intp) if groups is None else groups, between)


@quiet
def spatial(
    coordinates: ArrayLike,
    *,
    kernel: Literal["exponential", "gaussian", "matern32", "matern52", "spherical"] = "exponential",
    nugget: bool = False,
    groups: ArrayLike = None,
) -> Structure:
    """Errors whose correlation is (1 − nugget)·kernel(d/range) at the Euclidean distance d.

    Parameters
    ----------
    coordinates : array_like, shape (n, dimensions)
    kernel : {"exponential", "gaussian", "matern32", "matern52", "spherical"}
        At x it is exp(−x), exp(−x²), (1 + √3x)exp(−√3x) or (1 + √5x + 5x²/3)exp(−√5x). The
        spherical kernel, for up to three dimensions, is 1 − 3x/2 + x³/2, and 0 beyond x = 1.
    nugget : bool
        Whether to estimate a nugget, the fraction of the variance that is independent error.
    groups : array_like, shape (n,), optional
        A label for each independent field. By default there is one, and Σ is dense.

    Returns
    -------
    Structure

    Examples
    --------
    >>> x = np.array([0, 1, 3, 4, 6, 7, 9, 12, 13, 15, 16, 19])
    >>> y = [2, 3, 5, 4, 1, 0, 2, 5, 6, 3, 2, 4]
    >>> glm.fit_reml(np.ones(12), y, glm.structure.spatial(x)).parameters.names
    ('range', 'sd residual')
    """
    require_choice(kernel, "kernel", tuple(_KERNELS))
    require_choice(nugget, "nugget", (False, True))
    points = read_columns(coordinates, "coordinates")
    if kernel == "spherical" and points.shape[1] > 3:
        raise GLMError(
            f"coordinates has {points.shape[1]} columns, and the spherical kernel is a correlation "
            "in at most 3 dimensions. Use another kernel."
        )
    return Structure(
        "spatial",
        partial(Spatial, kernel, bool(nugget)),
        {"coordinates": coordinates, "groups": groups},
        coordinates=points,
        groups=read_groups(groups),
    )
