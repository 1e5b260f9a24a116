"""R's tables, plots and marginal effects, as the translated script shows them."""

import re
from itertools import pairwise

import numpy as np
import pytest

import panelform as pf

FITS = """
a <- lm(inv ~ value * capital + factor(firm), firms)
b <- feols(log(inv) ~ value + capital | firm, firms)
"""


def run(script):
    names = {"firms": pf.datasets.load("grunfeld")}
    exec(pf.translate(FITS + script), names)
    return names


def row_labels(table):
    return [line[:18].strip() for line in table.splitlines() if line[:1] not in " =-"]


def test_stargazer_labels_its_rows_in_rs_order(tmp_path):
    path = (tmp_path / "table.txt").as_posix()
    names = run(f"""
        robust <- sqrt(diag(vcovHC(a, type = "HC1")))
        t <- stargazer(a, b, type = "text", omit = "factor", se = list(robust, NULL), digits = 4,
                       covariate.labels = c("Value", "Capital", "Both"), out = "{path}",
                       column.labels = c("OLS", "FE"), dep.var.labels = "Investment",
                       add.lines = list(c("Mean", round(mean(firms$inv), 1), "")))""")
    table = names["t"]
    assert row_labels(table)[:5] == ["Value", "Capital", "Both", "Constant", "Mean"]
    assert f"({names['a'].with_vcov('HC1').bse['value']:.4f})" in table
    assert f"({names['b'].bse['value']:.4f})" in table
    assert all(word in table for word in ("OLS", "Investment", "146"))
    assert (tmp_path / "table.txt").read_text().strip() == table.strip()


@pytest.mark.parametrize(
    ("call", "rows", "errors"),
    [
        ('etable(b, vcov = ~firm, dict = c(value = "V"), drop = "cap")', ["V", "firm"], "~firm"),
        (
            'etable(b, cluster = "year", extralines = list(Z = "x"))',
            ["value", "capital", "Z"],
            "~year",
        ),
        ('etable(list(b, b), vcov = list("iid", "hetero"), keep = "!cap")', ["value"], "robust"),
        (
            'msummary(list(B = b), vcov = ~year, coef_map = c(capital = "K", value = "V"))',
            ["K", "V"],
            "~year",
        ),
        (
            'screenreg(list(b), digits = 3, override.se = list(se(b, "hetero")))',
            ["value"],
            "robust",
        ),
    ],
)
def test_other_tables(call, rows, errors):
    names = run(f"t <- {call}")
    assert [label.split()[0] for label in row_labels(names["t"])[: len(rows)]] == rows
    expected = pf.table(names["b"].with_vcov(errors), digits=3 if "digits" in call else 6)
    lines = expected.splitlines()
    shown = next(below for line, below in pairwise(lines) if line.startswith("value"))
    errors = re.findall(r"\((0\.\d+)\)", names["t"])
    assert pytest.approx(float(shown.strip("( )")), rel=0.05) in list(map(float, errors))


def test_a_table_in_a_function_is_still_written(tmp_path):
    path = (tmp_path / "t").as_posix()
    run(f"""
        save <- function(fit, name) {{ stargazer(fit, out = paste0("{path}", name, ".tex")); 1 }}
        for (k in 1:2) save(a, k)
        writeLines(capture.output(stargazer(a)), "{path}3.tex")""")
    assert all("tabular" in (tmp_path / f"t{k}.tex").read_text() for k in (1, 2, 3))


def test_split_goes_into_a_table():
    names = run("s <- feols(inv ~ value, firms[firms$firm < 3, ], split = ~firm); t <- etable(s)")
    assert [fit.nobs for fit in names["s"].values()] == [20, 20]
    assert "value" in names["t"]


