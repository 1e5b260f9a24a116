from decimal import Decimal
from types import FunctionType

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from small_panels import columns_of, design_of, small_panel

import panelform as pf
from panelform.design.matrices import materialize


def test_names_are_as_typed_and_in_order():
    data = small_panel().assign(**{"my var": 1.5})
    columns = columns_of("y ~ x:g + I(x^2) + `my var` + x + poly(z, 2) + C(t, ref=2)", data)
    assert list(columns) == [
        *["Intercept", "x:g[T.b]", "x:g[T.c]", "I(x^2)", "my var", "x"],
        *["poly(z, 2)[1]", "poly(z, 2)[2]"],
        *["C(t, ref=2)[T.1]", "C(t, ref=2)[T.3]", "C(t, ref=2)[T.4]"],
    ]


def test_plain_columns_equal_formulaics():
    data = small_panel()
    design = design_of("y ~ 0 + x + t", data)
    terms = design.formula.terms
    values = {term.variables[0]: data[term.name].to_numpy() for term in terms}
    general = materialize(terms, values, design.spec.codings, len(data), spans_constant=False)
    assert tuple(name for _, name, _ in general) == design.regressors.names
    np.testing.assert_array_equal([column for *_, column in general], design.regressors.values.T)


@pytest.mark.parametrize("rest", ["| id", "- 1 | id", "| within", "- 1 | fd"])
def test_effects_replace_the_intercept_and_keep_a_base_level(rest):
    assert list(columns_of(f"y ~ g {rest}", small_panel())) == ["g[T.b]", "g[T.c]"]


def test_a_base_level_outside_the_sample_is_not_the_base():
    columns = columns_of("y ~ g", small_panel(), subset="g != 'a'")
    assert list(columns) == ["Intercept", "g[T.c]"]


def test_instruments_are_coded_beside_the_exogenous_terms():
    design = design_of("y ~ [x ~ g + v:g] + v", small_panel())
    assert design.instruments.names == ("g[T.b]", "g[T.c]", "v:g[T.b]", "v:g[T.c]")
    assert design.regressors.endogenous.tolist() == [False, True, False]


def test_event_study_dummies():
    data = small_panel().assign(treated=lambda d: d.id > 3, rel=lambda d: d.t - 3.0)
    data.loc[~data.treated, "rel"] = -np.inf
    dummies = columns_of("y ~ i(rel, ref=c(-1, -Inf)) | id", data)
    interacted = columns_of("y ~ i(t, treated, ref=2) | id", data)
    assert [name.rsplit("[")[1] for name in dummies] == ["-2]", "0]", "1]"]
    assert list(interacted) == [f"i(t, treated, ref=2)[{t}]" for t in (1, 3, 4)]
    np.testing.assert_array_equal(dummies, interacted)
    np.testing.assert_array_equal(dummies.iloc[:, 1], data.treated & (data.t == 3))
    with pytest.raises(pf.FormulaError, match="ref=9 is not a level"):
        design_of("y ~ i(t, ref=9)", data)


@pytest.mark.parametrize(
    "convert",
    [
        *["int8", "uint64", "float16", "float32", "Int64", "UInt8", "Float32", object],
        *["int64[pyarrow]", "double[pyarrow]", pd.SparseDtype(float, 0.0)],
        lambda column: column.map(Decimal),
        lambda column: column.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(5, 1))),
    ],
)
def test_numeric_dtypes_as_terms_effects_and_periods(convert):
    data = small_panel().assign(k=np.arange(24) * 5)  # its square overflows a small integer
    changed = data.copy()
    for name in ("k", "id", "t"):
        column = data[name]
        changed[name] = (
            convert(column) if isinstance(convert, FunctionType) else column.astype(convert)
        )
    text = "y ~ k + I(k * k) + diff(-k) + k:lag(k) | id + t"
    pd.testing.assert_frame_equal(columns_of(text, changed), columns_of(text, data))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zero_and_one(dtype):
    data = small_panel().assign(d=lambda d: (d.t > 2).astype(dtype))
    columns = columns_of("y ~ d + diff(d) + I(d + d)", data)
    assert columns.iloc[:3, 1:].to_numpy().tolist() == [[0, 0, 0], [1, 1, 2], [1, 0, 2]]


