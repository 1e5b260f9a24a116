"""What is outside the subset, bad input, and text that must stay text."""

import ast
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelform as pf

FIRMS = pf.datasets.load("grunfeld")
SCRIPTS = sorted((Path(__file__).parents[1] / "reference" / "scripts").glob("*.R"))


def run(script):
    names = {"firms": FIRMS}
    exec(pf.translate(script), names)
    return names


def test_an_edited_copy_is_fitted_as_edited():
    names = run("""
        late <- subset(firms, year > 1940)
        late$inv <- log(late$inv)
        m <- feols(inv ~ value | firm, late)
        other <- feols(inv ~ capital | firm, firms)""")
    right = pf.fit("log(inv) ~ value | firm", FIRMS, subset="year > 1940")
    assert names["m"].params["value"] == pytest.approx(right.params["value"])
    assert names["other"].nobs == 200


def test_a_logical_in_a_product_has_rs_columns():
    cells = pd.DataFrame({"quarter": list("abcd") * 10, "exposed": np.arange(40) < 20})
    cells["y"] = np.sin(np.arange(40))
    line = pf.translate("feols(y ~ exposed + quarter:exposed, cells)").code
    assert len(eval(line, {"pf": pf, "cells": cells}).params) == 8


@pytest.mark.parametrize(
    "step",
    [
        "d$value <- jitter(d$value)",
        "d <- d[sample(200, 50), ]",
        "d <- d %>% mutate(value = mystery(value))",
        "d <- d %>% mutate(z = mystery(inv)) %>% filter(z > 0)",
        "d$z <- mystery(1); d <- na.omit(d)",
        "inv <- 5; d <- mutate(d, value = mystery(inv))",
        "d$z <- mystery(1); d$value <- d$value + d$z",
        "d$z <- mystery(1); d <- rename(select(d, -value), value = z)",
        "d$z <- mystery(1); d <- d %>% group_by(z) %>% mutate(value = mean(value))",
        "k <- mystery(); d <- subset(d, year > k)",
        "k <- mystery(); d$value[d$year > k] <- 0",
        "k <- 1; if (mystery()) k <- 2; d$value <- d$value ^ k",
        "e <- mystery(); d <- merge(d, e)",
        "if (mystery()) d <- d[d$year > 1940, ]",
        "if (mystery()) d$value <- 1 else d$capital <- 2",
        "for (k in mystery()) d$value[k] <- 0",
        "for (k in mystery()) d[[k]] <- 0",
        "k <- 'capital'; for (k in mystery()) d[[k]] <- 0",
        "for (k in 1:3) { if (mystery()) break; d$value <- d$value + 1 }",
        "while (mystery()) d <- d[-1, ]",
        "f <- function() d$value <<- mystery(); f()",
        "f <- function() d <<- d[-1, ]; mystery(f)",
        "f <- function(x) { if (mystery()) return(x); x[-1, ] }; d <- f(d)",
        "mystery(d <- d[-1, ])",
        "assign(mystery(), d[-1, ])",
        "source('more.R')",
        "load('more.RData', envir = parent.env(e))",
        "eval(mystery())",
        "setDT(d); d[, value := mystery(value)]",
        "setDT(d); e <- d; e[, value := jitter(value)]",
        "e <- d; set(e, 1L, 'value', 0)",
        "names(d) <- mystery()",
        "d[] <- lapply(d, mystery)",
        "contrasts(d$value) <- mystery(2)",
        "d %<>% mystery()",
        "for (i in 1:nrow(d)) d$value[i] <- mystery(d$value[i - 1])",
        "d$inv <- mystery(); d$inv <- d[[3]]",
        "e <- mutate(d, z = mystery(inv)); d <- na.omit(cbind(d, e))",
        "d$value <- mystery(); d <- mutate_if(d, is.numeric, abs)",
        "d$z <- mystery(); d <- na.omit(select(d, inv, value, z))",
        "d |> mystery() -> d",
        "options(contrasts = c('contr.sum', 'contr.poly'))",
        "d <- tryCatch(mystery(d), error = function(e) d)",
        "filter <- mystery; d <- filter(d, year > 1940)",
        "log <- function(x) mystery(x); d$value <- log(d$value)",
    ],
)
def test_a_fit_that_depends_on_what_is_not_translated_is_a_comment(step):
    script = f"good <- lm(inv ~ value, firms)\nd <- firms\n{step}\nm <- lm(inv ~ value, d)\n"
    script += "stargazer(good, m)"
    text, names = pf.translate(script), run(script)
    assert "good" in names
    assert "m" not in names
    assert "# m = pf.fit(" in text
    assert "pf.table" not in text.code


