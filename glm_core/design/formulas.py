"""A design from a formula.

formulaic parses it, evaluates its expressions, and decides the contrasts and the names of the
columns, for which one row is enough. The columns are then built as in any other design, so that
rows with missing values keep their places, and new rows and means get the same coding.
"""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from functools import partial
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from ..inputs.arrays import as_columns, as_floats
from ..inputs.categories import MISSING, categorize, level_numbers
from ..inputs.containers import column_kinds, frame_keys, require_in_memory
from ..inputs.descriptions import learnt, variables_of
from ..inputs.labels import nearest, shared_index
from ..inputs.types import ArrayLike, BoolArray
from ..outputs.errors import GLMError, quiet
from .expressions import Evaluated, Expression, named_columns, names_in
from .frame import ModelFrame, TermCoding, require_room, require_same_lengths
from .matrix import Design, design_of
from .variables import Coded, Contrasts, Covariate, Factor, Variable


@quiet
def from_formula(formula: str, data: Any) -> tuple[Design, Any]:
    """X and y from a formula, with a row for every row of `data`. It needs the [formulaic] extra.

    Text, categorical and Boolean columns are factors, and so is C(k). Levels that no complete row
    has are left out. A missing value gives NaN, for `fit(X, y, missing="drop")` to drop.

    Parameters
    ----------
    formula : str
        In formulaic's grammar, such as "log(y) ~ a * b + poly(x, 2)". It is run as Python, with
        the columns of `data`, `np` and formulaic's transforms.
    data : frame or dict of columns

    Returns
    -------
    X : Design
    y : pandas.Series, shape (n,)
        A DataFrame for several responses, as in "u + v ~ x", and None if there is no left side.

    Examples
    --------
    >>> data = {"g": list("aabbb"), "y": [1, 3, 4, None, 6]}
    >>> X, y = glm.design.from_formula("y ~ g", data)
    >>> X.column_names
    ('Intercept', 'g[T.b]')
    >>> glm.fit(X, y, missing="drop").beta
    array([2., 3.])
    """
    require_in_memory(data, "data")
    if not (keys := frame_keys(data)):
        raise GLMError(f"data is a {type(data).__name__}; expected a frame or a dict of columns.")
    left, right = _parse(formula, [key for key in keys if isinstance(key, str)])
    responses, factors = _factors(left), _factors(right)
    uses = {f: _columns_used(f, keys) for f in responses + factors}
    columns = {name: data[name] for names in uses.values() for name in names}
    columns = columns or {str(keys[0]): data[keys[0]]}
    variables = {name: _variable(name, column) for name, column in columns.items()}
    require_same_lengths({name: len(v.values) for name, v in variables.items()})
    n = len(next(iter(variables.values())).values)
    index = shared_index(**columns)

    def learn(factor: Any, numeric: bool = False) -> Evaluated:
        inputs = tuple(variables[name] for name in uses[factor])
        is_name = factor.eval_method.value == "lookup"
        return Expression(factor.expr, is_name, inputs).learn(n, numeric=numeric)

    found = {}
    for factor in factors:
        found[factor.expr] = evaluated = learn(factor)
        if name := _number_as_label(evaluated):
            levels = categorize(columns[name], name, allow_missing=True)
            variables[name] = Factor(name, *levels, ("number",))
            found[factor.expr] = learn(factor)
    y = [learn(factor, numeric=True).result for factor in responses]

    complete = np.ones(n, bool)
    for result in (*y, *(evaluated.result for evaluated in found.values())):
        complete &= ~result.missing
    if not complete.any():
        raise GLMError("Every row of data has a missing value; expected at least one without.")
    inputs = {name: _pruned(variables[name], complete) for f in factors for name in uses[f]}
    found = {name: replace(e, result=_pruned(e.result, complete)) for name, e in found.items()}
    return _design(right, found, inputs, n, index), _response(y, index)


