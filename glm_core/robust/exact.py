"""The part of an estimate that depends on a single row or cluster, which no sandwich can measure.

Suppose that a unit vector f of the model space is 0 outside one cluster, as that cluster's
indicator is. Then f is "fitted exactly": the residuals are orthogonal to f, so they say nothing of
the cluster's error along it. For an estimate kβ̂ with a = kW, that error makes up the share
(aQ₁′f)²/‖a‖² of the classical variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.labels import listing
from ..inputs.types import FloatArray
from ..linalg.norms import nonzero, row_norms

NO_SHARE = 1e-14  # a share this small is only rounding error
MOST_SHARE = 0.1 + 1e-10  # above 10% the se is NaN; the margin keeps rounding from deciding a tie


@dataclass(eq=False)
class ExactlyFitted:
    """The directions Q₁′f, for orthonormal vectors f that are fitted exactly.

    They are themselves orthonormal only if Q₁ spans the whole model space.
    """

    directions: FloatArray  # (r, b)
    owners: Sequence[Any]  # the caller's label for the row or cluster of each
    merged: FloatArray | None = (
        None  # for two clusterings, the directions with shared ones counted once
    )

    def parts(self, A: FloatArray) -> FloatArray:
        """Compute the components of each row of A along the directions, at length 1."""
        return _unit_rows(A) @ (self.directions if self.merged is None else self.merged)

    def shares(self, A: FloatArray) -> FloatArray:
        """Compute the share of each row's classical variance that is fitted exactly."""
        return row_norms(self.parts(A)) ** 2

    def largest_share(self, Q: FloatArray) -> float:
        """Find the largest such share among all combinations of the orthonormal columns of Q."""
        return np.linalg.svd(self.parts(Q.T), compute_uv=False).max(initial=0) ** 2

    def owners_of(self, A: FloatArray) -> list[Any]:
        """List the rows or clusters on which any row of A depends, the most influential first."""
        weights = np.nansum((_unit_rows(A) @ self.directions) ** 2, axis=0)
        heaviest = np.argsort(-weights.round(10), kind="stable")
        return list(dict.fromkeys(self.owners[j] for j in heaviest if weights[j] > NO_SHARE))

    def explanation(self, A: FloatArray, share: float, unit: str) -> str:
        """Explain the problem for the rows A, given the largest of their shares."""
        owners = self.owners_of(A)
        amount = f"{'Up to ' * (len(A) > 1)}{100 * share:.3g}%"
        return (
            f"{amount} of the classical variance comes from {unit}{'s' * (len(owners) > 1)} "
            f"{listing(owners)}. The residuals cannot estimate that part. This happens when one "
            f"{unit} has its own indicator, or is the only one treated."
        )


def _unit_rows(A: FloatArray) -> FloatArray:
    return A / nonzero(row_norms(A))[:, None]
