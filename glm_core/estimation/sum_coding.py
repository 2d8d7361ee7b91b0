"""Type III hypotheses that do not depend on how X codes its factors.

Recoding every factor to sum to zero gives a design S with X = SM. Its coefficients are Mβ, so the
rows of M for a term are that term's hypothesis.

A `Design` knows its factors. In any other X they must be recognised from the numbers. A term is
taken for a factor if its columns, with a constant, can fit a separate mean to each distinct row.
"""

from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..design.frame import ModelFrame, row_products
from ..inputs.categories import cell_numbers, firsts
from ..inputs.terms import TermColumns
from ..inputs.types import FloatArray, IntArray
from ..linalg.subspaces import independent_columns, null_space, rank
from ..outputs.errors import GLMError, warn
from ..solver.baseline import is_spanned
from ..solver.ladder import least_squares
from ..solver.sample import Sample
from .model import Model
from .rows import Rows


def sum_coded_hypotheses(model: Model, terms: list[TermColumns]) -> dict[TermColumns, FloatArray]:
    """Build K for each term whose test depends on the coding. Other terms are simply dropped."""
    declared = model.labels.built.covariates
    constant_is_implicit = model.solution.constant_column is None and model.spans_constant
    frame = model.labels.frame_on(model.source.select) if isinstance(model.source, Rows) else None
    if frame is not None and not all(_is_term_of(frame, term) for term in terms):
        frame = None
    is_formula = frame is not None and bool(frame.expressions)
    if not is_formula:
        _warn_of_absent_margins(terms, declared)

    def are_linked(s: TermColumns, t: TermColumns) -> bool:
        is_shared = is_formula and s is not t and _share_a_margin(s, t, declared)
        return s < t or t < s or is_shared

    linked = [t for t in terms if any(are_linked(t, other) for other in terms)]
    unlinked = [t for t in terms if len(t.variables) == 1 and t not in linked]
    multicolumn = [t for t in unlinked if constant_is_implicit and len(t.columns) > 1]
    if all(t.variables <= declared for t in linked + multicolumn):
        return {}
    if not isinstance(model.source, Rows):
        raise GLMError(
            "Type III tests must recognise the factors from the rows of X, which a streamed fit "
            "does not keep. Use kind=2, or code the factors to sum to zero and test each with "
            "f_test."
        )
    space = model.source.space
    X = (
        space.columns()
        if frame is not None
        else space.representative_rows([t.columns for t in linked + multicolumn])
    )
    variables = _Recognised.of(X, terms, declared) if frame is None else _Known.of(frame, terms)
    # Without a constant column, a factor's indicators may be standing in for it.
    recoded = linked + [t for t in multicolumn if t.variables <= variables.levels.keys()]
    if not recoded:
        return {}

    coded = [variables.sum_coded(term) for term in recoded]
    rest = np.delete(X, np.concatenate([t.columns for t in recoded]), axis=1)
    rest = np.hstack([np.ones((len(X), int(constant_is_implicit))), rest])
    S = np.hstack([*coded, rest[:, independent_columns(rest)]])
    tol = np.full(S.shape[1], model.solution.row_space.tol.max())
    recoding = least_squares(Sample.of(S, X), tol, "refined")
    dimension = model.solution.base.dimension
    if model.source.absorbed:  # the factors span the constant, and may span some columns of X
        dimension = rank(np.hstack([np.ones((len(X), 1)), X]))
    if not S.shape[1] == recoding.dimension == dimension:
        raise _no_meaning("the design has empty cells or confounded terms, or lacks a constant")
    M, noise = recoding.beta, 100 * tol * recoding.row_space.norms
    columns_of_X = ([j] for j in range(X.shape[1]))
    if not all(is_spanned(recoding.residual_norm[j], noise, M[:, j]) for j in columns_of_X):
        raise _no_meaning("the columns of an interaction are not the products of its variables")
    ends = np.cumsum([columns.shape[1] for columns in coded])
    return dict(zip(recoded, np.split(M, ends), strict=False))


def _share_a_margin(s: TermColumns, t: TermColumns, covariates: Set[str]) -> bool:
    """Whether two terms have a common margin.

    a:b and a:c share a, and a:x and b:x share the slope x. But a:x and a:z share no column.
    """
    have_same_slopes = s.variables & covariates == t.variables & covariates
    return have_same_slopes and not s.variables.isdisjoint(t.variables)


