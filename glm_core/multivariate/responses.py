"""The fit of linear combinations YM of the responses: its coefficients B̂M and its error matrix E.

M is applied first, so no m×m matrix is formed unless all m responses are tested.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..estimation.model import Model
from ..estimation.variance import Classical
from ..inputs.arrays import finite_matrix
from ..inputs.containers import column_names
from ..inputs.labels import Labels
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.blocks import merge_as_tree, row_slices
from ..linalg.norms import DATA_ROUNDING, EPS, QR_ROUNDING, column_norms, nonzero
from ..linalg.triangles import tall_triangle, triangle_of
from ..outputs.errors import GLMError
from ..solver.solution import DIGITS

_PROMISE = 10.0**-DIGITS
# If the residuals' correlation matrix has no smaller eigenvalue, forming E keeps all the digits.
_LEAST_EIGENVALUE = QR_ROUNDING / _PROMISE
_LEAST_SUM = np.finfo(float).tiny / EPS**2  # a smaller sum of squares may have underflowed


@dataclass(frozen=True, eq=False)
class Responses:
    model: Model  # of YM. Its rows still hold Y, and serve only for X.
    T: FloatArray  # upper triangular, with T′T = E
    noise: FloatArray  # the length of the rounding in each column of T

    @staticmethod
    def of(model: Model, M: FloatArray | None, given: ArrayLike = None) -> Responses:
        """The fit of YM. `given` is the caller's own M, whose column names label the results."""
        source, noise = model.source, rounding_of(model)
        e = source.residual_root()
        if M is None:
            return Responses(model, _triangle(e), noise)
        T = _triangle(e @ M)
        solution = model.solution.combined(M, column_norms(T))
        labels = replace(model.labels, single=False, responses=column_names(given))
        model = replace(
            model, solution=solution, variance=Classical(solution, source), labels=labels
        )
        return Responses(model, T, column_norms(noise[:, None] * M))

    def why_singular(self) -> str | None:
        """The reason why E is singular, for a message, or None if E has an inverse."""
        if reason := too_few_df(self.model, self.model.m, "contrasts among the responses"):
            return reason
        if np.linalg.svd(self.T / nonzero(self.noise), compute_uv=False)[-1] <= self.model.m**0.5:
            return (
                "X fits some combination of the responses exactly (a response may be constant or "
                "the sum of others, or M may have dependent columns)"
            )
        return None


def too_few_df(model: Model, d: int, counted: str) -> str | None:
    if d <= model.df_resid:
        return None
    return f"there are more {counted} ({d}) than residual degrees of freedom ({model.df_resid})"


def rounding_of(model: Model) -> FloatArray:
    """The norm that rounding alone, in the data or in the fit, could give the residuals, (m,)."""
    solution, offset = model.solution, model.source.offset_size()
    return _PROMISE * solution.residual_norm + DATA_ROUNDING * (solution.signal + offset)


def read_combinations(model: Model, M: ArrayLike) -> FloatArray:
    """M as an (m, d) matrix; 1-D is one column."""
    columns = finite_matrix(M, "M")
    if len(columns) != model.m or columns.size == 0:
        hint = " Transpose it: pass M.T." if columns.shape[1] == model.m else ""
        raise GLMError(
            f"M has shape {np.shape(M)}; expected ({model.m}, d): a row for each response and a "
            f"column for each combination.{hint}"
        )
    require_indexed_by_response(model, M, "M")
    return columns


def require_indexed_by_response(model: Model, value: ArrayLike, name: str) -> None:
    Labels(model.m, False, columns=model.labels.responses).check_rows(value, name)


def _triangle(e: FloatArray) -> FloatArray:
    """A triangular T with T′T = e′e: by Cholesky if that is accurate enough, and else by QR."""
    blocks = [e[rows] for rows in row_slices(*e.shape)]
    if len(blocks) > 1:
        E = merge_as_tree((block.T @ block for block in blocks), np.add)
        lengths = np.sqrt(E.diagonal())
        in_range = np.isfinite(E).all() and E.diagonal().min() > _LEAST_SUM
        if in_range and np.linalg.eigvalsh(E / np.outer(lengths, lengths))[0] > _LEAST_EIGENVALUE:
            return np.linalg.cholesky(E).T
    return triangle_of(tall_triangle(e))
