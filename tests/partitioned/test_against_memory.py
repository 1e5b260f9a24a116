import pickle
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from partitioned_panels import assert_same_fit, by_year, from_parts, messy_panel

import panelform as pf
from panelform.partitioned import effects, fit, outline

PANEL = messy_panel()
HALVES = from_parts([PANEL[PANEL.year < 2004], PANEL[PANEL.year >= 2004]])
CHOICES = {
    "terms": [
        "x",
        "x * g",
        "[d ~ z + z2] + x",
        "lag(x) + log(w)",
        "i(year, x, ref=2003) + fixed + d",
    ],
    "effects": [
        "",
        "| id",
        "| id + year",
        "| id + firm + year",
        "| state^year + firm",
        "| fd",
        "| fd + year",
    ],
    "vcov": ["classical", "robust", "cluster", "~state", "~id + year", "~firm + state^year"],
    "ssc": [None, "stata", "linearmodels", "plm"],
    "weights": [None, "w"],
    "subset": [None, "year != 2002 & g != 'c'"],
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def random_fit(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    options = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    formula = f"y ~ {options.pop('terms')} {options.pop('effects')}"
    options["model"] = "iv" if "[" in formula else None
    # As large data would be: shuffled by the largest effect, sampled, and solved iteratively.
    if rng.random() < 0.7:
        monkeypatch.setattr(fit, "FEW_LEVELS", 5)
        monkeypatch.setattr(outline, "SAMPLE_ROWS", 60)
        monkeypatch.setattr(outline, "_FIRST_ROWS", 5)
        monkeypatch.setattr(effects, "_DENSE_LEVELS", rng.choice([2, 600]))
    partitioned = by_year(PANEL) if seed % 3 == 2 else HALVES
    result, expected = assert_same_fit(formula, PANEL, partitioned, index=("id", "year"), **options)
    assert_series_equal(result.resid.compute().sort_index(), expected.resid, atol=1e-9)


@pytest.mark.parametrize("seed", [1])
def test_random_options(seed, monkeypatch):
    random_fit(seed, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *range(2, 10)])
def test_more_random_options(seed, monkeypatch):
    random_fit(seed, monkeypatch)


def outcome(result, name):
    value = getattr(result, name)
    value = value() if callable(value) else value
    return value.compute().sort_index() if dask.is_dask_collection(value) else value


def assert_alike(ours, theirs, name):
    if isinstance(theirs, pd.Series | pd.DataFrame):
        check = assert_series_equal if theirs.ndim == 1 else pd.testing.assert_frame_equal
        check(ours, theirs, rtol=1e-8, atol=1e-9, obj=name)
    elif isinstance(theirs, float | list):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, err_msg=name)
    elif hasattr(theirs, "statistic"):
        np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-8, err_msg=name)
    else:
        assert repr(ours) == repr(theirs), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + d | id + year", {"weights": "w"}),
        ("y ~ x + d", {}),
        ("y ~ x + d | fd", {"weights": "w", "vcov": "robust"}),
        ("y ~ [d ~ z + z2] + x | id", {"vcov": "cluster", "model": "iv"}),
    ],
)
def test_each_member_and_test_is_the_same_or_refused(formula, options):
    """A member that is added to the linear result must not compute on the stand-ins."""
    frame = PANEL.dropna()
    result, expected = assert_same_fit(formula, frame, dd.from_pandas(frame, 2), **options)
    members = {name for name in dir(expected) if name[0] != "_"} - {"plot", "update", "to_dict"}
    readers = {name: partial(outcome, name=name) for name in members}
    readers |= {name: getattr(pf.diagnostics, name) for name in pf.diagnostics.__all__}
    refusals = {}
    for name, read in readers.items():
        try:
            theirs = read(expected)
        except (pf.PanelformError, TypeError):  # not for this fit, or not without arguments
            continue
        try:
            assert_alike(read(result), theirs, name)
        except pf.PanelformError as error:
            refusals[name] = str(error)
    assert all("Dask" in message for message in refusals.values()), refusals
    assert not {"summary", "rsquared", "rsquared_overall", "predict", "resid"} & set(refusals)
    assert pf.table(result) == pf.table(expected)


@pytest.mark.slow
def test_after_the_fit(monkeypatch):
    monkeypatch.setattr(fit, "FEW_LEVELS", 5)
    result, expected = assert_same_fit("y ~ x + g | id + firm", PANEL, HALVES)
    for name in ("id", "firm"):
        assert_series_equal(result.fixef(name), expected.fixef(name), atol=1e-9)
    new = PANEL.dropna()
    assert_series_equal(result.predict(new), expected.predict(new))
    assert_series_equal(result.predict(dd.from_pandas(new, 2)).compute(), expected.predict(new))
    for vcov in ("~firm", "~state"):  # the second was not read
        assert_series_equal(result.with_vcov(vcov).bse, expected.with_vcov(vcov).bse)


def test_several_fits_and_updates():
    fits = pf.fit("c(y, d) ~ x | id", HALVES)
    expected = pf.fit("d ~ x | id", PANEL)
    for result in (fits["d"], fits["d"].update(data=PANEL), expected.update(data=HALVES)):
        assert_series_equal(result.params, expected.params)
    assert "Fixed effects" in str(pf.explain("y ~ x | id", HALVES))


def test_series_as_weights_and_subset():
    frame = dd.from_pandas(PANEL, 2)
    result = pf.fit("y ~ x | id", frame, weights=frame.w, subset=frame.z > -1)
    expected = pf.fit("y ~ x | id", PANEL, weights=PANEL.w, subset=PANEL.z > -1)
    assert_series_equal(pickle.loads(pickle.dumps(result)).bse, expected.bse)
    assert result.dropped_rows == expected.dropped_rows


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "log(y) ~ x + I(year^2) + I(2 * x) + I(0 * x) | id + year",
        "y ~ lag(y) + diff(x) | within",
        "y ~ x + factor(g, ref='a') + C(state, contr.sum) + poly(z, 2, raw=TRUE) - 1",
        "y ~ lag(g) + lead(x) | state + year",
        "y ~ x + I(id == 3 & year > 2003) | id + state",
        "y ~ . - g | id",
        "y ~ 1 | id",
    ],
)
def test_dropped_terms_notes_and_warnings(formula):
    result, expected = assert_same_fit(formula, PANEL, HALVES, vcov="~id")
    assert set(result.notes) == set(expected.notes)


@pytest.mark.slow
def test_a_term_absorbed_up_to_single_precision():
    frame = PANEL.assign(age=(PANEL.year - 1950 - PANEL.fixed).astype(np.float32))
    result, _ = assert_same_fit("y ~ x + age | id + year", frame, by_year(frame))
    assert list(result.dropped_terms) == ["age"]


def test_lags_inside_a_unit_that_two_columns_make():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(3), range(4), range(2000, 2006)])
    data = data.to_frame(index=False, name=["origin", "destination", "year"])
    data["x"], data["y"] = rng.normal(size=(2, len(data)))
    parts = from_parts([data[data.year < 2003], data[data.year >= 2003]])
    formula = "y ~ lag(x) | origin^destination + year"
    assert_series_equal(pf.fit(formula, parts).params, pf.fit(formula, data).params)
