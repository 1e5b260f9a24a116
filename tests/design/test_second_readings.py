"""Periods and context values that allow a second reading get the right one, or a warning."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.panel.period_text import read_periods

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(24), 4), "k": np.tile(np.arange(4), 24)})
    return data.assign(x=rng.normal(size=96), y=rng.normal(size=96))


def lag_slope(data, **options):
    return pf.fit("y ~ lag(x) | id", data, **options).params.iloc[0]


def rotating(panel, year, part, spell):
    quarter = panel.k + panel.id % 4
    return panel.assign(**{year: 2019 + quarter // 4, part: (quarter % 4 + 1).map(spell)})


@pytest.mark.parametrize(
    ("year", "part", "spell"),
    [
        ("fyearq", "fqtr", int),
        ("year", "period", "Q0{}".format),
        ("year", "quarter", lambda quarter: quarter - 1),
    ],
)
def test_a_part_of_a_year_is_joined_to_its_year(panel, year, part, spell):
    right = lag_slope(panel, index=("id", "k"))
    assert lag_slope(rotating(panel, year, part, spell)) == pytest.approx(right)


def test_a_period_that_rises_while_the_year_falls_warns(panel):
    with pytest.warns(pf.PanelformWarning, match="rises while 'year' falls"):
        lag_slope(rotating(panel, "year", "wave", int))
    pf.fit("y ~ lag(x) | id + wave", panel.assign(wave=panel.k, year=2000 + panel.k + panel.id % 2))


def test_four_codes_in_an_unbroken_run_warn(panel):
    with pytest.warns(pf.PanelformWarning, match="each new year follows a hole"):
        lag_slope(panel.assign(t=np.array([202051, 202052, 202053, 202101])[panel.k]))


@pytest.mark.parametrize("layout", ["%m/%d", "%b-%d", "%d-%b", "%d/%m"])
def test_the_days_of_a_year_are_not_years(layout):
    assert read_periods(pd.date_range("2021-01-01", "2021-12-31").strftime(layout)) is None


def test_year_ends_as_an_effect_get_a_note(panel):
    dates = pd.to_datetime({"year": 2000 + panel.k, "month": 6 + 6 * (panel.id % 2), "day": 30})
    fit = pf.fit("y ~ lag(x) | id + date", panel.assign(date=dates))
    assert any("each of its 8 dates" in note for note in fit.notes)


def test_predict_warns_of_a_function_that_looks_across_rows(panel):
    context = {"centred": lambda x: x - x.mean(), "cap": lambda x, at: x.clip(upper=at)}
    pf.fit("y ~ cap(x, at=1) | id", panel, context=context).predict(panel[:5])
    fit = pf.fit("y ~ centred(x) | id", panel, context=context)
    fit.predict(panel)
    with pytest.warns(pf.PanelformWarning, match="computed afresh"):
        fit.predict(panel[:5])


def test_predict_warns_of_a_column_laid_over_other_rows(panel):
    data = panel.rename(columns={"k": "t"})
    by_place, by_label = (
        pf.fit("y ~ v | id", data, context={"v": v}) for v in (data.x.values, data.x)
    )
    by_place.predict(data.assign(y=0))
    by_label.predict(data[::-1])
    for fit in (by_place, by_label):
        with pytest.warns(pf.PanelformWarning, match="laid over other rows"):
            fit.predict(data[::-1].reset_index(drop=True))


def test_single_precision_beside_dummies_warns(panel):
    data = pd.concat([panel, panel.assign(k=panel.k + 4, x=panel.y**2)]).eval("id = id + 1")
    data["age"] = (data.k + 40.5 - 0.37 * data.id).astype("float32")
    with pytest.warns(pf.PanelformWarning, match="collinear to about seven digits"):
        pf.fit("y ~ x + age + factor(k) | id", data)
