"""coding="R" beyond the fits that tests/reference/scripts/models.R holds against R."""

import random

import numpy as np
import pandas as pd
import pytest

import panelform as pf


@pytest.fixture(scope="module")
def firms():
    data = pf.datasets.load("grunfeld")
    kind = np.array(["non-OECD", "OECD"])[data.firm % 2]
    return data.assign(kind=kind, when=pd.to_datetime(data.year.astype(str), format="%Y"))


def test_the_base_level_is_first_in_the_alphabet(firms):
    assert "kind[T.non-OECD]" in pf.fit("inv ~ kind", firms).params
    assert "kind[T.OECD]" in pf.fit("inv ~ kind", firms, coding="R").params


def test_new_rows_get_the_fits_columns(firms):
    fit = pf.fit("inv ~ when + value:kind:factor(year > 1945)", firms, coding="R")
    np.testing.assert_allclose(fit.predict(firms.iloc[25:35]), fit.fittedvalues.iloc[25:35])
    assert "when" in fit.update(". ~ when").params


def test_a_vector_is_matched_by_place(firms):
    vector = firms.value[::-1]
    fit = pf.fit("inv ~ v", firms, context={"v": vector}, coding="R")
    np.testing.assert_allclose(fit.params, pf.fit("inv ~ v", firms.assign(v=vector.values)).params)


def test_only_a_binary_model_takes_labels_as_its_outcome(firms):
    assert pf.fit("kind ~ value", firms, "logit", coding="R").nobs == 200
    with pytest.raises(pf.DataError, match="must be numeric"):
        pf.fit("kind ~ value", firms, coding="R")


def test_new_dates_have_the_fits_unit(firms):
    timed = firms.assign(when=firms.when + pd.to_timedelta((firms.year == 1940) * 5, "h"))
    fit = pf.fit("inv ~ when", timed, coding="R")
    np.testing.assert_allclose(fit.predict(timed[:3]), fit.fittedvalues[:3])


def test_the_failure_is_the_first_label_in_the_rows_used(firms):
    three = firms.assign(kind=firms.kind.where(firms.firm > 2, "lost"))
    fits = [
        pf.fit("kind ~ value", x, "logit", coding="R", subset="firm > 2") for x in (firms, three)
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("term", "coding", "reason"),
    [
        ("town", None, "first level of town is 'ain'"),
        ("grade", None, "ordered grade polynomials"),
        ("year", "plm", "needs factor(year)"),
    ],
)
def test_explain_says_where_rs_columns_differ(term, coding, reason, raw):
    plan = pf.explain(f"inv ~ {term} | firm", raw, coding=coding, index=("firm", "year"))
    assert reason in dict(plan.facts)["R differs"]


def test_an_unknown_coding_is_refused(firms):
    with pytest.raises(pf.ModelError, match="coding"):
        pf.fit("inv ~ value", firms, coding="r")


@pytest.fixture(scope="module")
def raw():
    """A shuffled panel with holes, and a column of each kind that R codes in its own way."""
    draw = np.random.default_rng(0)
    data = pf.datasets.load("grunfeld").sample(frac=0.9, random_state=0)
    data = data.assign(firm=data.firm * 4 + data.year // 5 % 4, year=data.year % 5 + 1935)
    n = len(data)
    return data.assign(
        town=draw.choice(["Zug", "ain", "Évry", None], n, p=[0.3, 0.3, 0.35, 0.05]),
        code=draw.choice(["10", "9", "2"], n),
        when=pd.Timestamp("1970-01-01") + pd.to_timedelta(draw.integers(0, 99, n), "D"),
        grade=pd.Categorical(draw.choice(["lo", "mid", "hi"], n), ["lo", "mid", "hi"], True),
        w=draw.uniform(0.5, 2, n),
        z=data.capital + draw.normal(0, 99, n),
    )


def coded_by_hand(raw):
    return raw.assign(
        town=pd.Categorical(raw.town, ["ain", "Évry", "Zug"]),
        code=pd.Categorical(raw.code, ["10", "2", "9"]),
        when=(raw.when - pd.Timestamp("1970-01-01")).dt.days,
    )


def random_call(seed, terms):
    choose = random.Random(seed)
    right = " + ".join(choose.sample(terms, 3))
    effects = choose.choice(["", "| firm", "| firm + year", "| re", "| cre", "| fd"])
    model = choose.choice([None, "iv", "poisson"][: 2 if effects[2:] in ("re", "cre", "fd") else 3])
    options = {
        "model": model,
        "index": ("firm", "year"),
        "weights": choose.choice([None, "w"]),
        "subset": choose.choice([None, "year < 1939", "code != '9'"]),
        "vcov": choose.choice([None, "robust", "~firm"]),
    }
    return f"~ value + {right} {'+ [capital ~ z]' if model == 'iv' else ''} {effects}", options


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours.params, theirs.params, 1e-7)
    np.testing.assert_allclose(ours.bse, theirs.bse, 1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_it_is_coding_by_hand_whatever_the_other_options(seed, raw):
    terms = ["town", "code", "when", "grade", "lag(town)", "lag(when)", "value:town", "value:when"]
    right, options = random_call(seed, terms)
    coded, spelt_out = coded_by_hand(raw), right.replace("grade", "C(grade, contr.poly)")
    ours = pf.fit(f"c(inv, w) {right}", raw, coding="R", **options)
    theirs = pf.fit(f"c(inv, w) {spelt_out}", coded, **options)
    assert_same(ours[1], theirs[1])
    rows = ours[0].resid.index[::-1]
    np.testing.assert_allclose(ours[0].predict(raw.loc[rows]), theirs[0].predict(coded.loc[rows]))
    assert_same(ours[0].update(". ~ . + w:code"), theirs[0].update(". ~ . + w:code"))
    plan = pf.explain(f"inv {right}", raw, coding="R", **options)
    assert "coding=" not in dict(plan.facts).get("R differs", "")


@pytest.mark.parametrize("seed", range(6))
def test_it_changes_nothing_that_r_codes_alike(seed, raw):
    right, options = random_call(seed, ["town", "code", "w", "lag(value)", "value:town", "w:z"])
    fits = [pf.fit(f"inv {right}", coded_by_hand(raw), coding=x, **options) for x in (None, "R")]
    assert_same(*fits)
    assert (fits[0].names, fits[0].notes) == (fits[1].names, fits[1].notes)
