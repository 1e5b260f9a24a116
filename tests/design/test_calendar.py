"""One panel gives one answer however its periods are spelt."""

import pickle

import numpy as np
import pandas as pd
import pytest
from small_panels import columns_of, design_of, small_panel

import panelform as pf

N = 20
MONTHS = pd.date_range("1999-07-01", periods=N, freq="MS")
ENDS = pd.date_range("1999-07-01", periods=N, freq="ME")
QUARTERS = pd.period_range("1998Q2", periods=N, freq="Q")
YEARS = np.arange(1991, 1991 + N)
FRIDAYS = pd.date_range("2020-11-06", periods=N, freq="7D")  # 2020 has an ISO week 53
WEEKDAYS = pd.bdate_range("2019-12-18", periods=N)
DAYS = pd.date_range("2019-12-22", periods=28)
SHIFTED = FRIDAYS.where(FRIDAYS != "2020-12-25", pd.Timestamp("2020-12-23"))
STATA_WEEKS = [(2019 + k // 52, k % 52 + 1) for k in range(42, 42 + N)]


def counts(dates, origin, unit="D"):
    return (dates - pd.Timestamp(origin)) // pd.Timedelta(1, unit)


def coded(dates, layout):
    return dates.strftime(layout).astype(np.int64)


SPELLINGS = {
    **{f"{code} of months": coded(MONTHS, code) for code in ("%Y%m", "%y%m", "%m%Y", "%Y%m%d")},
    **{f"{code} of ends": coded(ENDS, code) for code in ("%m%d%Y", "%d%m%Y", "%y%m%d")},
    **{f"{code} of weekdays": coded(WEEKDAYS, code) for code in ("%Y%m%d", "%Y%j")},
    **{f"{code} of quarters": coded(QUARTERS, code) for code in ("%Y%q", "%q%Y")},
    **{code: MONTHS.strftime(code) for code in ("%m.%Y", "%m/%y", "%y-%m", "%y-%b", "X%Y.%m")},
    **{code: QUARTERS.strftime(code) for code in ("Q%q%y", "Q%q'%y", "%Y (Q%q)")},
    "MM.YYYY as floats": MONTHS.strftime("%m.%Y").astype(float),
    "with the weekday": WEEKDAYS.strftime("%A, %B %d, %Y"),
    "year and bare week": FRIDAYS.strftime("%G-%V"),
    "weeks as pandas saves them": FRIDAYS.to_period("W").astype(str),
    "school years as numbers": 100 * YEARS + (YEARS + 1) % 100,
    "to the minute": coded(pd.date_range("2019-12-31 15:00", periods=N, freq="h"), "%Y%m%d%H%M"),
    "counted back": [f"{N - k} years ago" for k in range(N)],
    "days before": [f"Day {k - N}" for k in range(N)],
    "around an event": [f"t{k - 5:+}" for k in range(N)],
    "YYYYMM as floats": coded(MONTHS, "%Y%m").astype("float32"),
    "YYYYM": [int(f"{date.year}{date.month}") for date in MONTHS],
    "YYYY.MM": MONTHS.strftime("%Y.%m").astype(float),
    "YYYY.Q": QUARTERS.strftime("%Y.%q").astype("float32"),
    "YYYYH": [20001 + 10 * (k // 2) + k % 2 for k in range(N)],
    "ISO YYYYWW": coded(FRIDAYS, "%G%V"),
    "YYYYWW of 52": [100 * year + week for year, week in STATA_WEEKS],
    "YYYYMMDDHH": coded(pd.date_range("2019-12-31 15:00", periods=N, freq="h"), "%Y%m%d%H"),
    "Stata's days of months": counts(MONTHS, "1960-01-01"),
    "Stata's days of years": counts(pd.date_range("1950", periods=N, freq="YE"), "1960-01-01"),
    "Stata's milliseconds": counts(ENDS, "1960-01-01", "ms").astype(float),
    "Unix seconds": counts(QUARTERS.to_timestamp(), "1970-01-01", "s"),
    "spreadsheet's month ends": counts(ENDS, "1899-12-30"),
    "spreadsheet's weekdays": counts(WEEKDAYS, "1899-12-30"),
    "spreadsheet's shifted weeks": counts(SHIFTED, "1899-12-30"),
    "shifted weeks": SHIFTED,
    "52 or 53 weeks": pd.Timestamp("2000-01-01")
    + pd.to_timedelta((np.arange(N) * 365.25 / 7).round() * 7, "D"),
    "4-4-5 weeks": pd.Timestamp("2000-01-29")
    + pd.to_timedelta(np.resize([28, 35, 28], N).cumsum(), "D"),
    "twice a month": pd.date_range("2020-01-01", periods=N, freq="SMS"),
    "weekdays as Periods": WEEKDAYS.to_period("D"),
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "Monday to Saturday": DAYS[DAYS.day_of_week != 6][:N],
    **{
        f"London days in UTC from {day}": pd.date_range(
            day, periods=N, tz="Europe/London"
        ).tz_convert("UTC")
        for day in ("2020-03-20", "2020-10-15")
    },
    "ISO with offsets": [
        day.isoformat() for day in pd.date_range("2020-03-05", periods=N, tz="America/New_York")
    ],
    **{
        text: QUARTERS.strftime(text)
        for text in ("%qQ%Y", "%qQ%y", "%Y:%q", "FY%YQ%q", "Q%q-%y", "%Y Quarter %q", "%YT%q")
    },
    **{
        text: MONTHS.strftime(text)
        for text in ("%b-%y", "%Y:%m", "%Y%m", "%Y %b", "%B, %Y", "%d-%b-%y", "%Y年%m月")
    },
    "short dates with a time": [f"{d.month}/{d.day}/{d:%y} 0:00" for d in ENDS],
    "Roman quarters": [f"{q.year}-{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in QUARTERS],
    "Stata's weeks": [f"{year}w{week}" for year, week in STATA_WEEKS],
    "ISO weeks": FRIDAYS.strftime("%G-W%V"),
    "World Bank": [f"{year} [YR{year}]" for year in YEARS],
    "five years": [f"{year}\u2013{year + 4}" for year in range(1920, 2020, 5)],
    "fiscal years": [f"FY {year}-{(year + 1) % 100:02}" for year in YEARS],
    "FY99": [f"FY{year % 100:02}" for year in YEARS],
    "rounds": [f"{k}. round" for k in range(1, N + 1)],
    "day or month first": pd.date_range("1991", periods=N, freq="YS-JUL").strftime("%d/%m/%Y"),
}


def spelt(data, labels):
    return data.assign(t=pd.Series(labels).array[data.t.to_numpy() - 1])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_lags_of_plain_numbers_also_on_new_rows(spelling):
    data = small_panel(3, N).query("t != 13").sample(frac=0.95, random_state=len(spelling))
    design = design_of("y ~ lag(x) - 1", spelt(data, SPELLINGS[spelling]))
    expected = columns_of("y ~ lag(x) - 1", data)
    np.testing.assert_array_equal(design.regressors.values, expected)

    new = small_panel(1, N).iloc[[5, 6, 8, 11, 12, 13]]
    replayed = pickle.loads(pickle.dumps(design)).replay(spelt(new, SPELLINGS[spelling]))
    lags = [np.nan, new.x[5], np.nan, np.nan, new.x[11], new.x[12]]
    np.testing.assert_array_equal(replayed.regressors.values[:, 0], lags)


@pytest.mark.parametrize(
    "spelling", ["%b-%y", "%qQ%Y", "FY99", "rounds", "Stata's weeks", "%m%Y of months", "%Y%m"]
)
def test_comparisons_follow_time(spelling):
    data, labels = small_panel(2, N), list(SPELLINGS[spelling])
    for operator in ("<", ">="):
        expected = design_of("y ~ x", data, subset=f"t {operator} 9").rows
        found = design_of("y ~ x", spelt(data, labels), subset=f"t {operator} {labels[8]!r}").rows
        np.testing.assert_array_equal(found, expected)


def test_periods_compare_with_another_spelling_or_column_or_say_why_not():
    data = spelt(small_panel(2, N), MONTHS.strftime("%b %Y")).assign(start="Mar 2000")
    for condition in ("t >= '2000-03-01'", "t >= start", "'Feb 2000' < t"):
        assert design_of("y ~ x", data, subset=condition).n_rows == 2 * 12
    with pytest.raises(pf.FormulaError, match="cannot place 'spring' among the periods"):
        design_of("y ~ x", data, subset="t > 'spring'")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (QUARTERS.strftime("%Y-%q"), "as quarters, though they could be"),
        (coded(QUARTERS, "%Y0%q"), "as YYYYQQ, though they could be YYYYMM"),
        (pd.Categorical(MONTHS.strftime("%b %Y"), ordered=True), "sorted by spelling"),
    ],
)
def test_the_likelier_of_two_readings_is_taken_with_a_warning(labels, message):
    data = small_panel(2, N)
    with pytest.warns(pf.PanelformWarning, match=message):
        lags = columns_of("y ~ lag(x)", spelt(data, labels))
    pd.testing.assert_frame_equal(lags, columns_of("y ~ lag(x)", data))


def test_years_of_two_digits_need_their_name():
    data = spelt(small_panel(2, N), YEARS % 100)
    assert design_of("y ~ lag(x)", data.rename(columns={"t": "year"})).n_rows == 2 * (N - 1)
    with pytest.warns(pf.PanelformWarning, match="both sides of 2000"):
        design_of("y ~ lag(x)", data)


@pytest.mark.parametrize("n_months", [12, 3])
@pytest.mark.parametrize("as_numbers", [False, True])
def test_each_firms_own_fiscal_periods(n_months, as_numbers):
    data = small_panel(12, 8).query("not (id == 2 and t == 4)")
    months = (361 + data.t * n_months + data.id * 5 % n_months).to_numpy().astype("datetime64[M]")
    dates = pd.DatetimeIndex(months.astype("datetime64[D]") - 1)
    fiscal = data.assign(t=coded(dates, "%Y%m%d") if as_numbers else dates)
    for text in ("y ~ lag(x) | id", "y ~ x | fd"):
        fit = pf.fit(text, fiscal, vcov=pf.NeweyWest(2))
        expected = pf.fit(text, data, vcov=pf.NeweyWest(2))
        np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])
        assert "to the nearest" in fit.notes[0]
    assert design_of(f"y ~ lag(x, {n_months})", fiscal).n_rows == 12 * 7 - 2  # counts months


@pytest.mark.parametrize(
    "labels",
    [
        [1990, 1991, 1992, 1993, 1994, 1996, 1998, 2000],
        [1950, 1957, 1963, 1970, 1978, 1984, 1991, 1992],
        pd.to_datetime(["2001-01-10", "2001-02-20", "2001-09-01", "2003-04-02"] * 1).append(
            pd.to_datetime(["2003-04-30", "2005-01-01", "2005-08-17", "2009-02-02"])
        ),
    ],
)
def test_a_calendar_that_loses_many_lags_names_its_step_and_the_way_out(labels):
    data = spelt(small_panel(4, 8), labels)
    for text in ("y ~ lag(x)", "y ~ x | fd"):
        with pytest.raises((pf.PanelformWarning, pf.DataError), match="step of 1.*periods="):
            pf.fit(text, data)
        assert pf.fit(text, data, periods="observed").nobs == 28
    assert pf.fit("y ~ x | id + t", data).notes == ()


def test_holes_here_and_there_are_ordinary():
    data = small_panel(40, 8).sample(frac=0.5, random_state=0)
    assert pf.fit("y ~ lag(x)", data).notes == ()


def test_a_subset_picks_one_frequency_or_one_series():
    years = spelt(small_panel(3, 8), YEARS.astype(str)).assign(kind="A")
    quarters = spelt(small_panel(3, 8, seed=1), QUARTERS.strftime("%Y-Q%q")).assign(kind="Q")
    mixed = pd.concat([years, quarters], ignore_index=True)
    with pytest.raises(pf.DataError, match="mix frequencies.*subset="):
        pf.fit("y ~ lag(x) | id", mixed)
    twice = pd.concat([years, years.assign(kind="B", x=1.0)])
    for data, part in ((mixed, years), (mixed, quarters), (twice, years)):
        fit = pf.fit("y ~ lag(x) | id + t", data, subset=f"kind == '{part.kind[0]}'")
        np.testing.assert_allclose(fit.params, pf.fit("y ~ lag(x) | id + t", part).params)


@pytest.mark.parametrize("periods", ["calendar", "observed", "plm"])
@pytest.mark.parametrize("labels", [YEARS, MONTHS, FRIDAYS, 2001 + np.arange(N) / 4])
def test_predictions_keep_the_fits_step_on_finer_data(labels, periods):
    data = small_panel(3, N)
    is_kept, data = data.t % 2 == 0, spelt(data, labels)
    lag = 2 if periods == "plm" and labels is YEARS else 1
    fit = pf.fit(f"y ~ lag(x, {lag}) | id", data[is_kept], periods=periods)
    np.testing.assert_allclose(fit.predict(data)[fit.fittedvalues.index], fit.fittedvalues)


def test_new_periods_of_another_kind_are_refused():
    data = small_panel(3, 8)
    fit = pf.fit("y ~ lag(x) | id", spelt(data, MONTHS))
    np.testing.assert_allclose(
        fit.predict(spelt(data, MONTHS.strftime("%Y-%m"))).dropna(), fit.fittedvalues
    )
    with pytest.raises(pf.DataError, match="no place on the fit's calendar"):
        fit.predict(data)


def test_irregular_numbers_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for first, last in [(1950, 2025), (0, 60), (600, 630), (1, 1500), (21_000, 21_030)] * 8:
        labels = np.sort(rng.choice(np.arange(first, last), rng.integers(5, 15), replace=False))
        data = spelt(small_panel(2, len(labels)), labels)
        steps = design_of("y ~ x", data).source.calendar.steps
        np.testing.assert_array_equal(steps * np.gcd.reduce(np.diff(labels)), labels - labels[0])


def test_few_codes_are_read_only_if_they_are_whole_dates():
    data = small_panel()
    assert (
        design_of("y ~ lag(x)", spelt(data, [20190331, 20190630, 20190930, 20191231])).n_rows == 18
    )
    with pytest.warns(pf.PanelformWarning, match="If they are MMYYYY"):
        design_of("y ~ lag(x)", spelt(data, [112019, 122019, 12020, 22020]), periods="observed")
