"""Time and peak memory of the default call, tuning and inference included, on one core.

Run: python benchmarks/trop/scaling.py DATA
DATA holds california_prop99.csv and PENN.csv from the R package synthdid. Each case runs in a
fresh process, so that its peak memory is its own.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import panelform as pf
from panelform.simulate import factor_panel


def prop99(folder):
    data = pd.read_csv(folder / "california_prop99.csv", sep=";")
    return data.set_axis(["id", "t", "y", "treated"], axis=1)


def penn(folder):
    """The first ten countries that ever count as democracies, in the last ten years."""
    data = pd.read_csv(folder / "PENN.csv", sep=";")
    chosen = sorted(data.country[data.dem].unique())[:10]
    treated = data.country.isin(chosen) & (data.year > data.year.max() - 10)
    return data.assign(id=data.country, t=data.year, y=data.log_gdp, treated=treated.astype(int))


def simulated(n_units, n_periods):
    return lambda _: factor_panel(n_units, n_periods, n_treated=10, n_post=10)


CASES = {
    "Proposition 99": (prop99, {}),
    "Penn": (penn, {}),
    "100 x 25": (simulated(100, 25), {}),
    "300 x 50": (simulated(300, 50), {}),
    "1000 x 100": (simulated(1000, 100), {}),
    "100 x 25, nuclear": (simulated(100, 25), {"factors": "nuclear"}),
}


def measure(folder, name):
    load, options = CASES[name]
    data = load(folder)
    started = time.process_time()
    result = pf.fit("y ~ treated | id + t", data, model="trop", n_jobs=1, **options)
    return {
        "cpu_seconds": round(time.process_time() - started, 1),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "att": round(result.att, 4),
        "std_error": round(result.bse.iloc[0], 4),
    }


if __name__ == "__main__":
    if len(sys.argv) > 2:
        print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2])))
    else:
        lines = []
        for case in CASES:
            found = subprocess.check_output([sys.executable, *sys.argv, case], text=True)
            lines.append(f"{json.dumps(case)}: {found.strip()}")
            print(lines[-1], flush=True)
            path = Path(__file__).parents[1] / "results" / "trop_scaling.json"
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