@pytest.mark.parametrize(
    "dtype",
    [
        object,
        "string",
        "string[pyarrow]",
        "category",
        pd.ArrowDtype(pa.string()),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
    ],
    ids=str,
)
def test_label_dtypes_with_a_missing_value(dtype):
    data = small_panel().astype({"g": object})
    data.loc[3, "g"] = None
    design = design_of("y ~ g + I(g == 'a'):x", data.astype({"g": dtype}))
    assert design.dropped_rows == {"missing value in g": 1}
    expected = columns_of("y ~ g + I(g == 'a'):x", data.drop(3))
    np.testing.assert_array_equal(design.regressors.values, expected)


def test_a_categoricals_order_sets_the_base_and_unused_levels_vanish():
    data = small_panel().assign(g=lambda d: pd.Categorical(d.g, ["never", "c", "a", "b"]))
    assert list(columns_of("y ~ g", data)) == ["Intercept", "g[T.a]", "g[T.b]"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.x.astype(str), "numbers stored as text"),
        (lambda d: d.x.astype(object).where(d.index != 2, "n/a"), "also the text 'n/a'"),
        (lambda d: d.x.map("{:.2f}".format).str.replace(".", ","), "numbers stored as text"),
        (lambda d: pd.to_datetime((d.t + 2000).astype(str)), "dates"),
        (lambda d: d.x * 1j, "complex"),
        (lambda d: d.x.map(lambda value: [value]), "lists"),
    ],
)
def test_columns_that_must_not_turn_into_dummies(change, message):
    with pytest.raises(pf.DataError, match=message):
        design_of("y ~ x", small_panel().assign(x=change))


def test_declared_dates_and_numbers_as_text_are_usable():
    data = small_panel().assign(day=lambda d: pd.to_datetime((d.t + 2000).astype(str)))
    data["text"] = data.x.astype(str)
    columns = columns_of("y ~ factor(day) + I(day >= '2003-01-01') + as.numeric(text)", data)
    assert columns.columns[1] == "factor(day)[T.2002-01-01]"
    np.testing.assert_array_equal(columns.iloc[:, -2], data.t >= 3)
    np.testing.assert_allclose(columns.iloc[:, -1], data.x)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("y ~ log(xx)", pf.FormulaError, "no column 'xx'. Did you mean 'x'"),
        ("y ~ lgo(x)", pf.FormulaError, "cannot call 'lgo'. Did you mean 'log'"),
        ("y ~ . - zz", pf.FormulaError, "no column 'zz'"),
        ("y ~ " + ":".join(f"factor(x > {k / 9})" for k in range(9)), pf.FormulaError, "at most 8"),
        ("y ~ x | withn", pf.FormulaError, "Did you mean 'within'"),
        ("y ~ log(g)", pf.FormulaError, "log.. needs numbers"),
        ("y ~ log()", pf.FormulaError, "it takes .x, base."),
        ("y ~ lag(x, 0.5)", pf.FormulaError, "whole number"),
        ("y ~ lag(x, by=2)", pf.FormulaError, "cannot take these arguments"),
        ("y ~ lag(1)", pf.FormulaError, "needs a column"),
        ("y ~ I(3)", pf.FormulaError, "is a constant"),
        ("y ~ poly(t, 4)", pf.FormulaError, "5 distinct values"),
        ("y ~ poly(x, 1e9)", pf.FormulaError, "limit of 5,000"),
        ("y ~ bs(x, df=1e9)", pf.FormulaError, "limit of 5,000"),
        ("y ~ relevel(g, 'd')", pf.FormulaError, "no level 'd'"),
        ("y ~ x(-1)", pf.FormulaError, "write lag.x."),
        ("y ~ {controls}", pf.FormulaError, "put f before"),
        ("poly(y, 2) ~ x", pf.FormulaError, "one numeric column"),
        ("g ~ x", pf.DataError, "outcome g must be numeric"),
        ("y ~ x | z + v", pf.DataError, "continuous"),
    ],
)
def test_bad_terms(text, error, message):
    with pytest.raises(error, match=message):
        design_of(text, small_panel())


