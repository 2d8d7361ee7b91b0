"""The joint confidence region for Kβ, and the posterior distribution of β."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import qr

from ..estimation.functions import require_estimable, require_full_rank
from ..estimation.result import Fit, model_with_error
from ..inputs.arrays import count, linear_functions, probability
from ..inputs.labels import Labels
from ..inputs.types import ArrayLike, FloatArray, IntArray, PerResponse
from ..linalg.norms import nonzero, transposed
from ..linalg.triangles import triangle_of, triangular_inverse
from ..outputs.errors import GLMError, UntestableError, quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table, cells, percent
from .estimates import estimates, joint_distribution
from .multiplicity import Scheffe

_FLAT = 1e-10  # a point this near a flat region, relative to its terms, lies in it


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Tabular):
    """A joint confidence region for Kβ.

    It holds the values μ with (μ − Kβ̂)′(K G⁻K′)⁻(μ − Kβ̂) ≤ radius². It has d = rank K dimensions,
    so it is flat if the q rows of K are dependent.

    Attributes
    ----------
    center : ndarray, shape (q,)
    radius : float
        s √(d·F), which is the region's radius in the space of fitted values, where it is a ball.
    axes : ndarray, shape (q, d)
        Unit columns along the principal axes, the longest first. If the covariance has a
        different shape for each response, as under `sandwich`, there is a last axis of responses.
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
    _L: FloatArray  # (1 or m, q, d), with s²LL′ the covariance; triangular in the rows `_pivots`
    _pivots: IntArray
    _labels: Labels

    @quiet
    def contains(self, point: ArrayLike) -> Any:
        """Whether a point, of shape (q,), or each of k points, (k, q), is in the region."""
        given = np.atleast_1d(point) if np.isscalar(point) else point
        points = linear_functions(given, len(self.center), "point")
        self._labels.check_columns(point, "point")
        center = self.center.reshape(len(self.center), -1, 1).swapaxes(0, 1)
        gaps = points.T - center  # (m, q, k)
        L_inverse = np.array([triangular_inverse(L[self._pivots].T).T for L in self._L])
        w = L_inverse @ gaps[:, self._pivots]
        is_in_ball = self.radius >= np.hypot.reduce(w, axis=1).T
        is_on_flat = abs(gaps - self._L @ w) <= _FLAT * (abs(center) + abs(self._L) @ abs(w))
        inside = is_in_ball & is_on_flat.all(axis=1).T
        inside = inside[:, 0] if self._labels.single else inside
        if np.ndim(point) == 2:
            return inside
        return bool(inside[0]) if self._labels.single else inside[0]

    @quiet
    def boundary(self, points: int = 200) -> FloatArray:
        """The outline of a region for two functions, (points, 2). It ends where it starts."""
        if len(self.center) != 2:
            raise GLMError(
                f"boundary needs a region for two functions, not {len(self.center)}. "
                "Pass a K with two rows to confidence_region."
            )
        angle = np.linspace(0, 2 * np.pi, count(points, "points", 2))
        circle = np.column_stack([np.cos(angle), np.sin(angle)])[:, : len(self._pivots)]
        return self.center + self._labels.shaped((self._L @ circle.T).T * self.radius)

    def _table(self) -> Table:
        extent = self._labels.shaped(np.hypot.reduce(self._L, axis=2).T * self.radius)
        columns = {"center": self.center, "low": self.center - extent, "high": self.center + extent}
        return replace(self._layout, columns=columns)


