import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glm_core as glm
from glm_core.identities import checker
from tests.helpers import FORMS, GROUPS, K5, LINE, close, with_constant
from tests.strategies import examples, models


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("form", FORMS)
@given(data=st.data())
def test_they_hold(form, deficient, data):
    p = data.draw(models([form], deficient))
    checked = glm.check_identities(p.X, p.y, p.K, p.mu, p.Sigma)
    assert checked.holds, checked
    assert len(checked.identities) >= 16  # the jackknife's is left out if the refit is exact


@examples(5)
@given(st.integers(2, 3).flatmap(lambda m: models(FORMS, responses=(m,))))
def test_they_hold_for_several_responses(p):
    checked = glm.check_identities(p.X, p.y, p.K, p.mu, p.Sigma)
    assert checked.holds, checked
    assert checked.identities[-1] == f"E_H0 = E + H, for {p.y.shape[1]} responses"


@pytest.mark.parametrize(
    ("X", "y", "TSS"),
    [(*LINE, 10), (K5, LINE[1], 55), (GROUPS[0][:, 1:], GROUPS[1], 232 / 3)],
)
def test_with_no_hypothesis(X, y, TSS):
    checked = glm.check_identities(X, y)
    assert checked.holds, checked
    assert len(checked.identities) == 9
    close(checked.left[checked.identities.index("TSS = SSR + SSE")], TSS)
    with pytest.raises(glm.GLMError, match="without K"):
        glm.check_identities(X, y, mu=1)


def test_very_many_responses_need_no_square_matrix():
    m, rng = 4000, np.random.default_rng(0)
    X, Y = with_constant(rng.normal(size=12)), rng.normal(size=(12, m))
    tracemalloc.start()
    checked = glm.check_identities(X, Y, np.eye(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert checked.holds, checked
    assert checked.identities[-1] == "E_H0 = E + H, for 5 responses"
    assert peak < 8 * m**2 / 4


@pytest.mark.parametrize(
    "arguments",
    [
        (with_constant(1.7e9 + K5), LINE[1], [0, 1]),
        (with_constant(1e15 * K5), LINE[1], np.eye(2)),
        (LINE[0], np.outer(LINE[1], [1, 10]), [0, 1], 1),
        (LINE[0], np.column_stack([LINE[1], 1e-8 * K5**2]), np.eye(2)),
        (LINE[0], 1e9 + LINE[1], [0, 1]),
        ([0, 0, 0], [1, 2, 4]),
        ([1, 1, 1], [1, 2, 4]),
        (*GROUPS, [[0, 1, -1, 0], [0, 0, 1, -1], [0, 1, 0, -1]]),
        (with_constant(np.arange(6), np.arange(6) == 5), [*LINE[1], 9], [0, 1, 0]),
    ],
)
def test_they_hold_on_hard_input(arguments):
    checked = glm.check_identities(*arguments)
    assert checked.holds, checked


def test_a_wrong_side_is_reported(monkeypatch):
    def wrong(*arguments):
        test = glm.f_test(*arguments)
        return replace(test, Q=test.Q * (1 + 1e-6))

    monkeypatch.setattr(checker, "f_test", wrong)
    checked = glm.check_identities(*LINE, [0, 1])
    assert not checked.holds
    assert checked.agrees.tolist() == [False, False] + [True] * 15
    assert "2 FAILED" in repr(checked)


@pytest.mark.parametrize(
    ("name", "wrong", "identity"),
    [
        ("cooks_distance", lambda fit: 1.00001 * glm.cooks_distance(fit), "Cook's"),
        ("jackknife_residuals", glm.standardized_residuals, "jackknife"),
        ("leverage", lambda fit: 1 - glm.leverage(fit), "trace"),
        ("t_test", lambda fit, K, mu: glm.t_test(fit, K), "T^2 = F"),
        # Kβ̃ then has the length of μ, but not its direction.
        ("restricted_fit", lambda fit, K, mu: glm.restricted_fit(fit, K, mu[::-1]), "K beta_H0"),
    ],
)
def test_each_statistic_is_checked_by_another_route(name, wrong, identity, monkeypatch):
    monkeypatch.setattr(checker, name, wrong)
    checked = glm.check_identities(*LINE, np.eye(2), [1, 2])
    (failed,) = np.array(checked.identities)[~checked.agrees]
    assert failed.startswith(identity)


@pytest.mark.parametrize(
    ("spoil", "failing"),
    [
        (lambda test: replace(test, _T=test._T * (1 + 1e-6)), [False, False, False, True]),
        (lambda test: replace(test, wilks=test.pillai), [True, True, False, False]),
        (
            lambda test: replace(test, roy=replace(test.roy, statistic=test.H.trace())),
            [False, True, True, False],
        ),
    ],
)
def test_a_wrong_multivariate_side_is_reported(spoil, failing, monkeypatch):
    monkeypatch.setattr(
        checker, "multivariate_test", lambda *given, M: spoil(glm.multivariate_test(*given, M=M))
    )
    checked = glm.check_identities(LINE[0], np.column_stack([LINE[1], K5**2]), np.eye(2))
    assert (~checked.agrees[-4:]).tolist() == failing


def test_single_precision_dependency():
    a, b, y = np.random.default_rng(0).normal(size=(3, 20)).astype(np.float32)
    assert glm.check_identities(np.column_stack([a, b, a + b]), y, [1, 0, 1]).holds


@pytest.mark.parametrize("y", [LINE[1] * 1e-200, LINE[1] + 1e14])
def test_refused_where_rounding_would_decide(y):
    with pytest.raises(glm.GLMError, match="cannot be checked"):
        glm.check_identities(LINE[0], y, [0, 1])
