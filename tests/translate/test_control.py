"""Conditions and loops that the data decide never leave a live fit on the wrong data."""

import random

import numpy as np
import pytest

import panelform as pf

FIRMS = pf.datasets.load("grunfeld")
EACH = "for (g in unique(d$firm))"


def run(script):
    names = {"firms": FIRMS}
    exec(pf.translate(f"d <- firms\n{script}"), names)
    return names


@pytest.mark.parametrize(
    "step",
    [
        "if (nrow(d) > 5) d <- mystery(d)",
        "if (nrow(d) < 5) d <- d[-1, ] else d$value <- mystery()",
        "k <- 1; if (nrow(d) > 5) k <- mystery(); d$value <- d$value ^ k",
        "if (nrow(d) > 5) options(contrasts = c('contr.sum', 'contr.poly'))",
        f"{EACH} d <- mystery(d, g)",
        f"{EACH} {{ d$value <- d$value + d$year; print(lm(inv ~ 1, d)); d$year <- mystery() }}",
        f"{EACH} {{ if (mystery(g)) next; d <- filter(d, firm != g) }}",
        f"{EACH} {{ if (mystery(g)) break; d <- filter(d, firm != g) }}",
        f"out <- NULL; {EACH} out <- bind_rows(out, mystery(d, g)); d <- out",
        f"L <- list(); {EACH} L[[g]] <- if (g > 3) mystery(d) else d; d <- bind_rows(L)",
        f"f <- function() d <<- mystery(d); {EACH} f()",
        "d <- bind_rows(lapply(split(d, d$firm), function(x) { x$value <- mystery(x); x }))",
        "d <- d %>% group_by(firm) %>% group_modify(~ mystery(.x))",
        "f <- function(x) { if (mystery(x)) return(NULL); x[-1, ] }; d <- rbind(d, f(d))",
        "f <- function(x) { for (k in 1:2) if (mystery(k)) return(x[-k, ]); x }; d <- f(d)",
        "s <- tibble(k = 1:2); if (mystery()) s$k <- 3:4; d$value <- d$value ^ s$k[2]",
        "L <- list(a = d, b = mystery(d)); d <- L$b",
        "k <- 0; while (k < nrow(d)) { k <- k + 50; d <- mutate(d, value = value + mystery(k)) }",
    ],
)
def test_what_is_not_translated_on_one_way_stops_the_fit(step):
    names = run(f"good <- lm(inv ~ value, d)\n{step}\nm <- lm(inv ~ value, d)")
    assert "good" in names
    assert "m" not in names


def test_a_later_turn_sees_what_an_earlier_one_lost():
    names = run(f"good <- lm(inv ~ 1, d); {EACH} {{ m <- lm(inv ~ value, d); d <- mystery(d) }}")
    assert "m" not in names


def test_a_fit_of_an_earlier_turn_is_not_updated_with_the_last_terms():
    assert "m" not in run("""
        for (v in names(d)[4:5]) { a <- lm(reformulate(v, "inv"), d); if (v == "value") b <- a }
        m <- update(b, . ~ . + year)""")


def test_a_formula_does_not_follow_its_loops_variable():
    names = run("""
        for (v in names(d)[4]) { f <- reformulate(v, "inv"); first <- lm(f, d) }
        for (v in names(d)[5]) second <- lm(f, d)""")
    assert list(names["first"].params.index) == ["Intercept", "value"]
    assert "second" not in names


def test_a_plot_costs_neither_the_fit_beside_it_nor_the_value():
    names = run("""
        f <- function(x) {
          if (mystery(x)) { message("no"); return(NULL) }
          m <- lm(inv ~ value, x)
          list(plot = ggplot(x) + geom_point(), fit = m)
        }
        m <- lapply(list(f(d)), "[[", "fit")[[1]]""")
    assert names["m"].nobs == 200


def test_the_python_stops_where_r_stops():
    with pytest.raises(RuntimeError, match="too few"):
        run("if (nrow(d) < 500) stop('too ', 'few'); m <- lm(inv ~ value, d)")
    with pytest.raises(pf.DataError, match="one TRUE or FALSE"):
        run("if (d$inv > 100) d <- d[-1, ]; m <- lm(inv ~ value, d)")