@quiet
def confidence_region(
    fit: Fit, K: ArrayLike = None, *, confidence_level: float = 0.95
) -> Ellipsoid:
    """The joint confidence region for Kβ, which is an ellipsoid.

    It holds each μ for which the F-test of Kβ = μ does not reject. With d the rank of K, those
    satisfy (μ − Kβ̂)′(K G⁻K′)⁻(μ − Kβ̂) ≤ d s² F(d, ν).

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights, optional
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
    model = model_with_error(fit, "A confidence region")
    level = probability(confidence_level, "confidence_level")
    if K is None:
        require_full_rank(model, "A confidence region without K")
    else:
        require_estimable(model, K)
    rows = estimates(model, K)
    functions = np.eye(model.labels.p) if rows.K is None else rows.K
    span = model.solution.directions(functions)
    if (d := len(span.rows)) == 0:
        raise GLMError(
            "Kβ is fixed, by a restriction or because K is 0, so it has no confidence region. "
            "Give a row of K whose value is estimated."
        )
    try:
        multiplier = Scheffe(d, *joint_distribution(model, span, functions)).multiplier(1 - level)
    except UntestableError as reason:
        raise UntestableError(
            f"A confidence region needs the joint F-test of K. {reason}"
        ) from None
    radius = model.variance.s * multiplier

    # L has d columns, and is triangular in the first d rows of `order`.
    roots = model.variance.root(rows.KW)
    lengths = nonzero(np.hypot.reduce(roots, axis=2, keepdims=True))
    order = qr((roots[0] / lengths[0]).T, mode="r", pivoting=True)[1]
    R = triangle_of(transposed(roots / lengths)[..., order])
    L = transposed(R[:, :d, np.argsort(order)]) * lengths
    # With the longest rows first, the short axes keep their accuracy under mixed units.
    longest = np.argsort(-lengths[0, :, 0])
    axes, singular_values, _ = np.linalg.svd(L[:, longest], full_matrices=False)
    axes = axes[:, np.argsort(longest)]
    is_flat = d < len(order)
    stretches = singular_values if is_flat else abs(L[:, order].diagonal(axis1=1, axis2=2))
    log_unit_ball = d / 2 * math.log(math.pi) - special.gammaln(d / 2 + 1)
    volume = np.exp(log_unit_ball + np.log(stretches).sum(axis=1) + d * np.log(radius))

    labels = model.labels
    if K is not None:
        named = None if isinstance(rows.labels, range) else tuple(map(str, rows.labels))
        labels = replace(labels, p=len(order), given=named, columns=None)
    title = f"{percent(level)} confidence ellipsoid in {d} dimensions, with its range on each axis"
    return Ellipsoid(
        model.shaped(rows.value),
        model.shaped(radius),
        axes[0] if len(axes) == 1 else axes.transpose(1, 2, 0),
        model.shaped(singular_values.T * radius),
        model.shaped(volume),
        L,
        order[:d],
        labels,
        _layout=model.table(title, rows.labels, notes=[f"Volume {cells(volume)}"], KW=rows.KW),
    )


@quiet
def posterior(fit: Fit) -> Any:
    """The posterior distribution of β under the noninformative prior p(β, σ) ∝ 1/σ.

    It is multivariate t, with centre β̂ and scale matrix s²G⁻¹. Its highest-density region is the
    one that `confidence_region` gives.

    Parameters
    ----------
    fit : Fit
        Of one response, with no restrictions and with every coefficient estimable.

    Returns
    -------
    A frozen `scipy.stats.multivariate_t`, with `marginal` on any version of SciPy.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> posterior = glm.posterior(fit)
    >>> posterior.loc, posterior.df
    (array([1.4, 0.8]), 3)
    """
    from .affine_t import AffineT  # which imports scipy.stats

    model = model_with_error(fit, "The posterior")
    model.variance.require_classical("The posterior")
    require_full_rank(model, "The posterior")
    p = len(fit.names)
    if model.m > 1:
        raise GLMError(
            f"The posterior is for one response, but y has {model.m}. Fit one column of y."
        )
    if p == 0:
        raise GLMError("X has no columns, so there are no coefficients to have a posterior.")
    if model.solution.dimension < p or not model.variance.s.all():
        raise GLMError(
            "The posterior has no density, because a restriction, a singular Sigma or an exact "
            "fit fixes part of β. Use confidence_region instead."
        )
    L = triangle_of(model.W.T).T * model.variance.s
    return AffineT(fit.beta.ravel().copy(), L, fit.df_resid)
