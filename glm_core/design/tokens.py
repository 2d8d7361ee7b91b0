"""Split a formula into names, numbers, operators and pieces of Python."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ..outputs.errors import GLMError

MOST_CHARACTERS = 200_000
MOST_NESTING = 50  # of brackets

QUOTED_NAME = r"`(?:[^`]|``)*+`"  # a backtick in a name is written twice
STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""

_NAME = re.compile(rf"{QUOTED_NAME}|[\w.]+")
_ATTRIBUTE = re.compile(r"\.[\w.]+")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_OPERATOR = re.compile(r"\*\*|\|\||%in%|[-+*/:^~|()\[\]]")
_IN_CODE = re.compile(rf"""{QUOTED_NAME}|{STRING}|[(\[{{}}\])`'"]""", re.DOTALL)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
_HINTS = {
    "'": "Put a column's name between backticks, as in `my column`.",
    "`": "Close it with another backtick.",
    "=": 'Write "y ~ x" for a model, and put a comparison inside I().',
    ",": "Join terms with +.",
    "$": "Write the column's name alone.",
}
_HINTS['"'] = _HINTS["'"]


class Token(NamedTuple):
    kind: Literal["name", "number", "code", "operator", "end"]
    text: str  # without the backticks of a name, or the braces of code
    start: int


def tokenize(formula: str) -> Iterator[Token]:
    if len(formula) > MOST_CHARACTERS:
        raise GLMError(
            f"The formula has {len(formula):,} characters; expected at most {MOST_CHARACTERS:,}. "
            "Use the dot for all the other columns, or build X with glm.design.assemble."
        )
    at = 0
    while at < len(formula):
        if formula[at].isspace():
            at += 1
            continue
        token, at = _token_at(formula, at)
        yield token
    yield Token("end", "", at)


def _token_at(formula: str, start: int) -> tuple[Token, int]:
    """The token, and where it ends."""
    if formula[start] == "{":
        end = _after_brackets(formula, start)
        return Token("code", formula[start + 1 : end - 1], start), end
    if match := _OPERATOR.match(formula, start):
        return Token("operator", match[0], start), match.end()
    if not (match := _NAME.match(formula, start)):
        hint = "Put arithmetic and comparisons inside I(), and an unusual name between backticks."
        reason = f"{formula[start]!r} is out of place"
        raise unreadable(formula, start, reason, _HINTS.get(formula[start], hint))
    word, end = match[0], match.end()
    if word == ".":
        return Token("operator", word, start), end
    if _NUMBER.fullmatch(word):
        return Token("number", word, start), end
    while True:  # a name may go on with calls, subscripts and attributes
        if formula.startswith(("(", "["), end):
            end = _after_brackets(formula, end)
        elif attribute := _ATTRIBUTE.match(formula, end):
            end = attribute.end()
        elif end > match.end():
            return Token("code", formula[start:end], start), end
        else:
            return Token("name", unquoted(word), start), end


def _after_brackets(formula: str, start: int) -> int:
    """The position after the bracket that closes the one at `start`."""
    expected = []
    for match in _IN_CODE.finditer(formula, start):
        if (mark := match[0]) in CLOSERS:
            expected.append(CLOSERS[mark])
            _require_shallow(len(expected))
        elif len(mark) == 1 and mark != expected.pop():
            reason = f"{mark!r} is not matched"
            raise unreadable(formula, match.start(), reason, "Pair each bracket and each quote.")
        if not expected:
            return match.end()
    raise unreadable(formula, start, "a bracket is not closed", f"Add {expected[-1]!r}.")


def find_bars(tokens: list[Token]) -> tuple[set[int], list[Token]]:
    """Find where each bracket with a bar starts, and the tokens that follow a bar."""
    opened, after_bars = [-1], []  # −1 stands for the whole formula
    with_bar: set[int] = set()
    for token in tokens:
        if token.kind != "operator":
            if with_bar.intersection(opened):
                after_bars.append(token)
        elif token.text in ("|", "||"):
            with_bar.add(opened[-1])
        elif token.text in CLOSERS:
            opened.append(token.start)
            _require_shallow(len(opened) - 1)
        elif token.text in CLOSERS.values() and len(opened) > 1:
            opened.pop()
    return with_bar, after_bars


def _require_shallow(depth: int) -> None:
    if depth > MOST_NESTING:
        raise GLMError(
            f"The formula nests more than {MOST_NESTING} deep. Write it with fewer brackets, or "
            "compute a part of it as a column of data."
        )


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def unquoted(word: str) -> str:
    return word[1:-1].replace("``", "`") if word.startswith("`") else word


def shortened(text: str, around: int = 0, most: int = 80) -> str:
    """The part of a long formula that a message shows."""
    start = max(0, min(around - most // 2, len(text) - most))
    before, after = "…" * (start > 0), "…" * (start + most < len(text))
    return before + text[start : start + most] + after


def unreadable(formula: str, at: int, reason: str, remedy: str) -> GLMError:
    return GLMError(
        f"The formula {shortened(formula, at)!r} cannot be read at character {at + 1}: {reason}. "
        f"{remedy}"
    )
