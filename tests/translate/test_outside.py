"""Paths, files that a script writes or loads, and what a statement that fails makes unknown."""

import ast
import json
import random
import shutil
from pathlib import Path

import pandas as pd
import pytest

import panelform as pf
from panelform.compat.r.files.rules import READERS
from panelform.rtext.documents import code_of
from panelform.rtext.script import parse

FILES = Path(__file__).parents[1] / "reference" / "scripts" / "files"
START = 'library(dplyr)\nd <- read.csv("a.csv")\n'
FIT = "\nm <- lm(y ~ x, d)"


def run(script, **names):
    exec(pf.translate(script), names)
    return names


def is_live(script):
    try:
        return "pf.fit(" in pf.translate(script).code
    except pf.FormulaError:
        return False


@pytest.mark.parametrize(
    ("start", "path", "expected"),
    [
        ('setwd("C:/p")', '"data/a.csv"', "data/a.csv"),
        ('setwd("C:/p/code"); setwd("C:/p/data")', '"a.csv"', "../data/a.csv"),
        ("setwd(one); setwd(other)", '"a.csv"', "/...other/a.csv"),
        ('setwd(root); setwd(file.path(root, "raw"))', '"a.csv"', "raw/a.csv"),
        ('setwd("data"); setwd("../raw")', '"a.csv"', "raw/a.csv"),
        ('old <- setwd("data"); setwd(old)', '"a.csv"', "a.csv"),
        ('root <- getwd(); setwd("code")', 'paste0(root, "/a.csv")', "a.csv"),
        ('setwd("code")', 'here::here("data", "a.csv")', "data/a.csv"),
        ("setwd(dirname(rstudioapi::getSourceEditorContext()$path))", '"../a.csv"', "../a.csv"),
        ("root <- dirname(getwd())", 'file.path(root, "a.csv")', "../a.csv"),
        ('root <- Sys.getenv("ROOT", "data")', 'file.path(root, "a.csv")', "data/a.csv"),
        (
            'root <- mystery(); raw <- file.path(root, "raw")',
            'paste0(raw, "/a.csv")',
            "/...root/raw/a.csv",
        ),
        ("", 'url("https://example.org/a.csv")', "https://example.org/a.csv"),
    ],
)
def test_paths_are_written_from_one_folder(start, path, expected):
    code = pf.translate(f"library(readr); {start}\nd <- read_csv({path})").code
    assert code.endswith(f'd = pf.compat.r.read("{expected}", "read_csv")')


def test_another_machines_path_is_found_by_its_end(monkeypatch):
    monkeypatch.chdir(FILES.parent)
    with pytest.warns(pf.PanelformWarning, match="read in its place"):
        assert len(pf.compat.r.read("C:\\Users\\me\\files\\sparse.csv", "read.csv")) == 30
    with pytest.raises(pf.DataError, match="Download it first"):
        pf.compat.r.read("https://example.org/none.csv", "read.csv")
    with pytest.raises(pf.DataError, match="no file"):
        pf.compat.r.read("other/sparse.csv", "read.csv")


@pytest.mark.parametrize(
    "step",
    [
        "options(na.action = na.omit, contrasts = c('contr.treatment', 'contr.poly'))",
        "options(na.action = 'na.pass'); options(na.action = 'na.omit')",
        "if (mystery()) options(digits = 3)",
        "download.file('b', 'b.csv'); unzip('c.zip'); d <- read.csv('b.csv')",
        "mystery(map2(a, data, d), apply(data, 1, d)); write.csv(d, next)",
        "old <- options(digits = 3); options(old)",
        "setdiff(d$x, mystery()); writeLines(mystery(), 'a.tex'); d <- read.csv('a.csv')",
        "for (v in mystery()) print(eval(parse(text = paste0('d$', v))))",
        "for (v in mystery()) eval(parse(text = paste0('hist(d$', v, ')')))",
        "for (v in mystery()) eval(parse(text = paste0('fit_', v, ' <- mystery(d)')))",
        "for (v in mystery()) assign(paste0(v, '_mean'), 1)",
        "f <- function(v) { assign(v, 1); load(v); source(v, local = TRUE) }; mystery(f)",
        "mystery(with(d, { d <- 1 }))",
        "source('other.R', local = new.env())",
        "e <- mystery(); f <- function(t) t[, z := 1]; mystery(f, e)",
        "mystery(d[, c('a', 'b') := 1])",
        "for (v in mystery()) write.csv(d, paste0('out_', v, '.csv')); d <- read.csv('a.csv')",
        "d <- mystery(d); rm(list = setdiff(ls(), 'k')); load('a.RData')",
        "d <- mystery(d); load('d.RData')",
        "d <- WDI(indicator = c(y = 'A', x = 'B'), start = mystery())",
    ],
)
def test_what_cannot_change_the_frame_leaves_the_fit(step):
    assert is_live(START + step + FIT)


