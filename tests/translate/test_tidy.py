"""Packages' verbs where no recorded script shows them: dplyr 1.1's forms, and lost columns."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.compat import r

START = "library(dplyr)\nd <- firms %>% filter(firm <= 20) %>% arrange(desc(firm))\n"
SPANS = "spans <- data.frame(from = c(1976, 1979, 1981), to = c(1980, 1982, 1981), k = 1:3)\n"


def run(script):
    names = {"firms": pf.datasets.load("empluk")}
    exec(pf.translate(START + script), names)
    return names


@pytest.mark.parametrize(
    ("newer", "older"),
    [
        (
            "summarise(d, m = mean(emp), .by = firm)",
            "d %>% group_by(firm) %>% summarise(m = mean(emp)) %>% arrange(desc(firm))",
        ),
        (
            "mutate(d, m = mean(emp), .by = starts_with('s')) %>% mutate(n = n())",
            "d %>% group_by(sector) %>% mutate(m = mean(emp)) %>% ungroup() %>% mutate(n = n())",
        ),
        (
            "slice_max(d, emp, by = firm)",
            "d %>% group_by(firm) %>% filter(emp == max(emp))",
        ),
        (
            "d %>% group_by(firm) %>% reframe(year = 1:2) %>% mutate(n = n())",
            "crossing(firm = d$firm, year = 1:2) %>% mutate(n = n())",
        ),
        (
            "inner_join(d, spans, join_by(between(year, from, to)))",
            "cross_join(d, spans) %>% filter(year >= from, year <= to)",
        ),
        (
            "left_join(d, spans, join_by(closest(year >= from)))",
            "left_join(d, spans, join_by(x$year >= y$from), multiple = 'last')",
        ),
        (
            "left_join(d, spans, join_by(year == to))",
            "left_join(d, spans, by = c(year = 'to'))",
        ),
        (
            "replace_with_na(d, list(sector = c(7, 8)))",
            "replace_with_na_at(d, 'sector', ~ .x %in% 7:8)",
        ),
        (
            "d %>% group_by(sector) %>% replace_with_na(list(sector = 7, none = 1)) %>% count()",
            "d %>% count(sector = na_if(sector, 7))",
        ),
        (
            "d %>% set_variable_labels(emp = 'Jobs') %>% mutate(wage = set_label(wage, 'Pay'))",
            "select(d, everything())",
        ),
    ],
)
def test_two_spellings_agree(newer, older):
    names = run(f"{SPANS}a <- {newer}\nb <- {older}")
    assert len(names["a"]) > 1
    pd.testing.assert_frame_equal(*(names[x].reset_index(drop=True) for x in "ab"))


@pytest.mark.parametrize(
    ("steps", "spoilt", "sound"),
    [
        ("mutate(across(starts_with('w'), jitter))", "wage", "capital"),
        ("mutate(across(starts_with('w'), jitter)) %>% rename(pay = wage)", "pay", "capital"),
        ("mutate(across(ends_with('e'), list(a = jitter, b = log)))", "wage_a", "wage_b"),
        ("mutate(across(where(is.numeric), jitter, .names = 'j_{.col}'))", "j_wage", "wage"),
        ("mutate(x = jitter(wage), across(wage:x, log, .names = 'l_{.col}'))", "l_x", "l_wage"),
        ("mutate(x = jitter(wage)) %>% mutate_at(vars(x), list(l = log))", "l", "wage"),
        ("mutate(x = jitter(wage)) %>% group_by(firm) %>% summarise_all(mean)", "x", "wage"),
        ("mutate(x = jitter(wage)) %>% rename_with(toupper, x:x)", "X", "wage"),
        ("mutate(x = jitter(wage)) %>% pivot_longer(c(x, wage))", "value", "capital"),
        ("mutate(x = jitter(wage)) %>% gather(k, v, wage, capital)", "x", "v"),
        ("mutate(x = jitter(wage)) %>% left_join(count(firms, year))", "x", "n"),
        ("left_join(mutate(d, wage = jitter(wage)), c('firm', 'year'))", "wage.y", "wage.x"),
        ("mutate(x = jitter(wage)) %>% separate(x, c('a', 'b'))", "a", "wage"),
        ("mutate(x = jitter(wage)) %>% complete(firm, year)", "x", "wage"),
        (
            "mutate(x = jitter(wage)) %>% pivot_wider(c(firm, year), sector,"
            " values_from = c(x, wage))",
            "x_7",
            "wage_7",
        ),
    ],
)
def test_a_lost_column_costs_only_the_fits_that_use_it(steps, spoilt, sound):
    names = run(f"e <- d %>% {steps}\nbad <- lm(firm ~ {spoilt}, e)\ngood <- lm(firm ~ {sound}, e)")
    assert "bad" not in names
    assert np.isfinite(names["good"].params).all()


@pytest.mark.parametrize(
    "step",
    [
        "drop_na(starts_with('x'))",
        "distinct(across(-firm), .keep_all = TRUE)",
        "group_by(across(where(is.numeric))) %>% mutate(n = n())",
        "left_join(d, c(x = 'wage'))",
        "pivot_longer(c(x, wage), values_drop_na = TRUE)",
        "pivot_wider(names_from = year, values_from = wage)",
        "slice_max(x, n = 50)",
        "arrange(across(x:x))",
        "pivot_longer(where(is.numeric) & !c(emp, firm))",
        "relocate(x) %>% select(where(is.numeric)) %>% select(1:5)",
    ],
)
def test_rows_that_depend_on_a_lost_column_stop_every_fit(step):
    assert "m" not in run(f"e <- d %>% mutate(x = jitter(wage)) %>% {step}\nm <- lm(emp ~ firm, e)")


@pytest.mark.parametrize(
    "step",
    ["mutate(!!k := 1)", "mutate(mystery(wage))", "summarise(k)", "group_by(!!k) %>% slice(1)"],
)
def test_a_column_of_unknown_name_stops_every_fit(step):
    assert "m" not in run(f"k <- mystery()\ne <- d %>% {step}\nm <- lm(emp ~ firm, e)")


def test_a_join_by_shared_names_stops_if_a_lost_column_is_among_them():
    with pytest.raises(AssertionError, match="joins by wage too"):
        run("e <- d %>% mutate(wage = jitter(wage)) %>% left_join(firms)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("system('ls')", "not among the steps"),
        ("slice_max(emp, ties=TRUE)", "slice_max.. takes"),
        ("slice(c(1, -2))", "positive and negative"),
        ("rename(c(firm=year))", "several columns named firm"),
        ("relocate(99)", "no column 99"),
        ("uncount(1e9 + 0 * firm)", "the limit is"),
        ("extract(firm, c('a', 'b'), '(.)')", "needs 2 groups"),
        ("separate(c(firm, year), 'a')", "cannot take these arguments"),
    ],
)
def test_a_bad_step_names_its_fault(call, message):
    with pytest.raises(pf.PanelformError, match=message):
        r.step(pf.datasets.load("empluk"), call)


def test_an_inequality_matches_a_missing_value_only_with_another():
    x, y = pd.DataFrame({"t": [1, None]}), pd.DataFrame({"s": [None, 0], "k": [1, 2]})
    assert r.join(x, y, "inner", where=["closest(t >= s)"])["k"].tolist() == [2, 1]
    assert r.join(x, y, "inner", where=["t > s"])["k"].tolist() == [2]


def test_hundreds_of_new_columns_raise_no_warning():
    wide = pd.DataFrame(np.ones((2, 120))).add_prefix("x")
    assert r.mutate(wide, "across(everything(), .x / 3, 'l{.col}')").shape == (2, 240)


def test_groups_that_the_data_decide_leave_a_loop_over_the_data():
    names = run("""all <- NULL
        for (s in unique(d$sector)) {
          part <- d %>% filter(sector == s) %>% group_by(firm) %>% summarise(y = unique(year))
          all <- rbind(all, part %>% left_join(count(d, y = year), "y") %>% mutate(k = n()))
        }""")
    assert (names["all"]["k"] == names["all"].groupby("firm")["y"].transform("size")).all()


def test_rows_picked_from_a_pdata_frame_say_that_r_keeps_the_old_index():
    script = "p <- pdata.frame(d, c('firm', 'year'))\nplm(emp ~ wage, filter(p, emp > 2))"
    assert any("old index" in note for note in pf.translate(START + script).notes)


@pytest.mark.parametrize("step", ["drop_na(d, wages)", "distinct(d, wages, .keep_all = TRUE)"])
def test_a_missing_column_is_named_in_our_own_error(step):
    with pytest.raises(pf.PanelformError, match="wages"):
        run(f"e <- {step}")


def test_rbind_passes_over_a_frame_without_rows():
    names = run("""none <- data.frame(firm = numeric(0), extra = character(0))
        base <- rbind(none, d[, c("year", "firm")])
        tidy <- bind_rows(none, d[, c("year", "firm")])
        empty <- rbind(none, d[d$firm < 0, ])""")
    assert list(names["base"]) == ["year", "firm"]
    assert list(names["tidy"]) == ["firm", "extra", "year"]
    assert list(names["empty"]) == ["firm", "extra"]


def test_a_join_in_a_loop_over_the_data_stops_if_it_renames_a_group():
    with pytest.raises(AssertionError, match="ungroup"):
        run("""for (s in unique(d$sector)) {
          e <- filter(d, sector == s) %>% group_by(sector) %>% left_join(d, c("firm", "year")) %>%
            rename(sector = sector.x) %>% mutate(n = n())
          print(coef(lm(emp.x ~ wage.x, e)))
        }""")


def test_a_span_of_time_is_not_numeric():
    names = run("""e <- d %>% mutate(age = as.Date("2000-01-01") + year - as.Date("2000-01-01"))
        e <- select(e, age, emp) %>% select(where(is.numeric))""")
    assert list(names["e"]) == ["emp"]


def test_a_selection_from_a_pdata_frame_has_no_index_among_its_terms():
    names = run("m <- lm(emp ~ ., select(pdata.frame(d, c('firm', 'year')), emp, wage))")
    assert list(names["m"].params.index) == ["Intercept", "wage"]
