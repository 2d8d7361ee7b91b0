"""The hypotheses of type I, II and III tables: that each term's coefficients are 0.

The types differ in which other terms are dropped first. Type I drops the later terms, type II drops
the terms that contain this one, and type III drops none. Columns in no term stay in every model.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..estimation.model import Model
from ..estimation.rows import Rows
from ..estimation.sum_coding import sum_coded_hypotheses
from ..inputs.arrays import require_choice
from ..inputs.terms import TermColumns, read_terms
from ..inputs.types import FloatArray
from ..outputs.errors import ContradictionError, GLMError
from ..solver.hypotheses import Effects

Hypothesis = tuple[Effects, FloatArray]  # a hypothesis, and the K from which it was made
_NEAR = 0.1  # standard deviations, by which dropped rows or rounding may move a centred mean


def term_hypotheses(
    model: Model, terms: Mapping[str, Any] | None, kind: int
) -> tuple[list[TermColumns], list[Hypothesis]]:
    require_choice(kind, "kind", (1, 2, 3))
    found = read_terms(model.labels, terms, model.solution.constant_column)
    K = {term: term.rows(model.labels.p) for term in found}
    if kind == 1:
        return found, sequential_effects(model, [K[t] for t in reversed(found)])[::-1]
    if kind == 2:
        sequences = [[*(K[other] for other in found if t < other), K[t]] for t in found]
    else:
        K |= sum_coded_hypotheses(model, found)
        sequences = [[K[t]] for t in found]
    return found, [sequential_effects(model, sequence)[-1] for sequence in sequences]


def notes_on_covariates(model: Model, terms: list[frozenset[str]], kind: int) -> list[str]:
    """Notes on the covariates that type III tests hold at 0. A term is its set of variables."""
    if kind != 3:
        return []
    built = model.labels.built
    held = built.covariates & {name for s in terms for t in terms if s < t for name in t - s}
    booleans = [
        f"{name} is taken as a number, so the other terms are tested at {name} = 0. If it is a "
        f"factor, write C({name}) or use design.from_formula"
        for name in sorted(held & built.maybe_boolean)
    ]
    return booleans + [
        f"Terms that interact with {name} are tested at {name} = 0. To test them at its mean, "
        "centre it"
        for name in sorted(_uncentred(model, held))
    ]


def _uncentred(model: Model, covariates: frozenset[str]) -> set[str]:
    """The covariates whose mean is clearly not 0. Only a `Design` has their values."""
    if not covariates or not isinstance(model.source, Rows):
        return set()
    if (frame := model.labels.frame_on(model.source.select)) is None:
        return set()
    parts = {part.name: part for term in frame.terms for part in term.parts}
    columns = {name: parts[name].columns(frame.data) for name in covariates}
    return {
        name for name, x in columns.items() if (abs(x.mean(axis=0)) > _NEAR * x.std(axis=0)).any()
    }


def sequential_effects(model: Model, hypotheses: list[FloatArray]) -> list[Hypothesis]:
    """The effects of each hypothesis Kβ = 0, with the earlier hypotheses imposed."""
    if not hypotheses:
        return []
    K = np.vstack(hypotheses)
    try:
        rows, Q, z = model.solution.effects(K)
    except ContradictionError as error:
        raise GLMError(
            "A term cannot be dropped: setting it to 0 contradicts the fit's restrictions or its "
            "singular Sigma. Leave that term out of `terms`, or use f_test."
        ) from error
    edges = np.searchsorted(rows, np.cumsum([0, *map(len, hypotheses)]))
    return [(Effects(rows[a:b], Q[:, a:b], z[a:b]), K) for a, b in pairwise(edges)]
