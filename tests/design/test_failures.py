"""Nothing vanishes in silence, and every failure is a GLMError that says what to write."""

import datetime
import itertools
import os
import random
import re

import formulaic
import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.design import factor, from_formula, marginal_means
from tests.design.data import COLUMNS, D, fitted, frame_of, with_warnings
from tests.helpers import close

DAYS = [datetime.date(2020, 1, k) for k in D.k]


def with_cell(name, row, cell):
    return D.assign(**{name: [cell if i == row else str(value) for i, value in enumerate(D[name])]})


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ a + x", D.assign(x=D.x.where(D.a == "p")), "for a, .*level 'p'.*x is missing"),
        ("y ~ a * x", D[:6], "for a, a:x, because a has only the level 'p'.$"),
        ("y ~ poly(x, 0)", D, r"no column for poly\(x, 0\)"),
        ("y ~ . - Z", D[["y", "x", "z"]], "removes Z.*nearest are 'z'"),
        ("y ~ x - z", D, r"removes z.*I\(x - z\)"),
        ("y ~ (x - 1)", D, "intercept stays"),
        ("y ~ .", D[["y"]], "dot adds no term"),
        ("y ~ x + y", D, "both sides"),
        ("y ~ x + x^2", D, r"I\(x\*\*2\)"),
        ("y ~ x * x", D, r"I\(x\*\*2\)"),
        ("y ~ x", with_cell("x", 4, "?"), r"x holds numbers as text, with '\?' at row 4"),
        ("y ~ x", with_cell("x", 0, "NA"), "'NA' at row 0"),
        ("y ~ x", with_cell("x", 5, "6,5"), "'6,5' at row 5"),
        ("y ~ a", with_cell("a", 2, "p "), "'p' and 'p '.*row 2"),
        *(
            ("y ~ day", frame_of({"y": list(D.y), "day": DAYS}, kind), "dates.*factor")
            for kind in COLUMNS
        ),
    ],
)
def test_slips_are_named(formula, data, message):
    with pytest.warns(glm.GLMWarning, match=message) as given:
        from_formula(formula, data)
    assert len(given) == 1


def test_stray_spaces_in_a_term():
    with pytest.warns(glm.GLMWarning, match="row 1"):
        factor("g", ["p", " p", "q"])


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ 0 + x - 1", D),
        ("y ~ (a + b + x)^2 - a:b", D),
        ("y ~ C(x)", with_cell("x", 4, "?")),
        ("y ~ k", with_cell("k", 4, "3+")),
        ("y ~ k", D.astype({"k": str})),
        ("y ~ C(day)", D.assign(day=DAYS)),
    ],
)
def test_what_is_meant_gets_no_warning(formula, data):
    assert with_warnings(lambda: from_formula(formula, data))[1] == ""


@pytest.mark.parametrize("seed", range(60))
def test_each_term_has_columns_or_a_warning(seed):
    draw, data = random.Random(seed), D.copy()
    name, by = draw.choice("yxz"), draw.choice("abk")
    data[name] = data[name].where(data[by] == data[by][draw.randrange(12)])
    every = [":".join(each) for k in (1, 2) for each in itertools.combinations("abxz", k)]
    added, removed = draw.sample([*every, "C(k)"], 3), draw.choice([*every, "Z"])
    formula = f"y ~ {' + '.join(added)} - {removed}"
    (X, _), warned = with_warnings(lambda: from_formula(formula, data))
    lost = ", ".join(re.findall("no column for (.*), because", warned)).split(", ")
    assert {term for term in lost if term} == set(added) - {removed} - set(X.terms)
    assert (f"removes {removed}," in warned) == (removed not in added)


