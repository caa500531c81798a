"""The levels of one column, from parts of it that were read separately.

Parts may declare `lo < hi`, `lo < mid` and `mid < hi`. None has all the levels, but together they leave one order.
"""

import graphlib
import itertools
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lsmodels.common import listing
from lsmodels.errors import DataError
from lsmodels.formula.values import Levels, level_label, parses
from lsmodels.notes import Note

H = TypeVar("H", bound=Hashable)

KEEP_AS_TEXT = "read the column as text throughout, as with dtype=str in read_csv"


def _consistent_order(orders: Iterable[Sequence[H]]) -> tuple[list[H], bool]:
    """An order that agrees with all of `orders`, and whether it is the only one. `CycleError` if there is none."""
    sorter: graphlib.TopologicalSorter[H] = graphlib.TopologicalSorter()
    for order in orders:
        for item in order[:1]:
            sorter.add(item)
        for before, after in itertools.pairwise(order):
            sorter.add(after, before)
    sorter.prepare()
    found: list[H] = []
    unique = True
    while ready := sorter.get_ready():
        unique = unique and len(ready) == 1
        found += ready
        sorter.done(*ready)
    return found, unique


def only_order(orders: Iterable[Sequence[H]]) -> list[H] | None:
    """The one order that agrees with all of `orders`; None if there are several, or none."""
    try:
        found, unique = _consistent_order(orders)
    except graphlib.CycleError:
        return None
    return found if unique else None


def _sorted(labels: Iterable[str]) -> tuple[str, ...]:
    try:
        return tuple(sorted(labels, key=float))
    except ValueError:
        return tuple(sorted(labels))


@dataclass(frozen=True)
class PartLevels:
    """What some parts of a column say of its levels. Merging decides nothing, so it may go in any grouping."""

    labels: tuple[str, ...] = ()  # in order of appearance
    origins: frozenset[str] = frozenset()
    longest: tuple[str, ...] = ()  # the first of the longest declarations
    all_sorted: bool = True  # whether every declaration is in sorted order
    orders: tuple[tuple[str, ...], ...] = ()  # the distinct declarations of ordered parts

    @staticmethod
    def of(levels: Levels) -> "PartLevels":
        labels, origins = levels.labels, frozenset([levels.origin])
        if not labels:
            return PartLevels()
        if levels.origin != "declared":
            return PartLevels(labels, origins)
        return PartLevels(labels, origins, labels, labels == _sorted(labels), (labels,) if levels.ordered else ())

    def merge(self, other: "PartLevels") -> "PartLevels":
        return PartLevels(
            tuple(dict.fromkeys(self.labels + other.labels)),
            self.origins | other.origins,
            max(self.longest, other.longest, key=len),
            self.all_sorted and other.all_sorted,
            tuple(dict.fromkeys(self.orders + other.orders)),
        )

    def settle(self, name: str, notes: list[Note]) -> Levels:
        """The levels of the whole column, which messages call `name`."""
        if self.orders:
            return Levels(self._order(name, notes), "declared", True)
        if self.origins == {"number"}:
            _refuse_mixed_precision(name, self.labels)
            return Levels(_sorted(self.labels), "number")
        if self.labels and "declared" not in self.origins:
            return Levels(tuple(sorted(self.labels)), "text")
        if len(self.longest) == len(self.labels):
            return Levels(self.longest)
        return Levels(_sorted(self.labels) if self.all_sorted else self.labels)

    def _order(self, name: str, notes: list[Note]) -> tuple[str, ...]:
        remedy = "give every part the same categories, with one pd.CategoricalDtype"
        try:
            found, unique = _consistent_order([*self.orders, *((label,) for label in self.labels)])
        except graphlib.CycleError as problem:
            levels = listing([repr(label) for label in problem.args[1][1:]])
            raise DataError(
                f"parts of the data put the levels {levels} of {name} in different orders; {remedy}"
            ) from None
        if unique:
            return tuple(found)
        placed = {label for order in self.orders for label in order}
        undeclared_last = tuple(sorted(found, key=lambda label: label not in placed))
        order = _sorted(self.labels) if self.all_sorted else undeclared_last
        if not (self.all_sorted and all(map(parses, order))):
            text = f"The parts of the data don't settle the order of {name}, which is taken as {listing(order, 12)}"
            notes.append(Note(f"{text}; {remedy}.", "model"))
        return order


def _refuse_mixed_precision(name: str, labels: tuple[str, ...]) -> None:
    """0.1 from a float32 column is 0.100000001490116 beside the 0.1 of a float64 one."""
    known = set(labels)
    for label in labels:
        if "." in label and parses(label) and abs(float(label)) < float(np.finfo(np.float32).max):
            twin = level_label(np.float32(label))
            if twin != label and twin in known and label == str(np.float32(label)):
                raise DataError(
                    f"{name} has the levels {label} and {twin}, which are one number in two precisions; "
                    "give the column the same dtype in all parts of the data"
                )


def respelt(labels: Collection[str]) -> dict[str, str]:
    """The text that changes when a file reader takes it for a number or a logical: {"1": "01", "TRUE": "True"}."""
    found = {}
    for label in labels:
        if label.upper() in ("TRUE", "FALSE"):
            model_frame = label.upper()
        elif parses(label):
            model_frame = level_label(int(label) if label.isdecimal() and len(label) < 20 else float(label))
        else:
            continue
        if model_frame != label:
            found[model_frame] = label
    return found


def refuse_respelling(name: str, text: Collection[str], others: Iterable[str]) -> None:
    """Refuse numbers or logicals (`others`) that are levels of `text` in another spelling."""
    spellings = respelt(text)
    for label in others:
        if label in spellings:
            raise DataError(
                f"{name} is the text {spellings[label]!r} in some rows and the value {label} in others, "
                f"which would count as two levels; {KEEP_AS_TEXT}"
            )
