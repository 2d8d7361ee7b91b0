"""Parse the Python code in a formula, and give each column in it a safe name.

The columns are renamed `_column_0`, `_column_1` and so on, so that no name can be mistaken for a
keyword, a function or another column.
"""

from __future__ import annotations

import ast
import keyword
import re
import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ..outputs.errors import GLMError
from .tokens import QUOTED_NAME, STRING, quoted, shortened, unquoted
from .transforms import namespace

MOST_CHARACTERS = 20_000  # in one expression
MOST_DEPTH = 200  # operations, each on the result of the last

_WORDS = re.compile(rf"{STRING}|{QUOTED_NAME}|(?<![\w.])[^\W\d][\w.]*", re.DOTALL)
_EXPRESSION_KEYWORDS = "and or not in is if else for lambda True False None"
_MODULES = "np", "contr"
_TAKE_FUNCTIONS = "astype", "map", "apply", "agg", "transform", "pipe"
_SYNTAX_FROM_R = {
    "%in%": "Write x.isin([...]) for %in%.",
    "%%": "Write % for %%.",
    "&&": "Write & for &&.",
    "||": "Write | for ||.",
    "is.na": "Write x.isna() for is.na(x).",
    "as.": "Write x.astype(float) for as.numeric(x).",
    "!": "Write ~ for !.",
}
_PARSING = threading.Lock()  # in Python 3.11, `ast.parse` can fail if two threads are in it


@dataclass(frozen=True)
class Code:
    text: str  # with the caller's names, as it appears in results
    source: str  # with the safe names
    columns: tuple[str, ...]  # the caller's name for each safe name
    unknown: tuple[str, ...]  # names that are used as columns, but are not in the data
    is_column: bool = False  # it is just a name
    declares_column: bool = False  # it is C(k) or factor(k), for a column k
    bound_columns: tuple[str, ...] = ()  # the arguments, if it is cbind(u, v)


def safe_name(j: int) -> str:
    return f"_column_{j}"


