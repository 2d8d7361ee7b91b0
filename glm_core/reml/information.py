"""What Kenward and Roger's method needs: the expected information about θ, and its effect on β̂.

With Σᵢ = ∂Σ/∂θᵢ, counting σ² among the θ, and P = Σ⁻¹ − Σ⁻¹XG⁻X′Σ⁻¹, the information is
tr(PΣᵢPΣⱼ)/2. Only first derivatives enter, so the result is the same however θ is written.
"""

from collections.abc import Callable

import numpy as np

from ..covariance.form import CovarianceForm
from ..covariance.products import batches_of
from ..inputs.types import FloatArray, IntArray
from ..outputs.errors import GLMError
from ..structure.combined import Combined
from .newton import curvatures

Product = Callable[[FloatArray], FloatArray]

_SINGULAR = 1e-11  # of the scaled information, whose derivatives are good to about ten digits


def changes(
    structure: Combined,
    theta: FloatArray,
    Sigma: CovarianceForm,
    XW: FloatArray,
    *,
    with_scale: bool,
) -> tuple[FloatArray, FloatArray]:
    """`D` and `squares` of `KenwardRoger`."""
    slopes = list(structure.derivatives(theta))
    if with_scale:
        slopes.append(structure.errors(theta).times)
    (n, r), Q, solved = XW.shape, Sigma.whiten(XW), Sigma.solve(XW)
    EQ = np.reshape([Sigma.whiten(slope(solved)) for slope in slopes], (len(slopes), n, r))
    traces = _traces(Sigma, slopes, structure.groups)
    information = (traces - 2 * _inner(EQ, EQ) + _inner(Q.T @ EQ, Q.T @ EQ)) / 2
    size = np.sqrt(traces.diagonal())
    size[size == 0] = 1
    values, vectors, d = curvatures(information / size / size[:, None])
    if values.min(initial=1) < _SINGULAR:
        raise GLMError(
            "Kenward and Roger's method needs information on every parameter, and at this "
            'boundary estimate some have none. Use df="satterthwaite".'
        )
    EQ = np.tensordot((vectors / (d * size)[:, None] / np.sqrt(values)).T, EQ, 1)
    stacked = EQ.reshape(len(slopes) * n, r)
    return Q.T @ EQ, stacked.T @ stacked


def _inner(A: FloatArray, B: FloatArray) -> FloatArray:
    return np.tensordot(A, B, ([1, 2], [1, 2]))


def _traces(Sigma: CovarianceForm, slopes: list[Product], groups: IntArray) -> FloatArray:
    """tr(Σ⁻¹ΣᵢΣ⁻¹Σⱼ). Groups do not interact, so one vector picks out a row from each of them."""
    sizes, place = np.bincount(groups), np.empty(len(groups), np.intp)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    place[np.argsort(groups, kind="stable")] = np.arange(len(groups)) - starts
    total = np.zeros((len(slopes), len(slopes)))
    for batch in batches_of(np.arange(sizes.max() if slopes else 0), Sigma.n * len(slopes)):
        picks = 1.0 * (place[:, None] == batch)
        solved = Sigma.solve(picks)
        left = np.array([slope(solved) for slope in slopes])
        total += _inner(left, np.array([Sigma.solve(slope(picks)) for slope in slopes]))
    return (total + total.T) / 2
