"""Parse a formula into its responses and terms, by the rules of Wilkinson and Rogers (1973).

    formula     = [responses "~"] sum ["|" groups]
    sum         = products, joined by + and −
    product     = interactions, joined by *, / and %in%
    interaction = powers, joined by :
    power       = operand, perhaps with ** or ^ and a whole number
    operand     = a name, a number, code, the dot, a sum in brackets, or a random term
    random term = "(" sum "|" groups ")", or the same with "||"
    groups      = a sum of variables and their interactions

Each rule is a method that gives a set of terms. The order of the terms is formulaic's.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from ..inputs.labels import listing, nearest
from ..outputs.errors import GLMError, warn
from .safe_code import Code, read_code
from .tokens import CLOSERS, Token, find_bars, shortened, tokenize, unreadable

MOST_TERMS = 20_000
MOST_VARIABLES = 50  # in one term
_MOST_WORK = 10**6  # terms formed on the way, repeats included
_VARYING_SLOPE = re.compile(r"\w+\[\[?[^\W\d].*\]")  # fixest's firm[x]


class Atom(NamedTuple):
    """One item in a term: a column's name, an expression, or a number that scales the term."""

    kind: str  # as for its token, or "random" for a whole term such as (x | g)
    text: str


Product = tuple[Atom, ...]
Terms = dict[frozenset[Atom], Product]  # a:b and b:a are one term, written as it first appears

ONE = Atom("number", "1")


class ParsedRandomTerm(NamedTuple):
    """A random-effects term: the terms before the bar, and the grouping factor after it."""

    terms: tuple[Product, ...]
    groups: Product
    correlated: bool


@dataclass(frozen=True)
class Formula:
    responses: list[Atom]
    terms: list[Product]  # in order of degree
    code: dict[Atom, Code]  # of each atom that is an expression
    absorbed: list[Product]  # if there are any, the terms have an intercept for them to absorb
    random: list[ParsedRandomTerm]

    def columns_in(self, atom: Atom) -> tuple[str, ...]:
        return self.code[atom].columns if atom.kind == "code" else (atom.text,)


def variables_in(term: Product) -> Product:
    return tuple(atom for atom in term if atom.kind != "number")


def _alone(*atoms: Atom) -> Terms:
    return {frozenset([atom]): (atom,) for atom in atoms}


def _written(term: Product) -> str:
    return ":".join(atom.text for atom in term)


