"""What each option costs beside the plain two-way fit, in CPU time and extra memory.

Extra memory is the peak of what Python and numpy allocate during the fit. Conley's errors are
timed apart, on random places at one density, with about 100 places within the cutoff of each.
"""

import json
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from panels import REGRESSORS, unbalanced

import panelform as pf

TERMS = " + ".join(REGRESSORS)
FITS = [
    ("id + t", "~id"),
    ("id[t] + t", "~id"),
    ("id + t", "~id + t"),
    ("id + t", "newey_west"),
    ("re", "classical"),
    ("re + t", "classical"),
    ("cre", "classical"),
]


def measure(work, formula, data, vcov, repeats=3):
    tracemalloc.start()
    pf.fit(formula, data, vcov=vcov).bse.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        pf.fit(formula, data, vcov=vcov).bse.sum()
        seconds.append(time.process_time() - started)
    row = {"work": work, "rows": len(data), "seconds": round(min(seconds), 4), "extra": peak}
    print(row, flush=True)
    return row


def places(n_rows, seed=0):
    rng, side = np.random.default_rng(seed), 40 * (n_rows / 1_000_000) ** 0.5  # degrees
    data = pd.DataFrame(rng.normal(size=(n_rows, 6)), columns=["y", *REGRESSORS])
    lat, lon = rng.uniform(-side / 2, side / 2, size=(2, n_rows))
    return data.assign(lat=lat, lon=lon)


def measurements():
    data = unbalanced(1_000_000)
    for effects, vcov in FITS:
        yield measure(f"{effects}, {vcov}", f"y ~ {TERMS} | {effects}", data, vcov)
    yield measure("id[t] + t, ~id", f"y ~ {TERMS} | id[t] + t", unbalanced(100_000), "~id")
    complete = data[data.groupby("id")["t"].transform("size") >= 18]  # few patterns of holes
    yield measure("id + t, beck_katz", f"y ~ {TERMS} | id + t", complete, "beck_katz")
    for n_rows, cutoff in [(100_000, 25), (1_000_000, 25), (100_000, 200)]:
        errors = pf.Conley("lat", "lon", cutoff)
        yield measure(f"Conley, {cutoff} km", f"y ~ {TERMS}", places(n_rows), errors, repeats=1)


if __name__ == "__main__":
    rows = list(measurements())
    path = Path(__file__).parents[1] / "results" / "linear_options.json"
    path.write_text(json.dumps(rows, indent=1) + "\n")
    for row in rows:  # for the manual's table
        cells = row["work"], f"{row['rows']:,}", f"{row['seconds']:.2f} s"
        print(f"| {' | '.join(cells)} | {row['extra'] / 1e6:.0f} MB |")
