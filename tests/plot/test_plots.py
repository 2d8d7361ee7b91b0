import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import glm_core as glm
from tests.helpers import LINE, close, each_close, with_constant

RNG = np.random.default_rng(0)
X = with_constant(RNG.normal(size=(30, 2)) @ [[1, 0.7], [0, 1]])
Y = X @ [1, 2, 0] + RNG.normal(size=30) + 9 * (np.arange(30) == 7)
AWKWARD = ["one", r"$\nonsense{$", "<b>"]
FRAME = pd.DataFrame(X, [f"$r{i}^^$" for i in range(30)], AWKWARD)
FIT = glm.fit(FRAME, pd.DataFrame({"$^^$": Y}, FRAME.index))
ARGUMENTS = {
    "comparisons": [],
    "confidence_ellipse": [np.eye(3)[1:]],
    "extrapolation": [[[1, 0, 0], [1, 2, -2]]],
    "fitted_curve": [X[:, 1], X * [1, 1, 0]],
    "residuals_vs": [FRAME[AWKWARD[1]]],
}


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    yield
    plt.close("all")


@pytest.mark.parametrize("name", sorted(set(glm.plot.__all__) - {"diagnostics"}))
def test_draws_on_the_given_axes_with_literal_names(name):
    figure, ax = plt.subplots()
    assert getattr(glm.plot, name)(FIT, *ARGUMENTS.get(name, []), ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1
    figure.savefig(io.BytesIO(), format="png", dpi=40)  # mathtext would fail on the names


def test_six_panels_that_name_the_outlier():
    figure = glm.plot.diagnostics(
        glm.fit(X, np.where(np.arange(30) == 2, np.nan, Y), missing="drop")
    )
    assert len(figure.axes) == 6
    assert all("7" in [text.get_text() for text in ax.texts] for ax in figure.axes)


def test_what_is_drawn():
    fit = glm.fit(X, Y)
    points = glm.plot.residuals_vs_fitted(fit).collections[0].get_offsets()
    close(points, np.column_stack([fit.fitted, Y - fit.fitted]))
    h, t = glm.plot.residuals_vs_leverage(fit).lines[-1].get_data()
    each_close(t**2 * h / (3 * (1 - h)), 1)
    ellipse = with_constant(glm.plot.extrapolation(fit, X[:1]).lines[0].get_xydata())
    each_close(((ellipse @ fit.cov_unscaled) * ellipse).sum(axis=1), glm.leverage(fit).max())
    outline = glm.plot.confidence_ellipse(glm.fit(*LINE)).lines[0].get_xydata()
    each_close(glm.f_test(glm.fit(*LINE), np.eye(2), outline[9]).pvalue, 0.05, 1e-7)


def test_many_points_are_thinned_but_outliers_stay():
    x, y = np.random.default_rng(1).normal(size=(2, 200_000))
    y[123] = 40
    points = glm.plot.residuals_vs_fitted(glm.fit(with_constant(x), y)).collections[0].get_offsets()
    assert len(points) < 30_000
    assert points[:, 1].max() > 39


def test_refusals():
    with pytest.raises(glm.GLMError, match="one response"):
        glm.plot.diagnostics(glm.fit(X, np.outer(Y, [1, 2])))
    with pytest.raises(glm.GLMError, match="two independent"):
        glm.plot.extrapolation(glm.fit(*LINE), [1, 1])
    assert not plt.get_fignums()


def test_residuals_are_weighted():
    fit = glm.fit(*LINE, weights=[1, 4, 9, 4, 1])
    points = glm.plot.residuals_vs(fit).collections[0].get_offsets()
    close(points[:, 1], fit.residuals * [1, 2, 3, 2, 1])
