"""An expression sees the column that the user sees, and means follow the model."""

import datetime
import pickle
import random

import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from glm_core.design import from_formula, group_means, marginal_means
from tests.design.data import D, as_printed, fitted, means
from tests.helpers import close


def without(name, row=3):
    return D.assign(**{name: D[name].where(D.index != row)})


def column(text, data):
    return from_formula(f"{text} ~ 1", data)[1].to_numpy()


def test_booleans_are_counted():
    data = D.assign(s=D.x > 3, t=D.z > 3)
    close(fitted("y ~ I(s + t)", data).beta, [3.4, 5.68])
    s, t = 1.0 * data.s, 1.0 * data.t
    for text, expected in {
        "s - t": s - t,
        "-s": -s,
        "np.add(s, t)": s + t,
        "exp(s)": np.e**s,
    }.items():
        close(column(f"I({text})", data), expected, 1e-15)


def test_exp10_and_the_base_of_a_logarithm():
    close(column("exp10(x - 3)", D), 10.0 ** (D.x - 3), 1e-15)
    close(column("log(x, 2)", D), np.log2(D.x), 1e-15)


def test_a_lag_does_not_jump_a_gap():
    close(fitted("y ~ lag(b)", without("b")).beta, [10.2, 2.6])
    close(column("I(~lag(x > 3))", D), (1.0 * (D.x <= 3)).shift())


def test_a_gap_that_is_filled():
    X, y = from_formula("y ~ I(x.fillna(0)) + I(x.isna())", without("x"))
    as_printed(glm.fit(X, y).beta, [2.322799, 1.905192, 6.677201])
    close(X.encode({"x": [None, 2]}).values, [[1, 0, 1], [1, 2, 0]])
    with pytest.raises(glm.GLMError, match="missing value"):
        from_formula("y ~ x", D)[0].encode({"x": [None, 2]})


@pytest.mark.parametrize("data", [D, without("x")])
def test_a_gap_is_not_filled_from_the_other_new_rows(data):
    with pytest.raises(glm.GLMError, match="depends on other rows"):
        from_formula("y ~ I(x.fillna(x.mean()))", data)[0].encode({"x": [None, 2, 4]})


@pytest.mark.parametrize(
    "text",
    [
        "I(x > 3)",
        "I(~(x > 3))",
        "I(x > np.median(x))",
        "np.where(x > 3, 1.0, 0.0)",
        "np.digitize(x, [2, 5])",
        "np.select([x > 3, x <= 3], [1.0, 2.0])",
        "x.isin([1, 2])",
        "x.astype(int)",
        "{[1.0 if v > 3 else 0.0 for v in x]}",
        "scale(x)",
        "bs(x, df=3, degree=0)",
        "I(b == 'u')",
        "b.str.startswith('u')",
        "b.astype('category').cat.codes",
    ],
)
def test_what_is_made_of_a_missing_value_is_missing(text):
    data = without("x").assign(b=without("b").b)
    found = column(text, data)
    assert np.isnan(found[3]).all()
    close(np.delete(found, 3, axis=0), column(text, data.drop(3)), 1e-15)


def test_a_missing_value_that_does_not_matter():
    """As in R, where NA | TRUE is TRUE, and ifelse looks at one of its choices."""
    assert column("I((x > 3) | (z == 3))", without("x"))[3] == 1
    assert column("np.where(z == 3, 7, x)", without("x"))[3] == 7


def test_integers_are_exact_and_never_wrap():
    data = {"id": [10**17 + 1, 10**17 + 2, None], "year": np.array([1990, 2000, 2010], np.int16)}
    close(column("I(id % 10)", data), [1, 2, np.nan])
    years = 1.0 * data["year"]
    for text, expected in {
        "I(year**7)": years**7,
        "year.pow(7)": years**7,
        "I(year**-1)": 1 / years,
        "np.reciprocal(year)": 1 / years,
        "I(year & 3)": [2, 0, 2],
        "I(year.astype(str).str.len())": [4, 4, 4],
    }.items():
        close(column(text, data), expected, 1e-15)
    close(column("poly(year, 7, raw=TRUE)", data)[:, -1], years**7, 1e-15)


def test_the_index_is_the_frames():
    data = D.set_index(["a", "k"])
    close(column("x.groupby(level=0).shift()", data), data.x.groupby(level=0).shift())
    with pytest.raises(glm.GLMError, match="another order"):
        column("x.groupby(b).rolling(2).mean()", D)


def test_the_spellings_of_r():
    X, y = from_formula("cbind(sqrt(y), z) ~ factor(k) + as.factor(b)", D)
    assert X.column_names[1:] == ("factor(k)[T.2]", "factor(k)[T.3]", "as.factor(b)[T.v]")
    close(X.values, np.column_stack([np.ones(12), D.k == 2, D.k == 3, D.b == "v"]))
    close(y, np.column_stack([np.sqrt(D.y), D.z]))


