"""What every plot promises: its axes, legible names, few points, and clear refusals."""

import io
import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import glm_core as glm
from tests.helpers import GROUPS, LINE, close, with_constant
from tests.plot.drawn import X, Y, points

plot = glm.plot
AWKWARD = ["one", r"$\nonsense{$", "<b>"]
FRAME = pd.DataFrame(X, [f"$r{i}^^$" for i in range(27)], AWKWARD)
FIT = glm.fit(FRAME, pd.DataFrame({"$^^$": Y}, FRAME.index))
ARGUMENTS = {
    "added_variable": [FIT, AWKWARD[1]],
    "box_cox": [glm.box_cox(X, np.exp(Y[:, None] / 4))],
    "confidence_ellipse": [FIT, AWKWARD[1:]],
    "extrapolation": [FIT, [[1, 0, 0], [1, 2, -2]]],
    "fitted_curve": [FIT, X[:, 1], X * [1, 1, 0]],
    "leverage_vs": [FIT, AWKWARD * 9],
    "partial_residuals": [FIT, [0, 1, 0]],
    "residuals_vs": [FIT, FRAME[AWKWARD[1]]],
}


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"diagnostics", "random_effects"}))
def test_draws_on_the_given_axes_with_literal_names(name):
    figure, ax = plt.subplots()
    assert getattr(plot, name)(*ARGUMENTS.get(name, [FIT]), ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1
    figure.savefig(io.BytesIO(), format="png", dpi=40)  # mathtext would fail on the names


def test_a_caterpillar_has_literal_names():
    groups = pd.Series(AWKWARD * 9, name=AWKWARD[1])
    figure, ax = plt.subplots()
    assert (
        plot.random_effects(glm.fit_reml(X, Y, glm.structure.random_effects(groups)), ax=ax)
        is figure
    )
    figure.savefig(io.BytesIO(), format="png", dpi=40)


def with_outliers(index):
    """Rows 12, 11 and 10 are the most extreme, and almost on top of each other."""
    y = np.sin(np.arange(27.0))
    y[10:13] = 9, 9.01, 9.02
    return glm.fit(np.ones(27), pd.Series(y, index))


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (None, "12"),
        (range(100, 127), "112 (row 12)"),
        (range(26, -1, -1), "14 (row 12)"),
        (pd.date_range("2001-03-01", periods=27), "2001-03-13 (row 12)"),
        ([f"a very long name\nthat goes on and on, {i}" for i in range(27)], None),
    ],
)
def test_an_axis_of_positions_names_rows_by_both(index, first):
    fit, first = with_outliers(index), first or "a very long na…on and on, 12 (row 12)"
    for ax in (plot.cooks_distance(fit), plot.residuals_vs(fit)):
        assert (ax.texts[0].get_text(), ax.texts[0].xy[0]) == (first, 12)
    assert plot.normal_qq(fit).texts[0].get_text() == first.removesuffix(" (row 12)")


@pytest.mark.parametrize("draw", [plot.cooks_distance, plot.normal_qq])
def test_long_names_stay_apart_and_inside_at_any_size(draw):
    ax = draw(with_outliers(["W" * 12 + "12", *("M" * (i % 3 * 6) + str(i) for i in range(26))]))
    figure = pickle.loads(pickle.dumps(ax.figure))
    for size, dpi in [((4, 2.5), 50), ((9, 6), 120)]:
        figure.set(size_inches=size, dpi=dpi)
        figure.draw_without_rendering()
        ax = figure.axes[0]
        boxes = [Text.get_window_extent(text) for text in ax.texts]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        for box, text in zip(boxes, ax.texts, strict=True):
            assert all(ax.bbox.contains(*corner) for corner in box.corners())
            assert box.padded(dpi / 2).contains(*ax.transData.transform(text.xy))


def test_many_points_are_thinned_but_outliers_stay():
    x, y = np.random.default_rng(1).normal(size=(2, 50_000))
    y[123] = 40
    ax = plot.residuals_vs(glm.fit(np.ones(len(y)), y), x)
    drawn, counts = points(ax), np.exp(np.asarray(ax.collections[0].get_array()))
    assert len(drawn) < 5_000
    close(drawn[drawn[:, 1].argmax()], [x[123], 40 - y.mean()])
    order = x.argsort()
    close(drawn[:, 1], y[order][np.searchsorted(x[order], drawn[:, 0])] - y.mean())
    close(counts.sum(), len(y))


@pytest.mark.parametrize(
    ("draw", "arguments", "reason"),
    [
        (plot.diagnostics, [glm.fit(X, np.outer(Y, [1, 2]))], "one response"),
        (plot.box_cox, [glm.box_cox(X, np.outer(Y + 9, [1, 2]))], "one response"),
        (plot.box_cox, [FIT], "result of glm.box_cox"),
        (plot.extrapolation, [glm.fit(*LINE), [1, 1]], "exactly two regressors"),
        (plot.residuals_vs, [FIT, [1, 2]], "one per observation"),
        (plot.residuals_vs, [FIT, FRAME["one"][::-1]], "index of x"),
        (plot.residuals_vs, [FIT, X[:, 1] * 1j], "complex"),
        (plot.leverage_vs, [glm.streaming.fit_chunks([(X, Y)])], "streamed"),
        (plot.added_variable, [FIT, np.eye(3)], "one coefficient"),
        (plot.added_variable, [glm.fit(*GROUPS), [0, 1, 0, 0]], "not estimable"),
        (plot.added_variable, [glm.restricted_fit(FIT, [0, 1, 0]), [0, 1, 0]], "fixed"),
        (plot.partial_residuals, [FIT, [0, 1, -1]], "pick out columns"),
        (plot.partial_residuals, [FIT, np.eye(3)[1:]], "Pass x"),
        (plot.partial_residuals, [glm.fit(*GROUPS), [0, 1, 0, 0]], "aliased with others"),
    ],
)
def test_refusals_open_no_figure(draw, arguments, reason):
    with pytest.raises(glm.GLMError, match=reason):
        draw(*arguments)
    assert not plt.get_fignums()


def test_a_jackknife_needs_two_degrees_of_freedom():
    with pytest.raises(glm.GLMError, match="at least 2"):
        plot.residuals_vs(glm.fit(with_constant([0, 1, 2]), [1, 3, 2]), kind="jackknife")
