"""The ladder's first rung for many responses on a short X, in which y is not cut.

X is made orthonormal once and accurately, as Q = L⁻¹XW. For each whitened response u, some of the
rows give a rough w₀. Then

    e = u − Qw₀,    w₁ = Q′e,    β̂ = W(w₀ + w₁),    SSE = e′e − w₁′w₁,

in float64. The sums are of residuals, so their rounding does not grow with what X explains.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..inputs.types import BoolArray, FloatArray
from ..linalg.blocks import column_products, map_over, widest_product
from ..linalg.norms import transposed
from ..precision.bound import error_of_projection
from ..precision.doubled import Doubled
from ..precision.origin import Origin
from ..precision.slices import ShortProducts
from .row_blocks import roots_of
from .sample import Sample
from .solution import Solution, is_accepted

_RUN = 32  # rows. So short a sum loses few digits.
_GROUP_ENTRIES = 2**18  # of y, which then stay in cache
_GROUPS_IN_A_TASK = 4
_LEVEL_ROWS = 8  # whose mean is taken from a response
_PILOT_STEP = 4  # one run in so many gives w₀
_MOST_EXCESS = 0.5  # the largest expected share by which e′e may then exceed SSE
_SQUARES = 1e-200, 1e200  # the range in which nothing has overflowed or underflowed


def suits_projection(sample: Sample, digits: int) -> bool:
    """Whether projection would keep the digits for a response that X explains little of."""
    Sigma, p = sample.Sigma, sample.X.array.shape[1]
    is_simple = Sigma.is_independent and not Sigma.nullity and sample.offset is None
    error = error_of_projection(Sigma.n, p, _RUN, p**0.5, fitted=1.0, residual=1.0)
    return is_simple and 0 < p < Sigma.n and bool(is_accepted(error, digits))


def by_projection(sample: Sample, design: Solution, digits: int) -> tuple[Solution, BoolArray]:
    """Solve, and say which responses keep `digits`. `design` is the solution for y = 0."""
    factorization, rows, roots = design.factorization, sample.rows(), roots_of(sample.Sigma)
    y, W, origin = sample.y.array, factorization.doubled_W, factorization.origin
    n, (p, r), m = design.n, W.hi.shape, y.shape[1]
    Q = np.zeros((math.ceil(n / _RUN) * _RUN, r))  # rows of 0 fill up the last run
    Q[:n] = sample.Sigma.whiten(factorization.times(sample.X.array[rows], W).hi)
    Q_runs = Q.reshape(-1, _RUN, r)
    (step, pilot), with_W = _pilot(Q_runs, n - r), ShortProducts(W)
    beta, level = Doubled(*np.empty((2, p, m))), np.zeros((1, m))
    squares = np.empty((3, 1, m))  # of w₀, e and w₁

    def project(j: slice, work: FloatArray) -> None:
        sample.y.record_columns(j)  # which brings them into cache
        given = y[rows, j]
        u, fitted = work[:, : len(Q) * given.shape[1]].reshape(2, len(Q), -1)
        if origin.constant is not None:
            level[:, j] = given[:: n // _LEVEL_ROWS + 1].mean(axis=0)
        np.subtract(given, level[:, j], out=u[:n])
        u[n:] = 0
        if roots is not None:
            u[:n] *= roots
        u_runs = u.reshape(len(Q_runs), _RUN, -1)
        w0 = np.add.reduce(pilot @ u_runs[::step])
        np.matmul(Q_runs, w0, out=fitted.reshape(u_runs.shape))
        u -= fitted
        w1 = np.add.reduce(transposed(Q_runs) @ u_runs)
        squares[..., j] = [column_products(A, A) for A in (w0, u, w1)]
        beta[:, j] = with_W.times(w0 + w1, np.sqrt(squares[::2, :, j]).sum(axis=0))

    def project_all(task: range) -> None:
        work = np.empty((2, len(Q) * width))
        for start in task:
            project(slice(start, min(start + width, m)), work)

    width = max(min(_GROUP_ENTRIES // len(Q), widest_product(max(_RUN, p), r)), 1)
    starts = range(0, m, width)
    tasks = [starts[i : i + _GROUPS_IN_A_TASK] for i in range(0, len(starts), _GROUPS_IN_A_TASK)]
    map_over(project_all, tasks, threads=True)
    if (c := origin.constant) is not None:
        constant_alone = Origin(0, origin.value, np.zeros((1, 1)))
        beta[c : c + 1] = constant_alone.unshift_coefficients(beta[c : c + 1], level)

    ww0, ee, ww1 = squares[:, 0]
    sse, spread = ee - ww1, float(np.linalg.norm(abs(Q), 2))
    error = error_of_projection(n, r, _RUN, spread, np.sqrt(ww0 / sse), np.sqrt(ee / sse))
    error += design.error or 0
    accepted = is_accepted(error, digits) & (_SQUARES[0] < sse) & (sse < _SQUARES[1])
    worst = float(error.max(where=accepted, initial=0.0))
    found = replace(design, doubled_beta=beta, level=level, residual_norm=np.sqrt(sse), error=worst)
    return found, accepted


def _pilot(Q_runs: FloatArray, df: int) -> tuple[int, FloatArray]:
    """Choose the runs that give w₀: return their spacing, and a matrix for each run.

    All the runs are used if a few would fit poorly.
    """
    few, r = Q_runs[::_PILOT_STEP], Q_runs.shape[-1]
    U, values, Vt = np.linalg.svd(few.reshape(-1, r), full_matrices=False)
    if len(values) < r or not (values**-2.0).sum() - r < _MOST_EXCESS * df:
        return 1, transposed(Q_runs)
    return _PILOT_STEP, transposed((U / values @ Vt).reshape(few.shape))