def test_a_million_levels_are_refused_before_allocating():
    data = pd.DataFrame({"y": 0.0, "k": np.arange(1_000_000)})
    with pytest.raises(pf.FormulaError, match="1,000,000 columns.*Absorb"):
        design_of("y ~ factor(k)", data)
    with pytest.raises(pf.FormulaError, match="generated cells.*Absorb"):
        design_of("y ~ factor(k %% 4000)", data)


@pytest.mark.parametrize(
    "term",
    [
        *["open(marker, 'w')", "I(__import__('os'))", "I(x.__class__)", "eval('1')", "len(x)"],
        *["np.save(marker, x)", "np.core.umath.log(x)", "np.log.reduce(x)", "np.__dir__()"],
        *["I(lambda: 1)", "I([a for a in x])", "x[0]", "I(x).real", "f.__globals__()"],
        *["np.add(z, z, x)", "np.add(z, z, out=x)", "scale(x, state=1)", "I(f)", "{open(marker)}"],
    ],
)
def test_a_formula_is_not_a_program(term, tmp_path):
    data = small_panel()
    with pytest.raises(pf.FormulaError):
        design_of(f"y ~ {term}", data, context={"f": abs, "marker": str(tmp_path / "marker")})
    assert not list(tmp_path.iterdir())
    pd.testing.assert_frame_equal(data, small_panel())


def test_context_functions_get_copies_and_constants_are_read():
    def vandal(column, power):
        column[:] = column**power
        return column.sort_values()

    data = small_panel()
    context = {"f": vandal, "cut": 2, "extra": data.v[::-1]}
    columns = columns_of("y ~ f(x, 2) + I(t > cut) + extra + np.hypot(x, z)", data, context=context)
    expected = [data.x**2, data.t > 2, data.v, np.hypot(data.x, data.z)]
    np.testing.assert_allclose(columns.iloc[:, 1:].T, expected)
    pd.testing.assert_frame_equal(data, small_panel())
    with pytest.raises(pf.FormulaError, match="ZeroDivisionError"):
        design_of("y ~ f(x)", data, context={"f": lambda column: 1 / 0})


def test_replay_gives_nan_and_a_warning_for_a_new_level():
    data = small_panel()
    design = design_of("y ~ relevel(g, 'b') + scale(x) | id", data)
    new = data[data.g != "b"].head(3).drop(columns="y").assign(g=["c", "new", "a"], id=[1, 2, 99])
    with pytest.warns(pf.PanelformWarning, match="levels of relevel.*: new"):
        replayed = design.replay(new)
    np.testing.assert_array_equal(replayed.regressors.values[:, :2], [[0, 1], [np.nan] * 2, [1, 0]])
    scaled = (new.x.iloc[0] - data.x.mean()) / data.x.std()
    assert replayed.regressors.values[0, 2] == pytest.approx(scaled)
    with pytest.warns(pf.PanelformWarning, match="levels of id: 99"):
        effects = replayed.spread(design.effects[0], np.arange(6) * 10)
    np.testing.assert_array_equal(effects, [0, 10, np.nan])


