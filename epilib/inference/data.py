"""Reading a table of reports and its times, with errors that name the row."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from epilib.inference.dates import elapsed, is_dated, read_dates
from epilib.model import Model
from epilib.model.messages import warn
from epilib.model.symbols import known

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TIME = re.compile(r"(^|[^a-z])(t|time|date|day|week|month|year)s?($|[^a-z])", re.IGNORECASE)
_REAL = float, int, Real, Decimal
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat"}


class InferenceWarning(RuntimeWarning):
    """A likelihood, a fit or an interval should not be taken at face value."""


doubt = partial(warn, category=InferenceWarning)


@dataclass(frozen=True, eq=False)
class Data:
    """Checked reports, in the order of time."""

    #: The rows' labels as the user gave them, and the model's time at each.
    index: Any
    times: np.ndarray
    #: For each observed name, its reports, with NaN for a missing one.
    reports: dict[str, np.ndarray]
    #: The rows' dates, if the table had any.
    dates: Any = None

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
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        doubt(
            "The data are indexed by row numbers, which puts the first report at t = 0. If it is "
            "one unit later, use data.set_axis(data.index + 1); if not, data.rename_axis('t')."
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
        alike = [k for k, text in enumerate(names) if text.casefold() == name.casefold()]
        if len(alike) == 1 and names[alike[0]] not in model.observed:
            names[alike[0]] = name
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


def _warn_of_intervals(data: Data, model: Model) -> None:
    """Warn if an incidence may cover another time than the user means."""
    sums = {name: "sum" if law.incidences else "last" for name, law in model.observed.items()}
    for name in (name for name in sums if sums[name] == "sum"):
        rows, gaps = np.flatnonzero(~np.isnan(data.reports[name])), np.diff(data.times)
        if len(gaps) and 0 in rows and data.times[0] > 1.5 * max(gaps[0], np.median(gaps)):
            doubt(
                f"The incidence in {data.row(0)} covers all the time since t = 0, though the next "
                f"row covers {gaps[0]:g}. Count time from the start of the model, or put an empty "
                "row where the first report's interval begins."
            )
        if (empty := np.diff(rows) - 1).sum() > 2 and np.mean(empty > 0) > 0.5:
            doubt(
                f"Most reports of {name!r} follow empty cells, and each is taken to cover only its "
                "own row. If it covers the time since the last report, join the rows: data.groupby("
                f"data.index.to_series().where(data[{name!r}].notna()).bfill()).agg({sums})."
            )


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
    dates = None if origin is None else np.array(read_dates([*table.index, origin])[:-1])
    data = Data(table.index, times[order], {}, dates)
    if data.times[0] < 0:
        raise ValueError(
            f"The model starts at t = 0, but {data.row(0)} is before that. Drop the row, or start "
            "the model earlier."
        )
    if len(twice := np.flatnonzero(np.diff(data.times) == 0)):
        raise ValueError(f"The time of {data.row(twice[0])} is repeated. Keep one, or add them up.")
    data.reports.update({name: _reports(table[name], name, model, data) for name in table})
    _warn_of_intervals(data, model)
    return data
