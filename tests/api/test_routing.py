import subprocess
import sys
from dataclasses import make_dataclass, replace

import numpy as np
import pandas as pd
import pytest
from small_panels import small_panel

import panelform as pf


@pytest.mark.parametrize(
    ("text", "options", "model"),
    [
        ("y ~ x", {}, "linear"),
        ("y ~ x | id + t", {}, "linear"),
        ("y ~ x + v | id", {"learner": "lasso"}, "plpr"),
        ("y ~ x + v | id", {"approach": "wg_approx"}, "plpr"),
        ("y ~ [x ~ z] | fd", {}, "slcf"),
        ("y ~ [x ~ z] | within", {}, "slcf"),
        ("y ~ [x ~ z] | id", {"learner": "lasso"}, "slcf"),
        ("y ~ [x ~ z] | t + id", {}, "slcf"),
        ("y ~ [x ~ z]", {}, "iv"),
        ("y ~ [x ~ z] | t", {}, "iv"),
        ("y ~ [x ~ z] | re", {}, "iv"),
        ("y ~ [x ~ z] | g + t", {"index": ("id", "t")}, "iv"),
        ("y ~ v | id | x ~ z", {}, "iv"),
        ("y ~ [x ~ z] | id", {"model": "iv"}, "iv"),
        ("y ~ x | id + t", {"model": "trop"}, "trop"),
    ],
)
@pytest.mark.parametrize("data", [None, small_panel()], ids=["alone", "with data"])
def test_routing_table(text, options, model, data):
    assert pf.explain(text, data, **options).model_name == model


def test_explain_fits_nothing_and_says_why(outside_model):
    def fail(design, call):
        raise AssertionError

    pf.register(replace(outside_model, fit=fail), replace=True)
    text = str(pf.explain("y ~ lag(x) | id + t", small_panel(), "ridge"))
    assert "asked for by name" in text
    assert "no earlier period for lag(x): 6" in text


def test_explain_takes_no_result():
    with pytest.raises(pf.ModelError, match="pass result.formula"):
        pf.explain(pf.fit("y ~ x", small_panel()))


def test_explain_renders_mathematics_and_escapes_names():
    data = small_panel().rename(columns={"x": "<b>$x$"})
    rendered = pf.explain("y ~ `<b>$x$` | id", data)._repr_markdown_()
    assert "<b>" not in rendered
    assert rendered.count("$") == 4


