"""Build the matrix M of contrasts among the responses for each within-subject effect."""

from itertools import combinations, product

import numpy as np

from ..design.frame import row_products
from ..estimation.model import Model
from ..inputs.categories import Grouping, categorize
from ..inputs.containers import frame_keys, library_of
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.subspaces import independent_columns
from ..outputs.errors import GLMError
from .responses import read_combinations, require_indexed_by_response

# The names of the factors in an effect. With none, it is the subjects' totals.
Effect = tuple[str, ...]


def read_effects(model: Model, M: ArrayLike, within: ArrayLike) -> dict[Effect, FloatArray]:
    """M for each effect that is to be tested, with linearly independent columns."""
    if M is None:
        require_memory((model.m, 8 * model.m), "The contrast matrix", "Pass fewer contrasts as M.")
    if within is None:
        return {("within",): _read_contrasts(model, M)}
    if M is not None:
        raise GLMError("M and within are both given. Pass only one: within builds M for you.")
    factors = _read_factors(model, within)
    _require_each_cell_once(factors)
    # Differences of neighbours are whole numbers, which cancel a common level exactly.
    contrasts = {f.name: np.diff(np.eye(len(f.levels)))[f.numbers] for f in factors}
    return {
        effect: row_products([contrasts[name] for name in effect], model.m)
        for order in range(len(factors) + 1)
        for effect in combinations(contrasts, order)
    }


def _read_contrasts(model: Model, M: ArrayLike) -> FloatArray:
    """Independent columns that span M."""
    if M is None:
        columns: FloatArray = np.diff(np.eye(model.m))
    else:
        columns = read_combinations(model, M)
        columns = columns[:, independent_columns(M)]
    if columns.size == 0:
        raise GLMError(
            "There is no within-subject effect to test: y has one response, or M is zero. Give y "
            "a row for each subject and a column for each occasion."
        )
    return columns


def _read_factors(model: Model, within: ArrayLike) -> list[Grouping]:
    if library_of(within) == "pandas" and hasattr(within, "nlevels"):  # such as y.columns
        is_named = len(set(within.names) - {None}) == within.nlevels
        within = within.to_frame() if is_named else None
    keys = frame_keys(within)
    if not keys or len(set(map(str, keys))) < len(keys):
        raise GLMError(
            "within must name each within-subject factor once, and give its level for every "
            'response, as in {"drug": ["a", "a", "b", "b"], "time": [1, 2, 1, 2]}.'
        )
    factors = []
    for key in keys:
        name = f"within[{key!r}]"
        factor = Grouping(*categorize(within[key], name), str(key))
        if len(factor) != model.m:
            raise GLMError(
                f"{name} has {len(factor)} labels; expected {model.m}, one for each response. "
                "Give y a row for each subject and a column for each combination of levels."
            )
        if len(factor.levels) < 2:
            raise GLMError(f"{name} has only one level, and so has no effect. Leave it out.")
        require_indexed_by_response(model, within[key], name)
        factors.append(factor)
    return factors


def _require_each_cell_once(factors: list[Grouping]) -> None:
    """Require a complete factorial layout, which makes the effects' contrasts orthogonal."""

    def described(cell: tuple[int, ...]) -> str:
        return ", ".join(f"{f.name} = {f.levels[i]!r}" for f, i in zip(factors, cell, strict=True))

    response_in: dict[tuple[int, ...], int] = {}
    for j, cell in enumerate(zip(*(f.numbers.tolist() for f in factors), strict=True)):
        if (first := response_in.setdefault(cell, j)) != j:
            raise GLMError(
                f"Responses {first} and {j} both have {described(cell)}; expected each combination "
                "of levels once. Average them, or add the factor that tells them apart to within."
            )
    for cell in product(*(range(len(f.levels)) for f in factors)):
        if cell not in response_in:
            raise GLMError(
                f"No response has {described(cell)}; expected every combination of levels. Treat "
                "the observed combinations as one factor, or use fit_reml on the data in long form."
            )
