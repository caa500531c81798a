"""A Dask DataFrame as data in partitions. Dask is optional, so it is imported only once such a frame has come.

Every task here returns its result boxed in a list of one, so that Dask sees the same thing whether the result is None,
a tuple or a frame.
"""

import functools
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeGuard, TypeVar

import pandas as pd

from lsmodels.common import lazy, on_terminal, progress
from lsmodels.design.data.fingerprint import Fingerprint
from lsmodels.design.data.passes import FingerprintCheck, RowResults, Source
from lsmodels.solvers.threads import as_worker, serial_blas

if TYPE_CHECKING:
    import dask.dataframe as dd
    from dask.delayed import Delayed
    from distributed import Client

T = TypeVar("T")

# One task merges this many results, and so holds no more than that in memory. The tree of merges is fixed by the
# number of partitions alone, so the rounding is the same on every scheduler.
FAN_IN = 8
SECONDS_BEFORE_PROGRESS = 1.0  # a shorter pass shows no progress bar


def is_dask_frame(data: object) -> TypeGuard["dd.DataFrame"]:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed") and hasattr(data, "columns")


@dataclass(frozen=True, eq=False)
class DaskFrame(Source):
    """A Dask DataFrame, whose passes run on whatever scheduler is active."""

    frame: "dd.DataFrame"

    @property
    def empty(self) -> pd.DataFrame:
        return self.frame._meta  # noqa: SLF001 (Dask documents it, despite the underscore)

    @lazy
    def partitions(self) -> list["Delayed"]:
        return list(self.frame.to_delayed())

    def frames(self) -> Iterator[pd.DataFrame]:
        return (partition.compute() for partition in self.partitions)

    def reading_only(self, names: Collection[str]) -> "DaskFrame":
        return DaskFrame(self.frame[[name for name in self.columns.unique() if str(name) in names]])

    def holding_only(self, names: Collection[str]) -> tuple["DaskFrame", tuple[str, ...]]:
        import dask.dataframe as dd

        others = tuple(str(name) for name in self.columns if str(name) not in names)
        if not others:
            return self, ()
        # A selection of columns still refers to the whole of a frame from pandas; the tasks that it comes to don't.
        narrow = self.reading_only(names)
        return DaskFrame(dd.from_delayed(narrow.partitions, meta=narrow.empty, verify_meta=False)), others

    def first(self, compute: Callable[[pd.DataFrame], T | None]) -> T | None:
        for partition in self.partitions:
            result: T | None = _delayed(compute)(partition).compute()[0]
            if result is not None:
                return result
        return None

    def fold(self, reduce: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]) -> T:
        tasks, progress_bar = _with_progress(list(map(_delayed(reduce), self.partitions)))
        with serial_blas(), progress_bar:
            result: T = _merged(tasks, merge).compute()[0]
        return result

    def map(self, compute: Callable[[pd.DataFrame], RowResults], check: FingerprintCheck | None = None) -> RowResults:
        """Return a Dask collection, of which no partition is computed before the `check` of all has passed."""
        task = _BoxedTask(compute)
        meta = compute(self.empty)
        if check is None:
            return self.frame.map_partitions(lambda partition: task(partition)[0], meta=meta)
        return self.frame.map_partitions(
            lambda partition, _: task(partition)[0], self._passing(check), meta=meta, align_dataframes=False
        )

    def _passing(self, check: FingerprintCheck) -> "dd.Series":
        """Return an empty Series, computing which makes the check, in a pass of its own.

        A collection of one partition can be an argument to every task. A bare task would do as well, but some versions
        of Dask never compute it.
        """
        import dask
        import dask.dataframe as dd

        nothing = pd.Series([], dtype=float)

        def verify(box: list[Fingerprint]) -> pd.Series:
            check.require(box[0])
            return nothing

        fingerprints = list(map(_delayed(check.of_partition), self.reading_only(check.columns).partitions))
        return dd.from_delayed([dask.delayed(verify)(_merged(fingerprints, Fingerprint.merge))], meta=nothing)

    def __getstate__(self) -> dict[str, object]:
        return {"frame": self.frame}


@dataclass(frozen=True, eq=False)
class _BoxedTask(Generic[T]):
    """A function that boxes its result, and runs in a single thread since Dask keeps the cores busy."""

    function: Callable[..., T]

    def __call__(self, *args: object) -> list[T]:
        with as_worker():
            return [self.function(*args)]


def _delayed(function: Callable[..., object]) -> "Delayed":
    """Return the function as one whose calls make boxed tasks."""
    import dask

    return dask.delayed(_BoxedTask(function))


def _merged(tasks: list["Delayed"], merge: Callable[[T, T], T]) -> "Delayed":
    """Return the task that merges the results of these, in their order."""

    def merge_boxes(*boxes: list[T]) -> T:
        return functools.reduce(merge, (box[0] for box in boxes))

    merging = _delayed(merge_boxes)
    while len(tasks) > 1:
        tasks = [merging(*tasks[start : start + FAN_IN]) for start in range(0, len(tasks), FAN_IN)]
    return merging(tasks[0])  # the only one may be a future, which has no `compute`


def _with_progress(tasks: list["Delayed"]) -> tuple[list["Delayed"], AbstractContextManager[object]]:
    """Return the tasks and a context to compute them in, such that a terminal gets a progress bar.

    Dask's own bar doesn't work on a cluster. There the tasks are run at once, and their futures are returned.
    """
    from dask.diagnostics import ProgressBar

    if not on_terminal():
        return tasks, nullcontext()
    client = _active_client()
    if client is None:
        return tasks, ProgressBar(minimum=SECONDS_BEFORE_PROGRESS, out=sys.stderr)
    from distributed import as_completed

    futures = client.compute(tasks)
    for _ in progress(as_completed(futures), "partitions", len(futures)):
        pass
    return futures, nullcontext()


def _active_client() -> "Client | None":
    """Return the client of a cluster, if that is the scheduler in use."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "submit") else None
