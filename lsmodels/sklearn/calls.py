"""Calls into the user's estimator, whose complaints become our errors and notes."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from lsmodels.errors import FitError


class _ConvergenceListener:
    """Collects the warnings that an estimator has not converged, for each thread by itself.

    Python's filters of warnings belong to the whole process, and `catch_warnings` in several threads at once would
    leave them changed. So the first thread to arrive sets them, and the last to leave restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._restoring = ExitStack()
        self._heard_by_thread: dict[int, list[list[str]]] = {}  # a stack for each, since estimators may nest ours

    def _show(self, otherwise: Callable[..., None], message: object, category: type, *where: object) -> None:
        stack = self._heard_by_thread.get(threading.get_ident())
        if stack and issubclass(category, ConvergenceWarning):
            stack[-1].append(str(message))
        else:
            otherwise(message, category, *where)

    @contextmanager
    def listening(self) -> Iterator[list[str]]:
        """Yield the list that will hold the texts of this thread's warnings."""
        thread, heard = threading.get_ident(), list[str]()
        with self._lock:
            if not self._heard_by_thread:
                self._restoring.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", ConvergenceWarning)
                warnings.showwarning = partial(self._show, warnings.showwarning)
            stack = self._heard_by_thread.setdefault(thread, [])
            stack.append(heard)
        try:
            yield heard
        finally:
            with self._lock:
                stack.pop()
                if not stack:
                    del self._heard_by_thread[thread]
                if not self._heard_by_thread:
                    self._restoring.close()


_LISTENER = _ConvergenceListener()


@contextmanager
def calling(estimator: BaseEstimator, task: str) -> Iterator[list[str]]:
    """Yield a list for the estimator's warnings of no convergence. Its refusal of the rows becomes a `FitError`."""
    with _LISTENER.listening() as heard:
        try:
            yield heard
        except ValueError as problem:
            raise FitError(f"{type(estimator).__name__} could not {task}: {problem}") from problem
