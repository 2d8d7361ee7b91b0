"""Write a table as Markdown, in the pipe syntax that GitHub, Jupyter and pandoc read."""

import re

from .tables import PrintedColumn, Table, escaped, padded

_ENTITIES = {"&": "&amp;", "<": "&lt;"}  # which every parser knows, unlike "\<"

# "]" is left alone: it is harmless without its "[", and some parsers read "\[ \]" as an equation.
_MARKUP = re.compile(
    r"""[\\`*\[|~^${@&<]
    | (?<![^\W_])_ | _(?![^\W_])  # within a word it is only a character
    | :(?=//|[\w+-]+:) | (?<=www)\.  # a link or an emoji
    | (?<=-)-  # a dash
    """,
    re.VERBOSE,
)
# At the start of a paragraph, the mark of a heading, a quotation or a list.
_BLOCK = re.compile(r"^(\w+(?=[.)](?: |$))|(?=[#>+=:(%-]))")


def markdown(table: Table) -> str:
    """The title in bold, the table, and each note, with a blank line between them."""
    printed, notes = table.laid_out(may_cut=False)
    columns = map(_column, printed)
    lines = [f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)]
    title = _as_text(escaped(table.title)).strip()
    paragraphs = [_BLOCK.sub(r"\1\\", _as_text(note).strip()) for note in notes]
    blocks = [title and f"**{title}**", "\n".join(lines), *paragraphs]
    return "\n".join(f"{block}\n" for block in blocks if block)


def _column(column: PrintedColumn) -> list[str]:
    """The heading, the line that gives the alignment, and the cells."""
    texts = [_as_text(text) for text in column.aligned(" ")]
    heading, dashes, *cells = padded([texts[0], "---", *texts[1:]], column.alignment)
    start, end = {"l": (":", "-"), "c": (":", ":"), "r": ("-", ":")}[column.alignment]
    return [heading, start + "-" * (len(dashes) - 2) + end, *cells]


def _as_text(text: str) -> str:
    return _MARKUP.sub(lambda match: _ENTITIES.get(match[0], "\\" + match[0]), text)
