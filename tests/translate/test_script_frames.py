"""What stands around a fit: a main block, a helper for paths, a call that only draws it."""

import pytest

import panelform as pf

MAIN = "if (sys.nframe() == 0L) { d <- subset(d, year > 1940) }\n"


def test_a_main_block_runs_unless_its_file_is_sourced(tmp_path):
    (tmp_path / "tools.R").write_text(MAIN)
    assert "1940" in pf.translate(MAIN + "lm(inv ~ value, d)").code
    sourced = pf.translate('source("tools.R"); lm(inv ~ value, d)', folder=tmp_path).code
    assert "pf.fit(" in sourced
    assert "1940" not in sourced


@pytest.mark.parametrize(
    "line",
    [
        "abline(lm(inv ~ value, d), col = 'red')",
        "abline(m <- lm(inv ~ value, d))",
        "plot(lm(inv ~ value, d), which = 1)",
        "hist(resid(lm(inv ~ value, d)))",
    ],
)
def test_a_fit_that_is_only_drawn_is_made(line, capsys):
    exec(pf.translate(f"d <- head(firms, 50)\n{line}"), {"firms": pf.datasets.load("grunfeld")})
    assert "value" in capsys.readouterr().out


@pytest.mark.parametrize(
    "line",
    [
        "d <- mystery(d); abline(lm(inv ~ value, d))",
        "d <- mystery(d); plot(lm(inv ~ value, d))",
        "mystery(e, plot(lm(inv ~ value, d)))",
        "abline(lm(inv ~ 1, e), col = (d <- mystery())); lm(inv ~ value, d)",
        'write.csv(mystery(), data_path("a.csv")); lm(inv ~ value, read.csv(data_path("a.csv")))',
        'writeLines(mystery(), out_dir("a.csv")); lm(inv ~ value, read.csv(data_path("a.csv")))',
    ],
)
def test_no_fit_is_made_on_doubtful_data(line):
    assert "inv ~ value" not in pf.translate(f"lm(y ~ x, other)\n{line}").code


def test_a_helper_from_another_file_leaves_its_folder_to_the_user():
    found = pf.translate('p <- data_path("raw", "a.csv"); lm(y ~ x, read.csv(p, skip = 4))')
    assert '"/...data_path/raw/a.csv"' in found.code
    assert any("Write R's folder for /...data_path" in note for note in found.notes)


def test_crossing_names_of_columns_is_unrolled_in_rs_order():
    fits = "pmap(crossing(y = c('log_inv', 'GDP'), x = 'k'), \\(y, x) lm(reformulate(x, y), d))"
    code = pf.translate(f"fits <- {fits}").code
    assert code.index('"GDP ~ k"') < code.index('"log_inv ~ k"')
