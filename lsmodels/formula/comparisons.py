"""Comparisons that involve dates or text, where the operator alone could silently give a wrong answer.

A column of dates evaluates to days since 1970-01-01, so in `day > '2024-03-07'` the text must become days as well. And
text compares with anything, letter by letter, so a column that was read as text by mistake would go unnoticed.
"""

import numpy as np

from lsmodels.common import listing
from lsmodels.errors import DataError
from lsmodels.formula import dates, operators
from lsmodels.formula.scope import Scope
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, Value, members

_DIGITS_OF_A_DATE = (len("2024"), len("20240307"))


def compare(scope: Scope, comparison: Node, left: Value, right: Value) -> Value:
    """Return the value of a comparison or of `%in%`, given the values of its two sides."""
    check_time_zones(scope, comparison)
    left_node, right_node = comparison.args

    if isinstance(right, Factor):
        _check_text_column(scope, comparison, right_node, right, compared_with=left)
    elif isinstance(right, np.ndarray) and isinstance(left, str):
        left = _date_as_days(scope, comparison, left, beside=right_node)

    if isinstance(left, Factor):
        _check_text_column(scope, comparison, left_node, left, compared_with=right)
    elif isinstance(left, np.ndarray) and isinstance(right, str):
        right = _date_as_days(scope, comparison, right, beside=left_node)
    elif isinstance(left, np.ndarray) and isinstance(right, tuple | Factor) and comparison.value == "%in%":
        right = tuple(_date_as_days(scope, comparison, member, beside=left_node) for member in members(right))
    return operators.binary(comparison.value, left, right)


def check_time_zones(scope: Scope, node: Node) -> None:
    """Warn if a comparison or a sum takes columns of dates with a time zone together with some without."""
    columns = [name for operand in node.args if (name := operand.bare().column()) is not None]
    zones = scope.zones(columns)
    if None in zones and len(zones) > 1:
        scope.caution(
            f"{node.label} mixes dates that have a time zone with dates that have none, which count as UTC; "
            "give them a zone with tz_localize."
        )


def _date_as_days(scope: Scope, comparison: Node, constant: Value, *, beside: Node) -> Value:
    """Return a date in quotes as days, for comparison with the numbers `beside` it. Leave any other constant alone."""
    if not isinstance(constant, str):
        return constant
    zones = scope.zones(beside.names())
    # Beside a column of dates itself, '2024' and '20240307' are dates too, and not counts of days.
    beside_dates = bool(zones) and beside.bare().column() is not None
    is_date_in_digits = beside_dates and constant.isdecimal() and len(constant) in _DIGITS_OF_A_DATE
    if not (is_date_in_digits or dates.ISO_DATE.fullmatch(constant)):
        return constant
    if not zones and any(name in scope for name in beside.names()):
        scope.caution(
            f"{beside.label} holds numbers, not dates, so in {comparison.label} they count as days since "
            "1970-01-01; if they aren't, convert them with pd.to_datetime."
        )
    return scope.day(constant, zones)


def _check_text_column(scope: Scope, comparison: Node, side: Node, text: Factor, *, compared_with: Value) -> None:
    """Refuse a column of text that was numeric in the fit, and warn of one whose dates compare wrongly as text."""
    name = side.bare().column()
    if name is None or name not in scope or not text.labels:
        return
    if scope.was_numeric(name):
        raise DataError(
            f"{name} was numeric in the fit, but here it holds text or categories: {listing(text.labels, 3)}"
        )
    if not isinstance(compared_with, str) or text.levels.origin != "text":
        return
    if comparison.value in ("==", "!=", "%in%") and compared_with in text.labels:
        return
    if dates.conversion_advice([compared_with]) is None or dates.compare_as_dates(text.labels, compared_with):
        return
    if dates.conversion_advice(text.labels):
        scope.caution(
            f"{comparison.label} compares letter by letter, because {name} holds dates or times as text; "
            "convert it with pd.to_datetime."
        )
