"""The fast bootstraps and Beck-Katz sums against the slow definitions."""

import numpy as np
import pandas as pd
import pytest
from linear_cases import PANELS, close, fit

import panelform as pf
from panelform.inference.beck_katz import beck_katz_meat
from panelform.inference.bootstrap import WILD_WEIGHTS
from panelform.panel import Factor
from panelform.parallel import spawn_seeds

HOLED = PANELS["holed"]


@pytest.mark.parametrize(
    ("formula", "weighting"),
    [
        ("y ~ x1 + x2 | id", "full"),
        ("y ~ x1 + x2 | id + t", "full"),
        ("y ~ x1 + x2 | id + t", "plm"),
        ("y ~ [d1 ~ z1 + z2] + x1 | fd + t", "full"),
    ],
)
def test_the_bootstrap_refits_on_copies_of_units(formula, weighting):
    options = {"weights": "w", "weighting": weighting}
    estimates = []
    for seed in spawn_seeds(4, 6):
        drawn = np.random.default_rng(seed).integers(24, size=24) + 1
        copies = [HOLED[HOLED.id == unit].assign(id=new) for new, unit in enumerate(drawn)]
        estimates.append(fit(formula, pd.concat(copies), **options).params)
    result = fit(formula, vcov=pf.Bootstrap(draws=6), seed=4, **options)
    close(result.cov_params(), np.cov(np.array(estimates).T))


@pytest.mark.parametrize("effects", ["id", "id + t"])
def test_the_wild_bootstrap_refits_under_the_null(effects):
    data = HOLED.assign(group=HOLED.state % 5, gap=HOLED.x2 - HOLED.x1)
    options = {"weights": "w", "vcov": "~group"}
    result, null = fit(f"y ~ x1 + x2 | {effects}", data, **options), "x1 + x2 - 1 = -0.9"
    restricted = fit(f"I(y - 0.1 * x1) ~ gap | {effects}", data, **options)
    draws = []
    for pattern in range(16):  # the other 16 mirror these
        signs = WILD_WEIGHTS["rademacher"][pattern // 2 ** data.group.to_numpy() % 2]
        redrawn = data.assign(y=data.y + (signs - 1) * restricted.resid)
        draws.append(result.update(data=redrawn).t_test(null).statistic)
    test = result.wild_bootstrap_test(null, weights="rademacher")
    close(test.statistic, result.t_test(null).statistic)
    assert test.pvalue == np.mean(np.abs(draws) >= abs(test.statistic) - 1e-9)
    assert 1 / 16 < test.pvalue < 1


def test_the_wild_interval_ends_where_the_test_turns():
    result = fit("y ~ x1 + x2 | id + t", vcov="~state")
    low, high = result.wild_bootstrap_test("x1", draws=999).conf_int(0.1)
    values = low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6
    pvalues = [result.wild_bootstrap_test(f"x1 = {v}", draws=999).pvalue for v in values]
    assert [p > 0.1 for p in pvalues] == [False, True, True, False]


@pytest.mark.parametrize(("n", "t"), [(90, 3), (6, 30)])  # pooled by pattern of holes, and not
def test_beck_katz_is_its_definition(n, t):
    rng = np.random.default_rng(2)
    present = rng.random((n, t)) > 0.3
    present = present[present.any(axis=1)]
    errors, x = rng.normal(size=present.shape) * present, rng.normal(size=(*present.shape, 2))
    omega = errors @ errors.T / np.maximum(present.astype(int) @ present.T, 1)
    expected = np.einsum("itk,ij,jtl->kl", x * present[..., None], omega, x * present[..., None])
    unit, time = (Factor.from_codes("", codes) for codes in np.nonzero(present))
    close(beck_katz_meat(x[present], errors[present], unit, time), expected)
