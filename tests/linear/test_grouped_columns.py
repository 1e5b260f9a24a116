"""Large fits keep dummies and Mundlak's means as a row for each group, with the same numbers."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linear_cases import PANELS, close, fit

import panelform as pf
from panelform.inference import grouped_columns, least_squares

ERRORS = ["robust", "cluster", "HC2", "CR2", "driscoll_kraay", "newey_west", "beck_katz"]


def numbers(formula, data, options, vcov):
    result = pickle.loads(pickle.dumps(fit(formula, data, **options)))
    found = [result.tidy(), result.resid, result.rsquared, result.rsquared_overall, result.df_resid]
    found += [result.transformed_data(), result.as_in_plm.residuals()]
    if "between" in formula:
        return [*found, result.with_vcov("HC2").bse]
    found += [result.variance_components, result.predict(data, effects=True)]
    if "~ z1" in formula:
        found.append(result.first_stages["d1"].tidy())
    return [*found, result.with_vcov(vcov).bse, result.with_vcov(pf.Bootstrap(draws=3)).bse]


@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")
@pytest.mark.parametrize("seed", range(16))
def test_grouped_columns_change_no_number(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    data = list(PANELS.values())[seed % 3].eval("g = (id + t) % 3")
    terms = rng.choice(["x1 + c + x2", "[d1 ~ z1 + z2] + x1"])
    rest = rng.choice(["re + t", "re + t + g", "cre", "cre + g", "between + g"])
    options = {"weights": "w"} if rng.random() < 0.4 else {}
    if rest != "between + g":
        options["random_method"] = str(rng.choice(["swar", "swar", "amemiya", "walhus", "nerlove"]))
    if rest.startswith("re") and "~" in terms:
        options["iv_method"] = str(rng.choice(["g2sls", "ec2sls"]))
    case = f"y ~ {terms} | {rest}", data, options, str(rng.choice(ERRORS))
    plain = numbers(*case)
    monkeypatch.setattr(grouped_columns, "LEAST_CELLS", 0)
    monkeypatch.setattr(least_squares, "_BLOCK_ROWS", 7)  # lags then reach across blocks
    for found, expected in zip(numbers(*case), plain, strict=True):
        close(np.nan_to_num(found) + 1, np.nan_to_num(expected) + 1, case)


def test_period_dummies_beside_random_effects_are_never_formed():
    rng, n_periods = np.random.default_rng(0), 100
    unit, period = np.divmod(np.arange(100_000), n_periods)
    data = pd.DataFrame({"id": unit, "t": period, "x": rng.normal(size=len(unit))})
    data["y"] = data.x + rng.normal(size=1000)[unit] + rng.normal(size=len(unit))
    tracemalloc.start()
    str(pf.fit("y ~ x | re + t", data, vcov="cluster"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * n_periods / 2
