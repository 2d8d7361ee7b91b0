"""The structures that a formula's random terms stand for."""

from collections.abc import Sequence

from ..design.frame import RandomCoefficients
from ..design.matrix import design_of
from ..inputs.descriptions import random_terms, recoded
from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError
from ..structure.base import Structure
from ..structure.random_terms import random_effects


def structures_in(X: ArrayLike) -> list[Structure]:
    return [_structure(term) for term in random_terms(X)]


def require_same_terms(first: Sequence[RandomCoefficients], X_new: ArrayLike) -> None:
    new = random_terms(X_new)
    if _names(new) != _names(first) or any(
        recoded(old.Z.description.coding, term.Z.description.coding)
        for old, term in zip(first, new, strict=True)
    ):
        raise GLMError(
            "X_new has other random terms than the fit, or codes their variables afresh. Pass the "
            "frame of new rows itself."
        )


def _names(terms: Sequence[RandomCoefficients]) -> list[tuple[str, ...]]:
    return [(term.groups.name, *term.Z.description.names) for term in terms]


def _structure(term: RandomCoefficients) -> Structure:
    if not term.Z.variables:
        return random_effects(term.groups)
    return random_effects(term.groups, design_of(term.Z, None), correlated=term.correlated)
