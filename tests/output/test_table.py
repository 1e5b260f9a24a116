import csv
import io
import math
import re
import xml.etree.ElementTree as ET

import openpyxl
import pytest

import panelform as pf

FORMULA = "inv ~ value + capital"
HOSTILE = '=1+1 <b>&a_b%$#{}^~\\|"[x](y)\nnext'


@pytest.fixture(scope="module")
def fits():
    return [
        pf.fit(FORMULA, "grunfeld"),
        pf.fit(f"{FORMULA} | firm + year", "grunfeld", vcov="cluster"),
        pf.fit(f"{FORMULA} | re", "grunfeld"),
    ]


def cells(results, **options):
    return list(csv.reader(io.StringIO(pf.table(results, "csv", **options))))


def labels(results, **options):
    return [row[0] for row in cells(results, stats=[], below=None, stars=False, **options)[2:]]


def test_the_default_table(fits):
    assert cells(fits)[:15] == [
        ["", "(1)", "(2)", "(3)"],
        ["", "inv", "inv", "inv"],
        ["Intercept", "-42.714***", "", "-57.834**"],
        ["", "(9.512)", "", "(28.899)"],
        ["value", "0.116***", "0.118***", "0.110***"],
        ["", "(0.006)", "(0.011)", "(0.010)"],
        ["capital", "0.231***", "0.358***", "0.308***"],
        ["", "(0.025)", "(0.048)", "(0.017)"],
        ["Estimator", "OLS", "FE", "RE"],
        ["firm fixed effects", "No", "Yes", "No"],
        ["year fixed effects", "No", "Yes", "No"],
        ["Std. errors", "classical", "by firm", "classical"],
        ["Observations", "200", "200", "200"],
        ["R²", "0.812", "0.952", "0.770"],
        ["Within R²", "", "0.720", ""],
    ]


def test_text_lines_up_the_decimal_points(fits):
    body = pf.table(fits[0]).splitlines()[4:10]
    assert len({line.index(".") for line in body}) == 1


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"stars": False, "digits": 1}, ["-57.8", "(28.9)"]),
        ({"stars": [0.01, 0.05], "below": "t"}, ["-57.834*", "(-2.001)"]),
        ({"below": "p"}, ["-57.834**", "(0.047)"]),
        ({"below": "ci", "digits": 0, "alpha": 0.1}, ["-58**", "[-106, -10]"]),
    ],
)
def test_what_is_shown_for_an_estimate(fits, options, expected):
    assert [row[1] for row in cells(fits[2], **options)[2:4]] == expected


@pytest.mark.parametrize(("scale", "shown"), [("1e3", "0.000116***"), ("1e9", "1.16e-10***")])
def test_a_small_estimate_is_not_rounded_to_zero(scale, shown):
    assert cells(pf.fit(f"inv ~ I({scale} * value) + capital", "grunfeld"))[4][1] == shown


def test_keep_drop_and_labels():
    fit = pf.fit("lwage ~ exp + I(exp^2) + union * wks", "wages")
    assert labels(fit, keep=["wks", "exp"]) == ["wks", "exp"]
    assert labels(fit, keep="I(exp^2)") == ["I(exp^2)"]
    assert labels(fit, keep="^(I|e)", drop="Intercept") == ["exp", "I(exp^2)"]
    assert labels(fit, drop=["union", "absent"]) == ["Intercept", "exp", "I(exp^2)", "wks"]
    named = labels(fit, keep="union", labels={"union": "Union", "wks": "Weeks"})
    assert named == ["Union: yes", "Union: yes \u00d7 Weeks"]


def test_chosen_and_added_rows(fits):
    rows = cells({"A": fits[0], "B": fits[1]}, stats=["units", "df_resid"], rows={"Sample": [1, 2]})
    assert rows[0] == ["", "A", "B"]
    assert rows[8:11] == [
        ["Sample", "1", "2"],
        ["Units", "10", "10"],
        ["Residual df", "197", "169"],
    ]


@pytest.mark.filterwarnings("ignore:Too few clusters")  # PLPR on ten firms
def test_models_of_other_families_and_packages(fits):
    import statsmodels.api as sm

    data = pf.datasets.load("grunfeld")
    plpr = pf.fit(f"{FORMULA} | fd", data, model="plpr", learner="linear", n_folds=2)
    rows = {row[0]: row[1:] for row in cells([plpr, sm.OLS(data.inv, data[["value"]]).fit()])}
    assert rows["Estimator"] == ["PLPR", ""]
    assert rows["firm fixed effects"] == ["Yes", "No"]
    assert rows["Observations"] == ["190", "200"]
    assert rows["R²"][0] == ""


