"""`plot.estimates`, and several fitted curves on one axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import stats

import glm_core as glm
from glm_core import design, plot
from tests.helpers import close
from tests.plot.drawn import heights, legend

DATA = pd.DataFrame({"arm": ["_a"] * 9 + ["b$"] * 9, "week": [1, 2, 8] * 6})
DATA["y"] = 100 + DATA.week + np.random.default_rng(0).normal(size=18)
FIT = glm.fit(*design.from_formula("y ~ arm * C(week)", DATA))
CELLS = DATA.groupby(["arm", "week"]).y
MEANS, SE = CELLS.mean().unstack().to_numpy(), np.sqrt(CELLS.var().mean() / 3)


def drawn(ax):
    """For each line, its places, estimates, lower ends and upper ends."""
    lines = []
    for dots, _, (bars,) in ax.containers:
        ends = np.array(bars.get_segments())
        close(ends[:, 0, 0], dots.get_xydata()[:, 0])
        lines.append([*dots.get_xydata().T, *ends[..., 1].T])
    return np.array(lines).swapaxes(0, 1)


def ticks(ax):
    return [tick.get_text() for tick in ax.get_xticklabels()]


def test_a_profile_has_a_line_for_each_level_of_the_second_factor():
    means = design.marginal_means(FIT, "week", "arm", at={"week": [8, 1, 2]})
    ax = plot.estimates(FIT, means, confidence_level=0.9, adjust="bonferroni")
    x, estimate, low, high = drawn(ax)
    margin = stats.t.isf(0.05 / 6, 12) * SE
    close([estimate, low, high], [MEANS, MEANS - margin, MEANS + margin])
    close(x.mean(axis=0), [1, 2, 8])
    assert (abs(x[1] - x[0] - 0.1) < 0.09).all()
    assert (ticks(ax), legend(ax)) == (["1", "2", "8"], [" _a", r" b\$"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("week", "Mean of y")
    assert ax.get_legend().get_title().get_text() == "arm"
    assert ax.get_title().splitlines() == [
        "Mean of y by week and arm",
        "90% intervals, adjusted by Bonferroni's method",
    ]
    assert len({line[0].get_color() for line in ax.containers}) == 2
    assert ax.containers[0][0].get_linestyle() == "-"
    assert ax.get_ylim()[0] > 90


def test_the_variable_along_the_axis_may_be_named():
    means = design.marginal_means(FIT, "arm", by="week")
    close(drawn(ax := plot.estimates(FIT, means))[1], MEANS.T)
    assert ticks(ax) == ["_a", r"b\$"]
    close(drawn(plot.estimates(FIT, means, "week", ax=ax.figure.add_subplot()))[1], MEANS)


def test_one_contrast_at_each_visit_is_a_profile_about_zero():
    ax = plot.estimates(FIT, design.pairwise(design.marginal_means(FIT, "arm", by="week")))
    close(drawn(ax)[:2, 0], [[1, 2, 8], MEANS[0] - MEANS[1]])
    assert (heights(ax), ax.get_ylabel(), ax.get_legend()) == ([0], r"Difference, _a - b\$", None)


def test_coefficients_go_where_x_puts_them():
    ax = plot.estimates(FIT, "C(week)", pd.Series([3, -2], name="lag"))
    close(drawn(ax)[:2, 0], [[-2, 3], MEANS[0, [2, 1]] - MEANS[0, 0]])
    assert (heights(ax), ax.get_xlabel()) == ([0], "lag")
    assert ticks(plot.estimates(FIT, "C(week)")) == ["C(week)[T.2]", "C(week)[T.8]"]


@pytest.mark.parametrize("labels", [[1, 2, 8], ["p", "q", "r"]])
def test_an_event_study_takes_its_places_from_the_design(labels):
    formula = f"y ~ C(week, contr.treatment({labels[1]!r})) | arm"
    fit = glm.fit(*design.from_formula(formula, DATA.assign(week=labels * 6)))
    ax = plot.estimates(fit, x="week", adjust="bonferroni")
    _, estimate, _, high = drawn(ax)[:, 0]
    close(estimate, MEANS.mean(axis=0) - MEANS[:, 1].mean())
    close(high - estimate, stats.t.isf(0.05 / 4, 14) * fit.se[0] * np.array([1, 0, 1]))
    assert ticks(ax) == [str(label) for label in labels]
    assert ax.collections[-1].get_offsets()[:, 1].tolist() == [0]  # the reference is hollow
    assert ax.containers[0][0].get_linestyle() == "None"
    assert ax.get_title().startswith("Coefficients of week\n")


def test_an_event_study_needs_one_coefficient_for_each_level():
    close(drawn(plot.estimates(FIT, "C(week)", "week"))[:2, 0], [[1, 2, 8], MEANS[0] - MEANS[0, 0]])
    by_sums = glm.fit(*design.from_formula("y ~ C(week, contr.sum)", DATA))
    for fit, K in [(FIT, None), (FIT, "arm"), (FIT, {"C(week)[T.2]": 2}), (by_sums, None)]:
        with pytest.raises(glm.GLMError, match="one coefficient for each"):
            plot.estimates(fit, K, "week")


def test_levels_are_named_as_in_the_tables():
    fit = glm.fit(*design.from_formula("y ~ C(dose)", DATA.assign(dose=[0, 0.5, 1] * 6)))
    means = design.marginal_means(fit, "dose")
    assert ticks(plot.estimates(fit, means)) == glm.letters(fit, means).to_dict()["name"].tolist()


@pytest.mark.filterwarnings("ignore:The standard error is NaN")
def test_an_estimate_without_an_interval_is_hollow():
    X = np.repeat(np.eye(2), [2, 16], axis=0)
    ax = plot.estimates(glm.sandwich(glm.fit(X, DATA.y), clusters=DATA.index // 2))
    close(ax.collections[-1].get_offsets(), [[0, DATA.y[:2].mean()]])


@pytest.mark.parametrize(
    ("x", "message"), [([1, 2], "expected 3"), ([1, 2, None], "missing"), ("weak", "'week'")]
)
def test_a_wrong_x_is_refused(x, message):
    with pytest.raises(glm.GLMError, match=message):
        plot.estimates(FIT, design.marginal_means(FIT, "week"), x)


@pytest.mark.parametrize("share_the_data", [True, False])
def test_two_curves_have_their_own_colours_and_one_legend(share_the_data):
    ax = None
    for _, own in DATA.groupby("arm"):
        data = DATA if share_the_data else own
        fit = glm.fit(*design.from_formula("y ~ week", data))
        ax = plot.fitted_curve(fit, [1, 8], {"week": [1, 8]}, x=data.week, ax=ax)
    assert legend(ax) == ["Fit 1", "Fit 2", "Pointwise", "Simultaneous band", "Prediction"]
    colours = [to_hex(line.get_color()) for line in ax.lines]
    first, second = colours[0], colours[-1]
    assert first != second
    assert colours == [first] * 5 + [second] * 5
    fills = [to_hex(one.get_facecolor()[0]) for one in ax.collections]
    assert fills[1:] == ([first, second] if share_the_data else [first, second, second])
    assert (fills[0] == first) != share_the_data


def profiles(n_lines, days):
    data = {"g": np.repeat(range(n_lines), len(days)), "day": days * n_lines}
    data["y"] = np.random.default_rng(0).normal(size=len(data["g"]))
    fit = glm.fit(*design.from_formula("y ~ C(g) + C(day)", data))
    return plot.estimates(fit, design.marginal_means(fit, "day", "g"))


def test_lines_of_one_colour_differ_in_their_dashes():
    lines = [dots for dots, _, _ in profiles(24, [1, 2]).containers]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 24


def test_two_close_days_do_not_make_the_bars_overprint():
    x = drawn(profiles(3, [29, 36, 43, 44, 50, 57]))[0]
    close(x.mean(axis=0), [29, 36, 43, 44, 50, 57])
    assert np.diff(x.ravel("F")).min() > 0.3
