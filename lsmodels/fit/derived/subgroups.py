"""The subgroups of the rows within which effects are averaged, kept by their labels so that partitions can merge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lsmodels.common import Array, listing
from lsmodels.design.predictor_rows import DataColumn, PredictorRows
from lsmodels.errors import ModelError
from lsmodels.formula.values import Factor, Logical, as_factor, is_number_text

MOST_SUBGROUPS = 1_000  # more would make a table that nobody reads, and mostly come of a continuous column


class GroupValue(NamedTuple):
    """What one column holds in a subgroup."""

    rank: tuple[float, str]  # by which subgroups are sorted
    shown: object


class Subgroup(NamedTuple):
    values: tuple[GroupValue, ...]
    rows: int
    sums: Array

    def order(self) -> list[tuple[float, str]]:
        return [value.rank for value in self.values]


SubgroupSums: TypeAlias = dict[tuple[str, ...], Subgroup]


def merge_sums(first: SubgroupSums, second: SubgroupSums) -> SubgroupSums:
    merged = dict(first)
    for labels, subgroup in second.items():
        if labels in merged:
            subgroup = Subgroup(
                subgroup.values, merged[labels].rows + subgroup.rows, merged[labels].sums + subgroup.sums
            )
        merged[labels] = subgroup
    return merged


def split_rows(
    rows: PredictorRows, names: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], tuple[GroupValue, ...], PredictorRows]]:
    """Yield the labels, the values and the rows of each subgroup. A row with a missing label is in none."""
    if not names:
        yield (), (), rows
        return
    columns = [rows.columns[name] for name in names]
    factors = [as_factor(column.value) if column.factor is None else column.factor for column in columns]
    combinations, which = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    if combinations.shape[1] > MOST_SUBGROUPS:
        raise ModelError(
            f"by= splits the rows into over {MOST_SUBGROUPS:,} groups of {listing(names)}; for the effects at some "
            "values of a continuous predictor, use at="
        )
    for position, codes in enumerate(combinations.T):
        if (codes >= 0).all():
            members = np.flatnonzero(which.ravel() == position)
            labels = tuple(factor.labels[code] for factor, code in zip(factors, codes, strict=True))
            values = tuple(_value(column, factor, members[0]) for column, factor in zip(columns, factors, strict=True))
            yield labels, values, rows.take(members)


def _value(column: DataColumn, factor: Factor, row: int) -> GroupValue:
    code = int(factor.codes[row])
    label = factor.labels[code]
    if isinstance(column.value, Logical):
        return GroupValue((code, ""), bool(code))
    if isinstance(column.value, np.ndarray):
        number = float(column.value[row])
        return GroupValue((number, ""), number if is_number_text(label) else label)  # a date is shown by its label
    return GroupValue((0, label) if factor.levels.origin == "text" else (code, label), label)