def read_code(text: str, columns: Collection[str]) -> Code:
    if len(text) > MOST_CHARACTERS:
        raise _too_long(text, f"has more than {MOST_CHARACTERS:,} characters")
    python, words = _with_placeholders(text, columns)
    try:
        tree = syntax_tree(f"({python})")
    except (SyntaxError, ValueError) as error:
        hints = [hint for mark, hint in _SYNTAX_FROM_R.items() if mark in python]
        raise GLMError(
            f"The expression {shortened(text)!r} cannot be read as Python. "
            + " ".join(hints or ["Check its commas, and put an unusual name between backticks."])
        ) from error
    except (RecursionError, MemoryError):
        tree = None
    if tree is None or _depth(tree) > MOST_DEPTH:
        raise _too_long(text, f"is more than {MOST_DEPTH} operations deep")

    if any(map(_lacks_brackets, ast.walk(tree))):
        raise GLMError(
            f"In {shortened(text)!r}, Python would apply & or | before comparing, unlike R. Put "
            "each comparison in brackets, as in (x > 1) & (z < 3)."
        )

    renaming = _Renaming(columns, words)
    safe = renaming.visit(syntax_tree(f"({python})"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in words:
            node.id = _as_shown(words[node.id])
    code = Code(ast.unparse(tree), ast.unparse(safe), tuple(renaming.used), tuple(renaming.unknown))
    match tree:
        case ast.Name():
            return replace(code, is_column=bool(code.columns))
        case ast.Call(ast.Name("cbind"), arguments, []):
            return replace(code, bound_columns=tuple(map(ast.unparse, arguments)))
    match safe:
        case ast.Call(ast.Name("C" | "factor"), [ast.Name(), *_]):
            return replace(code, declares_column=True)
    return code


def _with_placeholders(text: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """Replace each word that Python would misread with a placeholder, and list the words."""
    words: dict[str, str] = {}
    prefix = "_word_"
    while prefix in text:
        prefix += "x"

    def replaced(match: re.Match[str]) -> str:
        word = match[0]
        if not (word[0] == "`" or word == "as.factor" or _is_misread(word, columns)):
            return word
        words[placeholder := f"{prefix}{len(words)}"] = word
        return f" {placeholder} "

    return _WORDS.sub(replaced, text), words


def _is_misread(word: str, columns: Collection[str]) -> bool:
    """Whether the word is a column such as yield or Sepal.Length, valid in R but not in Python."""
    if word[0] in "'\"" or word not in columns or word in _EXPRESSION_KEYWORDS.split():
        return False
    if "." in word:
        owner = word.partition(".")[0]
        return owner not in columns and owner not in _MODULES
    return keyword.iskeyword(word) or not word.isascii()


def _as_shown(word: str) -> str:
    """The name to show in results, with backticks only if it needs them."""
    name = unquoted(word)
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain or name == word else quoted(name)


def _lacks_brackets(node: ast.AST) -> bool:
    """Whether it is a comparison such as x > 3 & s, which Python reads as x > (3 & s)."""
    if not isinstance(node, ast.Compare):
        return False
    # A side that is in brackets starts later than the comparison, or ends earlier.
    first, *middle, last = node.left, *node.comparators
    bare = [first] if first.col_offset == node.col_offset else []
    bare += [last] if last.end_col_offset == node.end_col_offset else []
    return any(
        isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        for side in bare + middle
    )


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


def _too_long(text: str, reason: str) -> GLMError:
    return GLMError(
        f"The expression {shortened(text)!r} {reason}. Compute it beforehand, as a column of data."
    )


class _Renaming(ast.NodeTransformer):
    """Renames the columns: names in backticks, and plain names in the data that are not called."""

    def __init__(self, columns: Collection[str], words: dict[str, str]) -> None:
        self.columns, self.words = columns, words
        self.used: dict[str, str] = {}
        self.unknown: list[str] = []
        self.functions: set[ast.AST] = set()  # nodes that stand where a function is expected
        self.local: set[str] = set()  # of the lambdas and comprehensions around this node

    def column(self, name: str) -> ast.Name:
        return ast.Name(self.used.setdefault(name, safe_name(len(self.used))))

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if self.words.get(node.id) == "as.factor":
            return ast.Name("factor")
        if node.id in self.words:
            return self.column(unquoted(self.words[node.id]))
        if node.id in self.local or (node in self.functions and node.id in namespace()):
            return node
        if node.id in self.columns:
            return self.column(node.id)
        if node.id not in namespace() and node not in self.functions:
            self.unknown.append(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = node.value
        is_module = isinstance(owner, ast.Name) and owner.id in _MODULES
        if is_module and hasattr(namespace()[ast.unparse(owner)], node.attr):
            self.functions.add(owner)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
                return self.column(str(name))
            case ast.Call(ast.Name("C"), [_, *coding], keywords):
                self.functions.update(coding, [keyword.value for keyword in keywords])
            case ast.Call(ast.Attribute(attr=method), [first, *_]) if method in _TAKE_FUNCTIONS:
                self.functions.add(first)
        self.functions.add(node.func)
        return self.generic_visit(node)

    def visit_Lambda(self, node: Any) -> ast.AST:
        is_lambda = isinstance(node, ast.Lambda)
        binders = [node.args] if is_lambda else [each.target for each in node.generators]
        parts = [part for binder in binders for part in ast.walk(binder)]
        outer = self.local
        self.local = outer | {part.arg for part in parts if isinstance(part, ast.arg)}
        self.local |= {part.id for part in parts if isinstance(part, ast.Name)}
        self.generic_visit(node)
        self.local = outer
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_Lambda


def syntax_tree(expression: str) -> ast.expr:
    with _PARSING:
        return ast.parse(expression, mode="eval").body
