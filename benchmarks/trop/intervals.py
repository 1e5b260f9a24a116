"""Coverage of the 95% interval and the uniform band, and the pre-trend test's size and power.

Run: python benchmarks/trop/intervals.py [design ...]
"""

import sys

import numpy as np
from designs import confounded, fit, rmse, save

N_PANELS, FIRST_SEED = 160, 7000
N_BOOTSTRAP = 60  # fewer than the default, which only makes each error a little noisier
LEADS, ANTICIPATION = 3, 1.0  # the second is added to the period before adoption
STATES = {"vcov": "~state"}
# The panel, the fit's options, and whether to run the checks before adoption too.
DESIGNS = {
    "6 treated, random walks": ({"kind": "walks"}, {}, True),
    "1 treated, shifts": ({"kind": "shifts", "treated": (1, 5)}, {}, True),
    "3 treated, a trend and a wave": ({"kind": "trend and wave", "treated": (3, 5)}, {}, False),
    "20 of 60 treated, cycles, AR(1) noise": (
        {"kind": "cycles", "shape": (60, 16), "treated": (20, 4), "persistence": 0.6},
        {},
        True,
    ),
    "9 treated, staggered, holes, a covariate": (
        {"kind": "walks", "shape": (36, 14), "treated": (9, 3), "staggered": True}
        | {"missing": 0.05, "covariate": True},
        {},
        False,
    ),
    "8 of 24 states treated": (
        {"kind": "walks", "shape": (96, 12), "treated": (32, 3), "cluster_size": 4},
        STATES,
        False,
    ),
    "2 of 20 states treated": (
        {"kind": "walks", "shape": (60, 12), "treated": (6, 3), "cluster_size": 3},
        STATES,
        False,
    ),
}


def one_panel(seed, design, options, checks):
    data = confounded(seed, **design)
    result = fit(data, n_bootstrap=N_BOOTSTRAP, seed=seed, **options)
    found = {
        "att": result.att,
        "error": result.bse.iloc[0],
        "covers": result.pvalues.iloc[0] > 0.05,
    }
    if checks:
        band = result.event_study(pre=LEADS, uniform=True)
        found["band covers"] = ((band.conf_low < 0) & (band.conf_high > 0)).all()
        found["pretrend size"] = result.pretrend_test(LEADS).pvalue < 0.05
        if seed % 4 == 0:
            just_before = data.groupby("id").treated.shift(-1, fill_value=False) & ~data.treated
            moved = data.assign(y=data.y + ANTICIPATION * just_before)
            test = fit(moved, n_bootstrap=N_BOOTSTRAP, seed=seed, **options).pretrend_test(LEADS)
            found["pretrend power"] = test.pvalue < 0.05
    return found


if __name__ == "__main__":
    for name in sys.argv[1:] or DESIGNS:
        panels = [one_panel(FIRST_SEED + k, *DESIGNS[name]) for k in range(N_PANELS)]
        means = {key: float(np.mean([p[key] for p in panels if key in p])) for key in panels[0]}
        figures = {"panels": N_PANELS, "rmse": rmse([p["att"] for p in panels])} | means
        save("trop_coverage.json", name, figures)
