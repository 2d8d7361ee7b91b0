"""The columns of each term of a formula, and their names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..inputs.descriptions import learnt
from ..inputs.labels import listing
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .expressions import Expression
from .frame import TermCoding, require_room
from .grammar import Atom, Product, variables_in
from .margins import Block, blocks_of
from .tokens import quoted, shortened
from .transforms import Annotated, contrast_coding
from .variables import Coded, Contrasts, Factor

MOST_COLUMNS = 10**6


class _Columns(NamedTuple):
    coded: Coded
    suffixes: list[str]  # what each column adds to the name of the variable


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A variable of the formula, and its two codings."""

    expression: Expression
    about: Annotated

    @cached
    def in_full(self) -> _Columns:
        return self._columns(reduced=False)

    @cached
    def reduced(self) -> _Columns:
        """Without the constant that its columns span."""
        return self._columns(reduced=True)

    def _columns(self, reduced: bool) -> _Columns:
        result, about = self.expression.result, self.about
        rule: Any = None
        levels = result.levels if isinstance(result, Factor) else None
        if levels is not None:
            matrix, suffixes = self._contrasts(levels, reduced)
            rule = Contrasts(matrix)
        elif about.suffixes is None:
            suffixes = [""]
        else:
            suffixes = [f"[{suffix}]" for suffix in about.suffixes]
            if reduced:  # a spline basis that spans the constant
                del suffixes[j := about.suffixes.index(about.redundant)]
                rule = partial(np.delete, obj=j, axis=1)
        state = learnt(levels, self.expression.computation.state)
        return _Columns(Coded(result.name, rule, state, self.expression), suffixes)

    def _contrasts(self, levels: tuple[Any, ...], reduced: bool) -> tuple[Any, list[str]]:
        import pandas as pd

        name = shortened(self.expression.result.name)
        require_room(max(len(levels), len(self.expression.complete)), len(levels), name)
        # Levels are named as pandas prints them.
        shown = list(levels if isinstance(levels[0], str) else pd.Series(levels))
        try:
            return contrast_coding(self.about.contrasts, shown, reduced)
        except Exception as error:  # the contrasts may be any Python
            raise GLMError(
                f"{name} cannot be coded, as its contrasts do not suit its levels, "
                f"{listing([repr(level) for level in levels])}. Write C(a, contr.sum) or "
                "C(a, contr.treatment(level)), or give a matrix with a row for each level."
            ) from error


def term_codings(
    terms: Sequence[Product], variables: Mapping[Atom, Evaluated], n: int
) -> tuple[TermCoding, ...]:
    factors = {atom for atom, variable in variables.items() if variable.about.spans_constant}
    blocks = list(blocks_of([variables_in(term) for term in terms], factors))
    parts = [[_parts(block, variables) for block in own] for own in blocks]
    p = sum(prod(len(part.suffixes) for _, part in block) for own in parts for block in own)
    require_room(n, p, "X")
    if p > MOST_COLUMNS:
        raise GLMError(
            f"The formula makes {p:,} columns; expected at most {MOST_COLUMNS:,}. Cross fewer "
            "factors, or factors with fewer levels."
        )

    def codings(labels: Mapping[Atom, str]) -> tuple[TermCoding, ...]:
        pairs = zip(terms, parts, strict=True)
        return tuple(_coding(term, own, variables, labels) for term, own in pairs)

    # A name is quoted only if it could otherwise be taken for something else.
    plain = codings({atom: atom.text for atom in variables})
    term_names = [term.name for term in plain]
    column_names = [name for term in plain for name in term.column_names]
    if not any(map(_has_repeats, ([a.text for a in variables], term_names, column_names))):
        return plain
    return codings({atom: _unmistakable(atom) for atom in variables})


def _parts(block: Block, variables: Mapping[Atom, Evaluated]) -> list[tuple[Atom, _Columns]]:
    return [
        (atom, variables[atom].reduced if reduced else variables[atom].in_full)
        for atom, reduced in block
    ]


def _coding(
    term: Product,
    blocks: list[list[tuple[Atom, _Columns]]],
    variables: Mapping[Atom, Evaluated],
    labels: Mapping[Atom, str],
) -> TermCoding:
    def in_term(atom: Atom) -> str:
        label = labels.get(atom, atom.text)
        return (
            quoted(label) if atom.kind == "name" and label == atom.text and ":" in label else label
        )

    column_names: list[str] = []
    for block in blocks:
        names = [[labels[atom] + suffix for suffix in part.suffixes] for atom, part in block]
        combinations = product(*reversed(names))  # the first variable's columns vary fastest
        column_names += [":".join(reversed(each)) if each else "Intercept" for each in combinations]
    atoms = variables_in(term)
    inputs = {v.name: v for atom in atoms for v in variables[atom].expression.computation.inputs}
    return TermCoding(
        name=":".join(map(in_term, term)) if atoms else "Intercept",
        column_names=tuple(column_names),
        variables=tuple(inputs.values()),
        products=tuple(
            tuple(replace(part.coded, name=labels[atom]) for atom, part in block)
            for block in blocks
        ),
        scale=prod(float(atom.text) for atom in term if atom.kind == "number"),
    )


def _unmistakable(atom: Atom) -> str:
    is_plain = atom.text.isidentifier() and atom.text != "Intercept"
    return atom.text if atom.kind == "code" or is_plain else quoted(atom.text)


def _has_repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)
