"""Independent errors with unequal variances: the score of row i is qᵢeᵢ/(1 − hᵢ)^power.

References
----------
.. [1] MacKinnon and White (1985), Some heteroskedasticity-consistent covariance matrix estimators
   with improved finite sample properties, Journal of Econometrics 29, 305–325.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import sum_over
from ..solver.space import ModelSpace
from ..solver.sparse_space import SparseSpace
from .base import Sandwich, blocks_for, root_of, row_scores, sum_of_squares
from .exact import ExactlyFitted
from .leverage import exactly_fitted, one_minus_leverage

_POWERS = {"HC2": 0.5, "HC3": 1.0}


class Heteroscedastic(Sandwich):
    def __init__(self, kind: str, labels: Sequence[Any]) -> None:
        self.kind, self.description, self.labels = kind, kind, labels

    def meat(self, space: ModelSpace, e: FloatArray) -> FloatArray:
        n, power = len(e), _POWERS.get(self.kind)
        factor = n / (n - space.rank) if self.kind == "HC1" else 1
        if isinstance(space, SparseSpace):
            if power:
                _mend(space, one_minus_h := 1 - space.whitened_leverages())
                e = e / one_minus_h**power
            return np.sqrt(factor) * space.score_roots(e)
        blocks = blocks_for(space, e.shape[1])
        one_minus_h = np.ones((n if power else 0, 1))

        def scores(block: slice, *, measured: bool = True) -> FloatArray:
            Q = space.Q1_rows(block)
            if not power:
                return row_scores(Q, e[block])
            if not measured:
                one_minus_h[block] -= space.leverage_of(block, Q)
            return row_scores(Q, e[block] / one_minus_h[block] ** power)

        def first_pass(block: slice) -> FloatArray:
            return sum_of_squares(scores(block, measured=False))

        Omega = sum_over(first_pass, blocks, threads=space.passes_on_threads)
        if _mend(space, one_minus_h):
            Omega = None
        return np.sqrt(factor) * root_of(lambda: map(scores, blocks), Omega)

    def exactly_fitted(self, space: ModelSpace) -> ExactlyFitted:
        given = np.arange(space.Sigma.n) if space.used is None else space.used
        return exactly_fitted(space, given, self.labels)


def _mend(space: ModelSpace, one_minus_h: FloatArray) -> bool:
    """Recompute those that have cancelled, with ∞ for 0, and say whether there were any."""
    if len(delicate := np.flatnonzero(one_minus_h < space.cancels)):
        exact = one_minus_leverage(space, delicate)
        one_minus_h[delicate, 0] = np.where(exact > 0, exact, np.inf)
    return len(delicate) > 0
