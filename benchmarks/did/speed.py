"""CPU time against diff-diff on 30,000 units and 9 periods, and our own at ten times the units.

Each side gives the ATT, and in most races the event study, with clustered errors.
Imports are timed on neither.
Run: python benchmarks/did/speed.py   (needs diff-diff; set OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1)
"""

import json
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import diff_diff
from designs import staggered

import panelform as pf

N_UNITS, N_PERIODS = 30_000, 9
COLUMNS = {"outcome": "y", "unit": "id", "time": "t", "first_treat": "g"}
RACES = [
    ("imputation", [], diff_diff.ImputationDiD, {"aggregate": "event_study"}),
    ("sun_abraham", [], diff_diff.SunAbraham, {}),
    ("callaway_santanna", [], diff_diff.CallawaySantAnna, {"aggregate": None}),
    ("callaway_santanna", [], diff_diff.CallawaySantAnna, {"aggregate": "event_study"}),
    ("callaway_santanna", ["z"], diff_diff.CallawaySantAnna, {"aggregate": "event_study"}),
]


def panel(n_units):
    return staggered(dict.fromkeys([3, 5, 7, 9, 0], n_units // 5), N_PERIODS, seed=0)


def ours(data, method, covariates, options):
    result = pf.fit(f"y ~ {' + '.join(['d', *covariates])} | id + t", data, "did", method=method)
    # diff-diff's imputation leaves out the periods before adoption; its other two have them.
    if options.get("aggregate", True):
        result.event_study(pre=0 if method == "imputation" else 7)
    return result.att


def theirs(data, peer, covariates, options):
    return peer().fit(data, **COLUMNS, covariates=covariates or None, **options).overall_att


def timed(run):
    started = time.process_time()
    att = run()
    return round(time.process_time() - started, 3), float(att)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tiny, small, large, races = panel(500), panel(N_UNITS), panel(10 * N_UNITS), []
    for method, covariates, peer, options in RACES:
        ours(tiny, method, covariates, options), theirs(tiny, peer, covariates, options)
        race = {"method": method, "covariates": len(covariates)}
        race["event_study"] = bool(options.get("aggregate", True))
        runs = (
            partial(ours, small, method, covariates, options),
            partial(theirs, small, peer, covariates, options),
        )
        # Taking turns gives both sides the same machine; the best of each counts.
        turns = [[timed(run) for run in runs] for _ in range(7)]
        race["seconds"], race["att"] = min(turn[0] for turn in turns)
        race["peer_seconds"], race["peer_att"] = min(turn[1] for turn in turns)
        on_large = partial(ours, large, method, covariates, options)
        race["seconds_at_ten_times"], _ = min(timed(on_large) for _ in range(2))
        tracemalloc.start()
        on_large()
        race["peak_mb_at_ten_times"] = round(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        print(race, flush=True)
        races.append(race)
    path = Path(__file__).parents[1] / "results" / "did_speed.json"
    path.write_text(
        json.dumps({"diff-diff": diff_diff.__version__, "races": races}, indent=1) + "\n"
    )
