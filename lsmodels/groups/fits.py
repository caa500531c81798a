"""What `by_group` returns: the collection, with what depends on each row's having a group."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, joined, progress
from lsmodels.design.data.alignment import aligned
from lsmodels.design.data.deferred import read_all
from lsmodels.design.data.intake import has_row_labels, private_frame
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.request import Request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.collection import FitCollection
from lsmodels.fit.collection_members import Members
from lsmodels.fit.facade import Fit, result_of
from lsmodels.formula.learning import TransformState
from lsmodels.groups.call import Call
from lsmodels.groups.curve_batch import CurveBatch
from lsmodels.groups.grouping import By, Key, RowGroups, keys_of, make_grouping
from lsmodels.groups.regression import RegressionBatch
from lsmodels.notes import Note, warn

# Values for some rows, and the positions of those rows in a table.
Piece = tuple[Array, pd.Series | pd.DataFrame]


class GroupFits(FitCollection):
    """The result of `by_group`: a fit for each group of the rows, under the group's label.

    Beside all that a `FitCollection` has, it gives each row's fitted value, residual or prediction from its own group.
    """

    _call: Call | None  # for making the whole fits of batches' members; None if there are no batches
    _keys: list[str] | None  # None if any was an array, which says nothing of new rows
    _key_state: TransformState  # what they learnt from the data, such as the median in "x > median(x)"
    _env: dict[str, object]
    _index: pd.Index  # of the data
    _grouping: RowGroups
    _groups: Array  # for each member, its position among the grouping's labels, which include those that failed
    _made: dict[int, Fit]

    def __init__(
        self,
        call: Call,
        keys: Sequence[Key],
        key_state: TransformState,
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
            _key_state=key_state,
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
        """Each row's observed minus fitted value, for the same rows as `fitted`."""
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
        """Each row's prediction from the fit of its own group; NaN if that group has no fit.

        Args:
            newdata: A table with the predictors and the columns that define the groups; by default the rows used.
            interval: "confidence" for the mean, or "prediction" for a new observation, as in `Fit.predict`.
            level: The confidence level of the intervals.
            by: The groups of the new rows. It is needed only if `by_group` was given its groups as an array.
            options: The other arguments of each fit's `predict`, such as `scale`, `offset` and `weights`.
        """
        check_level(level)
        if newdata is None:
            return _in_order(list(self._predict_own_rows(interval, level, options)), self._index)
        request = Request("~ 1", private_frame(newdata), env=self._env, labelled=has_row_labels(newdata))
        frame = read_all(request.frame)
        members = self._members_of_rows(request, by)
        pieces = []
        if interval is None and options in ({}, {"scale": "response"}, {"scale": "link"}):
            pieces = list(self._predict_together(frame, members, on_link=options.get("scale") == "link"))
        for rows, _ in pieces:
            members[rows] = -1

        columns = {
            name: aligned(options.pop(name), frame, name, labelled=request.labelled)
            for name in ("offset", "weights")
            if not isinstance(options.get(name), str | None)
        }
        left = RowGroups(members, self._labels)
        for position in progress(np.flatnonzero(left.sizes).tolist(), "Predicting"):
            rows, fit = left.rows(position), self._fit_at(position)
            own = {name: values.take(rows) for name, values in columns.items()}
            try:
                pieces.append((rows, fit.predict(frame.take(rows), interval, level, **options, **own)))
            except DataError as error:
                raise DataError(f"for the group {self._label_at(position)!r}, {error}") from None
        if not pieces:  # the fit of any group shows which columns there would be
            pieces = [(np.arange(0), self._fit_at(0).predict(None, interval, level).iloc[:0])]
        return _in_order(pieces, pd.RangeIndex(len(frame))).reindex(range(len(frame))).set_axis(frame.index)

    def _predict_own_rows(self, interval: str | None, level: float, options: Mapping[str, Any]) -> Iterator[Piece]:
        positions: Iterable[int] = range(len(self))
        if interval is None and not options:
            pieces, positions = self._rows_of_batches("fitted")
            yield from ((rows, fitted.rename("fit")) for rows, fitted in pieces)
        for position in progress(positions, "Predicting"):
            yield self._rows_used(position), self._fit_at(position).predict(None, interval, level, **options)

    def _predict_together(self, frame: pd.DataFrame, members: Array, *, on_link: bool) -> Iterator[Piece]:
        """Yield the predictions that the batches can make without their members' whole fits."""
        groups = np.where(members >= 0, self._groups[members], -1)
        for batch in self._members.batches:
            if isinstance(batch, RegressionBatch):
                for rows, predictors in batch.new_predictors(frame, groups):
                    yield rows, pd.Series(predictors if on_link else batch.mean(predictors), name="fit")
            elif isinstance(batch, CurveBatch) and (recipe := result_of(self._fit_at(batch.members[0])).recipe):
                for rows, values in batch.new_values(recipe, frame, groups):
                    yield rows, pd.Series(values, name="fit")

    def _members_of_rows(self, request: Request, by: By | None) -> Array:
        """Return the position of each new row's fit, or -1, and warn of labels that have none."""
        keys = self._keys if by is None else keys_of(by, request.frame)
        if keys is None:
            raise ModelError("the groups were given as an array, so give those of the new rows too, as by=")
        if len(keys) != self._labels.nlevels:
            raise ModelError(f"by needs {counted(self._labels.nlevels, 'key')}, as many as were given to by_group")
        grouping = make_grouping(keys, request, self._key_state if by is None else None)
        positions = self._labels.get_indexer(grouping.labels)
        if len(unknown := np.flatnonzero(positions < 0)):
            rows = counted(int(grouping.sizes[unknown].sum()), "row")
            labels = joined([repr(label) for label in grouping.labels.take(unknown)])
            warn([Note(f"In {rows} the prediction is NaN, since there is no fit for {labels}.", "model")])
        members: Array = np.append(positions, -1)[grouping.codes]
        return members

    def _own_rows(self, name: str) -> Iterator[Piece]:
        """Yield the members' "fitted" or "residuals"."""
        pieces, others = self._rows_of_batches(name)
        yield from pieces
        for position in progress(others, "Fitting groups"):
            yield self._rows_used(position), getattr(self._fit_at(position), name)

    def _rows_of_batches(self, name: str) -> tuple[list[Piece], list[int]]:
        """Return the "fitted" or "residuals" that the batches have, and the members that aren't among those."""
        pieces, others = [], list(self._members.fits)
        for batch in self._members.batches:
            if (rows := batch.rows()) is None:
                others += batch.members.tolist()
            else:
                pieces.append((rows.positions, pd.Series(getattr(rows, name), name=name)))
        return pieces, others

    def _label_at(self, position: int) -> Hashable:
        """Return a label as Python's own type, which prints plainly."""
        label: Hashable = self._labels[position : position + 1].tolist()[0]
        return label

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
            raise FitError(
                "your function fitted other rows than it was given, so they can't be matched with the data; take the "
                "values from each fit, as fits[label]"
            )
        used: Array = rows[found]
        return used

    def _fit_at(self, position: int) -> Fit:
        if position in self._members.fits:
            return self._members.fits[position]
        if position not in self._made:
            assert self._call is not None
            outcome = self._call.attempt(self._grouping.rows(self._groups[position]), self._label_at(position)).outcome
            if isinstance(outcome, Exception):
                raise outcome
            self._made[position] = outcome
        return self._made[position]

    def _remarks(self) -> list[str]:
        remarks = super()._remarks()
        if self.unlabelled:
            remarks.append(f"Left out for a missing label: {counted(self.unlabelled, 'row')}.")
        recipes = [result_of(fit).recipe for fit in self._members.fits.values()]
        for batch in self._members.batches:
            recipes += batch.solved.design.recipes if isinstance(batch, RegressionBatch) else ()
        levels: dict[str, set[tuple[str, ...]]] = {}
        for variable in (variable for recipe in recipes if recipe for variable in recipe.variables):
            if variable.levels is not None:
                levels.setdefault(variable.label, set()).add(variable.levels.labels)
        if differing := [label for label, found in levels.items() if len(found) > 1]:
            remarks.append(
                f"The groups differ in their levels of {joined(differing)}. Each has its own contrasts, and a group "
                "that lacks the reference level uses another, so compare their coefficients with care."
            )
        return remarks


def _in_order(pieces: Sequence[Piece], index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return the values in the order of their rows, under the labels that those have in `index`."""
    positions = np.concatenate([rows for rows, _ in pieces])
    order = np.argsort(positions)
    values = pd.concat([values for _, values in pieces], ignore_index=True)
    return values.take(order).set_axis(index.take(positions[order]))