def test_a_caught_error_is_printed(capsys):
    names = run("""fits <- lapply(unique(d$year), function(y) {
        tryCatch(lm(inv ~ value, filter(d, year == y, y > 1935)), error = function(e) NULL) })""")
    assert [fit is None for fit in names["fits"]] == [True, *[False] * 19]
    assert "no rows" in capsys.readouterr().out


def test_a_name_that_only_one_way_assigns():
    names = run(f"""
        if (nrow(d) > 5) e <- subset(d, year > 1950)
        if (exists("e")) m <- lm(inv ~ value, e)
        {EACH} if (exists("all_rows")) all_rows <- rbind(all_rows, filter(d, firm == g)) else
          all_rows <- filter(d, firm == g)
        large <- keep(split(d, d$firm), ~ mean(.x$inv) > 100)
        slopes <- foreach(x = large, .combine = c) %do% coef(lm(inv ~ value, x))[[2]]""")
    assert names["m"].nobs == 40
    np.testing.assert_allclose(names["all_rows"]["inv"], FIRMS["inv"])
    assert names["large"].names == ["1", "2", "3"]
    assert names["slopes"][2] == pytest.approx(pf.fit("inv ~ value", FIRMS[40:60]).params["value"])


def test_loops_over_the_data_have_a_limit():
    with pytest.raises(pf.FormulaError, match="limit of 5 deep"):
        pf.translate(f"{EACH} " * 6 + "m <- lm(inv ~ value, d)")


def _statements(rng, depth, jumps):
    """Random control flow around steps on one frame, as R and as the Python that it means."""
    r, python = [], []
    for _ in range(rng.randint(1, 3)):
        k, kind = rng.randint(1, 9), rng.choice(["step", "step", "if", "for", "jump"])
        test = f"(sum(d$x) + k) %% 3 == {k % 3}", f"(x + k) % 3 == {k % 3}"
        if kind == "if" and depth:
            (a, first), (b, second) = (_statements(rng, depth - 1, jumps) for _ in range(2))
            r.append(f"if ({test[0]}) {{ {a} }} else {{ {b} }}")
            python += [f"if {test[1]}:", *first, "else:", *second]
        elif kind == "for" and depth:
            body, lines = _statements(rng, depth - 1, ["next", "break", "return"])
            r.append(f"for (i{depth} in {rng.choice(['1:2', 'unique(two$year)'])}) {{ {body} }}")
            python += ["for _ in range(2):", *lines]
        elif kind == "jump":
            jump = rng.choice(jumps)
            r.append(f"if ({test[0]}) {jump}{'(d)' if jump == 'return' else ''}")
            word = {"next": "continue", "break": "break", "return": "return x"}[jump]
            python.append(f"if {test[1]}: {word}")
        elif k < 4:
            r.append(f"k <- k + {k}")
            python.append(f"k += {k}")
        else:
            r.append(f"d <- mutate(d, x = (x * 2 + .env$k + {k}) %% 1009)")
            python.append(f"x = (x * 2 + k + {k}) % 1009")
    return "; ".join(r), [f"    {line}" for line in python]


def test_random_control_flow_gives_its_number():
    rng = random.Random(0)
    for _ in range(25):
        body, lines = _statements(rng, 2, ["return"])
        expected = {}
        exec("\n".join(["def f(x, k):", *lines, "    return x"]), expected)
        text = pf.translate(f"""
            two <- firms[1:2, ]
            f <- function(d, k) {{ {body}; d }}
            out <- f(data.frame(x = nrow(firms)), 0); m <- lm(inv ~ value, firms)""")
        names = {"firms": FIRMS, "pf": pf}
        exec(text, names)
        assert names["out"]["x"].item() == expected["f"](200, 0), body


