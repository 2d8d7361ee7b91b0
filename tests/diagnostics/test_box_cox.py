import numpy as np
import pytest
from scipy import stats

import glm_core as glm
from tests.diagnostics.checks import DATA, ERRORS, R, design, for_each_error, for_each_form
from tests.helpers import GROUPS, K5, Oracle, close, with_constant

X, Y = np.asarray(design(*"xg")), DATA.y.to_numpy()


def ends(power):
    return np.array([power.estimate, power.low, power.high])


@for_each_error
def test_against_r(errors):
    power = glm.box_cox(X, Y, **ERRORS[errors], confidence_level=0.9)
    estimate, low, high, top = R[errors]["box_cox"]
    close([power.estimate, power.powers[20]], estimate, 1e-6)
    close([power.low, power.high], [low, high])
    close([power.log_likelihood[20], power.cutoff], top - np.array([0, stats.chi2.ppf(0.9, 1) / 2]))


def test_against_the_grid_of_mass():
    close(ends(glm.box_cox(X, Y, confidence_level=0.8)), R["mass"], 0.001 / R["mass"][2])


@for_each_form
def test_the_profile_is_the_density_of_y(p):
    y, n = 3 * np.exp(p.y / p.y.std()), len(p.y)

    def density(power):
        z = stats.boxcox(y, power)
        best = Oracle.fit(p.X, z, p.S)
        normal = stats.multivariate_normal(p.X @ best.beta, best.sse / n * p.S)
        return normal.logpdf(z) + (power - 1) * np.log(y).sum()

    found = glm.box_cox(p.X, y, p.Sigma)
    close(found.log_likelihood[::10], [density(power) for power in found.powers[::10]])
    top, drop = density(found.estimate), stats.chi2.ppf(0.95, 1) / 2
    assert top > max(density(found.estimate + step) for step in (-1e-5, 1e-5))
    close([density(found.low), density(found.high)], top - drop)


def test_units_and_powers_of_y():
    plain = ends(glm.box_cox(X, Y))
    found = glm.box_cox(X, np.column_stack([Y * 1e100, Y * 1e-100, Y**50, Y**1e-6, 1 / Y]))
    close(ends(found)[:, :4] * [1, 1, 50, 1e-6], np.outer(plain, np.ones(4)), 1e-6)
    close(ends(found)[:, 4], -plain[[0, 2, 1]], 1e-6)
    assert found.powers.shape == found.log_likelihood.shape == (41, 5)


def test_rows_that_do_not_count_may_be_negative():
    padded = np.insert(X, [3, 9], 7, axis=0), np.insert(Y, [3, 9], [np.nan, -5])
    found = glm.box_cox(*padded, weights=np.arange(42) != 10, missing="drop")
    close(ends(found), ends(glm.box_cox(X, Y)), 1e-6)
    with pytest.raises(glm.GLMError, match="y is -5 at row 10"):
        glm.box_cox(*padded, missing="drop")


@pytest.mark.parametrize(("y", "power"), [(np.exp(K5), 0), ((1 + K5) ** 3, 1 / 3)])
def test_a_power_that_fits_exactly(y, power):
    close(ends(glm.box_cox(with_constant(K5), y)), power, 1e-7)


def test_data_that_favour_no_power():
    with pytest.warns(glm.GLMWarning), pytest.raises(glm.GLMError, match="cannot be estimated"):
        glm.box_cox(GROUPS[0], [1, 1, 4, 4, 5, 5])
    with pytest.raises(glm.GLMError, match="still rises"):
        glm.box_cox(np.eye(5)[:, :3], [9, 8, 7, 0.6, 0.7])


def test_a_fit_is_refused_with_what_to_write():
    with pytest.raises(glm.GLMError, match=r"box_cox\(X, y\)"):
        glm.box_cox(glm.fit([1, 1, 1], [1, 2, 4]))
