"""The structures that a formula's random terms stand for."""

from ..design.frame import RandomCoefficients
from ..design.matrix import design_of
from ..inputs.interfaces import random_terms
from ..inputs.types import ArrayLike
from ..structure.base import Structure
from ..structure.random_terms import random_effects


def structures_in(X: ArrayLike) -> list[Structure]:
    return [_structure(term) for term in random_terms(X)]


def _structure(term: RandomCoefficients) -> Structure:
    if not term.Z.variables:
        return random_effects(term.groups)
    return random_effects(term.groups, design_of(term.Z, None), correlated=term.correlated)
