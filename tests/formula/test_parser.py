import pickle
import random
import string

import pytest

import panelform as pf
from panelform.formula import parse, update_formula

ALPHABET_SUM = " + ".join(string.ascii_lowercase)


def names(terms):
    return [term.name for term in terms]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("b + a + b", ["b", "a"]),
        ("a:b + c + b:a", ["a:b", "c"]),
        ("a * b", ["a", "b", "a:b"]),
        ("a * b - a:b", ["a", "b"]),
        ("(a + b + c)^2", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("(a + b)**9", ["a", "b", "a:b"]),
        ("(a + b) / c", ["a", "b", "a:b:c"]),
        ("a + b %in% a", ["a", "b:a"]),
        ("a + (b + c):d", ["a", "b:d", "c:d"]),
        ("log( a ) + log(a)", ["log( a )"]),
        ("log(gdp.pc) + `my var` + log(`a|b~c`)", ["log(gdp.pc)", "my var", "log(`a|b~c`)"]),
        ("I(a | b) + I(g == '|')", ["I(a | b)", "I(g == '|')"]),
        ("I(g == 'a)') + `b\\`", ["I(g == 'a)')", "b\\"]),
        ("lag(x, 1:3)", ["lag(x, 1)", "lag(x, 2)", "lag(x, 3)"]),
        ("log(lag(x, k=c(0, 2))):z", ["log(lag(x, k=0)):z", "log(lag(x, k=2)):z"]),
        ("lead(x, -1:0) - lead(x, 0)", ["lead(x, -1)"]),
        ("größe +\n 收入", ["größe", "收入"]),
        ("{a + 1}", ["{a + 1}"]),
        ("1", []),
    ],
)
def test_terms_are_rs_in_the_order_typed(terms, expected):
    assert names(parse(f"y ~ {terms}").terms) == expected


@pytest.mark.parametrize(
    ("terms", "intercept"),
    [
        ("x", True),
        ("x - 1", False),
        ("0 + x", False),
        ("-1+x", False),
        ("x + -1", False),
        ("x - 1 + 1", True),
        ("x - 0", True),
        ("(x - 1) + z", False),
    ],
)
def test_intercept(terms, intercept):
    assert parse(f"y ~ {terms}").intercept is intercept


def test_effects_keyword_and_index():
    formula = parse("y ~ x | state^year + fd(id, `my t`) + `re` + factor(g)")
    assert formula.keyword == "fd"
    assert [part.name for part in formula.index] == ["id", "my t"]
    assert [effect.columns for effect in formula.effects] == [("state", "year"), ("re",), ("g",)]


def test_instrument_block_keeps_its_place_and_sheds_exogenous_instruments():
    formula = parse("y ~ a + [x1 + x2 ~ z1 + b + z2] + b | id")
    assert names(formula.terms) == ["a", "x1", "x2", "b"]
    assert names(formula.endogenous) == ["x1", "x2"]
    assert names(formula.instruments) == ["z1", "z2"]
    assert not formula.three_part


@pytest.mark.parametrize(
    ("text", "n_effects"),
    [("y ~ a | id | x ~ z", 1), ("y ~ a | x ~ z", 0), ("y ~ a | 0 | x ~ z", 0)],
)
def test_fixests_three_part_form(text, n_effects):
    formula = parse(text)
    assert formula.three_part
    assert (names(formula.endogenous), names(formula.instruments)) == (["x"], ["z"])
    assert len(formula.effects) == n_effects


def test_gmm_instruments():
    formula = parse("n ~ [lag(n, 1:2) ~ gmm(log(n), 2:4, collapse=TRUE) + z] | fd")
    (gmm,) = formula.gmm_instruments
    assert (gmm.variable.name, gmm.lags, gmm.collapse) == ("log(n)", (2, 3, 4), True)
    assert names(formula.instruments) == ["z"]


