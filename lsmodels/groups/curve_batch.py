"""What the groups of `nls` that were solved together say of themselves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.curve import FormulaCurve
from lsmodels.design.data.table import Table
from lsmodels.design.new_data import encode_new_data
from lsmodels.design.recipe import Recipe
from lsmodels.errors import ModelError
from lsmodels.fit.collection_members import Batch, BatchRows
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.statistics import GroupTotals
from lsmodels.inference import curvature
from lsmodels.models.nls.notes import of_curvature
from lsmodels.models.nls.result import MOST_CURVATURE
from lsmodels.notes import Note


class CurveRows(NamedTuple):
    """The variables of a curve, with a value for each of the data's rows, and the groups of the rows in use."""

    used: RowGroups
    columns: list[Array]
    y: Array
    weights: Array | None
    offset: Array | None
    notes: tuple[Note, ...]  # on the columns
    row_by_row: bool  # whether no group learnt a transform of its own, so that one recipe serves all for new rows


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveBatch(Batch):
    curve: FormulaCurve
    data: CurveRows
    groups: Array  # the members' positions among the labels of all groups
    root: Array  # for each member a matrix G, where G·Gᵀ is its covariance
    nobs: Array
    deviance: Array
    sigma: Array
    sigma_known: bool

    def covariance_root(self) -> Array:
        return self.root

    def statistics(self) -> Mapping[str, Array]:
        log_weights = self.data.used.log_weights(self.data.weights)[self.groups]
        totals = GroupTotals(self.nobs, len(self.names), self.deviance, log_weights)
        return totals.normal_statistics(self.sigma, self.sigma_known)

    @np.errstate(all="ignore")
    def rows(self) -> BatchRows:
        positions, owners = self._positions_and_owners()
        fitted = self._values(self.coef, owners, self._columns(positions))
        if self.data.offset is not None:
            fitted = fitted + self.data.offset[positions]
        return BatchRows(positions, fitted, self.data.y[positions] - fitted)

    @np.errstate(all="ignore")
    def new_values(self, recipe: Recipe, frame: pd.DataFrame, groups: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the members' new rows, and their predictions, unless those need the whole fits.

        `recipe` is that of any member's whole fit, and `groups` has the group of each row, or -1.
        """
        owners = self._members_of(groups)
        rows = np.flatnonzero(owners >= 0)
        if not (self.data.row_by_row and len(rows)):
            return
        table = Table(frame.take(rows))
        try:
            new = encode_new_data(recipe, table)
        except ModelError:
            return
        if table.cautions:
            return
        complete = np.arange(len(rows)) if new.positions is None else new.positions
        values = self._values(self.coef, owners[rows[complete]], [new.values[name] for name in self.curve.variables])
        predictions = np.full(len(rows), np.nan)
        predictions[complete] = values if new.offset is None else values + new.offset
        yield rows, predictions

    @np.errstate(all="ignore")
    def lazy_notes(self) -> Mapping[int, tuple[Note, ...]]:
        """Return the notes on curvature, as in `NonlinearResult.too_curved`."""
        assert self.curve.bounds is not None
        positions, owners = self._positions_and_owners()
        weights = np.ones(len(positions)) if self.data.weights is None else self.data.weights[positions]
        positions, owners, weights = (values[weights > 0] for values in (positions, owners, weights))
        columns = self._columns(positions)
        fitted = self._values(self.coef, owners, columns)
        room = np.minimum(self.coef - self.curve.bounds[0], self.curve.bounds[1] - self.coef)
        too_curved = np.zeros(self.coef.shape, dtype=bool)
        for column in range(len(self.names)):
            move = curvature.STEP * np.einsum("gjk,gk->gj", self.root, self.root[:, column]) / self.se[:, [column]]
            ahead, behind = (self._values(self.coef + sign * move, owners, columns) - fitted for sign in (1, -1))
            slope, change_of_slope = (ahead - behind) / (2 * curvature.STEP), (ahead + behind) / curvature.STEP**2
            products, squares = (np.bincount(owners, weights * slope * other) for other in (change_of_slope, slope))
            too_curved[:, column] = (np.abs(move) <= room).all(axis=1) & ~(np.abs(products) / squares <= MOST_CURVATURE)
        curved = np.flatnonzero(too_curved.any(axis=1)).tolist()
        return {row: tuple(of_curvature(self.names, np.flatnonzero(too_curved[row]))) for row in curved}

    def _positions_and_owners(self) -> tuple[Array, Array]:
        """Return the members' rows in the data, and for each which of the members it belongs to."""
        used = self.data.used
        owners = self._members_of(used.codes[used.order])
        return used.order[owners >= 0], owners[owners >= 0]

    def _members_of(self, groups: Array) -> Array:
        """Return the row in this batch of each of some groups; -1 for one that isn't in it, and for -1 itself."""
        member_of_group = np.full(len(self.data.used.labels) + 1, -1)
        member_of_group[self.groups] = np.arange(len(self.groups))
        members: Array = member_of_group[groups]
        return members

    def _columns(self, positions: Array) -> list[Array]:
        return [column[positions] for column in self.data.columns]

    def _values(self, coef: Array, owners: Array, columns: list[Array]) -> Array:
        return np.asarray(self.curve.program.run([*coef.T.take(owners, axis=1), *columns])[0])
