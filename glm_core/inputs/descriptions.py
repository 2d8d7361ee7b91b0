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
    terms: Mapping[str, Any] | None = None  # the columns of each term
    variables: Mapping[str, frozenset[str]] = field(default_factory=dict)  # of each term
    covariates: frozenset[str] = frozenset()  # the variables that are known to be numeric
    # For each variable, the levels, centre, knots and so on that its coding took from the data.
    coding: Coding = field(default_factory=dict)
    # formulaic turns a Boolean into integers, and keeps no trace of what it was.
    maybe_boolean: frozenset[str] = frozenset()
    frame: Any = None  # the `ModelFrame` of a glm.design.Design
    absorbed: tuple[Any, ...] = ()  # a `Grouping` for each factor after a formula's bar
    random: tuple[Any, ...] = ()  # a `RandomCoefficients` for each term such as (x | g)

    # For rows of K
    row_names: Names | None = None
    averaged: int | None = None  # for means and their comparisons, the number of rows of X averaged
    are_means: bool = False
    by_own_rows: bool = False  # the means came from `group_means`
    n_compared: int | None = None  # the number of means, if the rows are all their differences


UNDESCRIBED = Description(())


class Indexed:
    """An object that keeps the pandas index of its rows, or None. `row_labels` reads it."""

    _index: Any


class Described:
    """A matrix that records how it was built."""

    def _describe(self) -> Description:
        """The record of how it was built. `describe` reads it."""
        raise NotImplementedError

    def _column_kinds(self) -> list[str]:
        """How each column was stored. `column_kinds` reads it."""
        return ["number"]

    def _has_lost_bars(self) -> bool:
        """Whether slicing lost its absorbed factors or random effects. See `require_bars_kept`."""
        return False


class Fitted:
    """The base of `Fit`, for the packages that `estimation` itself imports."""

    def _frame_used(self) -> Any:
        """The design's `ModelFrame` on the rows that were fitted, or None. See `frame_used`."""
        raise NotImplementedError

    def _tie(self, X_new: Any, structures: Any, q: int) -> Any:
        """How q new rows are correlated with the fitted rows, or None. See `tie_of`."""
        if structures is not None:
            raise GLMError(
                "The argument `structures` is for the result of glm.fit_reml. With a known Sigma, "
                "pass `covariance`, the covariance of the new rows with the fitted rows."
            )


def is_fit(value: object) -> bool:
    return isinstance(value, Fitted)


def frame_used(fit: Any) -> Any:
    return fit._frame_used()


def tie_of(fit: Any, X_new: Any, structures: Any, q: int) -> Any:
    return fit._tie(X_new, structures, q)


def describe(X: ArrayLike) -> Description:
    """How X was built, or UNDESCRIBED if X has no record or its columns have since changed."""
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
    """A `Grouping` for each factor after the bar of y ~ x | firm + year. Other X have none.

    Each has a level number for every row of X, which is MISSING where the label is missing. A level
    of a:b is a tuple. New rows are numbered afresh, by the levels that occur in them.
    """
    return X._describe().absorbed if isinstance(X, Described) else ()


def random_terms(X: object) -> tuple[Any, ...]:
    """A `RandomCoefficients` for each term such as (x | g) in the formula of X."""
    return X._describe().random if isinstance(X, Described) else ()


def require_bars_kept(X: object) -> None:
    if isinstance(X, Described) and X._has_lost_bars():
        raise GLMError(
            "X is a slice of a design with absorbed factors or random effects, and slicing has "
            "lost them. Write a formula for these columns, or pass np.asarray(X) to fit them "
            "alone."
        )


def require_no_random_terms(X: object, what: str, name: str = "X") -> None:
    if terms := random_terms(X):
        raise GLMError(
            f"{name} has random effects for {terms[0].groups.name}, which {what} would ignore. Use "
            f"glm.fit_reml, or pass {name}.values to use only the fixed effects."
        )


def require_columns_only(X: object, what: str, name: str = "X") -> None:
    """Refuse a design with absorbed factors or random effects."""
    require_no_random_terms(X, what, name)
    if factors := absorbed_factors(X):
        raise GLMError(
            f"{name} absorbs {factors[0].name}, but {what} does not support absorbed factors. Use "
            "glm.fit, or move the factor before the bar in the formula."
        )


def _of_patsy(info: Any) -> Description:
    factors = {factor.name(): about for factor, about in (info.factor_infos or {}).items()}
    return Description(
        tuple(info.column_names),
        {name: s for name, s in info.term_name_slices.items() if s.stop > s.start},
        {t.name(): frozenset(f.name() for f in t.factors) for t in info.terms or ()},
        frozenset(name for name, about in factors.items() if about.type == "numerical"),
        {
            name: coding_state(f.categories, f.state.get("transforms"))
            for name, f in factors.items()
        },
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
        {name: coding_state(state.get("categories")) for name, (_, state) in states.items()}
        | {call: coding_state(state) for call, state in spec.transform_state.items()},
        frozenset(flags),
    )


def _is_zero_or_one(x: Any) -> bool:
    return x.dtype.kind in "bi" and bool(np.isin(x, (0, 1)).all())


def variables_of(term: Any) -> frozenset[str]:
    """The names of the variables in one of formulaic's terms."""
    return frozenset(f.expr for f in term.factors if f.eval_method.value != "literal")


def coding_state(*states: Any) -> tuple[Any, ...]:
    """List the numbers and labels in nested states of transforms, so that they can be compared."""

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
    """The name of a variable whose levels, centre or knots differ between two codings, or None."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, rel_tol=_REORDERED_SUM) or (a != a and b != b)
        return a == b

    for name, first in ours.items():
        second = theirs.get(name, first)
        if first != second and not (len(first) == len(second) and all(map(same, first, second))):
            return name
    return None
