"""Tests of restrictions, against statsmodels on the same regression."""

import numpy as np
import pandas as pd
import pytest
from small_panels import small_panel
from statsmodels.regression.linear_model import OLS

import panelform as pf


@pytest.fixture(scope="module")
def fits():
    data = small_panel(20, 4)
    ours = pf.fit("y ~ x + z + v", data)
    return ours, OLS(data.y, data.assign(Intercept=1.0)[list(ours.params.index)]).fit()


RESTRICTIONS = [
    "x = 0",
    "x",
    "x = z",
    "2 * x - z / 4 = 0.5, v = -1",
    "(x = 0), (z + Intercept = 1)",
    "x = z = v",
    ["x = 1", "v = 2"],
    np.eye(4)[1:],
    ([[0, 1, 1, 0], [0, 0, 0, 1]], [0.2, 0.1]),
]


@pytest.mark.parametrize("restriction", RESTRICTIONS, ids=str)
def test_equal_to_statsmodels(fits, restriction):
    ours, theirs = fits
    for method, options in [("t_test", {}), ("f_test", {}), ("wald_test", {"use_f": False})]:
        extra = {"scalar": True} if method == "wald_test" else {}
        test = getattr(ours, method)(restriction, **options)
        expected = getattr(theirs, method)(restriction, **options, **extra)
        np.testing.assert_allclose(test.pvalue, np.squeeze(expected.pvalue), rtol=1e-9)
    assert ours.f_test(restriction).fvalue == pytest.approx(theirs.f_test(restriction).fvalue)


def test_delta_method_equals_the_formula_for_a_ratio(fits):
    ours, theirs = fits
    b = theirs.params
    gradient = np.array([0, 1 / (1 - b.z), b.x / (1 - b.z) ** 2, 0])
    ratio = ours.t_test("x / (1 - z)")
    assert ratio.effect[0] == pytest.approx(b.x / (1 - b.z))
    assert ratio.sd[0] == pytest.approx(np.sqrt(gradient @ theirs.cov_params() @ gradient))
    assert ours.t_test("exp(x) - 1").sd[0] == pytest.approx(np.exp(b.x) * theirs.bse.x)


def test_any_coefficients_name_can_be_written():
    data = small_panel(20, 4).rename(columns={"v": "a = b, c"})
    result = pf.fit("y ~ x * g + I(x^2) + lag(x, 2) + log(w) + `a = b, c`", data)
    for name, pvalue in result.pvalues.items():
        assert result.t_test(f"{name} = 0").pvalue == pytest.approx(pvalue)
    assert result.t_test("lag(x,2)").pvalue == pytest.approx(result.pvalues["lag(x, 2)"])


def test_a_repeated_restriction_counts_once(fits):
    test = fits[0].f_test("x = 0, z = 0, x + z = 0")
    assert (test.df_num, test.pvalue) == (2, pytest.approx(fits[0].f_test("x, z").pvalue))


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        ("xx = 0", "Did you mean 'x'"),
        ("x > 0", "Cannot read"),
        ("x = ", "Cannot read"),
        ("open('f')", "No coefficient"),
        ("x = 0, x = 1", "contradicts"),
        ("1 = 1", "say nothing"),
        ("log(-x^2)", "not defined"),
        ("x = log(-1)", "not defined"),
        (np.eye(3), "4 columns"),
    ],
    ids=str,
)
def test_bad_restrictions(fits, restriction, message):
    with pytest.raises(pf.PanelformError, match=message):
        fits[0].f_test(restriction)


def test_more_restrictions_than_clusters_are_refused():
    result = pf.fit("y ~ x + z + v + w", small_panel(20, 4), vcov="~g")
    with pytest.raises(pf.ModelError, match="more restrictions than clusters"):
        result.f_test("x, z, v, w")


def test_a_labelled_matrix_is_read_by_name(fits):
    row = pd.Series({"z": 1, "x": 0, "v": 0, "Intercept": 0})
    for matrix in (row, row.to_frame().T):
        assert fits[0].t_test(matrix).pvalue == pytest.approx(fits[0].pvalues["z"])