def test_plots_and_marginal_effects():
    pytest.importorskip("matplotlib")
    names = run("""
        e <- feols(inv ~ i(year, value, ref = 1940) | firm, firms)
        p <- iplot(e, main = "Path"); q <- coefplot(list(a, b), keep = "^value$")
        m <- summary(margins(lm(inv ~ value + I(value^2), firms)))""")
    assert names["p"].get_xlabel() == "year"
    assert [label.get_text() for label in names["q"].get_yticklabels()] == ["value"]
    fit = pf.fit("inv ~ value + I(value^2)", "grunfeld")
    slope = fit.params["value"] + 2 * fit.params["I(value^2)"] * names["firms"]["value"].mean()
    assert names["m"].loc["value", "estimate"] == pytest.approx(slope)


def test_staggered_treatments():
    names = run("""
        firms$cohort <- ifelse(firms$firm > 6, 0, ifelse(firms$firm > 3, 1950, 1945))
        cs <- att_gt("inv", "year", "firm", "cohort", data = firms, bstrap = FALSE)
        path <- aggte(cs, type = "dynamic", min_e = -2, max_e = 2)
        sa <- feols(inv ~ sunab(cohort, year) | firm + year, firms, cluster = ~firm)""")
    firms = names["firms"].pivot(index="firm", columns="year", values="inv")
    changes = [(firms[t] - firms[t - 1]).to_numpy() for t in (1945, 1950)]
    first = np.mean(
        [x[k : k + 3].mean() - x[6:].mean() for x, k in zip(changes, (0, 3), strict=True)]
    )
    assert list(names["path"].index) == [-2, -1, 0, 1, 2]
    assert names["path"].loc[0, "estimate"] == pytest.approx(first)
    assert names["sa"].event_study().loc[0, "estimate"] == pytest.approx(first)


def test_what_cannot_be_translated_of_a_table_costs_a_note():
    call = """t <- stargazer(a, type = "text", add.lines = list(c("Odd", jitter(1))),
                             omit = sample(3), covariate.labels = "First")"""
    (note,) = [x for x in pf.translate(FITS + call).notes if x.startswith("This table lacks")]
    assert all(name in note for name in ("omit=", "covariate.labels=", "add.lines="))
    table = run(call)["t"]
    assert "First" not in table  # which might have named another row
    assert re.search(r"Odd +\?", table)
    assert "value" in run("t <- modelsummary(b, fmt = function(x) round(x, 1))")["t"]


def test_fits_listed_at_run_time_take_their_errors_and_names():
    names = run("""
        fits <- list()
        for (k in unique(firms$firm %% 2))
          fits[[paste0("g", k)]] <- feols(inv ~ value | firm, firms[firms$firm %% 2 == k, ])
        t <- etable(fits, cluster = ~year)""")
    assert names["t"].splitlines()[1].split() == ["g1", "g0"]
    assert all(f"({x.with_vcov('~year').bse['value']:.4f})" in names["t"] for x in names["fits"])


def test_panels_stand_one_under_another():
    table = run("""t <- modelsummary(list(One = list(b, b), Two = list(b)), shape = "rbind",
                                     gof_map = "nobs")""")["t"]
    assert row_labels(table)[0][:3] == "One"
    assert [line.split() for line in table.splitlines() if line.startswith("Num.Obs.")] == [
        ["Num.Obs.", "200", "200"],
        ["Num.Obs.", "200"],
    ]


def test_a_missing_folder_does_not_stop_the_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(pf.PanelformWarning, match="no folder"):
        run('stargazer(a, out = "out/a.tex"); stargazer(firms, out = "Q:/papers/b.html")')
    assert "tabular" in (tmp_path / "out" / "a.tex").read_text()
    assert "<td" in (tmp_path / "b.html").read_text()


def test_labels_and_a_frames_cells_stay_text():
    names = run("""
        odd <- data.frame(`<i>` = c("<b>", "=1"), check.names = FALSE)
        t <- stargazer(odd, summary = FALSE, type = "html")
        u <- stargazer(a, type = "html", covariate.labels = "<b>", star.char = "<b>")""")
    assert not re.search("<[bi]>", names["t"] + names["u"])
    assert "&lt;b&gt;" in names["t"]


