"""Threads change nothing but the time."""

import _thread
import os
import threading
import time

import numpy as np
import pytest

import glm_core as glm
from glm_core.linalg import blocks
from tests.helpers import close, with_constant


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for name in blocks._THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)


def threads_used(count):
    """The number that take part, where each task waits until `count` of them have one."""
    barrier = threading.Barrier(count, timeout=20)

    def task(_):
        barrier.wait()
        return threading.get_ident()

    return len(set(blocks.map_over(task, range(24), threads=True)))


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
@pytest.mark.parametrize(("value", "count"), [("1", 1), ("3,2", 3), ("0", 8), ("", 8), ("64", 8)])
def test_the_environment_limits_them(name, value, count, eight_cores, monkeypatch):
    monkeypatch.setenv(name, value)
    assert blocks._allowed_threads() == threads_used(count) == count


def test_no_result_depends_on_their_number(eight_cores, monkeypatch):
    rng = np.random.default_rng(0)
    X, y = with_constant(rng.normal(size=(90_000, 5)) + 3), rng.normal(size=90_000)
    Y, groups = rng.normal(size=(60, 20_000)), np.arange(90_000) % 50

    def results():
        fit = glm.fit(X, y)
        robust = glm.sandwich(fit), glm.sandwich(fit, "CR1", clusters=groups)
        stack = glm.fit_stack(X.reshape(-1, 30, 6), y.reshape(-1, 30))
        others = glm.fit(X.round(), y).cov, glm.fit(X[:60], Y).beta, stack.se
        return fit.beta, fit.cov, glm.cooks_distance(fit), robust[0].cov, robust[1].cov, *others

    before = np.getbufsize(), np.geterr()
    expected = results()
    assert (np.getbufsize(), np.geterr()) == before
    for count in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        assert all(map(np.array_equal, results(), expected))


def test_the_caller_waits_for_the_slowest(eight_cores):
    barrier, caller = threading.Barrier(2, timeout=20), threading.get_ident()

    def task(i):
        barrier.wait()
        time.sleep(0.02 * (threading.get_ident() != caller))
        return i

    assert blocks.map_over(task, range(2), threads=True) == [0, 1]


def test_an_error_on_another_thread_reaches_the_caller(eight_cores):
    def task(i):
        return 1 / (i - 13)

    with pytest.raises(ZeroDivisionError):
        blocks.map_over(task, range(24), threads=True)


def test_the_caller_does_the_work_if_no_thread_can_start(eight_cores, monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    assert blocks.map_over(abs, range(-3, 3), threads=True) == [3, 2, 1, 0, 1, 2]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(1, 3), (993, 3), (2500, 11), (2500, 70), (2500, 0)])
def test_products_by_runs(shape, order):
    rng = np.random.default_rng(0)
    A, B = (np.asarray(rng.integers(-9, 9, shape), float, order) for _ in "AB")
    C = rng.integers(-9, 9, (shape[1], 4)) * 1.0
    close(blocks.in_runs(A, B, blocks.run_length(shape[1], shape[1])), A.T @ B, 0)
    close(blocks.column_products(A, B)[0], (A * B).sum(axis=0), 0)
    close(blocks.long_product(A, C), A @ C, 0)
    close(blocks.long_product(C.T, A.T), C.T @ A.T, 0)


@pytest.mark.parametrize("n", [0, 1, 992, 993, 3969, 10**5 + 1])
@pytest.mark.parametrize("width", [1, 20, 500])
def test_blocks_hold_each_row_once(n, width):
    assert [i for block in blocks.row_slices(n, width) for i in range(n)[block]] == list(range(n))
