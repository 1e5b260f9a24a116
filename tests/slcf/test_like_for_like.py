"""SLCF beside the linear fits of its own equation, and beside its own single split."""

import pytest
from numpy.testing import assert_allclose

import panelform as pf
from panelform.errors import ModelError, PanelformWarning
from panelform.models.slcf.scores import Estimator

FORMULA = "y ~ [x1 ~ z] + x2 | fd"


def test_first_differences_are_compared_with_first_differences():
    df = pf.simulate.slcf_panel(a=1, n_units=60, n_periods=4)
    result = pf.fit(FORMULA, df, "slcf", learner="lasso", n_rep=1)
    ols, iv = (
        pf.fit("y ~ x1 + x2 | fd", df, vcov="cluster"),
        pf.fit(FORMULA, df, "iv", vcov="cluster"),
    )
    for label, fit in {"differenced OLS": ols, "differenced 2SLS": iv}.items():
        assert_allclose(result.comparison.loc[label, "x1"], [fit.params["x1"], fit.bse["x1"]])


def test_an_automatic_split_that_fails_does_not_refuse_the_fit(monkeypatch):
    df, cross_fit = pf.simulate.slcf_panel(a=1, n_units=60, n_periods=4), Estimator.cross_fit

    def only_the_first(self, folds, first_rep):
        if first_rep:
            raise ModelError("This split has no solution.")
        return cross_fit(self, folds, first_rep)

    monkeypatch.setattr(Estimator, "cross_fit", only_the_first)
    with pytest.warns(PanelformWarning, match="stopped at 1 repetition.*no solution"):
        result = pf.fit(FORMULA, df, "slcf", learner="lasso")
    assert_allclose(result.params, result.update(n_rep=1).params)
