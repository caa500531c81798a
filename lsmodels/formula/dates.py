"""Dates and times in text: those that a formula quotes, and those that a file reader left unconverted."""

import re
from collections.abc import Sequence

LABELS_LOOKED_AT = 200  # spread over the levels; enough to tell what most of them are

_DIGIT = re.compile(r"\d")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_DAYS = (
    r"[12]\d{3}([-/.])[01]?\d\1[0-3]?\d",
    r"[0-3]?\d([-/.])[0-3]?\d\2(?:[12]\d)?\d\d",
    r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",
    rf"(?:[0-3]?\d\.?[- ]?)?{_MONTH}[-, ]*(?:[12]\d)?\d\d",
    rf"{_MONTH} [0-3]?\d(?:st|nd|rd|th)?,? [12]\d{{3}}",
)
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? )?(?:{'|'.join(_DAYS)})(?:[ t,]+{_CLOCK})?", re.IGNORECASE)
_TIME = re.compile(rf"(?:-?\d+ days?,? \+?)?{_CLOCK}", re.IGNORECASE)

# Year first, as in ISO 8601: the one spelling that can't be misread.
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d(:\d\d(:\d\d(\.\d+)?)?)?( ?(Z|[-+]\d\d(:?\d\d)?))?)?)?")


def conversion_advice(labels: Sequence[str]) -> str | None:
    """If most of the labels are dates or times, words that say so and how to convert them."""
    sample = labels[:: len(labels) // LABELS_LOOKED_AT + 1]
    if not _DIGIT.search("".join(sample)):
        return None
    for pattern, what, function in ((_DATE, "dates", "pd.to_datetime"), (_TIME, "times", "pd.to_timedelta")):
        found = [label for label in sample if pattern.fullmatch(label)]
        if 2 * len(found) > len(sample):
            return f"holds {what} as text, such as {found[0]!r}; convert it with {function}"
    return None


def compare_as_dates(labels: Sequence[str], date: str) -> bool:
    """Whether comparing the labels with `date` letter by letter gives what comparing them as dates would."""
    layouts = {re.sub(r"\d", "0", text) for text in (*labels[:: len(labels) // LABELS_LOOKED_AT + 1], date)}
    return len(layouts) == 1 and ISO_DATE.fullmatch(date) is not None