@pytest.fixture
def hostile(fits):
    texts = {"names": [HOSTILE], "labels": {"value": HOSTILE}, "title": HOSTILE, "notes": HOSTILE}
    return lambda *args, **options: pf.table(fits[0], *args, **texts, **options)


def test_html_shows_names_as_text(hostile):
    tree = ET.fromstring(hostile("html", label='"><b>').replace("<br>", "<br/>"))
    assert not list(tree.iter("b"))
    assert "".join(tree.itertext()).count(HOSTILE.replace("\n", " ")) == 4


def test_latex_escapes_names(hostile, fits):
    text = hostile("latex", label="tab:a}b")
    assert text.count(r"\&a\_b\%\$\#\{\}\textasciicircum{}\textasciitilde{}\textbackslash{}") == 4
    assert r"\label{tab:a-b}" in text
    assert re.findall(r"\\(\w+)rule", text) == ["top", "mid", "mid", "bottom"]
    assert "\n{}[a]" in pf.table(fits, "latex", labels={"value": "[a]"})
    assert r"$\beta_1$" in pf.table(fits, "latex", labels={"value": r"$\beta_1$"}, escape=False)


def test_markdown_keeps_its_columns(hostile):
    text = hostile("markdown")
    rows = [re.sub(r"\\.", "", line) for line in text.splitlines() if line.startswith("|")]
    assert {row.count("|") for row in rows} == {3}
    assert "<b>" not in text
    assert "](" not in text


def test_no_cell_becomes_a_spreadsheet_formula(hostile, fits, tmp_path):
    assert not any(
        c.startswith("=") for row in csv.reader(io.StringIO(hostile("csv"))) for c in row
    )
    hostile(path=tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert book["Table"]["A1"].value == HOSTILE.replace("\n", " ")
    assert book["Table"]["B4"].value == "-42.714***"
    assert book["Estimates"]["C2"].value == pytest.approx(fits[0].params.iloc[0], rel=1e-14)


def test_the_files_name_picks_the_format(fits, tmp_path):
    pf.table(fits, path=tmp_path / "t.tex")
    assert (tmp_path / "t.tex").read_text().strip() == pf.table(fits, "latex")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "latx"}, "mean 'latex'"),
        ({"format": "excel"}, "needs a file"),
        ({"path": "t.doc"}, "does not tell"),
        ({"path": "no/such/folder/t.txt"}, "cannot be saved"),
        ({"names": ["a"]}, "1 name for 3 models"),
        ({"keep": "valeu"}, "mean 'value'"),
        ({"drop": "."}, "No coefficient is left"),
        ({"stars": [5]}, "stars="),
        ({"stats": ["rsqared"]}, "mean 'rsquared'"),
        ({"rows": {"a": [1]}}, "3 values"),
        ({"labels": ["a"]}, "labels="),
        ({"digits": -1}, "digits="),
    ],
)
def test_bad_options(fits, options, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.table(fits, **options)


def test_bad_results(fits):
    for arguments in [([],), (["text"],), (fits[0], fits[1])]:
        with pytest.raises(pf.ModelError, match="list"):
            pf.table(*arguments)


def test_separate_regressions_are_refused():
    with pytest.raises(pf.ModelError, match="no one estimate"):
        pf.table(pf.fit("inv ~ value", "grunfeld", "mean_group", report="separate"))


def test_a_summary_as_latex_and_csv(fits):
    assert r"$-$42.7144" in fits[0].summary().as_latex()
    assert "\nvalue,0.1156,0.0058," in fits[0].summary().as_csv()


def test_summary_col(fits):
    from statsmodels.iolib.summary2 import summary_col

    assert "-57.8344**" in str(summary_col(fits, stars=True))


@pytest.mark.slow
def test_maketables(fits):
    maketables = pytest.importorskip("maketables")

    assert "0.358" in maketables.ETable(fits).df.loc[("coef", "capital")].iloc[1]
    frame = maketables.ETable(pf.for_maketables(fits)).df
    assert frame.loc[("fe", "year")].tolist() == ["-", "x", "-"]
    assert "0.358" in frame.loc[("coef", "capital")].iloc[1]


def test_a_small_error_is_not_rounded_to_zero():
    fit = pf.fit("I(value + inv / 100) ~ value", "grunfeld")
    assert [row[1] for row in cells(fit, keep="value")[2:4]] == ["1.00141***", "(0.00006)"]


def test_the_foot_says_what_each_fit_did():
    fits = [
        pf.fit(f"{FORMULA} | firm + re", "grunfeld"),
        pf.fit(f"{FORMULA} | between", "grunfeld", effect="time", vcov="cluster"),
        pf.fit("inv ~ [value ~ capital] | firm", "grunfeld", "iv").first_stages["value"],
    ]
    rows = {row[0]: row[1:] for row in cells(fits)}
    assert rows["Estimator"] == ["RE", "Between", "FE"]
    assert rows["firm fixed effects"] == ["No", "No", "Yes"]
    assert rows["Std. errors"][1] == "by year"


def test_the_datas_own_text_is_escaped_beside_markup():
    data = pf.datasets.load("grunfeld")
    data["kind"] = data["firm"].mod(2).map({0: "A", 1: "R&D"})
    fit = pf.fit("inv ~ kind | year", data, index=("firm", "year"))
    options = {"labels": {"kind": "<i>$k$</i>"}, "escape": False}
    assert r"<i>$k$</i>: R\&D" in pf.table(fit, "latex", **options)
    assert "<i>$k$</i>: R&amp;D" in pf.table(fit, "html", **options)


def test_a_note_starts_no_markdown_block(fits):
    notes = ["# of firms", "- a", "> b", "1. c", "[1]: d", "1.5 is fine"]
    shown = pf.table(fits, "markdown", notes=notes).split("\n\n")[-6:]
    assert shown == ["&#35; of firms", "&#45; a", "&#62; b", "1&#46; c", "&#91;1]: d", notes[-1]]


def test_a_negative_number_in_an_added_row_stays_a_number(fits):
    assert ["Mean", "-0.5", "'-x"] in cells(fits[:2], rows={"Mean": [-0.5, "-x"]})


def test_two_spellings_of_a_product_share_a_row():
    fits = [
        pf.fit("unemp ~ pc:emp | state + region^year", "produc"),
        pf.fit("unemp ~ emp:pc | state + year^region", "produc"),
    ]
    rows = cells(fits, stats=["effects"], below=None, labels={"emp:pc": "Both"}, keep="emp:pc")
    assert [row[0] for row in rows[2:3]] == ["Both"]
    assert [row[1] == row[2] != "" for row in rows[2:5]] == [True] * 3
    assert "fixed effects" not in rows[5][0]


def test_exponentiated_columns(fits):
    fit = fits[1]
    rows = cells([fit, fit], exponentiate=[False, True], keep="capital", digits=6)
    ratio = math.exp(fit.params["capital"])
    assert rows[2][1:] == [f"{fit.params['capital']:.6f}***", f"{ratio:.6f}***"]
    assert rows[3][2] == f"({ratio * fit.bse['capital']:.6f})"
    assert ["Exponentiated coefficients in (2).", "", ""] in rows
    with pytest.raises(pf.ModelError, match="a list of 3"):
        pf.table(fits, exponentiate=[True])


@pytest.mark.parametrize("code_page", ["ascii", "cp1250", "cp932"])
def test_a_table_prints_in_any_code_page(code_page):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=code_page)
    print(pf.table(pf.fit("unemp ~ pc | region^year", "produc")), file=stream, flush=True)
    assert b"Within R2" in stream.buffer.getvalue()