@pytest.mark.parametrize(
    ("script", "same_as"),
    [
        (
            f"{EACH} {{ a <- lm(inv ~ value, d[d$firm == g, ]); if (g == 3) b <- a }}; m <- b",
            "m <- lm(inv ~ value, d[d$firm == 3, ])",
        ),
        (
            f"f <- function() {{ {EACH} if (g == 3) k <- g; k }}; m <- lm(inv ~ 1, d[-(1:f()), ])",
            "m <- lm(inv ~ 1, d[-(1:3), ])",
        ),
        (
            "walk('value', function(v) d[[v]] <<- d[[v]] * 2); m <- lm(inv ~ value, d)",
            "m <- lm(inv ~ I(value * 2), firms)",
        ),
        (
            "f <- function() { d$inv <<- d$inv * 2; 1 }; a <- paste('n', f() + nrow(d))\n"
            "m <- lm(inv ~ 1, d)",
            "m <- lm(I(inv * 2) ~ 1, firms)",
        ),
        (
            f"a <- lm(inv ~ 1, d); {EACH} {{ m <- a; a <- lm(inv ~ 1, d[d$firm == g, ]) }}",
            "m <- lm(inv ~ 1, d[d$firm == 9, ])",
        ),
        (
            "k <- map_dbl(split(d, d$firm), ~ coef(lm(year ~ 1, .x)))\n"
            "m <- lm(inv ~ 1, d[d$year < sum(k) / 10, ])",
            "m <- lm(inv ~ 1, d[d$year < 1945, ])",
        ),
        (
            "list2env(list(a = d[1:9, ]), .GlobalEnv); m <- lm(inv ~ value, a)",
            "m <- lm(inv ~ value, d[1:9, ])",
        ),
        (
            "names(d)[4] <- 'a b'; for (v in names(d)[4]) m <- lm(paste0('inv ~ `', v, '`'), d)",
            "m <- lm(inv ~ value, firms)",
        ),
        (
            "lag <- dplyr::lead; m <- lm(inv ~ x, mutate(d, x = lag(value)))",
            "m <- lm(inv ~ x, mutate(d, x = lead(value)))",
        ),
        (
            "fs <- lapply(1:2, function(p) inv ~ I(value^p)); p <- 3; m <- lm(fs[[2]], d)",
            "m <- lm(inv ~ I(value^2), d)",
        ),
        (
            "f <- function(fm) { p <- 2; lm(fm, d) }; p <- 3; m <- f(inv ~ I(value * p))",
            "m <- lm(inv ~ I(value * 3), d)",
        ),
        (
            "d$b <- d$firm > 4; L <- list()\n"
            "for (b in unique(d$b)) L[[paste0('m', b)]] <- lm(inv ~ 1, d[d$b == b, ])\n"
            "m <- L$mTRUE",
            "m <- lm(inv ~ 1, d[d$firm > 4, ])",
        ),
        (
            "m <- Map(function(p, n) lm(inv ~ 1, head(p, n)), split(d, d$firm), 5)[[2]]",
            "m <- lm(inv ~ 1, d[21:25, ])",
        ),
        (
            "m <- Filter(Negate(is.null), list(NULL, lm(inv ~ 1, d)))[[1]]",
            "m <- lm(inv ~ 1, d)",
        ),
        (
            "v <- c(a = c('value', 'capital')); m <- lm(reformulate(v['a2'], 'inv'), d)",
            "m <- lm(inv ~ capital, d)",
        ),
    ],
)
def test_a_value_outlives_the_name_that_it_was_taken_from(script, same_as):
    names = run(f"{script}\nkept <- coef(m)\n{same_as}")
    np.testing.assert_allclose(names["kept"], names["m"].params)


@pytest.mark.parametrize(
    ("script", "told"),
    [
        ("m <- tryCatch(lm(y ~ x, d), error = function(e) NULL)", "the Python stops"),
        ("m <- tryCatch(lm(y ~ x, d), warning = function(e) NULL)", "at a warning"),
        ("lag <- dplyr::lag; plm(y ~ lag(x), d)", "R's lag() is dplyr's"),
        ("lm(y ~ x, d); for (i in 1:1e6) m <- lm(y ~ x, d)", "limit of 100,000 values"),
        ("for (i in 1:nrow(d)) print(lm(y ~ x, d[-i, ]))", "makes no turn"),
        ("f <- function() { if (mystery()) return(NULL); lm(y ~ x, d) }; f()", "R would leave"),
        ("x <- quote(a); for (i in 1:99) x <- bquote(.(x) + .(x)); lm(y ~ x, d)", "the limit"),
    ],
)
def test_a_difference_from_r_is_told(script, told):
    assert told in " ".join(pf.translate(script).notes)


def test_a_table_outlives_a_step_that_is_not_translated():
    text = pf.translate("m <- lm(y ~ x, d); stargazer(m) %>% mystery() %>% cat()")
    assert text.code.count("pf.table(") == 1
    assert "Not translated: stargazer(m) %>% mystery()" in text