def _parse(formula: str, names: list[str]) -> tuple[Any, Any]:
    try:
        import formulaic
    except ImportError as error:
        message = "This needs formulaic. Install glm-core with its [formulaic] extra."
        raise ImportError(message) from error
    if not isinstance(formula, str):
        raise GLMError(f'formula is a {type(formula).__name__}; expected text such as "y ~ x".')
    try:
        parsed = formulaic.Formula(formula, _context={"__formulaic_variables_available__": names})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        hint = " Random effects go to glm.fit_reml, from glm.structure." * ("|" in formula)
        raise GLMError(f"The formula {formula!r} cannot be read: {reason}{hint}") from error
    if hasattr(parsed, "lhs"):
        _refuse_arithmetic_on_the_left(formula)
    left, right = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
    is_plain = all(isinstance(side, list | formulaic.SimpleFormula) for side in (left, right))
    if not is_plain or any(len(term.factors) != 1 or term.degree != 1 for term in left):
        raise GLMError(f'The formula is {formula!r}; expected "responses ~ terms", with no "|".')
    return left, right


def _refuse_arithmetic_on_the_left(formula: str) -> None:
    """R computes "after - before ~ x", where formulaic would just leave a term out."""
    from formulaic.parser.algos.tokenize import tokenize

    operators = "".join(t.token for t in tokenize(formula) if t.kind is t.Kind.OPERATOR)
    if found := operators.partition("~")[0].replace("+", "").replace("|", ""):
        raise GLMError(
            f"The left side of {formula!r} has {found[0]!r}, which is not arithmetic in a formula. "
            'Put the response inside I(), as in "I(after - before) ~ x".'
        )


def _factors(terms: Any) -> list[Any]:
    """formulaic's word for the expressions in terms, whether numeric or not."""
    return list({f.expr: f for t in terms for f in t.factors if f.expr in variables_of(t)}.values())


def _columns_used(factor: Any, keys: list[Any]) -> list[str]:
    names = [factor.expr] if factor.eval_method.value == "lookup" else names_in(factor.expr)
    if not (used := [name for name in names if name in keys]):
        name = next((name for name in names if name != "np"), factor.expr)
        is_cut = any(str(key).startswith(f"{name}.") for key in keys)
        hint = " Put a name that holds a dot between backticks." * is_cut
        raise GLMError(f"data has no column {name!r}. {nearest(name, map(str, keys))}{hint}")
    return used


def _variable(name: str, column: ArrayLike) -> Variable:
    kinds = tuple(column_kinds(column))
    if kinds[0] in ("category", "time", "other"):
        numbers, levels = categorize(column, name, allow_missing=True)
        if kinds != ("other",) or not all(map(_is_number, levels)):
            return Factor(name, numbers, levels, kinds)
    return Covariate(name, as_columns(as_floats(column, name), name).copy(), kinds)


def _is_number(label: Any) -> bool:
    return isinstance(label, Real | Decimal) and not isinstance(label, bool)


def _number_as_label(evaluated: Evaluated) -> str | None:
    """k, if this is C(k) for a numeric column, which is then a factor of the design."""
    result, (x, *others) = evaluated.result, evaluated.expression.inputs
    if others or isinstance(x, Factor) or isinstance(result, Covariate):
        return None
    if not all(map(_is_number, result.levels)):
        return None
    labels = np.array([*result.levels, np.nan], float)[result.values, None]
    return x.name if np.array_equal(labels, x.values, equal_nan=True) else None


def _pruned(variable: Variable, complete: BoolArray) -> Variable:
    """Without the levels that no complete row has."""
    if isinstance(variable, Covariate):
        return variable
    kept = replace(variable, values=variable.values[complete]).occurring
    numbers = np.full(len(variable.levels) + 1, MISSING)
    numbers[kept] = np.arange(len(kept))
    levels = tuple(variable.levels[i] for i in kept)
    return replace(variable, values=numbers[variable.values], levels=levels)


