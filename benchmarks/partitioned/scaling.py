"""CPU time and peak memory of a two-way clustered fit from yearly Parquet files, on one machine.

    python benchmarks/partitioned/scaling.py [MILLIONS_OF_ROWS ...]

Each size is fitted in a new process, whose whole peak is reported. Linux only. The default sizes
need 6 GB of temporary disk space.
"""

import json
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import panelform as pf

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 | id + year"
N_YEARS = 20
MOST_IN_MEMORY = 4_000_000
RESULTS = Path(__file__).parents[1] / "results" / "partitioned_scaling.json"


def write_years(folder, n_rows):
    """Each year has nine in ten of the units, in random order."""
    rng, per_year = np.random.default_rng(0), n_rows // N_YEARS
    unit_effects = rng.normal(size=round(per_year / 0.9))
    for year in range(2000, 2000 + N_YEARS):
        unit = rng.permutation(len(unit_effects))[:per_year]
        effects = unit_effects[unit] + rng.normal()
        x = {f"x{k}": rng.normal(size=per_year) + 0.5 * effects for k in range(1, 6)}
        y = sum(x.values()) + effects + rng.normal(size=per_year)
        frame = pd.DataFrame({"id": unit, "year": year, "y": y, **x})
        frame.to_parquet(Path(folder, f"{year}.parquet"), use_dictionary=["year"])


def measure(folder):
    started = time.process_time()
    result = pf.fit(FORMULA, dd.read_parquet(folder), vcov="~id")
    found = {"rows": result.nobs, "cpu_seconds": time.process_time() - started}
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    found["peak_gb"] = int(peak) * 1024 / 1e9
    if result.nobs <= MOST_IN_MEMORY:
        ratios = result.tidy() / pf.fit(FORMULA, folder, vcov="~id").tidy()
        found["difference"] = float((ratios[["estimate", "std_error"]] - 1).abs().max(axis=None))
    return found


if __name__ == "__main__":
    rows = []
    for millions in map(float, sys.argv[1:] or [4, 40]):
        with tempfile.TemporaryDirectory() as folder:
            write_years(folder, int(millions * 1e6))
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                rows.append(fresh.submit(measure, folder).result())
        print(rows[-1], flush=True)
    if not sys.argv[1:]:
        RESULTS.write_text(json.dumps(rows, indent=1) + "\n")
