"""How often 95% intervals cover the ATT, and uniform bands the whole event study with its leads.

Run: python benchmarks/did/intervals.py [DRAWS]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import staggered

import panelform as pf

DID = [{"model": "did", "method": m} for m in ("imputation", "callaway_santanna", "sun_abraham")]
SDID = {"model": "sdid", "n_bootstrap": 100}
LARGE, SMALL = {4: 40, 6: 40, 8: 40, 0: 80}, {4: 6, 6: 6, 8: 6, 0: 18}
# The name, the cohorts, the panel's other settings, the calls, and what they all add.
DESIGNS = [
    ("200 units", LARGE, {}, [*DID, {"model": "sdid", "inference": "jackknife"}], {}),
    ("36 units, cohorts of 6", SMALL, {}, [*DID, SDID], {}),
    ("castle's cohorts", {5: 1, 6: 13, 7: 4, 8: 2, 9: 1, 0: 29}, {}, DID, {}),
    ("holes, weights, 50 states", LARGE, {"messy": True}, DID, {"vcov": "~state", "weights": "w"}),
    ("trends set by a covariate", LARGE, {"covariate": True}, DID[1:2], {}),
    ("one treated unit of 41", {6: 1, 0: 40}, {}, [DID[0], SDID], {}),
]
N_PERIODS, N_LEADS = 9, 2


def covers(data, formula, options):
    """Whether the interval, the band and the test of pre-trends are each right in this draw."""
    result = pf.fit(formula, data, n_jobs=1, **options)
    cells = data[data.d == 1].assign(w=lambda rows: rows.get("w", 1.0))
    sums = (
        cells.assign(effect=cells.effect * cells.w)
        .groupby(cells.t - cells.g)[["effect", "w"]]
        .sum()
    )
    low, high = result.conf_int().iloc[0]
    band = result.event_study(pre=N_LEADS, uniform=True).dropna()
    truth = (sums.effect / sums.w).reindex(band.index, fill_value=0)
    return (
        low <= sums.effect.sum() / sums.w.sum() <= high,
        truth.between(band.conf_low, band.conf_high).all(),
        result.pretrend_test(N_LEADS).pvalue < 0.05,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PanelformWarning)
    rows, most = [], int(sys.argv[1]) if len(sys.argv) > 1 else 500
    for name, sizes, settings, calls, shared in DESIGNS:
        formula = f"y ~ d {'+ z' if 'covariate' in settings else ''} | id + t"
        for options in calls:
            n_draws = most // 2 if options is SDID else most
            panels = (staggered(sizes, N_PERIODS, seed, **settings) for seed in range(n_draws))
            shares = np.mean([covers(data, formula, options | shared) for data in panels], axis=0)
            label = options.get("method") or f"sdid, {options.get('inference', 'default')}"
            rows.append([name, label, n_draws, *shares.round(3).tolist()])
            print(rows[-1], flush=True)
            columns = ["design", "estimator", "draws", "att", "band", "pretrend_rejections"]
            path = Path(__file__).parents[1] / "results" / "did_coverage.csv"
            pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
