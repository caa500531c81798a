"""What a collection of fits is made of: whole fits, and batches of members that were solved together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.fit.facade import Fit
from lsmodels.inference.hypotheses import critical_value, two_sided_p
from lsmodels.notes import Note


class BatchRows(NamedTuple):
    """The rows that a batch's members use, in any order."""

    positions: Array  # in the whole data
    fitted: Array
    residuals: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch(ABC):
    """Members that were solved together, and have equally many coefficients. Each array has a row for each of them.

    All that a batch says of a member must be what that member's own fit says. A member for which that is in doubt is
    left out, and gets its own fit. A batch must be picklable.
    """

    members: Array  # their positions among the labels
    names: tuple[str, ...]  # of the coefficients
    columns: Array | None = None  # unless each member has all of `names`, the positions of its own among them
    coef: Array
    se: Array
    df: Array | float  # of Student's t; one infinity for the normal distribution
    shared_notes: tuple[Note, ...] = ()  # those that all the members have
    own_notes: Mapping[int, tuple[Note, ...]] = field(default_factory=dict)  # further ones, by position among labels
    has_all_notes: bool = True  # False if a whole fit may have further remarks, though no further warnings

    @abstractmethod
    def statistics(self) -> Mapping[str, Array]:
        """Return the columns of `Fit.glance`, in its order. They are asked for only when the user wants them."""

    def rows(self) -> BatchRows | None:
        """Return the fitted values and residuals, or None to have them taken from the members' whole fits."""
        return None

    def covariance_root(self) -> Array | None:
        """Return for each member a matrix G, where G·Gᵀ is its covariance; or None to have its whole fit asked."""
        return None

    def lazy_notes(self) -> Mapping[int, tuple[Note, ...]]:
        """Return remarks that are worked out only when the notes are read, by the members' rows in this batch."""
        return {}

    def by_member(self, by_name: Array) -> Array:
        """Return, in the shape of `coef`, the entries of an array that has one for each of `names`."""
        return np.broadcast_to(by_name, self.coef.shape) if self.columns is None else by_name[self.columns]

    def coefficient_columns(self, level: float, exponentiate: bool) -> dict[str, Array]:
        """Return the columns of `Fit.tidy`, with the members one after the other."""
        df = self.df[:, None] if isinstance(self.df, np.ndarray) else self.df
        with np.errstate(all="ignore"):
            statistic, half_width = self.coef / self.se, self.critical_values(level) * self.se
            ends = {"estimate": self.coef, "lower": self.coef - half_width, "upper": self.coef + half_width}
            if exponentiate:
                ends = {name: np.exp(values) for name, values in ends.items()}
        columns = {
            "term": self.by_member(np.array(self.names, dtype=object)),
            "estimate": ends.pop("estimate"),
            "std_error": self.se,
            "statistic": statistic,
            "p_value": two_sided_p(statistic, df),
            **ends,
        }
        return {name: values.ravel() for name, values in columns.items()}

    def critical_values(self, level: float) -> Array | float:
        """Return a column of them, or one for all. A quantile is slow to find, and many members share their df."""
        if not isinstance(self.df, np.ndarray):
            return critical_value(level, self.df)
        distinct, which = np.unique(self.df, return_inverse=True)
        return critical_value(level, distinct.astype(float))[which, None]


@dataclass(frozen=True, eq=False)
class Members:
    """The members of a collection, by their positions among its labels. Each is among `fits`, or in one batch."""

    count: int
    fits: Mapping[int, Fit]
    batches: Sequence[Batch] = ()

    @lazy
    def names(self) -> list[str]:
        """The coefficients that any member has."""
        of_fits = (_distinct(fit.coef.index) for fit in self.fits.values())
        return merged_names([*(batch.names for batch in self.batches), *of_fits])

    def by_coefficient(self, of_batch: Callable[[Batch], Array], of_fit: Callable[[Fit], pd.Series]) -> Array:
        """Return a matrix of members by `names`, with NaN where a member lacks a coefficient or refuses the question.

        If every member refuses, so does this.
        """
        column_of = {name: column for column, name in enumerate(self.names)}
        matrix = np.full((self.count, len(self.names)), np.nan)
        for batch in self.batches:
            columns = batch.by_member(np.array([column_of[name] for name in batch.names]))
            matrix[batch.members[:, None], columns] = of_batch(batch)
        refusals = []
        for position, fit in self.fits.items():
            try:
                values = of_fit(fit)
            except FitError as refusal:
                refusals.append(refusal)
            else:
                matrix[position, [column_of[name] for name in _distinct(values.index)]] = values.to_numpy()
        if len(refusals) == self.count:
            raise refusals[0]
        return matrix

    def stacked(
        self, of_batch: Callable[[Batch], Mapping[str, Array]], of_fit: Callable[[Fit], pd.DataFrame]
    ) -> tuple[Array, pd.DataFrame]:
        """Return the members' tables one under the other, in the order of the labels, and each row's member."""
        tables, owners = [], []
        for members, table in self._tables(of_batch, of_fit):
            tables.append(table)
            owners.append(np.repeat(members, len(table) // len(members)))
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        columns = merged_names(tuple(table.columns) for table in tables)
        return owner[order], pd.concat(tables, ignore_index=True)[columns].take(order).reset_index(drop=True)

    def _tables(
        self, of_batch: Callable[[Batch], Mapping[str, Array]], of_fit: Callable[[Fit], pd.DataFrame]
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        for batch in self.batches:
            yield batch.members, pd.DataFrame(of_batch(batch))
        for position, fit in self.fits.items():
            yield np.array([position]), of_fit(fit)

    @lazy
    def known_notes(self) -> dict[int, tuple[str, ...]]:
        """The texts of the notes of those members of batches whose whole fits have no others."""
        notes: dict[int, tuple[str, ...]] = {}
        for batch in self.batches:
            if batch.has_all_notes:
                shared = tuple(note.text for note in batch.shared_notes)
                notes |= dict.fromkeys(batch.members.tolist(), shared)
                notes |= {member: (*shared, *(note.text for note in own)) for member, own in batch.own_notes.items()}
                for row, further in batch.lazy_notes().items():
                    notes[int(batch.members[row])] += tuple(note.text for note in further)
        return notes


def _distinct(names: pd.Index) -> tuple[str, ...]:
    """Return a fit's names. One that comes again, as level 1 of a factor x beside a column x1, is numbered."""
    if names.is_unique:
        return tuple(names.tolist())
    repeats = names.to_series().groupby(level=0).cumcount()
    return tuple(f"{name} ({repeat + 1})" if repeat else name for name, repeat in zip(names, repeats, strict=True))


def merged_names(lists: Iterable[tuple[str, ...]]) -> list[str]:
    """Return all names, each once, in the order that the lists give them. Where they leave it open, it is sorted."""
    longest, *others = sorted(dict.fromkeys(lists), key=len, reverse=True)
    merged, known = list(longest), set(longest)
    for names in others:
        for position, name in enumerate(names):
            if name in known:
                continue
            place = merged.index(names[position - 1]) + 1 if position else 0
            while place < len(merged) and merged[place] not in names and merged[place] < name:
                place += 1
            merged.insert(place, name)
            known.add(name)
    return merged
