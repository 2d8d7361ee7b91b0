"""Hidden extrapolation: a point within the range of each column can be outside the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimation.functions import estimable_or_warn, read_functions
from ..estimation.model import Model
from ..estimation.new_rows import as_new_rows
from ..estimation.result import Fit, model_of
from ..inputs.labels import function_labels
from ..inputs.types import ArrayLike, BoolArray, FloatArray
from ..linalg.norms import DATA_ROUNDING, nonzero, row_norms
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Result, lazy
from ..outputs.tables import Table, cell

_TOUCHING = 1e-10  # a point this near the hull, relative to the data's extent, is inside it
_LEAST_EXTENT = 1e-4  # of the data, over their distance from 0, so that rounding is not magnified
_ADDED = 4  # rows for each dimension that join the programme in a round, so that rounds are few


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation(Result):
    """Whether each new point lies outside the region that the rows of X cover.

    Attributes
    ----------
    h00 : ndarray, shape (rows,)
        The leverage x₀G⁻x₀′. A point that is not estimable has NaN, and counts as outside.
    h_max : float
        The largest xᵢG⁻xᵢ′ among the rows of X. For Σ = I that is the largest leverage.
    outside_ellipsoid : ndarray of bool, shape (rows,)
        h00 > h_max.
    outside_hull : ndarray of bool, shape (rows,)
        Whether the point is outside the convex hull of the rows of X. This takes linear
        programming, so it is computed when it is first read.
    """

    h00: FloatArray
    h_max: float
    outside_ellipsoid: BoolArray
    _model: Model
    _X_new: FloatArray
    _rows: Sequence[Any]

    @lazy
    def outside_hull(self) -> BoolArray:
        base = self._model.solution.base
        # In these coordinates the data are about round, whatever the units of X.
        data = replace(self._model.rows("outside_hull"), solution=base).space.coordinates()
        center = data.mean(axis=0)
        data -= center
        scale = nonzero(abs(data).max(initial=0.0) + _LEAST_EXTENT * abs(center).max(initial=0.0))
        data /= scale
        points = (base.coordinates(self._X_new) - center) / scale
        outside = self.outside_ellipsoid | ~base.is_estimable(self._X_new)
        # A point's own rounding counts as touching too, which matters for timestamps.
        margins = _TOUCHING + DATA_ROUNDING * abs(self._X_new) @ abs(base.W).sum(axis=1) / scale
        for i in np.flatnonzero(~outside):
            outside[i] = _is_separable(points[i], data, margins[i])
        return outside

    def _table(self, *, with_hull: bool = True) -> Table:
        names = ["h00", "outside_ellipsoid", *["outside_hull"] * with_hull]
        columns = {name: getattr(self, name) for name in names}
        notes = (
            []
            if with_hull
            else ["A point inside the ellipsoid may be outside the data. .outside_hull checks that"]
        )
        return Table(
            f"Extrapolation: the largest leverage in the data is {cell(self.h_max)}",
            columns,
            self._rows,
            notes=notes,
        )

    def _printed(self) -> list[Table]:
        return [self._table(with_hull="outside_hull" in self.__dict__)]


def _is_separable(point: FloatArray, data: FloatArray, margin: float) -> bool:
    """Whether a hyperplane separates the point from all the data.

    Maximise a′point − b subject to a′xᵢ ≤ b and |aⱼ| ≤ 1. Rows join the programme only when
    they break its solution, so that it stays small for any n.
    """
    from scipy.optimize import linprog

    k = len(point)
    if k == 0:
        return False
    active = np.unique([data.argmin(axis=0), data.argmax(axis=0)])
    while True:
        plane = linprog(
            np.append(-point, 1),
            np.column_stack([data[active], -np.ones(len(active))]),
            np.zeros(len(active)),
            bounds=[(-1, 1)] * k + [(None, None)],
            options={f"{side}_feasibility_tolerance": _TOUCHING for side in ("primal", "dual")},
        )
        if not plane.success:
            raise GLMError(f"The linear programme for outside_hull failed: {plane.message}")
        if -plane.fun <= margin:
            return False
        heights = data @ plane.x[:-1]
        added = min(_ADDED * k, len(data))
        highest = np.argpartition(heights, -added)[-added:]
        separates = point @ plane.x[:-1] - heights.max() > margin
        if separates or np.isin(highest, active).all():
            return bool(separates)
        active = np.union1d(active, highest)


@quiet
def extrapolation(fit: Fit, X_new: ArrayLike) -> Extrapolation:
    """Check new points for hidden extrapolation, by their leverage and by the convex hull.

    A point's leverage h₀₀ = x₀G⁻x₀′ is compared with h_max, the largest in the data. The ellipsoid
    h₀₀ ≤ h_max is larger than the convex hull of the rows of X, so a point inside the ellipsoid may
    still be an extrapolation.

    Parameters
    ----------
    fit : Fit
    X_new : array_like of shape (rows, p), or a frame or dict as in `predict`

    Returns
    -------
    Extrapolation

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 9]], [1, 3, 2, 5])
    >>> where = glm.extrapolation(fit, [[1, -1], [1, 5], [1, 10]])
    >>> where.outside_ellipsoid, where.outside_hull
    (array([False, False,  True]), array([ True, False,  True]))
    """
    model = model_of(fit)
    model.require_no_absorbed("Measuring extrapolation")
    X_new = as_new_rows(model, X_new)
    rows = read_functions(model, X_new, "X_new")
    h_max = float(model.rows("extrapolation").space.leverages().fitted_sd.max() ** 2)
    h00 = row_norms(model.solution.coordinates(rows)) ** 2
    h00[~estimable_or_warn(model, rows, "X_new")] = np.nan
    outside = ~(h00 <= h_max * (1 + _TOUCHING))
    return Extrapolation(h00, h_max, outside, model, rows.copy(), function_labels(X_new, len(rows)))
