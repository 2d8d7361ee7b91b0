"""The names of a model's columns, terms, rows and responses.

Arrays are matched by position. Where two inputs both carry labels, the labels must agree.
"""

from collections.abc import Callable, Collection, Iterable, KeysView, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..outputs.cached import cached
from ..outputs.errors import GLMError
from ..outputs.tables import escaped, linear_combination
from .containers import NUMBERED, as_names, frame_keys, is_lazy, library_of, same_labels
from .containers import column_names as column_names
from .containers import row_labels as row_labels
from .descriptions import UNDESCRIBED, Described, Description, Indexed, describe, recoded
from .types import ArrayLike, Names

_MOST_COMPARED = 200  # characters of a mistaken name

NamedRow = str | Mapping[str, Any]  # the name of a column or a term, or the weights of such names


@dataclass(eq=False)
class Labels(Indexed):
    """The names of a model's columns, rows and responses."""

    p: int
    single: bool  # y was 1-D, so results have no axis of responses
    given: Names | None = None  # the `names` argument
    columns: Names | None = None  # the names that X came with
    responses: Names | None = None
    index: Any = None  # of the rows, if they came from pandas
    built: Description = UNDESCRIBED  # how the columns were built
    is_slice: bool = False  # X was cut from a matrix that had terms, and has lost them
    is_numbered: bool = False  # X was a frame with the default labels

    @classmethod
    def read(cls, X: ArrayLike, y: ArrayLike, p: int, single: bool, names: Any = None) -> "Labels":
        if type(X) is type(y) is np.ndarray:
            return cls(p, single, checked_names(names, p))
        index, built = row_labels(X), describe(X)
        columns = built.names or column_names(X)
        had_terms = isinstance(X, np.ndarray) and library_of(X) in ("patsy", "glm_core")
        return cls(
            p,
            single,
            given=checked_names(names, p),
            columns=columns or None,
            responses=column_names(y),
            index=row_labels(y) if index is None else index,
            built=built,
            is_slice=had_terms and built is UNDESCRIBED,
            is_numbered=columns == NUMBERED,
        )

    def without_rows(self) -> "Labels":
        """A copy without the index and the data, for a streamed fit."""
        return replace(self, index=None, built=replace(self.built, frame=None))

    def frame_on(self, select: Callable[[Any], Any]) -> Any:
        """The design's `ModelFrame`, if X has one, on the rows that `select` takes."""
        if (frame := self.built.frame) is None:
            return None
        rows = select(np.arange(len(frame)))
        return frame if len(rows) == len(frame) else frame.take(rows)

    @property
    def _index(self) -> Any:
        return self.index

    @property
    def column_labels(self) -> Names | None:
        """The names that X came with, or NUMBERED for a frame's default ones."""
        return NUMBERED if self.is_numbered else self.columns

    @property
    def terms(self) -> Mapping[str, Any] | None:
        return self.built.terms

    @cached
    def names(self) -> Names:
        return self.given or self.columns or tuple([f"x{j}" for j in range(self.p)])

    def shaped(self, values: Any) -> Any:
        """Drop the axis of responses if y had none."""
        if not self.single:
            return values
        return values[..., 0] if values.ndim > 1 else values[0].item()

    def of_rows(self, n: int) -> Sequence[Any]:
        return range(n) if self.index is None else self.index

    @cached
    def meanings(self) -> dict[str, set[tuple[int, ...]]]:
        """Map each name of a column or a term to the sets of columns that have that name."""
        found: dict[str, set[tuple[int, ...]]] = {}
        for j, name in enumerate(self.names):
            found.setdefault(name, set()).add((j,))
        for name, which in (self.terms or {}).items():
            found.setdefault(name, set()).add(tuple(np.arange(self.p)[which].tolist()))
        return found

    def columns_called(self, name: str) -> tuple[int, ...]:
        require_known(name, self.meanings)
        columns, *others = self.meanings[name]
        if others:
            raise GLMError(f"Several columns or terms are called {name!r}. Give K as numbers.")
        return columns

    def weights_in(self, K: Sequence[NamedRow]) -> list[dict[int, Any]]:
        """Each row of K as weights by column. A term's name gives a row for each column."""
        rows: list[dict[int, Any]] = []
        for row in K:
            if isinstance(row, str):
                rows += [{j: 1} for j in self.columns_called(row)]
            else:
                rows.append(self._by_column(row))
        return rows

    def _by_column(self, row: Mapping[str, Any]) -> dict[int, Any]:
        weights = {}
        for name, weight in row.items():
            j, *others = self.columns_called(name)
            if others:
                raise GLMError(
                    f"{name!r} is a term of several columns, so it cannot take a single weight. "
                    "Give weights to its columns instead: "
                    f"{listing([repr(self.names[k]) for k in (j, *others)])}."
                )
            if j in weights:
                raise GLMError(f"A dict in K gives {self.names[j]!r} two weights. Keep one.")
            weights[j] = weight
        return weights

    def rows_of(self, K: ArrayLike) -> ArrayLike:
        """Turn a K that is given by names into a matrix. Any other K is returned as it is."""
        if (named := named_rows(K)) is None:
            return K
        rows = self.weights_in(named)
        # Any other weight is left as it is, since glm.textbook reads fractions exactly.
        are_plain = all(_is_exact_float(weight) for row in rows for weight in row.values())
        matrix = np.zeros((len(rows), self.p), float if are_plain else object)
        for i, row in enumerate(rows):
            for j, weight in row.items():
                matrix[i, j] = weight
        return matrix

    def check_columns(self, value: ArrayLike, name: str) -> None:
        """Refuse a matrix or a series whose labels differ from the coefficients' names."""
        if type(value) is np.ndarray:
            return
        is_flat = len(getattr(value, "shape", ())) == 1
        if is_flat and (self.p > 1 or row_labels(value) is not None):
            self.check_rows(value, name)
        else:
            self._check_names(column_names(value), name)
            self.check_coding(describe(value), name)

    def check_rows(self, value: ArrayLike, name: str) -> None:
        """Refuse a series or a frame whose index differs from the coefficients' names."""
        index = None if isinstance(value, Described) else row_labels(value)
        if index is not None:
            self._check_names(as_names(index), name)

    def _check_names(self, found: Names | None, name: str) -> None:
        if found != self.columns:
            require_same_columns(found, self.given or self.columns, name)
        if self.is_numbered:
            require_same_columns(found, NUMBERED, name)

    def check_coding(self, other: Description, name: str) -> None:
        if (variable := recoded(self.built.coding, other.coding)) is not None:
            raise GLMError(
                f"{name} codes {variable!r} differently from the original X: its levels, centre or "
                "knots were computed afresh from its own rows. Reuse the original coding, with "
                "X.encode(data) for glm.design, X.model_spec for formulaic, or X.design_info for "
                "patsy."
            )

    def check_responses(self, value: ArrayLike, name: str) -> None:
        if getattr(value, "shape", (0,))[1:] not in ((), (1,)):
            require_same_columns(column_names(value), self.responses, name)


