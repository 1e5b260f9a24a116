"""Two routes to one number agree."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelform as pf

pytestmark = pytest.mark.filterwarnings("ignore::panelform.errors.PanelformWarning")
QUICK = {"model": "plpr", "learner": "lasso", "n_rep": 1, "n_jobs": 1}


def test_standardised_unit_trends_are_removed_with_the_effects():
    df = pf.simulate.plpr_panel(3, n_units=12, n_periods=8, n_controls=3)
    trends = pd.get_dummies(df["id"], prefix="trend").mul(df["t"], axis=0)
    df = df.join((trends - trends.mean()) / trends.std())
    typed = pf.fit(f"y ~ d + x1 + x3 + {' + '.join(trends)} | id + t", df, **QUICK)
    absorbed = pf.fit("y ~ d + x1 + x3 | id[t] + t", df, **QUICK)
    assert_allclose([typed.params, typed.bse], [absorbed.params, absorbed.bse], rtol=1e-6)


def test_every_error_has_the_factor_for_few_clusters():
    df = pf.simulate.plpr_panel(3, n_units=12, n_periods=8, n_controls=3)
    result = pf.fit("y ~ d + d:x2 + x1 + x2 + x3 | id", df, adjustment="kernel", **QUICK)
    limits = result.sensitivity(0, 0)[["conf_low", "conf_high"]]
    assert_allclose(limits, result.conf_int(0.1))
    assert_allclose(result.repetitions["std_error"], result.bse)
