"""Numbers as R prints them: a column shares one notation and one number of decimals."""

import math
from collections.abc import Sequence

SIGNIFICANCE = "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1"
STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))  # the largest p-value that earns each mark
# As in R, smaller p-values are formatted apart from the others, and those below a double's precision only as a bound.
SMALL_P = 1e-4
LEAST_P = 2.2e-16
_EXPONENT_WIDTH = len("e+00")
# The powers of ten at which a table for print still writes a number out. Beyond them nobody could count the digits.
PLAIN_POWERS = range(-6, 9)
MOST_WHOLE_DIGITS = 15  # where the decimals are fixed; a double has no more


def column(values: Sequence[float], digits: int = 4) -> list[str]:
    """Return each value with at least `digits` significant digits, in fixed notation unless scientific is narrower.

    Trailing zeros are not needed, so `column([1.5, 20.25])` is `["1.50", "20.25"]`.
    """
    scientific = f".{digits - 1}e"
    decimals = 0  # the most that any value needs in fixed notation
    significant = 1  # the most digits that any needs in scientific notation
    highest_power = 0
    for value in values:  # every printed number passes through here, and comparisons are quicker than calls of max
        if value and math.isfinite(value):
            mantissa, _, exponent = format(abs(value), scientific).partition("e")
            needed = len(mantissa.rstrip("0")) - len(".") or 1
            power = int(exponent)
            if needed - 1 - power > decimals:
                decimals = needed - 1 - power
            if needed > significant:
                significant = needed
            if power > highest_power:
                highest_power = power
    fixed_width = _width(highest_power + 1, decimals)
    scientific_width = _width(1, significant - 1) + _EXPONENT_WIDTH
    form = f".{decimals}f" if fixed_width <= scientific_width else f".{significant - 1}e"
    # Adding zero takes the sign off a negative zero.
    return [format(value + 0.0, form) if math.isfinite(value) else _not_finite(value) for value in values]


def _width(before_point: int, after_point: int) -> int:
    return before_point + len(".") + after_point if after_point else before_point


def _not_finite(value: float) -> str:
    if math.isnan(value):
        return "NA"
    return "Inf" if value > 0 else "-Inf"


def number(value: float, digits: int = 4) -> str:
    """Return one value with `digits` significant digits, less any trailing zeros."""
    return column([value], digits)[0]


def for_print(value: float, digits: int, decimals: int | None = None) -> str:
    """Return a value with so many `decimals`, or else significant `digits`. Trailing zeros count, and are kept."""
    if not math.isfinite(value):
        return _not_finite(value)
    scientific = format(value, f".{digits - 1}e")
    power = int(scientific.partition("e")[2])
    if decimals is None:
        return format(value + 0.0, f".{max(digits - 1 - power, 0)}f") if power in PLAIN_POWERS else scientific
    return format(value, f"z.{decimals}f") if power < MOST_WHOLE_DIGITS else scientific


def degrees(value: float) -> str:
    """Return degrees of freedom: in full if they are whole, and otherwise as any other number."""
    return str(int(value)) if value % 1 == 0 else number(value)


def rounded(values: Sequence[float], digits: int) -> list[str]:
    """Return a column that is first rounded to `digits` of its largest value, so that rounding noise prints as zero."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    places = digits - math.floor(math.log10(largest)) if largest else 0
    return column([round(value, places) for value in values], digits)


def p_values(values: Sequence[float], digits: int = 3) -> list[str]:
    """Return a column of p-values. The small ones have a notation of their own, lest they lengthen all the others."""
    ordinary = iter(column([p for p in values if p >= SMALL_P], digits))
    small = iter(column([p for p in values if LEAST_P <= p < SMALL_P], digits))
    texts = []
    for p in values:
        if p >= SMALL_P:
            texts.append(next(ordinary))
        elif p >= LEAST_P:
            texts.append(next(small))
        elif math.isnan(p):
            texts.append("NA")
        else:
            texts.append("<2e-16")
    return texts


def p_value(value: float) -> str:
    """Return a p-value for running text."""
    return f"< {LEAST_P}" if value < LEAST_P else number(value)


def stars(p: float) -> str:
    """Return the mark of a p-value's significance, which is empty for a large or missing one."""
    for largest, mark in STARS:
        if p <= largest:
            return mark
    return ""
