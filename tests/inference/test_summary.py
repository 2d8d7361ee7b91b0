"""R² about zero, and the analysis of variance of a saturated model."""

import json
from itertools import product

import numpy as np
import pytest

import glm_core as glm
from tests.helpers import GROUPS, LINE, ROOT, close, each_close

R = json.loads((ROOT / "tests/data/comparisons.json").read_text())


def test_r_squared_about_zero():
    X = np.array(R["g"])[:, None] == np.arange(1, 7)
    table = glm.summary(glm.fit(X, R["y"], weights=1 + np.abs(R["x"])), about_zero=True)
    F = table.overall
    found = [table.r_squared, table.r_squared_adj, F.statistic, F.df_num, F.df_den]
    each_close(found, R["about_zero"])
    assert "R-squared (uncentred)" in repr(table)
    close(glm.summary(glm.fit(*GROUPS), about_zero=True).r_squared, 1 - 12 / 270)
    # With the slope held at 1, SSE is 4.
    held = glm.restricted_fit(glm.fit(*LINE), [0, 1], 1)
    close(glm.summary(held, about_zero=True).r_squared, 1 - 4 / 55)


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_a_saturated_model_has_sums_of_squares(kind):
    c, b, a = np.array(list(product([-1, 1], repeat=3))).T
    X = np.column_stack([a * a, a, b, c, a * b, a * c, b * c, a * b * c])
    table = glm.anova(glm.fit(X, [60, 72, 54, 68, 52, 83, 45, 80]), kind=kind)
    close(table.sum_sq, R["saturated"])
    assert np.isnan([table.statistic, table.pvalue, table.critical_value()]).all()
    assert (table.sse, table.df_resid) == (0, 0)
    assert "No residual degrees of freedom" in repr(table)


def test_each_response_has_its_own_robust_correlation():
    X, Y = LINE[0], np.column_stack([LINE[1], LINE[1] ** 3])
    correlation = glm.summary(glm.sandwich(glm.fit(X, Y), "HC0")).correlation
    for j, y in enumerate(Y.T):
        scores = np.linalg.pinv(X) * (y - X @ np.linalg.pinv(X) @ y)
        cov = scores @ scores.T
        close(correlation[0, 1, j], cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]))
