"""The default's estimate on real policy panels, and how far the seed moves it.

Run: python benchmarks/trop/published.py DATA
DATA holds the CSV files named below; docs/trop.md gives their sources.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from designs import read, save

import panelform as pf

PANELS = {
    "california_prop99": ("PacksPerCapita ~ treated | State + Year", {}),
    "germany": ("gdp ~ d | country + year", {}),
    "basque": ("gdpcap ~ d | regionname + year", {}),
    "turnout": ("turnout ~ policy_edr + policy_mail_in + policy_motor | abb + year", {}),
    "mpdta": ("lemp ~ d | countyreal + year", {"vcov": "~state"}),
    "divorce": ("suicrt ~ post | st + year", {}),
    "hh2019": ("nat_rate_ord ~ indirect | bfs + year", {}),
    "dem": ("y ~ dem | wbcode2 + year", {"reversible": True}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PanelformWarning)  # of the units that are always treated
    for name, (formula, options) in PANELS.items():
        data, started = read(Path(sys.argv[1]), name), time.process_time()
        result = pf.fit(formula, data, "trop", n_jobs=1, **options)
        seconds = round(time.process_time() - started, 1)
        atts = [result.att, *(result.update(seed=seed, n_bootstrap=0).att for seed in (1, 2))]
        figures = {"att": result.att, "std_error": result.bse.iloc[0], "cpu_seconds": seconds}
        save("trop_published.json", name, figures | {"range over seeds": np.ptp(atts)})
