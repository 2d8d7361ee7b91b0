"""Variance components with given matrices: each adds sinh²θ times V over its mean variance."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from ..covariance.checks import require_symmetric
from ..covariance.public import Covariance
from ..inputs.arrays import as_floats, require_rows
from ..inputs.labels import require_same_axes
from ..inputs.types import ArrayLike, FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .base import Structure
from .random_terms import EQUAL_SD, SD_GRID
from .term import Boundary, CovarianceTerm, Quantity, near_boundary

# Of the mean variance. A matrix that was stored to six digits has eigenvalues down to about −this.
_ROUNDING = 1e-4


class Components(CovarianceTerm):
    def __init__(self, given: dict[str, FloatArray], n: int, used: IntArray | None) -> None:
        for name, V in given.items():
            require_rows(V, n, name)
        self.titles = list(given)
        self.V = [V if used is None else V[np.ix_(used, used)] for V in given.values()]
        self._scales = np.array([np.diag(V).mean() for V in self.V])
        self.names = [f"sd {name}" for name in given]
        if not self._scales.all():
            raise GLMError(
                f"The data cannot identify the {self.names[self._scales.argmin()]}, as that "
                "matrix is 0. Leave it out."
            )
        self.quantities = [Quantity(name, np.exp) for name in self.names]
        self.start = np.full(len(given), EQUAL_SD)
        self.groups = np.zeros(n if used is None else len(used), np.intp)

    def grid(self) -> Sequence[FloatArray]:
        return [np.full(len(self.V), theta) for theta in SD_GRID]

    def root(self, theta: FloatArray) -> FloatArray:
        """The root of the multiple of each V."""
        return abs(np.sinh(theta)) / np.sqrt(self._scales)

    def report(self, theta: FloatArray, log_sigma: float) -> FloatArray:
        return np.log(self.root(theta)) + log_sigma

    def boundaries(self, theta: FloatArray) -> Iterator[Boundary]:
        for j in range(len(theta)):
            yield from near_boundary(theta, j)

    def for_new_rows(self, joint: "Components") -> list[FloatArray]:
        """The new rows of each V, from the term for the rows in use and then the new ones."""
        n = len(self.V[0])
        if len(joint.V) != len(self.V) or not all(
            np.allclose(whole[:n, :n], V, 0, _ROUNDING * scale)
            for whole, V, scale in zip(joint.V, self.V, self._scales, strict=False)
        ):
            raise GLMError(
                "The matrices of structure.components do not begin with those of the fit. Give "
                "each for the fit's rows and then the new ones."
            )
        return [whole[n:] for whole in joint.V]


def _read(given: ArrayLike, name: str) -> FloatArray:
    V = given.to_dense() if isinstance(given, Covariance) else as_floats(given, name).copy()
    if V.ndim != 2 or not 0 < len(V) == V.shape[1]:
        raise GLMError(f"{name} has shape {V.shape}; expected a square matrix, (n, n).")
    require_same_axes(given, name)
    require_symmetric(V, name, _ROUNDING)
    lifted = V.copy()
    lifted[np.diag_indices(len(V))] += _ROUNDING * np.diag(V).mean()
    if V.any() and lapack.dpotrf(lifted.T, overwrite_a=True, clean=False)[1]:
        raise GLMError(
            f"{name} is not positive semi-definite, so it is not a covariance matrix. Check its "
            "entries, or set its negative eigenvalues to 0."
        )
    return V


def _is_identity(V: FloatArray) -> bool:
    return bool((np.diag(V) == 1).all()) and np.count_nonzero(V) == len(V)


@quiet
def components(*V: ArrayLike) -> Structure:
    """Variance components, which add θ₁V₁ + θ₂V₂ + ⋯ to the errors' covariance, with each θ ≥ 0.

    Parameters
    ----------
    *V : array_like, shape (n, n)
        Positive semi-definite matrices, such as a kinship matrix. The model always has a
        residual variance, so an identity matrix among them is ignored.

    Returns
    -------
    Structure

    Examples
    --------
    >>> twins = glm.structure.components(np.kron(np.eye(3), np.ones((2, 2))))
    >>> glm.fit_reml(np.ones(6), [1, 2, 4, 6, 8, 9], twins).parameters.estimate.round(3)
    array([3.428, 1.   ])
    """
    given = {f"V{j + 1}": matrix for j, matrix in enumerate(V)}
    read = {name: _read(matrix, name) for name, matrix in given.items()}
    read = {name: matrix for name, matrix in read.items() if not _is_identity(matrix)}
    if not read:
        raise GLMError("components needs at least one matrix other than the identity.")
    return Structure("components", partial(Components, read), given)
