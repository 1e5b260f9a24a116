import formulaic
import numpy as np
import pytest

import panelform as pf
from panelform.formula import expand, parse, update_formula


def test_an_offset_is_no_term_but_needs_a_value():
    formula = parse("y ~ x + offset(log(pop)) | a^t")
    assert [term.name for term in formula.terms] == ["x"]
    assert [offset.text for offset in formula.offsets] == ["log(pop)"]
    assert "pop" in formula.columns


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("id[t] + t", ["id[t]", "t"]),
        ("id[[t]]", ["id[[t]]"]),
        ("id + id[[t]] + id[x]", ["id[t, x]"]),
        ("a^`b c`[t, I(t^2)]", ["a^`b c`[t, I(t^2)]"]),
        ("factor(id)[[t, x]]", ["id[[t, x]]"]),
    ],
)
def test_slopes(typed, read):
    formula = parse(f"y ~ z | {typed}")
    assert [effect.text for effect in formula.effects] == read
    assert "t" in formula.columns


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("y ~ x:offset(z)", "added to the terms"),
        ("y ~ offset(z, w)", "one column"),
        ("y ~ [x ~ z + offset(w)]", "added to the terms"),
        ("y ~ x | id[]", "Slopes are columns"),
        ("y ~ x | id[1]", "Slopes are columns"),
        ("y ~ x | id - x", "before the bar"),
    ],
)
def test_misplaced_offsets_and_slopes(text, advice):
    with pytest.raises(pf.FormulaError, match=advice):
        parse(text)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ x | id + t", ". ~ . | . - t", "y ~ x | id"),
        ("y ~ x | id", ". ~ . | . - id", "y ~ x"),
        ("y ~ x | fd + a^b", ". ~ . | . - b^a - fd + id", "y ~ x | id"),
        ("y ~ x | id[t, z]", ". ~ . | . - id[[t]]", "y ~ x | id[z]"),
        ("y ~ x + offset(z) | id[[t]]", ". ~ . + w", "y ~ x + w + offset(z) | id[[t]]"),
        ("y ~ x + offset(z)", ". ~ . - offset(z)", "y ~ x"),
    ],
)
def test_update(old, change, new):
    assert update_formula(parse(old), change) == new


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        ("y ~ swing + I(x %in% c(1, 2))", ["y ~ swing + I(x %in% c(1, 2))"]),
        ("c(a, log(b)) ~ x", ["a ~ x", "log(b) ~ x"]),
        ("y ~ x + csw0(a, b + c)", ["y ~ x", "y ~ x + a", "y ~ x + a + b + c"]),
        ("y ~ sw0(a) + x", ["y ~ x", "y ~ a + x"]),
        ("y ~ mvsw(a, b) | id", ["y ~ 1 | id", "y ~ a | id", "y ~ b | id", "y ~ a + b | id"]),
        ("y ~ d:sw(a, b + c)", ["y ~ d:a", "y ~ d:(b + c)"]),
        ("y ~ x | sw0(id) | d ~ z", ["y ~ x | d ~ z", "y ~ x | id | d ~ z"]),
        ("y ~ sw(a, b) | sw0(t)", ["y ~ a", "y ~ b", "y ~ a | t", "y ~ b | t"]),
    ],
)
def test_several_formulas_in_one(text, formulas):
    assert expand(text) == formulas


def test_too_many_formulas_are_refused():
    with pytest.raises(pf.FormulaError, match="1,000 models"):
        expand(f"y ~ mvsw({', '.join(f'x{k}' for k in range(60))})")


def test_not_in():
    assert pf.fit("inv ~ value", "grunfeld", subset="firm not in [1, 2]").nobs == 160


def test_a_number_finds_its_padded_code():
    data = pf.datasets.load("grunfeld").assign(code=lambda d: d["firm"].map("{:02}".format))
    assert pf.fit("inv ~ value", data, subset="code != 6").nobs == 180
    assert pf.fit("inv ~ value", data, subset="firm %in% c('06')").nobs == 20


@pytest.mark.parametrize(
    "term",
    [
        "center(value)",
        "standardize(value)",
        "scale(value, ddof=0)",
        "exp2(value / 1000)",
        "Q('value')",
        "cr(value, df=4, constraints='center')",
        "cc(value, df=3, constraints='center')",
        "bs(value, df=4, lower_bound=0, upper_bound=7000)",
        "C(firm, contr.treatment(base=3))",
        "C(firm, Treatment(reference=3))",
        "C(firm, contr.SAS)",
    ],
)
def test_formulaics_transforms_give_its_columns(term):
    data = pf.datasets.load("grunfeld")
    columns = formulaic.model_matrix(term, data).to_numpy(float)
    expected = np.linalg.lstsq(columns, data["inv"], rcond=None)[0]
    fit = pf.fit(f"inv ~ {term}", data)
    np.testing.assert_allclose(fit.params, expected, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(data[50:60]), fit.fittedvalues[50:60])
