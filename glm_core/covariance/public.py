"""The public `Covariance` class, which wraps a form of Σ and checks the caller's input."""

from collections.abc import Callable

from ..inputs.arrays import as_columns, finite, require_rows
from ..inputs.descriptions import Indexed
from ..inputs.labels import row_labels
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import quiet
from .form import CovarianceForm


class Covariance(Indexed):
    """A known covariance matrix Σ = LL′, made by one of the functions of `glm.covariance`.

    The methods take and return a vector of length n, or a matrix with n rows.

    Attributes
    ----------
    n : int
    log_determinant : float
        log |Σ|.

    Examples
    --------
    >>> Sigma = glm.covariance.ar1(3, 0.5)
    >>> Sigma.solve([1, 0.5, 0.25]).round(6) + 0
    array([1., 0., 0.])
    """

    def __init__(self, form: CovarianceForm, *sources: ArrayLike, kind: str = "") -> None:
        """The row labels are taken from the first of the `sources` that has labels."""
        self._form, self._kind, self.n = form, kind, form.n
        self._index = next((index for s in sources if (index := row_labels(s)) is not None), None)

    @property
    def log_determinant(self) -> float:
        return self._form.log_determinant

    @quiet
    def _apply(self, operation: Callable[[FloatArray], FloatArray], A: ArrayLike) -> FloatArray:
        A = finite(A, "A")
        require_rows(as_columns(A, "A"), self.n, "A", "Sigma")
        return operation(as_columns(A, "A").copy()).reshape(A.shape)

    def whiten(self, A: ArrayLike) -> FloatArray:
        """L⁻¹A, which has covariance I if A has covariance Σ."""
        self._form.require_regular("whiten")
        return self._apply(self._form.whiten, A)

    def solve(self, A: ArrayLike) -> FloatArray:
        """Σ⁻¹A."""
        self._form.require_regular("solve")
        return self._apply(self._form.solve, A)

    def colour(self, A: ArrayLike) -> FloatArray:
        """LA, which has covariance Σ if A has covariance I."""
        return self._apply(self._form.colour, A)

    @quiet
    def to_dense(self) -> FloatArray:
        """Σ as an (n, n) array."""
        return self._form.to_dense()

    def __repr__(self) -> str:
        return f"<Covariance, {self.n} × {self.n}{self._kind and ', '}{self._kind}>"


def form_of(Sigma: object) -> CovarianceForm | None:
    """The form inside a `Covariance`, or `Sigma` itself if it is a form. Otherwise None."""
    if isinstance(Sigma, Covariance):
        return Sigma._form
    return Sigma if isinstance(Sigma, CovarianceForm) else None
