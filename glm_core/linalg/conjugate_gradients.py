"""Solve SX = B by preconditioned conjugate gradients, for all the columns of B at once.

SciPy's `cg` takes one column at a time, and does not show its rate of convergence.
"""

from collections.abc import Callable

import numpy as np

from ..inputs.types import FloatArray
from .blocks import column_products
from .norms import EPS

Operator = Callable[[FloatArray], FloatArray]

_MOST_STEPS = 20_000
_WINDOW = 4  # steps, over which the rate of convergence is measured
# With a singular S, the squared residual grows again once only rounding error is left.
_DIVERGED = 1e8


def conjugate_gradients(
    times: Operator,
    preconditioned: Operator,
    B: FloatArray,
    goal_for: Operator,
    gives_up: Callable[[int, float], bool],
) -> FloatArray | None:
    """Iterate until each column's squared residual r′M⁻¹r falls to its goal.

    `goal_for` computes the goals from the starting values. The result is None if `gives_up(steps
    taken, estimated steps left)` is true.
    """
    solution, residual = np.zeros(B.shape), B.copy()
    direction = preconditioned(residual)
    size = least = column_products(residual, direction)[0]
    goal, is_active = goal_for(size), np.ones(len(size), bool)
    gaps: list[float] = []  # the logarithm of how far the worst column is from its goal
    while len(gaps) < _MOST_STEPS:
        is_active &= (size > goal) & (size < _DIVERGED * least)
        if not is_active.any():
            break
        gaps.append(np.log(least / goal)[is_active].max())
        if len(gaps) > _WINDOW:
            rate = max(gaps[-_WINDOW - 1] - gaps[-1], EPS) / _WINDOW
            if gives_up(len(gaps), gaps[-1] / rate):
                return None
        image = times(direction)
        curvature = column_products(direction, image)[0]
        is_active &= curvature > 0
        step = np.where(is_active, size / curvature, 0.0)
        solution += step * direction
        residual -= step * image
        scaled = preconditioned(residual)
        previous, size = size, column_products(residual, scaled)[0]
        direction = scaled + np.where(is_active, size / previous, 0.0) * direction
        least = np.minimum(least, size)
    return solution
