"""What must be known of all rows before any can be coded: how many there are, and which levels occur in them."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, agree, counted
from lsmodels.design.data.fingerprint import changed_data
from lsmodels.design.model_frame import ModelFrame
from lsmodels.formula.values import Factor, Logical, as_factor
from lsmodels.notes import Note


@dataclass(frozen=True, eq=False)
class LevelScan:
    """Counts over the rows used. The scans of partitions merge into that of the whole data."""

    rows: int
    nobs: int  # the rows with a positive weight
    log_weights: float  # the sum of the logarithms of the positive weights
    dropped: int  # the rows left out for missing values
    response_counts: Array | None  # the rows of each level, if the response is a factor or a logical
    variable_counts: dict[str, Array]  # the same for each variable that is one, by label
    group_counts: tuple[Array, ...]
    undefined: dict[str, int]  # by label, how many rows of complete data a transform made missing
    column_notes: tuple[Note, ...]

    def merge(self, other: "LevelScan") -> "LevelScan":
        """Return the scan of both sets of rows together."""
        response_counts = None
        if self.response_counts is not None:
            response_counts = _added(self.response_counts, other.response_counts)
        undefined = dict(self.undefined)
        for label, count in other.undefined.items():
            undefined[label] = undefined.get(label, 0) + count
        return LevelScan(
            rows=self.rows + other.rows,
            nobs=self.nobs + other.nobs,
            log_weights=self.log_weights + other.log_weights,
            dropped=self.dropped + other.dropped,
            response_counts=response_counts,
            variable_counts={
                label: _added(counts, other.variable_counts.get(label))
                for label, counts in self.variable_counts.items()
            },
            group_counts=tuple(map(_added, self.group_counts, other.group_counts)),
            undefined=undefined,
            column_notes=tuple(dict.fromkeys(self.column_notes + other.column_notes)),
        )

    def notes(self) -> list[Note]:
        """Return the notes on the columns, and a warning for each transform that made rows missing."""
        notes = list(self.column_notes)
        for label, count in self.undefined.items():
            text = f"{label} is undefined in {counted(count, 'row')}, which {agree(count, 'was')} dropped as missing."
            notes.append(Note(text, "model"))
        return notes


def _added(counts: Array, other: Array | None) -> Array:
    """Return the sum of two partitions' counts. Their levels were settled before, so they can't rightly differ."""
    if other is None or len(other) != len(counts):
        raise changed_data()
    total: Array = counts + other
    return total


def scan_levels(model_frame: ModelFrame) -> LevelScan:
    """Return the scan of the rows that a model frame uses."""
    rows = model_frame.rows_used
    nobs = rows
    log_weights = 0.0
    if (weights := model_frame.used_weights) is not None:
        positive = weights[weights > 0]
        nobs = len(positive)
        log_weights = float(np.log(positive).sum())
    response = model_frame.response
    return LevelScan(
        rows=rows,
        nobs=nobs,
        log_weights=log_weights,
        dropped=model_frame.selection.dropped,
        response_counts=_level_counts(model_frame, response) if isinstance(response, Factor | Logical) else None,
        variable_counts={
            label: _level_counts(model_frame, value)
            for label, value in model_frame.values.items()
            if isinstance(value, Factor | Logical)
        },
        group_counts=tuple([_level_counts(model_frame, group) for group in model_frame.groups]),
        undefined=dict(model_frame.selection.undefined),
        column_notes=tuple(dict.fromkeys(model_frame.table.notes + model_frame.table.cautions)),
    )


def _level_counts(model_frame: ModelFrame, value: Factor | Logical) -> Array:
    factor = as_factor(value)
    return np.bincount(model_frame.used(factor.codes), minlength=len(factor.labels))
