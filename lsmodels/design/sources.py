"""Data that comes in partitions: a function that yields frames, a Dask DataFrame, or frames added to a fit."""

import functools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from lsmodels.common import lazy, on_terminal, progress
from lsmodels.design.deferred import read_all
from lsmodels.design.fingerprint import Fingerprint, changed_data
from lsmodels.design.intake import private_frame, refuse_file
from lsmodels.errors import DataError
from lsmodels.solvers.threads import as_worker, serial_blas

T = TypeVar("T")

FAN_IN = 8
_AFRESH = "It must open the data afresh at each call, as in lambda: pd.read_csv(path, chunksize=100_000)"


@dataclass(frozen=True, eq=False)
class Check:
    """That the partitions, of which `columns` matter, are those that a fit read."""

    columns: Collection[str]
    of_partition: Callable[[pd.DataFrame], Fingerprint]
    expected: Fingerprint

    def require(self, found: Fingerprint) -> None:
        if found != self.expected:
            raise changed_data()


class Source(ABC):
    @property
    def may_change(self) -> bool:
        """Whether the partitions are made anew in each pass, from something that the user can alter."""
        return True

    @property
    @abstractmethod
    def empty(self) -> pd.DataFrame:
        """The columns, without rows."""

    @property
    def columns(self) -> pd.Index:
        return self.empty.columns

    @abstractmethod
    def frames(self) -> Iterator[pd.DataFrame]: ...

    def only(self, names: Collection[str]) -> "Source":
        """A source that need hold no other columns."""
        return self

    def fold(self, reduce: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]) -> T:
        """Reduce each partition and merge the results in order."""
        results = map(reduce, progress(self.frames(), "partitions"))
        try:
            first = next(results)
        except StopIteration:
            raise DataError(f"the data function gave no frames. {_AFRESH}") from None
        return functools.reduce(merge, results, first)

    def first(self, compute: Callable[[pd.DataFrame], T | None]) -> T | None:
        """The first result that isn't None."""
        return next((result for result in map(compute, self.frames()) if result is not None), None)

    def map(self, compute: Callable[[pd.DataFrame], Any], check: Check | None = None) -> Any:
        """A per-row result, as lazy as the source. An iterator can make its `check` only once it has seen all rows."""
        found = Fingerprint()
        for frame in self.frames():
            if check is not None:
                found = found.merge(check.of_partition(frame))
            yield compute(frame)
        if check is not None:
            check.require(found)


@dataclass(frozen=True, eq=False)
class Chunks(Source):
    open: Callable[[], Iterable[Any]]

    @lazy
    def empty(self) -> pd.DataFrame:
        once, again = self.open(), self.open()
        if once is again and isinstance(once, Iterator):
            raise DataError(f"the data function gave the same iterator twice. {_AFRESH}")
        for chunks in (once, again):
            getattr(chunks, "close", bool)()
        found = self.first(lambda frame: frame.iloc[:0].copy())
        if found is None:
            raise DataError("the data function gave no frames")
        return found

    def frames(self) -> Iterator[pd.DataFrame]:
        chunks = self.open()
        refuse_file(chunks, "data")
        if isinstance(chunks, pd.DataFrame) or not isinstance(chunks, Iterable):
            raise DataError(f"the data function must return an iterator of DataFrames, not {type(chunks).__name__}")
        try:
            for chunk in chunks:
                yield chunk if isinstance(chunk, pd.DataFrame) else private_frame(chunk)
        finally:
            getattr(chunks, "close", bool)()

    def __getstate__(self) -> dict[str, Any]:
        return {"open": self.open}  # `empty` may hold the first chunk's categories, or its deferred columns


@dataclass(frozen=True, eq=False)
class Appended(Source):
    parts: tuple[pd.DataFrame | Source, ...]

    @property
    def may_change(self) -> bool:
        return any(isinstance(part, Source) and part.may_change for part in self.parts)

    @property
    def empty(self) -> pd.DataFrame:
        return self.parts[0].empty if isinstance(self.parts[0], Source) else self.parts[0].iloc[:0]

    def frames(self) -> Iterator[pd.DataFrame]:
        for part in self.parts:
            yield from part.frames() if isinstance(part, Source) else [part]

    def map(self, compute: Callable[[pd.DataFrame], Any], check: Check | None = None) -> Any:
        results = super().map(compute, check)
        return results if any(isinstance(part, Source) for part in self.parts) else pd.concat(list(results))


