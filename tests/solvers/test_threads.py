"""Workers, and the limit on the BLAS's threads."""

import _thread
import gc
import os
import subprocess
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import lsmodels as ls
from lsmodels.solvers import threads
from lsmodels.solvers.rows import ArrayRows
from lsmodels.solvers.threads import as_worker, ordered_map, serial_blas, stop_if_cancelled
from lsmodels.solvers.workers import Workers

PATIENCE = 30  # seconds after which a test that would hang fails instead


def frame(count):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(count, 2)), columns=["x", "y"])


def blas_threads():
    return {library.num_threads for library in threads._controller().lib_controllers}


@pytest.fixture
def two_blas_threads():
    """The real BLAS has two threads, and any thread may change that."""
    original = threadpool_limits(2, user_api="blas")
    with threadpool_limits(2, user_api="blas"):  # leaving this gives up the control that the call above took
        pass
    try:
        if blas_threads() != {2}:
            pytest.skip("the BLAS's threads can't be set")
        yield
    finally:
        with original:
            pass


class SharedBlas:
    """Stands in for threadpoolctl's controller of a BLAS with one limit for the process."""

    num_threads = 4

    @property
    def lib_controllers(self):
        return [self]

    def limit(self, limits):
        limiter = ExitStack()
        limiter.callback(setattr, self, "num_threads", self.num_threads)
        self.num_threads = limits
        return limiter


class PerThreadBlas(SharedBlas, threading.local):
    """The same with a limit for each thread, as MKL has."""


def overlap(first_ends_first, look):
    """Run two bootstraps at once. What `look` gives in the first refit of each, and in each thread afterwards."""
    fit, during = ls.lm("y ~ x", frame(50)), []
    inside, go = [threading.Event(), threading.Event()], [threading.Event(), threading.Event()]

    def work(which):
        def statistic(refit):
            if refit is not fit and not inside[which].is_set():
                during.append(look())
                inside[which].set()
                assert go[which].wait(PATIENCE)
            return refit.coef["x"]

        ls.bootstrap(fit, 2, statistic=statistic)

    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        jobs = []
        for which, pool in enumerate([one, other]):
            jobs.append(pool.submit(work, which))
            assert inside[which].wait(PATIENCE)
        for which in (0, 1) if first_ends_first else (1, 0):
            go[which].set()
            jobs[which].result()
        return during, [one.submit(look).result(), other.submit(look).result()]


@pytest.mark.parametrize("first_ends_first", [True, False])
def test_overlapping_fits_give_the_blas_its_threads_back(two_blas_threads, first_ends_first):
    during, after = overlap(first_ends_first, blas_threads)
    assert during == [{1}, {1}]
    assert blas_threads() == {2} and after == [{2}, {2}]


@pytest.mark.parametrize("first_ends_first", [True, False])
@pytest.mark.parametrize("kind", [SharedBlas, PerThreadBlas])
def test_overlapping_fits_under_either_kind_of_limit(monkeypatch, kind, first_ends_first):
    blas = kind()
    monkeypatch.setattr(threads, "_controller", lambda: blas)
    assert overlap(first_ends_first, lambda: blas.num_threads) == ([1, 1], [4, 4])


def test_threadpool_limits_acts_after_a_fit_in_another_thread(two_blas_threads):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(ls.lm, "y ~ x", frame(100_000)).result()
        with threadpool_limits(1):
            assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_a_limit_of_each_thread_is_set_in_every_worker(monkeypatch):
    blas = PerThreadBlas()
    monkeypatch.setattr(threads, "_controller", lambda: blas)
    together = threading.Barrier(4, timeout=PATIENCE)
    assert list(ordered_map(lambda _: (together.wait(), blas.num_threads)[1], range(4))) == [1] * 4
    with as_worker():  # as Dask's threads are
        assert blas.num_threads == 1
    assert blas.num_threads == 4


@pytest.mark.parametrize(
    "libraries",
    [[], [SimpleNamespace(num_threads=1, threading_layer="sequential")], [SimpleNamespace(num_threads=None)]],
)
@pytest.mark.parametrize(("stated", "expected"), [("", 6), ("3", 3), ("2,1", 2), ("64", 6), ("0", 6), ("many", 6)])
def test_the_cores_are_used_under_a_blas_without_known_threads(monkeypatch, libraries, stated, expected):
    monkeypatch.setattr(threads, "_controller", lambda: SimpleNamespace(lib_controllers=libraries))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    with serial_blas() as count:
        assert count == expected


