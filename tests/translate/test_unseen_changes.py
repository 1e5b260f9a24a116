"""Where the data may differ from R's, a fit is a comment, or a note or a warning says so."""

import pytest

import panelform as pf
from panelform.compat.r import run
from panelform.compat.translate.flow.maps import _as_comprehension
from panelform.errors import DataError, PanelformWarning

FIRMS = pf.datasets.load("grunfeld")
PANEL = 'library(plm); d <- pdata.frame(d, index = c("firm", "year")); '
NAMELESS = "rownames(d) <- odd(); "


def translated(steps):
    return pf.translate(f"d <- firms; {steps}; m <- lm(inv ~ value, d)")


def left_by(steps):
    names = {"firms": FIRMS, "pf": pf}
    exec(translated(steps), names)
    return names


@pytest.mark.parametrize(
    "steps",
    [
        PANEL + "attach(d); z <- lag(value); d$value <- z",
        PANEL + "d$value <- with(d, lag(value))",
        PANEL + "d <- transform(d, value = lag(value))",
        "d$z <- odd(); d <- d[, colSums(is.na(d)) == 0]; d$value <- d$value * ncol(d)",
        NAMELESS + 'd <- d[c("1", "2", "3"), ]',
        NAMELESS + 'k <- c("1", "2"); d[k, "value"] <- 0',
        "d$value <- pnorm(d$value, log.p = TRUE)",
        "d <- pluck(list(d, d[1:9, ]), -1)",
        "g <- .GlobalEnv; g$d <- d[1:9, ]",
        "e <- as.environment(1); e$d$value <- 0",
        "f <- function(e) e$d <- d[1:9, ]; f(.GlobalEnv)",
        'f <- function(e = parent.frame()) e[["d"]] <- d[1:9, ]; f()',
        "f <- function(e) e$d <- d[1:9, ]; odd(f, globalenv())",
    ],
)
def test_the_fit_is_a_comment(steps):
    assert "m" not in left_by(steps)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("d$z <- odd(); d <- d[, colSums(is.na(d)) == 0]", "columns that stay may not be R's"),
        (NAMELESS + "k <- unique(d$firm); d <- d[k, ]", "If k is text"),
        ("for (i in odd()) d$z[i] <- 0; k <- names(d)", "may lack R's columns"),
        ("r <- eval(parse(text = odd()))", "taken to assign nothing"),
        ("setDT(d); a <- odd(d); a[, value := 0]", "another name for d"),
        ("setDT(d); v <- d$value; d[firm == 1, value := 0]", "v changes with d$value"),
        ("setDT(d); v <- d$value; setorder(d, year)", "v changes with d$value"),
    ],
)
def test_a_note_tells_what_is_assumed(steps, words):
    assert words in " ".join(translated(steps).replace("#", "").split())
    assert "pf.fit(" in translated(steps).code


def test_dropping_the_rows_of_a_test_that_never_holds_warns():
    assert len(left_by("d <- d[-which(ifelse(d$firm == 2, NA, d$firm == 1)), ]")["d"]) == 180
    with pytest.warns(PanelformWarning, match="R then keeps no rows"):
        assert len(left_by("d <- d[-which(d$firm > 99), ]")["d"]) == 200


def test_dropping_the_columns_of_a_test_that_never_holds_warns():
    assert "capital" not in left_by('d <- d[, -which(names(d) %in% c("capital", "z"))]')["d"]
    with pytest.warns(PanelformWarning, match="R then keeps none"):
        assert left_by('d <- d[, -which(names(d) %in% "z")]')["d"].shape == FIRMS.shape


def test_the_geometry_of_a_supplied_frame_is_dropped():
    names = left_by("d$geometry <- seq_len(nrow(d)); d <- sf::st_drop_geometry(d)")
    assert list(names["d"]) == list(FIRMS)


def test_weights_reach_a_fit_through_a_list():
    names = left_by("a <- list(inv ~ value, data = d, weights = d$capital); w <- do.call(lm, a)")
    expected = pf.fit("inv ~ value", FIRMS, weights="capital")
    assert names["w"].params.tolist() == pytest.approx(expected.params.tolist())


@pytest.mark.parametrize("step", ["paste0(s, s)", "sprintf('%s%s', s, s)", "gsub('a', s, s)"])
def test_text_cannot_grow_without_limit(step):
    with pytest.raises(DataError, match="characters"):
        run(f"s <- 'aa'; for (i in 1:25) s <- {step}; s", {})


def test_an_empty_block_is_no_comprehension():
    steps = []
    _as_comprehension(steps, "results")
    assert steps == []


def test_a_very_long_fit_is_broken_only_in_the_whole_text():
    translation = translated(f"d$z <- 1; long <- lm(inv ~ {' + '.join(['z'] * 9)} + {'x' * 80}, d)")
    assert "long = pf.fit(\n" in translation
    assert 'long = pf.fit("' in translation.code


def test_a_fit_uses_the_name_of_a_filtered_pipeline():
    steps = "d <- d %>% mutate(z = 1); e <- d %>% mutate(k = 2) %>% filter(inv > 9); lm(inv ~ k, e)"
    assert 'pf.fit("inv ~ k", e,' in translated(steps)
