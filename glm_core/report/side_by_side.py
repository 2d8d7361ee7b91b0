"""The regression table of a paper, with several fits side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..estimation.functions import checked_functions
from ..estimation.result import Fit, absorbed_sizes, model_of, model_with_error
from ..inference.t_tests import t_test
from ..inputs.arrays import require_choice
from ..inputs.descriptions import recoded
from ..inputs.labels import Labels, NamedRow, function_labels, named_rows, require_known
from ..inputs.types import ArrayLike, FloatArray, Names
from ..outputs.errors import GLMError, each_warning_once, quiet
from ..outputs.results import Tabular, significant_digits, table_of
from ..outputs.tables import Marked, Table
from ..reml.result import RemlFit, random_part_of
from ..robust.base import Sandwich
from .fit_summary import r_squared_name

_STARS = (0.05, 0.01, 0.001)  # a star for each of these that the p-value is below
_NOT_ESTIMABLE = "n.e."
_MOST_PARAMETERS = 10  # of Σ, that are shown for one fit

_Line = tuple[str, list[Any]]  # a label, and a cell for each column


class _RowKey(NamedTuple):
    """Identifies a row of the table, so that it can be matched across fits."""

    place: int  # the position in the caller's K, which the columns of one term share
    label: str


class _FitColumn(NamedTuple):
    """A column of the table, which shows one response of one fit."""

    heading: str
    response: str
    tests: dict[_RowKey, FloatArray]  # each row's estimate, se and p-value
    is_restricted: bool
    statistics: list[dict[str, Any]]  # cells by label, with a dict for each group of lines
    notes: Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Tabular):
    """Several fits side by side. Each field lists the estimates of one fit after another.

    Attributes
    ----------
    models, names : tuple of str
        The heading of the estimate's column, and the label of its row.
    estimate, se, pvalue : ndarray
        As `t_test` gives them, and so NaN where the row is not estimable.
    """

    models: Names
    names: Names
    estimate: FloatArray
    se: FloatArray
    pvalue: FloatArray

    def _table(self) -> Table:
        numbers = {name: getattr(self, name) for name in ("estimate", "se", "pvalue")}
        return Table("", {"model": self.models, "name": self.names, **numbers})

    def _printed(self) -> list[Table]:
        return [self._layout]


@quiet
def regression_table(
    fits: Fit | Sequence[Fit] | Mapping[Any, Fit],
    K: ArrayLike = None,
    *,
    digits: int = 3,
    stars: bool = False,
) -> RegressionTable:
    """Put several fits side by side, as in the regression table of a paper.

    Each estimate stands over its standard error. Below them are the number of observations, R², the
    absorbed factors and the kind of standard errors. A mixed model shows its marginal and
    conditional R², and the parameters of Σ.

    Rows are matched by name. Each fit keeps its own standard errors and degrees of freedom, and a
    fit of several responses has a column for each. To test one fit against another, use `compare`.

    Parameters
    ----------
    fits : list of Fit, or dict of Fit by heading
    K : names of columns or terms, dicts of weights, or array_like of shape (q, p), optional
        The rows, by default every coefficient. A cell is empty where the fit lacks a name that the
        row needs. A matrix can be given only if all the fits have the same columns.
    digits : int
        The number of significant digits to print.
    stars : bool
        Mark two-sided p-values below 0.05, 0.01 and 0.001.

    Returns
    -------
    RegressionTable
        Its `to_markdown()` and `to_latex()` give it for a document.

    Examples
    --------
    >>> data = {"y": [1, 3, 2, 5, 4, 8], "x": [0, 1, 2, 3, 4, 5], "g": list("aabbcc")}
    >>> pooled = glm.fit(*glm.design.from_formula("y ~ x", data))
    >>> within = glm.fit(*glm.design.from_formula("y ~ x | g", data))
    >>> glm.regression_table([pooled, within])
    Linear models of y
                         (1)        (2)
    Intercept           0.905
                       (0.945)
    x                   1.17       3.00
                       (0.312)    (0.577)
    Observations        6          6
    R-squared           0.779      0.968
    Within R-squared               0.931
    Absorbed: g                  3 levels
    Variance          classical  classical
    Standard errors in parentheses
    """
    headed, digits = _by_heading(fits), significant_digits(digits)
    require_choice(stars, "stars", (False, True))
    labels = [model_of(fit, f"The fit {heading}").labels for heading, fit in headed]
    _check_K(K, labels)
    with each_warning_once():
        columns = [column for heading, fit in headed for column in _columns_of(heading, fit, K)]
    if len({column.heading for column in columns}) < len(columns):
        raise GLMError("Two columns of the table have the same heading. Rename one of them.")
    if not any(column.tests for column in columns):
        raise GLMError(
            "The table would be empty, because each dict in K mixes names from different fits. "
            "Use the names of one fit in each dict."
        )

    notes = [*_legend(columns, stars), *_notes_on_fits(columns), *_notes_on_matching(labels)]
    layout = replace(_side_by_side(columns, stars), notes=notes, digits=digits)
    models = tuple(column.heading for column in columns for _ in column.tests)
    names = tuple(row.label for column in columns for row in column.tests)
    estimate, se, pvalue = np.column_stack([t for column in columns for t in column.tests.values()])
    return RegressionTable(models, names, estimate, se, pvalue, _layout=layout)


def _by_heading(fits: Any) -> list[tuple[str, Fit]]:
    fits = [fits] if isinstance(fits, Fit) else fits
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise GLMError("fits must be a list of one or more fits, or a dict of them by heading.")
    if isinstance(fits, Mapping):
        return [(str(heading), fit) for heading, fit in fits.items()]
    return [(f"({i})", fit) for i, fit in enumerate(fits, 1)]


def _check_K(K: ArrayLike, labels: Sequence[Labels]) -> None:
    """Check that each name in K is in some fit, or that a matrix K means the same in every fit."""
    if (named := named_rows(K)) is not None:
        known = _union(one.meanings for one in labels)
        for name in _union(map(_names_in, named)):
            require_known(name, known)
    elif K is not None and len({one.names for one in labels}) > 1:
        raise GLMError(
            "The fits have different columns, so a matrix K would mean something else for each. "
            'Give K as names, or as dicts of weights such as {"a": 1, "b": -1}.'
        )


def _columns_of(heading: str, fit: Fit, K: ArrayLike) -> Iterator[_FitColumn]:
    model = model_with_error(fit, f"The column {heading}")
    keys, numbers, variance_notes = _tests(fit, K)
    if len(set(keys)) < len(keys):
        raise GLMError(
            f"Several columns of the fit {heading} have the same name, so its rows cannot be "
            "matched. Pass distinct `names` to glm.fit."
        )
    # The line "Variance" names the kind, so a note is kept only if it says more.
    details = [note.removeprefix("Robust variance: ") for note in variance_notes]
    notes = [*(note for note in details if note != _kind_of_variance(fit)), *_remarks(fit)]
    is_restricted = model.solution.restrictions is not None
    for j in range(model.m):
        response = model.labels.responses[j] if model.labels.responses else ""
        tests = dict(zip(keys, numbers[..., j], strict=True))
        own_heading = heading if model.m == 1 else f"{heading} {response or f'response {j}'}"
        yield _FitColumn(own_heading, response, tests, is_restricted, _statistics_of(fit, j), notes)


def _names_in(row: NamedRow) -> list[str]:
    return [row] if isinstance(row, str) else list(row)


def _tests(fit: Fit, K: ArrayLike) -> tuple[list[_RowKey], FloatArray, Sequence[str]]:
    """The rows of K that this fit has, their estimate, se and p-value as (q, 3, m), and notes."""
    model = model_of(fit)
    if (named := named_rows(K)) is None:
        numbers, labels, notes = _t_tests(fit, K)
        places = [0] * len(labels) if K is None else range(len(labels))
        return [*map(_RowKey, places, map(str, labels))], numbers, notes

    known = model.labels.meanings
    own = {i: row for i, row in enumerate(named) if all(name in known for name in _names_in(row))}
    if not own:
        return [], np.empty((0, 3, model.m)), model.variance.notes
    rows = checked_functions(model, list(own.values()))
    # The table itself marks what is not estimable, so that is tested as 0, without a warning.
    is_estimable = model.solution.is_estimable(rows)
    numbers, _, notes = _t_tests(fit, rows * is_estimable[:, None])
    numbers[~is_estimable] = np.nan
    each = ((i, function_labels(row, 1, model.labels)) for i, row in own.items())
    return [_RowKey(i, label) for i, labels in each for label in labels], numbers, notes


def _t_tests(fit: Fit, K: ArrayLike) -> tuple[FloatArray, Any, Sequence[str]]:
    model, test = model_of(fit), t_test(fit, K)
    numbers = np.stack([test.estimate, test.se, test.pvalue], axis=1).reshape(-1, 3, model.m)
    return numbers, table_of(test).labels, table_of(test).notes


def _statistics_of(fit: Fit, j: int) -> list[dict[str, Any]]:
    """The cells below the estimates for response j, with a dict for each group of lines."""
    model = model_of(fit)
    return [
        {"Observations": fit.n_obs},
        {name: Marked(np.ravel(share)[j]) for name, share in _r_squared(fit).items()},
        {f"Absorbed: {name}": size for name, size in absorbed_sizes(model)},
        {name: Marked(value) for name, value in _parameters(fit).items()},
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


def _parameters(fit: Fit) -> dict[str, float]:
    """The estimated parameters of Σ, unless they are too many to show or share a name."""
    if not isinstance(fit, RemlFit):
        return {}
    by_name = dict(zip(fit.parameters.names, fit.parameters.estimate, strict=True))
    return by_name if len(by_name) == len(fit.parameters.names) <= _MOST_PARAMETERS else {}


def _kind_of_variance(fit: Fit) -> str:
    variance = model_of(fit).variance
    if isinstance(variance, Sandwich):
        return variance.description.partition(" with ")[0]  # the notes have the rest
    return "estimated Σ" if isinstance(fit, RemlFit) else "classical"


def _remarks(fit: Fit) -> Iterator[str]:
    """Notes on the other ways in which the fit differs from ordinary least squares."""
    model = model_of(fit)
    if not isinstance(fit, RemlFit) and not model.source.is_ordinary:
        yield f"Fitted with {model.known_variances}"
    if isinstance(fit, RemlFit) and len(_parameters(fit)) < len(fit.parameters.names):
        yield "The parameters of Σ are not shown. See fit.parameters"
    if model.source.has_offset:
        yield "Fitted with an offset"
    if model.solution.is_restricted_by_caller:
        yield "The coefficients are subject to exact restrictions"


def _side_by_side(columns: Sequence[_FitColumn], stars: bool) -> Table:
    responses = [column.response for column in columns]
    has_one_response = len(set(responses)) == 1
    title = "Linear models" + f" of {responses[0]}" * (has_one_response and bool(responses[0]))
    above: list[_Line] = [] if has_one_response else [("Response", [*responses])]
    body = list(_estimates(columns, stars))
    labels, cells = zip(*above, *body, *_statistics(columns), strict=True)
    by_heading = zip((column.heading for column in columns), np.array(cells, object).T, strict=True)
    rules = len(above), len(above) + len(body)
    return Table(title, dict(by_heading), labels, alignment="c", rules=rules)


def _estimates(columns: Sequence[_FitColumn], stars: bool) -> Iterator[_Line]:
    """A line of estimates and a line of standard errors for each row."""
    rows = _union(column.tests for column in columns)
    for row in sorted(rows, key=lambda row: row.place):
        pairs = [_estimate_and_se(column, row, stars) for column in columns]
        yield row.label, [estimate for estimate, _ in pairs]
        yield "", [se for _, se in pairs]


def _estimate_and_se(column: _FitColumn, row: _RowKey, stars: bool) -> tuple[Any, Any]:
    if row not in column.tests:
        return "", ""
    estimate, se, pvalue = column.tests[row]
    if np.isnan(estimate):
        return _NOT_ESTIMABLE, ""
    marks = "*" * sum(pvalue < level for level in _STARS) if stars else ""
    is_fixed = column.is_restricted and se == 0
    return Marked(estimate, after=marks), "(fixed)" if is_fixed else Marked(se, "(", ")")


def _statistics(columns: Sequence[_FitColumn]) -> Iterator[_Line]:
    """The lines below the estimates. A line is shown if any of the fits has it."""
    for of_one_kind in zip(*(column.statistics for column in columns), strict=True):
        for label in _union(of_one_kind):
            yield label, [statistics.get(label, "") for statistics in of_one_kind]


def _legend(columns: Sequence[_FitColumn], stars: bool) -> Iterator[str]:
    yield "Standard errors in parentheses"
    if stars:
        yield ", ".join(f"{'*' * n} p < {level}" for n, level in enumerate(_STARS, 1))
    if any(np.isnan(estimate) for column in columns for estimate, _, _ in column.tests.values()):
        yield f"{_NOT_ESTIMABLE} stands for not estimable"


def _notes_on_fits(columns: Sequence[_FitColumn]) -> Iterator[str]:
    """Each note once. A note that applies to only some columns starts with their headings."""
    for note in _union(column.notes for column in columns):
        headings = [column.heading for column in columns if note in column.notes]
        start = ", ".join(headings)
        is_clear = len(headings) == len(columns) or note.startswith(f"{start} ")
        yield note if is_clear else f"{start}: {note}"


def _notes_on_matching(labels: Sequence[Labels]) -> Iterator[str]:
    """Notes for when rows with the same label may mean different things in different fits."""
    if len(labels) > 1 and not all(one.given or one.columns for one in labels):
        yield "Columns of X that have no names are matched by position"
    pairs = combinations((one.built.coding for one in labels), 2)
    for variable in dict.fromkeys(recoded(first, second) for first, second in pairs):
        if variable is not None:
            yield f"The fits code {variable} differently, so its rows may not be comparable"


def _union(collections: Iterable[Iterable[Any]]) -> dict[Any, None]:
    """All the distinct items, in the order in which they first appear."""
    return dict.fromkeys(item for collection in collections for item in collection)
