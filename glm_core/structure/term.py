"""A term of Σ(θ): the interface between a structure and the likelihood, for the rows in use.

Each term is parameterized so that every real θ is allowed, a change of 1 is a large one, and no
unit matters. An estimate can reach a *boundary*, such as a variance of 0: the variance is sinh²θ,
say, so the likelihood is smooth and stationary there. It can only approach a *limit*, such as a
serial correlation of 1, as |θ| grows.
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
from ..inputs.categories import MISSING
from ..inputs.limits import require_memory
from ..inputs.types import BoolArray, FloatArray, IntArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError

Covariates = tuple[Any, ...]  # such as lags or distances, with a first axis for the sets of rows
Boundary = tuple[FloatArray, list[int]]  # a θ on it, and the entries that are fixed there

NEAR_BOUNDARY = 1e-2  # from this near in θ, the boundary itself is tried
STEP = 1e-5  # in θ, near the cube root of the rounding, which is best for a central difference
_ROUNDING = 1e-20  # of the largest mean square: residuals are good to about 12 digits
_ONE = 1 - 1e-14  # a correlation beyond this is ±1 but for rounding


class Quantity(NamedTuple):
    """A row of `parameters`. Its interval is symmetric on the scale of a link, such as the log."""

    name: str
    inverse_link: Callable[[Any], Any]


class NewErrors(NamedTuple):
    """How the errors of new rows are correlated with those of the rows in use."""

    groups: IntArray  # of the new rows, numbered as the term's own, or MISSING for a new one
    # From θ, new rows i and rows j in use, their entries of C. Each pair is of one group.
    between: Callable[[FloatArray, IntArray, IntArray], Any]
    variances: Callable[[FloatArray], Any] = lambda theta: 1.0  # the new rows' diagonal of C
    sufficient: IntArray | None = None  # given these rows in use, the others tell nothing more


class CovarianceTerm(ABC):
    names: Sequence[str]  # of the entries of θ, for messages
    quantities: Sequence[Quantity]
    start: FloatArray  # a moderate θ
    groups: IntArray | None = None  # it ties only rows of one group; None if it ties no rows
    position: FloatArray | IntArray | None = None  # of each row in its group, as a time or a visit
    notes: tuple[str, ...] = ()
    reports_sd = False  # it reports the errors' standard deviations itself
    # A local minimum on its grid is a start if its deviance is within reach × n of the lowest.
    reach = 1.0
    advice = (  # for the message that one of its parameters is not identified
        "A random effect needs groups of several rows, and must not duplicate columns of X or "
        "another structure. Leave one out, or give sigma2 if it is known."
    )

    @abstractmethod
    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        """The `quantities`, on the scales of their links."""

    def typical_sd(self, theta: FloatArray) -> float:
        """This term's factor in the errors' typical sd, which is the unit of the random effects."""
        return 1.0

    def start_from(self, e: FloatArray) -> None:  # noqa: B027
        """Take better starting values from the ordinary residuals e, before any θ is used."""

    def reparameterize(self, theta: FloatArray) -> FloatArray:
        """Change to coordinates that are better conditioned at this point, and give its new θ."""
        return theta

    def grid(self) -> Sequence[FloatArray]:
        """Values of θ along a line, to try before the search."""
        return [self.start]

    def fine_grid(self, theta: FloatArray) -> Sequence[FloatArray]:
        """Values on a line through θ, to try after the search if peaks can be close together."""
        return []

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        """Each boundary that is near θ."""
        return iter(())

    def on_edge(self, theta: FloatArray, fixed: BoolArray) -> BoolArray:
        """Which `quantities` are at a boundary together, though no single one shows it."""
        return np.zeros(len(self.quantities), dtype=bool)

    def for_new_rows(self, *inputs: Any, **named: Any) -> Any:
        """What a prediction needs of it, from the arguments of its structure for the new rows.

        Labels come as numbers among its own levels. A correlation gives `NewErrors`.
        """
        raise NotImplementedError


class MatrixTerm(CovarianceTerm):
    """A term whose θ gives a covariance matrix, of effects or of visits."""

    @abstractmethod
    def root(self, theta: FloatArray) -> FloatArray:
        """A square root of that matrix, (q, q)."""

    @abstractmethod
    def through_root(self, theta: FloatArray, in_root: FloatArray) -> FloatArray:
        """The chain rule: gradients in θ, (…, t), from those in the root, (…, q, q)."""

    def hessian(self, theta: FloatArray, axes: FloatArray, Gamma: FloatArray) -> FloatArray:
        """The Hessian of the function in `gradient`."""
        return central_differences(lambda at: self.gradient(at, axes, Gamma), theta)

    def gradient(self, theta: FloatArray, axes: FloatArray, Gamma: FloatArray) -> FloatArray:
        """The gradient of tr(ΓΨ), for a fixed Γ that is given along orthonormal axes."""
        return self.through_root(theta, axes @ (2 * Gamma @ (axes.T @ self.root(theta))))


class Correlation(CovarianceTerm):
    """The C of Σ = SCS + ⋯. Its `block` takes the rows of a set to be of one group."""

    groups: IntArray

    def form(self, theta: FloatArray) -> CovarianceForm:
        return BlockDiagonal([(rows, self.block(theta, *own)) for rows, own in self.batches])

    def covariates(self, rows: IntArray) -> Covariates | None:
        """All that `block` needs to know of k sets of s rows, (k, s). None if it has no blocks."""
        return None

    def block(self, theta: FloatArray, *covariates: Any) -> FloatArray:
        """Its part of Σ for each set of rows, entry by entry, (k, s, s)."""
        raise NotImplementedError

    def through_block(
        self, theta: FloatArray, h: FloatArray, in_block: Any, *covariates: Any
    ) -> FloatArray:
        """The chain rule: a gradient in θ, from that in the flattened entries of `block`."""
        slopes = central_differences(lambda at: self.block(at, *covariates).ravel(), theta, h)
        return slopes @ in_block

    @cached
    def batches(self) -> list[tuple[IntArray, Covariates]]:
        """The rows and covariates of the groups of each size."""
        each = list(rows_by_size(self.groups))
        # A few arrays of this size are held while a block is made and factored.
        require_memory((4, *each[-1].shape, each[-1].shape[1]), "Sigma", "Use smaller groups.")
        return [(rows, self.covariates(rows) or ()) for rows in each]


def central_differences(
    f: Callable[[FloatArray], Any], theta: FloatArray, h: Any = STEP
) -> FloatArray:
    """The derivatives of a part of Σ(θ), on a first axis."""
    steps = h * np.eye(len(theta))
    return np.array([(f(theta + step) - f(theta - step)) / (2 * step.sum()) for step in steps])


def require_pairs(groups: IntArray, name: str) -> None:
    if np.bincount(groups).max() < 2:
        raise GLMError(
            f"The data cannot identify the {name}, as no group has two rows. Leave that "
            "structure out, or check its groups."
        )


def require_seen(numbers: IntArray, name: str) -> None:
    if (numbers == MISSING).any():
        raise GLMError(
            f"{name} has a label at new row {(numbers == MISSING).argmax()} that the fit did not "
            "see, so its variance is unknown. Use the labels of the fit."
        )


def first_variances(squares: FloatArray) -> FloatArray:
    """Starting variances from mean squares. One that is only rounding error is replaced."""
    return np.where(squares > _ROUNDING * squares.max(), squares, squares.max())


def near_boundary(theta: FloatArray, j: int, boundary: float = 0.0) -> Iterator[Boundary]:
    """θ with its entry j on the boundary, if it is near."""
    if abs(theta[j] - boundary) < NEAR_BOUNDARY:
        yield np.where(np.arange(len(theta)) == j, boundary, theta), [j]


def cholesky_names(prefix: str, names: Sequence[Any]) -> list[str]:
    """Name each entry of a lower triangular factor, row by row, after what it mainly affects."""
    return [
        f"sd {prefix}{names[i]}" if i == j else f"correlation {prefix}{names[j]}, {names[i]}"
        for i in range(len(names))
        for j in range(i + 1)
    ]


def covariance_quantities(prefix: str, names: Sequence[Any]) -> list[Quantity]:
    pairs = combinations(names, 2)
    return [
        *(Quantity(f"sd {prefix}{name}", np.exp) for name in names),
        *(Quantity(f"correlation {prefix}{a}, {b}", np.tanh) for a, b in pairs),
    ]


def covariance_report(L: FloatArray, log_sigma: float) -> FloatArray:
    """The logs of the standard deviations of σ²LL′, and Fisher's z of its correlations."""
    sd = np.linalg.norm(L, axis=1)
    above_diagonal = ~np.tri(len(L), dtype=bool)
    r = (L @ L.T / sd / sd[:, None])[above_diagonal]
    r = np.where(abs(r) > _ONE, np.sign(r), r)
    return np.append(np.log(sd) + log_sigma, np.arctanh(r))
