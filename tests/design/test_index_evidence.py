"""Which columns lags step along, and labels that may not be what they seem."""

import numpy as np
import pandas as pd
import pytest
from small_panels import design_of, small_panel

import panelform as pf


def check_lags(data, effects, **options):
    """The lags are those of the panel before it was renamed, which `true_lag` holds."""
    design = design_of(f"y ~ lag(x) - 1 | {effects}", data, **options)
    np.testing.assert_array_equal(design.regressors.values[:, 0], data.true_lag.dropna())
    return design


def panel(n_units=12, n_periods=4):
    data = small_panel(n_units, n_periods)
    return data.assign(true_lag=data.groupby("id").x.shift()).drop(columns=["g", "w"])


@pytest.mark.parametrize(
    ("unit", "time"),
    [
        *(("id", time) for time in ("week", "fyear", "qtr", "day", "survey_year", "foo")),
        ("gvkey", "fyear"),
        ("foo", "visitDate"),
    ],
)
def test_a_period_listed_first(unit, time):
    data = panel().rename(columns={"id": unit, "t": time})
    check_lags(data, f"{time} + {unit}")
    check_lags(data.set_index([time, unit]), "within")


def test_values_tell_the_period_where_names_do_not():
    data = panel().assign(a=lambda d: 2000 + d.t, b=lambda d: [chr(96 + k) for k in d.id])
    data = data.drop(columns=["id", "t"])
    check_lags(data, "a + b")
    check_lags(data.set_index(["a", "b"]).rename_axis([None, None]), "within")
    with pytest.warns(pf.PanelformWarning, match="does not look like time.*index="):
        design_of("y ~ lag(x) | a + b", data.assign(b=data.b.map(ord)))


