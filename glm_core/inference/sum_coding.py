"""Type III hypotheses, whatever the coding of X.

A term is a factor when its columns take so few distinct rows that, with a constant, they can
fit any value at each. Recoding every factor to sum to zero gives a design S with X = SM. Its
coefficients are Mβ, so the rows of M for a term are that term's hypothesis.
"""

from functools import reduce

import numpy as np

from .._errors import GLMError
from .._types import FloatArray, IntArray
from ..estimation.baseline import is_spanned
from ..estimation.engine import least_squares
from ..estimation.result import Fit
from ..estimation.sample import read_sample
from ..estimation.source import InMemory
from ..linalg._norms import column_norms, nonzero
from ..linalg._products import products
from ..linalg._rank import RANK_TOL
from ..linalg._subspaces import null_space, rank
from .terms import Term


def sum_coded_hypotheses(fit: Fit, terms: list[Term]) -> dict[Term, FloatArray]:
    """K for each term whose test depends on the coding; the others can simply be dropped."""
    constant = fit._factor.columns.origin.constant
    implicit = constant is None and fit._baseline.centred
    marginal = [t for t in terms if any(t < other for other in terms)]
    if not marginal and not (implicit and any(len(t.columns) > 1 for t in terms)):
        return {}
    if not isinstance(fit._source, InMemory):
        raise GLMError(
            "Type III must recognise the factors from the rows of X, which a streamed fit does "
            "not keep. Use kind=2, or code the factors to sum to zero and test each with f_test."
        )
    sample = fit._source.rows("anova")
    X = sample.X.array[sample.rows(slice(None))]
    levels = {
        v: _levels(X[:, t.columns]) for t in terms if len(t.variables) == 1 for v in t.variables
    }
    if not marginal and all(found is None for found in levels.values()):
        return {}

    coded = [_sum_coded(X, term, terms, levels) for term in terms]
    others = np.delete(X, np.concatenate([t.columns for t in terms]), axis=1)
    S = np.hstack([*coded, others, np.ones((len(X), int(implicit)))])
    recoding = least_squares(
        read_sample(S, X)[0], np.full(S.shape[1], fit._factor.space.tol.max())
    ).factor
    if not S.shape[1] == recoding.dimension == fit._factor.base.dimension:
        raise _no_meaning("the design has empty cells or confounded terms, or lacks a constant")
    M, noise = recoding.solution, 100 * recoding.space.tol * recoding.space.norms
    if not all(is_spanned(recoding.residual_norm[[j]], noise, M[:, [j]]) for j in range(len(M.T))):
        raise _no_meaning("the columns of an interaction are not the products of its variables")
    return dict(zip(terms, np.split(M, np.cumsum([len(C.T) for C in coded])), strict=False))


def _levels(columns: FloatArray) -> IntArray | None:
    """Each row's level if the columns are those of a factor."""
    if len(np.unique(columns[:1000], axis=0)) > columns.shape[1] + 1:
        return None
    distinct, level = np.unique(columns, axis=0, return_inverse=True)
    saturated = rank(np.column_stack([np.ones(len(distinct)), distinct])) == len(distinct)
    return level.ravel() if saturated else None


def _sum_coded(
    X: FloatArray, term: Term, terms: list[Term], levels: dict[str, IntArray | None]
) -> FloatArray:
    alone = {v: t.columns for t in terms if len(t.variables) == 1 for v in t.variables}
    if not term.variables <= levels.keys():
        covariates = [v for v in term.variables & levels.keys() if levels[v] is None]
        return _nested(X, term, terms, covariates, [X[:, alone[v]] for v in covariates])
    present = {frozenset(), *(t.variables for t in terms)}
    parts = []
    for variable in sorted(term.variables):
        if (level := levels[variable]) is None:
            parts.append(X[:, alone[variable]])
            continue
        coding = np.eye(level.max() + 1)
        # As in R, a factor needs all its indicators where the rest of the term is not in the model.
        if term.variables - {variable} in present:
            coding = coding[:, :-1] - coding[:, -1:]
        parts.append(coding[level])
    return reduce(products, parts)


def _nested(
    X: FloatArray, term: Term, terms: list[Term], covariates: list[str], values: list[FloatArray]
) -> FloatArray:
    """For a term with a variable that never appears alone, such as b in a + a:b or x + b:x.

    Its cells are recognised from its own columns. It keeps the contrasts among them that are
    orthogonal to the terms which it contains.
    """
    own, slope = X[:, term.columns], reduce(products, [np.ones((len(X), 1)), *values])
    inner = [t for t in terms if t < term and t.variables >= set(covariates)]
    if not inner and covariates:
        return own
    rows = np.flatnonzero(slope[:, 0])
    margins = np.hstack([slope[rows, :1], *(X[np.ix_(rows, t.columns)] for t in inner)])
    pattern = np.hstack([margins, own[rows]]) / slope[rows, :1]
    pattern = (pattern / nonzero(column_norms(pattern)) * np.sqrt(len(rows))).astype(np.float32)
    cell = _levels(pattern.astype(float)) if slope.shape[1] == 1 else None
    if cell is None:
        if covariates or any(len(t.variables) > 1 for t in inner):
            raise _no_meaning(f"the factors of {term.name!r} cannot be told from its columns")
        return own  # separate slopes, as in f + f:x, which no coding of f changes
    first = np.unique(cell, return_index=True)[1]
    contrasts = null_space((margins / slope[rows])[first].T, rank_tol=100 * RANK_TOL)
    coded = np.zeros((len(X), contrasts.shape[1]))
    coded[rows] = contrasts[cell] * slope[rows]
    return coded


def _no_meaning(reason: str) -> GLMError:
    return GLMError(
        f"Type III sums of squares have no single meaning here: {reason}. "
        "Use kind=2, or state the hypothesis to f_test."
    )