@dataclass(frozen=True, eq=False)
class DaskFrame(Source):
    frame: Any

    @property
    def empty(self) -> pd.DataFrame:
        return self.frame._meta

    def only(self, names: Collection[str]) -> "DaskFrame":
        return DaskFrame(self.frame[[key for key in self.columns.unique() if str(key) in names]])

    @lazy
    def parts(self) -> list[Any]:
        return list(self.frame.to_delayed())

    def frames(self) -> Iterator[pd.DataFrame]:
        return (part.compute() for part in self.parts)

    def first(self, compute: Callable[[pd.DataFrame], T | None]) -> T | None:
        import dask

        results = (dask.delayed(_Task(compute))(part).compute()[0] for part in self.parts)
        return next((result for result in results if result is not None), None)

    def fold(self, reduce: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]) -> T:
        """A fixed tree of merges, on whatever scheduler is active."""
        import dask

        level, bar = _watched([*map(dask.delayed(_Task(reduce)), self.parts)])
        with serial_blas(), bar:
            return _merged(level, merge).compute()[0]

    def map(self, compute: Callable[[pd.DataFrame], Any], check: Check | None = None) -> Any:
        """No partition's result is made before the `check` of all has passed, which takes a pass of its own."""
        import dask
        import dask.dataframe as dd

        task, meta = _Task(compute), compute(self.empty)
        if check is None:
            return self.frame.map_partitions(lambda part: task(part)[0], meta=meta)
        marks = [*map(dask.delayed(_Task(check.of_partition)), self.only(check.columns).parts)]
        nothing = pd.Series([], dtype=float)

        def verify(box: list[Fingerprint]) -> pd.Series:
            check.require(box[0])
            return nothing

        # A collection of one partition is an argument to every task; some versions of Dask never compute a bare task.
        passed = dd.from_delayed([dask.delayed(verify)(_merged(marks, Fingerprint.merge))], meta=nothing)
        return self.frame.map_partitions(lambda part, _: task(part)[0], passed, meta=meta, align_dataframes=False)

    def __getstate__(self) -> dict[str, Any]:
        return {"frame": self.frame}


def _merged(level: list[Any], merge: Callable[[T, T], T]) -> Any:
    """The task that merges the boxed results of tasks."""
    import dask

    combine = dask.delayed(_Task(lambda *boxes: functools.reduce(merge, (box[0] for box in boxes))))
    while len(level) > 1:
        level = [combine(*level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)]
    return combine(level[0])


@dataclass(frozen=True, eq=False)
class _Task:
    """Runs single-threaded, since Dask does the spreading, and boxes its result, which may be None or a tuple."""

    function: Callable[..., Any]

    def __call__(self, *args: Any) -> list[Any]:
        with as_worker():
            return [self.function(*args)]


def _watched(tasks: list[Any]) -> tuple[list[Any], AbstractContextManager[Any]]:
    """The tasks or their futures, and a context to compute in, such that a terminal gets a progress bar."""
    from dask.base import get_scheduler
    from dask.diagnostics import ProgressBar

    if not on_terminal():
        return tasks, nullcontext()
    client = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "submit"):
        return tasks, ProgressBar(minimum=1.0, out=sys.stderr)
    from distributed import as_completed

    futures = client.compute(tasks)  # type: ignore[union-attr]
    for _ in progress(as_completed(futures), "partitions", len(futures)):
        pass
    return futures, nullcontext()


def only_columns(data: Any, names: Collection[str]) -> tuple[Any, tuple[str, ...]]:
    """A frame or source without the other columns that it holds in memory, and their names."""
    if isinstance(data, Appended):
        parts, dropped = zip(*(only_columns(part, names) for part in data.parts), strict=True)
        return Appended(parts), tuple(dict.fromkeys(name for some in dropped for name in some))
    if isinstance(data, Chunks):
        return data, ()
    others = tuple(str(key) for key in data.columns if str(key) not in names)
    if not others:
        return data, ()
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, [at for at, key in enumerate(data.columns) if str(key) in names]], others
    import dask.dataframe as dd

    # A selection of columns still refers to the whole of a frame from pandas; the tasks that it comes to don't.
    narrow = data.only(names)
    return DaskFrame(dd.from_delayed(narrow.parts, meta=narrow.empty, verify_meta=False)), others


def for_pickling(data: Any) -> Any:
    """A frame or source without deferred columns, each of which refers to all rows of its origin."""
    if isinstance(data, Appended):
        return Appended(tuple(map(for_pickling, data.parts)))
    return read_all(data) if isinstance(data, pd.DataFrame) else data


def as_source(data: Any) -> Source | None:
    """None for data that is in memory."""
    if isinstance(data, Source):
        return data
    if type(data).__module__.startswith("dask") and hasattr(data, "to_delayed") and hasattr(data, "columns"):
        return DaskFrame(data.copy())  # assigning to a column changes a Dask frame in place
    if callable(data):
        return Chunks(data)
    if isinstance(data, list | tuple) and data and all(isinstance(part, pd.DataFrame) for part in data):
        return Appended(tuple(map(private_frame, data)))
    refuse_file(data, "data")
    if isinstance(data, Iterator) and not hasattr(data, "__arrow_c_stream__"):
        raise DataError(
            "an iterator can be read only once, and a fit needs several passes. Pass a function that returns a "
            "fresh one, as in lambda: pd.read_csv(path, chunksize=100_000)"
        )
    return None
