"""The levels of one column, from parts of it that were read separately.

Parts may declare `lo < hi`, `lo < mid` and `mid < hi`. None has all the levels, but together they leave one order.
A file reader may also give one part as text and another as numbers, which must not turn one level into two.
"""

import graphlib
import itertools
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lsmodels.common import listing
from lsmodels.errors import DataError
from lsmodels.formula.values import LevelOrigin, Levels, is_number_text, level_label
from lsmodels.notes import Note

H = TypeVar("H", bound=Hashable)

MOST_INTEGER_DIGITS = 19  # this many always fit in 64 bits; a longer run of digits is taken to be read as a float

KEEP_AS_TEXT = "read the column as text throughout, as with dtype=str in read_csv"
_SHARE_CATEGORIES = "give every part the same categories, with one pd.CategoricalDtype"


def _consistent_order(orders: Iterable[Sequence[H]]) -> tuple[list[H], bool]:
    """Return an order that agrees with all of `orders`, and whether it is the only one.

    Raise `graphlib.CycleError` if there is none.
    """
    sorter: graphlib.TopologicalSorter[H] = graphlib.TopologicalSorter()
    for order in orders:
        if order:
            sorter.add(order[0])
        for before, after in itertools.pairwise(order):
            sorter.add(after, before)
    sorter.prepare()
    merged: list[H] = []
    is_unique = True
    while ready := sorter.get_ready():
        if len(ready) > 1:
            is_unique = False
        merged += ready
        sorter.done(*ready)
    return merged, is_unique


def only_order(orders: Iterable[Sequence[H]]) -> list[H] | None:
    """Return the one order that agrees with all of `orders`, or None if there are several or none."""
    try:
        merged, is_unique = _consistent_order(orders)
    except graphlib.CycleError:
        return None
    return merged if is_unique else None


def _sorted_labels(labels: Collection[str]) -> tuple[str, ...]:
    """Return the labels sorted as numbers if they all spell numbers, and else as text."""
    try:
        return tuple(sorted(labels, key=float))
    except ValueError:
        return tuple(sorted(labels))


@dataclass(frozen=True)
class PartLevels:
    """This is what some parts of a column say of its levels. Merging decides nothing, so it may go in any grouping."""

    labels: tuple[str, ...] = ()  # in order of appearance
    origins: frozenset[LevelOrigin] = frozenset()
    longest: tuple[str, ...] = ()  # the first of the longest declarations
    all_sorted: bool = True  # whether every declaration is in sorted order
    orders: tuple[tuple[str, ...], ...] = ()  # the distinct declarations of ordered parts

    @staticmethod
    def of(levels: Levels) -> "PartLevels":
        """Return what one part with these levels says."""
        labels = levels.labels
        if not labels:
            return PartLevels()
        origins = frozenset([levels.origin])
        if levels.origin != "declared":
            return PartLevels(labels, origins)
        return PartLevels(
            labels=labels,
            origins=origins,
            longest=labels,
            all_sorted=labels == _sorted_labels(labels),
            orders=(labels,) if levels.ordered else (),
        )

    def merge(self, other: "PartLevels") -> "PartLevels":
        """Return what these parts and the later ones in `other` say together."""
        return PartLevels(
            labels=tuple(dict.fromkeys(self.labels + other.labels)),
            origins=self.origins | other.origins,
            longest=max(self.longest, other.longest, key=len),
            all_sorted=self.all_sorted and other.all_sorted,
            orders=tuple(dict.fromkeys(self.orders + other.orders)),
        )

    def settle(self, name: str, notes: list[Note]) -> Levels:
        """Return the levels of the whole column, which messages call `name`. A guess at their order adds to `notes`."""
        if self.orders:
            return Levels(self._order_of_ordered_factor(name, notes), "declared", ordered=True)
        if self.origins == {"number"}:
            _refuse_mixed_precision(name, self.labels)
            return Levels(_sorted_labels(self.labels), "number")
        if self.labels and "declared" not in self.origins:
            return Levels(tuple(sorted(self.labels)), "text")
        if len(self.longest) == len(self.labels):  # one part declares them all
            return Levels(self.longest)
        return Levels(_sorted_labels(self.labels) if self.all_sorted else self.labels)

    def _order_of_ordered_factor(self, name: str, notes: list[Note]) -> tuple[str, ...]:
        """Return the order that the parts leave, or a guess if they leave several. Refuse parts that disagree."""
        each_label_alone = [(label,) for label in self.labels]
        try:
            merged, is_unique = _consistent_order([*self.orders, *each_label_alone])
        except graphlib.CycleError as problem:
            cycle = problem.args[1][1:]  # its first and last members are the same
            raise DataError(
                f"parts of the data put the levels {listing([repr(label) for label in cycle])} of {name} "
                f"in different orders; {_SHARE_CATEGORIES}"
            ) from None
        if is_unique:
            return tuple(merged)

        if self.all_sorted:
            guess = _sorted_labels(self.labels)
            if all(map(is_number_text, guess)):  # numbers have an order of their own
                return guess
        else:
            declared = {label for order in self.orders for label in order}
            guess = tuple(sorted(merged, key=lambda label: label not in declared))  # the undeclared go last
        text = f"The parts of the data don't settle the order of {name}, which is taken as {listing(guess, 12)}"
        notes.append(Note(f"{text}; {_SHARE_CATEGORIES}.", "model"))
        return guess


def _refuse_mixed_precision(name: str, labels: tuple[str, ...]) -> None:
    """Refuse one number in two precisions: 0.1 from a float32 part is 0.100000001490116 beside a float64's 0.1."""
    known = set(labels)
    for label in labels:
        if "." in label and is_number_text(label) and abs(float(label)) < float(np.finfo(np.float32).max):
            in_single_precision = np.float32(label)
            twin = level_label(in_single_precision)
            if twin != label and twin in known and label == str(in_single_precision):
                raise DataError(
                    f"{name} has the levels {label} and {twin}, which are one number in two precisions; "
                    "give the column the same dtype in all parts of the data"
                )


def _label_once_converted(text: str) -> str:
    """Return the label that this text gets if a file reader converts all that looks like a number or a logical."""
    if text.upper() in ("TRUE", "FALSE"):
        return text.upper()
    if not is_number_text(text):
        return text
    if text.isdecimal() and len(text) <= MOST_INTEGER_DIGITS:
        return level_label(int(text))
    return level_label(float(text))


def respelt(labels: Collection[str]) -> dict[str, str]:
    """Return the text that changes when a file reader converts it, by what it becomes: {"1": "01", "TRUE": "True"}."""
    originals = {}
    for label in labels:
        converted = _label_once_converted(label)
        if converted != label:
            originals[converted] = label
    return originals


def refuse_respelling(name: str, text: Collection[str], others: Iterable[str]) -> None:
    """Refuse numbers or logicals (`others`) that are levels of `text` in another spelling."""
    originals = respelt(text)
    for label in others:
        if label in originals:
            raise DataError(
                f"{name} is the text {originals[label]!r} in some rows and the value {label} in others, "
                f"which would count as two levels; {KEEP_AS_TEXT}"
            )
