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
from lsmodels.design.table import as_frame
from lsmodels.errors import DataError
from lsmodels.solvers.threads import as_worker, serial_blas

T = TypeVar("T")

FAN_IN = 8
_AFRESH = "It must open the data afresh at each call, as in lambda: pd.read_csv(path, chunksize=100_000)"


class Source(ABC):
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

    @abstractmethod
    def map(self, compute: Callable[[pd.DataFrame], Any]) -> Any:
        """A per-row result, as lazy as the source."""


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
        if isinstance(chunks, pd.DataFrame) or not isinstance(chunks, Iterable):
            raise DataError(f"the data function must return an iterator of DataFrames, not {type(chunks).__name__}")
        try:
            for chunk in chunks:
                yield chunk if isinstance(chunk, pd.DataFrame) else as_frame(chunk)
        finally:
            getattr(chunks, "close", bool)()

    def map(self, compute: Callable[[pd.DataFrame], Any]) -> Iterator[Any]:
        return map(compute, self.frames())


@dataclass(frozen=True, eq=False)
class Appended(Source):
    parts: tuple[pd.DataFrame | Source, ...]

    @property
    def empty(self) -> pd.DataFrame:
        return self.parts[0].empty if isinstance(self.parts[0], Source) else self.parts[0].iloc[:0]

    def frames(self) -> Iterator[pd.DataFrame]:
        for part in self.parts:
            yield from part.frames() if isinstance(part, Source) else [part]

    def map(self, compute: Callable[[pd.DataFrame], Any]) -> Any:
        results = map(compute, self.frames())
        return results if any(isinstance(part, Source) for part in self.parts) else pd.concat(list(results))


@dataclass(frozen=True, eq=False)
class DaskFrame(Source):
    frame: Any

    @property
    def empty(self) -> pd.DataFrame:
        return self.frame._meta

    def only(self, names: Collection[str]) -> Source:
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
        combine = dask.delayed(_Task(lambda *boxes: functools.reduce(merge, (box[0] for box in boxes))))
        while len(level) > 1:
            level = [combine(*level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)]
        with serial_blas(), bar:
            return combine(level[0]).compute()[0]

    def map(self, compute: Callable[[pd.DataFrame], Any]) -> Any:
        task = _Task(compute)
        return self.frame.map_partitions(lambda part: task(part)[0], meta=compute(self.empty))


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


def as_source(data: Any) -> Source | None:
    """None for data that is in memory."""
    if isinstance(data, Source):
        return data
    if type(data).__module__.startswith("dask") and hasattr(data, "to_delayed") and hasattr(data, "columns"):
        return DaskFrame(data)
    if callable(data):
        return Chunks(data)
    if isinstance(data, list | tuple) and data and all(isinstance(part, pd.DataFrame) for part in data):
        return Appended(tuple(map(as_frame, data)))
    if isinstance(data, Iterator) and not hasattr(data, "__arrow_c_stream__"):
        raise DataError(
            "an iterator can be read only once, and a fit needs several passes. Pass a function that returns a "
            "fresh one, as in lambda: pd.read_csv(path, chunksize=100_000)"
        )
    return None
