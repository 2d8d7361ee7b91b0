"""The part of an estimate that rests on a single row or cluster.

A unit vector f of the model space is fitted exactly if it lies within one cluster: the fit takes up
the whole of that cluster's error along f, and no residual shows any. An estimate with the
coordinates a has the share (aQ₁′f)²/‖a‖² of its classical variance there, and no sandwich sees it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.labels import listing
from ..inputs.types import FloatArray
from ..linalg.norms import nonzero, row_norms

NO_SHARE = 1e-14  # a share this small is rounding
MOST_SHARE = 0.1 + 1e-10  # beyond this there is no answer, and rounding does not decide a tie


@dataclass(eq=False)
class ExactlyFitted:
    """The directions Q₁′f, for orthonormal vectors f that are fitted exactly.

    They are themselves orthonormal only if Q₁ spans the whole model space.
    """

    directions: FloatArray  # (r, b)
    owners: Sequence[Any]  # the caller's label for the row or cluster of each
    merged: FloatArray | None = None  # of two clusterings, with what they share counted once

    def parts(self, A: FloatArray) -> FloatArray:
        """Of the rows of A, each scaled to length 1."""
        return _unit_rows(A) @ (self.directions if self.merged is None else self.merged)

    def shares(self, A: FloatArray) -> FloatArray:
        return row_norms(self.parts(A)) ** 2

    def largest_share(self, Q: FloatArray) -> float:
        """Among the combinations of the orthonormal columns of Q."""
        return np.linalg.svd(self.parts(Q.T), compute_uv=False).max(initial=0) ** 2

    def owners_of(self, A: FloatArray) -> list[Any]:
        """Those on which any row of A rests, with the heaviest first."""
        weights = np.nansum((_unit_rows(A) @ self.directions) ** 2, axis=0)
        heaviest = np.argsort(-weights.round(10), kind="stable")
        return list(dict.fromkeys(self.owners[j] for j in heaviest if weights[j] > NO_SHARE))

    def explanation(self, A: FloatArray, share: float, unit: str) -> str:
        """For rows A, of which the worst has this share."""
        owners = self.owners_of(A)
        amount = f"{'Up to ' * (len(A) > 1)}{100 * share:.3g}%"
        return (
            f"{amount} of the classical variance rests on {unit}{'s' * (len(owners) > 1)} "
            f"{listing(owners)}. No residual shows that error, as the fit reproduces part of one "
            f"{unit} exactly when that {unit} has an indicator or is the only one treated."
        )


def _unit_rows(A: FloatArray) -> FloatArray:
    return A / nonzero(row_norms(A))[:, None]
