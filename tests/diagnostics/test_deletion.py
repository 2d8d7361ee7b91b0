import numpy as np
import pytest
import scipy.linalg

import glm_core as glm
from glm_core import textbook
from tests.helpers import K5, LINE, Oracle, close, each_close, for_every_problem, with_constant


@for_every_problem
def test_each_measure_equals_a_refit(p):
    fit, whole, n = p.fit(), Oracle.fit(p.X, p.y, p.S), len(p.y)
    table, s2 = glm.influence(fit), whole.sse / whole.df
    G, known = p.X.T @ np.linalg.solve(p.S, p.X), np.where(fit.estimable, 1, np.nan)
    basis = scipy.linalg.orth(p.X.T, 1e-10)
    expected = []
    for i in range(n):
        rest = np.arange(n) != i
        without = Oracle.fit(p.X[rest], p.y[rest], p.S[np.ix_(rest, rest)])
        shifted = Oracle.fit(np.column_stack([p.X, ~rest]), p.y, p.S)
        change, s = whole.beta - without.beta, np.sqrt(without.sse / without.df)
        shift = shifted.beta[-1] / np.sqrt(shifted.G_inverse[-1, -1])
        volumes = [
            np.linalg.det(f.sse / f.df * basis.T @ f.G_inverse @ basis) for f in (without, whole)
        ]
        expected.append(
            {
                "deleted_sigma": s,
                "predictive_residuals": shifted.beta[-1],
                "standardized_residuals": shift / np.sqrt(s2),
                "jackknife_residuals": shift / s,
                "cooks_distance": change @ G @ change / (p.rank * s2),
                "dffits": p.X[i] @ change / (s * np.sqrt(p.X[i] @ whole.G_inverse @ p.X[i])),
                "covratio": volumes[0] / volumes[1],
                "dfbeta": change * known,
                "dfbetas": change * known / (s * np.sqrt(np.diag(whole.G_inverse))),
            }
        )
    for name in expected[0]:
        for found in (getattr(glm, name)(fit), getattr(table, name)):
            close(found, [row[name] for row in expected], 1e-8)
    close(table.press, np.diag(np.linalg.inv(p.S)) @ table.predictive_residuals**2)


@for_every_problem
def test_many_responses(p):
    Y = np.column_stack([p.y**2, p.y])
    both, one = glm.influence(glm.fit(p.X, Y, p.Sigma)), glm.influence(p.fit())
    for name in ("jackknife_residuals", "cooks_distance", "dffits", "covratio", "dfbetas", "press"):
        close(getattr(both, name)[..., 1], getattr(one, name))


def test_flags():
    x = np.append(np.arange(9.0), 30)
    table = glm.influence(glm.fit(with_constant(x), np.append(np.arange(9) % 3, 25)))
    assert (
        table.high_leverage.nonzero()[0].tolist() == table.influential.nonzero()[0].tolist() == [9]
    )
    assert repr(table).count(" hD") == 1


@pytest.mark.parametrize("Sigma", [None, 0.5 ** abs(K5 - K5[:, None])])
@pytest.mark.parametrize("size", [1e3, 1e9, 1e15])
def test_a_gross_outlier_does_not_cancel_the_rest(size, Sigma):
    X, y = LINE[0], LINE[1] + [0, 0, size, 0, 0]
    found = glm.jackknife_residuals(glm.fit(X, y, Sigma))
    each_close(found**2, textbook.jackknife_squared(X, y, Sigma), 1e-10)


def test_leverage_close_to_one():
    X, y = with_constant([*K5, 1e8]), np.append(LINE[1], 3)
    each_close(glm.cooks_distance(glm.fit(X, y))[5], textbook.cooks_distance(X, y)[5], 1e-6)


def test_one_residual_df():
    fit = glm.fit(LINE[0][:3], LINE[1][:3])
    with pytest.warns(glm.GLMWarning, match="no degree of freedom") as caught:
        table = glm.influence(fit)
    assert len(caught) == 1
    assert np.isnan(table.jackknife_residuals).all()
    close(table.cooks_distance, [2.5, 0.25, 2.5])
    with pytest.raises(glm.GLMError, match="at least 2"):
        glm.outlier_test(fit)