def test_marginal_effects_beside_a_fit():
    names = run("""
        logit <- glm(I(inv > 50) ~ capital, binomial, firms)
        effects <- margins(logit)
        t <- modelsummary(list(logit, effects), fmt = 6, statistic = "conf.int")""")
    effect = names["effects"].loc["capital"]
    assert f"[{effect['conf_low']:.6f}, {effect['conf_high']:.6f}]" in names["t"]


def test_a_named_fit_that_is_not_translated_is_not_left_out():
    calls = "odd <- lmer(inv ~ (1 | firm), firms); etable(B = b, Odd = odd, style.tex = own())"
    assert "pf.table" not in pf.translate(FITS + calls).code
    assert "pf.table" in pf.translate(FITS + calls.replace("Odd = odd, ", "")).code


def test_tables_printed_to_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(
        """print(xtable(tidy(b)), file = "b.tex"); cat(stargazer(a), file = "a.tex", sep = "\\n")"""
    )
    assert all("tabular" in (tmp_path / name).read_text() for name in ("a.tex", "b.tex"))


def test_a_prediction_from_a_dot_needs_every_column():
    script = "m <- lm(inv ~ ., firms); new <- firms; new$value <- mystery(); predict(m, new)"
    assert "predict" not in pf.translate(script).code


