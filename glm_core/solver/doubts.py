"""The warnings about a fit. Each function returns the message, or None."""

import numpy as np

from ..inputs.labels import Labels, listing
from ..inputs.types import FloatArray
from ..linalg.norms import EPS, column_norms, row_norms
from ..linalg.row_space import leading_columns
from .solution import DIGITS, Solution, is_accepted

# Up to this condition number, doubled precision leaves the refined route its 14 digits.
CONDITION_LIMIT = 1e10
_COMPARABLE = 10  # the warning names each direction that is within this factor of the weakest


def about_accuracy(
    solution: Solution, labels: Labels, remedy: str, digits: int = DIGITS
) -> str | None:
    """Word a warning if the rank is a close call, or the digits cannot be guaranteed."""
    factorization, error = solution.factorization, solution.error
    keeps_digits = error is None or is_accepted(error, digits)
    if keeps_digits and factorization.decision is None:
        return None  # a plainly full rank leaves the condition number below the limit
    space, names = solution.row_space, labels.names
    if space.doubtful:
        return (
            f"The rank of X, taken as {len(space.kept)}, is a close call: the columns "
            f"{listing([names[j] for j in space.doubtful])} are dependent to within about the "
            "rounding of the data. Centre or drop one of them, or decide with rank_tol."
        )
    # The rank decision's own W leaves out a Σ that makes the whitened columns look dependent.
    bound = column_norms(row_norms(space.norms[:, None] * space.W)[:, None])[0]
    if bound * len(names) ** 0.5 > CONDITION_LIMIT:
        scaled = space.norms[space.kept, None] * space.W[space.kept]
        U, values, _ = np.linalg.svd(scaled)
        if values[0] / values[-1] > CONDITION_LIMIT:
            columns = space.kept[leading_columns(U.T[values > values[0] / _COMPARABLE])]
            return (
                f"X is ill-conditioned: its condition number, {values[0] / values[-1]:.1e}, is "
                f"past the limit of {CONDITION_LIMIT:.0e} for the promised accuracy. The columns "
                f"{listing([names[j] for j in columns])} are nearly dependent. Centre or "
                "drop one of them, or use orthogonal polynomials."
            )
    if error is not None and not keeps_digits:
        weakest = leading_columns(factorization.condition()[1])
        kept = int(-np.log10(np.fmin(error, 1)))
        return (
            f"The estimates may have as few as {kept} correct digits; "
            f"the most nearly dependent columns are {listing([names[j] for j in weakest])}. "
            f"{remedy}"
        )
    return None


def about_exactness(
    solution: Solution, df: int, offset_size: FloatArray | float = 0.0
) -> str | None:
    """Word a warning if the residuals are no larger than the rounding of y."""
    exact = solution.residual_norm <= EPS * (solution.base.signal + offset_size)
    if df == 0 or not np.count_nonzero(exact):
        return None
    which = f" for response {listing(np.flatnonzero(exact).tolist())}" if len(exact) > 1 else ""
    if solution.residual_norm[exact].any():
        how = "up to the rounding of the data, so standard errors and tests only reflect rounding"
    else:
        how = "and SSE is 0, so test statistics, p-values and studentized residuals are NaN"
    return f"The fit is exact{which} {how}."
