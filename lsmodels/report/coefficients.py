"""The tables of a summary."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lsmodels.report import numbers
from lsmodels.report.document import Grid

CONDITIONING_LEGEND = (
    "Cond: how many times a relative change in the data is magnified in the estimate; not a measure of collinearity",
    "Digits: how many survive rounding the data to double precision, and the solver's stopping",
)
ZERO = "-"
ZERO_LEGEND = f"{ZERO}: the estimate is zero to rounding, so it has no relative error"


class Coefficients(NamedTuple):
    """Columns of equal length. Those that a fit can't give are None."""

    names: Sequence[str]
    estimate: list[float]
    error: list[float] | None = None
    statistic: list[float] | None = None
    p_value: list[float] | None = None
    relative: list[float] | None = None
    digits: list[float] | None = None
    df: list[float] | None = None  # where each coefficient has its own
    zeros: Sequence[int] = ()  # the positions of the estimates that are zero to rounding


def coefficient_grid(
    table: Coefficients, letter: str, caption: str, lines: dict[int, list[list[str]]], marks: Sequence[str] = ()
) -> Grid:
    """The table of coefficients, with `marks` explained at the end of its legend.

    `lines` are short rows, such as folded factors, by the position of the coefficient that they come before.
    """
    count = len(table.names)
    estimates = list(table.estimate)
    for at in table.zeros:
        estimates[at] = 0.0
    both = estimates + (table.error or [])
    smallest = min((abs(value) for value in both if value and math.isfinite(value)), default=1.0)
    places = max(1, 3 - math.floor(math.log10(smallest)))
    texts = numbers.column([round(value, places) for value in both])
    columns = [("", list(table.names)), ("Estimate", texts[:count])]
    left, legend = [0], []
    if table.error is not None:
        columns.append(("Std. Error", texts[count:]))
    if table.df is not None:
        columns.append(("df", [f"{df:.1f}" if df == df else "NA" for df in table.df]))
    if table.statistic is not None and table.p_value is not None:
        columns.append((f"{letter} value", numbers.column([round(value, 3) for value in table.statistic])))
        columns.append((f"Pr(>|{letter}|)", numbers.p_values(table.p_value)))
        left.append(len(columns))
        columns.append(("", [numbers.stars(p) for p in table.p_value]))
        legend.append(numbers.SIGNIFICANCE)
    if table.relative is not None and table.digits is not None:
        relative = [f"{r:.0f}" if r < 99_999 else numbers.number(r, 2) for r in table.relative]
        digits = [str(int(count)) if count == count else "NA" for count in table.digits]
        for at in table.zeros:
            relative[at] = digits[at] = ZERO
        columns += [(" Cond", relative), ("Digits", digits)]
        legend += CONDITIONING_LEGEND
        if table.zeros:
            legend.append(ZERO_LEGEND)
    rows: list[Sequence[str]] = list(zip(*(cells for _, cells in columns), strict=True))
    for at in sorted(lines, reverse=True):
        rows[at:at] = lines[at]
    return Grid([title for title, _ in columns], rows, caption, tuple(left), [*legend, *marks])


def quartile_grid(caption: str, quartiles: Sequence[float]) -> Grid:
    cells = numbers.rounded(quartiles, 4)
    width = max(*map(len, cells), len("Median"))
    return Grid([title.rjust(width) for title in ("Min", "1Q", "Median", "3Q", "Max")], [cells], caption, ())
