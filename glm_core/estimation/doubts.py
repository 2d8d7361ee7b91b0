"""What a fit must warn of. Each function gives the message, or None."""

import numpy as np

from .._labels import Names, listing
from .._types import FloatArray
from ..linalg._factor import Factor
from ..linalg._norms import EPS, column_norms, row_norms
from ..linalg._rank import leading_columns
from .accuracy import PROMISE

CONDITION_LIMIT = 1e10


def about_accuracy(factor: Factor, names: Names, error: float, remedy: str) -> str | None:
    """If the rank is a close call or the promise does not hold."""
    space = factor.space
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
            columns = space.kept[leading_columns(U.T[values > values[0] / 10])]
            return (
                f"X is ill-conditioned: its condition number, {values[0] / values[-1]:.1e}, is "
                f"past the limit of {CONDITION_LIMIT:.0e} for the promised accuracy. The columns "
                f"{listing([names[j] for j in columns])} are nearly dependent. Centre or "
                "drop one of them, or use orthogonal polynomials."
            )
    if error > PROMISE:
        weakest = leading_columns(factor.condition()[1])
        return (
            f"The estimates may have as few as {max(int(-np.log10(error)), 0)} correct digits; "
            f"the most nearly dependent columns are {listing([names[j] for j in weakest])}. "
            f"{remedy}"
        )
    return None


def about_exactness(factor: Factor, df: int, offset_size: FloatArray | float = 0.0) -> str | None:
    """If the residuals are no larger than the rounding of y."""
    exact = factor.residual_norm <= EPS * (factor.base.signal + offset_size)
    if df == 0 or not np.count_nonzero(exact):
        return None
    which = f" for response {listing(np.flatnonzero(exact).tolist())}" if len(exact) > 1 else ""
    if factor.residual_norm[exact].any():
        how = "up to the rounding of the data, so standard errors and tests only reflect rounding"
    else:
        how = "and SSE is 0, so test statistics, p-values and studentized residuals are NaN"
    return f"The fit is exact{which} {how}."
