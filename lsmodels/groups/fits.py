"""What `by_group` returns: the collection, with what depends on each row's having a group."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, listing, progress
from lsmodels.design.data.alignment import aligned
from lsmodels.design.data.deferred import read_all
from lsmodels.design.data.intake import has_row_labels, private_frame
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.request import Request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.collection import FitCollection
from lsmodels.fit.collection_members import Members
from lsmodels.fit.facade import Fit, result_of
from lsmodels.groups.call import Call
from lsmodels.groups.grouping import By, Key, RowGroups, keys_of, make_grouping
from lsmodels.notes import Note, warn

# Values for some rows, and the positions of those rows in a table.
Piece = tuple[Array, pd.Series | pd.DataFrame]


class GroupFits(FitCollection):
    """A fit for each group of the rows. Beside all that a `FitCollection` has: `fitted`, `residuals`, `predict` and
    `unlabelled`."""

    _call: Call | None  # for making the whole fits of batches' members; None if there are no batches
    _keys: list[str] | None  # None if any was an array, which says nothing of new rows
    _env: dict[str, object]
    _index: pd.Index  # of the data
    _grouping: RowGroups
    _groups: Array  # for each member, its position among the grouping's labels, which include those that failed
    _made: dict[int, Fit]

    def __init__(
        self,
        call: Call,
        keys: Sequence[Key],
        grouping: RowGroups,
        groups: Array,
        members: Members,
        failed: Mapping[Hashable, str],
    ) -> None:
        labels = grouping.labels.take(groups) if failed else grouping.labels
        super().__init__(labels, members, failed)
        named = [key for key in keys if isinstance(key, str | int)]
        vars(self).update(
            _call=call if members.batches else None,
            _keys=named if len(named) == len(keys) else None,
            _env={name: value for name, value in call.request.env.items() if any(name in str(key) for key in named)},
            _index=call.request.frame.index,
            _grouping=grouping,
            _groups=groups,
            _made={},
        )

    @property
    def unlabelled(self) -> int:
        """The number of rows that are in no group, because their label is missing."""
        return self._grouping.unlabelled

    @property
    def fitted(self) -> pd.Series:
        """Each row's fitted value from its own group's fit, for the rows used, in the data's order."""
        return _in_order(list(self._own_rows("fitted")), self._index)

    @property
    def residuals(self) -> pd.Series:
        """Observed minus fitted, laid out as `fitted`."""
        return _in_order(list(self._own_rows("residuals")), self._index)

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        by: By | None = None,
        **options: Any,
    ) -> pd.Series | pd.DataFrame:
        """Each row's prediction from the fit of its own group, as in `Fit.predict`; NaN if that group has no fit.

        The new rows' labels are found as in `by_group`. If those were given as an array, give the new ones as `by`.
        """
        if newdata is None:
            pieces = [
                (self._rows_used(position), self._fit_at(position).predict(None, interval, level, **options))
                for position in progress(range(len(self)), "Predicting")
            ]
            return _in_order(pieces, self._index)
        request = Request("~ 1", private_frame(newdata), env=self._env, labelled=has_row_labels(newdata))
        frame = read_all(request.frame)
        columns = {
            name: aligned(options.pop(name), frame, name, labelled=request.labelled)
            for name in ("offset", "weights")
            if not isinstance(options.get(name), str | None)
        }
        pieces = []
        for position, rows in progress(self._rows_by_member(request, by), "Predicting"):
            own = {name: values.take(rows) for name, values in columns.items()}
            try:
                pieces.append(
                    (rows, self._fit_at(position).predict(frame.take(rows), interval, level, **options, **own))
                )
            except DataError as error:
                raise DataError(f"for the group {self._labels[position]!r}, {error}") from None
        if not pieces:  # the fit of any group shows which columns there would be
            pieces = [(np.arange(0), self._fit_at(0).predict(None, interval, level).iloc[:0])]
        found = _in_order(pieces, pd.RangeIndex(len(frame)))
        return found.reindex(range(len(frame))).set_axis(frame.index)

    def _rows_by_member(self, request: Request, by: By | None) -> list[tuple[int, Array]]:
        """Return the members that have new rows, with the positions of those, and warn of rows without a fit."""
        keys = self._keys if by is None else keys_of(by, request.frame)
        if keys is None:
            raise ModelError("the groups were given as an array, so give those of the new rows too, as by=")
        if len(keys) != self._labels.nlevels:
            raise ModelError(f"by needs {counted(self._labels.nlevels, 'key')}, as the groups have")
        grouping = make_grouping(keys, request)
        positions = self._labels.get_indexer(grouping.labels)
        if len(unknown := np.flatnonzero(positions < 0)):
            rows = counted(int(grouping.sizes[unknown].sum()), "row")
            labels = listing([repr(label) for label in grouping.labels.take(unknown)])
            warn([Note(f"In {rows} the prediction is NaN, since there is no fit for {labels}.", "model")])
        return [(position, grouping.rows(group)) for group, position in enumerate(positions.tolist()) if position >= 0]

    def _own_rows(self, name: str) -> Iterator[Piece]:
        """Yield the members' "fitted" or "residuals"."""
        one_by_one = list(self._members.fits)
        for batch in self._members.batches:
            if (rows := batch.rows()) is None:
                one_by_one += batch.members.tolist()
            else:
                yield rows.positions, pd.Series(getattr(rows, name), name=name)
        for position in progress(one_by_one, "Fitting groups"):
            yield self._rows_used(position), getattr(self._fit_at(position), name)

    def _rows_used(self, position: int) -> Array:
        """Return the positions in the data of the rows that a member's fit uses."""
        rows = self._grouping.rows(self._groups[position])
        result = result_of(self._fit_at(position))
        design, given = result.design, self._index.take(rows)
        if not isinstance(design, InMemoryDesign):
            raise FitError("the groups' fits hold no rows; use predict(data)")
        if design.request is not None and design.request.frame.index.equals(given):
            return rows if design.positions is None else rows[design.positions]
        # The user's function has chosen or reordered rows, so only their labels tell which they are.
        if not given.is_unique or (found := given.get_indexer(design.index)).min() < 0:
            raise FitError("the function fitted other rows than it was given, so use each fit's own: fits[label]")
        used: Array = rows[found]
        return used

    def _fit_at(self, position: int) -> Fit:
        if position in self._members.fits:
            return self._members.fits[position]
        if position not in self._made:
            assert self._call is not None
            outcome = self._call.attempt(self._grouping.rows(self._groups[position]), self._labels[position]).outcome
            if isinstance(outcome, Exception):
                raise outcome
            self._made[position] = outcome
        return self._made[position]

    def _remarks(self) -> list[str]:
        remarks = super()._remarks()
        if self.unlabelled:
            remarks.append(f"Left out for a missing label: {counted(self.unlabelled, 'row')}.")
        members = self._members
        widths = {batch.coef.shape[1] for batch in members.batches}
        if min(widths | {len(result_of(fit).names) for fit in members.fits.values()}) < len(members.names):
            remarks.append(
                "Not every group has every coefficient. One that lacks a factor's reference level has another."
            )
        return remarks


def _in_order(pieces: Sequence[Piece], index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return the values in the order of their rows, under the labels that those have in `index`."""
    positions = np.concatenate([rows for rows, _ in pieces])
    order = np.argsort(positions)
    values = pd.concat([values for _, values in pieces], ignore_index=True)
    return values.take(order).set_axis(index.take(positions[order]))
