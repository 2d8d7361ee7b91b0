"""How the columns of X were built, as patsy, formulaic and glm.design record it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .interfaces import Described
from .types import ArrayLike

Names = tuple[str, ...]
Coding = Mapping[str, tuple[Any, ...]]

_REORDERED_SUM = 1e-12  # by which a mean of the same rows in another order may differ


@dataclass(frozen=True, eq=False)
class Description:
    names: Names
    terms: Mapping[str, Any] | None = None  # the columns of each
    variables: Mapping[str, frozenset[str]] = field(default_factory=dict)  # of each term
    covariates: frozenset[str] = frozenset()  # the variables that are known to be numeric
    # What was learnt from the data to code each variable: its levels, centre, knots and so on.
    coding: Coding = field(default_factory=dict)
    # formulaic turns a Boolean into integers, and keeps no trace of what it was.
    maybe_boolean: frozenset[str] = frozenset()
    frame: Any = None  # the `ModelFrame` of a glm.design.Design
    absorbed: tuple[Any, ...] = ()  # a `Grouping` for each factor after a formula's bar
    random: tuple[Any, ...] = ()  # a `RandomCoefficients` for each term such as (x | g)

    # For rows of K
    row_names: Names | None = None
    averaged: int | None = None  # for means and their comparisons, the rows of X that they cover
    are_means: bool = False
    by_own_rows: bool = False  # each mean, or each that is compared, is over its group's rows
    n_compared: int | None = None  # the number of means, if the rows are all their differences


UNDESCRIBED = Description(())


def describe(X: ArrayLike) -> Description:
    """UNDESCRIBED if X has no description, or its columns have since been changed."""
    if type(X) is np.ndarray:
        return UNDESCRIBED
    if isinstance(X, Described):
        return X._describe()
    for holder in ("design_info", "model_spec"):
        record: Any = getattr(X, holder, None)
        if not isinstance(names := getattr(record, "column_names", None), list | tuple):
            continue
        if X.shape[1:] == (len(names),) and list(getattr(X, "columns", names)) == list(names):
            return _of_patsy(record) if holder == "design_info" else _of_formulaic(record, X)
    return UNDESCRIBED


def _of_patsy(info: Any) -> Description:
    factors = {factor.name(): about for factor, about in (info.factor_infos or {}).items()}
    return Description(
        tuple(info.column_names),
        {name: s for name, s in info.term_name_slices.items() if s.stop > s.start},
        {t.name(): frozenset(f.name() for f in t.factors) for t in info.terms or ()},
        frozenset(name for name, about in factors.items() if about.type == "numerical"),
        {name: learnt(f.categories, f.state.get("transforms")) for name, f in factors.items()},
    )


def _of_formulaic(spec: Any, X: ArrayLike) -> Description:
    terms = {term: columns for term, columns in spec.term_indices.items() if columns}
    states = {str(name): state for name, state in spec.encoder_state.items()}
    numeric = {name for name, (kind, _) in states.items() if kind.value == "numerical"}
    crossed = numeric & {name for term in terms if term.degree > 1 for name in variables_of(term)}
    columns = {name: np.asarray(X[name]) for name in crossed & set(getattr(X, "columns", ()))}
    flags = {name for name, x in columns.items() if _is_zero_or_one(x)}
    return Description(
        tuple(map(str, spec.column_names)),
        {str(term): list(columns) for term, columns in terms.items()},
        {str(term): variables_of(term) for term in terms},
        frozenset(numeric),
        {name: learnt(state.get("categories")) for name, (_, state) in states.items()}
        | {call: learnt(state) for call, state in spec.transform_state.items()},
        frozenset(flags),
    )


def _is_zero_or_one(x: Any) -> bool:
    return x.dtype.kind in "bi" and bool(np.isin(x, (0, 1)).all())


def variables_of(term: Any) -> frozenset[str]:
    """Of one of formulaic's terms."""
    return frozenset(f.expr for f in term.factors if f.eval_method.value != "literal")


def learnt(*states: Any) -> tuple[Any, ...]:
    """The numbers and labels in a state, however it is nested."""

    def leaves(state: Any) -> Iterator[Any]:
        if isinstance(state, np.ndarray | np.generic):
            yield from state.ravel().tolist()
        elif isinstance(state, list | tuple | dict):
            for part in state.values() if isinstance(state, dict) else state:
                yield from leaves(part)
        elif hasattr(state, "memorize_chunk"):  # one of patsy's transforms
            yield from leaves(vars(state))
        elif state is not None:
            yield state

    real = float | np.floating
    return tuple(float(leaf) if isinstance(leaf, real) else str(leaf) for leaf in leaves(states))


def recoded(ours: Coding, theirs: Coding) -> str | None:
    """A variable that the two code differently, if there is one."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, rel_tol=_REORDERED_SUM) or (a != a and b != b)
        return a == b

    for name, first in ours.items():
        second = theirs.get(name, first)
        if first != second and not (len(first) == len(second) and all(map(same, first, second))):
            return name
    return None
