"""What every registered model promises. A new model needs an entry in CASES."""

import dataclasses
import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from outside_model import RIDGE

import panelform as pf

QUICK_TROP = {"lambda_time": 0.3, "lambda_unit": 0, "lambda_nn": 3.0, "n_bootstrap": 4}
DYNAMIC = "y ~ [lag(y) ~ gmm(y, 2:3, collapse=TRUE)] + x"

# The model, a formula, its options, and the effects that adding to the outcome must not matter.
CASES = [
    ("linear", "y ~ d + x", {}, ""),
    ("linear", "y ~ d + x | id + t", {"weights": "w", "vcov": "cluster"}, "id t"),
    ("linear", "y ~ d + x | within + region^t", {"vcov": pf.Bootstrap(draws=20)}, "id t"),
    ("linear", "y ~ d + x | fd + t", {}, "id t"),
    ("linear", "y ~ d + x | re + t", {}, "t"),
    ("linear", "y ~ d + x | cre", {}, ""),
    ("iv", "y ~ [d ~ z] + x | id + t", {}, "id t"),
    ("iv", "y ~ [d ~ z] + x | fd", {"vcov": "cluster"}, "id"),
    ("plpr", "y ~ d + x + z | id + t", {"n_folds": 2, "n_rep": 1}, "id t"),
    ("plpr", "y ~ d + x + z | within + t", {"learner": "lasso", "n_rep": 1}, "id t"),
    ("plpr", "y ~ d + x + z | cre + t", {"learner": "linear"}, "t"),
    ("plpr", "y ~ [d ~ z] + x | fd + t", {"learner": "lasso", "n_rep": 1}, "id t"),
    ("slcf", "y ~ [d ~ z] + x | id + t", {"n_folds": 2, "n_rep": 1}, "id t"),
    ("slcf", "y ~ [d ~ z] + x | fd + t", {"learner": "dictionary", "n_rep": 1}, "id t"),
    ("trop", "y ~ treated | id + t", QUICK_TROP, "id t"),
    ("trop", "y ~ treated + x | id + t", QUICK_TROP | {"method": "global"}, "id t"),
    ("did", "y ~ treated + x | id + t", {"weights": "w"}, "id t"),
    ("did", "y ~ treated + x | id + t", {"method": "sun_abraham"}, "id t"),
    # Synthetic DID scales its ridge by the spread of the controls' changes, period shocks included.
    ("sdid", "y ~ treated + x | id + t", {"n_bootstrap": 4}, "id"),
    # The outcome's own levels are instruments here, so adding to it changes them.
    ("gmm", f"{DYNAMIC} | fd + t", {}, ""),
    ("gmm", "y ~ [d ~ gmm(z, 0:1, collapse=TRUE)] + x | fd + t", {}, "id t"),
    ("hausman_taylor", "y ~ d + x + z + size | re + t", {"correlated": ["d", "size"]}, "t"),
    ("fgls", "y ~ d + x | id + t", {}, "id t"),
    ("mean_group", "y ~ d + x | id + t", {}, "id t"),
    ("cce", "y ~ d + x | id", {}, "id"),
    ("swamy", "y ~ d + x", {}, ""),
    ("fama_macbeth", "y ~ d + x", {}, ""),
    ("poisson", "visits ~ d + x | id + t", {"weights": "w"}, ""),
    ("negative_binomial", "visits ~ d + x | id + t", {"vcov": "cluster"}, ""),
    ("logit", "yes ~ d + x | id + t", {}, ""),
    ("probit", "yes ~ d + x | id", {"correction": "none"}, ""),
    ("ridge", "y ~ d + x | id + t", {"penalty": 0.5}, "id t"),
]
OPTIONAL = ["rsquared", "rsquared_within", "rsquared_between", "rsquared_overall", "rsquared_adj"]
OPTIONAL += ["fvalue", "f_pvalue", "ssr", "llf", "aic", "bic"]

every_case = pytest.mark.parametrize(
    "case", range(len(CASES)), ids=[f"{model}: {text}" for model, text, *_ in CASES]
)