def _warn_of_absent_margins(terms: list[TermColumns], covariates: Set[str]) -> None:
    """Warn of terms such as a:x + b:x, whose columns do not say which has the common slope."""
    present = {t.variables for t in terms}
    for s, t in combinations(terms, 2):
        margin = s.variables & t.variables
        may_have_factors = len(s.columns) > 1 or len(t.columns) > 1
        if margin not in present and may_have_factors and _share_a_margin(s, t, covariates):
            name = ":".join(sorted(margin))
            warn(
                f"The terms {s.name!r} and {t.name!r} share {name!r}, which is not a term of the "
                "model. So their type III tests may depend on how X codes the factors. Add that "
                "term, or build X with glm.design.from_formula."
            )
            return


def _is_term_of(frame: ModelFrame, term: TermColumns) -> bool:
    """Whether the design has this term. The caller's `terms` may group columns differently."""
    own = (frame.description.terms or {}).get(term.name, slice(0, 0))
    return term.columns.tolist() == list(range(own.start, own.stop))


@dataclass(frozen=True, eq=False)
class _Variables(ABC):
    """The factors and covariates from which the terms of X are built."""

    X: FloatArray
    terms: list[TermColumns]
    levels: dict[str, IntArray]  # each factor's level in every row
    covariates: dict[str, FloatArray]

    def sum_coded(self, term: TermColumns) -> FloatArray:
        """Build the term's columns with every factor coded to sum to zero."""
        present = {frozenset(), *(t.variables for t in self.terms)}
        if any(frozenset([variable]) not in present for variable in term.variables):
            return self.nested(term)
        parts = []
        for variable in sorted(term.variables):
            if variable in self.covariates:
                parts.append(self.covariates[variable])
                continue
            coding = np.eye(self.levels[variable].max() + 1)
            # As in R, a factor keeps all its indicators if the rest of the term is not a term.
            if term.variables - {variable} in present:
                coding = coding[:, :-1] - coding[:, -1:]
            parts.append(coding[self.levels[variable]])
        return row_products(parts, len(self.X))

    @abstractmethod
    def nested(self, term: TermColumns) -> FloatArray:
        """Code a term with a variable that has no main effect, like b in a + a:b or x + b:x."""


class _Known(_Variables):
    """The variables as a `Design` records them."""

    @staticmethod
    def of(frame: ModelFrame, terms: list[TermColumns]) -> "_Known":
        data, levels, covariates = frame.data, {}, {}
        # A variable is coded as in the first term of fewest variables that has it.
        in_order = sorted(frame.terms, key=lambda term: len(term.variables))
        for part in (part for term in in_order for part in term.parts):
            if part.name in levels or part.name in covariates:
                continue
            columns = part.columns(data)
            level = cell_numbers([part.values(data)], len(frame)) if part.is_factor else None
            # A factor with too few contrasts to tell its levels apart is treated as numeric.
            if level is not None and _is_saturated(columns[firsts(level)]):
                levels[part.name] = level
            else:
                covariates[part.name] = columns
        return _Known(frame.X, terms, levels, covariates)

    def nested(self, term: TermColumns) -> FloatArray:
        """Multiply the term's covariates by the cell contrasts orthogonal to its margins.

        As in R, a margin that is not a term belongs to the first term that contains it.
        """
        n, slopes = len(self.X), term.variables - self.levels.keys()
        earlier = [t for t in self.terms if t.columns[0] < term.columns[0] and not term < t]
        margins = [
            t.variables & term.variables
            for t in self.terms
            if (t < term or t in earlier) and _share_a_margin(t, term, self.covariates.keys())
        ]
        if not margins:
            return self.X[:, term.columns]
        cell = self._cells(term.variables)
        outer_cells = [self._cells(variables)[firsts(cell)] for variables in margins]
        indicators = np.hstack([np.eye(outer.max() + 1)[outer] for outer in outer_cells])
        contrasts = null_space(indicators.T)
        return row_products([contrasts[cell], *(self.covariates[x] for x in sorted(slopes))], n)

    def _cells(self, variables: frozenset[str]) -> IntArray:
        factors = sorted(variables & self.levels.keys())
        return cell_numbers([self.levels[name] for name in factors], len(self.X))


