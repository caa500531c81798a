"""Threads that are kept between jobs, because a new thread shares its parent's core for the first milliseconds.

A job never queues for a thread, so one fit can't hold up or deadlock another. `concurrent.futures` would not do: its
jobs share a queue, and it refuses new ones once the main thread has ended.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple


class _Assignment(NamedTuple):
    """A job, and what to call once its thread is free again."""

    job: Callable[[], None]
    when_free: Callable[[], None]


class Workers:
    """A pool that grows whenever all its threads are busy. Each thread is known by the inbox on which it waits."""

    def __init__(self) -> None:
        self._forget_threads()
        if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's other threads
            os.register_at_fork(after_in_child=self._forget_threads)

    def _forget_threads(self) -> None:
        self._idle: list[SimpleQueue[_Assignment]] = []
        self._busy: set[SimpleQueue[_Assignment]] = set()

    @property
    def busy(self) -> int:
        """The number of threads that are running a job."""
        return len(self._busy)

    def start(self, job: Callable[[], None], when_free: Callable[[], None]) -> bool:
        """Begin a job that raises nothing, on an idle thread or a new one. Return False if the system gives none."""
        try:
            inbox = self._idle.pop()
        except IndexError:
            inbox = SimpleQueue()
            try:
                threading.Thread(target=self._serve, args=(inbox,), name="lsmodels", daemon=True).start()
            except RuntimeError:
                return False
        inbox.put(_Assignment(job, when_free))
        return True

    def _serve(self, inbox: SimpleQueue[_Assignment]) -> None:
        """Run the jobs that arrive in `inbox`, for as long as the process lives."""
        while True:
            job, when_free = inbox.get()
            self._busy.add(inbox)
            job()
            self._busy.discard(inbox)
            self._idle.append(inbox)
            when_free()
            del job, when_free  # an idle thread must not keep a fit's data alive
