"""Errors that are correlated across a panel and over time, by Driscoll and Kraay's estimator [1].

It is Newey and West's, applied to the total of the scores in each period.

References
----------
.. [1] Driscoll and Kraay (1998), Consistent covariance matrix estimation with spatially dependent
   panel data, Review of Economics and Statistics 80, 549–560.
"""

import numpy as np

from ..inputs.categories import Grouping
from ..inputs.types import FloatArray, IntArray
from ..solver.space import ModelSpace
from .base import root_of
from .clustered import Clustered
from .serial import window_sums


class DriscollKraay(Clustered):
    """The clusters are the periods, which are at the increasing times `t`."""

    unit = "period"

    def __init__(self, lags: int, periods: Grouping, t: IntArray, description: str) -> None:
        super().__init__("DK", periods.numbers, periods.levels)
        self.width, self.t, self.description = lags + 1, t, description

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        U = self.scores(space, e)
        return root_of(lambda: window_sums([U], self.t, self.width)) / np.sqrt(self.width)
