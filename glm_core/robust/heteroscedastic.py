"""HC0 to HC3, for independent errors with unequal variances.

The score of row i is qᵢeᵢ/(1 − hᵢ)^power, where the power is ½ for HC2, 1 for HC3 and otherwise 0.

References
----------
.. [1] MacKinnon and White (1985), Some heteroskedasticity-consistent covariance matrix estimators
   with improved finite sample properties, Journal of Econometrics 29, 305–325.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..solver.space import ModelSpace
from .base import Sandwich
from .leverage import one_minus_leverage

_POWERS = {"HC2": 0.5, "HC3": 1.0}


class Heteroscedastic(Sandwich):
    def __init__(self, kind: str, labels: Sequence[Any]) -> None:
        self.kind, self.description, self.labels = kind, kind, labels

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        if self.kind not in _POWERS:
            factor = len(e) / (len(e) - space.rank) if self.kind == "HC1" else 1
            return np.sqrt(factor) * space.score_root(e)
        T, one_minus_h = space.leveraged_root(e, power := _POWERS[self.kind])
        if T is not None:
            return T
        near_one = np.flatnonzero(one_minus_h < space.cancels)
        one_minus_h[near_one, 0] = one_minus_leverage(space, near_one)
        # A row with a leverage of 1 has no residual, and so no score.
        return space.score_root(np.where(one_minus_h > 0, e / one_minus_h**power, 0))