@pytest.mark.parametrize(
    "step",
    [
        "options(contrasts = c('contr.sum', 'contr.poly')); options(na.action = na.omit)",
        "for (v in mystery()) eval(parse(text = paste0('d$', v, ' <- 0')))",
        "for (v in mystery()) eval(parse(text = v))",
        "for (v in mystery()) assign(v, 1)",
        "f <- function(v) assign('d', v, envir = .GlobalEnv); mystery(f)",
        "f <- function() .GlobalEnv$d <- 1; mystery(f)",
        "f <- function(t) t[, x := 1]; mystery(f, d)",
        "mystery(d[, c('x', 'b') := 1])",
        "both <- list(d, d); mystery(for (t in both) t[, x := 1])",
        "list2env(mystery(), globalenv())",
        "c(d, e) %<-% mystery()",
        "mystery(load('a.RData'))",
        "mystery(data(d))",
        "write.csv(mystery(d), 'a.csv'); d <- read.csv('./a.csv')",
        "d$x <- mystery(); saveRDS(d, 'a.rds'); d <- readRDS('a.rds')",
        "d$x <- mystery(); write.csv(d, 'b.csv'); d <- read.csv('b.csv')",
        "write.csv(d, 'a.csv', append = TRUE); d <- read.csv('a.csv')",
        "write.csv(d, file.path(OUT, 'b.csv')); d <- read.csv(file.path(RAW, 'b.csv'))",
        "write.csv(d, 'C:/p/b.csv'); d <- read.csv('b.csv')",
        "for (v in mystery()) write.csv(d, paste0('out_', v, '.csv')); d <- read.csv('out_1.csv')",
        "e <- d; d <- mystery(); save(d, file = 'a.RData'); d <- e; load('a.RData')",
        "d <- mystery(d); load('a.RData')",
        "k <- 3; source('unseen.R'); d <- subset(read.csv('a.csv'), t > k)",
        "lapply(list.files('R', full.names = TRUE), source)",
        "lapply(mystery(), load, envir = .GlobalEnv)",
        "do.call(assign, list('d', mystery()))",
        "lapply(list(d), setnames, mystery())",
        "rmarkdown::render('clean.Rmd')",
        "targets::tar_load(d)",
        "download.file('b', 'a.csv'); d <- read.csv('a.csv')",
        "d$a <- d$x <- mystery()",
        "collapse::settransform(d, x = log(x))",
        "d[, eval(parse(text = mystery()))]",
        "e <- globalenv(); e$d <- 1",
        "steps <- list(function() d <<- 1); mystery(steps[[1]]())",
        "g <- function() d <<- 1; f <- function(d) mystery(g()); f(1)",
        "if (mystery()) log <- function(x) log10(x)\nd$x <- log(d$x)",
        "stopifnot(nrow(d <- mystery(d)) > 0)",
        "options(list(contrasts = c('contr.sum', 'contr.poly')))",
        "walk2(mystery(), c('a.csv', 'b.csv'), write_csv); d <- read.csv('a.csv')",
        "file.copy('b.csv', 'a.csv', overwrite = TRUE); d <- read.csv('a.csv')",
        "saveWorkbook(book, 'a.xlsx'); d <- read_excel('a.xlsx')",
        "p <- list(a = 'a.csv'); write.csv(mystery(), p$a); d <- read.csv(p$a)",
        "write.csv(d, 'o/a.csv'); d <- map_df(list.files('o', '^a', full.names = T), read.csv)",
    ],
)
def test_what_may_change_the_frame_stops_the_fit(step):
    assert not is_live(START + step + FIT)


