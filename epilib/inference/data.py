"""Reading a table of reports and its times, with errors that name the row."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from epilib.model import Model
from epilib.model.symbols import known

_DATE = re.compile(r"\d[-/. ]\w+[-/. ]\d|^\s*\d{4}[-/ ]?[WQ]\d|^\s*\d{4}[-/]\d")
_BARE_M = re.compile(r"(?<![a-z])m$")
_MONTHS = {"month": 1, "year": 12}


def is_dated(index: Any) -> bool:
    """Whether an index holds dates or durations, or text that looks like dates."""
    kinds = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    return index.inferred_type == "period" or any(
        isinstance(item, kinds) or (isinstance(item, str) and _DATE.search(item)) for item in index
    )


def _date(item: Any, what: str) -> Any:
    import pandas as pd

    # Only the year-first form is read, since 01/02/2024 is two different days.
    text = isinstance(item, str) and re.match(r"\s*\d{4}[-/.]\d\d?[-/.]\d", item)
    if text or isinstance(item, datetime.date | np.datetime64):
        try:
            return pd.Timestamp(item.strip() if text else item)
        except ValueError:
            pass
    raise ValueError(
        f"{what} is {item!r}, which is not a date in the form 2024-02-01. Write it so, or convert "
        "it with pandas.to_datetime and a format."
    )


def _seconds(unit: Any) -> float:
    import pandas as pd

    given = unit
    if isinstance(unit, str):
        unit = re.sub(r"weeks?$", "W", unit if re.match(r"[\d.]", unit) else f"1 {unit}")
    # pandas would take a bare number for nanoseconds, and "m" for minutes where months are meant.
    named = isinstance(unit, str) and re.search(r"[a-zA-Z]", unit) and not _BARE_M.search(unit)
    try:
        if named or isinstance(unit, datetime.timedelta | np.timedelta64):
            if (length := pd.Timedelta(unit).total_seconds()) > 0:
                return length
    except ValueError:
        pass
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
    dates = [_date(item, "The time of a row") for item in index]
    origin = _date(origin, "origin")
    # The clock on the wall is what counts, so that summer time moves no report off the grid.
    if origin.tz:
        dates = [date.tz_convert(origin.tz) if date.tz else date for date in dates]
    # In nanoseconds, which pandas often uses, a span cannot exceed 292 years.
    origin, *dates = (date.as_unit("us").tz_localize(None) for date in (origin, *dates))
    if isinstance(unit, str) and (months := _MONTHS.get(unit.removesuffix("s"))):
        return _months(dates, origin) / months
    return np.array([(date - origin).total_seconds() for date in dates]) / _seconds(unit)


_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TIME = re.compile(r"(^|[^a-z])(t|time|date|day|week|month|year)s?($|[^a-z])", re.IGNORECASE)
_REAL = float, int, Real, Decimal
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat"}


@dataclass(frozen=True, eq=False)
class Data:
    """Checked reports, in the order of time."""

    #: The rows' labels as the user gave them, and the model's time at each.
    index: Any
    times: np.ndarray
    #: For each observed name, its reports, with NaN for a missing one.
    reports: dict[str, np.ndarray]

    def row(self, k: int) -> str:
        """Name a row for a message."""
        label, t = _label(self.index[k]), f"{self.times[k]:.10g}"
        return f"the row {label}" + ("" if label == t else f" (t = {t})")


def _label(item: Any) -> str:
    return f"{item:.10g}" if isinstance(item, float) else str(item).removesuffix(" 00:00:00")


def _blank(cells: Any) -> np.ndarray:
    text = [isinstance(cell, str) and cell.strip().lower() in _MISSING for cell in cells]
    return np.asarray(cells.isna()) | np.array(text, bool)


def _number(cell: Any) -> float:
    """Return a cell's number, or NaN if it has none."""
    if isinstance(cell, str):
        return float(cell) if _NUMBER.fullmatch(cell.strip()) else math.nan
    return float(cell) if isinstance(cell, _REAL) and not isinstance(cell, bool) else math.nan


def _numbers(cells: Any, where: Callable[[int], str]) -> np.ndarray:
    """Return the cells' numbers, with NaN for blanks. `where` names a cell by its position."""
    values, blank = np.array([*map(_number, cells)]), _blank(cells)
    if len(bad := np.flatnonzero(~blank & ~np.isfinite(values))):
        cell = cells.tolist()[bad[0]]
        raise ValueError(
            f"{where(bad[0])} is {repr(cell) if isinstance(cell, str) else cell}, which is not a "
            "plain, finite number. Correct it or leave it empty. If the file writes numbers with "
            "commas, give pandas.read_csv its thousands= or decimal=."
        )
    return values


