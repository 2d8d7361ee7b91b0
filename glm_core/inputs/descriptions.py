"""What an input knows about itself, such as how the columns of X were built.

patsy and formulaic attach a record to their matrices. The library's own objects derive from the
classes below, which add no public member: each is read by the function that its docstring names.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..outputs.errors import GLMError
from .types import ArrayLike, Names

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


class Indexed:
    """It keeps the pandas index of its rows, or None, for `row_labels`."""

    _index: Any


class Described:
    """A matrix that knows how it was built."""

    def _describe(self) -> Description:
        """Its `Description`, for `describe`."""
        raise NotImplementedError

    def _column_kinds(self) -> list[str]:
        """How each column was stored, for `column_kinds`."""
        return ["number"]

    def _has_lost_bars(self) -> bool:
        """Whether it was cut from a design with terms after a bar, for `require_bars_kept`."""
        return False


class Fitted:
    """A fit, as the packages that come before `estimation` know it."""

    def _frame_used(self) -> Any:
        """Its design's `ModelFrame` on the rows that it used, or None, for `frame_used`."""
        raise NotImplementedError

    def _tie(self, X_new: Any, structures: Any, q: int) -> Any:
        """The `Tie` of q new rows to its own, or None if they are independent, for `tie_of`."""
        if structures is not None:
            raise GLMError(
                "structures is for the result of glm.fit_reml. Under a known Sigma, pass the new "
                "rows' `covariance` with the sample."
            )


def is_fit(value: object) -> bool:
    return isinstance(value, Fitted)


def frame_used(fit: Any) -> Any:
    return fit._frame_used()


def tie_of(fit: Any, X_new: Any, structures: Any, q: int) -> Any:
    return fit._tie(X_new, structures, q)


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


def absorbed_factors(X: object) -> tuple[Any, ...]:
    """A `Grouping` for each factor after the bar of y ~ x | firm + year, and else none.

    It has a number for every row of X, which is MISSING where the label is, and the levels that
    occur in those rows. A level of a:b is a tuple. New rows have their own numbers and levels.
    """
    return X._describe().absorbed if isinstance(X, Described) else ()


def random_terms(X: object) -> tuple[Any, ...]:
    """A `RandomCoefficients` for each term such as (x | g) in the formula of X."""
    return X._describe().random if isinstance(X, Described) else ()


def require_bars_kept(X: object) -> None:
    if isinstance(X, Described) and X._has_lost_bars():
        raise GLMError(
            "X was cut from a design with absorbed factors or random effects, and has lost them. "
            "Write a formula for these columns, or pass np.asarray(X) to fit them alone."
        )


def require_no_random_terms(X: object, what: str, name: str = "X") -> None:
    if terms := random_terms(X):
        raise GLMError(
            f"{name} has random effects for {terms[0].groups.name}, which {what} would ignore. "
            f"Use glm.fit_reml, or pass {name}.values for the fixed columns alone."
        )


def require_columns_only(X: object, what: str, name: str = "X") -> None:
    """Refuse a design that has more to it than its columns."""
    require_no_random_terms(X, what, name)
    if factors := absorbed_factors(X):
        raise GLMError(
            f"{name} absorbs {factors[0].name}, which {what} cannot do. Use glm.fit, or make it "
            "an ordinary factor of the formula."
        )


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
