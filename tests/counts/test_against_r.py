import numpy as np
import pytest
from count_panels import DATA, IN_R, uncorrected

import panelform as pf

VCOVS = {"driscoll_kraay": pf.DriscollKraay(2), "newey_west": pf.NeweyWest(2)}


@pytest.mark.parametrize("case", IN_R, ids=lambda c: f"{c['model']} {c['formula']} {c['weighted']}")
def test_estimates_errors_and_likelihood(case):
    model, options = case["model"], uncorrected(case["model"])
    if model == "conditional":
        model, options = "logit", {"correction": "conditional"}
    weights = "w" if case["weighted"] else None
    result = pf.fit(case["formula"], DATA, model, weights=weights, index=("id", "t"), **options)
    np.testing.assert_allclose(result.params, case["coef"], rtol=1e-6)
    for name, errors in case["se"].items():
        found = result.with_vcov(VCOVS.get(name, name), "none" if name in VCOVS else None)
        # fenegbin does not take theta's score net of the effects, as a fit with dummies does.
        differs = model == "negative_binomial" and name != "classical" and "|" in case["formula"]
        np.testing.assert_allclose(found.bse, errors, rtol=1e-2 if differs else 1e-5, err_msg=name)
        assert not found.use_t
    for name in ("nobs", "llf", "llnull"):
        if case.get(name) is not None:
            assert getattr(result, name) == pytest.approx(case[name], rel=1e-8)
    if case.get("theta"):
        assert 1 / result.dispersion == pytest.approx(case["theta"], rel=1e-5)
