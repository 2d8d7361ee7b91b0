"""What the likelihood asks of a structure, once the rows in use are known.

Each piece writes its θ so that every real value is allowed, a change of 1 is a large one, and no
unit matters. A boundary that an estimate can reach, such as a variance of 0, is a *fold*: the
variance is sinh²θ, say, so the likelihood is smooth and level there. One that it can only
approach, such as a correlation of 1, is a *limit*, as θ grows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..covariance.block_triangles import rows_by_size
from ..covariance.blocks import BlockDiagonal
from ..covariance.form import CovarianceForm
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError

Layout = tuple[Any, ...]  # arrays with a first axis for the sets of rows

NEAR_FOLD = 1e-2  # from this near in θ, the fold itself is tried
_ROUNDING = 1e-20  # of the largest mean square: residuals are good to about 12 digits
_ONE = 1 - 1e-14  # a correlation beyond this is ±1 but for rounding


class Quantity(NamedTuple):
    """A row of `parameters`. `back` gives it from the scale on which its interval is symmetric."""

    name: str
    back: Callable[[Any], Any]


class Piece(ABC):
    names: Sequence[str]  # of the entries of θ, for messages
    quantities: Sequence[Quantity]
    start: FloatArray  # a moderate θ
    groups: IntArray | None = None  # it ties only rows of one group; None if it ties no rows
    notes: tuple[str, ...] = ()
    has_variances = False  # it reports the errors' standard deviations itself

    @abstractmethod
    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        """The `quantities`, on the scales of their intervals."""

    def look_at(self, e: FloatArray) -> None:  # noqa: B027
        """Take a better start from ordinary residuals, before any θ is used."""

    def rewrite(self, theta: FloatArray) -> FloatArray:
        """Give θ a new meaning that suits this point better, and return the point's new θ."""
        return theta

    def starts(self) -> Sequence[FloatArray]:
        """Values of θ along a line, to try before the search."""
        return [self.start]

    def folds(self, theta: FloatArray) -> Iterator[tuple[FloatArray, list[int]]]:
        """θ moved to each fold that is near, with the entries that then stay as they are."""
        return iter(())

    def limits(self) -> Iterator[list[int]]:
        """Entries of θ that can reach a limit together."""
        return ([j] for j in range(len(self.start)))

    def layout(self, rows: IntArray) -> Layout | None:
        """All that `block` needs to know of k sets of s rows, (k, s). None if it has no blocks."""
        return None

    def block(self, theta: FloatArray, *layout: Any) -> FloatArray:
        """Its part of Σ for each set of rows, entry by entry, (k, s, s)."""
        raise NotImplementedError


class Correlation(Piece):
    """The C of Σ = SCS + ⋯. Its `block` takes the rows of a set to be of one group."""

    groups: IntArray
    position: FloatArray | IntArray | None = None  # by which to sort a group's rows

    def form(self, theta: FloatArray) -> CovarianceForm:
        return BlockDiagonal([(rows, self.block(theta, *own)) for rows, own in self.batches])

    def typical_sd(self) -> float:
        return 1.0

    @cached
    def batches(self) -> list[tuple[IntArray, Layout]]:
        each = list(rows_by_size(self.groups))
        # A few arrays of this size are held while a block is made and factored.
        require_memory((4, *each[-1].shape, each[-1].shape[1]), "Sigma", "Use smaller groups.")
        return [(rows, self.layout(rows) or ()) for rows in each]


def require_pairs(groups: IntArray, name: str) -> None:
    if np.bincount(groups).max() < 2:
        raise GLMError(
            f"The data cannot identify the {name}, as no group has two rows. Leave that "
            "structure out, or check its groups."
        )


def first_variances(squares: FloatArray) -> FloatArray:
    """From mean squares of residuals. Where those are only rounding, they say nothing."""
    return np.where(squares > _ROUNDING * squares.max(), squares, squares.max())


def zeroed(theta: FloatArray, which: Sequence[int]) -> Iterator[tuple[FloatArray, list[int]]]:
    """The folds of entries that have theirs at 0."""
    for j in which:
        if abs(theta[j]) < NEAR_FOLD:
            yield np.where(np.arange(len(theta)) == j, 0.0, theta), [j]


def covariance_quantities(prefix: str, names: Sequence[Any]) -> list[Quantity]:
    pairs = combinations(names, 2)
    return [
        *(Quantity(f"sd {prefix}{name}", np.exp) for name in names),
        *(Quantity(f"correlation {prefix}{a}, {b}", np.tanh) for a, b in pairs),
    ]


def covariance_report(L: FloatArray, log_sigma: float) -> FloatArray:
    """The logs of the standard deviations of σ²LL′, and Fisher's z of its correlations."""
    sd = np.linalg.norm(L, axis=1)
    r = (L @ L.T / sd / sd[:, None])[~np.tri(len(L), dtype=bool)]
    return np.append(np.log(sd) + log_sigma, np.arctanh(np.where(abs(r) > _ONE, np.sign(r), r)))
