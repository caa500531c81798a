"""Dates and durations as numbers of days, and the time zones that decide which instant a date means."""

import datetime
import os
from contextlib import suppress

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data.column_kinds import DATE, DURATION, date_in
from lsmodels.errors import DataError
from lsmodels.formula.dates import ISO_DATE
from lsmodels.formula.values import Factor
from lsmodels.notes import Note


def kind_of(times: pd.Series) -> str:
    """Return the column kind of dates or durations."""
    if times.dtype.kind == "m":
        return DURATION
    zone = getattr(times.dtype, "tz", None)
    return DATE if zone is None else date_in(_zone_name(zone))


def _zone_name(zone: datetime.tzinfo) -> str:
    """Return a name that pandas reads back, whichever library made the zone."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, or pytz
        return str(name)
    if (fixed_offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(fixed_offset))
    if path := getattr(zone, "_filename", None):  # dateutil knows a zone only by its file
        return "dateutil/" + str(path).rpartition("zoneinfo" + os.sep)[2]
    return str(zone)


def from_objects(series: pd.Series, name: str, notes: list[Note]) -> pd.Series:
    """Return Python's dates as pandas' own: in their zone if they share one, and otherwise in UTC."""
    zones = [getattr(value, "tzinfo", None) for value in series.dropna()]
    distinct_zones = {id(zone): zone for zone in zones}.values()  # not all zones can be hashed
    zone_names = {None if zone is None else _zone_name(zone) for zone in distinct_zones}
    if None in zone_names and len(zone_names) > 1:
        notes.append(
            Note(f"Some dates of {name} have a time zone and some have none; those without one count as UTC.", "model")
        )
    try:
        dates = pd.to_datetime(series, utc=True)
    except (ValueError, OverflowError) as problem:
        raise DataError(f"column {name!r} holds a date that pandas can't represent: {problem}") from None
    return dates.dt.tz_convert(zone_names.pop()) if len(zone_names) == 1 else dates


def from_text(text: Factor, name: str) -> pd.Series:
    """Return the dates in a text column that should hold dates. Only those that begin with the year are unambiguous."""
    unreadable = [label for label in text.labels if not ISO_DATE.fullmatch(label)]
    if not unreadable:
        with suppress(TypeError, ValueError):  # a day that doesn't exist, or a mixture of zones
            dates = pd.DatetimeIndex([pd.Timestamp(label) for label in text.labels])
            return pd.Series(dates.array.take(text.codes, allow_fill=True))
    raise DataError(
        f"column {name!r} should hold dates, as in the fit's other rows, but holds text such as "
        f"{(unreadable or text.labels)[0]!r}; convert it with pd.to_datetime"
    )


def in_zone(dates: pd.Series, zone: str | None) -> pd.Series:
    """Return the dates in a zone: the same instants if they have one too, and otherwise the same clock readings."""
    if zone is None:
        return dates.dt.tz_localize(None)
    if dates.dt.tz is not None:
        return dates.dt.tz_convert(zone)
    # Where the clocks change, an hour that comes twice means the first, and one that is skipped means its end.
    return dates.dt.tz_localize(zone, ambiguous=np.ones(len(dates), dtype=bool), nonexistent="shift_forward")


def days(times: pd.Series) -> Array:
    """Return durations in days, or dates in days since 1970-01-01 (UTC), with NaN for those that are missing."""
    if getattr(times.dtype, "tz", None) is not None:
        times = times.dt.tz_convert(None)
    values = times.to_numpy()
    tick = np.datetime_data(values.dtype)[0]
    ticks_per_day = np.timedelta64(1, "D").astype(f"m8[{tick}]").astype(np.int64)
    # With the whole days apart, one instant gives the same double in every resolution.
    whole_days, ticks = np.divmod(values.view(np.int64), ticks_per_day)
    return np.where(np.isnat(values), np.nan, whole_days + ticks / ticks_per_day)


def quoted_day(text: str, zones: set[str | None]) -> float:
    """Return a date from a formula in days. Unless it states an offset, it is in the zone of the columns beside it."""
    try:
        date = pd.Series([pd.Timestamp(text)])
    except ValueError:
        raise DataError(f"{text!r} is not a date; write one as '2024-03-07' or '2024-03-07 14:30'") from None
    if date.dt.tz is None:
        if len(zones) > 1:
            raise DataError(
                f"{text!r} is compared with dates in several time zones; give its zone, as in '2024-03-07 00:00+09:00'"
            )
        date = in_zone(date, next(iter(zones), None))
    return float(days(date)[0])
