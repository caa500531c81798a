"""The passes over partitions that come before a solver's first.

One finds the columns' kinds and levels, each transform takes those that it needs, and the last counts the rows and
takes their fingerprint, at which every later pass must arrive.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.design.data.column_kinds import NUMBER
from lsmodels.design.data.fingerprint import Fingerprint, changed_data
from lsmodels.design.data.passes import Source
from lsmodels.design.data.table import Table
from lsmodels.design.level_scan import LevelScan, scan_levels
from lsmodels.design.model_frame import DesignSpec, ModelFrame, make_model_frame
from lsmodels.design.partitions.common_kinds import learn_kinds_and_levels
from lsmodels.design.partitions.learning import LearningEvaluator
from lsmodels.design.partitions.reader import PartitionReader
from lsmodels.design.request import Request
from lsmodels.errors import ModelError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Levels
from lsmodels.notes import Note


class PartitionSurvey(NamedTuple):
    """All that must be known of data in partitions before its first row can be coded."""

    reader: PartitionReader
    empty_model_frame: ModelFrame  # it has no rows, but shows the type of each variable
    scan: LevelScan
    fingerprint: Fingerprint | None  # None for partitions that can't change


def survey_partitions(request: Request, spec: DesignSpec, *, adding_rows: bool = False) -> PartitionSurvey:
    """Learn the transforms and levels from all partitions, and count the rows.

    With `adding_rows`, the request's transform state is that of a fit, whose kinds and levels count as present too.
    """
    header = Table(request.source.empty)
    named_variables = spec.main_part.variables.values()
    Evaluator(header, request.env, TransformState()).check([spec.response, *named_variables])
    model_columns = _columns_in([*replace(request, clusters=()).expressions(), *named_variables], header)
    cluster_columns = tuple(name for name in _columns_in(request.expressions(), header) if name not in model_columns)
    columns = model_columns + cluster_columns
    source = request.source.reading_only(columns)

    def new_reader(kinds: dict[str, str], assumes_numbers: bool) -> PartitionReader:
        return PartitionReader(
            request=replace(request, data=pd.DataFrame(), env=request.used_env(), released={}),
            spec=spec,
            transform_state=TransformState.starting_from(request.transform_state, kinds),
            model_columns=model_columns,
            cluster_columns=cluster_columns,
            assumes_numbers=assumes_numbers,
        )

    if not adding_rows and all(map(header.has_numeric_dtype, columns)):
        # Columns that begin as numbers nearly always stay so, and then need no pass to find their kinds.
        reader = new_reader(dict.fromkeys(columns, NUMBER), assumes_numbers=True)
        with suppress(ModelError):  # an error that has another cause will come again below
            return _learn_and_scan(reader, source, earlier_levels={}, notes=[])

    reader = new_reader({}, assumes_numbers=False)
    earlier = request.transform_state if adding_rows else None
    notes = learn_kinds_and_levels(source, columns, spec.variables, reader.transform_state, earlier)
    return _learn_and_scan(reader, source, {} if earlier is None else earlier.levels, notes)


def _columns_in(expressions: Iterable[Node], table: Table) -> tuple[str, ...]:
    """Return the table's columns that the expressions name, in order of appearance."""
    return tuple(dict.fromkeys(name for expression in expressions for name in expression.names() if name in table))


def _learn_and_scan(
    reader: PartitionReader, source: Source, earlier_levels: Mapping[str, Levels], notes: Sequence[Note]
) -> PartitionSurvey:
    """Return the survey, once the reader knows the columns' kinds. `notes` are those from finding the kinds."""
    request = reader.request
    evaluator = LearningEvaluator(reader, source, earlier_levels)
    with np.errstate(all="ignore"):
        empty_model_frame = make_model_frame(request, reader.spec, evaluator, evaluator.table)

    scan, fingerprint = _scan(reader, source)
    # Cluster labels are added to a fit that exists, whose coefficients hold only for the rows that it read.
    if request.clusters and request.fingerprint is not None and fingerprint.model != request.fingerprint.model:
        raise changed_data()
    from_learning = [note for note in evaluator.table.notes + evaluator.table.cautions if note.warning]
    scan = replace(scan, column_notes=tuple(dict.fromkeys([*notes, *from_learning, *scan.column_notes])))
    return PartitionSurvey(reader, empty_model_frame, scan, fingerprint if source.may_change else None)


def _scan(reader: PartitionReader, source: Source) -> tuple[LevelScan, Fingerprint]:
    """Return the scan of all partitions and, if they may change, their fingerprint, from one pass."""
    may_change = source.may_change  # the workers need only this of the source

    def on_partition(frame: pd.DataFrame) -> tuple[LevelScan, Fingerprint]:
        model_frame = reader.model_frame(frame)
        scan = scan_levels(model_frame)
        return scan, reader.fingerprint(model_frame.table) if may_change else Fingerprint()

    return source.fold(on_partition, lambda first, second: (first[0].merge(second[0]), first[1].merge(second[1])))
