import ast
import io
import json

import pytest

import panelform as pf
from panelform.cli import main

XTDML = """
library(xtdml)
x_cols = paste0("x", 1:3)
obj = xtdml_data_from_data_frame(df, x_cols = x_cols, y_col = "y", d_cols = "d",
                                 panel_id = "id", time_id = "t", approach = "{approach}")
learner = lrn("regr.rpart", maxdepth = 2)
ml_m = learner$clone()
model = xtdml_plr$new(obj, ml_l = lrn("regr.lm"), ml_m = ml_m, n_folds = 2, score = "orth-IV")
model$fit()
"""


def test_a_lone_call_is_one_expression_with_its_notes_as_comments():
    text = pf.translate('re <- plm(y ~ x, my.data, model = "random", index = c("id", "t"))')
    assert text.code == 'pf.fit("y ~ x | re", my_data, index=("id", "t"), ssc="plm")'
    assert text.splitlines() == [text.code, f"# {text.notes[0]}"]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("plm(y ~ x, df)", "first two columns"),
        ('plm(y ~ x, df, model = "fd")', "across holes"),
        ('plm(y ~ x + t, df, index = c("id", "t"))', "enters as dummies"),
        ("plm(y ~ x + year, df)", "write factor(year)"),
        ("plm(y ~ x^2, df)", "plain x"),
        ('plm(y ~ x, df, model = "random", effect = "twoways")', "standard errors differ"),
        ('plm(y ~ x, df, model = "between", weights = w)', "numbers differ"),
        ('coeftest(plm(y ~ x, df), vcovHC, type = "HC4")', "compat.plm.vcovHC"),
        ("feols(y ~ x | id, df)", "Earlier versions clustered"),
        ("feols(y ~ x | id, df)", "alone in an effect's group"),
        ("df$z <- jitter(df$a); plm(y ~ x, df)", "Not translated: df$z <- jitter(df$a)"),
        ("plm(y ~ x, df); feols(y ~ x, df, stray = ~z)", "Cannot translate stray"),
        ("plm(y ~ x, df, subset = as.numeric(t) > 3)", "numbers the levels"),
        ("plm(y ~ x, df, weights = df$w)", "leaves df$w in its order"),
        ("plm(y ~ x:I(w > 0), df)", "factor(I(w > 0))"),
        ("plm(y ~ x | x + z, df)", "none is instrumented"),
        ("coeftest(pmg(y ~ x, df))", "p-values from t"),
        ("summary(plm(y ~ x, df), vcovBK)", "wrong periods"),
        ('data("Grunfeld", package = "AER"); plm(y ~ x, Grunfeld)', "that of AER"),
        ("plm(y ~ poly(x, 2), subset(df, t > 2))", "before it computes poly"),
        ("feols(y ~ scale(x), df[df$t > 2, ])", "before it computes scale"),
        ("plm(y ~ x, subset(df, t > 2), index = 5)", "numbers the units"),
        ("plm(y ~ x, subset(df, x > 2), index = 'id', effect = 'time')", "numbers the periods"),
    ],
)
def test_a_note_tells_what_differs_or_was_left(text, note):
    assert note in " ".join(pf.translate(text).notes)


@pytest.mark.parametrize(
    "rest",
    [
        "coeftest(a, function(x) vcovHC(other))",
        "b <- plm(y ~ z, df); coeftest(a, vcovHC(b))",
        "V <- vcovHC(a); a <- plm(y ~ z, df); coeftest(a, V)",
        "b <- a; a <- plm(y ~ z, df); coeftest(b, vcovHC)",
    ],
)
def test_a_covariance_that_is_not_the_fits_own_gets_no_line(rest):
    text = pf.translate(f"a <- plm(y ~ x, df); {rest}")
    assert "with_vcov" not in text.code
    assert text.notes[-1].startswith(("Cannot translate", "Not translated"))


