"""The model's time at each date of a table."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np

_DATE = re.compile(r"\w[-/. ]\w+[-/., ]+\d|^\s*\d{4}[-/ ]?[WQ]\d|^\s*\d{4}[-/]\d")
_PART = r"(\d+|[a-zA-Z]+)(?:st|nd|rd|th)?[-/., ]+"
_YEAR_LAST = re.compile(r"\s*" + 2 * _PART + r"(\d{4})\b(.*)")
# pandas would take these for minutes and milliseconds where months are meant.
_UNCLEAR = re.compile(r"(?<![a-zA-Z])(m|MS)$")
_DAY = 86_400 * 10**6
_MONTHS = {"month": 1, "MS": 1, "ME": 1, "year": 12, "YS": 12, "YE": 12}


def is_dated(index: Any) -> bool:
    """Whether an index holds dates or durations, or text that looks like dates."""
    kinds = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    return index.inferred_type == "period" or any(
        isinstance(item, kinds) or (isinstance(item, str) and _DATE.search(item)) for item in index
    )


def _date(item: Any, day_first: bool) -> Any:
    """Return a date, or None if the item is none when day and month stand in this order."""
    import pandas as pd

    if isinstance(item, str) and (parts := _YEAR_LAST.match(item)):
        a, b, year, rest = parts.groups()
        month, day = (b, a) if a.isdigit() and (day_first or not b.isdigit()) else (a, b)
        item = f"{year}-{month}-{day}{rest}"
    text = isinstance(item, str) and re.match(r"\s*\d{4}[-/.](\d\d?|[a-zA-Z]{3,})[-/.]\d", item)
    with suppress(ValueError):
        if text or isinstance(item, datetime.date | np.datetime64):
            return pd.Timestamp(item.strip() if text else item)
    return None


def read_dates(items: list[Any]) -> list[Any]:
    """Return the dates, if there is just one way to read them all."""
    first, second = ([_date(item, way) for item in items] for way in (True, False))
    dates = min(first, second, key=lambda reading: reading.count(None))
    rival = dates if None in first + second else second
    if unclear := [i for i, date in enumerate(dates) if date is None or date != rival[i]]:
        raise ValueError(
            f"The origin or the time of a row is {items[unclear[0]]!r}, which is not a date with "
            "just one reading. Write it as 2024-02-01, or say how it is meant, as in "
            "data.set_axis(pandas.to_datetime(data.index, format='%d/%m/%Y'))."
        )
    return dates


def _microseconds(origin: Any, dates: list[Any]) -> np.ndarray:
    """Return the time since the origin, by the clock on the wall or as it really passed.

    They differ when the clocks change. Reports keep to the one that repeats no time and has the
    coarser grid, or puts them all at one hour of the day. In doubt it is the real time.
    """

    def since(start: Any, ends: Any) -> np.ndarray:
        # In nanoseconds, which pandas often uses, a span cannot exceed 292 years.
        return np.array([(end.as_unit("us") - start.as_unit("us")).asm8 for end in ends]).view(int)

    readings = [since(origin.tz_localize(None), (date.tz_localize(None) for date in dates))]
    if all(date.tz for date in dates):
        zoned = origin if origin.tz else origin.tz_localize(min(dates).tz, True, "shift_forward")
        readings.insert(0, since(zoned, dates))
    return max(readings, key=lambda t: (len(set(t)), np.gcd.reduce(t), len(set(t % _DAY)) == 1))


def _seconds(unit: Any) -> float:
    import pandas as pd

    given = unit
    if isinstance(unit, str):
        unit = re.sub(r"weeks?$", "W", unit if re.match(r"[\d.]", unit) else f"1 {unit}")
    # pandas would take a bare number for nanoseconds.
    named = isinstance(unit, str) and re.search(r"[a-zA-Z]", unit) and not _UNCLEAR.search(unit)
    with suppress(ValueError):
        if named or isinstance(unit, datetime.timedelta | np.timedelta64):
            if (length := pd.Timedelta(unit).total_seconds()) > 0:
                return length
    raise ValueError(
        "unit must be 'day', 'week', 'month', 'year', or a length such as '12 hours' or a "
        f"pandas.Timedelta, not {given!r}."
    )


def _months(dates: list[Any], origin: Any) -> np.ndarray:
    for date in dates:
        same_day = date.day == origin.day or (date.is_month_end and origin.is_month_end)
        if not same_day or date.time() != origin.time():
            raise ValueError(
                f"The row {date} is not a whole number of months after the origin, {origin}. "
                "Move the origin, or give a fixed length such as unit='365.25 days'."
            )
    return np.array([12 * (d.year - origin.year) + d.month - origin.month for d in dates])


def elapsed(index: Any, origin: Any, unit: Any) -> np.ndarray:
    """Return the model's time at each date or duration."""
    if index.inferred_type == "period":
        raise TypeError(
            "The data are indexed by periods. Index each row by the moment at which it ends: "
            "data.set_axis((data.index + 1).to_timestamp())."
        )
    durations = index.inferred_type.startswith("timedelta")
    if unit is None or (origin is None) != durations:
        raise ValueError(
            "The data are indexed by durations. Give the model's unit of time, as in unit='day', "
            "and no origin."
            if durations
            else f"The data are indexed by dates, such as {index[0]}. Give the date of t = 0 and "
            "the model's unit of time, as in origin='2024-01-01', unit='week'."
        )
    if durations:
        return np.array([item.total_seconds() for item in index]) / _seconds(unit)
    *dates, origin = read_dates([*index, origin])
    dates = [date.tz_convert(origin.tz) if date.tz and origin.tz else date for date in dates]
    if isinstance(unit, str) and (months := _MONTHS.get(unit.removesuffix("s"))):
        return _months(dates, origin) / months
    return _microseconds(origin, dates) / 1e6 / _seconds(unit)