def test_tables_follow_sink_and_append(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = """
        sink("both.tex"); stargazer(a); print(etable(b, tex = TRUE)); sink()
        stargazer(b)
        etable(b, file = "e.tex"); etable(b, file = "e.tex", replace = FALSE)
        for (k in unique(firms$firm %% 2)) { sink(paste0(k, ".tex")); stargazer(a); sink() }"""
    run(script), run(script)
    counts = {x.stem: x.read_text().count("toprule") for x in tmp_path.iterdir()}
    assert counts == {"both": 2, "e": 2, "0": 1, "1": 1}


def test_a_gap_in_given_errors_is_told_only_if_it_shows():
    call = 't <- stargazer(a, se = list(sqrt(diag(vcovHC(a)))[1:2]), type = "text", keep = "{}")'
    with pytest.warns(pf.PanelformWarning, match="none for capital"):
        assert "(n/a)" in run(call.format("^capital"))["t"]
    assert "n/a" not in run(call.format("^value$"))["t"]


@pytest.mark.parametrize("option", ['vcov = vcovHC, type = "HC1"', 'p_adjust = "holm"'])
def test_what_modelsummary_passes_on_is_not_left_out(option):
    assert "pf.table" not in pf.translate(f"{FITS}modelsummary(a, {option})").code


def test_plots_draw_rs_points():
    pytest.importorskip("matplotlib")
    names = run("""
        e <- feols(inv ~ i(firm, capital) + i(year, value, ref = 1940) | firm, firms)
        firms$cohort <- ifelse(firms$firm > 6, 0, ifelse(firms$firm > 3, 1950, 1945))
        cs <- att_gt("inv", "year", "firm", "cohort", data = firms, bstrap = FALSE)
        first <- iplot(e); second <- iplot(e, i.select = 2); cohorts <- ggdid(aggte(cs))
        path <- ggdid(aggte(cs, "dynamic", min_e = -7, max_e = 0))
        named <- modelplot(list(a, b), coef_map = c(capital = "K", value = "V"))""")
    assert [names[x].get_xlabel() for x in ("first", "second")] == ["firm", "year"]
    assert list(names["cohorts"].get_xticks()) == [1945, 1950]
    assert list(names["path"].get_xticks()) == list(range(-7, 1))
    assert [label.get_text() for label in names["named"].get_yticklabels()] == ["K", "V"]


def test_plms_residuals_are_in_rs_order_of_the_names():
    names = run("""
        firms$name <- c("b", "Z", "a", "C", "e", "D", "g", "F", "i", "H")[firms$firm]
        fit <- plm(inv ~ value, firms, index = c("name", "year")); e <- resid(fit)""")
    in_order = names["firms"].loc[names["e"].index, "name"].unique()
    assert "".join(in_order) == "abCDeFgHiZ"


def test_datasummary_of_all_of_some_columns():
    table = run('t <- datasummary(All(firms[c("inv", "value")]) ~ Mean, firms[1:20, ])')["t"]
    assert [x.split() for x in table.splitlines()[3:-1]] == [
        ["inv", "608.020"],
        ["value", "4333.845"],
    ]


def test_a_panels_index_takes_no_label_in_its_summary():
    table = run("""p <- pdata.frame(firms, index = c("firm", "year"))
                   t <- stargazer(p, type = "text", covariate.labels = "Investment")""")["t"]
    assert table.splitlines()[3].split()[:3] == ["Investment", "200", "145.958"]


def test_levels_with_brackets_and_labels_with_escaped_signs():
    table = run(r"""firms$size <- cut(firms$capital, c(0, 100, 500, 5000), right = FALSE)
        t <- stargazer(lm(inv ~ value + size, firms), type = "text", omit = "size\\[100,",
                       covariate.labels = "Value (\\$, \\%)")""")["t"]
    assert row_labels(table)[:3] == ["Value ($, %)", "size[500,5e+03)", "Constant"]


def test_a_list_of_fits_goes_by_its_name():
    script = """fits <- list(A = a, B = lm(inv ~ value, firms))
        errors <- lapply(fits, function(m) sqrt(diag(vcovHC(m))))
        t <- stargazer(fits, se = errors, type = "text")"""
    assert '(fits, "stargazer", given={"se": errors})' in pf.translate(FITS + script).code
    names = run(script)
    assert f"({names['fits']['B'].with_vcov('HC3').bse['value']:.3f})" in names["t"]


def test_added_rows_stand_once_under_the_last_panel():
    table = run("""t <- modelsummary(list(list(b, b), list(b)), shape = "rbind", gof_map = "nobs",
                                     add_rows = data.frame(x = "Mean", a = 1.5, b = 2.5))""")["t"]
    assert table.index("Panel B") < table.index("Mean")
    assert [x.split() for x in table.splitlines() if "Mean" in x] == [["Mean", "1.500", "2.500"]]


def test_statistics_are_printed_with_their_names_and_frames_whole(capsys):
    run("fitstat(b, ~ r2 + f); tidy(a, conf.int = TRUE); summary(fixef(plm(inv ~ value, firms)))")
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("r2 0.", "f df1 ", "std.error", "Std. Error"))
    assert "..." not in printed


def test_the_delta_method_has_normal_intervals(capsys):
    names = run('deltaMethod(b, "capital / value")')
    found = names["b"].t_test("capital / value")
    assert f"{found.effect[0] - 1.959964 * found.sd[0]:.5g}" in capsys.readouterr().out


def test_a_plot_outlives_the_layers_added_to_it():
    translation = pf.translate(FITS + 'p <- modelplot(b) + theme_bw(); p + labs(title = "x")')
    assert "p = pf.plot_coefficients(b)" in translation
    assert {"The plot leaves out theme_bw().", "The plot leaves out labs()."} <= {
        *translation.notes
    }


def test_a_summary_is_followed_by_rs_tests_where_its_own_differ(capsys):
    run("""r <- lm_robust(inv ~ value + capital, firms, clusters = firm); summary(r)
           v <- feols(inv ~ 1 | firm | value ~ capital, firms, cluster = ~firm); summary(v)""")
    printed = capsys.readouterr().out
    assert re.search(r"F test of all slopes, as in R: .*df1=2, df2=9\b", printed)
    assert re.search(r"First-stage F, as in R: .*\nWu-Hausman, as in R: ", printed)