def test_a_failed_source_of_a_file_that_is_seen_loses_only_its_names(tmp_path):
    (tmp_path / "e.R").write_text("e <- 1")
    (tmp_path / "d.R").write_text("d <- 1")
    assert "pf.fit(" in pf.translate(f"{START}mystery(source('e.R')){FIT}", folder=tmp_path).code
    assert "# m = " in pf.translate(f"{START}mystery(source('d.R')){FIT}", folder=tmp_path)


def test_load_raises_where_it_replaces_what_was_taken_from_the_script(monkeypatch):
    monkeypatch.chdir(FILES)
    with pytest.raises(pf.DataError, match="replaces shared"):
        run("shared <- 2; load('first.RData'); d <- subset(one, x > shared)")
    with pytest.raises(pf.DataError, match="No loaded file holds three"):
        run("load('first.RData'); load('second.RData'); d <- na.omit(three)")


def test_a_functions_unknown_variable_is_not_looked_for_in_a_file(monkeypatch):
    monkeypatch.chdir(FILES)
    left = run(
        "load('first.RData'); f <- function() { v <- mystery(); v }; a <- f(); n <- nrow(one)"
    )
    assert "a" not in left


def test_data_again_undoes_changes():
    script = "data(wage1); wage1$x <- 0; data('wage1', package = 'wooldridge'); d <- na.omit(wage1)"
    assert run(script, wage1=pd.DataFrame({"x": [1, 2]}))["d"]["x"].tolist() == [1, 2]


def test_the_files_of_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv", "c.txt"):
        shutil.copy(FILES / "sparse.csv", name)
    assert len(run("d <- readr::read_csv(list.files(pattern = 'csv$'))")["d"]) == 60


def test_a_chain_of_assignments_computes_its_value_once():
    left = run("k <- d$a <- d$x <- d$x * 2; d$u <- d$v <- 0", d=pd.DataFrame({"x": [1, 2]}))
    assert left["d"].to_dict("list") == {"x": [2, 4], "a": [2, 4], "v": [0, 0], "u": [0, 0]}
    assert list(left["k"]) == [2, 4]


def test_read_csv_leaves_pythons_truths_as_text():
    text = "a,b\nTrue,T\nFalse,F\n"
    assert pf.compat.r.read(text, "read.csv").iloc[0].tolist() == ["True", True]
    assert pf.compat.r.read(text, "fread").iloc[0].tolist() == [True, "T"]


def test_a_quote_inside_a_field_is_told():
    with pytest.warns(pf.PanelformWarning, match="R loses the rows"):
        assert len(pf.compat.r.read('a,b\n1,5" disk\n2,x\n', "read.csv")) == 2
    assert pf.compat.r.read('a,b\n1,"5"" disk"\n', "read.csv")["b"][0] == '5" disk'


@pytest.mark.parametrize(
    "text", ['"); EVIL(); ("', "'''+EVIL()+'''", "\\", "a\rEVIL()\n", "}{EVIL()}{", "`+EVIL()"]
)
def test_rs_strings_and_names_stay_text(text):
    name = "`" + text.replace("\\", "\\\\").replace("`", "\\`") + "`"
    string = json.dumps(text)
    translation = pf.translate(
        f"""m <- lm(y ~ x, d); setwd({string}); load({string}); mystery({string})
        {name} <- read.csv({string}, na.strings = {string})
        for (v in names(d)) {{ cat({string}, v); lm(paste("y ~", v), {name}[d$g == {string}, ]) }}
        stargazer(m, title = {string}, out = {string})"""
    )
    assert "EVIL" not in {getattr(node, "id", "") for node in ast.walk(ast.parse(translation))}


@pytest.mark.parametrize(
    ("text", "problem"),
    [("d %<>% f %<>% g", "first step"), ("x;" * 20_001, "20,000"), ("TERMS_OF_x__", "for itself")],
    ids=["pipe", "statements", "mark"],
)
def test_text_past_a_limit_is_refused(text, problem):
    with pytest.raises(pf.FormulaError, match=problem):
        pf.translate(text)


