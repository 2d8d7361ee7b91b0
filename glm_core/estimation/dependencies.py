"""What depends on what among the columns of X, by the same rule that gave the fit its rank."""

import numpy as np

from ..inputs.types import FloatArray, IntArray
from ..linalg.norms import column_norms
from ..linalg.row_space import earliest_independent, without_rounding
from .model import Model


def dependent_columns(model: Model) -> tuple[IntArray, FloatArray]:
    """The columns that earlier ones span, and B, (p, dependent), with X[:, dependent] = XB."""
    space, independent = model.solution.row_space, model.solution.independent_columns
    dependent = np.delete(np.arange(model.labels.p), independent)
    N = space.null_basis()
    inverse = np.linalg.inv(N[dependent])
    B = without_rounding(-N @ inverse, abs(N) @ abs(inverse))
    # A term no longer than the rounding of the others is no part of the equation.
    terms = space.norms[:, None] * abs(B)
    B[terms <= column_norms(space.tol[:, None] * terms)] = B[dependent] = 0
    return dependent, B


def centred_functions(model: Model, columns: IntArray) -> FloatArray:
    """K, (df, p), such that ‖Kβ‖ is the Σ⁻¹ length of these columns' part of Xβ, once centred."""
    space, C = model.solution.row_space, model.centred_columns[:, columns]
    independent = earliest_independent(C / (space.tol * space.norms)[columns])
    K = np.zeros((len(independent), model.labels.p))
    K[:, columns] = np.linalg.qr(C[:, independent])[0].T @ C
    return K
