"""Decide which factors in each term are coded by contrasts, and which by all their indicators.

The indicators of a factor a span 1 + a′, where 1 is the constant and a′ stands for its contrasts.
So a:b spans 1 + a′ + b′ + a′:b′. Each term takes the pieces that no earlier term has taken, and
merges them where it can, as in b′ + a′:b′ = a:b′. This is the rule of patsy and formulaic, and it
gives the same columns in the same order.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

from ..outputs.errors import GLMError
from .grammar import Atom, Product

MOST_FACTORS = 12  # in one term
_MOST_PIECES = 10**6  # in all

Block = tuple[tuple[Atom, bool], ...]  # a product of variables, each by its contrasts or not


def blocks_of(terms: Sequence[Product], factors: Collection[Atom]) -> Iterator[list[Block]]:
    """The blocks of columns in each term. `factors` has the variables that span the constant."""
    counts = [sum(atom in factors for atom in term) for term in terms]
    if max(counts, default=0) > MOST_FACTORS or sum(2**k for k in counts) > _MOST_PIECES:
        raise GLMError(
            f"The formula crosses too many factors: at most {MOST_FACTORS} may be in one term, and "
            f"the terms may have {_MOST_PIECES:,} margins in all. Combine factors in the data."
        )
    taken: set[frozenset[Atom]] = set()
    for term in terms:
        own = [atom for atom in term if atom in factors]
        numeric = frozenset(term).difference(own)
        # Each block, as its variables and those among them that are contrasts, with its rank.
        blocks: dict[tuple[frozenset[Atom], frozenset[Atom]], int] = {}
        pieces = (frozenset(some) for k in range(len(own) + 1) for some in combinations(own, k))
        for rank, contrasts in enumerate(pieces):
            if (variables := numeric | contrasts) in taken:
                continue
            taken.add(variables)
            while margins := {
                margin: atom
                for atom in contrasts
                if (margin := (variables - {atom}, contrasts - {atom})) in blocks
            }:
                first = min(margins, key=blocks.__getitem__)
                del blocks[first]
                contrasts -= {margins[first]}
            blocks[variables, contrasts] = rank
        yield [
            tuple((atom, atom in contrasts) for atom in term if atom in variables)
            for variables, contrasts in blocks
        ]
