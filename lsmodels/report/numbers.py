"""Numbers as R prints them: a column shares one notation and one number of decimals."""

import math
from collections.abc import Sequence

SIGNIFICANCE = "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1"


def column(values: Sequence[float], digits: int = 4) -> list[str]:
    """Each value with at least `digits` significant digits, in fixed notation unless scientific is narrower."""
    decimals, mantissa, largest, scientific = 0, 1, 0, f".{digits - 1}e"
    for value in values:
        if value and math.isfinite(value):
            text, _, exponent = format(abs(value), scientific).partition("e")
            used, power = len(text.rstrip("0")) - 1 or 1, int(exponent)
            if used - 1 - power > decimals:
                decimals = used - 1 - power
            if used > mantissa:
                mantissa = used
            if power > largest:
                largest = power
    fixed = largest + 1 + (decimals and decimals + 1) <= mantissa + (mantissa > 1) + 4
    form = f".{decimals}f" if fixed else f".{mantissa - 1}e"
    return [format(value + 0.0, form) if math.isfinite(value) else _special(value) for value in values]


def _special(value: float) -> str:
    return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def number(value: float, digits: int = 4) -> str:
    return column([value], digits)[0]


def degrees(value: float) -> str:
    return str(int(value)) if value % 1 == 0 else number(value)


def rounded(values: Sequence[float], digits: int) -> list[str]:
    """Rounded to `digits` of the largest, so that rounding noise prints as zero."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    places = digits - math.floor(math.log10(largest)) if largest else 0
    return column([round(value, places) for value in values], digits)


def p_values(values: Sequence[float], digits: int = 3) -> list[str]:
    fixed = iter(column([p for p in values if p >= 1e-4], digits))
    small = iter(column([p for p in values if 2.2e-16 <= p < 1e-4], digits))
    return [next(fixed) if p >= 1e-4 else next(small) if p >= 2.2e-16 else "<2e-16" if p == p else "NA" for p in values]


def p_value(value: float) -> str:
    return "< 2.2e-16" if value < 2.2e-16 else number(value)


def stars(p: float) -> str:
    return "***" if p <= 0.001 else "**" if p <= 0.01 else "*" if p <= 0.05 else "." if p <= 0.1 else ""
