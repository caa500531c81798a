"""The kinds of thing that a column can hold. A fit remembers them, so as to read new data the same way.

They are words rather than types because they stand in saved files. That of dates in a time zone includes the zone, as
in "date Asia/Tokyo".
"""

NUMBER = "number"
LOGICAL = "logical"
FACTOR = "factor"
DURATION = "duration"
DATE = "date"

_PLURALS = {NUMBER: "numbers", LOGICAL: "True and False", FACTOR: "text or categories", DURATION: "durations"}


def date_in(zone: str) -> str:
    """Return the kind of a column of dates in a time zone."""
    return f"{DATE} {zone}"


def is_date(kind: str) -> bool:
    return kind.startswith(DATE)


def zone_of(kind: str) -> str | None:
    """Return the time zone of a kind of date, or None if it has none."""
    return kind.partition(" ")[2] or None


def plural(kind: str) -> str:
    """Return what a message says that such a column holds."""
    return _PLURALS.get(kind, "dates")
