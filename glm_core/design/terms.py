"""Terms of a design: factors, covariates, polynomials and their interactions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..inputs.arrays import count, finite_matrix, require_choice
from ..inputs.categories import categorize, level_numbers, read_levels
from ..inputs.containers import column_kinds, column_names, row_labels
from ..inputs.descriptions import Described, Description, Indexed, coding_state
from ..inputs.labels import shared_index
from ..inputs.types import ArrayLike, FloatArray, Names
from ..outputs.errors import GLMError, a_type, quiet
from ..outputs.results import Result, lazy
from ..outputs.tables import Table
from .codings import CODINGS, Polynomials, contrasts
from .frame import Coded, Contrasts, TermCoding, described, require_room, require_same_lengths
from .mistakes import warn_of_stray_spaces
from .variables import Covariate, Factor, Predictor


class NamedMatrix(Result, Described):
    """A matrix with named columns, which NumPy and `fit` read as an array."""

    values: FloatArray
    column_names: Names
    ndim = 2

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.values.astype(dtype or float, copy=bool(copy))

    def _table(self) -> Table:
        names = self.column_names or [f"x{j}" for j in range(self.shape[1])]
        columns = dict(zip(names, self.values.T, strict=True))
        labels = self._describe().row_names or range(len(self))
        return Table(type(self).__name__, columns, labels, "row")


@dataclass(frozen=True, eq=False, repr=False)
class Term(NamedMatrix, Indexed):
    """One term of a design: the intercept, a factor, a covariate or an interaction.

    Attributes
    ----------
    name : str
    column_names : tuple of str
    values : ndarray, shape (n, columns)
    """

    name: str
    column_names: Names
    _coding: TermCoding
    _index: Any = None

    @lazy
    def values(self) -> FloatArray:
        variables = self._coding.variables
        n = len(variables[0].values) if variables else 1
        return self._coding.columns({v.name: v.values for v in variables}, n)

    def _describe(self) -> Description:
        return described([self._coding])

    def _column_kinds(self) -> list[str]:
        return self._coding.kinds


def codings_of(terms: Sequence[Term]) -> tuple[tuple[TermCoding, ...], Any]:
    """Check the terms, and return their codings and the pandas index that they share."""
    for term in terms:
        if not isinstance(term, Term):
            raise GLMError(
                f"A term is {a_type(term)}; expected the result of "
                "glm.design.intercept(), factor(name, labels), covariate(name, x) or a similar "
                "function. Pass each term as a separate argument."
            )
    codings = tuple(term._coding for term in terms)
    require_same_lengths({v.name: len(v.values) for term in codings for v in term.variables})
    return codings, shared_index(**{term.name: term for term in terms})


def _term(variables: Sequence[Predictor], parts: Sequence[Coded], index: Any) -> Term:
    name = ":".join(v.name for v in variables) or "Intercept"
    coding = TermCoding(name, tuple(variables), (tuple(parts),))
    require_room(len(variables[0].values) if variables else 1, coding.width, name)
    return Term(name, coding.column_names, coding, index)


def _checked(name: str) -> str:
    if not isinstance(name, str) or not name:
        raise GLMError(f"name is {name!r:.40}; expected the variable's name first, as text.")
    return name


def intercept() -> Term:
    """The intercept term, a column of ones.

    Returns
    -------
    Term

    Examples
    --------
    >>> glm.design.assemble(glm.design.intercept(), glm.design.covariate("x", [2, 3])).values
    array([[1., 2.],
           [1., 3.]])
    """
    return _term([], [], None)


@quiet
def factor(
    name: str,
    labels: ArrayLike,
    *,
    levels: Sequence[Any] | None = None,
    coding: Literal["treatment", "sum", "helmert", "polynomial", "indicator"] = "treatment",
) -> Term:
    """The term for a categorical variable, coded by contrasts or by indicators.

    Parameters
    ----------
    name : str
    labels : array_like, shape (n,)
    levels : sequence, optional
        The levels in order. By default they are sorted, unless a categorical has its own order.
    coding : {"treatment", "sum", "helmert", "polynomial", "indicator"}
        The first four are R's `contr.*`, with k − 1 columns for k levels. "indicator" has k.

    Returns
    -------
    Term

    Examples
    --------
    >>> glm.design.factor("dose", ["low", "mid", "high"], levels=["low", "mid", "high"])
    Term
       dose[mid]  dose[high]
    0          0           0
    1          1           0
    2          0           1
    """
    require_choice(coding, "coding", CODINGS)
    if levels is None:
        numbers, levels = categorize(labels, _checked(name))
    else:
        levels = read_levels(levels)
        numbers = level_numbers(labels, levels, _checked(name))
    require_room(max(len(numbers), len(levels)), len(levels), name)
    C, suffixes = contrasts(coding, [str(level) for level in levels])
    coded = Coded(name, [f"[{suffix}]" for suffix in suffixes], Contrasts(C), coding_state(levels))
    warn_of_stray_spaces(variable := Factor(name, numbers, levels))
    return _term([variable], [coded], row_labels(labels))


@quiet
def covariate(name: str, x: ArrayLike) -> Term:
    """The term for a numeric variable, whose columns enter X unchanged.

    Parameters
    ----------
    name : str
    x : array_like, shape (n,) or (n, k)

    Returns
    -------
    Term

    Examples
    --------
    >>> glm.design.covariate("age", [31, 45]).column_names
    ('age',)
    """
    values = finite_matrix(x, _checked(name)).copy()
    k = values.shape[1]
    suffixes = [""] if k == 1 else [f"[{j}]" for j in range(k)]
    variable = Covariate(name, values, tuple(column_kinds(x)), column_names(x) if k > 1 else None)
    return _term([variable], [Coded(name, suffixes)], row_labels(x))


@quiet
def polynomial(name: str, x: ArrayLike, degree: int) -> Term:
    """The term for orthogonal polynomials in x, equal to R's `poly(x, degree)`.

    Its columns P satisfy P′P = I and P′1 = 0.

    Parameters
    ----------
    name : str
    x : array_like, shape (n,)
    degree : int
        Less than the number of distinct values of x.

    Returns
    -------
    Term

    Examples
    --------
    >>> glm.design.polynomial("x", [1, 2, 3, 4], 2).values.round(3)
    array([[-0.671,  0.5  ],
           [-0.224, -0.5  ],
           [ 0.224, -0.5  ],
           [ 0.671,  0.5  ]])
    """
    values = finite_matrix(x, _checked(name)).copy()
    if values.shape[1] != 1:
        raise GLMError(f"{name} has shape {values.shape}; expected one value for each row.")
    if count(degree, "degree") >= (distinct := len(np.unique(values))):
        raise GLMError(
            f"degree is {degree}; expected less than the {distinct} distinct values of {name}."
        )
    suffixes = [f"[^{j + 1}]" for j in range(degree)]
    require_room(len(values), degree, name)
    P = Polynomials.over(values[:, 0], degree)
    coded = Coded(
        name, suffixes, P, coding_state(P.points[[0, distinct // 2, -1]], P.values[[0, -1]])
    )
    variable = Covariate(name, values, tuple(column_kinds(x)))
    return _term([variable], [coded], row_labels(x))


@quiet
def interaction(*terms: Term) -> Term:
    """The interaction "a:b" of terms, with a column for each product of their columns.

    Each factor keeps the coding that it was given.

    Returns
    -------
    Term

    Examples
    --------
    >>> f, x = glm.design.factor("f", ["a", "b", "b"]), glm.design.covariate("x", [5, 6, 7])
    >>> glm.design.interaction(f, x).values.T
    array([[0., 6., 7.]])
    """
    codings, index = codings_of(terms)
    variables = [v for term in codings for v in term.variables]
    names = [v.name for v in variables]
    if len(names) < 2 or len(set(names)) < len(names):
        raise GLMError(
            f"The interaction was given the variables {names}; expected two or more different "
            "variables."
        )
    return _term(variables, [part for term in codings for part in term.parts], index)
