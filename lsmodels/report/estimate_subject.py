"""What a table of estimates is about."""

from typing import Literal, NamedTuple


class Subject(NamedTuple):
    """What a table's estimates are, for its plot."""

    kind: Literal["functions", "means", "pairs", "effects"]
    quantity: str  # the label of the estimates' axis
    of: tuple[str, ...]  # the columns that tell the estimates of one group apart
    by: tuple[str, ...] = ()  # the columns that tell the groups apart
    is_ratio: bool = False  # whether no effect is 1, on a logarithmic axis
