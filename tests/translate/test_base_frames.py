"""Base R's steps on frames: what an untranslated one loses, and what run() refuses.

Their results are compared with R's by the scripts named base_* in tests/reference/scripts.
"""

import pandas as pd
import pytest

import panelform as pf
from panelform.compat.r import run
from panelform.compat.r.frames import values

FIRMS = pf.datasets.load("grunfeld")
LOST = "d$odd <- jitter(d$inv); "


def left_by(steps):
    translation = pf.translate(f"d <- firms; {steps}")
    names = {"firms": FIRMS}
    exec(translation, names)
    pd.testing.assert_frame_equal(FIRMS, pf.datasets.load("grunfeld"))
    return names


@pytest.mark.parametrize(
    ("steps", "term"),
    [
        ('d[d$firm > 3, c("value", "year")] <- jitter(1)', "value"),
        ('d[c("value", "year")][d$firm > 3, ] <- jitter(1)', "year"),
        ('d[paste0("lag", sample(3))] <- 1', "lag1"),
        ('d[, grep("^val", names(d))] <- jitter(1)', "value"),
        ("d <- data.frame(d, odd = jitter(d$inv))", "odd"),
        ("d <- cbind(d, `an odd` = jitter(d$inv)); d <- data.frame(d)", "an.odd"),
        (LOST + "d[is.na(d)] <- 0", "odd"),
        (LOST + "d[] <- lapply(d, function(x) { x[x < 0] <- 0; x })", "odd"),
        (LOST + 'names(d) <- sub("odd", "even", names(d))', "even"),
        (LOST + "d$total <- rowSums(d[, 3:ncol(d)])", "total"),
        (LOST + 'd["odd"] <- replace(d["odd"], is.na(d["odd"]), 0)', "odd"),
        (LOST + 'd["odd"] <- log(d["odd"])', "odd"),
        (LOST + "d$last <- d[, ncol(d)]", "last"),
        (LOST + "d <- cbind(d, copy = d$odd)", "copy"),
        (LOST + "setDT(d); d[firm > 3, twice := odd * 2, by = year]", "twice"),
    ],
)
def test_only_the_columns_that_a_step_may_touch_are_lost(steps, term):
    names = left_by(f"{steps}; kept <- lm(inv ~ capital, d); stopped <- lm(inv ~ {term}, d)")
    assert names["kept"].params.equals(pf.fit("inv ~ capital", FIRMS).params)
    assert "stopped" not in names


@pytest.mark.parametrize(
    "steps",
    [
        "d[, 4] <- jitter(d$inv)",
        LOST + "d <- d[complete.cases(d[, 3:6]), ]",
        LOST + "d <- d[rowSums(is.na(d)) == 0, ]",
        LOST + 'names(d)[5:6] <- c("other", "capital")',
        LOST + "for (i in 2:nrow(d)) d$capital[i] <- d$odd[i - 1]",
        "rownames(d) <- sample(200); d$capital <- as.numeric(rownames(d))",
        'd <- d[, sapply(d, class) == "numeric"]',
        "d <- aggregate(cbind(inv, capital) ~ firm, d, range)",
        f"d <- {'data.frame(a = 1, b = ' * 25}d{'$a)' * 25}",
        "d$inv <- (d$capital <- d$capital * 2) + 1",
        "setDT(d); e <- d; e[, capital := jitter(capital)]",
    ],
)
def test_a_step_that_may_reach_any_column_or_row_stops_the_fit(steps):
    assert "m" not in left_by(f"{steps}; m <- lm(inv ~ capital, d); n <- lm(inv ~ value, firms)")


@pytest.mark.parametrize(
    ("steps", "phrase"),
    [
        ("setDT(d); d[is.na(year), year := mean(d$year, na.rm = TRUE)]", "cuts the new values"),
        ("setDT(d); d[, z := NA]; d[firm > 3, z := inv]", "cuts the new values"),
        ("setDT(d); d <- d[, .SD[1:30], by = firm]", "adds rows of NA"),
        ("d <- pdata.frame(d); d <- d[d$inv > 9, ]; d$l <- lag(d$inv)", "its lags slip"),
        ("d <- d[d$inv > 9, ]; d$row <- rownames(d)", "picked or sorted"),
    ],
)
def test_a_note_says_where_r_may_differ(steps, phrase):
    notes = pf.translate(f"d <- firms; {steps}; m <- lm(inv ~ value, d)").notes
    assert any(phrase in note for note in notes)


