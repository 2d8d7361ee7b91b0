"""Tables as Markdown and LaTeX.

The spellings of awkward names were checked with cmark-gfm, pandoc and pdfLaTeX.
"""

import numpy as np
import pytest

import glm_core as glm
from glm_core.outputs.latex import latex
from glm_core.outputs.markdown import markdown
from glm_core.outputs.tables import Marked, Table
from tests.helpers import LINE

COLUMNS = {"sum_sq": [-1234.5, 0.25, 1.5e-9], "p": [0.02876, 1.234e-20, 0.0]}
TABLE = Table("Title", COLUMNS, ("a", "b", "c"), notes=["One", "Two"], pvalues=["p"])


def test_markdown():
    assert markdown(TABLE).splitlines() == [
        "**Title**",
        "",
        "|     |       sum_sq |           p |",
        "| :-- | -----------: | ----------: |",
        "| a   | -1234.5      |     0.029   |",
        "| b   |     0.25     |     1.2e-20 |",
        "| c   |     1.50e-09 | &lt;1e-300  |",
        "",
        "One",
        "",
        "Two",
    ]


def test_latex():
    assert [" ".join(line.split()) for line in latex(TABLE).splitlines()] == [
        r"\noindent\textbf{Title}\par\nopagebreak",
        r"\smallskip\noindent\begin{tabular}{lrr}",
        r"\toprule",
        r"& sum\_sq & p \\",
        r"\midrule",
        r"a & $-1234.5\phantom{0}$ & $0.029$ \\",
        r"b & $0.25$ & $1.2\times 10^{-20}$ \\",
        r"c & $1.50\times 10^{-9}$ & ${<}1\times 10^{-300}$ \\",
        r"\bottomrule",
        r"\end{tabular}\par\smallskip",
        r"\noindent{\footnotesize One\par}",
        r"\noindent{\footnotesize Two\par}",
    ]


def test_stars_parentheses_and_rules():
    cells = np.array([Marked(2e-9, after="**"), Marked(0.5, "(", ")"), 32], object)
    table = Table("", {"A": cells}, digits=2, alignment="c", rules=[2])
    assert [" ".join(line.split()) for line in latex(table).splitlines()[:8]] == [
        r"\smallskip\noindent\begin{tabular}{c}",
        *(r"\toprule", r"A \\", r"\midrule"),
        *(r"$2.0\times 10^{-9}{}^{**}$ \\", r"$(0.50)$ \\", r"\midrule", r"$32$ \\"),
    ]
    assert markdown(table).split()[4::3] == [":----------:", r"2.0e-09\*\*", "(0.50)", "32"]


AWKWARD = [
    ("5% & #1", r"5% &amp; #1", r"5\% \& \#1"),
    ("a_b _c_", r"a_b \_c\_", r"a\_b \_c\_"),
    ("$x$ {y}", r"\$x\$ \{y}", r"\$x\$ \{y\}"),
    ("\\input\\", "\\\\input\\\\", r"\textbackslash{}input\textbackslash{}"),
    ("~a^", r"\~a\^", r"\textasciitilde{}a\textasciicircum{}"),
    ("<b>a|b", r"&lt;b>a\|b", r"\textless{}b\textgreater{}a\textbar{}b"),
    ("[1ex](b)", r"\[1ex](b)", r"{[}1ex](b)"),
    ("*`a", r"\*\`a", r"{*}\textasciigrave{}a"),
    ('a--"b', r'a-\-"b', r"a-{}-\texttt{\char34}b"),
    ("x:a:b @c", r"x\:a:b \@c", "x:a:b @c"),
    ("www.a ftp://b", r"www\.a ftp\://b", "www.a ftp://b"),
    ("a\nb", r"a\\nb", r"a\textbackslash{}nb"),
    ("1e-05", "1e-05", "1e-05"),
    ("λΣΡ m²", "λΣΡ m²", r"$\lambda$$\Sigma$$\mathrm{P}$ m\textsuperscript{2}"),
    ("β̂₁ ỹ ≤ ß", "β̂₁ ỹ ≤ ß", r"$\hat{\beta}$\textsubscript{1} \~{y} $\leq$ ß"),
]


@pytest.mark.parametrize(("text", "in_markdown", "in_latex"), AWKWARD)
def test_text_stays_text(text, in_markdown, in_latex):
    """As the title, a heading, a label, a cell and a note."""
    table = Table(text, {text: [text]}, (text,), notes=[text])
    assert markdown(table).count(in_markdown) == 5
    assert latex(table).count(in_latex) == 5


@pytest.mark.parametrize(
    ("note", "written"),
    [("# a", r"\# a"), ("  > a", r"\> a"), ("- a", r"\- a"), ("1. a", r"1\. a"), ("1.5", "1.5")],
)
def test_a_note_stays_a_paragraph(note, written):
    assert markdown(Table("", notes=[note])) == f"{written}\n"


def test_digits():
    # For this line, the slope is 0.8 with se √0.12, and its p-value is 0.104.
    test = glm.t_test(glm.fit(*LINE))
    for digits, se in [(None, "0.34641"), (2, "0.35"), (8, "0.34641016")]:
        _, _, found, _, pvalue = test.to_markdown(digits).splitlines()[-1].replace("|", "").split()
        assert (found, pvalue) == (se, "0.10")
        assert f"${se}$" in test.to_latex(digits=digits)
    assert Table("", {"x": [123456.7, 9.96]}, digits=2).text().split() == ["x", "123457", "10"]
    for digits in (0, 2.5, 18):
        with pytest.raises(glm.GLMError, match="digits is"):
            test.to_latex(digits)


def test_a_document_has_every_row_and_every_table():
    fit = glm.fit(np.ones(100), np.arange(100.0))
    assert glm.outlier_test(fit).to_latex().count(r"\\") == 101
    assert glm.outlier_test(fit).to_markdown().count("\n|") == 102
    summary = glm.summary(glm.fit(*LINE))
    assert summary.to_latex().count(r"\toprule") == 3
    assert "|\n\n**Coefficients**\n\n|" in summary.to_markdown()