WIDE = {f"x{j}": np.arange(4.0) + j for j in range(300)} | {
    f"f{j}": list("aabb") for j in range(20)
}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (x]", r"Close the bracket with '\)'"),
        ("y ~ C(a, 'q')", r"contr.treatment\('q'\)"),
        ("y ~ C(a, contr.treatment('z'))", "levels, 'p', 'q'"),
        ("y ~ log(x", r"Add '\)'"),
        ("y ~ x z", "Join terms with +"),
        ("y = x", 'Write "y ~ x"'),
        ("y ~ 'x'", "backticks"),
        ("y ~ x +", "variable is missing"),
        ("y ~ 2 * x", r"I\(2 \* x\)"),
        ("y ~ x**0.5", r"I\(x\*\*0.5\)"),
        ("y ~ x ~ z", "responses ~ terms"),
        ("y ~ I(k %in% c(1, 2))", "isin"),
        ("y ~ I(x > 1 and x < 3)", "&"),
        ("y ~ I(x > 3 & z > 3)", "each comparison in brackets"),
        ("y ~ I(x > 3 & (z > 3))", "each comparison in brackets"),
        ("y ~ I((x > 3) | k == 2)", "each comparison in brackets"),
        ("y ~ I(~k)", "x == 0"),
        ("y ~ C(pd.cut(x, 2))", "not your own variables"),
        ("y ~ I(x * Z)", "no column 'Z'"),
        ("y ~ sqrt(x, z)", "no more than 1"),
        ("y ~ x.mean()", "a value for each row"),
        ("y ~ poly(k, 3)", "distinct values, which is 3"),
        ("y ~ bs(x, df=10**9)", "up to 1000"),
        ("y ~ I(x * 9**9**9)", "cannot be evaluated"),
        ("y ~ exit(x)", "cannot be evaluated"),
        ("y ~ " + "(" * 51 + "x" + ")" * 51, "more than 50 deep"),
        ("y ~ " + "log(" * 51 + "x" + ")" * 51, "more than 50 deep"),
        ("y ~ I(" + "-" * 5000 + "x)", "200 operations"),
        ("y ~ I(" + "x + " * 10**4 + "x)", "20,000 characters"),
        ("y ~ " + "x + " * 10**6, "at most 200,000"),
        ("*".join(f"x{j}" for j in range(26)), "more than 20,000 terms"),
        (".**2", "more than 20,000 terms"),
        (":".join(f"x{j}" for j in range(51)), "more than 50 variables"),
        (":".join(f"f{j}" for j in range(20)), "at most 12"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_say_what_to_write(formula, message):
    with pytest.raises(glm.GLMError, match=message) as raised:
        from_formula(formula, D if formula.startswith("y") else WIDE)
    assert len(str(raised.value)) < 400


@pytest.mark.parametrize("formula", ["x ~ z", "log(x) ~ z", "y ~ scale(x)"])
def test_a_stray_cell_is_named_where_numbers_are_needed(formula):
    for data in (with_cell("x", 4, "?"), D.assign(x=D.x.astype(object).where(D.index != 4, "?"))):
        with pytest.raises(glm.GLMError, match=r"'\?' at row 4|row 4 has '\?'"):
            from_formula(formula, data)


def test_a_high_power_gives_the_terms():
    for power in (30, 10**30):
        assert list(from_formula(f"y ~ (a + b)**{power}", D)[0].terms)[1:] == ["a", "b", "a:b"]


def test_formulas_up_to_the_limits():
    close(fitted("y ~ I(" + "x + " * 190 + "x)", D).beta[1] * 191, fitted("y ~ x", D).beta[1])
    assert from_formula("(" * 50 + "." + ")" * 50, WIDE)[0].shape == (4, 321)
    assert from_formula(":".join(f"f{j}" for j in range(12)), WIDE)[0].shape == (4, 2**12)


@pytest.mark.parametrize("seed", range(20))
def test_the_terms_and_columns_are_those_of_formulaic(seed):
    draw = random.Random(seed)

    def terms(depth):
        if depth == 0:
            return draw.choice(["a", "b", "x", "z", "C(k)", "C(b, contr.sum)", "poly(x, 2)"])
        left, right = terms(depth - 1), terms(draw.randrange(depth))
        return f"({left}{draw.choice(['+', '+', ':', '*', '/', ' %in% '])}{right})"

    formula = draw.choice(["", "0 + "]) + terms(2) + draw.choice(["", "**2"]) + " + " + terms(1)
    X, theirs = (
        with_warnings(lambda: from_formula(formula, D))[0][0],
        formulaic.model_matrix(formula, D),
    )
    assert X.column_names == tuple(theirs.columns)
    close(X.values, theirs, 1e-14)


FUZZED = D.assign(
    x=D.x.where(D.index != 3),
    b=D.b.where(D.index != 5),
    s=D.z > 3,
    c=pd.Categorical(D.a, ["z", "q", "p"]),
    t=pd.date_range("2023-03-20", periods=12, tz="Europe/Berlin"),
    day=DAYS,
    wait=pd.to_timedelta(D.k, "D"),
    big=pd.array([None, *(10**17 + D.k[1:])], "Int64"),
    none=None,
    **{"a\x1b[0m\n": D.z / 3},
)
NAMES = [*FUZZED.columns[:-1], "`a\x1b[0m\n`"]
CONSTANTS = "Z 0 1 2 -1 0.5 1e400 'p' '\x07' [1,2] [] None TRUE contr.sum np C"
FUNCTIONS = """I C Q log exp10 sqrt poly bs cr cc scale center lag factor as.factor cbind hashed abs
np.where np.maximum np.cumsum np.column_stack np.diff contr.treatment contr.custom len list"""
METHODS = """.fillna({}) .isna() .shift({}) .astype({}) .dt.days .str.len() .cat.codes .mean() [{}]
.map({}) .values .to_frame() .isin({}) .groupby({}) .sort_values() .index"""
KEYWORDS = "df degree levels raw contrasts include_intercept spans_intercept"
OPERATORS = "+ - * / ** // % > == & | ^"
MARKS = [*"+-*/:^~|()[]{}`'\"\\,.=%#!<&0 \n\0\u202e\ud800é", "**", "%in%", "||", " if ", "lambda:"]


def fuzzed_code(draw, depth):
    def part():
        return fuzzed_code(draw, draw.randrange(depth))

    def one_of(words):
        return draw.choice(words.split())

    match draw.randrange(4) if depth else None:
        case 0 | 1:
            more = draw.choice([0, 0, 1, 2])
            keywords = ["", *(draw.choice(["", f"{one_of(KEYWORDS)}="]) for _ in range(more))]
            return f"{one_of(FUNCTIONS)}({', '.join(keyword + part() for keyword in keywords)})"
        case 2:
            return f"I({part()} {one_of(OPERATORS)} {part()})"
        case 3:
            return part() + one_of(METHODS).format(part())
    return draw.choice(NAMES) if draw.random() < 0.7 else one_of(CONSTANTS)


def fuzzed_formula(draw):
    left = fuzzed_code(draw, 1) + "~"
    formula = draw.choice(["y ~ ", "y ~ a + ", "y ~ a * ", "y ~ . - none - t - wait + ", "", left])
    formula += fuzzed_code(draw, draw.randrange(4))
    for _ in range(draw.choice([0, 0, 1, 2])):
        formula += draw.choice("++-:*/^") + fuzzed_code(draw, draw.randrange(2))
    for _ in range(draw.choice([0, 0, 0, 1, 3])):
        at = draw.randrange(len(formula) + 1)
        formula = formula[:at] + draw.choice(MARKS) + formula[at + draw.randrange(2) :]
    return formula


def outcome(formula):
    """How far it gets, and all that it says."""
    stage = 0
    try:
        X, _ = from_formula(formula, FUZZED)
        stage = 1
        assert X.shape == (12, len(X.column_names)) and repr(X)
        X.encode(FUZZED[6:9])
        marginal_means(X, "a")
    except glm.GLMError as error:
        return stage, str(error)
    return 2, ""


@pytest.mark.parametrize(
    "seed", range(200 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 2)
)
def test_any_formula_gives_a_design_or_a_plain_refusal(seed):
    draw, stages = random.Random(seed), set()
    for _ in range(500):
        formula = fuzzed_formula(draw)
        (stage, message), warned = with_warnings(lambda formula=formula: outcome(formula))
        assert (message + warned.replace(".\n", ".")).isprintable(), formula
        stages.add(stage)
    assert stages == {0, 1, 2}
