"""Threads for work that splits into independent tasks, with the BLAS held to one thread meanwhile.

The number of threads is the BLAS's own, so `OMP_NUM_THREADS` and `threadpoolctl.threadpool_limits` govern both.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")


class _BlasLimit:
    """The limit is process-wide, so it is counted: the first fit to need it sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.threads = 1
        self.limit: Any = None


_blas = _BlasLimit()
_local = threading.local()


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Kept, because a new thread shares its parent's core for the first milliseconds."""
    return ThreadPoolExecutor(threads, "lsmodels")


if hasattr(os, "register_at_fork"):  # a forked child has none of the parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold the BLAS to one thread, and yield the number of threads that it had."""
    with _blas.lock:
        if _blas.holders == 0:
            _blas.threads = min((library.num_threads for library in _controller().lib_controllers), default=1)
            _blas.limit = _controller().limit(limits=1)
        _blas.holders += 1
    try:
        yield _blas.threads
    finally:
        with _blas.lock:
            _blas.holders -= 1
            if _blas.holders == 0:
                _blas.limit.restore_original_limits()


def quiet_blas(rows: int, width: int) -> AbstractContextManager[Any]:
    """For a fit to many rows whose own matrices, of order `width`, are too small for the BLAS's threads to help.

    Those threads spin for a while after each call, on the cores that the next pass over the rows needs.
    """
    return serial_blas() if rows > 10_000 and width <= 2_000 else nullcontext()


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of several, so that the work it does starts no threads of its own."""
    before, _local.worker = getattr(_local, "worker", False), True
    try:
        yield
    finally:
        _local.worker = before


class _Cancelled(BaseException):
    """Ends a task whose result nobody is waiting for. It is no `Exception`, so it is never taken for a failed fit."""


def stop_if_cancelled() -> None:
    """End the current task if the map that it serves has been interrupted or abandoned.

    Python delivers Ctrl-C to the main thread alone, so a loop that may run long in a worker calls this at each step.
    """
    cancelled = getattr(_local, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise _Cancelled


def ordered_map(task: Callable[[S], T], items: Sequence[S], threads: int | None = None) -> Iterator[T]:
    """The results of `task` in the order of `items`, whichever thread computed each."""
    errors = np.geterr()
    cancelled = threading.Event()

    def run(item: S) -> T:
        with as_worker(), np.errstate(**errors):
            return task(item)

    def run_in_pool(item: S) -> T:
        _local.cancelled = cancelled
        return run(item)

    with serial_blas() as available:
        count = threads or available
        if min(count, len(items)) <= 1 or getattr(_local, "worker", False):
            yield from map(run, items)
        else:
            try:
                yield from _pool(count).map(run_in_pool, items)
            finally:
                cancelled.set()
