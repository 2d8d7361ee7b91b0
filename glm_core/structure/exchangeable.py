"""One correlation for every pair in a group: ρ = (e^θ − 1)/(e^θ + s − 1), for groups of up to s."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..covariance.exchangeable import Equicorrelated
from ..covariance.form import CovarianceForm
from ..inputs.categories import Grouping, read_grouping
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import quiet
from .base import Structure
from .term import Correlation, Covariates, NewErrors, Quantity, require_pairs

_GRID = -3.0, -1.0, 0.1, 1.0, 3.0, 6.0


class Exchangeable(Correlation):
    def __init__(self, groups: Grouping) -> None:
        self.groups, self.names = groups.numbers, [f"correlation within {groups.name}"]
        require_pairs(self.groups, self.names[0])
        self._largest, self.start = np.bincount(self.groups).max(), np.ones(1)
        self.quantities = [Quantity(self.names[0], self.rho)]

    def rho(self, theta: FloatArray) -> FloatArray:
        return 1 - self._largest / (np.expm1(theta) + self._largest)

    def grid(self) -> Sequence[FloatArray]:
        return [np.array([theta]) for theta in _GRID]

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return theta

    def covariates(self, rows: IntArray) -> Covariates:
        return (rows[:, :, None] == rows[:, None],)

    def block(self, theta: FloatArray, *covariates: Any) -> FloatArray:
        return np.where(covariates[0], 1.0, self.rho(theta))

    def for_new_rows(self, groups: IntArray) -> NewErrors:
        return NewErrors(groups, lambda theta, i, j: self.rho(theta))

    def form(self, theta: FloatArray) -> CovarianceForm:
        return Equicorrelated(self.groups, float(self.rho(theta)[0]))


@quiet
def equicorrelated(groups: ArrayLike) -> Structure:
    """Errors with one correlation ρ between any two rows of a group.

    This is compound symmetry. Unlike a random intercept, it lets ρ be negative.

    Parameters
    ----------
    groups : array_like, shape (n,)

    Returns
    -------
    Structure

    Examples
    --------
    >>> pairs = glm.structure.equicorrelated(list("aabbcc"))
    >>> glm.fit_reml(np.ones(6), [1, 2, 4, 6, 8, 9], pairs).parameters.estimate.round(3)
    array([0.922, 3.571])
    """
    read = read_grouping(groups, "groups")
    return Structure("equicorrelated", Exchangeable, {"groups": groups}, groups=read)
