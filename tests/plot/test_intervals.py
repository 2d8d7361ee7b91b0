"""What the plots of intervals, regions and profiles draw."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from scipy import stats

import glm_core as glm
from glm_core.plot.canvas import ACCENT, POINTS
from tests.diagnostics.checks import DATA, R, design, fitted
from tests.helpers import close, each_close, with_constant
from tests.plot.drawn import CASES, X, Y, for_each_case, heights, legend, line, points

plot = glm.plot
K = np.array([[0, 1, 1], [0, 0, 1]])
GRID = np.array([4.0, 1, 3, 2, 6])
X_NEW = with_constant(GRID, 2 - GRID)


def se(c, K):
    return c.s * np.sqrt(np.diag(K @ c.G_inverse @ K.T))


def band(ax, label):
    return np.array([line(ax, label, after)[:, 1] for after in (0, 1)])


def shaded(ax):
    """The lower and the upper edge, from left to right."""
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    return np.array([[edge(y[x == at]) for at in np.unique(x)] for edge in (np.min, np.max)])


@for_each_case
def test_confidence_ellipse(c):
    ax, centre = plot.confidence_ellipse(c.fit, K, confidence_level=0.9), K @ c.beta
    gaps = line(ax, "Joint") - centre
    distance = (gaps @ np.linalg.inv(K @ c.G_inverse @ K.T) * gaps).sum(axis=1) / c.s**2
    each_close(distance / 2, stats.f.ppf(0.9, 2, c.df))
    close(gaps[:-1].mean(axis=0), 0)  # so it goes all the way round
    close(ax.patches[0].get_xy()[:200] - centre, gaps)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    for name, tail in [("Marginal", 0.05), ("Bonferroni", 0.025)]:
        close(line(ax, name), centre + corners * stats.t.isf(tail, c.df) * se(c, K))
    close(ax.lines[-1].get_xydata(), [centre])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("row 0 of K", "x2")


@for_each_case
def test_fitted_curve(c):
    v, order, sides = GRID / 2, GRID.argsort(), np.array([[-1], [1]])
    ax = plot.fitted_curve(
        c.fit, GRID, X_NEW, x=X[:, 1], variance=v, offset=GRID**2, confidence_level=0.9
    )
    mean, error = (X_NEW @ c.beta + GRID**2)[order], se(c, X_NEW)[order]
    t, scheffe = stats.t.isf(0.05, c.df), np.sqrt(3 * stats.f.ppf(0.9, 3, c.df))
    close(points(ax), np.delete(np.column_stack([X[:, 1], Y]), 2, axis=0))
    close(line(ax, "Fit"), np.column_stack([GRID[order], mean]))
    close(shaded(ax), mean + sides * t * error)
    close(band(ax, "Simultaneous band"), mean + sides * scheffe * error)
    close(band(ax, "Prediction"), mean + sides * t * np.sqrt(error**2 + c.s**2 * v[order]))


def test_no_prediction_interval_without_the_new_variance():
    assert "Prediction" in legend(plot.fitted_curve(CASES["ordinary"].fit, GRID, X_NEW))
    ax = plot.fitted_curve(CASES["weighted"].fit, GRID, X_NEW)
    assert legend(ax) == ["Fit", "Pointwise", "Simultaneous band"]


def test_intervals_under_a_sandwich():
    c, sides = CASES["ordinary"], np.array([[-1], [1]])
    robust, half = glm.sandwich(c.fit, "HC0"), c.G_inverse @ c.X.T * c.e
    cov, t, X_new = half @ half.T, stats.t.isf(0.025, c.df), X_NEW[GRID.argsort()]
    ax = plot.fitted_curve(robust, GRID, X_NEW, variance=1)
    assert "Prediction" not in legend(ax)
    close(shaded(ax), X_new @ c.beta + sides * t * np.sqrt(np.diag(X_new @ cov @ X_new.T)))
    segments = np.array(plot.comparisons(robust, adjust=None).collections[0].get_segments())
    close(segments[..., 0].T, c.beta + sides * t * np.sqrt(np.diag(cov)))
    gaps = line(plot.confidence_ellipse(robust, K), "Joint") - K @ c.beta
    distance = (gaps @ np.linalg.inv(K @ cov @ K.T) * gaps).sum(axis=1)
    each_close(distance / 2, stats.f.ppf(0.95, 2, c.df))


def test_intervals_under_an_estimated_sigma():
    # With a variance for each group, a mean has its own t interval, and a difference Welch's.
    group = np.arange(27) % 3 == 0
    a, b, means = Y[group], Y[~group], np.column_stack([group, ~group])
    fit = glm.fit_reml(means, Y, glm.structure.group_variances(group))
    ax = plot.fitted_curve(fit, [0, 1], np.eye(2), x=~group)
    assert "Prediction" not in legend(ax)
    own = np.transpose([stats.ttest_1samp(one, 0).confidence_interval() for one in (a, b)])
    close(shaded(ax), own, 1e-6)
    close(line(plot.confidence_ellipse(fit), "Marginal")[[0, 2]], own, 1e-6)
    welch = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    close(plot.comparisons(fit, [1, -1]).collections[0].get_segments()[0][:, 0], welch, 1e-6)


@for_each_case
def test_comparisons(c):
    K = np.array([[0, 1, 0], [0, -1, 0], [0, c.beta[2], -c.beta[1]]])  # above, below and at 0
    ax = plot.comparisons(c.fit, K, adjust="bonferroni", confidence_level=0.8)
    margin, segments = stats.t.isf(0.1 / 3, c.df) * se(c, K), ax.collections[0].get_segments()
    close(np.array(segments)[..., 0], (K @ c.beta)[:, None] + np.outer(margin, [-1, 1]))
    close(np.array(segments)[..., 1], [[0, 0], [1, 1], [2, 2]])
    close(points(ax, 1), np.column_stack([K @ c.beta, ax.get_yticks()]))
    assert [to_hex(one) == ACCENT for one in ax.collections[0].get_colors()] == [True, True, False]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["x1", "row 1 of K", "row 2 of K"]
    close(ax.lines[0].get_xdata(), [0, 0])
    key = [to_hex(one.get_color()) for one in ax.get_legend().get_lines()]
    assert dict(zip(legend(ax), key, strict=True)) == {"Excludes 0": ACCENT, "Includes 0": POINTS}


def test_a_term_is_shown_by_its_columns():
    fit = fitted("ordinary")
    ax, intervals = (
        plot.confidence_ellipse(fit, "g"),
        plot.comparisons(fit, ["g", "x"], adjust=None),
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == fit.names[2:]
    close(ax.lines[-1].get_xydata(), [fit.beta[2:]])
    assert [tick.get_text() for tick in intervals.get_yticklabels()] == [*fit.names[2:], "x"]
    close(points(intervals, 1)[:, 0], fit.beta[[2, 3, 1]])


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("weights", [None, np.arange(1.0, 7)])
def test_extrapolation(weights, constant):
    data = np.array([[1.0, 1], [5, 2], [3, 3], [6, 6], [2, 5], [4, 4]])
    new = np.array([[3, 3.5], [5.2, 2], [9, 0]])  # inside, just outside, and far outside
    columns = with_constant if constant else np.asarray
    X = columns(data)
    ax = plot.extrapolation(glm.fit(X, Y[:6], weights=weights), columns(new))
    G_inverse = np.linalg.inv(X.T * (1 if weights is None else weights) @ X)
    ellipse = columns(line(ax, "Largest leverage"))
    each_close((ellipse @ G_inverse * ellipse).sum(axis=1), (X @ G_inverse * X).sum(axis=1).max())
    close(ellipse[-1], ellipse[0])
    close(points(ax), data)
    hull = ax.patches[0].get_xy()[:-1]
    close(np.roll(hull, -hull[:, 0].argmin(), axis=0)[::2], data[[0, 3]])
    assert sorted(hull.tolist()) == sorted(data[[0, 1, 3, 4]].tolist())
    close(line(ax, "New, inside hull"), new[:1])
    close(line(ax, "New, outside hull"), new[1:])
    assert [(t.get_text(), *t.xy) for t in ax.texts] == [(str(i), *x) for i, x in enumerate(new)]


def test_box_cox():
    X, y, (estimate, low, high, top) = np.asarray(design(*"xg")), DATA.y, R["ordinary"]["box_cox"]
    ax = plot.box_cox(glm.box_cox(X, y, confidence_level=0.9))
    powers, drawn = ax.lines[0].get_data()
    sse = np.linalg.lstsq(X, np.transpose([stats.boxcox(y, p) for p in powers]), rcond=None)[1]
    close(drawn, -20 * (np.log(2 * np.pi * sse / 40) + 1) + (powers - 1) * np.log(y).sum())
    assert powers[0] < low < high < powers[-1]
    close(ax.lines[1].get_xdata(), estimate, 1e-6)
    close(heights(ax), [top - stats.chi2.ppf(0.9, 1) / 2])
    span = ax.patches[0].get_extents().transformed(ax.transData.inverted())
    close(span.intervalx, [low, high])
