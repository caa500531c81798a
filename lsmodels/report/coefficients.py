"""The tables of a summary."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lsmodels.report import numbers
from lsmodels.report.grid import Grid, GridColumn, grid_of_columns

CONDITIONING_LEGEND = (
    "Cond: how many times a relative change in the data is magnified in the estimate; not a measure of collinearity",
    "Digits: how many digits of the estimate can be trusted, given rounding errors and where the solver stopped",
)
ZERO = "-"
ZERO_LEGEND = f"{ZERO}: the estimate is zero to rounding, so it has no relative error"

DIGITS = 4  # significant ones, of the smallest estimate or standard error and of the largest quartile
STATISTIC_DECIMALS = 3
LARGEST_PLAIN_CONDITION = 99_999  # a larger one would widen the column, and is cut to two digits
QUARTILES = ("Min", "1Q", "Median", "3Q", "Max")


class Coefficients(NamedTuple):
    """The columns of a table of coefficients, of equal length. Those that a fit can't give are None."""

    names: Sequence[str]
    estimate: list[float]
    error: list[float] | None = None
    statistic: list[float] | None = None
    p_value: list[float] | None = None
    relative: list[float] | None = None  # the relative condition numbers
    digits: list[float] | None = None
    df: list[float] | None = None  # where each coefficient has its own
    zeros: Sequence[int] = ()  # the positions of the estimates that are zero to rounding


def coefficient_grid(
    table: Coefficients, letter: str, caption: str, lines: dict[int, list[list[str]]], marks: Sequence[str] = ()
) -> Grid:
    """Return the table of coefficients, with `marks` explained at the end of its legend.

    `letter` names the statistic, as "t" or "z". `lines` are short rows, such as folded factors, by the position of the
    coefficient that they come before.
    """
    columns = [GridColumn("", table.names, left=True), *_estimate_columns(table)]
    legend = []
    if table.df is not None:
        columns.append(GridColumn("df", ["NA" if math.isnan(df) else f"{df:.1f}" for df in table.df]))
    if table.statistic is not None and table.p_value is not None:
        columns += _test_columns(table.statistic, table.p_value, letter)
        legend.append(numbers.SIGNIFICANCE)
    if table.relative is not None and table.digits is not None:
        columns += _conditioning_columns(table.relative, table.digits, table.zeros)
        legend += CONDITIONING_LEGEND
        if table.zeros:
            legend.append(ZERO_LEGEND)
    return grid_of_columns(columns, caption, [*legend, *marks], short_rows=lines)


def _estimate_columns(table: Coefficients) -> list[GridColumn]:
    """Return the estimates and any standard errors, in one format so that they can be compared at a glance."""
    count = len(table.estimate)
    values = table.estimate + (table.error or [])
    for position in table.zeros:
        values[position] = 0.0
    smallest = min((abs(value) for value in values if value and math.isfinite(value)), default=1.0)
    places = max(1, DIGITS - 1 - math.floor(math.log10(smallest)))
    texts = numbers.column([round(value, places) for value in values], DIGITS)
    columns = [GridColumn("Estimate", texts[:count])]
    if table.error is not None:
        columns.append(GridColumn("Std. Error", texts[count:]))
    return columns


def _test_columns(statistics: list[float], p_values: list[float], letter: str) -> list[GridColumn]:
    return [
        GridColumn(f"{letter} value", numbers.column([round(value, STATISTIC_DECIMALS) for value in statistics])),
        GridColumn(f"Pr(>|{letter}|)", numbers.p_values(p_values)),
        GridColumn("", [numbers.stars(p) for p in p_values], left=True),
    ]


def _conditioning_columns(conditions: list[float], digits: list[float], zeros: Sequence[int]) -> list[GridColumn]:
    condition_texts = [
        f"{condition:.0f}" if condition < LARGEST_PLAIN_CONDITION else numbers.number(condition, 2)
        for condition in conditions
    ]
    digit_texts = ["NA" if math.isnan(count) else str(int(count)) for count in digits]
    for position in zeros:
        condition_texts[position] = digit_texts[position] = ZERO
    return [GridColumn(" Cond", condition_texts), GridColumn("Digits", digit_texts)]


def quartile_grid(caption: str, quartiles: Sequence[float]) -> Grid:
    """Return the one-row table of the residuals' extremes and quartiles, in columns of equal width."""
    cells = numbers.rounded(quartiles, DIGITS)
    width = max(map(len, (*cells, *QUARTILES)))
    return Grid([title.rjust(width) for title in QUARTILES], [cells], caption, left=())
