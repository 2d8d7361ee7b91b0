"""The terms of a model, as named groups of columns, and which terms are marginal to which."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..outputs.errors import GLMError, a_type, warn
from .descriptions import is_fit
from .labels import Labels
from .types import FloatArray, IntArray


@dataclass(eq=False, slots=True)
class TermColumns:
    name: str
    variables: frozenset[str]
    columns: IntArray

    def rows(self, p: int) -> FloatArray:
        """K for the hypothesis that the term's coefficients are 0."""
        return 1.0 * (self.columns[:, None] == np.arange(p))

    def __lt__(self, other: "TermColumns") -> bool:
        """Whether this term is marginal to the other, as a is to a:b."""
        return self.variables < other.variables


def read_terms(
    labels: Labels, terms: Mapping[str, Any] | None, constant: int | None
) -> list[TermColumns]:
    """List the terms in order, leaving out the column whose index is `constant`."""
    p, is_given = labels.p, terms is not None
    terms = terms if is_given else labels.terms
    if terms is None and (labels.is_slice or _look_like_formula_names(labels)):
        warn(
            "The terms of X are unknown, so each column is treated as a separate term. A "
            "formula's matrix loses its terms when it is sliced or copied. Pass `terms`, or use "
            "glm.design.from_formula."
        )
    if terms is not None and not isinstance(terms, Mapping):
        hint = " For two fits, use glm.compare." if is_fit(terms) else ""
        if isinstance(terms, int):
            hint = f" For the type of sums of squares, pass kind={terms} to anova."
        raise GLMError(f"terms is {a_type(terms)}; expected a dict of names to columns.{hint}")
    if terms is None:
        each = zip(labels.names, np.arange(p)[:, None], range(p), strict=True)
        return [TermColumns(name, frozenset([name]), own) for name, own, j in each if j != constant]
    owner: dict[int, str] = {}
    found = []
    for name, which in terms.items():
        columns = _columns(which, p, name)
        for j in columns.tolist():
            if j in owner:
                raise GLMError(
                    f"terms gives column {j} to both {owner[j]!r} and {name!r}. A column can "
                    "belong to only one term."
                )
            owner[j] = name
        if columns.tolist() != [constant]:
            name = str(name)
            by_name = _variables(name) if is_given else frozenset([name])
            variables = labels.built.variables.get(name) or by_name
            found.append(TermColumns(name, variables, columns[columns != constant]))
    return found


def _look_like_formula_names(labels: Labels) -> bool:
    """Whether the names look like a formula's: g[T.b] and g[T.c], or a, b and a:b."""
    names = set(labels.given or labels.columns or ())
    stems = [name.partition("[")[0] for name in labels.columns or () if name.endswith("]")]
    return len(set(stems)) < len(stems) or any(
        ":" in name and names.issuperset(name.split(":")) for name in names
    )


def _columns(which: Any, p: int, name: str) -> IntArray:
    try:
        if isinstance(which, slice) and not -p <= (which.stop or 0) <= p:
            raise IndexError
        columns = np.atleast_1d(
            np.arange(p)[which if isinstance(which, slice) else np.asarray(which)]
        )
        if columns.ndim != 1 or len(columns) == 0:
            raise IndexError
    except (IndexError, TypeError, ValueError) as error:
        raise GLMError(
            f"terms[{name!r}] is {which!r}; expected a slice or indices among the {p} columns of X."
        ) from error
    return columns


def _variables(name: str) -> frozenset[str]:
    """The variables in a key of the caller's `terms`, where "a:b" is an interaction."""
    parts, depth = [""], 0
    for character in name:
        depth = max(0, depth + (character in "([{") - (character in ")]}"))
        if character == ":" and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return frozenset(part.strip() for part in parts)