def named_rows(K: ArrayLike) -> list[NamedRow] | None:
    """Return K as a list if it is a name, a dict of weights or a list of these, and else None."""
    if isinstance(K, np.ndarray) and K.dtype.kind == "f":
        return None
    rows = [K] if _is_named_row(K) else K
    is_flat = isinstance(rows, list | tuple | KeysView) or getattr(rows, "ndim", None) == 1
    if not (is_flat and not is_lazy(rows) and len(rows) and all(map(_is_named_row, rows))):
        return None
    return [str(row) if isinstance(row, str) else _checked_weights(row) for row in rows]


def _is_named_row(row: Any) -> bool:
    is_dict = isinstance(row, Mapping) and library_of(row) not in ("scipy", "xarray")
    return is_dict or isinstance(row, str)


def _checked_weights(row: Mapping[Any, Any]) -> dict[str, Any]:
    weights = {str(name): weight for name, weight in row.items()}
    if not weights or len(weights) < len(row):
        raise GLMError(
            f"K holds {row!r}; expected a dict with at least one name, and each name only once."
        )
    for name, weight in weights.items():
        if isinstance(weight, Iterable) and not isinstance(weight, str):
            raise GLMError(
                f"A dict is one row of K, so the weight of {name!r} must be one number. For "
                "several rows, give a list of dicts. For new rows of X, give X.encode(data)."
            )
    return weights


