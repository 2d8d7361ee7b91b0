"""Errors that are correlated over time, by Newey and West's estimator [1] with L lags:

    s²Ω = Σᵢ Σⱼ max(0, 1 − |tᵢ − tⱼ|/(L + 1)) uᵢuⱼ′,    uᵢ = qᵢeᵢ.

That weight is the number of windows of L + 1 periods that hold both rows, over L + 1. So the
scores are the sums of u over each window, over √(L + 1), and the work hardly grows with L.

References
----------
.. [1] Newey and West (1987), A simple, positive semi-definite, heteroskedasticity and
   autocorrelation consistent covariance matrix, Econometrica 55, 703–708.
.. [2] Driscoll and Kraay (1998), Consistent covariance matrix estimation with spatially dependent
   panel data, Review of Economics and Statistics 80, 549–560.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs.categories import Grouping
from ..inputs.types import FloatArray, IntArray
from ..solver.scores import ScoreSeries
from ..solver.space import ModelSpace
from .clustered import Clustered
from .heteroscedastic import Heteroscedastic


class Serial(Heteroscedastic):
    """Panels are laid end to end in the `series`, further apart than the lags reach."""

    def __init__(
        self, lags: int, order: IntArray | None, t: IntArray, title: str, labels: Sequence[Any]
    ) -> None:
        super().__init__(title, labels)
        self.series = ScoreSeries(t, lags + 1, order=order)

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        return space.serial_root(e, self.series) / np.sqrt(self.series.width)


class DriscollKraay(Clustered):
    """The same for the total score of each period [2]. The periods are at increasing times `t`."""

    unit = "period"

    def __init__(self, lags: int, periods: Grouping, t: IntArray, description: str) -> None:
        super().__init__("DK", periods.numbers, periods.levels)
        self.series, self.description = ScoreSeries(t, lags + 1, self.groups), description

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        return space.serial_root(e, self.series) / np.sqrt(self.series.width)