def test_a_lost_column_stops_only_the_fits_that_use_it():
    names = run("""
        d <- mutate(firms, odd = mystery(inv), half = value / 2)
        a <- lm(inv ~ half, d); b <- lm(inv ~ odd, d); c <- lm(inv ~ ., d)
        e <- feols(inv ~ half, d, cluster = ~odd); f <- lm(inv ~ half, d, weights = odd)
        g <- summary(feols(inv ~ half, d), cluster = ~odd); h <- coeftest(a, vcovCL(a, ~odd))
        d$odd <- d$inv %% 2
        i <- lm(inv ~ odd, d)""")
    assert set("abcefghi") & set(names) == {"a", "i"}


def test_a_list_keeps_its_good_fits():
    names = run("""
        firms$odd <- mystery(1)
        fits <- list()
        for (x in c("value", "odd", "capital")) fits[[x]] <- lm(reformulate(x, "inv"), firms)
        last <- fits$capital; lost <- fits$odd""")
    assert list(names["last"].params.index) == ["Intercept", "capital"]
    assert "lost" not in names


def test_names_that_python_spells_alike_stay_apart():
    names = run("a.b <- firms[1:20, ]; a_b <- firms[1:40, ]; m <- lm(inv ~ value, a.b)")
    assert names["m"].nobs == 20


def test_chunks_are_read_in_their_order_and_prose_is_not():
    document = """---
title: "lm(y ~ x"
---
It's `r 1 + 1`.

```{r setup}
a <- lm(inv ~ value, firms)
```

```{python}
import os
```

```{r}
#| eval: false
a <- lm(inv ~ capital, firms)
```

```{r, echo=FALSE}
b <- update(a, . ~ . + year)
```
"""
    assert list(run(document)["b"].params.index) == ["Intercept", "value", "year"]
    with pytest.raises(pf.FormulaError, match="On line 20:"):
        pf.translate(document.replace("+ year)", "+ year))"))


@pytest.mark.parametrize(
    ("script", "limit"),
    [
        ("for (i in 1:5000) lm(y ~ x, d)", "1,000 turns"),
        ("for (i in 1:40) for (j in 1:40) for (k in 1:40) x <- lm", "1,000 turns"),
        ("for (i in 1:1e9) lm(y ~ x, d)", "limit of 100,000"),
        ("fits <- lapply(1:5000, function(i) lm(y ~ x, d))", "1,000 turns"),
        ("f <- function(k) f(k); f(1)", "10 deep"),
        ("x" + " %>% f(., .)" * 40, "nests more than"),
    ],
)
def test_limits(script, limit):
    with pytest.raises(pf.FormulaError, match=limit):
        pf.translate(script)


@pytest.mark.parametrize(
    "script",
    [
        "d$z <- ifelse(d$g == {0}, {0}, 1); lm(y ~ z, d, subset = g == {0})",
        "m <- lm(y ~ x, read.csv({0})); stargazer(m, title = {0}, add.lines = list(c({0}, {0})))",
        "m <- lm(y ~ x, d); etable(m, dict = c({0} = {0}), keep = {0}); cat({0}); coef(m)[{0}]",
        "l <- list(); l[[{0}]] <- lm(y ~ x, d); assign({0}, d); lm(y ~ x, get({0}))",
        "d[[{0}]] <- 1; d <- rename(d, {0} = x); lm(y ~ x, d); # {0}\nplm(y ~ x, d, index = {0})",
        "m <- plm(y ~ x, d); pbgtest(m, {0} = {0}); phtest(m, vcov = \\(x) vcovHC(x, {0} = 1))",
        "m <- lm(reformulate(c(names(d), {0}), 'y'), d); if (nobs(m) < 3) stop({0}); m",
        "m <- lm(y ~ x, d); m[[{0}]]; mystery({0}); summary(m)[[{0}]]; linearHypothesis(m, {0})",
    ],
)
@pytest.mark.parametrize(
    "odd", ['"\\"); boom(); (\\""', "'\\'); boom() #'", '"a\\nboom()\\r"', '"{boom()}"', '"\\\\"']
)
def test_text_from_the_script_stays_text(script, odd):
    try:
        text = pf.translate(script.format(odd))
    except pf.FormulaError:
        return
    assert "boom" not in {getattr(node, "id", "") for node in ast.walk(ast.parse(text))}


