"""Dates and times in text: those that a formula quotes, and those that a file reader left unconverted."""

import re
from collections.abc import Sequence

LABELS_LOOKED_AT = 200  # at even steps through the levels; enough to tell what most of them are

_DIGIT = re.compile(r"\d")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_DAY_LAYOUTS = (
    r"[12]\d{3}([-/.])[01]?\d\1[0-3]?\d",  # 2024-03-07
    r"[0-3]?\d([-/.])[0-3]?\d\2(?:[12]\d)?\d\d",  # 7/3/24 or 03.07.2024
    r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",  # 2024-03
    rf"(?:[0-3]?\d\.?[- ]?)?{_MONTH}[-, ]*(?:[12]\d)?\d\d",  # 7 March 2024 or Mar-24
    rf"{_MONTH} [0-3]?\d(?:st|nd|rd|th)?,? [12]\d{{3}}",  # March 7th, 2024
)
# A date may have a weekday before it and a time after it. A time may have a count of days before it.
_DATE = re.compile(rf"(?:[a-z]{{3,9}},? )?(?:{'|'.join(_DAY_LAYOUTS)})(?:[ t,]+{_CLOCK})?", re.IGNORECASE)
_TIME = re.compile(rf"(?:-?\d+ days?,? \+?)?{_CLOCK}", re.IGNORECASE)

# Year first, as in ISO 8601: the one spelling that can't be misread.
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d(:\d\d(:\d\d(\.\d+)?)?)?( ?(Z|[-+]\d\d(:?\d\d)?))?)?)?")


def _systematic_sample(labels: Sequence[str]) -> Sequence[str]:
    return labels[:: len(labels) // LABELS_LOOKED_AT + 1]


def conversion_advice(labels: Sequence[str]) -> str | None:
    """Return words that say that most of the labels are dates or times and how to convert them, if that is so."""
    sample = _systematic_sample(labels)
    if not _DIGIT.search("".join(sample)):
        return None
    for pattern, noun, converter in ((_DATE, "dates", "pd.to_datetime"), (_TIME, "times", "pd.to_timedelta")):
        matching = [label for label in sample if pattern.fullmatch(label)]
        if 2 * len(matching) > len(sample):
            return f"holds {noun} as text, such as {matching[0]!r}; convert it with {converter}"
    return None


def compare_as_dates(labels: Sequence[str], date: str) -> bool:
    """Return whether comparing the labels with `date` letter by letter gives what comparing them as dates would."""
    layouts = {_DIGIT.sub("0", text) for text in (*_systematic_sample(labels), date)}
    return len(layouts) == 1 and ISO_DATE.fullmatch(date) is not None
