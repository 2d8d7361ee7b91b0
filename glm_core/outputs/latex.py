"""Write a table as LaTeX that needs only the booktabs package."""

import re
import unicodedata
from collections.abc import Collection

from .tables import Numeral, PrintedColumn, Table, escaped, padded

_TEXT = {c: "\\" + c for c in "%_&#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # after the \\ that ends a row, this and * would be read as its options
    "*": "{*}",
}

# pdfLaTeX can set these characters only in math mode.
_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi
    rho varsigma sigma tau upsilon varphi chi psi omega"""
_SYMBOLS = "times cdot cdots pm leq geq neq approx infty surd to leftarrow partial ell mu vartheta"
_FORMULAS = {
    c: "\\" + name
    for characters, names in [
        ("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK),
        ("ΓΔΘΛΞΠΣΥΦΨΩ", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
        ("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", " ".join(f"mathrm{{{c}}}" for c in "ABEZHIKMNOPTX")),
        ("×·⋯±≤≥≠≈∞√→←∂ℓµϑ", _SYMBOLS),
    ]
    for c, name in zip(characters, names.split(), strict=True)
} | {"−": "-", "′": "'"}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_ACCENTS = {  # in text, and in a formula
    "\u0301": (r"\'", r"\acute"),
    "\u0302": (r"\^", r"\hat"),
    "\u0303": (r"\~", r"\tilde"),
    "\u0304": (r"\=", r"\bar"),
}

_CHARACTER = re.compile(f"(.)([{''.join(_ACCENTS)}]?)")
_LIGATURE = re.compile(r"([-,'])(?=\1)")


def latex(table: Table) -> str:
    """The title, a `tabular` and the notes. The user may wrap them in a `table` float."""
    printed, notes = table.laid_out(may_cut=False)
    lines = []
    if table.title:
        lines.append(rf"\noindent\textbf{{{_as_text(escaped(table.title))}}}\par\nopagebreak")
    if printed:
        lines += _tabular(printed, table.rules)
    lines += [rf"\noindent{{\footnotesize {_as_text(note)}\par}}" for note in notes]
    return "".join(f"{line}\n" for line in lines)


def _tabular(printed: list[PrintedColumn], rules: Collection[int]) -> list[str]:
    alignment = "".join(column.alignment for column in printed)
    columns = [padded(_column(column), "l") for column in printed]
    headings, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    lines = [rf"\smallskip\noindent\begin{{tabular}}{{{alignment}}}", r"\toprule", headings]
    for i, row in enumerate(rows):
        lines += [r"\midrule", row] if i == 0 or i in rules else [row]
    return [*lines, r"\bottomrule", r"\end{tabular}\par\smallskip"]


def _column(column: PrintedColumn) -> list[str]:
    """The cells of a column. Unless it is centred, invisible zeros align the decimal points."""
    plain = [e for e in column.entries if isinstance(e, Numeral) and not e.exponent]
    longest = max((e.fraction for e in plain), key=len, default="")
    zeros = "" if column.alignment == "c" else re.sub(r"\d", "0", longest)
    return [_as_number(e, zeros) if isinstance(e, Numeral) else _as_text(e) for e in column.entries]


def _as_number(number: Numeral, zeros: str) -> str:
    text = number.head.replace("<", "{<}") + number.fraction
    if number.exponent:
        text += rf"\times 10^{{{int(number.exponent[1:])}}}"
    elif missing := zeros[len(number.fraction) :]:
        text += rf"\phantom{{{missing}}}"
    after = f"{{}}^{{{number.after}}}" if number.after.startswith("*") else number.after
    return f"${text}{after}$"


def _as_text(text: str) -> str:
    composed = unicodedata.normalize("NFC", text)
    spelled = _CHARACTER.sub(lambda match: _character(*match.groups()), composed)
    return _LIGATURE.sub(r"\1{}", spelled)


def _character(c: str, accent: str) -> str:
    decomposed = unicodedata.normalize("NFD", c + accent)
    letter, marks = decomposed[0], decomposed[1:]
    if commands := _ACCENTS.get(marks):
        in_text, in_formula = commands
        if letter in _FORMULAS:
            return f"${in_formula}{{{_FORMULAS[letter]}}}$"
        if letter.isascii() and letter.isalpha():
            return f"{in_text}{{{letter}}}"
    if c in _FORMULAS:
        return f"${_FORMULAS[c]}$"
    if script := _SCRIPTS.get(unicodedata.decomposition(c).partition(" ")[0]):
        return f"{script}{{{_as_text(unicodedata.normalize('NFKC', c))}}}"
    return _TEXT.get(c, c) + accent