def _is_exact_float(weight: Any) -> bool:
    return isinstance(weight, float) or (isinstance(weight, int) and abs(weight) <= 2**53)


def require_known(name: str, known: Collection[str]) -> None:
    if name not in known:
        remedy = _instead_of_equation(name, known) or nearest(name, known)
        raise GLMError(f"No column or term is called {name!r}. {remedy}")


def _instead_of_equation(text: str, known: Collection[str]) -> str | None:
    """If the text is a hypothesis such as "a = b", as in R's car, say how to write it."""
    left, equals, right = (part.strip(" =") or part for part in text.rpartition("="))
    if not equals or right.count(")") > right.count("("):  # as in bs(x, df=4)
        return None
    a, b = (left, right) if left in known and right in known else ("a", "b")
    weights = {a: 1, b: -1}
    return (
        f"Write a hypothesis as a dict of weights, such as {weights} for {a} = {b}, and "
        "pass a constant on its right side as mu=."
    )


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence for a message, which suggests the known names closest to a mistyped one."""
    from difflib import get_close_matches

    known, name = list(known), name[:_MOST_COMPARED]
    near = get_close_matches(name, known) + [k for k in known if name.lower() in k.lower()]
    shown = listing([repr(k) for k in dict.fromkeys(near or known)])
    return f"The nearest are {shown}." if near else f"The names are {shown}."


def columns_differ(found: Names | None, expected: Names | None) -> bool:
    """Whether two lists of names conflict. Default labels conflict only with reordered ones."""
    if found is None or expected is None or found == expected:
        return False
    if found and expected:
        return True
    named = found or expected
    numbers = tuple(map(str, range(len(named))))
    return named != numbers and set(named) == set(numbers)


def require_same_columns(found: Names | None, expected: Names | None, name: str) -> None:
    if columns_differ(found, expected):
        found, expected = (names or ("0", "1", "…") for names in (found, expected))
        raise GLMError(
            f"{name} has the names {listing(found)}; expected {listing(expected)}. Put them in "
            "that order, or pass a plain array to match by position."
        )


def checked_names(names: Any, p: int) -> Names | None:
    if names is None:
        return None
    if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != p:
        raise GLMError(f"names is {names!r}; expected a list of {p} names, one per column of X.")
    return tuple(map(str, names))


def function_labels(K: ArrayLike, q: int, of: Labels | None = None) -> Sequence[Any]:
    """The label to print for each row of K. Pass `of` if K may be given by names."""
    if of is not None and (named := named_rows(K)) is not None:
        return tuple(
            linear_combination({of.names[j]: float(weight) for j, weight in row.items()})
            for row in of.weights_in(named)
        )
    if (index := row_labels(K)) is not None and K.ndim == 2:
        return index
    return describe(K).row_names or range(q)


def require_aligned(**inputs: ArrayLike) -> None:
    """Refuse pandas inputs whose rows are labelled differently."""
    first, expected = "", None
    for name, value in inputs.items():
        if value is None or type(value) is np.ndarray or (index := row_labels(value)) is None:
            continue
        if expected is None:
            first, expected = name, index
        elif len(index) == len(expected) and not same_labels(index, expected):
            raise GLMError(
                f"The index of {name} differs from that of {first}, in its labels or their "
                f"order. Align them, as in {name}.loc[{first}.index], or pass a plain array "
                "to match by position."
            )


def shared_index(**inputs: ArrayLike) -> Any:
    """Check that the inputs have the same pandas index, and return it, or None."""
    require_aligned(**inputs)
    return next((index for index in map(row_labels, inputs.values()) if index is not None), None)


def require_same_axes(matrix: ArrayLike, name: str) -> None:
    """Refuse a square frame whose columns are its row labels in another order."""
    if (index := row_labels(matrix)) is None:
        return
    rows, columns = tuple(map(str, index)), column_names(matrix)
    columns = columns or (tuple(map(str, range(len(rows)))) if frame_keys(matrix) else ())
    if rows != columns and set(rows) == set(columns):
        raise GLMError(
            f"The columns of {name} are not in the same order as its index. Align them, as in "
            f"{name}[{name}.index]."
        )


def listing(items: Sequence[Any], most: int = 8) -> str:
    """Join the first few items with commas, for a message."""
    shown = ", ".join(escaped(str(item)) for item in items[:most])
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")
