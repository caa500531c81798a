"""A fold over the rows of a fit as the data's own columns, in memory or in partitions."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.design.data.table import Table
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.design.predictor_rows import DataColumn, PredictorRows, Predictors
from lsmodels.solvers.folding import fold_in_threads

T = TypeVar("T")


def fold_predictors(
    design: Design,
    predictors: Predictors,
    reduce: Callable[[PredictorRows, Array | None], T],
    merge: Callable[[T, T], T],
    labels: Sequence[str] = (),
) -> T:
    """Reduce each block of the rows that have weight, and merge the results in row order.

    `reduce` is given the rows, and scratch memory for their `block`. It may be sent to another process, so it must hold
    no data. `labels` are further columns for the rows to have, as factors.
    """

    def on_frame(part: FrameDesign, table: Table) -> tuple[T, ...]:
        rows = _weighted_rows(part, table, predictors, labels)
        if not rows.count:
            return ()

        def on_block(block_rows: slice, scratch: Array | None) -> T:
            with np.errstate(all="ignore"):
                return reduce(rows.take(block_rows), scratch)

        return (fold_in_threads(on_block, merge, (rows.count, predictors.recipe.width), rows.is_sparse),)

    if isinstance(design, PartitionedDesign):
        return design.fold_partitions(on_frame, merge, labels)
    assert isinstance(design, FrameDesign) and design.request is not None
    table = design.request.table()
    table.expect(predictors.recipe.transform_state.kinds)
    return on_frame(design, table)[0]


def _weighted_rows(design: FrameDesign, table: Table, predictors: Predictors, labels: Sequence[str]) -> PredictorRows:
    """Return the rows of a design that have weight. `table` is the data that the design was made from."""
    recipe = design.recipe
    columns = {name: predictors.read(table, name) for name in predictors.by_name}
    columns |= {name: DataColumn(table.value(name), table.factor(name)) for name in labels if name not in columns}
    if design.positions is not None:
        columns = {name: column.take(design.positions) for name, column in columns.items()}
    rows = PredictorRows(
        predictors,
        count=len(design.y),
        columns=columns,
        is_sparse=design.sparse,
        weights=design.weights,
        absorbed_codes=design.groups[: len(recipe.groups)] if recipe.absorbs else (),
        known_variables={variable.code: design.values[variable.label] for variable in recipe.variables},
    )
    if design.weights is None or design.weights.all():
        return rows
    return rows.take(np.flatnonzero(design.weights))
