"""The reading of one partition, in the light of what is known of the data as a whole."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import agree, joined
from lsmodels.design.data.column_kinds import LOGICAL, NUMBER
from lsmodels.design.data.columns import has_values
from lsmodels.design.data.fingerprint import Fingerprint, changed_data, fingerprint
from lsmodels.design.data.table import Table
from lsmodels.design.model_frame import DesignSpec, ModelFrame, make_model_frame
from lsmodels.design.request import Request
from lsmodels.errors import DataError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.values import ColumnValue, Factor, Logical


class PartitionTable(Table):
    """A partition, whose columns have the `kinds` that they have in the whole data, even if they are empty here."""

    def __init__(self, frame: pd.DataFrame, columns: Collection[str], kinds: Mapping[str, str]) -> None:
        super().__init__(frame)
        if absent := [repr(name) for name in columns if name not in self]:
            raise DataError(f"a partition lacks the {agree(absent, 'column')} {joined(absent)}")
        self.expect(kinds)
        self._logicals = {name for name, kind in kinds.items() if kind == LOGICAL}

    def value(self, name: str) -> ColumnValue:
        value = self.value_as_read(name)
        if isinstance(value, Factor):
            if has_values(value):
                return value
            value = np.full(len(self), np.nan)
        numbers = value.values if isinstance(value, Logical) else value
        return Logical(numbers) if name in self._logicals else numbers

    def value_as_read(self, name: str) -> ColumnValue:
        """Return a column in the type that this partition alone gives it."""
        return super().value(name)

    def holds_other_than_numbers(self, name: str) -> bool:
        value = self.value_as_read(name)
        return self.kinds[name] != NUMBER and has_values(value)


@dataclass(frozen=True, eq=False)
class PartitionReader:
    """All that is needed to make the model frame of any partition. It travels to the workers, so it holds no data."""

    request: Request  # without its data
    spec: DesignSpec
    transform_state: TransformState
    model_columns: tuple[str, ...]
    cluster_columns: tuple[str, ...]  # those that only label clusters
    assumes_numbers: bool  # whether all columns are taken to be numbers, on the evidence of the first partition

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model_columns + self.cluster_columns

    def table(self, frame: pd.DataFrame) -> PartitionTable:
        """Return a partition as a table, unless it belies the assumption that all columns are numbers."""
        table = PartitionTable(frame, self.columns, self.transform_state.kinds or {})
        if self.assumes_numbers and any(map(table.holds_other_than_numbers, self.columns)):
            raise changed_data()
        return table

    def evaluator(self, table: Table) -> Evaluator:
        """Return an evaluator that applies what was learnt from all partitions, and learns nothing from this one."""
        return Evaluator(table, self.request.env, self.transform_state, learning=False)

    def model_frame(self, frame: pd.DataFrame) -> ModelFrame:
        table = self.table(frame)
        with np.errstate(all="ignore"):
            return make_model_frame(self.request, self.spec, self.evaluator(table), table)

    def fingerprint(self, table: Table) -> Fingerprint:
        """Return the fingerprint of the columns. What is made from them may round differently on another worker."""
        model_values = [table.value(name) for name in self.model_columns]
        cluster_values = [table.value(name) for name in self.cluster_columns]
        return fingerprint(len(table), model_values, cluster_values)

    def fingerprint_of_frame(self, frame: pd.DataFrame) -> Fingerprint:
        return self.fingerprint(self.table(frame))
