import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import panelform as pf


@pytest.fixture
def ax():
    yield Figure().subplots()
    pyplot.close("all")


@pytest.fixture(scope="module")
def castle():
    data = pf.datasets.load("castle")
    adoption = data.sid.map(data[data.lag0 == 1].set_index("sid").year)
    return data.assign(rel=(data.year - adoption).fillna(-1).clip(-2, 2))


def texts(labels):
    return [label.get_text() for label in labels]


def test_coefficients_and_intervals_of_several_models(ax):
    small = pf.fit("inv ~ value", "grunfeld")
    large = pf.fit("inv ~ value + capital | firm", "grunfeld")
    drawn = pf.plot_coefficients({"_a": small, "b": large}, labels={"value": "V"}, alpha=0.1, ax=ax)
    assert drawn is ax
    assert texts(ax.get_yticklabels()) == ["V", "capital"]
    assert texts(ax.get_legend().get_texts()) == ["_a", "b"]
    np.testing.assert_allclose(ax.containers[0][0].get_xydata()[:, 0], [small.params.value, np.nan])
    bars = np.array(ax.containers[1][2][0].get_segments())
    np.testing.assert_allclose(bars[:, :, 0], large.conf_int(0.1))


def test_dollar_signs_in_a_name_are_not_mathematics(ax):
    drawn = pf.plot_coefficients(pf.fit("inv ~ value", "grunfeld"), labels={"value": r"$\oops$"})
    picture = io.BytesIO()
    drawn.figure.savefig(picture, format="png", dpi=20)
    assert picture.getvalue().startswith(b"\x89PNG")


def test_an_event_study_runs_along_its_periods_with_the_reference_at_zero(castle, ax):
    fit = pf.fit("l_homicide ~ i(rel, ref=-1) + poverty | sid + year", castle)
    pf.plot_event_study(fit, ax=ax)
    x, y = ax.containers[0][0].get_xydata().T
    np.testing.assert_array_equal(x, [-2, -1, 0, 1, 2])
    np.testing.assert_array_equal(y, np.insert(fit.params.to_numpy()[:4], 1, np.nan))
    hollow = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert hollow[0].get_xydata().tolist() == [[-1, 0]]


def test_choosing_among_event_terms(castle, ax):
    fit = pf.fit("l_homicide ~ i(rel, ref=-1) + i(year, poverty, ref=2000) | sid", castle)
    with pytest.raises(pf.ModelError, match="choose among"):
        pf.plot_event_study(fit, ax=ax)
    assert pf.plot_event_study(fit, "year", ax=ax).get_xlabel() == "year"
    with pytest.raises(pf.ModelError, match="has none"):
        pf.plot_event_study(pf.fit("inv ~ value", "grunfeld"), ax=ax)


def test_the_panel_view_shows_holes_treatment_and_missing_values(ax):
    data = pd.DataFrame(
        {
            "id": list("aaabbb"),
            "year": [2000, 2002, 2006, 2000, 2002, 2006],
            "d": [0, 0, 0, 0, 1, 1],
            "y": [1, np.nan, 1, 1, 1, 1],
        }
    )
    pf.plot_panel(data.drop(index=2).iloc[::-1], "d", columns="y", ax=ax)
    assert ax.images[0].get_array().tolist() == [[2, 3, 0, 3], [2, 1, 0, 0]]
    assert texts(ax.get_yticklabels()) == ["b", "a"]
    assert texts(ax.get_xticklabels()) == ["2000", "2002", "2006"]
    assert texts(ax.get_legend().get_texts()) == ["treated", "untreated", "missing value", "no row"]


def test_a_large_panel_is_thinned_and_says_so(ax):
    assert pf.plot_panel("wages", ax=ax).get_ylabel() == "id (500 of 595 units)"


def test_refusals(ax, monkeypatch):
    fit = pf.fit("inv ~ value", "grunfeld")
    with pytest.raises(pf.DataError, match="holds labels"):
        pf.plot_panel("wages", "union", ax=ax)
    with pytest.raises(pf.DataError, match="mean 'post'"):
        pf.plot_panel("castle", "pst", ax=ax)
    with pytest.raises(pf.ModelError, match="one matplotlib Axes"):
        pf.plot_coefficients(fit, ax=[ax])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(pf.PanelformError, match="pip install matplotlib"):
        pf.plot_coefficients(fit)
    monkeypatch.undo()


def test_a_result_draws_its_event_study_unless_asked_for_coefficients(castle, ax):
    fit = pf.fit("l_homicide ~ poverty + i(rel, ref=-1) | sid + year", castle)
    assert fit.plot(ax=ax, alpha=0.1, names=["a"]).get_xlabel() == "rel"
    assert texts(fit.plot(keep="poverty", ax=ax).get_yticklabels()) == ["poverty"]
    sized = castle.assign(size=np.where(castle.poverty > 12, "large", "small"))
    assert "Estimate" in pf.fit("l_homicide ~ i(size)", sized).plot(ax=ax).get_xlabel()
    controlled = pf.fit("l_homicide ~ post + i(year) | sid", castle)
    assert "post" in texts(controlled.plot(ax=ax).get_yticklabels())
    with pytest.raises(pf.ModelError, match="one or the other"):
        fit.plot("rel", drop="poverty", ax=ax)


@pytest.mark.parametrize(
    "terms", ["i(year, ref=1940) * big | firm", "big:i(year, ref=1940) | firm + year"]
)
@pytest.mark.filterwarnings("ignore:Dropped from the fit")
def test_an_interacted_event_study_draws_the_effects(terms):
    data = pf.datasets.load("grunfeld").assign(big=lambda frame: 1 * (frame.firm < 4))
    expected = pf.fit("inv ~ i(year, big, ref=1940) | firm + year", data).params
    drawn = pf.fit(f"inv ~ {terms}", data).plot().containers[0][0].get_ydata()
    assert [value for value in drawn if value == value] == pytest.approx(list(expected))


def test_a_treatment_model_is_drawn_beside_a_regression():
    castle = pf.datasets.load("castle")
    start = castle.sid.map(castle[castle.lag0 == 1].set_index("sid").year)
    castle["rel"] = (castle.year - start).clip(-3, 4).fillna(-1)
    regression = pf.fit("l_homicide ~ i(rel, ref=-1) | sid + year", castle)
    quick = {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": float("inf"), "n_bootstrap": 0}
    trop = pf.fit(
        "l_homicide ~ lag0 | sid + year",
        castle.assign(lag0=1 * (castle.year >= start)),
        "trop",
        **quick,
    )
    first, second = pf.plot_event_study([regression, trop], pre=2).containers
    assert first[0].get_xdata().round().tolist() == list(range(-3, 5))
    assert list(second[0].get_ydata()) == list(trop.event_study(pre=2)["estimate"])
