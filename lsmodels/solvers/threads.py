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
from typing import Generic, NamedTuple, TypeVar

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
# A fit's time goes into its passes over the rows, and not into its own matrices, if it has more rows than QUIET_ROWS
# and no more columns than QUIET_WIDTH.
QUIET_ROWS = 10_000
QUIET_WIDTH = 2_000


@dataclass(frozen=True, eq=False)
class _BlasLimit:
    """A limit that we have put on the BLAS."""

    owner: int  # the thread that set it
    threads: int  # that the BLAS had before
    limiter: AbstractContextManager[object]  # threadpoolctl's, which has been entered


class _ThreadState(threading.local):
    """What each thread knows of the map that it is working for, if any."""

    is_worker = False
    is_cancelled: Callable[[], bool] | None = None


_limits: list[_BlasLimit] = []
_limits_lock = threading.RLock()
_this_thread = _ThreadState()
_workers = Workers()


@cache
def _controller() -> ThreadpoolController:
    """Return the handle on the loaded BLAS libraries. It is kept, since finding them is slow."""
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> list[int]:
    """Return the present limit of each BLAS library that has threads, as this thread sees it."""
    counts = [
        library.num_threads
        for library in _controller().lib_controllers
        if getattr(library, "threading_layer", None) not in ("disabled", "sequential")
    ]
    return [count for count in counts if count]


def _cores() -> int:
    """Return the number of cores that this process may use, or fewer if the environment says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    for variable in THREAD_VARIABLES:
        stated = os.environ.get(variable, "").split(",")[0].strip()  # OpenMP allows a list, for nested levels
        if stated.isdecimal() and int(stated) > 0:
            return min(int(stated), cores)
    return cores


def _limit_blas() -> tuple[int, _BlasLimit | None]:
    """Limit the BLAS if need be. Return the number of threads to use, and any limit that this thread must lift."""
    counts = _blas_threads()
    if not counts:
        return _cores(), None
    if max(counts) == 1:  # it is limited already, either by us or by the user
        threads = _limits[0].threads if _limits else 1
        return threads, None
    # Only as a context manager does threadpoolctl give the control of the BLAS back to other threads afterwards.
    limit = _BlasLimit(owner=threading.get_ident(), threads=min(counts), limiter=_controller().limit(limits=1))
    limit.limiter.__enter__()
    _limits.append(limit)
    if _blas_threads() == counts:  # another thread controls the BLAS, so our record of its state would go stale
        _lift(limit)
        return limit.threads, None
    return limit.threads, limit


def _lift(limit: _BlasLimit) -> None:
    limit.limiter.__exit__(None, None, None)
    _limits.remove(limit)


def _lift_limits_of_lost_threads() -> None:
    """In a forked child, lift the limits of the parent's other threads, which are not there to do so."""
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


def quiet_blas(rows: int, width: int) -> AbstractContextManager[object]:
    """Return a context that holds the BLAS to one thread, if a fit of this shape would gain nothing from more.

    The BLAS's threads spin for a while after each call, on the cores that the next pass over the rows needs.
    """
    if rows > QUIET_ROWS and width <= QUIET_WIDTH:
        return serial_blas()
    return nullcontext()


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of several, so that neither its work nor its BLAS starts threads of its own."""
    was_worker = _this_thread.is_worker
    try:
        _this_thread.is_worker = True
        with serial_blas():
            yield
    finally:
        _this_thread.is_worker = was_worker


class _Cancelled(BaseException):
    """This ends a task whose result nobody wants. It is no `Exception`, so it is never taken for a failed fit."""


def stop_if_cancelled() -> None:
    """End the current task if the map that it serves has been interrupted or abandoned.

    Python delivers Ctrl-C to the main thread alone, so a loop that may run long in a worker calls this at each step.
    """
    is_cancelled = _this_thread.is_cancelled
    if is_cancelled is not None and is_cancelled():
        raise _Cancelled


class _Finished(NamedTuple, Generic[T]):
    """A worker's message that the task at `position` has returned."""

    position: int
    result: T


class _Failed(NamedTuple):
    """A worker's message that the task at `position` has raised."""

    position: int
    error: BaseException


class _SharedMap(Generic[S, T]):
    """Items that several workers take in turn, while the calling thread collects their results in order."""

    def __init__(self, task: Callable[[S], T], items: Sequence[S]) -> None:
        self.task = task
        self.items = items
        self.turns = itertools.count()
        self.wanted = len(items)  # the results from this position on are of no use any more
        self.wanted_lock = threading.Lock()
        self.running = 0
        self.messages: SimpleQueue[_Finished[T] | _Failed | None] = SimpleQueue()  # None: a worker has left

    def start(self, threads: int) -> None:
        """Set this many workers going, or as many as the system gives."""
        while self.running < threads and _workers.start(self._work, lambda: self.messages.put(None)):
            self.running += 1

    def _cancel_from(self, position: int) -> None:
        with self.wanted_lock:
            self.wanted = min(self.wanted, position)

    def _work(self) -> None:
        """Take the next item and run its task, in a worker, until no more are wanted."""
        position = 0
        _this_thread.is_cancelled = lambda: position >= self.wanted
        while (position := next(self.turns)) < self.wanted:
            try:
                self.messages.put(_Finished(position, self.task(self.items[position])))
            except BaseException as error:
                # Earlier tasks go on, so that the error raised is the one that a single thread would have met.
                self._cancel_from(position + 1)
                self.messages.put(_Failed(position, error))
        _this_thread.is_cancelled = None

    def _receive(self, arrived: dict[int, _Finished[T] | _Failed]) -> None:
        """Wait a moment for a message, and put it in `arrived` if it is about a task."""
        with suppress(Empty):
            message = self.messages.get(timeout=WAKE_SECONDS)
            if message is None:
                self.running -= 1
            else:
                arrived[message.position] = message

    def results(self) -> Iterator[T]:
        """Yield the results in the order of the items, up to the first task that failed, whose error is raised."""
        arrived: dict[int, _Finished[T] | _Failed] = {}
        for position in range(len(self.items)):
            while position not in arrived:
                self._receive(arrived)
            message = arrived.pop(position)
            if isinstance(message, _Failed):
                raise message.error
            yield message.result

    def stop(self) -> None:
        """Cancel the tasks that remain, and wait a little for the workers to leave."""
        self._cancel_from(0)
        deadline = time.monotonic() + GRACE_SECONDS
        while self.running > 0 and time.monotonic() < deadline:
            self._receive({})


def ordered_map(task: Callable[[S], T], items: Sequence[S], threads: int | None = None) -> Generator[T, None, None]:
    """Yield the results of `task` in the order of `items`, whichever thread computed each.

    Without `threads`, it takes those that other fits aren't using. Closing the generator stops the tasks.
    """
    error_state = np.geterr()  # NumPy keeps this for each thread, so the workers must be told

    def run(item: S) -> T:
        stop_if_cancelled()
        with as_worker(), np.errstate(**error_state):
            return task(item)

    with serial_blas() as available:
        count = min(threads or (available - _workers.busy), len(items))
        if count <= 1 or _this_thread.is_worker:
            yield from (run(item) for item in items)
            return
        shared = _SharedMap(run, items)
        try:
            shared.start(count)
            if shared.running:
                yield from shared.results()
            else:  # the system gave no thread
                yield from (run(item) for item in items)
        finally:
            shared.stop()
