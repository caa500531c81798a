"""What the routes of `lm` and `glm` share: solving a design's groups in stacks, and their linear predictors."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, progress
from lsmodels.design.data.table import Table
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.new_data import encode_new_data
from lsmodels.errors import ModelError
from lsmodels.fit.collection_members import Batch
from lsmodels.groups.call import Call
from lsmodels.groups.designs import GroupDesign, group_designs
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.rows import grouped_rows
from lsmodels.groups.statistics import GroupTotals
from lsmodels.solvers.batched.linear import StackEstimates
from lsmodels.solvers.batched.stacks import STACK_VALUES, GroupStack, StackedRows, combination, dots
from lsmodels.solvers.threads import ordered_map


@dataclass(frozen=True, eq=False)
class SolvedGroups:
    """The groups of one design that the stacks could vouch for. Each array has a row for each of them."""

    design: GroupDesign
    groups: Array  # their positions among the labels of all groups
    nobs: Array
    estimates: StackEstimates

    @lazy
    def place(self) -> Array:
        """For each of all the groups, its row here, or -1."""
        place = np.full(len(self.design.used.labels), -1)
        place[self.groups] = np.arange(len(self.groups))
        return place

    @property
    def df_residual(self) -> Array:
        df: Array = self.nobs - self.design.width
        return df

    @property
    def totals(self) -> GroupTotals:
        log_weights = self.design.used.log_weights(self.design.weights)[self.groups]
        return GroupTotals(self.nobs, self.design.width, self.estimates.deviance, log_weights)

    def predictors(self) -> tuple[Array, Array, Array]:
        """Return the positions of the groups' rows, and their predictors without the offset in two parts.

        The first part is the origin, which is best subtracted from the response before the second.
        """
        design, estimates = self.design, self.estimates
        parts = []
        for stack in design.stacks(self.groups):
            own = self.place[stack.members]
            x = design.stacked(stack, design.used.codes, None).x - estimates.shift[own, :, None]
            real = np.ones(stack.rows.shape, dtype=bool) if stack.is_real is None else stack.is_real
            origin = np.broadcast_to(estimates.origin[own, None], real.shape)
            parts.append((stack.rows[real], origin[real], combination(estimates.centred[own], x)[real]))
        positions, origins, rest = map(np.concatenate, zip(*parts, strict=True))
        return positions, origins, rest


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionBatch(Batch):
    """A batch whose members have a linear predictor."""

    solved: SolvedGroups

    def mean(self, predictor: Array) -> Array:
        return predictor

    def new_predictors(self, frame: pd.DataFrame, groups: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of some new rows, and their predictors. `groups` has the group of each row, or -1.

        Rows that call for an error or a warning are left out with all others of their pattern, for the whole fits.
        """
        design, estimates = self.solved.design, self.solved.estimates
        if not design.row_by_row:
            return
        places = np.where(groups >= 0, self.solved.place[groups], -1)
        by_pattern = RowGroups(np.where(places >= 0, design.patterns[groups], -1), pd.RangeIndex(len(design.recipes)))
        step = STACK_VALUES // design.width
        for pattern in np.flatnonzero(by_pattern.sizes).tolist():
            rows = by_pattern.rows(pattern)
            table = Table(frame.take(rows))
            try:
                new = encode_new_data(design.recipes[pattern], table)
            except ModelError:
                continue
            if table.cautions:
                continue
            complete = np.arange(len(rows)) if new.positions is None else new.positions
            predictors = np.full(len(rows), np.nan)
            for start in range(0, len(complete), step):
                some = slice(start, start + step)
                block, own = new.block(some), places[rows[complete[some]]]
                linear = estimates.origin[own] + dots(block.x - estimates.shift[own], estimates.centred[own])
                predictors[complete[some]] = linear if block.offset is None else linear + block.offset
            yield rows, predictors


def designs_of(call: Call, spec: DesignSpec, grouping: RowGroups) -> list[GroupDesign]:
    """Return the groups' designs for a plain linear predictor."""
    if spec.groups or len(spec.formula_parts) > 1 or spec.main_part.spans_constant:  # absorbed effects
        raise NotTogether
    return group_designs(call.request, spec, grouped_rows(call.request, spec, grouping))


def solve_groups(
    design: GroupDesign,
    y: Array,
    weights: Array | None,
    solve: Callable[[StackedRows], StackEstimates],
    is_allowed: Array | bool = True,
) -> SolvedGroups | None:
    """Solve the design's groups that are allowed and have residual degrees of freedom, a stack at a time."""
    used = design.used
    nobs = used.sizes if weights is None else used.totals(weights > 0).astype(np.int64)
    members = design.members[((nobs > design.width) & is_allowed)[design.members]]
    if not len(members):
        return None
    stacks = list(design.stacks(members))

    def solve_one(stack: GroupStack) -> StackEstimates:
        return solve(design.stacked(stack, y, weights))

    with closing(ordered_map(solve_one, stacks)) as solving:
        parts = list(progress(solving, "Fitting groups together", len(stacks)))
    groups = np.concatenate([stack.members for stack in stacks])
    estimates = StackEstimates(*map(np.concatenate, zip(*parts, strict=True)))
    if not estimates.sound.all():
        groups, estimates = groups[estimates.sound], StackEstimates(*(part[estimates.sound] for part in estimates))
    return SolvedGroups(design, groups, nobs[groups], estimates)
