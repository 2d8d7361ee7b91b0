"""Build a design from a formula.

The formula is parsed into terms, the columns that it uses are read, and each of its expressions is
evaluated on all the rows. Rows with missing values keep their places. The terms are then coded as
in any other design, so that new rows and means get the same coding.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.arrays import as_floats
from ..inputs.categories import Grouping, read_levels
from ..inputs.columns import EXACT_IN_FLOAT64, column_called, named_columns
from ..inputs.containers import frame_keys, require_in_memory
from ..inputs.labels import listing, nearest, shared_index
from ..inputs.types import BoolArray
from ..outputs.errors import GLMError, a_type, quiet, warn
from .expressions import Computation, Expression
from .formula_terms import term_codings
from .frame import (
    GroupTerm,
    ModelFrame,
    RandomCoefficients,
    TermCoding,
    groups_of,
    require_same_lengths,
)
from .grammar import Atom, Formula, Parser, Product, variables_in
from .matrix import Design, design_of
from .mistakes import (
    warn_of_lags_across_groups,
    warn_of_numbers_as_text,
    warn_of_stray_spaces,
    why_one_level,
)
from .tokens import shortened
from .transforms import require_formulaic
from .variables import INDEX, Column, Data, Factor, NumericColumn, Variable, read_column


@quiet
def from_formula(formula: str, data: Any) -> tuple[Design, Any]:
    """Build X and y from an R-style formula and a frame. It needs the [formulaic] extra.

    X and y have a row for every row of `data`. A missing value gives NaN, and
    `fit(X, y, missing="drop")` then drops the row. Text, categorical and Boolean columns are
    factors, and so is C(k). Levels that occur in no complete row are dropped.

    Parameters
    ----------
    formula : str
        Such as "log(y) ~ a * b + poly(x, 2)". Its expressions are run as Python, with the columns
        of `data`, `np` and formulaic's transforms. Any name can be written between backticks.
        Factors after a bar, as in "y ~ x | firm + year", are for `fit` to absorb. Terms such as
        (x | g) are random effects, for `fit_reml`. Neither adds a column to X, which carries them.
    data : frame or dict of columns

    Returns
    -------
    X : Design
    y : pandas.Series, shape (n,)
        A DataFrame for several responses, as in "u + v ~ x", and None if there is no left side.

    Warns
    -----
    GLMWarning
        If a term has no column, a removed term was not in the model, a chosen contrast is not
        used, a lag ignores the groups after a bar, or a variable looks mistaken.

    Examples
    --------
    >>> data = {"g": list("aabbb"), "y": [1, 3, 4, None, 6]}
    >>> X, y = glm.design.from_formula("y ~ g", data)
    >>> X.column_names
    ('Intercept', 'g[T.b]')
    >>> glm.fit(X, y, missing="drop").beta
    array([2., 3.])
    """
    require_formulaic()
    require_in_memory(data, "data")
    if not isinstance(formula, str):
        raise GLMError(f'formula is {a_type(formula)}; expected text such as "y ~ x".')
    if frame_keys(data) is None:
        raise GLMError(f"data is {a_type(data)}; expected a frame or a dict of columns.")
    if not (keys := named_columns(data)):
        raise GLMError("data is empty: it has no columns.")
    parsed = Parser(formula, keys).formula()
    predictors = _variables_of([*parsed.terms, *(t for each in parsed.random for t in each.terms)])
    grouping = _variables_of([*parsed.absorbed, *(each.groups for each in parsed.random)])
    columns, index = _read_columns(parsed, [*parsed.responses, *predictors, *grouping], data, keys)
    values: Data = {name: column.values for name, column in columns.items()}
    n = len(next(iter(values.values())))
    if index is not None:
        values[INDEX] = index

    def evaluate(atom: Atom, *, numeric: bool = False, as_labels: bool = False) -> Expression:
        inputs = tuple(columns[name] for name in parsed.columns_in(atom))
        computation = Computation(atom.text, parsed.code.get(atom), inputs, as_labels=as_labels)
        result, hints = computation(values, numeric=numeric)
        return Expression(computation, result, hints, values, ~result.missing)

    on_all_rows = {atom: evaluate(atom) for atom in predictors}
    responses = [evaluate(atom, numeric=True) for atom in parsed.responses]
    labels = {atom: evaluate(atom, as_labels=True) for atom in grouping}
    every = [*responses, *on_all_rows.values(), *labels.values()]
    for expression in every:
        _warn_of_mistakes(expression)
    if grouping:
        warn_of_lags_across_groups(e.computation.code for e in every if e.computation.code)
    complete = _complete_rows(every, n)
    expressions = _with_final_levels(on_all_rows, complete)

    def frame_of(terms: Sequence[Product], absorbs_intercept: bool = False) -> ModelFrame:
        own = {atom: expressions[atom] for atom in _variables_of(terms)}
        codings = term_codings(terms, own, n)
        _warn_of_lost_terms(codings, terms, on_all_rows, [e.result for e in every], complete)
        inputs = {column.name: column for e in own.values() for column in e.computation.inputs}
        known = {e: e.result.values for e in own.values()}
        return ModelFrame.build(codings[1:] if absorbs_intercept else codings, inputs, n, known)

    def after_bar(atoms: Product) -> tuple[list[Expression], Grouping]:
        return [labels[a] for a in atoms], groups_of([labels[a].result for a in atoms])

    frame = replace(
        frame_of(parsed.terms, absorbs_intercept=bool(parsed.absorbed)),
        absorbed=tuple(GroupTerm(*after_bar(atoms)) for atoms in parsed.absorbed),
        random=tuple(
            RandomCoefficients(*after_bar(each.groups), frame_of(each.terms), each.correlated)
            for each in parsed.random
        ),
    )
    return design_of(frame, index), _as_pandas([y.result for y in responses], index)


def _variables_of(terms: Sequence[Product]) -> list[Atom]:
    return list(dict.fromkeys(atom for term in terms for atom in variables_in(term)))


def _with_final_levels(
    predictors: dict[Atom, Expression], complete: BoolArray
) -> dict[Atom, Expression]:
    """Give each factor the levels that C() lists, or else those that occur in the complete rows."""
    final = {}
    as_labels: set[str] = set()  # columns of integers that have been made factors
    for atom, expression in predictors.items():
        computation, result = expression.computation, expression.result
        if isinstance(result, Factor):
            listed = expression.hints.levels
            result = result.with_levels_in(complete)
            result = result if listed is None else result.with_levels(read_levels(listed))
            used = {column.name for column in computation.inputs}
            if _equals_its_column(computation, result):
                as_labels |= used
            elif computation.code and listed is None and not used <= as_labels:
                result = _with_float_levels(computation, result)
        final[atom] = replace(expression, result=result, complete=complete)
    return final


def _read_columns(
    parsed: Formula, atoms: list[Atom], data: Any, keys: dict[str, list[Any]]
) -> tuple[dict[str, Column], Any]:
    """Read the columns that the formula uses, and the pandas index of their rows."""
    names: dict[str, None] = {}
    for atom in atoms:
        used, code = parsed.columns_in(atom), parsed.code.get(atom)
        absent = [name for name in used if name not in keys] + list(code.unknown if code else ())
        if absent or not used:
            name = shortened(absent[0] if absent else atom.text)
            is_cut = any(key.startswith((f"{name}.", f"{name} ", f"{name}-")) for key in keys)
            hint = ""
            if is_cut:
                hint = " If a name has a dot, a space or a hyphen, put it between backticks."
            elif code and name in code.unknown:
                hint = " A formula can use np and the transforms, but not your own variables."
            raise GLMError(f"data has no column {name!r}. {nearest(name, keys)}{hint}")
        names |= dict.fromkeys(used)
    # A formula with no variable still has a row for each of the data's.
    given = {name: column_called(name, data, keys) for name in names or [next(iter(keys))]}
    columns = {name: read_column(name, column) for name, column in given.items()}
    require_same_lengths({name: len(column.values) for name, column in columns.items()})
    return columns, shared_index(**given)


def _complete_rows(variables: Sequence[Expression], n: int) -> BoolArray:
    complete = np.all([np.ones(n, bool), *(v.complete for v in variables)], axis=0)
    if not complete.any():
        counts = sorted(((np.sum(~v.complete), v.result.name) for v in variables), reverse=True)
        missing = listing([f"{name} is missing in {count}" for count, name in counts if count])
        raise GLMError(
            f"Every row of data has a missing value: of the {n} rows, {missing}. Leave such "
            "variables out of the formula, or fill in their missing values."
        )
    return complete


def _equals_its_column(computation: Computation, factor: Factor) -> bool:
    """Whether the factor has the same values as its one integer column, as C(k) does."""
    column, *others = computation.inputs
    if others or not _has_integer_levels(factor) or column.values.ndim > 1:
        return False
    rows = ~factor.missing
    values = np.array(factor.levels)[factor.values[rows]]
    return not column.missing[rows].any() and np.array_equal(values, column.values[rows])


def _has_integer_levels(factor: Factor) -> bool:
    return all(type(level) is int and abs(level) < EXACT_IN_FLOAT64 for level in factor.levels)


def _with_float_levels(computation: Computation, factor: Factor) -> Factor:
    """Name the levels of C(k - 1) as if k were a float, as in C(k - 1)[T.1.0]."""
    if not _has_integer_levels(factor):
        return factor
    first = np.flatnonzero(~factor.missing)[:1]
    floats = {v.name: v.values[first] for v in computation.inputs}
    for column in computation.inputs:
        if isinstance(column, NumericColumn) and column.values.dtype.kind in "iu":
            floats[column.name] = as_floats(floats[column.name], column.name)
    with suppress(GLMError):
        same = computation(floats)[0]
        if isinstance(same, Factor) and all(isinstance(level, float) for level in same.levels):
            return replace(factor, levels=tuple(map(float, factor.levels)))
    return factor


def _warn_of_mistakes(expression: Expression) -> None:
    computation, result = expression.computation, expression.result
    source, name = computation.inputs[0], shortened(result.name)
    if isinstance(result, Factor):
        warn_of_stray_spaces(result)
    if computation.as_labels:  # after a bar, anything is meant as a factor
        return
    if computation.code is not None:
        made = result.missing & ~np.any([column.missing for column in computation.inputs], axis=0)
        if made.any() and expression.is_row_wise:
            warn(
                f"{name} is NaN in {made.sum()} rows where its inputs are not missing, such as row "
                f"{made.argmax()}. These rows count as missing."
            )
    elif isinstance(source, NumericColumn) and isinstance(result, Factor):
        warn(
            f"{name} holds dates, which are taken as a factor of {len(result.levels)} levels. If "
            "you want a factor, put it inside C(). For a trend, count days, as in "
            "I((t - t.min()).dt.days)."
        )
    elif isinstance(source, Factor) and source.kinds != ("category",):
        warn_of_numbers_as_text(source)


def _warn_of_lost_terms(
    terms: Sequence[TermCoding],
    products: Sequence[Product],
    predictors: dict[Atom, Expression],
    variables: Sequence[Variable],
    complete: BoolArray,
) -> None:
    def width(atom: Atom) -> int:
        if isinstance(result := predictors[atom].result, Factor):
            return len(result.with_levels_in(complete).levels) - 1
        return result.values.shape[1]

    lost: dict[Atom, list[str]] = {}  # the terms, by the variable that leaves them no column
    for term, atoms in zip(terms, products, strict=True):
        if not term.width:
            lost.setdefault(min(variables_in(atoms), key=width), []).append(term.name)
    for atom, names in lost.items():
        result = predictors[atom].result
        if isinstance(result, Factor) and width(atom) == 0:
            reason = why_one_level(result, variables, complete)
        else:
            reason = f"the coding of {result.name} has no columns"
        warn(f"The model has no column for {listing(names)}, because {reason}.")


def _as_pandas(responses: list[Variable], index: Any) -> Any:
    import pandas as pd

    names = [
        y.name if y.values.shape[1] == 1 else f"{y.name}[{j}]"
        for y in responses
        for j in range(y.values.shape[1])
    ]
    if not names:
        return None
    frame = pd.DataFrame(np.hstack([y.values for y in responses]), index, names)
    return frame if len(names) > 1 else frame.iloc[:, 0]