def test_names_of_columns_are_as_released():
    data = D.assign(day=[datetime.date(2020, 1, k) for k in D.k])
    X = from_formula("0 + C(k - 1) + C(day) + C(k.astype(int)) + 2:b", data)[0]
    assert {"C(k - 1)[1.0]", "C(day)[T.2020-01-02]", "C(k.astype(int))[T.2]"} <= {*X.column_names}
    close(from_formula("0 + 3:a", D)[0][0], [3, 0])


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("C(k) + C(k - 1)", "C(k - 1)[T.2]"),
        ("C(k - 1) + C(k)", "C(k - 1)[T.2.0]"),
        ("C(k) + C(k + x)", "C(k + x)[T.11.0]"),
        ("C(k) + C(x) + C(k + x)", "C(k + x)[T.11]"),
        ("C(abs(k))", "C(abs(k))[T.3]"),
        ("k.astype('category')", "k.astype('category')[T.3]"),
        ("I((x > 3) * (z > 3))", "I((x > 3) * (z > 3))[T.True]"),
        ("I(a.cat.codes)", "I(a.cat.codes)"),
        ("I(x.index)", "I(x.index)"),
    ],
)
def test_more_names_are_as_released(formula, name):
    assert name in from_formula(formula, D)[0].column_names


def test_a_product_of_booleans_is_their_conjunction():
    both = np.array([0, 0, 0, np.nan, 0, 1, 0, 1, 0, 1, 1, 1])
    close(column("I((x > 3) * (z > 3))", without("x")), both)
    close(column("I(~((x > 3) * (z > 3)))", without("x")), 1 - both)
    close(column("I((x > 3) * (z > 3) + (z > 3))", without("x")), both + (D.z > 3))


def test_brackets_decide_between_a_comparison_and_a_mask():
    close(column("I((k & 1) == 1)", D), [1, 0, 1] * 4)
    close(column("I(1 == (k & 1))", D), [1, 0, 1] * 4)


def test_text_has_the_codes_of_its_levels_in_new_rows():
    close(from_formula("I(a.cat.codes)", D)[0].encode({"a": ["q"]}).values, [[1, 1]])


@pytest.mark.parametrize("shaped", [pd.DataFrame, lambda ids: np.array(ids)[:, None]])
def test_a_matrix_of_one_column_keeps_its_integers(shaped):
    ids = [10**17, 10**17 + 1, 10**17 + 2]
    close(from_formula("0 + C(g)", {"g": shaped(ids)})[0].values, np.eye(3))


def test_means_where_an_expression_has_no_value():
    formula = "y ~ a + I(x.map({1: 0, 2: 1, 3: 1, 4: 2, 5: 2, 6: 3, 7: 3, 8: 4, 9: 4}))"
    with pytest.raises(glm.GLMError, match=r"no finite value.*`at`"):
        means(formula, D)


# From car::Anova(type = 3) with contr.sum, on the rows of the test below.
TYPE_THREE = {
    "y ~ a + b + a:c + b:c": [1.194302, 0.017672, 3.727201, 0.686502],
    "y ~ a + b + a:c + b:c + a:b:c": [1.300990, 0.038405, 3.498274, 0.822764, 2.607116],
    "y ~ a + b + a:x + b:x": [0.762978, 2.660848, 0.794771, 3.167062],
}


@pytest.mark.parametrize("formula", TYPE_THREE)
@pytest.mark.parametrize("order", [1, -1])
def test_type_three_where_two_terms_share_a_margin_that_is_absent(formula, order):
    i = np.arange(41)
    factors = {"a": i % 3, "b": i // 3 % 2, "c": i // 6 % 3}
    data = {name: pd.Categorical(order * level) for name, level in factors.items()}
    fit = fitted(formula, data | {"y": np.sin(i**2), "x": 2 + np.cos(i)})
    as_printed(glm.anova(fit, kind=3).sum_sq, TYPE_THREE[formula])


@pytest.mark.parametrize("formula", ["a + b + a:x + b:x", "a + b + a:c + b:c"])
def test_type_three_warns_of_an_absent_margin_in_a_plain_matrix(formula):
    i = np.arange(41)
    factors = {"a": i % 3, "b": i // 3 % 2, "c": i // 6 % 3}
    data = {name: pd.Categorical(level) for name, level in factors.items()} | {"x": np.cos(i)}
    X = from_formula(formula, data)[0]
    with pytest.warns(glm.GLMWarning, match="share '[xc]', which is not a term"):
        glm.anova(glm.fit(X.values, np.sin(i**2)), X.terms, kind=3)


def random_frame(rng, n=30):
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 9, n),
            "k": rng.integers(-3, 9, n),
            "s": rng.random(n) > 0.4,
            "a": rng.permutation(np.resize(["p", "q", "q"], n)),
            "b": rng.permutation(np.resize(["u", "vv", "vv", "w w"], n)),
            "c": pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "mid", "hi"], ordered=True),
            "wait": pd.to_timedelta(rng.integers(0, 500, n), "h"),
            "y": rng.normal(size=n),
        }
    )
    data["t"] = pd.Timestamp("2023-03-20", tz="Europe/Berlin") + data.wait
    data["gappy"] = data.x.round().where(np.arange(n) % 7 != 3)
    data["label"] = data.b.where(np.arange(n) % 5 != 2)
    return data.set_index(rng.permutation(n))