@dataclass(frozen=True, eq=False)
class _Recognised(_Variables):
    """The variables as they are recognised from the numbers in X."""

    declared: frozenset[str]  # the variables that patsy or formulaic says are numeric

    @staticmethod
    def of(X: FloatArray, terms: list[TermColumns], declared: frozenset[str]) -> "_Recognised":
        alone = {v: X[:, t.columns] for t in terms if len(t.variables) == 1 for v in t.variables}
        found = {v: _levels(columns) for v, columns in alone.items() if v not in declared}
        levels = {v: level for v, level in found.items() if level is not None}
        covariates = {v: columns for v, columns in alone.items() if v not in levels}
        return _Recognised(X, terms, levels, covariates, declared)

    def nested(self, term: TermColumns) -> FloatArray:
        own, numeric = self.X[:, term.columns], self.declared | self.covariates.keys()
        inner = [t for t in self.terms if t < term]
        margins = [
            self.X[:, t.columns]
            for t in inner
            if len(added := term.variables - t.variables) == 1 and not added <= numeric
        ]
        if not margins:
            return own
        # The term may be a factor times a covariate. A margin's columns then sum to the covariate.
        for slope in [np.ones(len(own)), *(M.sum(axis=1) for M in margins)]:
            coded = _cell_contrasts(own, [self.X[:, t.columns] for t in inner], slope)
            if coded is not None:
                return coded
        # Otherwise what the term adds to each margin must be a covariate, which has no coding.
        most = sum(len(t.columns) for t in inner) + 1
        if all(_has_few_rows(M, most) or M.shape == own.shape == (len(own), 1) for M in margins):
            return own
        raise _no_meaning(f"the factors of {term.name!r} cannot be recognised from its columns")


def _has_few_rows(columns: FloatArray, most: int) -> bool:
    """Whether there are at most `most` distinct rows. The first 1000 usually settle it."""
    return all(len(np.unique(A, axis=0)) <= most for A in (columns[:1000], columns))


def _levels(columns: FloatArray) -> IntArray | None:
    """Return each row's level if these columns code a factor, and otherwise None."""
    if not _has_few_rows(columns, columns.shape[1] + 1):
        return None
    distinct, level = np.unique(columns, axis=0, return_inverse=True)
    return level.ravel() if _is_saturated(distinct) else None


def _is_saturated(coding: FloatArray) -> bool:
    """Whether these columns and a constant can fit any value in each row."""
    return rank(np.column_stack([np.ones(len(coding)), coding])) == len(coding)


def _cell_contrasts(
    own: FloatArray, inner: list[FloatArray], slope: FloatArray
) -> FloatArray | None:
    """Recode a term whose columns `own` are a factor times `slope`, or return None if they are not.

    The result is `slope` times the contrasts of that factor that are orthogonal to the `inner`
    terms.
    """
    rows = np.flatnonzero(slope)
    if len(rows) == 0 or np.delete(own, rows, axis=0).any():
        return None
    ratios = [A[rows] / slope[rows, None] for A in (own, *inner)]
    # Rounding to float32 hides the rounding of the division.
    patterns = [(A / (abs(A).max() or 1.0)).astype(np.float32).astype(float) for A in ratios]
    most = sum(A.shape[1] for A in ratios) + 1
    steady = [i for i in range(1, len(ratios)) if _has_few_rows(patterns[i], most)]
    cell = _levels(np.hstack([patterns[i] for i in (0, *steady)]))
    if cell is None:
        return None
    first = firsts(cell)
    margins = np.hstack([np.ones((len(first), 1)), *(ratios[i][first] for i in steady)])
    margins = margins[:, margins.any(axis=0)]  # a level with no rows has a column of zeros
    contrasts = null_space(margins.T / abs(margins).max(axis=0)[:, None], rank_tol=1e-11)
    coded = np.zeros((len(own), contrasts.shape[1]))
    coded[rows] = contrasts[cell] * slope[rows, None]
    return coded


def _no_meaning(reason: str) -> GLMError:
    return GLMError(
        f"Type III sums of squares have no single meaning here, because {reason}. Use kind=2, or "
        "give the hypothesis that you want to f_test."
    )