class Spinner:
    """A task that runs until it is cancelled."""

    def __init__(self):
        self.begun, self.stopped = threading.Event(), threading.Event()

    def __call__(self, step=stop_if_cancelled):
        self.begun.set()
        deadline = time.monotonic() + PATIENCE
        try:
            while time.monotonic() < deadline:
                step()
                time.sleep(0.001)
        except BaseException:
            self.stopped.set()
            raise


@pytest.mark.parametrize("refit", [ls.lm, ls.rq, ls.glm, ls.ridge])
def test_ctrl_c_stops_refits_in_workers(two_blas_threads, refit):
    data, spinner, once = frame(50), Spinner(), threading.Lock()
    fit = ls.lm("y ~ x", data)

    def statistic(resampled):
        if resampled is not fit and once.acquire(blocking=False):
            _thread.interrupt_main()
            spinner(lambda: refit("y ~ x", data))
        return 1.0

    with pytest.raises(KeyboardInterrupt):
        ls.bootstrap(fit, 200, statistic=statistic, n_jobs=2)
    assert spinner.stopped.wait(PATIENCE)
    assert blas_threads() == {2}


def test_a_failed_merge_stops_a_fold(two_blas_threads):
    rows, spinner = ArrayRows(np.ones((400_000, 1)), np.arange(400_000.0)), Spinner()

    def reduce(block):
        if block.y[0] > 200_000:
            spinner()
        return [block.y[0]]

    def merge(first, second):
        if len(second) > 1:  # the results of two tasks, rather than of two blocks
            assert spinner.begun.wait(PATIENCE)
            raise ZeroDivisionError
        return first + second

    with pytest.raises(ZeroDivisionError):
        rows.fold(reduce, merge)
    assert spinner.stopped.wait(PATIENCE)
    assert blas_threads() == {2}


def test_the_error_raised_is_the_first_in_order_and_later_tasks_stop():
    spinner, begun = Spinner(), []

    def task(item):
        begun.append(item)
        if item == 2:
            spinner()
        assert (spinner.begun if item == 1 else spinner.stopped).wait(PATIENCE)
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"):
        list(ordered_map(task, range(100), 3))
    assert sorted(begun) == [0, 1, 2]


def test_an_unfinished_map_stops_when_it_is_dropped(two_blas_threads):
    spinner = Spinner()
    results = ordered_map(lambda item: spinner() if item else "first", range(2), 2)
    assert next(results) == "first" and spinner.begun.wait(PATIENCE)
    del results
    assert spinner.stopped.wait(PATIENCE)
    assert blas_threads() == {2}


def test_a_task_may_wait_for_a_map_in_a_thread_of_its_own():
    def inner(item):
        return sum(ordered_map(lambda k: k * item, range(4), 2))

    with ThreadPoolExecutor(4) as pool:
        assert list(ordered_map(lambda item: pool.submit(inner, item).result(PATIENCE), range(4), 2)) == [0, 6, 12, 18]
    assert list(ordered_map(inner, range(4), 2)) == [0, 6, 12, 18]


def test_a_map_runs_where_no_thread_can_be_started(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_workers", Workers())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(ordered_map(abs, [-1, -2, -3], 2)) == [1, 2, 3]


def test_idle_workers_keep_no_data_alive():
    data = np.ones(10)
    gone = threading.Event()
    weakref.finalize(data, gone.set)
    assert sum(ordered_map(data.item, range(10), 2)) == 10
    del data
    gc.collect()
    assert gone.wait(PATIENCE)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_fit_has_the_blas_threads_and_workers(two_blas_threads):
    inside, go = threading.Barrier(3, timeout=PATIENCE), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: list(ordered_map(lambda _: (inside.wait(), go.wait(PATIENCE)), range(2), 2)))
        inside.wait()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            try:
                names = set(ordered_map(lambda _: threading.current_thread().name, range(4)))
                os._exit(0 if names == {"lsmodels"} and blas_threads() == {2} else 1)
            finally:
                os._exit(2)
        go.set()
    assert os.waitpid(child, 0)[1] == 0


def test_a_fit_in_a_thread_that_outlives_the_main_one():
    script = """
import threading, numpy as np, lsmodels as ls
def work():
    threading.main_thread().join()
    print(ls.lm("y ~ x", {"x": np.arange(200_000.0), "y": np.cos(np.arange(200_000.0))}).nobs)
threading.Thread(target=work).start()
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120, env=environment)
    assert done.stdout.strip() == "200000", done.stderr
