"""What data in partitions offers, whatever its origin: passes over its frames, one frame at a time."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import pandas as pd

from lsmodels.common import progress
from lsmodels.design.data.fingerprint import Fingerprint, changed_data
from lsmodels.errors import DataError

T = TypeVar("T")

RowResults: TypeAlias = pd.Series | pd.DataFrame  # with an entry for each row; from Dask data, Dask's own two classes

OPEN_AFRESH = "It must open the data afresh at each call, as in lambda: pd.read_csv(path, chunksize=100_000)"


@dataclass(frozen=True, eq=False)
class FingerprintCheck:
    """A check that the partitions are those that a fit read."""

    columns: Collection[str]  # those that the fingerprint covers
    of_partition: Callable[[pd.DataFrame], Fingerprint]
    expected: Fingerprint

    def require(self, actual: Fingerprint) -> None:
        """Refuse the merged fingerprint of all partitions, unless it is the expected one."""
        if actual != self.expected:
            raise changed_data()


class Source(ABC):
    """Data in partitions. A subclass must give `empty` and `frames`, and may have better ways to do the rest."""

    @property
    @abstractmethod
    def empty(self) -> pd.DataFrame:
        """A frame with the data's columns, and no rows."""

    @abstractmethod
    def frames(self) -> Iterator[pd.DataFrame]:
        """Return the partitions in order, for one pass."""

    @property
    def columns(self) -> pd.Index:
        return self.empty.columns

    @property
    def may_change(self) -> bool:
        """Whether the partitions are made anew in each pass, from something that the user can alter."""
        return True

    def reading_only(self, names: Collection[str]) -> "Source":
        """Return a source whose passes needn't read any other columns than these."""
        return self

    def holding_only(self, names: Collection[str]) -> tuple["Source", tuple[str, ...]]:
        """Return a source that keeps no other columns than these alive in memory, and the names of those it lost."""
        return self, ()

    def fold(self, reduce: Callable[[pd.DataFrame], T], merge: Callable[[T, T], T]) -> T:
        """Reduce each partition, and merge the results in order."""
        results = map(reduce, progress(self.frames(), "partitions"))
        try:
            first = next(results)
        except StopIteration:
            raise DataError(f"the function given as data gave no frames. {OPEN_AFRESH}") from None
        return functools.reduce(merge, results, first)

    def first(self, compute: Callable[[pd.DataFrame], T | None]) -> T | None:
        """Return the first partition's result that isn't None, without reading the partitions after it."""
        return next((result for result in map(compute, self.frames()) if result is not None), None)

    def map(
        self, compute: Callable[[pd.DataFrame], RowResults], check: FingerprintCheck | None = None
    ) -> RowResults | Iterator[RowResults]:
        """Return a result for every row, as lazy as the source is.

        By default that is an iterator over the partitions' results, which can make its `check` only at its end.
        """
        return self._results_in_turn(compute, check)

    def _results_in_turn(
        self, compute: Callable[[pd.DataFrame], RowResults], check: FingerprintCheck | None
    ) -> Iterator[RowResults]:
        actual = Fingerprint()
        for frame in self.frames():
            if check is not None:
                actual = actual.merge(check.of_partition(frame))
            yield compute(frame)
        if check is not None:
            check.require(actual)