def mutated(rng, lines):
    words = [re.findall(r'"[^"]*"|[\w.]+|<-|[=!<>]=|::|\[\[|%\S*?%|\S', line) for line in lines]
    pool = [word for line in words for word in line]
    first = rng.randrange(len(words))
    chosen = [list(line) for line in (*words[:4], *words[first : first + 3])]
    for _ in range(rng.randint(1, 3)):
        line = rng.choice(chosen)
        place, new = rng.randrange(len(line)), rng.choice([*pool, *["NULL", "NA", "0", "-1"] * 50])
        if new[0].isalnum() == line[place][0].isalnum() or rng.random() < 0.1:
            line[place] = new
        elif line[place - 1] == "," and line[place + 1 : place + 2] in ([","], [")"]):
            del line[place - 1 : place + 1]
    return "\n".join(" ".join(line) for line in chosen)


def test_any_text_translates_or_raises_a_formula_error():
    from panelform.rtext.script import parse

    rng, translated = random.Random(0), 0
    scripts = [[x.span.text for x in parse(path.read_text())] for path in SCRIPTS]
    for _ in range(150):
        lines = [x for x in rng.choice(scripts) if "library" not in x and "{" not in x]
        try:
            ast.parse(pf.translate(mutated(rng, lines)))
            translated += 1
        except pf.FormulaError:
            pass
    assert translated > 50


def test_labels_of_periods_still_match_after_reading(tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("quarter,rate\nQ42010,1\nQ12011,2\nQ22011,3\n")
    rates = pf.read(path)
    kept = pf.compat.r.filter(rates, "quarter %in% c('Q42010', 'Q22011')")
    assert kept["rate"].tolist() == [1, 3]
    for condition in ["quarter == 'spring'", "substr(quarter, 1, 2) == 'Q1'"]:
        with pytest.raises(pf.DataError, match="as it is written"):
            pf.compat.r.filter(rates, condition)
    as_written = pf.read(path, text=["quarter"])
    assert len(pf.compat.r.filter(as_written, "substr(quarter, 1, 2) == 'Q1'")) == 1


@pytest.mark.parametrize(
    "step",
    [
        "d <- na.omit(select(d, inv, value))",
        "d <- distinct(select(d, -odd))",
        "d <- mutate_if(d, is.numeric, abs)",
    ],
)
def test_a_lost_column_does_not_stop_the_steps_that_leave_it_aside(step):
    names = run(f"d <- mutate(firms, odd = mystery(inv))\n{step}\nm <- lm(inv ~ value, d)")
    np.testing.assert_allclose(names["m"].params, pf.fit("inv ~ value", FIRMS).params)


def test_a_file_whose_name_is_not_in_the_text_is_the_users_to_name(tmp_path):
    FIRMS.to_csv(tmp_path / "firms.csv")
    text = pf.translate("""
        d <- read.csv(file.choose(), row.names = 1)
        m <- lm(inv ~ value, d)""")
    assert "Set path_1 to the file" in text
    names = {"path_1": tmp_path / "firms.csv"}
    exec(text, names)
    assert list(names["d"]) == list(FIRMS)
    assert names["m"].nobs == 200


@pytest.mark.parametrize(
    "script",
    [
        "m <- lm(y ~ relevel(factor(q), ref = 'Q22011'), d)",
        "d$q <- relevel(factor(d$q), ref = 'Q22011'); m <- lm(y ~ q, d)",
        "d$q <- fct_relevel(d$q, 'Q22011'); m <- lm(y ~ q, d)",
        "m <- feols(y ~ i(q, ref = 'Q22011'), d)",
    ],
)
def test_a_quarter_that_was_read_as_a_period_is_found_by_its_label(script, tmp_path):
    path = tmp_path / "quarters.csv"
    path.write_text("q,y\nQ42010,1\nQ42010,2\nQ12011,4\nQ12011,5\nQ22011,8\nQ22011,9\n")
    names = {"d": pf.read(path)}
    exec(pf.translate(f"{script}; base <- coef(m)"), names)
    np.testing.assert_allclose(names["m"].params, [8.5, -7, -4])


@pytest.mark.parametrize(("has_row_names", "place"), [(True, 5), (False, 4)])
def test_columns_are_counted_as_r_reads_the_file(has_row_names, place, tmp_path):
    FIRMS.to_csv(tmp_path / "firms.csv", index=has_row_names)
    names = {"path_1": tmp_path / "firms.csv"}
    exec(pf.translate(f"d <- read.csv(file.choose()); x <- d[, {place}]"), names)
    np.testing.assert_allclose(names["x"], FIRMS["value"])
