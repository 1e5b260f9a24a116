"""Placebo errors when clusters differ in size."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf


@pytest.mark.parametrize("options", [{}, {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf}])
def test_a_small_treated_cluster_is_not_given_the_precision_of_large_hosts(options):
    states = np.repeat(np.arange(21), [1] + [8] * 20)
    unit, period = np.indices((len(states), 6)).reshape(2, -1)
    noise = np.random.default_rng(0).normal(size=len(unit))
    df = pd.DataFrame({"id": unit, "t": period, "state": states[unit], "y": noise})
    df["d"] = ((df["state"] == 0) & (df["t"] >= 4)).astype(int)
    result = pf.fit("y ~ d | id + t", df, "trop", vcov="~state", n_jobs=1, **options)
    assert result.bse["d"] == pytest.approx(np.sqrt(1 / 4 + 1 / 2), rel=0.35)
