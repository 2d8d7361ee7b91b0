"""The joint confidence ellipsoid, and the posterior whose highest-density region it also is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import qr, solve_triangular

from .._errors import GLMError, quiet
from .._inputs import count, linear_functions, probability
from .._labels import Labels
from .._results import Result
from .._tables import Table, cell
from .._types import ArrayLike, FloatArray, IntArray, PerResponse
from ..estimation.functions import require_estimable, require_full_rank
from ..estimation.result import Fit, require_residual_df
from ..linalg._constraints import rank_of
from ..linalg._norms import nonzero, row_norms
from .estimates import estimates
from .multiplicity import scheffe


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Result):
    """The values θ of Kβ with (θ − Kβ̂)′(K G⁻K′)⁻(θ − Kβ̂) ≤ radius².

    It has d = rank K dimensions, and is flat if that is fewer than the q rows of K.

    Attributes
    ----------
    center : ndarray, shape (q,)
    radius : float
        s √(d·F), the radius of the ball that the ellipsoid is in the space of fitted values.
    axes : ndarray, shape (q, d)
        Unit columns along the principal axes, the longest first.
    semi_axes : ndarray, shape (d,)
        Their half-lengths.
    volume : float
        In d dimensions: a length, an area, and so on.
    """

    center: FloatArray
    radius: PerResponse
    axes: FloatArray
    semi_axes: FloatArray
    volume: PerResponse
    _L: FloatArray  # (q, d) with LL′ = K G⁻K′, lower triangular in the rows `_pivots`
    _pivots: IntArray
    _title: str
    _rows: Sequence[Any]
    _labels: Labels

    @quiet
    def contains(self, point: ArrayLike) -> Any:
        """Whether the F-test of Kβ = point does not reject; (q,) is one point, (k, q) several."""
        points = linear_functions(
            np.atleast_1d(point) if np.isscalar(point) else point, len(self._L), "point"
        )
        self._labels.check_columns(point, "point")
        center = self.center.reshape(len(self._L), 1, -1)
        gaps = points.T[..., None] - center
        pivot_rows = gaps[self._pivots].reshape(len(self._pivots), -1)
        w = solve_triangular(self._L[self._pivots], pivot_rows, lower=True, check_finite=False)
        off_flat = abs(gaps - (self._L @ w).reshape(gaps.shape))
        size = abs(center) + (abs(self._L) @ abs(w)).reshape(gaps.shape)
        lengths = row_norms(w.T).reshape(gaps.shape[1:])
        inside = (lengths <= self.radius) & (off_flat <= 1e-10 * size).all(axis=0)
        inside = inside[:, 0] if self._labels.single else inside
        if np.ndim(point) == 2:
            return inside
        return bool(inside[0]) if self._labels.single else inside[0]

    @quiet
    def boundary(self, points: int = 200) -> FloatArray:
        """Points around a region for two functions, (points, 2); the last repeats the first."""
        if len(self._L) != 2:
            raise GLMError(
                f"boundary needs a region for two functions, and this is for {len(self._L)}. "
                "Pass a K with two rows to confidence_region."
            )
        angle = np.linspace(0, 2 * np.pi, count(points, "points", 2))
        circle = np.column_stack([np.cos(angle), np.sin(angle)])[:, : len(self._pivots)]
        return self.center + np.multiply.outer(circle @ self._L.T, self.radius)

    def _table(self) -> Table:
        reach = np.multiply.outer(row_norms(self._L), self.radius)
        columns = {"center": self.center, "low": self.center - reach, "high": self.center + reach}
        notes = ["Volume " + ", ".join(map(cell, np.atleast_1d(self.volume)[:5]))]
        return Table(self._title, columns, self._rows, "name", self._labels.responses, notes)


@quiet
def confidence_region(
    fit: Fit, K: ArrayLike = None, *, confidence_level: float = 0.95
) -> Ellipsoid:
    """The joint region for Kβ: every θ for which the F-test of Kβ = θ does not reject.

    (θ − Kβ̂)′(K G⁻K′)⁻(θ − Kβ̂) ≤ d s² F(d, df), with d the rank of K.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p), optional
        By default every coefficient.
    confidence_level : float

    Returns
    -------
    Ellipsoid

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.confidence_region(fit).contains([[0, 1], [0, 0]])
    array([ True, False])
    """
    require_residual_df(fit, "A region")
    level = probability(confidence_level, "confidence_level")
    if K is None:
        require_full_rank(fit, "A region without K")
    else:
        require_estimable(fit, K)
    rows = estimates(fit, K)
    d = fit._factor.dimension if rows.K is None else rank_of(fit._factor, rows.K)
    if d == 0:
        raise GLMError("Kβ is fixed, so it has no region. Give a row whose value can vary.")
    radius = fit._sigma * scheffe(d, fit.df_resid).multiplier(1 - level)

    lengths = nonzero(row_norms(rows.root))[:, None]
    R, order = qr((rows.root / lengths).T, mode="r", pivoting=True)
    L = R[:d, np.argsort(order)].T * lengths
    # With the longest rows first, the short axes keep their accuracy under mixed units.
    longest = np.argsort(-lengths[:, 0])
    axes, values, _ = np.linalg.svd(L[longest], full_matrices=False)
    log_size = np.log(abs(L[order].diagonal()) if d == len(L) else values).sum()
    labels = fit._labels
    if K is not None:
        named = None if isinstance(rows.labels, range) else tuple(map(str, rows.labels))
        labels = replace(labels, p=len(L), given=named, columns=None)
    log_ball = d / 2 * math.log(math.pi) - special.gammaln(d / 2 + 1)
    return Ellipsoid(
        fit._shaped(rows.value),
        fit._shaped(radius),
        axes[np.argsort(longest)],
        fit._shaped(values[:, None] * radius),
        fit._shaped(np.exp(log_ball + log_size + d * np.log(radius))),
        L,
        order[:d],
        f"{100 * level:g}% confidence ellipsoid in {d} dimensions, and its extent",
        rows.labels,
        labels,
    )


@quiet
def posterior(fit: Fit) -> Any:
    """The posterior of β under the prior 1/σ: multivariate t about β̂, with shape s²G⁻¹.

    Its highest-density region is `confidence_region`.

    Parameters
    ----------
    fit : Fit
        Of one response, with every coefficient estimable and free.

    Returns
    -------
    A frozen `scipy.stats.multivariate_t`.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> belief = glm.posterior(fit)
    >>> belief.loc, belief.df
    (array([1.4, 0.8]), 3)
    """
    from .affine_t import AffineT  # which imports scipy.stats

    require_residual_df(fit, "The posterior")
    require_full_rank(fit, "The posterior")
    p = len(fit.names)
    if len(fit._sigma) > 1:
        raise GLMError(f"The posterior is for one response, and y has {len(fit._sigma)}. Fit one.")
    if fit._factor.dimension < p or p == 0 or not fit._sigma.all():
        raise GLMError(
            "The posterior has no density, as a restriction, a singular Sigma or an exact fit "
            "fixes part of β. Use confidence_region, which allows that."
        )
    L = np.linalg.qr(fit._factor.root.T)[1].T * fit._sigma
    return AffineT(fit.beta.ravel().copy(), L, fit.df_resid)
