"""The ways to give data in partitions: a function that yields frames, a list of frames, or a Dask DataFrame."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from lsmodels.common import lazy
from lsmodels.design.data.dask_source import DaskFrame, is_dask_frame
from lsmodels.design.data.deferred import read_all
from lsmodels.design.data.intake import private_frame, refuse_file
from lsmodels.design.data.passes import OPEN_AFRESH, FingerprintCheck, RowResults, Source
from lsmodels.errors import DataError


def as_source(data: object) -> Source | None:
    """Return the user's data as a source of partitions, or None if it is one table in memory."""
    if isinstance(data, Source):
        return data
    if is_dask_frame(data):
        return DaskFrame(data.copy())  # assigning to a column changes a Dask frame in place
    if callable(data):
        return DataFunction(data)
    if isinstance(data, list | tuple) and data and all(isinstance(item, pd.DataFrame) for item in data):
        return Concatenation(tuple(map(private_frame, data)))
    refuse_file(data, "data")
    if isinstance(data, Iterator) and not hasattr(data, "__arrow_c_stream__"):
        raise DataError(
            "an iterator can be read only once, and a fit needs several passes. Pass a function that returns a "
            "fresh one, as in lambda: pd.read_csv(path, chunksize=100_000)"
        )
    return None


@dataclass(frozen=True, eq=False)
class DataFunction(Source):
    """The user's function, which is called for each pass and returns an iterator of frames."""

    open: Callable[[], object]

    @lazy
    def empty(self) -> pd.DataFrame:
        self._refuse_shared_iterator()
        empty = self.first(lambda frame: frame.iloc[:0].copy())
        if empty is None:
            raise DataError("the function given as data gave no frames")
        return empty

    def frames(self) -> Iterator[pd.DataFrame]:
        chunks = self.open()
        refuse_file(chunks, "data")
        if isinstance(chunks, pd.DataFrame) or not isinstance(chunks, Iterable):
            raise DataError(
                f"the function given as data must return an iterator of DataFrames, not {type(chunks).__name__}"
            )
        try:
            for chunk in chunks:
                yield chunk if isinstance(chunk, pd.DataFrame) else private_frame(chunk)
        finally:
            _close(chunks)

    def _refuse_shared_iterator(self) -> None:
        """Refuse a function such as `lambda: reader`, whose iterator the first pass would use up."""
        once = self.open()
        again = self.open()
        if once is again and isinstance(once, Iterator):
            raise DataError(f"the function given as data gave the same iterator twice. {OPEN_AFRESH}")
        _close(once)
        _close(again)

    def __getstate__(self) -> dict[str, object]:
        return {"open": self.open}  # `empty` may hold the first chunk's categories, or its deferred columns


def _close(chunks: object) -> None:
    if hasattr(chunks, "close"):
        chunks.close()


@dataclass(frozen=True, eq=False)
class Concatenation(Source):
    """Frames and other sources, one after the other: the user's list, or a fit's data and the rows added to it."""

    pieces: tuple[pd.DataFrame | Source, ...]

    @staticmethod
    def of(data: pd.DataFrame | Source) -> "Concatenation":
        """Return the data as a concatenation, of one piece unless it already is one."""
        return data if isinstance(data, Concatenation) else Concatenation((data,))

    @property
    def may_change(self) -> bool:
        return any(isinstance(piece, Source) and piece.may_change for piece in self.pieces)

    @property
    def empty(self) -> pd.DataFrame:
        first = self.pieces[0]
        return first.empty if isinstance(first, Source) else first.iloc[:0]

    def frames(self) -> Iterator[pd.DataFrame]:
        for piece in self.pieces:
            if isinstance(piece, Source):
                yield from piece.frames()
            else:
                yield piece

    def holding_only(self, names: Collection[str]) -> tuple["Concatenation", tuple[str, ...]]:
        narrowed = [only_columns(piece, names) for piece in self.pieces]
        dropped = dict.fromkeys(name for _, others in narrowed for name in others)
        return Concatenation(tuple(piece for piece, _ in narrowed)), tuple(dropped)

    def map(
        self, compute: Callable[[pd.DataFrame], RowResults], check: FingerprintCheck | None = None
    ) -> RowResults | Iterator[RowResults]:
        """Return the results in one Series or frame if all pieces are in memory, and otherwise as an iterator."""
        results = self._results_in_turn(compute, check)
        if any(isinstance(piece, Source) for piece in self.pieces):
            return results
        return pd.concat(list(results))


def only_columns(data: pd.DataFrame | Source, names: Collection[str]) -> tuple[pd.DataFrame | Source, tuple[str, ...]]:
    """Return a frame or source without the other columns that it holds in memory, and the names of those."""
    if isinstance(data, Source):
        return data.holding_only(names)
    others = tuple(str(name) for name in data.columns if str(name) not in names)
    if not others:
        return data, ()
    return data.iloc[:, [position for position, name in enumerate(data.columns) if str(name) in names]], others


def for_pickling(data: pd.DataFrame | Source) -> pd.DataFrame | Source:
    """Return a frame or source without deferred columns, each of which refers to all rows of its origin."""
    if isinstance(data, Concatenation):
        return Concatenation(tuple(map(for_pickling, data.pieces)))
    return read_all(data) if isinstance(data, pd.DataFrame) else data