def test_a_minus_that_removes_nothing_is_not_passed_over():
    with pytest.warns(pf.PanelformWarning, match=r"I\(x - z\)"):
        fit = pf.fit("y ~ x - z", small_panel())
    with pytest.raises(pf.FormulaError, match="Did you mean 'x'"):
        fit.update(". ~ . - xx")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("2 * t // 3", [0, 1, 2, 2]),
        ("2 * t %/% 3", [0, 0, 2, 2]),
        ("3 * t % 2", [1, 0, 1, 0]),
        ("t - two in [0, 1]", [0, 1, 1, 0]),
        ("size > lag(size)", [1, 1, 0]),
        ("text == two", [0, 1, 0, 0]),
        ("quarter == '2001q2'", [0, 1, 0, 0]),
        ("day %in% c('2001-4-1', 'never')", [0, 1, 0, 0]),
        ("(t > 2) %in% TRUE", [0, 0, 1, 1]),
    ],
)
def test_conditions_and_pythons_operators(term, expected):
    quarters = pd.period_range("2001Q1", periods=4, freq="Q")
    size = pd.Categorical.from_codes([0, 1, 2, 2], ["low", "mid", "high"], ordered=True)
    data = small_panel(1).assign(
        two=2, size=size, text=list("1234"), quarter=quarters, day=quarters.to_timestamp()
    )
    assert columns_of(f"y ~ I({term}) | id + t", data).iloc[:, 0].tolist() == expected


def test_indicators_without_a_constant_keep_every_level():
    data = small_panel()
    np.testing.assert_array_equal(columns_of("y ~ 0 + i(g)", data), pd.get_dummies(data.g))
    assert columns_of("y ~ 0 + i(g) | id", data).shape[1] == 2


@pytest.mark.parametrize("terms", ["factor(t) + i(g)", "one + i(g)", "i(t) + i(g)", "x + x:i(g)"])
def test_indicators_keep_their_base_where_other_terms_span_it(terms):
    columns = columns_of(f"y ~ 0 + {terms}", small_panel().assign(one=1))
    assert [name[-3:] for name in columns if "i(g)" in name] == ["[b]", "[c]"]


@pytest.mark.parametrize(
    ("terms", "subset", "message"),
    [
        ("x + x * x", None, r"I\(x\^2\)"),
        ("(log(w))^2", None, r"I\(log\(w\)\^2\)"),
        ("z + x / w", None, r"I\(x / w\)"),
        ("relevel(factor(t - 1), ref=2)", None, 'ref="2" or ref="1"'),
        ("factor(t, ref=c(2, 3))", None, "only 2 in ref="),
        ("x", "g != 3", "compared with labels"),
        ("x", "~(t > 2)", "does not negate"),
    ],
)
def test_a_likely_slip_is_warned_about(terms, subset, message):
    with pytest.warns(pf.PanelformWarning, match=message):
        design_of(f"y ~ {terms}", small_panel(), subset=subset)


def test_what_only_looks_like_a_slip_passes():
    text = "y ~ g / x + I(t > 2) / z + (v + w) * v + relevel(factor(t), 2) + t + x * i(id)"
    assert design_of(text, small_panel(), subset="~t > 0").notes == ()
    for subset in ("~!is.na(x)", "~log(t) + 1 > 0"):
        assert design_of("y ~ x / I(t > 2)", small_panel(), subset=subset).notes == ()


def test_notes_on_a_trend_in_the_unit_and_on_a_level_without_a_slope():
    data = small_panel().assign(nr=lambda d: d.id, school=lambda d: d.t)
    assert "| id" in design_of("y ~ x + id", data).notes[0]
    assert "| nr" in design_of("y ~ x + nr", data, index=("nr", "t")).notes[0]
    assert "first level, a" in design_of("y ~ x:i(g)", data).notes[0]
    assert design_of("y ~ x + factor(id) + school", data).notes == ()
    assert design_of("y ~ school", data[["y", "school"]]).notes == ()


def test_constants_stay_constants_on_as_many_new_rows():
    data = small_panel()
    design = design_of("y ~ I(t %in% early)", data, context={"early": [1, 2]})
    assert design.replay(data[1:3]).regressors.values[:, 1].tolist() == [1, 0]