@pytest.mark.parametrize(
    ("text", "spot", "advice"),
    [
        ("y = x", "=", "~ between"),
        ("~ x", "~", "starts with its outcome"),
        ("y ~ x + + z", "+ z", "term is missing"),
        ("y \u223c x", "\u223c", "keyboard's ~"),
        ("y ~ x##z", "#", "## is *"),
        ("y ~ x if t > 1", "if", "subset="),
        ("y ~ x z", "z", "Join terms"),
        ("y ~ x, z", ",", "Join terms"),
        ("y ~ (x + z", "(", "never closed"),
        ("y ~ x + log(z", "log", "not closed"),
        ("y ~ data$x", "$", "column alone"),
        ("y ~ log(data$x)", "$", "column alone"),
        ("y ~ plm::lag(x)", "::", "Leave out the package"),
        ("y ~ x^2", "x^2", "I(x^2)"),
        ("y ~ 2 * x", "2", "I(2 * x)"),
        ("y ~ 1 / x", "/", "I(1 / x)"),
        ("y ~ x > 0", ">", "I(x > 0)"),
        ("y ~ I(0 < x < 1)", "< 1", "do not chain"),
        ("y / pop ~ x", "/", "I(y / pop)"),
        ("y ~ x + y", "y", "lag(y)"),
        ("y ~ x | fd + re", "re", "one keyword"),
        ("y ~ x | fd - 1", "-", "before the bar"),
        ("y ~ x | id | t", "| t", "One bar"),
        ("y ~ x | fd(id, 2)", "fd", "fd(unit, time)"),
        ("y ~ x | withn(id, t)", "withn", "Did you mean 'within'"),
        ("y ~ [x ~ ]", "]", "no instrument"),
        ("y ~ [x]", "]", "endogenous ~ instruments"),
        ("y ~ [x ~ z] + x", "x", "both endogenous and exogenous"),
        ("y ~ [x ~ x]", "x]", "cannot be an instrument"),
        ("y ~ [x ~ z] + z", "[", "no excluded instrument"),
        ("y ~ [x ~ z]:v", ":", "only be added"),
        ("y ~ [x ~ z] + [v ~ w]", "[v", "one instrument block"),
        ("y ~ gmm(y, 2:9)", "gmm", "added to the instruments"),
        ("y ~ lag(x, 1.5:3)", "1.5", "whole numbers"),
    ],
)
def test_errors_point_at_the_spot_and_give_the_way_out(text, spot, advice):
    with pytest.raises(pf.FormulaError) as error:
        parse(text)
    *problem, quoted, carets = str(error.value).splitlines()
    assert advice in problem[0]
    assert quoted[carets.index("^") :].startswith(spot)


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        (f"({ALPHABET_SUM})^20", "5,000 terms.*Absorb"),
        (ALPHABET_SUM.replace("+", "*"), "5,000 terms"),
        ("lag(x, 1:1000000000)", "5,000 terms"),
        ("lag(lag(lag(x, 1:99), 1:99), 1:99)", "5,000 terms"),
        ("(" * 3000 + "x" + ")" * 3000, "nested"),
        ("log(" * 3000 + "x" + ")" * 3000, "nested"),
        ("I(" + "-" * 3000 + "x)", "nested"),
        ("I(" + "x^" * 3000 + "x)", "nested"),
        ("I(" + "x/" * 3000 + "x)", "nested"),
        ("x + " * 30_000 + "x", "100,000"),
    ],
    ids=range(10),
)
def test_limits(terms, limit):
    with pytest.raises(pf.FormulaError, match=limit) as error:
        parse(f"out ~ {terms}")
    assert len(str(error.value)) < 600


def test_long_real_formulas_are_within_the_limits():
    columns = " + ".join(f"x{k}" for k in range(2000))
    formula = parse(f"y ~ {columns} + I({columns})")
    assert len(pickle.loads(pickle.dumps(formula)).terms) == 2001


def test_any_text_parses_or_raises_a_formula_error():
    pieces = [*"y~x+-*/:^|()[]`'.,{}%$=01 \\", "lag(", "fd", "gmm(", "1:2", "%in%", "y ~ ", "``"]
    rng = random.Random(0)
    parsed = 0
    for _ in range(5_000):
        text = "y ~ " * rng.randint(0, 1) + "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        try:
            parse(text)
            parsed += 1
        except pf.FormulaError:
            pass
    assert 25 < parsed < 2_500


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ a + b | id", ". ~ . + c", "y ~ a + b + c | id"),
        ("y ~ a + b - 1 | fd(i, t)", "log(.) ~ . - a", "log(y) ~ b - 1 | fd(i, t)"),
        ("y ~ a | id", "~ . * b | . + `my t`", "y ~ a + b + a:b | id + `my t`"),
        ("y ~ a", ". ~ . | . + id", "y ~ a | id"),
        ("y ~ a | id", ". ~ . | 0", "y ~ a"),
        ("y ~ a + [x ~ z] | fd", ". ~ . + b", "y ~ a + [x ~ z] + b | fd"),
        ("y ~ a | id | x ~ z", ". ~ . - a", "y ~ 1 | id | x ~ z"),
        ("y ~ a | id", ". ~ . | x ~ z", "y ~ a | id | x ~ z"),
        ("y ~ a | x ~ z", ". ~ . | x ~ v", "y ~ a | x ~ v"),
        ("y ~ lag(x, 1:2)", ". ~ . - lag(x, 2)", "y ~ lag(x, 1)"),
    ],
)
def test_update(old, change, new):
    assert update_formula(parse(old), change) == new