def test_what_is_read_back_is_what_was_written():
    left = run(
        """d$g <- factor(d$x / 2); setDT(d); saveRDS(d, "a.rds"); write.table(d, "a.txt")
        write.dta(d, "a.dta"); d[, x := 0]
        a <- readRDS("a.rds"); b <- read.table("a.txt"); e <- read.dta("a.dta")""",
        d=pd.DataFrame({"s": ["", "a b"], "x": [2, 4]}),
    )
    assert left["a"]["x"].tolist() == left["b"]["x"].tolist() == [2, 4]
    assert left["e"]["g"].tolist() == ["1", "2"]


def test_a_long_pipe_is_cut():
    script = "e <- d" + " %>% mutate(x = x + 1)" * 130
    assert run(script, d=pd.DataFrame({"x": [0]}))["e"]["x"].tolist() == [130]


def test_r_s_rarer_spellings():
    number, text, name = parse(r"0x1FL; '\u00e9a\x41\101\U{1F600}'; `a\`b`")
    assert (number.value, text.value, name.name) == (31, "éaAA\U0001f600", "a`b")
    assert len(parse("-" * 99 + "\nx")) == 1


def test_any_document_parses_or_raises_a_formula_error():
    pieces = ["```{r", "```", "}", "{", "\n", "\n", "---", "params:", "  a: ", "#| eval: ", "eval="]
    pieces += ["child=", ",", "'", '"', "`", "\\", "\\U{", "0x", "[", "]", "(", ")", "x", "<<", ">"]
    pieces += ["%>%", "%T>%", "r'(", "!r ", "\0", "function", "if", "else", "<-", "?", "::", " "]
    rng, n_parsed = random.Random(0), 0
    for _ in range(3000):
        try:
            parse(code_of("".join(rng.choices(pieces, k=rng.randint(1, 14)))))
            n_parsed += 1
        except pf.FormulaError:
            pass
    assert n_parsed > 100


def test_any_file_is_read_or_raises_a_data_error(tmp_path, recwarn):
    pieces = [
        ",",
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "\n",
        '"',
        "'",
        "1",
        "a",
        "NA",
        "#",
        "\r",
        "2020-13-01",
    ]
    rng, n_read = random.Random(0), 0
    for _ in range(200):
        (tmp_path / "a.csv").write_text("".join(rng.choices(pieces, k=rng.randint(0, 20))))
        try:
            pf.compat.r.read(tmp_path / "a.csv", rng.choice(list(READERS)[:14]))
            n_read += 1
        except pf.DataError:
            pass
    assert n_read > 80


@pytest.mark.parametrize("step", ["subset(d, x > 1)", "mystery(d)"])
def test_a_cache_is_read_if_it_is_there(step, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = f"if (!file.exists('c.csv')) write_csv({step}, 'c.csv')\ne <- read.csv('c.csv')"
    d = pd.DataFrame({"x": [1, 2, 3]})
    if "mystery" not in step:
        assert run(script, d=d)["e"]["x"].tolist() == [2, 3]
    Path("c.csv").write_text("x\n7\n")
    assert run(script, d=d)["e"]["x"].tolist() == [7]


def test_a_loaded_frame_carries_over_the_turns_of_a_loop(monkeypatch):
    monkeypatch.chdir(FILES)
    script = "load('first.RData'); for (k in unique(one$x)) shared <- mutate(shared, x = x + k)"
    assert run(script + "; e <- na.omit(shared)")["e"]["x"].tolist() == [7.5, 8.5]
    script = "load('first.RData'); if (nrow(one) > 5) shared$x <- 0"
    assert run(script + "; e <- na.omit(shared)")["e"]["x"].tolist() == [1.5, 2.5]


def test_a_detached_package_hides_no_lag():
    fit = "plm(y ~ lag(x), d, index = c('id', 't'))"
    alone = pf.translate(f"library(plm); {fit}")
    both = "library(plm); library(dplyr)"
    assert pf.translate(f"{both}; {fit}") != alone
    assert pf.translate(f"{both}; detach('package:dplyr', unload = TRUE); {fit}") == alone


def test_a_loaded_vector_is_no_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("rdata").write_rda("ids.RData", {"ids": pd.Series([2.0, 3.0]).to_numpy()})
    names = run("d <- data.frame(x = 1:2); load('ids.RData'); e <- filter(d, x %in% ids)")
    assert names["e"]["x"].tolist() == [2]
