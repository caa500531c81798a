"""A statistic that one pass over the rows makes, described so that several of them can share the pass.

    meat, counts = in_one_pass(rows, heteroskedastic(scores, 0.0), effective_rows(scores, columns))

That matters where the rows come from files, and reading them is most of the work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from lsmodels.solvers.rows import Block, Rows

Total = TypeVar("Total")
Value = TypeVar("Value")
OtherTotal = TypeVar("OtherTotal")
OtherValue = TypeVar("OtherValue")


@dataclass(frozen=True)
class Tally(Generic[Total, Value]):
    """The two functions of a fold over the rows, and one that turns its total into the statistic's value."""

    reduce: Callable[[Block], Total]
    merge: Callable[[Total, Total], Total]  # the earlier rows' total comes first
    finish: Callable[[Total], Value]

    def beside(
        self, other: "Tally[OtherTotal, OtherValue]"
    ) -> "Tally[tuple[Total, OtherTotal], tuple[Value, OtherValue]]":
        """Return the tally whose value is the pair of this one's and the other's."""
        return Tally(
            reduce=lambda block: (self.reduce(block), other.reduce(block)),
            merge=lambda earlier, later: (self.merge(earlier[0], later[0]), other.merge(earlier[1], later[1])),
            finish=lambda totals: (self.finish(totals[0]), other.finish(totals[1])),
        )


def in_one_pass(
    rows: Rows, first: Tally[Total, Value], second: Tally[OtherTotal, OtherValue]
) -> tuple[Value, OtherValue]:
    """Return the values of two tallies, for a single reading of the rows. `Tally.beside` makes room for more."""
    both = first.beside(second)
    return both.finish(rows.fold(both.reduce, both.merge))