class Parser:
    """A recursive-descent parser. `columns` holds the names of the columns in the data."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns = text, columns
        self.tokens = list(tokenize(text))
        self.position = self.work = 0
        self.result = Formula([], [], {}, [], [])
        self.brackets_with_bar, after_bars = find_bars(self.tokens)
        self.group_columns = {token.text for token in after_bars if token.kind == "name"}
        for token in (token for token in after_bars if token.kind == "code"):
            self.group_columns.update(read_code(token.text, columns).columns)
        self.random_atoms: dict[tuple[ParsedRandomTerm, ...], Atom] = {}  # by what they stand for
        self.absent: list[Product] = []  # terms that were removed, but were not there
        self.mistakes: list[str] = []

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *operators: str) -> str | None:
        """If the next token is one of these operators, consume and return it."""
        if self.next.kind != "operator" or self.next.text not in operators:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def error(self, reason: str, remedy: str) -> GLMError:
        return unreadable(self.text, self.next.start, reason, remedy)

    # The rules

    def formula(self) -> Formula:
        if any(token[:2] == ("operator", "~") for token in self.tokens):
            self.responses()
        terms = _alone(ONE) if self.next.kind == "end" else self.sum(_alone(ONE))
        has_intercept = frozenset([ONE]) in terms
        if self.take("|"):
            self.result.absorbed.extend(self.groups())
            terms = _alone(ONE) | terms
        if self.next.kind != "end":
            raise self.unexpected()
        random = [each for each, atom in self.random_atoms.items() if frozenset([atom]) in terms]
        self.result.random.extend(dict.fromkeys(term for each in random for term in each))
        for each in random:
            del terms[frozenset([self.random_atoms[each]])]
        self.result.terms.extend(self.checked(terms))
        for atom in self.result.responses:
            if frozenset([atom]) in terms:
                self.mistakes.append(
                    f"{atom.text} is on both sides of the formula, so it predicts itself. "
                    "Remove it from one side."
                )
        self.warn_of_mistakes(has_intercept)
        return self.result

    def responses(self) -> None:
        """Parse responses joined by +. Other arithmetic is refused, as R would compute it."""
        for token in self.tokens:
            if token[:2] == ("operator", "~"):
                break
            if token.kind == "number" or (token.kind == "operator" and token.text not in "+()[]"):
                raise GLMError(
                    f"The left side of {shortened(self.text)!r} contains {token.text!r}, but "
                    "arithmetic is not allowed there. Put a computed response inside I(), as in "
                    '"I(after - before) ~ x". Put a name that is a number between backticks.'
                )
        terms = {} if self.next[:2] == ("operator", "~") else self.sum({})
        if not self.take("~"):
            raise self.unexpected()
        for (atom,) in terms.values():
            # R's cbind(u, v) is u + v.
            parts = self.result.code[atom].bound_columns if atom.kind == "code" else ()
            self.result.responses.extend([self.expression(part) for part in parts] or [atom])

    def sum(self, terms: Terms) -> Terms:
        """Add terms with + and remove them with −. Adding 0 removes the intercept."""
        while True:
            removes = False
            while sign := self.take("+", "-"):
                removes ^= sign == "-"
            if self.next[:2] == ("number", "0"):
                self.position += 1
                removes, operand = not removes, _alone(ONE)
            else:
                operand = self.product()
            self.count(len(operand))
            for key, term in operand.items():
                if not removes:
                    terms.setdefault(key, term)
                elif terms.pop(key, None) is None:
                    self.absent.append(term)
            self.require_few(terms)
            if self.next[:2] not in (("operator", "+"), ("operator", "-")):
                return terms

    def product(self) -> Terms:
        terms = self.interaction()
        while operator := self.take("*", "/", "%in%"):
            other = self.interaction()
            if operator == "*":
                terms = self.joined(terms, other, self.crossed(terms, other))
                continue
            outer, inner = (terms, other) if operator == "/" else (other, terms)
            every = tuple(dict.fromkeys(atom for term in outer.values() for atom in term))
            if not every:
                raise self.error("there is nothing to nest in", "Write a / b for b within a.")
            terms = self.joined(outer, self.crossed({frozenset(every): every}, inner))
        return terms

    def interaction(self) -> Terms:
        terms = self.power()
        while self.take(":"):
            terms = self.crossed(terms, self.power())
        return terms

    def power(self) -> Terms:
        base = self.operand()
        if not self.take("**", "^"):
            return base
        exponent = [_written(term) for term in self.operand().values()]
        if len(exponent) != 1 or not exponent[0].isdecimal() or float(exponent[0]) == 0:
            remedy = "Write (a + b + c)**2 for all pairs, and I(x**0.5) for a power of x."
            if self.group_columns.issuperset(exponent):
                remedy = "Write a:b for the combinations of two factors."
            raise self.error("a power of terms must be a positive whole number", remedy)
        terms = base
        # Powers beyond the number of terms add nothing. A single term is crossed once, to warn.
        for _ in range(int(min(float(exponent[0]), max(len(base), 2))) - 1):
            terms = self.crossed(terms, base)
        return terms

    def operand(self) -> Terms:
        if bracket := self.take("(", "["):
            start = self.tokens[self.position - 1].start
            terms = self.random_term(start) if start in self.brackets_with_bar else self.sum({})
            if not self.take(CLOSERS[bracket]):
                raise self.unexpected(closer=CLOSERS[bracket])
            return terms
        if self.take("."):
            return self.dot()
        kind, text, _ = self.next
        if kind in ("operator", "end") or (kind, text) == ("number", "0"):
            raise self.error("a variable is missing", 'Write terms such as "y ~ 0 + a * b + x".')
        self.position += 1
        return _alone(self.expression(text) if kind == "code" else Atom(kind, text))

    def random_term(self, start: int) -> Terms:
        """Parse (x | g), which has an implicit intercept as in lme4. (1 | a/b) gives two terms."""
        terms = tuple(self.checked(self.sum(_alone(ONE))))
        if not (bar := self.take("|", "||")):
            raise self.unexpected()
        if not terms:
            raise self.error(
                "the random term has neither an intercept nor a slope",
                "Write (1 | g) or (0 + x | g).",
            )
        each = tuple(
            ParsedRandomTerm(terms, groups, correlated=bar == "|") for groups in self.groups()
        )
        written = " ".join(self.text[start : self.next.start + 1].split())
        return _alone(self.random_atoms.setdefault(each, Atom("random", written)))

    def groups(self) -> list[Product]:
        remedy = "After a bar, name factors, as in firm + year, or write a:b for combinations."
        if self.next.kind == "number":
            raise self.error("a number follows the bar", remedy)
        first = self.position
        groups = self.checked(self.sum({}))
        for token in self.tokens[first : self.position]:
            if token.kind == "code" and _VARYING_SLOPE.fullmatch(token.text):
                remedy = "For a separate slope in each level, write x:firm before the bar."
            elif token.kind != "number" and token[:2] != ("operator", "."):
                continue
            reason = f"{shortened(token.text)!r} cannot follow a bar"
            raise unreadable(self.text, token.start, reason, remedy)
        if not groups:
            raise self.error("no factor is left after the bar", remedy)
        return groups

    def dot(self) -> Terms:
        """Expand the dot to every column that is used neither on the left side nor after a bar."""
        used = {name for atom in self.result.responses for name in self.result.columns_in(atom)}
        used |= self.group_columns
        terms = _alone(*(Atom("name", name) for name in self.columns if name not in used))
        self.count(len(self.columns))
        if not terms:
            self.mistakes.append("The dot adds no term, as the left side uses every column.")
        return terms

    def expression(self, text: str) -> Atom:
        code = read_code(text, self.columns)
        if code.is_column:
            return Atom("name", code.columns[0])
        atom = Atom("code", code.text)
        self.result.code[atom] = code
        return atom

    def unexpected(self, closer: str | None = None) -> GLMError:
        kind, text, _ = self.next
        if kind != "operator":
            if kind == "end":
                return self.error("a bracket is not closed", f"Add {closer!r}.")
            remedy = "Join terms with +, and put a name that has a space between backticks."
            return self.error(f"there is no operator before {shortened(text)!r}", remedy)
        if text in ("|", "||"):
            remedy = (
                'Write "responses ~ terms | factors" to absorb factors, and (x | g) or (x || g) '
                "in brackets for random effects. Instrumental variables are not supported."
            )
        elif closer:
            remedy = f"Close the bracket with {closer!r}."
        else:
            remedy = 'Write "responses ~ terms", with arithmetic inside I().'
        return self.error(f"{text!r} is out of place", remedy)

    # Sets of terms

    def crossed(self, left: Terms, right: Terms) -> Terms:
        self.count(len(left) * len(right))
        if len(left) == 1 and left.keys() == right.keys() and frozenset([ONE]) not in left:
            name = _written(*left.values())
            self.mistakes.append(
                f"In a formula, {name} crossed with itself is just {name}, and so is {name}^2. "
                f"For its square, write I({name}**2)."
            )
        terms: Terms = {}
        for first_key, first in left.items():
            for second_key, second in right.items():
                if (key := first_key | second_key) not in terms:
                    terms[key] = tuple(dict.fromkeys(first + second))
                    if len(key) > MOST_VARIABLES:
                        raise _too_large(f"a term of more than {MOST_VARIABLES} variables")
            self.require_few(terms)
        return terms

    def joined(self, *parts: Terms) -> Terms:
        terms: Terms = {}
        for part in parts:
            self.count(len(part))
            for key, term in part.items():
                terms.setdefault(key, term)
        self.require_few(terms)
        return terms

    def require_few(self, terms: Terms) -> None:
        if len(terms) > MOST_TERMS:
            raise _too_large(f"more than {MOST_TERMS:,} terms")

    def count(self, work: int) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            raise _too_large(f"more than {_MOST_WORK:,} terms, counting repeats")

    # Checks of the whole

    def checked(self, terms: Terms) -> list[Product]:
        """Refuse misplaced random terms and numbers, and return the terms in order of degree."""
        for atom in (atom for term in terms.values() for atom in term if atom.kind == "random"):
            raise GLMError(
                f"The random term {shortened(atom.text)} is part of another term. Join it to the "
                "others with +, as in y ~ x + (x | g) + (1 | a:b)."
            )
        seen: dict[frozenset[Atom], Product] = {}
        for term in terms.values():
            if len(term) == 1 and term[0].kind == "number" and term != (ONE,):
                number = shortened(term[0].text)
                raise GLMError(
                    f"The formula has the number {number} as a term. Write I({number} * x) for "
                    f"arithmetic, and `{number}` for a column of that name."
                )
            if (other := seen.setdefault(frozenset(variables_in(term)), term)) != term:
                raise GLMError(
                    f"The terms {_written(other)} and {_written(term)} differ only by a number. "
                    "Keep one of them, and put arithmetic inside I()."
                )
        return sorted(terms.values(), key=lambda term: len(variables_in(term)))

    def warn_of_mistakes(self, has_intercept: bool) -> None:
        for mistake in dict.fromkeys(self.mistakes):
            warn(mistake)
        if (ONE,) in self.absent and has_intercept:
            warn(
                "The intercept stays in the model, because 0 and - 1 have no effect inside "
                "brackets. Put them outside."
            )
        # The dot leaves out the groups, which R's users remove from it.
        harmless = {(ONE,), *((Atom("name", name),) for name in self.group_columns)}
        absent = list(dict.fromkeys(term for term in self.absent if term not in harmless))
        if not absent:
            return
        names = (atom.text for term in absent for atom in term if atom.kind == "name")
        if (unknown := next((name for name in names if name not in self.columns), None)) is None:
            remedy = "Add a term before you remove it. For a difference, write I(x - z)."
        else:
            remedy = f"data has no column {unknown!r}. {nearest(unknown, self.columns)}"
        removed = listing([_written(term) for term in absent])
        warn(f"The formula removes {removed}, which was never among its terms. {remedy}")


def _too_large(what: str) -> GLMError:
    return GLMError(
        f"The formula has {what}. Limit the order of its interactions, as in (a + b + c)**2, or "
        "build X as an array."
    )
