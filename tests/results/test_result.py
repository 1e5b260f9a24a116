import pickle

import numpy as np
import pytest
from small_panels import small_panel

import panelform as pf


def test_the_summary_says_what_was_fitted_on_what():
    data = small_panel().assign(size=lambda d: d.id * 2.0)
    data.loc[0, "x"] = np.nan
    with pytest.warns(pf.PanelformWarning, match="size"):
        result = pf.fit("y ~ x + size | id + t", data, vcov="cluster")
    text = " ".join(str(result).split())
    for expected in [
        "Formula: y ~ x + size | id + t",
        "Index: unit id, time t (from the effects)",
        "6 units x 4 periods, unbalanced",
        "Rows dropped: missing value in x: 1",
        "Terms dropped: size",
        "fixest",
        f"x {result.params['x']:.4f} {result.bse['x']:.4f}",
    ]:
        assert expected in text
    with pytest.raises(pf.ModelError, match="size was dropped"):
        result.t_test("size = 0")


def test_names_stay_text_in_html():
    data = small_panel().rename(columns={"x": "<script>", "id": "<i>"})
    html = pf.fit("y ~ `<script>` | `<i>` + t", data)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert "<i>" not in html


def test_update_keeps_the_other_arguments():
    data = small_panel()
    arguments = {"weights": "w", "vcov": "robust", "subset": "t > 1"}
    updated = pf.fit("y ~ x | id", data, **arguments).update(". ~ . + z")
    assert updated.formula == "y ~ x + z | id"
    np.testing.assert_array_equal(updated.bse, pf.fit("y ~ x + z | id", data, **arguments).bse)
    assert updated.update(subset=None).nobs == 24
    assert updated.with_vcov("cluster").update(". ~ . - z").cov_type == "cluster"


def test_a_result_does_not_follow_later_changes_to_the_frame():
    data = small_panel()
    result = pf.fit("y ~ x | id", data)
    expected = pf.fit("y ~ x | id", data.copy(), vcov="~g")
    data["g"] = "same"
    data.loc[:, "y"] = 0.0
    np.testing.assert_array_equal(result.with_vcov("~g").bse, expected.bse)
    assert result.fittedvalues.equals(expected.fittedvalues)


def test_a_lambda_in_the_context_survives_pickling():
    data = small_panel()
    result = pf.fit("y ~ f(x)", data, context={"f": lambda column: column**2})
    assert pickle.loads(pickle.dumps(result)).predict(data).equals(result.predict(data))


def test_a_drawn_seed_is_recorded():
    results = [pf.fit("y ~ x | id", small_panel(), seed=None, vcov="bootstrap") for _ in range(2)]
    assert results[0].seed != results[1].seed
    assert str(results[0].seed) in str(results[0])
    again = pf.fit("y ~ x | id", small_panel(), seed=results[0].seed, vcov="bootstrap")
    assert again.bse.equals(results[0].bse)


def test_completion_lists_the_documented_names_and_the_rest_still_works():
    result = pf.fit("y ~ x | id", small_panel())
    assert {"params", "resid", "fixef", "with_vcov"} <= set(dir(result))
    for name in ("coefficients", "residuals", "design", "equation", "build", "as_in_plm"):
        assert name not in dir(result)
        assert hasattr(result, name)


def test_other_packages_habits_get_a_hint():
    result = pf.fit("y ~ x | id", small_panel())
    with pytest.raises(AttributeError, match="Use bse"):
        _ = result.std_errors
    with pytest.raises(pf.ModelError, match="no random effects"):
        _ = result.theta
    with pytest.warns(pf.PanelformWarning, match=r"a 5% interval\. For 95%, pass alpha=0\.05"):
        result.conf_int(0.95)