def test_a_model_from_outside_gets_the_grammar_and_the_result(outside_model):
    assert pf.list_models()["ridge"] == "Ridge regression"
    formula = "inv ~ value + capital | firm + year"
    plain = pf.fit(formula, "grunfeld", model="ridge")
    np.testing.assert_allclose(plain.params, [0.1177159, 0.3579163], atol=5e-8)
    assert (plain.update(penalty=1.0).params < plain.params).all()
    with pytest.raises(pf.ModelError, match="already registered"):
        pf.register(outside_model)
    with pytest.raises(pf.ModelError, match="already registered"):
        pf.register(replace(outside_model, name="linear"), replace=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y ~ x | fd", {}, "cannot treat the unit effect by 'fd'"),
        ("y ~ [x ~ z]", {}, "takes no instruments"),
        ("y ~ x", {"weights": "w"}, "takes no weights"),
        ("y ~ x", {"vcov": "robust"}, "has one covariance"),
        ("y ~ x", {"penalti": 1}, "Did you mean 'penalty'"),
    ],
)
def test_what_a_model_does_not_list_is_refused(outside_model, text, options, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.fit(text, small_panel(), model="ridge", **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plan": lambda formula, call: None}, "not a pf.Plan"),
        ({"plan": lambda formula, call: pf.Plan(title="", index="time")}, "index= must be"),
        ({"options": make_dataclass("Options", ["penalty"])}, "needs the option penalty="),
    ],
)
def test_a_faulty_model_is_told_its_fault(outside_model, changes, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.fit("y ~ x", small_panel(), replace(outside_model, **changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "plrp"}, "Did you mean 'plpr'"),
        ({"model": "within"}, r"y ~ x \| within"),
        ({"model": "iv"}, "needs an instrument"),
        ({"vcv": "robust"}, "Did you mean 'vcov'"),
        ({"cluster": "id"}, "vcov="),
        ({"entity_effects": True}, "after the bar"),
        ({"model": "robust"}, "chosen with vcov="),
        ({"model": "2SLS"}, "least squares is 'iv'"),
        ({"model": "tobit"}, "censored outcome"),
        ({"lambda_nn": 1}, "belongs to model='trop'"),
        ({"vcov": "robst"}, "Did you mean 'robust'"),
        ({"ssc": "statta"}, "Did you mean 'stata'"),
        ({"periods": "row"}, "Did you mean 'rows'"),
        ({"seed": -1}, "seed="),
        ({"n_jobs": 0}, "n_jobs="),
        ({"progress": np.ones(2)}, "progress="),
        ({"model": ("id", "t")}, "other arguments by name"),
        ({"model": small_panel()}, "received DataFrame"),
        ({"context": [len]}, "context="),
        ({"data": "grunfield"}, "Did you mean 'grunfeld'"),
        ({"data": None}, "needs data"),
        ({"data": np.ones((3, 3))}, "ndarray"),
        ({"data": pd.DataFrame({"y": [], "x": []})}, "no rows"),
        ({"data": pd.DataFrame(np.eye(3), columns=["y", "x", "x"])}, "2 columns named 'x'"),
        ({"formula": small_panel()}, "formula comes first"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pf.PanelformError, match=message):
        pf.fit(**{"formula": "y ~ x", "data": small_panel()} | options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("y ~ . - g", {}, ["Intercept", "x", "z", "v", "w"]),
        ("log(w) ~ v + . | g", {"index": ("id", "t")}, ["v", "y", "x", "z"]),
        ("y ~ . | id", {"weights": "w", "vcov": "~g"}, ["x", "z", "v"]),
        ("y ~ [x ~ z] + . - g", {"subset": "v > -9"}, ["Intercept", "x", "v", "w"]),
    ],
)
def test_dot_is_every_column_not_otherwise_used(text, options, expected):
    assert list(pf.fit(text, small_panel(), **options).params.index) == expected


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_from_a_file_only_the_columns_used_are_read(tmp_path, suffix):
    data, path = small_panel(), tmp_path / f"panel.{suffix}"
    write = {"csv": data.to_csv, "parquet": data.to_parquet, "dta": data.to_stata}[suffix]
    write(path, **{"write_index" if suffix == "dta" else "index": False})
    result = pf.fit("y ~ lag(x)", path, subset="w > 0.6")
    assert set(result.design.source.table.frame) == {"y", "x", "w", "id", "t"}

    expected = pf.fit("y ~ lag(x)", data, subset="w > 0.6", vcov="~g")
    np.testing.assert_allclose(result.with_vcov("~g").bse, expected.bse)
    assert "z" in result.update(". ~ . + z").params


def test_update_reads_the_same_file_from_another_folder(tmp_path, monkeypatch):
    for seed, folder in enumerate([tmp_path / "other", tmp_path / "own"]):
        folder.mkdir()
        small_panel(seed=seed).to_csv(folder / "panel.csv", index=False)
    monkeypatch.chdir(tmp_path / "own")
    result = pf.fit("y ~ x", "panel.csv")
    monkeypatch.chdir(tmp_path / "other")
    assert result.update().params.equals(result.params)


def test_an_ambiguous_date_in_a_file_matters_only_when_needed(tmp_path):
    data = small_panel().assign(date=lambda d: d.pop("t").map("01/0{}/2001".format))
    data.to_csv(tmp_path / "panel.csv", index=False)
    assert "24" in str(pf.fit("y ~ x", tmp_path / "panel.csv"))
    with pytest.raises(pf.DataError, match="date"):
        pf.fit("y ~ x | fd", tmp_path / "panel.csv")


def test_a_linear_fit_loads_no_heavy_library():
    program = (
        "import sys, panelform as pf; str(pf.fit('inv ~ value | firm + year', 'grunfeld'));"
        "print([m for m in ('sklearn', 'matplotlib', 'statsmodels', 'scipy.stats', 'joblib')"
        " if m in sys.modules])"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "[]"


def test_every_public_name_exists():
    assert all(getattr(pf, name) is not None for name in pf.__all__)


def test_explain_shows_no_r_call_that_the_data_would_stop():
    data = small_panel()
    assert "Between(x)" in str(pf.explain("y ~ x | cre", data))
    assert "In R" not in str(pf.explain("y ~ x | cre", data.drop(1)))


@pytest.mark.parametrize("model", ["linear", "fgls", "mean_group", "cce", "swamy"])
def test_an_r_call_is_in_rs_spelling_or_absent(model):
    def r_call(terms):
        return pf.explain(f"y ~ {terms}", small_panel(), model).plan.r_call

    assert "(y ~ x + log(w), data" in r_call("x + np.log(w)")
    assert "index = " not in r_call("x + t")  # plm would turn t into dummies