def _design(
    terms: Any, found: dict[str, Evaluated], inputs: dict[str, Variable], n: int, index: Any
) -> Design:
    widths = {
        name: len(e.result.levels) if isinstance(e.result, Factor) else e.result.values.shape[1]
        for name, e in found.items()
    }
    for term in terms:
        require_room(n, prod(widths[name] for name in variables_of(term)), str(term))
    spec = _specification(terms, found)
    contrasts = {factor.expr: state for factor, state in spec.factor_contrasts.items()}

    expressions, known = {}, {}
    for name, e in found.items():
        own, values = tuple(inputs[v.name] for v in e.expression.inputs), e.result.values
        expressions[name] = replace(e.expression, inputs=own)
        if isinstance(e.result, Factor) and name in contrasts:  # C() may give levels of its own
            levels = tuple(contrasts[name].levels)
            expressions[name] = replace(expressions[name], levels=levels)
            values = np.append(level_numbers(e.result.levels, levels, name), MISSING)[values]
        known[expressions[name]] = values

    def coded(name: str, reduced: bool) -> Coded:
        expression, rule = expressions[name], None
        if name in contrasts:
            is_empty = reduced and len(contrasts[name].levels) == 1
            C = np.empty((1, 0)) if is_empty else contrasts[name].get_coding_matrix(reduced)
            rule = Contrasts(np.asarray(C, float))
        elif isinstance(found[name].result, Factor):
            raise GLMError(f"{name} codes its levels in a way of its own. Use C() for a factor.")
        elif reduced:  # a spline basis that spans the constant
            value = found[name].value
            dropped = list(named_columns(value) or ()).index(
                value.__formulaic_metadata__.drop_field
            )
            rule = partial(np.delete, obj=dropped, axis=1)  # type: ignore[assignment]
        return Coded(name, rule, learnt(expression.levels, expression.state), expression)

    built = []
    for (term, products, names), given in zip(spec.structure, terms, strict=True):
        used = {v.name: v for f in _factors([term]) for v in expressions[f.expr].inputs}
        parts = tuple(
            tuple(coded(f.factor.factor.expr, f.reduced) for f in product.factors)
            for product in products
        )
        name, scale = str(given) if used else "Intercept", products[0].scale if products else 1
        built.append(TermCoding(name, tuple(names), tuple(used.values()), parts, scale))
    return design_of(ModelFrame.build(tuple(built), inputs, n, known), index)


def _specification(terms: Any, found: dict[str, Evaluated]) -> Any:
    """formulaic's account of the matrix, from one row that stands for the evaluated data."""
    import formulaic
    import pandas as pd
    from formulaic.materializers.types import FactorValues
    from formulaic.parser.types import Factor, Term

    row = {}
    for name, e in found.items():
        if not isinstance(e.result, Covariate):
            one = pd.Series(pd.Categorical.from_codes([0], pd.Series(e.result.levels)))
        else:
            one = dict.fromkeys(named_columns(e.value) or (), np.ones(1)) or np.ones(1)
        known = getattr(e.value, "__formulaic_metadata__", None)
        row[name] = one if known is None else FactorValues(one, metadata=known)
    looked_up = [
        Term([Factor(f.expr) if f.expr in variables_of(term) else f for f in term.factors])
        for term in terms
    ]
    try:
        spec = formulaic.ModelSpec(formulaic.Formula(looked_up, _ordering="none"), output="numpy")
        return spec.get_model_matrix(pd.DataFrame(index=[0]), context=row).model_spec
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise GLMError(f"The terms cannot be coded: {error}") from error


def _response(results: list[Variable], index: Any) -> Any:
    import pandas as pd

    columns = {
        v.name if v.values.shape[1] == 1 else f"{v.name}[{j}]": y
        for v in results
        for j, y in enumerate(v.values.T)
    }
    frame = pd.DataFrame(columns, index=index)
    return frame if len(columns) > 1 else frame.iloc[:, 0] if columns else None