@pytest.mark.parametrize(
    "rest",
    [
        "coeftest(a, function(x) {return(vcovHC(x))})",
        "coeftest(a, \\(x) {v <- vcovHC(x); v})",
        "x <- plm(y ~ z, df); coeftest(a, function(x) vcovHC(x))",
        "a %>% coeftest(vcov. = vcovHC(.))",
    ],
)
def test_the_fits_own_covariance_is_known_in_any_spelling(rest):
    code = pf.translate(f"a <- plm(y ~ x, df); {rest}").code
    assert code.endswith('a.with_vcov("cluster", ssc="plm")')


@pytest.mark.parametrize("other", ["g <- function(a) {f <- a; f}", "environment(f) <- globalenv()"])
def test_a_formula_outlives_statements_that_do_not_change_it(other):
    assert 'pf.fit("y ~ x", df)' in pf.translate(f"f <- y ~ x; {other}; feols(f, df)").code


def test_a_frame_is_not_taken_from_a_name_that_now_holds_another_file():
    script = 'd <- read.csv("a"); e <- subset(d, x > 0); d <- read.csv("{}"); feols(y ~ x, e)'
    assert pf.translate(script.format("a")).code.endswith('d, subset="x > 0")')
    assert pf.translate(script.format("b")).code.endswith('pf.fit("y ~ x", e)')


def test_a_filter_after_the_index_is_made_is_a_subset():
    text = pf.translate("plm(y ~ x, subset(pdata.frame(df, 5), x > 0))")
    assert text.code.endswith('subset="x > 0")')
    assert not any("filter" in note for note in text.notes)


def test_a_named_collapse_flag_is_for_its_variable_alone():
    text = "pgmm(y ~ lag(y) + x | lag(y, 2:4) + lag(x, 2:3), df, collapse = c(x = TRUE))"
    assert "gmm(y, 2:4) + gmm(x, 2:3, collapse=TRUE)" in pf.translate(text)
    held = "v <- c(x = TRUE); " + text.replace("c(x = TRUE)", "v")
    assert "gmm(y, 2:4) + gmm(x, 2:3, collapse=TRUE)" in pf.translate(held)


def test_only_plms_index_minds_a_group_by_name():
    assert "~g" in pf.translate('feols(y ~ x, df, cluster = c(group = "g"))')
    with pytest.raises(pf.FormulaError, match="in that order"):
        pf.translate('plm(y ~ x, df, index = c("id", group = "g"))')


def test_havens_labelled_columns_stay_numbers():
    assert 'pf.read("a.dta", labels=False)' in pf.translate('feols(y ~ x, read_dta("a.dta"))')


def test_a_script_keeps_its_names():
    code = pf.translate(
        """> d <- read.csv("my file.csv")
        > a <- plm(y ~ x, data = d,
        +          index = c("id", "t"))
        > feols(y ~ csw(x, z), d) -> lambda
        > summary(a, vcov = vcovHC)"""
    ).code
    assert code.splitlines() == [
        'd = pf.read("my file.csv")',
        'a = pf.fit("y ~ x | id", d, index=("id", "t"), ssc="plm")',
        "lambda_ = [",
        '    pf.fit("y ~ x", d),',
        '    pf.fit("y ~ x + z", d),',
        "]",
        'a.with_vcov("cluster", ssc="plm")',
    ]


def test_names_that_need_backticks_keep_them():
    assert "`a b` ~ x | `re`" in pf.translate("feols(`a b` ~ x | re, df)")


@pytest.mark.parametrize("approach", ["fd-exact", "wg-approx", "cre", "pooled"])
def test_xtdml_gives_the_numbers_of_its_spelling_in_python(approach):
    from panelform.compat.xtdml import lrn, xtdml_data_from_data_frame, xtdml_plr

    df = pf.simulate.plpr_panel(1, n_units=40, n_periods=4, n_controls=3, seed=0)
    data = xtdml_data_from_data_frame(
        df, ["x1", "x2", "x3"], "y", "d", "id", "t", approach=approach
    )
    learners = lrn("regr.lm"), lrn("regr.rpart", maxdepth=2)
    expected = xtdml_plr(data, *learners, n_folds=2, score="orth-IV").fit()
    result = eval(pf.translate(XTDML.format(approach=approach)), {"pf": pf, "df": df})
    assert result.tidy().to_numpy() == pytest.approx(expected.tidy().to_numpy())


