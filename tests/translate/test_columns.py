"""An expression on columns gives R's values, with R's levels, without and within groups."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.compat.r.expressions.library import names_by_topic
from panelform.compat.r.expressions.vectors import (
    as_number,
    as_text,
    as_tuple,
    from_column,
    kind,
    labels_of,
)

REFERENCE = Path(__file__).parents[1] / "reference"
IN_R = json.loads((REFERENCE / "columns.json").read_text(encoding="utf-8"))
FRAME = pd.read_csv(REFERENCE / "columns.csv", parse_dates=["day"])
FRAME["f"] = pd.Categorical(FRAME["f"], ["low", "mid", "high", "unused"])
# Of packages or versions that the recording lacks, or with a value that changes.
WITHOUT_RECORD = """%nin% Sys.Date Winsorize anydate case_match consecutive_id cur_column
cut_number normalizePath remove_labels set_label today"""


def run(script, frame=FRAME):
    translation = pf.translate(f"library(dplyr)\n{script}")
    assert not [note for note in translation.notes if note.startswith(("Not tr", "Left as"))]
    names = {"d": frame}
    exec(translation, names)
    return names


def assert_as_in_r(column, expected):
    ours = from_column(column)
    if any(isinstance(value, str) for value in expected["values"]):
        assert list(as_tuple(as_text(ours))) == expected["values"]
    else:
        assert kind(ours) in ("number", "logical") or not ours.count()
        theirs = np.array(expected["values"], dtype=float)
        np.testing.assert_allclose(as_number(ours).clip(-1e300, 1e300), theirs, 1e-10, 1e-12)
    assert (list(labels_of(ours)) if kind(ours) == "factor" else None) == expected.get("levels")


@pytest.mark.parametrize("case", IN_R, ids=lambda case: case["text"])
def test_as_in_r(case):
    for mode, frame in (("whole", "d"), ("grouped", "group_by(d, id)")):
        if mode in case:
            assert_as_in_r(
                run(f"e <- {frame} %>% mutate(z = {case['text']})")["e"]["z"], case[mode]
            )


def test_each_function_is_checked_against_r_or_said_not_to_be():
    texts = [x.read_text("utf-8") for x in (REFERENCE / "columns.txt", *REFERENCE.glob("*/*.R"))]
    used = set(re.findall(r"[\w.]+(?=\()|%[^% ]*%", " ".join(texts)))
    listed = {name for names in names_by_topic().values() for name in names}
    assert {name for name in listed - used if re.fullmatch(r"[\w.%]+", name)} <= {
        *WITHOUT_RECORD.split()
    }


def test_a_frames_name_means_the_frame_as_it_was_before_the_verb():
    made = run("d <- d[-1, ]; e <- mutate(d, k = 2 * k, a = d$k, b = k - mean(d$k))")["e"]
    np.testing.assert_array_equal(made["a"], FRAME["k"][1:])
    np.testing.assert_allclose(made["b"], made["k"] - made["a"].mean())


def test_a_month_keeps_its_class_through_steps_and_variables():
    script = """d$month <- as.yearmon(d$day); start <- min(d$month, na.rm = TRUE)
    e <- d %>% filter(month < "Mar 2020") %>% count(month) %>% mutate(first = as.Date(start))"""
    made = run(script + " %>% mutate(label = paste(month, first))")["e"]
    assert list(made["label"]) == [f"{x} 2019-12-01" for x in ("Dec 2019", "Jan 2020", "Feb 2020")]


def test_arithmetic_on_a_factor_is_missing_with_a_warning():
    with pytest.warns(pf.PanelformWarning, match="factor"):
        made = pf.compat.r.mutate(FRAME, "a = f + 1", "c = f > 1")
    assert made[["a", "c"]].isna().all(axis=None)


def test_lists_and_other_names_for_functions():
    script = """codes <- list(k = 1:2, id = 4); before <- dplyr::lag
    levels(d$f) <- list(ends = c("high", "low"))
    e <- mutate(d, across(c(k, id), ~ .x %in% codes[[cur_column()]]), z = before(year))"""
    made = run(script)["e"]
    assert (made["k"].sum(), made["id"].sum(), made["z"].iloc[3]) == (6, 1, 2003)
    assert made["f"].value_counts().to_dict() == {"ends": 6}


def test_other_frames_and_variables_are_spelt_as_in_the_script():
    script = """d <- d[-1, ]; e <- d[1:3, ]; mean <- function(v) 5; n <- nrow(e)
    d <- filter(d, id %in% pull(e, id)); d$z <- d$k / (n - 1) - base::mean(e$k) + mean(1)
    e <- with(d, data.frame(id, twice = 2 * z))"""
    assert "z = k / (.env$n - 1) - mean(e$k) + 5" in pf.translate(script + "; lm(z ~ k, d)")
    assert list(run(script)["e"].iloc[0]) == [1, 5]


def test_anydate_reads_what_leaves_no_doubt():
    frame = pd.DataFrame({"s": ["2020-03-04", "03/04/2020", "20200304", "Mar 04, 2020"]})
    assert set(pf.compat.r.evaluate(frame, "anydate(s)")) == {pd.Timestamp("2020-03-04")}
    with pytest.raises(pf.DataError, match="cannot read '31/01/2020'"):
        pf.compat.r.evaluate(None, "anydate('31/01/2020')")


def test_a_labelled_column_becomes_a_factor_of_its_labels():
    frame = FRAME.copy()
    frame.attrs["value_labels"] = {"id": {1: "north", 2: "south", 9: "abroad"}}
    made = run("e <- mutate(d, a = as_factor(id), id = id + 1, b = as_factor(id))", frame)["e"]
    assert list(made["a"].cat.categories) == ["north", "south", "3", "4", "abroad"]
    assert list(made["b"].cat.categories) == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("if (x > 0) 1 else 0", "the condition is missing"),
        ("diff(k)", "has 3 values for 4 rows|has 4 values for 5 rows"),
        ("k[['a']]", "a vector that has none"),
        ("k[c(1, -1)]", "cannot mix"),
        ("log(f)", "received labels"),
        ("as.Date(s)", "needs a format"),
        ("quantile(x, 0.5)", "needs na.rm"),
        ("months(k)", "only where it is added"),
        ("rep(k, 1e9)", "to the limit"),
        ("k > days(3)", "cannot tell the units"),
    ],
)
def test_what_has_no_value_is_an_error_that_names_the_cause(text, cause):
    with pytest.raises(pf.DataError, match=cause):
        pf.compat.r.mutate(FRAME, f"z = {text}", by=["id"])


@pytest.mark.parametrize(
    "text",
    [
        "rank(x, ties.method = 'random')",
        "rollapply(x, list(-1:-2), mean, fill = NA)",
        "rollmean(x, 3, fill = 'extend')",
        "n_distinct(pick(k, b))",
        "scale(cbind(x, y))[, 1]",
        "shift(x, 1:2)",
        "as.numeric(interval(day, day))",
        "as.Date(s, '%G-%V')",
        "str_detect(s, '\\\\p{Greek}')",
        "stats::lag(x)",
        "arm::rescale(x)",
        "tapply(x, list(id, k), mean)[1]",
    ],
)
def test_what_would_not_run_as_in_r_is_refused_while_translating(text):
    translation = pf.translate(f"library(dplyr); e <- mutate(d, z = {text}); m <- lm(y ~ z, e)")
    assert "pf.fit" not in translation.code


def test_a_constant_that_would_take_long_to_make_is_refused():
    translation = pf.translate("k <- sequence(rep(1e5, 1e5)); m <- lm(y ~ x, d)")
    assert "limit of 100,000" in " ".join(translation.notes)


def test_a_function_of_each_row_and_a_whole_column_goes_in_pieces():
    frame = pd.DataFrame({"x": np.arange(2_400.0)})
    made = pf.compat.r.mutate(frame, "below = sapply(x, function(v) sum(x < v))")
    np.testing.assert_array_equal(made["below"], frame["x"])


@pytest.mark.parametrize("dtype", ["Float64", "Float32"])
def test_a_users_nullable_years_are_plain_numbers(dtype):
    frame = pd.DataFrame({"year": pd.array([2001, None, 2003.25], dtype)})
    texts = ("a = paste(year)", "b = year + 0.1", "c = year == 2001.01", "f = factor(year)")
    made, plain = (pf.compat.r.mutate(x, *texts) for x in (frame, frame.astype(float)))
    pd.testing.assert_frame_equal(made.drop(columns="year"), plain.drop(columns="year"))


def test_a_class_outlasts_pandas_steps_and_pickles():
    made = pf.compat.r.mutate(FRAME, "q = as.yearqtr(day)")[["id", "q"]]
    made = pd.concat([made, made]).merge(made, on="q").sort_values("q").dropna()
    made = pickle.loads(pickle.dumps(made.set_index("q").reset_index()))
    assert pf.compat.r.evaluate(made, "paste(q[1])") == "2019 Q4"


def test_recode_keeps_unlisted_numbers_only_where_the_script_shows_that_r_does():
    step = "e <- mutate(d, z = recode(k, `1` = 10), t = recode(s, Ab = 1))"
    path = (REFERENCE / "columns.csv").as_posix()
    made = run(f"d <- readr::read_csv('{path}'); {step}")["e"]
    assert (list(made["z"][:3]), made["t"].count()) == ([3, 10, 6], 3)
    with pytest.raises(pf.DataError, match="is not told of 3"):
        run(f"d <- read.csv('{path}'); {step}")
