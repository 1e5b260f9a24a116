"""One line for several fits, and refits on other rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

import panelform as pf


@pytest.fixture(scope="module")
def data():
    frame = pf.datasets.load("empluk")
    frame.loc[5:40, "capital"] = np.nan  # so that the fits differ in their rows
    return frame


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    assert result.nobs == expected.nobs


def test_each_fit_equals_its_own_line(data):
    more = {"vcov": "cluster", "weights": "output"}
    fits = pf.fit("c(emp, log(emp)) ~ csw(wage, capital) | firm + sw0(year)", data, **more)
    assert len(fits) == 8
    assert len({fit.formula for fit in fits.values()}) == 8
    for fit in pickle.loads(pickle.dumps(fits)).values():
        assert_same(fit, pf.fit(fit.formula, data, **more))
    assert str(fits) == str(pf.table(fits))


def test_outcomes_name_their_fits(data):
    fits = pf.fit("c(emp, wage) ~ capital | firm", data)
    assert list(fits) == ["emp", "wage"]
    assert fits[1] is fits["wage"]


def test_split_fits_each_level_inside_the_subset_and_lags_see_all_rows(data, tmp_path):
    data.assign(late=data.year > 1980).to_csv(path := tmp_path / "jobs.csv", index=False)
    fits = pf.fit("emp ~ lag(wage) | firm", path, split="late", subset="sector < 5")
    assert len(fits) == 2
    expected = pf.fit("emp ~ lag(wage) | firm", data, subset="sector < 5 & year > 1980")
    assert_same(fits[1], expected)
    assert_same(fits[1].update(vcov="robust"), expected.with_vcov("robust"))


def test_a_failure_names_its_fit(data):
    with pytest.raises(pf.DataError, match="In the fit year=1976"):
        pf.fit("emp ~ wage | firm", data, split="year")
    with pytest.raises(pf.ModelError, match="at most 1,000 fits"):
        pf.fit("emp ~ wage", data, split="firm^year")
    with pytest.raises(pf.ModelError, match="one fit at a time"):
        pf.explain("emp ~ sw(wage, capital)")


def test_the_callers_own_function_is_not_stepwise(data):
    assert pf.fit("emp ~ sw(wage)", data, context={"sw": np.sqrt}).params.index[1] == "sw(wage)"


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("kind", [np.asarray, list, pd.Series])
def test_values_given_by_row_follow_their_rows(data, kind, has_index):
    data = data.assign(noise=np.sin(np.arange(len(data))))
    data = data if has_index else pd.DataFrame(data[["emp", "wage", "output", "noise"]].to_dict())
    by_row = {"weights": kind(data.output), "subset": kind(data.wage > 20)}
    fit = pf.fit("emp ~ wage + extra", data, context={"extra": kind(data.noise)}, **by_row)
    assert_same(fit.update(data=data.sample(frac=1, random_state=0).reset_index(drop=True)), fit)
    assert_same(fit.update(data=data.assign(other=1)), fit)
    fewer = data.iloc[100:]
    expected = pf.fit("emp ~ wage + noise", fewer, weights="output", subset="wage > 20")
    np.testing.assert_allclose(fit.update(data=fewer).params, expected.params)


def test_values_that_cannot_be_followed_say_so(data):
    fit = pf.fit("emp ~ wage", data.iloc[:500], weights=data.output.to_numpy()[:500])
    with pytest.raises(pf.DataError, match="rows that the old did not"):
        fit.update(data=data)
    with pytest.warns(pf.PanelformWarning, match="laid over the new data by position"):
        fit.update(data=data.iloc[500:1000])


def test_explain_takes_split_as_fit_does(data):
    formula = "emp ~ wage | firm"
    assert str(pf.explain(formula, data, split=None)) == str(pf.explain(formula, data))
    for model in (None, "linear"):
        with pytest.raises(pf.ModelError, match="one fit at a time"):
            pf.explain(formula, data, model, split="sector")


def test_a_file_that_weights_must_follow_is_read_once(data, tmp_path, monkeypatch):
    from panelform import io

    old = pf.fit("emp ~ wage | firm + year", data, weights=data.output.to_numpy())
    data.iloc[::-1].to_csv(path := tmp_path / "reversed.csv", index=False)
    reads, read = [], io.to_frame
    monkeypatch.setattr(io, "to_frame", lambda *given: reads.append(given) or read(*given))
    assert_same(old.update(data=path), old)
    assert len(reads) == 1