def test_the_index_of_a_pdata_frame_is_no_number():
    with pytest.warns(pf.PanelformWarning, match="NA in every row"):
        names = left_by("p <- pdata.frame(d); p <- subset(p, year > 1940); print(nrow(p))")
    assert names["p"].empty


def test_the_columns_of_a_matrix_have_rs_names():
    names = left_by("X <- cbind(v = d$value, k = d$capital); m <- lm(d$inv ~ X)")
    assert list(names["m"].params.index[1:]) == ["Xv", "Xk"]


def test_a_loop_may_change_a_frame_that_the_caller_supplies():
    names = {"firms": FIRMS, "other": FIRMS}
    exec(pf.translate("for (k in unique(other$firm)) firms$inv <- firms$inv + k"), names)
    pd.testing.assert_series_equal(names["firms"]["inv"], FIRMS["inv"] + 55)


def test_dplyr_numbers_the_rows_afresh():
    names = left_by("e <- d %>% filter(firm == 2) %>% rownames_to_column(); lm(inv ~ value, e)")
    assert names["e"]["rowname"].tolist() == [str(k) for k in range(1, 21)]


def test_a_long_chain_that_fails_leaves_the_rest_of_the_script():
    assert "m" in left_by(f"e <- jitter(d){'[-1, ]' * 40}; m <- lm(inv ~ value, d); nobs(m)")


@pytest.mark.parametrize(
    ("step", "n_groups"),
    [
        ("g <- cbind(g, one = 1)", 10),
        ("g <- g[nrow(g):1, ]", 10),
        ('g <- g[, c("year", "inv")]', 1),
        ("g <- subset(g, select = -firm)", 1),
        ("g$firm <- NULL", 1),
    ],
)
def test_groups_last_as_long_as_their_columns(step, n_groups):
    names = left_by(f"library(dplyr); g <- group_by(d, firm); {step}; g <- mutate(g, l = lag(inv))")
    assert names["g"]["l"].isna().sum() == n_groups


def test_text_stays_text():
    name = "a'\"); import os #"
    spelt = name.replace('"', '\\"')
    names = left_by(f'd[nrow(d):1, "{spelt}"] <- "{spelt}"; m <- lm(inv ~ value, d)')
    assert set(names["d"][name]) == {name}


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ('d[, "capitol"]', "Did you mean 'capital'"),
        ("d[, 9]", "not among the 5"),
        ("d[c(-1, 2), ]", "cannot mix"),
        ("d[c(NA, TRUE), 3] <- 1", "NA among the rows"),
        ("d[1:3, 3] <- 1:2", "2 values for 3 places"),
        ("if (NA) 1", "TRUE or FALSE"),
        ("rownames(d[5:9, ])", "how R has numbered"),
        ("d[c('a', 'b'), ]", "they have none"),
        ("v <- d$inv; v$z <- 1", "no frame or list"),
        ("for (i in 1:1e6) system('ls')", "50,000 turns"),
        ("sapply(1:1e6, sqrt)", "50,000 turns"),
        ("system('ls')", "known here"),
        ("matrix(0, 1e6, 1e6)", "50,000,000 cells"),
        ("f <- function(x) f(x); f(1)", "without a value|turns"),
    ],
)
def test_run_names_what_it_cannot_do(steps, message):
    with pytest.raises(pf.DataError, match=message):
        run(steps, {"d": FIRMS})


def test_loops_stop_at_the_limit(monkeypatch):
    monkeypatch.setattr(values, "MAX_TURNS", 50)
    with pytest.raises(pf.DataError, match="limit of 50 turns"):
        run("for (i in 1:8) for (j in 1:8) d$inv[i] <- j", {"d": FIRMS})
