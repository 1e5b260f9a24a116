"""CPU time of one repetition of PLPR beside DoubleML, and how time and memory grow with the rows.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/plpr/speed.py [race] [scaling]
"""

import json
import resource
import statistics
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import fits
import numpy as np

import panelform as pf

RESULTS = Path(__file__).parents[1] / "results" / "plpr_speed.json"
FITS = {name: partial(fits.ours, learner=name) for name in ("auto", "lasso")}
FITS |= {f"doubleml_{name}": partial(fits.doubleml, learner=name) for name in ("lasso", "boosting")}


def seconds(fit, data):
    started = time.process_time()
    fit(data)
    return time.process_time() - started


def scaling():
    """A distance is added to the paper's confounder, so that the kernel features are needed."""
    warnings.simplefilter("ignore", pf.PanelformWarning)
    for n_units in (1_000, 10_000):
        data = pf.simulate.plpr_panel(3, n_units)
        distance = np.linalg.norm(data[["x1", "x2", "x4"]] - 1, axis=1)
        data = data.assign(d=data["d"] + distance, y=data["y"] + 1.5 * distance)
        started, features = time.process_time(), FITS["auto"](data).n_features
        taken = round(time.process_time() - started, 1)
        peak = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)  # Linux counts KiB
        yield f"{10 * n_units} rows", {"seconds": taken, "peak_mib": peak, "features": features}


def race():
    for fit in FITS.values():  # imports are not timed
        fit(pf.simulate.plpr_panel(1, 40, 3, 3))
    for design in (1, 2, 3):
        draws = [pf.simulate.plpr_panel(design, seed=seed) for seed in range(3)]
        times = [{name: seconds(fit, data) for name, fit in FITS.items()} for data in draws]
        medians = {name: round(statistics.median(t[name] for t in times), 3) for name in FITS}
        yield f"design {design}", medians


if __name__ == "__main__":
    found = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for part in sys.argv[1:] or ["scaling", "race"]:
        for name, figures in {"scaling": scaling, "race": race}[part]():
            found[name] = figures
            RESULTS.write_text(json.dumps(found, indent=1) + "\n")
    print(RESULTS.read_text())
