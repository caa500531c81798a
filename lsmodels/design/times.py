"""Dates and durations as numbers of days, and the time zones that decide which instant a date means."""

import datetime
import os
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.errors import DataError
from lsmodels.formula.dates import ISO_DATE
from lsmodels.formula.values import Factor
from lsmodels.notes import Note

# What a column holds is remembered as one of these words. A date in a zone is "date Asia/Tokyo".
NUMBER, LOGICAL, FACTOR, DURATION, DATE = "number", "logical", "factor", "duration", "date"


def is_date(kind: str | None) -> bool:
    return kind is not None and kind.startswith(DATE)


def zone_of(kind: str) -> str | None:
    return kind.partition(" ")[2] or None


def plural(kind: str) -> str:
    """For messages."""
    words = {NUMBER: "numbers", LOGICAL: "True and False", FACTOR: "text or categories", DURATION: "durations"}
    return words.get(kind, "dates")


def kind_of(times: pd.Series) -> str:
    if times.dtype.kind == "m":
        return DURATION
    zone = getattr(times.dtype, "tz", None)
    return DATE if zone is None else f"{DATE} {_zone_name(zone)}"


def _zone_name(zone: Any) -> str:
    """A name that pandas reads back, whichever library made the zone."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    if file := getattr(zone, "_filename", None):
        return "dateutil/" + file.rpartition("zoneinfo" + os.sep)[2]
    return str(zone)


def from_objects(series: pd.Series, name: str, notes: list[Note]) -> pd.Series:
    """Python's dates as pandas' own, in their zone if they share one."""
    zones = [getattr(value, "tzinfo", None) for value in series.dropna()]
    distinct = {id(zone): zone for zone in zones}.values()
    names = {None if zone is None else _zone_name(zone) for zone in distinct}
    if None in names and len(names) > 1:
        notes.append(Note(f"Some dates of {name} have a time zone and some have none; those count as UTC.", "model"))
    try:
        times = pd.to_datetime(series, utc=True)
    except (ValueError, OverflowError) as problem:
        raise DataError(f"column {name!r} holds a date that pandas can't represent: {problem}") from None
    return times.dt.tz_convert(names.pop()) if len(names) == 1 else times


def from_text(factor: Factor, name: str) -> pd.Series:
    """Text in a column that is known to hold dates. Only year-first dates are read, since others are ambiguous."""
    odd = [label for label in factor.labels if not ISO_DATE.fullmatch(label)]
    if not odd:
        try:
            dates = pd.DatetimeIndex([pd.Timestamp(label) for label in factor.labels])
            return pd.Series(dates.array.take(factor.codes, allow_fill=True))
        except (TypeError, ValueError):
            pass
    raise DataError(
        f"column {name!r} should hold dates, as in the fit's other rows, but holds text such as "
        f"{(odd or factor.labels)[0]!r}; convert it with pd.to_datetime"
    )


def in_zone(times: pd.Series, zone: str | None) -> pd.Series:
    """The same instants if both have a zone, and otherwise the same readings of the clock."""
    if zone is None:
        return times.dt.tz_localize(None)
    if times.dt.tz is not None:
        return times.dt.tz_convert(zone)
    # Where the clocks change, an hour that comes twice means the first, and one that is skipped means its end.
    return times.dt.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_forward")


def days(times: pd.Series) -> Array:
    if getattr(times.dtype, "tz", None) is not None:
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    per_day = np.timedelta64(1, "D").astype(f"m8[{np.datetime_data(values.dtype)[0]}]").astype(np.int64)
    whole, ticks = np.divmod(values.view(np.int64), per_day)  # the same double from every resolution
    return np.where(np.isnat(values), np.nan, whole + ticks / per_day)


def quoted_day(text: str, zones: set[str | None]) -> float:
    """A date in a formula, in days. Unless it states an offset, it is in the zone of the columns beside it."""
    try:
        times = pd.Series([pd.Timestamp(text)])
    except ValueError:
        raise DataError(f"{text!r} is no date; write one as '2024-03-07' or '2024-03-07 14:30'") from None
    if times.dt.tz is None:
        if len(zones) > 1:
            raise DataError(
                f"{text!r} is compared with dates in several time zones; state its own, as in '2024-03-07 00:00+09:00'"
            )
        times = in_zone(times, next(iter(zones), None))
    return float(days(times)[0])