def panel():
    """Unbalanced and holed, with a missing value and text labels."""
    rng = np.random.default_rng(0)
    n_units, n_periods = 50, 12
    unit, period = np.divmod(np.arange(n_units * n_periods), n_periods)
    x, z, u, e = rng.normal(size=(4, len(unit)))
    effect = rng.normal(size=n_units)[unit]
    d = 2 * z + np.sin(x) + effect + u
    frame = pd.DataFrame({"id": unit + 1, "t": period + 2001, "x": x, "z": z, "d": d})
    frame["region"], frame["w"] = unit % 3, rng.uniform(0.5, 2, len(unit))
    frame["size"] = rng.normal(size=n_units)[unit]
    frame["treated"] = ((unit < 6) & (period >= 10)).astype(int)
    frame["y"] = 0.5 * d + x + 2 * effect + 0.3 * period + frame.treated + 0.5 * u + e
    frame["visits"] = rng.negative_binomial(2, 1 / (1 + np.exp(0.2 * d + 0.3 * effect)))
    frame["yes"] = (0.3 * d + 0.3 * effect + rng.logistic(size=len(unit)) > 0).astype(int)
    frame.loc[77, "y"] = np.nan
    return frame.drop([100, 108, 131, 305]).rename(index="row {}".format)


def fit(case, data, **changes):
    model, text, options, _ = CASES[case]
    if model == "sdid":  # it takes no holes
        options = options | {"subset": data.groupby("id").y.transform("count") == 12}
    return pf.fit(text, data, RIDGE if model == "ridge" else model, **options | changes)


@cache
def baseline(case):
    data = panel()
    return fit(case, data), data


def assert_same_estimates(result, expected, rtol):
    pd.testing.assert_series_equal(result.params, expected.params, rtol=rtol, atol=1e-10)
    pd.testing.assert_series_equal(result.bse, expected.bse, rtol=rtol, atol=1e-10)


@pytest.mark.usefixtures("outside_model")
def test_every_registered_model_has_a_case():
    assert set(pf.list_models()) == {model for model, *_ in CASES}


@every_case
def test_the_callers_frame_is_untouched(case):
    pd.testing.assert_frame_equal(baseline(case)[1], panel())


@every_case
def test_row_order_and_the_same_seed_change_nothing(case):
    expected, data = baseline(case)
    shuffled = data.sample(frac=1, random_state=1)
    result = fit(case, shuffled)
    assert_same_estimates(result, expected, rtol=1e-8)
    assert list(result.resid.index) == [row for row in shuffled.index if row in expected.resid]
    np.testing.assert_allclose(result.resid, expected.resid[result.resid.index], atol=1e-8)


@every_case
def test_listed_effects_and_new_labels_change_nothing(case):
    expected, data = baseline(case)
    added = sum(5 * np.cos(data[column] ** 2.0) for column in CASES[case][3].split())
    changed = data.assign(y=data.y + added, id=data.id.map("unit {:03}".format), t=data.t * 5)
    assert_same_estimates(fit(case, changed), expected, rtol=1e-4)


@every_case
def test_pickling(case):
    result = baseline(case)[0]
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert copy.resid.equals(result.resid)


@every_case
def test_the_results_attributes(case):
    result, data = baseline(case)
    model, text, *_ = CASES[case]
    names = list(result.params.index)
    assert (result.model_name, result.formula) == (model, text)
    assert (result.model.endog_names, result.model.exog_names) == (text.split()[0], names)
    assert result.nobs + sum(result.dropped_rows.values()) == len(data)
    assert result.resid.index.equals(result.fittedvalues.index)
    assert len(result.resid) == result.nobs >= result.df_resid > 0
    assert result.df_model >= 1
    assert isinstance(result.cov_type, str)
    assert isinstance(result.use_t, bool)

    assert (result.bse > 0).all()
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2)
    np.testing.assert_allclose(result.tvalues, result.params / result.bse)
    low, high = result.conf_int(0.1).T.to_numpy()
    assert (((low > 0) | (high < 0)) == (result.pvalues < 0.1)).all()
    for test in (result.t_test, result.f_test, result.wald_test):
        assert test(f"{names[-1]} = 0").pvalue == pytest.approx(result.pvalues.iloc[-1])

    assert list(result.tidy().index) == names
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["nobs"] == result.nobs
    assert text in " ".join(str(result.summary()).split())
    assert result._repr_html_().startswith("<div")


@every_case
def test_a_statistic_is_a_number_or_says_why_not(case):
    result = baseline(case)[0]
    for name in OPTIONAL:
        if hasattr(result, name):
            assert np.isfinite(getattr(result, name))
        else:
            with pytest.raises(pf.ModelError, match="is not defined for .{20}"):
                getattr(result, name)


@every_case
def test_results_are_immutable(case):
    result = baseline(case)[0]
    before = str(result), result.resid.sum()
    for name in ("params", "nobs", "title"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, name, 0)
    for table in (result.params, result.bse, result.resid, result.cov_params()):
        table.iloc[0] = 99.0
    result.dropped_rows.clear()
    assert (str(result), result.resid.sum()) == before
