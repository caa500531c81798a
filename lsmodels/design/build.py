"""From a request to a design, wherever the data is."""

from dataclasses import replace

import numpy as np

from lsmodels.design.in_memory import FrameDesign, encode
from lsmodels.design.interface import RowCounts
from lsmodels.design.model_frame import DesignSpec, LevelScan, ModelFrame, read, scan_levels
from lsmodels.design.partitioned import PartitionedDesign, examine
from lsmodels.design.recipe import Recipe, make_recipe
from lsmodels.design.request import Request
from lsmodels.formula.evaluate import Evaluator, TransformState

FormulaDesign = FrameDesign | PartitionedDesign


def build(request: Request, spec: DesignSpec) -> FormulaDesign:
    if request.in_memory:
        return _in_memory(request, spec)
    reader, model_frame, found, mark = examine(request, spec)
    recipe, row_counts = _describe(request, spec, model_frame, found, reader.transform_state)
    return PartitionedDesign(recipe, reader, found.rows, row_counts, replace(request, fingerprint=mark))


def _in_memory(request: Request, spec: DesignSpec) -> FrameDesign:
    table = request.table()
    transform_state = TransformState.starting_from(request.transform_state, table.kinds)
    with np.errstate(all="ignore"):
        model_frame = read(request, spec, Evaluator(table, request.env, transform_state), table)
    if (frame := table.frame_as_read()) is not table.frame:
        table.frame, request = frame, replace(request, data=frame)
    recipe, row_counts = _describe(request, spec, model_frame, scan_levels(model_frame), transform_state)
    return encode(recipe, model_frame, row_counts, request)


def _describe(
    request: Request, spec: DesignSpec, model_frame: ModelFrame, found: LevelScan, transform_state: TransformState
) -> tuple[Recipe, RowCounts]:
    recipe, notes = make_recipe(request, spec, model_frame, found, transform_state)
    return recipe, RowCounts(found.nobs, found.dropped, found.log_weights, request.weights is not None, notes)
