import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sympy import symbols

from epilib import Flow, InferenceWarning, Model, Scenario, fit, incidence, likelihood, poisson
from epilib.inference.data import read_data

X = symbols("X")
MODEL = Model([X], [], [Flow(None, X, 3, name="in")], observed={"cases": poisson(incidence("in"))})
DAYS = ["2024-03-22", "2024-03-29", "2024-04-12"]
WEEKS = {"origin": "2024-03-15", "unit": "week"}


def hours(day):
    return pd.date_range(day, periods=5, freq="h", tz="Europe/London")


def frame(cases=(3, None, 5), index=(1, 2, 4), **options):
    return pd.DataFrame({"cases": pd.Series(list(cases), **options).array}, index)


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (frame(), {}),
        (frame(dtype="Int64"), {}),
        (frame(dtype="category"), {}),
        (frame([" 3", "", "5.0"], ["1", "2 ", "4"]), {}),
        (frame(["3", "NA", "5"], dtype="string"), {}),
        (frame([5, 3, None], [4, 1, 2]), {}),
        (frame().assign(note=["a", "b", None]), {}),
        (frame().assign(week=[1, 2, 4], date=DAYS), {}),
        (frame()["cases"].rename(None), {}),
        (csv("week, cases \n1,3\n,\n2,\n4,5\n,\n", index_col=0), {}),
        (frame().rename(columns=str.upper), {}),
        (frame(index=DAYS), WEEKS),
        *(
            (frame(index=pd.to_datetime(DAYS).strftime(form)), WEEKS)
            for form in ("%d %b %Y", "%d/%m/%Y", "%m/%d/%Y", "%B %d, %Y", "%d.%m.%Y %H:%M")
        ),
        (
            frame(index=["31st May 2024", "1st June 2024", "3rd Jun 2024"]),
            {"origin": "30-MAY-2024", "unit": "day"},
        ),
        # Only the origin settles the order of day and month.
        (frame(index=["1/4/2024", "2/4/2024", "4/4/2024"]), {"origin": "31/3/2024", "unit": "day"}),
        (
            frame(index=["2024-02-01", "2024-03-01", "2024-05-01"]),
            {"origin": "2024-01-01", "unit": "MS"},
        ),
        # Hourly reports keep to real time when the clocks change, and others to the wall's.
        *(
            (frame(index=hours(day)[[1, 2, 4]]), {"origin": origin, "unit": "hour"})
            for day in ("2024-03-31", "2024-10-27")
            for origin in (day, hours(day)[0], hours(day)[0].tz_convert("UTC"))
        ),
        (
            frame(index=hours("2024-03-31")[0] + pd.to_timedelta([11, 23, 47], "h")),
            {"origin": "2024-03-31", "unit": "12 hours"},
        ),
        (frame(index=pd.to_datetime(DAYS)), WEEKS | {"unit": pd.Timedelta(days=7)}),
        (frame(index=list(map(datetime.date.fromisoformat, DAYS))), WEEKS | {"unit": "7 days"}),
        # Summer time starts on the last day of March.
        (frame(index=pd.to_datetime(DAYS).tz_localize("Europe/London")), WEEKS),
        (frame(index=pd.to_timedelta([12, 24, 48], "h")), {"unit": "12 hours"}),
        (
            frame(index=["2024-01-31", "2024-02-29", "2024-04-30"]),
            {"origin": "2023-12-31", "unit": "month"},
        ),
        (
            frame(index=["2001-07-01", "2002-07-01", "2004-07-01"]),
            {"origin": "2000-07-01", "unit": "years"},
        ),
        # In nanoseconds, pandas cannot subtract dates that are 320 years apart.
        (
            frame(index=pd.to_datetime(["1780-01-01", "1860-01-01", "2019-12-31"]).as_unit("ns")),
            {"origin": "1700-01-01", "unit": "29219 days"},
        ),
    ],
)
def test_tables_as_people_have_them(table, options):
    before = table.copy()
    data = read_data(table, MODEL, **options)
    assert data.times.tolist() == [1, 2, 4]
    assert np.array_equal(data.reports["cases"], [3, np.nan, 5], equal_nan=True)
    assert table.equals(before)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (frame([3, -1, 5]), {}, "row 2, 'cases' is -1.0, but a count cannot be negative"),
        (frame([3, 1, 5.5]), {}, "row 4, 'cases' is 5.5, but a count cannot be fractional"),
        (frame(["3", "1,200", "5"]), {}, "row 2, 'cases' is '1,200', which is not a plain"),
        (frame(["3", "<5", "5"]), {}, "row 2, 'cases' is '<5'"),
        (frame([3, np.inf, 5]), {}, "row 2, 'cases' is inf"),
        (frame([True, False, True]), {}, "row 1, 'cases' is True"),
        (frame([None] * 3), {}, "no report of cases"),
        (frame([], []), {}, "no report of cases"),
        (frame(index=[1, 4, 4]), {}, "row 4 is repeated"),
        (frame(index=[1, 2, -4]), {}, "row -4 is before"),
        (frame(index=[0, 2, 4]), {}, "incidence at t = 0 covers no time"),
        (frame(index=[1, 2, None]), {}, "position 2 has a report, but its time is missing"),
        (frame(index=["1", "2", "Total"]), {}, "time of a row is 'Total'"),
        (frame(index=[1, 2.3, 4]), {}, "row 2.3 is off the grid of steps: it is 4.6 steps"),
        (frame(index=[1, 2, 2 + 1e-9]), {}, "row 2.000000001 is off the grid"),
        (csv("week,cases\n1,0\n2,4\n"), {}, r"row numbers.*set_index\('week'\)"),
        (csv("Week,cases\n1,0\n2,4\n3,1\n")[1:], {}, r"row numbers.*set_index\('Week'\)"),
        (frame(index=[2, 0, 1]).assign(report_date=DAYS), {}, r"set_index\('report_date'\)"),
        (csv("week;cases\n1;0\n"), {}, "shares one header with others.*sep="),
        (csv("cases,week\n0,1\n", index_col=0), {}, "'cases' is the index"),
        (frame(index=["2024-01", "2024-02", "2024-04"]), WEEKS, "'2024-01', which is not a date"),
        (frame(index=["2024-W01", "2024-W02", "2024-W04"]), WEEKS, "W01', which is not a date"),
        (frame(index=DAYS), WEEKS | {"unit": "m"}, "unit must be .*, not 'm'"),
        (frame(index=DAYS), WEEKS | {"unit": "3MS"}, "unit must be .*, not '3MS'"),
        (frame().rename(columns={"cases": "case"}), {}, "Did you mean 'case'"),
        (frame(index=["14/03/2024", "03/15/2024", "16/03/2024"]), WEEKS, "'03/15/2024', which"),
        (frame(index=["22/03/24", "29/03/24", "12/04/24"]), WEEKS, "'22/03/24', which is not"),
        (pd.concat([frame()] * 2, axis=1), {}, "two columns named 'cases'"),
        (frame(index=DAYS), {}, "indexed by dates, such as 2024-03-22. Give the date"),
        (frame(index=DAYS), WEEKS | {"origin": "2024-03-16"}, r"row 2024-03-22 \(t = 0.857.* off"),
        (frame(index=DAYS), WEEKS | {"unit": 7}, "unit must be"),
        (frame(index=DAYS), WEEKS | {"unit": "7"}, "unit must be"),
        (frame(index=DAYS), WEEKS | {"unit": "month"}, "not a whole number of months"),
        (
            frame(index=["01/02/2024", "08/02/2024", "12/02/2024"]),
            WEEKS,
            "'01/02/2024', which is not",
        ),
        (frame(index=pd.period_range("2024-01", periods=3, freq="M")), WEEKS, "by periods"),
        (frame(), WEEKS, "origin and unit are for dates"),
        ("cases.csv", {}, "must be a pandas DataFrame"),
    ],
)
def test_a_bad_table_is_refused_with_its_row_and_cause(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        likelihood(Scenario(MODEL, {}, {X: 0}), table, 0.5, **options)


def test_a_first_report_that_would_cover_centuries_is_told():
    case, years = Scenario(MODEL, {}, {X: 0}), [1948, 1949, 1950]
    with pytest.warns(InferenceWarning, match="row 1948 covers all the time since t = 0"):
        likelihood(case, frame(index=years), 1, 10)
    mended = likelihood(case, frame([None, 3, None, 5], [1947, *years]), 1, 10)
    assert mended.value == pytest.approx(stats.poisson.logpmf([3, 5], 3).sum())


def test_a_first_report_after_a_few_silent_intervals_is_told():
    with pytest.warns(InferenceWarning, match="row 7 covers all the time .* put an empty row"):
        read_data(frame([3, 4, 2], [7, 8, 9]), MODEL)


def advised(table, model, pattern):
    """Return the table that the code in a warning makes."""
    with pytest.warns(InferenceWarning) as told:
        read_data(table, model)
    return eval(re.search(pattern, str(told[0].message))[1], {"data": table})


def test_default_row_numbers_are_told_with_both_mends():
    model, table = Model([X], observed={"cases": poisson(X)}), pd.DataFrame({"cases": [3, 1, 5]})
    assert read_data(advised(table, model, "use (.*);"), model).times.tolist() == [1, 2, 3]
    assert read_data(advised(table, model, "if not, (.*).$"), model).times.tolist() == [0, 1, 2]


def test_weekly_totals_beside_daily_ones_are_told_with_a_mend_that_works():
    rho, days = symbols("rho"), np.arange(1, 31)
    observed = {"cases": poisson(incidence("in")), "deaths": poisson(rho * incidence("in"))}
    model = Model([X], [], [Flow(None, X, 100, name="in")], observed=observed)
    table = pd.DataFrame({"cases": 100, "deaths": np.where(days % 7, np.nan, 70)}, days)
    mended = advised(table, model, "join the rows: (.*).$")
    result = fit(Scenario(model, {rho: 0.5}, {X: 0}), mended, {rho: (0, 1)}, seed=1)
    assert result.estimates["rho"] == pytest.approx(0.1, rel=1e-3)


def test_a_model_must_observe_something(sis):
    with pytest.raises(ValueError, match="observes nothing"):
        likelihood(sis, frame())