def _require_times(table: Any, others: dict[int, str]) -> None:
    """Refuse row numbers for an index: they would pass for times, and move every report."""
    index = table.index
    if index.name is not None or index.inferred_type != "integer":
        return
    columns = {name: table.iloc[:, k] for k, name in others.items()}
    if any([*map(_number, cells)] == index.tolist() for cells in columns.values()):
        return
    # Once rows are dropped or sorted, their numbers are only told from times by a rival's name.
    rivals = [name for name in columns if _TIME.search(name)]
    if index.tolist() == [*range(len(index))]:
        rivals += [name for name in columns if columns[name].dropna().astype(str).is_unique]
    if rivals:
        raise ValueError(
            "The data seem to be indexed by row numbers. Index them by time, as in "
            f"data.set_index({rivals[0]!r}); if the index holds the times, say so with "
            "data.rename_axis('t')."
        )


def _columns(table: Any, model: Model) -> Any:
    """Return the observed columns under their own names."""
    import pandas as pd

    if isinstance(table, pd.Series):
        alone = len(model.observed) == 1
        table = table.to_frame(*model.observed) if alone else table.to_frame()
    if not isinstance(table, pd.DataFrame) or table.index.nlevels > 1:
        raise TypeError(
            "data must be a pandas DataFrame, indexed by time alone, with the columns "
            f"{', '.join(model.observed)}. Read a file with pandas.read_csv(..., index_col=...)."
        )
    names = [str(column).strip("\ufeff \t\xa0") for column in table.columns]
    headers = [*names, str(table.index.name)]
    for name in model.observed:
        if name not in names and any(name in re.split(r"[;|\t]", text) for text in headers):
            raise ValueError(
                f"The column {name!r} is the index, or shares one header with others. Give "
                "pandas.read_csv the file's sep=, and the column of times as index_col=."
            )
        known(name, names, "The model observes what the data lack: the column")
        if names.count(name) > 1:
            raise ValueError(f"The data have two columns named {name!r}. Keep one.")
    _require_times(table, {k: name for k, name in enumerate(names) if name not in model.observed})
    table = table.iloc[:, [names.index(name) for name in model.observed]]
    return table.set_axis(list(model.observed), axis=1)


def _times(index: Any, origin: Any, unit: Any) -> np.ndarray:
    if is_dated(index):
        return elapsed(index, origin, unit)
    times = _numbers(index, lambda _: "The time of a row")
    if origin is not None or unit is not None:
        raise ValueError(
            "origin and unit are for dates, but the data are indexed by numbers. Leave both out, "
            "or convert numbers that stand for dates with pandas.to_datetime."
        )
    return times


def _reports(cells: Any, name: str, model: Model, data: Data) -> np.ndarray:
    def where(k: int) -> str:
        return f"In {data.row(k)}, {name!r}"

    law, values = model.observed[name], _numbers(cells, where)
    if law.counts and len(bad := np.flatnonzero((values < 0) | (values % 1 > 0))):
        value = float(values[bad[0]])
        raise ValueError(
            f"{where(bad[0])} is {value!r}, but a count cannot be "
            f"{'negative' if value < 0 else 'fractional'}. Correct it, leave it empty if it is "
            "unknown, or observe it with normal."
        )
    if law.incidences and data.times[0] == 0 and abs(values[0]) > 0:
        raise ValueError(
            f"{where(0)} is {values[0]:g}, but an incidence at t = 0 covers no time. A row's time "
            "is the end of its interval: start the model one interval earlier."
        )
    return values


def observing(model: Model) -> Model:
    """Return a model, or say that it has no observations."""
    if not model.observed:
        raise ValueError("The model observes nothing. Give it Model(observed={'cases': ...}).")
    return model


def read_data(table: Any, model: Model, origin: Any = None, unit: Any = None) -> Data:
    """Check a DataFrame against a model's observations, and sort it by time."""
    table = _columns(table, observing(model))
    empty = np.all([_blank(table[name]) for name in table], axis=0)
    if empty.all():
        raise ValueError(f"The data hold no report of {', '.join(model.observed)}.")
    untimed = _blank(table.index)
    if len(lost := np.flatnonzero(untimed & ~empty)):
        raise ValueError(
            f"The row at position {lost[0]} has a report, but its time is missing. Add the time, "
            "or drop the row."
        )
    table = table[~untimed]
    times = _times(table.index, origin, unit)
    table = table.iloc[order := np.argsort(times, kind="stable")]
    data = Data(table.index, times[order], {})
    if data.times[0] < 0:
        raise ValueError(
            f"The model starts at t = 0, but {data.row(0)} is before that. Drop the row, or start "
            "the model earlier."
        )
    if len(twice := np.flatnonzero(np.diff(data.times) == 0)):
        raise ValueError(
            f"The time of {data.row(twice[0])} is repeated. Keep one row, or add them up."
        )
    data.reports.update({name: _reports(table[name], name, model, data) for name in table})
    return data