FROM_LABELS = [
    "b.str.len()",
    "(a + b).str.len()",
    "a.map({'p': 1, 'q': 4})",
    "c.cat.codes",
    "s.astype(float)",
    "wait.dt.days",
    "t.dt.hour",
    "(t - t.min()).dt.total_seconds()",
    "gappy.fillna(0)",
    "gappy.interpolate()",
    "np.nan_to_num(gappy)",
    "(1 * np.isnan(gappy))",
    "np.where(gappy.isna(), -1, gappy)",
    "label.fillna('none').str.len()",
]
NUMBERS = [*FROM_LABELS, "x", "k", "gappy", "k.astype(str).str.len()", "label.shift().str.len()"]
OPERATIONS = ["({} + {})", "({} * {})", "({} - 2 * {})", "np.fmax({}, {})", "({} % 3 + abs({}))"]
ON_A_SERIES = ["", ".shift()", ".diff()", ".cumsum()", ".groupby(a).transform('mean')", ".rank()"]


@pytest.mark.parametrize("seed", range(60))
def test_an_expression_gives_what_it_gives_on_the_frame(seed):
    draw, data = random.Random(seed), random_frame(np.random.default_rng(seed))
    text = draw.choice(OPERATIONS).format(*draw.sample(NUMBERS, 2))
    text = f"({text} + 0 * x){draw.choice(ON_A_SERIES)}"
    expected = eval(text, {"np": np}, dict(data.items()))
    for frame in (data, data.convert_dtypes()):
        close(column(f"I({text})", frame), expected, 1e-14)


# Means


def test_a_factor_made_from_a_number():
    close(means("y ~ a + C(k - 1)", D), [41 / 6, 85 / 6])
    close(means("y ~ a + C(k - 1)", D, "k"), D.groupby("k").y.mean())


def test_a_number_made_from_a_duration():
    data = D.assign(wait=pd.to_timedelta(D.x, "D"))
    close(means("y ~ a + I(wait.dt.days)", data).round(3), [8.976, 12.024])
    X = pickle.loads(pickle.dumps(from_formula("y ~ I(wait.dt.days)", data)[0]))
    close(X.encode({"wait": [datetime.timedelta(40)]}).values, [[1, 40]])


FACTORS = [
    "C(k - 1)",
    "C(k // 4)",
    "C(x > 4)",
    "C(b == 'u')",
    "C(t.dt.day // 16)",
    "np.where(x > 3, 'hi', 'lo')",
    "I(gappy.isna())",
    "label.fillna('none')",
    "C(x > x.median())",
]


@pytest.mark.parametrize("seed", range(30))
def test_means_are_those_of_the_same_columns_made_beforehand(seed):
    draw, data = random.Random(seed), random_frame(np.random.default_rng(seed), 80)
    data.loc[draw.randrange(80), "y"] = np.nan
    data["g"] = np.resize(list("lmn"), 80)
    factor = draw.choice(FACTORS)
    sharing = [name for name in ("b", "t", "gappy", "label") if name in factor.replace(".dt", "")]
    number = draw.choice([n for n in FROM_LABELS if not any(name in n for name in sharing)])
    names = {"np": np, "C": lambda x: x, "I": lambda x: x} | dict(data.items())
    made = data.assign(f=eval(factor, names), u=eval(number, names))
    template = draw.choice(["y ~ g + {} + {}", "y ~ g + {0} + g * {1}"])
    found = fitted(template.format(factor, f"I({number})"), data)
    expected = fitted(template.format("C(f)", "u"), made)
    close(marginal_means(found, "g").values, marginal_means(expected, "g").values)


def test_a_variable_that_is_asked_about_is_followed():
    data = D.assign(s=D.z > 3, b=without("b").b)
    X = from_formula("a + C(x > 4) + I(x * s) + b.fillna('none')", data)[0]
    K = marginal_means(X, "x", at={"x": [3, 6]})
    close(K[:, [2, 3]], [[0, 3 * data.s.mean()], [1, 6 * data.s.mean()]])
    assert group_means(X, "b").labels == ("u", "v", "None")


def test_means_by_a_factor_that_the_formula_makes():
    close(means("y ~ C(x > 4)", D, "C(x > 4)"), D.groupby(D.x > 4).y.mean())


def test_what_depends_on_other_rows_has_its_own_mean():
    close(means("y ~ a + I(x - x.mean())", D), means("y ~ a + x", D))
    with pytest.raises(glm.GLMError, match="depends on other rows"):
        means("y ~ a + I(x - x.mean())", D, at={"x": 2})


def test_a_covariate_of_zeros_and_ones_is_a_number():
    X = from_formula("a + v", D.assign(v=1 * (D.b == "v")))[0]
    close(marginal_means(X, "a")[:, 2], [7 / 12, 7 / 12])
