"""What one fit puts into a table of several: its estimates, and the facts and notes below them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimation.functions import checked_functions
from ..estimation.result import Fit, absorbed_sizes, model_of, model_with_error
from ..inference.t_tests import t_test
from ..inputs.labels import NamedRow, function_labels, named_rows
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError
from ..outputs.results import table_of
from ..outputs.tables import Marked
from ..reml.result import RemlFit, random_part_of
from ..robust.base import Sandwich
from .fit_summary import r_squared_name

_MOST_PARAMETERS = 10  # of Σ, that are shown for one fit


class RowKey(NamedTuple):
    """What matches a row from one fit to the next."""

    place: int  # in the caller's K. The columns of one term share a place
    label: str


class Coefficient(NamedTuple):
    estimate: float
    se: float
    pvalue: float
    is_fixed: bool  # by a restriction


class FitColumn(NamedTuple):
    """One response of one fit."""

    heading: str
    response: str
    coefficients: dict[RowKey, Coefficient]
    facts: list[dict[str, Any]]  # cells by label, for each kind of fact
    notes: Sequence[str]


def columns_of(heading: str, fit: Fit, K: ArrayLike) -> Iterator[FitColumn]:
    model = model_with_error(fit, f"The column {heading}")
    keys, numbers, variance_notes = _tests(fit, K)
    if len(set(keys)) < len(keys):
        raise GLMError(
            f"Several columns of the fit {heading} have the same name, so its rows cannot be "
            "matched. Pass distinct `names` to glm.fit."
        )
    notes = [*variance_notes, *_remarks(fit)]
    is_restricted = model.solution.restrictions is not None
    for j in range(model.m):
        response = model.labels.responses[j] if model.labels.responses else ""
        coefficients = {
            key: Coefficient(estimate, se, pvalue, is_fixed=is_restricted and se == 0)
            for key, (estimate, se, pvalue) in zip(keys, numbers[..., j].tolist(), strict=True)
        }
        own_heading = heading if model.m == 1 else f"{heading} {response or f'response {j}'}"
        yield FitColumn(own_heading, response, coefficients, _facts(fit, j), notes)


def names_in(row: NamedRow) -> list[str]:
    return [row] if isinstance(row, str) else list(row)


def _tests(fit: Fit, K: ArrayLike) -> tuple[list[RowKey], FloatArray, Sequence[str]]:
    """The rows that this fit has; their estimates, se and p-values, (q, 3, m); and the notes."""
    model = model_of(fit)
    if (named := named_rows(K)) is None:
        numbers, labels, notes = _t_tests(fit, K)
        places = [0] * len(labels) if K is None else range(len(labels))
        return [*map(RowKey, places, map(str, labels))], numbers, notes

    known = model.labels.meanings
    own = {i: row for i, row in enumerate(named) if all(name in known for name in names_in(row))}
    if not own:
        return [], np.empty((0, 3, model.m)), model.variance.notes
    rows = checked_functions(model, list(own.values()))
    # The table itself marks what is not estimable, so that is tested as 0, without a warning.
    is_estimable = model.solution.is_estimable(rows)
    numbers, _, notes = _t_tests(fit, rows * is_estimable[:, None])
    numbers[~is_estimable] = np.nan
    each = ((i, function_labels(row, 1, model.labels)) for i, row in own.items())
    return [RowKey(i, label) for i, labels in each for label in labels], numbers, notes


def _t_tests(fit: Fit, K: ArrayLike) -> tuple[FloatArray, Any, Sequence[str]]:
    model, test = model_of(fit), t_test(fit, K)
    numbers = np.stack([test.estimate, test.se, test.pvalue], axis=1).reshape(-1, 3, model.m)
    return numbers, table_of(test).labels, table_of(test).notes


def _facts(fit: Fit, j: int) -> list[dict[str, Any]]:
    model = model_of(fit)
    shares = {name: Marked(np.ravel(share)[j]) for name, share in _r_squared(fit).items()}
    return [
        {"Observations": fit.n_obs},
        shares,
        {f"Absorbed: {name}": size for name, size in absorbed_sizes(model)},
        _parameters(fit),
        {"Variance": _kind_of_variance(fit)},
    ]


def _r_squared(fit: Fit) -> dict[str, Any]:
    if isinstance(fit, RemlFit) and random_part_of(fit):
        return {
            "Marginal R-squared": fit.r_squared_marginal,
            "Conditional R-squared": fit.r_squared_conditional,
        }
    model = model_of(fit)
    overall = {r_squared_name(fit, is_centred=model.baseline.centred): fit.r_squared}
    return overall | ({"Within R-squared": fit.r_squared_within} if model.source.absorbed else {})


def _parameters(fit: Fit) -> dict[str, Marked]:
    if not isinstance(fit, RemlFit) or not _has_room(fit):
        return {}
    return dict(zip(fit.parameters.names, map(Marked, fit.parameters.estimate), strict=True))


def _has_room(fit: RemlFit) -> bool:
    """Whether the parameters of Σ are few enough to show, and can be told apart by name."""
    names = fit.parameters.names
    return len(set(names)) == len(names) <= _MOST_PARAMETERS


def _kind_of_variance(fit: Fit) -> str:
    variance = model_of(fit).variance
    if isinstance(variance, Sandwich):
        return variance.description.partition(" with ")[0]  # the notes have the rest
    return "estimated Σ" if isinstance(fit, RemlFit) else "classical"


def _remarks(fit: Fit) -> Iterator[str]:
    """What else sets the fit apart from ordinary least squares."""
    model = model_of(fit)
    if not isinstance(fit, RemlFit):
        if not model.source.is_ordinary:
            yield "With weights or a given Σ"
    elif not _has_room(fit):
        yield "The parameters of Σ are left out; fit.parameters has them"
    if model.source.has_offset:
        yield "With an offset"
    if model.solution.is_restricted_by_caller:
        yield "Under exact restrictions on the coefficients"
