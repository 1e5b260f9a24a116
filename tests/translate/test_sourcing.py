"""Other files of a project are followed, and nothing outside its folder is read."""

import pytest

import panelform as pf
from panelform.cli import main
from panelform.rtext.documents import code_of, decoded

PREPARE = 'data("Grunfeld")\nd <- subset(Grunfeld, year > 1940)\n'
FIT = "\nm <- lm(inv ~ value, d)"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "project" / "R").mkdir(parents=True)
    (tmp_path / "project" / "R" / "prepare.R").write_text(PREPARE)
    (tmp_path / "secret.R").write_text("d <- read.csv('outside.csv')")
    return tmp_path / "project"


def fitted(text, folder):
    exec(pf.translate(text, folder=folder), names := {})
    return names["m"]


@pytest.mark.parametrize(
    "line",
    [
        'source("R/prepare.R")',
        'source(here::here("R", "prepare.R"), encoding = "UTF-8")',
        'source("prepare.r")',
        'source("old name/R/prepare.R")',
        r'sapply(list.files("R", "\\.R$", full.names = TRUE), source)',
        'if (!exists("d")) source("R/prepare.R")',
        r'source("C:\\Users\\me\\project\\R\\prepare.R")',
        'source(file.path(root, "R", "prepare.R"))',
        'source(paste0(Sys.getenv("HOME"), "/prepare.R"))',
        'for (f in "prep") source(paste0("R/", f, "are.R"), local = TRUE)',
        'go <- function() source("R/prepare.R")\ngo()',
    ],
)
def test_a_sourced_file_is_followed(line, folder):
    assert fitted(line + FIT, folder).nobs == 140


def test_nothing_outside_is_read(folder):
    secret = folder.parent / "secret.R"
    (folder / "link.R").symlink_to(secret)
    (folder / "up").symlink_to(folder.parent)
    (folder / "notes.txt").write_text(secret.read_text())
    (folder / "notes.R").symlink_to(folder / "notes.txt")
    for path in ("../secret.R", secret, "link.R", "up/secret.R", "notes.txt", "notes.R", "a\0.R"):
        python = pf.translate(f'source("{path}")' + FIT, folder=folder)
        assert "outside.csv" not in python
        assert "no one R file" in python.notes[0]


def test_without_a_folder_nothing_is_read(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert "Grunfeld" not in pf.translate('source("R/prepare.R")' + FIT)
    with pytest.raises(pf.FormulaError, match="folder that exists"):
        pf.translate(FIT, folder=folder / "none")


def test_a_name_that_two_files_have_is_not_guessed(folder):
    (folder / "old").mkdir()
    (folder / "old" / "prepare.R").write_text(PREPARE)
    assert "Grunfeld" not in pf.translate('source("prepare.R")' + FIT, folder=folder)


def test_cycles_and_syntax_errors_stop_only_their_file(folder):
    (folder / "a.R").write_text('source("a.R")\nsource("b.R")\n' + PREPARE)
    (folder / "b.R").write_text("x <- 1\ny <- )")
    notes = " ".join(pf.translate('source("a.R")' + FIT, folder=folder).notes)
    assert "a.R would source itself" in notes
    assert "On line 2 of b.R" in notes
    assert fitted('source("a.R")' + FIT, folder).nobs == 140


def test_names_of_a_later_file_do_not_collide(folder):
    (folder / "late.R").write_text("my_d <- subset(my.d, firm == 1)")
    text = PREPARE + 'my.d <- d\nsource(paste0("la", "te.R"))\nm <- lm(inv ~ value, my.d)'
    assert fitted(text, folder).nobs == 140


def test_a_new_environment_keeps_its_names(folder):
    (folder / "own.R").write_text("d <- subset(d, firm == 1)")
    assert fitted(PREPARE + 'source("own.R", local = new.env())' + FIT, folder).nobs == 140


@pytest.mark.parametrize(
    "opening",
    ['```{r, child="_a.Rmd"}\n```', "```{r}\n#| file: R/prepare.R\n```", "{{< include _a.Rmd >}}"],
)
def test_child_documents(opening, folder):
    (folder / "_a.Rmd").write_text(f"Words.\n```{{r}}\n{PREPARE}```")
    assert fitted(f"{opening}\n```{{r}}{FIT}\n```", folder).nobs == 140


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_the_command_line_decodes_and_follows(encoding, folder, capsys):
    text = 'source("R/prepare.R")\nm <- lm(inv ~ année, d)'
    assert decoded(text.encode(encoding)) == text
    (folder / "main.R").write_text(text, encoding)
    main(["translate", str(folder / "main.R")])
    printed = capsys.readouterr().out
    assert "grunfeld" in printed
    assert "année" in printed


@pytest.mark.parametrize(
    ("document", "code"),
    [
        ("```{r a, eval = F}\nx\n```\n```{r}\ny\n```", "y"),
        ('```{r, fig.cap="eval=FALSE, it says"}\nx\n```', "x"),
        ("- item\n    ```{r}\n    #| eval: false\n    x\n    ```\n> ```{r}\n> y\n> ```", "y"),
        ("```r\nx\n```\n```{r}\ny\n```\n```{python}\nz\n```", "y"),
        ("```r\nx\n```", "x"),
        ("```{r eval=slow}\nx\n```", "if (slow) { x }"),
        ("```{r engine='stata'}\nx\n```\n```{r}\ny\n```{r}\nz", "y z"),
        ("<<a, echo=FALSE>>=\nx\n@\nWords", "x"),
        (
            "---\nparams:\n  a: 1\n  b:\n    label: B\n    value: x.csv\n---\n```{r}\nx\n```",
            'params <- list(`a` = 1, `b` = "x.csv") x',
        ),
    ],
)
def test_chunks(document, code):
    assert " ".join(code_of(document).split()) == code
