"""A newcomer's slips: each message must name the way out."""

import re

import pytest

import panelform as pf


@pytest.mark.parametrize(
    ("formula", "way_out"),
    [
        ("inv ~ valeu | firm", "Did you mean 'value'"),
        ("inv = value", "~ between the outcome and the terms"),
        ("data$inv ~ data$value", "x, not data$x"),
        ("inv ~ plm::lag(value)", "lag(x), not plm::lag(x)"),
        ("inv ~ L.value", "Write lag(value)."),
        ("inv ~ f2.value", "Write lead(value, 2)."),
        ("inv ~ D2.value", "functions here, as in diff(value)"),
        ("inv ~ value + i.year", "Write factor(year)."),
        ("inv ~ value.shift(1)", "Write lag(value)"),
        ("inv ~ ln(value)", "is log()"),
        ("inv ~ value + EntityEffects", "after a bar"),
        ("inv ~ value + (1 | firm)", "y ~ x | re"),
        ("inv ~ value | fe", "| within"),
        ("inv ~ value | random", "| re"),
        ("inv ~ value | twoways", "| id + t"),
        ("inv ~ value##capital", "## is *"),
        ("inv ~ value, fe", "| within"),
        ("inv ~ value if year > 1940", "subset="),
        ("inv ~ value + (capital = year)", "[x ~ z]"),
        ("inv ~ value | lag(value)", "[x ~ z]"),
        ("inv ~ value(-1)", "lag(value)"),
        ("inv ~ const + value", "intercept is implied"),
        ("inv ~ {controls}", "f before the formula's quotes"),
    ],
)
def test_a_formula_from_elsewhere(formula, way_out):
    with pytest.raises(pf.FormulaError, match=re.escape(way_out)):
        pf.fit(formula, "grunfeld")


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ({"model": "ols"}, "y ~ x | pooled"),
        ({"model": "twfe"}, "y ~ treated | id + t"),
        ({"model": "gmm"}, "[lag(y) ~ gmm(y, 2:99)]"),
        ({"robust": True}, "vcov="),
        ({"vcov": "firm"}, 'vcov="~firm"'),
    ],
)
def test_an_argument_from_elsewhere(arguments, way_out):
    with pytest.raises(pf.ModelError, match=re.escape(way_out)):
        pf.fit("inv ~ value | fd", "grunfeld", **arguments)


def test_a_function_from_elsewhere():
    with pytest.raises(AttributeError, match="panelform.compat.plm"):
        pf.plm  # noqa: B018


def test_a_swapped_index_is_warned_about():
    with pytest.warns(pf.PanelformWarning, match="'year' is taken as the unit"):
        pf.fit("inv ~ value | fd", "grunfeld", index=("year", "firm"))


def test_a_loaded_data_set_keeps_its_index():
    males = pf.datasets.load("males").query("year > 1980").assign(extra=1)
    by_default = pf.fit("wage ~ union", males, vcov="cluster")
    assert by_default.bse.equals(by_default.with_vcov("~nr").bse)
    renamed = males.rename(columns={"nr": "person"})
    assert pf.fit("wage ~ union", renamed, vcov="cluster").bse.equals(by_default.bse)


def test_years_of_schooling_are_not_taken_for_the_unit():
    males = pf.datasets.load("males")
    males.attrs.clear()
    assert pf.fit("wage ~ union | year", males).nobs == len(males)
    for formula, vcov in [("wage ~ union", "cluster"), ("wage ~ union | within", None)]:
        with pytest.raises(pf.DataError, match="'school' does not look like it.*index="):
            pf.fit(formula, males, vcov=vcov)


def test_wide_data_is_not_answered_with_one_periods_column():
    wide = pf.datasets.load("grunfeld").pivot(index="firm", columns="year", values="inv")
    with pytest.raises(pf.FormulaError, match=r"no column 'inv'\. The data looks wide"):
        pf.fit("inv ~ 1", wide.add_prefix("inv_"))


@pytest.mark.parametrize("effects", ["firm", "fd", "re"])
def test_the_r_call_names_the_index_that_was_found(effects):
    call = pf.explain(f"inv ~ value | {effects}", "grunfeld").plan.r_call
    assert 'index = c("firm", "year")' in call


@pytest.mark.parametrize(
    ("effects", "arguments", "difference"),
    [
        ("re", {"subset": "year > 1940", "vcov": "cluster"}, "leaves out subset=, vcov="),
        ("firm", {"periods": "rows"}, "leaves out periods="),
        ("fd", {}, "across holes"),
        ("fd", {"periods": "plm"}, None),
        ("firm", {"vcov": "cluster"}, None),
    ],
)
def test_explain_says_why_r_would_differ(effects, arguments, difference):
    holed = pf.datasets.load("grunfeld").query("year != 1945")
    facts = dict(pf.explain(f"inv ~ value | {effects}", holed, **arguments).facts)
    assert difference in facts["R differs"] if difference else "R differs" not in facts


def test_a_notebook_typesets_the_equation_and_no_columns_name():
    name = r"`US$ \(a\) @@0@@`"
    told = pf.explain(f"y ~ [{name} ~ gmm({name}, 2:3)] | fd", model="gmm")
    title, equation, rest = told._repr_markdown_().split("\n\n")
    assert equation == f"$${told.plan.latex}$$"
    assert re.fullmatch(r'<div class="[^"]*mathjax_ignore">[^$\\@]*</div>', rest)
    assert "mathjax_ignore" in title
