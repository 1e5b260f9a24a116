"""CPU time against diff-diff's Rust backend: the same panel, grids, LOOCV and number of draws.

Run: python benchmarks/trop/speed.py [12x8 20x12]
It needs diff-diff. Set OMP_NUM_THREADS=1 and RAYON_NUM_THREADS=1.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import diff_diff

import panelform as pf
from panelform.simulate import factor_panel

GRIDS = {"lambda_time": [0, 0.5, 1], "lambda_unit": [0, 0.5, 1], "lambda_nn": [0.1, 1, 10]}
N_DRAWS = 200
SHAPES = ["12x8", "20x12"]


def timed(function, *args, **kwargs):
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = function(*args, **kwargs)
    chosen = [result.lambda_time, result.lambda_unit, result.lambda_nn]
    return {"seconds": round(time.process_time() - started, 2), "att": result.att, "chosen": chosen}


def race(n_units, n_periods):
    data = factor_panel(n_units, n_periods, n_treated=n_units // 4, n_post=3)
    options = {"cv": "loocv", "inference": "bootstrap", "n_bootstrap": N_DRAWS, "n_jobs": 1}
    ours = timed(pf.fit, "y ~ treated | id + t", data, model="trop", **options, **GRIDS)
    grids = {f"{name}_grid": values for name, values in GRIDS.items()}
    peer = diff_diff.TROP(n_bootstrap=N_DRAWS, seed=0, **grids)
    theirs = timed(peer.fit, data, outcome="y", treatment="treated", unit="id", time="t")
    ratio = round(theirs["seconds"] / ours["seconds"], 1)
    return {
        "panel": f"{n_units} x {n_periods}",
        "panelform": ours,
        "diff-diff": theirs,
        "ratio": ratio,
    }


if __name__ == "__main__":
    assert diff_diff.HAS_RUST_BACKEND
    # Imports are timed on neither side.
    pf.fit("y ~ treated | id + t", factor_panel(), "trop", n_bootstrap=2, n_jobs=1)

    path = Path(__file__).parents[1] / "results" / "trop_speed.json"
    races = {found["panel"]: found for found in json.loads(path.read_text())["races"]}
    for shape in sys.argv[1:] or SHAPES:
        found = race(*map(int, shape.split("x")))
        print(found, flush=True)
        races[found["panel"]] = found
        report = {"diff-diff": diff_diff.__version__, "grids": GRIDS, "draws": N_DRAWS}
        path.write_text(json.dumps(report | {"races": list(races.values())}, indent=1) + "\n")
