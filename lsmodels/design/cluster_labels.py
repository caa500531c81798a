"""Cluster labels for a design that exists already, read without building it again."""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array, each_of
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.design.request import Request
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import Factor, Levels


def with_cluster_codes(design: FrameDesign, request: Request) -> FrameDesign | None:
    """Return the design with the cluster labels of a request that is otherwise its own.

    Return None if the rows would change: if one of them lacks a label, or earlier labels may have left some out.
    """
    earlier = design.request
    assert earlier is not None
    if design.row_counts.dropped and any(_labels(earlier, code).codes.min() < 0 for code in earlier.clusters):
        return None
    own = design.groups[: len(design.recipe.groups)]
    clusters = [_codes(design, request, code) for code in request.clusters]
    if any(codes.min() < 0 for codes in clusters):
        return None
    return replace(design, groups=(*own, *clusters), request=request)


def last_levels(design: Design) -> Levels:
    """Return the levels that the codes of the last cluster labels stand for, in a design from a formula."""
    request = design.request
    assert request is not None
    if isinstance(design, PartitionedDesign):
        return design.reader.model_frame(request.source.empty).groups[-1].levels
    assert isinstance(design, FrameDesign)
    position = _among_groups(design, request.clusters[-1])
    levels = (
        _labels(request, request.clusters[-1]).levels if position is None else design.recipe.groups[position].levels
    )
    assert levels is not None
    return levels


def _among_groups(design: FrameDesign, code: str) -> int | None:
    """Return the position of the model's own grouping factor that has this expression, if there is one."""
    codes = [variable.code for variable in design.recipe.groups]
    return codes.index(code) if code in codes else None


def _codes(design: FrameDesign, request: Request, code: str) -> Array:
    """Return the code of each of the design's rows, which is -1 where the label is missing."""
    if (position := _among_groups(design, code)) is not None:
        return design.groups[position]
    codes = _labels(request, code).codes
    return codes if design.positions is None else codes[design.positions]


def _labels(request: Request, code: str) -> Factor:
    """Return the labels of all the data's rows."""
    table, node = request.table(), parse_expression(code)
    evaluator = Evaluator(table, request.env, TransformState.starting_from(request.transform_state, table.kinds))
    evaluator.check([node])
    with np.errstate(all="ignore"):
        labels = evaluator.grouping(node)
    if len(labels.codes) != len(table):
        raise node.error(f"the cluster expression must give one label for {each_of(len(table), 'row')}")
    return labels
