"""From a request to a design, wherever the data is.

The steps are the same for data in memory and in partitions:

1. The variables are evaluated, and the rows to use are chosen (`ModelFrame`).
2. Those rows and the levels in them are counted (`LevelScan`).
3. The terms get their columns (`Recipe`).
4. The rows are coded by the recipe: at once in memory, and otherwise anew in each pass.
"""

from dataclasses import replace

import numpy as np

from lsmodels.design.in_memory import FrameDesign, encode
from lsmodels.design.interface import RowCounts
from lsmodels.design.level_scan import LevelScan, scan_levels
from lsmodels.design.model_frame import DesignSpec, make_model_frame
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.design.partitions.survey import survey_partitions
from lsmodels.design.recipe import make_recipe
from lsmodels.design.request import Request
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.notes import Note

FormulaDesign = FrameDesign | PartitionedDesign


def build(request: Request, spec: DesignSpec) -> FormulaDesign:
    """Return the design that `spec` describes, on the request's data."""
    if request.in_memory:
        return _build_in_memory(request, spec)
    return _build_in_partitions(request, spec)


def _build_in_memory(request: Request, spec: DesignSpec) -> FrameDesign:
    table = request.table()
    transform_state = TransformState.starting_from(request.transform_state, table.kinds)
    with np.errstate(all="ignore"):
        model_frame = make_model_frame(request, spec, Evaluator(table, request.env, transform_state), table)
    frame = table.frame_as_read()
    if frame is not table.frame:  # some columns were deferred, and later fits needn't read them again
        table.frame = frame
        request = replace(request, data=frame)
    scan = scan_levels(model_frame)
    recipe, notes = make_recipe(request, spec, model_frame, scan, transform_state)
    return encode(recipe, model_frame, _row_counts(request, scan, notes), request)


def _build_in_partitions(request: Request, spec: DesignSpec) -> PartitionedDesign:
    survey = survey_partitions(request, spec)
    recipe, notes = make_recipe(request, spec, survey.empty_model_frame, survey.scan, survey.reader.transform_state)
    return PartitionedDesign(
        recipe,
        reader=survey.reader,
        rows=survey.scan.rows,
        row_counts=_row_counts(request, survey.scan, notes),
        request=replace(request, fingerprint=survey.fingerprint),
    )


def _row_counts(request: Request, scan: LevelScan, notes: tuple[Note, ...]) -> RowCounts:
    return RowCounts(
        scan.nobs, dropped=scan.dropped, log_weights=scan.log_weights, weighted=request.weights is not None, notes=notes
    )
