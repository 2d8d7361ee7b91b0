"""The columns of each term of a formula, and their names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

from ..inputs.descriptions import coding_state
from ..inputs.labels import listing
from ..outputs.errors import GLMError, warn
from .expressions import Expression
from .frame import Coded, Contrasts, TermCoding, require_room
from .grammar import Atom, Product, variables_in
from .margins import Block, blocks_of
from .tokens import quoted, shortened
from .transforms import contrast_coding
from .variables import Factor

MOST_COLUMNS = 10**6


def term_codings(
    terms: Sequence[Product], variables: Mapping[Atom, Expression], n: int
) -> tuple[TermCoding, ...]:
    factors = {atom for atom, variable in variables.items() if variable.hints.spans_constant}
    blocks = list(blocks_of([variables_in(term) for term in terms], factors))
    coded = cache(lambda atom, reduced: _coded(variables[atom], reduced))

    def coding(term: Product, own: list[Block], labels: Mapping[Atom, str]) -> TermCoding:
        atoms = variables_in(term)
        inputs = {v.name: v for atom in atoms for v in variables[atom].computation.inputs}
        return TermCoding(
            name=":".join(_in_term(atom, labels) for atom in term) if atoms else "Intercept",
            variables=tuple(inputs.values()),
            products=tuple(
                tuple(replace(coded(atom, reduced), name=labels[atom]) for atom, reduced in block)
                for block in own
            ),
            scale=prod(float(atom.text) for atom in term if atom.kind == "number"),
        )

    labels = {atom: atom.text for atom in variables}
    plain = tuple(coding(*pair, labels) for pair in zip(terms, blocks, strict=True))
    require_room(n, p := sum(term.width for term in plain), "X")
    if p > MOST_COLUMNS:
        raise GLMError(
            f"The formula makes {p:,} columns; expected at most {MOST_COLUMNS:,}. Cross fewer "
            "factors, or factors with fewer levels."
        )

    always_whole = factors - {
        atom for own in blocks for block in own for atom, reduced in block if reduced
    }
    for atom, variable in variables.items():
        is_chosen = atom in always_whole and variable.hints.contrasts is not None
        if is_chosen and _is_by_indicators(coded(atom, False)):
            _warn_of_unused_contrasts(atom, next(term for term in terms if atom in term))

    # A name is quoted only if it could otherwise be taken for something else.
    term_names = [term.name for term in plain]
    column_names = [name for term in plain for name in term.column_names]
    if not any(map(_has_repeats, (list(labels.values()), term_names, column_names))):
        return plain
    labels = {atom: _quoted_unless_plain(atom) for atom in variables}
    return tuple(coding(*pair, labels) for pair in zip(terms, blocks, strict=True))


def _coded(expression: Expression, reduced: bool) -> Coded:
    """The columns of one variable. If `reduced`, they no longer span the constant."""
    result, hints = expression.result, expression.hints
    rule: Any = None
    levels = result.levels if isinstance(result, Factor) else None
    if levels is not None:
        matrix, suffixes = _contrasts(expression, levels, reduced)
        rule = Contrasts(matrix)
    elif hints.suffixes is None:
        suffixes = [""]
    else:
        suffixes = [f"[{suffix}]" for suffix in hints.suffixes]
        if reduced:  # a spline basis that spans the constant
            del suffixes[j := hints.suffixes.index(hints.redundant)]
            rule = partial(np.delete, obj=j, axis=1)
    state = coding_state(levels, expression.computation.state)
    return Coded(result.name, suffixes, rule, state, expression)


def _contrasts(factor: Expression, levels: tuple[Any, ...], reduced: bool) -> tuple[Any, list[str]]:
    import pandas as pd

    name = shortened(factor.result.name)
    require_room(max(len(levels), len(factor.complete)), len(levels), name)
    # Levels are named as pandas prints them.
    shown = list(levels if isinstance(levels[0], str) else pd.Series(levels))
    try:
        return contrast_coding(factor.hints.contrasts, shown, reduced)
    except Exception as error:  # the contrasts may be any Python
        raise GLMError(
            f"{name} cannot be coded, because its contrasts do not match its levels, "
            f"{listing([repr(level) for level in levels])}. Write C(a, contr.sum) or C(a, "
            "contr.treatment(level)), or give a matrix with a row for each level."
        ) from error


def _is_by_indicators(part: Coded) -> bool:
    """Whether a factor has a column for each level. The caller's own matrix is always used."""
    return isinstance(part.rule, Contrasts) and np.array_equal(
        part.rule.matrix, np.eye(len(part.rule.matrix))
    )


def _warn_of_unused_contrasts(factor: Atom, term: Product) -> None:
    written = {atom: _quoted_unless_plain(atom) for atom in variables_in(term)}
    margin = ":".join(text for atom, text in written.items() if atom != factor)
    if not margin:  # as in 0 + a, which asks for a column for each level
        return
    warn(
        f"The contrasts in {shortened(factor.text)} are not used: the factor keeps a column for "
        f"every level, because the term {margin} is not in the model. To use them, write "
        f"{margin} + {':'.join(written.values())}."
    )


def _in_term(atom: Atom, labels: Mapping[Atom, str]) -> str:
    """A column called a:b is quoted in a term's name, where it would read as an interaction."""
    label = labels.get(atom, atom.text)
    return quoted(label) if atom.kind == "name" and label == atom.text and ":" in label else label


def _quoted_unless_plain(atom: Atom) -> str:
    is_plain = atom.text.isidentifier() and atom.text != "Intercept"
    return atom.text if atom.kind == "code" or is_plain else quoted(atom.text)


def _has_repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)