@pytest.mark.parametrize("n_periods", [4, 9])
@pytest.mark.parametrize("effects", ["id", "id + quarter", "id + year", "year^quarter"])
def test_a_quarter_goes_with_its_year(effects, n_periods):
    data = panel(12, n_periods)
    count = data.pop("t") + data.id % 4
    data = data.assign(year=2019 + count // 4, quarter=count % 4 + 1)
    design = check_lags(data, effects)
    replayed = design.replay(data).regressors.values[:, 0]
    np.testing.assert_array_equal(replayed, data.true_lag)
    check_lags(data, effects, index=("id", "year^quarter"))
    if n_periods == 4:
        with pytest.warns(pf.PanelformWarning, match=r"starts again.*year\^quarter"):
            design_of("y ~ lag(x)", data, index=("id", "quarter"))


def test_months_and_days_go_with_their_year_but_a_count_of_months_does_not():
    data = panel(6, 8)
    count = data.pop("t")
    for frequency, parts in (("MS", ["month"]), ("D", ["month", "day"])):
        dates = pd.date_range(
            "2019-12-28" if "day" in parts else "2019-09", periods=9, freq=frequency
        )[count]
        check_lags(data.assign(year=dates.year, **{p: getattr(dates, p) for p in parts}), "id")
    check_lags(data.assign(month=count, year=2019 + (count + data.id) // 7), "id + month")


@pytest.mark.parametrize("effects", ["industry + t", "id + industry", "id + teacher"])
def test_effects_that_are_not_the_index(effects):
    data = panel().assign(industry=lambda d: d.id % 3, teacher=lambda d: (d.id + 3 * d.t) % 5)
    design = check_lags(data, effects)
    assert "Time order follows unit id, time t" in design.notes[0]


def test_without_lags_the_first_effect_stays_the_unit():
    data = panel().assign(industry=lambda d: d.id % 3)
    design = design_of("y ~ x | industry + t", data)
    assert (design.unit.name, design.lag_panel.unit.name) == ("industry", "id")
    with pytest.raises(pf.DataError, match="duplicate rows"):
        _ = design.panel


@pytest.mark.parametrize("effects", ["| state + year", "| state + industry", ""])
def test_repeated_cross_sections_have_a_calendar(effects):
    data = panel().assign(state=lambda d: d.id % 3, industry=lambda d: d.id % 2)
    data = data.assign(year=2000 + 2 * data.t).drop(columns=["id", "t"])
    calendar = design_of(f"y ~ x {effects}", data).calendar
    np.testing.assert_array_equal(calendar.position, (data.year - 2002) // 2)


def test_a_recorded_index_is_used_or_pointed_out():
    data = panel().rename(columns={"id": "a", "t": "rnd"}).assign(year=lambda d: 2005 - d.rnd)
    recorded = {"usual_index": ("a", "rnd")}
    check_lags(data, "a", **recorded)
    check_lags(data.assign(state=data.a % 2), "state + year", **recorded)
    with pytest.warns(pf.PanelformWarning, match=r"records \(a, rnd\)"):
        design_of("y ~ lag(x) | a + year", data, **recorded)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "UInt64", "int64[pyarrow]", object])
def test_large_ids_never_merge(dtype):
    data = small_panel().assign(k=lambda d: pd.Series([2**60 + k for k in d.id], dtype=dtype))
    expected = pf.fit("y ~ x | id", data).params["x"]
    for text in ("y ~ x + factor(k)", "y ~ x + i(k)", "y ~ x | k", "y ~ x | k^k"):
        fit = pf.fit(text, data)
        assert fit.params["x"] == pytest.approx(expected)
        new = data.assign(k=np.array(data.k.tolist(), dtype=np.uint64))
        np.testing.assert_allclose(fit.predict(new), fit.fittedvalues)
    assert pf.fit("y ~ x", data, subset=f"k != {2**60 + 1}").nobs == 20
    assert pf.fit("y ~ x", data, subset=f"k %in% c({2**60 + 1}, {2**60 + 2})").nobs == 8


@pytest.mark.parametrize(("dtype", "size"), [("float64", 2**53), ("float32", 2**24)])
def test_ids_that_floats_may_have_merged_are_pointed_out(dtype, size):
    data = small_panel().assign(id=lambda d: (d.id + size).astype(dtype))
    with pytest.warns(pf.PanelformWarning, match="may have merged"):
        pf.fit("y ~ x | id", data)


def test_a_code_matches_its_number_in_new_data():
    data = small_panel()
    for text in ("y ~ x | id", "y ~ x + factor(id)", "y ~ x | id^g"):
        fit = pf.fit(text, data.assign(id=data.id.map("{:02}".format)))
        np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)


@pytest.mark.parametrize(
    "pair",
    [
        ("Côte d\u2019Ivoire", "Côte d'Ivoire"),
        ("Co\u0302te", "Côte"),
        ("Côte", "Cote"),
        ("Ohio ", "Ohio"),
        ("New\u00a0York", "New York"),
        ("\ufeffOhio", "Ohio"),
        ("OHIO", "Ohio"),
        ("St. Lucia", "St Lucia"),
        ("06", "6"),
        ("6.0", "6"),
    ],
)
def test_two_spellings_of_a_unit_are_pointed_out(pair):
    data = small_panel().assign(id=lambda d: (d.id + 10).astype(str))
    data.loc[:3, "id"] = np.repeat(pair, 2)
    for text in ("y ~ x | id + t", "y ~ lag(x)"):
        with pytest.warns(pf.PanelformWarning, match="differ only in spelling"):
            pf.fit(text, data)


def test_ids_that_differ_in_case_and_share_a_period_are_two_units():
    data = small_panel().assign(id=lambda d: np.array(["aB", "Ab", "ab", "AB", "c", "d"])[d.id - 1])
    assert pf.fit("y ~ x | id + t", data).notes == ()


def test_a_wide_table_names_the_call_that_reshapes_it():
    for names in (["1990", "1991", "1992"], [f"{y} [YR{y}]" for y in (1990, 1991, 1992)]):
        with pytest.raises(pf.FormulaError, match="wide=True"):
            pf.fit("y ~ x", pd.DataFrame(np.eye(3), columns=names))


@pytest.mark.parametrize("options", [{}, {"vcov": "driscoll_kraay"}, {"vcov": "newey_west"}])
def test_an_index_that_rests_on_order_alone_is_noted(options):
    data = panel().rename(columns={"id": "player", "t": "game"})
    term = "x" if options else "lag(x)"
    note = pf.fit(f"y ~ {term} | game + player", data, **options).notes[0]
    assert "unit game, time player" in note
    assert "index=('player', 'game')" in note
    named = pf.fit(f"y ~ {term} | game + player", data, index=("player", "game"), **options)
    assert not any("Time order" in note for note in named.notes)


def test_no_note_where_order_is_not_needed_or_the_unit_cannot_be_time():
    data = panel().rename(columns={"id": "player", "t": "game"})
    assert not pf.fit("y ~ x | game + player", data).notes
    data["player"] = [chr(97 + k) for k in data.player]
    assert not check_lags(data, "player + game").notes


@pytest.mark.parametrize("effects", ["a^b + t", "a^b + a^t", "player^a + t"])
def test_the_unit_of_a_lag_may_be_a_combined_effect_or_a_part_of_one(effects):
    data = panel().eval("a = id // 3").eval("b = id % 3")
    expected = pf.fit(f"y ~ lag(x) | {effects.replace('player', 'id')}", data, vcov="cluster")
    data = data.rename(columns={"id": "player"})
    check_lags(data, effects)
    result = pf.fit(f"y ~ lag(x) | {effects}", data, vcov="cluster")
    np.testing.assert_allclose(result.bse, expected.bse)