@pytest.mark.filterwarnings("ignore")  # statsmodels' own, on convergence
def test_a_statsmodels_result_without_the_usual_members(fits):
    import statsmodels.formula.api as smf

    mixed = smf.mixedlm("inv ~ value", pf.datasets.load("grunfeld"), groups="firm").fit()
    assert ["Std. errors", "classical", ""] in cells([fits[0], mixed])


def test_maketables_adjusts_the_r_squared_that_it_shows(fits):
    import statsmodels.formula.api as smf

    dense = smf.ols(f"{FORMULA} + C(firm) + C(year)", pf.datasets.load("grunfeld")).fit()
    (view,) = pf.for_maketables(fits[1])
    assert view.__maketables_stat__("adj_r2") == pytest.approx(dense.rsquared_adj)


def test_clusters_take_their_labels(fits):
    rows = cells(fits[1].with_vcov("~firm + year"), stats=["errors"], labels={"firm": "Firm"})
    assert ["Std. errors", "by Firm & year"] in rows


def test_own_marks_and_several_numbers_below():
    fit = pf.fit("inv ~ value", "grunfeld")
    table = pf.table(fit, stars={"+": 0.6, "a": 0.01}, below=["se", "p"], stats=[])
    lines = [line.split() for line in table.splitlines()]
    assert lines[4:8] == [["Intercept", "-6.976+"], ["(10.273)"], ["(0.498)"], ["value", "0.141a"]]
    with pytest.raises(pf.ModelError, match="mark"):
        pf.table(fit, stars={"<b>": 0.1})


def test_a_frame_is_shown_as_it_is(tmp_path):
    means = pf.datasets.load("grunfeld").groupby("firm")[["inv"]].mean().head(2)
    pf.table(means, digits=1).save(tmp_path / "means.csv")
    assert (tmp_path / "means.csv").read_text().split() == ["firm,inv", "1,608.0", "2,410.5"]
    with pytest.raises(pf.ModelError, match="keep="):
        pf.table(means, keep="inv")