def test_xtdmls_data_alone_is_a_fit():
    text = 'xtdml_data_from_data_frame(df, "x", "y", "d", "id", "t", approach = "wg-approx")'
    assert pf.translate(text).code == (
        'pf.fit("y ~ d + x | within", df, model="plpr", index=("id", "t"))'
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plm(y ~ x, df, restrict.matrix = R)", "restrict.matrix"),
        ("plm(y ~ x, df, modle = 'fd')", "mean 'model'"),
        ("plm(y ~ x, df, model = kind)", "model = kind"),
        ("plm(y ~ x, df, model = 'fixed')", '"fixed"'),
        ("plm(y ~ x, df, model = 'fd', effect = 'time')", "takes effect="),
        ("plm(y ~ Between(x), df)", "Between"),
        ("plm(y ~ x | id, df, subset = 1:5)", "iloc"),
        ("plm(y ~ x + w | w, df)", "Too few instruments"),
        ("plm(y ~ x, df, index = c('id', group = 'g'))", "in that order"),
        ("plm(y ~ dplyr::lag(x), df)", "dplyr"),
        ("f <- y ~ x; if (a) f <- y ~ z; plm(f, df)", "formula is not in the text"),
        ("plm(y ~ other$x, df)", r"other\$x"),
        ("plm(form, df)", "formula is not in the text"),
        ("plm(y ~ x, reshape(a))", "reshape"),
        ("plm(y ~ x)", "without data="),
        ("feols(y ~ sunab(g, t) | id, df)", "Sun-Abraham"),
        ("feols(y ~ i(t, bin = 'bin::2'), df)", "bin"),
        ("feols(y ~ x, df, vcov = conley())", "conley"),
        ("feols(y ~ x, df, DK ~ t, ssc = ssc(fixef.K = 'full'))", "ssc"),
        ("lmer(y ~ x, df)", "lmer"),
        ("for (k in ks) { m <- plm(y ~ x, df) }", "not spelt out"),
        ("xtdml_plr$new(obj, a, b)", "xtdml_data_from_data_frame"),
        ("plm(y ~ x, df", "ends too early"),
        ("plm(y ~ x, 'df)", "never closed"),
        ("plm(y ~ x df)", "not expected"),
        ("(" * 500, "nests more than"),
        ("f" + "()" * 500, "nests more than"),
        ("a" + " / a" * 500, "nests more than"),
        ("", "no call"),
        (None, "as text"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_be_translated_is_named(text, message):
    with pytest.raises(pf.FormulaError, match=message):
        pf.translate(text)


def test_text_from_the_script_never_becomes_code():
    odd = "\"); print('x'); (\\\\{1}"
    script = f"""system("a\nprint(1)")
    plm(`{odd}` ~ x, `print(1)`, effect = "twoways", subset = g == '"); print(1) #')"""
    calls = [node for node in ast.walk(ast.parse(pf.translate(script))) if type(node) is ast.Call]
    assert [ast.unparse(call.func) for call in calls] == ["pf.fit", "tuple"]


def test_a_script_cannot_grow_without_bound():
    script = "a <- 'xx'\n" + "a <- paste0(a, a); a <- c(a, a)\n" * 200 + "plm(y ~ x, df)"
    assert pf.translate(script).code.startswith("pf.fit(")


def test_the_command_takes_text_a_file_or_standard_input(capsys, tmp_path, monkeypatch):
    text = "feols(y ~ x | id, df)"
    (tmp_path / "script.R").write_text(text)
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    for words in ([text], [str(tmp_path / "script.R")], []):
        assert main(["translate", *words, "--format", "json"]) == 0
        assert json.loads(capsys.readouterr().out)["code"] == pf.translate(text).code
