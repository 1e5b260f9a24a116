import io
import json
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from matplotlib import pyplot

import panelform as pf
from panelform.cli import main

FORMULA = "inv ~ value + capital | firm + year"


@pytest.fixture
def run(capsys):
    def command(*words, status=0):
        assert main([str(word) for word in words]) == status
        out, err = capsys.readouterr()
        return err if status else out

    return command


def test_the_command_runs_in_a_new_process():
    command = [sys.executable, "-m", "panelform", "fit", FORMULA, "grunfeld"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "0.1177" in done.stdout
    assert not done.stderr


def test_json_and_csv_carry_every_digit(run):
    expected = pf.fit(FORMULA, "grunfeld", vcov="~firm", ssc="plm", subset="year > 1940")
    words = ["--vcov", "~firm", "--ssc=plm", "--subset", "year > 1940", "--alpha", "0.1"]
    given = json.loads(run("fit", FORMULA, "grunfeld", *words, "--format", "json"))
    assert given["bse"] == expected.bse.to_dict()
    assert given["conf_int"]["value"] == expected.conf_int(0.1).loc["value"].tolist()
    text = run("fit", FORMULA, "grunfeld", *words, "--format", "csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text), index_col=0), expected.tidy(0.1))


@pytest.mark.parametrize("format", ["markdown", "latex", "html"])
def test_table_formats(run, format):
    table = pf.table(pf.fit(FORMULA, "grunfeld"), format)
    assert run("fit", FORMULA, "grunfeld", "--format", format) == table + "\n"


@pytest.mark.parametrize("index", [["firm,year"], ["firm", "year"]])
@pytest.mark.filterwarnings("ignore:.*Too few clusters")
def test_model_options_pass_through_before_or_after_the_formula(run, index):
    formula = "inv ~ value + capital | fd"
    expected = pf.fit(formula, "grunfeld", "plpr", learner=["linear", "mean"], n_folds=3, seed=4)
    before = ["--n-folds", "3", "--index", *index]
    after = ["--model", "plpr", "--learner=linear,mean", "--seed", "4", "--format", "json"]
    given = json.loads(run("fit", *before, formula, "grunfeld", *after))
    assert given["params"] == expected.params.to_dict()


def test_an_option_without_a_value_is_true(run):
    formula = "emp ~ wage | between"
    given = json.loads(run("fit", formula, "empluk", "--reweight", "--format", "json"))
    assert given["params"] == pf.fit(formula, "empluk", reweight=True).params.to_dict()


def test_a_files_error_names_the_flag_that_settles_it(run, tmp_path):
    data = pf.datasets.load("grunfeld").astype({"inv": object})
    data.loc[3, "inv"] = "secret"
    data.to_csv(tmp_path / "d.csv", index=False)
    assert "--na-values" in run("fit", FORMULA, tmp_path / "d.csv", status=1)
    assert "199" in run("fit", FORMULA, tmp_path / "d.csv", "--na-values", "-99,secret")


def test_plot(run, tmp_path):
    run("fit", FORMULA, "grunfeld", "--plot", tmp_path / "fit.svg")
    assert "<svg" in (tmp_path / "fit.svg").read_text()


def test_explain(run):
    assert "Fixed effects" in run("explain", FORMULA)
    assert (
        json.loads(run("explain", FORMULA, "grunfeld", "--format=json"))["model_name"] == "linear"
    )


def test_describe(run, tmp_path):
    assert "unit firm, time year" in run("describe", "empluk", "--plot", tmp_path / "holes.png")
    assert (tmp_path / "holes.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("describe", "empluk", "--format", "json"))["n_units"] == 140
    assert "\nwage," in run("describe", "empluk", "--format", "csv")


def test_datasets(run):
    assert [line.split()[0] for line in run("datasets").splitlines()] == pf.datasets.names()
    assert "GPL" in run("datasets", "Grunfeld")
    assert pd.read_csv(io.StringIO(run("datasets", "grunfeld", "--format", "csv"))).shape == (
        200,
        5,
    )


def test_help_lists_commands_and_model_options(run):
    assert all(word in run() for word in ("fit", "explain", "describe", "translate", "datasets"))
    assert "--random-method" in run("fit", "--help")


def test_a_warning_is_one_line_on_stderr(capsys):
    assert main(["fit", "lwage ~ wks + ed | id", "wages", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert list(json.loads(out)["dropped_terms"]) == ["ed"]
    assert err.startswith("panelform: warning: ")
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["fit", "inv ~ valeu", "grunfeld"], 1, "inv ~ >>valeu<<"),
        (["fit", FORMULA, "absent.csv"], 1, "no file"),
        (["fit", FORMULA, "grunfeld", "--singleton", "drop"], 1, "mean 'singletons'"),
        (["fit", FORMULA, "grunfeld", "--plot", "fit.doc"], 2, "--plot takes"),
        (["fit", FORMULA, "grunfeld", "--plot", "no/folder/fit.png"], 2, "no folder"),
        (["fit", FORMULA, "grunfeld", "--format", "yaml"], 2, "invalid choice"),
        (["fit", FORMULA], 2, "required: data"),
        (["fitt"], 2, "invalid choice"),
        (["datasets", "nope"], 1, "No bundled data set"),
    ],
)
def test_an_error_is_one_line(run, words, status, message):
    error = run(*words, status=status)
    assert error.startswith("panelform: error: ")
    assert error.count("\n") == 1
    assert message in error


def test_the_plot_follows_alpha(run, monkeypatch):
    drawn = []
    monkeypatch.setattr("panelform.cli.commands._save_plot", lambda ax, _: drawn.append(ax))
    run("fit", FORMULA, "grunfeld", "--alpha", "0.1", "--plot", "fit.png")
    pyplot.close(drawn[0].figure)
    assert "90%" in drawn[0].get_xlabel()


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_folder_in_memory_or_a_file_at_a_time(run, tmp_path, monkeypatch, kind):
    data = pf.datasets.load("grunfeld").query("year < 1938")
    for year, rows in data.groupby("year"):
        (tmp_path / f"year={year}").mkdir()
        save = getattr(rows.drop(columns="year"), f"to_{kind}")
        save(tmp_path / f"year={year}" / f"part.{kind}", index=False)

    def params(formula):
        return json.loads(run("fit", formula, tmp_path, "--format", "json"))["params"]

    formula = "inv ~ value + year | firm"
    expected = pytest.approx(pf.fit(formula, data).params.to_dict())
    assert params(formula) == expected
    monkeypatch.setattr("panelform.io.lazy.LARGE_BYTES", 0)
    assert "Intercept" in params("inv ~ value | re"), "what Dask cannot take is fitted in memory"
    monkeypatch.setattr("panelform.api.fitting.load", None)
    assert params(formula) == expected


def test_a_wide_file(run, tmp_path):
    data = pf.datasets.load("grunfeld")
    data.pivot(index="firm", columns="year", values="inv").to_csv(tmp_path / "d.csv")
    assert "190" in run("fit", "value ~ lag(value)", "--wide", tmp_path / "d.csv")
    assert "190" in run("fit", "inv ~ lag(inv)", tmp_path / "d.csv", "--wide=inv")


def test_several_fits(run, tmp_path):
    formula = "c(inv, capital) ~ value | firm"
    assert run("fit", formula, "grunfeld") == f"{pf.table(pf.fit(formula, 'grunfeld'))}\n"
    assert "\ncapital,value," in run("fit", formula, "grunfeld", "--format", "csv")
    words = ["--split", "firm", "--format", "json", "--plot", tmp_path / "fits.svg"]
    assert len(json.loads(run("fit", "inv ~ value", "grunfeld", *words))) == 10


def test_conley_errors(run):
    data = pf.datasets.load("hedonic")
    expected = pf.fit("mv ~ crim", data, vcov=pf.Conley("rm", "dis", cutoff=30))
    given = json.loads(run("fit", "mv ~ crim", "hedonic", "--conley", "rm,dis,30", "--format=json"))
    assert given["bse"] == expected.bse.to_dict()
    assert "LAT,LON,KM" in run("fit", "mv ~ crim", "hedonic", "--conley", "rm", status=2)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("I(union == 'yes') ~ wage | nr", "males", {"model": "logit", "correction": "none"}),
        ("inv ~ log(value) | firm", "grunfeld", {"model": "poisson", "vcov": "cluster"}),
        ("l_homicide ~ post | sid + year", "castle", {"model": "did", "method": "sun_abraham"}),
    ],
)
def test_other_models_take_their_options(run, formula, data, options):
    words = [f"--{name}={value}" for name, value in options.items()]
    given = json.loads(run("fit", formula, data, *words, "--format", "json"))
    with warnings.catch_warnings(action="ignore"):
        assert given["params"] == pf.fit(formula, data, **options).params.to_dict()
