"""Independent errors with unequal variances: the score of row i is qᵢeᵢ/(1 − hᵢ)^power.

References
----------
.. [1] MacKinnon and White (1985), Some heteroskedasticity-consistent covariance matrix estimators
   with improved finite sample properties, Journal of Econometrics 29, 305–325.
"""

from collections.abc import Iterator

import numpy as np

from ..inputs.types import FloatArray
from ..solver.space import ModelSpace
from .base import Sandwich, basis_by_block, root_of, row_scores
from .leverage import CANCELS, exactly_fitted, one_minus_leverage

_POWERS = {"HC2": 0.5, "HC3": 1.0}


class Heteroscedastic(Sandwich):
    def __init__(self, kind: str) -> None:
        self.kind = self.description = kind

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        def scores() -> Iterator[FloatArray]:
            blocks, rows_of = basis_by_block(space, e.shape[1])
            for block in blocks:
                Q = rows_of(block)
                yield row_scores(Q, e[block] * self._factors(space, block, Q))

        return root_of(scores)

    def exactly_fitted(self, space: ModelSpace) -> FloatArray:
        return exactly_fitted(space, np.arange(space.Sigma.n))

    def _factors(self, space: ModelSpace, block: slice, Q: FloatArray) -> FloatArray | float:
        n = space.Sigma.n
        if self.kind not in _POWERS:
            return np.sqrt(n / (n - space.rank)) if self.kind == "HC1" else 1.0
        one_minus_h = 1 - space.leverage_of(block, Q)
        if len(delicate := np.flatnonzero(one_minus_h < CANCELS)):
            exact = one_minus_leverage(space, block.start + delicate)
            one_minus_h[delicate, 0] = np.where(exact > 0, exact, np.inf)
        return 1 / one_minus_h ** _POWERS[self.kind]
