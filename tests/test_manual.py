"""The manual's examples run, and what it refers to exists."""

import re

import formulaic
import pandas as pd
import pytest

import glm_core as glm
from glm_core import design
from tests.helpers import ROOT, R, close, public_objects
from tests.manual import PAGES, with_fresh_output


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_is_shown(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert with_fresh_output(page, tmp_path) == text


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def anchors(page):
    """GitHub's names for the headings: lower case, no punctuation, and hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]|[²³]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_is_complete():
    listed = set(re.findall(r"^\| `([\w.]+)", read("reference.md"), re.M))
    assert listed == set(public_objects())


def test_each_equation_names_a_function_and_a_test():
    text = read("mathematics.md")
    for file, name in re.findall(r"`([\w/]+\.py)::(\w+)`", text):
        assert f"def {name}(" in (ROOT / "tests" / file).read_text(encoding="utf-8")
    functions = {name for name in glm.__all__ if name.islower() and callable(getattr(glm, name))}
    without_equation = {"check_identities", "fit_stack", "regression_table"}
    assert functions - set(re.findall(r"`(\w+)`", text)) == without_equation


SPELLINGS = re.findall(r"^\| `(.+?)` \| `(.+?)`.* \| `(.+?)`.* \|$", read("formulas.md"), re.M)


def test_every_formula_has_a_row():
    assert {row[0] for row in SPELLINGS} == set(R["formulas"])


@pytest.mark.parametrize(("in_r", "formula", "terms"), SPELLINGS)
def test_formula_spellings(in_r, formula, terms):
    d = pd.DataFrame(R["data"]["plots" if "h" in in_r else "cars"])
    names = {name: design.factor(name, d[name]) for name in "fgh" if name in d}
    names |= {"d": d, "one": design.intercept(), "x": design.covariate("x", d.get("x", d.y))}
    for X in (formulaic.model_matrix(formula, d), eval(f"assemble({terms})", vars(design) | names)):
        fit = glm.fit(X, d.y, offset=d.z if "offset" in in_r else None)
        close(fit.beta, R["formulas"][in_r]["beta"])
        close(fit.fitted, R["formulas"][in_r]["fitted"])
