"""A design matrix that remembers its terms and how they were coded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ..inputs.containers import column_kinds
from ..inputs.descriptions import UNDESCRIBED, Described, Description, Indexed
from ..inputs.labels import listing
from ..inputs.types import FloatArray, Names
from ..outputs.errors import GLMError, quiet
from ..outputs.results import lazy
from ..outputs.tables import Table
from .frame import ModelFrame
from .new_rows import encoded
from .terms import NamedMatrix, Term, codings_of
from .variables import Factor, Predictor


@dataclass(frozen=True, eq=False, repr=False)
class Design(NamedMatrix, Indexed):
    """A design matrix X that carries its column names, terms and coding into `fit`.

    Indexing gives an array. A selection of whole rows, such as `X[mask]`, keeps the terms.

    Attributes
    ----------
    values : ndarray, shape (n, p)
    column_names : tuple of str
    terms : mapping
        The slice of columns for each term.
    index : pandas.Index or None
        The index of the rows, if the variables came from pandas.
    """

    values: FloatArray
    index: Any
    _frame: ModelFrame

    @lazy
    def column_names(self) -> Names:
        return self._describe().names

    @property
    def terms(self) -> Mapping[str, slice]:
        return MappingProxyType(self._describe().terms or {})

    @property
    def _index(self) -> Any:
        return self.index

    def _describe(self) -> Description:
        return self._frame.description

    def _column_kinds(self) -> list[str]:
        return self._frame.kinds

    def __getitem__(self, key: Any) -> Any:
        has_bars = bool(self._frame.absorbed or self._frame.random)
        return Slice.of(self.values[key], self._frame, key, has_bars)

    @quiet
    def encode(self, data: Any) -> Design:
        """Build the rows of X for new data, a frame or a dict, using the original coding.

        A single value is repeated for every row. An unseen level is an error, except in a factor
        after a bar. If the grouping factor of a random effect is left out, the rows belong to new
        groups.
        """
        return design_of(*encoded(self._frame, data))

    def _table(self) -> Table:
        absorbed = [factor.groups.name for factor in self._frame.absorbed]
        random = list(dict.fromkeys(term.groups.name for term in self._frame.random))
        kinds = {"Absorbed factors": absorbed, "Random effects for": random}
        notes = [f"{kind}: {listing(names)}" for kind, names in kinds.items() if names]
        return replace(super()._table(), notes=notes)


def design_of(frame: ModelFrame, index: Any) -> Design:
    return Design(frame.X, index, frame)


class Slice(np.ndarray[Any, Any], Described):
    """An ordinary array sliced from a `Design`. A selection of whole rows keeps their coding."""

    _frame: ModelFrame | None = None
    _had_bars = False  # in the formula of that design

    @staticmethod
    def of(values: Any, frame: ModelFrame | None, key: Any, had_bars: bool) -> Any:
        """Wrap `values`, which is X[key] for the X of this frame."""
        if np.ndim(values) != 2:
            return values
        part = values.view(Slice)
        part._had_bars = had_bars
        rows = key[0] if isinstance(key, tuple) and key else key
        is_rows = isinstance(rows, slice) or np.ndim(rows) == 1
        if frame is not None and is_rows and values.shape[1] == frame.X.shape[1]:
            part._frame = frame.take(rows)
        return part

    def __array_finalize__(self, origin: Any) -> None:
        is_whole = isinstance(origin, Slice) and origin.shape == self.shape
        self._frame = origin._frame if is_whole else None
        self._had_bars = isinstance(origin, Slice) and origin._had_bars

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        return Slice.of(np.asarray(self)[key], self._frame, key, self._had_bars)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def _describe(self) -> Description:
        """The design's description, unless the entries have been changed since slicing."""
        if self._frame is not None and np.array_equal(self, self._frame.X, equal_nan=True):
            return self._frame.description
        return UNDESCRIBED

    def _has_lost_bars(self) -> bool:
        return self._had_bars and self._describe() is UNDESCRIBED

    def _column_kinds(self) -> list[str]:
        if self._frame is not None and self.dtype == np.float64:
            return self._frame.kinds
        return column_kinds(np.asarray(self))


@quiet
def assemble(*terms: Term) -> Design:
    """Build a design matrix by putting terms side by side. No intercept is added.

    Parameters
    ----------
    *terms : Term
        A sequential analysis of variance takes the terms in this order.

    Returns
    -------
    Design

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.intercept(), glm.design.factor("g", list("aabbc")))
    >>> glm.anova(glm.fit(X, [1, 3, 4, 6, 9])).terms
    ('g',)
    >>> X.encode({"g": ["c", "a"]}).values
    array([[1., 0., 1.],
           [1., 0., 0.]])
    """
    codings, index = codings_of(terms)
    names = [term.name for term in codings]
    if len(set(names)) < len(names):
        raise GLMError(f"The terms are {listing(names)}; expected each name once.")
    seen: dict[str, Predictor] = {}
    for variable in (v for term in codings for v in term.variables):
        if not _are_same(seen.setdefault(variable.name, variable), variable):
            raise GLMError(
                f"Two variables called {variable.name!r} differ in their values or levels. "
                "Give them different names."
            )
    if not seen:
        raise GLMError(
            "assemble needs a factor or a covariate, to know the number of rows. For a model with "
            "only an intercept, use X = np.ones(n)."
        )
    n = len(next(iter(seen.values())).values)
    return design_of(ModelFrame.build(codings, seen, n, {}), index)


def _are_same(first: Predictor, second: Predictor) -> bool:
    levels = [v.levels if isinstance(v, Factor) else None for v in (first, second)]
    return levels[0] == levels[1] and np.array_equal(first.values, second.values)
