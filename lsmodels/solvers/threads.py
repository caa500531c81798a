"""Threads for work that splits into independent tasks, with the BLAS held to one thread meanwhile.

The number of threads is the BLAS's own, so `OMP_NUM_THREADS` and `threadpoolctl.threadpool_limits` govern both.

Some BLAS libraries have one limit for the whole process, which threadpoolctl lets only one thread change at a time.
Others, such as MKL, have a limit for each thread. One rule serves both kinds: a thread that finds the BLAS unlimited
limits it, and that same thread lifts the limit. A thread that finds it limited leaves it alone.
"""

import itertools
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from lsmodels.solvers.workers import Workers

S = TypeVar("S")
T = TypeVar("T")

# Where the BLAS can't be asked for its number of threads, as with Apple's Accelerate, these variables state it.
THREAD_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")
# On Windows and in some consoles Ctrl-C doesn't wake a thread that waits, so a wait is cut into pieces this long.
WAKE_SECONDS = 0.1
# How long a map that is given up waits for its tasks to stop. Ours stop sooner, but a user's function may never ask.
GRACE_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class _Limit:
    """A limit that we have put on the BLAS."""

    owner: int  # the thread that set it
    threads: int  # that the BLAS had before
    limiter: Any  # threadpoolctl's


class _ThreadState(threading.local):
    is_worker = False
    is_cancelled: Callable[[], bool] | None = None


_limits: list[_Limit] = []
_limits_lock = threading.RLock()
_this_thread = _ThreadState()
_workers = Workers()


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> list[int]:
    """The present limit of each BLAS library that has threads, as this thread sees it."""
    counts = [
        library.num_threads
        for library in _controller().lib_controllers
        if getattr(library, "threading_layer", None) not in ("disabled", "sequential")
    ]
    return [count for count in counts if count]


def _cores() -> int:
    """The cores that this process may use, or fewer if the environment says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for variable in THREAD_VARIABLES:
        stated = os.environ.get(variable, "").split(",")[0].strip()  # OpenMP allows a list, for nested levels
        if stated.isdecimal() and int(stated) > 0:
            return min(int(stated), cores)
    return cores


def _limit_blas() -> tuple[int, _Limit | None]:
    """The number of threads to use, and the limit that this thread must lift, if it had to set one."""
    counts = _blas_threads()
    if not counts:
        return _cores(), None
    if max(counts) == 1:
        return (_limits[0].threads if _limits else 1), None
    # Only as a context manager does threadpoolctl give the control of the BLAS back to other threads afterwards.
    limit = _Limit(threading.get_ident(), min(counts), _controller().limit(limits=1))
    limit.limiter.__enter__()
    _limits.append(limit)
    if _blas_threads() == counts:  # another thread controls the BLAS, so our record of its state would go stale
        _lift(limit)
        return limit.threads, None
    return limit.threads, limit


def _lift(limit: _Limit) -> None:
    limit.limiter.__exit__(None, None, None)
    _limits.remove(limit)


def _lift_limits_of_lost_threads() -> None:
    """A forked child inherits the limits of its parent's other threads, but not the threads that would lift them."""
    _limits_lock.release()
    for limit in _limits[::-1]:
        if limit.owner != threading.get_ident():
            limit.limiter.__enter__()  # threadpoolctl counts entries and exits for each thread
            _lift(limit)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_limits_lock.acquire, after_in_parent=_limits_lock.release, after_in_child=_lift_limits_of_lost_threads
    )


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold the BLAS to one thread, and yield the number of threads that it had."""
    limit = None
    try:
        with _limits_lock:
            threads, limit = _limit_blas()
        yield threads
    finally:
        if limit is not None:
            with _limits_lock:
                _lift(limit)


def quiet_blas(rows: int, width: int) -> AbstractContextManager[Any]:
    """For a fit to many rows whose own matrices, of order `width`, are too small for the BLAS's threads to help.

    Those threads spin for a while after each call, on the cores that the next pass over the rows needs.
    """
    return serial_blas() if rows > 10_000 and width <= 2_000 else nullcontext()


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of several, so that neither its work nor its BLAS starts threads of its own."""
    before = _this_thread.is_worker
    try:
        _this_thread.is_worker = True
        with serial_blas():
            yield
    finally:
        _this_thread.is_worker = before


class _Cancelled(BaseException):
    """Ends a task whose result nobody is waiting for. It is no `Exception`, so it is never taken for a failed fit."""


def stop_if_cancelled() -> None:
    """End the current task if the map that it serves has been interrupted or abandoned.

    Python delivers Ctrl-C to the main thread alone, so a loop that may run long in a worker calls this at each step.
    """
    is_cancelled = _this_thread.is_cancelled
    if is_cancelled is not None and is_cancelled():
        raise _Cancelled


class _SharedMap(Generic[S, T]):
    """Items that several workers take in turn."""

    def __init__(self, task: Callable[[S], T], items: Sequence[S]) -> None:
        self.task, self.items = task, items
        self.turns = itertools.count()
        self.wanted = len(items)  # the results from this position on are of no use any more
        self.wanted_lock = threading.Lock()
        self.running = 0
        self.messages: SimpleQueue[tuple[int, Any, BaseException | None] | None] = SimpleQueue()

    def start(self, threads: int) -> None:
        while self.running < threads and _workers.start(self._work, lambda: self.messages.put(None)):
            self.running += 1

    def _cancel_from(self, position: int) -> None:
        with self.wanted_lock:
            self.wanted = min(self.wanted, position)

    def _work(self) -> None:
        position = 0
        _this_thread.is_cancelled = lambda: position >= self.wanted
        while (position := next(self.turns)) < self.wanted:
            try:
                self.messages.put((position, self.task(self.items[position]), None))
            except BaseException as problem:
                # Earlier tasks go on, so that the error raised is the one that a single thread would have met.
                self._cancel_from(position + 1)
                self.messages.put((position, None, problem))
        _this_thread.is_cancelled = None

    def _receive(self, finished: dict[int, tuple[T, BaseException | None]]) -> None:
        """Wait a moment for a task's outcome, or for the None that says that a worker has left."""
        with suppress(Empty):
            message = self.messages.get(timeout=WAKE_SECONDS)
            if message is None:
                self.running -= 1
            else:
                finished[message[0]] = message[1:]

    def results(self) -> Iterator[T]:
        finished: dict[int, tuple[T, BaseException | None]] = {}
        for position in range(len(self.items)):
            while position not in finished:
                self._receive(finished)
            result, problem = finished.pop(position)
            if problem is not None:
                raise problem
            yield result

    def stop(self) -> None:
        self._cancel_from(0)
        deadline = time.monotonic() + GRACE_SECONDS
        while self.running > 0 and time.monotonic() < deadline:
            self._receive({})


def ordered_map(task: Callable[[S], T], items: Sequence[S], threads: int | None = None) -> Generator[T, None, None]:
    """The results of `task` in the order of `items`, whichever thread computed each.

    Without `threads`, it takes those that other fits aren't using. Closing the generator stops the tasks.
    """
    errors = np.geterr()

    def run(item: S) -> T:
        stop_if_cancelled()
        with as_worker(), np.errstate(**errors):
            return task(item)

    with serial_blas() as available:
        count = min(threads or available - _workers.busy, len(items))
        if count <= 1 or _this_thread.is_worker:
            yield from (run(item) for item in items)
            return
        shared = _SharedMap(run, items)
        try:
            shared.start(count)
            yield from shared.results() if shared.running else (run(item) for item in items)
        finally:
            shared.stop()
